"""Who is in which compartment: member lists with constant-time moves and resets."""

from typing import Any

from abm.compiling.intrinsics import add_from, prefetch
from ode_reference.arrays import Floats
from ode_reference.compiling.jit import apart, inline

from .layout import People
from .tables import ALL_SLOTS, OUTSIDE, SLOTS

_FEW = 512


@inline
def touch(people: People, node: Any) -> None:
    """Remember to reset this node. Once the list is full, everything is reset."""
    if people.ledger.touched < len(people.touched):
        people.touched[people.ledger.touched] = node
    people.ledger.touched += 1


@inline
def slots_of(people: People, node: Any) -> tuple[int, int]:
    """The node's first slot and the one after its last."""
    row = people.layout.classes[people.nodes[node].degree_class]
    first = row.slot + (node - row.node) * row.width
    return first, first + row.width


@inline
def is_alive(people: People, node: Any) -> bool:
    return bool(people.nodes[node].compartment != OUTSIDE)


@inline
def resize(people: People, compartment: Any, k: Any, change: Any) -> None:
    people.size[compartment, k] += change
    if len(people.layout.classes) > 1:
        add_from(people.running_sums, 2 * compartment, k, change)
        add_from(people.running_sums, 2 * compartment + 1, k, change * people.layout.classes[k].width)


@inline
def move(people: People, level: Floats, node: Any, origin: Any, target: Any) -> None:
    """Empty nodes are the members of OUTSIDE."""
    k = people.nodes[node].degree_class
    row = people.layout.classes[k]
    people.nodes[node].compartment = target
    touch(people, node)
    resize(people, origin, k, -1)
    if people.layout.listed[origin]:
        last, place = people.members[origin, row.node + people.size[origin, k]], people.place[node]
        people.members[origin, place], people.place[last] = last, place
        touch(people, last)
    if people.layout.listed[target]:
        place = row.node + people.size[target, k]
        people.members[target, place], people.place[node] = node, place
        if people.size[target, k] < _FEW:  # so it will soon be drawn
            prefetch(people.partner, row.slot + (node - row.node) * row.width)
            prefetch(people.partner, row.slot + (node - row.node + 1) * row.width - 1)
    resize(people, target, k, 1)
    level[SLOTS + origin] -= row.width
    level[SLOTS + target] += row.width
    level[ALL_SLOTS] += row.width * ((target != OUTSIDE) - (origin != OUTSIDE))


@apart
def reset(people: People, level: Floats) -> None:
    """Bring back the starting network, with everybody in the background compartment."""
    layout, ledger = people.layout, people.ledger
    if ledger.touched > len(people.touched):
        for row in layout.classes:
            _restore(people, row.node, row.node + row.starting)
    else:
        for index in range(ledger.touched):
            node = int(people.touched[index])
            _restore(people, node, node + 1)
    ledger.touched, ledger.partnerships = 0, layout.partnerships
    people.waiting_count[:] = 0
    people.vacant[:] = 0
    people.size[:] = 0
    people.turns[:] = 0
    people.running_sums[:] = 0
    level[SLOTS : SLOTS + len(people.size)] = 0
    for k in range(len(layout.classes)):
        people.used[k] = layout.classes[k].starting
        resize(people, layout.background, k, people.used[k])
        level[SLOTS + layout.background] += layout.classes[k].starting * layout.classes[k].width
    level[ALL_SLOTS] = level[SLOTS + layout.background]


@inline
def _restore(people: People, first: int, stop: int) -> None:
    """Reset consecutive nodes of one class."""
    layout = people.layout
    for node in range(first, stop):
        people.nodes[node].compartment = layout.background
    if layout.listed[layout.background]:
        for node in range(first, stop):
            people.members[layout.background, node] = people.place[node] = node
    if len(layout.pool):
        for node in range(first, stop):
            people.pool[node] = layout.pool[node]
    if len(layout.mate):
        for slot in range(slots_of(people, first)[0], slots_of(people, stop - 1)[1]):
            people.partner[slot], people.mate[slot] = layout.partner[slot], layout.mate[slot]
            if len(layout.weight):
                people.weight[slot] = layout.weight[slot]
