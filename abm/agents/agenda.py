"""A user's own events, on the epidemic's clock.

Mesa 3.5 has a list of events, but it is tied to the count of steps, and it drops a function that nothing else holds.
The members here have the names of its `Event` and `EventGenerator`.
"""

import heapq
import math
from collections.abc import Callable
from dataclasses import dataclass
from types import FunctionType
from typing import Protocol

import mesa

from ode_reference.errors import InputError, finite, note

from .person import Person

DEFAULT_PRIORITY = 5  # as in mesa.time.Priority, where the lowest number goes first


class Recurrence(Protocol):
    """The fields of a `mesa.time.Schedule`."""

    interval: float | Callable[[mesa.Model], float]
    start: float | None
    end: float | None
    count: int | None


@dataclass
class Every:
    interval: float | Callable[[mesa.Model], float]
    start: float | None = None
    end: float | None = None
    count: int | None = None


class Appointment:
    """A function that is to be called, once or again and again."""

    def __init__(self, model: mesa.Model, function: Callable[[], object], when: Recurrence, priority: int) -> None:
        if not callable(function):
            raise InputError(f"an event is a function that takes no arguments, not {function!r:.60}")
        self.model, self.function, self.schedule, self.priority = model, function, when, int(priority)
        self.time = math.nan
        self.execution_count = 0
        self.is_active = self.CANCELED = self._paused = False
        self._ticket: int | None = None  # of its one valid entry in the agenda

    def __getstate__(self) -> dict[str, object]:
        """Copying gives a method the copy of its model, but a plain function keeps the names that it had."""
        if self._ticket is not None and isinstance(self.function, FunctionType):
            note(
                f"the scheduled function {self.function.__name__} is not copied with its model, so it still acts on "
                "the original. Schedule a method of the model, or functools.partial(function, model)"
            )
        return vars(self)

    @property
    def next_scheduled_time(self) -> float | None:
        return None if self._ticket is None else self.time

    def start(self) -> "Appointment":
        if not self.is_active:
            self._book(self.schedule.start)
        return self

    def stop(self) -> None:
        self.is_active, self._paused, self._ticket = False, False, None

    def cancel(self) -> None:
        self.stop()
        self.CANCELED = True

    def pause(self) -> None:
        self._paused, self._ticket = self.is_active, None

    def resume(self) -> None:
        if self._paused:
            self._book()

    def _book(self, time: float | None = None) -> None:
        """By default, one interval from now."""
        when, now = self.schedule, self.model.now
        self.stop()
        if when.count is not None and self.execution_count >= when.count:
            return
        if time is None:
            interval = when.interval(self.model) if callable(when.interval) else when.interval
            if (time := now + finite("an event's interval", interval)) <= now:
                raise InputError(f"an event's interval must be above 0, not {interval:g}")
        time = self.model._on_the_clock(finite("an event's time", time))
        if time < now:
            raise InputError(f"an event cannot be scheduled at {time:g}, because the epidemic's clock is at {now:g}")
        if when.end is None or time <= when.end or math.isclose(time, when.end, rel_tol=1e-12):
            self.time, self.is_active, self._ticket = time, True, self.model._agenda.add(time, self)

    def _keep(self) -> None:
        self._ticket = None
        if isinstance(owner := getattr(self.function, "__self__", None), Person) and owner.state is None:
            self.stop()  # as in Mesa, the events of a removed agent lapse
            return
        self.execution_count += 1
        self.function()
        if self.is_active and not self._paused and self._ticket is None:  # or the function has rearranged it
            self._book()


class Agenda:
    """Appointments in the order of their times, then of their priorities, and then of their booking."""

    def __init__(self) -> None:
        self._entries: list[tuple[float, int, int, Appointment]] = []
        self._tickets = 0

    def add(self, time: float, appointment: Appointment) -> int:
        self._tickets += 1
        heapq.heappush(self._entries, (time, appointment.priority, self._tickets, appointment))
        return self._tickets

    def next_time(self) -> float:
        entries = self._entries
        while entries and entries[0][2] != entries[0][3]._ticket:
            heapq.heappop(entries)
        return entries[0][0] if entries else math.inf

    def keep_next(self) -> None:
        """Call the function whose time `next_time` has just given."""
        heapq.heappop(self._entries)[3]._keep()
