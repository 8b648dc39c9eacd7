"""The agenda: what is due at a known time, in a binary heap whose first row comes next.

Entries go by time, then by generation, and then by the rule's place in the model. An entry is one of these:

    a pick    `source` had an event at the time `picked_at`, and `rule` picked their partner `person`. If it cannot
              move them, the other `rules` that picked them at that event are tried.
    a flow    `rule` is FLOW. Once all their partners are explored, `person` sets off the `rules` and moves to `target`,
              unless that is NOT_TAKEN. It is due at once, in generation 0.
"""

import math
from typing import Any

from ode_reference.compiling.jit import inline, subroutine

from .outbreak import Outbreak

FLOW = -1


@inline
def next_due(outbreak: Outbreak) -> float:
    return float(outbreak.agenda[0].time) if outbreak.counters.agenda else math.inf


@subroutine
def add_entry(outbreak: Outbreak, time: float, generation: int, rule: int) -> Any:
    """Make a row for an entry at its place in the heap, and return that row for the caller to complete."""
    agenda, row = outbreak.agenda, outbreak.counters.agenda
    outbreak.counters.agenda += 1
    while row > 0 and (time, generation, rule) < _order(agenda[(row - 1) // 2]):
        agenda[row] = agenda[(row - 1) // 2]
        row = (row - 1) // 2
    agenda[row].time, agenda[row].generation, agenda[row].rule = time, generation, rule
    return agenda[row]


@subroutine
def add_flow(outbreak: Outbreak, person: int, target: int, rules: int) -> None:
    entry = add_entry(outbreak, outbreak.counters.time, 0, FLOW)
    entry.person, entry.target, entry.rules = person, target, rules


@subroutine
def remove_first(outbreak: Outbreak) -> None:
    outbreak.counters.agenda -= 1
    agenda, last, row = outbreak.agenda, outbreak.counters.agenda, 0
    while 2 * row + 1 < last:
        child = 2 * row + 1
        if child + 1 < last and _order(agenda[child + 1]) < _order(agenda[child]):
            child += 1
        if not _order(agenda[child]) < _order(agenda[last]):
            break
        agenda[row] = agenda[child]
        row = child
    agenda[row] = agenda[last]


@inline
def _order(entry: Any) -> tuple[float, int, int]:
    return entry.time, entry.generation, entry.rule
