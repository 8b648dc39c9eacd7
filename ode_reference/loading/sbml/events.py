"""Timed SBML events, as changes."""

from collections import defaultdict
from collections.abc import Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass, field
from itertools import combinations

from ode_reference.algebra.expressions import TIME, call, evaluate, names
from ode_reference.errors import InputError, finite, located, note

from .assignments import Event, listed, read_event
from .moves import Move, Shares, composed, moves_a_count, moves_of, same_shares, shares_in
from .symbols import Symbols
from .triggers import Moment, Watch, is_timed, moment_of

_Table = dict[str, object]


@dataclass
class _Outcome:
    """The joint effect of the events of one moment."""

    values: dict[str, float] = field(default_factory=dict)
    shares: Shares = field(default_factory=dict)
    steps: list[Shares] | None = field(default_factory=list)  # each event's part, unless one ignores an earlier one


def sorted_events(symbols: Symbols) -> tuple[dict[Event, Moment], list[Event]]:
    """Return the events whose times and effects are known in advance, with their moments, and then the others."""
    start = symbols.values(symbols.annotation.t_start, {})
    moments: dict[Event, Moment] = {}
    events = []
    for number, written in enumerate(symbols.model.getListOfEvents(), start=1):
        with located(f"event {(name := written.getId() or str(number))}"):
            if not written.isSetTrigger():
                raise InputError("it has no trigger")
            if not is_timed(written.getTrigger(), symbols, start):
                events.append(read_event(name, written, symbols))
            elif (moment := moment_of(written.getTrigger(), symbols, start)) is not None:
                events.append(event := read_event(name, written, symbols))
                if event.delay != 0:
                    raise InputError("it has a delay; add that to the time of its trigger")
                if not moves_a_count(event.formulas):
                    moments[event] = moment
    waiting = [event for event in events if event not in moments]
    for other in waiting:  # it grows, since a timed event that depends on one of these must join them
        times = Watch(other.trigger, symbols, start).times
        for event, moment in list(moments.items()):
            comes_with = moment.time in times and (event.affects(other) or other.affects(event))
            if comes_with or not event.reads.isdisjoint(other.formulas.keys() - symbols.states):
                waiting.append(event)
                del moments[event]
    return moments, [event for event in events if event not in moments]


def timed_changes(moments: Mapping[Event, Moment], symbols: Symbols, ours: Mapping[str, str]) -> dict[float, _Table]:
    """Return a change's table for each time at which these events do something."""
    start = symbols.values(symbols.annotation.t_start, {})
    times: dict[float, list[Event]] = defaultdict(list)
    for event, moment in moments.items():
        times[moment.time].append(event)
    changes: dict[float, _Table] = {}
    held = {name: start[name] for name in symbols.starts}
    for at, events in sorted(times.items()):
        before = symbols.values(at, held)
        outcome = _outcome(_in_order(events, moments, symbols, before), symbols, before)
        with located(listed(events)):
            moves = [{"from": ours[m.origin], "to": ours[m.target], "share": m.share} for m in _moves(outcome)]
        if outcome.values or moves:
            changes[at] = {"at": at, "set": {ours[name]: x for name, x in outcome.values.items()}, "move": moves}
        held |= outcome.values
    # The parameters whose values go into times and assignments, also of an event that they now keep from firing.
    triggers = (written.getTrigger() for written in symbols.model.getListOfEvents())
    used = set[str]().union(*(event.reads for event in moments))
    used = used.union(*(names(symbols.math.read(t.getMath())) for t in triggers if is_timed(t, symbols, start)))
    if fixed := sorted(used - symbols.of_state - {TIME}):
        note(f"events take the file's values of {', '.join(fixed)}, and do not follow if those are set")
    return changes


def _in_order(
    events: Sequence[Event], moments: Mapping[Event, Moment], symbols: Symbols, before: Mapping[str, float]
) -> list[Event]:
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
        if moments[a] != moments[b]:  # whether a simulator finds these together depends on its steps
            raise InputError(
                f"events {a.name} and {b.name} affect each other, and one is at time {moments[a].time:g} and the other "
                "just after it; give them the same trigger and different priorities"
            )
        if (rank == other_rank or None in (rank, other_rank)) and _order_matters(a, b, symbols, before):
            raise InputError(f"{listed([a, b])}: the result depends on their order; give them different priorities")
    return [event for _, event in sorted(ranked, key=lambda pair: -(pair[0] or 0))]


def _order_matters(a: Event, b: Event, symbols: Symbols, before: Mapping[str, float]) -> bool:
    one, other = _outcome([a, b], symbols, before), _outcome([b, a], symbols, before)
    return one.values != other.values or not same_shares(one.shares, other.shares)


def _outcome(events: Sequence[Event], symbols: Symbols, before: Mapping[str, float]) -> _Outcome:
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
