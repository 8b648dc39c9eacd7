"""fitted.toml: the whole model, with the fitted values and where they come from."""

import math
from collections.abc import Mapping
from typing import cast

import numpy as np
import tomli_w

from experiments.saving.networks import fitted_on_table
from experiments.showing.describe import graph_words
from ode_reference import Model
from ode_reference.description.parts import FITTED_ON
from ode_reference.dynamics.solving import output_times, trajectory
from ode_reference.errors import InputError
from ode_reference.loading.change_tables import intervention_tables
from ode_reference.loading.model_file import from_table
from ode_reference.loading.model_tables import with_definitions

from .record import FitRecord

_Table = dict[str, object]


def fitted_toml(model: Model, record: FitRecord) -> str:
    content, found = with_definitions(model.outline.table, model.definitions), record["findings"]
    parameters = dict(cast(_Table, content["parameters"]))
    notes = [line for line in model.notes if not line.startswith(FITTED_ON)]
    graph = f", on {record['network']['name']}" if "network" in record else ""
    for name, value in found["estimates"].items():
        low, high = found["intervals"][name]
        source = f"fitted to {record['options']['data']}{graph}; 95% interval {low:.4g} to {high:.4g}"
        source += ", which reaches a bound" if name in found["unidentified"] else ""
        if name in model.definitions:
            parameters[name] = {"value": value, "about": model.definitions[name].about, "source": source}
        else:
            notes.append(f"The starting count of {name}, {value:.6g} of {model.population:,.10g}, is {source}.")
    if graph and not record["network"].get("ignored"):
        notes.append(f"{FITTED_ON}{graph_words(record).removeprefix('on ')}. Later runs take that from [fitted_on].")
    content |= {"parameters": parameters, "notes": notes, **intervention_tables(model), "initial": _initial(model, 1.0)}
    content["t_end"] = max(model.t_end, record["options"].get("t_end") or model.t_end)
    content["fitted_on"] = fitted_on = fitted_on_table(record, model.population)
    if model.scale != 1 and not _runs_alike(content, model):
        notes.append(f"Its rates depend on its size, so [fitted_on] scales it to {model.population:,.10g} people.")
        content["initial"], fitted_on["scale"] = _initial(model, model.scale), model.scale
    return tomli_w.dumps(cast(_Table, _without_blanks(content)))


def _initial(model: Model, scale: float) -> _Table:
    """Write the starting counts all as numbers, or else all by group.

    TOML is written with its tables last, so a mix of the two would change the order of the compartments.
    """
    written = cast(_Table, model.outline.table["initial"])
    are_of_one_form = len({isinstance(n, Mapping) for n in written.values()}) == 1
    if not model.fixed_initial and model.scale == scale and are_of_one_form:
        return written
    shared = ((cell, n * share) for name, n in model.initial.items() for cell, share in model.shared_out(name).items())
    if all(math.isclose(model.starting_counts[state], n) for state, n in shared):
        return {name: n / scale for name, n in model.initial.items()}

    def count(compartment: str, group: tuple[str, ...]) -> object:
        if len(group) < len(model.groupings):
            return {name: count(compartment, (*group, name)) for name in list(model.groupings.values())[len(group)]}
        cells = (name for name in model.cells_named(compartment) if model.cells[name].group == group)
        return sum(model.starting_counts[name] for name in cells) / scale

    return {name: {"by": list(model.groupings), "value": count(name, ())} for name in model.compartments}


def _runs_alike(content: _Table, model: Model) -> bool:
    times = output_times(model, points=11)
    try:
        return np.allclose(trajectory(from_table(content), times), trajectory(model, times), 1e-6, 1e-6)
    except InputError:
        return False


def _without_blanks(value: object) -> object:
    if isinstance(value, Mapping):
        kept = {key: _without_blanks(item) for key, item in value.items()}
        return {key: item for key, item in kept.items() if item not in (None, "", [], {})}
    return list(map(_without_blanks, value)) if isinstance(value, list | tuple) else value
