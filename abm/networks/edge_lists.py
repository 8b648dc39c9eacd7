"""A network from rows that each name two people."""

import re
from array import array
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from itertools import chain, compress, islice
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from ode_reference import InputError
from ode_reference.errors import note

from .headers import Heading, cell_at, find_heading, is_number, letters
from .matrices import from_matrix
from .network import Network, counted, from_named_pairs
from .rows import MISSING, Row, clean, cleaned

_SAMPLE = 400
_WEIGHTS = ("weight", "freq", "frequency", "count", "value")
_COUPLES = ({"man", "woman"}, {"male", "female"}, {"husband", "wife"})
_BLOCK = 20_000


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
    rows: Iterator[Row] = chain(sample[heading.start :], rest)
    absent: list[int] = []
    if weights := [k for k, name in enumerate(heading.header) if letters(name) in _WEIGHTS and k not in (a, b)]:
        rows = _with_weight(rows, weights[0], absent)
    table = _read_pairs(rows, a, b)
    skipped = {"title row": heading.start - bool(heading.header), "header": bool(heading.header)}
    skipped["repeated header"] = (
        table.drop(table.holds(0, {header[0]}) & table.holds(1, {header[1]})) if all(header) else 0
    )
    skipped["footer row"] = table.drop_footer()
    skipped["line of sizes"] = table.drop_sizes()
    skipped["zero-weight row"] = len(absent)
    table.check(heading)
    if {letters(name) for name in header} in _COUPLES and not separate:
        table.check_sides(table.rows[:, 0], table.rows[:, 1], table.names)
    network = table.network(two_sex, separate)
    what = f"an edge list, columns {' and '.join(header if all(header) else [str(a + 1), str(b + 1)])}"
    extra = any(cell for _, cells in sample[heading.start :] for k, cell in enumerate(cells) if k not in (a, b))
    dropped = [counted(n, kind) for kind, n in skipped.items() if n] + ["other columns"] * extra
    return replace(network, read_as=what, dropped=(*dropped, *network.dropped))


def _with_weight(rows: Iterator[Row], column: int, absent: list[int]) -> Iterator[Row]:
    """A weight of zero says that there is no contact; such lines go into `absent`."""
    for number, cells in rows:
        if cell_at(cells, column).strip() in ("0", "0.0", "0,0", "0.00", "0,00"):
            absent.append(number)
        else:
            yield number, cells


def _read_pairs(rows: Iterator[Row], a: int, b: int) -> "_Pairs":
    lines, found, blocks, widest = array("q"), list[str](), [], max(a, b)
    for number, cells in rows:
        if len(cells) <= widest:
            cells = cells + [""] * (widest + 1)
        lines.append(number)
        found.append(cells[a])
        found.append(cells[b])
        if len(found) >= _BLOCK:
            blocks.append(_packed(found))
            found.clear()
    codes, names = _distinct([*blocks, _packed(found)])
    codes, tidy = codes.reshape(-1, 2), list(map(clean, names))
    for column in codes.T:
        # Whole numbers that have passed through floating point.
        if len(column) and tidy[column[-1]].endswith(".0"):
            used = np.unique(column).tolist()
            if all(re.fullmatch(r"(-?[0-9]+(\.0)?)?", tidy[k]) for k in used):
                for k in used:
                    tidy[k] = tidy[k].removesuffix(".0")
    if tidy != names:
        merged, names = _distinct([_packed(tidy)])
        codes = merged[codes]
    return _Pairs(np.column_stack([codes, np.array(lines, dtype=np.int64)]), names)


def _packed(names: list[str]) -> NDArray[Any]:
    """Short names each fit in one number, which is several times as fast and as small."""
    short = max(map(len, names), default=0) <= 8 and all(map(str.isascii, names))
    return np.array(names, dtype="S8" if short else object)


def _distinct(blocks: list[NDArray[Any]]) -> tuple[NDArray[np.intp], list[str]]:
    """Each name's index among the distinct ones."""
    if all(block.dtype != object for block in blocks):
        codes, numbers = pd.factorize(np.concatenate(blocks).view(np.uint64))
        return codes, numbers.view("S8").astype(str).tolist()
    texts = [block if block.dtype == object else block.astype(str).astype(object) for block in blocks]
    codes, distinct = pd.factorize(np.concatenate(texts))
    return codes, distinct.tolist()


def _check_spellings(names: list[str], odd: list[str]) -> None:
    """Among numbered people, 1e+05 and 100000 may be one person or two. 007 and 7 are two."""
    if len(odd) in (0, len(names)):
        return
    people = set(names)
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
    rows: NDArray[np.int64]  # the index of each person in `names`, and the line
    names: list[str]

    def pair(self, row: int) -> list[str]:
        return [self.names[self.rows[row, column]] for column in (0, 1)]

    def holds(self, column: int, wanted: set[str]) -> NDArray[np.bool_]:
        return np.isin(self.rows[:, column], [self.names.index(name) for name in wanted if name in self.names])

    def naming(self, wanted: set[str]) -> NDArray[np.intp]:
        return np.flatnonzero(self.holds(0, wanted) | self.holds(1, wanted))

    def people(self) -> list[str]:
        used = np.bincount(self.rows[:, :2].ravel(), minlength=len(self.names))
        return list(compress(self.names, used.tolist()))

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
        if self.pair(0)[0] != str(len(rest.people())):
            return 0
        self.rows = rest.rows
        return 1

    def check(self, heading: Heading) -> None:
        if not len(self.rows):
            raise InputError("the file has no contacts")
        people = self.people()
        odd = [name for name in people if not (name.isdigit() and name.isascii())]
        gaps = {name for name in odd if len(name) < 8 and name.lower() in MISSING}
        coded = all(re.search("[0-9]", name) for name in odd if name and name not in gaps)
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
        _check_spellings(people, odd)
        if gaps:
            note(f"'{min(gaps)}' is read as a person's name; if it means that a name is missing, remove those rows")
        if not coded and len({name.casefold() for name in people}) < len(people):
            note("some names differ only in upper and lower case, and are read as different people")

    @staticmethod
    def check_sides(a: NDArray[np.int64], b: NDArray[np.int64], names: list[str]) -> None:
        if len(both := np.intersect1d(a, b)):
            raise InputError(
                f"'{names[both[0]]}' is in both columns, so they are not the two sides. If each column numbers its "
                "own people, put a letter before the numbers in one"
            )

    def network(self, two_sex: bool, separate: bool) -> Network:
        a, b, names = self.rows[:, 0], self.rows[:, 1], self.names
        if separate:
            b, names = b + len(names), [side + name for side in "ab" for name in names]
        if two_sex:
            self.check_sides(a, b, names)
        first, second = (np.bincount(column, minlength=len(names)) > 0 for column in (a, b))
        used = first | second
        index = np.cumsum(used) - 1
        return from_named_pairs(
            list(compress(names, used.tolist())), index[a], index[b], second[used] if two_sex else None
        )
