"""`hivabm ode`: the deterministic solution."""

from typing import TYPE_CHECKING

from ode_reference import Model, solve

from .. import text
from ..describe import r0_line
from ..results import Results, new_record

if TYPE_CHECKING:
    from matplotlib.figure import Figure

FILES = ("ode.csv", "ode.png")


def ode(model: Model, *, t_end: float | None = None, points: int = 101) -> Results:
    """Solve the model's equations. The table is `ode`."""
    table = solve(model, t_end=t_end, points=points)
    options = {"t_end": table["time"].iloc[-1], "points": len(table)}
    return Results(new_record("ode", model, options), {"ode": table})


def summarise(results: Results) -> str:
    model, table = results.model, results.tables["ode"]
    rows = [(name, table[name].iloc[0], table[name].iloc[-1]) for name in model.compartments]
    header = ("compartment", "start", f"at time {table['time'].iloc[-1]:g}")
    return text.paragraphs(f"{model.name}\n{r0_line(model)}", text.table(header, rows))


def draw(results: Results) -> dict[str, "Figure"]:
    from ..plots.trajectories import solution

    return {"ode": solution(results.model, results.tables["ode"])}
