"""Fit a model to data."""

import os
import tempfile
from collections.abc import Iterable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from datetime import date
from pathlib import Path

import numpy as np
import pandas as pd

from abm.contacts.arrangement import Contacts, arrange, arrange_for_theory
from abm.contacts.as_fitted import as_fitted
from abm.networks.loading import GraphLike
from abm.options import UNSTATED, ContactRules, Newcomers, PoolOptions, Scheduler, Transmission
from abm.running.pools import open_pool
from abm.seeds import RngLike, as_seed, substream
from experiments.checking.trials import check_network_ode
from experiments.checking.verdicts import announced
from experiments.results import Results, keeps_warnings
from experiments.resuming import resumable
from experiments.saving.networks import recall_graph, remember_graph
from experiments.saving.records import Evidence, as_saved, model_of, new_record
from ode_reference import InputError, Model
from ode_reference.dynamics.network_solving import network_trajectory
from ode_reference.dynamics.solving import end_time, output_times
from ode_reference.errors import held_notes, located, whole
from ode_reference.loading.model_file import ModelLike, as_model
from ode_reference.options import DEFAULT_POINTS
from ode_reference.reading.layout import Layout

from .data_file import read_data
from .exploring import explore
from .findings import findings_of
from .likelihood import Likelihood
from .record import FitOptions, FitRecord, SeriesRecord
from .search import search
from .tables import Curves, fit_table, points_table, posterior_table, profile_table
from .tasks import Workers
from .unknowns import Unknown, unknowns_of

RECORD = FitRecord
FILES = """fit.csv curves.csv profiles.csv starts.csv posterior.csv fitted.toml
    fit.png residuals.png profiles.png pairs.png network.npz"""
_STEPS = 20_000


