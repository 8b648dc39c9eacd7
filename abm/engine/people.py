"""Who is in which compartment: member lists with constant-time draws, moves and resets."""

from typing import Any

from ode_reference.dynamics import Floats

from .jit import apart, inline
from .layout import NOBODY, People
from .random import Rng, below
from .tables import ALL_SLOTS, OUTSIDE, SLOTS

_QUICK_DRAWS = 6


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
def move(people: People, level: Floats, node: Any, origin: Any, target: Any) -> None:
    """Empty nodes are the members of OUTSIDE."""
    k = people.nodes[node].degree_class
    row = people.layout.classes[k]
    people.nodes[node].compartment = target
    touch(people, node)
    people.size[origin, k] -= 1
    if people.layout.listed[origin]:
        last, place = people.members[origin, row.node + people.size[origin, k]], people.place[node]
        people.members[origin, place], people.place[last] = last, place
        touch(people, last)
    if people.layout.listed[target]:
        place = row.node + people.size[target, k]
        people.members[target, place], people.place[node] = node, place
    people.size[target, k] += 1
    level[SLOTS + origin] -= row.width
    level[SLOTS + target] += row.width
    level[ALL_SLOTS] += row.width * ((target != OUTSIDE) - (origin != OUTSIDE))


@inline
def random_member(people: People, rng: Rng, compartment: Any, count: Any) -> int:
    index, k = below(rng, count), 0
    while index >= people.size[compartment, k]:
        index -= people.size[compartment, k]
        k += 1
    return int(people.members[compartment, people.layout.classes[k].node + index])


@inline
def nth_slot(people: People, compartment: Any, index: int) -> tuple[int, int]:
    """The slot with this index among all the slots of a compartment's members, and its node."""
    classes, k = people.layout.classes, 0
    while index >= people.size[compartment, k] * classes[k].width:
        index -= people.size[compartment, k] * classes[k].width
        k += 1
    row = classes[k]
    member = index // row.width
    node = int(people.members[compartment, row.node + member])
    return row.slot + (node - row.node - member) * row.width + index, node


@inline
def random_slot(people: People, level: Floats, rng: Rng) -> tuple[int, int]:
    """Any slot of a living person, and its node."""
    index, compartment = below(rng, level[ALL_SLOTS]), 1
    while index >= level[SLOTS + compartment]:
        index -= int(level[SLOTS + compartment])
        compartment += 1
    return nth_slot(people, compartment, index)


@inline
def random_partner(people: People, rng: Rng, node: Any) -> int:
    """One of the node's living partners, each as likely as another; or NOBODY."""
    first, stop = slots_of(people, node)
    for _ in range(min(_QUICK_DRAWS, stop - first)):
        other = int(people.partner[first + below(rng, stop - first)])
        if is_alive(people, other):
            return other
    chosen, seen = NOBODY, 0
    for slot in range(first, stop):
        if is_alive(people, people.partner[slot]):
            seen += 1
            if below(rng, seen) == 0:
                chosen = people.partner[slot]
    return chosen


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
    people.size[:] = 0
    level[SLOTS : SLOTS + len(people.size)] = 0
    for k in range(len(layout.classes)):
        people.used[k] = people.size[layout.background, k] = layout.classes[k].starting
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
    if len(layout.side):
        for node in range(first, stop):
            people.side[node] = layout.side[node]
    if len(layout.mate):
        for slot in range(slots_of(people, first)[0], slots_of(people, stop - 1)[1]):
            people.partner[slot], people.mate[slot] = layout.partner[slot], layout.mate[slot]
