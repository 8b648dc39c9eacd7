"""Integrate a model's differential equations."""

import math
import warnings
from collections.abc import Callable

import numpy as np
import pandas as pd
from scipy.integrate import LSODA

from . import limits
from .dynamics import Dynamics, Floats
from .errors import InputError, positive, whole
from .expressions import as_function
from .flows import bad_rate
from .model import Model
from .schedule import TIME, Period, periods

#: Running sums that may follow the compartments in a trajectory.
TALLIES = ("infections", "deaths", "infected_deaths")


def output_times(model: Model, t_end: float | None, points: int) -> Floats:
    end = model.t_end if t_end is None else positive("t_end", t_end)
    count = whole("points", points, 2, limits.POINTS)
    # Multiplying first gives 0.3, where linspace gives 0.30000000000000004.
    return np.append(np.arange(count - 1) * end / (count - 1), end)


def solve(model: Model, *, t_end: float | None = None, points: int = 101) -> pd.DataFrame:
    """The ODE's solution at `points` even times from 0 to the end: `time`, then a column a compartment."""
    times = output_times(model, t_end, points)
    table = pd.DataFrame(trajectory(model, times), columns=list(model.compartments))
    table.insert(0, "time", times)
    return table


def trajectory(model: Model, times: Floats, most_people: float = 1e100, *, tallies: bool = False) -> Floats:
    """The counts (columns) at `times` (rows), which start at 0; with `tallies`, the TALLIES after them.

    The solver starts afresh at each change, so it never steps across one.
    """
    size = len(model.compartments)
    state = np.array([*model.initial.values(), *[0.0] * len(TALLIES) * tallies])
    states = np.empty((len(times), len(state)))
    for period in periods(model):
        if period.start > times[-1]:
            break
        for move in period.moves:
            moved = move.share * state[model.compartments.index(move.origin)]
            state = state + moved * _effect(model, move.origin, move.target)[: len(state)]
        inside = (period.start <= times) & (times < period.end)
        stops = np.unique([period.start, *times[inside], min(period.end, times[-1])])
        found = _solve_period(model, period, state, stops, size, most_people)
        states[inside], state = found[stops.searchsorted(times[inside])], found[-1]
    return states


def _effect(model: Model, origin: str | None, target: str | None) -> Floats:
    """Of one person's move, on the counts and the TALLIES."""
    was, now = origin in model.infected, target in model.infected
    counts = [(name == target) - (name == origin) for name in model.compartments]
    return np.array([*counts, now and not was, target is None, target is None and was], dtype=float)


def _solve_period(model: Model, period: Period, state: Floats, times: Floats, size: int, most_people: float) -> Floats:
    ramping = len(period.snapshots) > 1
    dynamics = Dynamics(period.snapshots[0], free=ramping)
    formulas = {name: as_function(formula, [TIME]) for name, formula in period.parameters.items()}
    effects = np.transpose([_effect(model, flow.origin, flow.target)[: len(state)] for flow in model.flows])

    def rates(time: float, state: Floats) -> Floats:
        if ramping:
            dynamics.parameters = {name: formulas[name]([min(time, period.end)]) for name in dynamics.parameters}
        return dynamics.rates(state[:size])

    def check(time: float, state: Floats) -> None:
        if state[:size].sum() > most_people:
            raise InputError(
                f"by the ODE, the population of {model.name} passes the limit of {most_people:,.12g} "
                f"at time {time:.4g}. Use a smaller population, an earlier end or a lower birth rate"
            )
        _check_rates(model, rates(time, state), time, state[:size])

    return integrate(lambda time, state: effects @ rates(time, state), state, times, check)


def _check_rates(model: Model, rates: Floats, time: float, counts: Floats) -> None:
    # A rate that settles at zero, as logistic growth does, may overshoot by the solver's error.
    noise = 1e-8 * (counts.sum() + np.abs(rates).max())
    if np.isfinite(rates).all() and rates.min() >= -noise and counts.all():
        return
    named = dict(zip(model.compartments, counts.tolist(), strict=True))
    for flow, rate in zip(model.flows, rates, strict=True):
        if not math.isfinite(rate) or rate < -noise or (flow.origin and named[flow.origin] == 0 and rate > noise):
            raise bad_rate(model, flow, time, named)


def integrate(
    rhs: Callable[[float, Floats], Floats],
    start: Floats,
    times: Floats,
    check: Callable[[float, Floats], None] = lambda time, state: None,
    *,
    tolerance: float = 1e-11,
    most_steps: int = 200_000,
    band: int | None = None,
) -> Floats:
    """The state at each of `times`, from `start` at the first. LSODA turns implicit where the system is stiff."""
    states = np.tile(start, (len(times), 1))
    check(times[0], start)
    if times[-1] - times[0] <= 1e-13 * abs(times[-1]):
        return states
    # Far below one person: an infection may dip that low between two waves.
    floor = 1e-9 * tolerance * max(start.sum(), 1e-6)
    solver = LSODA(
        lambda t, y: rhs(t, np.maximum(y, 0)),
        times[0],
        start,
        times[-1],
        rtol=tolerance,
        atol=floor,
        lband=band,
        uband=band,
    )
    done = 1
    with warnings.catch_warnings(), np.errstate(all="ignore"):
        warnings.simplefilter("ignore")  # a failure is reported below
        for _ in range(most_steps):
            if done == len(times):
                return np.maximum(states, 0)
            solver.step()
            if solver.status == "failed" or not math.isfinite(solver.y.sum()):
                break
            check(solver.t, np.maximum(solver.y, 0))
            if (reached := int(np.searchsorted(times, solver.t, side="right"))) > done:
                states[done:reached] = solver.dense_output()(times[done:reached]).T
                done = reached
    raise InputError(
        f"the ODE cannot be solved beyond time {solver.t:.6g}: it blows up, has a rate that is not finite, "
        f"or needs more than {most_steps:,} steps"
    )
