"""Adding an explored person, and moving them.

`move` is the only function that changes a person's state. The count of infected, the person's binding sites, their
edges and their propensity all follow from it.
"""

import math
from typing import Any

from abm.compiling.random import Rng, below, uniform
from ode_reference.compiling.jit import inline, subroutine

from .edges import explore_if_watched, join, part, stubs_of, update_propensity
from .outbreak import FREE, NO_EXCHANGE, NO_FORMER, UNEXPLORED, WAITING, Outbreak
from .sampling import draw, locate
from .tables import LimitTables
from .waiting_lists import pair_or_wait, stop_waiting


@subroutine
def add_person(tables: LimitTables, outbreak: Outbreak, rng: Rng, degree_class: int, state: int, single: bool) -> int:
    """Add somebody who is uninfected, and return their index.

    Unless they are single, each of their stubs independently has an unexplored partner with the chances of the start.
    """
    counters, row = outbreak.counters, tables.degree_classes[degree_class]
    person = outbreak.people[counters.people]
    person.state, person.degree_class = state, degree_class
    person.first_stub, person.degree = counters.stubs, row.degree
    person.explored_partners = person.rules_to_try = 0
    person.entered, person.reachable_until, person.last_former = -math.inf, -math.inf, NO_FORMER
    for k in range(row.degree):
        stub = outbreak.stubs[counters.stubs + k]
        stub.owner, stub.type = counters.people, tables.stub_types[row.first_stub_type + k]
        stub.partner_type = tables.nobody if single else locate(tables.occupancy[stub.type], uniform(rng))
        stub.opposite = FREE if stub.partner_type == tables.nobody else UNEXPLORED
        stub.since, stub.first_partner_type, stub.exchanged_with = tables.start_time, stub.partner_type, NO_EXCHANGE
    counters.stubs += row.degree
    counters.people += 1
    return int(counters.people - 1)


@subroutine
def move(tables: LimitTables, outbreak: Outbreak, rng: Rng, index: int, target: int) -> None:
    """Move a person to another state, or to death, with all that follows from it."""
    person = outbreak.people[index]
    if target == tables.dead and uniform(rng) < tables.refill_chance:
        # Under the vacancy rule a node stays empty for a time that vanishes as the population grows.
        target = draw(tables.newcomers[tables.degree_classes[person.degree_class].node_type], rng)
        person.entered, person.last_former = outbreak.counters.time, NO_FORMER
    change = tables.states[target].infected - tables.states[person.state].infected
    person.state = target
    outbreak.counters.infected += change
    outbreak.counters.infections += max(change, 0)
    group = tables.states[target].group
    if group >= 0 and group != person.degree_class:
        _change_group(tables, outbreak, person, group)
    if target == tables.dead and not tables.dead_keep_edges:
        _release_partners(tables, outbreak, rng, person)
    update_propensity(tables, outbreak, index)
    explore_if_watched(tables, outbreak, index)


@inline
def _change_group(tables: LimitTables, outbreak: Outbreak, person: Any, group: int) -> None:
    """Give a person the binding sites of their new group. A partnership ends if that group lacks its site."""
    person.degree_class = group
    for index in stubs_of(person):
        stub = outbreak.stubs[index]
        stub.type = tables.stub_types[tables.degree_classes[group].first_stub_type + index - person.first_stub]
        if tables.kinds[stub.type] < 0:
            part(tables, outbreak, index)
        elif stub.opposite >= 0:
            outbreak.stubs[stub.opposite].partner_type = group


@subroutine
def _release_partners(tables: LimitTables, outbreak: Outbreak, rng: Rng, person: Any) -> None:
    """End the partnerships of somebody who has died.

    Under the rewire rule the bereaved come in random order, and each pairs with whoever is waiting, or else waits. On a
    graph with one side they therefore pair off two by two. If all degrees are even, nobody is ever left waiting.
    Otherwise each birth or death of odd degree switches between one person waiting and none, so half the time an
    unexplored person is waiting, and takes the first of the bereaved. One who is left over gets an unexplored partner.
    So do all of them on a graph with two sides, where they are on the same side.

    Where that is not enough, the waiting lists are followed stub by stub; see `waiting_lists`.
    """
    stubs, first = outbreak.stubs, person.first_stub
    for index in stubs_of(person):
        if stubs[index].opposite == WAITING:
            stop_waiting(tables, outbreak, index)
            stubs[index].opposite = FREE  # until it is parted below, so that it is not taken for one with a partner
    for k in range(person.degree):  # A Fisher-Yates shuffle, in the dead person's stubs, which are not used again.
        a, b = stubs[first + k], stubs[first + below(rng, k + 1)]
        a.opposite, b.opposite = b.opposite, a.opposite
    pair_off = not (tables.has_sites or tables.lists) and tables.nobody == 1  # `nobody` also counts the node types.
    somebody_waits = pair_off and tables.odd_degrees and below(rng, 2) == 1
    previous = UNEXPLORED
    for index in stubs_of(person):
        bereaved = int(stubs[index].opposite)
        part(tables, outbreak, index)
        if pair_off and somebody_waits and previous >= 0 and bereaved >= 0:
            join(tables, outbreak, previous, bereaved)
        elif tables.lists and bereaved != FREE:
            pair_or_wait(tables, outbreak, rng, bereaved)
        previous, somebody_waits = bereaved, not somebody_waits
