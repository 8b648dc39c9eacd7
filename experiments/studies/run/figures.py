"""Scenarios side by side."""

from collections.abc import Mapping

import pandas as pd
from matplotlib.figure import Figure
from matplotlib.lines import Line2D
from matplotlib.ticker import FuncFormatter, MaxNLocator

from experiments.results import Results
from experiments.saving.folders import Writers
from experiments.showing.describe import THEORIES
from experiments.showing.style import (
    COLOURS,
    MARKERS,
    as_percentages,
    colour,
    darker,
    label_time_axes,
    legend_below,
    panels,
    plain,
)
from experiments.showing.trajectories import EXTRAS, band, band_legend, comparison

from .report import page
from .study import RunRecord
from .words import setting_words, swept_names, title


def _by_cell(results: Results[RunRecord], name: str) -> dict[str, pd.DataFrame]:
    """A table's rows for each cell, under a label; with many cells, for the first point of the sweep only."""
    swept, table = swept_names(results), results.tables[name]
    if name != "overview" and all(cell["transmission"] == "per-partnership" for cell in results.record["cells"]):
        table = table.drop(columns="ode")  # its rates are not those simulated
    groups = [rows for _, rows in table.groupby(["scenario", *swept], sort=False)]
    if len(groups) > len(COLOURS):
        groups = groups[: len(COLOURS) if table["scenario"].nunique() == 1 else table["scenario"].nunique()]
    firsts = [rows.iloc[0] for rows in groups]
    labels = [", ".join(filter(None, (first["scenario"], setting_words(first, swept)))) for first in firsts]
    return dict(zip(labels, groups, strict=True))


def draw(results: Results[RunRecord]) -> dict[str, Figure]:
    heading = title(results)
    found = {"compare": comparison(results.model, _by_cell(results, "summary"), heading)}
    if "prevalence" in results.tables:
        found = {"overview": _overview(results, heading), "outcomes": _outcomes(results, heading), **found}
    for table, (name, draw_extra) in EXTRAS.items():
        if table in results.tables and name not in found:
            found[name] = draw_extra(results.model, _by_cell(results, table), heading)
    return found


def pages(results: Results[RunRecord], figures: Mapping[str, Figure]) -> Writers:
    return {"report.html": lambda path: path.write_text(page(results, figures), "utf-8")}


def curves(results: Results[RunRecord], name: str) -> dict[str, pd.DataFrame]:
    return {f"{name}: {label}": rows for label, rows in _by_cell(results, "summary").items()}


def _overview(results: Results[RunRecord], title: str) -> Figure:
    """With scenarios at a few points of a sweep, each point has a row."""
    model, swept, outcomes = results.model, swept_names(results), results.tables["outcomes"]
    prevalence, incidence = _by_cell(results, "prevalence"), _by_cell(results, "incidence")
    scenarios = outcomes["scenario"].nunique()
    rows = len(prevalence) // scenarios if scenarios > 1 and len(prevalence) <= 2 * scenarios else 1
    figure, all_axes = panels(2 * rows, title, width=4.2, height=3.3 if rows == 1 else 2.7)
    each = len(prevalence) // rows
    for k, (label, own) in enumerate(prevalence.items()):
        left, right = all_axes[2 * (k // each) :][:2]
        band(left, own, colour(k % each))
        band(right, incidence[label][incidence[label]["measure"] == "infections"], colour(k % each))
        for axes in (left, right) if rows > 1 else ():
            axes.set_title(plain(setting_words(own.iloc[0], swept)))
    for left, right in zip(all_axes[::2], all_axes[1::2], strict=True):
        label_time_axes(left, model, "prevalence")
        as_percentages(left.yaxis)
        label_time_axes(right, model, plain(f"incidence (infections per {model.time_unit or 'unit of time'})"))
    by_scenario = {own["scenario"].iloc[0]: own for own in prevalence.values()}
    legend_below(figure, band_legend(by_scenario if rows > 1 else prevalence))
    return figure


def _outcomes(results: Results[RunRecord], title: str) -> Figure:
    table, swept = results.tables["outcomes"], swept_names(results)
    scenarios = list(dict.fromkeys(table["scenario"]))
    name = "infections_averted" if len(scenarios) > 1 else "infections"
    quantity = f"infections averted, against '{scenarios[0]}'" if len(scenarios) > 1 else "infections"
    figure, all_axes = panels(len(swept) or 1, title, width=3.8, height=3.2)
    handles = []
    marks = {f"{name}_{key}": mark for key, mark in zip(THEORIES, "x+", strict=True) if f"{name}_{key}" in table}
    for k, scenario in list(enumerate(scenarios))[len(scenarios) > 1 :]:
        rows = table[table["scenario"] == scenario]
        bars = (rows[name] - rows[f"{name}_low"]).fillna(0)
        if not swept:
            all_axes[0].errorbar(rows[name], [plain(scenario)], xerr=bars, fmt="o", color=colour(k), capsize=3)
            for column, mark in marks.items():
                all_axes[0].plot(rows[column], [plain(scenario)], mark, color="black", markersize=8)
        for axes, key in zip(all_axes, swept, strict=False):
            places = rows[key] if pd.api.types.is_numeric_dtype(rows[key]) else rows[key].map(plain)
            axes.errorbar(places, rows[name], bars, fmt=MARKERS[k % len(MARKERS)], color=colour(k), capsize=3)
            for column, mark in marks.items():
                axes.plot(places, rows[column], mark, color=darker(colour(k)), markersize=8)
            axes.set(xlabel=plain(key), ylabel=plain(quantity))
        handles += [Line2D([], [], color=colour(k), linewidth=4, label=plain(scenario))] * bool(swept)
    for axes in all_axes:
        values = axes.yaxis if swept else axes.xaxis
        values.set_major_formatter(FuncFormatter(lambda value, _: f"{value:,.10g}"))
        values.set_major_locator(MaxNLocator(6))
    if not swept:
        all_axes[0].set_xlabel(plain(quantity))
        all_axes[0].axvline(0, color="0.6", linewidth=0.8)
        all_axes[0].margins(y=0.3)
        all_axes[0].invert_yaxis()
    handles.append(Line2D([], [], color="0.3", marker="o", label="agents: mean and 95% interval"))
    for mark, label in zip(marks.values(), THEORIES.values(), strict=False):
        handles.append(Line2D([], [], color="black", marker=mark, linestyle="", label=label))
    legend_below(figure, handles)
    return figure
