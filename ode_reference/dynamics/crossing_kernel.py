"""Find where the formulas of a tape bend or turn, along a solver's step."""

import numpy as np

from ode_reference.algebra.tape_kernel import COS, DIV, MAX, MIN, POW, SIN, operate, partials
from ode_reference.arrays import Floats, Integers
from ode_reference.compiling.jit import apart, entry, inline

# The rows of `points`, each with the tape's inputs, the unknowns and the time. The path from START to END is taken to
# be the parabola that also passes through BEFORE: at a share s of the way, START + s (END - START) + s (s - 1) CURVE.
BEFORE, START, END, LATEST, CURVE = range(5)
_HALVINGS = 50
_LEVEL = 1e-3  # a value that falls by less than this share in a step is level, so that the solver's errors are no turns


@entry
def note_call(
    steps: Integers, rows: Integers, values: Floats, work: Floats, points: Floats, state: Floats, time: float
) -> int:
    """Follow a solver by its first call of the right-hand side at each time. Returns as `find_crossings` does.

    A solver that calls at a later time has accepted its last step, which is then searched. `points` is NaN at first.
    """
    inputs, later = points.shape[1] - len(state) - 1, time > points[LATEST, -1]
    for k in range(points.shape[1]):
        if later:
            points[BEFORE, k], points[START, k], points[END, k] = points[START, k], points[END, k], points[LATEST, k]
        points[LATEST, k] = values[k] if k < inputs else state[k - inputs] if k < inputs + len(state) else time
    if not (later and points[END, -1] > points[START, -1]):
        return 0
    return find_crossings(steps, rows, values, work, points, inputs)


@entry
def find_crossings(steps: Integers, rows: Integers, values: Floats, work: Floats, points: Floats, inputs: int) -> int:
    """How many there are from START to END. Their shares of the way go in `work[0]`.

    `rows` has pairs: a row of `steps` to run, and whether to watch it. `work` has four rows as long as `values`.
    """
    earlier, length = points[START, -1] - points[BEFORE, -1], points[END, -1] - points[START, -1]
    for k in range(points.shape[1] - 1):
        turn = points[END, k] - points[START, k] - (points[START, k] - points[BEFORE, k]) * length / earlier
        curve = turn * length / (earlier + length)
        # No parabola follows a count that changes many times over within a step, or the first step of all.
        points[CURVE, k] = curve if abs(curve) < min(points[START, k], points[END, k]) else 0.0
    points[CURVE, -1] = 0.0
    shares, slopes, left, right = work[0], work[1], work[2], work[3]
    low, found = 0.0, 0
    _move(steps, rows, values, slopes, points, inputs, low, left, left)
    while found < len(shares) and _move(steps, rows, values, slopes, points, inputs, 1.0, right, left):
        high = 1.0
        for _ in range(_HALVINGS):
            middle = (low + high) / 2
            if _move(steps, rows, values, slopes, points, inputs, middle, right, left):
                high = middle
            else:
                low = middle
        shares[found], low, found = high, high, found + 1
        _move(steps, rows, values, slopes, points, inputs, low, left, left)
    return found


@apart
def _move(
    steps: Integers,
    rows: Integers,
    values: Floats,
    slopes: Floats,
    points: Floats,
    inputs: int,
    share: float,
    sides: Floats,
    others: Floats,
) -> bool:
    """Run the rows at this share of the way, and write their `sides`. Returns whether any differs from the `others`."""
    offset, differs = len(values) - len(steps), False
    for k in range(inputs):
        change, curve = points[END, k] - points[START, k], points[CURVE, k]
        values[k], slopes[k] = (
            points[START, k] + share * (change + (share - 1) * curve),
            change + (2 * share - 1) * curve,
        )
    for k in range(len(rows)):
        row = rows[k, 0]
        op, i, j, own = steps[row, 0], steps[row, 1], steps[row, 2], offset + row
        a, b, da, db = values[i], values[j], slopes[i], slopes[j]
        values[own] = operate(op, a, b)
        by_a, by_b = partials(op, a, b, values[own])
        slopes[own] = 0.0 if i == own else (by_a * da if da and by_a else 0.0) + (by_b * db if db and by_b else 0.0)
        if rows[k, 1]:
            sides[k] = _side(op, a, b, da, db)
            differs |= sides[k] != others[k]
    return differs


@apart
def _side(op: int, a: float, b: float, da: float, db: float) -> float:
    """A number that changes where what an operation acts on passes a critical value, or turns."""
    if op in (SIN, COS):
        return float(np.floor(a / (np.pi / 2))) if np.isfinite(a) else 0.0
    if op == POW:
        return 1.0 * (a < 0) + 2 * (a < 1) + 4 * _falls(a, da) + 8 * (b < 0) + 16 * _falls(b, db)
    value, slope = (a - b, da - db) if op in (MIN, MAX) else (b, db) if op == DIV else (a, da)
    return 1.0 * (value < 0) + 2 * _falls(value, slope)


@inline
def _falls(value: float, slope: float) -> bool:
    return slope < -_LEVEL * abs(value)
