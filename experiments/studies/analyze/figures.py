"""Sensitivity and bifurcation."""

import textwrap
from itertools import pairwise

import numpy as np
import pandas as pd
from matplotlib.figure import Figure
from matplotlib.lines import Line2D

from experiments.results import Results
from experiments.showing.describe import when
from experiments.showing.style import as_percentages, colour, legend_below, panels, plain
from ode_reference import Model

from .record import AnalyzeRecord, DirectionRecord
from .words import unruled


def draw(results: Results[AnalyzeRecord]) -> dict[str, Figure]:
    model, tables, options = results.model, results.tables, results.record["options"]
    figures = {}
    if tables["sensitivity"][["index", "printed_index"]].notna().any(axis=None):
        figures["sensitivity"] = _tornado(model, tables["sensitivity"])
    if sweep := options["bifurcation"]:
        direction = results.record["findings"]["bifurcation"]
        figures["bifurcation"] = _bifurcation(model, tables["bifurcation"], sweep[0], direction)
    if len(tables.get("global_sensitivity", ())):
        figures["global_sensitivity"] = _global_indices(model, tables["global_sensitivity"], options["t_end"])
    return figures


def _tornado(model: Model, table: pd.DataFrame) -> Figure:
    column, subject = ("index", "R0") if table["index"].notna().any() else ("printed_index", "the paper's printed R0")
    table = table.sort_values(column, key=abs)
    title, idle = f"{model.name}: sensitivity of {subject}{unruled(model)}", table[column].abs() < 1e-12
    if 1 < idle.sum() < len(table):
        title += f"\n(no effect: {textwrap.shorten(', '.join(table['parameter'][idle]), 70)})"
        table = table[~idle]
    figure, (axes,) = panels(1, title, height=0.24 * len(table) + 0.4, least=0)
    shades = [colour(int(index > 0)) for index in table[column]]
    axes.bar_label(axes.barh(table["parameter"].map(plain), table[column], color=shades), fmt="%.3g", padding=3)
    axes.axvline(0, color="black", linewidth=0.8)
    axes.use_sticky_edges = False
    axes.margins(x=0.15, y=0.02)
    axes.set_xlabel("normalised forward index (% change in R0 for a 1% change)")
    return figure


def _bifurcation(model: Model, table: pd.DataFrame, parameter: str, direction: DirectionRecord | None) -> Figure:
    figure, (axes,) = panels(1, f"{model.name}: equilibria against {parameter}{unruled(model)}")
    for _, branch in table.groupby("branch"):
        cuts = [0, *np.flatnonzero(np.diff(branch["stable"].to_numpy(int))) + 1, len(branch)]
        for start, stop in pairwise(cuts):
            part, stable = branch.iloc[start : stop + 1], branch["stable"].iloc[start]
            axes.plot(part["value"], part["prevalence"], "-" if stable else "--", color=colour(int(not stable)))
    kinds = {
        True: Line2D([], [], color=colour(0), label="stable"),
        False: Line2D([], [], color=colour(1), linestyle="--", label="unstable"),
    }
    handles = [line for stable, line in kinds.items() if (table["stable"] == stable).any()]
    if direction and table["value"].min() <= direction["value"] <= table["value"].max():
        handles += axes.plot(direction["value"], 0, "ko", label=f"threshold ({direction['direction']})")
    about = model.definitions[parameter].about
    axes.set(xlabel=plain(f"{parameter} ({about})" if about else parameter), ylabel="prevalence")
    as_percentages(axes.yaxis)
    legend_below(figure, handles)
    return figure


def _global_indices(model: Model, table: pd.DataFrame, t_end: float) -> Figure:
    outputs, names = list(dict.fromkeys(table["output"])), list(dict.fromkeys(table["parameter"]))
    title = f"{model.name}: global sensitivity{unruled(model)}, with 95% intervals"
    figure, all_axes = panels(len(outputs), title, width=3.8, height=0.36 * len(names) + 0.8, least=0)
    measures = {"prcc": "PRCC", "sobol_first": "Sobol, first order", "sobol_total": "Sobol, total"}
    for axes, output in zip(all_axes, outputs, strict=True):
        handles = []
        for k, (measure, label) in enumerate(measures.items()):
            rows = table[(table["output"] == output) & (table["measure"] == measure)]
            positions = np.arange(len(names)) + 0.27 * (k - 1)
            handles.append(axes.barh(positions, rows["index"], 0.27, color=colour(k), label=label))
            axes.hlines(positions, rows["ci_low"], rows["ci_high"], color="black", linewidth=0.8)
        axes.set_yticks(range(len(names)), map(plain, names))
        axes.set(title="R0" if output == "r0" else f"prevalence {when(model, t_end)}", xlabel="index")
        axes.set_ylim(len(names) - 0.5, -0.5)
        axes.axvline(0, color="black", linewidth=0.8)
    legend_below(figure, handles)
    return figure
