"""Recognise a rate by its algebra, as a sum of entry, individual and contact terms.

An ODE needs only a rate's value, but agents on a graph need to know who meets whom. For a flow out of S, the rate S *
(b*I + c*A) / N + m*S has two contact terms, with the partners I and A, and one individual term.

`split` multiplies a rate out, which works if it is a polynomial of degree two over at most one total. `contacts` is for
the other shapes. It looks only for a sum over partners, and leaves factors such as 1/(1 + a*I) in the coefficients.
"""

from collections.abc import Collection, Iterable, Mapping, Sequence
from dataclasses import dataclass
from typing import TypeAlias, TypeVar

from .expressions import Call, Expr, call, names, product_of, sum_of


@dataclass(frozen=True)
class Term:
    """One term of a rate: coefficient × the flow's origin (if it has one) × partner / total.

    With no origin this is an entry. With an origin and no partner it is an individual event, and with both a contact.
    """

    coefficient: Expr  # a formula of parameters and time; in a contact, perhaps of the whole population too
    partner: str | None
    total: frozenset[str] | None
    written: Expr | None = None  # the rate per partnership, if not the coefficient; it has no activity or mixing
    #: In a model with groups, the coefficient's factors: the rate of contact, and the share with the partner's group.
    mixed: tuple[Expr, Expr] | None = None


#: For the name of each compartment and each total, the compartments that it stands for.
_Members: TypeAlias = Mapping[str, tuple[str, ...]]
#: The factors of a product, each with the power 1 or -1.
_Factors: TypeAlias = list[tuple[Expr, int]]
#: A rate multiplied out. Each key is some compartments that are multiplied together, and the total that divides them,
#: if any. Its value is their coefficient.
_Polynomial: TypeAlias = dict[tuple[tuple[str, ...], frozenset[str] | None], Expr]
_Key = TypeVar("_Key")
_CONSTANT = ((), None)
_MOST_PRODUCTS = 2_000
_LINEAR_IN = {"*": (0, 1), "/": (0,), "neg": (0,)}  # the arguments in which an operation is linear, sums aside


class _OtherShape(Exception):
    """The rate is not a polynomial of degree two or less in the counts, over at most one total."""


def split(rate: Expr, origin: str | None, members: _Members) -> tuple[Term, ...] | None:
    """Multiply a rate out into its terms, or return None if it has another shape."""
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
    """Divide a rate by `origin`, if that is a factor of it or of each part of its sum. Otherwise return None."""
    factors = factors_of(rate)
    if (origin, 1) in factors:
        factors.remove((origin, 1))
        return multiplied(factors)
    return _linear(rate, {origin}, {origin: (origin,)}).get(origin)


def contacts(rate: Expr, origin: str, partners: Collection[str], members: _Members) -> tuple[Term, ...] | None:
    """Read a rate as origin × (a sum over `partners` + a constant), and return its terms, or None if it is not one.

    The partners' coefficients may depend on the whole population.
    """
    if (per_person := per_member(rate, origin)) is None:
        return None
    terms, rest = pairs_and_rest(per_person, partners, members)
    if not terms or rest == 0:
        return terms or None
    subtracted = any(_has_minus_sign(term.coefficient) for term in terms)
    return None if subtracted or not names(rest).isdisjoint(members) else (*terms, Term(rest, None, None))


def _has_minus_sign(expr: Expr) -> bool:
    return any(
        part.op == "neg" if isinstance(part, Call) else isinstance(part, float) and part < 0
        for part, _ in factors_of(expr)
    )


def pairs_and_rest(per_person: Expr, partners: Collection[str], members: _Members) -> tuple[tuple[Term, ...], Expr]:
    """Split a rate per person into a contact term for each of the `partners` in it, and what is left over."""
    direct = {name for name in names(per_person) if name in members and all(part in partners for part in members[name])}
    coefficients, rest = _affine(per_person, partners, members, direct)
    terms = []
    for partner, coefficient in coefficients.items():
        factors = factors_of(coefficient)
        undivided, total = _over_a_total(factors, members)
        cancelled = _with_totals_cancelled(factors, members)
        written = None if cancelled == factors else _over_a_total(cancelled, members)[0]
        terms.append(Term(undivided, partner, total, written))
    return tuple(terms), rest


def _over_a_total(factors: _Factors, members: _Members) -> tuple[Expr, frozenset[str] | None]:
    """Take the first total that divides a product out of it. Return the rest of the product, and that total or None."""
    for k, (part, power) in enumerate(factors):
        if power < 0 and len(total := _as_total(part, members)) > 1:
            return multiplied(factors[:k] + factors[k + 1 :]), total
    return multiplied(factors), None


def _with_totals_cancelled(factors: _Factors, members: _Members) -> _Factors:
    """Cancel each total that both multiplies and divides, so that I / N * N is mass action, as I is.

    A total that another factor also uses is left. In N / (K + N) * I / N, the first N belongs to a rate of contact that
    saturates.
    """

    totals, left = {part: _as_total(part, members) for part, _ in factors}, list(factors)
    in_other_factors = {names(part).intersection(members) for part, total in totals.items() if not total}
    for divisor, total in totals.items():
        if len(total) > 1 and names(divisor).intersection(members) not in in_other_factors:
            for above in [factor for factor in left if factor[1] > 0 and totals[factor[0]] == total]:
                if (divisor, -1) in left:
                    left.remove(above)
                    left.remove((divisor, -1))
    return left


