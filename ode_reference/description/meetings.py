"""Which terms are meetings of two people, and so run along the edges of a contact graph."""

from functools import lru_cache

import networkx as nx

from ode_reference.algebra.expressions import names
from ode_reference.algebra.terms import Term
from ode_reference.errors import InputError

from .flows import is_transmission
from .model import Model
from .parts import Flow
from .schedule import event_flows, periods


def linked_states(model: Model) -> dict[str, frozenset[str]]:
    """For each state, all that flows link it with: the hosts, say, or the vectors."""
    return _linked(
        tuple(dict.fromkeys((f.origin, f.target) for f in model.flows if f.origin and f.target)), model.states
    )


@lru_cache(maxsize=8)
def _linked(links: tuple[tuple[str, str], ...], states: tuple[str, ...]) -> dict[str, frozenset[str]]:
    graph = nx.Graph(links)
    graph.add_nodes_from(states)
    return {name: group for group in map(frozenset, nx.connected_components(graph)) for name in group}


def is_person_to_person(model: Model, flow: Flow, term: Term) -> bool:
    """Whether a term runs along edges: its two compartments belong to one population, unlike hosts and vectors."""
    if flow.origin is None or term.partner is None:
        return False
    pair = {flow.origin, term.partner}
    if term.total is not None and pair <= term.total:
        return True
    if term.partner in linked_states(model)[flow.origin]:
        return True
    return term.total is None and all(len(pair & set(members)) != 1 for members in model.populations.values())


def cause_of(model: Model, flow: Flow, term: Term) -> str | None:
    """The compartment of the contact, or the infected parent, behind a term's events."""
    return term.partner if flow.origin or is_transmission(model, flow) else None


def uses_graph(model: Model) -> bool:
    """Whether any flow runs along edges. Refuses transmission that cannot."""
    found = False
    for flow in event_flows(model, periods(model)):
        if flow.terms is not None:
            found |= any(is_person_to_person(model, flow, term) for term in flow.terms)
        elif flow.origin and (
            is_transmission(model, flow) if model.infected_states else flow.target in names(flow.rate)
        ):
            raise InputError(
                f"{flow.label} has no meaning on a contact graph: its rate is not a sum over pairs "
                "of people. Use the complete graph, or a rate of the form beta * S * I / N"
            )
    return found
