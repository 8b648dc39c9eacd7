"""A network from rows that each name two people."""

import re
from array import array
from collections import defaultdict
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from itertools import chain, compress, count, islice

import numpy as np
from numpy.typing import NDArray

from ode_reference import InputError
from ode_reference.errors import note

from .headers import Heading, cell_at, find_heading, is_number
from .matrices import from_matrix
from .network import Network, counted, from_named_pairs
from .rows import MISSING, Row, clean, cleaned

_SAMPLE = 400


def from_rows(rows: Iterator[Row], columns: Sequence[str] | None, two_sex: bool, *, separate: bool = False) -> Network:
    """With `separate`, each column numbers its own people."""
    sample = cleaned(islice(rows, _SAMPLE))
    if not sample:
        raise InputError("the file has no contacts")
    if columns is None and not separate:
        if (widest := max(len(cells) for _, cells in sample)) >= _SAMPLE // 2:
            sample += cleaned(islice(rows, widest + 40))
        if (matrix := from_matrix(sample, complete=len(sample) < max(_SAMPLE, widest + 40))) is not None:
            return matrix
    return _edge_list(sample, rows, find_heading(sample, columns), two_sex or separate, separate)


def _edge_list(sample: list[Row], rest: Iterator[Row], heading: Heading, two_sex: bool, separate: bool) -> Network:
    a, b = heading.columns
    header = [cell_at(heading.header, column) for column in heading.columns]
    firsts: dict[str, int] = defaultdict(count().__next__)
    seconds: dict[str, int] = defaultdict(count().__next__)
    lines, left, right = array("q"), array("q"), array("q")
    for number, cells in chain(sample[heading.start :], rest):
        lines.append(number)
        left.append(firsts[cells[a] if a < len(cells) else ""])
        right.append(seconds[cells[b] if b < len(cells) else ""])
    names = [_without_point_zero(list(map(clean, column))) for column in (firsts, seconds)]
    table = _Pairs(np.array([left, right, lines], dtype=np.int64).T, names)

    skipped = {"title row": heading.start - bool(heading.header), "header": bool(heading.header)}
    skipped["repeated header"] = (
        table.drop(table.holds(0, {header[0]}) & table.holds(1, {header[1]})) if all(header) else 0
    )
    skipped["footer row"] = table.drop_footer()
    skipped["line of sizes"] = table.drop_sizes()
    table.check(heading)
    if separate:
        table.names = [[side + name for name in own] for side, own in zip("ab", names, strict=True)]
    network = table.network(two_sex)
    what = f"an edge list, columns {' and '.join(header if all(header) else [str(a + 1), str(b + 1)])}"
    extra = any(cell for _, cells in sample[heading.start :] for k, cell in enumerate(cells) if k not in (a, b))
    dropped = [counted(n, kind) for kind, n in skipped.items() if n] + ["other columns"] * extra
    return replace(network, read_as=what, dropped=(*dropped, *network.dropped))


def _without_point_zero(names: list[str]) -> list[str]:
    """A column of whole numbers that passed through floating point."""
    if any(name.endswith(".0") for name in names[:2]) and all(re.fullmatch(r"(-?[0-9]+\.0)?", name) for name in names):
        return [name.removesuffix(".0") for name in names]
    return names


def _check_spellings(people: set[str]) -> None:
    """Among numbered people, 1e+05 and 100000 may be one person or two. 007 and 7 are two."""
    odd = sorted(name for name in people if not (name.isascii() and name.isdigit()))
    if len(odd) == len(people):
        return
    for name in odd:
        try:
            value = float(re.sub(r"[ ,'](?=[0-9]{3}(?![0-9]))", "", name))
        except ValueError:
            continue
        if value.is_integer() and value >= 0 and f"{value:.0f}" in people:
            raise InputError(f"are '{name}' and '{value:.0f}' one person? Write each person's number one way")
    if odd and len(odd) <= len(people) / 4:
        note(f"most people are plain numbers, but '{odd[0]}' is not; it is read as one more person's name")


