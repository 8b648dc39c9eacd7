"""A given graph, as births, deaths and turnover change it. docs/simulation.md states the rules for users.

The rules keep each person's degree, and the *node types* at the two ends of each edge. A node type is a side of a
two-sex graph together with a lifelong group (see `ode_reference.description.structure`).

Under `rewire`, somebody who loses a partner pairs with a person who has lost one too. If there is nobody suitable, the
loose stub goes on a *waiting list*. A newcomer copies the stubs of a member of the starting population.

Under `vacancy`, a dead person's node keeps its edges, dormant, until a newcomer inherits it.

Turnover is a double edge swap: the edges a-b and c-d become a-d and c-b.

When a rule separates two people, both their stubs wait. From then on, turnover also pairs waiting stubs.
"""

from collections import Counter, defaultdict
from collections.abc import Sequence
from random import Random
from typing import TypeVar

import networkx as nx
import numpy as np

from abm.contacts.arrangement import Contacts, heaviest
from abm.options import PAIRING_TRIES
from ode_reference import Model

from .bag import Bag
from .live_graph import LiveGraph
from .person import Person

_Stub = TypeVar("_Stub", tuple[Person, Person], tuple[Person, int])  # paired, or waiting


class RewiredGraph(LiveGraph):
    def __init__(self, model: Model, contacts: Contacts, graph: nx.Graph, random: Random) -> None:
        super().__init__(graph, random, heaviest(contacts, None))
        assert contacts.network is not None
        self.network, self.placing, self.rules = contacts.network, contacts.placing, contacts.rules
        self.block = self.placing.block_by_state(model)
        self.node_type: dict[Person, int] = {}
        self.side: dict[int, int] = {}  # by node type; empty unless the graph is two-sex
        self.stubs: Bag[tuple[Person, Person]] = Bag()
        # These two are keyed by the node type of the stub's owner, and that of the present or wanted partner.
        self.stubs_by_types: dict[tuple[int, int], Bag[tuple[Person, Person]]] = defaultdict(Bag)
        self.waiting: dict[tuple[int, int], Bag[tuple[Person, int]]] = defaultdict(Bag)
        #: How many partners of each node type a person waits for. Those stubs are (person, 0), (person, 1) and so on.
        self.lacking: dict[Person, Counter[int]] = defaultdict(Counter)
        self.waiting_alive: Bag[tuple[Person, int, int]] = Bag()  # the living's, as the owner, wanted type and number
        self.has_separated = False
        self.vacancies: dict[int, Bag[Person]] = defaultdict(Bag)  # the dead, by lifelong group
        self.dormant = nx.Graph()  # their edges
        #: What newcomers copy, by `Placing.alike`: each starting person's node type, and those of their partners.
        self.templates: dict[int, list[tuple[int, list[int]]]] = defaultdict(list)

    def start(self, people: Sequence[Person]) -> None:
        network, zeros = self.network, np.zeros(self.network.size, int)
        several_types = self.placing.node_types(network)
        node_types = (zeros if several_types is None else several_types).tolist()
        if network.sides is not None:
            self.side = dict(zip(node_types, network.sides.tolist(), strict=True))
        for person, node_type in zip(people, node_types, strict=True):
            self._set_node_type(person, node_type)
        for k, (a, b) in enumerate(network.edges.tolist()):
            attributes = {} if network.weights is None else {"weight": float(network.weights[k])}
            self.add_edge(people[a], people[b], **attributes)
        blocks = zeros if self.placing.block is None else self.placing.alike[self.placing.block]
        for person, block in zip(people, blocks.tolist(), strict=True):
            self.templates[block].append((self.node_type[person], [self.node_type[b] for b in person.partners]))

    def _set_node_type(self, person: Person, node_type: int) -> None:
        self.node_type[person] = node_type
        if self.side:
            self.graph.nodes[person.label]["bipartite"] = self.side[node_type]

    def add_edge(self, a: Person, b: Person, **attributes: object) -> None:
        """On a weighted graph, an edge that is given no weight draws that of a starting edge."""
        weights = self.network.weights
        if not attributes and weights is not None and len(weights):
            attributes = {"weight": float(weights[self.random.randrange(len(weights))])}
        super().add_edge(a, b, **attributes)
        for owner, partner in ((a, b), (b, a)):
            self.stubs.add((owner, partner))
            self.stubs_by_types[self.node_type[owner], self.node_type[partner]].add((owner, partner))

    def remove_edge(self, a: Person, b: Person) -> None:
        super().remove_edge(a, b)
        for owner, partner in ((a, b), (b, a)):
            self.stubs.remove((owner, partner))
            self.stubs_by_types[self.node_type[owner], self.node_type[partner]].remove((owner, partner))

    def connect(self, a: Person, b: Person) -> bool:
        same_side = self.side and self.side[self.node_type[a]] == self.side[self.node_type[b]]
        if same_side or not self.may_pair(a, b):
            return False
        self.add_edge(a, b)
        return True

    def separate(self, a: Person, b: Person) -> None:
        self.remove_edge(a, b)
        self._wait(a, self.node_type[b])
        self._wait(b, self.node_type[a])
        self.has_separated = True

    def may_pair(self, a: Person, b: Person) -> bool:
        return super().may_pair(a, b) and not self.dormant.has_edge(a, b)

    # Turnover

    def propensities(self) -> list[float]:
        """Each edge is to end at the rate `turnover`. There are stubs / 2 edges, and one swap ends two of them.

        So each stub starts an exchange at a quarter of that rate. The second channel is for those that are waiting.
        """
        rate = self.rules["turnover"]
        return [rate * len(self.stubs) / 4, rate * len(self.waiting_alive) / 4 if self.has_separated else 0.0]

    def fire(self, index: int, now: float) -> None:
        if index == 0:
            self._swap_edges()
        else:
            person, wanted, _ = self.waiting_alive.draw(self.random)
            self._stop_waiting(person, wanted)
            self._find_partner(person, wanted, may_break_an_edge=False)

    def _swap_edges(self) -> None:
        a, b = self.stubs.draw(self.random)
        c, d = self.stubs_by_types[self.node_type[a], self.node_type[b]].draw(self.random)
        if self.may_pair(a, d) and self.may_pair(c, b):
            self.remove_edge(a, b)
            self.remove_edge(c, d)
            self.add_edge(a, d)
            self.add_edge(c, b)

    # Deaths and births

    def before_death(self, dying: Person) -> None:
        partners = dying.partners
        edges = [(dying, partner, self.graph.edges[dying.label, partner.label]) for partner in partners]
        for partner in partners:
            self.remove_edge(dying, partner)
        if self.rules["newcomers"] == "vacancy":
            self._vacancies_for(dying).add(dying)
            self.dormant.add_node(dying)
            self.dormant.add_edges_from(edges)
            for wanted, count in self.lacking[dying].items():
                for number in range(count):
                    self.waiting_alive.remove((dying, wanted, number))
            return
        wanted = self.node_type[dying]
        self._forget(dying)
        self.random.shuffle(partners)
        for partner in partners:
            self._find_partner(partner, wanted, may_break_an_edge=False)

    def after_birth(self, newcomer: Person) -> None:
        if vacancies := self._vacancies_for(newcomer):
            dead = vacancies.draw(self.random)
            vacancies.remove(dead)
            self._inherit(newcomer, dead)
            return
        templates = self.templates[int(self.placing.alike[self.block[str(newcomer.state)]])]
        node_type, partner_types = self.random.choice(templates)
        self._set_node_type(newcomer, node_type)
        for wanted in partner_types:
            self._find_partner(newcomer, wanted, may_break_an_edge=True)

    def _vacancies_for(self, person: Person) -> Bag[Person]:
        return self.vacancies[int(self.placing.lifelong_groups[self.block[str(person.state)]])]

    def _inherit(self, newcomer: Person, dead: Person) -> None:
        """Give a newcomer the node type, the edges and the waiting stubs of a vacant node."""
        self._set_node_type(newcomer, self.node_type[dead])
        for partner, attributes in list(self.dormant[dead].items()):
            self._pair(newcomer, partner, **attributes)
        for wanted in list(self.lacking[dead].elements()):
            self._wait(newcomer, wanted)
        self.dormant.remove_node(dead)
        self._forget(dead)

    def _pair(self, living: Person, partner: Person, **attributes: object) -> None:
        """Add an edge. If the partner is a vacant node, the edge is dormant until that node has an heir."""
        if partner.state is None:
            self.dormant.add_edge(living, partner, **attributes)
        else:
            self.add_edge(living, partner, **attributes)

    def _find_partner(self, person: Person, wanted: int, *, may_break_an_edge: bool) -> None:
        """Find a partner of the wanted node type for one of a person's stubs.

        The first choice is somebody who is waiting. A newcomer may next take one end of a random edge, whose other end
        then waits. Failing those, the person waits.
        """
        types = wanted, self.node_type[person]
        if waiting := self._draw_suitable(person, self.waiting[types]):
            self._stop_waiting(waiting[0], self.node_type[person])
            self._pair(person, waiting[0])
        elif may_break_an_edge and (stub := self._draw_suitable(person, self.stubs_by_types[types])):
            partner, left_behind = stub
            self.remove_edge(partner, left_behind)
            self.add_edge(person, partner)
            self._wait(left_behind, wanted)
        else:
            self._wait(person, wanted)

    def _draw_suitable(self, person: Person, stubs: Bag[_Stub]) -> _Stub | None:
        """Draw a stub whose owner this person may pair with, or give up after a few tries."""
        if not stubs:
            return None
        draws = (stubs.draw(self.random) for _ in range(PAIRING_TRIES))
        return next((stub for stub in draws if self.may_pair(person, stub[0])), None)

    def _wait(self, person: Person, wanted: int) -> None:
        self.waiting[self.node_type[person], wanted].add((person, self.lacking[person][wanted]))
        self.waiting_alive.add((person, wanted, self.lacking[person][wanted]))
        self.lacking[person][wanted] += 1

    def _stop_waiting(self, person: Person, wanted: int) -> None:
        self.lacking[person][wanted] -= 1
        self.waiting[self.node_type[person], wanted].remove((person, self.lacking[person][wanted]))
        if person.state is not None:
            self.waiting_alive.remove((person, wanted, self.lacking[person][wanted]))

    def _forget(self, dead: Person) -> None:
        for wanted in list(self.lacking[dead].elements()):
            self._stop_waiting(dead, wanted)
        del self.lacking[dead], self.node_type[dead]

    def verify(self) -> None:
        super().verify()
        assert len(self.stubs) == sum(map(len, self.stubs_by_types.values())) == 2 * self.graph.number_of_edges()
        assert sum(map(len, self.waiting.values())) == sum(map(Counter.total, self.lacking.values()))
        assert len(self.waiting_alive) == sum(lacks.total() for person, lacks in self.lacking.items() if person.state)
        assert len(self.node_type) == len(self.graph) + sum(map(len, self.vacancies.values()))
