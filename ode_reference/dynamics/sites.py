"""From what surveys report of partnerships to the rates at which they form and end, over the whole of a run.

The symbols are those of occupancy.py and partnership_rates.py. The user gives the mean number of partners and the mean
duration D_g. Each member ends a partnership at the rate e_g = 1 / (2 D_g), so that a pair within g lasts for D_g.

The rate of formation ρ is whatever keeps the occupied sites O as they were asked for. Let members of g leave it at the
rate l_g in all, by death or otherwise, and move to g' at the rate m_gg', keeping the share κ_gg' of their sites. Then
events at the first end of a pair take away

    L_gh = (e_g + l_g) O_gh - Σ_g' m_g'g κ_g'g O_g'h,

and O follows dO_gh/dt = ρ_gh F_g F_h / N - L_gh - L_hg. So ρ_gh = (L_gh + L_hg + dO_gh/dt) N / (F_g F_h).

That is worked out for the sizes which the groups would have over time if nobody were infected (demography.py), and
joined up in straight lines. Infection may deplete some groups, so ρ is written as the product of such a line and a
*size factor*: a formula of the live sizes that follows them as the ODE's mixing does.

A trigger may set a parameter that these numbers use, at a time that nobody knows beforehand. So ρ is then also written
as a formula Φ of the parameters, and the line is multiplied by Φ over what Φ would be if no trigger had fired.
"""

import math
from bisect import bisect_right
from collections.abc import Mapping, Sequence
from dataclasses import replace
from functools import cached_property
from itertools import chain, pairwise, product
from typing import NamedTuple

import numpy as np

from ode_reference.algebra.expressions import TIME, Call, Expr, call, evaluate, minus, names, substitute, sum_of
from ode_reference.arrays import Floats
from ode_reference.description.model import Model
from ode_reference.description.schedule import Period, at_start, courses
from ode_reference.description.structure import Partnering
from ode_reference.description.triggers import triggered_parameters, triggers_of
from ode_reference.errors import located

from .demography import Demography, GroupRates, Stretch
from .occupancy import IMBALANCE, Occupancy, balanced
from .partnership_rates import PartnershipRates, rate_name
from .system import Dynamics

_BALANCING_STEPS = 3  # at most, in a size factor
_LEAST_FREE = 0.05  # of the free sites that were asked for


class _Line(NamedTuple):
    """The rates within a period if no trigger fires, as `Sites.linear_rates` describes them."""

    period: Period
    first: Floats
    slope: Floats
    stretch: Stretch  # the first in the period