def _as_total(expr: Expr, members: _Members) -> frozenset[str]:
    """The compartments in a total, however it is written: N, S + I or N - R. The set is empty for anything else."""
    try:
        polynomial = _without_zeros(_expand(expr, members))
    except _OtherShape:
        return frozenset()
    plain = all(len(factors) == 1 and not total and weight == 1 for (factors, total), weight in polynomial.items())
    return frozenset(factors[0] for factors, _ in polynomial if plain)


def _without_zeros(polynomial: _Polynomial) -> _Polynomial:
    return {key: coefficient for key, coefficient in polynomial.items() if coefficient != 0} or polynomial


def _affine(expr: Expr, wanted: Collection[str], members: _Members, direct: set[str]) -> tuple[dict[str, Expr], Expr]:
    """Split a formula into the coefficients of the `wanted` compartments, as `_linear` gives them, and a remainder.

    `direct` has the names that stand for wanted compartments alone.
    """
    if coefficients := _linear(expr, wanted, members):
        return coefficients, 0.0
    using = [k for k, arg in enumerate(expr.args) if names(arg) & direct] if isinstance(expr, Call) else []
    if not isinstance(expr, Call) or not using:
        return {}, expr
    if expr.op == "+":
        parts = [_affine(arg, wanted, members, direct) for arg in expr.args]
        return _added([linear for linear, _ in parts]), sum_of(rest for _, rest in parts)
    for k in (k for k in _LINEAR_IN.get(expr.op, ()) if k in using):
        before, after = expr.args[:k], expr.args[k + 1 :]
        coefficients, rest = _affine(expr.args[k], wanted, members, direct)
        # Of two factors, a falling one such as 1 - I/K is a response of the whole population.
        if len(using) == 1 or (coefficients and not any(map(_has_minus_sign, coefficients.values()))):
            multiplied_out = {name: call(expr.op, *before, factor, *after) for name, factor in coefficients.items()}
            return multiplied_out, call(expr.op, *before, rest, *after)
    return {}, expr


def _added(parts: Iterable[Mapping[_Key, Expr]]) -> dict[_Key, Expr]:
    """Add several sums or polynomials, each given as its coefficients, by collecting like terms."""
    alike: dict[_Key, list[Expr]] = {}
    for part in parts:
        for key, coefficient in part.items():
            alike.setdefault(key, []).append(coefficient)
    return {key: call("+", *coefficients) for key, coefficients in alike.items()}


def _linear(expr: Expr, wanted: Collection[str], members: _Members) -> dict[str, Expr]:
    """Read a formula as a sum over `wanted` compartments, and return their coefficients: none, if it is not one."""
    if not isinstance(expr, Call):
        compartments = members.get(expr, ()) if isinstance(expr, str) else ()
        return dict.fromkeys(compartments, 1.0) if all(name in wanted for name in compartments) else {}
    if expr.op == "+":
        parts = [_linear(arg, wanted, members) for arg in expr.args]
        return _added(parts) if all(parts) else {}
    for k in _LINEAR_IN.get(expr.op, ()):
        if part := _linear(expr.args[k], wanted, members):
            return {name: call(expr.op, *expr.args[:k], factor, *expr.args[k + 1 :]) for name, factor in part.items()}
    return {}


def factors_of(expr: Expr, power: int = 1) -> _Factors:
    """The factors of a product or a quotient, each with the power 1 or -1."""
    if not isinstance(expr, Call) or expr.op not in ("*", "/"):
        return [(expr, power)]
    return factors_of(expr.args[0], power) + factors_of(expr.args[1], power if expr.op == "*" else -power)


def multiplied(factors: Sequence[tuple[Expr, int]]) -> Expr:
    """Put factors from `factors_of` together again."""
    above, below = (product_of(*[part for part, power in factors if power == sign]) for sign in (1, -1))
    return call("/", above, below)


def cancelled(expr: Expr) -> Expr:
    """Cancel each name that is both a factor and a divisor."""
    factors = factors_of(expr)
    both = {part for part, power in factors if isinstance(part, str) and (part, -power) in factors}
    for name in both:
        factors.remove((name, 1))
        factors.remove((name, -1))
    return multiplied(factors) if both else expr


def _expand(expr: Expr, members: _Members) -> _Polynomial:
    """Multiply a formula out, or raise `_OtherShape`."""
    if isinstance(expr, str) and expr in members:
        return {((compartment,), None): 1.0 for compartment in members[expr]}
    if not isinstance(expr, Call) or names(expr).isdisjoint(members):
        return {_CONSTANT: expr}
    parts = [_expand(arg, members) for arg in expr.args]
    match expr.op:
        case "+":
            return _added(parts)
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
    return _added(products)


def _divide(top: _Polynomial, bottom: _Polynomial) -> _Polynomial:
    """Divide by a constant, or by a multiple of a total of compartments. Any other divisor raises `_OtherShape`."""
    bottom = _without_zeros(bottom)  # as in N - R
    weight, *other_weights = set(bottom.values())
    if list(bottom) != [_CONSTANT]:
        if other_weights or any(len(factors) != 1 or total for factors, total in bottom):
            raise _OtherShape
        top = _multiply(top, {((), frozenset(factors[0] for factors, _ in bottom)): 1.0})
    return {key: call("/", coefficient, weight) for key, coefficient in top.items()}
