"""The queue of all that is due at a known time, and the events that users put in it.

Mesa 3.5 has a list of events too, but it is tied to the count of steps, and it drops a function that nothing else
holds. The members of `ScheduledEvent` have the names of those of Mesa's `Event` and `EventGenerator`.
"""

import heapq
import math
from collections.abc import Callable
from dataclasses import dataclass, field
from enum import IntEnum
from types import FunctionType, SimpleNamespace
from typing import Protocol

import mesa

from ode_reference.errors import InputError, finite, note

from .person import Person

DEFAULT_PRIORITY = 5  # as in mesa.time.Priority, where the lowest number goes first


class Turn(IntEnum):
    """The order of things that are due at the same instant."""

    MODEL = 0  # a change in the model's rates, with its campaigns
    RULE = 1  # triggers come next, but are not queued
    USER = 2
    OUTPUT = 3


@dataclass(order=True)
class Entry:
    """Entries sort by their first four fields. To cancel one, set its `action` to None."""

    time: float
    turn: Turn
    priority: int
    serial_number: int
    action: Callable[[], object] | None = field(compare=False)


class EventQueue:
    """An action is a method or a `partial` of one, and never a lambda, so that it is copied along with its model."""

    def __init__(self) -> None:
        self._heap: list[Entry] = []
        self._added = 0

    def add(self, time: float, turn: Turn, action: Callable[[], object], priority: int = DEFAULT_PRIORITY) -> Entry:
        self._added += 1
        heapq.heappush(self._heap, entry := Entry(time, turn, priority, self._added, action))
        return entry

    def next_time(self) -> float:
        while self._heap and self._heap[0].action is None:
            heapq.heappop(self._heap)
        return self._heap[0].time if self._heap else math.inf

    def has_due(self, now: float, last: Turn) -> bool:
        """Whether anything is due now, in this turn or an earlier one."""
        return self.next_time() == now and self._heap[0].turn <= last

    def run_next(self) -> None:
        if action := heapq.heappop(self._heap).action:
            action()


class Recurrence(Protocol):
    """The fields of a `mesa.time.Schedule`."""

    interval: float | Callable[[mesa.Model], float]
    start: float | None
    end: float | None
    count: int | None


def every(interval: float, start: float | None = None, count: int | None = None) -> Recurrence:
    """Make a `Recurrence` without Mesa's `Schedule`, which only the newest Mesa has."""
    return SimpleNamespace(interval=interval, start=start, end=None, count=count)


class ScheduledEvent:
    """A user's function that is to be called, once or again and again."""

    def __init__(self, model: mesa.Model, function: Callable[[], object], when: Recurrence, priority: int) -> None:
        if not callable(function):
            raise InputError(f"an event is a function that takes no arguments, not {function!r:.60}")
        self.model, self.function, self.schedule, self.priority = model, function, when, int(priority)
        self.time = math.nan
        self.execution_count = 0
        self.is_active = self.CANCELED = self._paused = False
        self._entry: Entry | None = None  # in the queue, for the next call

    def __getstate__(self) -> dict[str, object]:
        """Copying gives a method the copy of its model, but a plain function keeps the names that it had."""
        if self._entry is not None and isinstance(self.function, FunctionType):
            note(
                f"the scheduled function {self.function.__name__} is not copied with its model, so it still acts on "
                "the original. Schedule a method of the model, or functools.partial(function, model)"
            )
        return vars(self)

    @property
    def next_scheduled_time(self) -> float | None:
        return None if self._entry is None else self.time

    def start(self) -> "ScheduledEvent":
        if not self.is_active:
            self._enqueue(self.schedule.start)
        return self

    def stop(self) -> None:
        self.pause()
        self.is_active = self._paused = False

    def cancel(self) -> None:
        self.stop()
        self.CANCELED = True

    def pause(self) -> None:
        self._paused = self.is_active
        if self._entry is not None:
            self._entry.action = None
        self._entry = None

    def resume(self) -> None:
        if self._paused:
            self._enqueue()

    def _enqueue(self, time: float | None = None) -> None:
        """Queue the next call, unless the schedule is used up. By default it is one interval from now."""
        when, now = self.schedule, self.model.now
        self.stop()
        if when.count is not None and self.execution_count >= when.count:
            return
        if time is None:
            interval = when.interval(self.model) if callable(when.interval) else when.interval
            if (time := now + finite("an event's interval", interval)) <= now:
                raise InputError(f"an event's interval must be above 0, not {interval:g}")
        time = self.model._snapped(finite("an event's time", time))
        if time < now:
            raise InputError(f"an event cannot be scheduled at {time:g}, because the epidemic's clock is at {now:g}")
        if when.end is None or time <= when.end or math.isclose(time, when.end, rel_tol=1e-12):
            self.time, self.is_active = time, True
            self._entry = self.model._event_queue.add(time, Turn.USER, self._call, self.priority)

    def _call(self) -> None:
        self._entry = None
        if isinstance(owner := getattr(self.function, "__self__", None), Person) and owner.state is None:
            self.stop()  # as in Mesa, the events of a removed agent lapse
            return
        self.execution_count += 1
        self.function()
        if self.is_active and not self._paused and self._entry is None:  # unless the function has rescheduled it
            self._enqueue()
