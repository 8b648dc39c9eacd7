"""The solution over time."""

import pandas as pd
from matplotlib.figure import Figure

from experiments.results import Results
from experiments.showing.style import colour, compartment_title, label_time_axes, legend_below, panels

from .study import OdeRecord
from .words import title

_DASHES = ("-", "--", "-.", ":")


def draw(results: Results[OdeRecord]) -> dict[str, Figure]:
    model, table = results.model, results.tables["ode"]
    figure, (axes,) = panels(1, title(results))
    for k, name in enumerate(model.compartments):
        dashes = _DASHES[k // 8 % len(_DASHES)]
        axes.plot(table["time"], table[name], dashes, color=colour(k), label=compartment_title(model, name))
    label_time_axes(axes, model)
    legend_below(figure, list(axes.lines))
    return {"ode": figure}


def curves(results: Results[OdeRecord], name: str) -> dict[str, pd.DataFrame]:
    long = results.tables["ode"].set_index("time").rename_axis(columns="compartment").stack()
    return {name: long.rename("network_ode" if "network" in results.record else "ode").reset_index()}
