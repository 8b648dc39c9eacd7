"""Run an experiment, or repeat any saved run."""

import copy
import json
import os
import tempfile
from collections.abc import Iterable, Mapping
from contextlib import closing
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import cast

import pandas as pd
from typing_extensions import TypedDict

from abm import Network, load_network
from abm.options import FileOptions, PoolOptions, Scheduler
from abm.running.pools import open_pool
from abm.running.progress import progress_bar
from abm.running.work import split
from abm.seeds import as_seed
from experiments.checking.verdicts import announced
from experiments.posterior import OnDraws, Posterior, on_draws, read_posterior
from experiments.results import (
    EXTRA_FILES,
    Results,
    image_formats,
    keeps_warnings,
    load_record,
    load_results,
    part_of,
    with_warnings,
)
from experiments.resuming import asked_by, finishing, is_saved
from experiments.saving import folders
from experiments.saving.fingerprints import fingerprint
from experiments.saving.folders import Writers
from experiments.saving.journal import Journal
from experiments.saving.keeping import Keeper, kept_by
from experiments.saving.networks import ContactRecord, NetworkRecord, contact_record, recall, remember
from experiments.saving.records import Evidence, Record, as_saved, model_of, new_record
from experiments.saving.unfinished import Request, claimed, seed_for
from experiments.showing.theories import ODE_NOTE
from experiments.statistics.firings import FIRING_FILES
from ode_reference import Model
from ode_reference.errors import InputError, aside, located, recorded_notes
from ode_reference.loading.formats import is_model_text
from ode_reference.loading.model_file import as_model, load_model, model_names, model_path
from ode_reference.loading.records import ValuesRecord, to_record
from ode_reference.options import ModelOptions, pick
from ode_reference.reading.files import beside, read_toml, recorded_inputs

from .cells import Cell, make_cells
from .earlier import Earlier, version_of
from .experiment_file import Experiment, experiment_path, read_experiment
from .interventions import reaching, with_new_parameters
from .outcomes import SavedCell, evidence_of, note_change_at_start, tables_of
from .sweeps import SweepPoint, check_swept_names


class _Labels(TypedDict):
    scenario: str
    swept: SweepPoint


class CellRecord(_Labels, ValuesRecord, ContactRecord):
    pass


class _Reach(TypedDict, total=False):
    reached: list[str]  # the named counts whose events reach somebody, if there are any


class RunRecord(Record, OnDraws, Evidence, _Reach):
    options: dict[str, object]  # the keys of the experiment file
    networks: dict[str, NetworkRecord]
    cells: list[CellRecord]
    fingerprint: str


RECORD = RunRecord
FILES = f"""summary.csv outcomes.csv incidence.csv prevalence.csv surviving.csv uncertainty.csv
    overview.png outcomes.png reached.png compare.png report.html network-*.npz {EXTRA_FILES} {FIRING_FILES}"""
_FITS_GRAPH = "[fitted_on]"  # among the networks, which otherwise go by the names of their files
_VALUES_IN_A_CHUNK = 1_000_000


@dataclass
class _Source:
    """An experiment with its model, and where to find the network files that it names."""

    name: str
    experiment: Experiment
    model: Model
    folder: Path
    saved_networks: Mapping[str, NetworkRecord] | None = None  # when it comes from a run.json
    posterior: Posterior | None = None
    earlier: Earlier | None = None  # the run that this repeats
    networks: dict[str, Network] = field(default_factory=dict)

    def network(self, name: str, reading: FileOptions) -> Network:
        key = f"{name} {json.dumps(reading, sort_keys=True)}" if reading else name
        if key not in self.networks:
            saved = None if self.saved_networks is None else recall(self.saved_networks[key], self.folder)
            if "nodes" in reading:
                reading = reading | {"nodes": str(beside(self.folder, reading["nodes"]))}
            self.networks[key] = saved or load_network(beside(self.folder, name), **reading)
        return self.networks[key]

    def model_with_graph(self) -> Model:
        """A repeat takes the graph that the model was fitted on from the run's own folder."""
        if self.model.fitted_on is None or not (about := (self.saved_networks or {}).get(_FITS_GRAPH)):
            return self.model
        path = self.folder / Path(about["file"]).name
        return replace(self.model, fitted_on=replace(self.model.fitted_on, stored=path.read_bytes))


