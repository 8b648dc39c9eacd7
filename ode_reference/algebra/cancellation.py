"""Rewrite a rate such as 1 - exp(-x) so that it keeps its digits when x is tiny.

As written, it is rounding noise once x is below 1e-8 or so, as it is when an epidemic fades. A solver that follows
small counts to a relative tolerance then stalls. The tape has no expm1 or log1p, so they are built from what it has.
"""

from collections.abc import Collection

from .expressions import Call, Expr, call, minus, names, sum_of

_MINUS_ONE = (-1.0, Call("neg", (1.0,)))


def without_cancellation(expr: Expr, counts: Collection[str], done: dict[Call, Expr]) -> Expr:
    """Only parts that use one of the `counts` are changed. `done` is as for `substitute`."""
    if not isinstance(expr, Call) or names(expr).isdisjoint(counts):
        return expr
    if expr not in done:
        args = tuple(without_cancellation(arg, counts, done) for arg in expr.args)
        same = all(new is old for new, old in zip(args, expr.args, strict=True))
        done[expr] = _rewritten(expr if same else Call(expr.op, args))
    return done[expr]


def _rewritten(expr: Call) -> Expr:
    if expr.op == "log" and (excess := _beyond_one(expr.args[0])) is not None:
        return _log1p(excess)
    if expr.op == "+" and len(expr.args) == 2:
        for one, other in (expr.args, expr.args[::-1]):
            if one in _MINUS_ONE and (excess := _less_one(other)) is not None:
                return excess
            subtracted = other.args[0] if isinstance(other, Call) and other.op == "neg" else 0.0
            if one == 1 and (excess := _less_one(subtracted)) is not None:
                return call("neg", excess)
    return expr


def _beyond_one(expr: Expr) -> Expr | None:
    """The x of 1 + x."""
    if not (isinstance(expr, Call) and expr.op == "+" and 1.0 in expr.args):
        return None
    k = expr.args.index(1.0)
    return sum_of(expr.args[:k] + expr.args[k + 1 :])


def _less_one(expr: Expr) -> Expr | None:
    """An exponential, a power or a product of those, less 1. None for any other shape."""
    if not isinstance(expr, Call):
        return None
    first, last = expr.args[0], expr.args[-1]
    if expr.op == "exp":
        return _expm1(first)
    if expr.op == "*" and (a := _less_one(first)) is not None and (b := _less_one(last)) is not None:
        return call("+", a, call("*", first, b))
    if expr.op == "^" and isinstance(first, float) and first > 0:
        return _expm1(call("*", last, call("log", first)))
    if expr.op == "^" and (x := _beyond_one(first)) is not None:
        # A base may be negative, and then has no logarithm. So whatever lies below a half is taken as written.
        below = minus(call("^", call("min", first, 0.5), last), call("^", 0.5, last))
        return call("+", _expm1(call("*", last, _log1p(call("max", x, -0.5)))), below)
    return None


def _expm1(x: Expr) -> Expr:
    """By tanh(x/2) = (exp(x) - 1) / (exp(x) + 1)."""
    return call("*", call("tanh", call("/", x, 2.0)), call("+", call("exp", x), 1.0))


def _log1p(x: Expr) -> Expr:
    """The logarithm of 1 + x as it is rounded, and the first term of Taylor's series for what the rounding lost."""
    rounded = call("+", 1.0, x)
    return call("+", call("log", rounded), call("/", minus(x, call("+", rounded, -1.0)), rounded))
