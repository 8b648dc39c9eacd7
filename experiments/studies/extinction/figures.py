"""The chance of extinction against R0, and how long and large the outbreaks that die out are."""

import math
import textwrap
from collections.abc import Mapping
from functools import partial
from typing import Literal

import numpy as np
import pandas as pd
from matplotlib.figure import Figure
from matplotlib.lines import Line2D

from experiments.results import Results
from experiments.showing.describe import unit_suffix
from experiments.showing.style import MARKERS, Handle, as_counts, as_percentages, colour, legend_below, panels, plain
from experiments.showing.text import left_out
from ode_reference import Model

from .study import ExtinctionRecord
from .words import question, title

_DASHES: dict[str, Literal["-", "--", ":"]] = {"well_mixed": "-", "network": "--", "static": "--", "fast_turnover": ":"}


def draw(results: Results[ExtinctionRecord]) -> dict[str, Figure]:
    tables, heading = results.tables, title(results)
    chances = _chances(tables["extinction"], tables["theory_curves"], heading, question(results), [results.model])
    return {"extinction": chances, "distributions": _distributions(results.model, tables, heading)}


def overlay(loaded: Mapping[str, Results[ExtinctionRecord]], title: str) -> dict[str, Figure]:
    table, curves = (
        pd.concat(r.tables[key].assign(series=f"{name}: " + r.tables[key]["series"]) for name, r in loaded.items())
        for key in ("extinction", "theory_curves")
    )
    questions = " or ".join(dict.fromkeys(map(question, loaded.values())))
    return {"extinction": _chances(table, curves, title, questions, [results.model for results in loaded.values()])}


def _chances(table: pd.DataFrame, curves: pd.DataFrame, title: str, question: str, models: list[Model]) -> Figure:
    has_rules = any(model.rules for model in models)
    before = ", before any change" if any(model.changes for model in models) else ""
    figure, (axes,) = panels(1, title, height=3.8)
    handles: list[Handle] = []
    thresholds: list[Line2D] = []
    # A curve keeps its empty points, so that the line breaks there and no value is made up.
    has_values = curves.groupby(["series", "mixing"])["theory"].transform("count").to_numpy() > 0
    curves = curves[(curves["simulated"] | (curves["mixing"] == "well_mixed")) & has_values]
    alone = table["series"].nunique() == 1
    for k, (name, rows) in enumerate(table.groupby("series", sort=False)):
        dots = partial(axes.plot, color=colour(k), marker=MARKERS[k % len(MARKERS)], markersize=4.5, linestyle="")
        for (mixing, simulated), curve in curves[curves["series"] == name].groupby(["mixing", "simulated"]):
            shade = "0.5" if mixing == "well_mixed" and not simulated else colour(k)
            x, y = curve["r0"].to_numpy(), curve["theory"].to_numpy()
            if np.allclose(x, x[0], rtol=1e-9):  # one point is drawn as a short line
                x, y = x[0] * np.array([0.985, 1.015]), y[[0, 0]]
            axes.plot(x, y, _DASHES[mixing], color=shade, linewidth=1)
        axes.vlines(rows["r0"], rows["ci_low"], rows["ci_high"], color=colour(k), linewidth=1)
        label = "agents" if alone else plain(name)
        handles += dots(rows["r0"], rows["p_extinct"], label=f"{label} (95% interval)")
        critical = rows.iloc[0].get("critical_r0", math.nan)
        if table["r0"].min() <= critical <= table["r0"].max():
            thresholds = [axes.axvline(critical, color=colour(k), linestyle=":", linewidth=0.9)]
        loose = rows[_often_undecided(rows)]
        axes.plot(loose["r0"], loose["p_extinct"], "o", color="0.3", markersize=11, fillstyle="none", mew=0.7)
        flagged = rows[rows["near_critical"]]
        dots(flagged["r0"], flagged["p_extinct"], markerfacecolor="white")
        if "exact" in rows:
            axes.plot(rows["r0"], rows["exact"], "x", color="black", markersize=6, markeredgewidth=0.8)
    over_time = table["theory_method"].str.contains("over time|rates change")
    by_the_end = bool((over_time & table["takeoff"].notna()).any())
    for mixing, lines in curves.groupby("mixing", sort=False):
        shade, label = colour(0) if alone and lines["simulated"].all() else "0.5", f"theory: {mixing.replace('_', ' ')}"
        label += ", by the end and with no takeoff" if by_the_end else ""
        handles.append(Line2D([], [], color=shade, linestyle=_DASHES[mixing], label=label))
    if thresholds:
        shade = colour(0) if alone else "0.5"
        label = "the network's threshold" + (", approximate with rules" if has_rules else "") + before
        handles.append(Line2D([], [], color=shade, linestyle=":", linewidth=0.9, label=label))
    if "exact" in table:
        handles.append(Line2D([], [], color="black", marker="x", linestyle="", label="master equation"))
    if _often_undecided(table).any():
        label = "over 5% of the runs are undecided"
        handles.append(Line2D([], [], color="0.3", marker="o", ms=11, mfc="none", mew=0.7, linestyle="", label=label))
    if table["near_critical"].any():
        handles.append(Line2D([], [], color="0.3", marker="o", mfc="white", linestyle="", label="no safe takeoff fits"))
    axes.set(
        xlabel="R0 of the ODE" + (", without the rules" if has_rules else "") + before,
        ylabel=textwrap.fill(question, 46),
    )
    if np.allclose(table["r0"], r0 := table["r0"].iloc[0], rtol=1e-9):
        axes.set(xlim=(0.9 * r0, 1.1 * r0 or 1), xticks=[r0], xticklabels=[f"{r0:.4g}"], ylim=(-0.03, 1.03))
    if alone and "network_r0" in table and len(table) > 1:
        above, marked = axes.secondary_xaxis("top"), table.iloc[:: math.ceil(len(table) / 9)]
        above.set_xticks(marked["r0"], [f"{value:.3g}" for value in marked["network_r0"]])
        above.set_xlabel("R0 of the network" + (", with the rules" if has_rules else "") + before)
    as_percentages(axes.yaxis)
    legend_below(figure, handles)
    return figure