@keeps_warnings
@recorded_inputs()
def run(
    experiment: str | os.PathLike[str] | Mapping[str, object],
    out: str | os.PathLike[str] | None = None,
    *,
    force: bool = False,
    formats: Iterable[str] = (),
    workers: int | None = None,
    scheduler: Scheduler = None,
    progress: bool = False,
) -> Results[Record]:
    """Compare scenarios, or repeat any saved run.

    `workers`, `scheduler` and `progress` are as in `abm.simulate`.

    Args:
        experiment: The path of an experiment file, the name of an example, a dict of the file's keys, or a saved
            run.json or its folder.
        out: A folder. Work is saved there as it is done, and the same call goes on after an interruption.
        force: Whether to replace what is there.
        formats: "svg" or "pdf", for plots in those formats beside PNG.

    Returns:
        Results with the tables `outcomes`, `summary`, `incidence` and more; or those of the repeated study.

    Examples:
        >>> scenarios = [{"name": "baseline"}, {"name": "condoms", "set": {"beta": 0.15}}]
        >>> results = hivabm.run({"model": "james2017", "population": 300, "replicates": 10, "scenario": scenarios})
        >>> results.tables["outcomes"]["scenario"].tolist()
        ['baseline', 'condoms']
    """
    formats, where = image_formats(formats), PoolOptions(workers=workers, scheduler=scheduler)
    if isinstance(experiment, Mapping):
        source = _from_table("experiment", experiment, Path())
    elif not isinstance(experiment, str | os.PathLike):
        raise InputError(f"run takes an experiment's file or a dict of its keys, not {experiment!r:.60}; see simulate")
    elif (path := experiment_path(experiment)).suffix.lower() != ".json":
        with located(str(experiment)):
            source = _from_table(str(experiment), read_toml(path), path.parent)
    elif (saved := (earlier := Earlier(path)).record)["command"] == "run":
        with located(str(path)):
            then = cast(RunRecord, saved)
            read, model = read_experiment(then["options"] | {"seed": then["seed"]}), model_of(then)
            source = _Source(str(path), read, model, path.parent, then["networks"], then.get("posterior"), earlier)
    else:
        return _repeat(path, earlier, None if out is None else Path(out), force, formats, where, progress)
    overrides = {key: value for key, value in where.items() if value is not None}
    pool = pick(PoolOptions, source.experiment.given | overrides)
    if out is not None:
        return _run_in(Path(out), source, force, formats, pool, progress)
    cells, record, files = _resolve(source, as_seed(source.experiment.seed))
    with tempfile.TemporaryDirectory(prefix="hivabm-") as scratch, closing(Journal(Path(scratch))) as journal:
        with kept_by(keeper := Keeper(journal)):
            tables, evidence = _tables(cells, record, source.experiment.replicates, keeper, pool, progress)
        return _finished(Results(cast(RunRecord, {**record, **evidence}), tables, files), source.earlier)


def _repeat(
    path: Path, earlier: Earlier, out: Path | None, force: bool, formats: list[str], where: PoolOptions, progress: bool
) -> Results[Record]:
    """Repeat a saved run of any study other than `run`."""
    saved = earlier.record

    def repeated() -> Results[Record]:
        with located(str(path)):
            results = part_of(saved["command"], "study").repeat(saved, path.parent, where, progress)
        return _finished(results, earlier)

    if out is None:
        return repeated()
    request = Request("run", {folders.RECORD: asked_by(saved)}, saved["seed"] or 0)
    with claimed(out, request, force) as work, finishing(work, saved["command"], formats, force) as save:
        save(results := repeated())
    return results


def _finished(results: Results[Record], earlier: Earlier | None) -> Results[Record]:
    """Add every warning so far to the results, since they are saved before `run` returns."""
    with recorded_notes() as notes:
        if earlier is not None:
            earlier.compare(results)
        return with_warnings(results, [*(earlier.notes if earlier else ()), *notes])


def _from_table(name: str, data: Mapping[str, object], folder: Path) -> _Source:
    given = data.get("model")
    if isinstance(given, Model | Mapping) or (isinstance(given, str) and is_model_text(given)):
        model = as_model(given)  # run.json holds it whole, so the experiment needs only its name
        experiment = read_experiment({**data, "model": model.name})
    else:
        experiment = read_experiment(data)
        source = experiment.model if experiment.model in model_names() else model_path(experiment.model, folder)
        model = load_model(source, infected=pick(ModelOptions, experiment.given).get("infected"))
    return _Source(name, experiment, with_new_parameters(model, experiment, folder), folder)


def _run_in(
    folder: Path, source: _Source, force: bool, formats: list[str], pool: PoolOptions, progress: bool
) -> Results[Record]:
    given_seed, replicates = source.experiment.seed, source.experiment.replicates
    seed = seed_for(folder, Request("run", {"the experiment": _options(source)}, given_seed))
    cells, record, files = _resolve(source, seed)
    with claimed(folder, _request(source, record), force, seed) as work:
        finished = folder / folders.RECORD
        if not force and finished.exists() and not is_saved(work):
            with recorded_inputs(apart=True):
                there = load_record(finished)[0]
            if there.get("fingerprint") == record["fingerprint"]:
                aside(f"{folder} already has this experiment's results; --force runs it again")
                return load_results(folder)
            if version_of(there) != version_of(record):
                raise InputError(
                    f"{folder} already has results, made by hivabm {version_of(there)}, and {version_of(record)} may "
                    f"give others. `hivabm run {finished}` repeats them and says what changes. "
                    "Or choose another folder, or use --force"
                )
        if work.seed != seed:  # of an experiment that stopped here with another model, network or posterior
            cells, record, files = _resolve(source, work.seed)
        with finishing(work, "run", formats, force, len(cells) * replicates) as save:
            tables, evidence = _tables(cells, record, replicates, work.keeper, pool, progress)
            results = _finished(Results(cast(RunRecord, {**record, **evidence}), tables, files), source.earlier)
            save(results)
    return results


