"""How a graph changes by deaths, newcomers, turnover and separations. docs/simulation.md states how.

Every change keeps people's degrees, and the node types at the two ends of each edge. A stub that has lost its partner
and finds no other stands in a *waiting list*. There is one list for each type of its own and type that it wants.
"""

from typing import Any

from abm.compiling.intrinsics import prefetch
from abm.compiling.random import below
from abm.engine.state.simulation import Simulation, ask_to_grow
from abm.engine.tables.records import OUTSIDE
from abm.options import PAIRING_TRIES
from ode_reference.compiling.jit import inline, merged, subroutine

from .drawing import NO_STUB, draw_member, random_living_stub
from .former_partners import remember
from .layout import NOBODY, UNUSED
from .members import add_member, is_alive, relist, stubs_of, touch
from .people import People

_DRAWS_BEFORE_A_SEARCH = 200


@inline
def _type_of(people: People, node: Any) -> int:
    return int(people.node_type[node]) if len(people.node_type) else 0


@inline
def _waiting_list(people: People, node_type: int, wanted: int) -> int:
    return node_type * len(people.layout.lifelong_group) + wanted


@inline
def may_pair(people: People, a: int, b: int) -> bool:
    """Whether an edge between them would be neither a loop nor a second edge."""
    first, stop = stubs_of(people, min(a, b))  # the classes rise in degree, so the lower node has no more stubs
    clash = a == b
    for stub in range(first, stop):
        clash |= people.partner[stub] == max(a, b)
    return not clash


@inline
def join(people: People, a: Any, stub_a: Any, b: Any, stub_b: Any) -> None:
    people.partner[stub_a], people.opposite[stub_a] = b, stub_b
    people.partner[stub_b], people.opposite[stub_b] = a, stub_a


@inline
def _add_edge(sim: Simulation, people: People, a: Any, stub_a: Any, b: Any, stub_b: Any) -> None:
    join(people, a, stub_a, b, stub_b)
    if len(people.weight):
        weights = people.layout.edge_weights
        people.weight[stub_a] = people.weight[stub_b] = weights[below(sim.rng, len(weights))]
    touch(people, a)
    touch(people, b)


@inline
def _wait(people: People, node: Any, stub: Any, wanted: int) -> None:
    waiting = _waiting_list(people, _type_of(people, node), wanted)
    position = people.list_size[waiting]
    people.stub_lists[waiting, position, 0], people.stub_lists[waiting, position, 1] = stub, node
    people.list_size[waiting] += 1
    if len(people.listed_at):
        people.listed_at[stub].stub_list = waiting
    people.partner[stub], people.opposite[stub] = NOBODY, position
    touch(people, node)


@inline
def take_from_list(people: People, stub_list: Any, position: Any) -> int:
    """Fill that position with the list's last entry. Returns that entry's stub, which has a new position to note."""
    people.list_size[stub_list] = last = people.list_size[stub_list] - 1
    people.stub_lists[stub_list, position, 0] = stub = people.stub_lists[stub_list, last, 0]
    people.stub_lists[stub_list, position, 1] = people.stub_lists[stub_list, last, 1]
    return int(stub)


@inline
def _stop_waiting(people: People, waiting: Any, position: Any) -> None:
    people.opposite[take_from_list(people, waiting, position)] = position


@inline
def _pair_with_waiting(sim: Simulation, people: People, node: int, stub: Any, wanted: int) -> bool:
    """Try to join the stub to one that waits for it, and return whether that was done."""
    waiting = _waiting_list(people, wanted, _type_of(people, node))
    size = people.list_size[waiting]
    for _ in range(PAIRING_TRIES if size > 1 else size):  # a lone stub needs one try, and an empty list none
        position = below(sim.rng, size)
        other_stub, other = people.stub_lists[waiting, position, 0], int(people.stub_lists[waiting, position, 1])
        if may_pair(people, node, other):
            _stop_waiting(people, waiting, position)
            _add_edge(sim, people, node, stub, other, other_stub)
            people.totals.edges += 1
            return True
    return False


