"""An outbreak on an endless random graph, of which only what it has touched exists.

A slot leads to a known person's slot, or is FREE, or leads to a *stranger*: somebody like everybody else, who is drawn
only when a contact reaches them. What strangers do among themselves changes nothing. Somebody who is uninfected and has
no known partner will never be met again, and is forgotten.
"""

import math
from typing import Any, NamedTuple

import numpy as np

from abm.compiling.random import Rng, below, exponential, seed, uniform
from abm.compiling.references import by_reference
from ode_reference.arrays import Floats
from ode_reference.compiling.jit import apart, entry, inline

from .state import Plan
from .tables import Ints, Records, record

STRANGER, FREE = -1, -2
STATE = record(f8="own contact elsewhere", i8="infected")  # its rates in all; of contact, the most on one slot
SORT = record(f8="changing", i8="first stop pool")  # of person: the most that a slot changes at, and its `slot_types`
PERSON = record(i4="state sort first stop known")
SLOT = record(i4="owner mate type pool")  # the pool is the partner's
CURSOR = record(i8="people slots infected infections full")


class World(NamedTuple):
    """Tables of chances and rates are cumulative along their last axis. The last state is death."""

    states: Records
    sorts: Records
    slot_types: Ints  # of each sort's slots
    kinds: Ints  # by type of slot
    moves: Floats  # state, state
    contacts: Floats  # the infector's state, the partner's, and the partner's next
    elsewhere: Floats  # state, a new case's state: infection that needs no edge
    met: Floats  # pool, sort: who is at the other end of an edge
    anybody: Floats  # state, sort
    healthy: Floats  # pool, state
    entering: Floats  # pool, state
    filled: Floats  # type of slot, pool; the rest is free
    forming: Floats  # type of slot, pool
    ending: Floats  # the same, for a stranger; not cumulative
    parting: Floats  # and for a known partner, at each end
    weights: Floats  # the same, as a share of the greatest
    stepping_in: float  # the share of partings that a newcomer causes
    inheriting: float  # the chance that a newcomer takes the place of the dead
    rewires: bool  # whether the partners of the dead pair with each other
    odd: bool  # whether any degree is
    frees: bool  # whether a parting leaves free places
    per_person: bool


class Outbreak(NamedTuple):
    cursor: Any
    rng: Rng
    people: Records
    slots: Records
    tree: Floats  # sums of the people's rates, which are its second half
    freed: Ints


@entry
def run_outbreaks(world: World, plan: Plan, outbreak: Outbreak, first: int, outcomes: Records) -> int:
    """Returns how many were done before the arrays filled."""
    for k in range(len(outcomes)):
        seed(outbreak.rng, plan.key, first + k)
        _run(by_reference(world), by_reference(plan), by_reference(outbreak), outcomes[k])
        if outbreak.cursor.full:
            return k
    return len(outcomes)


