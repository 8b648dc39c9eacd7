"""Bounds on an expression, by interval arithmetic."""

import heapq
import itertools
import math
from collections.abc import Mapping
from typing import TypeAlias

from .expressions import Call, Expr, evaluate, operate

Span: TypeAlias = tuple[float, float]

_MOST_HALVINGS = 300


def upper_bound(expr: Expr, spans: Mapping[str, Span], done: dict[Call, Span] | None = None) -> float:
    """No value is greater while each name stays within its span. `done` is as for `substitute`."""
    return _span(expr, spans, {} if done is None else done)[1]


def falls_below(expr: Expr, level: float, name: str, span: Span) -> bool:
    """Whether it does so, however briefly, while its one name is within the span.

    The piece with the lowest bound is halved until a value shows it, or the bounds rule it out. Bounds on a formula
    that only touches the level may never do either, so the search is limited.
    """

    def is_below(point: float) -> bool:
        return evaluate(expr, {name: point}) < level

    pieces = [(-math.inf, 0.0, span)]
    for _ in range(_MOST_HALVINGS):
        if not pieces:
            break
        low, high = heapq.heappop(pieces)[-1]
        if is_below(middle := (low + high) / 2):
            return True
        for half in ((low, middle), (middle, high)) if low < middle < high else ():
            if (least := _span(expr, {name: half}, {})[0]) < level:
                heapq.heappush(pieces, (least, half[0] - half[1], half))
    return any(map(is_below, span))


def _span(expr: Expr, spans: Mapping[str, Span], done: dict[Call, Span]) -> Span:
    if not isinstance(expr, Call):
        return spans[expr] if isinstance(expr, str) else (expr, expr)
    if (found := done.get(expr)) is None:
        found = done[expr] = _combined(expr, [_span(arg, spans, done) for arg in expr.args])
    return found


def _combined(expr: Call, parts: list[Span]) -> Span:
    (low, high), (last_low, last_high) = parts[0], parts[-1]
    if expr.op == "+":
        return sum(part[0] for part in parts), sum(part[1] for part in parts)
    if expr.op == "/" and last_low < 0 <= last_high:
        return -math.inf, math.inf
    if expr.op in ("log", "sqrt") and high >= 0:
        parts[0] = (max(low, 0.0), high)
    corners = list(itertools.product(*parts))
    if expr.op == "^" and low < 0 < high:
        corners += [(0.0, last_low), (0.0, last_high)]
    if expr.op in ("sin", "cos") and math.isfinite(low):  # their turning points are among the right angles
        angles = (math.pi / 2 * (math.ceil(2 * low / math.pi) + k) for k in range(4))
        corners += [(angle,) for angle in angles if angle < high]
    values = [operate(expr.op, corner, zero_wins=True) for corner in set(corners)]
    return (math.nan, math.nan) if any(map(math.isnan, values)) else (min(values), max(values))
