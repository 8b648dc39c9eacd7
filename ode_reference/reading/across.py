"""Tables whose times run across the columns, turned so that each time has a row."""

import re
from collections.abc import Sequence
from dataclasses import replace
from itertools import pairwise

from ode_reference.errors import InputError

from .dates import month_named
from .layout import Layout
from .sheets import Heading, Sheet, folded
from .tables import Row, cell_at
from .time_labels import YEAR, is_calendar_label, is_label, numbered, without_footnote
from .units import plain, units_in

TIME, VALUE = "time", "value"
_USUAL_NAMES = {
    VALUE: r"|value|estimate|est|mean|median|point|central|mid",
    "lower": r".*\b(lower|low|lo|lb|min)\b.*",
    "upper": r".*\b(upper|high|hi|ub|max)\b.*",
}


def _time_and_rest(heading: str) -> tuple[str, str] | None:
    """Of a heading such as 1990, 3/11/20, Week 4, 1990_lower or cases_1990."""
    if is_calendar_label(bare := without_footnote(heading)) or numbered(bare) or month_named(bare):
        rest = heading.removeprefix(bare).strip(" ()[]")
        return bare, rest if _usual_name(rest) in ("lower", "upper") or rest == "%" else ""
    if found := re.fullmatch(rf"(\D*?)[ _.]*({YEAR}(?:[-–/][0-9]{{2}}){{0,2}})[ _.]*(\D*)", heading):
        rest = f"{found[1]} {found[4]}".strip()
        return (heading, "") if re.fullmatch("[A-Z]{3,6}", found[4]) and is_label(heading) else (found[2], rest)
    return None


def _usual_name(rest: str) -> str:
    return next((name for name, forms in _USUAL_NAMES.items() if re.fullmatch(forms, plain(rest).strip())), rest)


def _counts_up(cells: Sequence[str]) -> bool:
    """As the headings 1, 2, 3 of days or weeks do, and Excel's serial dates."""
    numbers = [int(cell) for cell in cells if cell.isdecimal()]
    steps = {b - a for a, b in pairwise(numbers)}
    return len(numbers) > 2 and 0 not in steps and (len(steps) == 1 or steps <= {28, 29, 30, 31})


def header(rows: Sequence[Row]) -> int | None:
    """The first row with several times, unless it is a row of data under headings of its own."""
    widest = 0
    for k, (_, cells) in enumerate(rows):
        filled = {*filter(None, cells)}
        times = {found[0] for cell in filled if (found := _time_and_rest(cell))}
        if (len(times) > 1 or _counts_up(cells)) and k + 1 < len(rows):
            return k if len(filled) > widest else None
        widest = max(widest, len(filled))
    return None


def turned(sheet: Sheet, layout: Layout, observed: Sequence[str]) -> Sheet:
    """Its columns are `time`, `value`, any `lower` and `upper`, and each row that an `observed` name picks."""
    columns = _time_columns(sheet)
    labels = range(min(columns))
    sheet = sheet.only(
        [any(cell_at(cells, k) for k in columns) or len(cells) > max(columns) for _, cells in sheet.rows]
    )
    if not sheet.rows:
        raise InputError("there are no values under the times")
    kinds = list(dict.fromkeys(kind for _, kind in columns.values()))
    series: list[tuple[str, Row, str]] = []
    for name in observed:
        named = sheet.only([folded(name) in (folded(cell_at(cells, k)) for k in labels) for _, cells in sheet.rows])
        if named.rows and folded(name) not in map(folded, kinds):
            row = _only_row(named, layout, columns)
            series += [(name if kind == VALUE else f"{name} {kind}", row, kind) for kind in kinds]
    if not series or not {*map(folded, observed)} <= {folded(name) for name, _, _ in series}:
        row = _only_row(sheet, layout, columns)
        series += [(kind, row, kind) for kind in kinds]
    times = list(dict.fromkeys(time for time, _ in columns.values()))
    column_of = {own: k for k, own in columns.items()}
    corner = sheet.headings[min(columns) - 1] if labels else Heading("")
    units = units_in(" ".join([corner.name, *sheet.headings[min(columns)].around[-1:]]))
    says = layout.time or (" ".join(units) if all(time.isdecimal() and len(time) < 4 for time in times) else "")
    headings = [Heading(TIME, says, sheet.headings[min(columns)].around, sheet.headings_line)]
    for name, (line, cells), kind in series:
        own = sheet.headings[next(k for k, (_, its) in columns.items() if its == kind)]
        below = "%" if "%" in (own.below, (_time_and_rest(own.name) or "  ")[1]) else ""
        headings.append(Heading(name, below, (*(cell_at(cells, k) for k in labels), *own.around), line))
    rows = [
        (k, [time, *(cell_at(cells, column_of.get((time, kind), len(cells))) for _, (_, cells), kind in series)])
        for k, time in enumerate(times)
    ]
    return replace(sheet, headings=headings, rows=rows)


def _time_columns(sheet: Sheet) -> dict[int, tuple[str, str]]:
    """By column, its time and what it holds at that time."""
    found: dict[int, tuple[str, str]] = {}
    bare = _counts_up([heading.name for heading in sheet.headings])
    for k, heading in enumerate(sheet.headings):
        own = (heading.name, "") if bare and heading.name.isdecimal() else _time_and_rest(heading.name)
        if not heading.name and heading.below and k - 1 in found:  # under a merged cell
            own = found[k - 1][0], ""
        if own:
            found[k] = own[0], f"{own[1]} {heading.below}".strip()
    if len({*found.values()}) < len(found):  # several indicators, each under a heading of its own
        found = {
            k: (time, " ".join([*sheet.headings[k].around[-1:], kind]).strip()) for k, (time, kind) in found.items()
        }
    kinds = {kind for _, kind in found.values()}
    usual = {kind: _usual_name(kind) for kind in kinds}
    if len(others := [kind for kind in kinds if usual[kind] not in ("lower", "upper")]) == 1:
        usual[others[0]] = VALUE
    if len({*usual.values()}) == len(kinds):
        found = {k: (time, usual[kind]) for k, (time, kind) in found.items()}
    seen: dict[tuple[str, str], int] = {}
    for k, own in found.items():
        if seen.setdefault(own, k) != k:
            raise InputError(f"columns {seen[own] + 1} and {k + 1} are both headed '{own[0]}'")
    return found


def _only_row(sheet: Sheet, layout: Layout, columns: Sequence[int] | dict[int, tuple[str, str]]) -> Row:
    if len(sheet.rows) > 1:
        advice = sheet.choice(layout, but=list(columns)) or f"Choose one with {layout.option('where')}"
        raise InputError(f"the times run across the columns, and {len(sheet.rows):,} rows have a series. {advice}")
    return sheet.rows[0]
