"""The solution in words."""

from experiments.results import Results
from experiments.showing import text
from experiments.showing.describe import at_the_end, graph_words, r0_line, when
from experiments.showing.firings import firing_lines
from experiments.showing.theories import ODE_NOTE, theory_names

from .study import OdeRecord


def title(results: Results[OdeRecord]) -> str:
    theory = (
        f"network ODE {graph_words(results.record)}"
        if "network" in results.record
        else theory_names(results.model)["ode"]
    )
    return f"{results.model.name}: the {theory}"


def summarise(results: Results[OdeRecord]) -> str:
    model, table = results.model, results.tables["ode"]
    rows = [(name, table[name].iloc[0], table[name].iloc[-1]) for name in table.columns[1:] if name != ODE_NOTE]
    header = ("compartment", "start", when(model, table["time"].iloc[-1]))
    heading = (
        f"{title(results)}\nWell mixed, "
        if "network" in results.record
        else f"{title(results) if model.rules else model.name}\n"
    )
    remarks = [*at_the_end(model, results.tables), *results.record.get("cautions", ())]
    fired = firing_lines(model, results.tables["firings"]) if "firings" in results.tables else ""
    return text.paragraphs(heading + r0_line(model), text.table(header, rows), "\n".join(remarks), fired)
