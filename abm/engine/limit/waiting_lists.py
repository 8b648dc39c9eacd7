"""The stubs that wait for a partner on a graph, after a death or a separation.

In a *closed* population nobody is born, and nobody dies unless the outbreak has reached them. Every stub that waits is
then the outbreak's own doing, and it may wait for long. Whoever takes it is part of the outbreak too, however large the
graph. So the people who wait are all explored, and they pair with each other just as in a finite graph.

In an *open* population, newcomers and the bereaved take a waiting stub within a time that vanishes as the population
grows. Which stubs one newcomer takes still matters, since the newcomer may join two people who have just separated.
`exploration.take_waiting_stubs` therefore draws those births and deaths before time moves on. There is one node type,
so the waiting stubs of unexplored people are all alike, and are only counted. UNEXPLORED stands for such a stub.
"""

from abm.compiling.random import Rng, below
from abm.options import PAIRING_TRIES
from ode_reference.compiling.jit import inline, subroutine

from .edges import join, set_opposite, stub_towards
from .outbreak import UNEXPLORED, WAITING, Outbreak
from .tables import LimitTables


@subroutine
def wait(tables: LimitTables, outbreak: Outbreak, stub: int) -> None:
    counters = outbreak.counters
    if stub == UNEXPLORED:
        counters.unexplored_waiting += 1
        return
    outbreak.waiting[counters.waiting], outbreak.stubs[stub].position = stub, counters.waiting
    counters.waiting += 1
    set_opposite(tables, outbreak, stub, WAITING)


@subroutine
def stop_waiting(tables: LimitTables, outbreak: Outbreak, stub: int) -> None:
    """Take a stub out of the list, which leaves it with an unexplored partner."""
    outbreak.counters.waiting -= 1
    last, position = outbreak.waiting[outbreak.counters.waiting], outbreak.stubs[stub].position
    outbreak.waiting[position], outbreak.stubs[last].position = last, position
    set_opposite(tables, outbreak, stub, UNEXPLORED)


@subroutine
def pair_with_waiting(tables: LimitTables, outbreak: Outbreak, rng: Rng, stub: int) -> bool:
    """Try to join the stub to a random one that waits for it, and return whether that was done.

    As in a finite graph, a try fails if it would make a loop or a second edge.
    """
    counters, stubs = outbreak.counters, outbreak.stubs
    tries = PAIRING_TRIES if _is_wanted(outbreak, stub) else 0
    while tries:
        position = below(rng, counters.waiting + counters.unexplored_waiting)
        if position >= counters.waiting:
            counters.unexplored_waiting -= 1
            return True
        other = outbreak.waiting[position]
        if stub == UNEXPLORED:
            stop_waiting(tables, outbreak, other)
            return True
        if _want_each_other(outbreak, stub, other):
            tries -= 1
            owner, other_owner = stubs[stub].owner, stubs[other].owner
            if owner != other_owner and stub_towards(outbreak, owner, other_owner) < 0:
                stop_waiting(tables, outbreak, other)
                join(tables, outbreak, stub, other)
                return True
    return False


@inline
def pair_or_wait(tables: LimitTables, outbreak: Outbreak, rng: Rng, stub: int) -> None:
    if not pair_with_waiting(tables, outbreak, rng, stub):
        wait(tables, outbreak, stub)


@inline
def _is_wanted(outbreak: Outbreak, stub: int) -> bool:
    for position in range(outbreak.counters.waiting):
        if stub == UNEXPLORED or _want_each_other(outbreak, stub, outbreak.waiting[position]):
            return True
    return bool(outbreak.counters.unexplored_waiting > 0)


@inline
def _want_each_other(outbreak: Outbreak, stub: int, other: int) -> bool:
    """On a graph, a stub's type is its owner's node type."""
    a, b = outbreak.stubs[stub], outbreak.stubs[other]
    return bool(a.type == b.partner_type and b.type == a.partner_type)
