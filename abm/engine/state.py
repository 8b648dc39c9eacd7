"""What a run is asked to do, where it stands, and what it has written down."""

import math
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from abm.compiling.random import Rng
from ode_reference.arrays import Floats
from ode_reference.compiling.jit import apart, inline

from .programs import STACK_DEPTH
from .tables import INFECTED, LIVING, MORE_LEVELS, ONE, OUTSIDE, Records, Tables

# Why the loop has stopped, or a replicate has.
RUNNING, PAUSED, FINISHED, NEEDS_ROOM, BAD_RATE = range(5)

EVENT = np.dtype(
    [("time", "f8"), ("node", "i4"), ("partner", "i4"), ("origin", "u1"), ("target", "u1"), ("cause", "u1")],
    align=True,
)
_CURSOR = np.dtype(
    [(name, "f8") for name in ("time", "caught_up", "next_stop", "eliminated_at", "peak_infected", "peak_prevalence")]
    + [("total", "f8"), ("mean_wait", "f8"), ("next_margin", "f8"), ("lasts", "i8")]  # of the clocks' bounds
    + [("clock", "i8"), ("rest", "f8")]  # of the next tick: its clock, and how far into that clock's bound it falls
    + [(name, "i8") for name in ("status", "replicate", "begun", "period", "point", "logged", "culprit")],
    align=True,
)


class Plan(NamedTuple):
    key: Rng
    start: Floats  # by compartment
    drawn: int  # more cases, each placed by `mix`
    mix: Floats  # rows of compartment, the compartment that gives the person up, and cumulative chance
    times: Floats  # to record; may be empty
    end: float
    floor: float  # stop when no more than this many are infected
    ceiling: float  # or at least this many
    extremes: bool  # whether the outcomes need their peaks and time of elimination


class State(NamedTuple):
    cursor: Any  # one _CURSOR record
    rng: Rng
    level: Floats
    cumulative: Floats  # 0, then the running sum of the bounds on the clocks' rates
    tally: Floats  # events by channel
    stack: Floats


class Output(NamedTuple):
    first: int  # the number of the first replicate
    outcomes: Records
    counts: NDArray[np.int64]  # replicate, time, compartments and TALLIES
    log: Records  # empty unless wanted


def new_state(tables: Tables) -> State:
    return State(
        cursor=np.zeros(1, _CURSOR)[0],
        rng=np.zeros(4, np.uint64),
        level=np.zeros(MORE_LEVELS + len(tables.membership) + tables.formulas.shape[1]),
        cumulative=np.zeros(len(tables.clocks) + 1),
        tally=np.zeros(len(tables.channels)),
        stack=np.zeros((STACK_DEPTH, 2)),
    )


@inline
def count_event(tables: Tables, plan: Plan, state: State, index: Any) -> None:
    """Move one person along a channel, in the counts."""
    channel, level = tables.channels[index], state.level
    level[channel.origin] -= 1
    level[channel.target] += 1
    level[LIVING] += channel.living
    level[INFECTED] += channel.infected
    for total in range(len(tables.membership)):
        level[MORE_LEVELS + total] += (
            tables.membership[total, channel.target] - tables.membership[total, channel.origin]
        )
    state.tally[index] += 1
    if plan.extremes:
        if level[INFECTED] == 0 and channel.infected != 0:
            state.cursor.eliminated_at = state.cursor.time
        note_peaks(state)


@inline
def note_peaks(state: State) -> None:
    cursor, infected = state.cursor, state.level[INFECTED]
    cursor.peak_infected = max(cursor.peak_infected, infected)
    if infected > cursor.peak_prevalence * state.level[LIVING]:
        cursor.peak_prevalence = infected / state.level[LIVING]


@apart
def sum_totals(tables: Tables, level: Floats) -> None:
    level[ONE], level[LIVING], level[INFECTED] = 1, 0, 0
    level[MORE_LEVELS:] = 0
    for compartment in range(1, len(tables.is_infected)):
        level[LIVING] += level[compartment]
        level[INFECTED] += level[compartment] * tables.is_infected[compartment]
        for total in range(len(tables.membership)):
            level[MORE_LEVELS + total] += level[compartment] * tables.membership[total, compartment]


@inline
def log_event(log: Records, cursor: Any, origin: Any, target: Any, node: Any, partner: Any, cause: Any) -> None:
    """`cause` is the compartment of the contact or parent behind the event, if any."""
    if len(log) == 0:
        return
    if cursor.logged == len(log):
        cursor.status = NEEDS_ROOM
        return
    event = log[cursor.logged]
    event.time, event.node, event.partner = cursor.time, node, partner
    event.origin, event.target, event.cause = origin, target, cause
    cursor.logged += 1


@apart
def _tallies(channels: Records, tally: Floats) -> tuple[float, float, float]:
    infections = deaths = infected_deaths = 0.0
    for index in range(len(channels)):
        channel = channels[index]
        infections += tally[index] * (channel.infected > 0)
        deaths += tally[index] * (channel.living < 0)
        infected_deaths += tally[index] * (channel.target == OUTSIDE and channel.infected < 0)
    return infections, deaths, infected_deaths


@inline
def record_before(tables: Tables, plan: Plan, state: State, output: Output, time: float) -> None:
    """Write the present counts at every output time before `time`."""
    cursor = state.cursor
    while cursor.point < len(plan.times) and plan.times[cursor.point] < time:
        row, size = output.counts[cursor.replicate, cursor.point], len(plan.start) - 1
        for compartment in range(size):
            row[compartment] = state.level[compartment + 1]
        row[size], row[size + 1], row[size + 2] = _tallies(tables.channels, state.tally)
        cursor.point += 1
    next_point = plan.times[cursor.point] if cursor.point < len(plan.times) else math.inf
    cursor.next_stop = min(next_point, tables.period_ends[cursor.period], plan.end)


@inline
def record_outcome(tables: Tables, state: State, output: Output) -> None:
    cursor = state.cursor
    outcome = output.outcomes[cursor.replicate]
    outcome.end, outcome.infected = cursor.time, state.level[INFECTED]
    outcome.eliminated_at = cursor.eliminated_at if state.level[INFECTED] == 0 else math.nan
    outcome.peak_infected, outcome.peak_prevalence = cursor.peak_infected, cursor.peak_prevalence
    outcome.infections = _tallies(tables.channels, state.tally)[0]
    outcome.events = 0
    for count in state.tally:
        outcome.events += count
