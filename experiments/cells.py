"""An experiment's cells, one for each scenario at each point of the sweep, all checked before any runs."""

import math
from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass
from functools import cache
from itertools import product
from typing import Any

import numpy as np

from abm.contacts import arrange
from abm.job import Job
from abm.networks import Network, as_network
from abm.networks.generated import is_description
from ode_reference import InputError, Model, limits
from ode_reference.errors import finite, located, unknown, whole
from ode_reference.files import validate
from ode_reference.parser import normal_name, parse_number
from ode_reference.solving import output_times

from .experiment_file import Experiment, Range, Scenario, Setting

_NUMERIC_OPTIONS = ("r0", "population", "turnover")
_OPTIONS = (*_NUMERIC_OPTIONS, "network", "transmission", "newcomers")
_READING = ("nodes", "columns", "nonzero", "two_sex")
_COLUMNS = ("scenario", "time", "compartment", "measure", "ode", "mean", "sd", "replicates", "infections", "deaths")


@dataclass(frozen=True, eq=False)
class Cell:
    scenario: str
    swept: Mapping[str, float | str]
    job: Job

    @property
    def labels(self) -> dict[str, Any]:
        return {"scenario": self.scenario, **self.swept}


def make_cells(
    experiment: Experiment, model: Model, seed: int, read_network: Callable[[str, dict[str, Any]], Network]
) -> list[Cell]:
    """The scenarios of the first point of the sweep, then those of the second, and so on."""
    times = output_times(model, experiment.t_end, experiment.points)
    whole("replicates", experiment.replicates, 1, limits.EXPERIMENT_REPLICATES)
    scenarios = experiment.scenario or [Scenario(name="baseline")]
    with located("sweep"):
        points = _sweep(experiment, model, seed)
    finite("the number of scenarios times sweep points", len(points) * len(scenarios), high=limits.EXPERIMENT_CELLS)
    generated = cache(lambda description, size: as_network(description, size, seed))

    def make(scenario: Scenario, swept: Mapping[str, Any]) -> Cell:
        parameters = {name: value for name, value in swept.items() if name in model.parameters}
        options = {name: value for name, value in swept.items() if name not in parameters}
        if both := {*map(normal_name, scenario.set)} & {*parameters} | scenario.model_fields_set & {*options}:
            raise InputError(f"{min(both)} is set both here and by the sweep")

        def option(name: str, default: Any = None) -> Any:
            given = (options.get(name), getattr(scenario, name), getattr(experiment, name), default)
            return next((value for value in given if value is not None), None)

        own = model.with_parameters(experiment.set | parameters)
        source, population = option("network", "complete"), option("population")
        # How to read a file belongs to that file, so a scenario with a network of its own does not inherit it.
        owners = (experiment, scenario) if scenario.network is None else (scenario,)
        reading = {key: value for owner in owners for key in _READING if (value := getattr(owner, key))}
        if reading and is_description(source) and "network" not in options:
            raise InputError(f"`{next(iter(reading))}` goes with a network file")
        network = None if is_description(source) else read_network(source, reading)
        own = sized(own, population, network)
        # The experiment's R0 comes before a scenario's `set`, or it would undo the intervention.
        if scenario.r0 is None and option("r0") is not None:
            own = own.with_r0(option("r0"))
        own = own.with_parameters(scenario.set)
        own = own if scenario.r0 is None else own.with_r0(scenario.r0)
        own = own.with_initial(experiment.initial | scenario.initial)
        for setting in (experiment, scenario):
            own = _with_changes(own, setting, times[-1])
        rules = option("transmission", "per-edge"), option("newcomers", "rewire"), option("turnover", 0.0)
        engine: Any = experiment.engine
        job = Job(
            *arrange(own, network or generated(source, round(own.population)), *rules, seed),
            times,
            seed,
            engine,
            extremes=True,
        )
        job.check_workload(experiment.replicates)
        return Cell(scenario.name, swept, job)

    cells = []
    for swept, scenario in product(points, scenarios):
        with located(", ".join([f"scenario '{scenario.name}'", *(f"{k} = {v}" for k, v in swept.items())])):
            cells.append(make(scenario, swept))
    return cells


def sized(model: Model, population: float | None, network: Network | None) -> Model:
    """At the population that was asked for, or that a network sets."""
    if network is None:
        return model if population is None else model.with_population(whole("population", population, 1))
    if population not in (None, network.size):
        raise InputError(f"{network.name} sets the population, at {network.size:,}; leave out the population")
    return model.with_population(network.size)


def _with_changes(model: Model, setting: Setting, t_end: float) -> Model:
    for number, change in sorted(enumerate(setting.change, start=1), key=lambda pair: pair[1].at):
        with located(f"change {number}"):
            if change.at > t_end:
                raise InputError(f"at = {change.at:g} is after the end, t_end = {t_end:g}")
            moves = [(move.origin, move.target, move.share) for move in change.move]
            model = model.with_change(change.at, set=change.set, over=change.over, move=moves)
    return model


def _sweep(experiment: Experiment, model: Model, seed: int) -> list[dict[str, Any]]:
    grids: dict[str, list[Any]] = {}
    ranges = {}
    for typed_name, given in experiment.sweep.items():
        name = normal_name(typed_name)
        if name not in (*model.parameters, *_OPTIONS):
            raise unknown("parameter or option", name, (*model.parameters, *_OPTIONS))
        numeric = name in (*model.parameters, *_NUMERIC_OPTIONS)
        with located(name):
            if name in _COLUMNS:
                raise InputError("this is a column of the results; rename the parameter to sweep it")
            if not (isinstance(given, dict) and numeric):
                grids[name] = list(_grid(given, numeric))
                continue
            span = validate(Range, given)
            if not span.low < span.high:
                raise InputError("low must be below high")
            if span.count is None:
                ranges[name] = (span.low, span.high)
            else:
                values = np.linspace(span.low, span.high, whole("count", span.count, 2, limits.EXPERIMENT_CELLS))
                grids[name] = [float(f"{value:.12g}") for value in values]
    if bool(ranges) != (experiment.samples is not None):
        raise InputError("`samples = N`, at the top of the file, and ranges such as { low = 1, high = 2 } go together")
    count = math.prod(map(len, grids.values())) * whole("samples", experiment.samples if ranges else 1, low=1)
    finite("the number of points", count, high=limits.EXPERIMENT_CELLS)
    sampled: list[dict[str, float]] = [{}]
    if ranges:
        from .global_sensitivity import latin_hypercube

        design = latin_hypercube(ranges, experiment.samples or 1, np.random.default_rng([seed, 2]))
        sampled = [dict(zip(ranges, row, strict=True)) for row in design.tolist()]
    points: list[dict[str, Any]] = [
        dict(zip(grids, values, strict=True)) | sample for *values, sample in product(*grids.values(), sampled)
    ]
    for point in points if "population" not in model.parameters else ():
        point.update({"population": round(point["population"])} if "population" in point else {})
    return points


def _grid(given: object, numeric: bool) -> Iterator[float | str]:
    if not isinstance(given, list) or not given:
        raise InputError("give a list of values, such as [0.1, 0.2], or a range such as { low = 1, high = 2 }")
    for value in given:
        if given.count(value) > 1:
            raise InputError(f"{value} is listed twice")
        yield str(value) if not numeric else parse_number(value) if isinstance(value, str) else finite("a value", value)
