"""The likelihood and the posterior density of a model's unknowns, given the observed series.

The fit is by trajectory matching: the ODE is taken as the truth, and all scatter about it as independent observation
noise. So the log-likelihood is a sum over the observations,

    l(u) = Σ log f(y_i | μ_i(u), s).

    u     `position`  the unknowns, each scaled to run from 0 to 1 between its bounds (unknowns.py)
    y_i   `seen`      an observation
    μ_i   `mean`      what the ODE gives for it (measures.py)
    f     `noise`     the observation model of its series (noise.py)
    s     `spread`    that model's dispersion: an sd, a size or a number tested

A dispersion that the user does not give is a nuisance parameter. The likelihood takes it at its most likely value for
each u, and the posterior integrates it out.
"""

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
    """One observed column, with the formula that it measures and its observation model."""

    def __init__(self, model: Model, record: SeriesRecord) -> None:
        self.column, self.kind, self.noise = record["column"], record["noise"], KINDS[record["noise"]]
        self.measure = Measure(model, record["formula"], record.get("levels_at", 1.0))
        self.is_share = record["share"]
        self.times, self.seen = np.array(record["times"], float), np.array(record["values"], float)
        self.periods = np.array(record["periods"] or np.zeros(len(self.times)), float)
        self.given = None if record["given"] is None else np.array(record["given"], float)
        self.estimates_spread = self.given is None and self.noise.can_estimate

    def spread(self, mean: Floats) -> Spread:
        """Return the dispersion that the user gave, or else the most likely one about this mean."""
        return self.noise.best_spread(self.seen, mean) if self.given is None else self.given

    def log_likelihood(self, mean: Floats) -> float:
        return float(self.noise.log_density(self.seen, mean, self.spread(mean)).sum())


class Likelihood:
    def __init__(
        self, model: Model, contacts: Contacts, unknowns: Sequence[Unknown], records: Sequence[SeriesRecord]
    ) -> None:
        self.series = [Series(model, record) for record in records]
        in_groups = tuple(dict.fromkeys(name for series in self.series for name in series.measure.in_groups))
        self.model, self.contacts, self.unknowns = replace(model, group_tallies=in_groups), contacts, unknowns
        self.grid = grid_of(model, (s.measure.moments(s.times, s.periods) for s in self.series))
        self.observations = sum(len(series.seen) for series in self.series)
        #: For finite differences; well above the solver's error, which is greater on a network.
        self.step = 1e-6 if contacts.network is None else 2e-4
        #: The priors that a search heeds: for an unknown's number, the position at which its prior is greatest.
        self.priors: dict[int, float] = {}

    def with_priors(self) -> "Likelihood":
        """Return a copy that includes the priors, so that a search on it finds the posterior's peaks."""
        other = copy.copy(self)
        other.priors = {k: unknown.favoured() for k, unknown in enumerate(self.unknowns) if unknown.prior}
        return other

    def prior_residuals(self, position: Floats) -> Floats:
        """Express the priors as residuals, whose sum of squares is -2 log density, plus a constant."""
        return np.array([self.unknowns[k].prior_residual(position[k], top) for k, top in self.priors.items()])

    @property
    def cutoff(self) -> float:
        """How far twice the log-likelihood falls at the ends of a 95% interval.

        With known noise this is the 95% point of χ² on one degree of freedom. With estimated noise that is too small.
        For n normal observations and p unknowns, the log-likelihood at the best sd is -(n/2) log SS plus a constant,
        where SS is the sum of squares. Fixing one unknown raises SS by the factor 1 + F/(n - p), and in a linear model
        F has the F(1, n - p) distribution. So the cutoff is n log(1 + F/(n - p)), at the 95% point of F.

        With several series this is an approximation. n counts the observations whose noise is estimated, they bear
        their share of p, and each further dispersion costs a degree of freedom.
        """
        estimated = sum(len(series.seen) for series in self.series if series.estimates_spread)
        if not estimated:
            return float(stats.chi2.ppf(0.95, 1))
        spreads = sum(series.estimates_spread for series in self.series)
        freedom = max(estimated * (1 - len(self.unknowns) / self.observations) - spreads + 1, 1)
        return estimated * math.log1p(stats.f.ppf(0.95, 1, freedom) / freedom)

    def values(self, position: Floats) -> dict[str, float]:
        return {unknown.name: unknown.value(at) for unknown, at in zip(self.unknowns, position, strict=True)}

    def model_at(self, position: Floats) -> Model:
        values = self.values(position)
        counts = {unknown.name: values.pop(unknown.name) for unknown in self.unknowns if unknown.is_count}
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
        """Solve the ODE, or the network ODE, for the states and tallies at the times of `grid`."""
        if self.contacts.network is None:
            # A formula needs each switch's share of time on each side, and the values that triggers have set.
            details = bool(wiring_of(model).switches or model.has_triggers)
            return trajectory(model, grid, tallies=True, details=details, tolerance=_TOLERANCE)
        model = model.with_initial({name: max(model.start[name] + more, 0) for name, more in self._resizing.items()})
        with held_notes() as notes:
            values = self.contacts.network_ode(model, grid)["network_ode"]
        if np.isnan(values).all():
            raise InputError("; ".join(notes))
        return values

    def means(self, position: Floats) -> list[Floats]:
        """Compute what the model expects of each series. Raises InputError where the model fails."""
        values = self.solved(model := self.model_at(position), self.grid)
        found = [s.measure.of(model, self.grid, values, s.times, s.periods) for s in self.series]
        for series, mean in zip(self.series, found, strict=True):
            if not (np.abs(mean) < 1e100).all():
                raise InputError(f"the formula for '{series.column}' is not finite")
        return found

    def means_or_none(self, position: Floats) -> list[Floats] | None:
        try:
            return self.means(position)
        except InputError:
            return None

    def spreads(self, means: Sequence[Floats]) -> list[Spread]:
        return [series.spread(mean) for series, mean in zip(self.series, means, strict=True)]

    def residuals(self, position: Floats, spreads: Sequence[Spread]) -> Floats:
        if (means := self.means_or_none(position)) is None:
            return np.full(self.observations + len(self.priors), np.nan)
        parts = zip(self.series, means, spreads, strict=True)
        of_data = [series.noise.residuals(series.seen, mean, spread) for series, mean, spread in parts]
        return np.concatenate([*of_data, self.prior_residuals(position)])

    def log_likelihood(self, means: Sequence[Floats] | None) -> float:
        """Return the log-likelihood with all its constants, at the most likely dispersions."""
        return -math.inf if means is None else sum(map(Series.log_likelihood, self.series, means))

    def log_posterior(self, position: Floats) -> float:
        """Return the log posterior density up to a constant, with estimated dispersions integrated out."""
        if position.min() <= 0 or position.max() >= 1 or (means := self.means_or_none(position)) is None:
            return -math.inf
        return sum(map(Unknown.log_prior, self.unknowns, position)) + sum(
            series.noise.log_marginal(series.seen, mean) if series.estimates_spread else series.log_likelihood(mean)
            for series, mean in zip(self.series, means, strict=True)
        )
