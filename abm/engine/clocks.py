"""When the next event comes and which channel it takes.

The clocks tick at upper bounds on their rates, which hold for many events in a large population, and each tick is
thinned to the rate at that moment. With few people the bounds are the rates: Gillespie's direct method.
"""

import math
from typing import Any

import numpy as np

from abm.compiling.random import uniform
from ode_reference.compiling.jit import inline

from .programs import upper_bound
from .state import BAD_RATE, State
from .tables import LIVING, MORE_LEVELS, NO_PROGRAM, ONE, Tables

_FASTEST = 1e100  # any greater rate is an overflow
_WASTE = 0.02  # the share of ticks to thin away, for not summing the rates after every event


@inline
def update_bounds(tables: Tables, state: State) -> None:
    """Sum into `state.cumulative` a bound on each clock's rate that holds for the next `cursor.lasts` + 1 ticks."""
    cursor, level = state.cursor, state.level
    if tables.formulas.shape[1]:
        _update_general_rates(tables, state)
    margin = cursor.next_margin  # no level moves by more than this many steps meanwhile
    total = slope = 0.0
    for k in range(tables.linear_clocks):
        clock, weight = tables.clocks[k], tables.weights[cursor.period, k]
        total += weight * (level[clock.first] + margin * clock.step)
        slope += weight * clock.step
        state.cumulative[k + 1] = total
    for k in range(tables.linear_clocks, len(tables.clocks)):
        clock = tables.clocks[k]
        first, second = level[clock.first] + margin * clock.step, level[clock.second] + margin
        divisor = max(level[clock.divisor] - margin, 1.0)
        weight = tables.weights[cursor.period, k] / divisor
        total += weight * first * second
        slope += weight * (first + second * clock.step + first * second / divisor * (clock.divisor != ONE))
        state.cumulative[k + 1] = total
    cursor.total, cursor.mean_wait, cursor.lasts, cursor.next_margin = total, 1 / total, int(margin), 0.0
    if _WASTE * total > slope > 0 and not tables.formulas.shape[1]:
        cursor.next_margin = np.floor(min(_WASTE * total / slope, 1e6))
    choose_clock(tables, state)
    if not total < _FASTEST:
        _blame_the_first_wrong(tables, state)


@inline
def _update_general_rates(tables: Tables, state: State) -> None:
    cursor, level = state.cursor, state.level
    first = MORE_LEVELS + len(tables.membership)
    # The whole period, not what is left of it, as in the Mesa model.
    start, end = tables.period_ends[cursor.period - 1] if cursor.period else 0.0, tables.period_ends[cursor.period]
    for k in range(tables.formulas.shape[1]):
        rate = upper_bound(tables.code, tables.formulas[cursor.period, k], level, state.stack, start, end)
        level[first + k] = 0.0 if _is_rounding(rate, state) else rate if rate >= 0 else math.nan


@inline
def _is_rounding(rate: float, state: State) -> bool:
    return bool(-1e-12 * (1 + state.level[LIVING]) < rate < 0)


@inline
def choose_clock(tables: Tables, state: State) -> None:
    """For the next tick. It depends only on the bounds, so it is done a tick early, and nothing waits for it."""
    point, clock = uniform(state.rng) * state.cursor.total, 0
    for k in range(1, len(tables.clocks)):
        clock += state.cumulative[k] <= point  # no branch to mispredict
    state.cursor.clock, state.cursor.rest = clock, point - state.cumulative[clock]


@inline
def choose_channel(tables: Tables, state: State) -> int:
    """The channel of this tick, or -1 if the tick is thinned away."""
    level, period, clock, rest = state.level, state.cursor.period, state.cursor.clock, state.cursor.rest
    choose_clock(tables, state)
    row = tables.clocks[clock]
    rate = tables.weights[period, clock] * level[row.first]
    if tables.linear_clocks < len(tables.clocks):
        rest, rate = rest * level[row.divisor], rate * level[row.second]  # which spares a division
    if rest >= rate:
        return -1
    if level[row.divisor] == 0:
        if row.second != LIVING:  # on a graph, an empty total only leaves nobody to meet
            state.cursor.status, state.cursor.culprit = BAD_RATE, row.channel
        return -1
    channel = int(row.channel)
    while rest >= tables.timings[period, channel].share * rate:
        channel += 1
    timing = tables.timings[period, channel]
    if timing.program != NO_PROGRAM and not _survives_ramp(tables, state, timing, clock):
        return -1
    return channel


@inline
def _survives_ramp(tables: Tables, state: State, timing: Any, clock: int) -> bool:
    time = state.cursor.time
    now = upper_bound(tables.code, timing.program, state.level, state.stack, time, time)
    if not (now >= 0 or _is_rounding(now, state)):
        state.cursor.status, state.cursor.culprit = BAD_RATE, tables.clocks[clock].channel
    bound = state.level[tables.clocks[clock].first] if math.isnan(timing.bound) else timing.bound
    return bool(uniform(state.rng) * bound < now)


@inline
def _blame_the_first_wrong(tables: Tables, state: State) -> None:
    clock = 0
    while state.cumulative[clock + 1] < _FASTEST:
        clock += 1
    state.cursor.status, state.cursor.culprit = BAD_RATE, tables.clocks[clock].channel
