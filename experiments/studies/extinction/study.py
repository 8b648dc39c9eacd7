"""Run the outbreaks, and make the tables."""

import math
import os
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import NotRequired, TypeVar, cast

import numpy as np
import pandas as pd

import ode_reference as ode
from abm import Network
from abm.contacts.as_fitted import as_fitted_on_each
from abm.networks.generated import is_description
from abm.networks.loading import GraphLike
from abm.options import UNSTATED, ContactRules, Newcomers, PoolOptions, Scheduler, Transmission
from abm.running.outbreaks import SIZE_EDGES, TIME_EDGES, Outbreaks, Tally
from abm.running.pools import open_pool
from abm.running.progress import Advance, progress_bar, scaled
from abm.running.work import Pool, split
from abm.seeds import RngLike, as_seed
from experiments.checking.verdicts import announced
from experiments.results import Results, keeps_warnings
from experiments.resuming import resumable
from experiments.saving.folders import Writers
from experiments.saving.keeping import once
from experiments.saving.networks import NetworkRecord, recall, remember
from experiments.saving.records import Evidence, Record, as_saved, model_of, new_record
from experiments.statistics.intervals import wilson
from ode_reference import limits
from ode_reference.dynamics.solving import end_time
from ode_reference.errors import InputError, finite, note, positive, whole
from ode_reference.loading.model_file import ModelLike, as_model

from .gaps import check_rows
from .point import UNSOLVED, Point
from .series import Series, is_infected, make_series


class _Options(ContactRules):
    r0: list[float] | None
    takeoff: int | None
    horizon: float | None
    populations: list[int | str] | None
    cases: list[int | str]
    initial: dict[str, list[int]]
    replicates: int
    precision: float | None
    exact: bool
    network_r0: NotRequired[list[float] | None]


class ExtinctionRecord(Record, Evidence):
    options: _Options
    networks: list[NetworkRecord]


RECORD = ExtinctionRecord
FILES = """extinction.csv extinction_times.csv extinction_sizes.csv theory_curves.csv quasi_stationary.csv
    extinction.png distributions.png network-*.npz"""
FIRST_COLUMNS = ["r0", "replicates", "extinct", "undecided", "p_extinct", "ci_low", "ci_high", "theory"]
_Value = TypeVar("_Value", bound=int | float | str)


