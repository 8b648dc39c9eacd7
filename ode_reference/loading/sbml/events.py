"""Timed SBML events, as changes."""

from collections import defaultdict
from collections.abc import Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass, field
from itertools import combinations

from ode_reference.algebra.expressions import TIME, Expr, call, evaluate, names
from ode_reference.description.parts import Change, Move, WrittenMove
from ode_reference.errors import InputError, finite, first_few, located, note

from .library import libsbml
from .moves import Shares, composed, moves_of, same_shares, shares_in
from .symbols import Symbols
from .triggers import Moment, moment_of


@dataclass(frozen=True)
class _Event:
    name: str
    moment: Moment
    priority: Expr | None
    from_trigger_time: bool  # whether its formulas take the values from before every event of its moment
    formulas: Mapping[str, Expr]

    @property
    def reads(self) -> set[str]:
        return set[str]().union(*map(names, self.formulas.values()))


@dataclass
class _Outcome:
    """The joint effect of the events of one moment."""

    values: dict[str, float] = field(default_factory=dict)
    shares: Shares = field(default_factory=dict)
    steps: list[Shares] | None = field(default_factory=list)  # each event's part, unless one ignores an earlier one


def changes_of(symbols: Symbols) -> list[Change]:
    start = symbols.values(symbols.annotation.t_start, {})
    times: dict[float, list[_Event]] = defaultdict(list)
    used: set[str] = set()  # the parameters whose values go into times and assignments
    for number, written in enumerate(symbols.model.getListOfEvents(), start=1):
        name = written.getId() or str(number)
        with located(f"event {name}"):
            if not written.isSetTrigger():
                raise InputError("it has no trigger")
            if (moment := moment_of(written.getTrigger(), symbols, start)) is not None:
                times[moment.time].append(event := _read(name, moment, written, symbols))
                used |= event.reads
            used |= names(symbols.math.read(written.getTrigger().getMath()))
    changes = []
    held = {name: start[name] for name in symbols.starts}
    for at, events in sorted(times.items()):
        before = symbols.values(at, held)
        outcome = _outcome(_in_order(events, symbols, before), symbols, before)
        with located(_listed(events)):
            moves = tuple(WrittenMove((move.origin,), move.target, move.share) for move in _moves(outcome))
            changes.append(Change(at, 0.0, outcome.values, moves))
        held |= outcome.values
    if fixed := sorted(used - symbols.of_state - {TIME}):
        note(f"events take the file's values of {', '.join(fixed)}, and do not follow if those are set")
    return [change for change in changes if change.set or change.moves]


def _read(name: str, moment: Moment, event: libsbml.Event, symbols: Symbols) -> _Event:
    if event.isSetDelay() and symbols.read(event.getDelay().getMath()) != 0:
        raise InputError("it has a delay; add that to the time of its trigger")
    formulas: dict[str, Expr] = {}
    for assignment in event.getListOfEventAssignments():
        target, formula = assignment.getVariable(), symbols.read(assignment.getMath())
        if target in formulas:
            raise InputError(f"it sets {target} twice")
        if target in symbols.counters:
            raise InputError(f"it sets {target}, which is a running total, and so only counts")
        if target not in symbols.states and (states := sorted(names(formula) & symbols.of_state)):
            raise InputError(f"it sets {target} from {states[0]}, which differs from run to run")
        formulas[target] = formula
    priority = symbols.read(event.getPriority().getMath()) if event.isSetPriority() else None
    return _Event(name, moment, priority, event.getUseValuesFromTriggerTime(), formulas)


def _listed(events: Sequence[_Event]) -> str:
    if len(events) == 1:
        return f"event {events[0].name}"
    return f"events {first_few([event.name for event in events], 6)}, which happen together"


def _in_order(events: Sequence[_Event], symbols: Symbols, before: Mapping[str, float]) -> list[_Event]:
    """Sort events by falling priority. SBML leaves the order of the rest to chance, so it must not matter."""
    if len(events) == 1:
        return list(events)
    unsteady = symbols.of_state.union(*(event.formulas for event in events))
    ranks: list[float | None] = []
    for event in events:
        with located(f"event {event.name}"):
            if found := sorted(names(event.priority or 0.0) & unsteady):
                raise InputError(f"its priority depends on {found[0]}, which changes; give it a number")
            ranks.append(None if event.priority is None else finite("its priority", evaluate(event.priority, before)))
    ranked = list(zip(ranks, events, strict=True))
    for (rank, a), (other_rank, b) in combinations(ranked, 2):
        if a.formulas.keys().isdisjoint([*b.formulas, *b.reads]) and a.reads.isdisjoint(b.formulas):
            continue
        if a.moment != b.moment:  # whether a simulator finds these together depends on its steps
            raise InputError(
                f"events {a.name} and {b.name} affect each other, and one is at time {a.moment.time:g} and the other "
                "just after it; give them the same trigger and different priorities"
            )
        if (rank == other_rank or None in (rank, other_rank)) and _order_matters(a, b, symbols, before):
            raise InputError(f"{_listed([a, b])}: the result depends on their order; give them different priorities")
    return [event for _, event in sorted(ranked, key=lambda pair: -(pair[0] or 0))]


def _order_matters(a: _Event, b: _Event, symbols: Symbols, before: Mapping[str, float]) -> bool:
    one, other = _outcome([a, b], symbols, before), _outcome([b, a], symbols, before)
    return one.values != other.values or not same_shares(one.shares, other.shares)


def _outcome(events: Sequence[_Event], symbols: Symbols, before: Mapping[str, float]) -> _Outcome:
    """Apply events in this order. Their formulas have the rules written out, so no rule needs updating."""
    outcome = _Outcome()
    for event in events:
        values = before if event.from_trigger_time else {**before, **outcome.values}
        step: Shares = {}
        with located(f"event {event.name}"):
            for name, formula in event.formulas.items():
                if name in symbols.states:
                    step[name] = shares_in(name, call("*", formula, symbols.size(name)), symbols.of_state, values)
                else:
                    outcome.values[name] = finite(f"the new value of {name}", evaluate(formula, values))
        if event.from_trigger_time and not outcome.shares.keys().isdisjoint([*step, *event.reads]):
            outcome.steps = None
        elif outcome.steps is not None:
            outcome.steps.append(step)
        outcome.shares |= step if event.from_trigger_time else composed(step, outcome.shares)
    return outcome


def _moves(outcome: _Outcome) -> list[Move]:
    if outcome.steps is not None:
        with suppress(InputError):  # one event may take people whom the next one puts down
            return [move for step in outcome.steps for move in moves_of(step)]
    return moves_of(outcome.shares)
