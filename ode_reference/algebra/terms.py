"""Recognise a rate by its algebra, as a sum of entry, individual and contact terms."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import TypeAlias

from .expressions import Call, Expr, call, names


@dataclass(frozen=True)
class Term:
    """coefficient × the flow's origin (if it has one) × partner / total.

    With no origin this is an entry; with an origin and no partner, an individual event; with both, a contact.
    """

    coefficient: Expr  # of parameters alone
    partner: str | None
    total: frozenset[str] | None


# The compartments multiplied together and the total that divides them, to their coefficient.
_Polynomial: TypeAlias = dict[tuple[tuple[str, ...], frozenset[str] | None], Expr]
_CONSTANT = ((), None)


class _OtherShape(Exception):
    pass


def split(rate: Expr, origin: str | None, members: Mapping[str, tuple[str, ...]]) -> tuple[Term, ...] | None:
    """The terms of `rate`, or None if it has another shape.

    `members` gives the compartments that each compartment's or total's name stands for.
    """
    try:
        polynomial = _expand(rate, members)
    except _OtherShape:
        return None
    terms = []
    for (factors, total), coefficient in polynomial.items():
        others = list(factors)
        if origin is not None:
            if origin not in others:
                return None
            others.remove(origin)
        if len(others) > 1 or (total is not None and (origin is None or not others)):
            return None
        terms.append(Term(coefficient, others[0] if others else None, total))
    return tuple(terms)


def _expand(expr: Expr, members: Mapping[str, tuple[str, ...]]) -> _Polynomial:
    if isinstance(expr, str) and expr in members:
        return {((compartment,), None): 1.0 for compartment in members[expr]}
    if not isinstance(expr, Call) or names(expr).isdisjoint(members):
        return {_CONSTANT: expr}
    parts = [_expand(arg, members) for arg in expr.args]
    match expr.op:
        case "+":
            return _collect(parts)
        case "neg":
            return _multiply({_CONSTANT: -1.0}, parts[0])
        case "*":
            return _multiply(parts[0], parts[1])
        case "/":
            return _divide(parts[0], parts[1])
        case "^" if expr.args[1] == 2:
            return _multiply(parts[0], parts[0])
        case "^" if expr.args[1] == Call("neg", (1.0,)):
            return _divide({_CONSTANT: 1.0}, parts[0])
    raise _OtherShape


def _collect(parts: list[_Polynomial]) -> _Polynomial:
    alike: dict[tuple[tuple[str, ...], frozenset[str] | None], list[Expr]] = {}
    for part in parts:
        for key, coefficient in part.items():
            alike.setdefault(key, []).append(coefficient)
    return {key: call("+", *coefficients) for key, coefficients in alike.items()}


def _multiply(left: _Polynomial, right: _Polynomial) -> _Polynomial:
    products: list[_Polynomial] = []
    for (left_factors, left_total), a in left.items():
        for (right_factors, right_total), b in right.items():
            factors = tuple(sorted(left_factors + right_factors))
            if len(factors) > 2 or (left_total and right_total):
                raise _OtherShape
            products.append({(factors, left_total or right_total): call("*", a, b)})
    return _collect(products)


def _divide(top: _Polynomial, bottom: _Polynomial) -> _Polynomial:
    weight, *other_weights = set(bottom.values())
    if list(bottom) != [_CONSTANT]:
        if other_weights or any(len(factors) != 1 or total for factors, total in bottom):
            raise _OtherShape
        top = _multiply(top, {((), frozenset(factors[0] for factors, _ in bottom)): 1.0})
    return {key: call("/", coefficient, weight) for key, coefficient in top.items()}
