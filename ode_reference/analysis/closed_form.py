"""R0 as a formula. Nothing is multiplied out and sizes are capped, so a large model gives up instead of hanging."""

import itertools
import math
from collections.abc import Mapping
from dataclasses import dataclass, replace
from functools import cache
from typing import Any

import networkx as nx
import numpy as np
import sympy

from ..dynamics import Dynamics
from ..errors import InputError
from ..expressions import Call, Expr, derivative, names, substitute
from ..flows import effective_rate, is_infection
from ..model import Model
from ..threshold import Linearisation, linearise

_LARGEST = 2_500  # parts of one formula
_LARGEST_TO_TIDY = 300
_SHORT = 60
_MOST_FOR_CRAMER = 5
_MOST_UNKNOWNS = 4  # of an infection-free state that is solved in symbols

_FUNCTIONS: dict[str, Any] = {
    "+": sympy.Add,
    "neg": lambda a: -a,
    "*": sympy.Mul,
    "/": lambda a, b: a / b,
    "^": sympy.Pow,
    "exp": sympy.exp,
    "log": sympy.log,
    "sqrt": sympy.sqrt,
    "min": lambda *args: sympy.Min(*args, evaluate=False),
    "max": lambda *args: sympy.Max(*args, evaluate=False),
}


class NoClosedForm(InputError):
    pass


@dataclass(frozen=True)
class ClosedForm:
    r0: Any  # sympy expressions
    new_infections: Any
    transitions: Any
    where: dict[Any, Any]  # abbreviations in r0
    given: dict[str, float]  # parameters held at their values, and infection-free counts left as symbols


def to_sympy(expr: Expr, symbols: Mapping[str, Any] | None = None) -> Any:
    if isinstance(expr, str):
        return (symbols or {}).get(expr, sympy.Symbol(expr))
    if not isinstance(expr, Call):
        return sympy.Integer(int(expr)) if expr.is_integer() and abs(expr) < 1e15 else sympy.Float(expr)
    return _FUNCTIONS[expr.op](*[to_sympy(arg, symbols) for arg in expr.args])


def as_text(formula: Any) -> str:
    """In the notation of model files."""
    return str(sympy.sstr(formula, full_prec=False)).replace("**", "^").replace("Max(", "max(").replace("Min(", "min(")


def as_latex(formula: Any) -> str:
    words = [s for s in formula.free_symbols if s.name.isalpha() and len(s.name) > 1 and sympy.latex(s) == s.name]
    spelt = {s: r"\epsilon" if s.name == "eps" else rf"\mathrm{{{s.name}}}" for s in words}
    return str(sympy.latex(formula, symbol_names=spelt))


def closed_form(model: Model) -> ClosedForm:
    linear = linearise(model)
    unscaled = replace(model, scale=1.0, fixed_initial={})  # R0 does not depend on the scale
    counts = dict(zip(model.compartments, (linear.state.counts / model.scale).tolist(), strict=True))
    held = _held(model)
    rates = [substitute(effective_rate(unscaled, flow), held) for flow in model.flows]
    unknowns = {name: sympy.Symbol(f"{name}_free") for name, count in counts.items() if count}
    numbers = {sympy.Symbol(name): value for name, value in model.parameters.items()}
    numbers |= {symbol: counts[name] for name, symbol in unknowns.items()}

    free = _with_totals(model, unknowns)
    new, moving = _matrices(unscaled, linear, rates, free, numbers)
    solved = _solve_infection_free(model, rates, unknowns, numbers)
    new, moving = (matrix.xreplace(solved).applyfunc(_tidy) for matrix in (new, moving))
    r0, where = _abbreviated_r0(new, moving, linear, taken=set(model.parameters))
    if not math.isclose(
        _value(r0, numbers | {k: _value(part, numbers) for k, part in where.items()}), linear.r0(), rel_tol=1e-7
    ):
        raise NoClosedForm("R0 has no formula that we could confirm against its value.")
    left = (new.free_symbols | moving.free_symbols) & set(unknowns.values())
    return ClosedForm(
        r0,
        _readable(new),
        _readable(moving),
        where,
        held | {s.name: numbers[s] for s in unknowns.values() if s in left},
    )


