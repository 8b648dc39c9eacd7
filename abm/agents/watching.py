"""Changes that wait for a condition. `ode_reference.description.triggers` defines their rows and registers.

Between two events the counts stay as they are, so a condition can then come to hold only through the time. The first
such moment is found by halving the gap, and dropping each part in which interval arithmetic rules the condition out.
"""

import math
from collections.abc import Callable, Mapping
from dataclasses import replace

from ode_reference import InputError, Model
from ode_reference.algebra.expressions import TIME, Call, Expr, evaluate, names, substitute
from ode_reference.algebra.intervals import upper_bound
from ode_reference.description.checks import with_totals
from ode_reference.description.schedule import Period
from ode_reference.description.triggers import Trigger, endless, triggers_of

_MOST_FIRINGS = 100  # for each trigger, at one instant
_MOST_HALVINGS = 100_000  # between two events


class Watch:
    """Keeps a run's registers, and says when each trigger is to fire."""

    def __init__(self, model: Model, counts: Callable[[], Mapping[str, int]], sums: Mapping[str, int]) -> None:
        triggers = triggers_of(model)
        self._model, self._counts, self._sums = model, counts, sums
        self.rows, self.registers = triggers.rows, dict(triggers.registers)
        self._parameters: Mapping[str, Expr] = {}
        #: The rows that may fire, each with the present parameters and registers filled into its condition.
        self._armed: list[tuple[Trigger, Expr]] = []
        self._instant, self._firings = math.nan, 0  # the time of the latest firing, and how many there were then

    def take_up(self, period: Period, now: float) -> Period:
        """Return the rest of a period as the registers make it, and watch with its parameters from now on."""
        if not self.rows:
            return period
        done: dict[Call, Expr] = {}
        self._parameters = {name: substitute(each, self.registers, done) for name, each in period.parameters.items()}
        conditions = ((row, substitute(row.condition, {**self.registers, **self._parameters})) for row in self.rows)
        self._armed = [(row, condition) for row, condition in conditions if not _is_never(condition)]
        return replace(period, start=now, parameters=self._parameters)

    def _state(self) -> dict[str, float]:
        sums = {name: self._sums[name] for name in self._model.tallies}
        return {**sums, **with_totals(self._model.totals, self._counts())}

    def due(self, now: float) -> Trigger | None:
        """Return the first trigger whose condition holds."""
        if not self._armed:
            return None
        values = self._state() | {TIME: now}
        return next((row for row, when in self._armed if _holds(when, values)), None)

    def fire(self, trigger: Trigger, now: float) -> None:
        """Store a trigger's new registers, all of which are worked out from the old ones. `take_up` must follow."""
        self._instant, self._firings = now, self._firings + 1 if now == self._instant else 1
        if self._firings > _MOST_FIRINGS * len(self.rows):
            raise endless(trigger, now)
        values = self._state() | self.registers | {TIME: now}
        for register, formula in trigger.assignments.items():
            self.registers[register] = evaluate(substitute(formula, self._parameters), values, zero_wins=True)
            if not math.isfinite(self.registers[register]):
                raise InputError(f"{trigger.label} sets a value that is not a finite number, at time {now:.6g}")

    def next_time(self, now: float, until: float) -> float:
        """Return the first time at which a condition comes to hold if nobody moves, or infinity if after `until`."""
        first = math.inf
        for row, condition in self._armed:
            if TIME in names(condition):
                first = min(first, _first_time(condition, self._state(), now, min(first, until), row.label))
        return first


def _is_never(condition: Expr) -> bool:
    """Whether a condition is 0, or is an `and` with a part that is."""
    if isinstance(condition, Call):
        return condition.op == "min" and any(map(_is_never, condition.args))
    return condition == 0


def _holds(condition: Expr, values: Mapping[str, float]) -> bool:
    return evaluate(condition, values, zero_wins=True) > 0.5


def _first_time(condition: Expr, state: Mapping[str, float], start: float, end: float, label: str) -> float:
    """Return the first time after `start` at which the condition holds, to the last digit. After `end` it is inf."""
    fixed = {name: (value, value) for name, value in state.items()}
    pieces = [(start, end)]  # with the earliest on top
    for _ in range(_MOST_HALVINGS):
        if not pieces:
            return math.inf
        low, high = pieces.pop()
        if upper_bound(condition, fixed | {TIME: (low, high)}) < 0.5:
            continue
        if low < (middle := (low + high) / 2) < high:
            pieces += [(middle, high), (low, middle)]
        elif _holds(condition, {**state, TIME: high}):
            return high
    raise InputError(
        f"{label}: its condition stays on the edge of holding near time {low:.6g}, so its moment cannot be found. "
        "Write it with `t` on one side only"
    )
