"""Numbers as spreadsheets write them: with a decimal comma, thousands separators or a percent sign."""

import math
import re
from collections.abc import Iterable

from .cells import as_number

_SPACED = re.compile(r"[-+−]?[0-9]{1,3}([ '’][0-9]{3})+([.,][0-9]*)?")
_EITHER = re.compile(r"[-+−]?[1-9][0-9]{0,2}[.,][0-9]{3}")
_GROUPED = {
    ".": re.compile(r"[-+−]?[1-9][0-9]{0,2}(,[0-9]{2,3})*,[0-9]{3}(\.[0-9]*)?"),  # by the decimal mark
    ",": re.compile(r"[-+−]?[1-9][0-9]{0,2}(\.[0-9]{3})+(,[0-9]*)?"),
}


def _digits(cell: str) -> str:
    digits = cell.removesuffix("%").rstrip()
    return re.sub("[ '’]", "", digits) if _SPACED.fullmatch(digits) else digits


def is_ambiguous(cell: str) -> bool:
    """Whether its one mark could be a decimal mark or a thousands separator, as in 1,234."""
    return _EITHER.fullmatch(cell) is not None


def numeral(cell: str, decimal: str) -> float:
    """The value of a clean cell with this decimal mark; NaN if it has none."""
    digits, other = _digits(cell), "," if decimal == "." else "."
    if _GROUPED[decimal].fullmatch(digits):
        digits = digits.replace(other, "")
    return math.nan if other in digits else as_number(digits) / (100 if cell.endswith("%") else 1)


def decimal_marks(cells: Iterable[str]) -> set[str]:
    """The marks that some cell can only be read with."""
    found = set()
    for cell in cells:
        if len(fitting := [mark for mark in ".," if not math.isnan(numeral(cell, mark))]) == 1:
            found.update(fitting)
    return found
