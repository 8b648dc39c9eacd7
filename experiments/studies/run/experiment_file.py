"""The experiment file: its keys, and where it and the files that it names are."""

import os
import re
from collections.abc import Mapping
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Literal, Optional, cast, get_origin

from pydantic import BeforeValidator, Field, create_model

from abm.options import DEFAULT_REPLICATES, ContactRules, FileOptions, PoolOptions
from ode_reference.algebra.parser import parse_number
from ode_reference.errors import InputError, unknown, whole
from ode_reference.loading.change_tables import ChangeTable, RuleTable
from ode_reference.loading.schema import (
    FORMAT_VERSION,
    Count,
    Formula,
    Names,
    Number,
    Table,
    as_list,
    check_format_version,
    validate,
)
from ode_reference.options import ModelOptions, TimeOptions, options_of

_EXAMPLES = Path(__file__).parent / "examples"


def _as_seed(value: object) -> int:
    """Read a seed. Digits never pass through a float, which would round a long seed."""
    if re.fullmatch(r"\s*[-+]?[0-9]+\s*", str(value)):
        return int(str(value))
    number = parse_number(value) if isinstance(value, str) else value
    return whole("a seed that is not written out in digits", number, high=2**53 - 1)


def _keys_of(*groups: type) -> type[Table]:
    """Make a table with a key for each option. Numbers may be quoted formulas, and choices are checked when used."""
    in_files: dict[object, object] = {float: Number, int: Count, int | None: Count, float | None: Number, object: str}
    in_files |= {dict[str, float]: dict[str, Number], dict[str, float | str]: dict[str, Formula]}
    kinds = {name: kind for group in groups for name, kind, _ in options_of(group)}
    kinds = {name: str if get_origin(kind) is Literal else in_files.get(kind, kind) for name, kind in kinds.items()}
    keys = {name: (Optional[kind], None) for name, kind in kinds.items()}  # noqa: UP045
    return cast(type[Table], create_model("Keys", __base__=Table, **keys))  # type: ignore[call-overload]


if TYPE_CHECKING:
    from ode_reference.loading.schema import Table as _SettingKeys
    from ode_reference.loading.schema import Table as _TopKeys
else:
    _SettingKeys, _TopKeys = _keys_of(ModelOptions, FileOptions, ContactRules), _keys_of(TimeOptions, PoolOptions)


class Setting(_SettingKeys):
    """What the whole experiment, and each scenario, may set."""

    about: str = ""
    network: str | None = None
    change: Annotated[list[ChangeTable], BeforeValidator(as_list)] = Field(default=[])
    rule: Annotated[list[RuleTable], BeforeValidator(as_list)] = Field(default=[])

    @property
    def given(self) -> dict[str, object]:
        """The keys that have a value, to `pick` a group of options from."""
        return {name: value for name, value in self if value is not None}


class Scenario(Setting):
    name: str


class Range(Table):
    """A grid of `count` values; without it, a range to sample."""

    low: Number
    high: Number
    count: Count | None = None


class Experiment(Setting, _TopKeys):
    format_version: int = FORMAT_VERSION
    title: str = ""
    model: str
    replicates: Count = DEFAULT_REPLICATES
    seed: Annotated[int, BeforeValidator(_as_seed)] | None = None
    engine: str = "compiled"
    parameters: dict[str, object] = Field(default={})  # new ones, as a model file has them
    reached: Names | None = None
    sweep: dict[str, object] = Field(default={})
    samples: Count | None = None
    posterior: str | None = None
    scenario: Annotated[list[Scenario], BeforeValidator(as_list)] = Field(default=[])
    out: str | None = None


def read_experiment(data: Mapping[str, object]) -> Experiment:
    check_format_version(data)
    experiment = validate(Experiment, data)
    names = [scenario.name.strip() for scenario in experiment.scenario]
    for number, name in enumerate(names, start=1):
        if not name:
            raise InputError(f"scenario {number} has an empty name")
        if names.index(name) + 1 < number:
            raise InputError(f"scenarios {names.index(name) + 1} and {number} are both named '{name}'")
    return experiment


def example_names() -> list[str]:
    return sorted(path.stem for path in _EXAMPLES.glob("*.toml"))


def experiment_path(source: str | os.PathLike[str]) -> Path:
    """Find the file that is meant: an example's, the run.json in a result folder, or else the path itself."""
    path = Path(os.path.expanduser(source))
    if source in example_names() and not path.is_file():
        return _EXAMPLES / f"{source}.toml"
    if os.path.isdir(path):
        return path / "run.json"
    if not path.suffix and not os.path.exists(path):
        raise InputError(f"{unknown('example', source, example_names())} Or give the path of a .toml file.")
    return path
