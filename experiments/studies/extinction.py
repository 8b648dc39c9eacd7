"""`hivabm extinction`: how often an outbreak dies out, with theory beside every estimate."""

import math
import numbers
from collections.abc import Callable, Iterable, Mapping, Sequence
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

import ode_reference as ode
from abm.contacts import Contacts, Newcomers, Transmission, check_rules
from abm.networks import GraphLike
from abm.outbreaks import SIZE_EDGES, TIME_EDGES, Outbreaks, Tally
from abm.parallel import Advance, Pool, Scheduler, open_pool, progress_bar, scaled, split
from abm.seeds import RngLike, as_seed
from ode_reference import InputError, Model, limits
from ode_reference.errors import finite, positive, whole

from ..extinction_text import FIRST_COLUMNS, question, report, title
from ..intervals import wilson
from ..outbreak_series import Series, make_series
from ..outbreak_setup import Point
from ..results import Results, new_record
from ..saved_network import remember

if TYPE_CHECKING:
    from matplotlib.figure import Figure

FILES = (
    "extinction.csv",
    "extinction_times.csv",
    "extinction_sizes.csv",
    "theory_curves.csv",
    "quasi_stationary.csv",
    "extinction.png",
    "distributions.png",
    "network-*.npz",
)


def extinction(
    model: Model,
    graph: "GraphLike | Sequence[GraphLike]" = None,
    *,
    r0: float | Iterable[float] | None = None,
    takeoff: int | None = None,
    horizon: float | None = None,
    populations: int | Iterable[int] | None = None,
    cases: int | str | Iterable[int | str] | None = None,
    initial: Mapping[str, int | Iterable[int]] | None = None,
    transmission: Transmission = "per-edge",
    newcomers: Newcomers = "rewire",
    turnover: float = 0.0,
    replicates: int = 2000,
    precision: float | None = None,
    exact: bool = False,
    rng: RngLike = None,
    workers: int | None = None,
    scheduler: Scheduler = None,
    progress: bool = False,
) -> Results:
    """The chance of extinction before `takeoff` people are infected at once, or by the time `horizon`.

    Runs start at the infection-free state, plus `initial` counts and `cases` new cases (a number, or a share such as
    "1%") placed as the infection flows would place them; by default, one. Several graphs, populations or starts each
    give a series. `precision` adds replicates until each interval is that narrow. `exact` adds the master equation.
    """
    seed, replicates = as_seed(rng), whole("replicates", replicates, 1, limits.REPLICATES)
    if model.changes:
        raise InputError("an extinction study needs a model with no changes over time; `run` gives elimination")
    values: list[Any] = [None] if r0 is None else [positive("r0", value) for value in _listed(r0)]
    precision = None if precision is None else finite("precision", precision, 1e-4, 1)
    asked = (
        None if takeoff is None else whole("takeoff", takeoff, 2),
        None if horizon is None else positive("horizon", horizon),
    )
    rules = Contacts(None, transmission, newcomers, check_rules(transmission, newcomers, turnover))
    starts = {model.compartment(k): _listed(v) for k, v in {**model.fixed_initial, **(initial or {})}.items()}
    cases_asked = _listed(cases) if cases is not None else [0 if set(starts) & set(model.infected) else 1]
    sizes = [None] if populations is None else [whole("population", size, 1) for size in _listed(populations)]
    graphs = list(graph) if isinstance(graph, list | tuple) else [graph]
    all_series = make_series(model, graphs, sizes, starts, cases_asked, rules, asked, seed)
    if not (points := [(series, series.at(value), value) for series in all_series for value in values]):
        raise InputError("there is nothing to run: one of the lists is empty")

    # Everything that can be refused is refused before the first run.
    rows = [series.labels | {"r0": value or ode.r0(point.model)} | point.theory() for series, point, value in points]
    jobs = [point.outbreaks(series.seed_at(value, seed), replicates) for series, point, value in points]
    tables: dict[str, list[pd.DataFrame]] = {}
    for row, (_, point, _) in zip(rows, points, strict=True) if exact else ():
        _add_exact(point, row, tables)
    with open_pool(workers, scheduler) as pool, progress_bar("outbreaks", len(jobs), progress) as advance:
        for row, (_, point, _) in zip(rows, points, strict=True):
            tally = _estimate(jobs.pop(0), replicates, precision, pool, advance)  # popped, to free its arrays
            row |= _estimates(tally) | {"takeoff": point.takeoff, "horizon": point.horizon}
            row["near_critical"] = point.near_critical
            for name, edges, counts in (("times", TIME_EDGES, tally.times), ("sizes", SIZE_EDGES, tally.sizes)):
                bins = pd.DataFrame({"low": edges[:-1], "high": edges[1:], "runs": counts[:-1]})
                tables.setdefault(f"extinction_{name}", []).append(_labelled(row, bins[bins["runs"] > 0]))
    table = pd.DataFrame(rows).astype({"takeoff": "Int64", "horizon": float})
    found = {"extinction": table[FIRST_COLUMNS + [name for name in table if name not in FIRST_COLUMNS]]}
    found |= {name: pd.concat(parts, ignore_index=True) for name, parts in tables.items()}
    found["theory_curves"] = _curves(all_series, table)

    options: dict[str, Any] = {"r0": None if r0 is None else values, "takeoff": asked[0], "horizon": asked[1]}
    options |= {"populations": None if populations is None else sizes, "cases": cases_asked, "initial": starts}
    options |= {"transmission": transmission, "newcomers": newcomers, "turnover": rules.turnover}
    options |= {"replicates": replicates, "precision": precision, "exact": exact}
    networks, attachments = _remember(graphs, all_series)
    return Results(new_record("extinction", model, options, seed=seed, networks=networks), found, attachments)


