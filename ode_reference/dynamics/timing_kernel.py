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

from ode_reference.algebra import tape_kernel as ops
from ode_reference.algebra.tape_kernel import operate
from ode_reference.arrays import Floats, Integers, record
from ode_reference.compiling.jit import entry, subroutine

_Span: TypeAlias = tuple[float, float]

#: What is known of one of the tape's values, on the piece of time in hand.
#:   left, right                              the value at the two ends of the piece
#:   low, high, least_slope, greatest_slope   bounds within it
#:   restless    0 if it is nearly constant or nearly straight there, with all that it is made from
#:   bends       1 if it bends within the piece
#:   direction   the sign of the value's last change
#:   was_flat    1 if it was nearly constant on the piece before
#:   halvings    how many pieces it has caused to be halved since it last turned or jumped
NODE = record(f8="left right low high least_slope greatest_slope restless bends direction was_flat halvings")
#: At a jump, `before` and `after` are the nearest times on its two sides. At a turn or a bend they are equal, and it
#: lasts for a time of `width` or more.
MARK = record(f8="before after width")

_NEARLY_CONSTANT = 0.25  # the greatest range, over its size, of a value that counts as nearly constant
_MOST_HALVINGS = 20_000  # after which a value's terms are taken to cancel
_ROUNDING = 1e-13


@entry
def find_marks(
    steps: Integers,
    rows: Integers,
    nodes: NDArray[np.void],
    time_index: int,
    stack: Floats,
    marks: NDArray[np.void],
    start: float,
    end: float,
) -> int:
    """Write the jumps and turns of these `rows` of the tape to `marks`, and return how many. It stops if that fills.

    The time is the value at `time_index`. The other inputs stay as `nodes` has them. `stack` holds the ends of the
    pieces that are still to be searched.
    """
    offset, finest = len(nodes) - len(steps), 4.5e-16 * max(abs(start), abs(end))
    nodes[time_index].left = nodes[time_index].right = nodes[time_index].low = nodes[time_index].high = start
    nodes[time_index].least_slope = nodes[time_index].greatest_slope = 1.0
    for k in rows:
        nodes[offset + k].left = operate(steps[k, 0], nodes[steps[k, 1]].left, nodes[steps[k, 2]].left)
    count, depth, last_width = 0, 0, np.inf
    stack[0] = end
    while depth >= 0 and count < len(marks):
        end = stack[depth]
        nodes[time_index].left = nodes[time_index].low = start
        nodes[time_index].right = nodes[time_index].high = end
        if not _is_resolved(steps, rows, nodes, end - start <= finest):
            depth += 1
            stack[depth] = start + (end - start) / 2
            continue
        jumped, turned, sharply = _pass_piece(steps, rows, nodes)
        if jumped or turned:
            marks[count].before, marks[count].after = start, end if jumped else start
            marks[count].width = 0.0 if sharply else min(last_width, end - start)
            count += 1
        start, depth, last_width = end, depth - 1, end - start
    return count


@subroutine
def _is_resolved(steps: Integers, rows: Integers, nodes: NDArray[np.void], shortest: bool) -> bool:
    """Bound each value on the piece. Return whether each is monotone or nearly constant, or the piece is the
    `shortest`.
    """
    offset = len(nodes) - len(steps)
    for k in rows:
        op, a, b, node = steps[k, 0], nodes[steps[k, 1]], nodes[steps[k, 2]], nodes[offset + k]
        node.right = operate(op, a.right, b.right)
        node.bends = node.halvings <= _MOST_HALVINGS and _bends(op, (a.left, a.right), (b.left, b.right))
        if shortest:
            continue
        slopes = (a.least_slope, a.greatest_slope), (b.least_slope, b.greatest_slope)
        (low, high), (least, greatest) = bounds(op, (a.low, a.high), (b.low, b.high), slopes[0], slopes[1])
        monotone, restless = least >= 0 or greatest <= 0, a.restless + b.restless > 0
        if not monotone and node.halvings > _MOST_HALVINGS and op != ops.STEP:
            # Bounds on terms that cancel, as in sin(t)^2 + cos(t)^2 - 1, never close. The ends are trusted instead.
            if op == ops.ADD and high - low > _NEARLY_CONSTANT * max(-a.low, a.high, -b.low, b.high):
                return False
            monotone, restless, least, greatest = True, False, 0.0, 0.0
        if np.isnan(node.left) and np.isnan(node.right):  # the solver will report it, if it matters
            monotone, low, high, least, greatest = True, 0.0, 0.0, 0.0, 0.0
        elif monotone:
            low, high = min(node.left, node.right), max(node.left, node.right)
        flat = low == high or (_nearly_equal(low, high) and not restless)
        calm = flat or (_nearly_equal(least, greatest) and not restless)
        if slopes[0] == slopes[1] == (0.0, 0.0):  # any change is rounding
            node.bends = False
        if not (monotone or flat) or (node.bends and (op in (ops.MIN, ops.MAX) or not calm)):
            node.halvings += 1
            return False
        node.low, node.high, node.least_slope, node.greatest_slope = low, high, least, greatest
        node.restless = not calm
    return True


@subroutine
def _bends(op: int, a: _Span, b: _Span) -> bool:
    """Whether an operation has a kink or a sigmoid's middle in a piece, given its arguments at the piece's two ends."""
    if op in (ops.MIN, ops.MAX):
        return (a[0] < b[0]) != (a[1] < b[1])
    return op in (ops.TANH, ops.EXP) and (a[0] < 0) != (a[1] < 0)


@subroutine
def _nearly_equal(first: float, second: float) -> bool:
    return first == second or abs(second - first) <= _NEARLY_CONSTANT * min(abs(first), abs(second)) < np.inf


