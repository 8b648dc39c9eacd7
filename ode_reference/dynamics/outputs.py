"""What a user sees of a trajectory: compartments as written, groups, quantities, prevalence and incidence.

The methods take `values`, from the ODE or from runs of the agents. Its last axis has the states and then the tallies,
and the axis before that has the times. A theory's values may have *details* between the states and the tallies: the
time lived uninfected, the share of time that each switch is on, and the registers of the triggers. Runs may
have the registers alone there (`with_registers`).
"""

from collections.abc import Callable, Iterable
from functools import cache, cached_property
from typing import TypeAlias, cast

import numpy as np
from numpy.typing import NDArray

from ode_reference.algebra.expressions import TIME, Call, Expr, call, evaluate_many, minus, names, substitute
from ode_reference.algebra.parser import name_and_groups
from ode_reference.arrays import Floats
from ode_reference.description.model import Model
from ode_reference.description.quantities import as_rates_see, reported_quantities
from ode_reference.description.triggers import Triggers, triggers_of

from .wiring import wiring_of

Values: TypeAlias = NDArray[np.float64] | NDArray[np.int64]


class Outputs:
    def __init__(self, model: Model) -> None:
        self.model, self.size = model, len(model.states)
        self._column = {name: k for k, name in enumerate((*model.tallies, *model.states), start=-len(model.tallies))}

    def _sum(self, values: Values, cells: Iterable[str]) -> Values:
        columns = {name: self._column[name] for name in cells}
        # A counter may start above 0.
        before = sum(self.model.starting_counts[name] for name, k in columns.items() if k < 0)
        return np.asarray(values[..., list(columns.values())].sum(axis=-1) + values.dtype.type(before))

    def counts(self, values: Values) -> Values:
        """The count in each compartment, summed over its groups and stages."""
        if self.model.compartments == self.model.states:
            return values[..., : self.size]
        return self.in_group(values, None)

    def in_group(self, values: Values, group: tuple[str, ...] | None) -> Values:
        """The count in each compartment, for one of the `groups`, or for all of them if `group` is None."""
        cells: dict[str, list[str]] = {name: [] for name in self.model.compartments}
        for name, cell in self.model.cells.items():
            if group in (None, cell.group):
                cells[cell.compartment].append(name)
        return cast(Values, np.stack([self._sum(values, members) for members in cells.values()], axis=-1))

    @cached_property
    def groups(self) -> list[tuple[str, ...]]:
        return list(dict.fromkeys(cell.group for cell in self.model.cells.values() if cell.group))

    def infected(self, values: Values) -> Values:
        return self._sum(values, self.model.infected_states)

    def prevalence(self, values: Values, group: tuple[str, ...] | None = None) -> Floats:
        living = [name for name in self.model.states if group in (None, self.model.cells[name].group)]
        infected = self._sum(values, (name for name in living if name in self.model.infected_states))
        return np.asarray(infected / np.maximum(self._sum(values, living), 1e-300))

    def tally(self, values: Values, name: str) -> Values:
        return values[..., self._column[name]]

    def rate(self, times: Floats, values: Values, name: str) -> Floats:
        """A tally's events per unit of time, since the time before. The first is NaN."""
        return _per_time(times, self.tally(values, name))

    def _extra_columns(self, values: Values) -> int:
        return int(values.shape[-1] - self.size - len(self.model.tallies))

    def _has_details(self, values: Values) -> bool:
        return self._extra_columns(values) > len(self.starting_registers)

    @cached_property
    def starting_registers(self) -> dict[str, float]:
        return self._triggers.registers if self.model.has_triggers else {}

    def with_registers(self, values: Values, registers: Floats) -> Values:
        """Put the runs' registers at each time among their values, for formulas of the parameters that triggers set."""
        if not registers.size:
            return values
        return np.concatenate([values[..., : self.size], registers, values[..., self.size :]], axis=-1, dtype=float)

    def registers(self, values: Values) -> dict[str, Floats]:
        """The value of each register over time. They are NaN if the values do not hold them."""
        if self._extra_columns(values) <= 0:
            return dict.fromkeys(self.starting_registers, np.full(values.shape[:-1], np.nan))
        columns = enumerate(self.starting_registers, start=-len(self.model.tallies) - len(self.starting_registers))
        return {name: np.asarray(values[..., k], float) for k, name in columns}

    def last_registers(self, values: Floats) -> dict[str, float]:
        """A theory's registers at its last time, from which `firings` tells when and how often each change fired."""
        return {name: float(series[-1]) for name, series in self.registers(values).items()}

    def without_rule_counts(self, values: Floats) -> Floats:
        """The well-mixed ODE's values, with NaN for the tallies that only rules add to, since it has no partners."""
        if not (unknown := counted_by_rules_alone(self.model)):
            return values
        values = values.copy()
        values[..., [self._column[name] for name in unknown]] = np.nan
        return values

    def _uninfected(self, values: Values) -> Floats:
        """The mean number uninfected since the time before, by the trapezoid rule."""
        uninfected = values[..., : self.size].sum(axis=-1) - self.infected(values)
        return np.asarray(uninfected - np.diff(uninfected, prepend=np.nan) / 2)

    def incidence(self, times: Floats, values: Values, theory: Floats | None = None) -> Floats:
        """Infections per 100 units of time lived uninfected, since the time before.

        With details, that time is the exact integral. Runs are known only at the `times`, so theirs is by the trapezoid
        rule, corrected by the factor by which that rule misses the integral of the `theory` that they follow.
        """
        at_risk = self._uninfected(values)
        if self._has_details(values):
            at_risk = _per_time(times, values[..., self.size])
        elif theory is not None and self._has_details(theory):
            exact, rough = _per_time(times, theory[..., self.size]), self._uninfected(theory)
            at_risk = at_risk * np.divide(exact, rough, np.ones(rough.shape), where=(rough > 0) & (exact > 0))
        return np.asarray(100 * self.rate(times, values, "infections") / np.where(at_risk > 0, at_risk, np.inf))

    def quantities(self, times: Floats, values: Values) -> Floats:
        """The value of each of the model's quantities (last axis) at each time."""
        formulas = list(reported_quantities(self.model).values())
        known = self.known(times, values, frozenset[str]().union(*map(names, formulas)))
        table, value = np.empty((*values.shape[:-1], len(formulas))), self.evaluator(values, known)
        for k, formula in enumerate(formulas):
            table[..., k] = value(formula)
        return table

    def evaluator(self, values: Values, known: dict[str, Floats | float]) -> Callable[[Expr], Floats | float]:
        """Return a function that evaluates a formula of what is `known`. While a switch slides, it gives the mean."""
        switches = wiring_of(self.model).switches if self._has_details(values) else ()
        done: dict[int, Floats | float] = {}
        shares: dict[str, Floats] = {}
        meanings: dict[Expr, Expr] = {}
        for k, switch in enumerate(switches):
            meaning = _named_share(np.asarray(values[..., self.size + 1 + k], float), shares)
            meanings |= {switch: meaning, as_rates_see(self.model, switch): meaning}
        sliding = {name for name, share in shares.items() if ((share > 0) & (share < 1)).any()}

        @cache
        def named(formula: Expr) -> Expr:
            if formula in meanings or not (switches and isinstance(formula, Call)):
                return meanings.get(formula, formula)
            return Call(formula.op, tuple(map(named, formula.args)))

        @cache  # which also keeps each formula alive while `done` has its id
        def mean(formula: Expr) -> Expr:
            if not isinstance(formula, Call) or sliding.isdisjoint(formula.names):
                return formula
            # The mean passes through a sum, and through a product whose factors share no sliding switch.
            apart = sliding.isdisjoint(names(formula.args[0]) & names(formula.args[-1]))
            if formula.op in ("+", "neg") or (formula.op == "*" and apart):
                return Call(formula.op, tuple(map(mean, formula.args)))
            share = min(sliding & formula.names)
            off, on = (mean(substitute(formula, {share: side})) for side in (0.0, 1.0))
            return call("+", call("*", share, on), call("*", minus(1.0, share), off))

        return lambda formula: evaluate_many(mean(named(formula)), known | shares, done)

    def known(
        self, times: Floats, values: Values, wanted: Iterable[str], *, unfired: bool = False
    ) -> dict[str, Floats | float]:
        """The value over time of each name that a formula may use. With `unfired`, it is as if no trigger fired."""
        registers = self.registers(values)
        if unfired:
            registers = {name: np.full(len(times), value) for name, value in self.starting_registers.items()}
        model, series = self.model, dict[str, Floats | float]({TIME: times})
        for name in set(wanted) - {TIME}:
            if name in model.definitions:
                series[name] = self._parameter(times, name, registers)
            elif name in model.totals or name_and_groups(name)[0] in model.compartments:
                series[name] = self._sum(values, model.totals.get(name) or model.cells_named(name)).astype(float)
            else:
                series[name] = self.rate(times, values, name)
        return series

    def _parameter(self, times: Floats, name: str, registers: dict[str, Floats]) -> Floats:
        series = np.empty(np.broadcast_shapes(times.shape, *(values.shape for values in registers.values())))
        for period in self._triggers.periods:
            inside = (period.start <= times) & (times < period.end)
            known = {key: values[..., inside] for key, values in registers.items()} | {TIME: times[inside]}
            series[..., inside] = evaluate_many(period.parameters[name], known)
        return series

    @cached_property
    def _triggers(self) -> Triggers:
        return triggers_of(self.model)


