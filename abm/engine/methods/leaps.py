"""Many events at once, exactly, in a large and well-mixed population.

As in `rejection.py`, each propensity a_j lies between two bounds while the counts stay in their fluctuation intervals.
Split channel j's candidates by their height. Those under the lower bound are accepted whatever the state, so over a
time t their number is Poisson, with the mean lower_j × t. Those in the *gap* between the bounds come at the rate
upper_j - lower_j, and only they need the state. So a *leap* runs up to the first candidate in a gap, and takes one
Poisson draw for each channel. Unlike tau-leaping it has no error. The exact R-leap also leaps by bounds on the
propensities (see Orendorff and Mjolsness 2012).

A leap is taken whole if its events can do nothing that must be seen, in whatever order they come. Otherwise it is
halved: each event falls in either half with the chance 1/2. That goes on down to single events if need be, and the
main loop handles those like any other. The halving has a seed of its own, so the output times, the end time and the
event log change no path.
"""

import math
from typing import Any

import numpy as np

from abm.compiling.random import binomial, bits, exponential, poisson, seed, uniform
from abm.engine.state.counting import add_events, update_peaks
from abm.engine.state.output import is_logging
from abm.engine.state.simulation import Simulation
from abm.engine.tables.records import COUNTS, INFECTED, LIVING, NO_EVENT
from ode_reference.arrays import Floats
from ode_reference.compiling.jit import inline, subroutine

from .formulas import bound_formulas, evaluate_formulas, may_trigger, this_period

# The planned length settles where 1.25^(1 - p) × 0.9^p = 1, so a share p = 0.68 of leaps end at a candidate in a gap.
_LONGER, _SHORTER = 1.25, 0.9
_DEVIATIONS = 3.5  # standard deviations of a Poisson number, in the margin of a fluctuation interval


@inline
def is_worth_a_leap(sim: Simulation) -> bool:
    """A leap is tried after another, or if the last bounds held for many events."""
    scratch = sim.scratch
    held_for = (sim.state.now.time - scratch.bounds.made_at) * scratch.bounds.total  # candidates
    return len(sim.tables.bystanders) == 0 and bool(scratch.leap.active or held_for > 3 * this_period(sim).leap_cost)


@subroutine
def plan_leap(sim: Simulation) -> bool:
    """Draw the next leap's length and events. Returns False if it would hold too few events to be worth its cost."""
    scratch, leap, period, time = sim.scratch, sim.scratch.leap, this_period(sim), sim.state.now.time
    total = _present_propensities(sim, period, scratch.least)
    if not 0 < total < math.inf:
        return False
    shortest = period.leap_cost / total
    planned = max(leap.length, shortest)
    if time < scratch.bounds.window_end:  # the formulas' bounds for that window are about to be overwritten
        scratch.bounds.window_end = math.inf
    _set_intervals(sim, period, planned)
    leap.total_gap = _set_bounds(sim, period)
    # Even the shortest leap that is worth its cost may be cut short, by the candidates in the gaps.
    cut_short = planned == shortest and leap.total_gap * planned >= 1
    if cut_short or may_trigger(sim) or not leap.total_gap < math.inf or time + planned == time:
        leap.length = 0.0
        return False
    wait = exponential(sim.rng) / leap.total_gap
    length, leap.ends_in_candidate = min(wait, planned), wait < planned
    leap.length = planned * (_SHORTER if leap.ends_in_candidate else _LONGER)
    for k in range(period.stop_propensity - period.first_propensity):
        scratch.piece_events[0, k] = poisson(sim.rng, scratch.least[k] * length)
    whole = scratch.pieces[0]
    whole.start, whole.end, whole.seed = time, time + length, np.int64(bits(sim.rng))
    leap.depth, leap.end = 0, whole.end
    scratch.bounds.stale, scratch.bounds.window_end = False, math.inf
    return True


