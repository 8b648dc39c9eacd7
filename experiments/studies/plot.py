"""`hivabm plot`: redraw or overlay saved results, without simulating."""

import os
from collections.abc import Iterable, Mapping
from pathlib import Path
from typing import TYPE_CHECKING

import pandas as pd

from ode_reference import InputError

from .. import folders
from ..extinction_text import question
from ..results import Results, figure_writers, load_results

if TYPE_CHECKING:
    from matplotlib.figure import Figure


def plot(
    *sources: Results | str | os.PathLike[str],
    out: str | os.PathLike[str] | None = None,
    formats: Iterable[str] = (),
    force: bool = False,
) -> dict[str, "Figure"]:
    """The figures of one result folder, or several folders overlaid. With `out`, they are saved there."""
    from ..plots.style import styled

    names = [f"results {k + 1}" if isinstance(s, Results) else _name(Path(s)) for k, s in enumerate(sources)]
    names = [name if names.count(name) == 1 else f"{name} ({k + 1})" for k, name in enumerate(names)]
    loaded = {name: s if isinstance(s, Results) else load_results(s) for name, s in zip(names, sources, strict=True)}
    if not loaded:
        raise InputError("give at least one result folder")
    with styled():
        figures = _overlay(loaded) if len(loaded) > 1 else loaded[names[0]].figures()
    if out is not None:
        writers = figure_writers(figures, formats)
        folders.check_free(Path(out), writers, force or not any((Path(out) / name).exists() for name in writers))
        with folders.locked(Path(out)):
            for name, write in writers.items():
                folders.write_whole(Path(out) / name, write)
    return figures


def _name(path: Path) -> str:
    return (path.parent if path.name == folders.RECORD else path).resolve().name


def _overlay(loaded: Mapping[str, Results]) -> dict[str, "Figure"]:
    from ..plots import convergence, extinction, scenarios, trajectories

    commands = {results.record["command"] for results in loaded.values()}
    title = ", ".join(dict.fromkeys(results.model.name for results in loaded.values() if results.record["model"]))
    if commands == {"converge"}:
        return {"convergence": convergence.convergence({n: r.tables["convergence"] for n, r in loaded.items()}, title)}
    if commands == {"extinction"}:
        table, curves = (
            pd.concat(r.tables[key].assign(series=f"{name}: " + r.tables[key]["series"]) for name, r in loaded.items())
            for key in ("extinction", "theory_curves")
        )
        questions = " or ".join(dict.fromkeys(map(question, loaded.values())))
        return {"extinction": extinction.chances(table, curves, title, questions)}
    if not commands <= {"ode", "simulate", "run"}:
        raise InputError(f"results of {' and '.join(sorted(commands))} cannot be overlaid; plot them one at a time")
    if len({results.model.time_unit for results in loaded.values()} - {""}) > 1:
        raise InputError("these results have different units of time, so they cannot be overlaid")
    summaries: dict[str, pd.DataFrame] = {}
    for name, results in loaded.items():
        if results.record["command"] == "run":
            summaries |= {f"{name}: {label}": rows for label, rows in scenarios.by_cell(results, "summary").items()}
        elif results.record["command"] == "ode":
            long = results.tables["ode"].set_index("time").rename_axis(columns="compartment").stack()
            summaries[name] = long.rename("ode").reset_index()
        else:
            summaries[name] = results.tables["summary"]
    return {"compare": trajectories.comparison(next(iter(loaded.values())).model, summaries, title)}