class Sites(Occupancy):
    """A model's binding sites, with the rates at which they become occupied and free."""

    def __init__(self, model: Model, partnering: Partnering) -> None:
        super().__init__(model, partnering)
        #: The name that stands for each group's size in a size factor.
        self.size_names = [f"@size {name}" for name in self.names]
        self._demography = Demography(model, self.group_of, self.people)
        #: The starting counts by state, with each group's infected put among its uninfected.
        self.infection_free_start = self._demography.start
        self._known_factors: dict[tuple[float, ...], tuple[Expr, ...]] = {}
        self._triggered = triggered_parameters(model) if model.has_triggers else set()
        used = frozenset[str]().union(*map(names, chain(self.formulas, *self._mixing)))
        #: Whether a trigger can change the rates of formation and ending.
        self.triggered = not used.isdisjoint(self._triggered)

    def remarks(self) -> list[str]:
        drifting = (
            "a change with `when` sets a rate of entry, death or change of group. Partnerships go on forming at the "
            "rates that suit the values before, so the mean numbers of partners may then drift from those asked"
        )
        return [*super().remarks(), *([drifting] if self._demography.uses(self._triggered) else [])]

    def rates(self, period: Period | None = None) -> PartnershipRates:
        """The table of rates when a period begins; by default, at the model's start."""
        period = period or at_start(self.model)
        group_rates = self._demography.rates(Dynamics(self.model, period), period.start, self.infection_free_start)
        formation, ending = self._formation_and_ending(period.values(period.start), self.people, group_rates)
        return PartnershipRates(formation, ending, self.free, self.occupied, self.people.sum(), self.sites_kept)

    def _formation_and_ending(
        self, values: Mapping[str, float], sizes: Floats, group_rates: GroupRates
    ) -> tuple[Floats, Floats]:
        """ρ and e, as the module's docstring derives them."""
        ending = 0.5 / self._numbers.at("duration", values)
        leaving, growth = group_rates.leaving, group_rates.growth
        as_at_start = values == self.model.values and sizes is self.people
        occupied = self.occupied if as_at_start else self._occupied(values, sizes)
        lost = (ending + leaving.sum(axis=1))[:, :, None] * occupied
        lost -= (leaving[:, :-1] * self.sites_kept).transpose(0, 2, 1) @ occupied
        # If all groups grow at one rate, O grows at that rate too. The effect of any differences is found numerically.
        needed = lost + lost.transpose(0, 2, 1) + growth[0] * occupied
        if spread := np.ptp(growth):
            moment = 1e-5 / spread
            needed += (self._occupied(values, sizes * (1 + moment * (growth - growth[0]))) - occupied) / moment
        for table in needed:
            if table.min() < 0:  # couples who age together can be more than the mixing asks for, so others form less
                table[:] = balanced(np.maximum(table, 0), np.maximum(table.sum(axis=1), 0))
        # Where drifting sizes would overfill a group's sites, as with too few of one sex, some are taken as free.
        least_free = _LEAST_FREE * (self.most - self._numbers.at("partners", values)) * sizes
        free = np.maximum(self.most * sizes - occupied.sum(axis=2), np.maximum(least_free, 1e-100))
        return needed * sizes.sum() / (free[:, :, None] * free[:, None]), ending

    def size_factors(self, period: Period) -> tuple[Expr, ...]:
        """The size factor for each element of `formation`, in order, as a formula of the `size_names`."""
        return self._size_factors(self._line_at(period.start).period if self.model.has_triggers else period)

    def _size_factors(self, period: Period) -> tuple[Expr, ...]:
        if len(self.names) == 1 or not self._demography.drifts:
            return (1.0,) * self.occupied.size
        values = period.values((period.start + period.end) / 2 if period.end < math.inf else period.start)
        partners = np.maximum(self._numbers.at("partners", values), 1e-12)
        used = sorted(frozenset[str]().union(*map(names, chain(*self._mixing))) - {*self._wanted_names})
        if (key := (*partners.ravel().tolist(), *map(values.__getitem__, used))) not in self._known_factors:
            factors = chain(*(self._factors_of_kind(k, values) for k in partners.tolist()))
            # A trigger may bring together groups that do not meet yet.
            self._known_factors[key] = tuple(1.0 if self.triggered and factor == 0 else factor for factor in factors)
        return self._known_factors[key]

    def _factors_of_kind(
        self, partners: Sequence[Expr], values: Mapping[str, Expr], trials: Sequence[Mapping[str, float]] = ({},)
    ) -> list[Expr]:
        """The size factors of one kind of partnership, whose groups ask for these mean numbers of `partners`.

        The two groups' wishes meet at their geometric mean, O_gh = sqrt(N_g k_g M_gh × N_h k_h M_hg). The free sites go
        as N_g and N_h, so ρ_gh must go as N times the density O_gh / (N_g N_h) = sqrt(k_g M_gh / N_h × k_h M_hg / N_g).

        If the result is a formula of parameters too, `trials` has some values that they may take.
        """
        sizes, done = [call("max", name, 1.0) for name in self.size_names], dict[Call, Expr]()
        wanted = {name: call("*", k, size) for name, k, size in zip(self._wanted_names, partners, sizes, strict=True)}
        known: dict[str, Expr] = {**values, **wanted}
        wished = {
            (g, h): call("/", call("*", partners[g], substitute(self._mixing[g][h], known, done)), sizes[h])
            for g, h in product(range(len(sizes)), repeat=2)
        }
        density = {
            (g, h): wish if g == h else call("sqrt", call("*", wish, wished[h, g]))
            for (g, h), wish in wished.items()
            if g <= h
        }
        # A fixed mixing matrix stops balancing as the sizes change. The formula then needs some rounds of `balanced`.
        # Whether another round matters is tried on one set of uneven sizes.
        uneven = dict(zip(self.size_names, np.geomspace(1e6, 2e6, len(sizes)).tolist(), strict=True))
        for _ in range(_BALANCING_STEPS):
            scale = []
            for g, asked in enumerate(partners):
                reached = sum_of(call("*", density[min(g, h), max(g, h)], size) for h, size in enumerate(sizes))
                scale.append(call("sqrt", call("/", asked, reached)))
            steps = {(g, h): call("*", scale[g], scale[h]) for g, h in density if density[g, h] != 0}
            tried = (({**trial, **uneven}, dict[int, float]()) for trial in trials)
            found = (evaluate(step, trial, done=seen) for trial, seen in tried for step in steps.values())
            if not any(abs(step - 1) > IMBALANCE for step in found):
                break
            density |= {pair: call("*", density[pair], step) for pair, step in steps.items()}
        population = sum_of(self.size_names)
        return [call("*", density[min(g, h), max(g, h)], population) for g, h in wished]

    @cached_property
    def live_sizes(self) -> dict[str, Expr]:
        """Each of the `size_names`, as a formula of the model's states and totals."""
        total_of = {members: name for name, members in self.model.totals.items()}
        groups = (tuple(np.array(self.model.states)[self.group_of == g].tolist()) for g in range(len(self.names)))
        return {name: total_of.get(group) or sum_of(group) for name, group in zip(self.size_names, groups, strict=True)}

    def live_factors(self, period: Period) -> tuple[Expr, ...]:
        """The `size_factors`, as formulas of the model's states and totals."""
        done: dict[Call, Expr] = {}
        return tuple(substitute(factor, self.live_sizes, done) for factor in self.size_factors(period))

    @cached_property
    def schedule(self) -> list[Period]:
        """The model's periods with their registers, cut further while the groups drift, so that rates are linear."""
        lines = [line.period for line in self._lines]
        if not self.model.has_triggers:
            return lines
        _ = self._after_triggers  # which refuses numbers that are impossible
        schedule = []
        for period in triggers_of(self.model).periods:
            cuts = [period.start, *(line.start for line in lines if period.start < line.start < period.end), period.end]
            for start, end in pairwise(cuts):
                schedule.append(Period(start, end, period.parameters, period.campaigns if start == cuts[0] else ()))
        return schedule

    def _line_at(self, time: float) -> _Line:
        return self._lines[bisect_right(self._lines, time, key=lambda line: line.period.start) - 1]

    def linear_rates(self, period: Period) -> tuple[Floats, Floats]:
        """The rates at the start of a period of the `schedule`, and their slopes in time, if no trigger fires.

        Each is one vector, with `formation` divided by its size factors and then `ending`. `split` parts the two.
        """
        line = self._line_at(period.start)
        return line.first + line.slope * (period.start - line.period.start), line.slope

    def split(self, vector: Floats) -> tuple[Floats, Floats]:
        formation, ending = np.split(vector, [self.occupied.size])
        return formation.reshape(self.occupied.shape), ending.reshape(self.most.shape)

    @cached_property
    def _lines(self) -> list[_Line]:
        """The lines in order of time. Equal, constant neighbours are joined."""
        lines: list[_Line] = []
        for stretch in self._demography.stretches():
            period, last = stretch.period, lines[-1] if lines else None
            with located(f"at time {period.start:g}"):
                first, slope = self._line(stretch)
            constant = last and last.period.parameters is period.parameters and not (slope.any() or last.slope.any())
            if last and constant and np.allclose(first, last.first, rtol=1e-5, atol=0):
                lines[-1] = last._replace(period=replace(last.period, end=period.end))
            else:
                lines.append(_Line(period, first, slope, stretch))
        return lines

    def _line(self, stretch: Stretch) -> tuple[Floats, Floats]:
        """The straight line between the rates at a stretch's two ends. A change that is only rounding is dropped."""
        period, factors = stretch.period, self._size_factors(stretch.period)

        def rates_at(time: float, sizes: Floats) -> Floats:
            if (values := period.values(time)) != self.model.values:
                self._check_capacity(values, self._occupied(values, self.people))
            formation, ending = self._formation_and_ending(values, sizes, stretch.rates)
            known, done = dict(zip(self.size_names, sizes.tolist(), strict=True)), dict[int, float]()
            by_size = np.array([evaluate(factor, known, zero_wins=True, done=done) for factor in factors])
            return np.append(formation.ravel() / np.where(by_size > 0, by_size, np.inf), ending)

        first = rates_at(period.start, stretch.sizes[0])
        if not period.start < period.end < math.inf:
            return first, np.zeros(len(first))
        change = rates_at(period.end, stretch.sizes[1]) - first
        return first, np.where(np.abs(change) > 1e-6 * first, change, 0) / (period.end - period.start)

    @property
    def varies(self) -> bool:
        """Whether the rates change over time, their size factors aside."""
        first = self._lines[0].first
        return self.triggered or any(line.slope.any() or not np.allclose(line.first, first) for line in self._lines)

    def with_rates(self, period: Period, *, by_size: bool = True) -> Period:
        """A period of the `schedule`, with a parameter for each rate of formation and ending, named by `rate_name`.

        With `by_size`, the rates of formation include their size factors.
        """
        rates, done = self.rate_formulas(period, by_size=by_size), dict[Call, Expr]()
        if self.triggered:
            rates = [substitute(rate, period.parameters, done) for rate in rates]
        indices = [*np.ndindex(self.occupied.shape), *np.ndindex(self.most.shape)]
        return replace(period, parameters=period.parameters | dict(zip(map(rate_name, indices), rates, strict=True)))

    def rate_formulas(self, period: Period, *, by_size: bool = True) -> list[Expr]:
        """The rates in the order of `linear_rates`, as formulas of time and of the parameters that triggers set."""
        elapsed, (firsts, slopes) = call("+", TIME, -period.start), self.linear_rates(period)
        rates = [call("+", a, call("*", b, elapsed)) for a, b in zip(firsts.tolist(), slopes.tolist(), strict=True)]
        if self.triggered:
            rates = self._following_triggers(self._line_at(period.start), rates)
        if by_size:
            for k, factor in enumerate(self.live_factors(period)):
                rates[k] = call("*", rates[k], factor)
        return rates

    @cached_property
    def _after_triggers(self) -> list[dict[str, float]]:
        """Some values that the parameters may take in a run, each checked for numbers that no partnerships can have."""
        found = []
        for course in courses(self.model) if self.triggered else ():
            for period in course.periods:
                for time in (time for time in (period.start, period.end) if time < math.inf):
                    found.append(values := period.values(time))
                    with located(course.premise or f"at time {time:g}"):
                        self._numbers.at("duration", values)
                        self._check_capacity(values, self._occupied(values, self.people))
        return found

    def _following_triggers(self, line: _Line, rates: Sequence[Expr]) -> list[Expr]:
        """Correct the `rates` of a line for what triggers have set. Where the line touches 0, Φ takes its place."""
        planned, sizes = line.period.parameters, dict(zip(self.size_names, line.stretch.sizes[0].tolist(), strict=True))
        formation, ending = self._as_formulas(line, {k: f for k, f in planned.items() if k not in self._triggered})
        span = line.period.end - line.period.start if line.slope.any() else 0
        least = np.minimum(line.first, line.first + span * line.slope).tolist()
        corrected, done = [], dict[Call, Expr]()
        for formula, rate, low, factor in zip(formation, rates, least, self._size_factors(line.period), strict=False):
            otherwise = substitute(formula, planned, done)
            if low > 0 and evaluate(otherwise, {TIME: line.period.start}, zero_wins=True) > 0:
                corrected.append(call("*", rate, call("/", formula, otherwise)))
            else:
                corrected.append(call("/", formula, max(evaluate(factor, sizes, zero_wins=True), 1e-100)))
        return [*corrected, *ending]

    def _as_formulas(self, line: _Line, known: Mapping[str, Expr]) -> tuple[list[Expr], list[Expr]]:
        """Φ and e, flattened. This follows `_formation_and_ending`, for groups that keep their shares."""
        sizes, rates, groups = line.stretch.sizes[0].tolist(), line.stretch.rates, range(len(self.names))
        at_sizes, population, done = dict(zip(self.size_names, sizes, strict=True)), sum(sizes), dict[Call, Expr]()
        pairs, formation, endings = list(product(groups, repeat=2)), list[Expr](), list[Expr]()
        for kind, most in enumerate(self.most.tolist()):
            partners = [substitute(formula, known) for formula in self._numbers.formulas["partners"][kind]]
            ending = [
                call("/", 0.5, substitute(formula, known)) for formula in self._numbers.formulas["duration"][kind]
            ]
            factors = self._factors_of_kind([call("max", k, 1e-12) for k in partners], known, self._after_triggers)
            occupied = {
                (g, h): call("*", sizes[g] * sizes[h] / population, substitute(factor, at_sizes, done))
                for (g, h), factor in zip(pairs, factors, strict=True)
            }
            arriving = (rates.leaving[:, :-1] * self.sites_kept[kind]).tolist()
            leaving = (rates.leaving.sum(axis=1) + rates.growth / 2).tolist()
            lost = {
                (g, h): minus(
                    call("*", call("+", ending[g], leaving[g]), occupied[g, h]),
                    sum_of(call("*", arriving[other][g], occupied[other, h]) for other in groups),
                )
                for g, h in pairs
            }
            free = []
            for g in groups:
                least = call("*", _LEAST_FREE * sizes[g], call("max", minus(float(most[g]), partners[g]), 1e-9))
                free.append(call("max", minus(most[g] * sizes[g], sum_of(occupied[g, h] for h in groups)), least))
            for g, h in pairs:
                needed = call("max", call("+", lost[g, h], lost[h, g]), 0.0)
                formation.append(call("/", call("*", population, needed), call("*", free[g], free[h])))
            endings += ending
        return formation, endings
