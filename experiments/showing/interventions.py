"""Changes and rules in words. They are read from a model's record, which each cell of an experiment saves too."""

from collections.abc import Iterator, Mapping

from ode_reference import Model
from ode_reference.loading.records import ChangeRecord, ValuesRecord

_ORDERS = {
    "random": ", chosen at random",
    "degree": ", those with most partners first",
    "partner": ", each a random partner of a random person",
}


def intervention_names(model: Model) -> set[str]:
    """Return the names under which the model's rules and campaigns are counted."""
    moves = (move for change in model.changes for move in change.moves)
    return set(filter(None, [*(rule.name for rule in model.rules), *(move.name for move in moves)]))


def sentences(record: ValuesRecord) -> list[str]:
    return [*(line for change in record["changes"] for line in _change(change)), *map(_rule, record.get("rules", ()))]


def _change(change: ChangeRecord) -> Iterator[str]:
    at, over, formulas = change["at"], change["over"], change.get("formulas", {})
    start, length = (
        f"{formulas[key]} = {x:g}" if key in formulas else f"{x:g}" for key, x in (("at", at), ("over", over))
    )
    values = ", ".join(f"{name} goes to {_value(value)}" for name, value in change["set"].items())
    moves = list(map(_move, change["move"]))
    written = f" (as written for {change['population']:,.10g} people)" if "population" in change else ""
    if "when" not in change:
        if values:
            by = f" (over {length})" if "over" in formulas else ""
            yield f"From {start} to {at + over:g}{by}, {values}." if over else f"At {start}, {values}."
        yield from (f"At {start}, {move}{written}." for move in moves)
        return
    opening = "Whenever" if "until" in change or change.get("repeat") else "The first time that"
    actions = [f"{values} over {length}" if over else values, *moves]
    line = f"From {start} on, {opening.lower()} {change['when']}: {'; '.join(filter(None, actions))}{written}."
    if "until" in change:
        line += f" When {change['until']}, {'the values go back and ' if values else ''}it waits again."
    yield line


def _move(move: tuple[str, str, float] | Mapping[str, object]) -> str:
    table = move if isinstance(move, Mapping) else dict(zip(("from", "to", "share"), move, strict=True))
    if isinstance(share := table.get("share"), int | float):
        who = f"{100 * share:g}%"
    else:
        who = _value(table["count"]) if share is None else f"the share {share}"
    order = _ORDERS.get(str(table.get("order")), "")
    return f"{who} of {_either(table['from'])} move to {table['to']}{order}{_counted(table)}"


def _rule(rule: Mapping[str, object]) -> str:
    kinds = f" {_either(rule['kinds'])}" if "kinds" in rule else ""
    whom = f"each{kinds} partner" + (f" in {_either(rule['from'])}" if "from" in rule else "")
    if "lookback" in rule:
        whom += f" (with a look back of {_value(rule['lookback'])})"
    action = "leaves them" if rule.get("separate") else f"moves to {rule['to']}"
    chance = "" if rule["chance"] == 1 else f", with the chance {_value(rule['chance'])}"
    delay = f", after a delay of {_value(rule['delay'])}" if "delay" in rule else ""
    return f"When somebody takes {_either(rule['when'])}, {whom} {action}{chance}{delay}{_counted(rule)}."


def _counted(table: Mapping[str, object]) -> str:
    return f" (counted as {table['name']})" if "name" in table else ""


def _either(names: object) -> str:
    return " or ".join(names) if isinstance(names, list) else str(names)


def _value(value: object) -> str:
    return f"{value:g}" if isinstance(value, int | float) else str(value)
