"""Joining and parting stubs, remembering former partners, and the propensity that follows from a person's edges.

`set_opposite` is the only function that joins or parts explored people.
"""

import math
from typing import Any

from ode_reference.compiling.jit import inline, subroutine

from .agenda import add_flow
from .outbreak import FREE, NO_EXCHANGE, UNEXPLORED, WAITING, Outbreak
from .sampling import locate, set_leaf
from .tables import NOT_TAKEN, LimitTables


@inline
def stubs_of(person: Any) -> range:
    return range(person.first_stub, person.first_stub + person.degree)


@subroutine
def stub_towards(outbreak: Outbreak, index: int, other: int) -> int:
    """Return the stub by which one explored person is joined to another, or -1 if they are not partners."""
    for stub in stubs_of(outbreak.people[index]):
        if outbreak.stubs[stub].opposite >= 0 and outbreak.stubs[outbreak.stubs[stub].opposite].owner == other:
            return stub
    return -1


@inline
def join(tables: LimitTables, outbreak: Outbreak, stub: int, other_stub: int) -> None:
    set_opposite(tables, outbreak, stub, other_stub)
    set_opposite(tables, outbreak, other_stub, stub)


@subroutine
def part(tables: LimitTables, outbreak: Outbreak, stub: int) -> None:
    """End a stub's partnership, which frees both sites. On a graph, each stub has a new, unexplored partner at once."""
    opposite, afterwards = outbreak.stubs[stub].opposite, FREE if tables.has_sites else UNEXPLORED
    set_opposite(tables, outbreak, stub, afterwards)
    if opposite >= 0:
        set_opposite(tables, outbreak, opposite, afterwards)
        if tables.rules.lookback > 0:
            other, now = outbreak.stubs[opposite], outbreak.counters.time
            remember(tables, outbreak, outbreak.stubs[stub].owner, other.owner, tables.kinds[other.type], now)


@subroutine
def remember(tables: LimitTables, outbreak: Outbreak, first: int, second: int, kind: int, ended: float) -> None:
    """Record the end of a partnership, which must be the latest of both people."""
    counters = outbreak.counters
    for index, partner in ((first, second), (second, first)):
        person, former = outbreak.people[index], outbreak.formers[counters.formers]
        former.ended, former.partner, former.kind, former.earlier = ended, partner, kind, person.last_former
        person.last_former = counters.formers
        counters.formers += 1
        keep_active(tables, outbreak, index, ended + tables.rules.lookback)


@inline
def keep_active(tables: LimitTables, outbreak: Outbreak, index: int, until: float) -> None:
    """Let a person have events up to that time at least, since a rule may then need to know their state."""
    outbreak.people[index].reachable_until = max(outbreak.people[index].reachable_until, until)
    update_propensity(tables, outbreak, index)


@subroutine
def set_opposite(tables: LimitTables, outbreak: Outbreak, index: int, opposite: int) -> None:
    stub = outbreak.stubs[index]
    change = int(opposite >= 0 or opposite == WAITING) - int(stub.opposite >= 0 or stub.opposite == WAITING)
    stub.opposite, stub.exchanged_with = opposite, NO_EXCHANGE
    if opposite >= 0:
        partner = outbreak.people[outbreak.stubs[opposite].owner]
        stub.partner_type = tables.degree_classes[partner.degree_class].node_type
    elif opposite == FREE:
        stub.partner_type = tables.nobody
    elif opposite == UNEXPLORED:
        explore_if_watched(tables, outbreak, stub.owner)
    if change:
        outbreak.people[stub.owner].explored_partners += change
        update_propensity(tables, outbreak, stub.owner)


@inline
def explore_if_watched(tables: LimitTables, outbreak: Outbreak, index: int) -> None:
    """Have a person's partners explored, if one of them could set off a rule that the person would take."""
    if tables.states[outbreak.people[index].state].watched:
        add_flow(outbreak, index, NOT_TAKEN, 0)


@subroutine
def change_unexplored_partner(tables: LimitTables, stub: Any, point: float, time: float) -> None:
    """Let a free site acquire a partner, or an unexplored partner leave or change their group.

    The point picks the change from the stub's row of `site_changes`. A point beyond the row is a rejected candidate.
    """
    after = locate(tables.site_changes[stub.type, stub.partner_type], point)
    if after <= tables.nobody:
        if stub.opposite == FREE:
            stub.since, stub.first_partner_type = time, after
        stub.partner_type = after
        stub.opposite = FREE if after == tables.nobody else UNEXPLORED


@inline
def contact_propensity(tables: LimitTables, person: Any) -> float:
    stubs = min(person.degree, 1) if tables.per_person else person.degree
    return float(tables.states[person.state].contact_bound * stubs)


@subroutine
def update_propensity(tables: LimitTables, outbreak: Outbreak, index: int) -> None:
    """Set the person's leaf of the sum tree to the total rate of the four kinds of event in loop.py."""
    person, propensity = outbreak.people[index], 0.0
    state = tables.states[person.state]
    within_reach = person.explored_partners > 0 or person.reachable_until > -math.inf
    if state.always_active or (within_reach and person.state != tables.dead):
        propensity = state.move_rate + state.off_network_rate + contact_propensity(tables, person)
        propensity += person.degree * tables.degree_classes[person.degree_class].change_bound
    set_leaf(outbreak.propensities, index, propensity)
