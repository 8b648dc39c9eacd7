from datetime import date

import pytest

from ode_reference.errors import held_notes
from ode_reference.reading.layout import Clock, Layout
from ode_reference.reading.series import read_series
from ode_reference.reading.values import read_numbers


class Read:
    """A file's one series, with the notes that reading it gave."""

    def __init__(self, path, column, clock, layout):
        with held_notes() as notes:
            self.series = read_series(path, Layout(**layout), Clock(*clock), [column])
            self.numbers = read_numbers(self.series.sheet, self.series.sheet.index(column))
        self.values, self.times, self._notes = self.numbers.values.tolist(), self.series.moments().tolist(), notes

    @property
    def notes(self):
        return " ".join(self._notes)

    @property
    def periods(self):
        with held_notes() as notes:
            found = [tuple(round(float(end), 6) for end in own) for own in zip(*self.series.periods(), strict=True)]
        self._notes += notes
        return found


@pytest.fixture
def read(tmp_path):
    def read(content, column="x", clock=(1980, 2030, "year"), encoding="utf-8", **layout):
        if isinstance(content, str):
            (tmp_path / "data").write_text(content, encoding)
        else:
            content.save(tmp_path / "data")
        return Read(tmp_path / "data", column, clock, layout)

    return read


@pytest.fixture
def day():
    """The days from 1 January 2020 to a date."""
    return lambda *parts: (date(*parts) - date(2020, 1, 1)).days