@resumable
@keeps_warnings
def fit(
    model: ModelLike,
    data: str | os.PathLike[str] | pd.DataFrame,
    graph: GraphLike = None,
    *,
    time: str | int | Sequence[str] | None = None,
    observe: Mapping[str, str],
    vary: Mapping[str, tuple[float, float]],
    noise: Mapping[str, str] | None = None,
    where: Mapping[str, str] | None = None,
    from_time: str | float | date | None = None,
    to_time: str | float | date | None = None,
    period: float | str | None = None,
    rows_mark: str | None = None,
    count_by: str | int | None = None,
    origin: str | date | None = None,
    time_unit: str | None = None,
    dates: str | None = None,
    decimal: str | None = None,
    sheet: str | int | None = None,
    starts: int | None = None,
    posterior: int = 0,
    prior: Mapping[str, str] | None = None,
    steps: int | None = None,
    replicates: int | None = None,
    transmission: Transmission = UNSTATED["transmission"],
    newcomers: Newcomers = UNSTATED["newcomers"],
    turnover: float = UNSTATED["turnover"],
    t_end: float | None = None,
    points: int = DEFAULT_POINTS,
    rng: RngLike = None,
    workers: int | None = None,
    scheduler: Scheduler = None,
    progress: bool = False,
    out: str | os.PathLike[str] | None = None,
    force: bool = False,
    formats: Iterable[str] = (),
) -> Results[FitRecord]:
    """Fit parameters and starting counts to data, with intervals and draws from the posterior.

    `transmission`, `newcomers`, `turnover`, `rng`, `workers`, `scheduler` and `progress` are as in `abm.simulate`.

    Args:
        model: A `Model`, or anything that `load_model` takes.
        data: The path of a CSV, TSV or xlsx file; or a pandas table.
        graph: A network, as in `abm.simulate`, whose ODE to fit in place of the well-mixed one.
        time: The column of times or dates, by heading or number; or those of a year and its week. Not needed if the
            times run across the columns.
        observe: For each column to fit, the formula that it measures.
        vary: The bounds of each parameter or starting count to fit.
        noise: By column: "normal" (the default), "lognormal", "poisson", "negative-binomial" or "binomial". Add
            ":NUMBER" or ":COLUMN" for its sd, size or number tested.
        where: Keep only the rows that have these values, by column.
        from_time: The first time to fit, as the file writes it.
        to_time: The last time to fit.
        period: How long a row counts events for: a number in the model's unit, or such as "2 weeks". Default: the
            rows' spacing.
        rows_mark: Whether a row's number or date is the "start", "middle" or "end" (the default) of its period of
            events; or names a "whole" year or day.
        count_by: The column of times in a line list, whose rows are counted in each period.
        origin: The date of the model's start, if the times are dates.
        time_unit: The unit of the file's times, in place of what their heading says.
        dates: "day-first" or "month-first"; "iso-weeks" or "mmwr-weeks". Only if the file does not show which.
        decimal: "point" or "comma", if the file does not show which.
        sheet: The name or number of a workbook's sheet.
        starts: The number of searches. Default: 8, and 4 more for each name in `vary`.
        posterior: The number of draws from the posterior.
        prior: By name, such as "normal:MEAN,SD". Default: flat on the fitted scale.
        steps: The most steps of each of the posterior's four chains, with its warm-up. Default: 20,000.
        replicates: The number of runs of the agents to draw over the fit. Default: up to 100, if they are quick.
        t_end: Where the curves end. Default: at the last observation.
        points: The number of times on the curves.
        out: A folder. Work is kept there as it is done, and the same call goes on after an interruption.
        force: Whether to replace what is there.
        formats: "svg" or "pdf", for plots in those formats beside PNG.

    Returns:
        Results whose `model` is the fitted one, and whose `findings` have `estimates`, `intervals`, `log_likelihood`,
        `sum_of_squares` and `doubts`. The tables are `fit`, `curves`, `profiles`, `starts` and, with draws,
        `posterior`.

    Examples:
        >>> model = hivabm.load_model("james2017")
        >>> data = hivabm.solve(model.with_parameters(beta=0.4), t_end=20, points=11)
        >>> results = hivabm.fit(
        ...     model, data, time="time", observe={"H": "H"}, vary={"beta": (0.1, 1)}, replicates=0, workers=1, rng=1
        ... )
        >>> round(results.findings["estimates"]["beta"], 3)
        0.4
    """
    model = as_model(model)
    if not posterior and (prior or steps is not None):
        raise InputError(f"--{'prior' if prior else 'steps'} goes with --posterior; the best fit does not use it")
    unknowns = unknowns_of(model, vary, prior or {})
    bounds = {unknown.name: (unknown.low, unknown.high) for unknown in unknowns if not unknown.is_count}
    layout = Layout(
        time=_text(",".join(time) if isinstance(time, list | tuple) else time),
        where={str(column): str(value) for column, value in (where or {}).items()},
        sheet=_text(sheet),
        decimal=decimal,
        dates=dates,
        time_unit=time_unit,
        origin=_text(origin),
        rows_mark=rows_mark,
        period=_text(period),
        from_time=_text(from_time),
        to_time=_text(to_time),
        count_by=_text(count_by),
    )
    observe, noise = ({str(column): text for column, text in given.items()} for given in (observe, noise or {}))
    with _as_file(data) as path:
        series = read_data(path, layout, observe, noise, model, end_time(model, t_end), bounds)
    options = FitOptions(
        data=path.name,
        vary=dict(vary),
        prior=dict(prior or {}),
        starts=None if starts is None else whole("starts", starts, 1, 100_000),
        posterior=whole("posterior", posterior, 0, 1_000_000),
        steps=_STEPS if steps is None else whole("steps", steps, 10, 1_000_000),
        replicates=None if replicates is None else whole("replicates", replicates),
        t_end=t_end,
        points=points,
    )
    rules = ContactRules(transmission=transmission, newcomers=newcomers, turnover=turnover)
    model, graph, rules = as_fitted(model, graph, rules, rng)
    pool = PoolOptions(workers=workers, scheduler=scheduler)
    return _fit(model, graph, rules, series, options, as_seed(rng), pool, progress)


def _text(value: object) -> str | None:
    return None if value is None else str(value)


@contextmanager
def _as_file(data: str | os.PathLike[str] | pd.DataFrame) -> Iterator[Path]:
    if not isinstance(data, pd.DataFrame):
        yield Path(data).expanduser()
        return
    with tempfile.TemporaryDirectory() as scratch:
        data.to_csv(path := Path(scratch, "a table"), index=data.index.name is not None)
        yield path


def repeat(record: FitRecord, folder: Path, where: PoolOptions, progress: bool) -> Results[FitRecord]:
    (graph, rules), seed = recall_graph(record, folder), as_seed(record["seed"])
    return _fit(model_of(record), graph, rules, record["series"], record["options"], seed, where, progress)


