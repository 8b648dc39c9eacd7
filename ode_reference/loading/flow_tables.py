"""The keys of a model file's flows."""

from typing import Annotated, TypeAlias

from pydantic import BeforeValidator, Field

from .schema import Count, Formula, Names, Table


class DurationTable(Table):
    mean: Formula
    stages: Count | None = None
    sd: Formula | None = None


_Duration: TypeAlias = Annotated[DurationTable, BeforeValidator(lambda v: v if isinstance(v, dict) else {"mean": v})]


class FlowTable(Table):
    origin: Names = Field(default=[], alias="from")
    target: str | None = Field(default=None, alias="to")
    rate: Formula | None = None
    per_person: Formula | None = None
    duration: _Duration | None = None
    name: str | None = None
    about: str = ""
    written_as: str | None = None  # for messages: the equation or reaction that it comes from
