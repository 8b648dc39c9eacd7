"""Integrate a model's differential equations."""

import math

import numpy as np
import pandas as pd

from ode_reference import limits
from ode_reference.algebra.expressions import as_function
from ode_reference.arrays import Floats
from ode_reference.description.checks import bad_rate
from ode_reference.description.model import Model
from ode_reference.description.schedule import TIME, Period, periods
from ode_reference.errors import InputError, positive, whole
from ode_reference.options import DEFAULT_POINTS

from .integration import Troughs, integrate
from .system import Dynamics

#: Running sums that may follow the compartments in a trajectory.
TALLIES = ("infections", "deaths", "infected_deaths")


def output_times(model: Model, t_end: float | None = None, points: int = DEFAULT_POINTS) -> Floats:
    end = model.t_end if t_end is None else positive("t_end", t_end)
    count = whole("points", points, 2, limits.POINTS)
    # Multiplying first gives 0.3, where linspace gives 0.30000000000000004.
    return np.append(np.arange(count - 1) * end / (count - 1), end)


def solve(model: Model, *, t_end: float | None = None, points: int = DEFAULT_POINTS) -> pd.DataFrame:
    """The ODE's solution at `points` even times from 0 to the end: `time`, then a column a compartment."""
    times = output_times(model, t_end, points)
    return as_table(model, times, trajectory(model, times))


def as_table(model: Model, times: Floats, states: Floats) -> pd.DataFrame:
    return pd.DataFrame({"time": times, **dict(zip(model.compartments, states.T, strict=False))})


def trajectory(
    model: Model, times: Floats, most_people: float = 1e100, *, tallies: bool = False, counts: Floats | None = None
) -> Floats:
    """The counts (columns) at `times` (rows); with `tallies`, the TALLIES after them.

    It starts from the model's start at time 0, or from `counts` at the first of `times`. The solver starts afresh at
    each change, so it never steps across one.
    """
    size = len(model.compartments)
    state = np.append(list(model.initial.values()) if counts is None else counts, [0.0] * len(TALLIES) * tallies)
    states, troughs = np.empty((len(times), len(state))), Troughs(state)
    for period in periods(model):
        if period.start > times[-1] or period.end <= times[0]:
            continue
        for move in period.moves if counts is None or period.start > times[0] else ():
            moved = move.share * state[model.compartments.index(move.origin)]
            state = state + moved * _effect(model, move.origin, move.target)[: len(state)]
        inside = (period.start <= times) & (times < period.end)
        stops = np.unique([max(period.start, times[0]), *times[inside], min(period.end, times[-1])])
        found, state = _solve_period(model, period, state, stops, size, most_people, troughs)
        states[inside] = found[stops.searchsorted(times[inside])]
    return states


def _effect(model: Model, origin: str | None, target: str | None) -> Floats:
    """Of one person's move, on the counts and the TALLIES."""
    was, now = origin in model.infected, target in model.infected
    counts = [(name == target) - (name == origin) for name in model.compartments]
    return np.array([*counts, now and not was, target is None, target is None and was], dtype=float)


def _solve_period(
    model: Model, period: Period, state: Floats, times: Floats, size: int, most_people: float, troughs: Troughs
) -> tuple[Floats, Floats]:
    """The states at `times`, and the one to go on from."""
    ramping = len(period.snapshots) > 1
    dynamics = Dynamics(period.snapshots[0], free=ramping)
    formulas = {name: as_function(formula, [TIME]) for name, formula in period.parameters.items()}
    effects = np.transpose([_effect(model, flow.origin, flow.target)[: len(state)] for flow in model.flows])
    entries = np.array([flow.origin is None for flow in model.flows])
    # A negative entry is an exit, which differs only in the TALLIES.
    exits = effects + np.transpose([_effect(model, flow.target, None)[: len(state)] for flow in model.flows])
    exits *= entries

    def rates(time: float, state: Floats) -> Floats:
        if ramping:
            dynamics.parameters = {name: formulas[name]([min(time, period.end)]) for name in dynamics.parameters}
        return dynamics.rates(state[:size])

    def rhs(time: float, state: Floats) -> Floats:
        flows = rates(time, state)
        return effects @ flows - (exits @ np.minimum(flows, 0) if flows.min() < 0 else 0)

    def check(time: float, reached: Floats) -> None:
        nonlocal state
        state = reached
        if state[:size].sum() > most_people:
            raise InputError(
                f"by the ODE, the population of {model.name} passes the limit of {most_people:,.12g} "
                f"at time {time:.4g}. Use a smaller population, an earlier end or a lower birth rate"
            )
        _check_rates(model, rates(time, state), time, state[:size])

    return integrate(rhs, state, times, check, troughs=troughs), state


def _check_rates(model: Model, rates: Floats, time: float, counts: Floats) -> None:
    # A rate that settles at zero may overshoot by the solver's error.
    noise = 1e-8 * (counts.sum() + np.abs(rates).max())
    if np.isfinite(rates).all() and rates.min() >= -noise and counts.all():
        return
    named = dict(zip(model.compartments, counts.tolist(), strict=True))
    for flow, rate in zip(model.flows, rates.tolist(), strict=True):
        if flow.origin is None and rate < 0:
            flow, rate = flow.reversed(), -rate
        if not math.isfinite(rate) or rate < -noise or (flow.origin and named[flow.origin] == 0 and rate > noise):
            raise bad_rate(flow, time, named)
