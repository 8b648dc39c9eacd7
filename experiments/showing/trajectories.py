"""Counts over time: the agents' median and band against the ODE."""

import textwrap
from collections.abc import Callable, Mapping

import pandas as pd
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.lines import Line2D
from matplotlib.patches import Patch
from matplotlib.typing import ColorType
from numpy.typing import ArrayLike

from ode_reference import Model
from ode_reference.dynamics.outputs import is_share

from . import style, text
from .describe import per_hundred
from .theories import WITHOUT_RULES, ode_note, ode_note_in

_MOST_PANELS, _MOST_GROUPS = 36, 64
_MEASURES = {
    "prevalence": "Prevalence",
    "incidence_per_100": "Incidence",
    "effective_r": "Effective reproduction number",
}


def comparison(model: Model, summaries: Mapping[str, pd.DataFrame], title: str) -> Figure:
    """Draw a panel for each compartment that is ever used, with a colour for each summary."""
    largest = pd.concat(summaries.values()).groupby("compartment", sort=False).max(numeric_only=True)
    largest = largest.drop(columns="time").filter(["ode", "network_ode", "mean"]).max(axis=1)
    shown = largest[largest > 0] if largest.any() else largest
    shown = shown[shown.index.isin(shown.nlargest(_MOST_PANELS).index)]
    if left_out := [name for name in largest.index if name not in shown.index]:
        which = ", ".join(left_out) if len(left_out) < 9 else f"{len(left_out)} compartments"
        title += f"\n({'the smallest are not shown' if largest[left_out].any() else 'always empty'}: {which})"
    titles = {name: style.compartment_title(model, name) for name in shown.index}
    return _panels(model, summaries, title, "compartment", titles, "people")[0]


def _panels(
    model: Model, tables: Mapping[str, pd.DataFrame], title: str, key: str, titles: Mapping[str, str], quantity: str
) -> tuple[Figure, list[Axes]]:
    small = len(titles) > 12
    figure, all_axes = style.panels(len(titles), title, width=2.5 if small else 3.3, height=1.8 if small else 2.5)
    for axes, (name, heading) in zip(all_axes, titles.items(), strict=True):
        for k, table in reversed(list(enumerate(tables.values()))):  # the first, a baseline, lies on top
            band(axes, table[table[key] == name], style.colour(k), alone=len(tables) == 1)
        axes.set_title(textwrap.fill(heading, 30 if small else 44, max_lines=2))
        style.label_time_axes(axes, model, quantity)
        if small:
            cell = axes.get_subplotspec()
            axes.set_ylabel(quantity if cell and cell.is_first_col() else "")
            if axes not in all_axes[-axes.get_gridspec().ncols :]:  # type: ignore[union-attr]
                axes.set_xlabel("")
    style.legend_below(figure, *band_legend(tables, ode_note(model, on_graph=False)))
    return figure, all_axes


def extra_figures(model: Model, tables: Mapping[str, pd.DataFrame], title: str) -> dict[str, Figure]:
    """Draw whichever of the tables `overview`, `quantities` and `group_prevalence` there are."""
    return {
        name: figure
        for table, (name, draw) in EXTRAS.items()
        if table in tables and (figure := draw(model, {"": tables[table]}, title))
    }


def _overview(model: Model, tables: Mapping[str, pd.DataFrame], title: str) -> Figure:
    present = {name for table in tables.values() for name in table.dropna(thresh=3)["measure"]}
    titles = {name: heading for name, heading in _MEASURES.items() if name in present}
    figure, all_axes = _panels(model, tables, title, "measure", titles, "")
    has_rules = model.rules or any(WITHOUT_RULES in ode_note_in(table) for table in tables.values())
    by_ode = f"by the well-mixed ODE,\n{WITHOUT_RULES}" if has_rules else "by the well-mixed ODE"
    units = ["share of the living", f"{per_hundred(model)} uninfected", by_ode]
    for axes, unit in zip(all_axes, units, strict=False):
        axes.set_ylabel(style.plain(unit))
    style.as_percentages(all_axes[0].yaxis)
    for axes in all_axes[2:]:
        axes.axhline(1, color="0.6", linewidth=0.8)
    return figure


