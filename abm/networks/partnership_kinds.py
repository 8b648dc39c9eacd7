"""Partnerships that form and end, as the user describes them: in a few numbers, or in a file of kinds."""

import os
import re
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Annotated

import numpy as np
from pydantic import BeforeValidator

from ode_reference.errors import InputError, located
from ode_reference.loading.model_tables import ValueTable, as_table
from ode_reference.loading.schema import FORMAT_VERSION, Table, as_list, check_format_version, validate
from ode_reference.reading.files import read_toml

from .network import Network

_Number = Annotated[ValueTable, BeforeValidator(as_table)]


class _Kind(Table):
    name: str = ""
    about: str = ""
    partners: _Number
    duration: _Number
    most: _Number
    weight: _Number = ValueTable(value=1)


class _File(Table):
    format_version: int = FORMAT_VERSION
    partnership: Annotated[list[_Kind], BeforeValidator(as_list)]


def with_kinds(name: str, size: int, kinds: Sequence[Mapping[str, object]], *, sized: bool = True) -> Network:
    checked = validate(_File, {"partnership": list(kinds)}).partnership
    if not checked:
        raise InputError("it has no [[partnership]]")
    tables = tuple(kind.model_dump() | {"name": kind.name or f"kind {k}"} for k, kind in enumerate(checked, start=1))
    if len({table["name"] for table in tables}) < len(tables):
        raise InputError("two kinds of partnership have one name")
    return Network(name, size, np.zeros((0, 2), np.int32), kinds=tables, sized=sized)


def described(spec: str, size: int) -> Network:
    """Read partnerships:PARTNERS,DURATION,MOST. Each may be a formula of the model's parameters."""
    parts = re.split(r",(?![^(\[]*[)\]])", spec.partition(":")[2])  # at the commas outside brackets
    if len(parts) != 3 or not all(map(str.strip, parts)):
        raise InputError("write it as partnerships:PARTNERS,DURATION,MOST, with a decimal point in any fraction")
    return with_kinds(spec, size, [dict(zip(("partners", "duration", "most"), parts, strict=True), name="all")])


def from_file(path: Path, size: int) -> Network:
    with located(os.fspath(path)):
        check_format_version(data := read_toml(path))
        kinds = [kind.model_dump() for kind in validate(_File, data).partnership]
        return with_kinds(path.name, size, kinds, sized=False)
