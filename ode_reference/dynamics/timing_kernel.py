"""Find where the values of a tape jump, bend or turn in time, by interval arithmetic on each value and its slope.

A span of time is halved until, on each piece, every value is monotone or nearly constant. No pulse can then hide inside
a piece, so the values at the pieces' ends show every jump and every peak. A rise in one flow and a fall in another can
make a pulse between them, so bends are found too: the kink of a min or a max, and the middle of a sigmoid, where the
argument of its tanh or exp passes zero. The rules for bounds are those of `algebra/intervals.py`, compiled, because a
fit needs a search for each likelihood.
"""

from typing import TypeAlias

import numpy as np
from numpy.typing import NDArray

from ode_reference.algebra.tape_kernel import (
    ADD,
    COS,
    DIV,
    EXP,
    LOG,
    MAX,
    MIN,
    MUL,
    NEG,
    POW,
    SIN,
    SQRT,
    STEP,
    TANH,
    operate,
)
from ode_reference.arrays import Floats, Integers
from ode_reference.compiling.jit import apart, entry

_Span: TypeAlias = tuple[float, float]

#: One for each value of the tape.
NODE = np.dtype(
    [
        *((name, "f8") for name in ("left", "right")),  # the value at the two ends of the piece
        *((name, "f8") for name in ("low", "high", "least_slope", "greatest_slope")),  # bounds within it
        ("restless", "f8"),  # 0 if it is nearly constant or nearly straight there, with all that it is made from
        ("bends", "f8"),  # 1 if it does so within the piece
        ("direction", "f8"),  # in which the value last moved
        ("was_level", "f8"),  # 1 if it was nearly constant on the piece before
        ("refusals", "f8"),  # how many pieces it has had halved since it last turned or jumped
    ]
)
#: At a jump, `before` and `after` are the nearest times on its two sides. At a turn or a bend they are equal, and it
#: lasts for a time of `width` or more.
MARK = np.dtype([("before", "f8"), ("after", "f8"), ("width", "f8")])

_NEARLY_CONSTANT = 0.25  # the range of a value over its size
_PATIENCE = 20_000  # refusals, after which a value's terms are taken to cancel
_ROUNDING = 1e-13


@entry
def find_marks(
    steps: Integers,
    rows: Integers,
    nodes: NDArray[np.void],
    clock: int,
    ends: Floats,
    marks: NDArray[np.void],
    start: float,
    end: float,
) -> int:
    """Write the jumps and turns of these `rows` of `steps`, and return how many. It stops when `marks` is full.

    `clock` is the place of the time. Other inputs are constant, as `nodes` has them. `ends` is room for a stack.
    """
    offset, finest = len(nodes) - len(steps), 4.5e-16 * max(abs(start), abs(end))
    nodes[clock].left = nodes[clock].right = nodes[clock].low = nodes[clock].high = start
    nodes[clock].least_slope = nodes[clock].greatest_slope = 1.0
    for k in rows:
        nodes[offset + k].left = operate(steps[k, 0], nodes[steps[k, 1]].left, nodes[steps[k, 2]].left)
    found, depth, last_width = 0, 0, np.inf
    ends[0] = end
    while depth >= 0 and found < len(marks):
        end = ends[depth]
        nodes[clock].left = nodes[clock].low = start
        nodes[clock].right = nodes[clock].high = end
        if not _is_plain(steps, rows, nodes, end - start <= finest):
            depth += 1
            ends[depth] = start + (end - start) / 2
            continue
        jumped, turned, sharply = _move_on(steps, rows, nodes)
        if jumped or turned:
            marks[found].before, marks[found].after = start, end if jumped else start
            marks[found].width = 0.0 if sharply else min(last_width, end - start)
            found += 1
        start, depth, last_width = end, depth - 1, end - start
    return found


@apart
def _is_plain(steps: Integers, rows: Integers, nodes: NDArray[np.void], shortest: bool) -> bool:
    """Whether every value is monotone or nearly constant on the piece; or else the piece cannot be halved."""
    offset = len(nodes) - len(steps)
    for k in rows:
        op, a, b, own = steps[k, 0], nodes[steps[k, 1]], nodes[steps[k, 2]], nodes[offset + k]
        own.right = operate(op, a.right, b.right)
        own.bends = own.refusals <= _PATIENCE and _bends(op, (a.left, a.right), (b.left, b.right))
        if shortest:
            continue
        slopes = (a.least_slope, a.greatest_slope), (b.least_slope, b.greatest_slope)
        (low, high), (least, greatest) = _bounds(op, (a.low, a.high), (b.low, b.high), slopes[0], slopes[1])
        monotone, restless = least >= 0 or greatest <= 0, a.restless + b.restless > 0
        if not monotone and own.refusals > _PATIENCE and op != STEP:
            # Bounds on terms that cancel, as in sin(t)^2 + cos(t)^2 - 1, never close. The ends are trusted instead.
            if op == ADD and high - low > _NEARLY_CONSTANT * max(-a.low, a.high, -b.low, b.high):
                return False
            monotone, restless, least, greatest = True, False, 0.0, 0.0
        if np.isnan(own.left) and np.isnan(own.right):  # the solver will report it, if it matters
            monotone, low, high, least, greatest = True, 0.0, 0.0, 0.0, 0.0
        elif monotone:
            low, high = min(own.left, own.right), max(own.left, own.right)
        level = low == high or (_is_level(low, high) and not restless)
        calm = level or (_is_level(least, greatest) and not restless)
        if slopes[0] == slopes[1] == (0.0, 0.0):  # any change is rounding
            own.bends = False
        if not (monotone or level) or (own.bends and (op in (MIN, MAX) or not calm)):
            own.refusals += 1
            return False
        own.low, own.high, own.least_slope, own.greatest_slope, own.restless = low, high, least, greatest, not calm
    return True


