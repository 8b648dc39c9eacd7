"""Recognise a rate by its algebra, as a sum of entry, individual and contact terms."""

from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass
from typing import TypeAlias

from .expressions import Call, Expr, call, names, product_of, sum_of


@dataclass(frozen=True)
class Term:
    """coefficient × the flow's origin (if it has one) × partner / total.

    With no origin this is an entry; with an origin and no partner, an individual event; with both, a contact.
    """

    coefficient: Expr  # of parameters and time; in a contact, perhaps of the whole population too
    partner: str | None
    total: frozenset[str] | None
    written: Expr | None = None  # the rate per partnership, if not the coefficient; it has no activity or mixing
    #: With those, the coefficient's two factors: the rate of contact, and the share that is with the partner's group.
    mixed: tuple[Expr, Expr] | None = None


# The compartments multiplied together and the total that divides them, to their coefficient.
_Polynomial: TypeAlias = dict[tuple[tuple[str, ...], frozenset[str] | None], Expr]
_CONSTANT = ((), None)
_MOST_PRODUCTS = 2_000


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


def per_member(rate: Expr, origin: str) -> Expr | None:
    """The rate over `origin`, if that is a factor of it, or of each part of a sum."""
    factors = factors_of(rate)
    if (origin, 1) in factors:
        factors.remove((origin, 1))
        return multiplied(factors)
    found = _linear(rate, {origin}, {origin: (origin,)})
    return found[origin] if found else None


def contacts(
    rate: Expr, origin: str, partners: Collection[str], members: Mapping[str, tuple[str, ...]]
) -> tuple[Term, ...] | None:
    """The rate as origin × (a sum over `partners` with any factors of the whole population + a constant); or None."""
    if (each := per_member(rate, origin)) is None:
        return None
    terms, rest = pairs_and_rest(each, partners, members)
    if not terms or rest == 0:
        return terms or None
    subtracted = any(_has_minus_sign(term.coefficient) for term in terms)
    return None if subtracted or not names(rest).isdisjoint(members) else (*terms, Term(rest, None, None))


def _has_minus_sign(expr: Expr) -> bool:
    return any(
        part.op == "neg" if isinstance(part, Call) else isinstance(part, float) and part < 0
        for part, _ in factors_of(expr)
    )


def pairs_and_rest(
    each: Expr, partners: Collection[str], members: Mapping[str, tuple[str, ...]]
) -> tuple[tuple[Term, ...], Expr]:
    """A rate per person as a sum over `partners`, with any factors of the whole population; and what is left over."""
    direct = {name for name in names(each) if name in members and all(own in partners for own in members[name])}
    coefficients, rest = _affine(each, partners, members, direct)
    terms = []
    for partner, coefficient in coefficients.items():
        factors = factors_of(coefficient)
        own, total = _over_a_total(factors, members)
        fewer = _with_totals_cancelled(factors, members)
        terms.append(Term(own, partner, total, None if fewer == factors else _over_a_total(fewer, members)[0]))
    return tuple(terms), rest


def _over_a_total(
    factors: list[tuple[Expr, int]], members: Mapping[str, tuple[str, ...]]
) -> tuple[Expr, frozenset[str] | None]:
    """A product without the first total that divides it, and that total."""
    for k, (part, power) in enumerate(factors):
        if power < 0 and len(total := _as_total(part, members)) > 1:
            return multiplied(factors[:k] + factors[k + 1 :]), total
    return multiplied(factors), None


def _with_totals_cancelled(
    factors: list[tuple[Expr, int]], members: Mapping[str, tuple[str, ...]]
) -> list[tuple[Expr, int]]:
    """So that I / N * N is mass action, as I is.

    In N / (K + N) * I / N the first N belongs to a rate of contact that saturates with the total, so it stays.
    """

    totals, left = {part: _as_total(part, members) for part, _ in factors}, list(factors)
    curves = {names(part).intersection(members) for part, total in totals.items() if not total}
    for divisor, total in totals.items():
        if len(total) > 1 and names(divisor).intersection(members) not in curves:
            for above in [own for own in left if own[1] > 0 and totals[own[0]] == total]:
                if (divisor, -1) in left:
                    left.remove(above)
                    left.remove((divisor, -1))
    return left


