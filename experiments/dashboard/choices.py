"""What the user has chosen, and the checked plan of a run that follows from it."""

from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from functools import lru_cache

import numpy as np

from abm import Network
from abm.contacts.arrangement import arrange
from abm.contacts.as_fitted import as_fitted
from abm.networks.loading import as_network
from abm.options import UNSTATED, ContactRules
from abm.replicates.summaries import Theories
from abm.running.job import Job
from abm.running.workload import expected_events
from experiments.checking.trials import check_network_ode
from experiments.showing.describe import r0_line
from ode_reference import Model
from ode_reference.algebra.parser import parse_number
from ode_reference.arrays import Floats
from ode_reference.dynamics.integration import UnsolvedOde
from ode_reference.dynamics.outputs import Outputs
from ode_reference.dynamics.solving import output_times, trajectory
from ode_reference.errors import InputError, held_notes, located, note, whole

from .seating import first_seats

POINTS = 201

# What a page can draw, and plain Python can simulate, while someone watches.
_MOST_AT_START = 2_000
MOST_PEOPLE = 20_000
_MOST_EDGES = 20_000
_MOST_EVENTS = 2_000_000
_CHECKING_EVENTS = 2_000_000  # of the compiled engine, after each move of a slider

# For each kind of network: what its numbers mean, and their first values.
NETWORKS = {
    "erdos-renyi": ("Mean partners", "6"),
    "regular": ("Partners each", "6"),
    "barabasi-albert": ("Links per arrival", "3"),
    "watts-strogatz": ("Partners, rewired share", "6,0.1"),
    "partnerships": ("Partners, duration, most at once", "1.2,3,3"),
    "complete": ("", ""),
}


@dataclass(frozen=True)
class Choices:
    """The state of the page's inputs.

    Numbers are kept as typed, so that a wrong one can stay on the page beside its message.
    """

    model: Model
    parameters: Mapping[str, str] = field(default_factory=dict)
    network: str = "erdos-renyi"
    shape: str = NETWORKS["erdos-renyi"][1]
    population: str = "500"
    turnover: str = "0"


def with_model(choices: Choices, model: Model) -> Choices:
    """A fitted model brings its network along, if the page has that kind."""
    choices, fit = replace(choices, model=model, parameters={}), model.fitted_on
    if fit is None or fit.warns_only or (kind := fit.network.partition(":"))[0] not in NETWORKS:
        return choices
    return replace(choices, network=kind[0], shape=kind[2], turnover=f"{fit.rules.get('turnover', 0):g}")


@dataclass(frozen=True, eq=False)
class Plan:
    """All that stays the same when Reset starts a new run."""

    model: Model
    network: Network | None
    seats: tuple[int, ...]
    rules: ContactRules
    times: Floats
    theories: Theories
    r0: str
    notes: tuple[str, ...]


def plan(choices: Choices) -> Plan:
    """Prepare a run. Raise InputError if the choices are wrong, or give too much to watch."""
    with located("population"):
        population = whole("it", parse_number(choices.population), 1, _MOST_AT_START)
    with located("turnover"):
        turnover = parse_number(choices.turnover)
    spec = f"{choices.network}:{choices.shape}" if NETWORKS[choices.network][0] else choices.network
    if choices.model.rules and choices.network == "complete":
        raise InputError(
            "this model's rules reach a person's partners, and nobody has partners on the complete graph. "
            "Choose another network"
        )
    with held_notes() as notes:
        model = choices.model.with_parameters(choices.parameters).with_population(population)
        network, seats = _seated_network(spec, population)
        # The page draws a graph of its own, at a size that it can show.
        model, _, rules = as_fitted(model, spec, UNSTATED | {"turnover": turnover}, any_size=True)
        model, contacts = arrange(model, network, rules, seed=0)
        times = output_times(model, None, POINTS)
        solved = {}
        try:
            solved["ode"] = trajectory(model, times, MOST_PEOPLE, tallies=True)
            _check_events(expected_events(model, contacts, times, solved["ode"]))
        except UnsolvedOde as cause:
            note(f"the agents run without the ODE: {cause}")
        solved |= Job(model, contacts, 0, times).network_ode()
        r0 = r0_line(model)
    counts_of = Outputs(model).counts
    theories = {name: counts_of(states).astype(float) for name, states in solved.items() if np.isfinite(states).all()}
    if "network_ode" in theories:
        notes += check_network_ode(model, contacts, times, solved["network_ode"], _CHECKING_EVENTS).get("cautions", ())
    return Plan(model, network, seats, contacts.rules, times, theories, r0, tuple(notes))


@lru_cache(maxsize=8)
def _seated_network(spec: str, population: int) -> tuple[Network | None, tuple[int, ...]]:
    """Draw the network and seat its people. The seed is fixed, so that moving a slider changes only the epidemic."""
    network = as_network(spec, population, seed=0)
    if network is None or network.kinds:
        return network, tuple(range(population))
    if len(network.edges) > _MOST_EDGES:
        raise InputError(
            f"network {spec} has {len(network.edges):,} partnerships; the page draws up to {_MOST_EDGES:,}"
        )
    return network, first_seats(population, network.edges)


def _check_events(events: float) -> None:
    if events > _MOST_EVENTS:
        raise InputError(
            f"this run would take about {events:.2g} events, and the page plays up to {_MOST_EVENTS:,}. "
            "Use lower rates, less turnover or fewer people"
        )
