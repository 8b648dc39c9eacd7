"""A model's flows as numeric functions of the counts: rates, right-hand side and exact Jacobian."""

from collections.abc import Callable, Sequence
from functools import cached_property
from typing import TypeAlias

import numpy as np
from numpy.typing import NDArray

from .expressions import as_function, derivative, names, substitute
from .model import Model

Floats: TypeAlias = NDArray[np.float64]


class Dynamics:
    def __init__(self, model: Model) -> None:
        compartments = model.compartments
        self.model = model
        self.variables = (*compartments, *model.totals)
        self.expressions = [substitute(model.effective_rate(flow), model.parameters) for flow in model.flows]
        self._functions = [as_function(rate, self.variables) for rate in self.expressions]
        members = [model.totals.get(name, (name,)) for name in self.variables]
        #: Counts to variables: each compartment, then each total.
        self.summation: Floats = np.array([[c in row for c in compartments] for row in members], dtype=float)
        #: What one event of each flow (column) does to each compartment (row).
        self.stoichiometry: Floats = np.array(
            [[(flow.target == c) - (flow.origin == c) for flow in model.flows] for c in compartments],
            dtype=float,
        )
        self.infected = np.array([c in model.infected for c in compartments])
        self.infections = np.array([model.is_infection(flow) for flow in model.flows])

    def rates(self, counts: Floats) -> Floats:
        values = (self.summation @ counts).tolist()
        return np.array([function(values) for function in self._functions])

    def rhs(self, counts: Floats) -> Floats:
        return self.stoichiometry @ self.rates(counts)

    def rate_slopes(self, counts: Floats) -> Floats:
        """The derivative of each flow's rate (row) by each count (column)."""
        values = (self.summation @ counts).tolist()
        slopes = np.zeros((len(self.expressions), len(self.variables)))
        for row, column, function in self._slope_functions:
            slopes[row, column] = function(values)
        with np.errstate(invalid="ignore"):
            return slopes @ self.summation

    def jacobian(self, counts: Floats) -> Floats:
        return self.stoichiometry @ self.rate_slopes(counts)

    @cached_property
    def _slope_functions(self) -> list[tuple[int, int, Callable[[Sequence[float]], float]]]:
        return [
            (row, self.variables.index(name), as_function(derivative(rate, name), self.variables))
            for row, rate in enumerate(self.expressions)
            for name in names(rate)
        ]
