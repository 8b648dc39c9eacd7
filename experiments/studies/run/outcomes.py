"""Turn a cell's saved runs into its rows of the result tables."""

import math
from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import cast

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from abm.replicates.batch import Batch
from abm.replicates.summaries import Summaries
from abm.running.drawn_job import DrawnJob
from abm.running.job import Job
from abm.running.work import Answer
from experiments.checking.course import check_runs, most_runs
from experiments.saving.journal import Journal, TaskId
from experiments.saving.records import Evidence
from experiments.showing.theories import ode_note, with_ode_note
from experiments.statistics.firings import firing_tables, theories_by_draw
from experiments.statistics.intervals import (
    COUNTS,
    SHARES,
    UNBOUNDED,
    Range,
    mean_with_interval,
    ratio_with_interval,
    wilson,
)
from experiments.statistics.uncertainty import uncertainty_table
from ode_reference.algebra.expressions import TIME, evaluate_many
from ode_reference.analysis.threshold import r0_or_none
from ode_reference.arrays import Floats, Integers
from ode_reference.description.model import TALLIES, Model
from ode_reference.description.schedule import set_at_start, snapshot
from ode_reference.description.triggers import snapshot_of_run, triggered_parameters, triggers_of
from ode_reference.dynamics.outputs import Outputs, Values
from ode_reference.errors import note

_VALUES_AT_ONCE = 6_000_000
PER_PERSON = "infections_averted_per_reached"


@dataclass(frozen=True)
class SavedCell:
    job: Job
    journal: Journal
    chunks: dict[TaskId, range]

    def _batches(self) -> Iterator[Batch]:
        return (cast(Answer[Batch], self.journal.read(task_id, views=True))[0] for task_id in self.chunks)

    def counts(self, times: slice) -> Integers:
        return np.concatenate([chunk.counts[:, times].astype(np.int64, order="C") for chunk in self._batches()])

    def outcomes(self) -> NDArray[np.void]:
        return np.concatenate([chunk.outcomes.copy() for chunk in self._batches()])

    def registers(self) -> Floats:
        return np.concatenate([chunk.registers.copy() for chunk in self._batches()])

    def registers_by_time(self, times: slice) -> Floats:
        return np.concatenate([chunk.registers_by_time[:, times].copy() for chunk in self._batches()])

    @property
    def ode_note(self) -> str:
        return ode_note(self.job.model, on_graph=self.job.contacts.network is not None)


