"""Sample paths of a branching process, by Gillespie's direct method over its living members."""

from typing import NamedTuple

import numpy as np

from ode_reference.arrays import Floats, Integers
from ode_reference.compiling.jit import entry, inline


class Tables(NamedTuple):
    """Row r has the events from `events[r]` up to `events[r + 1]`. Likewise, `births` has each kind's first rows."""

    events: Integers
    rates: Floats  # by event, summed within its row
    after: Integers  # by event: the member's next row, or -1 for its end
    kind: Integers  # by event: the kind of member that it adds, or -1
    births: Integers
    chances: Floats  # summed within the kind
    born_in: Integers
    cases: Integers  # by row
    worth: Floats  # by row
    expected: Floats  # by row: the mean worth of what its next event leaves
    start: Integers  # the kind of each first member


@entry
def sample_peaks(
    tables: Tables, takeoff: int, most_events: int, seed: int, rows: Integers, tree: Floats, paths: Floats, budget: int
) -> tuple[int, int]:
    """Fill `paths` until the budget of events is spent, and return the numbers of paths and of events.

    A path has its greatest number of cases, the number left when it stopped, and the sum over its draws of the worth
    drawn less the worth expected. `rows` has each living member's row. `tree` is a binary tree of sums of their rates,
    of which only the part below `top` is in use.
    """
    np.random.seed(seed)
    work, width = 0, len(rows)
    for path in range(len(paths)):
        top, alive, cases, luck, events = width, 0, 0, 0.0, 0
        for kind in tables.start:
            row = _born(tables, kind)
            top = _place(tables, rows, tree, top, alive, row)
            alive, cases, luck = alive + 1, cases + tables.cases[row], luck + tables.worth[row]
        peak = cases
        while 0 < cases < takeoff and events < most_events:
            point, node = np.random.random() * tree[top], top
            while node < width:
                right = (point >= tree[2 * node]) & (tree[2 * node + 1] > 0)
                point, node = point - right * tree[2 * node], 2 * node + right
            member, row = node - width, rows[node - width]
            event = _search(tables.rates, tables.events[row], tables.events[row + 1], point)
            cases, luck, events = cases - tables.cases[row], luck - tables.expected[row], events + 1
            row = tables.after[event]
            if row >= 0:
                _place(tables, rows, tree, top, member, row)
                cases, luck = cases + tables.cases[row], luck + tables.worth[row]
            else:
                alive -= 1
                _place(tables, rows, tree, top, member, rows[alive])
                _place(tables, rows, tree, top, alive, -1)
            if tables.kind[event] >= 0:
                row = _born(tables, tables.kind[event])
                top = _place(tables, rows, tree, top, alive, row)
                alive, cases, luck = alive + 1, cases + tables.cases[row], luck + tables.worth[row]
            peak = max(peak, cases)
        for member in range(alive):
            _place(tables, rows, tree, top, member, -1)
        paths[path, 0], paths[path, 1], paths[path, 2] = peak, cases, luck
        work += events + len(tables.start)
        if work >= budget:
            return path + 1, work
    return len(paths), work


@inline
def _place(tables: Tables, rows: Integers, tree: Floats, top: int, member: int, row: int) -> int:
    """Put a member in a row, or with -1 remove it. Returns the tree's top, which rises if the member lies beyond it."""
    if member * top >= len(rows):
        tree[top // 2], top = tree[top], top // 2
    node, rows[member] = len(rows) + member, row
    tree[node] = tables.rates[tables.events[row + 1] - 1] if row >= 0 else 0.0
    while node > top:
        node //= 2
        tree[node] = tree[2 * node] + tree[2 * node + 1]
    return top


@inline
def _born(tables: Tables, kind: int) -> int:
    point = np.random.random()
    return int(tables.born_in[_search(tables.chances, tables.births[kind], tables.births[kind + 1], point)])


@inline
def _search(sums: Floats, first: int, stop: int, point: float) -> int:
    """The first place at which the running sum passes the point; or else the last."""
    last = stop - 1
    while first < last:
        middle = (first + last) // 2
        first, last = (first, middle) if point < sums[middle] else (middle + 1, last)
    return first
