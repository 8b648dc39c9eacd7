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
    legend_below(figure, band_legend(list(summaries)))
    return figure


def band(axes: Axes, rows: pd.DataFrame, shade: str, *, alone: bool = False) -> None:
    if "q500" in rows:
        axes.fill_between(rows["time"], rows["q025"], rows["q975"], color=shade, alpha=0.22, linewidth=0)
        axes.plot(rows["time"], rows["q500"], color=shade)
    axes.plot(rows["time"], rows["ode"], "--", color="black" if alone else darker(shade), linewidth=1.1)


def band_legend(series: list[str]) -> list[Handle]:
    shade = colour(0) if len(series) == 1 else "0.35"
    named = [Line2D([], [], color=colour(k), linewidth=4, label=plain(name)) for k, name in enumerate(series)]
    return [
        *(named if len(series) > 1 else []),
        Line2D([], [], color=shade, label="agents: median"),
        Patch(color=shade, alpha=0.22, linewidth=0, label="agents: 95% of runs"),
        Line2D([], [], color="black", linestyle="--", linewidth=1.1, label="ODE"),
    ]
