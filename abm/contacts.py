"""Who meets whom: a network with its rules, checked against a model."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Literal, TypeAlias, get_args

import numpy as np
from numpy.typing import NDArray

from ode_reference import limits
from ode_reference.errors import InputError, finite, located, note, unknown
from ode_reference.expressions import names
from ode_reference.flows import is_transmission, twin_flows
from ode_reference.infection_free import groups
from ode_reference.model import Flow, Model
from ode_reference.schedule import event_flows, periods
from ode_reference.terms import Term

from .networks import GraphLike, Network, as_network
from .networks.generated import is_description

Transmission: TypeAlias = Literal["per-edge", "per-person"]
Newcomers: TypeAlias = Literal["rewire", "vacancy"]

PAIRING_TRIES = 8  # draws of a new partner before a person waits instead


@dataclass(frozen=True)
class Contacts:
    network: Network | None = None  # None is the complete graph
    transmission: Transmission = "per-edge"
    newcomers: Newcomers = "rewire"
    turnover: float = 0.0
    placement: NDArray[np.int32] | None = None  # each person's starting compartment, if the user gives it

    @property
    def per_edge(self) -> float:
        """The share of the ODE's rate that one edge carries."""
        return 1 / self.network.mean_degree if self.network and self.network.mean_degree else 0.0

    @property
    def most_people(self) -> int:
        return limits.WELL_MIXED_PEOPLE if self.network is None else limits.GRAPH_PEOPLE


def check_rules(transmission: str, newcomers: str, turnover: float) -> float:
    for kind, value, known in (("transmission", transmission, Transmission), ("newcomers", newcomers, Newcomers)):
        if value not in get_args(known):
            raise unknown(f"{kind} rule", value, get_args(known))
    return finite("turnover", turnover, 0, 1e12)


def arrange(
    model: Model, graph: GraphLike, transmission: Transmission, newcomers: Newcomers, turnover: float, seed: int
) -> tuple[Model, Contacts]:
    """Check the options and build the network. The model comes back at the network's size, in whole people."""
    turnover = check_rules(transmission, newcomers, turnover)
    check_fit_for_agents(model, sized=not (graph is None or is_description(graph)))
    network = as_network(graph, sum(rounded_counts(model.initial).values()), seed)
    if network is None:
        if turnover:
            note("turnover changes nothing on the complete graph")
        return in_whole_people(model), Contacts()
    placement = None
    if network.starts is not None:
        model, placement = _placed(model, network)
    elif round(model.population) != network.size:
        model = model.with_population(network.size)
        if round(model.population) != network.size:
            raise InputError(
                f"the starting counts sum to {model.population:,.10g}, but the network has {network.size:,} people"
            )
    check_fit_for_a_graph(model)
    return in_whole_people(model), Contacts(network, transmission, newcomers, turnover, placement)


def check_fit_for_agents(model: Model, *, sized: bool) -> None:
    """`sized` says that something else sets the population."""
    start = model.initial.values()
    if not sized and model.scale == 1 and max(start) <= 1 and (sum(start) == 1 or any(n % 1 for n in start)):
        raise InputError(
            f"the start of {model.name} sums to {model.population:.6g}, so it seems to be in shares. "
            "Agents are whole people: say how many with --population"
        )
    for remark in twin_flows(model):
        note(remark)


def _placed(model: Model, network: Network) -> tuple[Model, NDArray[np.int32]]:
    assert network.starts is not None
    with located("a person's `compartment` in the network"):
        index = {
            name: model.compartments.index(model.compartment(name)) if name else 0
            for name in dict.fromkeys(network.starts)
        }
    placement = np.array([index[name] for name in network.starts], dtype=np.int32)
    counts = np.bincount(placement, minlength=len(model.compartments)).tolist()
    start = dict(zip(model.compartments, counts, strict=True))
    if any(start[name] != count for name, count in model.fixed_initial.items()):
        raise InputError("the start is given twice: by --initial, and by the people's `compartment` in the network")
    model = model.with_initial(start)
    return model.with_population(network.size) if any(model.written_initial.values()) else model, placement


def rounded_counts(exact: Mapping[str, float]) -> dict[str, int]:
    """Whole counts with the same total, by largest remainder."""
    counts = {name: int(count) for name, count in exact.items()}
    by_remainder = sorted(counts, key=lambda name: counts[name] - exact[name])
    for name in by_remainder[: round(sum(exact.values())) - sum(counts.values())]:
        counts[name] += 1
    return counts


def in_whole_people(model: Model) -> Model:
    counts = rounded_counts(model.initial)
    if counts == model.initial:
        return model
    seeded = max(model.infected, key=model.initial.__getitem__, default=None)
    if seeded and model.initial[seeded] > 0 and any(counts.values()) and not any(counts[c] for c in model.infected):
        counts[max(counts, key=counts.__getitem__)] -= 1
        counts[seeded] += 1
        note(f"the start of {model.initial[seeded]:.3g} in {seeded} rounds to nobody, so one person starts there")
    return model.with_initial(counts)


def is_person_to_person(model: Model, flow: Flow, term: Term) -> bool:
    """Whether a term runs along edges: its two compartments belong to one population, unlike hosts and vectors."""
    if flow.origin is None or term.partner is None:
        return False
    pair = {flow.origin, term.partner}
    if term.total is not None and pair <= term.total:
        return True
    if any(pair <= group for group in groups(model)):
        return True
    return term.total is None and all(len(pair & set(members)) != 1 for members in model.populations.values())


def cause_of(model: Model, flow: Flow, term: Term) -> str | None:
    """The compartment of the contact, or the infected parent, behind a term's events."""
    return term.partner if flow.origin or is_transmission(model, flow) else None


def check_fit_for_a_graph(model: Model) -> None:
    if not uses_graph(model):
        note(f"no flow of {model.name} is person to person, so the contact graph changes nothing")


def uses_graph(model: Model) -> bool:
    """Whether any flow runs along edges. Refuses transmission that cannot."""
    found = False
    for flow in event_flows(model, periods(model)):
        if flow.terms is not None:
            found |= any(is_person_to_person(model, flow, term) for term in flow.terms)
        elif flow.origin and (is_transmission(model, flow) if model.infected else flow.target in names(flow.rate)):
            raise InputError(
                f"{flow.label} has no meaning on a contact graph: its rate is not a sum over pairs "
                "of people. Use the complete graph, or a rate of the form beta * S * I / N"
            )
    return found
