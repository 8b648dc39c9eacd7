"""An experiment's cells, one for each scenario at each point of the sweep, all checked before any runs."""

from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass, replace
from functools import cache
from itertools import product
from typing import cast

import numpy as np

from abm import Network
from abm.contacts.arrangement import arrange
from abm.contacts.as_fitted import as_fitted
from abm.contacts.start import configured
from abm.networks.generated import is_description
from abm.networks.loading import as_network
from abm.options import UNSTATED, ContactRules, FileOptions
from abm.running.job import Engine, Job
from experiments.checking.balance import note_lost_balance
from experiments.posterior import Posterior, drawn_job, refuse_settings, with_draw
from experiments.showing import text
from ode_reference import Model, limits
from ode_reference.algebra.parser import name_and_groups, normal_name
from ode_reference.dynamics.solving import output_times
from ode_reference.errors import InputError, finite, held_notes, located, note, whole
from ode_reference.options import ModelOptions, TimeOptions, pick

from .experiment_file import Experiment, Scenario
from .interventions import event_names, with_interventions_of
from .sweeps import SweepPoint, parameter_names, sweep_points


@dataclass(frozen=True, eq=False)
class Cell:
    scenario: str
    swept: SweepPoint
    job: Job

    @property
    def labels(self) -> SweepPoint:
        return {"scenario": self.scenario, **self.swept}

    @property
    def name(self) -> str:
        return ", ".join([f"'{self.scenario}'", *(f"{key} = {text.number(x, 4)}" for key, x in self.swept.items())])


class _UnusedSettings:
    """Holds back the note that a parameter is set in vain, since the top may set it for another scenario's rule."""

    def __init__(self) -> None:
        self._cells: dict[str, set[str]] = {}  # by note, those that give it

    @contextmanager
    def heard_from(self, scenario: Scenario, swept: SweepPoint) -> Iterator[None]:
        settings = [pick(ModelOptions, scenario.given).get("set", {}), *(change.set for change in scenario.change)]
        own = {name_and_groups(normal_name(name))[0] for setting in settings for name in setting}
        with held_notes(show_asides=True) as messages:
            yield
        for message in messages:
            name, is_unused, _ = message.partition(" is set, but nothing")
            if is_unused and name_and_groups(name)[0] not in own:
                self._cells.setdefault(message, set()).add(f"{scenario.name} {swept}")
            else:
                note(message)

    def note_those_of_all(self, cells: int) -> None:
        for message in (message for message, giving in self._cells.items() if len(giving) == cells):
            note(message)


