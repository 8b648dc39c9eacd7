"""Simulate, and make the tables."""

import os
from collections.abc import Iterable
from pathlib import Path
from typing import cast

from typing_extensions import TypedDict

from abm.contacts.as_fitted import as_fitted
from abm.networks.loading import GraphLike
from abm.options import DEFAULT_REPLICATES, UNSTATED, ContactRules, Newcomers, PoolOptions, Scheduler, Transmission
from abm.replicates.events import offspring_table, source_table
from abm.result import registers_of, summaries_of
from abm.running.drawn_job import DrawnJob
from abm.running.job import Engine, Job, make_job
from abm.seeds import RngLike
from abm.simulation import run_job
from experiments.checking.balance import note_lost_balance
from experiments.checking.course import check_runs
from experiments.checking.verdicts import announced
from experiments.posterior import OnDraws, Posterior, on_draws, read_posterior
from experiments.results import EXTRA_FILES, Results, keeps_warnings
from experiments.resuming import resumable
from experiments.saving.networks import ContactRecord, NetworkRecord, contact_record, recall, remember
from experiments.saving.records import Evidence, Record, as_saved, model_of, new_record
from experiments.showing.theories import ode_note, with_ode_note
from experiments.statistics.firings import FIRING_FILES, firing_tables, theories_by_draw
from experiments.statistics.uncertainty import uncertainty_table
from ode_reference import InputError, Model
from ode_reference.description.rules import rules_of
from ode_reference.errors import whole
from ode_reference.loading.model_file import ModelLike, as_model
from ode_reference.options import DEFAULT_POINTS, TimeOptions, pick

from .drawing import job_on_draws


class _Options(ContactRecord, TimeOptions):
    replicates: int
    engine: str
    events: bool


class _Findings(TypedDict):
    died_out: float | None


class SimulateRecord(Record, OnDraws, Evidence):
    options: _Options
    network: NetworkRecord
    findings: _Findings


RECORD = SimulateRecord
FILES = f"""trajectories.csv summary.csv incidence.csv events.csv cases.csv secondary_cases.csv
    sources.csv partnerships.csv uncertainty.csv compare.png secondary_cases.png network.npz {EXTRA_FILES}
    {FIRING_FILES}"""


@resumable
@keeps_warnings
def simulate(
    model: ModelLike,
    graph: GraphLike = None,
    *,
    transmission: Transmission = UNSTATED["transmission"],
    newcomers: Newcomers = UNSTATED["newcomers"],
    turnover: float = UNSTATED["turnover"],
    t_end: float | None = None,
    points: int = DEFAULT_POINTS,
    replicates: int = DEFAULT_REPLICATES,
    engine: Engine = "compiled",
    events: bool = False,
    posterior: str | os.PathLike[str] | Results[Record] | None = None,
    rng: RngLike = None,
    workers: int | None = None,
    scheduler: Scheduler = None,
    progress: bool = False,
    out: str | os.PathLike[str] | None = None,
    force: bool = False,
    formats: Iterable[str] = (),
) -> Results[SimulateRecord]:
    """Simulate people on a contact graph, beside the ODE, with results ready to print, plot and save.

    `graph`, `transmission`, `newcomers`, `turnover`, `t_end`, `points`, `replicates`, `engine`, `events`, `rng`,
    `workers`, `scheduler` and `progress` are as in `abm.simulate`.

    Args:
        model: A `Model`, or anything that `load_model` takes.
        posterior: A result of `fit`, or its folder. Replicate i then takes the i-th draw, the ODE is the draws' mean,
            and the table `uncertainty` tells the parameters' part from the simulation's noise.
        out: A folder. Work is kept there as it is done, and the same call goes on after an interruption.
        force: Whether to replace what is there.
        formats: "svg" or "pdf", for plots in those formats beside PNG.

    Returns:
        Results with the tables `trajectories`, `summary`, `incidence` and `overview`; `quantities`, `groups` and
        `group_prevalence` if the model has such; and with `events`, also `events`, `cases` and `secondary_cases`.

    Examples:
        >>> model = hivabm.load_model("james2017").with_population(300)
        >>> results = hivabm.simulate(model, "regular:6", replicates=10, rng=1)
        >>> results.tables["trajectories"]["replicate"].nunique()
        10
        >>> figure = results.figures()["compare"]
    """
    model, fit = as_model(model), None
    if posterior is not None:
        fit, model = read_posterior(posterior, model, whole("replicates", replicates, 1))
    rules = ContactRules(transmission=transmission, newcomers=newcomers, turnover=turnover)
    model, graph, rules = as_fitted(model, graph, rules, rng)
    job = make_job(model, graph, rules, TimeOptions(t_end=t_end, points=points), rng, engine, events)
    drawn = None if fit is None else (model, fit)
    return _run(job, replicates, PoolOptions(workers=workers, scheduler=scheduler), progress, drawn)


def repeat(record: SimulateRecord, folder: Path, where: PoolOptions, progress: bool) -> Results[SimulateRecord]:
    options, graph = record["options"], recall(record["network"], folder)
    if (engine := options["engine"]) not in ("compiled", "mesa"):
        raise InputError(f"this run used the class {engine}; repeat it from the script that defines it")
    model, contacts, rules = as_fitted(model_of(record), graph or "complete", pick(ContactRules, options))
    span = pick(TimeOptions, options)
    job = make_job(model, contacts, rules, span, record["seed"], cast(Engine, engine), options["events"])
    drawn = (model, record["posterior"]) if "posterior" in record else None
    return _run(job, options["replicates"], where, progress, drawn)


def _run(
    job: Job, replicates: int, where: PoolOptions, progress: bool, drawn: tuple[Model, Posterior] | None
) -> Results[SimulateRecord]:
    model, job = (job.model, job) if drawn is None else job_on_draws(job, *drawn)
    note_lost_balance(job.model, job.times, job.ode)
    result = run_job(job, replicates, where, progress)
    tables = {"trajectories": result.trajectories, "summary": result.summary()}
    if job.model.infected_states:
        tables["incidence"] = result.incidence()
    tables |= summaries_of(result).extras()
    theories = theories_by_draw(job) if isinstance(job, DrawnJob) else summaries_of(result).theories
    tables |= firing_tables(job.model, job.times[-1], theories, registers_of(result))
    if job.events:
        cases = result.cases()
        tables |= {"events": result.events, "cases": cases, "secondary_cases": offspring_table(cases)}
        tables["sources"] = source_table(cases)
        separates = any(rule.separates for rule in rules_of(job.model))
        if job.contacts.network and (job.contacts.network.kinds or separates):
            tables["partnerships"] = result.partnerships()
    contacts, (network, attachments) = contact_record(job.contacts), remember(job.contacts.network)
    options = _Options(**contacts, **job.span, replicates=len(result.counts), engine=result.engine, events=job.events)
    common, found = new_record("simulate", model, job.seed), _Findings(died_out=result.died_out)
    evidence, draws = announced([check_runs(job, summaries_of(result))]), on_draws(drawn[1] if drawn else None)
    record = SimulateRecord(**common, **draws, options=options, network=network, findings=found, **evidence)
    if isinstance(job, DrawnJob) and (values := summaries_of(result).values) is not None:
        tables["uncertainty"] = uncertainty_table((job, values[:, -1]))
    left_out = ode_note(job.model, on_graph=job.contacts.network is not None)
    return Results(as_saved(record), {name: with_ode_note(t, left_out) for name, t in tables.items()}, attachments)
