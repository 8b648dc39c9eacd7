"""The gap between agents and ODE against the population."""

from collections.abc import Mapping

from matplotlib.figure import Figure

from experiments.results import Results
from experiments.showing.style import Handle, as_counts, as_percentages, colour, legend_below, panels, plain
from experiments.showing.theories import ode_note_in

from .study import ConvergeRecord
from .words import title


def draw(results: Results[ConvergeRecord]) -> dict[str, Figure]:
    return overlay({"": results}, title(results))


def overlay(loaded: Mapping[str, Results[ConvergeRecord]], title: str) -> dict[str, Figure]:
    tables = {}
    for name, results in loaded.items():
        table = results.tables["convergence"]
        on_graph = "network_run_error" in table
        to_the_ode = f"to the well-mixed ODE {ode_note_in(table)}".strip()
        tables[", ".join(filter(None, (name, to_the_ode if on_graph else "")))] = table
        if on_graph and table["network_run_error"].notna().any():
            renamed = table.filter(regex="population|network_").rename(columns=lambda key: key.removeprefix("network_"))
            tables[", ".join(filter(None, (name, "to the network ODE")))] = renamed
    figure, (axes,) = panels(1, title, height=3.6)
    handles: list[Handle] = []
    for k, (name, table) in enumerate(tables.items()):
        prefix = plain(f"{name}: ") if len(tables) > 1 or ode_note_in(table) else ""
        sizes, gaps = table["population"], table["run_error"]
        half = 1.96 * table["run_error_se"]
        bars = [half.clip(upper=gaps), half]  # a gap is never negative
        handles += [
            axes.errorbar(sizes, gaps, bars, fmt="o-", color=colour(k), label=f"{prefix}one run (95% interval)"),
            *axes.plot(sizes, table["mean_error"], "s:", color=colour(k), label=f"{prefix}mean of the runs"),
        ]
    guide = 1.5 * gaps.iloc[0] * (sizes / sizes.iloc[0]) ** -0.5
    handles += axes.plot(sizes, guide, "k--", linewidth=1, label="slope −1/2")
    axes.set(xscale="log", xlabel="starting population (people)", ylabel="RMS gap (share of the start)")
    axes.set_yscale("log" if (gaps > 0).any() else "linear")
    as_counts(axes.xaxis)
    as_percentages(axes.yaxis)
    legend_below(figure, handles)
    return {"convergence": figure}
