"""Times, units and periods in data files, against the calendar of Python's own library."""

from collections import Counter
from datetime import date, datetime, timedelta

import numpy as np
import pytest

from ode_reference import InputError
from ode_reference.reading.dates import decimal_year, week_start

DAYS = 0, 2000, "day"
FROM_2020 = {"clock": DAYS, "origin": "2020-01-01", "time": "1"}


def column(heading, *cells):
    return "\n".join([f"{heading};x", *(f"{cell};{k}" for k, cell in enumerate(cells, start=1))])


@pytest.mark.parametrize(
    ("heading", "unit", "time"),
    [
        ("week", "day", 70), ("Week(s)", "days", 70), ("epi_week", "d", 70), ("Meldewoche", "day", 70),
        ("time (wk)", "day", 70), ("Months", "year", 10 / 12), ("years", "month", 120), ("day of year", "week", 10 / 7),
        ("days since week 3", "day", 10), ("time", "day", 10), ("week", "2 weeks", 5), ("week", "", 10),
    ],
)  # fmt: skip
def test_a_heading_gives_the_unit(read, heading, unit, time):
    found = read(column(heading, 10), clock=(0, 200, unit), time="1")
    assert found.times == pytest.approx([time])
    assert ("converted" in found.notes) == (time != 10)
    assert read(column(heading, 10), clock=(0, 200, "day"), time="1", time_unit="day").times == [10]


@pytest.mark.parametrize(
    ("text", "clock", "layout", "message"),
    [
        (column("year", 1995, 2005), (1985, 2040, "month"), {}, "counts in months from 1985.*--origin 1985"),
        (column("t", 1995, 2005), (0, 50, "year"), {}, "--origin 1995"),
        (column("week", 1, 2), (0, 50, "generation"), {}, "--time-unit generation"),
        (column("days or weeks", 1, 2), DAYS, {}, "are they days or weeks"),
        (column("week", 51, 52, 1, 2), DAYS, {}, "as if a new year began"),
        (column("t", "01/02/2024", "01/03/2024"), DAYS, {}, "01 February or 02 January.*--dates day-first"),
        (column("t", "2020-01-01", "9999-12-31"), DAYS, {}, "is no real date"),
        (column("t", "2021-W53"), DAYS, {}, "the year 2021 has no week 53"),
        (column("t", "2020-01-01", "2020-02"), DAYS, {}, "'2020-02' is not a date like the others"),
        (column("t", "Jan", "Feb"), DAYS, {}, "their year"),
        (column("t", 1, 2), DAYS, {"origin": "2020-01-01"}, "--origin goes with dates"),
        (column("t", "2020-03-01"), DAYS, {"origin": "01/02/2020"}, "--origin: is '01/02/2020' 01 February or"),
        (column("month", 2020.0, 2020.083), (2000, 2030, "year"), {}, "look like calendar years"),
        (column("t", "2020-01-01", "2020-01-04"), DAYS, {"rows_mark": "whole"}, "none is a whole one"),
        (column("t", 1, 2), DAYS, {"from_time": "5"}, "the file runs from 1 to 2"),
        (column("t", 1, 2), DAYS, {"rows_mark": "begin"}, "unknown value of --rows-mark"),
    ],
)
def test_a_doubt_is_asked_about(read, text, clock, layout, message):
    with pytest.raises(InputError, match=message):
        read(text, clock=clock, time="1", **layout)


def test_calendar_years_on_another_clock(read):
    text = column("year", 1995, 2005.5)
    assert read(text, clock=(0, 999, "month"), time="1", origin="1985").times == pytest.approx([120, 246], abs=0.05)
    assert read(text, clock=(0, 99, "year"), time="1", origin="1985").times == pytest.approx([10, 20.5], abs=0.005)
    assert read(column("month", 6, 18), time="1").times == [1980.5, 1981.5]


@pytest.mark.parametrize(
    "cells",
    [
        ("01/02/2020", "13/02/2020"), ("2/1/20", "2/13/20"), ("1 Feb 2020", "February 13th, 2020"),
        ("01.02.2020", "13.02.20"), ("Sat, 1 Feb 2020", "13feb2020"), ("2020-02-01T00:00:00Z", "2020/2/13 12:00 AM"),
        (20200201, 20200213), (43862, 43874), ("1 févr. 2020", "13-Feb-20"),
    ],
)  # fmt: skip
def test_dates(read, cells):
    assert read(column("date", *cells), **FROM_2020).times == [31, 43]


def test_the_order_of_day_and_month_can_be_given(read):
    assert read(column("t", "01/02/2020"), **FROM_2020, dates="day-first").times == [31]
    assert read(column("t", "01/02/2020"), **FROM_2020, dates="month-first").times == [1]


