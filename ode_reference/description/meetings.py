"""Which terms are meetings of two people, and so run along the edges of a contact graph."""

from functools import lru_cache

import networkx as nx

from ode_reference.algebra.expressions import Expr, evaluate, names
from ode_reference.algebra.parser import name_and_groups
from ode_reference.algebra.terms import Term
from ode_reference.errors import InputError

from .checks import with_totals
from .flows import is_transmission
from .model import Model
from .parts import Flow
from .schedule import event_flows, periods


def linked_states(model: Model) -> dict[str, frozenset[str]]:
    """For each state, all that flows link it with."""
    return _linked(
        tuple(dict.fromkeys((f.origin, f.target) for f in model.flows if f.origin and f.target)), model.states
    )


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
        self._model, self._written = model, {name: cell.compartment for name, cell in model.cells.items()}
        links = [(self._written[f.origin], self._written[f.target]) for f in model.flows if f.origin and f.target]
        moves = (move for change in model.changes for move in change.moves)
        links += [(name_and_groups(move.origin)[0], name_and_groups(move.target)[0]) for move in moves]
        living = tuple(dict.fromkeys(self._written[name] for name in model.states))
        self.population_of = _linked(tuple(dict.fromkeys(links)), living)
        self.populations = list(dict.fromkeys(self.population_of[name] for name in living))
        self._crowding: dict[int, tuple[Flow, set[tuple[Expr, frozenset[str] | None]]]] = {}
        pairs = {
            (str(f.origin), str(term.partner)) for f in model.flows for term in f.terms or () if self._meet(f, term)
        }
        self.met = {(self.population_of[self._written[a]], self.population_of[self._written[b]]) for a, b in pairs}
        self.by_sex = two_sided and len(self.populations) == 2 and bool(self.met) and all(a != b for a, b in self.met)
        self._known: dict[tuple[str, str, frozenset[str] | None], bool] = {}

    def on_edges(self, flow: Flow, term: Term) -> bool:
        if flow.origin is None or term.partner is None or not self._meet(flow, term):
            return False
        if (key := (self._written[flow.origin], self._written[term.partner], term.total)) not in self._known:
            self._known[key] = self._of_one_kind(*key)
        return self._known[key]

    def _meet(self, flow: Flow, term: Term) -> bool:
        """Whether two people do. In crowding, as in S * N / K, everybody counts alike, so it is nobody's contact."""
        if flow.origin is None or term.partner is None:
            return False
        if id(flow) not in self._crowding:
            partners: dict[tuple[Expr, frozenset[str] | None], set[str]] = {}
            if any(own.partner == flow.origin for own in flow.terms or ()):
                for own in (own for own in flow.terms or () if own.partner):
                    partners.setdefault((own.coefficient, own.total), set()).add(self._written[str(own.partner)])
            everybody = self.population_of[self._written[flow.origin]]
            # The flow is kept, so that its id stays its own.
            self._crowding[id(flow)] = flow, {key for key, own in partners.items() if everybody <= own}
        crowding = self._crowding[id(flow)][1]
        return not crowding or (term.coefficient, term.total) not in crowding

    def _of_one_kind(self, origin: str, partner: str, total: frozenset[str] | None) -> bool:
        """Unlike hosts and vectors."""
        own, other, pair = self.population_of[origin], self.population_of[partner], {origin, partner}
        if self.by_sex or own == other or {(own, own), (other, other)} <= self.met:
            return True
        if total is not None:
            return pair <= set(map(self._written.__getitem__, total))
        return all(len(pair & set(members)) != 1 for members in self._model.outline.populations.values())

    def name(self, population: frozenset[str]) -> str:
        """The user's name for it, or that of its first compartment."""
        named = (name for name, members in self._model.outline.populations.items() if population == set(members))
        return next(named, None) or next(name for name in self._model.compartments if name in population)


def cause_of(model: Model, flow: Flow, term: Term) -> str | None:
    """The compartment of the contact, or the infected parent, behind a term's events."""
    return term.partner if flow.origin or is_transmission(model, flow) else None


def _may_infect(model: Model, flow: Flow) -> bool:
    """Where nobody is named as infected: whether the rate uses its target, and does not fall as that fills."""
    if flow.target is None or flow.target not in names(flow.rate):
        return False
    counts = dict.fromkeys(model.states, max(model.population, 1) / len(model.states))
    filled, empty = (
        evaluate(flow.rate, model.values | with_totals(model.totals, own), zero_wins=True)
        for own in (counts, counts | {flow.target: 0.0})
    )
    return not filled < empty


def uses_graph(model: Model, two_sided: bool = False) -> bool:
    """Whether any flow runs along edges. Refuses transmission that cannot."""
    found, meetings = False, Meetings(model, two_sided)
    for flow in event_flows(model, periods(model)):
        if flow.terms is not None:
            found |= any(meetings.on_edges(flow, term) for term in flow.terms)
        elif flow.origin and (is_transmission(model, flow) if model.infected_states else _may_infect(model, flow)):
            raise InputError(
                f"{flow.label} has no meaning on a contact graph: its rate is not a sum over pairs "
                "of people. Use the complete graph, or a rate of the form beta * S * I / N"
            )
    return found
