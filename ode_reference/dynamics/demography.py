"""How groups grow, shrink and exchange members while nobody is infected.

Partnerships must form fast enough to make up for that (sites.py). The course is the model's own ODE, with anybody who
would become infected kept among the uninfected. While the groups' shares drift, each period is cut into *stretches*,
within which the groups' rates are replaced by their means. The stretches lengthen as the drift dies away.
"""

import math
from collections.abc import Iterator
from dataclasses import dataclass, replace

import numpy as np

from ode_reference.algebra.expressions import TIME, names, substitute
from ode_reference.arrays import Floats, Integers
from ode_reference.description.model import Model
from ode_reference.description.schedule import Period, periods

from .acting import acting_rules, campaigns_of
from .driver import Driver
from .integration import Troughs, UnsolvedOde
from .system import Dynamics
from .wiring import wiring_of

_STEADY = 1e-3  # drift that is left alone, as a share of the flows through a state
# The first stretch is a tenth of the time in which the quickest group is renewed, and each is longer than the last.
_FIRST_STRETCH, _LONGER, _MOST_STRETCHES = 0.1, 1.35, 40
_SAMPLES = 8  # of the rates in a stretch
_TOLERANCE, _MOST_CALLS = 1e-7, 5_000  # of the solver, in a stretch


@dataclass(frozen=True)
class GroupRates:
    """The demographic rates of each group, for each of its members."""

    leaving: Floats  # [g, h]: the rate of moving from g to h. The last column is the rate of death.
    growth: Floats  # [g]: the rate of exponential growth


@dataclass(frozen=True)
class Stretch:
    """A period, or a part of one, with the groups' mean rates in it and their sizes at its two ends."""

    period: Period
    rates: GroupRates
    sizes: tuple[Floats, Floats]


