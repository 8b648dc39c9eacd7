"""The events of the explored people, by Gillespie's direct method with thinning.

The time to the next event is exponential with the sum of everybody's propensities, and the sum tree picks whose it is.
A person's propensity is the total of four kinds of event:

1. a move that needs no partner, such as recovery or death;
2. an infection off the network, which adds a case far from all others;
3. a candidate contact with a partner;
4. a candidate change of partner at one stub.

The last two come at upper bounds that do not depend on the partners. A candidate is accepted with the probability of
its true rate over the bound, and is otherwise rejected. So a move never changes the propensity of a partner who stays.

Rules act at known times, from the agenda. Waiting times have no memory, so the next event is then drawn again.
"""

import math
from typing import Any

from abm.compiling.random import Rng, below, exponential, seed, uniform
from abm.engine.state.plan import Plan, draw_first_case
from abm.engine.tables.records import Records
from ode_reference.compiling.jit import entry, inline, subroutine
from ode_reference.compiling.references import by_reference

from .agenda import add_flow, next_due
from .edges import (
    change_unexplored_partner,
    contact_propensity,
    explore_if_watched,
    join,
    part,
    stubs_of,
    update_propensity,
)
from .exploration import add_case, explore, take_waiting_stubs
from .outbreak import FREE, NOT_STARTED, UNEXPLORED, WAITING, Outbreak, has_headroom
from .rules import set_off_by, take_first_entry, take_flow
from .sampling import draw_leaf, locate, set_leaf
from .tables import AT_ENTRY, NOT_TAKEN, OFF_NETWORK, OPEN_LISTS, LimitTables
from .waiting_lists import pair_or_wait, stop_waiting


@entry
def run_outbreaks(tables: LimitTables, plan: Plan, outbreak: Outbreak, rng: Rng, first: int, outcomes: Records) -> int:
    """Run the replicates from number `first` on, one for each outcome, and return how many are done.

    It stops early, between two events, if the next might not fit in the arrays. If the outbreak already holds replicate
    `first`, that goes on from where it is, so the caller can enlarge the arrays and call again.
    """
    counters = outbreak.counters
    for k in range(len(outcomes)):
        if counters.replicate != first + k:
            _start(by_reference(tables), by_reference(plan), by_reference(outbreak), rng, first + k)
        _advance(by_reference(tables), by_reference(plan), by_reference(outbreak), rng)
        if not has_headroom(by_reference(tables), by_reference(outbreak)):
            return k
        outcome = outcomes[k]
        outcome.end, outcome.infected, outcome.infections = counters.time, counters.infected, counters.infections
    return len(outcomes)


@subroutine
def _start(tables: LimitTables, plan: Plan, outbreak: Outbreak, rng: Rng, replicate: int) -> None:
    """Clear the outbreak and add the index cases. If they do not all fit, it is left as not started."""
    counters = outbreak.counters
    seed(rng, plan.key, replicate)
    for index in range(counters.people):
        set_leaf(outbreak.propensities, index, 0.0)
    counters.time, counters.next_event = tables.start_time, math.nan
    counters.people = counters.stubs = counters.infected = 0
    counters.formers = counters.agenda = counters.waiting = counters.unexplored_waiting = counters.picks = 0
    counters.separations = counters.uninfected_reached = 0
    for state in range(tables.dead):
        if tables.states[state].infected:
            for _ in range(int(plan.start[state + 1])):  # The plan numbers the states from 1.
                add_case(tables, outbreak, rng, state, False)
    for seeding in plan.seedings:
        for _ in range(seeding.cases):
            add_case(tables, outbreak, rng, draw_first_case(plan, seeding, rng).compartment - 1, False)
    counters.infections = 0
    counters.replicate = replicate if has_headroom(tables, outbreak) else NOT_STARTED


@subroutine
def _advance(tables: LimitTables, plan: Plan, outbreak: Outbreak, rng: Rng) -> None:
    """Run events until the plan says to stop. An event that falls after its end is kept, so a pause changes no path."""
    counters = outbreak.counters
    while has_headroom(tables, outbreak):
        due = next_due(outbreak)
        if due <= counters.time:
            take_first_entry(tables, outbreak, rng)
            continue
        if tables.lists == OPEN_LISTS and counters.waiting:
            take_waiting_stubs(tables, outbreak, rng)
            continue
        if not plan.floor < counters.infected < plan.ceiling:
            return
        if math.isnan(counters.next_event):
            counters.next_event = counters.time + exponential(rng) / outbreak.propensities[1]
        time = min(counters.next_event, due)
        if time > plan.end or time == math.inf:
            counters.time = plan.end
            return
        counters.time, counters.next_event = time, math.nan
        if tables.lists == OPEN_LISTS:  # By now, one stub waits half the time; see `people._release_partners`.
            counters.unexplored_waiting = below(rng, 2) if tables.odd_degrees else 0
        if time < due:
            index, point = draw_leaf(outbreak.propensities, rng)
            _event(tables, outbreak, rng, index, point)