def _series(cell: SavedCell) -> Iterator[tuple[str, pd.DataFrame]]:
    """Yield parts of the tables over time, a few times at once so that many replicates fit in memory."""
    job = cell.job
    step = max(_VALUES_AT_ONCE // (sum(map(len, cell.chunks.values())) * job.run_shape[1]), 1)
    for start in range(0, len(job.times), step):
        wider = slice(max(start - 1, 0), start + step)  # incidence needs the time before
        theories, values = {name: path[wider] for name, path in job.theories.items()}, cell.counts(wider)
        summaries = Summaries(job.model, job.times[wider], theories, values, cell.registers_by_time(wider))
        tables = {"summary": summaries.compartments(), "incidence": summaries.incidence(), **summaries.extras()}
        if job.model.infected:
            outputs = summaries.outputs
            alive = outputs.infected(values) > 0
            survivors = np.where(alive.any(axis=0), alive.sum(axis=0), np.nan)
            shares = outputs.prevalence(values).sum(axis=0) / survivors
            tables["prevalence"] = summaries.prevalence().assign(mean_surviving=shares, surviving=alive.mean(axis=0))
            means = np.einsum("rt,rtc->tc", alive, outputs.counts(values)) / survivors[:, None]
            of_all_runs = tables["summary"][["time", "compartment", "mean"]]
            tables["surviving"] = of_all_runs.assign(mean_surviving=means.ravel())
        yield from ((name, part[part["time"] >= job.times[start]]) for name, part in tables.items() if len(part))


def evidence_of(cell: SavedCell, name: str) -> Evidence:
    """Check the network ODE against as many of the cell's runs as fit in memory."""
    job = cell.job
    if job.contacts.network is None:
        return Evidence()
    first = replace(cell, chunks={task: runs for task, runs in cell.chunks.items() if runs.start < most_runs(job)})
    return check_runs(job, Summaries(job.model, job.times, job.theories, first.counts(slice(None))), name)


def tables_of(cell: SavedCell, baseline: SavedCell, reaching: Sequence[str]) -> Iterator[tuple[str, pd.DataFrame]]:
    """Yield the cell's rows of each result table, with the table's name. A name may come more than once."""
    return ((name, with_ode_note(table, cell.ode_note)) for name, table in _plain_tables(cell, baseline, reaching))


def _plain_tables(cell: SavedCell, baseline: SavedCell, reaching: Sequence[str]) -> Iterator[tuple[str, pd.DataFrame]]:
    yield from _series(cell)
    yield from firing_tables(cell.job.model, cell.job.times[-1], theories_by_draw(cell.job), cell.registers()).items()
    ends, baseline_ends = (saved.counts(slice(-1, None))[:, 0] for saved in (cell, baseline))
    if isinstance(cell.job, DrawnJob) and isinstance(baseline.job, DrawnJob):  # the runs are on a posterior's draws
        base = None if cell is baseline else (baseline.job, baseline_ends)
        yield "uncertainty", uncertainty_table((cell.job, ends), base)
    yield "outcomes", pd.DataFrame([_outcome_row(cell, baseline, ends, baseline_ends, reaching)])


def note_change_at_start(model: Model, name: str) -> None:
    """Warn that `r0_start` leaves out a change at the start, though the same value in a scenario's `set` counts."""
    if set_at_start(model):
        before, after = r0_or_none(model), r0_or_none(snapshot(model, model.t_start))
        if before is not None and after is not None and not math.isclose(before, after):
            note(f"in {name}, r0_start ({before:.4g}) is before the change at the start; after it R0 is {after:.4g}")


def _outcome_row(
    cell: SavedCell, baseline: SavedCell, ends: Integers, baseline_ends: Integers, reaching: Sequence[str]
) -> dict[str, float]:
    """Make the cell's row of outcomes.csv. `ends` has the last counts and tallies of each run."""
    job, outcomes = cell.job, cell.outcomes()
    surviving = outcomes["infected"] > 0
    row: dict[str, float] = {"replicates": len(ends)}

    def add(
        name: str, values: Floats | Integers, possible: Range, expected: Mapping[str, float], *, survivors: bool = False
    ) -> None:
        row[name], row[f"{name}_low"], row[f"{name}_high"] = mean_with_interval(values, possible)
        row.update({f"{name}_{theory}": value for theory, value in expected.items()})
        if survivors:
            row[f"{name}_surviving"] = values[surviving].mean() if surviving.any() else math.nan

    # On the complete graph, the ODE is the network ODE.
    theories, base = ({"network_ode": saved.job.ode, **saved.job.theories} for saved in (cell, baseline))
    shown = dict.fromkeys([*job.theories, *baseline.job.theories])
    # An ODE that leaves out either scenario's intervention says nothing about the difference between them.
    comparable = {key: key != "ode" or not (cell.ode_note or baseline.ode_note) for key in shown}

    def by_theory(names: Iterable[str]) -> dict[str, float]:
        return {key: float(_events(job.model, theories[key][-1], names)) for key in shown}

    def more_than_baseline(names: Iterable[str]) -> tuple[Values, dict[str, float]]:
        other = baseline.job.model
        more = {key: total - float(_events(other, base[key][-1], names)) for key, total in by_theory(names).items()}
        runs = _events(job.model, ends, names) - _events(other, baseline_ends, names)
        return runs, {key: value if comparable[key] else math.nan for key, value in more.items()}

    def add_total(name: str, names: Iterable[str]) -> None:
        unknown = {} if {rule.name for rule in job.model.rules}.isdisjoint(names) else {"ode": math.nan}
        add(name, _events(job.model, ends, names), COUNTS, by_theory(names) | unknown)

    for name in TALLIES:
        add(name, _events(job.model, ends, [name]), COUNTS, by_theory([name]), survivors=True)
    for name in TALLIES:
        runs, expected = more_than_baseline([name])
        add(f"{name}_averted", -runs, UNBOUNDED, {key: 0.0 - value for key, value in expected.items()})
    if job.model.infected_states:
        prevalence = Outputs(job.model).prevalence
        peaks = {key: prevalence(theories[key]).max() for key in shown}
        finals = {key: prevalence(theories[key])[-1] for key in shown}
        add("peak_prevalence", outcomes["peak_prevalence"], SHARES, peaks, survivors=True)
        add("final_prevalence", prevalence(ends), SHARES, finals, survivors=True)
        row["p_elimination"] = 1 - surviving.mean()
        row["p_elimination_low"], row["p_elimination_high"] = wilson(int((~surviving).sum()), len(ends))
        add("elimination_time", outcomes["eliminated_at"][~surviving], (job.model.t_start, job.times[-1]), {})
    for name, model in (("r0_start", job.model), ("r0_end", _at_the_end(cell))):
        row[name] = math.nan if model is None or (r0 := r0_or_none(model)) is None else r0
    for name in (name for name in job.model.tallies[len(TALLIES) :] if name not in job.model.cells):
        add_total(f"total_{name}", [name])
    if reaching:
        add_total("reached", reaching)
        extra, expected = more_than_baseline(reaching)
        add("extra_reached", extra, UNBOUNDED, expected)
    if reaching and job.model.infected_states:
        averted = -more_than_baseline(["infections"])[0]
        row[PER_PERSON], row[f"{PER_PERSON}_low"], row[f"{PER_PERSON}_high"] = ratio_with_interval(averted, extra)
        for key, people in expected.items():
            is_defined = people > 0 and not math.isnan(row[PER_PERSON])
            row[f"{PER_PERSON}_{key}"] = row[f"infections_averted_{key}"] / people if is_defined else math.nan
    return row


def _events(model: Model, values: Values, names: Iterable[str]) -> Values:
    """Add up the running sums of these names."""
    return cast(Values, np.sum([Outputs(model).tally(values, name) for name in names], axis=0))


def _at_the_end(cell: SavedCell) -> Model | None:
    """Return the model with the parameters of the end, or None if triggers leave the runs with different rates."""
    model, end = cell.job.model, float(cell.job.times[-1])
    if not model.has_triggers:
        return snapshot(model, end)
    triggers, registers = triggers_of(model), cell.registers()
    period = next(period for period in triggers.periods if end < period.end)
    by_run = {TIME: end, **dict(zip(triggers.registers, registers.T, strict=True))}
    for name in sorted(triggered_parameters(model) & model.formulas.inputs_of(flow.rate for flow in model.flows)):
        values = np.ravel(evaluate_many(period.parameters[name], by_run))
        if not np.allclose(values, values[0], rtol=1e-12, atol=0):
            note(f"r0_end is left empty where a trigger leaves the runs with different values of {name}")
            return None
    return snapshot_of_run(model, end, dict(zip(triggers.registers, registers[0].tolist(), strict=True)))
