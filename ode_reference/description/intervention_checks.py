"""Refuse changes and rules that go wrong together, or with the model's present parameters."""

from ode_reference.algebra.expressions import TIME, Expr, call, evaluate, names, substitute, to_text
from ode_reference.algebra.intervals import falls_below
from ode_reference.errors import InputError, located

from .changes import times_of
from .model import Model
from .rules import rules_of
from .schedule import Course, courses, frozen
from .triggers import triggered_parameters, triggers_of
from .written import parameters_in, shown, why_not_fixed

_ROUNDING = 1e-12  # of a chance


def check_interventions(model: Model, end: float | None = None) -> None:
    """Check the changes, and the rules' chances up to `end`, which is by default the model's own."""
    _check_amounts(model)
    if model.has_triggers:
        triggers_of(model)
    checked: set[tuple[float, ...]] = set()
    for course in courses(model):
        with located(course.premise):
            _check_rates(model, course, checked)
            _check_chances(model, course, model.t_end if end is None else end)


def _check_amounts(model: Model) -> None:
    """Refuse a share or a count that is not known before the run."""
    formulas = [(change, move) for change in model.changes for move in change.moves if names(move.amount)]
    triggered = triggered_parameters(model) if formulas else set()
    for change, move in formulas:
        key = shown("count" if move.share is None else "share", move.amount)
        if change.when is not None and (cause := why_not_fixed(model, move.amount)):
            raise InputError(f"{change.label}: {key} must stay fixed during a run, but {cause}")
        if unknown := sorted(triggered & parameters_in(model, [move.amount])):
            raise InputError(f"{change.label}: {key} must be known before the run, but a trigger changes {unknown[0]}")


def _check_rates(model: Model, course: Course, checked: set[tuple[float, ...]]) -> None:
    """Refuse changes that make a rate negative, by checking the model where each begins and ends.

    `checked` gathers the values that have passed, which many courses share.
    """
    moments = {time for at, over in (times_of(model, change) for change in course.changes) for time in (at, at + over)}
    for period in course.periods:
        for time in (time for time in (period.start, period.end) if time in moments):
            with located(f"at time {time:g}"):
                values = period.values(time)
                if (key := tuple(values.values())) not in checked:
                    frozen(model, values)
                    checked.add(key)


def _check_chances(model: Model, course: Course, end: float) -> None:
    for rule in rules_of(model):
        for chance in dict.fromkeys(rule.chance[state] for state in rule.moves):
            for period in (period for period in course.periods if period.start <= end):
                span = period.start, min(period.end, end)
                if fault := _outside(substitute(chance, period.parameters), span):
                    when = f" {fault[1]}" if model.varies else ""
                    raise InputError(
                        f"{rule.label}: chance = {to_text(chance)} must be from 0 to 1, but {fault[0]}{when}"
                    )


def _outside(chance: Expr, span: tuple[float, float]) -> tuple[str, str] | None:
    """Say how and when a formula of time leaves the range from 0 to 1, if it does within the span."""
    for time in span:
        if not -_ROUNDING <= (value := evaluate(chance, {TIME: time})) <= 1 + _ROUNDING:
            return f"is {value:g}", f"at time {time:g}"
    if names(chance):
        for side, formula, bound in (("falls below 0", chance, 0.0), ("rises above 1", call("neg", chance), -1.0)):
            if falls_below(formula, bound - _ROUNDING, TIME, span):
                return side, f"between the times {span[0]:g} and {span[1]:g}"
    return None