@subroutine
def _present_propensities(sim: Simulation, period: Any, propensities: Floats) -> float:
    """Write the period's propensities at this moment, and return their sum."""
    counts, total = sim.state.counts, 0.0
    if period.formulas_use_time or period.formulas_use_counts:
        evaluate_formulas(sim)
    for k in range(period.stop_propensity - period.first_propensity):
        row = sim.tables.propensities[period.first_propensity + k]
        rate = row.constant * counts[row.first] * counts[row.second]
        propensities[k] = rate * sim.scratch.values[row.factor] / counts[row.divisor] if rate else 0.0
        total += propensities[k]
    return total


@inline
def _channel_of(sim: Simulation, period: Any, k: int) -> int:
    return int(sim.tables.propensities[period.first_propensity + k].channel)


@subroutine
def _sum_rises_and_falls(sim: Simulation, period: Any, events: Floats) -> None:
    """Find how far so many events, by propensity, raise each count in all, and how far they lower it."""
    rises, falls = sim.scratch.rises, sim.scratch.falls
    rises[LIVING] = falls[LIVING] = rises[INFECTED] = falls[INFECTED] = 0
    for k in range(period.first_watched, period.stop_watched):
        rises[sim.tables.watched[k].variable] = falls[sim.tables.watched[k].variable] = 0
    for k in range(period.stop_propensity - period.first_propensity):
        channel, number = sim.tables.channels[_channel_of(sim, period, k)], max(events[k], 0.0)
        _add_change(sim, COUNTS + channel.target, number)
        _add_change(sim, COUNTS + channel.origin, -number)
        _add_change(sim, INFECTED, number * channel.infected)
        _add_change(sim, LIVING, number * channel.living)
        for row in range(channel.first_total, channel.stop_total):
            _add_change(sim, sim.tables.total_changes[row].variable, number * sim.tables.total_changes[row].change)


@inline
def _add_change(sim: Simulation, variable: Any, change: float) -> None:
    if change > 0:
        sim.scratch.rises[variable] += change
    elif change < 0:
        sim.scratch.falls[variable] -= change


@inline
def _set_intervals(sim: Simulation, period: Any, length: float) -> None:
    """Give each count margins of its own, from the events that it can expect. `least` has the present propensities."""
    scratch, time = sim.scratch, sim.state.now.time
    _sum_rises_and_falls(sim, period, scratch.least)
    for k in range(period.first_watched, period.stop_watched):
        variable = sim.tables.watched[k].variable
        scratch.lower[variable] = max(sim.state.counts[variable] - _margin(scratch.falls[variable] * length), 0.0)
        scratch.upper[variable] = sim.state.counts[variable] + _margin(scratch.rises[variable] * length)
    scratch.lower[sim.tables.time], scratch.upper[sim.tables.time] = time, time + length
    if period.stop_step > period.first_step:
        bound_formulas(sim)


@inline
def _margin(expected: float) -> float:
    return float(np.floor(expected + _DEVIATIONS * math.sqrt(expected)))


@inline
def _set_bounds(sim: Simulation, period: Any) -> float:
    """Write each propensity's lower bound and gap. Returns the gaps' sum, which is infinite if a rate may be bad."""
    lower, upper, total = sim.scratch.lower, sim.scratch.upper, 0.0
    for k in range(period.stop_propensity - period.first_propensity):
        row = sim.tables.propensities[period.first_propensity + k]
        least = row.constant * lower[row.first] * lower[row.second]
        most = row.constant * upper[row.first] * upper[row.second]
        if most > 0:
            least = least * lower[row.factor] / upper[row.divisor]
            most = most * upper[row.factor] / lower[row.divisor]
        sim.scratch.least[k], sim.scratch.gaps[k] = least, most - least
        total += most - least if 0 <= least <= most < math.inf else math.inf
    return total


