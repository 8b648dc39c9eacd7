"""Decides which terms are meetings of two people, and so run along the edges of a contact graph.

A term c X Y / T that takes people out of X is a meeting of X with Y, with two exceptions. Those keep their well-mixed
rate on any graph.

- *Crowding.* Multiplied out, S N / K has a term for every member of S's population, all with the same coefficient.
  It depends on nobody's state, so it is nobody's contact.
- *Two species.* Mosquitoes are not a person's partners. `Meetings._can_be_partners` tells hosts and vectors from two
  risk groups or the two sexes.
"""

from functools import lru_cache

import networkx as nx

from ode_reference.algebra.expressions import Expr, evaluate, names
from ode_reference.algebra.parser import name_and_groups
from ode_reference.algebra.terms import Term
from ode_reference.errors import InputError

from .checks import with_totals
from .flows import is_transmission, other_moves
from .model import Model
from .parts import Flow
from .schedule import event_flows, periods


def linked_states(model: Model) -> dict[str, frozenset[str]]:
    """For each state, return all those that a chain of flows joins it to, in either direction."""
    links = dict.fromkeys((flow.origin, flow.target) for flow in model.flows if flow.origin and flow.target)
    return _linked(tuple(links), model.states)


@lru_cache(maxsize=8)
def _linked(links: tuple[tuple[str, str], ...], states: tuple[str, ...]) -> dict[str, frozenset[str]]:
    graph = nx.Graph(links)
    graph.add_nodes_from(states)
    return {name: group for group in map(frozenset, nx.connected_components(graph)) for name in group}


class Meetings:
    """A *population* is the compartments that flows link: the hosts, say, or the men, or one risk group written out.

    With `two_sided`, two populations that only infect each other are taken for the two sexes.
    """

    def __init__(self, model: Model, two_sided: bool = False) -> None:
        self._model = model
        self._written = {name: cell.compartment for name, cell in model.cells.items()}  # each state's compartment
        links = [(self._written[f.origin], self._written[f.target]) for f in model.flows if f.origin and f.target]
        links += [(name_and_groups(origin)[0], name_and_groups(target)[0]) for origin, target in other_moves(model)]
        living = tuple(dict.fromkeys(self._written[name] for name in model.states))
        self.population_of = _linked(tuple(dict.fromkeys(links)), living)
        self.populations = list(dict.fromkeys(self.population_of[name] for name in living))
        self._crowding: dict[int, tuple[Flow, set[tuple[Expr, frozenset[str] | None]]]] = {}
        pairs = {(f.origin, term.partner) for f in model.flows for term in f.terms or () if self._meet(f, term)}
        #: The pairs of populations that some term brings together: the origin's, and the partner's.
        self.met = {(self._population(a), self._population(b)) for a, b in pairs}
        self.by_sex = two_sided and len(self.populations) == 2 and bool(self.met) and all(a != b for a, b in self.met)
        self._known: dict[tuple[str, str, frozenset[str] | None], bool] = {}

    def _population(self, state: str | None) -> frozenset[str]:
        return self.population_of[self._written[str(state)]]

    def on_edges(self, flow: Flow, term: Term) -> bool:
        if flow.origin is None or term.partner is None or not self._meet(flow, term):
            return False
        if (key := (self._written[flow.origin], self._written[term.partner], term.total)) not in self._known:
            self._known[key] = self._can_be_partners(*key)
        return self._known[key]

    def pairs_on_edges(self) -> set[tuple[str, str]]:
        """Return the origin and the partner's state, for each of the model's terms that runs along edges."""
        flows = self._model.flows
        return {(str(f.origin), str(term.partner)) for f in flows for term in f.terms or () if self.on_edges(f, term)}

    def _meet(self, flow: Flow, term: Term) -> bool:
        """Whether the term is a product of two people's counts, and is not part of crowding."""
        if flow.origin is None or term.partner is None:
            return False
        if id(flow) not in self._crowding:
            partners: dict[tuple[Expr, frozenset[str] | None], set[str]] = {}  # by coefficient and total
            if any(other.partner == flow.origin for other in flow.terms or ()):
                for other in (other for other in flow.terms or () if other.partner):
                    partners.setdefault((other.coefficient, other.total), set()).add(self._written[str(other.partner)])
            everybody = self._population(flow.origin)
            # Hashing a flow is slow, so its id is the key. The flow is kept so that no other object gets that id.
            self._crowding[id(flow)] = flow, {key for key, met in partners.items() if everybody <= met}
        crowding = self._crowding[id(flow)][1]
        return not crowding or (term.coefficient, term.total) not in crowding

    def _can_be_partners(self, origin: str, partner: str, total: frozenset[str] | None) -> bool:
        """Whether the members of two compartments are of one species, unlike hosts and vectors.

        They are if they belong to one population, to the two sexes, or to populations that each meet their own members
        too. Failing that, they are if the term's total counts both; or, with no total, if no named population has one
        without the other.
        """
        a, b, pair = self.population_of[origin], self.population_of[partner], {origin, partner}
        if self.by_sex or a == b or {(a, a), (b, b)} <= self.met:
            return True
        if total is not None:
            return pair <= set(map(self._written.__getitem__, total))
        return all(len(pair & set(members)) != 1 for members in self._model.outline.populations.values())

    def name(self, population: frozenset[str]) -> str:
        """Return the user's name for a population, or else that of its first compartment."""
        named = (name for name, members in self._model.outline.populations.items() if population == set(members))
        return next(named, None) or next(name for name in self._model.compartments if name in population)


def cause_of(model: Model, flow: Flow, term: Term) -> str | None:
    """Return the state of the contact, or of the infected parent, who is behind a term's events."""
    return term.partner if flow.origin or is_transmission(model, flow) else None


def _may_infect(model: Model, flow: Flow) -> bool:
    """Guess whether a flow infects, in a model that names no infected: its rate does not fall as its target fills."""
    if flow.target is None or flow.target not in names(flow.rate):
        return False
    counts = dict.fromkeys(model.states, max(model.population, 1) / len(model.states))
    filled = evaluate(flow.rate, model.values | with_totals(model.totals, counts), zero_wins=True)
    empty = evaluate(flow.rate, model.values | with_totals(model.totals, counts | {flow.target: 0.0}), zero_wins=True)
    return not filled < empty


def uses_graph(model: Model, two_sided: bool = False) -> bool:
    """Return whether any flow, rule or campaign goes by the edges. Refuse a model with transmission that cannot."""
    orders = {move.order for change in model.changes for move in change.moves}
    found, meetings = bool(model.rules or orders - {None, "random"}), Meetings(model, two_sided)
    for flow in event_flows(model, periods(model)):
        if flow.terms is not None:
            found |= any(meetings.on_edges(flow, term) for term in flow.terms)
        elif flow.origin and (is_transmission(model, flow) if model.infected_states else _may_infect(model, flow)):
            raise InputError(
                f"{flow.label} has no meaning on a contact graph: its rate is not a sum over pairs "
                "of people. Use the complete graph, or a rate of the form beta * S * I / N"
            )
    return found
