"""`hivabm converge`: how the gap between agents and ODE falls as the population grows."""

from collections.abc import Iterable
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd

import abm
from abm.contacts import Newcomers, Transmission
from abm.networks import generated
from abm.parallel import Scheduler, progress_bar
from abm.seeds import RngLike, as_seed, substream
from ode_reference import InputError, Model
from ode_reference.errors import unknown, whole

from .. import text
from ..results import Results, new_record
from ..saved_network import contact_options, contact_words

if TYPE_CHECKING:
    from matplotlib.figure import Figure

FILES = ("convergence.csv", "convergence.png")


def converge(
    model: Model,
    graph: str | None = None,
    *,
    populations: Iterable[float] = (2_000, 8_000, 32_000, 128_000),
    transmission: Transmission = "per-edge",
    newcomers: Newcomers = "rewire",
    turnover: float = 0.0,
    t_end: float | None = None,
    points: int = 101,
    replicates: int = 100,
    rng: RngLike = None,
    workers: int | None = None,
    scheduler: Scheduler = None,
    progress: bool = False,
) -> Results:
    """Simulate at each population, from the same starting shares. The table is `convergence`."""
    sizes = sorted({whole("a population", size, low=1) for size in populations})
    if len(sizes) < 2:
        raise InputError("converge needs at least two different populations")
    kind = str(graph or "complete").partition(":")[0]
    if kind not in (kinds := ("complete", *generated.KINDS)):
        raise InputError(f"converge generates a network at each size: {unknown('network', kind, kinds)}")
    seed, replicates = as_seed(rng), whole("replicates", replicates, low=2)
    rows = []
    with progress_bar("converging", sum(sizes), progress) as advance:
        for size in reversed(sizes):  # a size that is refused is refused at once
            result = abm.simulate(
                resized(model, size), graph, transmission=transmission, newcomers=newcomers, turnover=turnover,
                t_end=t_end, points=points, replicates=replicates, rng=substream(seed, size), workers=workers,
                scheduler=scheduler,
            )  # fmt: skip
            rows.append({"population": size, "replicates": replicates} | _errors(result, size))
            advance(size)
    options = contact_options(result._contacts) | {"t_end": result.times[-1], "points": len(result.times)}
    options |= {"populations": sizes, "replicates": replicates}
    return Results(new_record("converge", model, options, seed=seed), {"convergence": pd.DataFrame(rows[::-1])})


def resized(model: Model, size: int) -> Model:
    """The model at another size, with counts set by `with_initial` scaled too."""
    if model.population == 0:
        raise InputError(f"{model.name} starts with nobody, so it cannot be scaled to a population")
    ratio = size / model.population
    counts = {name: count * ratio for name, count in model.initial.items()}
    return model.with_initial(counts).with_population(sum(model.written_initial.values()) * model.scale * ratio)


def _errors(result: abm.Result, size: int) -> dict[str, float]:
    gaps = (result.counts - result._ode)[:, 1:] / size
    squares = (gaps**2).mean(axis=(1, 2))
    run_error = float(np.sqrt(squares.mean()))
    return {
        "run_error": run_error,
        "run_error_se": squares.std(ddof=1) / np.sqrt(len(squares)) / (2 * run_error) if run_error else 0.0,
        "mean_error": np.sqrt((gaps.mean(axis=0) ** 2).mean()),
        "mean_noise": np.sqrt(gaps.var(axis=0, ddof=1).mean() / len(gaps)),
    }


def slope(table: pd.DataFrame) -> tuple[float, float]:
    """Of log run_error on log population, with its standard error."""
    weights = table["run_error"] / table["run_error_se"]
    fit, covariance = np.polyfit(np.log(table["population"]), np.log(table["run_error"]), 1, w=weights, cov="unscaled")
    return float(fit[0]), float(np.sqrt(covariance[0, 0]))


def title(results: Results) -> str:
    options = results.record["options"]
    return f"{results.model.name}: {contact_words(options)}, {options['replicates']:,} runs at each size"


def summarise(results: Results) -> str:
    table = results.tables["convergence"]
    rows = table[["population", "run_error", "mean_error", "mean_noise"]].itertuples(index=False)
    verdict = ""
    if (table["run_error_se"] > 0).all():
        verdict = "One run's gap goes as N^{:.3f} (standard error {:.3f}); in the limit, theory says -0.5.".format(
            *slope(table)
        )
    if results.record["options"]["network"] != "complete":
        verdict += "\nOn a sparse graph a gap remains at any size: the ODE mixes everybody."
    return text.paragraphs(
        f"{title(results)}, seed {results.record['seed']}\nRMS gap to the ODE, as a share of the starting population:",
        text.table(("population", "one run", "mean", "mean, by chance alone"), rows, 3),
        verdict,
    )


def draw(results: Results) -> dict[str, "Figure"]:
    from ..plots.convergence import convergence

    return {"convergence": convergence({"": results.tables["convergence"]}, title(results))}
