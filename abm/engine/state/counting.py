"""Keep the counts, and notice when one leaves its fluctuation interval, which makes the bounds stale."""

from typing import Any

from abm.engine.tables.records import COUNTS, INFECTED, LIVING
from ode_reference.compiling.jit import inline

from . import status
from .simulation import Simulation, State


@inline
def add_to_count(sim: Simulation, variable: Any, change: Any) -> bool:
    """Returns whether the count is now outside its fluctuation interval."""
    sim.state.counts[variable] = count = sim.state.counts[variable] + change
    return bool((count < sim.scratch.lower[variable]) | (count > sim.scratch.upper[variable]))


@inline
def add_events(sim: Simulation, index: Any, events: float) -> bool:
    """Apply so many events of a channel to the counts. Returns whether any has left its fluctuation interval."""
    channel, counts = sim.tables.channels[index], sim.state.counts
    origin, target = COUNTS + channel.origin, COUNTS + channel.target
    living, infected = channel.living, channel.infected
    counts[origin] = left = counts[origin] - events
    counts[target] = joined = counts[target] + events
    stale = (left < sim.scratch.lower[origin]) | (joined > sim.scratch.upper[target])
    stale |= add_to_count(sim, LIVING, events * living)
    counts[INFECTED] += events * infected  # no propensity depends on this one
    for k in range(channel.first_total, channel.stop_total):
        total = sim.tables.total_changes[k]
        stale |= add_to_count(sim, total.variable, events * total.change)
    sim.state.tally[index] += events
    return bool(stale)


@inline
def count_events(sim: Simulation, index: Any, events: float) -> None:
    """Count so many events of a channel, which happen at this moment, and follow the extremes."""
    state = sim.state
    sim.scratch.bounds.stale |= add_events(sim, index, events)
    if sim.plan.extremes:
        if state.counts[INFECTED] == 0 and events * sim.tables.channels[index].infected != 0:
            state.now.eliminated_at = state.now.time
        update_peaks(state)


@inline
def update_peaks(state: State) -> None:
    now, infected, living = state.now, state.counts[INFECTED], state.counts[LIVING]
    now.peak_infected = max(now.peak_infected, infected)
    if infected > now.peak_prevalence * living:
        now.peak_prevalence = infected / living


@inline
def add_people(sim: Simulation, compartment: Any, people: float) -> None:
    """Change a compartment's count, and the totals that it is in, without any event."""
    counts, totals = sim.state.counts, sim.tables.totals_of
    counts[COUNTS + compartment] += people
    for k in range(sim.tables.first_total_of[compartment], sim.tables.first_total_of[compartment + 1]):
        counts[totals[k]] += people


@inline
def report_bad_rate(sim: Simulation, channel: Any) -> None:
    """Stop the loop, so that the runner raises an error which names the channel's flow."""
    sim.scratch.control.status, sim.scratch.control.subject = status.BAD_RATE, channel
