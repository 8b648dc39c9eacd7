"""Mesa's ways to advance time and to schedule, on the epidemic's clock and alike in every version of Mesa."""

import inspect
import math
import threading
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import NoReturn

import mesa

from ode_reference.arrays import Floats
from ode_reference.errors import InputError, finite

from .agenda import DEFAULT_PRIORITY, Agenda, Appointment, Every, Recurrence

_MESA_3_3 = mesa.__version__.startswith("3.3.")  # its models have no `time`, and are told nothing of a simulator
_SIMULATORS = "ABMSimulator and DEVSimulator"
_SIMULATORS_MODULE = "mesa.experimental.devs.simulator"


def _refuse(names: str) -> NoReturn:
    raise InputError(
        f"Mesa's {names} keep a clock of their own, which is not the epidemic's. "
        "Use the model's schedule_event, schedule_recurring, run_for and run_until"
    )


class _ClosedEventList:
    """In the place of the list that Mesa 3.5 keeps, whose times are counts of steps."""

    def add_event(self, _: object) -> None:
        _refuse("Event and EventGenerator")

    def clear(self) -> None:
        _refuse(_SIMULATORS)


class ClockedModel(mesa.Model):  # type: ignore[misc]
    """A model whose step goes to the next output time. A subclass says in `_advance` what happens on the way."""

    now: float
    times: Floats
    _advanced_by: int | None = None  # the thread; the dashboard's threads wait their turn inside its step

    def __init__(self, seed: int) -> None:
        mesa.Model.__init__(self, rng=seed)
        self._agenda, self._point = Agenda(), 0
        self._event_list = _ClosedEventList()

    def step(self) -> None:
        """Advance to the next output time and collect data. After the last, `running` is False."""
        self._advance(self._output_time(self._point + 1))
        self._point += 1
        self.running = self._point < len(self.times) - 1
        self.datacollector.collect(self)

    def run_until(self, end_time: float) -> None:
        """Advance to a time on the epidemic's clock. It calls `step` for each output time on the way.

        Args:
            end_time: Any time from `now` on.
        """
        end = self._on_the_clock(finite("the time to run until", end_time))
        if end < self.now:
            raise InputError(f"cannot run until {end:g}, because the epidemic's clock is at {self.now:g}")
        while self._output_time((point := self._point) + 1) <= end:
            self.step()
            if self._point == point:  # a subclass's step has declined to go on
                return
        with self._advancing():
            self._advance(max(end, self.now))

    def run_for(self, duration: float) -> None:
        """Advance the epidemic's clock, as `run_until` does.

        Args:
            duration: How far, in the model's unit of time.
        """
        self.run_until(self.now + finite("the duration", duration, 0))

    def schedule_event(
        self,
        function: Callable[[], object],
        *,
        at: float | None = None,
        after: float | None = None,
        priority: int = DEFAULT_PRIORITY,
    ) -> Appointment:
        """Call a function once, at an exact time.

        Args:
            function: It takes no arguments.
            at: The time on the epidemic's clock.
            after: The time from `now`, in place of `at`.
            priority: Of events at the same time, the one with the lowest number is first.

        Returns:
            The event, which has `time` and `cancel()`.
        """
        if (at is None) == (after is None):
            raise InputError("schedule_event takes either `at` or `after`")
        time = self.now + finite("after", after, 0) if at is None else at
        return Appointment(self, function, Every(math.inf, start=time, count=1), priority).start()

    def schedule_recurring(
        self, function: Callable[[], object], schedule: Recurrence | float, priority: int = DEFAULT_PRIORITY
    ) -> Appointment:
        """Call a function again and again.

        Args:
            function: It takes no arguments.
            schedule: The time between calls, or a `mesa.time.Schedule`, on the epidemic's clock.
            priority: Of events at the same time, the one with the lowest number is first.

        Returns:
            The series, which has `stop()`, `pause()` and `resume()`.
        """
        when = schedule if hasattr(schedule, "interval") else Every(finite("an event's interval", schedule))
        return Appointment(self, function, when, priority).start()  # type: ignore[arg-type]

    def _advance(self, until: float) -> None:
        raise NotImplementedError

    def _output_time(self, point: int) -> float:
        """They go on at the same spacing after the last."""
        times, last = self.times, len(self.times) - 1
        return float(times[point] if point <= last else times[0] + (times[-1] - times[0]) * point / last)

    def _on_the_clock(self, time: float) -> float:
        """Ten times 0.1 is not quite 1, so a time within rounding of `now` or of an output time is taken to be it."""
        spacing = float(self.times[1] - self.times[0])
        point = round(min(max((time - self._output_time(0)) / spacing, 0), 2**53))
        marks = self.now, self._output_time(point)
        return next((mark for mark in marks if math.isclose(time, mark, rel_tol=1e-13, abs_tol=1e-9 * spacing)), time)

    @contextmanager
    def _advancing(self) -> Iterator[None]:
        if self._advanced_by == threading.get_ident():
            raise InputError(
                "a step, a hook or an event cannot call step, run_for or run_until, because time is already advancing"
            )
        self._advanced_by = threading.get_ident()
        try:
            yield
        finally:
            self._advanced_by = None

    def __getstate__(self) -> dict[str, object]:
        """A subclass's step may make a copy, which is then free to step."""
        return vars(self) | {"_advanced_by": None}

    # Mesa's own machinery

    def _wrapped_step(self, *args: object, **kwargs: object) -> None:
        """Mesa puts this in the place of `step`. Its own in 3.5 would never step again after one exception."""
        if _MESA_3_3 and _called_by_a_simulator():
            _refuse(_SIMULATORS)
        with self._advancing():
            self.steps += 1
            if not _MESA_3_3:
                self.time += 1
            self._user_step(*args, **kwargs)

    @property
    def _simulator(self) -> None:
        return None

    @_simulator.setter
    def _simulator(self, simulator: object) -> None:
        if simulator is not None:
            _refuse(_SIMULATORS)


def _called_by_a_simulator() -> bool:
    frame = inspect.currentframe()
    while frame is not None and frame.f_globals.get("__name__") != _SIMULATORS_MODULE:
        frame = frame.f_back
    return frame is not None
