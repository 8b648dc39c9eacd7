"""Data files, as people, spreadsheets and publishers lay them out. All values here are made up."""

import math
import zipfile
from datetime import datetime

import openpyxl
import pytest

import ode_reference as ode
from ode_reference import InputError
from ode_reference.reading.layout import Clock, Layout
from ode_reference.reading.series import read_series
from ode_reference.reading.values import bounds_of

GAP = math.nan


def workbook(*rows, formats=None):
    book = openpyxl.Workbook()
    for row in rows:
        book.active.append(row)
    for cells, number_format in (formats or {}).items():
        for (cell,) in book.active[cells]:
            cell.number_format = number_format
    return book


@pytest.mark.parametrize(
    ("text", "expected"),
    [
        ("Survey of São Tomé\n\nYear;X\n1990;0,5\n1991;1.234\n", [0.5, 1234]),
        ('year,x\n1990,"1,234"\n1991,"1,234,567.5"\n', [1234, 1234567.5]),
        ("year\tx\tshare\n1990\t1,234\t0.5\n", [1234]),
        ("year;x\n1990;12 345,5\n1991;1'234\n", [12345.5, 1234]),
        (
            "year,x\n1990,12.5%\n1991,NA\n1992,\n1993,..\n1994,0\n1995,#N/A\n1996,:\n",
            [12.5, GAP, GAP, GAP, 0, GAP, GAP],
        ),
        ("year,x\n1990,1\nyear,x\n1991,−2e3\n", [1, -2000]),
        ("year,x\n1990,33k\n1991*,1.1M\n1992 [note 1],153 p\n1993,12 000 [9000−15 000]\n", [33e3, 1.1e6, 153, 12e3]),
        ("year,x\n1990,1\n1991,2\nTotal,3\nSource: Ministry of Health 2020\n", [1, 2]),
        ("year,x\n1990,1\n1991,2\n,3\n", [1, 2]),
        ("year;x\n1990;1\n1991;2\n" + "Source of the data, and more\n" * 5, [1, 2]),
        ('"year" "x"\n"1" 1990 1\n"2" 1991 2\n', [1, 2]),
        ("# year,x\n1990,1\n1991,2\n", [1, 2]),
        ("year,x\n1990,1\n1990,1\n1991,2\n1991,2\n1992,3\n1992,3\n", [1, 2, 3]),
    ],
)
@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16"])
def test_numbers(read, text, expected, encoding):
    assert read(text, encoding=encoding, time="year").values == pytest.approx(expected, nan_ok=True)


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("year,x\n1990,1\n1991,<0.1\n", "line 3, column 'x': '<0.1' is a limit"),
        ("year;x\n1990;1,234\n", "is '1,234' a decimal or a thousand"),
        ("year;x\n1990;1,5\n1991;2.5\n", "'1,5' is not a number where the decimal mark is '.'"),
        ("year,x\n1990,5%\n1991,6\n", "'6' has no % sign"),
        ("year,x\n1990,1,234\n", "line 2 has 3 cells under 2 headings"),
        ("year,x,x\n1990,1,2\n", "columns 2 and 3 are both headed"),
        ("A title\nyear,xs\n1990,1\n", "unknown column 'x'. Did you mean 'xs'"),
        ("", "no rows"),
        ("year,x\n1990,1\n1991,#REF!\n", "line 3, column 'x': '#REF!' is a spreadsheet's error"),
        ("year,x\n1990,1\n#BEZUG!,2\n", "line 3, column 'year': '#BEZUG!' is a spreadsheet's error"),
        ("year,x\n1990,1\n1991,2\n,7\n", "line 4, column 'year': '' is no time"),
        ("year,age,x\n1990,15-24,1\n1990,25-49,2\n", '--where "age=15-24"'),
        ('year,x\n1990,"1\n1991,2\n1992,3"\n', "line 2: a quotation mark is not closed"),
    ],
)
def test_refusals(read, text, message):
    with pytest.raises(InputError, match=message):
        read(text, time="year")


def test_a_doubtful_mark_is_given_or_shown(read):
    assert read("year;x\n1990;1,234\n", time="year", decimal="comma").values == [1.234]
    assert read("year;x\n1990;1,234\n", time="year", decimal="point").values == [1234]
    found = read("year;x\n1990;987\n1991;1.234\n", time="year")
    assert found.values == [987, 1.234]
    assert "read as a decimal" in found.notes


