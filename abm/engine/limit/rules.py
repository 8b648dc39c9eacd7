"""Rules: an event picks some of the person's partners, who move or leave after a delay.

An event that sets off a rule first has all the person's partners explored. Exploring somebody early changes no
probability, and from then on their state is known, whether a rule moves them before anybody infects them or after.
A chain goes back to the infector, and on through the uninfected, like along any other explored edge.

A look back reaches the former partners who were explored when the partnership ended. Any other former partner is
uninfected and has left the outbreak's surroundings for good. `rule_limits` refuses the rules for which they matter.
"""

from typing import Any

import numpy as np

from abm.compiling.random import Rng, uniform
from ode_reference.compiling.jit import inline, subroutine

from .agenda import FLOW, add_entry, add_flow, remove_first
from .edges import keep_active, part, stub_towards
from .exploration import explore_partners
from .outbreak import NO_FORMER, Outbreak, has_headroom
from .people import move
from .tables import CLOSED_LISTS, NOT_TAKEN, LimitTables
from .waiting_lists import wait


@inline
def take_flow(tables: LimitTables, outbreak: Outbreak, rng: Rng, index: int, target: int, cause: int) -> None:
    """Move a person by a flow. That goes through the agenda if their partners must be explored first.

    Besides rules, a death may need that: the bereaved may wait in closed lists, or have come by an exchange.
    """
    rules = set_off_by(tables, rng, outbreak.people[index].state, target, cause) if len(tables.rules.transitions) else 0
    if rules or (target == tables.dead and (tables.lists == CLOSED_LISTS or tables.exchange_share > 0)):
        add_flow(outbreak, index, target, rules)
    else:
        move(tables, outbreak, rng, index, target)


@subroutine
def set_off_by(tables: LimitTables, rng: Rng, origin: int, target: int, cause: int) -> int:
    """Draw which of a transition's flows has happened, and return the rules that it sets off."""
    transitions = tables.rules.transitions
    if len(transitions):
        key, point = (origin * (tables.dead + 1) + target) * (tables.dead + 1) + cause, uniform(rng)
        row = np.searchsorted(transitions, key)
        while row < len(transitions) and transitions[row] == key:
            point -= tables.rules.shares[row]
            if point < 0:
                return int(tables.rules.set_off_by_flow[row])
            row += 1
    return 0


@subroutine
def take_first_entry(tables: LimitTables, outbreak: Outbreak, rng: Rng) -> None:
    """Act on the agenda's first entry. If the arrays are too small for that, it stays first, to be taken again."""
    counters, entry = outbreak.counters, outbreak.agenda[0]
    index, rule, generation, target, rules = entry.person, entry.rule, entry.generation, entry.target, entry.rules
    person, separates = outbreak.people[index], rule != FLOW and tables.rules.rows[rule].separates
    stub = _partnership_to_end(tables, outbreak, entry) if separates else 0
    if rule != FLOW:
        target, rules = tables.rules.targets[rule, person.state], tables.rules.set_off_by_rule[rule, person.state]
        if target == NOT_TAKEN or stub < 0 or person.entered >= entry.picked_at:
            source, others, picked_at = entry.source, entry.rules, entry.picked_at
            remove_first(outbreak)
            _add_pick(tables, outbreak, index, source, others, picked_at, generation)
            return
    if rules or rule == FLOW:
        explore_partners(tables, outbreak, rng, index)
        counters.picks = len(tables.rules.rows) * (person.degree + _formers_within_reach(tables, outbreak, person))
        if not has_headroom(tables, outbreak):
            return
        counters.picks = 0
    remove_first(outbreak)
    counters.uninfected_reached += rule != FLOW and not tables.states[person.state].infected
    if rules:
        _pick_partners(tables, outbreak, rng, index, rules, generation + 1)
    if separates:
        _separate(tables, outbreak, stub)
    elif target != NOT_TAKEN:
        move(tables, outbreak, rng, index, target)


