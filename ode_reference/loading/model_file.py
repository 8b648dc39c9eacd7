"""The model file: from TOML to a `Model`."""

import os
from collections.abc import Iterable, Mapping
from dataclasses import replace
from pathlib import Path
from typing import Annotated

from pydantic import BeforeValidator, Field

from ode_reference import limits
from ode_reference.algebra import terms
from ode_reference.algebra.expressions import Expr, names
from ode_reference.algebra.parser import FUNCTIONS, is_name, normal_name, parse
from ode_reference.description.model import Model
from ode_reference.description.parts import Flow, Parameter, Printed
from ode_reference.errors import InputError, finite, located, positive, unknown
from ode_reference.reading.files import beside, read_toml

from .schema import Formula, Number, Table, check_format_version, validate

FORMAT_VERSION = 1
_BUILT_IN = Path(__file__).parents[1] / "models"
_RESULT_COLUMNS = ("time", "replicate")


class _ParameterTable(Table):
    value: Formula
    about: str = ""
    source: str = ""


class _FlowTable(Table):
    origin: str | None = Field(None, alias="from")
    target: str | None = Field(None, alias="to")
    rate: Formula
    about: str = ""


class _PrintedTable(Table):
    r0: Formula | None = None
    where: dict[str, Formula] = Field(default={})
    reason: str = ""
    claims_global_stability: str = ""


def _as_table(value: object) -> object:
    return value if isinstance(value, dict) else {"value": value}


class _ModelTable(Table):
    format_version: int = FORMAT_VERSION
    name: str = ""
    title: str = ""
    citation: str = ""
    notes: list[str] = Field([])
    caution: str = ""
    time_unit: str = ""
    t_end: Number
    infected: list[str] = Field([])
    initial: dict[str, Number]
    labels: dict[str, str] = Field({})
    populations: dict[str, list[str]] = Field({})
    parameters: dict[str, Annotated[_ParameterTable, BeforeValidator(_as_table)]] = Field({})
    flow: list[_FlowTable]
    printed: _PrintedTable = _PrintedTable()


def model_names() -> list[str]:
    """The names of the built-in models."""
    return sorted(path.stem for path in _BUILT_IN.glob("*.toml"))


def model_path(model: str | os.PathLike[str], folder: Path = Path()) -> Path:
    """The file of a built-in model, or a path taken from `folder`."""
    if model in model_names():
        return _BUILT_IN / f"{model}.toml"
    path = beside(folder, os.fspath(model))
    if not (path.suffix.lower() == ".toml" or os.path.isfile(path)):
        raise InputError(f"{unknown('model', model, model_names())} Or give the path of a .toml file.")
    return path


def load_model(model: str | os.PathLike[str]) -> Model:
    """Load a built-in model by its name, or a model file by its path."""
    path = model_path(model)
    with located(str(model)):
        return from_table(read_toml(path), default_name=path.stem)


def from_table(data: Mapping[str, object], default_name: str = "model") -> Model:
    check_format_version(data, FORMAT_VERSION)
    table = validate(_ModelTable, data)
    _check_names(table)
    initial = {normal_name(name): finite(f"initial {name}", n, 0, 1e18) for name, n in table.initial.items()}

    def compartments(place: str, listed: Iterable[str]) -> tuple[str, ...]:
        found = tuple(map(normal_name, listed))
        for name in found:
            if name not in initial:
                raise InputError(f"{place}: {unknown('compartment', name, initial)}")
            if found.count(name) > 1:
                raise InputError(f"{place}: {name} is listed twice")
        return found

    populations = {
        normal_name(name): compartments(f"populations {name}", members) for name, members in table.populations.items()
    }
    definitions = {}
    for name, parameter in table.parameters.items():
        with located(f"parameter {name}"):
            definitions[normal_name(name)] = Parameter(_formula(parameter.value), parameter.about, parameter.source)
    members = {name: (name,) for name in initial} | {"N": tuple(initial)} | populations
    flows = []
    for number, flow in enumerate(table.flow, start=1):
        with located(f"flow {number}"):
            read = _flow(flow, initial, members, definitions)
            flows.append(replace(read, label=f"flow {number} ({read})"))
    model = Model(
        name=table.name or default_name,
        flows=tuple(flows),
        definitions=definitions,
        written_initial=initial,
        populations=populations,
        infected=compartments("infected", table.infected),
        t_end=positive("t_end", table.t_end),
        time_unit=table.time_unit,
        title=table.title,
        citation=table.citation,
        notes=tuple(table.notes),
        caution=table.caution,
        printed=_printed(table.printed, definitions),
        labels=dict(zip(compartments("labels", table.labels), table.labels.values(), strict=True)),
    )
    model.formulas.written_out({name: name for name, p in definitions.items() if not names(p.formula)})  # checks size
    return model


def _formula(value: float | str) -> Expr:
    return parse(value) if isinstance(value, str) else value


def _printed(table: _PrintedTable, parameters: Mapping[str, Parameter]) -> Printed:
    with located("printed"):
        where = {normal_name(name): _formula(value) for name, value in table.where.items()}
        r0 = None if table.r0 is None else _formula(table.r0)
        printed = Printed(r0, where, table.reason, table.claims_global_stability)
        for name in sorted(names(printed.full_r0 or 0.0) - set(parameters)):
            raise unknown("parameter", name, parameters)
    return printed


def _flow(
    table: _FlowTable,
    compartments: Mapping[str, float],
    members: Mapping[str, tuple[str, ...]],
    parameters: Mapping[str, Parameter],
) -> Flow:
    origin, target = (None if end is None else normal_name(end) for end in (table.origin, table.target))
    if origin == target:
        raise InputError(f"`from` and `to` are both {origin}" if origin else "it needs a `from`, a `to` or both")
    for end in (origin, target):
        if end is not None and end not in compartments:
            raise unknown("compartment", end, compartments)
    rate = _formula(table.rate)
    for name in sorted(names(rate)):
        if name not in members and name not in parameters:
            raise unknown("name", name, [*parameters, *members])
    return Flow(origin, target, rate, table.about, terms.split(rate, origin, members))


def _check_names(table: _ModelTable) -> None:
    for kind, count, least, most in (
        ("compartments in [initial]", len(table.initial), 1, limits.COMPARTMENTS),
        ("flows", len(table.flow), 1, limits.FLOWS),
        ("parameters", len(table.parameters), 0, limits.PARAMETERS),
        ("populations", len(table.populations), 0, limits.COMPARTMENTS),
    ):
        finite(f"the number of {kind}", count, least, most)
    taken = {"N": "the live total"} | dict.fromkeys(FUNCTIONS, "a function")
    for kind, declared in (
        ("compartment", table.initial),
        ("population", table.populations),
        ("parameter", table.parameters),
    ):
        for name in map(normal_name, declared):
            if not is_name(name):
                raise InputError(f"{kind} '{name}': a name is letters, digits and _, with no digit first")
            if name in taken:
                raise InputError(f"{kind} '{name}' needs another name: it is already {taken[name]}")
            if kind == "compartment" and name in _RESULT_COLUMNS:
                raise InputError(f"{kind} '{name}' needs another name: it is a column of the results")
            taken[name] = f"a {kind}"
    for name, members in table.populations.items():
        if not members:
            raise InputError(f"populations {name}: it lists no compartment")
