"""Counts over time: the agents' median and band against the ODE."""

from collections.abc import Mapping

import pandas as pd
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.lines import Line2D
from matplotlib.patches import Patch

from ode_reference import Model

from .style import Handle, colour, compartment_title, darker, label_time_axes, legend_below, panels, plain


def comparison(model: Model, summaries: Mapping[str, pd.DataFrame], title: str, quantity: str = "people") -> Figure:
    """A panel for each compartment, and a colour for each summary."""
    names = list(dict.fromkeys(name for summary in summaries.values() for name in summary["compartment"]))
    figure, all_axes = panels(len(names), title)
    for axes, name in zip(all_axes, names, strict=True):
        for k, summary in enumerate(summaries.values()):
            band(axes, summary[summary["compartment"] == name], colour(k), alone=len(summaries) == 1)
        axes.set_title(compartment_title(model, name))
        label_time_axes(axes, model, quantity)
    legend_below(figure, band_legend(summaries))
    return figure


def band(axes: Axes, rows: pd.DataFrame, shade: str, *, alone: bool = False) -> None:
    if "q500" in rows:
        axes.fill_between(rows["time"], rows["q025"], rows["q975"], color=shade, alpha=0.22, linewidth=0)
        axes.plot(rows["time"], rows["q500"], color=shade)
    if "ode" in rows:
        axes.plot(rows["time"], rows["ode"], "--", color="black" if alone else darker(shade), linewidth=1.1)
    if "network_ode" in rows:
        axes.plot(rows["time"], rows["network_ode"], ":", color=colour(1) if alone else darker(shade), linewidth=1.8)


def band_legend(series: Mapping[str, pd.DataFrame]) -> list[Handle]:
    """With an entry for each kind of line that the tables have."""
    shade = colour(0) if len(series) == 1 else "0.35"
    named = [Line2D([], [], color=colour(k), linewidth=4, label=plain(name)) for k, name in enumerate(series)]
    on_graph = any(rows["network_ode"].notna().any() for rows in series.values() if "network_ode" in rows)
    agents = [
        Line2D([], [], color=shade, label="agents: median"),
        Patch(color=shade, alpha=0.22, linewidth=0, label="agents: 95% of runs"),
    ]
    dotted = Line2D([], [], color=colour(1) if len(series) == 1 else "black", ls=":", lw=1.8, label="network ODE")
    return [
        *named * (len(series) > 1),
        *agents * any("q500" in rows for rows in series.values()),
        Line2D([], [], color="black", ls="--", lw=1.1, label="well-mixed ODE" if on_graph else "ODE"),
        *[dotted] * on_graph,
    ]
