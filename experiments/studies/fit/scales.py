"""Whether a formula is a share, a percentage or a count, so that percentages in the data are converted once."""

import math
import re
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Literal

import numpy as np

from ode_reference import Model
from ode_reference.algebra.expressions import evaluate_many, names, substitute
from ode_reference.algebra.terms import factors_of
from ode_reference.arrays import Floats
from ode_reference.dynamics.outputs import Outputs, is_share
from ode_reference.errors import InputError, held_notes

from .measures import PERIOD, Measure

#: What turns a rate per day, week, fortnight, month or quarter into one per year.
_IN_A_YEAR = (365, 365.25, 52, 52.14, 52.18, 26, 12, 4, 1)


@dataclass(frozen=True)
class Scale:
    kind: Literal["share", "percentage", "count"]
    is_share: bool  # it lies from 0 to 1, whatever the counts and the fitted values


def scale_of(text: str, measure: Measure, model: Model, bounds: Mapping[str, tuple[float, float]]) -> Scale:
    """Classify a formula. A percentage has the factor 100, or reaches about 100 as I / 10 does among a thousand."""
    used = {name: bounds[name] for name in model.formulas.inputs_of([measure.formula]) if name in bounds}
    ends = [_with(model, {name: span[side] for name, span in used.items()}) for side in (0, 1)]
    least, most = sorted(_size(measure, end, model.population) for end in ends)
    within = not measure.flows and most <= 1 + 1e-9 and any(is_share(end, measure.formula) for end in ends)
    grows = _size(measure, ends[1], 2 * model.population) > 1.5 * _size(measure, ends[1], model.population)
    is_everybody = math.isclose(least, model.population, rel_tol=1e-6) and not np.isclose(least, [1, 100]).any()
    if grows and (least > 150 or is_everybody):
        return Scale("count", within)
    reaches_hundred = (grows or not measure.flows) and 50 <= least <= most <= 150
    return Scale("percentage" if reaches_hundred or _has_hundred(text, measure) else "share", within)


def _has_hundred(text: str, measure: Measure) -> bool:
    """Look for a factor of 100 in the text, where the parser has not yet merged it, and in the formula's numbers."""
    outermost = re.sub(r"\s|\(.*\)", "", text)
    number = math.prod(factor**power for factor, power in factors_of(measure.formula) if isinstance(factor, float))
    multiples = np.array(_IN_A_YEAR if measure.flows else [1])
    return bool(re.search(r"(^|\*)100(\.0*)?($|[*/])", outermost) or np.isclose(number, 100 * multiples, 1e-3).any())


def _with(model: Model, values: Mapping[str, float]) -> Model:
    try:
        with held_notes():
            return model.with_parameters(values)
    except InputError:  # the search says so, if it matters
        return model


def _size(measure: Measure, model: Model, population: float) -> float:
    """Return the formula's greatest value with everybody in one state; or, if it has no limit, that in an even mix."""
    count, people = len(model.states), population or 1
    even = np.full((1, count), people / count)
    greatest = _value(measure, model, (1 - 1e-9) * people * np.eye(count) + 1e-9 * even, people).max()
    return float(greatest if greatest < 1e6 else _value(measure, model, even, people / count).max())


def _value(measure: Measure, model: Model, counts: Floats, events: float) -> Floats:
    formula = substitute(measure.formula, dict.fromkeys(measure.flows, float(events)) | {PERIOD: 1.0})
    values = np.hstack([counts, np.full((len(counts), len(model.tallies)), events)])[:, None]
    known = Outputs(model).known(np.array([model.t_start]), values, names(formula), unfired=True)
    return np.atleast_1d(np.abs(np.nan_to_num(evaluate_many(formula, known))))
