"""Simulate a model's people on a contact graph."""

import copy
import os

import numpy as np
import pandas as pd

from ode_reference import Model, limits
from ode_reference.errors import InputError, finite, whole
from ode_reference.options import DEFAULT_POINTS, TimeOptions

from .networks.loading import GraphLike, load_network
from .options import DEFAULT_REPLICATES, DEFAULT_RULES, ContactRules, Newcomers, PoolOptions, Scheduler, Transmission
from .result import Result
from .running.job import Engine, Job, make_job
from .running.pools import open_pool
from .running.progress import progress_bar
from .running.work import split
from .seeds import RngLike


def simulate(
    model: Model | str | os.PathLike[str],
    graph: GraphLike = None,
    *,
    transmission: Transmission = DEFAULT_RULES["transmission"],
    newcomers: Newcomers = DEFAULT_RULES["newcomers"],
    turnover: float = DEFAULT_RULES["turnover"],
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
    """Run exact stochastic replicates of `model`.

    `graph` is a networkx graph, which sets the population and is never modified; a description such as
    "regular:4"; or None for the complete graph. `engine` is "compiled", "mesa" or a subclass of `EpidemicModel`.
    `events` keeps who moved when. `scheduler` is a Dask client or a scheduler's address, in place of local `workers`.
    `weights` names the edges' attribute, or a file's column, to which their rates are in proportion.
    Replicate i depends only on `rng` and i.
    """
    rules = ContactRules(transmission=transmission, newcomers=newcomers, turnover=turnover)
    graph = graph if weights is None else load_network(graph, weights=weights)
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
    counts = np.empty((replicates, *job.ode.shape), np.int64)
    logs: list[pd.DataFrame] = []
    logged = 0
    with open_pool(**where) as pool, progress_bar("simulating", replicates, progress) as advance:
        batches = split(range(replicates), 1 if job.events else min(max(replicates // (64 * pool.size), 1), 256))
        for batch in pool.run(((job, batch) for batch in batches), advance):
            counts[batch.first : batch.first + len(batch.counts)] = batch.counts
            if batch.log is not None:
                logs.append(batch.log)
                logged += len(batch.log)
                finite("the number of logged events", logged, high=limits.LOGGED_EVENTS)
    log = pd.concat(logs, ignore_index=True) if logs else None
    solve_network = copy.copy(job).network_ode  # only if it is asked for; the copy has no runner
    return Result(job.model, job.seed, job.engine_name, job.times, counts, job.ode, solve_network, log)