def _options(source: _Source) -> dict[str, object]:
    left_out = {*PoolOptions.__annotations__, "out", "seed"}
    return source.experiment.model_dump(by_alias=True, exclude_unset=True, exclude=left_out)


def _request(source: _Source, record: RunRecord) -> Request:
    asked = {"the experiment": _options(source), "model": source.model, "networks": record["networks"]}
    return Request("run", asked | {"posterior": source.posterior}, source.experiment.seed)


def _resolve(source: _Source, seed: int) -> tuple[list[Cell], RunRecord, Writers]:
    with located(source.name):
        if source.posterior is None and (fit := source.experiment.posterior) is not None:
            folder = beside(source.folder, fit)
            source.posterior, source.model = read_posterior(folder, source.model, source.experiment.replicates)
        cells = make_cells(source.experiment, source.model_with_graph(), seed, source.network, source.posterior)
        models = [cell.job.model for cell in cells]
        reached = reaching(models, source.experiment.reached)
        check_swept_names(cells[0].swept, models, reaching=bool(reached))
    for network in (cell.job.contacts.network for cell in cells):
        if network and network.seed is None and not network.kinds and network not in source.networks.values():
            source.networks[_FITS_GRAPH] = network
    networks = {}
    files: Writers = {}
    for number, (name, network) in enumerate(source.networks.items(), start=1):
        networks[name], writers = remember(network, f"network-{number}")
        files |= writers
    options, described = _options(source), list(map(_cell_record, cells))
    common, drawn = new_record("run", source.model, seed), on_draws(source.posterior)
    reach, unchecked = _Reach(reached=reached) if reached else _Reach(), Evidence(cautions=[], gaps=[])
    record = RunRecord(
        **common, **drawn, **reach, options=options, networks=networks, cells=described, fingerprint="", **unchecked
    )
    record["fingerprint"] = fingerprint([_request(source, record).parts, seed])
    return cells, as_saved(record), files


def _cell_record(cell: Cell) -> CellRecord:
    values = pick(ValuesRecord, to_record(cell.job.model))
    return CellRecord(scenario=cell.scenario, swept=cell.swept, **values, **contact_record(cell.job.contacts))


def _tables(
    cells: list[Cell], record: RunRecord, replicates: int, keeper: Keeper, pool: PoolOptions, progress: bool
) -> tuple[dict[str, pd.DataFrame], Evidence]:
    # The chunks depend on the experiment alone, so that any machine can go on from any other's.
    size = min(replicates * len(cells) // 40, replicates, 1000, _VALUES_IN_A_CHUNK // cells[0].job.ode.size)
    chunks = list(split(range(replicates), max(size, 1)))
    jobs = (copy.copy(cell.job) for cell in cells)  # copies, so that the arrays of each go when it is done
    with open_pool(**pool) as workers, progress_bar("running", len(cells) * replicates, progress) as advance:
        step = keeper.steps
        for _ in workers.run(((job, chunk) for job in jobs for chunk in chunks), advance):
            pass  # they are read back from the disk, a few times at once, so that memory stays small

    parts: dict[str, list[pd.DataFrame]] = {"summary": [], "outcomes": []}
    checks = []
    with progress_bar("summarising", len(cells), progress) as advance:
        for k, cell in enumerate(cells):
            task_ids = {(step, task): chunk for task, chunk in enumerate(chunks, start=k * len(chunks))}
            saved = SavedCell(cell.job, keeper.journal, task_ids)
            if cell.scenario == cells[0].scenario:
                baseline = saved
            for name, table in tables_of(saved, baseline, record.get("reached", [])):
                parts.setdefault(name, []).append(pd.concat([pd.DataFrame(cell.labels, table.index), table], axis=1))
            note_change_at_start(cell.job.model, cell.name)
            checks.append(evidence_of(saved, cell.name if len(cells) > 1 else ""))
            advance(1)
    whole = {name: pd.concat(tables, ignore_index=True) for name, tables in parts.items()}
    tables = {name: table[sorted(table, key=_place_of_column)] for name, table in whole.items()}
    return tables, announced(checks)


def _place_of_column(name: str) -> tuple[bool, bool]:
    """Sort the columns that only some experiments have to the end."""
    return name == ODE_NOTE, name.endswith("network_ode")


def default_folder(experiment: str) -> Path:
    """Choose the folder in which the command saves without --out. It is the same each time, so that a run can go on."""
    path = experiment_path(experiment)
    if path.suffix.lower() == ".json":
        return Path("results", folders.file_name(path.resolve().parent.name) + "-again")
    with located(experiment):
        named = read_experiment(read_toml(path)).out
    return Path("results", folders.file_name(path.stem)) if named is None else beside(path.parent, named)