@apart
def _bends(op: int, a: _Span, b: _Span) -> bool:
    """From the arguments at the two ends of a piece."""
    if op in (MIN, MAX):
        return (a[0] < b[0]) != (a[1] < b[1])
    return op in (TANH, EXP) and (a[0] < 0) != (a[1] < 0)


@apart
def _is_level(first: float, second: float) -> bool:
    return first == second or abs(second - first) <= _NEARLY_CONSTANT * min(abs(first), abs(second)) < np.inf


@apart
def _move_on(steps: Integers, rows: Integers, nodes: NDArray[np.void]) -> tuple[bool, bool, bool]:
    """Pass a piece. Returns whether a step is taken within it, and whether a value bends there or turns at its start.

    The last says that it turns sharply: it is level on neither side, so the pieces' widths are no guide to its own.
    """
    offset, jumped, turned, sharply = len(nodes) - len(steps), False, False, False
    for k in rows:
        own = nodes[offset + k]
        change, level = own.right - own.left, _is_level(own.left, own.right)
        size = abs(nodes[steps[k, 1]].right) if steps[k, 0] == ADD else abs(own.right)
        fresh = own.bends > 0
        if steps[k, 0] == STEP and change != 0:
            jumped, own.refusals = True, 0.0
        elif abs(change) > _ROUNDING * size:
            if change * own.direction < 0:
                fresh, sharply = True, sharply or not (level or own.was_level)
            own.direction = np.sign(change)
        if fresh:
            turned, own.refusals = True, own.refusals if own.refusals > _PATIENCE else 0.0
        own.left, own.was_level = own.right, level
    if jumped:  # the solver starts afresh
        for k in rows:
            nodes[offset + k].direction = 0.0
            nodes[offset + k].refusals = nodes[offset + k].refusals if nodes[offset + k].refusals > _PATIENCE else 0.0
    return jumped, turned, sharply


@apart
def _bounds(op: int, a: _Span, b: _Span, da: _Span, db: _Span) -> tuple[_Span, _Span]:
    """On the result of an operation and on its slope, from those on its arguments and their slopes."""
    if op == ADD:
        return _sum(a, b), _sum(da, db)
    if op == MUL:
        return _product(a, b), _sum(_product(da, b), _product(a, db))
    if op == DIV:
        inverse = _inverse(b)
        ratio = _product(a, inverse)
        return ratio, _product(_sum(da, _negative(_product(ratio, db))), inverse)
    if op == POW:
        power = _power(a, b)
        by_base = _product(_product(b, _power(a, (b[0] - 1, b[1] - 1))), da)
        return power, _sum(by_base, _product(_product(power, _rising(LOG, a)), db))
    if op in (MIN, MAX):
        value = operate(op, a[0], b[0]), operate(op, a[1], b[1])
        if a[1] <= b[0] or b[1] <= a[0]:
            return value, da if (a[1] <= b[0]) == (op == MIN) else db
        return value, (min(da[0], db[0]), max(da[1], db[1]))
    if op == NEG:
        return _negative(a), _negative(da)
    if op in (SIN, COS):
        slope = _wave(COS, a) if op == SIN else _negative(_wave(SIN, a))
        return _wave(op, a), _product(slope, da)
    value = _rising(op, a)
    if op == STEP:
        return value, (0.0, 0.0) if value[0] == value[1] else (-np.inf, np.inf)
    if op == EXP:
        return value, _product(value, da)
    if op in (LOG, SQRT):
        return value, _product(_inverse(a if op == LOG else _sum(value, value)), da)
    return value, _product(_sum((1.0, 1.0), _negative(_power(value, (2.0, 2.0)))), da)  # tanh


@apart
def _sum(a: _Span, b: _Span) -> _Span:
    return a[0] + b[0], a[1] + b[1]


@apart
def _negative(a: _Span) -> _Span:
    return -a[1], -a[0]


@apart
def _corners(op: int, a: _Span, b: _Span) -> _Span:
    found = operate(op, a[0], b[0]), operate(op, a[0], b[1]), operate(op, a[1], b[0]), operate(op, a[1], b[1])
    for value in found:
        if np.isnan(value):
            return -np.inf, np.inf
    return min(found), max(found)


@apart
def _product(a: _Span, b: _Span) -> _Span:
    return _corners(MUL, a, b)


@apart
def _inverse(a: _Span) -> _Span:
    return (-np.inf, np.inf) if a[0] < 0 <= a[1] else (1 / a[1], 1 / abs(a[0]) if a[0] == 0 else 1 / a[0])


@apart
def _power(a: _Span, b: _Span) -> _Span:
    low, high = _corners(POW, a, b)
    if a[0] < 0 < a[1]:
        return (min(low, 0.0), high) if b[0] >= 0 else (-np.inf, np.inf)
    return low, high


@apart
def _rising(op: int, a: _Span) -> _Span:
    low, high = (max(a[0], 0.0), max(a[1], 0.0)) if op in (LOG, SQRT) else a
    return operate(op, low, low), operate(op, high, high)


@apart
def _wave(op: int, a: _Span) -> _Span:
    first, last = operate(op, a[0], a[0]), operate(op, a[1], a[1])
    # In whole turns from a peak, peaks are at the integers and troughs halfway between.
    shift = 0.25 if op == SIN else 0.0
    since, until = a[0] / (2 * np.pi) - shift, a[1] / (2 * np.pi) - shift
    low = min(first, last) if np.ceil(since - 0.5) > until - 0.5 else -1.0
    return low, max(first, last) if np.ceil(since) > until else 1.0