def _often_undecided(rows: pd.DataFrame) -> pd.Series:
    return rows["undecided"] > 0.05 * rows["replicates"]


def _distributions(model: Model, tables: Mapping[str, pd.DataFrame], title: str) -> Figure:
    rows = tables["extinction"]
    # Eight curves, spread over the study, are as many as can be told apart.
    shown = rows.iloc[np.unique(np.linspace(0, len(rows) - 1, 8).round().astype(int))]
    title += "; the outbreaks that died out" + left_out(len(shown), len(rows), "points", "extinction_times.csv")
    title += "; the ODE's R0 is without the rules" if model.rules else ""
    figure, all_axes = panels(2, title, width=3.7, height=3.2)
    labels = {"extinction_times": plain(f"time to extinction{unit_suffix(model)}"), "extinction_sizes": "cases in all"}
    for axes, (name, label) in zip(all_axes, labels.items(), strict=True):
        handles, bins = [], tables[name]
        for k, row in enumerate(shown.to_dict("records")):
            counts = bins[(bins["series"] == row["series"]) & np.isclose(bins["r0"], row["r0"])]
            beyond = counts["runs"][::-1].cumsum()[::-1] / counts["runs"].sum()
            series = f"{row['series']}, " if rows["series"].nunique() > 1 else ""
            on_network = f" (network {row['network_r0']:.3g})" if pd.notna(row.get("network_r0")) else ""
            legend = plain(f"{series}R0 {row['r0']:.4g}{on_network}")
            handles += axes.plot(counts["low"], beyond, color=colour(k), label=legend)
        axes.set(xlabel=label, ylabel=f"outbreaks at least this {'long' if name.endswith('times') else 'large'}")
        if not len(bins):
            axes.text(0.5, 0.5, "none died out", ha="center", color="0.4", transform=axes.transAxes)
        else:
            axes.set(xscale="log", yscale="log")
            common = bins.sort_values("low").query("low > 0 and runs.cumsum() >= 0.02 * runs.sum()")
            axes.set_xlim(left=0.8 * common["low"].min() if len(common) else None)  # the curves are flat before
            as_counts(axes.xaxis)
            as_percentages(axes.yaxis)
    legend_below(figure, handles)
    return figure
