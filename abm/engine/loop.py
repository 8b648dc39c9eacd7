"""The event loop: find whatever comes next, and have it carried out."""

import math

from abm.compiling.random import exponential, seed
from ode_reference.compiling.jit import entry, inline, merged, subroutine
from ode_reference.compiling.references import by_reference

from .events import fire
from .graph.layout import NOBODY
from .graph.people import People
from .graph.starting import place_people
from .methods.bystanders import update_bystanders
from .methods.formulas import this_period
from .methods.inner_loop import run_inner_loop
from .methods.leaps import is_worth_a_leap, next_in_leap, plan_leap
from .methods.rejection import accept_or_reject, clear_bounds, update_bounds
from .methods.triggers import fire_a_trigger
from .scheduled import fill_queue, is_overtaken, next_stop, take_what_is_due
from .state import status
from .state.counting import add_people, update_peaks
from .state.output import is_logging, record_outcome
from .state.plan import draw_first_case
from .state.queue import is_due
from .state.simulation import Simulation
from .tables.records import INFECTED, NO_EVENT

_COST_OF_A_START = 20  # in candidate events


@entry
def run(sim: Simulation, people: People | None) -> None:
    """Go on with the output's replicates, until all are done or `control.status` gives another reason to return."""
    _run_replicates(by_reference(sim), by_reference(people))


@merged
def _run_replicates(sim: Simulation, people: People | None) -> None:
    control, now = sim.scratch.control, sim.state.now
    while sim.output.written.replicates < len(sim.output.outcomes):
        before, control.status = control.status, status.RUNNING
        if before in (status.NOT_BEGUN, status.HANDED_OVER):
            control.firings = 0
            sim.scratch.draws[:] = 0  # which discards the random numbers that were drawn ahead
            if before == status.NOT_BEGUN:
                _begin(sim, people)
            else:
                clear_bounds(sim)
            control.bystanders_updated_at = now.time
        _advance(sim, people)
        if control.status != status.FINISHED:
            return
        if len(sim.tables.bystanders) and now.time < math.inf:
            update_bystanders(sim)
        # A replicate whose leaps have passed over its peaks is run once more; see methods/leaps.py.
        control.status, control.exact_peaks, control.skipped_peaks = status.NOT_BEGUN, control.skipped_peaks, False
        if not control.exact_peaks:
            record_outcome(sim)


@merged
def _advance(sim: Simulation, people: People | None) -> None:
    """Run one replicate on, for as long as it is running."""
    control, plan, state = sim.scratch.control, sim.plan, sim.state
    while control.status == status.RUNNING:
        channel, node = NO_EVENT, NOBODY
        if sim.scratch.bounds.stale and len(sim.tables.triggers) > 0 and fire_a_trigger(sim):
            continue
        if is_due(state):
            channel, node = take_what_is_due(sim, people)
        elif state.now.time >= plan.end or not plan.floor < state.counts[INFECTED] < plan.ceiling:
            control.status = status.FINISHED
        elif control.budget <= 0:
            control.status = status.PAUSED
        elif sim.scratch.bounds.stale:
            _renew_bounds(sim, people)
        else:
            channel = _next_event(sim, people)
        if channel != NO_EVENT:
            fire(sim, people, channel, node)


@inline
def _renew_bounds(sim: Simulation, people: People | None) -> None:
    if people is None:
        sim.scratch.leap.active = is_worth_a_leap(sim) and plan_leap(sim)
    if not sim.scratch.leap.active:
        update_bounds(sim)


@inline
def _next_event(sim: Simulation, people: People | None) -> int:
    """Move the time on to the next candidate, and return its channel, or NO_EVENT if nothing is to be fired."""
    scratch, stop, channel = sim.scratch, next_stop(sim), NO_EVENT
    scratch.control.budget -= 1
    if people is None and scratch.leap.active:
        time, channel = next_in_leap(sim, stop)
        scratch.control.budget -= int(this_period(sim).leap_cost)
    elif people is None and this_period(sim).has_inner_loop and not is_logging(sim):
        time = run_inner_loop(sim, stop)
        if scratch.bounds.stale:  # the inner loop has itself taken the candidate at that time
            sim.state.now.time = time
            return NO_EVENT
    else:
        time = sim.state.now.time + exponential(sim.rng) * scratch.bounds.mean_wait
    if not time < stop and is_overtaken(sim, time):
        return NO_EVENT
    sim.state.now.time = time
    return channel if people is None and scratch.leap.active else accept_or_reject(sim)


@subroutine
def _begin(sim: Simulation, people: People | None) -> None:
    """Seed the generator for the output's next replicate, and put the state at that replicate's start."""
    plan, state, control = sim.plan, sim.state, sim.scratch.control
    seed(sim.rng, plan.key, sim.output.first + sim.output.written.replicates)
    control.budget -= _COST_OF_A_START
    sim.output.written.events = 0
    state.now.time = state.now.eliminated_at = plan.begin
    if not control.exact_peaks:
        state.now.peak_infected = state.now.peak_prevalence = 0.0
    state.tally[:] = 0
    for variable in range(len(state.counts)):
        state.counts[variable] = sim.tables.constants[variable]
    for compartment in range(len(plan.start)):
        add_people(sim, compartment, plan.start[compartment])
    for seeding in plan.seedings:
        for _ in range(seeding.cases):
            choice = draw_first_case(plan, seeding, sim.rng)
            add_people(sim, choice.compartment, 1.0)
            add_people(sim, choice.donor, -1.0)
    update_peaks(state)
    if people is not None:
        place_people(sim, people)
    fill_queue(sim)
