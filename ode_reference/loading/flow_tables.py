"""The keys of a model file's flows."""

from typing import Annotated, TypeAlias

from pydantic import BeforeValidator, Field

from ode_reference.errors import InputError, finite

from .schema import Count, Formula, Names, Table


class DurationTable(Table):
    mean: Formula
    stages: Count | None = None
    sd: Formula | None = None
    distribution: str | None = None


_Duration: TypeAlias = Annotated[DurationTable, BeforeValidator(lambda v: v if isinstance(v, dict) else {"mean": v})]


def _targets(value: object) -> object:
    """A name, or a table of shares by name."""
    if isinstance(value, dict) and value:
        return {
            name: share if isinstance(share, str) else finite(f"the share of {name}", share)
            for name, share in value.items()
        }
    if not isinstance(value, str | None):
        raise InputError('give a compartment, as in to = "R", or a share for each, as in to = { R = 0.8, D = 0.2 }')
    return value


class FlowTable(Table):
    origin: Names = Field(default=[], alias="from")
    target: Annotated[str | dict[str, float | str] | None, BeforeValidator(_targets)] = Field(default=None, alias="to")
    rate: Formula | None = None
    per_person: Formula | None = None
    duration: _Duration | None = None
    name: str | None = None
    about: str = ""
    written_as: str | None = None  # for messages: the equation or reaction that it comes from

    @property
    def targets(self) -> list[str | None]:
        return list(self.target) if isinstance(self.target, dict) else [self.target]
