"""The rejection-based stochastic simulation algorithm (RSSA; Thanh and Zunino 2013).

Gillespie's direct method works out every propensity a_j after every event, though one event hardly changes them. Here
each count is given a *fluctuation interval* about its value, and the time a *window*. While they stay within those,
each propensity lies between bounds, lower_j <= a_j <= upper_j. Then:

1. *Candidate* events come at the constant rate sum(upper_j), of which channel j has the share upper_j / sum(upper_j).
2. The candidate has a height, uniform between 0 and upper_j, and is accepted if that is under a_j.

So channel j fires at the rate upper_j × a_j / upper_j = a_j. This is thinning, and is exact also for a rate that varies
with time. A formula need only be evaluated if the height falls between its bounds.

The bounds are *stale*, and are made anew, when a count leaves its interval or the window ends; that interval or window
was too narrow, so the next is wider. They are also stale once rejections have cost twice as much as new bounds would,
and then the next are narrower. Waiting times are memoryless, so the candidate that was drawn can be dropped.
"""

import math
from typing import Any

import numpy as np

from abm.engine.state.counting import report_bad_rate
from abm.engine.state.simulation import Simulation
from abm.engine.tables.records import LIVING, NO_EVENT, ONE
from ode_reference.compiling.jit import inline, subroutine

from .formulas import bound_formulas, evaluate_formulas, may_trigger, this_period
from .selection import draw_candidate, make_alias_table

_FASTEST = 1e100  # any greater rate is an overflow
_WIDER, _NARROWER = 1.1, 0.8
# The margin on each side of a count is width × sqrt(n + 1) jumps, where n is the count measured in jumps. A count
# changes at a rate in proportion to n, so like a random walk it strays by sqrt(n) jumps in a given time. With these
# margins a large count and a small one stay in their intervals for about as long.
_FIRST_WIDTH, _WIDEST, _NARROWEST = 0.5, 100.0, 1e-8


@inline
def clear_bounds(sim: Simulation) -> None:
    """Forget the bounds and any leap: at the start of a period, after a trigger, or on being handed a state."""
    scratch, bounds = sim.scratch, sim.scratch.bounds
    for variable in range(ONE + 1, sim.tables.first_register):
        scratch.lower[variable], scratch.upper[variable] = -math.inf, math.inf
    for register in range(sim.tables.first_register, sim.tables.time):
        scratch.values[register] = scratch.lower[register] = scratch.upper[register] = sim.state.counts[register]
    bounds.stale, bounds.made_at, bounds.total, bounds.allowance = True, sim.state.now.time, 0.0, 0.0
    bounds.width, bounds.window, bounds.window_end = _FIRST_WIDTH, sim.tables.first_window, math.inf
    bounds.shortest_window = 0.0
    scratch.leap.active, scratch.leap.length = False, 0.0


@inline
def update_bounds(sim: Simulation) -> None:
    """Make new fluctuation intervals, bound each propensity within them, and draw the first candidate."""
    bounds, period = sim.scratch.bounds, this_period(sim)
    if bounds.allowance < 0:
        _narrow(bounds, _NARROWER)
    elif sim.state.now.time >= bounds.window_end:
        bounds.window = min(bounds.window * _WIDER**2, 1e300)
        if bounds.window > sim.tables.first_window:
            bounds.shortest_window = 0.0
    else:
        bounds.width = min(bounds.width * _WIDER, _WIDEST)
    while True:
        _set_intervals(sim, period)
        total = _sum_upper_bounds(sim, period)
        if total < _FASTEST and not may_trigger(sim):
            break
        if not _try_narrower(sim, period, total):
            break
    bounds.stale, bounds.made_at, bounds.allowance = False, sim.state.now.time, 2 * period.bounds_cost
    bounds.total, bounds.mean_wait, bounds.cell_size = total, 1 / total, 0.0
    bounds.first_propensity, bounds.stop_propensity = period.first_propensity, period.stop_propensity
    if period.has_alias_table and 0 < total < _FASTEST:
        make_alias_table(sim.scratch)
    bounds.candidate, bounds.height = draw_candidate(sim.scratch, sim.rng)


@inline
def _narrow(bounds: Any, factor: float) -> None:
    bounds.width, bounds.window = max(bounds.width * factor, _NARROWEST), bounds.window * factor
    bounds.window_end = math.inf  # so that a new window is opened


