"""Simulate a model's people on a contact graph."""

import os

import numpy as np
import pandas as pd

from ode_reference import limits, load_model
from ode_reference.errors import InputError, finite, whole
from ode_reference.model import Model
from ode_reference.solving import output_times

from .contacts import Newcomers, Transmission, arrange
from .job import Engine, Job
from .networks import GraphLike
from .parallel import Scheduler, open_pool, progress_bar, split
from .result import Result
from .seeds import RngLike, as_seed


def simulate(
    model: Model | str | os.PathLike[str],
    graph: GraphLike = None,
    *,
    transmission: Transmission = "per-edge",
    newcomers: Newcomers = "rewire",
    turnover: float = 0.0,
    t_end: float | None = None,
    points: int = 101,
    replicates: int = 100,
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
    Replicate i depends only on `rng` and i.
    """
    model = model if isinstance(model, Model) else load_model(model)
    seed, times = as_seed(rng), output_times(model, t_end, points)
    replicates = whole("replicates", replicates, 1, limits.REPLICATES)
    size = len(model.compartments)
    if replicates * len(times) * size > limits.OUTPUT_VALUES:
        raise InputError(
            f"{replicates:,} replicates at {len(times):,} times pass the limit of {limits.OUTPUT_VALUES:,} "
            "counts in one result. Use fewer replicates or points"
        )
    job = Job(*arrange(model, graph, transmission, newcomers, turnover, seed), times, seed, engine, events)
    job.check_workload(replicates)
    counts = np.empty((replicates, *job.ode.shape), np.int64)
    logs: list[pd.DataFrame] = []
    logged = 0
    with open_pool(workers, scheduler) as pool, progress_bar("simulating", replicates, progress) as advance:
        batches = split(range(replicates), 1 if events else min(max(replicates // (64 * pool.size), 1), 256))
        for batch in pool.run(((job, batch) for batch in batches), advance):
            counts[batch.first : batch.first + len(batch.counts)] = batch.counts
            if batch.log is not None:
                logs.append(batch.log)
                logged += len(batch.log)
                finite("the number of logged events", logged, high=limits.LOGGED_EVENTS)
    log = pd.concat(logs, ignore_index=True) if logs else None
    return Result(job.model, seed, job.engine_name, times, counts, job.ode, job.contacts, log)