def _fit(
    model: Model,
    graph: GraphLike,
    rules: ContactRules,
    series: list[SeriesRecord],
    options: FitOptions,
    seed: int,
    where: PoolOptions,
    progress: bool,
) -> Results[FitRecord]:
    unknowns = unknowns_of(model, options["vary"], options["prior"])
    likelihood = Likelihood(*_arranged(model, graph, rules, unknowns, seed), unknowns, series)
    _check(likelihood)
    curves = Curves(likelihood, output_times(model, options["t_end"] or likelihood.grid[-1], options["points"]))
    with open_pool(**where) as pool:
        workers = Workers(likelihood, pool, progress)
        maxima = search(workers, options["starts"] or 8 + 4 * len(unknowns), substream(seed, 1))
        profiles, draws, missed = explore(workers, maxima, options, seed)
        best = profiles.best.position
        lines = curves.table(workers, best, *((draws.positions, 0.025) if draws else (profiles.positions, 0.0)))
    fitted = likelihood.model_at(best)
    runs, agents = curves.agents(fitted, options["replicates"], seed, where, progress)
    tables = {
        "fit": fit_table(likelihood, likelihood.means(best)),
        "curves": lines.assign(**agents),
        "profiles": profile_table(likelihood, profiles),
        "starts": points_table(likelihood, maxima),
    }
    if draws:
        tables["posterior"] = posterior_table(likelihood, draws)
    findings = findings_of(likelihood, maxima, profiles, draws)
    if missed:
        findings["doubts"].append(
            "The profiles or the chains came upon a peak that no start had reached, so there may be more, and the "
            "intervals and draws may leave them out. Use several times as many --starts."
        )
    if first_rows := [record["first_row"] for record in series if "first_row" in record]:
        findings["first_rows"] = first_rows
    about, files = remember_graph(likelihood.contacts, announced([_checked(fitted, likelihood.contacts, curves, seed)]))
    common, cutoff = new_record("fit", fitted, seed), likelihood.cutoff
    record = FitRecord(**common, options=options, findings=findings, cutoff=cutoff, agents=runs, series=series, **about)
    return Results(as_saved(record), tables, files)


def _checked(fitted: Model, contacts: Contacts, curves: Curves, seed: int) -> Evidence:
    """Check the network ODE against the agents, at the fitted values and in whole people."""
    if contacts.network is None:
        return Evidence()
    try:
        with held_notes():
            whole_people, contacts = arrange(fitted, contacts.network, contacts.rules, seed)
    except InputError as cause:
        return Evidence(cautions=[f"The network ODE could not be checked against the agents: {cause}."])
    return check_network_ode(whole_people, contacts, curves.grid[[0, -1]])


def _arranged(
    model: Model, graph: GraphLike, rules: ContactRules, unknowns: Sequence[Unknown], seed: int
) -> tuple[Model, Contacts]:
    """Scale the model to the network's size. It is not rounded to whole people, which would put steps in the
    likelihood.
    """
    placed, contacts = arrange_for_theory(model, graph, rules, seed)
    if contacts.placement is not None:
        if counts := [unknown.name for unknown in unknowns if unknown.is_count]:
            raise InputError(f"the start of {counts[0]} cannot be fitted: the network gives each person's compartment")
        return placed, contacts
    if contacts.network is not None and round(model.population) != contacts.network.size:
        return model.with_population(contacts.network.size), contacts
    return model, contacts


def _check_rules(likelihood: Likelihood) -> None:
    """Refuse equations that would leave the model's rules out, since other parameters would make up for them."""
    if not likelihood.model.rules:
        return
    if likelihood.contacts.network is None:
        raise InputError(
            "the model has rules, which act on partners, and the well-mixed ODE has none. Fit it on a --network, or "
            "take the rules out"
        )
    try:
        model = likelihood.model_at(np.full(len(likelihood.unknowns), 0.5))
    except InputError:  # the search says so, if the model fails everywhere
        return
    with located("a fit needs the network ODE"):
        network_trajectory(model, likelihood.contacts.structure, np.array([model.t_start]))


def _check(likelihood: Likelihood) -> None:
    _check_rules(likelihood)
    if likelihood.model.transmission_factor != 1:
        raise InputError("a model that is scaled to an R0 cannot be fitted; vary or set its transmission instead")
    needed = len(likelihood.unknowns) + sum(series.estimates_spread for series in likelihood.series)
    if likelihood.observations < needed:
        raise InputError(
            f"{likelihood.observations} observations are too few to estimate {needed} numbers, counting the noise"
        )
    if len(likelihood.grid) < 2:
        raise InputError("every observation is at the model's start, so there is no course to fit")
