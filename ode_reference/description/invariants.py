"""Formulas of parameters that must keep their value throughout a run, because the flows were built on it.

The shares of a flow's targets must sum to 1. The chain of stages for a named distribution has one shape, which sd /
mean decides: a run may stretch the stay, but cannot give it another shape.
"""

import math
import random
from collections.abc import Iterable, Iterator, Mapping
from dataclasses import dataclass
from typing import TYPE_CHECKING

import numpy as np

from ode_reference.algebra.expressions import TIME, Expr, evaluate, names, substitute
from ode_reference.errors import InputError

if TYPE_CHECKING:
    from .model import Model

_QUICK_SHAPES = (0.3, 2.0)  # of sd / mean
_SAMPLES = 23  # of times in a period, and of the values that a trigger may set


@dataclass(frozen=True)
class Stay:
    """A compartment's stay with a named distribution, and how well its chain of stages follows that."""

    compartment: str
    distribution: str
    stages: int
    gap: float  # the greatest difference between the two distribution functions, in any group
    shapes: tuple[Expr, ...]  # sd / mean, in the groups

    def __str__(self) -> str:
        closeness = f"within {math.ceil(self.gap * 1e4) / 1e4:g}" if self.gap else "exactly"
        return f"{self.distribution} in {self.stages} stage{'s' * (self.stages > 1)}, {closeness}"


@dataclass(frozen=True)
class Invariant:
    formula: Expr
    value: float
    tolerance: float  # relative
    what: str  # for messages: the place, and the formula in words
    advice: str


def shares_sum_to_one(place: str, total: Expr) -> Invariant:
    advice = 'Write one share as the rest, as in { R = "p", D = "1 - p" }; to let a share leave, send it to a counter'
    return Invariant(total, 1.0, 1e-6, f"{place}: the sum of the shares in `to`", advice)


def shape_is_kept(place: str, stay: Stay, variation: Expr, value: float) -> Invariant:
    advice = (
        "A run can stretch a stay, but not change its shape. So write the sd in proportion to the mean, as in "
        'mean = "m", sd = "0.4 * m"; or compare runs that have each shape from the start'
    )
    what = f"{place}: sd / mean of the {stay.distribution} stay in {stay.compartment}"
    return Invariant(variation, value, 1e-12, what, advice)


def reshapes_a_stay(model: "Model", parameters: Iterable[str]) -> bool:
    """Tell whether other values of these parameters may need another chain of stages."""
    shapes = [shape for stay in model.stays for shape in stay.shapes]
    return bool(shapes) and not model.formulas.inputs_of(shapes).isdisjoint(parameters)


def has_a_costly_shape(model: "Model", given: Mapping[str, float]) -> bool:
    """Tell whether these values take a stay further out among the shapes whose chains are long or slow to fit."""
    if not reshapes_a_stay(model, given):
        return False
    values, (low, high) = model.values | model.formulas.values(given), _QUICK_SHAPES
    pairs = ((evaluate(shape, model.values), evaluate(shape, values)) for stay in model.stays for shape in stay.shapes)
    return not all(min(low, 0.9 * today) <= new <= max(high, 1.1 * today) for today, new in pairs)


def check_invariants(model: "Model") -> None:
    """Refuse a model in which an invariant is wrong at the start, or in which time or a change can move one."""
    for invariant in model.invariants:
        for value, when in _values_in_a_run(model, invariant.formula):
            if not math.isclose(value, invariant.value, rel_tol=invariant.tolerance):
                problem = f"must be {invariant.value:.7g}, but {when.format(f'{value:.7g}')}"
                raise InputError(f"{invariant.what} {problem}. {invariant.advice}")


def _values_in_a_run(model: "Model", formula: Expr) -> Iterator[tuple[float, str]]:
    """Yield samples of a formula of the parameters, each with words for a message that have a slot for it."""
    from .schedule import periods  # it needs the model's module
    from .triggers import triggered_parameters

    yield evaluate(formula, model.values), "is {}"
    inputs = model.formulas.inputs_of([formula])
    changed = {name for change in model.changes for name in change.set} & inputs
    if not changed and all(TIME not in names(f) for f in (formula, *map(model.formulas.ordered.__getitem__, inputs))):
        return
    for period in periods(model):
        course = substitute(formula, period.parameters)
        end = period.end if period.end < math.inf else max(period.start, model.t_end) + model.duration
        for time in np.linspace(period.start, end, _SAMPLES if names(course) else 1, endpoint=False).tolist():
            yield evaluate(course, {TIME: time}), f"would be {{}} at time {time:g}"
    # Triggers may fire at any time and in any order, so the formula must hold whatever values they set.
    if free := sorted(changed & triggered_parameters(model)):
        draw = random.Random(0).uniform
        for _ in range(_SAMPLES):
            given = {name: (model.parameters[name] or 1) * draw(0.5, 1) ** draw(-1, 8) for name in free}
            value = evaluate(formula, model.values | model.formulas.values(given))
            yield value, f"depends on {', '.join(free)}, which a change with `when` may set"
