"""How the graph changes: deaths, newcomers and turnover. docs/simulation.md states the rules."""

from typing import Any

from abm.compiling.intrinsics import prefetch
from abm.compiling.random import Rng, below
from abm.options import PAIRING_TRIES
from ode_reference.arrays import Floats
from ode_reference.compiling.jit import apart, inline

from .drawing import draw, random_slot
from .layout import NOBODY, UNUSED, People
from .people import is_alive, move, resize, slots_of, touch
from .tables import OUTSIDE

_DRAWS_BEFORE_LOOKING = 200


@inline
def _pool(people: People, node: Any) -> int:
    return int(people.pool[node]) if len(people.pool) else 0


@inline
def _room(people: People, own: int, wanted: int) -> int:
    return own * len(people.layout.homes) + wanted


@inline
def may_pair(people: People, a: int, b: int) -> bool:
    # Classes go up in degree, so the lower node has no more slots to search.
    first, stop = slots_of(people, min(a, b))
    clash = a == b
    for slot in range(first, stop):
        clash |= people.partner[slot] == max(a, b)
    return not clash


@inline
def _link(people: People, rng: Rng, slot_a: Any, a: Any, slot_b: Any, b: Any) -> None:
    people.partner[slot_a], people.mate[slot_a] = b, slot_b
    people.partner[slot_b], people.mate[slot_b] = a, slot_a
    if len(people.weight):
        people.weight[slot_a] = people.weight[slot_b] = people.layout.weights[below(rng, len(people.layout.weights))]
    touch(people, a)
    touch(people, b)


@inline
def _wait(people: People, slot: Any, node: Any, wanted: int) -> None:
    room = _room(people, _pool(people, node), wanted)
    place = people.waiting_count[room]
    people.waiting[room, place, 0], people.waiting[room, place, 1] = slot, node
    if len(people.places):
        people.places[slot].room = room
    people.partner[slot], people.mate[slot] = NOBODY, place
    people.waiting_count[room] += 1
    touch(people, node)


@inline
def _stop_waiting(people: People, room: int, place: Any) -> None:
    people.waiting_count[room] -= 1
    last = people.waiting_count[room]
    people.waiting[room, place, 0] = people.waiting[room, last, 0]
    people.waiting[room, place, 1] = people.waiting[room, last, 1]
    people.mate[people.waiting[room, place, 0]] = place


@inline
def _pair_with_waiting(people: People, rng: Rng, slot: Any, node: int, wanted: int) -> bool:
    room = _room(people, wanted, _pool(people, node))
    for _ in range(PAIRING_TRIES if people.waiting_count[room] > 1 else people.waiting_count[room]):
        place = below(rng, people.waiting_count[room])
        other_slot, other = people.waiting[room, place, 0], int(people.waiting[room, place, 1])
        if may_pair(people, node, other):
            _stop_waiting(people, room, place)
            _link(people, rng, slot, node, other_slot, other)
            people.ledger.partnerships += 1
            return True
    return False


@inline
def _random_partnership(people: People, level: Floats, rng: Rng, pool: int, other_pool: int) -> tuple[int, int]:
    """The slot and node at the first end of a random partnership between two pools; NOBODY if there is none."""
    draws = 0
    while draws != _DRAWS_BEFORE_LOOKING or _any_between(people, pool, other_pool):
        draws += 1
        node, slot = random_slot(people, level, rng)
        other = int(people.partner[slot])
        if is_alive(people, other):
            if _pool(people, node) == pool and _pool(people, other) == other_pool:
                return slot, node
            if _pool(people, other) == pool and _pool(people, node) == other_pool:
                return int(people.mate[slot]), other
    return 0, NOBODY


@apart
def _any_between(people: People, pool: int, other_pool: int) -> bool:
    for k in range(len(people.layout.classes)):
        for node in range(people.layout.classes[k].node, people.layout.classes[k].node + people.used[k]):
            first, stop = slots_of(people, node)
            for slot in range(first, stop if is_alive(people, node) and _pool(people, node) == pool else first):
                if is_alive(people, people.partner[slot]) and _pool(people, people.partner[slot]) == other_pool:
                    return True
    return False


@inline
def _take_a_partner(people: People, level: Floats, rng: Rng, slot: Any, node: int, wanted: int) -> bool:
    for _ in range(PAIRING_TRIES if people.ledger.partnerships else 0):
        other_slot, other = _random_partnership(people, level, rng, wanted, _pool(people, node))
        if other == NOBODY:
            break
        if may_pair(people, node, other):
            _wait(people, people.mate[other_slot], people.partner[other_slot], wanted)
            _link(people, rng, slot, node, other_slot, other)
            return True
    return False


