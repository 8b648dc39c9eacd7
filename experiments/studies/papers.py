"""`hivabm papers`: the papers' figures with the agents' band, and their claims checked."""

from collections.abc import Iterator
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd

import abm
import ode_reference as ode
from abm.parallel import progress_bar
from abm.result import describe
from abm.seeds import RngLike, as_seed
from ode_reference.errors import whole

from .. import text
from ..claims import PaperFigure, check_claims, load_paper
from ..results import Results, new_record

if TYPE_CHECKING:
    from matplotlib.figure import Figure

FILES = ("claims.csv", "figures.csv", "*-figure-*.png")


def papers(*, replicates: int = 40, rng: RngLike = None, workers: int | None = None, progress: bool = False) -> Results:
    """Redraw the papers' figures and check their claims. The tables are `claims` and `figures`."""
    seed, replicates = as_seed(rng), whole("replicates", replicates, low=1)
    wanted = [(name, figure) for name in ode.model_names() for figure in load_paper(name).figure]
    curves: list[pd.DataFrame] = []
    claims = []
    with progress_bar("redrawing the papers", len(wanted) + len(ode.model_names()), progress) as advance:
        for name, figure in wanted:
            curves += _curves(name, figure, replicates, seed, workers)
            advance(1)
        for name in ode.model_names():
            claims.append(check_claims(name))
            advance(1)
    tables = {"claims": pd.concat(claims, ignore_index=True), "figures": pd.concat(curves, ignore_index=True)}
    return Results(new_record("papers", None, {"replicates": replicates}, seed=seed), tables)


def _curves(name: str, figure: PaperFigure, replicates: int, seed: int, workers: int | None) -> Iterator[pd.DataFrame]:
    base = ode.load_model(name).with_parameters(figure.set)
    for varied in [{key: value} for key, values in figure.vary.items() for value in values] or [{}]:
        model = base.with_parameters(varied)
        result = abm.simulate(model, t_end=figure.t_end, replicates=replicates, rng=seed, workers=workers)
        agents, solution = result.counts, result._ode
        if figure.shares:
            agents, solution = (
                counts / np.maximum(counts.sum(axis=-1, keepdims=True), 1) for counts in (agents, solution)
            )
        for shown in figure.show:
            k = model.compartments.index(shown)
            rows = describe(result.times, solution[:, k], agents[:, :, k], compartment=shown)
            labels = {
                "model": name,
                "figure": figure.number,
                "settings": _settings(figure.set),
                "series": _settings(varied),
            }
            yield rows.assign(**labels, unit="share" if figure.shares else "people")[[*labels, "unit", *rows]]


def _settings(values: dict[str, float]) -> str:
    return ", ".join(f"{key} = {value:g}" for key, value in values.items())


def summarise(results: Results) -> str:
    claims = results.tables["claims"].fillna({"settings": ""})
    columns = ["where", "claim", "settings", "printed", "computed", "verdict"]
    parts = [f"{name}\n{text.table(columns, own[columns].values)}" for name, own in claims.groupby("model")]
    return text.paragraphs(*parts, "claims.csv has a remark on each difference.")


def draw(results: Results) -> dict[str, "Figure"]:
    from ..plots.trajectories import one_panel

    figures = {}
    table = results.tables["figures"].fillna({"settings": "", "series": ""})
    for (name, number, settings, unit), rows in table.groupby(["model", "figure", "settings", "unit"]):
        title = ", ".join(filter(None, (f"{name}, after figure {number}", settings)))
        figures[f"{name}-figure-{number}"] = one_panel(ode.load_model(name), rows, title, unit)
    return figures