@inline
def _event(tables: LimitTables, outbreak: Outbreak, rng: Rng, index: int, point: float) -> None:
    """Carry out the event of this person that the point picks. The point is uniform within their propensity."""
    person = outbreak.people[index]
    state = tables.states[person.state]
    if -math.inf < person.reachable_until < outbreak.counters.time:
        person.reachable_until = -math.inf
        update_propensity(tables, outbreak, index)
    if point < state.move_rate:
        take_flow(tables, outbreak, rng, index, locate(tables.moves[person.state], point), tables.dead)
    elif point < state.move_rate + state.off_network_rate:
        column = locate(tables.off_network[person.state], point - state.move_rate)
        target, newcomer = column % tables.dead, column >= tables.dead
        add_case(tables, outbreak, rng, target, newcomer)
        origin = tables.dead + (AT_ENTRY if newcomer else OFF_NETWORK)
        rules = set_off_by(tables, rng, origin, target, person.state)
        if rules:
            add_flow(outbreak, outbreak.counters.people - 1, NOT_TAKEN, rules)
    elif point < state.move_rate + state.off_network_rate + contact_propensity(tables, person):
        _contact(tables, outbreak, rng, person)
    elif person.degree:  # Only rounding brings somebody with no stubs this far.
        _change_partner(tables, outbreak, rng, person)


@subroutine
def _contact(tables: LimitTables, outbreak: Outbreak, rng: Rng, person: Any) -> None:
    """Pick a partner for a candidate contact, explore them if need be, and move them if it is accepted."""
    index = person.first_stub + below(rng, person.degree)
    stub = outbreak.stubs[index]
    if tables.per_person:
        # The contact goes to one of the living partners, in proportion to their weights, by reservoir sampling.
        total = 0.0
        for k in stubs_of(person):
            if _has_living_partner(tables, outbreak, k):
                weight = tables.weights[outbreak.stubs[k].type, outbreak.stubs[k].partner_type]
                total += weight
                index = k if uniform(rng) * total < weight else index
        if total == 0:
            return
    elif stub.opposite in (FREE, WAITING) or uniform(rng) >= tables.weights[stub.type, stub.partner_type]:
        return
    if outbreak.stubs[index].opposite == UNEXPLORED:
        explore(tables, outbreak, rng, index, False)
    partner = outbreak.stubs[outbreak.stubs[index].opposite].owner
    rates = tables.contacts[person.state, outbreak.people[partner].state]
    target = locate(rates, uniform(rng) * tables.states[person.state].contact_bound)
    if target < len(rates):
        take_flow(tables, outbreak, rng, partner, target, person.state)


@inline
def _has_living_partner(tables: LimitTables, outbreak: Outbreak, index: int) -> bool:
    opposite = outbreak.stubs[index].opposite
    if opposite < 0:
        return bool(opposite == UNEXPLORED)
    return bool(outbreak.people[outbreak.stubs[opposite].owner].state != tables.dead)


@subroutine
def _change_partner(tables: LimitTables, outbreak: Outbreak, rng: Rng, person: Any) -> None:
    """Try a candidate change at a random stub. On a graph, one unexplored partner is as good as the next."""
    index = person.first_stub + below(rng, person.degree)
    point = uniform(rng) * tables.degree_classes[person.degree_class].change_bound
    stub = outbreak.stubs[index]
    opposite = int(stub.opposite)
    if opposite == WAITING:
        # An exchange breaks two edges, so a stub starts one at a quarter of the rate at which an edge breaks.
        if outbreak.counters.separations and point < tables.ending[stub.type] / 2:
            stop_waiting(tables, outbreak, index)
            pair_or_wait(tables, outbreak, rng, index)
    elif opposite < 0:
        change_unexplored_partner(tables, stub, point, outbreak.counters.time)
        explore_if_watched(tables, outbreak, stub.owner)
    elif point < tables.ending[stub.type] and _has_living_partner(tables, outbreak, index):
        part(tables, outbreak, index)
        cause = uniform(rng)
        if cause < tables.newcomer_share:
            _step_between(tables, outbreak, rng, index, opposite)
        elif cause < tables.newcomer_share + tables.exchange_share:
            other = outbreak.stubs[opposite]
            stub.exchanged_with, other.exchanged_with = opposite, index
            stub.since = other.since = outbreak.counters.time


@inline
def _step_between(tables: LimitTables, outbreak: Outbreak, rng: Rng, taken: int, waiting: int) -> None:
    """Let a newcomer break an edge, by taking one of its stubs and leaving the other to wait.

    The newcomer's stubs are joined one after another. Each takes a waiting stub if there is one, and otherwise breaks
    an edge. So they alternate: one breaks an edge, and the next takes the stub that was left over. The newcomer then
    stands between the two former partners, unless it was their last stub that broke the edge.

    If all degrees are even, nobody is ever left waiting, and the last stub never breaks an edge. Otherwise somebody is
    already waiting for half of the newcomers (see `people._release_partners`), so each stub is as likely as any other
    to break an edge. The one that has is then a random stub: its owner's degree k is size-biased, and it is their last
    with probability 1/k.
    """
    explore(tables, outbreak, rng, taken, True)
    newcomer = outbreak.people[outbreak.counters.people - 1]
    if below(rng, newcomer.degree) > 0 or not tables.odd_degrees:
        join(tables, outbreak, waiting, newcomer.first_stub + 1)