@inline
def _random_edge(sim: Simulation, people: People, node_type: int, other_type: int) -> tuple[int, int]:
    """Draw an edge between living people of two types, and return the node and the stub of the first type.

    The node is NOBODY if there is no such edge.
    """
    draws = 0
    while draws != _DRAWS_BEFORE_A_SEARCH or _has_an_edge(people, node_type, other_type):
        draws += 1
        node, stub = random_living_stub(sim, people)
        other = int(people.partner[stub])
        if is_alive(people, other):
            if _type_of(people, node) == node_type and _type_of(people, other) == other_type:
                return node, stub
            if _type_of(people, other) == node_type and _type_of(people, node) == other_type:
                return other, int(people.opposite[stub])
    return NOBODY, NO_STUB


@subroutine
def _has_an_edge(people: People, node_type: int, other_type: int) -> bool:
    for k in range(len(people.used)):
        for node in range(people.layout.classes[k].first_node, people.layout.classes[k].first_node + people.used[k]):
            if is_alive(people, node) and _type_of(people, node) == node_type:
                first, stop = stubs_of(people, node)
                for stub in range(first, stop):
                    if is_alive(people, people.partner[stub]) and _type_of(people, people.partner[stub]) == other_type:
                        return True
    return False


@merged
def _take_a_partner(sim: Simulation, people: People, node: int, stub: Any, wanted: int) -> bool:
    """Try to break a random edge and join the stub to one end of it, and return whether that was done."""
    tries = PAIRING_TRIES if people.totals.edges else 0  # a constant would be unrolled, and take seconds to compile
    for _ in range(tries):
        other, other_stub = _random_edge(sim, people, wanted, _type_of(people, node))
        if other == NOBODY:
            break
        if may_pair(people, node, other):
            remember(sim, people, other, people.partner[other_stub], 0)
            _wait(people, people.partner[other_stub], people.opposite[other_stub], wanted)
            _add_edge(sim, people, node, stub, other, other_stub)
            return True
    return False


@subroutine
def remove_the_dead(sim: Simulation, people: People, dead: int) -> None:
    """Either the node of somebody who has died stays as a vacancy, or their partners look for new ones."""
    if not people.layout.rewires:
        people.vacancies[people.layout.lifelong_group[_type_of(people, dead)]] += 1
        return
    first, stop = stubs_of(people, dead)
    freed, count = sim.scratch.freed, 0
    for stub in range(first, stop):
        partner, opposite = people.partner[stub], people.opposite[stub]
        if partner != NOBODY:
            prefetch(people.nodes, partner)
            prefetch(people.partner, opposite)
            prefetch(people.opposite, opposite)
            row = below(sim.rng, count + 1)  # the partners are shuffled as they are gathered
            freed[count, 0], freed[count, 1] = freed[row, 0], freed[row, 1]
            freed[row, 0], freed[row, 1] = opposite, partner
            people.partner[opposite] = NOBODY
            count += 1
        elif opposite != UNUSED:
            _stop_waiting(people, people.listed_at[stub].stub_list if len(people.listed_at) else 0, opposite)
        people.partner[stub], people.opposite[stub] = NOBODY, UNUSED
    people.totals.edges -= count
    for row in range(count):
        _pair_or_wait(sim, people, freed[row, 1], freed[row, 0], _type_of(people, dead))


@subroutine
def _pair_or_wait(sim: Simulation, people: People, node: int, stub: int, wanted: int) -> None:
    if not _pair_with_waiting(sim, people, node, stub, wanted):
        _wait(people, node, stub, wanted)


