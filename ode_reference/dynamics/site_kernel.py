"""The right-hand side of the equations for partnerships that form and end, compiled once for all models.

As in the pair equations, `half` gets only what happens at the own end of a pair. Mirror images come last.
"""

from typing import NamedTuple

from ode_reference.arrays import Floats, Integers
from ode_reference.compiling.jit import apart, entry, inline, merged
from ode_reference.compiling.references import by_reference

from .network_kernel import Frame, finish, prepare

_TINY = 1e-100


class Places(NamedTuple):
    """Arrays are by kind of partnership and by state, or by two states."""

    moves: Integers  # rows of from and to
    meetings: Integers
    unknowns: Integers  # rows of the two states of each pair that can exist
    most: Floats
    kept: Floats  # the share of places that last through a move
    factors: Floats  # on the rate along an edge
    since: float  # when the rates of forming and ending are as in their first rows; the second are their slopes
    forming: Floats
    ending: Floats
    by_size: Integers  # the places, among the frame's values, of the size factors on forming
    pairs: Floats  # the rest is room to work in
    half: Floats
    free: Floats
    by_kind: Floats


@entry
def site_change(frame: Frame, places: Places, change: Floats, unknowns: Floats, time: float) -> Floats:
    """Writes and returns `change`, which is the frame's; numba can only return an argument."""
    prepare(by_reference(frame), unknowns, time)
    _change(by_reference(frame), by_reference(places), time)
    finish(by_reference(frame), unknowns)
    return change


@merged
def _change(frame: Frame, places: Places, time: float) -> None:
    size, living = places.most.shape[1], _TINY
    _unpack(places, frame.state)
    for k in range(len(places.moves)):
        a, b = places.moves[k, 0], places.moves[k, 1]
        _move(frame, places, a, b, frame.rates[a, b])
    for k in range(len(places.meetings)):
        _meet(frame, places, places.meetings[k, 0], places.meetings[k, 1], size + 1 + k)
    for a in range(size):
        frame.change[a] += frame.rates[size, a]
        living += frame.state[a]
    _form_and_end(places, frame.values, frame.change, time - places.since, living)


@apart
def _unpack(places: Places, state: Floats) -> None:
    kinds, size = places.most.shape
    for kind in range(kinds):
        for k in range(len(places.unknowns)):
            a, b = places.unknowns[k, 0], places.unknowns[k, 1]
            places.pairs[kind, a, b] = places.pairs[kind, b, a] = state[size + kind * len(places.unknowns) + k]
        for a in range(size):
            free = places.most[kind, a] * state[a]
            for b in range(size):
                free -= places.pairs[kind, a, b]
                places.half[kind, a, b] = 0.0
            places.free[kind, a] = max(free, 0.0)
        places.by_kind[kind] = 0.0


@apart
def _move(frame: Frame, places: Places, origin: int, target: int, rate: float) -> None:
    """Of the `rate`, an end escapes the part that its own place causes, which `by_kind` has for all such places."""
    kinds, size = places.most.shape
    moving = rate * frame.state[origin]
    frame.change[origin] -= moving
    if target < size:
        frame.change[target] += moving
    for kind in range(kinds):
        of_an_end = rate - places.by_kind[kind] / max(places.most[kind, origin], 1.0)
        places.by_kind[kind] = 0.0
        for partner in range(size):
            _shift(places, kind, origin, target, partner, of_an_end * places.pairs[kind, origin, partner])


@inline
def _shift(places: Places, kind: int, origin: int, target: int, partner: int, ends: float) -> None:
    places.half[kind, origin, partner] -= ends
    if target < places.most.shape[1]:
        places.half[kind, target, partner] += ends * places.kept[kind, origin, target]


@apart
def _meet(frame: Frame, places: Places, origin: int, target: int, row: int) -> None:
    """A move that a partner causes: the one at the other end, or one of the others."""
    (kinds, size), rate = places.most.shape, 0.0
    for kind in range(kinds):
        for partner in range(size):
            exposed = places.factors[kind, origin, partner] * places.pairs[kind, origin, partner]
            frame.exposed[row, partner] += exposed
            ends = frame.rates[row, partner] * exposed
            _shift(places, kind, origin, target, partner, ends)
            places.by_kind[kind] += ends / (frame.state[origin] + _TINY)
        rate += places.by_kind[kind]
    _move(frame, places, origin, target, rate)


@apart
def _form_and_end(places: Places, values: Floats, change: Floats, elapsed: float, living: float) -> None:
    kinds, size = places.most.shape
    for kind in range(kinds):
        for k in range(len(places.unknowns)):
            a, b = places.unknowns[k, 0], places.unknowns[k, 1]
            forming = places.forming[0, kind, a, b] + elapsed * places.forming[1, kind, a, b]
            forming *= values[places.by_size[kind, a, b]]
            ending = places.ending[0, kind, a, b] + elapsed * places.ending[1, kind, a, b]
            change[size + kind * len(places.unknowns) + k] = (
                places.half[kind, a, b]
                + places.half[kind, b, a]
                + forming * places.free[kind, a] * places.free[kind, b] / living
                - ending * places.pairs[kind, a, b]
            )
