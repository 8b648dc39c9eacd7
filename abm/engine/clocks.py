"""When the next event comes and which channel it takes: Gillespie's direct method, with thinning in ramps."""

import math
from typing import Any

from .jit import inline
from .programs import upper_bound
from .random import uniform
from .state import BAD_RATE, State
from .tables import LIVING, MORE_LEVELS, NO_PROGRAM, Tables

FASTEST = 1e100  # any greater rate is a division by an empty total, or an overflow


@inline
def update_rates(tables: Tables, state: State) -> float:
    """Sum the clocks' rates into `state.cumulative`, and return the total."""
    level, period = state.level, state.cursor.period
    if tables.formulas.shape[1]:
        _update_general_rates(tables, state)
    total = 0.0
    for k in range(tables.linear_clocks):
        total += tables.weights[period, k] * level[tables.clocks[k].first]
        state.cumulative[k + 1] = total
    for k in range(tables.linear_clocks, len(tables.clocks)):
        clock = tables.clocks[k]
        product = tables.weights[period, k] * level[clock.first] * level[clock.second]
        if level[clock.divisor] > 0:
            total += product / level[clock.divisor]
        elif product > 0 and clock.second != LIVING:  # on a graph, an empty total leaves nobody to meet
            total = math.inf
        state.cumulative[k + 1] = total
    return total


@inline
def _update_general_rates(tables: Tables, state: State) -> None:
    cursor, level = state.cursor, state.level
    first = MORE_LEVELS + len(tables.membership)
    # The whole period, not what is left of it: the bound must be the same after a pause.
    start, end = tables.period_ends[cursor.period - 1] if cursor.period else 0.0, tables.period_ends[cursor.period]
    for k in range(tables.formulas.shape[1]):
        rate = upper_bound(tables.code, tables.formulas[cursor.period, k], level, state.stack, start, end)
        level[first + k] = 0.0 if _is_rounding(rate, state) else rate if rate >= 0 else math.nan


@inline
def _is_rounding(rate: float, state: State) -> bool:
    return bool(-1e-12 * (1 + state.level[LIVING]) < rate < 0)


@inline
def choose_channel(tables: Tables, state: State, total: float) -> int:
    """The channel of this tick, or -1 if the tick is thinned away."""
    cumulative, period = state.cumulative, state.cursor.period
    point = uniform(state.rng) * total
    clock = 0
    for k in range(1, len(tables.clocks)):
        clock += cumulative[k] <= point  # no branch to mispredict
    rest, rate = point - cumulative[clock], cumulative[clock + 1] - cumulative[clock]
    channel = int(tables.clocks[clock].channel)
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
def blame(tables: Tables, state: State) -> None:
    """Stop, naming a channel of the first clock whose rate is wrong."""
    clock = 0
    while state.cumulative[clock + 1] < FASTEST:
        clock += 1
    state.cursor.status, state.cursor.culprit = BAD_RATE, tables.clocks[clock].channel
