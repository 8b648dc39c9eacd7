"""A model's flows as numeric functions of the counts: rates, right-hand side and exact Jacobian."""

import copy
from collections.abc import Callable, Mapping, Sequence
from functools import cached_property

import numpy as np

from ode_reference.algebra.expressions import Expr, as_function, call, derivative, names, substitute
from ode_reference.arrays import Flags, Floats
from ode_reference.description.checks import ROUNDING
from ode_reference.description.flows import effective_rate, effective_terms, is_infection
from ode_reference.description.model import Model
from ode_reference.errors import InputError


class Dynamics:
    """With `free`, the parameters stay names in the expressions, and `at` changes their values cheaply."""

    def __init__(self, model: Model, *, free: bool = False) -> None:
        compartments = model.compartments
        self.model = model
        self.variables = (*compartments, *model.totals)
        self.parameters = model.parameters if free else {}
        folded = {} if free else model.parameters
        self.expressions = [substitute(effective_rate(model, flow), folded) for flow in model.flows]
        self._arguments = (*self.variables, *self.parameters)
        self._functions = [as_function(rate, self._arguments) for rate in self.expressions]
        members = [model.totals.get(name, (name,)) for name in self.variables]
        #: Counts to variables: each compartment, then each total.
        self.summation: Floats = np.array([[c in row for c in compartments] for row in members], dtype=float)
        #: What one event of each flow (column) does to each compartment (row).
        self.stoichiometry: Floats = np.array(
            [[(flow.target == c) - (flow.origin == c) for flow in model.flows] for c in compartments],
            dtype=float,
        )
        self.infected = np.array([c in model.infected for c in compartments])
        self.infections = np.array([is_infection(model, flow) for flow in model.flows])

    def at(self, given: Mapping[str, float]) -> "Dynamics":
        """The same free system with some parameters set. Values that make a rate negative are refused."""
        values = self.model.formulas.values(given)
        listed = list(values.values())
        if any(not -ROUNDING <= coefficient(listed) < np.inf for coefficient in self._coefficients):
            self.model.with_parameters(given)  # names the flow, if it can
            raise InputError(f"a term of a rate is negative with {', '.join(f'{k} = {v:g}' for k, v in given.items())}")
        _ = self._slope_functions  # made once, for all copies
        other = copy.copy(self)
        other.parameters = values
        return other

    def values(self, counts: Floats) -> dict[str, float]:
        """Everything that the expressions may name."""
        return dict(zip(self._arguments, self._values(counts), strict=True))

    def along(self, expr: Expr, direction: Floats) -> Expr:
        """The derivative of an expression of the variables, as the counts move in `direction`."""
        steps, used = zip(self.variables, (self.summation @ direction).tolist(), strict=True), names(expr)
        return call("+", *[call("*", step, derivative(expr, name)) for name, step in steps if name in used and step])

    def _values(self, counts: Floats) -> list[float]:
        return [*(self.summation @ counts).tolist(), *self.parameters.values()]

    def rates(self, counts: Floats) -> Floats:
        values = self._values(counts)
        return np.array([function(values) for function in self._functions])

    def rhs(self, counts: Floats) -> Floats:
        return self.stoichiometry @ self.rates(counts)

    def rate_slopes(self, counts: Floats) -> Floats:
        """The derivative of each flow's rate (row) by each count (column)."""
        values = self._values(counts)
        slopes = np.zeros((len(self.expressions), len(self.variables)))
        for row, column, function in self._slope_functions:
            slopes[row, column] = function(values)
        return _product(slopes, self.summation)

    def jacobian(self, counts: Floats) -> Floats:
        return _product(self.rate_slopes(counts).T, self.stoichiometry.T).T

    def new_infections(self, counts: Floats) -> Flags:
        """Which flows bring new cases near these counts. An entry that falls with the infected is an exit."""
        entries = np.array([flow.origin is None for flow in self.model.flows])
        if not (entries & self.infections).any():
            return self.infections
        falling = (self.rate_slopes(counts)[:, self.infected] <= 0).all(axis=1)
        return np.asarray(self.infections & ~(entries & falling))

    @cached_property
    def _slope_functions(self) -> list[tuple[int, int, Callable[[Sequence[float]], float]]]:
        return [
            (row, self.variables.index(name), as_function(derivative(rate, name), self._arguments))
            for row, rate in enumerate(self.expressions)
            for name in names(rate).intersection(self.variables)
        ]

    @cached_property
    def _coefficients(self) -> list[Callable[[Sequence[float]], float]]:
        flows = [(flow, term) for flow in self.model.flows for term in effective_terms(self.model, flow) or ()]
        signed = {term.coefficient for flow, term in flows if flow.origin or term.partner != flow.target}
        return [as_function(coefficient, list(self.parameters)) for coefficient in signed]


def _product(slopes: Floats, weights: Floats) -> Floats:
    """In which an infinite slope, as of a square root at 0, does not spread through weights of 0."""
    if np.isfinite(slopes).all():
        return slopes @ weights
    with np.errstate(invalid="ignore"):
        return np.array([np.where(weights, row[:, None] * weights, 0).sum(axis=0) for row in slopes])