def _held(model: Model) -> dict[str, float]:
    """Parameters that must stay at 0 or 1 for there to be an infection-free state."""
    nobody = dict.fromkeys(model.infected, 0.0)
    held: dict[str, float] = {}
    for flow in (flow for flow in model.flows if is_infection(model, flow)):
        if (leak := substitute(flow.rate, nobody)) != 0:
            used = sorted(names(leak) & set(model.parameters))
            held |= {name: model.parameters[name] for name in used if model.parameters[name] in (0, 1)}
    return held


def _with_totals(model: Model, counts: Mapping[str, Any]) -> dict[str, Any]:
    state = {name: counts.get(name, sympy.S.Zero) for name in model.compartments}
    return state | {name: sympy.Add(*[state[c] for c in members]) for name, members in model.totals.items()}


def _value(formula: Any, numbers: Mapping[Any, float]) -> float:
    try:
        return float(formula.xreplace({symbol: sympy.Float(value) for symbol, value in numbers.items()}))
    except (TypeError, ValueError):
        return math.nan


def _matrices(
    model: Model, linear: Linearisation, rates: list[Expr], state: dict[str, Any], numbers: Mapping[Any, float]
) -> tuple[Any, Any]:
    size = len(linear.infected)
    new, moving = sympy.zeros(size), sympy.zeros(size)
    values = {name: _value(formula, numbers) for name, formula in state.items()} | model.parameters
    for flow, rate in zip(model.flows, rates, strict=True):
        if flow.origin not in linear.infected and flow.target not in linear.infected:
            continue
        for name in sorted(names(rate).intersection(state)):
            slope = to_sympy(_settle_ties(derivative(rate, name), values), state)
            for column in (k for k, c in enumerate(linear.infected) if c in model.totals.get(name, (name,))):
                if is_infection(model, flow):
                    new[linear.infected.index(flow.target), column] += slope
                    continue
                for end, sign in ((flow.origin, 1), (flow.target, -1)):
                    if end in linear.infected:
                        moving[linear.infected.index(end), column] += sign * slope
    return new, moving


def _settle_ties(expr: Expr, values: Mapping[str, float]) -> Expr:
    """Replace the slope of each min and max by the branch that holds at `values`."""
    if not isinstance(expr, Call):
        return expr
    if not expr.op.startswith("slope_"):
        return Call(expr.op, tuple(_settle_ties(arg, values) for arg in expr.args))
    first_holds = substitute(expr, values) == substitute(expr.args[2], values)
    return _settle_ties(expr.args[2 if first_holds else 3], values)


def _solve_infection_free(
    model: Model, rates: list[Expr], unknowns: dict[str, Any], numbers: Mapping[Any, float]
) -> dict[Any, Any]:
    """Formulas for the counts if the system is small and linear; up to a common factor if only shares settle."""
    state, symbols = _with_totals(model, unknowns), list(unknowns.values())
    if not 0 < len(symbols) <= _MOST_UNKNOWNS:
        return {}
    rows = [model.compartments.index(name) for name in unknowns]
    change = sympy.Matrix(Dynamics(model).stoichiometry[rows].astype(int))
    gains = change * sympy.Matrix([to_sympy(rate, state) for rate in rates])
    matrix = gains.jacobian(symbols)
    if matrix.has(*symbols) or sum(map(_size, gains)) > _LARGEST_TO_TIDY:
        return {}
    wanted = -gains.xreplace(dict.fromkeys(symbols, 0))
    if wanted.is_zero_matrix:
        matrix -= sum(matrix[:, 0]) * sympy.eye(len(symbols))  # the growth rate, if it is the same for all
        matrix[0, :], wanted[0] = sympy.eye(len(symbols))[0, :], symbols[0]
    determinant = matrix.det(method="berkowitz")
    if not abs(_value(determinant, numbers)) > 0:
        return {}
    counts = [sympy.factor(entry / determinant) for entry in matrix.adjugate() * wanted]
    agrees = all(
        math.isclose(_value(c, numbers), numbers[s], rel_tol=1e-8) for c, s in zip(counts, symbols, strict=True)
    )
    return dict(zip(symbols, counts, strict=True)) if agrees else {}


@cache
def _size(formula: Any) -> int:
    return 1 + sum(map(_size, formula.args))


def _tidy(formula: Any) -> Any:
    if _size(formula) > _SHORT:
        return formula
    return min(formula, sympy.factor_terms(formula), sympy.factor(formula), key=_size)