@inline
def _partnership_to_end(tables: LimitTables, outbreak: Outbreak, entry: Any) -> int:
    """Return the picked person's stub towards the source, or -1 unless they are partners of a kind that is listed."""
    source, stub = outbreak.people[entry.source], stub_towards(outbreak, entry.person, entry.source)
    if stub < 0 or source.state == tables.dead or source.entered >= entry.picked_at:
        return -1
    return stub if _has(tables.rules.rows[entry.rule].kinds, tables.kinds[outbreak.stubs[stub].type]) else -1


@inline
def _separate(tables: LimitTables, outbreak: Outbreak, stub: int) -> None:
    opposite = outbreak.stubs[stub].opposite
    outbreak.counters.separations += 1
    part(tables, outbreak, stub)
    if not tables.has_sites:
        wait(tables, outbreak, stub)
        wait(tables, outbreak, opposite)


@subroutine
def _formers_within_reach(tables: LimitTables, outbreak: Outbreak, person: Any) -> int:
    row, count = person.last_former, 0
    while row != NO_FORMER and outbreak.counters.time - outbreak.formers[row].ended <= tables.rules.lookback:
        row, count = outbreak.formers[row].earlier, count + 1
    return count


@subroutine
def _pick_partners(tables: LimitTables, outbreak: Outbreak, rng: Rng, index: int, rules: int, generation: int) -> None:
    """Let each of the rules pick among a person's present and former partners.

    Somebody with several partnerships is one candidate. So a first pass over the partnerships gathers the rules that
    may pick each partner, and a second draws the picks.
    """
    person, now = outbreak.people[index], outbreak.counters.time
    formers = _formers_within_reach(tables, outbreak, person)
    for drawing in (False, True):
        row = person.last_former
        for k in range(person.degree + formers):
            if k < person.degree:
                stub = outbreak.stubs[person.first_stub + k]
                if stub.opposite < 0:
                    continue
                partner, kind, ended = outbreak.stubs[stub.opposite].owner, tables.kinds[stub.type], now
            else:
                former = outbreak.formers[row]
                partner, kind, ended, row = former.partner, former.kind, former.ended, former.earlier
            if drawing:
                _draw_picks(tables, outbreak, rng, partner, index, generation)
            elif outbreak.people[partner].entered < ended:  # or else the partner has died, and this is a newcomer
                for rule in range(len(tables.rules.rows)):
                    lookback, kinds = tables.rules.rows[rule].lookback, tables.rules.rows[rule].kinds
                    is_recent = k < person.degree or (lookback > 0 and now - ended <= lookback)
                    if _has(rules, rule) and _has(kinds, kind) and is_recent:
                        outbreak.people[partner].rules_to_try |= 1 << rule


@inline
def _draw_picks(tables: LimitTables, outbreak: Outbreak, rng: Rng, index: int, source: int, generation: int) -> None:
    """Each separation gets an entry. The moves share one, since an event moves a partner once at most."""
    person, now, moving = outbreak.people[index], outbreak.counters.time, 0
    for rule in range(len(tables.rules.rows)):
        if _has(person.rules_to_try, rule) and uniform(rng) < tables.rules.chances[rule, person.state]:
            if tables.rules.rows[rule].separates:
                _add_pick(tables, outbreak, index, source, 1 << rule, now, generation)
            else:
                moving |= 1 << rule
    person.rules_to_try = 0
    _add_pick(tables, outbreak, index, source, moving, now, generation)


@subroutine
def _add_pick(
    tables: LimitTables, outbreak: Outbreak, index: int, source: int, rules: int, picked_at: float, generation: int
) -> None:
    """Put the first of these rules, by delay and then by place, on the agenda. If there are none, do nothing."""
    rows, first = tables.rules.rows, -1
    for rule in range(len(rows)):
        if _has(rules, rule) and (first < 0 or rows[rule].delay < rows[first].delay):
            first = rule
    if first >= 0:
        entry = add_entry(outbreak, picked_at + rows[first].delay, generation, first)
        entry.person, entry.source, entry.rules, entry.picked_at = index, source, rules ^ (1 << first), picked_at
        keep_active(tables, outbreak, index, entry.time)


@inline
def _has(members: int, member: int) -> bool:
    return bool(members >> member & 1)
