"""The queue of whatever is due at a known time: a binary heap, whose first row is the earliest entry.

An entry has a kind and an index into that kind's table. When one is taken it schedules the next of its kind, so the
queue stays short; it grows if it must. `abm.engine.scheduled` says what each kind does.
"""

import math
from typing import Any

from abm.engine.tables.records import NO_CAMPAIGN
from ode_reference.compiling.jit import inline, subroutine

from .simulation import Simulation, State, ask_to_grow

#: Entries at the same time are taken in this order, and then by `rank`. So one campaign's MOVES are all made before the
#: next campaign begins, and an output shows the effect of everything at its time.
NEW_PERIOD, MOVES, CAMPAIGN, RULE, OUTPUT = range(5)
ORDER = ["time", "kind", "rank"]


@inline
def is_due(state: State) -> bool:
    return bool(state.queue[0].time <= state.now.time and state.now.queued > 0)


@inline
def clear_queue(state: State) -> None:
    """The first row of an empty queue has an infinite time, so that it can always be read."""
    state.now.queued, state.queue[0].time = 0, math.inf


@subroutine
def schedule(sim: Simulation, time: float, kind: int, index: int, rank: int) -> Any:
    """Add an entry, and return it, for the caller to fill in any other fields that its kind uses."""
    queue, now = sim.state.queue, sim.state.now
    row, now.queued = now.queued, now.queued + 1
    if len(queue) <= now.queued + len(sim.tables.rules.rows):  # an event may schedule each rule, or one other entry
        ask_to_grow(sim)
    while row > 0 and _comes_before(time, kind, rank, queue[(row - 1) // 2]):
        queue[row] = queue[(row - 1) // 2]
        row = (row - 1) // 2
    entry = queue[row]
    entry.time, entry.kind, entry.rank, entry.index, entry.node = time, kind, rank, index, 0
    return entry


@subroutine
def remove_first(state: State) -> None:
    queue = state.queue
    state.now.queued = size = state.now.queued - 1
    last, row = queue[size], 0
    while 2 * row + 1 < size:
        child = 2 * row + 1
        sibling = queue[child + 1]
        if child + 1 < size and _comes_before(sibling.time, sibling.kind, sibling.rank, queue[child]):
            child += 1
        if _comes_before(last.time, last.kind, last.rank, queue[child]):
            break
        queue[row] = queue[child]
        row = child
    queue[row] = last
    if size == 0:
        clear_queue(state)


@inline
def _comes_before(time: float, kind: Any, rank: Any, entry: Any) -> bool:
    if time != entry.time:
        return bool(time < entry.time)
    return bool(kind < entry.kind or (kind == entry.kind and rank < entry.rank))


@inline
def schedule_campaign(sim: Simulation, index: int) -> None:
    """Schedule a campaign, if there is one. That of a trigger has no time of its own, and is due at once."""
    if index != NO_CAMPAIGN:
        schedule(sim, max(sim.tables.campaigns[index].time, sim.state.now.time), CAMPAIGN, index, 0)
