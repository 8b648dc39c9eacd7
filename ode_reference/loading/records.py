"""A whole resolved model as plain data, and back."""

from dataclasses import replace

from typing_extensions import TypedDict

from ode_reference.algebra.expressions import to_text
from ode_reference.description.model import Model
from ode_reference.errors import finite, positive

from .model_file import FORMAT_VERSION, from_table


class ChangeRecord(TypedDict):
    at: float
    over: float
    set: dict[str, float]
    move: list[tuple[str, str, float]]


class ValuesRecord(TypedDict):
    """The values in force, and how they came about."""

    parameters: dict[str, float]
    initial: dict[str, float]
    scale: float
    transmission_factor: float
    changes: list[ChangeRecord]


class ModelRecord(ValuesRecord):
    name: str
    fixed_initial: dict[str, float]
    definition: dict[str, object]  # the content of its file


def to_record(model: Model) -> ModelRecord:
    parameters = {
        name: {"value": to_text(p.formula), "about": p.about, "source": p.source}
        for name, p in model.definitions.items()
    }
    flows = [{"from": f.origin, "to": f.target, "rate": to_text(f.rate), "about": f.about} for f in model.flows]
    definition: dict[str, object] = {
        "format_version": FORMAT_VERSION,
        "name": model.name,
        "title": model.title,
        "citation": model.citation,
        "notes": list(model.notes),
        "caution": model.caution,
        "time_unit": model.time_unit,
        "t_end": model.t_end,
        "infected": list(model.infected),
        "initial": dict(model.written_initial),
        "labels": dict(model.labels),
        "populations": {name: list(members) for name, members in model.populations.items()},
        "parameters": parameters,
        "flow": flows,
        "printed": {
            "r0": None if model.printed.r0 is None else to_text(model.printed.r0),
            "where": {name: to_text(formula) for name, formula in model.printed.where.items()},
            "reason": model.printed.reason,
            "claims_global_stability": model.printed.claims_global_stability,
        },
    }
    return {
        "name": model.name,
        "parameters": model.parameters,
        "initial": model.initial,
        "scale": model.scale,
        "transmission_factor": model.transmission_factor,
        "fixed_initial": dict(model.fixed_initial),
        "changes": [
            {"at": c.at, "over": c.over, "set": dict(c.set), "move": [(m.origin, m.target, m.share) for m in c.moves]}
            for c in model.changes
        ],
        "definition": definition,
    }


def from_record(record: ModelRecord) -> Model:
    model = replace(
        from_table(record["definition"]),
        scale=positive("scale", record["scale"]),
        transmission_factor=finite("transmission_factor", record["transmission_factor"], low=0),
    ).with_initial(record["fixed_initial"])
    for change in record["changes"]:
        model = model.with_change(**change)
    return model
