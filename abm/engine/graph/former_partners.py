"""Remember the partnerships that have ended, for as long as a rule can look back to them.

Each one is two rows in a ring (see rings.py), one for either partner. A row has the number of its owner's previous one,
so a person's former partners are a linked list that starts at their `latest_former`. A row that has dropped out of the
ring ends the list.
"""

from typing import Any

from abm.compiling.intrinsics import prefetch
from abm.engine.state.simulation import Simulation
from ode_reference.compiling.jit import inline, subroutine

from .members import is_alive
from .people import People
from .rings import check_rings, row_of


@inline
def expect_to_remember(people: People, a: Any, b: Any) -> None:
    if len(people.formers):
        prefetch(people.history, a)
        prefetch(people.history, b)


@inline
def remember(sim: Simulation, people: People, a: Any, b: Any, kind: int) -> None:
    """Note that the partnership of two nodes ends now."""
    if len(people.formers):
        _remember(sim, people, a, b, kind)


@subroutine
def _remember(sim: Simulation, people: People, a: int, b: int, kind: int) -> None:
    if not (is_alive(people, a) and is_alive(people, b)):
        return
    totals, now = people.totals, sim.state.now
    for owner, other in ((a, b), (b, a)):
        row = row_of(people.formers, totals.next_former)
        row.ended_at, row.node, row.life, row.kind = now.time, other, people.history[other].life, kind
        row.previous, people.history[owner].latest_former = people.history[owner].latest_former, totals.next_former
        totals.next_former += 1
    while now.time - row_of(people.formers, totals.oldest_former).ended_at > sim.tables.rules.lookback:
        totals.oldest_former += 1
    check_rings(sim, people)