def test_where(read):
    text = "country,n=,year,x\nChad,a,1990,<1\nMali,b,1990,2\nMali,b,1991,3\n,c,1990,4\n"
    assert read(text, time="year", where={"country": "mali"}).values == [2, 3]
    assert read(text, time="year", where={"1": ""}).values == read(text, time="year", where={"n": "=c"}).values == [4]
    assert "'Mali*' are left out" in read(text + "Mali*,b,1992,5\n", time="year", where={"country": "Mali"}).notes
    with pytest.raises(InputError, match="Did you mean 'Mali'"):
        read(text, time="year", where={"country": "Malli"})


@pytest.mark.parametrize(
    ("text", "time", "column", "percent"),
    [
        (",,prevalence (%)\n1990,A,1\n1991,A,2\n", "1", "3", True),
        ("1990,1\n1991,2\n", "1", "2", False),
        ("0,1\n1990,1\n1991,2\n", "0", "1", False),
        ('"survey\nyear","tested\n% of all"\n1990,1\n1991,2\n', "survey year", "tested % of all", True),
        ("year,x\n,(%)\n1990,1\n1991,2\n", "year", "x", True),
        ("year,x (95% CI)\n1990,1 (0-2)\n1991,2 (1-3)\n", "year", "2", False),
        ("year,50th percentile\n1990,1\n1991,2\n", "year", "2", False),
        ("unit,year,value\n%,1990,1\n%,1991,2\n".replace("\n%", '\n"%"'), "year", "value", True),
        ("ART coverage (%)\nyear,ART coverage\n1990,1\n1991,2\n", "year", "2", True),
        ("Cases, and % positive\nyear,cases\n1990,1\n1991,2\n", "year", "cases", False),
    ],
)
def test_headings(read, text, time, column, percent):
    found = read(text, column, time=time)
    assert (found.times, found.values, bool(found.numbers.percent)) == ([1990, 1991], [1, 2], percent)


def test_a_comment_among_the_rows_is_reported(read):
    assert "skipped as comments: 1" in read("id,day\n1,1\n#2,2\n3,3\n", "n", (0, 9, "day"), count_by="day").notes


def test_lines_keep_their_numbers_under_a_broken_heading(read):
    with pytest.raises(InputError, match="line 4, column 'x y'"):
        read('year,"x\ny"\n1990,1\n1991,many\n', "x y", time="year")


ACROSS = {
    "titles": '"Source","None",\n\n"Land","Of","1989","1990","1991",\n"A","HIV (%)","","1","2",\n"B","","3","4","5",',
    "bounds": "Land,1990,1990_lower, 1990_upper, 1990_Footnote, 1991,1991_lower, 1991_upper\nA,1 ,0.5 , 3,,2 ,1 , 4\n",
    "cells": '"",People,People\nLand," 1991"," 1990"\nA,2 [1-4],1 [0.5-3]\nB,No data,No data\n',
    "merged": ",1990,,,1991,,\nLand,Estimate,Low,High,Estimate,Low,High\nA,1,0.5,3,2,1,4\n",
    "codes": "Land,1990 [YR1990],1991 [YR1991],Total\nA,1,2,3\nTotal,1,2,3\nLast updated: today\n",
    "keys": "unit,Land\\time\t1991 \t1990 \nNR,A\t2 p\t1 \nNR,B\t: \t: \n",
    "from R": '"","Land","X1990","X1991"\n"1","A",1,2\n',
}


@pytest.mark.parametrize("layout", ACROSS)
def test_times_across_the_columns(read, layout):
    for found in (read(ACROSS[layout], "value", where={"Land": "a"}), read(ACROSS[layout], "A", time="year")):
        assert (found.times[-2:], found.values[-2:]) == ([1990, 1991], [1, 2])
        assert bool(found.numbers.percent) == (layout == "titles")
    if layout in ("bounds", "cells", "merged"):
        lower, upper = bounds_of(found.series.sheet, found.series.sheet.index("A"))
        assert (lower.values.tolist(), upper.values.tolist()) == ([0.5, 1], [3, 4])


def test_across_one_row_is_chosen_and_a_cell_is_named(read):
    text = "Province,Land,3/12/20,3/13/20\n,A,1,2\nEast,B,3,x2\nWest,B,5,6\n"
    with pytest.raises(InputError, match=r'2 rows have a series\. Choose one, as in --where "Province=East"'):
        read(text, "value", where={"Land": "B"})
    with pytest.raises(InputError, match="line 3, column '3/13/20': 'x2' is not a number"):
        read(text, "East")
    assert read("Land,1990_cases,1990_deaths,1991_cases,1991_deaths\nA,1,2,3,4\n", "deaths").values == [2, 4]
    assert read("Land,Week 1,Week 2\nA,1,2\n", "value", (0, 99, "day")).times == [7, 14]
    with pytest.raises(InputError, match="say which column has the times, as in --time year"):
        read("year,x\n1990,2000\n1991,2001\n")


