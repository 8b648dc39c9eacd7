"""What happens at a known time: a period begins, a campaign or a rule moves people, or the counts are recorded."""

import math

from abm.compiling.random import binomial
from ode_reference.compiling.jit import inline, subroutine

from .graph.layout import NOBODY
from .graph.people import People
from .graph.tracing import take_pick
from .methods.formulas import may_trigger
from .methods.rejection import clear_bounds
from .state import status
from .state.counting import count_events
from .state.output import is_logging, record_counts
from .state.queue import (
    CAMPAIGN,
    MOVES,
    NEW_PERIOD,
    OUTPUT,
    RULE,
    clear_queue,
    remove_first,
    schedule,
    schedule_campaign,
)
from .state.simulation import Simulation
from .tables.records import BY_CHANCE, COUNTS, NO_EVENT


@inline
def fill_queue(sim: Simulation) -> None:
    """Open the first period, and schedule the first campaign and output."""
    clear_queue(sim.state)
    _open_period(sim, 0)
    schedule_campaign(sim, sim.tables.first_campaign)
    _schedule_output(sim, 0)


@inline
def take_what_is_due(sim: Simulation, people: People | None) -> tuple[int, int]:
    """Act on the queue's first entry. Returns a channel for the loop to fire, or NO_EVENT, and a node or NOBODY."""
    if people is not None and sim.state.queue[0].kind == RULE:
        return take_pick(sim, people)
    return _take_first(sim, people is None and not is_logging(sim))


@subroutine
def _take_first(sim: Simulation, in_bulk: bool) -> tuple[int, int]:
    """`in_bulk` says that nobody needs to be named, so that a campaign can move all its people at once."""
    due = sim.state.queue[0]
    kind, index = due.kind, int(due.index)
    if kind == MOVES:  # the entry stays first in the queue until all its people have moved along the channel
        if in_bulk:
            count_events(sim, index, float(due.remaining))
        elif due.remaining > 0:
            due.remaining -= 1
            return index, int(due.node)
    remove_first(sim.state)
    if kind == NEW_PERIOD:
        _open_period(sim, index)
    elif kind == CAMPAIGN:
        _begin_campaign(sim, index)
    elif kind == OUTPUT:
        record_counts(sim, index)
        _schedule_output(sim, index + 1)
    return NO_EVENT, NOBODY


@inline
def _begin_campaign(sim: Simulation, index: int) -> None:
    campaign = sim.tables.campaigns[index]
    schedule_campaign(sim, campaign.next)
    if campaign.order == BY_CHANCE:
        members = sim.state.counts[COUNTS + sim.tables.channels[campaign.first_channel].origin]
        entry = schedule(sim, sim.state.now.time, MOVES, campaign.first_channel, 0)
        entry.remaining = int(binomial(sim.rng, members, campaign.share))
    else:
        sim.scratch.control.status, sim.scratch.control.subject = status.CHOOSING, index


@inline
def next_stop(sim: Simulation) -> float:
    """The time up to which events can be taken with no other care."""
    return float(min(sim.state.queue[0].time, sim.scratch.bounds.window_end, sim.plan.end))


@subroutine
def is_overtaken(sim: Simulation, time: float) -> bool:
    """Deal with what comes before a candidate at this time, and return whether the candidate must be dropped.

    An output changes no rate, so it leaves the candidate standing. That is why the output times change no path.
    """
    first, bounds = sim.state.queue[0], sim.scratch.bounds  # `first` is a view of the queue's first row
    stop = min(bounds.window_end, sim.plan.end)
    # A trigger that might fire at the very time of an output must be looked at before it.
    while first.kind == OUTPUT and first.time < min(time, stop) and not may_trigger(sim):
        _take_first(sim, False)
    keeps_bounds = first.kind == RULE and first.time < stop  # it makes them stale itself, if need be
    if first.kind != OUTPUT or may_trigger(sim):
        stop = min(stop, first.time)
    if time < stop:
        return False
    sim.state.now.time = stop
    bounds.stale |= not keeps_bounds
    return True


@subroutine
def _open_period(sim: Simulation, index: int) -> None:
    sim.state.now.period = index
    clear_bounds(sim)
    if sim.tables.periods[index].end < math.inf:
        schedule(sim, sim.tables.periods[index].end, NEW_PERIOD, index + 1, 0)


@inline
def _schedule_output(sim: Simulation, index: int) -> None:
    if index < len(sim.plan.times):
        schedule(sim, sim.plan.times[index], OUTPUT, index, 0)