@resumable
@keeps_warnings
def extinction(
    model: ModelLike,
    graph: "GraphLike | Sequence[GraphLike]" = None,
    *,
    r0: float | Iterable[float] | None = None,
    network_r0: float | Iterable[float] | None = None,
    takeoff: int | None = None,
    horizon: float | None = None,
    populations: float | str | Iterable[float | str] | None = None,
    cases: int | str | Iterable[int | str] | None = None,
    initial: Mapping[str, int | Iterable[int]] | None = None,
    transmission: Transmission = UNSTATED["transmission"],
    newcomers: Newcomers = UNSTATED["newcomers"],
    turnover: float = UNSTATED["turnover"],
    replicates: int = 2000,
    precision: float | None = None,
    exact: bool = False,
    rng: RngLike = None,
    workers: int | None = None,
    scheduler: Scheduler = None,
    progress: bool = False,
    out: str | os.PathLike[str] | None = None,
    force: bool = False,
    formats: Iterable[str] = (),
) -> Results[ExtinctionRecord]:
    """Estimate the chance that an outbreak dies out, beside theory for the same question.

    Runs start at the infection-free state. Several graphs, populations or starts each give a series. `transmission`,
    `newcomers`, `turnover`, `rng`, `workers`, `scheduler` and `progress` are as in `abm.simulate`.

    Args:
        model: A `Model`, or anything that `load_model` takes.
        graph: As in `abm.simulate`, or a list of such.
        r0: Values of the ODE's R0, which is without any rules and before any change. Default: the model's own.
        network_r0: Values of each network's own R0, in place of `r0`.
        takeoff: Count only extinction before this many are infected at once. With no `horizon` either, one is chosen
            for each row.
        horizon: Count only extinction by this time, on the model's clock.
        populations: Sizes. `math.inf` is the limit of a large population, whose cost follows the outbreak alone.
        cases: The number of first cases, or a share such as "1%", placed as the infection flows would place them.
            Default: 1.
        initial: Starting counts by compartment, in place of `cases` or beside them.
        replicates: The number of runs for each row.
        precision: Add runs until each 95% interval is no wider than this.
        exact: Whether to add the master equation, for a small population.
        out: A folder. Work is kept there as it is done, and the same call goes on after an interruption.
        force: Whether to replace what is there.
        formats: "svg" or "pdf", for plots in those formats beside PNG.

    Returns:
        Results with the tables `extinction`, `extinction_times`, `extinction_sizes` and `theory_curves`.

    Examples:
        >>> results = hivabm.extinction("james2017", r0=[0.8, 1.5], takeoff=20, replicates=200, rng=1)
        >>> below, above = results.tables["extinction"]["p_extinct"]
        >>> below > above
        True
    """
    model = as_model(model)
    seed, replicates = as_seed(rng), whole("replicates", replicates, 1, limits.REPLICATES)
    if model.rates_vary and horizon is None:
        cause = "a change waits for a condition" if model.has_triggers else "the rates change over time"
        burnt_out = ". An epidemic that has burnt out by then counts as extinct, unless you give a --takeoff"
        note(f"{cause}, so runs stop at the end, {model.t_end:g}; --horizon sets another{'' if takeoff else burnt_out}")
        horizon = model.t_end
    values = None if r0 is None else [positive("r0", value) for value in _listed(r0)]
    aims = None if network_r0 is None else [positive("network_r0", value) for value in _listed(network_r0)]
    if values is not None and aims is not None:
        raise InputError("give --r0 or --network-r0, not both")
    precision = None if precision is None else finite("precision", precision, 1e-4, 1)
    asked = (
        None if takeoff is None else whole("takeoff", takeoff, 2),
        None if horizon is None else end_time(model, horizon, "horizon"),
    )
    rules = ContactRules(transmission=transmission, newcomers=newcomers, turnover=turnover)
    fixed = cast(Mapping[str, int], model.fixed_initial)  # checked later
    starts = {model.compartment(k): _listed(v) for k, v in {**fixed, **(initial or {})}.items()}
    cases_asked: list[int | str] = (
        _listed(cases) if cases is not None else [0 if any(is_infected(model, name) for name in starts) else 1]
    )
    sizes = None
    if populations is not None:
        sizes = [math.inf if n in ("inf", math.inf) else whole("population", n, 1) for n in _listed(populations)]
    graphs = list(graph) if isinstance(graph, list | tuple) else [graph]
    model, graphs, rules = as_fitted_on_each(model, graphs, rules, seed, any_size=sizes is not None)
    if graph is None and isinstance(graphs[0], Network):
        graphs = [replace(graphs[0], starts=None)]  # who was infected at the start of the fit is no part of this study
    all_series = make_series(model, graphs, [None] if sizes is None else sizes, starts, cases_asked, rules, asked, seed)
    asked_values: Sequence[float | None] = [None] if values is None else values
    points = [
        (series, series.at(value), value)
        for series in all_series
        for value in (asked_values if aims is None else map(series.aiming_at, aims))
    ]
    if not points:
        raise InputError("there is nothing to run: one of the lists is empty")

    # Everything that can be refused is refused before the first run.
    rows = [
        {**series.labels, "r0": value or ode.r0(point.model), **once(point.theory, "theory value")}
        for series, point, value in points
    ]
    jobs = [point.outbreaks(series.seed_at(value, seed), replicates) for series, point, value in points]
    tables: dict[str, list[pd.DataFrame]] = {}
    if exact:
        for row, (_, point, _) in zip(rows, points, strict=True):
            columns, marginal = once(partial(_exact, point), "master equation")
            row |= columns
            if marginal is not None:
                tables.setdefault("quasi_stationary", []).append(_labelled(row, marginal))
    with open_pool(workers, scheduler) as pool, progress_bar("outbreaks", len(jobs), progress) as advance:
        for row, (_, point, _) in zip(rows, points, strict=True):
            tally = _estimate(jobs.pop(0), replicates, precision, pool, advance)  # popped, to free its arrays
            row |= _estimates(tally) | {"takeoff": point.takeoff, "horizon": point.horizon}
            row["near_critical"] = point.near_critical
            row |= zip(fired_columns(model), np.atleast_1d(tally.fired) / tally.replicates, strict=False)
            for name, edges, counts in (("times", TIME_EDGES, tally.times), ("sizes", SIZE_EDGES, tally.sizes)):
                bins = pd.DataFrame({"low": edges[:-1], "high": edges[1:], "runs": counts[:-1]})
                tables.setdefault(f"extinction_{name}", []).append(_labelled(row, bins[bins["runs"] > 0]))
    table = pd.DataFrame(rows).astype({"takeoff": "Int64", "horizon": float})
    if "network_r0" in table:
        critical = {series.labels["series"]: series.r0_for(1) for series in all_series}
        table["network_r0"] = table.pop("network_r0")  # new columns go last
        table["critical_r0"] = table["series"].map(critical).astype(float)
    found = {"extinction": table[FIRST_COLUMNS + [name for name in table if name not in FIRST_COLUMNS]]}
    found |= {name: pd.concat(parts, ignore_index=True) for name, parts in tables.items()}
    found["theory_curves"] = _curves(all_series, table)

    options = _Options(
        r0=values, takeoff=asked[0], horizon=asked[1], cases=cases_asked, initial=starts, **rules,
        populations=None if sizes is None else ["inf" if size == math.inf else int(size) for size in sizes],
        replicates=replicates, precision=precision, exact=exact, network_r0=aims,
    )  # fmt: skip
    networks, attachments = _remember(graphs, all_series)
    common = new_record("extinction", model, seed)
    record = ExtinctionRecord(**common, options=options, networks=networks, **announced(check_rows(table)))
    return Results(as_saved(record), found, attachments)


