"""The [[change]] and [[rule]] tables of model files and experiment files, read and written back."""

# ruff: noqa: RUF012  # pydantic copies a default for each table

import math
from collections.abc import Iterable, Sequence
from dataclasses import replace
from typing import Annotated

from pydantic import BeforeValidator, Field, StrictBool

from ode_reference.algebra.parser import normal_name
from ode_reference.description.changes import read_change, times_of
from ode_reference.description.conditions import conditions_of
from ode_reference.description.intervention_checks import check_interventions
from ode_reference.description.model import Model
from ode_reference.description.parts import Change, WrittenMove, WrittenRule
from ode_reference.description.rules import check_chains, read_rule
from ode_reference.description.starting import tidy
from ode_reference.description.written import as_written, of_parameters
from ode_reference.errors import InputError, located, note

from .schema import Formula, Names, Number, Table, as_list


class _MoveTable(Table):
    origin: Names = Field(alias="from")
    target: str = Field(alias="to")
    share: Formula | None = None
    count: Formula | None = None
    order: str | None = None
    name: str | None = None


def _condition(value: object) -> object:
    if not isinstance(value, str | None):
        raise InputError('this is a condition in quotes, such as "I >= 100" or "t >= 10"')
    return value


class ChangeTable(Table):
    at: Formula | None = None
    over: Formula = 0.0
    set: dict[str, Formula] = {}
    move: Annotated[list[_MoveTable], BeforeValidator(as_list)] = []
    when: Annotated[str | None, BeforeValidator(_condition)] = None
    until: Annotated[str | None, BeforeValidator(_condition)] = None
    repeat: StrictBool = False
    population: Number | None = None


class RuleTable(Table):
    name: str | None = None
    when: Names
    origin: Names | None = Field(default=None, alias="from")
    target: str | None = Field(default=None, alias="to")
    chance: Formula = 1.0
    delay: Formula = 0.0
    lookback: Formula = 0.0
    kinds: Names | None = None
    separate: StrictBool = False


def events_named(changes: Iterable[ChangeTable], rules: Iterable[RuleTable]) -> tuple[str, ...]:
    """Return the names that these rules and campaigns count their events under."""
    given = [*(rule.name for rule in rules), *(move.name for change in changes for move in change.move)]
    return tuple(dict.fromkeys(normal_name(name) for name in given if name))


def with_interventions(
    model: Model,
    changes: Sequence[ChangeTable],
    rules: Sequence[RuleTable],
    last: float = math.inf,
    *,
    in_order_of_time: bool = True,
) -> Model:
    """Add changes and rules that may name each other. A change that comes after the time `last` is refused."""
    if not changes and not rules:
        return model
    before = model.more_events
    if named := events_named(changes, rules):
        model = replace(model, more_events=(*before, *named))
    numbered = list(enumerate(changes, start=1))
    for number, table in _by_time(model, numbered) if in_order_of_time else numbered:
        with located(f"change {number}"):
            change = read_change(model, **table.model_dump(by_alias=True))
            if (at := times_of(model, change)[0]) > last:
                if isinstance(change.at, float):
                    raise InputError(f"at = {at:g} is after the end, t_end = {last:g}")
                note(f"{change.label} never happens where that is after the end, t_end = {last:g}")
            model = replace(model, changes=(*model.changes, change))
            if not model.has_triggers:  # with them the check is long, so it is made once, and its errors quote `when`
                check_interventions(model)
    for number, rule in enumerate(rules, start=1):
        with located(f"rule {number}"):
            model = replace(model, rules=(*model.rules, read_rule(model, **rule.model_dump())))
    if named:
        model = replace(model, more_events=before)
    if rules:
        check_chains(model)
    if rules or model.has_triggers:
        check_interventions(model)
    return model


def _by_time(model: Model, numbered: list[tuple[int, ChangeTable]]) -> list[tuple[int, ChangeTable]]:
    """Sort the changes by time, if each has a fixed one. Otherwise the file's order matters, and is kept."""
    times = {}
    for number, table in numbered:
        with located(f"change {number}"):
            at = None if table.at is None or table.when is not None else of_parameters(model, "at", table.at)
        if not isinstance(at, float):
            return numbered
        times[number] = at
    return sorted(numbered, key=lambda pair: times[pair[0]])


def with_changes(model: Model, changes: Sequence[ChangeTable], last: float = math.inf) -> Model:
    return with_interventions(model, changes, (), last)


def with_rules(model: Model, rules: Sequence[RuleTable]) -> Model:
    return with_interventions(model, (), rules)


def intervention_tables(model: Model) -> dict[str, list[dict[str, object]]]:
    """Write the model's changes and rules as a file's tables, for a file that loads with the same population.

    The key "rule" is there only if the model has rules.
    """
    tables = {"change": [change_table(model, change) for change in model.changes]}
    return tables | {"rule": list(map(_rule_table, model.rules))} if model.rules else tables


def change_table(model: Model, change: Change) -> dict[str, object]:
    waits_from_the_start = change.when is not None and change.at == model.t_start
    is_scaled = change.scale != model.scale and model.population and _depends_on_scale(model, change)
    return _given(
        {
            "when": change.when,
            "until": change.until,
            "repeat": change.repeats or None,
            "at": None if waits_from_the_start else as_written(change.at),
            "over": as_written(change.over),
            "population": tidy(model.population * change.scale / model.scale) if is_scaled else None,
            "set": {name: as_written(formula) for name, formula in change.set.items()},
            "move": list(map(move_table, change.moves)),
        }
    )


def _depends_on_scale(model: Model, change: Change) -> bool:
    written, literal = (
        [condition.formula for condition in conditions_of(model, version)]
        for version in (change, replace(change, scale=model.scale))
    )
    return written != literal or any(move.count is not None for move in change.moves)


def move_table(move: WrittenMove) -> dict[str, object]:
    amount = {"count" if move.share is None else "share": as_written(move.amount)}
    return _given({"from": _names(move.origins), "to": move.target, **amount, "order": move.order, "name": move.name})


def _rule_table(rule: WrittenRule) -> dict[str, object]:
    return _given(
        {
            "name": rule.name,
            "when": _names(rule.when),
            "from": _names(rule.origins),
            "to": rule.target,
            "separate": rule.target is None or None,
            "chance": as_written(rule.chance),
            "delay": as_written(rule.delay) or None,
            "lookback": as_written(rule.lookback) or None,
            "kinds": list(rule.kinds) or None,
        }
    )


def _names(names: Sequence[str]) -> list[str] | str | None:
    return list(names) if len(names) > 1 else next(iter(names), None)


def _given(table: dict[str, object]) -> dict[str, object]:
    return {key: value for key, value in table.items() if value is not None}
