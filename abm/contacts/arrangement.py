"""Who meets whom: a network with its rules, checked against a model."""

from dataclasses import dataclass, field
from functools import cached_property

import numpy as np
from numpy.typing import NDArray

from abm.networks.generated import is_description
from abm.networks.loading import GraphLike, as_network
from abm.networks.network import Network
from abm.options import DEFAULT_RULES, ContactRules, checked_rules
from ode_reference import Model, limits
from ode_reference.arrays import Floats
from ode_reference.description.meetings import uses_graph
from ode_reference.description.structure import Structure
from ode_reference.dynamics.cautions import cautions
from ode_reference.dynamics.network_solving import NoNetworkOde, network_trajectory
from ode_reference.errors import InputError, located, note

from .census import structure_of
from .start import check_fit_for_agents, in_whole_people, rounded_counts


@dataclass(frozen=True)
class Contacts:
    network: Network | None = None  # None is the complete graph
    rules: ContactRules = field(default_factory=DEFAULT_RULES.copy)
    placement: NDArray[np.int32] | None = None  # each person's starting compartment, if the user gives it

    @property
    def per_edge(self) -> float:
        """The share of the ODE's rate that one edge carries."""
        return 1 / self.network.mean_degree if self.network and self.network.mean_degree else 0.0

    @cached_property
    def structure(self) -> Structure:
        assert self.network is not None
        return structure_of(self.network, self.rules, self.placement)

    def network_ode(self, model: Model, times: Floats) -> dict[str, Floats]:
        """With its tallies, under the name of its column: absent on the complete graph, and NaN if it cannot be had."""
        if self.network is None:
            return {}
        try:
            return {"network_ode": network_trajectory(model, self.structure, times)}
        except NoNetworkOde as cause:
            note(f"the network ODE is left out: {cause}")
            return {"network_ode": np.full((len(times), len(model.states) + len(model.tallies)), np.nan)}

    def cautions(self, model: Model) -> list[str]:
        """Why theory for the network may be far off."""
        return cautions(model, self.structure) if self.network and uses_graph(model) else []

    @property
    def most_people(self) -> int:
        return limits.WELL_MIXED_PEOPLE if self.network is None else limits.GRAPH_PEOPLE


def arrange(model: Model, graph: GraphLike, rules: ContactRules, seed: int) -> tuple[Model, Contacts]:
    """Check the options and build the network. The model comes back at the network's size, in whole people."""
    rules = checked_rules(rules)
    check_fit_for_agents(model, sized=not (graph is None or is_description(graph)))
    network = as_network(graph, sum(rounded_counts(model.start).values()), seed)
    if network is None:
        note_unused(rules)
        return in_whole_people(model), Contacts()
    placement = None
    if network.starts is not None:
        model, placement = _placed(model, network, seed)
    elif round(model.population) != network.size:
        model = model.with_population(network.size)
        if round(model.population) != network.size:
            raise InputError(
                f"the starting counts sum to {model.population:,.10g}, but the network has {network.size:,} people"
            )
    check_fit_for_a_graph(model)
    return in_whole_people(model), Contacts(network, rules, placement)


def arrange_for_theory(model: Model, graph: GraphLike, rules: ContactRules, seed: int) -> tuple[Model, Contacts]:
    """As for the agents if there is a graph. Without one, people need not be whole."""
    if graph is not None and graph != "complete":
        return arrange(model, graph, rules, seed)
    note_unused(checked_rules(rules))
    return model, Contacts()


def note_unused(rules: ContactRules) -> None:
    for name, _ in sorted(rules.items() - DEFAULT_RULES.items()):
        note(f"{name} changes nothing on the complete graph")


def _placed(model: Model, network: Network, seed: int) -> tuple[Model, NDArray[np.int32]]:
    assert network.starts is not None
    given, placement = np.array(network.starts), np.zeros(network.size, np.int32)
    number, rng = {name: k for k, name in enumerate(model.states)}, np.random.default_rng([seed, 3])
    with located("a person's `compartment` in the network"):
        for name in dict.fromkeys(network.starts):
            shares = model.shared_out(model.compartment(name or model.cells[model.states[0]].compartment))
            if not shares.keys() <= number.keys():
                raise InputError(f"{name} is a counter, which nobody on the graph is in")
            own = rounded_counts({state: share * (given == name).sum() for state, share in shares.items()})
            placement[given == name] = rng.permutation(np.repeat([number[state] for state in own], list(own.values())))
    counts = np.bincount(placement, minlength=len(model.states)).tolist()
    start = dict(zip(model.states, counts, strict=True))
    if any(
        sum(start.get(own, count) for own in model.cells_named(name)) != count
        for name, count in model.fixed_initial.items()
    ):
        raise InputError("the start is given twice: by --initial, and by the people's `compartment` in the network")
    model = model.with_initial(start)
    return model.with_population(network.size) if model.written_population else model, placement


def check_fit_for_a_graph(model: Model) -> None:
    if not uses_graph(model):
        note(f"no flow of {model.name} is person to person, so the contact graph changes nothing")