def _readable(formula: Any) -> Any:
    """sympy writes 1 - p as -(p - 1)."""
    minus_ones = [part for part in formula.atoms(sympy.Add) if len(part.args) == 2 and part.args[0] == -1]
    complements = {part: sympy.Dummy() for part in minus_ones}
    flipped = formula.xreplace({part: -dummy for part, dummy in complements.items()})
    return flipped.xreplace({dummy: -part for part, dummy in complements.items()})


def _abbreviated_r0(new: Any, moving: Any, linear: Linearisation, taken: set[str]) -> tuple[Any, dict[Any, Any]]:
    """As in the papers, K1, K2, ... stand for the compartments' exit rates, unless the formula is short anyway."""
    letters = (sympy.Symbol(f"K{n}") for n in itertools.count(1) if f"K{n}" not in taken)
    moving, where = moving.copy(), {}
    for k in range(moving.rows):
        if moving[k, k].args:
            where[letter := next(letters)] = moving[k, k]
            moving[k, k] = letter
    parts = [_radius(new[g, g], moving[g, g], linear.restricted(g)) for g in sorted(linear.strains())]
    if sum(_size(part.xreplace(where)) for part in parts) <= _SHORT:
        parts, where = [part.xreplace(where) for part in parts], {}
    parts = list(map(_readable, parts))
    r0 = sympy.Max(*parts, evaluate=False) if len(parts) > 1 else sympy.Add(*parts)
    return r0, {letter: part for letter, part in where.items() if letter in r0.free_symbols}


def _radius(new: Any, moving: Any, strain: Linearisation) -> Any:
    """The spectral radius of F V⁻¹ for one strain."""
    entering = [k for k in range(new.rows) if not new[k, :].is_zero_matrix]
    if new.rows <= _MOST_FOR_CRAMER and _has_cycle(strain):
        # Elimination would nest fractions; cofactors give one.
        times, divisor = moving.adjugate()[:, entering], moving.det(method="berkowitz")
    else:
        times, divisor = _solve(moving, sympy.eye(new.rows)[:, entering]), sympy.S.One
    matrix = new[entering, :] * times
    if np.linalg.matrix_rank(strain.next_generation(), rtol=1e-12) == 1:
        radius = matrix.trace()
    elif all(sum(entry != 0 for entry in matrix[k, :]) == 1 for k in range(matrix.rows)):
        radius = sympy.root(sympy.Mul(*[entry for entry in matrix if entry != 0]), matrix.rows)
    elif matrix.rows == 2:
        (a, b), (c, d) = matrix.tolist()
        radius = (a + d + sympy.sqrt((a - d) ** 2 + 4 * b * c)) / 2
    else:
        raise NoClosedForm(f"R0 is a root of a polynomial of degree {matrix.rows}, so no formula is given.")
    _check_size(radius)
    forms = [radius] if _size(radius) > _LARGEST_TO_TIDY * 3 else [radius, sympy.factor_terms(radius)]
    return min(forms, key=_size) / min(
        divisor, sympy.expand(divisor) if _size(divisor) < _LARGEST_TO_TIDY else divisor, key=_size
    )


def _has_cycle(strain: Linearisation) -> bool:
    moves = strain.transitions - np.diag(strain.transitions.diagonal())
    return not nx.is_directed_acyclic_graph(nx.DiGraph(moves != 0))


def _check_size(formula: Any) -> None:
    if _size(formula) > _LARGEST:
        raise NoClosedForm("The formula for R0 is too long to be of use, and is left out.")


def _solve(matrix: Any, right: Any) -> Any:
    """Gaussian elimination. V is an M-matrix, so no pivot is zero."""
    size = matrix.rows
    rows = matrix.row_join(right).tolist()
    for pivot in range(size):
        rows[pivot] = [entry / rows[pivot][pivot] for entry in rows[pivot]]
        for k in range(pivot + 1, size):
            rows[k] = _less(rows[k], rows[pivot], pivot)
    for pivot in reversed(range(size)):
        for k in range(pivot):
            rows[k] = _less(rows[k], rows[pivot], pivot)
    return sympy.Matrix([row[size:] for row in rows])


def _less(row: list[Any], pivot_row: list[Any], pivot: int) -> list[Any]:
    if row[pivot] == 0:
        return row
    reduced = [
        sympy.S.Zero if k == pivot else a - row[pivot] * b for k, (a, b) in enumerate(zip(row, pivot_row, strict=True))
    ]
    for entry in reduced:
        _check_size(entry)
    return reduced
