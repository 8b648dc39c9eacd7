"""`hivabm plot`: redraw or overlay saved results, without simulating."""

import os
from collections.abc import Iterable, Mapping
from pathlib import Path

import pandas as pd
from matplotlib.figure import Figure

from ode_reference import InputError

from .results import Results, figure_writers, load_results, part_of
from .saving import folders
from .saving.records import Record
from .saving.replacing import replace_files
from .showing.style import styled
from .showing.theories import ODE_NOTE, ode_note, with_ode_note
from .showing.trajectories import EXTRAS, comparison


def plot(
    *sources: Results[Record] | str | os.PathLike[str],
    out: str | os.PathLike[str] | None = None,
    formats: Iterable[str] = (),
    force: bool = False,
) -> dict[str, Figure]:
    """Redraw or overlay results, without simulating.

    Args:
        *sources: `Results`, or their folders. Several are overlaid.
        out: A folder to save the plots in.
        formats: "svg" or "pdf", to save beside PNG.
        force: Whether to replace plots of the same names.

    Returns:
        matplotlib figures, by name.

    Examples:
        >>> model = hivabm.load_model("james2017")
        >>> figures = hivabm.plot(hivabm.ode(model), hivabm.ode(model.with_parameters(beta=0.15)))
        >>> sorted(figures)
        ['compare', 'overview']
    """
    if wrong := [source for source in sources if not isinstance(source, Results | str | os.PathLike)]:
        raise InputError(f"plot takes results or their folders, not {wrong[0]!r:.60}; run a study on a model first")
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
        with folders.writing(Path(out)):
            replace_files(Path(out), writers)
    return figures


def _name(path: Path) -> str:
    return (path.parent if path.name == folders.RECORD else path).resolve().name


def _overlay(loaded: Mapping[str, Results[Record]]) -> dict[str, Figure]:
    drawing = {results.record["command"]: part_of(results.record["command"], "figures") for results in loaded.values()}
    title = ", ".join(dict.fromkeys(results.model.name for results in loaded.values() if results.record["model"]))
    if len(drawing) == 1 and (overlay := getattr(next(iter(drawing.values())), "overlay", None)):
        return dict(overlay(loaded, title))
    if not all(hasattr(figures, "curves") for figures in drawing.values()):
        raise InputError(f"results of {' and '.join(sorted(drawing))} cannot be overlaid; plot them one at a time")
    if len({results.model.time_unit for results in loaded.values()} - {""}) > 1:
        raise InputError("these results have different units of time, so they cannot be overlaid")
    summaries: dict[str, pd.DataFrame] = {}
    for name, results in loaded.items():
        left_out = ode_note(results.model, on_graph=False)
        for label, curve in drawing[results.record["command"]].curves(results, name).items():
            summaries[label] = curve if ODE_NOTE in curve else with_ode_note(curve, left_out)
    model, (name, draw) = next(iter(loaded.values())).model, EXTRAS["overview"]
    figures = {"compare": comparison(model, summaries, title)}
    overviews = {key: saved.tables["overview"] for key, saved in loaded.items() if "overview" in saved.tables}
    if overviews.keys() == summaries.keys() and (figure := draw(model, overviews, title)):
        figures[name] = figure
    return figures
