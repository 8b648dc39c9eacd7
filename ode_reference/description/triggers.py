"""Changes that wait for a condition, written as a small machine that the ODE and both engines run alike.

The machine's memory is a set of *registers*, named numbers that belong to a run's state. Each `Trigger` is a condition
with assignments to registers, and the parameters are formulas of the registers. So a solver needs to know nothing of
`until`, ramps or overlapping changes. It fires the first trigger whose condition holds, until none does.

When `until` holds, the parameters become what they would have been had that firing never happened, whatever else has
changed since. To know those values, a parameter keeps a copy of its registers for each *history*: a set of changes
with `until`, whose present firings it leaves out. The true history leaves out none. A firing acts in every history
that does not leave it out, and undoing it copies each history that does over its counterpart.
"""

import math
from collections.abc import Iterator, Mapping
from dataclasses import dataclass, field
from functools import reduce
from itertools import combinations, pairwise
from typing import TypeAlias

import networkx as nx
from typing_extensions import TypedDict

from ode_reference import limits
from ode_reference.algebra.expressions import TIME, Call, Expr, call, minus, names, substitute, sum_of
from ode_reference.errors import InputError, located

from .changes import campaigns_of, times_of
from .conditions import Condition, conditions_of
from .model import Model
from .parts import Campaign
from .schedule import Period, frozen, periods, periods_with
from .written import why_not_fixed

_History: TypeAlias = frozenset[int]  # the changes that it leaves out, by their index in `Model.changes`
_TRUE_HISTORY: _History = frozenset()
#: The registers of each change with `when`. It is *on* from a firing until it waits again. *Spent* is its time in
#: force up to the last time that it was undone.
_LOG = ("on", "firings", "first", "last", "spent")


@dataclass(frozen=True)
class Trigger:
    """It fires when `condition` is 1. All its assignments are evaluated, then stored, and then its campaigns run."""

    condition: Expr
    assignments: Mapping[str, Expr]
    campaigns: tuple[Campaign, ...]
    label: str


@dataclass(frozen=True)
class Triggers:
    registers: dict[str, float]  # with their starting values
    rows: tuple[Trigger, ...]
    periods: list[Period]  # their parameters are formulas of TIME and the registers
    #: Each parameter that the rows set, as a formula of its registers and of what its definition uses.
    formulas: Mapping[str, Expr] = field(default_factory=dict)


class Firings(TypedDict):
    """What one change with `when` did in one run. The times are NaN if it never fired."""

    change: int  # its place in `Model.changes`, from 1
    when: str
    firings: int
    first: float
    last: float
    time_in_force: float


def triggers_of(model: Model) -> Triggers:
    if not model.has_triggers:
        return Triggers({}, (), periods(model))
    return _Machine(model).triggers()


def firings(model: Model, registers: Mapping[str, float], end: float) -> list[Firings]:
    """Say when and how often each change with `when` fired, given the registers of a run that stopped at `end`."""
    rows: list[Firings] = []
    for index, change in enumerate(model.changes):
        if change.when is None:
            continue
        on, count, first, last, spent = (float(registers[_log(index, key)]) for key in _LOG)
        # Without `until`, nothing undoes it.
        in_force = spent + on * (end - last) if change.until is not None else end - first if count else 0.0
        first, last = (first, last) if count else (math.nan, math.nan)
        rows.append(
            Firings(
                change=index + 1,
                when=change.when,
                firings=round(count),
                first=first,
                last=last,
                time_in_force=in_force,
            )
        )
    return rows


def endless(trigger: Trigger, time: float) -> InputError:
    """Make the error for triggers that go on firing at one instant, given one of them."""
    return InputError(
        f"at time {time:.6g}, {trigger.label} fires again and again with no time passing. `when` and `until` must not "
        'hold together, and changes must not undo each other at once. Leave a gap, as in when = "I >= 100" with '
        'until = "I <= 50"'
    )


def snapshot_of_run(model: Model, time: float, registers: Mapping[str, float]) -> Model:
    """Return the model as it stands at a time in a run that then has these registers, as if it started then."""
    period = next(period for period in triggers_of(model).periods if time < period.end)
    return frozen(model, period.values(time, registers))


def triggered_parameters(model: Model) -> set[str]:
    """Return the parameters whose values may depend on whether or when a trigger has fired."""
    reads = _reads(model)
    directly = {name for change in model.changes if change.when is not None for name in change.set}
    return directly.union(*(nx.ancestors(reads, name) for name in directly))


def _reads(model: Model) -> "nx.DiGraph[str]":
    """Return a graph that leads from each parameter to those that its definition or its new values use."""
    formulas = [*model.formulas.ordered.items(), *(item for change in model.changes for item in change.set.items())]
    graph = nx.DiGraph((name, used) for name, formula in formulas for used in names(formula) - {TIME})
    graph.add_nodes_from(model.definitions)
    return graph


