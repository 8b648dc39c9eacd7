"""Draw the people whom an outbreak reaches.

A random graph with given degrees is a *configuration model*: everybody gets their stubs, and all stubs are matched at
random (D. Yeo, "Lecture 10: the configuration model", Eventually Almost Everywhere, 2019). The matching can be revealed
one stub at a time, when it is needed. The opposite stub is then a random one, and in a large graph it is never that of
somebody already explored. If a share p(k) of people have degree k, they own a share k p(k) / Σ j p(j) of the stubs. So
a partner has that *size-biased* degree, while a case that no edge has caused has the degree distribution p itself.

Among partnerships with no births or changes of group, a person's binding sites are independent and keep the chances of
the start, so a partner is drawn in the same way. Otherwise their past matters, and `life_histories` draws them.
"""

import math

from abm.compiling.random import Rng, uniform
from ode_reference.compiling.jit import inline, subroutine

from .edges import join, remember, stubs_of
from .life_histories import add_member, add_partner
from .outbreak import NO_EXCHANGE, UNEXPLORED, Outbreak, has_headroom
from .people import add_person, move
from .sampling import draw
from .tables import LimitTables
from .waiting_lists import pair_with_waiting, wait


@inline
def explore(tables: LimitTables, outbreak: Outbreak, rng: Rng, index: int, newcomer: bool) -> None:
    """Draw the unexplored partner at the other end of a stub, and join the two. A newcomer has only just entered.

    Turnover makes the edges a-d and b-c out of a-b and c-d. So when it parts two explored people, their new partners
    are each other's former partners, and their stubs note that in `exchanged_with`. If both new edges have lasted until
    one is explored, the other is explored too, so that a look back can lead from d to c.
    """
    other = outbreak.stubs[index].exchanged_with
    _draw_partner(tables, outbreak, rng, index, newcomer)
    if other != NO_EXCHANGE:
        _follow_exchange(tables, outbreak, rng, index, other)


@subroutine
def _follow_exchange(tables: LimitTables, outbreak: Outbreak, rng: Rng, index: int, other: int) -> None:
    stub, counters = outbreak.stubs[index], outbreak.counters
    elapsed = counters.time - stub.since
    if outbreak.stubs[other].exchanged_with == index and elapsed <= tables.rules.lookback:
        rate = tables.losing[stub.partner_type] + tables.losing[outbreak.stubs[other].partner_type]
        if uniform(rng) < math.exp(-rate * elapsed):
            _draw_partner(tables, outbreak, rng, other, False)
            remember(tables, outbreak, counters.people - 2, counters.people - 1, 0, stub.since)


@subroutine
def _draw_partner(tables: LimitTables, outbreak: Outbreak, rng: Rng, index: int, newcomer: bool) -> None:
    stub = outbreak.stubs[index]
    if len(tables.lineages):
        opposite = add_partner(tables, outbreak, rng, stub)
    else:
        state = draw(tables.newcomers[stub.partner_type] if newcomer else tables.uninfected[stub.partner_type], rng)
        partner = add_person(tables, outbreak, rng, draw(tables.size_biased[stub.partner_type], rng), state, False)
        opposite = int(outbreak.people[partner].first_stub)
        while tables.kinds[outbreak.stubs[opposite].type] != tables.kinds[stub.type]:
            opposite += 1
    join(tables, outbreak, index, opposite)


@subroutine
def explore_partners(tables: LimitTables, outbreak: Outbreak, rng: Rng, index: int) -> None:
    """Explore all of a person's partners, or as many as there is headroom for."""
    for stub in stubs_of(outbreak.people[index]):
        if outbreak.stubs[stub].opposite == UNEXPLORED and has_headroom(tables, outbreak):
            explore(tables, outbreak, rng, stub, False)


@subroutine
def add_case(tables: LimitTables, outbreak: Outbreak, rng: Rng, state: int, newcomer: bool) -> None:
    """Add an index case, or somebody who is infected off the network, such as a newcomer infected at birth."""
    if not has_headroom(tables, outbreak):  # Only among index cases, which are then drawn again in larger arrays.
        return
    degree_class, time = draw(tables.unbiased[state], rng), outbreak.counters.time
    if len(tables.lineages) and time > tables.start_time and not newcomer:
        index = add_member(tables, outbreak, rng, degree_class, time)
    else:
        # The state before infection does not matter, so `dead` stands for it, as for anybody outside the population.
        index = add_person(tables, outbreak, rng, degree_class, tables.dead, newcomer and tables.has_sites)
    move(tables, outbreak, rng, index, state)


@subroutine
def take_waiting_stubs(tables: LimitTables, outbreak: Outbreak, rng: Rng) -> None:
    """Draw the next birth or death in an open population, which is far from the outbreak but for the stubs it takes.

    Each stub of the newcomer, or of the bereaved, takes a waiting one if it can. If not, one more unexplored stub
    waits: the bereaved person's own, or one from the edge that the newcomer breaks.
    """
    is_birth = uniform(rng) < tables.birth_share
    state = draw(tables.newcomers[0] if is_birth else tables.uninfected[0], rng)
    degree_class, first = draw(tables.unbiased[state], rng), outbreak.counters.stubs
    if is_birth:
        add_person(tables, outbreak, rng, degree_class, state, False)
    for k in range(tables.degree_classes[degree_class].degree):
        if not pair_with_waiting(tables, outbreak, rng, first + k if is_birth else UNEXPLORED):
            wait(tables, outbreak, UNEXPLORED)