def _as_total(expr: Expr, members: Mapping[str, tuple[str, ...]]) -> frozenset[str]:
    """The compartments in a total, however it is written: N, S + I or N - R. Empty if it is something else."""
    try:
        polynomial = _without_zeros(_expand(expr, members))
    except _OtherShape:
        return frozenset()
    plain = all(len(factors) == 1 and not total and weight == 1 for (factors, total), weight in polynomial.items())
    return frozenset(factors[0] for factors, _ in polynomial if plain)


def _without_zeros(polynomial: _Polynomial) -> _Polynomial:
    return {key: coefficient for key, coefficient in polynomial.items() if coefficient != 0} or polynomial


def _affine(
    expr: Expr, wanted: Collection[str], members: Mapping[str, tuple[str, ...]], direct: set[str]
) -> tuple[dict[str, Expr], Expr]:
    """As `_linear`, with the rest of the sum. `direct` are the names that stand for `wanted` compartments alone."""
    if found := _linear(expr, wanted, members):
        return found, 0.0
    using = [k for k, arg in enumerate(expr.args) if names(arg) & direct] if isinstance(expr, Call) else []
    if not isinstance(expr, Call) or not using:
        return {}, expr
    if expr.op == "+":
        parts = [_affine(arg, wanted, members, direct) for arg in expr.args]
        return _added([own for own, _ in parts]), sum_of(rest for _, rest in parts)
    for k in using if expr.op in ("*", "neg") else {0}.intersection(using) if expr.op == "/" else ():
        before, after = expr.args[:k], expr.args[k + 1 :]
        found, rest = _affine(expr.args[k], wanted, members, direct)
        # Of two factors, a falling one such as 1 - I/K is a response of the whole population.
        if len(using) == 1 or (found and not any(map(_has_minus_sign, found.values()))):
            multiplied_out = {name: call(expr.op, *before, factor, *after) for name, factor in found.items()}
            return multiplied_out, call(expr.op, *before, rest, *after)
    return {}, expr


def _added(parts: Sequence[Mapping[str, Expr]]) -> dict[str, Expr]:
    used = dict.fromkeys(name for part in parts for name in part)
    return {name: sum_of(part[name] for part in parts if name in part) for name in used}


def _linear(expr: Expr, wanted: Collection[str], members: Mapping[str, tuple[str, ...]]) -> dict[str, Expr] | None:
    """As a sum over `wanted` compartments, each with the factor that multiplies it."""
    if not isinstance(expr, Call):
        own = members.get(expr, ()) if isinstance(expr, str) else ()
        return dict.fromkeys(own, 1.0) if own and all(name in wanted for name in own) else None
    parts = [_linear(arg, wanted, members) for arg in expr.args[: 1 if expr.op == "/" else None]]
    if expr.op == "+" and all(parts):
        return _added([part or {} for part in parts])
    for k, part in enumerate(parts if expr.op in ("*", "/", "neg") else ()):
        if part:
            return {name: call(expr.op, *expr.args[:k], factor, *expr.args[k + 1 :]) for name, factor in part.items()}
    return None


def factors_of(expr: Expr, power: int = 1) -> list[tuple[Expr, int]]:
    """Each with the power 1 or -1."""
    if not isinstance(expr, Call) or expr.op not in ("*", "/"):
        return [(expr, power)]
    return factors_of(expr.args[0], power) + factors_of(expr.args[1], power if expr.op == "*" else -power)


def multiplied(factors: Sequence[tuple[Expr, int]]) -> Expr:
    above, below = (product_of(*[part for part, power in factors if power == sign]) for sign in (1, -1))
    return call("/", above, below)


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
    if len(left) * len(right) > _MOST_PRODUCTS:
        raise _OtherShape
    for (left_factors, left_total), a in left.items():
        for (right_factors, right_total), b in right.items():
            factors = tuple(sorted(left_factors + right_factors))
            if len(factors) > 2 or (left_total and right_total):
                raise _OtherShape
            products.append({(factors, left_total or right_total): call("*", a, b)})
    return _collect(products)


def _divide(top: _Polynomial, bottom: _Polynomial) -> _Polynomial:
    bottom = _without_zeros(bottom)  # as in N - R
    weight, *other_weights = set(bottom.values())
    if list(bottom) != [_CONSTANT]:
        if other_weights or any(len(factors) != 1 or total for factors, total in bottom):
            raise _OtherShape
        top = _multiply(top, {((), frozenset(factors[0] for factors, _ in bottom)): 1.0})
    return {key: call("/", coefficient, weight) for key, coefficient in top.items()}