@subroutine
def next_in_leap(sim: Simulation, stop: float) -> tuple[float, int]:
    """Take the pieces of the leap that can be taken whole, and return the time and channel of the next single event.

    No piece that reaches `stop` is taken whole. The channel is NO_EVENT where only the time moves on.
    """
    scratch, leap, period = sim.scratch, sim.scratch.leap, this_period(sim)
    size = period.stop_propensity - period.first_propensity
    while leap.depth >= 0:
        piece, events = scratch.pieces[leap.depth], scratch.piece_events[leap.depth]
        if piece.end < stop and not is_logging(sim) and _can_be_taken_whole(sim, period, events):
            for k in range(size):
                add_events(sim, _channel_of(sim, period, k), events[k])
            update_peaks(sim.state)
            sim.state.now.time, leap.depth = piece.end, leap.depth - 1
            continue
        total, last = 0.0, 0
        for k in range(size):
            total, last = total + events[k], k if events[k] else last
        if total > 1:
            _halve(sim, size)
            continue
        leap.depth -= 1
        if total == 0:
            return piece.end, NO_EVENT
        seed(scratch.piece_rng, sim.plan.key, piece.seed)
        return piece.start + uniform(scratch.piece_rng) * (piece.end - piece.start), _channel_of(sim, period, last)
    scratch.bounds.stale, sim.state.now.time = True, leap.end
    return leap.end, _candidate_in_a_gap(sim, period) if leap.ends_in_candidate else NO_EVENT


@inline
def _can_be_taken_whole(sim: Simulation, period: Any, events: Floats) -> bool:
    """Whether the events, in any order, leave no fluctuation interval, do not end the replicate and set no peak."""
    scratch, counts, now = sim.scratch, sim.state.counts, sim.state.now
    _sum_rises_and_falls(sim, period, events)
    for k in range(period.first_watched, period.stop_watched):
        variable = sim.tables.watched[k].variable
        lowest, highest = counts[variable] - scratch.falls[variable], counts[variable] + scratch.rises[variable]
        if lowest < scratch.lower[variable] or highest > scratch.upper[variable]:
            return False
    fewest, most = counts[INFECTED] - scratch.falls[INFECTED], counts[INFECTED] + scratch.rises[INFECTED]
    if fewest <= sim.plan.floor or most >= sim.plan.ceiling:
        return False
    highest_prevalence = now.peak_prevalence * (counts[LIVING] - scratch.falls[LIVING])
    if sim.plan.extremes and (most > now.peak_infected or most > highest_prevalence):
        # While the infection grows, every piece might set a peak, and all would be halved. So a replicate is first run
        # without care for its peaks, and then again along the same path, knowing nearly how high they are.
        if scratch.control.exact_peaks:
            return False
        scratch.control.skipped_peaks = True
    return True


@inline
def _halve(sim: Simulation, size: int) -> None:
    """Split the piece on top of the stack. Its earlier half goes on top of the later one."""
    scratch, rng, depth = sim.scratch, sim.scratch.piece_rng, sim.scratch.leap.depth
    later, earlier = scratch.pieces[depth], scratch.pieces[depth + 1]
    seed(rng, sim.plan.key, later.seed)
    earlier.start, earlier.end, earlier.seed = later.start, (later.start + later.end) / 2, np.int64(bits(rng))
    later.start, later.seed = earlier.end, np.int64(bits(rng))
    for k in range(size):
        scratch.piece_events[depth + 1, k] = binomial(rng, scratch.piece_events[depth, k], 0.5)
        scratch.piece_events[depth, k] -= scratch.piece_events[depth + 1, k]
    scratch.leap.depth += 1


@inline
def _candidate_in_a_gap(sim: Simulation, period: Any) -> int:
    """Draw the candidate that ends the leap, and return its channel, or NO_EVENT if it is rejected."""
    gaps, point, k = sim.scratch.gaps, uniform(sim.rng) * sim.scratch.leap.total_gap, 0
    while point >= gaps[k] and k + 1 < period.stop_propensity - period.first_propensity:
        point, k = point - gaps[k], k + 1
    propensities = gaps  # the leap is over, so that array is free
    _present_propensities(sim, period, propensities)
    return _channel_of(sim, period, k) if sim.scratch.least[k] + point < propensities[k] else NO_EVENT
