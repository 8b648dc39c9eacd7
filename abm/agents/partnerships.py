"""The live graph and the rules by which it changes. docs/simulation.md states them."""

from collections import Counter, defaultdict
from random import Random

import networkx as nx

from abm.contacts.arrangement import Contacts
from abm.options import PAIRING_TRIES

from .bag import Bag
from .person import Person


class Partnerships:
    def __init__(self, contacts: Contacts, graph: nx.Graph, random: Random) -> None:
        self.network, self.graph, self.random = contacts.network, graph, random
        self.rewires = contacts.rules["newcomers"] == "rewire"
        self.two_sex = self.network is not None and self.network.sides is not None
        # Every partnership both ways round: all together, and by the first person's compartment.
        self.pairs: Bag[tuple[Person, Person]] = Bag()
        self.pairs_from: dict[str | None, Bag[tuple[Person, Person]]] = defaultdict(Bag)
        # Someone who lacks n partners holds tickets 0 to n - 1 in the waiting room of their side.
        self.waiting: tuple[Bag[tuple[Person, int]], ...] = (Bag(), Bag())
        self.tickets: Counter[Person] = Counter()
        self.sides: dict[Person, int] = {}
        # Under the vacancy rule: the dead, and their ties, which a newcomer inherits.
        self.vacancies: Bag[Person] = Bag()
        self.dormant = nx.Graph()

    def link(self, a: Person, b: Person) -> None:
        self.graph.add_edge(a.label, b.label)
        for pair in ((a, b), (b, a)):
            self.pairs.add(pair)
            self.pairs_from[pair[0].state].add(pair)

    def unlink(self, a: Person, b: Person) -> None:
        self.graph.remove_edge(a.label, b.label)
        for pair in ((a, b), (b, a)):
            self.pairs.remove(pair)
            self.pairs_from[pair[0].state].remove(pair)

    def may_pair(self, a: Person, b: Person) -> bool:
        return a is not b and not self.graph.has_edge(a.label, b.label) and self.side(b) == self.wanted_side(a)

    def side(self, person: Person) -> int:
        return self.sides[person] if self.two_sex else 0

    def wanted_side(self, person: Person) -> int:
        return 1 - self.sides[person] if self.two_sex else 0

    def set_side(self, person: Person, side: int) -> None:
        self.sides[person] = self.graph.nodes[person.label]["bipartite"] = side

    def moved(self, person: Person, origin: str) -> None:
        for partner in person.partners:
            self.pairs_from[origin].remove((person, partner))
            self.pairs_from[person.state].add((person, partner))

    def exchange(self) -> None:
        """Turnover: two partnerships a-b and c-d become a-d and c-b."""
        a, b = self.pairs.draw(self.random)
        c, d = self._random_pair(self.side(a))
        if self.may_pair(a, d) and self.may_pair(c, b):
            self.unlink(a, b)
            self.unlink(c, d)
            self.link(a, d)
            self.link(c, b)

    def leave(self, dying: Person) -> None:
        partners = dying.partners
        for partner in partners:
            self.unlink(dying, partner)
        if not self.rewires:
            self.vacancies.add(dying)
            self.dormant.add_node(dying)
            self.dormant.add_edges_from((dying, partner) for partner in partners)
            return
        self._forget(dying)
        self.random.shuffle(partners)
        for partner in partners:
            if not self._pair_with_waiting(partner):
                self._wait(partner)

    def join(self, newcomer: Person) -> None:
        if self.network is None:
            return
        if self.vacancies:
            self._inherit(newcomer, self.vacancies.draw(self.random))
            return
        like = self.random.randrange(self.network.size)
        if self.network.sides is not None:
            self.set_side(newcomer, int(self.network.sides[like]))
        for _ in range(self.network.degrees[like]):
            if not (self._pair_with_waiting(newcomer) or self._take_a_partner(newcomer)):
                self._wait(newcomer)

    def _inherit(self, newcomer: Person, dead: Person) -> None:
        if self.two_sex:
            self.set_side(newcomer, self.sides[dead])
        for other in list(self.dormant[dead]):
            if other.state is None:
                self.dormant.add_edge(newcomer, other)
            else:
                self.link(newcomer, other)
        for _ in range(self.tickets[dead]):
            self._wait(newcomer)
        self.dormant.remove_node(dead)
        self.vacancies.remove(dead)
        self._forget(dead)

    def _random_pair(self, first_side: int) -> tuple[Person, Person]:
        a, b = self.pairs.draw(self.random)
        return (a, b) if self.side(a) == first_side else (b, a)

    def _pair_with_waiting(self, person: Person) -> bool:
        room = self.waiting[self.wanted_side(person)]
        for _ in range(PAIRING_TRIES if room else 0):
            other, _ticket = room.draw(self.random)
            if self.may_pair(person, other):
                self._stop_waiting(other)
                self.link(person, other)
                return True
        return False

    def _take_a_partner(self, newcomer: Person) -> bool:
        for _ in range(PAIRING_TRIES if self.pairs else 0):
            taken, left_behind = self._random_pair(self.wanted_side(newcomer))
            if self.may_pair(newcomer, taken):
                self.unlink(taken, left_behind)
                self.link(newcomer, taken)
                self._wait(left_behind)
                return True
        return False

    def _wait(self, person: Person) -> None:
        self.waiting[self.side(person)].add((person, self.tickets[person]))
        self.tickets[person] += 1

    def _stop_waiting(self, person: Person) -> None:
        self.tickets[person] -= 1
        self.waiting[self.side(person)].remove((person, self.tickets[person]))

    def _forget(self, dead: Person) -> None:
        while self.tickets[dead]:
            self._stop_waiting(dead)
        del self.tickets[dead]
        self.sides.pop(dead, None)