def _listed(values: Any) -> list[Any]:
    return [values] if isinstance(values, str | numbers.Number) else list(dict.fromkeys(values))


def _estimate(job: Outbreaks, replicates: int, precision: float | None, pool: Pool, advance: Advance) -> Tally:
    tally, wanted, share = Tally(), replicates, 1 if precision is None else 0.5
    while tally.replicates < wanted:
        todo = range(tally.replicates, wanted)
        batches = split(todo, min(max(len(todo) // 32, 1), 20_000))  # not by the workers: sums must not differ
        tally = sum(pool.run(((job, batch) for batch in batches), scaled(advance, share / len(todo))), tally)
        low, high = wilson(tally.extinct, tally.replicates - tally.undecided)
        share /= 2
        if precision is not None and high - low > precision and tally.undecided < tally.replicates:
            wanted = min(math.ceil(wanted * min(1.02 * ((high - low) / precision) ** 2, 10)), limits.REPLICATES)
    advance(0 if precision is None else 2 * share)
    return tally


def _estimates(tally: Tally) -> dict[str, Any]:
    decided = tally.replicates - tally.undecided
    return {
        "replicates": tally.replicates,
        "extinct": tally.extinct,
        "undecided": tally.undecided,
        "p_extinct": tally.extinct / decided if decided else math.nan,
        # Wide enough for the undecided to go either way.
        "ci_low": wilson(tally.extinct, tally.replicates)[0],
        "ci_high": wilson(tally.extinct + tally.undecided, tally.replicates)[1],
        "mean_time": tally.total_time / tally.extinct if tally.extinct else math.nan,
        "mean_size": tally.total_size / tally.extinct if tally.extinct else math.nan,
    }


def _labelled(row: Mapping[str, Any], table: pd.DataFrame) -> pd.DataFrame:
    return table.assign(series=row["series"], r0=row["r0"])[["series", "r0", *table]]


def _add_exact(point: Point, row: dict[str, Any], tables: dict[str, list[pd.DataFrame]]) -> None:
    solved = point.exact()
    row |= {"exact": solved.p_extinct, "truncation_error": solved.truncation_error}
    row["exact_mean_time"] = math.nan if solved.mean_time is None else solved.mean_time
    if (states := solved.quasi_stationary) is not None:
        infected = states[list(point.model.infected)].sum(axis=1).rename("infected")
        marginal = states["probability"].groupby(infected).sum().reset_index()
        tables.setdefault("quasi_stationary", []).append(_labelled(row, marginal))


def _curves(all_series: list[Series], table: pd.DataFrame) -> pd.DataFrame:
    """Theory between the simulated values of R0."""
    rows = []
    for series in all_series:
        own = table.loc[table["series"] == series.labels["series"], "r0"]
        between = np.linspace(own.min(), own.max(), 41 if series.template.contacts.network is None else 17)
        for value in sorted({*own, *(x for x in between if not np.isclose(own, x).any())}):
            point = series.at(value)
            takeoff = point.asked_takeoff  # one that we choose differs from row to row
            chances = {name: p.chance(point.start, takeoff, point.horizon) for name, p in point.processes.items()}
            rows += [(series.labels["series"], value, name, name == point.limit, p) for name, p in chances.items()]
    return pd.DataFrame(rows, columns=["series", "r0", "mixing", "simulated", "theory"])


def _remember(
    graphs: list[GraphLike], all_series: list[Series]
) -> tuple[list[dict[str, Any]], dict[str, Callable[[Path], object]]]:
    """A generated network is made again from its description, at each population."""
    records = []
    files: dict[str, Callable[[Path], object]] = {}
    for number, series in enumerate(all_series[:: len(all_series) // len(graphs)]):
        about, own = remember(series.template.contacts.network, f"network-{number + 1}")
        described = isinstance(graphs[number], str) and not own
        records.append({"description": about["name"]} if described else about)
        files |= own
    return records, files


def summarise(results: Results) -> str:
    return report(results)


def draw(results: Results) -> dict[str, "Figure"]:
    from ..plots.extinction import chances, distributions

    return {
        "extinction": chances(
            results.tables["extinction"], results.tables["theory_curves"], title(results), question(results)
        ),
        "distributions": distributions(results.model, results.tables, title(results)),
    }
