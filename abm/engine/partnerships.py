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


@inline
def _side(people: People, node: Any) -> int:
    return int(people.side[node]) if len(people.side) else 0


@inline
def _wanted_side(people: People, node: Any) -> int:
    return 1 - int(people.side[node]) if len(people.side) else 0


@inline
def _may_pair(people: People, a: int, b: int) -> bool:
    # Classes go up in degree, so the lower node has no more slots to search.
    first, stop = slots_of(people, min(a, b))
    clash = a == b
    for slot in range(first, stop):
        clash |= people.partner[slot] == max(a, b)
    return not clash


@inline
def _link(people: People, slot_a: Any, a: Any, slot_b: Any, b: Any) -> None:
    people.partner[slot_a], people.mate[slot_a] = b, slot_b
    people.partner[slot_b], people.mate[slot_b] = a, slot_a
    touch(people, a)
    touch(people, b)


@inline
def _wait(people: People, slot: Any, node: Any) -> None:
    side = _side(people, node)
    place = people.waiting_count[side]
    people.waiting[side, place, 0], people.waiting[side, place, 1] = slot, node
    people.partner[slot], people.mate[slot] = NOBODY, place
    people.waiting_count[side] += 1
    touch(people, node)


@inline
def _stop_waiting(people: People, side: int, place: Any) -> None:
    people.waiting_count[side] -= 1
    last = people.waiting_count[side]
    people.waiting[side, place, 0] = people.waiting[side, last, 0]
    people.waiting[side, place, 1] = people.waiting[side, last, 1]
    people.mate[people.waiting[side, place, 0]] = place


@inline
def _pair_with_waiting(people: People, rng: Rng, slot: Any, node: int) -> bool:
    side = _wanted_side(people, node)
    for _ in range(PAIRING_TRIES if people.waiting_count[side] > 1 else people.waiting_count[side]):
        place = below(rng, people.waiting_count[side])
        other_slot, other = people.waiting[side, place, 0], int(people.waiting[side, place, 1])
        if _may_pair(people, node, other):
            _stop_waiting(people, side, place)
            _link(people, slot, node, other_slot, other)
            people.ledger.partnerships += 1
            return True
    return False


@inline
def _random_partnership(people: People, level: Floats, rng: Rng, side: int) -> tuple[int, int]:
    """The slot and node at one end, on the given side, of a random partnership. There must be one."""
    while True:
        node, slot = random_slot(people, level, rng)
        if is_alive(people, people.partner[slot]):
            if _side(people, node) == side:
                return slot, node
            return int(people.mate[slot]), int(people.partner[slot])


@inline
def _take_a_partner(people: People, level: Floats, rng: Rng, slot: Any, node: int) -> bool:
    for _ in range(PAIRING_TRIES if people.ledger.partnerships else 0):
        other_slot, other = _random_partnership(people, level, rng, _wanted_side(people, node))
        if _may_pair(people, node, other):
            _wait(people, people.mate[other_slot], people.partner[other_slot])
            _link(people, slot, node, other_slot, other)
            return True
    return False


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
            _stop_waiting(people, _side(people, dead), people.mate[slot])
        people.partner[slot], people.mate[slot] = NOBODY, UNUSED
    people.ledger.partnerships -= count
    for index in range(count):
        if not _pair_with_waiting(people, rng, freed[index, 0], int(freed[index, 1])):
            _wait(people, freed[index, 0], freed[index, 1])


@apart
def welcome(people: People, level: Floats, rng: Rng, compartment: int) -> int:
    """Give a newcomer a node and partners. Returns the node, or NOBODY if the arrays are full."""
    layout = people.layout
    if not layout.rewires:
        empty = 0
        for k in range(len(layout.classes)):
            empty += people.size[OUTSIDE, k]
        if empty:
            node, _ = draw(people, rng, OUTSIDE, empty, False)
            move(people, level, node, OUTSIDE, compartment)
            return node
    like, k = below(rng, len(layout.node_of)), 0  # someone in the starting network
    while like >= layout.classes[k].starting:
        like -= layout.classes[k].starting
        k += 1
    like += layout.classes[k].node
    node = _spare_node(people, k)
    if node != NOBODY:
        if len(people.side):
            people.side[node] = layout.side[like]
        move(people, level, node, OUTSIDE, compartment)
        first = slots_of(people, node)[0]
        for slot in range(first, first + layout.degree[like]):
            if not (_pair_with_waiting(people, rng, slot, node) or _take_a_partner(people, level, rng, slot, node)):
                _wait(people, slot, node)
    return node


@inline
def _spare_node(people: People, k: Any) -> int:
    """An empty node of the class: one that the dead have left, else a new one."""
    row = people.layout.classes[k]
    if people.size[OUTSIDE, k] == 0:
        if people.used[k] == row.capacity:
            return NOBODY
        node = row.node + people.used[k]
        people.used[k] += 1
        people.members[OUTSIDE, row.node], people.place[node] = node, row.node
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
    slot_c, c = _random_partnership(people, level, rng, _side(people, a))
    slot_d, d = people.mate[slot_c], int(people.partner[slot_c])
    if _may_pair(people, a, d) and _may_pair(people, c, b):
        _link(people, slot_a, a, slot_d, d)
        _link(people, slot_c, c, slot_b, b)
