"""The compiled search of one solver's step for the first moment at which a condition holds (see triggering.py)."""

import numpy as np
from numpy.typing import NDArray

from ode_reference.algebra.tape_kernel import operate
from ode_reference.arrays import Floats, Integers
from ode_reference.compiling.jit import entry, subroutine

from .timing_kernel import bounds

_MOST_HALVINGS = 5_000  # in a step. Bounds on terms that cancel never close, so the pieces' ends are then trusted.
_FINEST = 1e-18  # of a step, for a search near time 0, where floats are far closer than the solver can tell


@entry
def first_holding(
    steps: Integers,
    conditions: Integers,
    nodes: NDArray[np.void],
    powers: Floats,
    start: float,
    end: float,
    since: float,
) -> float:
    """The first time from `since` to `end` at which one of the tape's `conditions` is 1, or NaN if there is none.

    The tape's first inputs are polynomials, each with a row of `powers`, in a variable that goes from -1 at `start` to
    1 at `end`. Its next input is the time. `nodes` has a NODE for each value, with those of the constants filled in.

    The search moves on by pieces. One is passed if the bounds rule every condition out, and is otherwise halved.
    """
    if _bound(steps, conditions, nodes, powers, start, end, since, since)[1]:
        return since
    left, width, halvings = since, end - since, 0
    while left < end:
        right = min(max(left + width, np.nextafter(left, end)), end)
        may_hold, holds_at_the_end = _bound(steps, conditions, nodes, powers, start, end, left, right)
        divisible = left < left + (right - left) / 2 < right and right - left > _FINEST * (end - start)
        if divisible and (holds_at_the_end or (may_hold and halvings < _MOST_HALVINGS)):
            width, halvings = (right - left) / 2, halvings + 1
        elif holds_at_the_end:
            return right
        else:
            left, width = right, 2 * (right - left)
    return np.nan


@subroutine
def _bound(
    steps: Integers,
    conditions: Integers,
    nodes: NDArray[np.void],
    powers: Floats,
    start: float,
    end: float,
    left: float,
    right: float,
) -> tuple[bool, bool]:
    """Return whether a condition may hold from `left` to `right`, and whether one does hold at `right`."""
    half, offset = (end - start) / 2, len(nodes) - len(steps)
    first, last = (left - start) / half - 1, (right - start) / half - 1
    for k in range(len(powers)):
        node = nodes[k]
        node.left, slope, bend = _polynomial(powers, k, first)
        node.right = _polynomial(powers, k, last)[0]
        leeway = bend * (last - first)
        _store(nodes, k, (-np.inf, np.inf), ((slope - leeway) / half, (slope + leeway) / half), right - left)
    nodes[len(powers)].left, nodes[len(powers)].right = left, right
    _store(nodes, len(powers), (left, right), (1.0, 1.0), right - left)
    for k in range(len(steps)):
        op, a, b, node = steps[k, 0], nodes[steps[k, 1]], nodes[steps[k, 2]], nodes[offset + k]
        node.left, node.right = operate(op, a.left, b.left), operate(op, a.right, b.right)
        slopes_a, slopes_b = (a.least_slope, a.greatest_slope), (b.least_slope, b.greatest_slope)
        span, slopes = bounds(op, (a.low, a.high), (b.low, b.high), slopes_a, slopes_b)
        _store(nodes, offset + k, span, slopes, right - left)
    may_hold, holds_at_the_end = False, False
    for k in conditions:
        may_hold |= nodes[k].high > 0.5
        holds_at_the_end |= nodes[k].right > 0.5
    return may_hold, holds_at_the_end


@subroutine
def _polynomial(powers: Floats, row: int, x: float) -> tuple[float, float, float]:
    """A polynomial's value and slope at x, by Horner's rule, and a bound on its second derivative from -1 to 1."""
    value, slope, bend = 0.0, 0.0, 0.0
    for k in range(powers.shape[1] - 1, -1, -1):
        value, slope = value * x + powers[row, k], slope * x + value
        bend += k * (k - 1) * abs(powers[row, k])
    return value, slope, bend


@subroutine
def _store(
    nodes: NDArray[np.void], index: int, span: tuple[float, float], slopes: tuple[float, float], width: float
) -> None:
    """Store a value's bounds on a piece, narrowed by what its slopes allow (the mean value theorem)."""
    node = nodes[index]
    node.least_slope, node.greatest_slope = slopes
    if slopes[0] >= 0 or slopes[1] <= 0 or width == 0:
        node.low, node.high = min(node.left, node.right), max(node.left, node.right)
    else:
        node.low = max(span[0], node.left + slopes[0] * width)
        node.high = min(span[1], node.left + slopes[1] * width)
