"""Columns of numbers from a spreadsheet."""

import math
import re
from collections.abc import Sequence
from pathlib import Path

from ode_reference import limits
from ode_reference.errors import InputError, located, unknown

from .cells import as_number, clean, is_missing
from .decoding import decode, unzipped
from .files import read_bytes
from .tables import cell_at, cleaned
from .text_tables import text_table
from .workbooks import is_workbook, workbook_table

_MOST_TITLE_ROWS = 30


def read_columns(path: Path, wanted: Sequence[str]) -> list[list[float]]:
    """Each column, by its heading, over the rows that have them all."""
    with located(str(path)):
        data = unzipped(read_bytes(path, limits.DATA_FILE_BYTES), limits.DATA_FILE_BYTES)
        rows = cleaned((workbook_table(data, "data") if is_workbook(data) else text_table(decode(data))).rows)
        headings = [clean(name).casefold() for name in wanted]
        for number, (_, cells) in enumerate(rows[:_MOST_TITLE_ROWS]):
            if {*headings} <= {*(names := [cell.casefold() for cell in cells])}:
                body = [
                    (line, [cell_at(row, names.index(name)) for name in headings]) for line, row in rows[number + 1 :]
                ]
                found = [[_number(cell, line) for cell in own] for line, own in body if not any(map(is_missing, own))]
                return [[row[k] for row in found] for k in range(len(wanted))]
        widest = max((cells for _, cells in rows[:5]), key=lambda cells: sum(map(bool, cells)), default=[])
        raise unknown("column", next((name for name in wanted if name not in widest), wanted[0]), widest)


def _number(cell: str, line: int) -> float:
    if re.fullmatch("-?[1-9][0-9]{0,2},[0-9]{3}", cell):
        raise InputError(f"line {line}: is '{cell}' a decimal or a thousand? Write it with a point, or with no comma")
    digits = cell.removesuffix("%").rstrip()
    if not math.isfinite(value := as_number(digits)):
        raise InputError(f"line {line}: '{cell:.40}' is not a number")
    return value if digits == cell else value / 100
