"""When and how often each triggered change fired, in the runs and in theory."""

import math
from collections.abc import Sequence

import numpy as np
import pandas as pd

from abm.replicates.summaries import Theories
from abm.running.drawn_job import DrawnJob
from abm.running.job import Job
from ode_reference import Model
from ode_reference.arrays import Floats
from ode_reference.description.triggers import firings, triggers_of
from ode_reference.dynamics.outputs import Outputs

from .intervals import COUNTS, mean_with_interval, wilson

FIRING_FILES = "firings.csv firings_by_replicate.csv"
MEASURES = ("first_time", "firings", "time_in_force")
#: The tables' columns, apart from those that add an ending to one of them.
FIRING_COLUMNS = ("replicate", "trigger", "when", "until", "p_fired", "last_time", *MEASURES)
_QUANTILES = {"q025": 0.025, "q500": 0.5, "q975": 0.975}


def firing_tables(
    model: Model, end: float, theories: Theories | Sequence[Theories], registers: Floats | None = None
) -> dict[str, pd.DataFrame]:
    """Make `firings`, with a row for each change with `when`, and `firings_by_replicate` if there are runs.

    `registers` has each run's last ones. A model with no trigger has neither table. With a posterior, `theories`
    lists each draw's, and the table has their mean, as it has the runs'.
    """
    if not model.has_triggers:
        return {}
    waiting = (change for change in model.changes if change.when is not None)
    rows: list[dict[str, object]] = [
        {"trigger": number, "when": change.when, "until": change.until or math.nan}
        for number, change in enumerate(waiting, start=1)
    ]
    by_replicate = {}
    if registers is not None:
        names = list(triggers_of(model).registers)
        runs = _by_run(model, end, [dict(zip(names, run, strict=True)) for run in registers.tolist()])
        by_replicate = {"firings_by_replicate": runs}
        for row in rows:
            row |= _summed_up(runs[runs["trigger"] == row["trigger"]], (model.t_start, end))
    draws = theories if isinstance(theories, Sequence) else [theories]
    for theory in draws[0]:
        last = [Outputs(model).last_registers(draw[theory]) for draw in draws]
        is_solved = np.isfinite([list(registers.values()) for registers in last]).all()
        solved = _by_run(model, end, last if is_solved else [])
        for row in rows:
            its_draws = solved[solved["trigger"] == row["trigger"]]
            row |= {f"{name}_{theory}": float(its_draws[name].mean()) for name in MEASURES}
    return {"firings": pd.DataFrame(rows), **by_replicate}


def theories_by_draw(job: Job) -> list[Theories]:
    """List each draw's theories. Their mean will not do, since a mean of registers is not that of the times."""
    return [variant.theories for variant in job.variants] if isinstance(job, DrawnJob) else [job.theories]


def _by_run(model: Model, end: float, runs: list[dict[str, float]]) -> pd.DataFrame:
    rows = [
        (replicate, number, row["firings"], row["first"], row["last"], row["time_in_force"])
        for replicate, registers in enumerate(runs)
        for number, row in enumerate(firings(model, registers, float(end)), start=1)
    ]
    return pd.DataFrame(rows, columns=["replicate", "trigger", "firings", "first_time", "last_time", "time_in_force"])


def _summed_up(runs: pd.DataFrame, span: tuple[float, float]) -> dict[str, float]:
    """Sum up one trigger's runs. The first time is over those in which it fired, and the rest over all of them."""
    fired = int((runs["firings"] > 0).sum())
    row = {"p_fired": fired / len(runs)}
    row["p_fired_low"], row["p_fired_high"] = wilson(fired, len(runs))
    for name, possible in zip(MEASURES, (span, COUNTS, (0.0, span[1] - span[0])), strict=True):
        values = runs[name].dropna().astype(float)
        row[name], row[f"{name}_low"], row[f"{name}_high"] = mean_with_interval(values.to_numpy(), possible)
        row |= {f"{name}_{key}": float(values.quantile(level)) for key, level in _QUANTILES.items()}
    return row
