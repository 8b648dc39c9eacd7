"""The solution in words."""

from experiments.results import Results
from experiments.showing import text
from experiments.showing.describe import r0_line

from .study import OdeRecord


def summarise(results: Results[OdeRecord]) -> str:
    model, table = results.model, results.tables["ode"]
    rows = [(name, table[name].iloc[0], table[name].iloc[-1]) for name in model.compartments]
    header = ("compartment", "start", f"at time {table['time'].iloc[-1]:g}")
    return text.paragraphs(f"{model.name}\n{r0_line(model)}", text.table(header, rows))