@dataclass
class _Pairs:
    rows: NDArray[np.int64]  # the index of each person in their column's names, and the line
    names: list[list[str]]

    def pair(self, row: int) -> list[str]:
        return [self.names[column][self.rows[row, column]] for column in (0, 1)]

    def holds(self, column: int, wanted: set[str]) -> NDArray[np.bool_]:
        return np.array([name in wanted for name in self.names[column]], dtype=bool)[self.rows[:, column]]

    def naming(self, wanted: set[str]) -> NDArray[np.intp]:
        return np.flatnonzero(self.holds(0, wanted) | self.holds(1, wanted))

    def present(self, column: int) -> list[str]:
        used = np.bincount(self.rows[:, column], minlength=len(self.names[column]))
        return list(compress(self.names[column], used.tolist()))

    def drop(self, unwanted: NDArray[np.bool_]) -> int:
        self.rows = self.rows[~unwanted]
        return int(unwanted.sum())

    def drop_footer(self) -> int:
        """A total; or, after a gap, remarks about nobody in the table."""
        before = len(self.rows)
        if before > 1 and re.fullmatch("(grand )?total:?|sum:?", self.pair(-1)[0], re.IGNORECASE):
            self.rows = self.rows[:-1]
        tail = range(max(len(self.rows) - 5, 1), len(self.rows))
        for start in (row for row in tail if self.rows[row, 2] > self.rows[row - 1, 2] + 1):
            numeric = all(is_number(name) for row in range(max(start - 50, 0), start) for name in self.pair(row))
            remarks = map(self.pair, range(start, len(self.rows)))
            if all(not is_number(a) and (numeric or (not b and re.search("[ :]", a))) for a, b in remarks):
                self.rows = self.rows[:start]
                break
        return before - len(self.rows)

    def drop_sizes(self) -> int:
        """A first line that gives the numbers of people and of edges."""
        if len(self.rows) < 10 or self.pair(0)[1] != str(len(self.rows) - 1):
            return 0
        rest = _Pairs(self.rows[1:], self.names)
        if self.pair(0)[0] != str(len({*rest.present(0), *rest.present(1)})):
            return 0
        self.rows = rest.rows
        return 1

    def check(self, heading: Heading) -> None:
        if not len(self.rows):
            raise InputError("the file has no contacts")
        people = {*self.present(0), *self.present(1)}
        gaps = {name for name in people if len(name) < 8 and name.lower() in MISSING}
        coded = all(name.isdigit() or re.search("[0-9]", name) for name in people - gaps - {""})
        for row in self.naming({""} | {name for name in gaps if coded or not name.isalpha()})[:1]:
            a, b = self.pair(row)
            raise InputError(
                f"line {self.rows[row, 2]}: a contact needs two people, but this has {a!r:.60} and {b!r:.60}. "
                "Remove the row; list people who have no contacts in a node table (--nodes)"
            )
        first = self.pair(0)
        if heading.unsure and (self.naming(set(first)) == 0).all() and len(self.rows) > 1:
            by_number = ",".join(str(column + 1) for column in heading.columns)
            raise InputError(
                f"line {self.rows[0, 2]}: is '{first[0]}', '{first[1]}' a header or a contact? If a header, say "
                f'--columns "{",".join(first)}"; if a contact, --columns {by_number}'
            )
        _check_spellings(people)
        if gaps:
            note(f"'{min(gaps)}' is read as a person's name; if it means that a name is missing, remove those rows")
        if not coded and len({name.casefold() for name in people}) < len(people):
            note("some names differ only in upper and lower case, and are read as different people")

    def network(self, two_sex: bool) -> Network:
        firsts, seconds = self.present(0), self.present(1)
        if two_sex and (both := set(firsts) & set(seconds)):
            raise InputError(
                f"'{min(both)}' is in both columns, so they are not the two sides. If each column numbers its "
                "own people, put a letter before the numbers in one"
            )
        people = list(dict.fromkeys(firsts + seconds))
        index = {name: number for number, name in enumerate(people)}
        a, b = (np.array([index.get(name, 0) for name in self.names[k]])[self.rows[:, k]] for k in (0, 1))
        sides = np.arange(len(people)) >= len(set(firsts)) if two_sex else None
        return from_named_pairs(people, a, b, sides)
