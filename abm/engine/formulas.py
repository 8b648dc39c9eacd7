"""The levels that are formulas: their values now, and their bounds while the other levels stay within theirs."""

import math
from typing import Any

import numpy as np

from ode_reference.algebra.tape_kernel import ADD, COS, DIV, LOG, MUL, NEG, POW, SIN, SNAP, SQRT, operate
from ode_reference.compiling.jit import apart, inline

from .state import State
from .tables import NOW, Tables


@apart
def evaluate_formulas(tables: Tables, state: State) -> None:
    period, level = tables.periods[state.cursor.period], state.level
    level[NOW] = state.cursor.time
    for k in range(period.first_step, period.stop_step):
        step = tables.steps[k]
        level[step.result] = operate(step.operation, level[step.a], level[step.b])


@apart
def bound_formulas(tables: Tables, state: State) -> None:
    """By interval arithmetic."""
    period, low, high = tables.periods[state.cursor.period], state.low, state.high
    for k in range(period.first_step, period.stop_step):
        step = tables.steps[k]
        low[step.result], high[step.result] = _span(
            step.operation, low[step.a], high[step.a], low[step.b], high[step.b]
        )


@inline
def _span(operation: Any, a: float, b: float, c: float, d: float) -> tuple[float, float]:
    """[a, b] with [c, d]."""
    if operation == ADD:
        return a + c, b + d
    if operation == NEG:
        return -b, -a
    if operation in (MUL, DIV, POW):
        return _from_corners(operation, a, b, c, d)
    if operation in (SIN, COS):
        shift = math.pi / 2 * (operation == SIN)
        return -_greatest_cosine(a - shift + math.pi, b - shift + math.pi), _greatest_cosine(a - shift, b - shift)
    if operation in (LOG, SQRT) and b >= 0:
        a = max(a, 0.0)
    return operate(operation, a, d if operation == SNAP else c), operate(operation, b, d)  # the rest only rise


@inline
def _from_corners(operation: Any, a: float, b: float, c: float, d: float) -> tuple[float, float]:
    if operation == DIV and c < 0 <= d:
        return -math.inf, math.inf
    w, x, y, z = operate(operation, a, c), operate(operation, a, d), operate(operation, b, c), operate(operation, b, d)
    low, high = np.minimum(np.minimum(w, x), np.minimum(y, z)), np.maximum(np.maximum(w, x), np.maximum(y, z))
    if operation == POW and a < 0 < b:
        return (min(low, 0.0), high) if c > 0 else (-math.inf, math.inf)
    return low, high


@inline
def _greatest_cosine(a: float, b: float) -> float:
    return 1.0 if np.ceil(a / math.tau) * math.tau <= b else float(max(np.cos(a), np.cos(b)))