def counted_by_rules_alone(model: Model) -> list[str]:
    """The tallies that rules add to, and no flow or campaign does."""
    if not model.rules:
        return []
    others = {name for flow in model.flows for name in flow.tallies}
    others |= {move.name for change in model.changes for move in change.moves if move.name}
    named = {rule.name for rule in model.rules} - others
    return [name for name in model.tallies if name_and_groups(name)[0] in named]


def _per_time(times: Floats, totals: Values) -> Floats:
    """The mean slope of a running total since the time before. The first is NaN."""
    return np.asarray(np.diff(totals, prepend=np.nan) / np.diff(times, prepend=np.nan))


def _named_share(share: Floats, shares: dict[str, Floats]) -> Expr:
    """Return a formula for a switch's share of time, adding a name for it to `shares` unless one will serve.

    Switches that are always on together, or by turns, have one boundary. They are not independent, so they get one
    name.
    """
    for name, other in shares.items():
        if np.allclose(share, other, 0, 1e-12):
            return name
        if np.allclose(share, 1 - other, 0, 1e-12):
            return minus(1.0, name)
    shares[name := f"@share{len(shares)}"] = share
    return name


def is_share(model: Model, formula: Expr) -> bool:
    """Whether a formula seems to be a proportion: over random counts, it spans most of 0 to 1 and no more."""
    if not names(formula).isdisjoint(set(model.tallies) - set(model.cells)):
        return False
    counts = 10 ** np.random.default_rng(0).uniform(0, 15, (400, 1, len(model.states) + len(model.tallies)))
    known = Outputs(model).known(np.array([model.t_start]), counts, names(formula), unfired=True)
    sampled = np.asarray(evaluate_many(formula, known))
    return bool(sampled.min() >= 0 and 0.5 < sampled.max() <= 1 + 1e-9)