class Demography:
    """The course of a model's groups in the absence of infection."""

    def __init__(self, model: Model, group_of: Integers, people: Floats) -> None:
        """`group_of` gives the group of each state, and `people` the groups' sizes at the start."""
        self._model, self._group_of, self._infected = model, group_of, wiring_of(model).infected
        group = dict(zip((*model.states, None), (*group_of.tolist(), len(people)), strict=True))
        from_and_to = np.array([(group[flow.origin], group[flow.target]) for flow in model.flows]).T
        self._regrouping = np.flatnonzero(from_and_to[0] != from_and_to[1])  # the flows that change a group's size
        self._from_and_to = from_and_to[:, self._regrouping]  # the group after the last is the outside
        moves = [move for campaign in campaigns_of(model) for move in campaign.moves.items()]
        moves += [move for rule in acting_rules(model).values() for move in rule.moves.items()]
        #: Whether any group's size can change, with or without infection.
        self.drifts = len(self._regrouping) > 0 or any(group[origin] != group[target] for origin, target in moves)
        #: The start by state, with each group's infected put among its uninfected.
        self.start = self._among_the_uninfected(people, np.array(list(model.start.values())))

    def uses(self, parameters: set[str]) -> bool:
        """Whether any of these parameters changes the rate at which the uninfected enter, die or change group."""
        flows = (self._model.flows[k] for k in self._regrouping)
        return any(f.origin not in self._model.infected_states and parameters & names(f.rate) for f in flows)

    def _among_the_uninfected(self, by_group: Floats, counts: Floats) -> Floats:
        """Share an amount for each group among its uninfected states, in proportion to `counts`. The tiny weights share
        it evenly if those states are empty, and among the infected states if the group has no others.
        """
        weights = np.where(self._infected, 1e-200, 1e-100 + counts)
        return np.asarray(weights * (by_group / self._sizes(weights))[self._group_of])

    def _sizes(self, counts: Floats) -> Floats:
        return np.bincount(self._group_of, counts).astype(float)

    def _without_infection(self, change: Floats, counts: Floats) -> Floats:
        """Correct a derivative so that whoever would be infected with no contact, or arrive so, stays uninfected."""
        if not change[self._infected].any() and math.isfinite(change.sum()):
            return change
        change = np.nan_to_num(change)
        infected = np.where(self._infected, change, 0)
        return change - infected + self._among_the_uninfected(self._sizes(infected), counts)

    def _path(self, dynamics: Dynamics, counts: Floats, times: Floats) -> Floats:
        """Solve for the counts at `times`. It takes the full driver, since a rate may jump or peak in a stretch."""
        whole, start = dynamics.equations(), np.where(counts > 1e-50, counts, 0)
        equations = replace(
            whole, change=lambda now, time: self._without_infection(whole.change(now, time), np.maximum(now, 0))
        )
        return Driver(Troughs(start), _TOLERANCE, calls_left=_MOST_CALLS).solve(equations, start, times)[0]

    def rates(self, dynamics: Dynamics, time: float, counts: Floats) -> GroupRates:
        """The groups' rates at one time, with these counts in the states."""
        dynamics.time = time
        sizes = np.maximum(self._sizes(counts), 1e-100)
        moving = np.zeros((len(sizes) + 1, len(sizes) + 1))
        rates = np.nan_to_num(dynamics.rates(counts))[self._regrouping]
        # While an entry is negative it is an exit, which ends partnerships as any death does.
        np.add.at(moving, tuple(np.where(rates < 0, self._from_and_to[::-1], self._from_and_to)), np.abs(rates))
        return GroupRates(moving[:-1] / sizes[:, None], (moving.sum(axis=0) - moving.sum(axis=1))[:-1] / sizes)

    def stretches(self) -> Iterator[Stretch]:
        """Yield the stretches from the model's start to infinity, so that they do not depend on when a run ends.

        They are those of a run in which no trigger fires and no rule acts.
        """
        counts, index = self.start.copy(), {name: k for k, name in enumerate(self._model.states)}
        for period in periods(self._model):
            for campaign in period.campaigns:
                origins, targets = ([index[name] for name in end] for end in (campaign.moves, campaign.moves.values()))
                share = campaign.share or min((campaign.count or 0) / max(counts[origins].sum(), 1e-100), 1)
                moved = share * counts[origins]
                counts[origins] -= moved
                np.add.at(counts, targets, moved)
            stretches, counts = self._within(period, self._among_the_uninfected(self._sizes(counts), counts))
            yield from stretches

    def _within(self, period: Period, counts: Floats) -> tuple[list[Stretch], Floats]:
        """Cut one period into stretches. Return them, and the counts at the period's end."""
        dynamics, stretches = Dynamics(self._model, period), list[Stretch]()
        flows = (self._model.flows[k] for k in self._regrouping)
        depends_on_time = any(TIME in names(substitute(flow.rate, period.parameters)) for flow in flows)
        rates = self.rates(dynamics, period.start, counts)
        quickest = (rates.leaving.sum(axis=1) + np.maximum(rates.growth, 0)).max()
        length = _FIRST_STRETCH * (1 / quickest if quickest > 1e-50 else self._model.duration)
        while len(stretches) < _MOST_STRETCHES and (
            depends_on_time or not self._is_steady(dynamics, period.start, counts)
        ):
            times = np.linspace(period.start, min(period.start + length, period.end), 2 * _SAMPLES + 1)
            try:
                path = self._path(dynamics, counts, times)
            except UnsolvedOde:  # very many seasons, say; their mean so far will do
                break
            samples = [self.rates(dynamics, *sample) for sample in zip(times[1::2], path[1::2], strict=True)]
            sizes = np.maximum(self._sizes(counts), 1e-100), np.maximum(self._sizes(path[-1]), 1e-100)
            growth = np.log(sizes[1] / sizes[0]) / np.ptp(times)
            rates = GroupRates(np.mean([sample.leaving for sample in samples], axis=0), growth)
            stretches.append(Stretch(replace(period, end=float(times[-1])), rates, sizes))
            if times[-1] == period.end:
                return stretches, path[-1]
            period, counts = replace(period, start=float(times[-1]), campaigns=()), path[-1]
            length *= _LONGER
        # For the rest of the period, all groups are taken to keep their shares and to grow at one rate.
        rates = rates if depends_on_time else self.rates(dynamics, period.start, counts)
        growth = rates.growth @ self._sizes(counts) / max(counts.sum(), 1e-100)
        rates = replace(rates, growth=np.full(len(rates.growth), growth))
        stretches.append(Stretch(period, rates, (self._sizes(counts), self._sizes(counts))))
        if period.end < math.inf:
            counts = counts * math.exp(min(float(growth) * (period.end - period.start), 100.0))
        return stretches, counts

    def _is_steady(self, dynamics: Dynamics, time: float, counts: Floats) -> bool:
        """Whether the counts stand still, or else keep their shares and grow at a rate that will last. A rate of growth
        lasts if the flows are in proportion to the population, which is tested by doubling it.
        """
        if not len(self._regrouping) or not counts.any():
            return True
        dynamics.time = time
        change, if_doubled = (self._without_infection(dynamics.rhs(n), n) for n in (counts, 2 * counts))
        drift = _STEADY * (abs(dynamics.wiring.moves) @ np.abs(np.nan_to_num(dynamics.rates(counts))) + 1e-50)
        in_proportion = abs(if_doubled - 2 * change) <= drift
        keeps_shares = abs(change - counts * change.sum() / counts.sum()) <= drift
        return bool((abs(change) <= drift).all() or (in_proportion & keeps_shares).all())
