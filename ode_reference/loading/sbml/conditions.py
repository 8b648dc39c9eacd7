"""SBML's conditions and piecewise formulas, in our algebra. A condition is a formula that is 1 or 0."""

from collections.abc import Callable, Sequence

from ode_reference.algebra.expressions import Call, Expr, call, minus, names, product_of
from ode_reference.errors import note


def opposite(condition: Expr) -> Expr:
    match condition:
        case Call("+", (1.0, Call("neg", (negated,)))):
            return negated
    return minus(1.0, condition)


def _at_least(a: Expr, b: Expr) -> Expr:
    return call("step", minus(a, b))


def _equal(a: Expr, b: Expr) -> Expr:
    return product_of(_at_least(a, b), _at_least(b, a))


COMPARISONS: dict[str, Callable[[Expr, Expr], Expr]] = {
    "geq": _at_least,
    "leq": lambda a, b: _at_least(b, a),
    "gt": lambda a, b: opposite(_at_least(b, a)),
    "lt": lambda a, b: opposite(_at_least(a, b)),
    "eq": _equal,
    "neq": lambda a, b: opposite(_equal(a, b)),
}


def as_condition(expr: Expr) -> Expr:
    """Where SBML wants a condition, any number but 0 is true."""
    return expr if is_condition(expr) else opposite(_equal(expr, 0.0))


def is_condition(expr: Expr) -> bool:
    match expr:
        case Call("step", _):
            return True
        case Call("*", factors):
            return all(map(is_condition, factors))
        case Call("+", (1.0, Call("neg", (condition,)))):
            return is_condition(condition)
    return expr in (0.0, 1.0)


def either_not_both(a: Expr, b: Expr) -> Expr:
    return product_of(opposite(product_of(a, b)), opposite(product_of(opposite(a), opposite(b))))


def piecewise(args: Sequence[Expr], of_state: set[str], of_time: set[str]) -> Expr:
    """`args` has each value and then its condition, and perhaps a last value for when none holds."""
    match args:
        case [0.0, condition, Call("/", (top, _)) as quotient] if (
            condition == _equal(top, 0.0) and names(top) & of_state
        ):
            return quotient  # 0/0 is 0 in our rates, and this is how we write that for other tools
    conditions = [as_condition(condition) for condition in args[1::2]]
    if len(args) % 2 == 0:
        note("a piecewise formula has no `otherwise`; wherever none of its conditions holds, it is taken as 0")
    suspects = of_time.union(*map(names, conditions))

    def may_fail(operand: Expr) -> bool:
        return bool(names(operand) & suspects) and not names(operand) & of_state and not _is_positive(operand)

    result = args[-1] if len(args) % 2 else 0.0
    if conditions:
        result = _kept_finite(result, opposite(product_of(*map(opposite, conditions))), may_fail)
    for k, condition in reversed(list(enumerate(conditions))):
        unused = opposite(product_of(*map(opposite, conditions[:k]), condition))
        value = _kept_finite(args[2 * k], unused, may_fail)
        result = call("+", product_of(condition, value), product_of(opposite(condition), result))
    return result


def _kept_finite(piece: Expr, unused: Expr, may_fail: Callable[[Expr], bool]) -> Expr:
    """The same piece wherever it is used, and finite elsewhere.

    We multiply an unused piece by 0, where SBML skips it. So 0.4/time, for time from 2 on, must be finite at time 0
    too. An operand that is outside its function's domain becomes 1 while `unused` holds.
    """
    done: dict[Expr, Expr] = {}

    def kept(expr: Expr) -> Expr:
        if not isinstance(expr, Call) or expr.op == "step":
            return expr
        if expr not in done:
            args = list(map(kept, expr.args))
            whole_power = expr.op == "^" and isinstance(args[1], float) and args[1] >= 0 and args[1].is_integer()
            if expr.op == "/" and may_fail(args[1]):
                args[1] = call("+", args[1], product_of(unused, _equal(args[1], 0.0)))
            elif expr.op in ("log", "sqrt", "^") and not whole_power and may_fail(args[0]):
                args[0] = call("+", args[0], product_of(unused, _at_least(0.0, args[0]), minus(1.0, args[0])))
            done[expr] = Call(expr.op, tuple(args))
        return done[expr]

    return kept(piece)


def _is_positive(expr: Expr) -> bool:
    if isinstance(expr, Call):
        return expr.op == "exp" or (expr.op in ("+", "*", "/") and all(map(_is_positive, expr.args)))
    return isinstance(expr, float) and expr > 0
