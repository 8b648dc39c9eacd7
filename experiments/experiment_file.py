"""The experiment file: its keys, and where it and the files that it names are."""

import os
import re
from collections.abc import Mapping
from pathlib import Path
from typing import Annotated, Any

from pydantic import BeforeValidator, Field, StrictInt

from ode_reference import InputError
from ode_reference.errors import unknown, whole
from ode_reference.files import Count, Formula, Number, Table, check_format_version, validate
from ode_reference.parser import parse_number

FORMAT_VERSION = 1
EXAMPLES = Path(__file__).parent / "examples"


def _as_list(value: object) -> object:
    return [value] if isinstance(value, dict) else value


def _as_column(value: object) -> object:
    return str(value) if type(value) is int else value


def _as_seed(value: object) -> int:
    """Digits never pass through a float, which would round a long seed."""
    if re.fullmatch(r"\s*[-+]?[0-9]+\s*", str(value)):
        return int(str(value))
    number = parse_number(value) if isinstance(value, str) else value
    return whole("a seed that is not written out in digits", number, high=2**53 - 1)


class MoveTable(Table):
    origin: str = Field(alias="from")
    target: str = Field(alias="to")
    share: Number


class ChangeTable(Table):
    at: Number
    over: Number = 0
    set: dict[str, Number] = Field(default={})
    move: Annotated[list[MoveTable], BeforeValidator(_as_list)] = Field(default=[])


class Setting(Table):
    """What the whole experiment, and each scenario, may set."""

    about: str = ""
    set: dict[str, Formula] = Field(default={})
    initial: dict[str, Number] = Field(default={})
    population: Count | None = None
    r0: Number | None = None
    network: str | None = None
    nodes: str | None = None
    columns: str | list[str | StrictInt] | None = None
    nonzero: Annotated[str, BeforeValidator(_as_column)] | None = None
    two_sex: bool | None = None
    transmission: str | None = None
    newcomers: str | None = None
    turnover: Number | None = None
    change: Annotated[list[ChangeTable], BeforeValidator(_as_list)] = Field(default=[])


class Scenario(Setting):
    name: str


class Range(Table):
    """A grid of `count` values; without it, a range to sample."""

    low: Number
    high: Number
    count: Count | None = None


class Experiment(Setting):
    format_version: int = FORMAT_VERSION
    title: str = ""
    model: str
    t_end: Number | None = None
    points: Count = 101
    replicates: Count = 100
    seed: Annotated[int, BeforeValidator(_as_seed)] | None = None
    engine: str = "compiled"
    sweep: dict[str, Any] = Field(default={})
    samples: Count | None = None
    scenario: Annotated[list[Scenario], BeforeValidator(_as_list)] = Field(default=[])
    # These do not change the results.
    workers: Count | None = None
    scheduler: str | None = None
    out: str | None = None


def read_experiment(data: Mapping[str, Any]) -> Experiment:
    check_format_version(data, FORMAT_VERSION)
    experiment = validate(Experiment, data)
    names = [scenario.name.strip() for scenario in experiment.scenario]
    for number, name in enumerate(names, start=1):
        if not name:
            raise InputError(f"scenario {number} has an empty name")
        if names.index(name) + 1 < number:
            raise InputError(f"scenarios {names.index(name) + 1} and {number} are both named '{name}'")
    return experiment


def example_names() -> list[str]:
    return sorted(path.stem for path in EXAMPLES.glob("*.toml"))


def experiment_path(source: str | os.PathLike[str]) -> Path:
    """The file of an example, a saved run's record, or the path itself."""
    path = Path(os.path.expanduser(source))
    if source in example_names() and not path.is_file():
        return EXAMPLES / f"{source}.toml"
    if os.path.isdir(path):
        return path / "run.json"
    if not path.suffix and not os.path.exists(path):
        raise InputError(f"{unknown('example', source, example_names())} Or give the path of a .toml file.")
    return path
