"""Changes over time, cut into periods within which every parameter is constant or moves smoothly."""

import math
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cache
from itertools import chain, islice, pairwise, permutations, product

import numpy as np

from ode_reference.algebra.calculus import derivative
from ode_reference.algebra.expressions import TIME, Call, Expr, call, evaluate, names, substitute
from ode_reference.algebra.intervals import falls_below
from ode_reference.arrays import Floats
from ode_reference.errors import finite, located

from .changes import campaigns_of, times_of
from .checks import ROUNDING
from .flows import effective_flows
from .model import Model
from .parts import Campaign, Change, Flow
from .quantities import steps_in
from .rules import rules_of
from .written import parameters_in, shown

_MOST_COURSES = 60
_MANY_REPEATS = 100


@dataclass(frozen=True)
class Period:
    start: float
    end: float
    parameters: dict[str, Expr]  # numbers, or formulas of TIME; in `triggers.py`, also of registers
    campaigns: tuple[Campaign, ...]  # made at the start, in order

    def values(self, time: float, registers: Mapping[str, float] | None = None) -> dict[str, float]:
        """Return the value of each parameter at a time, and the time itself under the name TIME."""
        known = {**(registers or {}), TIME: time}
        return {name: evaluate(formula, known) for name, formula in self.parameters.items()} | {TIME: time}


@dataclass(frozen=True)
class _Ramp:
    """A parameter's way from `first` to `last`. A step starts and ends at once."""

    start: float
    first: float
    end: float
    last: float

    def from_time(self, time: float) -> Expr:
        return _straight(self.start, self.first, self.end, self.last) if time < self.end else self.last


@dataclass(frozen=True)
class Course:
    """One way that a run may go, with each trigger firing at a known time or not at all."""

    premise: str  # for messages; empty if no trigger fires
    changes: list[Change]
    periods: list[Period]


def periods(model: Model) -> list[Period]:
    """Cut the time from the start to infinity into periods, as they are if no trigger fires.

    A model with no changes has just one. `triggers.triggers_of` gives the periods that allow for triggers.
    """
    if not model.varies:
        return [Period(model.t_start, math.inf, dict(model.parameters), ())]
    return periods_with(model, [change for change in model.changes if change.when is None])


def periods_with(
    model: Model,
    changes: Sequence[Change],
    more_cuts: Iterable[float] = (),
    amended: Callable[[str, Expr], Expr] | None = None,
) -> list[Period]:
    """Return the periods if each of these changes happens at its `at`. `amended` is as in `Formulas.written_out`."""
    formulas = model.formulas.ordered.items()
    tables = {name: np.array(f.args[1:], float) for name, f in formulas if isinstance(f, Call) and f.op == "table"}
    cuts = {time for points in tables.values() for time in points[::2].tolist()} | _jumps(model) | {*more_cuts}
    beginning: dict[float, list[tuple[Change, float]]] = {}  # by time: each change, and the end of its ramp
    for change in changes:
        with located(change.label):
            at, over = times_of(model, change)
        beginning.setdefault(at, []).append((change, at + over))
        cuts |= {at, at + over}
    ramps: dict[str, _Ramp] = {}  # each parameter's latest
    result = []
    for start, end in pairwise([model.t_start, *sorted(time for time in cuts if time > model.t_start), math.inf]):
        free = {name: _line(points, start, end) for name, points in tables.items()}
        free |= {name: ramp.from_time(start) for name, ramp in ramps.items()}
        campaigns: list[Campaign] = []
        for change, reached in beginning.get(start, ()):
            before = Period(start, end, model.formulas.written_out(free), ()).values(start)
            with located(change.label):
                campaigns += campaigns_of(model, change, before)
                for name, formula in change.set.items():
                    ramps[name] = _Ramp(
                        start, before[name], reached, finite(shown(name, formula), evaluate(formula, before))
                    )
                    free[name] = ramps[name].from_time(start)
        result.append(Period(start, end, model.formulas.written_out(free, amended), tuple(campaigns)))
    return result