def repeat(record: ExtinctionRecord, folder: Path, where: PoolOptions, progress: bool) -> Results[ExtinctionRecord]:
    graphs = [about.get("description") or recall(about, folder) or "complete" for about in record["networks"]]
    return extinction(model_of(record), graphs, **record["options"], rng=record["seed"], **where, progress=progress)


def fired_columns(model: ode.Model) -> dict[str, str]:
    """Name the column for each change that waits for a condition, and give that condition."""
    return {f"fired_{k}": change.when for k, change in enumerate(model.changes, start=1) if change.when is not None}


def _listed(values: _Value | Iterable[_Value]) -> list[_Value]:
    if isinstance(values, Iterable) and not isinstance(values, str):
        return list(dict.fromkeys(values))
    return [cast(_Value, values)]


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


def _estimates(tally: Tally) -> dict[str, object]:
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


def _labelled(row: Mapping[str, object], table: pd.DataFrame) -> pd.DataFrame:
    return table.assign(series=row["series"], r0=row["r0"])[["series", "r0", *table]]


def _exact(point: Point) -> tuple[dict[str, float], pd.DataFrame | None]:
    """Solve the master equation. Return the row's columns, and the quasi-stationary distribution of cases."""
    solved = point.exact()
    columns = {"exact": solved.p_extinct, "truncation_error": solved.truncation_error}
    columns["exact_mean_time"] = math.nan if solved.mean_time is None else solved.mean_time
    if (states := solved.quasi_stationary) is None:
        return columns, None
    infected = states[list(point.model.infected_states)].sum(axis=1).rename("infected")
    return columns, states["probability"].groupby(infected).sum().reset_index()


def _curves(all_series: list[Series], table: pd.DataFrame) -> pd.DataFrame:
    """Solve the theory between the simulated values of R0, for the curves of the plot."""
    rows = []
    for series in all_series:
        simulated = table[table["series"] == series.labels["series"]]
        if (simulated["theory_method"] == UNSOLVED).all():
            continue  # each further try would take seconds to fail
        r0s = simulated["r0"]
        is_slow = series.template.contacts.network or series.template.varies
        between = np.linspace(r0s.min(), r0s.max(), 13 if is_slow else 41)
        kinks = simulated.filter(["critical_r0"]).to_numpy()[0]
        between = np.append(between, kinks[(r0s.min() < kinks) & (kinks < r0s.max())])
        for value in sorted({*r0s, *(x for x in between if not np.isclose(r0s, x).any())}):
            point = series.at(value or None)  # transmission that starts at 0 cannot be scaled, and was not
            chances = once(point.chances, "theory value")
            rows += [(series.labels["series"], value, name, name == point.mixing, p) for name, p in chances.items()]
    return pd.DataFrame(rows, columns=["series", "r0", "mixing", "simulated", "theory"]).astype({"simulated": bool})


def _remember(graphs: list[GraphLike], all_series: list[Series]) -> tuple[list[NetworkRecord], Writers]:
    """Record each graph. Of a generated one only the description is kept, since each population has its own draw."""
    records: list[NetworkRecord] = []
    files: Writers = {}
    for number, series in enumerate(all_series[:: len(all_series) // len(graphs)]):
        about, writers = remember(series.template.contacts.network, f"network-{number + 1}")
        records.append({"description": about["name"]} if is_description(graphs[number]) else about)
        files |= writers
    return records, files
