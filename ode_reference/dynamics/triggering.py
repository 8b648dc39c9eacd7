"""Locate the moments at which the conditions of changes (`when` and `until`) come to hold, along an ODE's solution.

Within one of the solver's steps, each count is a polynomial in time. Interval arithmetic on those polynomials rules a
condition out over most of the step, and bisection finds the first moment at which it holds (trigger_kernel.py). So a
condition is found however briefly it holds, and whatever the output times.

A condition is made of comparisons step(g), and the solution has rounding errors just where g = 0 matters. So g counts
as zero within a narrow *band*, and `I == 100` holds while I passes through it. The solver is stopped only when the
solution is half a band past the place where the condition begins to hold. Rounding cannot then take it back, and make
a change's `until` hold straight after its `when`.
"""

import math
from collections.abc import Callable, Sequence
from itertools import pairwise

import numpy as np

from ode_reference.algebra.conditions import size_of_terms
from ode_reference.algebra.expressions import TIME, Call, Expr, call, evaluate_many, names
from ode_reference.algebra.intervals import upper_bound
from ode_reference.arrays import Floats, Integers
from ode_reference.description.model import Model
from ode_reference.errors import note

_Path = Callable[[Floats], Floats]

_BAND = 1e-10  # as a share of the size of the terms that are compared
_BAND_OF_TIME = 1e-14  # for a formula of time alone, whose only errors are those of its own arithmetic
_CREEPING = 1e-4  # a long time to spend in the band, as a share of the model's duration
_DEGREE = 12  # the highest that any of the solvers uses within a step
_NODES = -np.cos(np.linspace(0, np.pi, _DEGREE + 1))  # Chebyshev points, from -1 to 1
_TO_POWERS = np.linalg.inv(np.vander(_NODES, increasing=True))
_E_FOLDS = 2  # the most by which the logarithm of a count may change, if a polynomial is to follow the count


class Readings:
    """The counts and running sums that conditions may name, as linear functions of an ODE's unknowns."""

    def __init__(self, model: Model, state_of: Integers, width: int) -> None:
        """The first of the `width` unknowns count people in the states `state_of`, and the last are the tallies."""
        self.model, self._state_of, self._width = model, state_of, width

    def weights(self, wanted: Sequence[str]) -> Floats:
        """A matrix with a row for each name, and a column for each unknown."""
        model, rows = self.model, np.zeros((len(wanted), self._width))
        for row, name in zip(rows, wanted, strict=True):
            for member in model.totals.get(name, (name,)):
                if member in model.states:
                    row[: len(self._state_of)] += self._state_of == model.states.index(member)
                else:
                    row[model.tallies.index(member) - len(model.tallies)] = 1
        return rows

    def value(self, formula: Expr, unknowns: Floats, time: float) -> float:
        """Evaluate a formula of the counts, the running sums and the time."""
        wanted = sorted(names(formula) - {TIME})
        known = dict(zip(wanted, (self.weights(wanted) @ unknowns).tolist(), strict=True))
        return float(evaluate_many(formula, known | {TIME: time}))  # unlike `evaluate`, it rounds no small sum to zero

    def holds(self, condition: Expr, unknowns: Floats, time: float) -> bool:
        return self.value(_banded(condition, 0.0), unknowns, time) > 0.5


