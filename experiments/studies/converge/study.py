"""Simulate at several sizes, and measure the gaps."""

import os
from collections.abc import Iterable
from pathlib import Path
from typing import NotRequired

import numpy as np
import pandas as pd

from abm import Network, Result
from abm.contacts.as_fitted import as_fitted
from abm.networks import generated
from abm.networks.loading import sets_population
from abm.options import DEFAULT_REPLICATES, UNSTATED, ContactRules, Newcomers, PoolOptions, Scheduler, Transmission
from abm.replicates.summaries import Theories
from abm.result import summaries_of
from abm.running.job import make_job
from abm.running.progress import progress_bar
from abm.seeds import RngLike, as_seed, substream
from abm.simulation import run_job
from experiments.checking.course import check_runs
from experiments.checking.trials import resized
from experiments.checking.verdicts import announced
from experiments.results import Results, keeps_warnings
from experiments.resuming import resumable
from experiments.saving.networks import ContactRecord, NetworkRecord, contact_record, recall, remember
from experiments.saving.records import Evidence, Record, as_saved, model_of, new_record
from experiments.showing.theories import ODE_NOTE, ode_note
from ode_reference.dynamics.outputs import Outputs
from ode_reference.errors import InputError, unknown, whole
from ode_reference.loading.model_file import ModelLike, as_model
from ode_reference.options import DEFAULT_POINTS, TimeOptions, pick


class _Options(ContactRecord, TimeOptions):
    populations: list[int]
    replicates: int


class ConvergeRecord(Record, Evidence):
    options: _Options
    network: NotRequired[NetworkRecord]  # for a file of partnerships


RECORD, FILES = ConvergeRecord, "convergence.csv convergence.png"


@resumable
@keeps_warnings
def converge(
    model: ModelLike,
    graph: str | Network | None = None,
    *,
    populations: Iterable[float] = (2_000, 8_000, 32_000, 128_000),
    transmission: Transmission = UNSTATED["transmission"],
    newcomers: Newcomers = UNSTATED["newcomers"],
    turnover: float = UNSTATED["turnover"],
    t_end: float | None = None,
    points: int = DEFAULT_POINTS,
    replicates: int = DEFAULT_REPLICATES,
    rng: RngLike = None,
    workers: int | None = None,
    scheduler: Scheduler = None,
    progress: bool = False,
    out: str | os.PathLike[str] | None = None,
    force: bool = False,
    formats: Iterable[str] = (),
) -> Results[ConvergeRecord]:
    """Measure how the agents' gap to the ODE falls as the population grows.

    `transmission`, `newcomers`, `turnover`, `t_end`, `points`, `replicates`, `rng`, `workers`, `scheduler` and
    `progress` are as in `abm.simulate`.

    Args:
        model: A `Model`, or anything that `load_model` takes.
        graph: A description such as "regular:4", or partnerships from `abm.load_network`. Default: as in
            `abm.simulate`.
        populations: The sizes, each from the same starting shares.
        out: A folder. Work is kept there as it is done, and the same call goes on after an interruption.
        force: Whether to replace what is there.
        formats: "svg" or "pdf", for plots in those formats beside PNG.

    Returns:
        Results with the table `convergence`.

    Examples:
        >>> results = hivabm.converge("james2017", populations=[200, 3200], replicates=10, rng=1)
        >>> small, large = results.tables["convergence"]["run_error"]
        >>> large < small
        True
    """
    model = as_model(model)
    sizes = sorted({whole("a population", size, low=1) for size in populations})
    if len(sizes) < 2:
        raise InputError("converge needs at least two different populations")
    rules = ContactRules(transmission=transmission, newcomers=newcomers, turnover=turnover)
    model, contacts, rules = as_fitted(model, graph, rules, any_size=True)
    kind = str(contacts or "complete").partition(":")[0]
    if kind not in (kinds := ("complete", *generated.KINDS)) and sets_population(contacts):
        raise InputError(f"converge generates a network at each size: {unknown('network', kind, kinds)}")
    seed, replicates = as_seed(rng), whole("replicates", replicates, low=2)
    rows, checks = [], []
    with progress_bar("converging", sum(sizes), progress) as advance:
        for size in reversed(sizes):  # a size that is refused is refused at once
            span = TimeOptions(t_end=t_end, points=points)
            job = make_job(resized(model, size), contacts, rules, span, substream(seed, size))
            if not job.has_ode and job.contacts.network is None:
                raise InputError(f"with {size:,} people the ODE could not be solved, so there is no gap to measure")
            result = run_job(job, replicates, PoolOptions(workers=workers, scheduler=scheduler))
            runs = summaries_of(result)
            rows.append({"population": size, "replicates": replicates} | _errors(result, runs.theories, size))
            check = check_runs(job, runs, f"{size:,} people")
            # The smaller sizes are there to show a gap that shrinks, so only the largest can call for a warning.
            checks.append(check if size == sizes[-1] else Evidence(gaps=check.get("gaps", [])))
            advance(size)
    options = _Options(**contact_record(job.contacts), **job.span, populations=sizes, replicates=replicates)
    about = remember(network)[0] if (network := job.contacts.network) and not network.sized else NetworkRecord()
    record = ConvergeRecord(**new_record("converge", model, seed), options=options, network=about, **announced(checks))
    table = pd.DataFrame(rows[::-1])
    if left_out := ode_note(model, on_graph=network is not None):
        table[ODE_NOTE] = left_out
    return Results(as_saved(record), {"convergence": table})


def repeat(record: ConvergeRecord, folder: Path, where: PoolOptions, progress: bool) -> Results[ConvergeRecord]:
    options, model = record["options"], model_of(record)
    return converge(
        model, recall(record["network"], folder) if record.get("network") else options["network"],
        populations=options["populations"], replicates=options["replicates"], rng=record["seed"],
        progress=progress, **pick(ContactRules, options), **pick(TimeOptions, options), **where,
    )  # fmt: skip


def _errors(result: Result, theories: Theories, size: int) -> dict[str, float]:
    """Measure the root-mean-square gaps to each theory, as shares of the population.

    The error of a run is the root of a mean square m, so by the delta method its standard error is that of m over 2
    sqrt(m).
    """
    found = {}
    for name, expected in theories.items():
        gaps, prefix = (result.counts - Outputs(result.model).counts(expected))[:, 1:] / size, name.removesuffix("ode")
        squares = (gaps**2).mean(axis=(1, 2))
        found[f"{prefix}run_error"] = run_error = float(np.sqrt(squares.mean()))
        found[f"{prefix}run_error_se"] = squares.std(ddof=1) / np.sqrt(len(squares)) / (2 * run_error or 1)
        found[f"{prefix}mean_error"] = np.sqrt((gaps.mean(axis=0) ** 2).mean())
        found.setdefault("mean_noise", np.sqrt(gaps.var(axis=0, ddof=1).mean() / len(gaps)))
    return found
