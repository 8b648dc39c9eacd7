"""Simulate a model's people on a contact graph."""

import copy

import numpy as np
import pandas as pd

from ode_reference import limits
from ode_reference.errors import InputError, finite, whole
from ode_reference.loading.model_file import ModelLike, as_model
from ode_reference.options import DEFAULT_POINTS, TimeOptions

from .contacts.as_fitted import as_fitted
from .networks.loading import GraphLike, load_network
from .options import DEFAULT_REPLICATES, UNSTATED, ContactRules, Newcomers, PoolOptions, Scheduler, Transmission
from .result import Result
from .running.job import Engine, Job, make_job
from .running.pools import open_pool
from .running.progress import progress_bar
from .running.work import split
from .seeds import RngLike


def simulate(
    model: ModelLike,
    graph: GraphLike = None,
    *,
    transmission: Transmission = UNSTATED["transmission"],
    newcomers: Newcomers = UNSTATED["newcomers"],
    turnover: float = UNSTATED["turnover"],
    t_end: float | None = None,
    points: int = DEFAULT_POINTS,
    replicates: int = DEFAULT_REPLICATES,
    weights: str | int | None = None,
    engine: Engine = "compiled",
    events: bool = False,
    rng: RngLike = None,
    workers: int | None = None,
    scheduler: Scheduler = None,
    progress: bool = False,
) -> Result:
    """Run exact stochastic replicates of a model, on a contact graph or well mixed.

    Args:
        model: A `Model`, or anything that `load_model` takes.
        graph: A networkx graph, which sets the population and is never modified; a `Network`; a description such as
            "regular:4"; the path of a file; or "complete", which is well mixed. Default: complete. A fitted model has
            its own default for this and for the next three: those that it was fitted with.
        transmission: "per-edge": each edge carries the ODE's rate over the mean degree. "per-person": each infectious
            person has the ODE's rate. "per-partnership": each edge carries the flow's coefficient as written.
        newcomers: "rewire": the partners of the dead find others, and newcomers bring edges of their own. "vacancy":
            newcomers inherit the nodes of the dead.
        turnover: The rate at which each partnership is exchanged for another.
        t_end: The end time. Default: the model's own.
        points: The number of output times, evenly spaced from the start to the end.
        replicates: The number of independent runs.
        weights: The edges' attribute, or a file's column, to which their rates are in proportion.
        engine: "compiled", "mesa", or a subclass of `EpidemicModel`.
        events: Whether to keep who moved when, and who infected whom.
        rng: A seed, or a numpy `Generator`. Replicate i depends only on this and i. Default: drawn, and recorded.
        workers: The number of cores to use. Default: all.
        scheduler: A Dask client, or the address of a scheduler, to run on in place of this machine.
        progress: Whether to show a progress bar.

    Returns:
        The replicates, beside the ODE from the same start.
    """
    rules = ContactRules(transmission=transmission, newcomers=newcomers, turnover=turnover)
    graph = graph if weights is None else load_network(graph, weights=weights)
    model, graph, rules = as_fitted(as_model(model), graph, rules, rng)
    job = make_job(model, graph, rules, TimeOptions(t_end=t_end, points=points), rng, engine, events)
    return run_job(job, replicates, PoolOptions(workers=workers, scheduler=scheduler), progress)


def run_job(job: Job, replicates: int, where: PoolOptions, progress: bool = False) -> Result:
    replicates = whole("replicates", replicates, 1, limits.REPLICATES)
    if replicates * len(job.times) * len(job.model.states) > limits.OUTPUT_VALUES:
        raise InputError(
            f"{replicates:,} replicates at {len(job.times):,} times pass the limit of {limits.OUTPUT_VALUES:,} "
            "counts in one result. Use fewer replicates or points"
        )
    job.check_workload(replicates)
    counts = np.empty((replicates, *job.run_shape), np.int64)
    logs: list[pd.DataFrame] = []
    logged, registers, by_time = 0, [], []
    with open_pool(**where) as pool, progress_bar("simulating", replicates, progress) as advance:
        batches = split(range(replicates), 1 if job.events else min(max(replicates // (64 * pool.size), 1), 256))
        for batch in pool.run(((job, batch) for batch in batches), advance):
            counts[batch.first : batch.first + len(batch.counts)] = batch.counts
            registers.append(batch.registers)
            by_time.append(batch.registers_by_time)
            if batch.log is not None:
                logs.append(batch.log)
                logged += len(batch.log)
                finite("the number of logged events", logged, high=limits.LOGGED_EVENTS)
    log = pd.concat(logs, ignore_index=True) if logs else None
    solve_network = copy.copy(job).network_ode  # only if it is asked for; the copy has no runner
    kept = np.concatenate(registers), np.concatenate(by_time)
    return Result(job.model, job.seed, job.engine_name, job.times, counts, job.ode, solve_network, log, *kept)
