"""Plain text for the terminal."""

import math
from collections.abc import Iterable, Sequence


def number(value: object, digits: int = 6) -> str:
    if value is None or (isinstance(value, float) and math.isnan(value)):
        return "-"
    if isinstance(value, bool) or not isinstance(value, int | float):
        return str(value)
    return f"{value:,.0f}" if 10**digits <= abs(value) < 1e15 else f"{value + 0.0:,.{digits}g}"


def with_range(mean: float, low: float, high: float, form: str) -> str:
    if math.isnan(mean):
        return "-"
    return f"{mean:{form}}" + ("" if math.isnan(low) or low == high else f" ({low:{form}} to {high:{form}})")


def table(header: Sequence[str], rows: Iterable[Sequence[object]], digits: int = 6) -> str:
    """Aligned columns: text to the left, numbers to the right."""
    body = list(rows)
    cells = [list(header), *([number(value, digits) for value in row] for row in body)]
    columns = range(len(header))
    widths = [max(len(row[k]) for row in cells) for k in columns]
    align = [str.ljust if all(isinstance(row[k], str) for row in body) else str.rjust for k in columns]
    return "\n".join("  ".join(align[k](row[k], widths[k]) for k in columns).rstrip() for row in cells)


def left_out(shown: int, total: int, things: str, file: str) -> str:
    """A further line for a title or a table that shows only some things; nothing if it shows them all."""
    return f"\n(showing {shown:,} of {total:,} {things}; {file} has them all)" if shown < total else ""


def paragraphs(*parts: str) -> str:
    return "\n\n".join(filter(None, parts))