def courses(model: Model) -> Iterator[Course]:
    """Yield the course in which no trigger fires, and then a sample of the others, for checking what they lead to.

    Each trigger is tried alone: as early as it can fire, just after each timed change, and at the end. Then all are
    tried together, and then the orders of two or more, as far as `_MOST_COURSES` allows. A firing that has been undone
    leaves no trace in the parameters, so only a change with `repeat` needs to fire twice. If it bears on a rule's
    chance, which a run does not check as it does its rates, it is also fired many times.
    """
    timed = [change for change in model.changes if change.when is None]
    yield Course("", timed, periods(model))
    waiting = [replace(change, moves=()) for change in model.changes if change.when is not None and change.set]
    if not waiting:
        return
    times = sorted({model.t_start, model.t_end, *(times_of(model, change)[0] for change in timed)})
    firings = [*waiting, *(change for change in waiting if change.repeats)]
    orders = chain([firings], *(permutations(firings, size) for size in range(2, len(firings) + 1)))
    several = islice(product(islice(orders, _MOST_COURSES), times), _MOST_COURSES) if len(firings) > 1 else ()
    for fired, time in chain(product(([change] for change in waiting), times), several):
        changes = list(timed)
        for change in fired:
            with located(change.label):
                at, over = times_of(model, change)
            changes.append(replace(change, at=float(max(at, time))))
            time = max(at, time) + over
        premise = f"after {' and '.join(change.label for change in fired)}"
        yield Course(premise, changes, periods_with(model, changes))
    in_chances = parameters_in(model, (rule.chance for rule in model.rules))
    for change in (change for change in waiting if change.repeats and not in_chances.isdisjoint(change.set)):
        changes = [*timed, *[replace(change, over=0.0)] * _MANY_REPEATS]
        yield Course(f"after {change.label} has fired {_MANY_REPEATS} times", changes, periods_with(model, changes))


def at_start(model: Model) -> Period:
    """Return a period of the first moment alone, with every parameter at its starting value."""
    return Period(model.t_start, model.t_start, dict(model.parameters), ())


def set_at_start(model: Model) -> bool:
    """Whether a timed change sets parameters at the first moment, so that R0 is for rates that are never in force."""
    timed = (change for change in model.changes if change.set and change.when is None)
    return any(times_of(model, change) == (model.t_start, 0) for change in timed)


def snapshot(model: Model, time: float) -> Model:
    """Return the model as it stands at a time if no trigger fires, as if it started then."""
    period = next(period for period in periods(model) if time < period.end)
    return frozen(model, period.values(time))


def frozen(model: Model, values: Mapping[str, float]) -> Model:
    """Return a model with no changes that starts at the time in `values`, with those of the changed parameters."""
    changed = {name for change in model.changes for name in change.set}
    fixed = {name: replace(model.definitions[name], formula=values[name]) for name in changed}
    definitions = {**model.definitions, **fixed}
    return replace(model, changes=(), more_events=model.named_events, t_start=values[TIME], definitions=definitions)


def event_flows(model: Model, schedule: list[Period]) -> list[Flow]:
    """Return the flows as the agents take them, after `with_population` and `with_r0`.

    A term can be a reaction channel only if it is never negative, so a flow with any other loses its terms. An entry
    without terms may itself turn negative, and is split into an entry and an exit. With triggers, the values that they
    may set count too, whichever `schedule` is given.
    """
    if model.has_triggers:
        schedule = [period for course in courses(model) for period in course.periods]
    counts, done = {*model.states, *model.totals}, [dict[Call, Expr]() for _ in schedule]

    @cache
    def turns_negative(coefficient: Expr) -> bool:
        if not counts.isdisjoint(names(coefficient)):
            return False
        for period, shared in zip(schedule, done, strict=True):
            value = substitute(coefficient, period.parameters, shared)
            span = period.start, max(min(period.end, model.t_end), period.start)
            if value < -ROUNDING if isinstance(value, float) else falls_below(value, -ROUNDING, TIME, span):
                return True
        return False

    flows = []
    for flow in effective_flows(model):
        if any(turns_negative(term.coefficient) for term in flow.terms or ()):
            flow = replace(flow, terms=None)
        if flow.origin is None and flow.target is not None and flow.terms is None:
            flows += [replace(flow, rate=call("max", flow.rate, 0.0)), flow.reversed()]
        else:
            flows.append(flow)
    return flows


def _straight(start: float, first: float, end: float, last: float) -> Expr:
    return call("+", first, call("*", (last - first) / (end - start), call("+", TIME, -start)))


def _line(points: Floats, start: float, end: float) -> Expr:
    """Return the line that a table follows from `start` to `end`. `points` alternates its times and its values."""
    first, last = np.interp([start, end], points[::2], points[1::2]).tolist()
    return _straight(start, first, end, last)


def _jumps(model: Model) -> set[float]:
    """Return the times at which a rate such as step(t - 20) jumps. The engines treat each as a change."""
    formulas, found = model.formulas.written_out({}), set()
    chances = (chance for rule in rules_of(model) for chance in rule.chance.values())
    for step in steps_in([*formulas.values(), *(flow.rate for flow in model.flows), *chances]):
        line = substitute(step.args[0], formulas)
        if names(line) == {TIME} and isinstance(slope := derivative(line, TIME), float) and slope:
            found.add(-evaluate(line, {TIME: 0.0}) / slope)
    return found
