"""Solve the network ODE."""

from functools import partial

import numpy as np
from scipy.integrate import LSODA, RK45

from ode_reference import limits
from ode_reference.arrays import Floats
from ode_reference.description.meetings import uses_graph
from ode_reference.description.model import TALLIES, Model
from ode_reference.description.schedule import periods
from ode_reference.description.structure import Graph, Partnering, Structure
from ode_reference.errors import InputError

from .hazards import Hazards
from .integration import Troughs, integrate
from .network_tallies import NetworkTallies
from .pairs import PairEquations
from .site_equations import SiteEquations
from .sites import Sites
from .solving import longest_step, trajectory

_TOLERANCE = 1e-6
_TYPES, _CLASSES = 70, (10, 16)  # to aim for; the work goes as the square of the types
_HUBS = 0.03  # the share of ends in the top class, whose rates set the length of a step
_IMPLICIT_UNKNOWNS = 300  # a dense Jacobian is cheap up to here
_STIFF = 20_000  # the fastest rate times the duration, above which explicit steps are too many


class NoNetworkOde(InputError):
    """The pair equations cannot be derived or solved."""


def network_trajectory(model: Model, structure: Graph, times: Floats) -> Floats:
    """As `trajectory` with its tallies, for the model on a large graph of this structure."""
    if not uses_graph(model, isinstance(structure, Partnering) or structure.rule.two_sided):
        return trajectory(model, times, tallies=True)
    schedule = [period for period in periods(model) if period.start <= times[-1]]
    if len(model.states) > limits.NETWORK_TYPES:
        raise NoNetworkOde(f"it would have over {limits.NETWORK_TYPES} types of people")
    equations: PairEquations | SiteEquations
    graph = Sites(model, structure) if isinstance(structure, Partnering) else structure
    hazards, duration = [Hazards(model, schedule, period, graph.rule) for period in schedule], times[-1] - model.t_start
    start = np.array(list(model.start.values()))
    tables = [own.at(period.start, start) for own, period in zip(hazards, schedule, strict=True)]
    # The fastest rates: of a person's own moves, and of one partner's effect.
    alone, caused = (
        max(table[rows].sum(axis=axis).max() for table in tables)
        for rows, axis in ((np.s_[: len(start)], 1), (np.s_[len(start) + 1 :], 0))
    )
    if isinstance(graph, Sites):
        equations = SiteEquations(graph, hazards[0], schedule)
        stiff = (2 * (alone + caused * graph.edge_factors.max()) + equations.fastest) * duration > _STIFF
        if len(equations.start) > (limits.STIFF_NETWORK_TYPES if stiff else limits.NETWORK_TYPES) ** 2 / 2:
            raise NoNetworkOde(f"it would have {len(equations.start):,} equations, too many for rates as fast as these")
    else:
        equations, stiff = _fitting_equations(model, graph, hazards[0], alone * duration, caused * duration, duration)
    method = LSODA if stiff or len(equations.start) <= _IMPLICIT_UNKNOWNS else RK45
    dead, state = len(model.states), np.append(equations.start, np.zeros(len(model.tallies)))
    size = len(equations.start)
    budget = limits.NETWORK_WORK / (size + 2_000)

    def counts(states: Floats) -> Floats:
        return states[..., : len(equations.counting)] @ equations.counting

    def rhs(number: int, tallies: NetworkTallies, time: float, state: Floats) -> Floats:
        nonlocal budget
        if (budget := budget - 1) < 0:
            raise InputError("it would take too long")
        change, people = np.empty(len(state)), counts(state)
        change[size:] = tallies.change(
            time, people, equations.change(number, time, state, hazards[number].at(time, people), change[:size])
        )
        return change

    def remember(_: float, reached: Floats) -> None:
        nonlocal state
        state = reached

    found, troughs = np.empty((len(times), dead + len(model.tallies))), Troughs(state, dip=1e-14)
    for number, period in enumerate(schedule):
        tallies = NetworkTallies(model, period)
        for move in period.moves:
            origin, target = model.states.index(move.origin), model.states.index(move.target)
            sums = state[size:].copy()
            sums[: len(TALLIES)] += tallies.effects[:, origin, target] * move.share * counts(state)[origin]
            state = np.append(equations.moved(state[:size], origin, target, move.share), sums)
        inside = (period.start <= times) & (times < period.end)
        stops = np.unique([period.start, *times[inside], min(period.end, times[-1])])
        try:
            states = integrate(
                partial(rhs, number, tallies),
                state,
                stops,
                remember,
                tolerance=_TOLERANCE,
                troughs=troughs,
                method=method,
                longest=4 * longest_step(model, period),
            )
        except InputError as error:
            raise NoNetworkOde(str(error).replace("the ODE", "it")) from None
        found[inside] = np.hstack([counts(states), states[:, size:]])[stops.searchsorted(times[inside])]
    return found


def _fitting_equations(
    model: Model, structure: Structure, hazards: Hazards, alone: float, caused: float, duration: float
) -> tuple[PairEquations, bool]:
    """With as many classes as can be solved quickly; and whether they are stiff. The rates are times the duration."""
    homes, pools = structure.homes.max() + 1, len(set(structure.pool))
    compartments, layers = len(model.states) // homes + (not structure.rewires), len(structure.layers)
    most = int(np.clip(_TYPES // compartments, *_CLASSES)) * (2 + pools) // 3
    while True:
        classes = structure.classes(most, _HUBS)
        types = round(compartments * len(classes.people) * layers**0.5)
        contacts = 1 if structure.per_person else classes.others.max() + structure.weights.max()
        stiff = 2 * (alone + caused * contacts) + structure.turnover * duration > _STIFF
        if types <= (limits.STIFF_NETWORK_TYPES if stiff else limits.NETWORK_TYPES):
            return PairEquations(model, structure, hazards, classes), stiff
        if (most := min(most, len(classes.people)) - 1) < min(5 * pools, len(structure.people)):
            raise NoNetworkOde(f"it would have {types:,} types of people, too many for rates as fast as these")
