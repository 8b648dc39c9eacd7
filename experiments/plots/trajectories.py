"""Counts over time: the ODE alone, or the agents' median and band against it."""

from collections.abc import Mapping
from typing import Any

import pandas as pd
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.lines import Line2D
from matplotlib.patches import Patch

from ode_reference import Model

from .style import colour, compartment_title, darker, label_time_axes, legend_below, panels, plain

_DASHES = ("-", "--", "-.", ":")


def solution(model: Model, table: pd.DataFrame) -> Figure:
    figure, (axes,) = panels(1, f"{model.name}: the ODE")
    for k, name in enumerate(model.compartments):
        dashes = _DASHES[k // 8 % len(_DASHES)]
        axes.plot(table["time"], table[name], dashes, color=colour(k), label=compartment_title(model, name))
    label_time_axes(axes, model)
    legend_below(figure, list(axes.lines))
    return figure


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


def band_legend(series: list[str]) -> list[Any]:
    shade = colour(0) if len(series) == 1 else "0.35"
    named = [Line2D([], [], color=colour(k), linewidth=4, label=plain(name)) for k, name in enumerate(series)]
    return [
        *(named if len(series) > 1 else []),
        Line2D([], [], color=shade, label="agents: median"),
        Patch(color=shade, alpha=0.22, linewidth=0, label="agents: 95% of runs"),
        Line2D([], [], color="black", linestyle="--", linewidth=1.1, label="ODE"),
    ]


def one_panel(model: Model, rows: pd.DataFrame, title: str, unit: str) -> Figure:
    """Several compartments, or several series of one compartment, in one panel."""
    figure, (axes,) = panels(1, title, height=3.6)
    labels = []
    for k, ((series, name), own) in enumerate(rows.groupby(["series", "compartment"], sort=False)):
        band(axes, own, colour(k))
        labels.append(series or compartment_title(model, name))
    subject = f", {compartment_title(model, name)}" if series else ""
    label_time_axes(axes, model, ("share of the population" if unit == "share" else unit) + subject)
    legend_below(figure, band_legend(labels))
    return figure
