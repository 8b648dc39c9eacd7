"""Rules: an event reaches the person's partners, as in contact tracing. docs/interventions.md has their meaning.

At the event, each partner who is picked gets one entry in the queue, a *pick*, with the set of rules that picked them.
It is due when the first of those rules is. That rule acts if it can, and the entry goes back for the others, less the
moving ones if the partner has moved. So one event moves a partner once at most, whatever the delays.

An event that a rule brings about is one *generation* later than the one that set the rule off. Picks at one instant are
ranked by generation and then by the rule's place, so a chain is followed breadth first, with no recursion.

A node may pass to a newcomer while a pick waits, so a pick also has the node's `life`: its number of deaths so far.
"""

from typing import Any

from abm.compiling.intrinsics import bit_length
from abm.compiling.random import uniform
from abm.engine.state import status
from abm.engine.state.output import is_logging, log_event
from abm.engine.state.queue import PICK, remove_first, schedule
from abm.engine.state.simulation import Simulation
from abm.engine.tables.records import NO_EVENT, OUTSIDE
from abm.replicates.batch import SEPARATES
from ode_reference.compiling.jit import inline, subroutine

from .drawing import NO_STUB
from .former_partners import former
from .members import is_alive, stubs_of
from .people import People
from .rewiring import cut_edge
from .sites import end_partnership, has_sites, kind_of

_PLACES = 64  # more than there can be rules
_ROUNDING = 1e-9


@inline
def _first_of(rules: Any) -> int:
    """Return the lowest rule of a set. In two's complement, x & -x keeps only the lowest bit of x."""
    return int(bit_length(rules & -rules)) - 1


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
        row = former(people, number)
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
        row = former(people, number)
        _pick(sim, people, node, row.node, _take_gathered(people, row.node), generation)
        number = row.previous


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
    """Let each of a set of rules pick a partner with its chance, and queue them if any does."""
    now, tables, picked = sim.state.now, sim.tables.rules, 0
    while eligible:
        k = _first_of(eligible)
        eligible &= eligible - 1
        chance = sim.scratch.values[tables.chances[now.period, k, people.nodes[partner].compartment]]
        if not -_ROUNDING <= chance <= 1 + _ROUNDING:
            sim.scratch.control.status, sim.scratch.control.subject = status.BAD_CHANCE, tables.rows[k].place
        elif chance > 0 and uniform(sim.rng) < chance:
            picked |= 1 << k
    if picked:
        entry = _queue(sim, picked, now.time, generation)
        entry.node, entry.life = partner, people.history[partner].life
        entry.source, entry.source_life = source, people.history[source].life
        entry.source_row = sim.output.written.events


@inline
def _queue(sim: Simulation, rules: int, picked_at: float, generation: int) -> Any:
    rule = sim.tables.rules.rows[_first_of(rules)]
    entry = schedule(sim, picked_at + rule.delay, PICK, 0, generation * _PLACES + rule.place)
    entry.rules, entry.picked_at = rules, picked_at
    return entry


@subroutine
def take_pick(sim: Simulation, people: People) -> tuple[int, int]:
    """Take the pick that is first in the queue. Returns the channel to fire, or NO_EVENT, and the partner's node.

    What else the event needs is left in `control`.
    """
    due, tables, control = sim.state.queue[0], sim.tables.rules, sim.scratch.control
    node, life, source, source_life = due.node, due.life, due.source, due.source_life
    k, others, picked_at = _first_of(due.rules), due.rules & (due.rules - 1), due.picked_at
    control.generation, control.rule, control.source_row = due.rank // _PLACES, tables.rows[k].place, due.source_row
    remove_first(sim.state)
    if not _is_still(people, node, life):
        return NO_EVENT, int(node)
    channel = int(tables.channels[k, people.nodes[node].compartment])
    if tables.separating >> k & 1:
        control.stub = _stub_to(sim, people, node, source, k) if _is_still(people, source, source_life) else NO_STUB
        if control.stub == NO_STUB:
            channel = NO_EVENT
    elif channel != NO_EVENT:
        others &= tables.separating
    if others:
        entry = _queue(sim, others, picked_at, control.generation)
        entry.node, entry.life, entry.source, entry.source_life = node, life, source, source_life
        entry.source_row = control.source_row
    return channel, int(node)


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