@inline
def leave_vacant(people: People, dead: int) -> None:
    people.vacant[people.layout.homes[_pool(people, dead)]] += 1


@apart
def release_partners(people: People, rng: Rng, dead: int) -> None:
    """The partners of someone who has died look for new ones, in random order."""
    first, stop = slots_of(people, dead)
    freed, count = people.freed, 0
    for slot in range(first, stop):
        if people.partner[slot] != NOBODY:
            prefetch(people.nodes, people.partner[slot])
            prefetch(people.partner, people.mate[slot])
            prefetch(people.mate, people.mate[slot])
            shuffled = below(rng, count + 1)
            freed[count, 0], freed[count, 1] = freed[shuffled, 0], freed[shuffled, 1]
            freed[shuffled, 0], freed[shuffled, 1] = people.mate[slot], people.partner[slot]
            people.partner[people.mate[slot]] = NOBODY
            count += 1
        elif people.mate[slot] != UNUSED:
            _stop_waiting(people, people.places[slot].room if len(people.places) else 0, people.mate[slot])
        people.partner[slot], people.mate[slot] = NOBODY, UNUSED
    people.ledger.partnerships -= count
    for index in range(count):
        if not _pair_with_waiting(people, rng, freed[index, 0], int(freed[index, 1]), _pool(people, dead)):
            _wait(people, freed[index, 0], freed[index, 1], _pool(people, dead))


@apart
def welcome(people: People, level: Floats, rng: Rng, compartment: int) -> int:
    """Give a newcomer a node and partners. Returns the node, or NOBODY if the arrays are full."""
    layout, own = people.layout, people.layout.compartments[compartment]
    if people.vacant[own.home]:
        empty = 0
        for k in range(len(layout.classes)):
            empty += people.size[OUTSIDE, k]
        node, _ = draw(people, rng, OUTSIDE, empty, False)
        while layout.homes[_pool(people, node)] != own.home:
            node, _ = draw(people, rng, OUTSIDE, empty, False)
        people.vacant[own.home] -= 1
        move(people, level, node, OUTSIDE, compartment)
        return node
    candidates = own.stop_copied - own.first_copied
    like = own.first_copied + below(rng, candidates)  # someone in the starting network
    like = like + 1 if candidates == layout.classes[0].starting == len(layout.node_of) else layout.by_block[like]
    node = _spare_node(people, people.nodes[like].degree_class if len(layout.classes) > 1 else 0)
    if node != NOBODY:
        if len(people.pool):
            people.pool[node] = layout.pool[like]
        move(people, level, node, OUTSIDE, compartment)
        first, theirs = slots_of(people, node)[0], slots_of(people, like)[0] if len(people.pool) else 0
        for k in range(layout.degree[like]):
            wanted = int(layout.pool[layout.partner[theirs + k]]) if len(people.pool) else 0
            if not (
                _pair_with_waiting(people, rng, first + k, node, wanted)
                or _take_a_partner(people, level, rng, first + k, node, wanted)
            ):
                _wait(people, first + k, node, wanted)
    return node


@inline
def _spare_node(people: People, k: Any) -> int:
    """An empty node of the class with no ties: one that the dead have left, else a new one."""
    row = people.layout.classes[k]
    if people.size[OUTSIDE, k] == 0 or not people.layout.rewires:
        if people.used[k] == row.capacity:
            return NOBODY
        node, place = row.node + people.used[k], row.node + people.size[OUTSIDE, k]
        people.used[k] += 1
        people.members[OUTSIDE, place], people.place[node] = node, place
        resize(people, OUTSIDE, k, 1)
        first, stop = slots_of(people, node)
        for slot in range(first, stop):
            people.partner[slot], people.mate[slot] = NOBODY, UNUSED
    return int(people.members[OUTSIDE, row.node + people.size[OUTSIDE, k] - 1])


@inline
def exchange_partners(people: People, level: Floats, rng: Rng) -> None:
    """Two partnerships a-b and c-d become a-d and c-b."""
    a, slot_a = random_slot(people, level, rng)
    slot_b, b = people.mate[slot_a], int(people.partner[slot_a])
    if not is_alive(people, b):
        return
    slot_c, c = _random_partnership(people, level, rng, _pool(people, a), _pool(people, b))
    slot_d, d = people.mate[slot_c], int(people.partner[slot_c])
    if may_pair(people, a, d) and may_pair(people, c, b):
        _link(people, rng, slot_a, a, slot_d, d)
        _link(people, rng, slot_c, c, slot_b, b)