def test_a_workbook_keeps_its_formats(read):
    rows = ["A title"], ["date", "x", "y", "z"], *([datetime(2000, k, 1), k / 100, k, 1.234] for k in (3, 7))
    book = workbook(*rows, formats={"B3:B4": "0%", "C3:C4": '0.0"%"'})
    for column in "xy":
        found = read(book, column, time="date")
        assert (found.values, found.numbers.percent) == ([3, 7], "its cells")
    assert found.times == [2000 + 60 / 366, 2000 + 182 / 366]
    assert read(book, "z", time="date").values == [1.234, 1.234]
    months = read(workbook(*rows, formats={"A3:A4": "mmm-yy"}), time="date")
    assert months.times == pytest.approx([2000 + 75.5 / 366, 2000 + 197.5 / 366])


def test_the_sheet_is_the_one_with_the_columns(read):
    book = workbook(["Contents", "Page"], ["Table 1", 2])
    for title, value in (("Table 1", 1), ("Table 2", 2)):
        for row in (["year", "x"], [1990, value]):
            (book[title] if title in book else book.create_sheet(title)).append(row)
    assert "'Table 1' is read" in read(book, time="year").notes
    assert read(book, time="year", sheet="table 2").values == read(book, time="year", sheet="3").values == [2]


def test_a_zip_file_with_one_table(tmp_path):
    with zipfile.ZipFile(tmp_path / "data.zip", "w") as archive:
        archive.writestr("Metadata_Country.csv", "a,b\n1,2\n")
        archive.writestr("API.csv", ACROSS["titles"])
    series = read_series(tmp_path / "data.zip", Layout(), Clock(1980, 2000, ""), ["B"])
    assert series.sheet.written(1) == ["3", "4", "5"]


@pytest.fixture
def table(tmp_path):
    def load(content, keys, clock='t_start = 1980\nt_end = 2030\ntime_unit = "year"'):
        (tmp_path / "k").write_text(content) if isinstance(content, str) else content.save(tmp_path / "k")
        flow = 'initial = { X = 1 }\nflow = [{ from = "X", per_person = "k" }]'
        (tmp_path / "m.toml").write_text(f'{clock}\n{flow}\nparameters.k = {{ file = "k", {keys} }}')
        model = ode.load_model(tmp_path / "m.toml")
        own = model.outline.table["parameters"]["k"]
        return own["times"], own["values"], " ".join(model.loading_notes)

    return load


def test_a_parameter_reads_the_same_files(table):
    times, values, notes = table(ACROSS["titles"], 'where = { Land = "A" }')
    assert (times, values) == ([1990, 1991], [0.01, 0.02])
    assert "no value at 1 of 3 times" in notes
    assert "read as percentages" in notes
    book = workbook(["year", "cover (%)"], [1990, 0.2], formats={"B2:B2": "0%"})
    assert table(book, 'time = "year", column = 2')[1] == [0.2]
    days = 't_end = 99\ntime_unit = "day"'
    keys = 'time = "m", column = "x", origin = 2020-01-01, from = "2020-02"'
    assert table("m,x\n2020-01,<1\n2020-02,1\n2020-03,2\n", keys, days)[:2] == ([45.5, 75.5], [1, 2])
    times, _, notes = table("week,x\n1,1\n2,2\n", 'time = "week", column = "x"', days)
    assert times == [7, 14]
    assert "if they are rates, they must be per day" in notes
    cases = "day\n1\n2\n7\n8\n14\n"
    assert table(cases, 'count_by = "day", period = "week"', days)[:2] == ([3.5, 10.5], [3 / 7, 2 / 7])


@pytest.mark.parametrize(
    ("content", "clock", "message"),
    [
        ("year,x\n1985,1\n2000,#REF!\n", "t_start = 1980\nt_end = 2030", "a spreadsheet's error"),
        ("year,x\n1985,1\n1985,2\n", "t_start = 1980\nt_end = 2030", "have the same time"),
        ("year,x\n1985,1\n2000,2\n", "t_end = 50", '`origin = "1985"`'),
    ],
)
def test_a_parameter_has_the_same_refusals(table, content, clock, message):
    with pytest.raises(InputError, match=message):
        table(content, 'time = "year", column = "x"', clock)
