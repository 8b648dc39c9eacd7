"""Simulate a model's people on a contact graph."""

import numpy as np

from ode_reference import limits
from ode_reference.errors import InputError, whole
from ode_reference.model import Model
from ode_reference.solving import output_times, trajectory

from .contacts import Newcomers, Transmission, arrange
from .networks import GraphLike
from .parallel import progress_bar, run_batches, split, worker_count
from .result import Result
from .seeds import RngLike, as_seed


def simulate(
    model: Model,
    graph: GraphLike = None,
    *,
    transmission: Transmission = "per-edge",
    newcomers: Newcomers = "rewire",
    turnover: float = 0.0,
    t_end: float | None = None,
    points: int = 101,
    replicates: int = 100,
    rng: RngLike = None,
    workers: int | None = None,
    progress: bool = False,
) -> Result:
    """Run exact stochastic replicates of `model`.

    `graph` is a networkx graph, which sets the population and is never modified; a description such as
    "regular:4"; or None for the complete graph. Replicate i depends only on `rng` and i.
    """
    from .engine.runner import Runner, make_plan

    seed, workers = as_seed(rng), worker_count(workers)
    times = output_times(model, t_end, points)
    replicates = whole("replicates", replicates, 1, limits.REPLICATES)
    size = len(model.compartments)
    if replicates * len(times) * size > limits.OUTPUT_VALUES:
        raise InputError(
            f"{replicates:,} replicates at {len(times):,} times pass the limit of {limits.OUTPUT_VALUES:,} "
            "counts in one result. Use fewer replicates or points"
        )
    model, contacts = arrange(model, graph, transmission, newcomers, turnover, seed)
    ode = trajectory(model, times, contacts.most_people)
    growth = ode.sum(axis=1).max() / max(model.population, 1)
    runner = Runner(model, contacts, make_plan(model, seed, times[-1], times=times), growth)
    counts = np.empty((replicates, len(times), size), np.int64)
    batches = split(range(replicates), min(max(replicates // (16 * workers), 1), 256))
    with progress_bar("simulating", replicates, progress) as advance:
        for output in run_batches(runner.run, batches, workers, advance):
            counts[output.first : output.first + len(output.counts)] = output.counts[:, :, :size]
    return Result(model, seed, "compiled", times, counts, ode, contacts)
