"""The likelihood of the data at a position: a number from 0 to 1 for each unknown."""

import copy
import math
from collections.abc import Sequence
from dataclasses import replace
from functools import cached_property

import numpy as np
from scipy import stats

from abm.contacts.arrangement import Contacts
from ode_reference import InputError, Model
from ode_reference.arrays import Floats
from ode_reference.dynamics.solving import trajectory
from ode_reference.dynamics.wiring import wiring_of
from ode_reference.errors import held_notes

from .measures import Measure, grid_of
from .noise import KINDS, Spread
from .record import SeriesRecord
from .unknowns import Unknown

_TOLERANCE = 1e-10


class Series:
    def __init__(self, model: Model, record: SeriesRecord) -> None:
        self.column, self.kind, self.noise = record["column"], record["noise"], KINDS[record["noise"]]
        self.measure = Measure(model, record["formula"], record.get("levels_at", 1.0))
        self.is_share = record["share"]
        self.times, self.seen = np.array(record["times"], float), np.array(record["values"], float)
        self.periods = np.array(record["periods"] or np.zeros(len(self.times)), float)
        self.given = None if record["given"] is None else np.array(record["given"], float)
        self.estimates_spread = self.given is None and self.noise.can_estimate

    def spread(self, mean: Floats) -> Spread:
        """As given, or else the most likely."""
        return self.noise.best_spread(self.seen, mean) if self.given is None else self.given

    def log_likelihood(self, mean: Floats) -> float:
        return float(self.noise.log_density(self.seen, mean, self.spread(mean)).sum())


class Likelihood:
    def __init__(
        self, model: Model, contacts: Contacts, unknowns: Sequence[Unknown], records: Sequence[SeriesRecord]
    ) -> None:
        self.series = [Series(model, record) for record in records]
        in_groups = tuple(dict.fromkeys(name for own in self.series for name in own.measure.in_groups))
        self.model, self.contacts, self.unknowns = replace(model, group_tallies=in_groups), contacts, unknowns
        self.grid = grid_of(model, (own.measure.moments(own.times, own.periods) for own in self.series))
        self.observations = sum(len(own.seen) for own in self.series)
        #: For finite differences; well above the solver's error, which is greater on a network.
        self.step = 1e-6 if contacts.network is None else 2e-4
        #: The priors that a search heeds: for an unknown's number, the position at which its prior is greatest.
        self.priors: dict[int, float] = {}

    def with_priors(self) -> "Likelihood":
        """A copy on which a search finds the posterior's peaks."""
        other = copy.copy(self)
        other.priors = {k: own.favoured() for k, own in enumerate(self.unknowns) if own.prior}
        return other

    def prior_residuals(self, position: Floats) -> Floats:
        """As with the data's, the sum of their squares is minus twice the log density, plus a constant."""
        return np.array([self.unknowns[k].prior_residual(position[k], top) for k, top in self.priors.items()])

    @property
    def cutoff(self) -> float:
        """How far twice the log-likelihood falls at the ends of a 95% interval.

        Where noise is estimated, χ² is too small; this is the F test's, exact for a linear model with normal noise.
        """
        estimated = sum(len(own.seen) for own in self.series if own.estimates_spread)
        if not estimated:
            return float(stats.chi2.ppf(0.95, 1))
        spreads = sum(own.estimates_spread for own in self.series)
        freedom = max(estimated * (1 - len(self.unknowns) / self.observations) - spreads + 1, 1)
        return estimated * math.log1p(stats.f.ppf(0.95, 1, freedom) / freedom)

    def values(self, position: Floats) -> dict[str, float]:
        return {own.name: own.value(place) for own, place in zip(self.unknowns, position, strict=True)}

    def model_at(self, position: Floats) -> Model:
        values = self.values(position)
        counts = {own.name: values.pop(own.name) for own in self.unknowns if own.is_count}
        with held_notes():
            return self.model.with_parameters(values).with_initial(counts)

    @cached_property
    def _resizing(self) -> dict[str, float]:
        """The uninfected to add to each state, where the network sets the sizes of the groups."""
        if self.contacts.placing.block is None:
            return {}
        model, sized = self.model, self.contacts.placing.fitted(self.model, self.model.start)
        return {name: sized[name] - n for name, n in model.start.items() if name not in model.infected_states}

    def solved(self, model: Model, grid: Floats) -> Floats:
        """The states and tallies."""
        if self.contacts.network is None:
            switches = bool(wiring_of(model).switches)  # a formula that holds one needs its share of time on each side
            return trajectory(model, grid, tallies=True, details=switches, tolerance=_TOLERANCE)
        model = model.with_initial({name: max(model.start[name] + more, 0) for name, more in self._resizing.items()})
        with held_notes() as notes:
            values = self.contacts.network_ode(model, grid)["network_ode"]
        if np.isnan(values).all():
            raise InputError("; ".join(notes))
        return values

    def means(self, position: Floats) -> list[Floats]:
        """What the model expects of each series. Raises InputError where it cannot say."""
        values = self.solved(model := self.model_at(position), self.grid)
        found = [own.measure.of(model, self.grid, values, own.times, own.periods) for own in self.series]
        for own in (own for own, mean in zip(self.series, found, strict=True) if not (np.abs(mean) < 1e100).all()):
            raise InputError(f"the formula for '{own.column}' is not finite")
        return found

    def means_or_none(self, position: Floats) -> list[Floats] | None:
        try:
            return self.means(position)
        except InputError:
            return None

    def spreads(self, means: Sequence[Floats]) -> list[Spread]:
        return [own.spread(mean) for own, mean in zip(self.series, means, strict=True)]

    def residuals(self, position: Floats, spreads: Sequence[Spread]) -> Floats:
        if (means := self.means_or_none(position)) is None:
            return np.full(self.observations + len(self.priors), np.nan)
        parts = zip(self.series, means, spreads, strict=True)
        of_data = [own.noise.residuals(own.seen, mean, spread) for own, mean, spread in parts]
        return np.concatenate([*of_data, self.prior_residuals(position)])

    def log_likelihood(self, means: Sequence[Floats] | None) -> float:
        """With its constants, at the most likely spreads."""
        return -math.inf if means is None else sum(map(Series.log_likelihood, self.series, means))

    def log_posterior(self, position: Floats) -> float:
        """Up to a constant, with estimated spreads integrated out."""
        if position.min() <= 0 or position.max() >= 1 or (means := self.means_or_none(position)) is None:
            return -math.inf
        return sum(map(Unknown.log_prior, self.unknowns, position)) + sum(
            own.noise.log_marginal(own.seen, mean) if own.estimates_spread else own.log_likelihood(mean)
            for own, mean in zip(self.series, means, strict=True)
        )
