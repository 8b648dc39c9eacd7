"""What the values in a table's first rows say of one column, and of two side by side."""

import re
from collections import Counter
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from ode_reference.reading.cells import as_number, is_date, is_missing, is_one, is_zero
from ode_reference.reading.tables import cell_at

_MOST_COLUMNS = 200
_NOT_NAMES = {"--", "->", "<->", "–", "→", "=>", "yes", "no", "true", "false"}
#: Years, dates as 20200131, and seconds and milliseconds since 1970.
_CALENDARS = ((1900, 2100), (19000101, 21001231), (6e8, 2.2e9), (6e11, 2.2e12))


def shape(cell: str) -> str:
    """The same for P7 and P12."""
    return re.sub("[0-9]+", "0", cell)


@dataclass(eq=False)
class Column:
    index: int
    name: str
    cells: list[str]

    def __str__(self) -> str:
        return self.name or str(self.index + 1)

    @cached_property
    def values(self) -> Counter[str]:
        return Counter({cell: count for cell, count in Counter(self.cells).items() if not is_missing(cell)})

    @cached_property
    def numbers(self) -> NDArray[np.float64]:
        """For each row; NaN where there is none."""
        number = {cell: as_number(cell) for cell in self.values}
        return np.array([number.get(cell, np.nan) for cell in self.cells]).clip(-1e18, 1e18)

    @cached_property
    def known(self) -> NDArray[np.float64]:
        return self.numbers[~np.isnan(self.numbers)]

    @cached_property
    def kind(self) -> str:
        """Most cells decide, for there may be a footer."""
        if 4 * len(self.known) > 3 * self.values.total():
            return "fraction" if (self.known % 1).any() else "whole"
        if 4 * sum(count for cell, count in self.values.items() if is_date(cell)) > 3 * self.values.total():
            return "date"
        return "sign" if all(cell.lower() in _NOT_NAMES for cell in self.values) else "text"

    @property
    def numeric(self) -> bool:
        return self.kind in ("whole", "fraction")

    @property
    def counts_rows(self) -> bool:
        return any(self.cells == [str(start + k) for k in range(len(self.cells))] for start in (0, 1))

    @property
    def sorted(self) -> bool:
        steps = np.diff(self.known)
        return self.numeric and bool((steps >= 0).all() or (steps <= 0).all())

    @cached_property
    def clock_like(self) -> bool:
        """Dates, numbers from a calendar, fractions, or the readings of a clock that ticks in steps such as 20."""
        if self.kind != "whole":
            return self.kind in ("date", "fraction")
        steps = np.diff(np.unique(self.known)).astype(np.int64)
        ticking = len(steps) > 1 and np.gcd.reduce(steps) >= 5
        return bool(ticking or any(low <= self.known.min() and self.known.max() <= high for low, high in _CALENDARS))

    @property
    def yes_or_no(self) -> bool:
        """Ones and noughts in any spelling, or ones and blanks."""
        ones = sum(count for cell, count in self.values.items() if is_one(cell))
        return 0 < ones < len(self.cells) and all(is_one(cell) or is_zero(cell) for cell in self.values)

    @property
    def share_of_zeros(self) -> float:
        return sum(count for cell, count in self.values.items() if is_zero(cell)) / max(len(self.cells), 1)


class Pair(NamedTuple):
    first: Column
    second: Column

    def __str__(self) -> str:
        """As --columns takes it."""
        return f"{self.first.index + 1},{self.second.index + 1}"

    @property
    def overlap(self) -> float:
        """The share of their values that are in both columns."""
        a, b = self.first.values.keys(), self.second.values.keys()
        return len(a & b) / max(len(a | b), 1)

    @property
    def rows(self) -> list[tuple[str, str]]:
        return list(zip(self.first.cells, self.second.cells, strict=True))

    @property
    def loops(self) -> int:
        return sum(a == b and a in self.first.values for a, b in self.rows)

    @property
    def avoidance(self) -> float:
        """The self-loops that chance would give, if there are next to none: nobody is their own partner."""
        same = sum(count * self.second.values[cell] for cell, count in self.first.values.items())
        expected = same / max(len(self.first.cells), 1)
        return expected if self.loops <= expected / 10 else 0.0

    @property
    def recurs(self) -> bool:
        """Contacts that last are listed again at later times."""
        return len(set(self.rows)) <= 0.75 * len(self.rows) and 2 * len(self.second.values) > len(self.first.values)

    @property
    def go_together(self) -> bool:
        """Far fewer different pairs than chance would give, though the second is no mere property of the first."""
        shuffled = np.random.default_rng(0).permutation(self.second.cells).tolist()
        by_chance = len(set(zip(self.first.cells, shuffled, strict=True)))
        return 1.2 * len(self.first.values) < len(set(self.rows)) < 0.85 * by_chance - 5

    @property
    def ascending(self) -> bool:
        """As a start and an end are, and as many programs write the two people."""
        return self.first.numeric and self.second.numeric and not (self.first.numbers > self.second.numbers).any()

    @property
    def may_be_people(self) -> bool:
        varied = min(len(column.values) for column in self) > 1 and len(self.first.values | self.second.values) > 2
        alike = self.first.kind == self.second.kind and self.first.kind in ("whole", "text")
        return alike and varied and self.loops <= len(self.first.cells) / 1000


def columns_of(names: list[str], body: list[list[str]]) -> list[Column]:
    width = min(max([2, len(names), *map(len, body)]), _MOST_COLUMNS)
    return [Column(k, cell_at(names, k), [cell_at(cells, k) for cells in body]) for k in range(width)]


def usable(columns: list[Column]) -> list[Column]:
    """Those that are not empty, dates, arrows or yes and no."""
    return [column for column in columns if column.kind not in ("date", "sign")]


def leading_pair(columns: list[Column]) -> Pair:
    return Pair(*(found if len(found := usable(columns)) > 1 else columns)[:2])