def _log(index: int, key: str) -> str:
    return f"@change{index + 1}.{key}"


def _all_of(*conditions: Expr) -> Expr:
    return reduce(lambda a, b: call("min", a, b), (condition for condition in conditions if condition != 1.0))


class _Machine:
    def __init__(self, model: Model) -> None:
        self._model, self._changes, self._graph = model, dict(enumerate(model.changes)), _reads(model)
        self._waiting = [k for k, change in self._changes.items() if change.when is not None]
        self._timed = self._timed_rows()
        #: The starting value of each of a parameter's registers, for the parameters that rows set.
        self._starts = {
            name: self._start(name) for k in (*self._waiting, *self._timed) for name in model.changes[k].set
        }
        self._values: dict[tuple[str, _History], Expr] = {}
        self._undoers: dict[str, _History] = {}
        size = sum(len(start) * 2 ** len(self._undoable(name)) for name, start in self._starts.items())
        if size > limits.REGISTERS:
            name = max(self._starts, key=lambda name: len(self._undoable(name)))
            raise InputError(
                f"{len(self._undoable(name))} changes with `until` bear on {name}, and undoing them in any order takes "
                f"more than {limits.REGISTERS:,} numbers. Let each set a factor of its own"
            )

    def _timed_rows(self) -> list[int]:
        """Find the timed changes that periods cannot hold, since what they do depends on the triggers.

        Changes that may fall at the same time go with them, so that the changes of one instant keep their order.
        """
        rows = set(self._waiting)
        while True:
            targets = {name for k in rows for name in self._changes[k].set}
            affected = targets.union(*(nx.ancestors(self._graph, name) for name in targets))
            times = [self._changes[k].at for k in rows if self._changes[k].when is None]
            more = {
                k
                for k, change in self._changes.items()
                if not affected.isdisjoint(change.set)
                or any(at == change.at or names(at) or names(change.at) for at in times)
            }
            if more <= rows:
                return sorted(rows - set(self._waiting), key=lambda k: (times_of(self._model, self._changes[k])[0], k))
            rows |= more

    def _start(self, name: str) -> dict[str, float]:
        """Choose a parameter's registers: its new value, and what else it needs of a ramp and of a switch.

        The switch, *is_set*, is for a parameter whose own definition moves, and which follows that until it is set.
        """
        model, value = self._model, self._model.parameters[name]
        start = {"to": value}
        if any(name in change.set and change.over != 0 for change in model.changes):
            start |= {"from": value, "began": float(model.t_start), "speed": 0.0}
        if why_not_fixed(model, model.definitions[name].formula):
            start["is_set"] = 0.0
        return start

    def _undoable(self, name: str) -> _History:
        """Return the changes with `until` that bear on a parameter."""
        if name not in self._undoers:
            used = {name, *nx.descendants(self._graph, name)}
            found = (k for k, c in self._changes.items() if c.until is not None and not used.isdisjoint(c.set))
            self._undoers[name] = frozenset(found)
        return self._undoers[name]

    def _histories(self, name: str) -> Iterator[_History]:
        changes = sorted(self._undoable(name))
        return (frozenset(some) for size in range(len(changes) + 1) for some in combinations(changes, size))

    @staticmethod
    def _register(name: str, history: _History, key: str) -> str:
        return f"@{name}.{key}" + "".join(f".without{k + 1}" for k in sorted(history))

    def _in_force(self, name: str, defined: Expr, history: _History = _TRUE_HISTORY) -> Expr:
        """Return a parameter as a formula of its registers, given the formula that it follows while it is not set."""
        if name not in self._starts:
            return defined
        register = {key: self._register(name, history, key) for key in self._starts[name]}
        value: Expr = register["to"]
        if "speed" in register:
            progress = call("min", 1.0, call("*", register["speed"], minus(TIME, register["began"])))
            value = call("+", register["from"], call("*", minus(value, register["from"]), progress))
        if "is_set" in register:
            value = call("+", call("*", register["is_set"], value), call("*", minus(1.0, register["is_set"]), defined))
        return value

    def _in_history(self, formula: Expr, history: _History) -> Expr:
        """Rewrite a formula of parameters so that it has the values that they have in a history."""
        return substitute(formula, {name: self._value(name, history) for name in names(formula) - {TIME}})

    def _value(self, name: str, history: _History) -> Expr:
        if not (history := history & self._undoable(name)):
            return name
        if (name, history) not in self._values:
            defined = _without_table(self._model.definitions[name].formula)
            self._values[name, history] = self._in_force(name, self._in_history(defined, history), history)
        return self._values[name, history]

    def _setting(self, index: int, now: Expr) -> dict[str, Expr]:
        """Return the assignments by which a change sets its parameters."""
        change, assignments = self._changes[index], dict[str, Expr]()
        over = times_of(self._model, change)[1]
        for name, formula in change.set.items():
            for history in (history for history in self._histories(name) if index not in history):
                new = self._in_history(formula, history)
                values = {"to": new, "from": new, "began": now, "speed": 0.0, "is_set": 1.0}
                if over:
                    values |= {"from": self._value(name, history), "speed": 1 / over}
                assignments |= {self._register(name, history, key): values[key] for key in self._starts[name]}
        return assignments

    def _undoing(self, index: int) -> dict[str, Expr]:
        return {
            self._register(name, history, key): self._register(name, history | {index}, key)
            for name, start in self._starts.items()
            if index in self._undoable(name)
            for history in self._histories(name)
            if index not in history
            for key in start
        }

    def _rows_of_timed(self) -> Iterator[Trigger]:
        """The campaigns of an instant come after all its new values, as they do at the start of a period."""
        campaigns = {period.start: period.campaigns for period in periods(self._model)} if self._timed else {}
        times = {k: times_of(self._model, self._changes[k])[0] for k in self._timed}
        last_at = {at: k for k, at in times.items()}
        for k, at in times.items():
            due = _all_of(minus(1.0, _log(k, "on")), call("step", minus(TIME, at)))
            assignments = {_log(k, "on"): 1.0, **self._setting(k, at)}
            yield Trigger(due, assignments, campaigns[at] if last_at[at] == k else (), self._changes[k].label)

    def _rows_of_waiting(self, index: int) -> Iterator[Trigger]:
        model, change = self._model, self._changes[index]
        on, count, first, last, spent = (_log(index, key) for key in _LOG)
        at, holds = times_of(model, change)[0], Condition(model, change, str(change.when)).formula
        is_due = call("step", minus(TIME, at)) if at > model.t_start else 1.0
        before = call("min", count, 1.0)  # whether it has fired before
        log: dict[str, Expr] = {
            on: 1.0,
            count: call("+", count, 1.0),
            first: call("+", call("*", before, first), call("*", minus(1.0, before), TIME)),
            last: TIME,
        }
        campaigns = tuple(campaigns_of(model, change, model.values))
        yield Trigger(_all_of(minus(1.0, on), is_due, holds), log | self._setting(index, TIME), campaigns, change.label)
        if change.until is not None:
            ends = Condition(model, change, change.until).formula
            log = {on: 0.0, spent: call("+", spent, minus(TIME, last))}
            yield Trigger(_all_of(on, ends), log | self._undoing(index), (), f"the end of {change.label}")

    def _new_waits(self) -> Iterator[Trigger]:
        """Return the rows that arm a change with `repeat` again. They go first, so as to miss no false moment."""
        for index, change in self._changes.items():
            if change.repeats:
                on, holds = _log(index, "on"), Condition(self._model, change, str(change.when)).formula
                yield Trigger(_all_of(on, minus(1.0, holds)), {on: 0.0}, (), f"the new wait of {change.label}")

    def triggers(self) -> Triggers:
        model = self._model
        registers = {_log(k, key): 0.0 for k in self._waiting for key in _LOG}
        registers |= {_log(k, "on"): 0.0 for k in sorted(self._timed)}
        for name in (name for name in model.definitions if name in self._starts):
            for history in self._histories(name):
                registers |= {self._register(name, history, key): value for key, value in self._starts[name].items()}
        rows, cuts = list(self._rows_of_timed()), set[float]()
        for k in self._waiting:
            with located(self._changes[k].label):
                rows += self._rows_of_waiting(k)
            cuts |= {time for condition in conditions_of(model, self._changes[k]) for time in condition.times}
        for k in (*self._waiting, *self._timed):
            at, over = times_of(model, self._changes[k])
            cuts |= {at, at + over} if k in self._timed else {at}
        plain = [change for k, change in self._changes.items() if k not in (*self._waiting, *self._timed)]
        formulas = {
            name: self._in_force(name, _without_table(model.definitions[name].formula)) for name in self._starts
        }
        return Triggers(
            registers, (*self._new_waits(), *rows), periods_with(model, plain, cuts, self._in_force), formulas
        )


def _without_table(formula: Expr) -> Expr:
    """Write a table over time as its first value plus the part of each later piece's rise that has been climbed."""
    if not (isinstance(formula, Call) and formula.op == "table"):
        return formula
    numbers = [arg for arg in formula.args if isinstance(arg, float)]
    rises = (
        call("*", (last - first) / (end - start), minus(call("min", call("max", TIME, start), end), start))
        for (start, first), (end, last) in pairwise(zip(numbers[::2], numbers[1::2], strict=True))
    )
    return sum_of([numbers[1], *rises])