class Watch:
    """Stops a `Driver` at the first moment when one of some conditions holds."""

    def __init__(self, conditions: Sequence[Expr], readings: Readings) -> None:
        """The conditions are formulas of the counts, the running sums and the time."""
        from ode_reference.algebra.tape import Tape  # numba is slow to import

        from .timing_kernel import NODE

        wanted = sorted(frozenset[str]().union(*map(names, conditions)) - {TIME})
        self._conditions, self._readings, self._weights = conditions, readings, readings.weights(wanted)
        self._tape = Tape([_banded(condition, 0.5) for condition in conditions], [*wanted, TIME], [], {})
        self._values = self._tape.values([])
        self._nodes = np.zeros(len(self._values), NODE)
        self._nodes["left"] = self._nodes["right"] = self._nodes["low"] = self._nodes["high"] = self._values
        #: When the solver was stopped, or infinity if it has not been.
        self.time = math.inf

    def stop(self, start: float, end: float, path: _Path) -> float | None:
        """The first time in a solver's step at which a condition holds, if any. `path` gives the unknowns by time."""
        samples = self._sampled(start, end, path)
        # A count that is solved for in logarithms may fall by many powers of ten in one step.
        ends = samples[:, [0, -1]]
        logs = np.log(ends[(ends > 0).all(axis=1)])
        parts = max(math.ceil(np.abs(logs[:, 1] - logs[:, 0]).max(initial=0) / _E_FOLDS), 1)
        for first, last in pairwise([start, end] if parts == 1 else np.unique(np.linspace(start, end, parts + 1))):
            time = self._search(first, last, samples if parts == 1 else self._sampled(first, last, path), path)
            if time is not None:
                self.time = time
                self._note_creeping(max(start, time - _CREEPING * self._readings.model.duration), path)
                return time
        return None

    def _note_creeping(self, earlier: float, path: _Path) -> None:
        """A true crossing passes through the band at once. A solution that only tends to a threshold lingers in it."""
        unknowns = path(np.array([earlier]))[0]
        if any(self._readings.holds(condition, unknowns, earlier) for condition in self._conditions):
            note(
                "in the ODE, a trigger fires at a threshold that the solution only creeps up to, and may never truly "
                "reach. So rounding sets the time, and the ODE is not to be trusted after it. Move the threshold a "
                "little, as from B >= 100 to B >= 99.5"
            )

    def _sampled(self, start: float, end: float, path: _Path) -> Floats:
        """Each reading (row) at the Chebyshev points of a span of time."""
        return np.asarray(self._weights @ path(start + (_NODES + 1) / 2 * (end - start)).T)

    def _search(self, start: float, end: float, samples: Floats, path: _Path) -> float | None:
        """Search the polynomials through the samples. Where they round otherwise than the path does, it decides."""
        from .trigger_kernel import first_holding

        middle = samples[:, [_DEGREE // 2]]  # taken out for the fit, so that a constant count stays exactly so
        powers = (samples - middle) @ _TO_POWERS.T
        powers[:, :1] += middle
        since, nudge = start, max(math.ulp(end), math.ulp(start))
        while since <= end:
            time = first_holding(self._tape.steps, self._tape.outputs, self._nodes, powers, start, end, since)
            if math.isnan(time):
                break
            readings = self._weights @ path(np.array([time]))[0]
            if self._tape.run(self._values, np.append(readings, time)).max() > 0.5:
                return float(time)
            since, nudge = time + nudge, 2 * nudge
        return None


def can_hold(condition: Expr, start: float, end: float) -> bool:
    """Whether any counts could make a condition hold between two times. None can while its change is not armed."""

    def outcome(difference: Expr, _: int) -> Expr:
        return call("step", difference) if _is_a_deadline(difference) else "either"

    return upper_bound(_with_comparisons(condition, 1, outcome), {"either": (0.0, 1.0), TIME: (start, end)}) > 0.5


def _is_a_deadline(difference: Expr) -> bool:
    """Whether it is t - c or c - t for a number c. The sign of that is free of rounding."""
    terms = difference.args if isinstance(difference, Call) and difference.op == "+" else (difference,)
    return len(terms) <= 2 and [term for term in terms if names(term)] in ([TIME], [call("neg", TIME)])


def _banded(condition: Expr, caution: float) -> Expr:
    """Let each comparison take its band for zero. The condition must then hold by `caution` times a band."""

    def widened(difference: Expr, sign: int) -> Expr:
        if _is_a_deadline(difference):
            return call("step", difference)
        band = (_BAND_OF_TIME if names(difference) == {TIME} else _BAND) * (1 - sign * caution)
        return call("step", call("+", difference, call("*", band, size_of_terms(difference))))

    return _with_comparisons(condition, 1, widened)


def _with_comparisons(condition: Expr, sign: int, replaced: Callable[[Expr, int], Expr]) -> Expr:
    """Replace each outermost step(g), given g and a sign: 1 if the step helps the condition to hold, and else -1."""
    if not isinstance(condition, Call):
        return condition
    if condition.op == "step":
        return replaced(condition.args[0], sign)
    sign = -sign if condition.op == "neg" else sign
    return call(condition.op, *(_with_comparisons(part, sign, replaced) for part in condition.args))
