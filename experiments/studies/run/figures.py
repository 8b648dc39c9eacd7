"""Scenarios side by side."""

import textwrap
from collections.abc import Mapping
from itertools import product

import numpy as np
import pandas as pd
from matplotlib.figure import Figure
from matplotlib.lines import Line2D
from matplotlib.ticker import MaxNLocator

from experiments.results import Results
from experiments.saving.folders import Writers
from experiments.showing import style
from experiments.showing.describe import span_words
from experiments.showing.text import left_out, with_range
from experiments.showing.theories import ODE_NOTE
from experiments.showing.trajectories import EXTRAS, band, band_legend, comparison
from ode_reference.errors import note

from .outcomes import PER_PERSON
from .report import page
from .study import RunRecord
from .words import form_of, setting_words, swept_names, title

_MOST_BANDS = 3


def _by_cell(results: Results[RunRecord], name: str) -> dict[str, pd.DataFrame]:
    """Split a table into each cell's rows, by a label. With many cells, only the sweep's first point is kept."""
    swept, table = swept_names(results), results.tables[name]
    if "network_ode" in table:  # only the theory for what is simulated
        table = table.assign(ode=table["ode"].where(table["network_ode"].isna()))
    if ODE_NOTE in table:  # nor an ODE that leaves out the intervention
        table = table.assign(ode=table["ode"].where(table[ODE_NOTE].isna()))
    if all(cell["transmission"] == "per-partnership" for cell in results.record["cells"]):
        table = table.drop(columns="ode")
    groups = [rows for _, rows in table.groupby(["scenario", *swept], sort=False)]
    if len(groups) > len(style.COLOURS):
        groups = groups[: len(style.COLOURS) if table["scenario"].nunique() == 1 else table["scenario"].nunique()]
    firsts = [rows.iloc[0] for rows in groups]
    labels = [", ".join(filter(None, (first["scenario"], setting_words(first, swept)))) for first in firsts]
    each = table["scenario"].nunique()
    groups = [_beside(rows, groups[k - k % each], each) if k % each else rows for k, rows in enumerate(groups)]
    return dict(zip(labels, groups, strict=True))


def _beside(rows: pd.DataFrame, baseline: pd.DataFrame, scenarios: int) -> pd.DataFrame:
    """Blank a scenario's band for as long as it equals the baseline's, since bands that overlap mix their colours.

    With many scenarios, only the baseline keeps its band.
    """
    bands = ["q025", "q975"]
    if scenarios > _MOST_BANDS:
        return rows.assign(**dict.fromkeys(bands, np.nan))
    same = np.isclose(rows[bands], baseline[bands], rtol=0, atol=0, equal_nan=True).all(axis=1)
    last_shared = rows["time"][rows["time"] < rows["time"][~same].min()].max()
    return rows.assign(**rows[bands].mask(rows["time"] < last_shared))


def draw(results: Results[RunRecord]) -> dict[str, Figure]:
    summaries = _by_cell(results, "summary")
    heading = title(results) + _points_left_out(results, len(summaries))
    found = {"compare": comparison(results.model, summaries, heading)}
    if "prevalence" in results.tables:
        outcomes = results.tables["outcomes"]
        effects = {"outcomes": "infections_averted" if outcomes["scenario"].nunique() > 1 else "infections"}
        if PER_PERSON in outcomes and outcomes[PER_PERSON].notna().any():
            effects["reached"] = PER_PERSON
        drawn = {name: _outcomes(results, title(results), outcome) for name, outcome in effects.items()}
        found = {"overview": _overview(results, heading), **drawn, **found}
    for table, (name, draw_extra) in EXTRAS.items():
        if table in results.tables and name not in found:
            figure = draw_extra(results.model, _by_cell(results, table), heading)
            found |= {name: figure} if figure else {}
    return found


def pages(results: Results[RunRecord], figures: Mapping[str, Figure]) -> Writers:
    return {"report.html": lambda path: path.write_text(page(results, figures), "utf-8")}