@inline
def _set_intervals(sim: Simulation, period: Any) -> None:
    scratch, bounds, time = sim.scratch, sim.scratch.bounds, sim.state.now.time
    for k in range(period.first_watched, period.stop_watched):
        watched = sim.tables.watched[k]
        count = sim.state.counts[watched.variable]
        margin: float = watched.jump * np.floor(bounds.width * math.sqrt(count * watched.per_jump + 1))
        scratch.lower[watched.variable], scratch.upper[watched.variable] = max(count - margin, 0.0), count + margin
    new_window = period.formulas_use_time != 0 and not time < bounds.window_end < math.inf
    if new_window:
        bounds.window = max(bounds.window, 1e-15 * abs(time))  # or adding it would not change the time
        scratch.lower[sim.tables.time] = time
        scratch.upper[sim.tables.time] = bounds.window_end = time + bounds.window
    if new_window or period.formulas_use_counts:
        bound_formulas(sim)


@inline
def _sum_upper_bounds(sim: Simulation, period: Any) -> float:
    """Fill `cumulative`, and return the total. That is NaN if a rate may be negative."""
    lower, upper, cumulative, total = sim.scratch.lower, sim.scratch.upper, sim.scratch.cumulative, 0.0
    cumulative[period.first_propensity] = 0
    for k in range(period.first_propensity, period.first_nonlinear):
        total += sim.tables.propensities[k].constant * upper[sim.tables.propensities[k].first]
        cumulative[k + 1] = total
    for k in range(period.first_nonlinear, period.stop_propensity):
        row = sim.tables.propensities[k]
        bound = row.constant * upper[row.first] * upper[row.second] / max(lower[row.divisor], 1.0)
        if row.factor != ONE and bound > 0:
            # The counts' intervals can be narrowed to a point, which shows whether the rate is really negative. A
            # window cannot, so a rate with the time in it is doubted only if it is negative throughout.
            doubted = upper[row.factor] if period.formulas_use_time else lower[row.factor]
            bound = math.nan if _is_negative(sim, bound * doubted) else bound * max(upper[row.factor], 0.0)
        total += bound
        cumulative[k + 1] = total
    return total


@inline
def _is_negative(sim: Simulation, rate: float) -> bool:
    """Whether the rate is NaN, or is below zero by more than rounding."""
    return not rate > -1e-12 * (1 + sim.state.counts[LIVING])


@subroutine
def _try_narrower(sim: Simulation, period: Any, total: float) -> bool:
    """Narrow the intervals, since the total is not finite or a trigger might fire. Returns False if they are points.

    In that case a total that is not finite is reported as a bad rate, and a trigger is looked at after the next event
    or at the window's end. A crossing in time takes some tens of narrowings. Far more mean that interval arithmetic
    cannot rule the condition out, as for sin(t) > sin(t). So each one makes the shortest window a little longer, up to
    a ten-thousandth of the model's duration, and time still passes.
    """
    bounds, first_window = sim.scratch.bounds, sim.tables.first_window
    shortest = max(1e-13 * (abs(sim.state.now.time) + first_window), bounds.shortest_window)
    if total < _FASTEST and bounds.width == _NARROWEST:
        bounds.shortest_window = min(1.02 * shortest, first_window / 100)
    if bounds.width > _NARROWEST or (period.formulas_use_time and bounds.window > shortest):
        _narrow(bounds, 0.25)
        return True
    if total < _FASTEST:
        return False
    k = period.first_propensity
    while sim.scratch.cumulative[k + 1] < _FASTEST:
        k += 1
    report_bad_rate(sim, sim.tables.propensities[k].channel)
    return False


@inline
def accept_or_reject(sim: Simulation) -> int:
    """Return the candidate's channel, or NO_EVENT if it is rejected. The next candidate is drawn as well."""
    scratch, bounds, counts = sim.scratch, sim.scratch.bounds, sim.state.counts
    row, height = sim.tables.propensities[bounds.candidate], bounds.height
    bounds.candidate, bounds.height = draw_candidate(scratch, sim.rng)
    height *= counts[row.divisor]  # which spares a division
    rate = row.constant * counts[row.first] * counts[row.second]
    if height < rate * scratch.lower[row.factor] or (
        height < rate * scratch.upper[row.factor] and height < _with_exact_factor(sim, row, rate)
    ):
        if counts[row.divisor] > 0:
            return int(row.channel)
        report_bad_rate(sim, row.channel)
    _spend(bounds, 1.0)
    return NO_EVENT


@inline
def _with_exact_factor(sim: Simulation, row: Any, rate: float) -> float:
    evaluate_formulas(sim)
    _spend(sim.scratch.bounds, this_period(sim).formulas_cost)
    rate *= sim.scratch.values[row.factor]
    if _is_negative(sim, rate):
        report_bad_rate(sim, row.channel)
        return 0.0
    return float(rate)


@inline
def _spend(bounds: Any, cost: float) -> None:
    bounds.allowance -= cost
    bounds.stale |= bounds.allowance < 0
