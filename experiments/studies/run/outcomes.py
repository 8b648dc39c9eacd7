"""From a cell's saved chunks to its rows in the result tables."""

import math
import operator
from collections.abc import Iterator, Mapping
from dataclasses import dataclass

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from abm.replicates.summaries import describe_all, describe_incidence, describe_one, each
from abm.running.job import Job
from experiments.statistics.intervals import mean_with_interval, wilson
from ode_reference.analysis.threshold import r0_or_none
from ode_reference.arrays import Floats, Integers
from ode_reference.description.schedule import periods
from ode_reference.dynamics.solving import TALLIES

from .checkpoint import Checkpoint

_VALUES_AT_ONCE = 6_000_000


@dataclass(frozen=True)
class SavedCell:
    job: Job
    checkpoint: Checkpoint
    number: int
    chunks: list[range]

    def counts(self, times: slice) -> Integers:
        return np.concatenate([self.checkpoint.counts(self.number, chunk, times) for chunk in self.chunks])

    def outcomes(self) -> NDArray[np.void]:
        return np.concatenate([self.checkpoint.outcomes(self.number, chunk) for chunk in self.chunks])

    def infected(self, values: Floats | Integers) -> Floats:
        model = self.job.model
        return np.asarray(values[..., [model.compartments.index(name) for name in model.infected]].sum(axis=-1))

    def prevalence(self, values: Floats | Integers) -> Floats:
        return np.asarray(self.infected(values) / np.maximum(values[..., : -len(TALLIES)].sum(axis=-1), 1e-300))


def series(cell: SavedCell) -> Iterator[tuple[str, pd.DataFrame]]:
    """Parts of the tables over time, a few times at once so that many replicates fit in memory."""
    job, names = cell.job, cell.job.model.compartments
    step = max(_VALUES_AT_ONCE // (cell.chunks[-1].stop * job.ode.shape[1]), 1)
    for start in range(0, len(job.times), step):
        wider = slice(max(start - 1, 0), start + step)  # incidence needs the time before
        times, ode, values = job.times[wider], each(job.theories, operator.itemgetter(wider)), cell.counts(wider)
        if len(times) > 1:
            yield "incidence", describe_incidence(times, ode, values)
        times, ode, values = (
            times[bool(start) :],
            each(ode, operator.itemgetter(slice(bool(start), None))),
            values[:, bool(start) :],
        )
        summary = describe_all(times, ode, values, "compartment", names)
        yield "summary", summary
        if not job.model.infected:
            continue
        alive, prevalence = cell.infected(values) > 0, cell.prevalence(values)
        survivors = np.where(alive.any(axis=0), alive.sum(axis=0), np.nan)
        shares = describe_one(times, each(ode, cell.prevalence), prevalence)
        yield (
            "prevalence",
            shares.assign(mean_surviving=prevalence.sum(axis=0) / survivors, surviving=alive.mean(axis=0)),
        )
        means = np.einsum("rt,rtc->tc", alive, values[:, :, : len(names)]) / survivors[:, None]
        yield "surviving", summary[["time", "compartment", "mean"]].assign(mean_surviving=means.ravel())


def outcome_row(cell: SavedCell, baseline: SavedCell) -> dict[str, float]:
    job, outcomes = cell.job, cell.outcomes()
    ends, baseline_ends = (saved.counts(slice(-1, None))[:, 0] for saved in (cell, baseline))
    surviving = outcomes["infected"] > 0
    row: dict[str, float] = {"replicates": len(ends)}

    def add(name: str, values: Floats | Integers, expected: Mapping[str, float], *, survivors: bool = False) -> None:
        row[name], row[f"{name}_low"], row[f"{name}_high"] = mean_with_interval(values)
        row.update({f"{name}_{theory}": value for theory, value in expected.items()})
        if survivors:
            row[f"{name}_surviving"] = values[surviving].mean() if surviving.any() else math.nan

    # On the complete graph, the ODE is the network ODE.
    own, base = ({"network_ode": saved.job.ode, **saved.job.theories} for saved in (cell, baseline))
    shown = dict.fromkeys([*job.theories, *baseline.job.theories])
    columns = {name: k - len(TALLIES) for k, name in enumerate(TALLIES)}
    for name, k in columns.items():
        add(name, ends[:, k], {key: own[key][-1, k] for key in shown}, survivors=True)
    for name, k in columns.items():
        add(f"{name}_averted", baseline_ends[:, k] - ends[:, k], {key: (base[key] - own[key])[-1, k] for key in shown})
    if job.model.infected:
        shares = {key: cell.prevalence(own[key]) for key in shown}
        add("peak_prevalence", outcomes["peak_prevalence"], {key: shares[key].max() for key in shown}, survivors=True)
        add("final_prevalence", cell.prevalence(ends), {key: shares[key][-1] for key in shown}, survivors=True)
        row["p_elimination"] = 1 - surviving.mean()
        row["p_elimination_low"], row["p_elimination_high"] = wilson(int((~surviving).sum()), len(ends))
        add("elimination_time", outcomes["eliminated_at"][~surviving], {})
    last = [period for period in periods(job.model) if period.start <= job.times[-1]][-1]
    for name, model in (("r0_start", job.model), ("r0_end", last.snapshots[0])):
        ramping = name == "r0_end" and len(last.snapshots) > 1
        row[name] = math.nan if ramping or (r0 := r0_or_none(model)) is None else r0
    return row
