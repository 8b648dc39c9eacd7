"""The keys of a model file."""

# ruff: noqa: RUF012  # pydantic copies a default for each table

from collections.abc import Mapping
from datetime import date
from typing import Annotated, Literal, TypeAlias, cast

from pydantic import BeforeValidator, Field

from ode_reference.algebra.expressions import Call, to_text
from ode_reference.algebra.parser import normal_name
from ode_reference.description.parts import Parameter
from ode_reference.errors import InputError, finite

from .change_tables import ChangeTable, RuleTable
from .flow_tables import FlowTable
from .schema import FORMAT_VERSION, Formula, Names, Number, Table, as_list


def _by_group(value: object) -> object:
    """A formula, or a table of them by group, perhaps nested."""
    if isinstance(value, dict):
        if isinstance(value.get("times"), list) or ("file" in value and {"column", "where"} & set(value)):
            raise InputError("give each group's table over time a parameter of its own, and put that name here")
        return {normal_name(str(name)): _by_group(item) for name, item in value.items()}
    return value if isinstance(value, str) else finite("the value", value)


def as_table(value: object) -> object:
    return value if isinstance(value, dict) else {"value": value}


def _as_text(value: object) -> object:
    """A column's number, a year or a date needs no quotes."""
    if isinstance(value, list):
        return ",".join(map(str, value))
    return str(value) if isinstance(value, int | float | date) else value


_Text: TypeAlias = Annotated[str, BeforeValidator(_as_text)]


class ValueTable(Table):
    value: Annotated[object, BeforeValidator(_by_group)]
    by: Names = []


class ParameterTable(ValueTable):
    value: Annotated[object, BeforeValidator(lambda value: value if value is None else _by_group(value))] = None
    about: str = ""
    source: str = ""
    times: list[Number] | None = None
    values: list[Number] | None = None
    file: str | None = None
    time: _Text | None = None
    column: _Text | None = None
    where: dict[str, _Text] | None = None
    sheet: _Text | None = None
    decimal: str | None = None
    dates: str | None = None
    time_unit: str | None = None
    origin: _Text | None = None
    rows_mark: str | None = None
    from_time: _Text | None = Field(default=None, alias="from")
    to_time: _Text | None = Field(default=None, alias="to")
    count_by: _Text | None = None
    period: _Text | None = None


class GroupMoveTable(Table):
    origin: str = Field(alias="from")
    target: str | None = Field(default=None, alias="to")
    per_person: Formula
    about: str = ""


class ContactsTable(Table):
    """One setting's mean contacts, once `contact_files` has put the numbers in the place of their file."""

    source: str
    participants: Literal["rows", "columns"] | None  # None: nobody has said, and the rows are taken for them
    weight: Formula
    values: dict[str, dict[str, float]]


class GroupingTable(Table):
    shares: dict[str, Formula]
    entry: dict[str, Formula] | None = None
    activity: dict[str, Formula] | None = None
    mixing: object = None
    assortative: Formula | None = None
    contacts: list[ContactsTable] = []
    balance: bool = False
    moves: Annotated[list[GroupMoveTable], BeforeValidator(as_list)] = []
    about: str = ""

    @property
    def is_label(self) -> bool:
        """Whether it says nothing about contacts. Release 2 saved such a grouping with the keys' defaults."""
        unsaid: tuple[object, ...] = ((None, None, None), ({}, "proportionate", 0.0))
        return not self.contacts and (self.activity, self.mixing, self.assortative) in unsaid


class PrintedTable(Table):
    r0: Formula | None = None
    where: dict[str, Formula] = {}
    reason: str = ""
    claims_global_stability: str = ""


class FittedOnTable(Table):
    network: str
    transmission: str | None = None
    newcomers: str | None = None
    turnover: Number | None = None
    population: Number | None = None
    scale: Number = 1  # of the start and the flows, for a model whose rates depend on its size
    seed: int | None = Field(default=None, ge=0)
    file: str | None = None
    digest: str | None = None
    partnership: Annotated[list[dict[str, object]], BeforeValidator(as_list)] = []


class ModelTable(Table):
    format_version: int = FORMAT_VERSION
    name: str = ""
    title: str = ""
    citation: str = ""
    notes: list[str] = []
    caution: str = ""
    time_unit: str = ""
    t_start: Number = 0
    t_end: Number
    infected: list[str] = []
    counters: list[str] = []
    initial: dict[str, Annotated[ValueTable, BeforeValidator(as_table)]]
    labels: dict[str, str] = {}
    populations: dict[str, list[str]] = {}
    parameters: dict[str, Annotated[ParameterTable, BeforeValidator(as_table)]] = {}
    quantities: dict[str, Formula] = {}
    groups: dict[str, GroupingTable] = {}
    flow: list[FlowTable]
    equations: None = Field(default=None, exclude=True)  # flows by now; here so that a misspelling gets its hint
    change: Annotated[list[ChangeTable], BeforeValidator(as_list)] = []
    rule: Annotated[list[RuleTable], BeforeValidator(as_list)] = []
    printed: PrintedTable = PrintedTable()
    fitted_on: FittedOnTable | None = None


def as_written(table: ModelTable) -> dict[str, object]:
    """Turn the table back into plain data in a file's form. A model keeps its changes and rules apart from that."""
    unused = {key for key in ("t_start", "counters", "quantities", "groups") if not getattr(table, key)}
    content = table.model_dump(by_alias=True, exclude={"change", "rule", "fitted_on", *unused})
    if table.fitted_on is not None:
        content["fitted_on"] = table.fitted_on.model_dump(exclude_defaults=True)
    content["initial"] = {name: start if start["by"] else start["value"] for name, start in content["initial"].items()}
    for tables, kept in ((content["parameters"].values(), ()), (content["flow"], ("from", "to"))):
        for entry in tables:
            for key in [key for key, value in entry.items() if value in (None, []) and key not in kept]:
                del entry[key]
    for entry in (entry for entry in content.get("groups", {}).values() if not entry["contacts"]):
        del entry["contacts"], entry["balance"]
    for flow in content["flow"]:
        if "duration" in flow and flow["duration"]["distribution"] is None:
            del flow["duration"]["distribution"]
        flow["from"] = flow["from"] if len(flow["from"]) > 1 else next(iter(flow["from"]), None)
    return content


def with_definitions(content: Mapping[str, object], definitions: Mapping[str, Parameter]) -> dict[str, object]:
    """Put the parameters that are in force into a model file's content."""
    parameters = {normal_name(name): entry for name, entry in cast(dict[str, object], content["parameters"]).items()}
    for name, entry in definitions.items():
        plain = name in parameters and not (isinstance(entry.formula, Call) and entry.formula.op == "table")
        if plain or entry.source == "set by the user":
            parameters[name] = {"value": to_text(entry.formula), "about": entry.about, "source": entry.source}
    return {**content, "parameters": parameters}
