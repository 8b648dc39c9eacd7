"""Check plain data against a schema, with errors that name the place."""

import typing
from collections.abc import Mapping
from typing import Annotated, TypeVar

from pydantic import BaseModel, BeforeValidator, ConfigDict, TypeAdapter, ValidationError

from ode_reference.algebra.parser import parse_number
from ode_reference.errors import InputError, finite, unknown, whole

#: Of model, partnership and experiment files, and of run.json. Version 2 only adds keys, so version 1 is read as it is.
FORMAT_VERSION = 2


def _number(value: object) -> float:
    return parse_number(value) if isinstance(value, str) else finite("the value", value)


def as_list(value: object) -> object:
    return [value] if isinstance(value, dict) else value


Number = Annotated[float, BeforeValidator(_number)]
Count = Annotated[int, BeforeValidator(lambda value: whole("the value", _number(value)))]
Formula = Annotated[float | str, BeforeValidator(lambda value: value if isinstance(value, str) else _number(value))]
Names = Annotated[list[str], BeforeValidator(lambda value: [value] if isinstance(value, str) else value or [])]


class Table(BaseModel):
    """A table of a user's file. An unknown key is an error."""

    model_config = ConfigDict(extra="forbid", frozen=True, defer_build=True)


_Checked = TypeVar("_Checked")


def validate(schema: type[_Checked], data: Mapping[str, object]) -> _Checked:
    """`schema` is a `Table` or a TypedDict."""
    try:
        return TypeAdapter(schema).validate_python(data)
    except ValidationError as error:
        # A misspelt key also shows as a missing one; the misspelling is the cause.
        first = min(error.errors(), key=lambda problem: problem["type"] != "extra_forbidden")
    *parents, key = first["loc"] or ("",)
    if first["type"] == "extra_forbidden" and issubclass(schema, Table):
        place, cause = parents, str(unknown("key", key, _keys(schema, parents)))
        if not parents and (heading := _heading(str(key), first["input"])):
            cause = cause.replace(f"key '{key}'", f"table {heading}", 1)
    elif first["type"] == "missing":
        place, cause = parents, f"the key '{key}' is missing"
        if not parents and (heading := _heading_above(str(key), data)):
            cause += f". It is written under {heading}, and so belongs to that table; move it to the top of the file"
    else:
        place, cause = parents if key == "value" else [*parents, key], first["msg"].removeprefix("Value error, ")
        if first["type"] in ("model_type", "dict_type"):
            cause = "this must be a table of keys and values"
        elif first["type"] == "list_type":
            cause = f"this must be a list, as in {key} = [...], or tables headed [[{key}]]"
    where = " ".join(str(part + 1) if isinstance(part, int) else part for part in place)
    raise InputError(f"{where}: {cause}" if where else cause)


def _heading(key: str, value: object) -> str | None:
    """How a file heads this value, if it is a table or a list of them."""
    if isinstance(value, list) and value and all(isinstance(item, dict) for item in value):
        return f"[[{key}]]"
    return f"[{key}]" if isinstance(value, dict) else None


def _heading_above(key: str, data: Mapping[str, object]) -> str | None:
    """Find the heading of a table that holds `key`."""
    for name, value in data.items():
        if any(isinstance(table, dict) and key in table for table in (value if isinstance(value, list) else [value])):
            return _heading(name, value)
    return None


def _keys(schema: type[Table], path: list[int | str]) -> list[str]:
    """The keys allowed in the table that `path` leads to."""
    fields = {field.alias or name: field for name, field in schema.model_fields.items()}
    for position, part in enumerate(path):
        if part in fields and (inner := _table_in(fields[str(part)].annotation)):
            rest = path[position + 1 :]
            return _keys(inner, rest[1:] if typing.get_origin(fields[str(part)].annotation) is dict else rest)
    return list(fields)


def _table_in(annotation: object) -> type[Table] | None:
    if not typing.get_args(annotation):
        return annotation if isinstance(annotation, type) and issubclass(annotation, Table) else None
    return next(filter(None, map(_table_in, typing.get_args(annotation))), None)


def check_format_version(data: Mapping[str, object]) -> None:
    """Refuse a file from a later release before its new keys are taken for mistakes."""
    version = whole("format_version", data.get("format_version", 1), low=1)
    if version > FORMAT_VERSION:
        raise InputError(f"format_version {version} needs a newer hivabm; this one reads up to {FORMAT_VERSION}")
