"""Bounds on an expression."""

import itertools
import math
from collections.abc import Mapping

from .expressions import Call, Expr, evaluate


def upper_bound(expr: Expr, spans: Mapping[str, tuple[float, float]]) -> float:
    """No value is greater while each name stays within its span (interval arithmetic)."""
    return _span(expr, spans)[1]


def _span(expr: Expr, spans: Mapping[str, tuple[float, float]]) -> tuple[float, float]:
    if not isinstance(expr, Call):
        return spans[expr] if isinstance(expr, str) else (expr, expr)
    parts = [_span(arg, spans) for arg in expr.args]
    (low, high), (last_low, last_high) = parts[0], parts[-1]
    if expr.op == "+":
        return sum(part[0] for part in parts), sum(part[1] for part in parts)
    if expr.op == "/" and last_low < 0 < last_high:
        return -math.inf, math.inf
    if expr.op in ("log", "sqrt") and high >= 0:
        parts[0] = (max(low, 0.0), high)
    corners = list(itertools.product(*parts))
    if expr.op == "^" and low < 0 < high:
        corners += [(0.0, last_low), (0.0, last_high)]
    if expr.op in ("sin", "cos") and math.isfinite(low):  # their turning points are among the right angles
        angles = (math.pi / 2 * (math.ceil(2 * low / math.pi) + k) for k in range(4))
        corners += [(angle,) for angle in angles if angle < high]
    values = [evaluate(Call(expr.op, corner), {}, zero_wins=True) for corner in corners]
    return (math.nan, math.nan) if any(map(math.isnan, values)) else (min(values), max(values))