@subroutine
def _pass_piece(steps: Integers, rows: Integers, nodes: NDArray[np.void]) -> tuple[bool, bool, bool]:
    """Move on past a piece. Return whether a value jumps in it, whether one turns or bends, and whether it does so
    sharply.

    A turn is sharp if the value is flat on neither side of it. The pieces' widths are then no guide to its width.
    """
    offset, jumped, turned, sharply = len(nodes) - len(steps), False, False, False
    for k in rows:
        node = nodes[offset + k]
        change, flat = node.right - node.left, _nearly_equal(node.left, node.right)
        size = abs(nodes[steps[k, 1]].right) if steps[k, 0] == ops.ADD else abs(node.right)
        turns = node.bends > 0
        if steps[k, 0] == ops.STEP and change != 0:
            jumped, node.halvings = True, 0.0
        elif abs(change) > _ROUNDING * size:
            if change * node.direction < 0:
                turns, sharply = True, sharply or not (flat or node.was_flat)
            node.direction = np.sign(change)
        if turns:
            turned = True
            node.halvings = node.halvings if node.halvings > _MOST_HALVINGS else 0.0
        node.left, node.was_flat = node.right, flat
    if jumped:  # the solver starts afresh
        for k in rows:
            node = nodes[offset + k]
            node.direction = 0.0
            node.halvings = node.halvings if node.halvings > _MOST_HALVINGS else 0.0
    return jumped, turned, sharply


@subroutine
def bounds(op: int, a: _Span, b: _Span, da: _Span, db: _Span) -> tuple[_Span, _Span]:
    """Bounds on an operation's result and on its slope, by the chain rule, from bounds on its arguments and theirs."""
    if op == ops.ADD:
        return _sum(a, b), _sum(da, db)
    if op == ops.MUL:
        return _product(a, b), _sum(_product(da, b), _product(a, db))
    if op == ops.DIV:
        inverse = _inverse(b)
        ratio = _product(a, inverse)
        return ratio, _product(_sum(da, _negative(_product(ratio, db))), inverse)
    if op == ops.POW:
        power = _power(a, b)
        by_base = _product(_product(b, _power(a, (b[0] - 1, b[1] - 1))), da)
        return power, _sum(by_base, _product(_product(power, _increasing(ops.LOG, a)), db))
    if op in (ops.MIN, ops.MAX):
        value = operate(op, a[0], b[0]), operate(op, a[1], b[1])
        if a[1] <= b[0] or b[1] <= a[0]:
            return value, da if (a[1] <= b[0]) == (op == ops.MIN) else db
        return value, (min(da[0], db[0]), max(da[1], db[1]))
    if op == ops.NEG:
        return _negative(a), _negative(da)
    if op in (ops.SIN, ops.COS):
        slope = _wave(ops.COS, a) if op == ops.SIN else _negative(_wave(ops.SIN, a))
        return _wave(op, a), _product(slope, da)
    value = _increasing(op, a)
    if op == ops.STEP:
        return value, (0.0, 0.0) if value[0] == value[1] else (-np.inf, np.inf)
    if op == ops.EXP:
        return value, _product(value, da)
    if op in (ops.LOG, ops.SQRT):
        return value, _product(_inverse(a if op == ops.LOG else _sum(value, value)), da)
    return value, _product(_sum((1.0, 1.0), _negative(_power(value, (2.0, 2.0)))), da)  # tanh


@subroutine
def _sum(a: _Span, b: _Span) -> _Span:
    return a[0] + b[0], a[1] + b[1]


@subroutine
def _negative(a: _Span) -> _Span:
    return -a[1], -a[0]


@subroutine
def _corners(op: int, a: _Span, b: _Span) -> _Span:
    """Bounds on an operation that is monotone in each argument, and so has its extremes at the corners."""
    corners = operate(op, a[0], b[0]), operate(op, a[0], b[1]), operate(op, a[1], b[0]), operate(op, a[1], b[1])
    for value in corners:
        if np.isnan(value):
            return -np.inf, np.inf
    return min(corners), max(corners)


@subroutine
def _product(a: _Span, b: _Span) -> _Span:
    return _corners(ops.MUL, a, b)


@subroutine
def _inverse(a: _Span) -> _Span:
    return (-np.inf, np.inf) if a[0] < 0 <= a[1] else (1 / a[1], 1 / abs(a[0]) if a[0] == 0 else 1 / a[0])


@subroutine
def _power(a: _Span, b: _Span) -> _Span:
    low, high = _corners(ops.POW, a, b)
    if a[0] < 0 < a[1]:
        return (min(low, 0.0), high) if b[0] >= 0 else (-np.inf, np.inf)
    return low, high


@subroutine
def _increasing(op: int, a: _Span) -> _Span:
    """Bounds on an increasing function of one argument."""
    low, high = (max(a[0], 0.0), max(a[1], 0.0)) if op in (ops.LOG, ops.SQRT) else a
    return operate(op, low, low), operate(op, high, high)


@subroutine
def _wave(op: int, a: _Span) -> _Span:
    """Bounds on a sine or a cosine."""
    first, last = operate(op, a[0], a[0]), operate(op, a[1], a[1])
    # In whole turns from a peak, peaks are at the integers and troughs halfway between.
    shift = 0.25 if op == ops.SIN else 0.0
    since, until = a[0] / (2 * np.pi) - shift, a[1] / (2 * np.pi) - shift
    low = min(first, last) if np.ceil(since - 0.5) > until - 0.5 else -1.0
    return low, max(first, last) if np.ceil(since) > until else 1.0
