"""A whole resolved model as plain data, and back."""

from collections.abc import Iterable
from dataclasses import replace
from typing import NotRequired, cast

from typing_extensions import TypedDict

from ode_reference.description.changes import times_of
from ode_reference.description.model import Model, with_fit_of
from ode_reference.description.parts import Change
from ode_reference.errors import finite, positive

from .change_tables import (
    ChangeTable,
    RuleTable,
    change_table,
    events_named,
    intervention_tables,
    move_table,
    with_interventions,
)
from .model_file import from_table, split_names
from .model_tables import with_definitions
from .schema import validate


class ChangeRecord(TypedDict):
    """A change with the keys of its table in a file, except that `at` and `over` are always there, as numbers."""

    at: float
    over: float
    set: dict[str, float | str]
    move: list[tuple[str, str, float] | dict[str, object]]  # (from, to, share), if that says all
    formulas: NotRequired[dict[str, str]]  # of `at` and `over`
    when: NotRequired[str]
    until: NotRequired[str]
    repeat: NotRequired[bool]
    population: NotRequired[float]


class ValuesRecord(TypedDict):
    """The values in force, and how they came about."""

    parameters: dict[str, float]
    initial: dict[str, float]
    scale: float
    transmission_factor: float
    changes: list[ChangeRecord]
    rules: NotRequired[list[dict[str, object]]]  # as a file's tables


class ModelRecord(ValuesRecord):
    name: str
    fixed_initial: dict[str, float]
    definition: dict[str, object]  # the content of its file


def to_record(model: Model) -> ModelRecord:
    record: ModelRecord = {
        "name": model.name,
        "parameters": model.parameters,
        "initial": model.initial,
        "scale": model.scale,
        "transmission_factor": model.transmission_factor,
        "fixed_initial": dict(model.fixed_initial),
        "changes": [_change_record(model, change) for change in model.changes],
        "definition": with_definitions(model.outline.table, model.definitions),
    }
    if model.rules:
        record["rules"] = intervention_tables(model)["rule"]
    return record


def _change_record(model: Model, change: Change) -> ChangeRecord:
    table, (at, over) = change_table(model, change), times_of(model, change)
    moves = [
        (move.origins[0], move.target, move.share)
        if isinstance(move.share, float) and len(move.origins) == 1 and not (move.order or move.name)
        else move_table(move)
        for move in change.moves
    ]
    if formulas := {key: table[key] for key in ("at", "over") if isinstance(table.get(key), str)}:
        table["formulas"] = formulas
    return cast(ChangeRecord, table | {"at": at, "over": over, "move": moves})


def _as_table(record: ChangeRecord) -> ChangeTable:
    table = {key: value for key, value in record.items() if key != "formulas"} | record.get("formulas", {})
    moves = [m if isinstance(m, dict) else dict(zip(("from", "to", "share"), m, strict=True)) for m in record["move"]]
    return validate(ChangeTable, table | {"move": moves})


def from_record(record: ModelRecord) -> Model:
    changes = list(map(_as_table, record["changes"]))
    rules = [validate(RuleTable, table) for table in record.get("rules", ())]
    model = replace(
        from_table(record["definition"], events=events_named(changes, rules)),
        scale=positive("scale", record["scale"]),
        transmission_factor=finite("transmission_factor", record["transmission_factor"], low=0),
    ).with_initial(record["fixed_initial"])
    return with_interventions(model, changes, rules, in_order_of_time=False)


def with_infected(model: Model, infected: Iterable[str]) -> Model:
    """Load the model again with other infected compartments, since those decide which flows are contacts."""
    record = to_record(model)
    record["definition"]["infected"] = split_names(infected)
    return with_fit_of(from_record(record), model)
