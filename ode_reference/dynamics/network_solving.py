"""Solve the network ODE."""

from functools import partial

import numpy as np
from scipy.integrate import LSODA, RK45, OdeSolver

from ode_reference import limits
from ode_reference.arrays import Floats
from ode_reference.description.meetings import uses_graph
from ode_reference.description.model import TALLIES, Model
from ode_reference.description.schedule import Period, periods
from ode_reference.description.structure import Structure
from ode_reference.errors import InputError

from .hazards import Hazards
from .integration import Troughs, integrate
from .network_tallies import NetworkTallies
from .pairs import PairEquations
from .solving import longest_step, trajectory

_TOLERANCE = 1e-6
_TYPES, _CLASSES = 70, (10, 16)  # to aim for; the work goes as the square of the types
_HUBS = 0.03  # the share of ends in the top class, whose rates set the length of a step
_IMPLICIT_UNKNOWNS = 300  # a dense Jacobian is cheap up to here
_STIFF = 20_000  # the fastest rate times the duration, above which explicit steps are too many


class NoNetworkOde(InputError):
    """The pair equations cannot be derived or solved."""


def network_trajectory(model: Model, structure: Structure, times: Floats) -> Floats:
    """As `trajectory` with its tallies, for the model on a large graph of this structure."""
    if not uses_graph(model):
        return trajectory(model, times, tallies=True)
    schedule = [period for period in periods(model) if period.start <= times[-1]]
    if len(model.states) > limits.NETWORK_TYPES:
        raise NoNetworkOde(f"it would have over {limits.NETWORK_TYPES} types of people")
    hazards = [Hazards(model, schedule, period) for period in schedule]
    equations, method = _fitting_equations(model, structure, hazards, schedule, times[-1] - model.t_start)
    dead, state = len(model.states), np.append(equations.start, np.zeros(len(model.tallies)))
    size = len(equations.start)
    budget = limits.NETWORK_WORK / (size + 2_000)

    def counts(states: Floats) -> Floats:
        return states[..., : len(equations.counting)] @ equations.counting

    def rhs(own: Hazards, tallies: NetworkTallies, time: float, state: Floats) -> Floats:
        nonlocal budget
        if (budget := budget - 1) < 0:
            raise InputError("it would take too long")
        change, people = np.empty(len(state)), counts(state)
        change[size:] = tallies.change(time, people, equations.change(state, own.at(time, people), change[:size]))
        return change

    def remember(_: float, reached: Floats) -> None:
        nonlocal state
        state = reached

    found, troughs = np.empty((len(times), dead + len(model.tallies))), Troughs(state, dip=1e-14)
    for period, own in zip(schedule, hazards, strict=True):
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
                partial(rhs, own, tallies),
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
    model: Model, structure: Structure, hazards: list[Hazards], schedule: list[Period], duration: float
) -> tuple[PairEquations, type[OdeSolver]]:
    """With as many classes as can be solved quickly."""
    compartments, pools = len(model.states) + (not structure.rewires), len(set(structure.pool))
    most = int(np.clip(_TYPES // compartments, *_CLASSES)) * (2 + pools) // 3
    while True:
        classes = structure.classes(most, _HUBS)
        types, start = compartments * len(classes.people), np.array(list(model.start.values()))
        tables = [own.at(period.start, start) for own, period in zip(hazards, schedule, strict=True)]
        contacts = classes.others.max() / (structure.mean_degree or 1)
        fastest = max(
            t[: len(start)].sum(axis=1).max() + contacts * t[len(start) + 1 :].sum(axis=0).max() for t in tables
        )
        stiff = (2 * fastest + structure.turnover) * duration > _STIFF
        if types <= (limits.STIFF_NETWORK_TYPES if stiff else limits.NETWORK_TYPES):
            break
        if (most := len(classes.people) - 1) < min(5 * pools, len(structure.people)):
            raise NoNetworkOde(f"it would have {types:,} types of people, too many for rates as fast as these")
    equations = PairEquations(model, structure, hazards[0], classes)
    return equations, LSODA if stiff or len(equations.start) <= _IMPLICIT_UNKNOWNS else RK45
