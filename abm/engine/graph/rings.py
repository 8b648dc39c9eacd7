"""The two arrays that are filled and emptied in order of time: the rules' picks, and former partners.

Each is a *ring buffer*. Its rows are numbered from 1 as they are written, and those from `oldest` up to `next` are
kept. Its length is a power of two, and a row stands at its number modulo that. It doubles when it is nearly full.
"""

from typing import Any

import numpy as np

from abm.engine.state.simulation import Simulation, ask_to_grow
from abm.engine.tables.records import Records, RuleTables
from ode_reference.arrays import Integers
from ode_reference.compiling.jit import inline

from .people import People, kept_rows


def _rows_needed(picks: int, formers: int, greatest_degree: int) -> tuple[int, int]:
    """Given the rows that each ring keeps, return the most that it may after one more event.

    An event can pick every present and former partner. It can end a partnership for each stub, or two by an exchange.
    """
    return picks + greatest_degree + formers, formers + 2 * greatest_degree + 4


_compiled_rows_needed = inline(_rows_needed)


@inline
def row_of(ring: Records, number: Any) -> Any:
    return ring[number & (len(ring) - 1)]


@inline
def check_rings(sim: Simulation, people: People) -> None:
    totals = people.totals
    kept = totals.next_pick - totals.oldest_pick, totals.next_former - totals.oldest_former
    picks, formers = _compiled_rows_needed(kept[0], kept[1], len(sim.scratch.freed))
    if len(people.picks) < picks or 0 < len(people.formers) < formers:
        ask_to_grow(sim)


def with_enough_rows(people: People, rules: RuleTables, greatest_degree: int) -> People:
    """Lengthen any ring that the rules use and that might be too short for the next event."""
    if len(rules.rows) == 0:
        return people
    kept = kept_rows(people)
    picks, formers = _rows_needed(len(kept["picks"]), len(kept["formers"]), greatest_degree)
    people = people._replace(picks=_at_least(picks, people.picks, kept["picks"]))
    if rules.lookback > 0:
        people = people._replace(formers=_at_least(formers, people.formers, kept["formers"]))
    return people


def _at_least(rows: int, ring: Records, kept: Integers) -> Records:
    if rows <= len(ring):
        return ring
    longer = np.zeros(1 << rows.bit_length(), ring.dtype)
    longer[kept % len(longer)] = ring[kept % max(len(ring), 1)]
    return longer
