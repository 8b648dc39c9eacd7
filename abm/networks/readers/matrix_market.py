"""Matrix Market: a sparse or dense matrix. One that is not square has a side on each axis."""

import re
from collections.abc import Iterator

from abm.networks.network import Network
from ode_reference import InputError, limits
from ode_reference.reading.cells import is_zero
from ode_reference.reading.tables import Row

from .ties import Ties, index_of

BANNER = re.compile(r"(?im)\A(?:\s*%.*\n)*?\s*%*[ \t]*matrix ?market[ \t]+(?:matrix|vector)\b(.*)")


def from_matrix_market(text: str) -> Network:
    banner = BANNER.match(text[:20_000])
    form = banner[1].lower() if banner else ""
    above = text.count("\n", 0, banner.end()) + 1 if banner else 0
    lines = enumerate(text.split("\n")[above:], above + 1)
    rows = [(line, words) for line, content in lines if (words := content.split()) and words[0][0] not in "%#"]
    dense, mirrored = "array" in form, "symmetric" in form or "hermitian" in form
    if not rows or len(rows[0][1]) != 3 - dense or not all(re.fullmatch("[0-9]{1,18}", word) for word in rows[0][1]):
        raise InputError(f"the line with the matrix's size is not {'two' if dense else 'three'} whole numbers")
    (line, sizes), *entries = rows
    height, width = (index_of(word, limits.GRAPH_PEOPLE, line) + 1 for word in sizes[:2])
    below = int("skew" in form) if mirrored else None  # how far under the diagonal each stored column begins
    stored = height * width if below is None else (height - below) * (height - below + 1) // 2
    if (declared := stored if dense else int(sizes[2])) != len(entries):
        raise InputError(f"{declared:,} entries are declared, but {len(entries):,} are given")
    ties, first_side = Ties(), height * (height != width)
    for line, words in _with_places(entries, height, width, below) if dense else entries:
        row, column, *values = words if len(words) > 1 else [*words, ""]
        weight = next((part for part in values[: 1 + ("complex" in form)] if not is_zero(part)), "0" * bool(values))
        a, b = index_of(row, height, line), first_side + index_of(column, width, line)
        if not (dense and weight == "0"):
            ties.add(a, b, weight, directed="general" in form and not first_side)
    sides = (("a", height), ("b", width)) if first_side else (("", height),)
    return ties.network([f"{side}{k + 1}" for side, size in sides for k in range(size)], first_side)


def _with_places(entries: list[Row], height: int, width: int, below: int | None) -> Iterator[Row]:
    """A dense matrix is stored column by column."""
    places = ((row, column) for column in range(width) for row in range(0 if below is None else column + below, height))
    for (line, values), (row, column) in zip(entries, places, strict=False):
        yield line, [str(row + 1), str(column + 1), *values]
