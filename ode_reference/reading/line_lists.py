"""A line list has a row for each case. Its series is the number of rows in each period."""

import math
from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from ode_reference import limits
from ode_reference.arrays import Floats
from ode_reference.errors import InputError, note

from .axes import DateAxis
from .dates import date_of, day_number, decimal_month, from_decimal_month
from .layout import Clock, Layout
from .periods import length_of, window
from .sheets import Heading, Sheet
from .time_columns import Times, is_time, read_times
from .time_labels import is_calendar_label, without_footnote
from .units import DAYS, days_in
from .values import is_numeric


def counted(sheet: Sheet, column: int, layout: Layout, clock: Clock, observed: Sequence[str]) -> tuple[Sheet, Times]:
    """From the first case's period to the last one's, or between the times that the layout asks for."""
    if len(observed) != 1:
        raise InputError(f"{layout.option('count_by')} gives one series, the number of rows")
    if sheet.find(observed[0]) not in (None, column):
        note(f"each row counts as one case; the column '{observed[0]}' is not read")
    sheet = _dated(sheet, column)
    times = read_times(sheet, column, layout, clock)
    starts, ends = _spans(times, layout)
    first, last = window(layout, times)
    first += (starts - times.starts)[0]
    last = math.ceil(last) if isinstance(times.axis, DateAxis) and last < math.inf else last + (ends - times.starts)[0]
    edges = _edges(times, layout, clock, starts, ends, first, last)
    # A case at the very end of a period is in it, unless its time marks a start.
    closed = times.kind == "number" and layout.rows_mark in (None, "end")
    period = np.searchsorted(edges, np.round((starts + ends) / 2, 9), "left" if closed else "right") - 1
    counts = np.bincount(period[(period >= 0) & (period < len(edges) - 1)], minlength=len(edges) - 1)
    kept = np.flatnonzero(edges[1:] <= last + 1e-9)
    if not counts[kept].any():
        raise InputError(f"no whole period between {layout.option('from')} and {layout.option('to')} has a case")
    filled = np.flatnonzero(counts)
    kept = kept[((kept >= filled[0]) | (first > -math.inf)) & ((kept <= filled[-1]) | (last < math.inf))]
    if left_out := len(starts) - counts[kept].sum():
        note(f"{left_out:,} of the {len(starts):,} cases are outside the wanted periods, and are left out")
    if last == math.inf and ends.max() < edges[kept[-1] + 1] - 1e-9:
        cell = sheet.written(column)[ends.argmax()]
        note(
            f"the last period runs on after the last case, of {cell}. "
            f"If the list stops there, leave that period out with {layout.option('to', cell)}"
        )
    rows = [(k, [_name(times, edges[k], edges[k + 1], layout), str(counts[k])]) for k in kept]
    series = Sheet(
        [Heading(sheet.name(column) + " " * (sheet.name(column) == observed[0]), line=0), Heading(observed[0], line=0)],
        rows,
        ".",
    )
    return series, replace(times, starts=edges[kept], ends=edges[kept + 1], kind="period")


def _dated(sheet: Sheet, column: int) -> Sheet:
    """Line lists are kept in haste, and some cases have no time, or one in words."""
    cells = sheet.cells(column)
    bare = {cell: without_footnote(cell) for cell in cells}
    readable = {
        cell: is_time(cell) and (is_numeric(own) or is_calendar_label(own) or " " in own) for cell, own in bare.items()
    }
    dated = [readable[cell] for cell in cells]
    if not any(dated):
        raise InputError(f"the column '{sheet.name(column)}' has no times")
    if missing := [
        k for k in range(len(cells)) if not dated[k] and sum(map(bool, sheet.rows[k][1])) > (len(sheet.headings) > 2)
    ]:
        k = next((k for k in missing if cells[k]), missing[0])
        note(
            f"{len(missing):,} of {len(missing) + sum(dated):,} rows have no time, and are not counted "
            f"({sheet.place(k, column)} is {repr(cells[k][:40]) if cells[k] else 'blank'})"
        )
    return sheet.only(dated)


def _spans(times: Times, layout: Layout) -> tuple[Floats, Floats]:
    """The positions between which each case happened. A date is a day, and day 7 is the seventh."""
    if times.are_periods or (times.starts % 1).any():
        return times.starts, times.ends
    if times.kind == "date" and layout.rows_mark not in (None, "start"):
        raise InputError(f"a case happens on its date, so drop {layout.option('rows_mark')}")
    calendar = times.kind == "date" or (times.unit == "year" and times.starts.min() > 1500)
    before = {"start": 0.0, "middle": 0.5, "end": 1.0}[layout.rows_mark or ("start" if calendar else "end")]
    length = DAYS["year"] if times.kind == "date" and times.unit == "year" else 1.0
    return times.starts - before, times.starts - before + length


def _edges(
    times: Times, layout: Layout, clock: Clock, starts: Floats, ends: Floats, first: float, last: float
) -> Floats:
    """The periods are counted from the first wanted time, or else from the model's start; months, by the calendar."""
    axis, grain = times.axis, float((ends - starts).min())
    low, high = first if first > -math.inf else starts.min(), last if last < math.inf else ends.max()
    if layout.period is None and not grain:
        raise InputError(f"say in how long a period to count the rows, with {layout.option('period')}")
    if not isinstance(axis, DateAxis):
        length = grain if layout.period is None else length_of(layout, clock, times) / _unit(times)
    elif layout.period is None:
        length = DAYS.get(times.kind) or DAYS.get(times.unit or "") or 1.0
    else:
        length = days_in(layout.period) or length_of(layout, clock, times) * (clock.days or 1.0)
    if grain and not math.isclose(length / grain, round(length / grain), rel_tol=0.1 if length > 27 else 0.01):
        raise InputError(
            f"{layout.option('period')} must be a whole number of the steps in which the times are written"
        )
    anchor = first if first > -math.inf else axis.position(clock.start)
    months = length / DAYS["month"]
    if isinstance(axis, DateAxis) and round(months) and math.isclose(months, round(months), rel_tol=1e-3):
        anchor = math.floor(decimal_month(date_of(first))) if first > -math.inf else 0
        steps = _steps(anchor, round(months), *(decimal_month(date_of(day)) for day in (low, high)))
        edges = np.array([day_number(from_decimal_month(step)) for step in steps])
    else:
        anchor = starts[starts >= min(low, starts.max())].min() if times.are_periods else anchor
        whole_days = isinstance(axis, DateAxis) and grain
        edges = _steps(round(anchor) if whole_days else anchor, round(length) if whole_days else length, low, high)
    return edges[edges >= first - 1e-9]


def _unit(times: Times) -> float:
    return float(np.diff(times.axis.on_clock(np.array([0.0, 1.0])))[0])


def _steps(anchor: float, length: float, low: float, high: float) -> Floats:
    """From before `low` to after `high`."""
    first, last = math.floor((low - anchor) / length) - 1, math.ceil((high - anchor) / length) + 1
    if last - first > limits.POINTS:
        raise InputError(f"the cases span {last - first:,} periods, and the limit is {limits.POINTS:,}")
    return np.asarray(np.round(anchor + length * np.arange(first, last + 1), 9), float)


def _name(times: Times, start: float, end: float, layout: Layout) -> str:
    """The period's first time, as `from` would take it."""
    if isinstance(times.axis, DateAxis):
        return f"{date_of(start):%Y-%m-%d %H:%M}".removesuffix(" 00:00")
    return f"{start - (_spans(times, layout)[0] - times.starts)[0]:.10g}"
