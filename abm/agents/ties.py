"""The live graph."""

from collections import defaultdict
from collections.abc import Sequence
from random import Random

import networkx as nx

from ode_reference.description.schedule import Period

from .bag import Bag
from .person import Person


class Ties:
    """The edges, each with its `weight` if they differ. How they change is up to a subclass."""

    def __init__(self, graph: nx.Graph, random: Random, greatest_weight: float) -> None:
        self.graph, self.random, self.greatest_weight = graph, random, greatest_weight
        # Every partnership both ways round: all together, and by the first person's state.
        self.pairs: Bag[tuple[Person, Person]] = Bag()
        self.pairs_from: dict[str | None, Bag[tuple[Person, Person]]] = defaultdict(Bag)

    def link(self, a: Person, b: Person, **about: object) -> None:
        self.graph.add_edge(a.label, b.label, **about)
        for pair in ((a, b), (b, a)):
            self.pairs.add(pair)
            self.pairs_from[pair[0].state].add(pair)

    def weight(self, a: Person, b: Person) -> float:
        return float(self.graph.edges[a.label, b.label].get("weight", self.greatest_weight))

    def unlink(self, a: Person, b: Person) -> None:
        self.graph.remove_edge(a.label, b.label)
        for pair in ((a, b), (b, a)):
            self.pairs.remove(pair)
            self.pairs_from[pair[0].state].remove(pair)

    def may_pair(self, a: Person, b: Person) -> bool:
        return a is not b and not self.graph.has_edge(a.label, b.label)

    def connect(self, a: Person, b: Person) -> bool:
        """As a user asks. False if they cannot be partners."""
        raise NotImplementedError

    def disconnect(self, a: Person, b: Person) -> None:
        self.unlink(a, b)

    def start(self, people: Sequence[Person]) -> None:
        raise NotImplementedError

    def join(self, newcomer: Person) -> None:
        raise NotImplementedError

    def leave(self, dying: Person) -> None:
        raise NotImplementedError

    def open(self, period: Period) -> None:
        """Take up its rates."""

    def rates(self) -> list[float]:
        """Of each way in which ties change by themselves."""
        raise NotImplementedError

    def change(self, index: int, now: float) -> None:
        raise NotImplementedError

    def moved(self, person: Person, origin: str) -> None:
        for partner in person.partners:
            self.pairs_from[origin].remove((person, partner))
            self.pairs_from[person.state].add((person, partner))
