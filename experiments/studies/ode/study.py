"""Solve the equations."""

from pathlib import Path

from abm.options import PoolOptions
from experiments.results import Results
from experiments.saving.records import Record, as_saved, model_of, new_record
from ode_reference import Model, solve
from ode_reference.options import DEFAULT_POINTS, TimeOptions


class OdeRecord(Record):
    options: TimeOptions


RECORD, FILES = OdeRecord, "ode.csv ode.png"


def ode(model: Model, *, t_end: float | None = None, points: int = DEFAULT_POINTS) -> Results[OdeRecord]:
    """Solve the model's equations. The table is `ode`."""
    table = solve(model, t_end=t_end, points=points)
    options = TimeOptions(t_end=table["time"].iloc[-1], points=len(table))
    return Results(as_saved(OdeRecord(**new_record("ode", model), options=options)), {"ode": table})


def repeat(record: OdeRecord, folder: Path, where: PoolOptions, progress: bool) -> Results[OdeRecord]:
    return ode(model_of(record), **record["options"])