@subroutine
def add_newcomer(sim: Simulation, people: People, compartment: int) -> int:
    """Give a newcomer a node and partners, and return the node.

    They fill a vacancy if there is one. If not, they copy the degree and the types of somebody in the starting network.
    """
    layout, row = people.layout, people.layout.compartments[compartment]
    if people.vacancies[row.lifelong_group]:
        node = _take_a_vacancy(sim, people, row.lifelong_group)
        relist(sim, people, node, OUTSIDE, compartment)
        return node
    choices = row.stop_copied - row.first_copied
    drawn = row.first_copied + below(sim.rng, choices)
    # With one class and everybody to choose from, any order of the nodes will do, which spares a read from memory.
    template = drawn + 1 if choices == layout.classes[0].starting == len(layout.node_of) else layout.by_block[drawn]
    node = _empty_node(sim, people, people.nodes[template].degree_class if len(layout.classes) > 1 else 0)
    has_types = len(people.node_type) > 0
    if has_types:
        people.node_type[node] = layout.node_type[template]
    relist(sim, people, node, OUTSIDE, compartment)
    first = stubs_of(people, node)[0]
    for k in range(layout.degree[template]):
        wanted = int(layout.node_type[layout.partner[stubs_of(people, template)[0] + k]]) if has_types else 0
        if not (
            _pair_with_waiting(sim, people, node, first + k, wanted)
            or _take_a_partner(sim, people, node, first + k, wanted)
        ):
            _wait(people, node, first + k, wanted)
    return node


@merged
def _take_a_vacancy(sim: Simulation, people: People, lifelong_group: int) -> int:
    people.vacancies[lifelong_group] -= 1
    empty = 0
    for k in range(len(people.used)):
        empty += people.size[OUTSIDE, k]
    while True:
        node, _ = draw_member(sim, people, OUTSIDE, empty, False)
        if people.layout.lifelong_group[_type_of(people, node)] == lifelong_group:
            return node


@merged
def _empty_node(sim: Simulation, people: People, k: Any) -> int:
    """Return a node of class k with no person and no edges: one that the dead have left, or else a new one."""
    degree_class = people.layout.classes[k]
    if people.layout.rewires and people.size[OUTSIDE, k] > 0:
        return int(people.members[OUTSIDE, degree_class.first_node + people.size[OUTSIDE, k] - 1])
    node = int(degree_class.first_node + people.used[k])
    people.used[k] += 1
    if people.used[k] == degree_class.capacity:  # the arrays grow after this event, before the next needs a node
        ask_to_grow(sim)
    add_member(people, OUTSIDE, k, node)
    first, stop = stubs_of(people, node)
    for stub in range(first, stop):
        people.partner[stub], people.opposite[stub] = NOBODY, UNUSED
    return node


@inline
def exchange_partners(sim: Simulation, people: People) -> None:
    """Turn two edges a-b and c-d into a-d and c-b: a double edge swap, which keeps every degree."""
    a, stub_a = random_living_stub(sim, people)
    b, stub_b = int(people.partner[stub_a]), people.opposite[stub_a]
    if not is_alive(people, b):
        if people.totals.separations and b == NOBODY and stub_b != UNUSED:
            _pair_again(sim, people, a, stub_a)
        return
    c, stub_c = _random_edge(sim, people, _type_of(people, a), _type_of(people, b))
    d, stub_d = int(people.partner[stub_c]), people.opposite[stub_c]
    if may_pair(people, a, d) and may_pair(people, c, b):
        remember(sim, people, a, b, 0)
        remember(sim, people, c, d, 0)
        _add_edge(sim, people, a, stub_a, d, stub_d)
        _add_edge(sim, people, c, stub_c, b, stub_b)


@inline
def cut_edge(sim: Simulation, people: People, node: Any, stub: Any) -> None:
    """End a partnership by a rule. Both stubs wait, until a newcomer, a bereaved partner or turnover takes them."""
    other, other_stub = people.partner[stub], people.opposite[stub]
    remember(sim, people, node, other, 0)
    _wait(people, node, stub, _type_of(people, other))
    _wait(people, other, other_stub, _type_of(people, node))
    people.totals.edges -= 1
    people.totals.separations += 1


@subroutine
def _pair_again(sim: Simulation, people: People, node: int, stub: Any) -> None:
    """Let a waiting stub look for another, in place of the exchange that it cannot make."""
    waiting = people.listed_at[stub].stub_list if len(people.listed_at) else 0
    _stop_waiting(people, waiting, people.opposite[stub])
    _pair_or_wait(sim, people, node, stub, waiting % len(people.layout.lifelong_group))
