"""Rate expressions as small trees: their value, derivative and text.

A tree is a number, a name or a `Call`. Nothing here runs text as code.
"""

import itertools
import math
import operator
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from typing import TypeAlias

import numpy as np

from ode_reference.arrays import Floats


@dataclass(frozen=True, slots=True)
class Call:
    """An operator or function with its arguments. A sum has any number, so long sums stay shallow."""

    op: str
    args: tuple["Expr", ...]


Expr: TypeAlias = float | str | Call


def _sum(*terms: float) -> float:
    """1 - 0.8 - 0.2 is zero, not a tiny negative rate."""
    total = sum(terms)
    return 0.0 if abs(total) < 2e-16 * sum(map(abs, terms)) else total


_OPERATIONS: dict[str, Callable[..., float]] = {
    "+": _sum,
    "neg": operator.neg,
    "*": operator.mul,
    "/": operator.truediv,
    "^": math.pow,
    "exp": math.exp,
    "log": math.log,
    "sqrt": math.sqrt,
    "min": min,
    "max": max,
    # The derivative of min and max. On a tie it takes the slope that holds just beyond it.
    "slope_min": lambda a, b, da, db: min((a, da), (b, db))[1],
    "slope_max": lambda a, b, da, db: max((a, da), (b, db))[1],
}
_ON_ARRAYS: dict[str, Callable[..., Floats | float]] = {
    "+": lambda *terms: sum(terms),
    "/": np.divide,
    "^": np.power,
    "exp": np.exp,
    "log": np.log,
    "sqrt": np.sqrt,
    "min": np.minimum,
    "max": np.maximum,
}


def _apply(op: str, args: Sequence[float]) -> float:
    try:
        return _OPERATIONS[op](*args)
    except OverflowError:
        return math.inf
    except ZeroDivisionError:
        return args[0] * math.inf
    except ValueError:
        if args[0] == 0:
            return -math.inf if op == "log" else math.inf
        return math.nan


def call(op: str, *args: Expr) -> Expr:
    """Build a tree, folding constants and dropping zeros and ones."""
    constants = [arg for arg in args if isinstance(arg, float)]
    if len(constants) == len(args):
        return float(_apply(op, constants))
    if op == "+":
        args = tuple(arg for arg in args if arg != 0)
        return args[0] if len(args) == 1 else Call(op, args)
    if (op == "*" and 0 in args) or (op == "/" and args[0] == 0):
        return 0.0
    if op in "*/^" and args[1] == 1:
        return args[0]
    if op == "*" and args[0] == 1:
        return args[1]
    return Call(op, args)


def names(expr: Expr) -> set[str]:
    if isinstance(expr, Call):
        return set().union(*map(names, expr.args))
    return {expr} if isinstance(expr, str) else set()


def substitute(expr: Expr, replacements: Mapping[str, Expr]) -> Expr:
    if isinstance(expr, Call):
        return call(expr.op, *[substitute(arg, replacements) for arg in expr.args])
    return replacements.get(expr, expr) if isinstance(expr, str) else expr


def evaluate(expr: Expr, values: Mapping[str, float], *, zero_wins: bool = False) -> float:
    """The value, which may be infinite or NaN.

    With `zero_wins`, 0/0 and 0*inf are 0: nobody is infected in an empty population.
    """
    if not isinstance(expr, Call):
        return float(values[expr]) if isinstance(expr, str) else expr
    args = [evaluate(arg, values, zero_wins=zero_wins) for arg in expr.args]
    if zero_wins and ((expr.op == "*" and 0 in args) or (expr.op == "/" and args[0] == 0)):
        return 0.0
    return _apply(expr.op, args)


def evaluate_many(expr: Expr, values: Mapping[str, Floats]) -> Floats | float:
    """The value for each element of numpy arrays; it may be infinite or NaN."""
    if not isinstance(expr, Call):
        return values[expr] if isinstance(expr, str) else expr
    args = [evaluate_many(arg, values) for arg in expr.args]
    return (_ON_ARRAYS if expr.op in _ON_ARRAYS else _OPERATIONS)[expr.op](*args)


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
    values = [evaluate(Call(expr.op, corner), {}, zero_wins=True) for corner in corners]
    return (math.nan, math.nan) if any(map(math.isnan, values)) else (min(values), max(values))


def as_function(expr: Expr, variables: Sequence[str]) -> Callable[[Sequence[float]], float]:
    """`evaluate` with `zero_wins`, several times as fast, taking values in the order of `variables`."""
    quick = _closure(expr, {name: index for index, name in enumerate(variables)})

    def function(values: Sequence[float]) -> float:
        try:
            return quick(values)
        except (ArithmeticError, ValueError):
            return evaluate(expr, dict(zip(variables, values, strict=True)), zero_wins=True)

    return function


def _closure(expr: Expr, index: Mapping[str, int]) -> Callable[[Sequence[float]], float]:
    if isinstance(expr, str):
        return operator.itemgetter(index[expr])
    if not isinstance(expr, Call):
        return lambda _: expr
    parts = [_closure(arg, index) for arg in expr.args]
    operation = _OPERATIONS[expr.op]
    if len(parts) != 2:
        return lambda values: operation(*[part(values) for part in parts])
    left, right = parts
    binary = operator.add if expr.op == "+" else operation
    return lambda values: binary(left(values), right(values))


def derivative(expr: Expr, name: str) -> Expr:
    """The exact partial derivative."""
    if not isinstance(expr, Call):
        return float(expr == name)
    slopes = [derivative(arg, name) for arg in expr.args]
    if all(slope == 0 for slope in slopes):
        return 0.0
    a, da, b, db = expr.args[0], slopes[0], expr.args[-1], slopes[-1]
    match expr.op:
        case "+" | "neg":
            return call(expr.op, *slopes)
        case "*":
            return call("+", call("*", da, b), call("*", a, db))
        case "/":
            return call("/", call("+", da, call("neg", call("*", expr, db))), b)
        case "^":
            by_base = call("*", call("*", b, call("^", a, call("+", b, -1.0))), da)
            return by_base if db == 0 else call("+", by_base, call("*", call("*", expr, call("log", a)), db))
        case "exp":
            return call("*", expr, da)
        case "log":
            return call("/", da, a)
        case "sqrt":
            return call("/", da, call("*", 2.0, expr))
        case "min" | "max":
            return call(f"slope_{expr.op}", a, b, da, db)
    return call(expr.op, *expr.args[:2], *slopes[2:])


_BINDING = {"+": 1, "neg": 2, "*": 3, "/": 3, "^": 4}


def to_text(expr: Expr, binding: int = 0) -> str:
    """Text that parses back to the same value."""
    if isinstance(expr, str):
        return expr
    if not isinstance(expr, Call):
        text = repr(expr).removesuffix(".0")
        return f"({text})" if expr < 0 and binding > 1 else text
    own = _BINDING.get(expr.op)
    if own is None:
        return f"{expr.op}({', '.join(map(to_text, expr.args))})"
    if expr.op == "+":
        text = " + ".join(to_text(arg, own) for arg in expr.args).replace("+ -", "- ")
    elif expr.op == "neg":
        text = "-" + to_text(expr.args[0], own + 1)
    else:
        left = expr.args[0]
        signed = expr.op != "^" and binding <= own and isinstance(left, Call) and left.op == "neg"  # -a*b, not (-a)*b
        text = to_text(left, 0 if signed else own + (expr.op == "^")) + expr.op + to_text(expr.args[1], own + 1)
    return f"({text})" if own < binding else text