@pytest.mark.parametrize(
    ("heading", "cells", "first", "after"),
    [
        ("t", ("2020-03", "2020-04"), (2020, 3, 1), (2020, 4, 1)),
        ("t", ("Mar 2020", "2020M04"), (2020, 3, 1), (2020, 4, 1)),
        ("t", ("mars-20", "avr.-20"), (2020, 3, 1), (2020, 4, 1)),
        ("t", ("Mar-20", "Apr-20"), (2020, 3, 1), (2020, 4, 1)),
        ("month", (202003, 202004), (2020, 3, 1), (2020, 4, 1)),
        ("month", ("2020-03-01", "2020-04-01"), (2020, 3, 1), (2020, 4, 1)),
        ("t", ("2020-Q2", "Q3 2020"), (2020, 4, 1), (2020, 7, 1)),
        ("t", ("2020-W10", "2020W11"), (2020, 3, 2), (2020, 3, 9)),
        ("year_week", ("2020-10", "2020-11"), (2020, 3, 2), (2020, 3, 9)),
        ("t", ("2020-10", "2020-13"), (2020, 3, 2), (2020, 3, 9)),
        ("MMWR week", (202010, 202011), (2020, 3, 1), (2020, 3, 8)),
        ("t", ("2014-W53", "2015-W01"), (2014, 12, 28), (2015, 1, 4)),  # only the CDC's 2014 has 53 weeks
        ("t", ("2015-W52", "2016-W01"), (2015, 12, 21), (2015, 12, 28)),
        ("week", (201552, 201601), (2015, 12, 27), (2016, 1, 3)),  # and only the CDC's 2015 has 52
        ("t", ("2020-21 DHS", "2024 AIS"), (2020, 1, 1), (2022, 1, 1)),
        ("t", ("2005-06", "2010-11"), (2005, 1, 1), (2007, 1, 1)),
        ("t", ("2011-11", "2011-12"), (2011, 11, 1), (2011, 12, 1)),
        ("week starting", ("2020-03-02", "2020-03-09"), (2020, 3, 2), (2020, 3, 9)),
    ],
)
def test_a_row_that_names_a_period_counts_it(read, day, heading, cells, first, after):
    found = read(column(heading, *cells), **FROM_2020)
    assert found.periods[0] == (day(*first), day(*after))
    assert found.times[0] == (day(*first) if "starting" in heading else (day(*first) + day(*after)) / 2)


def test_months_are_whole_on_a_clock_in_months(read):
    found = read(column("t", "2020-02", "2020-03"), **FROM_2020 | {"clock": (0, 9, "month")})
    assert found.periods == [(1, 2), (2, 3)]


def test_seasons_that_follow_each_other_last_a_year(read):
    found = read(column("season", "2010/11", "2011/12"), time="1")
    assert found.periods == [(2010.5, 2011.5), (2011.5, 2012.5)]
    assert "from mid-year to mid-year" in found.notes
    assert read(column("t", "1990-1995", "1995-2000"), time="1").periods == [(1990.5, 1995.5), (1995.5, 2000.5)]
    assert read(column("t", "1990-1992", "1991-1993"), time="1").periods == [(1990, 1993), (1991, 1994)]


@pytest.mark.parametrize("period", [None, "month"])
def test_first_days_of_months_mark_calendar_months(read, period):
    text = column("date", "2020-02-01", "2020-03-01")
    assert read(text, **FROM_2020, period=period, rows_mark="start").periods == [(31, 60), (60, 91)]
    found = read(text, **FROM_2020, period=period)
    assert found.periods == [(0, 31), (31, 60)]
    assert "--rows-mark whole" in found.notes


def test_one_kind_is_chosen_from_a_column_of_years_and_quarters(read):
    text = column("t", 2020, "2020 Q1", "2020 Q2", "2020 JAN")
    with pytest.raises(InputError, match="has years and quarters and months"):
        read(text, time="1")
    assert [read(text, time="1", time_unit=unit).values for unit in ("year", "quarter", "month")] == [[1], [2, 3], [4]]


@pytest.mark.parametrize("time", ["year,week", "week + year", "week", "year"])
def test_a_year_and_a_week_in_two_columns(read, day, time):
    found = read("year,week,x\n2020,52,1\n,53,2\n,Total,3\n2021,1,3\n2021,2,4\n", **FROM_2020 | {"time": time})
    assert found.periods == [(day(2020, 12, 21) + 7 * k, day(2020, 12, 28) + 7 * k) for k in range(4)]


def test_a_day_of_the_month_is_read_with_its_month(read):
    assert read("day,month,year,x\n1,2,2020,2\n31,1,2020,1\n", **FROM_2020).times == [30, 31]


def test_weeks_against_the_library():
    for monday in (datetime(1999, 1, 4) + timedelta(weeks=k) for k in range(1500)):
        assert week_start(*monday.isocalendar()[:2], "iso-weeks") == monday
        # An MMWR week belongs to the year of its Wednesday.
        wednesday = monday + timedelta(2)
        week = (wednesday.timetuple().tm_yday + 6) // 7
        assert week_start(wednesday.year, week, "mmwr-weeks") == monday - timedelta(1)


