"""Rules: an event reaches the person's partners, as in contact tracing. docs/interventions.md has their meaning.

At the event, each partner who is picked gets one row in a ring (see rings.py), a *pick*, with the set of rules that
picked them. A rule's delay is fixed, so its picks fall due in the order of the rows. Each rule goes through the ring at
its own pace, and the queue holds only its next pick. A rule that moves the partner takes the other moving rules out of
the set. So one event moves a partner once at most, whatever the delays.

An event that a rule brings about is one *generation* later than the one that set the rule off. Picks at one instant are
ranked by generation and then by rule, so a chain is followed breadth first, with no recursion.

A node may pass to a newcomer while a pick waits, so a pick also has the node's `life`: its number of deaths so far.
"""

from typing import Any

from abm.compiling.intrinsics import bit_length
from abm.compiling.random import uniform
from abm.engine.state import status
from abm.engine.state.output import is_logging, log_event
from abm.engine.state.queue import RULE, remove_first, schedule
from abm.engine.state.simulation import Simulation
from abm.engine.tables.records import NO_EVENT, OUTSIDE
from abm.replicates.batch import SAME_TIME, SEPARATES
from ode_reference.compiling.jit import inline, merged, subroutine

from .drawing import NO_STUB
from .members import is_alive, stubs_of
from .people import IDLE, People
from .rewiring import cut_edge
from .rings import check_rings, row_of
from .sites import end_partnership, has_sites, kind_of

_ROUNDING = 1e-9


@inline
def _rules_along(sim: Simulation, people: People, stub: Any) -> int:
    return int(sim.tables.rules.of_kind[kind_of(people, stub) if has_sites(people) else 0])


@inline
def _is_still(people: People, node: Any, life: Any) -> bool:
    return bool(people.history[node].life == life)


@inline
def forget(people: People, dead: Any) -> None:
    """Void the picks and the partnerships that name somebody who has died."""
    if len(people.history):
        people.history[dead].life += 1
        people.history[dead].latest_former = 0


@subroutine
def pick_partners(sim: Simulation, people: People, node: int, rules: int, generation: int) -> None:
    """Have a set of rules pick among a node's partners, for the event that the log will get next.

    Somebody may be a former partner several times over, and a present one too. So the rules that can follow any of
    those partnerships are first gathered in their `history`, and are taken from there once.
    """
    latest, looks_back = people.history[node].latest_former, False
    number = latest
    while number >= people.totals.oldest_former:
        row = row_of(people.formers, number)
        if _is_still(people, row.node, row.life):
            people.history[row.node].rules |= _looking_back(sim, rules & sim.tables.rules.of_kind[row.kind], row)
        number, looks_back = row.previous, True
    first, stop = stubs_of(people, node)
    for stub in range(first, stop):
        partner = people.partner[stub]
        if is_alive(people, partner):
            eligible = rules & _rules_along(sim, people, stub)
            if looks_back:
                eligible |= _take_gathered(people, partner)
            eligible &= sim.tables.rules.may_act[people.nodes[partner].compartment]
            if eligible:
                _pick(sim, people, node, partner, eligible, generation)
    number = latest
    while number >= people.totals.oldest_former:
        row = row_of(people.formers, number)
        _pick(sim, people, node, row.node, _take_gathered(people, row.node), generation)
        number = row.previous
    people.totals.oldest_pick = people.totals.next_pick
    for k in range(len(people.next_pick)):
        people.totals.oldest_pick = min(people.totals.oldest_pick, people.next_pick[k])
    check_rings(sim, people)


@inline
def _looking_back(sim: Simulation, rules: int, row: Any) -> int:
    """Keep those of a set of rules that look back as far as a former partnership."""
    for k in range(len(sim.tables.rules.rows)):
        lookback = sim.tables.rules.rows[k].lookback
        if lookback == 0 or sim.state.now.time - row.ended_at > lookback:
            rules &= ~(1 << k)
    return rules


@inline
def _take_gathered(people: People, node: Any) -> int:
    rules, people.history[node].rules = people.history[node].rules, 0
    return int(rules)


