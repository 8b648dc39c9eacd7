"""A fit's tables."""

from collections.abc import Mapping, Sequence
from contextlib import suppress
from dataclasses import replace
from functools import partial

import numpy as np
import pandas as pd

from abm.options import PoolOptions
from abm.result import summaries_of
from abm.running.job import Job, make_job
from abm.running.workload import cost_of_an_event, expected_events
from abm.simulation import run_job
from experiments.posterior import label_columns
from ode_reference import InputError, Model
from ode_reference.algebra.expressions import names
from ode_reference.arrays import Floats
from ode_reference.description.triggers import triggered_parameters
from ode_reference.dynamics.outputs import Values
from ode_reference.errors import held_notes, note
from ode_reference.options import TimeOptions

from .likelihood import Likelihood
from .measures import grid_of
from .profiles import Profiles
from .sampling import Draws
from .search import Point
from .tasks import Workers

_MOST_CURVES = 400  # for a band
_EVENTS, _FEWEST_RUNS, _MOST_RUNS = 1e8, 5, 100  # of the agents, unless the user says how many


def fit_table(likelihood: Likelihood, means: Sequence[Floats]) -> pd.DataFrame:
    parts = []
    for series, mean, spread in zip(likelihood.series, means, likelihood.spreads(means), strict=True):
        # Normal noise knows no bounds, but a count or a share does. A formula that goes below 0 is neither.
        least = 0 if min(series.seen.min(), mean.min()) > -1e-9 * np.abs(series.seen).max() else -np.inf
        low, high = series.noise.central_range(mean, spread).clip(least, 1 if series.is_share else np.inf)
        table = {"series": series.column, "time": series.times, "observed": series.seen, "fitted": mean}
        residuals = {"residual": series.seen - mean, "standardised": series.noise.residuals(series.seen, mean, spread)}
        parts.append(pd.DataFrame({**table, **residuals, "noise_low": low, "noise_high": high}))
    return pd.concat(parts, ignore_index=True)


def points_table(likelihood: Likelihood, points: Sequence[Point]) -> pd.DataFrame:
    return pd.DataFrame([likelihood.values(p.position) | {"log_likelihood": p.log_likelihood} for p in points])


def profile_table(likelihood: Likelihood, profiles: Profiles) -> pd.DataFrame:
    names = [unknown.name for unknown in likelihood.unknowns]
    table = pd.concat([points_table(likelihood, curve) for curve in profiles.points], keys=names, names=["profile of"])
    return table.reset_index(level=0).reset_index(drop=True)


def posterior_table(likelihood: Likelihood, draws: Draws) -> pd.DataFrame:
    table = pd.DataFrame(list(map(likelihood.values, draws.positions)))
    return table.assign(**dict(zip(label_columns(list(table)), (draws.chains, draws.numbers), strict=True)))


class Curves:
    """The fitted series on a fine grid of times, for plots and for curves.csv."""

    def __init__(self, likelihood: Likelihood, times: Floats) -> None:
        self.likelihood, self._spans = likelihood, []
        for series in likelihood.series:
            period = float(np.median(series.periods))
            self._spans.append((series, np.union1d(times[times >= times[0] + period], series.times), period))
        self.grid = grid_of(likelihood.model, (s.measure.moments(at, period) for s, at, period in self._spans))

    def of(self, model: Model, values: Values) -> Floats:
        return np.concatenate(
            [series.measure.of(model, self.grid, values, at, span) for series, at, span in self._spans], axis=-1
        )

    def at(self, positions: Floats) -> Floats:
        """Return a row of values for each position, with NaN if the model fails after the last observation."""
        found = np.full((len(positions), sum(len(times) for _, times, _ in self._spans)), np.nan)
        for row, model in zip(found, map(self.likelihood.model_at, positions), strict=True):
            with suppress(InputError):
                row[:] = self.of(model, self.likelihood.solved(model, self.grid))
        return found

    def table(self, workers: Workers, best: Floats, others: Floats, tail: float) -> pd.DataFrame:
        """Tabulate the best curve, in a band that leaves out the share `tail` of the `others` on each side."""
        picked = others[np.unique(np.linspace(0, len(others) - 1, _MOST_CURVES).astype(int))]
        curves = workers.results([partial(self.at, part) for part in np.array_split(picked, 8)], "bands")
        low, high = np.nanquantile(np.vstack(curves), [tail, 1 - tail], axis=0)
        model = self.likelihood.model_at(best)
        labels = pd.concat([pd.DataFrame({"series": s.column, "time": times}) for s, times, _ in self._spans])
        fitted = self.of(model, self.likelihood.solved(model, self.grid))
        return labels.reset_index(drop=True).assign(fitted=fitted, low=low, high=high)

    def agents(
        self, model: Model, replicates: int | None, seed: int, where: PoolOptions, progress: bool
    ) -> tuple[int, Mapping[str, Floats]]:
        """Run the agents at the fit, and return their number and quantiles. By default they take a few seconds."""
        if replicates == 0:
            return 0, {}
        try:
            with held_notes():
                span, contacts = TimeOptions(t_end=self.grid[-1]), self.likelihood.contacts
                job = replace(make_job(model, contacts.network, contacts.rules, span, seed), times=self.grid)
            values = summaries_of(run_job(job, replicates or _affordable(job), where, progress)).values
        except InputError as cause:
            note(f"the agents are not drawn over the fit: {cause}")
            return 0, {}
        assert values is not None
        triggered = triggered_parameters(model) if model.has_triggers else set()
        for series in (series for series in self.likelihood.series if names(series.measure.formula) & triggered):
            note(f"the agents are not drawn for '{series.column}': its formula uses a parameter that a trigger sets")
        quantiles = np.quantile(self.of(job.model, values), [0.025, 0.5, 0.975], axis=0)
        return len(values), dict(zip(("agents_q025", "agents_q500", "agents_q975"), quantiles, strict=True))


def _affordable(job: Job) -> int:
    events = expected_events(job.model, job.contacts, job.times, job.ode)
    cost = max(events * cost_of_an_event(job.contacts, job.peak), 1)
    if (runs := int(min(_EVENTS / cost, _MOST_RUNS))) < _FEWEST_RUNS:
        raise InputError(f"one run takes about {events:.1g} events. Ask for them with --replicates")
    return runs
