"""What a model's formulas of the counts mean in a population of another size, and where they switch.

In a population c times that of the file, the rates see each count divided by c. A reported quantity is as the rates
would see it, times c to the power of its *degree*: 1 for a number of people or events, and 0 for a share or a rate for
each person. A formula alone cannot always tell which it is: 0.001 * I may be a cost or a force of infection. Where a
rate uses it, that use decides, since a rate has degree 1.
"""

from collections.abc import Iterable
from functools import cache

from ode_reference.algebra.expressions import TIME, Call, Expr, call, evaluate, names, substitute
from ode_reference.algebra.parser import name_and_groups

from .model import Model

_ALIKE = ("+", "min", "max", "neg")  # their arguments have the degree of their result


def steps_in(formulas: Iterable[Expr]) -> list[Call]:
    """Return each distinct call of `step` in the formulas."""
    nodes, seen = list(formulas), dict[Call, None]()
    while nodes:
        calls = dict.fromkeys(node for node in nodes if isinstance(node, Call) and node not in seen)
        seen |= calls
        nodes = [arg for node in calls for arg in node.args]
    return [node for node in seen if node.op == "step"]


def switches_of(model: Model) -> tuple[Call, ...]:
    """Return the rates' steps that depend on the counts. If there are any, those of the quantities follow them."""
    counts = {*model.states, *model.totals}
    known = {*counts, *model.definitions, TIME}

    def steps(formulas: Iterable[Expr]) -> list[Call]:
        return [step for step in steps_in(formulas) if step.names <= known and not counts.isdisjoint(step.names)]

    in_rates = steps(flow.rate for flow in model.flows)
    return tuple(dict.fromkeys([*in_rates, *steps(model.quantities.values())])) if in_rates else ()


def as_rates_see(model: Model, formula: Expr, scale: float | None = None) -> Expr:
    """Rewrite a formula with each count brought back to the size of the file's population."""
    counts = names(formula).difference(model.definitions, [TIME])
    return substitute(formula, {name: call("/", name, scale or model.scale) for name in counts})


def reported_quantities(model: Model, scale: float | None = None) -> dict[str, Expr]:
    """Return the quantities as formulas of the counts of a scaled population, by default the model's own."""
    size = scale or model.scale
    if size == 1:
        return dict(model.quantities)
    degrees = _Degrees(model)
    in_rates = {model.quantities[name]: degree for name, degree in degrees.in_rates().items()}

    def times_scale(formula: Expr, power: float) -> Expr:
        return call("*", size**power, formula)

    @cache
    def reported(formula: Expr) -> tuple[Expr, float]:
        """Return the rewritten formula and its degree. One whose terms all have the same degree stays as it is."""
        if not isinstance(formula, Call):
            return formula, degrees.of(formula)
        parts, powers = zip(*map(reported, formula.args), strict=True)
        degree = degrees.combined(formula, powers)
        if formula.op in _ALIKE:
            found = call(formula.op, *(times_scale(part, degree - d) for part, d in zip(parts, powers, strict=True)))
        elif formula.op in ("*", "/", "sqrt", "log") or degrees.exponent(formula) is not None:
            found = call(formula.op, *parts)
        else:
            found = as_rates_see(model, formula, size)
        if formula in in_rates and (found, degree) != (formula, in_rates[formula]):
            return times_scale(as_rates_see(model, formula, size), in_rates[formula]), in_rates[formula]
        return found, degree

    return {name: reported(formula)[0] for name, formula in model.quantities.items()}


class _Degrees:
    """Finds the degrees of formulas as the user wrote them. Every number and parameter is taken to have degree 0."""

    def __init__(self, model: Model) -> None:
        self._model, self._quantities = model, model.outline.quantities
        self._constants = {TIME, *(name_and_groups(name)[0] for name in model.definitions)}
        self._done: dict[Expr, float] = {}

    def of(self, formula: Expr) -> float:
        if isinstance(formula, str) and formula in self._quantities:
            return self.of(self._quantities[formula])
        if not isinstance(formula, Call):
            return float(self._is_count(formula))
        if formula not in self._done:
            self._done[formula] = self.combined(formula, tuple(map(self.of, formula.args)))
        return self._done[formula]

    def combined(self, formula: Call, parts: tuple[float, ...]) -> float:
        """Return the degree of a call, given the degrees of its arguments."""
        if formula.op in _ALIKE:
            return 0.0 if self._is_beside_one(formula) else max(parts)
        if formula.op in ("*", "/"):
            return parts[0] + parts[1] if formula.op == "*" else parts[0] - parts[1]
        return parts[0] * (self.exponent(formula) or 0.0)

    def exponent(self, formula: Call) -> float | None:
        """Return the exponent if the call is a fixed power of its first argument, and else None."""
        if formula.op == "^" and names(formula.args[1]) <= self._model.parameters.keys():
            return evaluate(formula.args[1], self._model.parameters)
        return 0.5 if formula.op == "sqrt" else None

    def _is_count(self, formula: Expr) -> bool:
        """Whether a formula is plainly a number of people or events, as I + 0.5 * T and min(I, K) are."""
        if isinstance(formula, Call):
            return formula.op in _ALIKE and any(map(self._is_count, formula.args))
        if isinstance(formula, str) and formula in self._quantities:
            return self._is_count(self._quantities[formula])
        return isinstance(formula, str) and name_and_groups(formula)[0] not in self._constants

    def _is_beside_one(self, formula: Call) -> bool:
        """Whether a call sets something beside 1, which makes it a pure number, as in 1 + k * I or min(1, K / I)."""
        return 1.0 in formula.args and not self._is_count(formula)

    def in_rates(self) -> dict[str, float]:
        """Return the degree of each quantity that a rate uses, lowered if it would give the rate a degree above 1."""
        found: dict[str, float] = {}

        @cache
        def visit(formula: Expr, wanted: float) -> None:
            if isinstance(formula, str) and formula in self._quantities:
                degree = 1.0 if self._is_count(formula) else max(min(wanted, self.of(formula)), 0.0)
                found[formula] = min(degree, found.get(formula, degree))
                visit(self._quantities[formula], degree)
            elif isinstance(formula, Call):
                for arg, degree in zip(formula.args, self._wanted_of_arguments(formula, wanted), strict=True):
                    visit(arg, degree)

        for flow in self._model.outline.flows:
            visit(flow.rate, 1.0)
        return found

    def _wanted_of_arguments(self, formula: Call, wanted: float) -> list[float]:
        """Return the degree that each argument needs, with the others as they are, to give the `wanted` one."""
        first, last = self.of(formula.args[0]), self.of(formula.args[-1])
        if formula.op in ("*", "/"):
            return [wanted - last, wanted - first] if formula.op == "*" else [wanted + last, first - wanted]
        if formula.op in _ALIKE:
            each = 1.0 if self._is_count(formula) else 0.0 if self._is_beside_one(formula) else wanted
        else:
            each = wanted / power if (power := self.exponent(formula)) else 0.0
        return [each] * len(formula.args)
