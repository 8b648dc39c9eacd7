"""The contact graph of a running epidemic."""

from collections import defaultdict
from collections.abc import Callable, Sequence
from random import Random

import networkx as nx

from ode_reference.description.schedule import Period

from .bag import Bag
from .person import Person


class LiveGraph:
    """Keeps the networkx graph that users see in step with the lists of stubs that the simulation draws from.

    A *stub* is one end of an edge, held as the pair (its owner, their partner). By itself this class serves a
    well-mixed population, which stores no edges. Its subclasses say how edges begin and end.
    """

    def __init__(self, graph: nx.Graph, random: Random, greatest_weight: float = 1.0) -> None:
        self.graph = graph
        self.random = random
        self.greatest_weight = greatest_weight
        self.stubs_by_state: dict[str | None, Bag[tuple[Person, Person]]] = defaultdict(Bag)  # the owner's state
        self.on_ending: Callable[[Person, Person], None] | None = None  # called just before an edge is removed

    def add_edge(self, a: Person, b: Person, **attributes: object) -> None:
        self.graph.add_edge(a.label, b.label, **attributes)
        self.stubs_by_state[a.state].add((a, b))
        self.stubs_by_state[b.state].add((b, a))

    def remove_edge(self, a: Person, b: Person) -> None:
        if self.on_ending is not None:
            self.on_ending(a, b)
        self.graph.remove_edge(a.label, b.label)
        self.stubs_by_state[a.state].remove((a, b))
        self.stubs_by_state[b.state].remove((b, a))

    def weight(self, a: Person, b: Person) -> float:
        return float(self.graph.edges[a.label, b.label].get("weight", self.greatest_weight))

    def may_pair(self, a: Person, b: Person) -> bool:
        """Whether an edge between the two would be neither a self-loop nor a second edge."""
        return a is not b and not self.graph.has_edge(a.label, b.label)

    # What the model reports

    def start(self, people: Sequence[Person]) -> None:
        """Give the starting population its edges."""

    def after_birth(self, newcomer: Person) -> None:
        """Find a newcomer's partners. They already have a node and a state."""

    def before_death(self, dying: Person) -> None:
        """Remove somebody's edges, while they still have their node and their state."""

    def after_move(self, person: Person, origin: str) -> None:
        """File a person's stubs under the state that they have just moved to."""
        for partner in person.partners:
            self.stubs_by_state[origin].remove((person, partner))
            self.stubs_by_state[person.state].add((person, partner))

    def separate(self, a: Person, b: Person) -> None:
        """End a partnership for a rule, so that both may pair again. The model writes it in the log."""
        raise NotImplementedError

    # What a user asks for

    def connect(self, a: Person, b: Person) -> bool:
        """Start a partnership if the network allows it, and return whether it did."""
        return False

    def disconnect(self, a: Person, b: Person) -> None:
        self.remove_edge(a, b)

    # The reaction channels by which edges change of themselves

    def begin_period(self, period: Period) -> None:
        """Take up the rates that hold in a new period."""

    def propensities(self) -> list[float]:
        """Return each channel's propensity, or an upper bound on it if `fire` rejects some candidates."""
        return []

    def fire(self, index: int, now: float) -> None:
        """Carry out a candidate event of the channel with this index in `propensities`."""

    def verify(self) -> None:
        """Assert that the lists agree with the graph."""
        listed = [(state, *stub) for state, stubs in self.stubs_by_state.items() for stub in stubs]
        assert len(listed) == 2 * self.graph.number_of_edges()
        assert all(a.state == state and a is not b and b in a.partners for state, a, b in listed)
