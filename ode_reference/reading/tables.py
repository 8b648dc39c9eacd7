"""A table as it comes from any kind of file."""

import re
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass, field
from typing import TypeAlias

from .cells import clean

#: A line's number and its cells.
Row: TypeAlias = tuple[int, list[str]]

COMMENT = re.compile(r"""[ \t]*(?:[#%](?!N/A|[A-Z/0]{3,6}[!?])|//|"[#%] )""")


@dataclass(frozen=True)
class Table:
    rows: Iterator[Row]  # not yet cleaned; without blank lines and comments
    skipped: dict[str, int] = field(default_factory=dict)  # how many of what the file holds besides
    comments: Sequence[str] = ()  # those above the first row


def cleaned(rows: Iterable[Row]) -> list[Row]:
    return [(number, cells) for number, raw in rows if any(cells := list(map(clean, raw)))]


def cell_at(cells: Sequence[str], column: int) -> str:
    return cells[column] if column < len(cells) else ""