def curves(results: Results[RunRecord], name: str) -> dict[str, pd.DataFrame]:
    summaries = _by_cell(results, "summary")
    if words := _points_left_out(results, len(summaries)).strip():
        note(f"the plot has only part of {name} {words}")
    return {f"{name}: {label}": rows for label, rows in summaries.items()}


def _points_left_out(results: Results[RunRecord], cells: int) -> str:
    outcomes = results.tables["outcomes"]
    scenarios = outcomes["scenario"].nunique()
    return left_out(cells // scenarios, len(outcomes) // scenarios, "points of the sweep", "each CSV file")


def _overview(results: Results[RunRecord], title: str) -> Figure:
    """Plot prevalence and incidence. With scenarios at a few points of a sweep, each point has a row."""
    model, swept, outcomes = results.model, swept_names(results), results.tables["outcomes"]
    prevalence, incidence = _by_cell(results, "prevalence"), _by_cell(results, "incidence")
    scenarios = outcomes["scenario"].nunique()
    rows = len(prevalence) // scenarios if scenarios > 1 and len(prevalence) <= 2 * scenarios else 1
    incidence_label = style.plain(f"incidence (infections per {model.time_unit or 'unit of time'})")
    figure, all_axes = style.panels(2 * rows, title, width=4.2, height=3.3 if rows == 1 else 2.7)
    each, begun = len(prevalence) // rows, _timed_changes(results)
    fired = []
    for k, (label, curve) in reversed(list(enumerate(prevalence.items()))):
        left, right = all_axes[2 * (k // each) :][:2]
        band(left, curve, style.colour(k % each))
        band(right, incidence[label][incidence[label]["measure"] == "infections"], style.colour(k % each))
        for axes, at in product((left, right), _first_firings(results, curve.iloc[0])):
            fired.append(axes.axvline(at, color=style.colour(k % each), linewidth=0.9, linestyle="-.", zorder=0))
        if rows > 1:
            left.set_title(setting := style.plain(setting_words(curve.iloc[0], swept)))
            right.set_title(setting)
    for left, right in zip(all_axes[::2], all_axes[1::2], strict=True):
        style.label_time_axes(left, model, "prevalence")
        style.as_percentages(left.yaxis)
        for axes, at in product((left, right), begun):
            axes.axvline(at, color="0.6", linewidth=0.7, zorder=0)
        style.label_time_axes(right, model, incidence_label)
    by_scenario = {curve["scenario"].iloc[0]: curve for curve in prevalence.values()}
    named, kinds = band_legend(by_scenario if rows > 1 else prevalence)
    if begun:
        kinds.append(Line2D([], [], color="0.6", lw=0.7, label="a change begins"))
    if fired:
        kinds.append(Line2D([], [], color="0.35", lw=0.9, ls="-.", label="half the runs have fired a trigger"))
    style.legend_below(figure, named, kinds)
    return figure


def _timed_changes(results: Results[RunRecord]) -> set[float]:
    """Return the times at which changes begin. A trigger's `at` is only the earliest time, so it is not among them."""
    return {change["at"] for cell in results.record["cells"] for change in cell["changes"] if "when" not in change}


def _first_firings(results: Results[RunRecord], cell: pd.Series) -> list[float]:
    """Return, for each trigger of a cell, the time by which it has fired in half of all runs, if it ever has."""
    if (table := results.tables.get("firings_by_replicate")) is None:
        return []
    labels = ["scenario", *swept_names(results)]
    rows = table[(table[labels] == cell[labels]).all(axis=1)]
    halves = rows["first_time"].fillna(np.inf).groupby(rows["trigger"]).quantile(0.5, interpolation="lower")
    return [float(time) for time in halves if np.isfinite(time)]


def _outcomes(results: Results[RunRecord], title: str, name: str) -> Figure:
    """Plot one outcome. With a posterior, the range is that of the runs and not of their mean."""
    table, swept = results.tables["outcomes"], swept_names(results)
    baseline, compared = table["scenario"].iloc[0], table["scenario"].nunique() > 1
    rows = table[table["scenario"] != baseline] if compared else table
    rows = rows.assign(mean=rows[name], low=rows[f"{name}_low"], high=rows[f"{name}_high"], theory=rows[f"{name}_ode"])
    if on_graph := f"{name}_network_ode" in rows:
        rows["theory"] = rows[f"{name}_network_ode"]
    if (ranges := None if name == PER_PERSON else results.tables.get("uncertainty")) is not None:
        rows[["low", "high"]] = ranges.loc[ranges["outcome"] == name, ["q025", "q975"]].to_numpy()
    rows = rows.fillna({"low": rows["mean"], "high": rows["mean"]})
    shades = {scenario: style.colour(k) for k, scenario in enumerate(dict.fromkeys(table["scenario"]))}
    span = span_words(results.model, results.tables["summary"]["time"].max())
    each = " for each person reached" if name == PER_PERSON else ""
    quantity = style.plain(
        f"infections averted{each} {span}, against '{baseline}'" if compared else f"infections {span}"
    )
    if swept:
        figure = _over_the_sweep(rows, swept, shades, title, quantity)
    else:
        figure = _bars(rows, shades, title, quantity, form_of(name, rows["mean"]))
    named = [
        Line2D([], [], color=shades[key], linewidth=4, label=style.plain(key)) for key in rows["scenario"].unique()
    ]
    spread = "95% interval" if ranges is None else "95% of runs"
    kinds = [Line2D([], [], color="0.3", marker="o" if swept else "", label=f"agents: mean and {spread}")]
    if rows["theory"].notna().any():
        theory = "network ODE" if on_graph else "ODE"
        kinds.append(Line2D([], [], marker="x", linestyle="", color="black", label=theory))
    style.legend_below(figure, named if swept and compared else [], kinds)
    return figure


def _bars(rows: pd.DataFrame, shades: Mapping[str, str], title: str, quantity: str, form: str) -> Figure:
    figure, (axes,) = style.panels(1, title, height=0.85 + 0.36 * len(rows), least=0)
    positions = range(len(rows))
    axes.barh(positions, rows["mean"], 0.62, color=rows["scenario"].map(shades), alpha=0.55)
    axes.hlines(positions, rows["low"], rows["high"], color="0.2", linewidth=1.5)
    axes.plot(rows["theory"], positions, "x", color="black")
    axes.axvline(0, color="0.3", linewidth=0.8)
    axes.set_yticks(positions, [style.plain(textwrap.fill(name, 32)) for name in rows["scenario"]])
    numbers = axes.secondary_yaxis("right")
    numbers.set_yticks(positions, [with_range(row.mean, row.low, row.high, form) for row in rows.itertuples()])
    numbers.spines["right"].set_visible(False)
    numbers.tick_params(length=0)
    axes.set(xlabel=textwrap.fill(quantity, 70), ylim=(len(rows) - 0.5, -0.5))
    axes.xaxis.set_major_locator(MaxNLocator(4, steps=[1, 2, 5, 10]))
    style.as_counts(axes.xaxis)
    return figure


def _over_the_sweep(
    rows: pd.DataFrame, swept: list[str], shades: Mapping[str, str], title: str, quantity: str
) -> Figure:
    figure, all_axes = style.panels(len(swept), title, width=3.8, height=2.8, least=0)
    for axes, key in zip(all_axes, swept, strict=True):
        numeric = pd.api.types.is_numeric_dtype(rows[key])
        for k, (scenario, line) in enumerate(rows.groupby("scenario", sort=False)):
            line = line.sort_values(key) if numeric else line.assign(**{key: line[key].map(style.plain)})
            joined = "-" if numeric and len(swept) == 1 else ""
            shade = shades[scenario]
            marker = style.MARKERS[k % len(style.MARKERS)] + joined
            axes.plot(line[key], line["mean"], marker, color=shade, linewidth=0.8)
            axes.vlines(line[key], line["low"], line["high"], color=shade)
            axes.plot(line[key], line["theory"], "x", color=style.darker(shade))
        axes.set(xlabel=style.plain(key), ylabel=textwrap.fill(quantity, 44))
        axes.axhline(0, color="0.6", linewidth=0.8)
        axes.margins(x=0.05 if numeric else 0.3)
        style.as_counts(axes.yaxis)
    return figure
