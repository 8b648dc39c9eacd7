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
from .model import Model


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


def trajectory(model: Model, times: Floats, most_people: float = 1e100) -> Floats:
    """The counts (columns) at `times` (rows), which start at 0."""
    dynamics = Dynamics(model)

    def check(time: float, counts: Floats) -> None:
        if counts.sum() > most_people:
            raise InputError(
                f"by the ODE, the population of {model.name} passes the limit of {most_people:,.12g} "
                f"at time {time:.4g}. Use a smaller population, an earlier end or a lower birth rate"
            )
        check_rates(model, dynamics.rates(counts), time, counts.sum())

    start = np.array(list(model.initial.values()))
    return integrate(lambda _, counts: dynamics.rhs(counts), start, times, check)


def check_rates(model: Model, rates: Floats, time: float, population: float) -> None:
    # A rate that settles at zero, as logistic growth does, may overshoot by the solver's error.
    wrong = ~np.isfinite(rates) | (rates < -1e-8 * (population + np.abs(rates).max()))
    if wrong.any():
        index = int(wrong.argmax())
        raise InputError(
            f"flow {index + 1} ({model.flows[index]}) has the rate {rates[index]:.4g} at time {time:.4g}; "
            "a rate must stay finite and not negative"
        )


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
