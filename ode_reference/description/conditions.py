"""What the `when` and `until` of a change mean in its model."""

import math
import random
from collections.abc import Iterable

from ode_reference.algebra.calculus import derivative
from ode_reference.algebra.conditions import compared, comparisons_in, condition_text, indicator, parse_condition
from ode_reference.algebra.expressions import (
    TIME,
    Call,
    Expr,
    call,
    evaluate,
    minus,
    names,
    substitute,
    sum_of,
    to_text,
)
from ode_reference.algebra.parser import name_and_groups, part_name, with_usual_names
from ode_reference.errors import InputError, unknown

from .model import Model
from .parts import Change
from .quantities import reported_quantities
from .written import own_names, why_not_fixed

_TURNED_ROUND = {">=": "<=", ">": "<", "<=": ">=", "<": ">", "==": "==", "!=": "!="}


class Condition:
    """A condition, in terms of the model's states, totals, running sums and parameters, and of time."""

    def __init__(self, model: Model, change: Change, text: str) -> None:
        self._model, self._change, self._own = model, change, own_names(model)
        #: The groups whose members it counts apart, as in I[f].
        self.groups: set[str] = set()
        self._tree = parse_condition(text)
        self._sides = {
            comparison: (self._written_out(comparison.args[0]), self._written_out(comparison.args[1]))
            for comparison in comparisons_in(self._tree)
        }

    @property
    def names(self) -> frozenset[str]:
        return frozenset(name for sides in self._sides.values() for side in sides for name in names(side))

    @property
    def formula(self) -> Expr:
        """A formula that is 1 while the condition holds, and else 0. Its counts are those of the run."""
        return indicator(self._tree, self._compared)

    @property
    def times(self) -> set[float]:
        """The times at which a comparison such as t >= 5 turns."""
        return {found[1] for comparison in self._sides if (found := self._of_time_alone(comparison))}

    @property
    def counts_people(self) -> bool:
        """Whether it has a number of people, as I >= 100 has and I >= 0.1 * N has not."""
        return any(self._depends_on_size(minus(*sides)) for sides in self._sides.values())

    def _compared(self, comparison: Call) -> Expr:
        if found := self._of_time_alone(comparison):
            # The first moment at which t > 5 holds is taken to be 5.
            reached, not_past = call("step", minus(TIME, found[1])), call("step", minus(found[1], TIME))
            now = call("min", reached, not_past)
            by_op = {">=": reached, ">": reached, "<": minus(1.0, reached), "<=": not_past, "==": now}
            return by_op.get(found[0], minus(1.0, now))
        sides, growth = self._sides[comparison], self._model.scale / self._change.scale
        if comparison.op in ("==", "!=") and self._glides(minus(*sides)):
            raise InputError(
                f"{condition_text(comparison, to_text)} compares something that moves with the time, and so is equal "
                "only in passing. Write >= or <="
            )
        growth = growth if self._depends_on_size(minus(*sides)) else 1.0
        counts = {name: call("/", self._in_run(name), growth) for side in sides for name in self._counts_in(side)}
        return compared(comparison.op, *(substitute(side, counts) for side in sides))

    def _glides(self, formula: Expr) -> bool:
        """Whether a formula can change between events, since it uses the time, or a table or a ramp over time."""
        model = self._model
        used = model.formulas.inputs_of([formula])
        ramped = (name for change in model.changes if change.over != 0 for name in change.set)
        formulas = (formula, *(model.definitions[name].formula for name in used))
        return not used.isdisjoint(ramped) or any(TIME in names(each) for each in formulas)

    def _in_run(self, name: str) -> Expr:
        """A counter may start above 0, but its running sum does not."""
        model = self._model
        is_counter = name in model.cells and model.cells[name].compartment in model.counters
        return call("+", name, float(model.starting_counts[name])) if is_counter else name

    def _of_time_alone(self, comparison: Call) -> tuple[str, float] | None:
        """Rewrite a comparison as one of t with a number, if it is one. Return the operator and the number."""
        gap, model = minus(*self._sides[comparison]), self._model
        others = names(gap) - {TIME}
        if TIME not in names(gap) or self._counts_in(gap) or any(why_not_fixed(model, name) for name in others):
            return None
        line = substitute(gap, model.parameters)
        if not isinstance(slope := derivative(line, TIME), float) or not slope or _has_step(line):
            return None
        return comparison.op if slope > 0 else _TURNED_ROUND[comparison.op], -evaluate(line, {TIME: 0.0}) / slope

    def _counts_in(self, formula: Expr) -> list[str]:
        return sorted(names(formula).difference(self._model.definitions, [TIME]))

    def _depends_on_size(self, gap: Expr) -> bool:
        """Test at random points whether a formula fails to be homogeneous in the counts.

        If it is homogeneous, then multiplying all counts by c multiplies it by a power of c, which keeps its sign.
        """
        draw, counts = random.Random(0).uniform, self._counts_in(gap)
        ratios = []
        for size in (1e-3, 1.0, 1e3, 1e9):
            values = {name: draw(0.1, 0.9) for name in sorted(names(gap))}
            point = {name: values[name] * size for name in counts}
            once, twice = (evaluate(gap, values | {name: c * n for name, n in point.items()}) for c in (1, 2))
            ratios.append(twice / once if once else 1.0)
        return not all(math.isclose(ratio, ratios[0], rel_tol=1e-9) for ratio in ratios)

    def _written_out(self, side: Expr) -> Expr:
        side = with_usual_names(side, self._own)
        return substitute(side, {name: self._meaning(name) for name in sorted(names(side) - {TIME})})

    def _meaning(self, name: str) -> Expr:
        model, (base, groups) = self._model, name_and_groups(name)
        if name in model.quantities:
            formula = reported_quantities(model, self._change.scale)[name]
            if rates := sorted(n for n in names(formula) - {TIME} if name_and_groups(n)[0] not in self._own):
                raise InputError(
                    f"the quantity {name} uses the rate of {rates[0]} between two output times, which a run does not "
                    f"know as it goes. In a condition, {rates[0]} itself is the number of its events so far"
                )
            return self._written_out(formula)
        if name not in model.definitions:
            self.groups.update(groups)
        if name in model.totals or name in model.states:
            return name
        if base in model.compartments:
            return sum_of(model.cells_named(name))
        if base in model.totals:
            return self._in_groups(model.totals[base], groups)
        if base in self._own:
            return model.parameter(name)
        if name in model.tallies:
            return name
        if base == "prevalence":
            if not model.infected:
                raise InputError("prevalence needs the model's list of `infected` compartments")
            return call("/", self._in_groups(model.infected_states, groups), self._meaning(part_name("N", groups)))
        if base in model.tallies:
            raise InputError(
                f"a condition counts {base} in all groups together; for one group's, name a flow of its own"
            )
        raise unknown("name", name, [*sorted(self._own), "prevalence", *model.tallies, "t"])

    def _in_groups(self, states: Iterable[str], groups: list[str]) -> Expr:
        model = self._model
        compartments = dict.fromkeys(model.cells[state].compartment for state in states)
        return sum_of(state for name in compartments for state in model.cells_named(part_name(name, groups)))


def _has_step(formula: Expr) -> bool:
    return isinstance(formula, Call) and (formula.op == "step" or any(map(_has_step, formula.args)))


def conditions_of(model: Model, change: Change) -> list[Condition]:
    return [Condition(model, change, text) for text in (change.when, change.until) if text is not None]