@pytest.mark.parametrize(("mark", "first"), [(None, 63), ("end", 63), ("middle", 66.5), ("start", 70)])
def test_what_a_time_marks(read, mark, first):
    for period in (None, "7", "week"):
        found = read(column("week", 10, 11), clock=DAYS, time="1", rows_mark=mark, period=period)
        assert (found.periods, found.times) == ([(first, first + 7), (first + 7, first + 14)], [70, 77])
    with pytest.raises(InputError, match="is 1 in weeks or in days"):
        assert read(column("week", 10, 11), clock=DAYS, time="1", period="1").periods


@pytest.mark.parametrize(
    ("heading", "cells", "first"),
    [
        ("date", ("2020-01-05", "2020-01-06"), (4, 5)),
        ("date", ("2020-01-12", "2020-01-19"), (11, 18)),
        ("week ending", ("2020-01-12", "2020-01-19"), (5, 12)),
        ("date", ("2020-02-01", "2020-03-01"), (31, 60)),
        ("date", ("2020-02-29", "2020-03-31"), (31, 60)),
        ("date", ("2020-12-31", "2021-12-31"), (0, 366)),
    ],
)
def test_a_date_may_stand_for_a_whole_period(read, heading, cells, first):
    assert read(column(heading, *cells), **FROM_2020, rows_mark="whole").periods[0] == first


def test_whole_years_and_rows_that_skip_some(read):
    whole = read(column("year", 1990, 1995), time="1", rows_mark="whole")
    assert (whole.periods, whole.times) == ([(1990, 1991), (1995, 1996)], [1990.5, 1995.5])
    plain = read(column("year", 1990, 1995), time="1")
    assert plain.periods[0] == (1985, 1990)
    assert "5 years apart" in plain.notes


@pytest.mark.parametrize(
    ("cells", "first", "last"),
    [
        ((1, 2, 3, 4), "2", "3"),
        (("2020-W01", "2020-W02", "2020-W03", "2020-W04"), "2020-W02", "2020-W03"),
        (("2019-W52", "2020-W01", "2020-W53", "2021-W01"), "2020", "2020"),
        (("2020-01", "2020-02", "2020-03", "2020-04"), "2020-02-01", "March 2020"),
        (("2019-12-31", "2020-01-01", "2020-12-31", "2021-01-01"), "2020", "2020"),
        (("30/01/2020", "01/02/2020", "02/02/2020", "03/02/2020"), "01/02/2020", "02/02/2020"),
    ],
)
def test_from_and_to_are_written_as_the_rows_are(read, cells, first, last):
    layout = {"clock": DAYS, "time": "1"} if cells[0] == 1 else FROM_2020
    assert read(column("week" * (cells[0] == 1) or "t", *cells), **layout, from_time=first, to_time=last).values == [
        2,
        3,
    ]


def test_a_line_list_is_counted_in_each_period(read, day):
    days = np.random.default_rng(1).integers(3, 100, 300).tolist()
    text = "id,onset,sex\n" + "".join(
        f"{k},{date(2020, 1, 1) + timedelta(own):%d/%m/%Y},f\n" for k, own in enumerate(days)
    )
    layout = {"clock": DAYS, "origin": "2020-01-01", "count_by": "onset"}
    weeks = read(text + "300,,f\n301,2020-02,m\n", "count", **layout, period="7")
    assert weeks.periods == [(7 * k, 7 * k + 7) for k in range(15)]
    assert weeks.values == [Counter(own // 7 for own in days)[k] for k in range(15)]
    assert "2 of 302 rows have no exact time" in weeks.notes
    assert "the last period runs on after the last case" in weeks.notes
    months = read(text, "count", **layout, period="month", to_time="2020-05")
    assert months.periods[1:3] == [(31, 60), (60, 91)]
    assert months.values == [sum(day(2020, k, 1) <= own < day(2020, k + 1, 1) for own in days) for k in range(1, 6)]
    part = read(text, "count", **layout, period="10", from_time="2020-01-06", to_time="2020-01-30")
    assert part.periods == [(5, 15), (15, 25)]
    assert part.values == [sum(first <= own < first + 10 for own in days) for first in (5, 15)]
    assert read(text, "count", **layout).values == [days.count(own) for own in range(min(days), max(days) + 1)]


def test_day_seven_of_a_line_list_is_in_the_first_week(read):
    assert read("day\n1\n7\n8\n", "count", DAYS, count_by="day", period="7").values == [2, 1]
    assert read("day\n0\n7\n8\n", "count", DAYS, count_by="day", period="7", rows_mark="start").values == [1, 2]
    years = read("year\n1990\n1992\n1992\n", "count", count_by="year")
    assert (years.periods[0], years.values) == ((1990, 1991), [1, 0, 2])


def test_the_date_that_databases_write_for_no_end_has_a_year():
    assert decimal_year(datetime(9999, 12, 31)) == 9999 + 364 / 365
