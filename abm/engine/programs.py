"""Rates that no table holds, as stack programs: general shapes, and coefficients during a ramp.

A program runs on intervals. Over a span of time it gives an upper bound; at one time, the value.
"""

import math
from collections.abc import Mapping
from typing import Any

import numpy as np

from ode_reference.algebra.expressions import Call, Expr
from ode_reference.arrays import Floats
from ode_reference.compiling.jit import apart, inline
from ode_reference.description.schedule import TIME

_END, _NUMBER, _LEVEL, _TIME, _NEG, _EXP, _LOG, _SQRT, _ADD, _MUL, _DIV, _POW, _MIN, _MAX = range(14)
_CODES = dict(zip(("neg", "exp", "log", "sqrt", "+", "*", "/", "^", "min", "max"), range(_NEG, 14), strict=True))
STACK_DEPTH = 256


def assemble(expr: Expr, levels: Mapping[str, int]) -> list[tuple[float, float]]:
    """Rows of (operation, argument). `levels` says where each name's value is kept."""
    return [*_postfix(expr, levels), (_END, 0)]


def _postfix(expr: Expr, levels: Mapping[str, int]) -> list[tuple[float, float]]:
    if isinstance(expr, str):
        return [(_TIME, 0)] if expr == TIME else [(_LEVEL, levels[expr])]
    if not isinstance(expr, Call):
        return [(_NUMBER, expr)]
    rows = _postfix(expr.args[0], levels)
    for arg in expr.args[1:]:
        rows += [*_postfix(arg, levels), (_CODES[expr.op], 0)]
    return rows if len(expr.args) > 1 else [*rows, (_CODES[expr.op], 0)]


@apart
def upper_bound(code: Floats, row: Any, level: Floats, stack: Floats, early: float, late: float) -> float:
    top = -1
    while code[row, 0] != _END:
        operation, argument = int(code[row, 0]), code[row, 1]
        if operation == _TIME:
            top += 1
            low, high = early, late
        elif operation < _TIME:
            top += 1
            low = high = argument if operation == _NUMBER else level[int(argument)]
        elif operation < _ADD:
            low, high = _unary(operation, stack[top, 0], stack[top, 1])
        else:
            top -= 1
            low, high = _binary(operation, stack[top, 0], stack[top, 1], stack[top + 1, 0], stack[top + 1, 1])
        stack[top, 0], stack[top, 1] = low, high
        row += 1
    return float(stack[0, 1])


@inline
def _unary(operation: int, low: float, high: float) -> tuple[float, float]:
    if operation == _NEG:
        return -high, -low
    if operation == _EXP:
        return np.exp(low), np.exp(high)
    if operation == _LOG:
        return np.log(max(low, 0.0)), np.log(high)
    return np.sqrt(max(low, 0.0)), np.sqrt(high)


@inline
def _binary(operation: int, a: float, b: float, c: float, d: float) -> tuple[float, float]:
    """[a, b] with [c, d]."""
    if operation == _ADD:
        return a + c, b + d
    if operation == _MIN:
        return np.minimum(a, c), np.minimum(b, d)
    if operation == _MAX:
        return np.maximum(a, c), np.maximum(b, d)
    if operation == _DIV and c < 0 < d:
        return -math.inf, math.inf
    w, x = _corner(operation, a, c), _corner(operation, a, d)
    y, z = _corner(operation, b, c), _corner(operation, b, d)
    low, high = np.minimum(np.minimum(w, x), np.minimum(y, z)), np.maximum(np.maximum(w, x), np.maximum(y, z))
    if operation == _POW and a < 0 < b:
        return (min(low, 0.0), high) if c > 0 else (-math.inf, math.inf)
    return low, high


@inline
def _corner(operation: int, x: float, y: float) -> float:
    if operation == _POW:
        return float(np.power(x, y))
    if x == 0 or (operation == _MUL and y == 0):
        return 0.0  # also against infinity: nobody is infected in an empty population
    return x * y if operation == _MUL else x / y
