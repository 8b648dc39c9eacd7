"""The points of an experiment's sweep."""

import math
from collections.abc import Iterator, Sequence
from itertools import product
from typing import Literal, TypeAlias, get_origin

import numpy as np

from abm.options import ContactRules
from experiments.showing.theories import ODE_NOTE
from experiments.statistics.firings import FIRING_COLUMNS
from ode_reference import Model, limits
from ode_reference.algebra.parser import name_and_groups, normal_name, parse_number
from ode_reference.errors import InputError, finite, located, unknown, whole
from ode_reference.loading.schema import validate
from ode_reference.options import ModelOptions, options_of

from .experiment_file import Experiment, Range

SweepPoint: TypeAlias = dict[str, float | str]

_KINDS = {name: kind for group in (ModelOptions, ContactRules) for name, kind, _ in options_of(group)}
_NUMERIC_OPTIONS = [name for name, kind in _KINDS.items() if kind in (int, float)]
_OPTIONS = [*_NUMERIC_OPTIONS, "network", *(name for name, kind in _KINDS.items() if get_origin(kind) is Literal)]
#: The results have columns of these names, so a swept parameter cannot have one too.
_LABEL_COLUMNS = ("scenario", "time", "compartment", "measure")
_VALUE_COLUMNS = ("ode", "network_ode", "mean", "sd", "replicates", "infections", "deaths")
_IS_A_COLUMN = "this is a column of the results; rename the parameter to sweep it"


def parameter_names(model: Model) -> set[str]:
    """Name the parameters without their groups, so that beta[f] is beta."""
    return {name_and_groups(name)[0] for name in model.parameters}


def sweep_points(experiment: Experiment, model: Model, seed: int) -> list[SweepPoint]:
    grids: dict[str, list[float | str]] = {}
    ranges = {}
    for typed_name, given in experiment.sweep.items():
        name = normal_name(typed_name)
        if (base := name_and_groups(name)[0]) not in (*parameter_names(model), *_OPTIONS):
            raise unknown("parameter or option", name, (*model.parameters, *_OPTIONS))
        numeric = base in (*parameter_names(model), *_NUMERIC_OPTIONS)
        with located(name):
            if name in (*_LABEL_COLUMNS, *_VALUE_COLUMNS, *model.groupings) or (
                name == "quantity" and model.quantities
            ):
                raise InputError(_IS_A_COLUMN)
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
        from experiments.statistics.sampling import latin_hypercube  # slow to import

        design = latin_hypercube(ranges, experiment.samples or 1, np.random.default_rng([seed, 2]))
        sampled = [dict(zip(ranges, row, strict=True)) for row in design.tolist()]
    points: list[SweepPoint] = [
        {**dict(zip(grids, values, strict=True)), **sample} for values in product(*grids.values()) for sample in sampled
    ]
    for point in points:
        if "population" in point and "population" not in model.parameters:
            point["population"] = round(float(point["population"]))
    return points


def check_swept_names(swept: SweepPoint, models: Sequence[Model], *, reaching: bool) -> None:
    """Refuse to sweep a parameter with the name of a column that these models' rules or triggers bring."""
    columns = ["reached", "extra_reached"] if reaching else []
    if any(model.rules or any(move.order for change in model.changes for move in change.moves) for model in models):
        columns.append(ODE_NOTE)
    if any(model.has_triggers for model in models):
        columns += FIRING_COLUMNS
    if both := [name for name in swept if name in columns]:
        raise InputError(f"sweep: {both[0]}: {_IS_A_COLUMN}")


def _grid(given: object, numeric: bool) -> Iterator[float | str]:
    if not isinstance(given, list) or not given:
        raise InputError("give a list of values, such as [0.1, 0.2], or a range such as { low = 1, high = 2 }")
    for value in given:
        if given.count(value) > 1:
            raise InputError(f"{value} is listed twice")
        yield str(value) if not numeric else parse_number(value) if isinstance(value, str) else finite("a value", value)