@apart
def _run(world: World, plan: Plan, outbreak: Outbreak, outcome: Any) -> None:
    cursor, rng, tree, time = outbreak.cursor, outbreak.rng, outbreak.tree, plan.begin
    for person in range(cursor.people):
        _set_rate(outbreak, person, 0.0)
    cursor.people = cursor.slots = cursor.infected = cursor.full = 0
    for state in range(len(world.states) - 1):
        for _ in range(int(plan.start[state + 1]) if world.states[state].infected else 0):
            _new_case(world, outbreak, state)
    for lot in range(len(plan.lots)):
        for _ in range(plan.lots[lot, 0]):
            point, row = uniform(rng), int(plan.lots[lot, 1])
            while plan.mix[row, 2] <= point:
                row += 1
            _new_case(world, outbreak, int(plan.mix[row, 0]) - 1)
    cursor.infections = 0
    while 0 < cursor.infected < plan.ceiling and not cursor.full:
        time += exponential(rng) / tree[1]
        if not time < plan.end:
            break
        point, node = uniform(rng) * tree[1], 1
        while 2 * node < len(tree):
            right = (point >= tree[2 * node]) & (tree[2 * node + 1] > 0)
            point, node = point - right * tree[2 * node], 2 * node + right
        _act(world, outbreak, node - len(tree) // 2, point)
    outcome.end, outcome.infected, outcome.infections = min(time, plan.end), cursor.infected, cursor.infections


@inline
def _act(world: World, outbreak: Outbreak, index: int, point: float) -> None:
    person = outbreak.people[index]
    own, slots = world.states[person.state], person.stop - person.first
    if point < own.own:
        _move(world, outbreak, index, _pick(world.moves[person.state], point))
    elif point < own.own + own.elsewhere:
        _new_case(world, outbreak, _pick(world.elsewhere[person.state], point - own.own))
    elif point < own.own + own.elsewhere + own.contact * (slots > 0 if world.per_person else slots):
        _contact(world, outbreak, index)
    elif slots:
        _change(
            world,
            outbreak,
            person.first + below(outbreak.rng, slots),
            uniform(outbreak.rng) * world.sorts[person.sort].changing,
        )


@apart
def _pick(cumulative: Floats, point: float) -> int:
    """Its length, if the point is beyond them all."""
    k = 0
    while k < len(cumulative) and cumulative[k] <= point:
        k += 1
    return k


@inline
def _draw(cumulative: Floats, rng: Rng) -> int:
    return _pick(cumulative, uniform(rng) * cumulative[len(cumulative) - 1])


@apart
def _set_rate(outbreak: Outbreak, index: int, rate: float) -> None:
    tree, node = outbreak.tree, index + len(outbreak.tree) // 2
    if tree[node] != rate:
        tree[node] = rate
        while node > 1:
            node >>= 1
            tree[node] = tree[2 * node] + tree[2 * node + 1]


@apart
def _refresh(world: World, outbreak: Outbreak, index: int) -> None:
    person = outbreak.people[index]
    own, slots = world.states[person.state], person.stop - person.first
    rate = own.own + own.elsewhere + own.contact * (slots > 0 if world.per_person else slots)
    rate += slots * world.sorts[person.sort].changing * (person.state < len(world.states) - 1)
    _set_rate(outbreak, index, rate if own.infected or person.known else 0.0)


@apart
def _new_person(world: World, outbreak: Outbreak, sort: int, state: int) -> int:
    """Among strangers. -1 if the arrays are full."""
    cursor, own = outbreak.cursor, world.sorts[sort]
    if cursor.people == len(outbreak.people) or cursor.slots + own.stop - own.first > len(outbreak.slots):
        cursor.full = True
        return -1
    person = outbreak.people[cursor.people]
    person.state, person.sort, person.first, person.known = state, sort, cursor.slots, 0
    for k in range(own.first, own.stop):
        slot = outbreak.slots[cursor.slots]
        slot.owner, slot.type = cursor.people, world.slot_types[k]
        slot.pool = _pick(world.filled[slot.type], uniform(outbreak.rng))
        slot.mate = STRANGER if slot.pool < world.filled.shape[1] else FREE
        cursor.slots += 1
    person.stop = cursor.slots
    cursor.people += 1
    return int(cursor.people - 1)


@apart
def _new_case(world: World, outbreak: Outbreak, state: int) -> None:
    index = _new_person(world, outbreak, _draw(world.anybody[state], outbreak.rng), state)
    if index >= 0:
        outbreak.cursor.infected += 1
        outbreak.cursor.infections += 1
        _refresh(world, outbreak, index)


@apart
def _tie(world: World, outbreak: Outbreak, slot: int, mate: int) -> None:
    """Set one end."""
    own = outbreak.slots[slot]
    outbreak.people[own.owner].known += int(mate >= 0) - int(own.mate >= 0)
    own.mate = mate
    if mate >= 0:
        own.pool = world.sorts[outbreak.people[outbreak.slots[mate].owner].sort].pool
    _refresh(world, outbreak, own.owner)


@apart
def _meet(world: World, outbreak: Outbreak, slot: int, states: Floats) -> None:
    """Draw the stranger at the other end, in one of these `states`."""
    own = outbreak.slots[slot]
    index = _new_person(world, outbreak, _draw(world.met[own.pool], outbreak.rng), _draw(states, outbreak.rng))
    if index >= 0:
        mate = int(outbreak.people[index].first)
        while world.kinds[outbreak.slots[mate].type] != world.kinds[own.type]:
            mate += 1
        _tie(world, outbreak, slot, mate)
        _tie(world, outbreak, mate, slot)


@apart
def _contact(world: World, outbreak: Outbreak, index: int) -> None:
    person, rng, dead = outbreak.people[index], outbreak.rng, len(world.states) - 1
    slot, seen = person.first + below(rng, person.stop - person.first), 0.0
    for k in range(person.first, person.stop if world.per_person else 0):
        each = outbreak.slots[k]
        if each.mate == STRANGER or (each.mate >= 0 and outbreak.people[outbreak.slots[each.mate].owner].state != dead):
            seen += world.weights[each.type, each.pool]
            slot = k if uniform(rng) * seen < world.weights[each.type, each.pool] else slot
    own = outbreak.slots[slot]
    if own.mate == FREE or not (seen > 0 if world.per_person else uniform(rng) < world.weights[own.type, own.pool]):
        return
    if own.mate == STRANGER:
        _meet(world, outbreak, slot, world.healthy[own.pool])
    if own.mate >= 0:
        other = outbreak.slots[own.mate].owner
        target = _pick(
            world.contacts[person.state, outbreak.people[other].state],
            uniform(rng) * world.states[person.state].contact,
        )
        if target <= dead:
            _move(world, outbreak, other, target)


@apart
def _move(world: World, outbreak: Outbreak, index: int, target: int) -> None:
    person, cursor, dead = outbreak.people[index], outbreak.cursor, len(world.states) - 1
    target = min(target, dead)
    if target == dead and uniform(outbreak.rng) < world.inheriting:
        target = _draw(world.entering[world.sorts[person.sort].pool], outbreak.rng)
    change = world.states[target].infected - world.states[person.state].infected
    person.state, cursor.infected, cursor.infections = (
        target,
        cursor.infected + change,
        cursor.infections + (change > 0),
    )
    if target == dead and (world.rewires or world.frees):
        _bereave(world, outbreak, index)
    _refresh(world, outbreak, index)


@inline
def _bereave(world: World, outbreak: Outbreak, index: int) -> None:
    """In one pool, partners pair in random order. With odd degrees, half the time a stranger waits for the first."""
    person, freed = outbreak.people[index], outbreak.freed
    count = person.stop - person.first
    for k in range(count):
        mate, shuffled = outbreak.slots[person.first + k].mate, below(outbreak.rng, k + 1)
        freed[k] = freed[shuffled]
        freed[shuffled] = mate
        if mate >= 0:
            _tie(world, outbreak, mate, FREE if world.frees else STRANGER)
    if world.rewires and len(world.met) == 1:
        for k in range(below(outbreak.rng, 2) if world.odd else 0, count - 1, 2):
            if freed[k] >= 0 and freed[k + 1] >= 0:
                _tie(world, outbreak, freed[k], freed[k + 1])
                _tie(world, outbreak, freed[k + 1], freed[k])


@apart
def _change(world: World, outbreak: Outbreak, slot: int, point: float) -> None:
    own = outbreak.slots[slot]
    mate = int(own.mate)
    if mate == FREE:
        own.pool = _pick(world.forming[own.type], point)
        own.mate = STRANGER if own.pool < world.forming.shape[1] else FREE
    elif mate == STRANGER:
        own.mate = FREE if point < world.ending[own.type, own.pool] else STRANGER
    elif (
        point < world.parting[own.type, own.pool]
        and outbreak.people[outbreak.slots[mate].owner].state < len(world.states) - 1
    ):
        _tie(world, outbreak, slot, FREE if world.frees else STRANGER)
        _tie(world, outbreak, mate, FREE if world.frees else STRANGER)
        if uniform(outbreak.rng) < world.stepping_in:
            _step_between(world, outbreak, slot, mate)


@inline
def _step_between(world: World, outbreak: Outbreak, slot: int, other: int) -> None:
    """A newcomer takes one end, and the other too, unless that was the newcomer's last slot."""
    _meet(world, outbreak, slot, world.entering[0])
    if outbreak.slots[slot].mate >= 0:
        newcomer = outbreak.people[outbreak.slots[outbreak.slots[slot].mate].owner]
        if below(outbreak.rng, newcomer.stop - newcomer.first) > 0 or not world.odd:
            _tie(world, outbreak, other, newcomer.first + 1)
            _tie(world, outbreak, newcomer.first + 1, other)


def new_outbreak(world: World, people: int) -> Outbreak:
    """With room for so many people, a power of two."""
    widest = int((world.sorts["stop"] - world.sorts["first"]).max())
    slots = np.zeros(people * math.ceil(math.sqrt(widest) + 2) + widest, SLOT)
    arrays = np.zeros(people, PERSON), slots, np.zeros(2 * people), np.zeros(widest + 1, np.int32)
    return Outbreak(np.zeros(1, CURSOR)[0], np.zeros(4, np.uint64), *arrays)
