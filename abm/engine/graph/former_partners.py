"""Remember the partnerships that have ended, for as long as a rule can look back to them.

Each one is two rows, one for either partner. Rows are numbered from 1 in the order in which they are written, and are
kept in a ring, from which the oldest drop out. A row has the number of its owner's previous one, so a person's former
partners are a linked list that starts at their `latest_former`. A number below `oldest_former` ends the list.
"""

from typing import Any

from abm.engine.state import status
from abm.engine.state.simulation import Simulation, ask_to_grow
from ode_reference.compiling.jit import inline, subroutine

from .members import is_alive
from .people import People


def spare_rows(greatest_degree: int) -> int:
    """One event can end a partnership for each of a person's stubs, or the two of an exchange."""
    return 2 * greatest_degree + 4


_spare_rows = inline(spare_rows)


@inline
def former(people: People, number: Any) -> Any:
    return people.formers[number & (len(people.formers) - 1)]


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
        row = former(people, totals.next_former)
        row.ended_at, row.node, row.life, row.kind = now.time, other, people.history[other].life, kind
        row.previous, people.history[owner].latest_former = people.history[owner].latest_former, totals.next_former
        totals.next_former += 1
    while now.time - former(people, totals.oldest_former).ended_at > sim.tables.rules.lookback:
        totals.oldest_former += 1
    now.reserved = totals.next_former - totals.oldest_former
    ask_to_grow(sim, len(sim.state.queue), now.queued + now.reserved)
    is_full = len(people.formers) <= now.reserved + _spare_rows(len(sim.scratch.freed))
    if is_full and sim.scratch.control.status == status.RUNNING:
        sim.scratch.control.status = status.FULL