def make_cells(
    experiment: Experiment,
    model: Model,
    seed: int,
    read_network: Callable[[str, FileOptions], Network],
    posterior: Posterior | None,
) -> list[Cell]:
    """Make the cells: the scenarios of the first point of the sweep, then those of the second, and so on."""
    times = output_times(model, **pick(TimeOptions, experiment.given))
    whole("replicates", experiment.replicates, 1, limits.EXPERIMENT_REPLICATES)
    scenarios = experiment.scenario or [Scenario(name="baseline")]
    with located("sweep"):
        points = sweep_points(experiment, model, seed)
    finite("the number of scenarios times sweep points", len(points) * len(scenarios), high=limits.EXPERIMENT_CELLS)
    generated = cache(lambda description, size: as_network(description, size, seed))
    named, unused = event_names(model, experiment), _UnusedSettings()

    def make(scenario: Scenario, swept: SweepPoint) -> Cell:
        known = parameter_names(model)
        parameters = {name: value for name, value in swept.items() if name_and_groups(name)[0] in known}
        options = {name: value for name, value in swept.items() if name not in parameters}
        top, local = pick(ModelOptions, experiment.given | options), pick(ModelOptions, scenario.given)
        if both := {*map(normal_name, local.get("set", ()))} & {*parameters} | scenario.model_fields_set & {*options}:
            raise InputError(f"{min(both)} is set both here and by the sweep")
        given = {**UNSTATED, **experiment.given, **scenario.given, **options}
        # How to read a file belongs to that file, so a scenario with a network of its own does not inherit it.
        owners = (experiment, scenario) if scenario.network is None else (scenario,)
        reading = pick(FileOptions, {key: value for owner in owners for key, value in owner.given.items() if value})
        if is_description(source := str(given.get("network", "complete"))) and reading and "network" not in options:
            raise InputError(f"`{next(iter(reading))}` goes with a network file")
        network = None if is_description(source) else read_network(source, reading)
        # The experiment's R0 comes before a scenario's `set`, or it would undo the intervention.
        local["initial"] = top.pop("initial", {}) | local.get("initial", {})
        top["set"] = top.get("set", {}) | parameters
        if "population" in local:
            top["population"] = local.pop("population")
        if "r0" in local:
            top.pop("r0", None)
        stated = network or source if "network" in given else None
        common, contacts, rules = as_fitted(configured(model, top, network), stated, pick(ContactRules, given), seed)

        def job_of(draw: int | None) -> tuple[Model, Job]:
            changed = configured(common if posterior is None else with_draw(common, posterior, draw), local)
            changed = with_interventions_of(
                replace(changed, more_events=(*changed.more_events, *named)), experiment, scenario, times[-1]
            )
            graph = generated(contacts, round(changed.population)) if isinstance(contacts, str) else contacts
            with unused.heard_from(scenario, swept):
                arranged = arrange(changed, graph, rules, seed)
            return changed, Job(*arranged, seed, times, cast(Engine, experiment.engine), extremes=True)

        if posterior is not None:
            _check_draws(posterior, experiment, scenario, swept)
        job = job_of(None)[1] if posterior is None else drawn_job(posterior, job_of)
        job.check_workload(experiment.replicates)
        return Cell(scenario.name, swept, job)

    cells = []
    for swept, scenario in product(points, scenarios):
        with located(", ".join([f"scenario '{scenario.name}'", *(f"{k} = {v}" for k, v in swept.items())])):
            cells.append(make(scenario, swept))
    unused.note_those_of_all(len(cells))
    _note_other_partners(cells[: len(scenarios)])
    for cell in cells:
        if note_lost_balance(cell.job.model, times, cell.job.ode, cell.name if len(cells) > 1 else ""):
            break  # once is enough
    return cells


def _note_other_partners(cells: list[Cell]) -> None:
    """Warn if a scenario starts with other numbers of partners, which changes the rate on each edge."""
    baseline, *others = (cell.job for cell in cells)
    if (sites := baseline.contacts.sites(baseline.model)) is None or sites.rule.transmission != "per-edge":
        return
    for cell, job in zip(cells[1:], others, strict=True):
        other = job.contacts.sites(job.model)
        comparable = other and other.rule.transmission == "per-edge" and other.names == sites.names
        if other and comparable and not np.allclose(other.rule.partners, sites.rule.partners, rtol=0.02):
            note(
                f"'{cell.scenario}' starts with other numbers of partners, who share the same rate of contact, so each "
                'partnership has another rate. To keep that rate, use a `change`, or transmission = "per-partnership"'
            )


def _check_draws(posterior: Posterior, experiment: Experiment, scenario: Scenario, swept: SweepPoint) -> None:
    """Check the settings against the draws, which are applied after the experiment's and before a scenario's."""
    top, local = pick(ModelOptions, experiment.given), pick(ModelOptions, scenario.given)
    refuse_settings(posterior, [*map(normal_name, (*top.get("set", ()), *top.get("initial", ()), *swept))])
    if "r0" in top or "r0" in swept:
        raise InputError("the posterior's draws set R0, so only a scenario may have `r0`")
    values = (item for change in (*experiment.change, *scenario.change) for item in change.set.items())
    changed = [name for name, value in values if not isinstance(value, str)]  # a formula follows the draws
    for name in map(normal_name, (*local.get("set", ()), *local.get("initial", ()), *changed)):
        if name in posterior["draws"]:
            note(f"'{scenario.name}' sets {name}, so from then on it is the same in every draw")