def _quantities(model: Model, tables: Mapping[str, pd.DataFrame], title: str) -> Figure | None:
    sizes = pd.concat(tables.values()).set_index("quantity").filter(["ode", "network_ode", "mean"]).abs().max(axis=1)
    used = sizes.groupby("quantity", sort=False).max().dropna() > 0
    shown = used.index[used][:_MOST_PANELS]
    if not (titles := {name: style.plain(model.labels.get(name, name.replace("_", " "))) for name in shown}):
        return None
    if not used.all():
        title += f"\n(always zero: {textwrap.shorten(', '.join(used.index[~used]), 80)})"
    things = "quantities" if used.all() else "quantities that are not zero"
    title += text.left_out(len(shown), int(used.sum()), things, "quantities.csv")
    figure, all_axes = _panels(model, tables, title, "quantity", titles, "")
    for axes, name in zip(all_axes, titles, strict=True):
        formula = model.quantities[name]
        # A force of infection may lie from 0 to 1 too, but it has a parameter.
        if not model.formulas.inputs_of([formula]) and is_share(model, formula):
            style.as_percentages(axes.yaxis)
    return figure


def _groups(model: Model, tables: Mapping[str, pd.DataFrame], title: str) -> Figure:
    def heading(row: pd.Series) -> str:
        return ", ".join(f"{grouping}: {group}" for grouping, group in row.items())

    named = {key: t.assign(time_group=t[[*model.groupings]].agg(heading, axis=1)) for key, t in tables.items()}
    groups = pd.concat(table["time_group"] for table in named.values()).unique()
    titles = {name: style.plain(name) for name in groups[:_MOST_GROUPS]}
    title += text.left_out(len(titles), len(groups), "groups", "group_prevalence.csv")
    figure, all_axes = _panels(model, named, title, "time_group", titles, "prevalence")
    top = max(axes.get_ylim()[1] for axes in all_axes)
    for axes in all_axes:
        axes.set_ylim(0, top)
        style.as_percentages(axes.yaxis)
    return figure


#: For each table, the name of its figure and how to draw it.
EXTRAS: dict[str, tuple[str, Callable[[Model, Mapping[str, pd.DataFrame], str], Figure | None]]] = {
    "overview": ("overview", _overview),
    "quantities": ("quantities", _quantities),
    "group_prevalence": ("groups", _groups),
}


def band(axes: Axes, rows: pd.DataFrame, shade: str, *, alone: bool = False) -> None:
    if "q500" in rows:
        axes.fill_between(rows["time"], rows["q025"], rows["q975"], color=shade, alpha=0.22, linewidth=0)
        axes.plot(rows["time"], rows["q500"], color=shade)
    theory = style.darker(shade) if "q500" in rows else shade  # to stand out from the median
    if "ode" in rows:
        axes.plot(rows["time"], rows["ode"], "--", color="black" if alone else theory, linewidth=1.1)
    if "network_ode" in rows:
        axes.add_line(_dotted(rows["time"], rows["network_ode"], style.colour(1) if alone else theory))
        axes.autoscale_view()


def _dotted(times: ArrayLike, values: ArrayLike, shade: ColorType) -> Line2D:
    """Make the network ODE's line. Its dots are wider than the agents' median, on which they mostly lie."""
    dots = Line2D(times, values, color=shade, linestyle=(0, (0.01, 2.4)), linewidth=2.8, label="network ODE")
    dots.set_dash_capstyle("round")
    return dots


def band_legend(
    series: Mapping[str, pd.DataFrame], left_out: str = ""
) -> tuple[list[style.Handle], list[style.Handle]]:
    """Return two rows of a legend: the series' colours, and each kind of line that their tables have.

    `left_out` says what the ODE leaves out, for tables that do not say so themselves.
    """

    def have(column: str) -> bool:
        return any(rows[column].notna().any() for rows in series.values() if column in rows)

    shade = style.colour(0) if len(series) == 1 else "0.35"
    named = [
        Line2D([], [], color=style.colour(k), linewidth=4, label=style.plain(name)) for k, name in enumerate(series)
    ]
    agents = [
        Line2D([], [], color=shade, label="agents: median"),
        Patch(color=shade, alpha=0.22, linewidth=0, label="agents: 95% of runs"),
    ]
    left_out = max([left_out, *map(ode_note_in, series.values())], key=len)
    ode = "well-mixed ODE" if have("network_ode") else "ODE"
    dashed = Line2D([], [], color="black", ls="--", lw=1.1, label=f"{ode} {left_out}".strip())
    dotted = _dotted([], [], style.colour(1) if len(series) == 1 else "black")
    kinds: dict[str, list[style.Handle]] = {"q500": [*agents], "ode": [dashed], "network_ode": [dotted]}
    return [*named] if len(series) > 1 else [], [line for column in kinds if have(column) for line in kinds[column]]