@subroutine
def _pick(sim: Simulation, people: People, source: int, partner: int, eligible: int, generation: int) -> None:
    """Let each of a set of rules pick a partner with its chance, and add a row if any does."""
    now, number = sim.state.now, people.totals.next_pick
    pick = row_of(people.picks, number)
    pick.time, pick.generation, pick.rules = now.time, generation, 0
    while eligible:
        k = bit_length(eligible) - 1
        eligible -= 1 << k
        chance = sim.scratch.values[sim.tables.rules.chances[now.period, k, people.nodes[partner].compartment]]
        if not -_ROUNDING <= chance <= 1 + _ROUNDING:
            sim.scratch.control.status, sim.scratch.control.subject = status.BAD_CHANCE, k
        elif chance > 0 and uniform(sim.rng) < chance:
            pick.rules |= 1 << k
            if people.next_pick[k] == IDLE:
                _wait_for(sim, people, k, number)
    if pick.rules:
        pick.node, pick.life = partner, people.history[partner].life
        pick.source, pick.source_life, pick.source_row = source, people.history[source].life, sim.output.written.events
        people.totals.next_pick += 1


@inline
def _wait_for(sim: Simulation, people: People, rule: int, number: int) -> None:
    """Make this row the rule's next pick, and put it in the queue."""
    pick, people.next_pick[rule] = row_of(people.picks, number), number
    rank, delay = pick.generation * len(people.next_pick) + rule, sim.tables.rules.rows[rule].delay
    schedule(sim, _snapped(sim, pick.time + delay) if delay > 0 else pick.time, RULE, rule, rank)


@subroutine
def _snapped(sim: Simulation, time: float) -> float:
    """Return the known time that this one misses only by rounding, if there is one, and else this one."""
    known, rounding = sim.plan.known_times, SAME_TIME * (abs(time) + abs(sim.plan.begin))
    low, high = 0, len(known) - 1
    while low < high:  # bisect for the first that is not too early
        middle = (low + high) // 2
        low, high = (middle + 1, high) if known[middle] < time - rounding else (low, middle)
    return float(max(known[low] if known[low] <= time + rounding else time, sim.state.now.time))


@subroutine
def take_pick(sim: Simulation, people: People) -> tuple[int, int]:
    """Take the picks that are due, of the rule that is first in the queue, up to one that it acts on.

    Returns the channel to fire, or NO_EVENT, and the partner's node. What else the event needs is left in `control`.
    """
    rule, control, channel = int(sim.state.queue[0].index), sim.scratch.control, NO_EVENT
    number = people.next_pick[rule]
    first = pick = row_of(people.picks, number)
    while number < people.totals.next_pick:
        row = row_of(people.picks, number)
        if row.rules >> rule & 1:
            if channel != NO_EVENT or row.time != first.time or row.generation != first.generation:
                break
            pick, channel = row, _channel_for(sim, people, rule, row)
        number += 1
    remove_first(sim.state)
    people.next_pick[rule] = IDLE
    if number < people.totals.next_pick:
        _wait_for(sim, people, rule, number)
    control.generation, control.rule, control.source_row = pick.generation, rule, pick.source_row
    return channel, int(pick.node)


@merged
def _channel_for(sim: Simulation, people: People, rule: int, pick: Any) -> int:
    """Return the channel by which a rule acts on a pick, or NO_EVENT if it cannot."""
    tables = sim.tables.rules
    channel = int(tables.channels[rule, people.nodes[pick.node].compartment])
    if channel == NO_EVENT or not _is_still(people, pick.node, pick.life):
        return NO_EVENT
    if not tables.separating >> rule & 1:
        pick.rules &= tables.separating
        return channel
    sim.scratch.control.stub = stub = _stub_to(sim, people, pick.node, pick.source, rule)
    return channel if stub != NO_STUB and _is_still(people, pick.source, pick.source_life) else NO_EVENT


@inline
def _stub_to(sim: Simulation, people: People, node: Any, other: Any, rule: int) -> int:
    """Return the node's stub that leads to another by a partnership which the rule follows, or NO_STUB."""
    first, stop = stubs_of(people, node)
    for stub in range(first, stop):
        if people.partner[stub] == other and _rules_along(sim, people, stub) >> rule & 1:
            return stub
    return NO_STUB


@inline
def separate(sim: Simulation, people: People, node: int) -> None:
    """End the partnership that `take_pick` has found."""
    stub = sim.scratch.control.stub
    if has_sites(people):
        end_partnership(sim, people, node, stub, SEPARATES)
        return
    if is_logging(sim):
        log_event(sim, OUTSIDE, OUTSIDE, node, people.partner[stub], OUTSIDE, -1).change = SEPARATES
    cut_edge(sim, people, node, stub)


@inline
def name_the_rule(sim: Simulation) -> None:
    """Say in the log's latest row which rule brought it about, and through which event."""
    if is_logging(sim):
        event = sim.output.log[sim.output.written.events - 1]
        event.rule, event.source_row = sim.scratch.control.rule, sim.scratch.control.source_row
