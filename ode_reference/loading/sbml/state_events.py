"""SBML events that wait for the state, or for another event, as changes with `when`.

An SBML event fires each time that its trigger turns from false to true, and is never undone. That is a change with
`repeat`. Two plainer forms are used where they mean the same: a change that fires once, if firing again could do
nothing; and one with `until`, if a second event only puts back what the first one set.
"""

from collections.abc import Mapping, Sequence
from itertools import combinations

from ode_reference.algebra.conditions import condition_text, negated
from ode_reference.algebra.expressions import Call, Expr, call, evaluate, names, substitute, to_text
from ode_reference.errors import InputError, finite, located, note

from .assignments import Event, listed
from .moves import counted_move, moves_of, shares_in
from .symbols import Symbols, free_name
from .triggers import Watch

_Table = dict[str, object]
_NEVER = 1e30  # as a time


class StateEvents:
    """`changes` are the events as a file's tables. `parameters` are the new ones that those need."""

    def __init__(
        self, events: Sequence[Event], timed: Sequence[Event], symbols: Symbols, ours: Mapping[str, str]
    ) -> None:
        self._all, self._symbols, self._ours = [*timed, *events], symbols, ours
        self._start = symbols.values(symbols.annotation.t_start, {})
        self._watches = {event: Watch(event.trigger, symbols, self._start) for event in events}
        self.changes: list[_Table] = []
        self.parameters: dict[str, _Table] = {}
        ordered = self._in_order(events)
        undoing = {event: other for event in ordered if (other := self._undoer_of(event))}
        for event in (event for event in ordered if event.formulas and event not in undoing.values()):
            with located(f"event {event.name}"):
                self._add(event, undoing.get(event))

    def _in_order(self, events: Sequence[Event]) -> list[Event]:
        """Sort the events by falling priority, and refuse those that would act otherwise when they come together."""
        ranks: dict[Event, float | None] = {}
        for event in events:
            with located(f"event {event.name}"):
                ranks[event] = None if event.priority is None else self._fixed("its priority", event.priority)
        ordered = sorted(events, key=lambda event: -(ranks[event] or 0))
        for first, second in combinations(ordered, 2):
            is_ranked = None not in (ranks[first], ranks[second]) and ranks[first] != ranks[second]
            if not (fault := _fault(first, second, is_ranked)) or self._watches[first].excludes(self._watches[second]):
                continue
            if self._watches[first].turns_with(self._watches[second]):
                raise InputError(f"{listed([first, second])}: {fault}")
            note(
                f"if events {first.name} and {second.name} are ever due at one moment, {first.name} goes first, "
                f"and the trigger and formulas of {second.name} are then worked out anew"
            )
        return ordered

    def _fixed(self, what: str, formula: Expr) -> float:
        if found := sorted(names(formula) & self._symbols.changing):
            raise InputError(f"{what} depends on {to_text(found[0])}, which changes; give it a number")
        return finite(what, evaluate(formula, self._start))

    def _sets_constants(self, event: Event) -> bool:
        symbols = self._symbols
        return event.formulas.keys().isdisjoint(symbols.states) and event.reads.isdisjoint(symbols.changing)

    def _rivals(self, event: Event) -> list[Event]:
        """Return the other events that set something that this one does."""
        return [e for e in self._all if e is not event and not e.formulas.keys().isdisjoint(event.formulas)]

    def _restores(self, event: Event) -> bool:
        return all(evaluate(formula, self._start) == self._start[name] for name, formula in event.formulas.items())

    def _undoer_of(self, event: Event) -> Event | None:
        """Find an event that puts back the starting values of just what this one sets, at other times than it."""
        if len(rivals := self._rivals(event)) != 1 or (other := rivals[0]) not in self._watches:
            return None
        are_plain = all(self._sets_constants(e) and e.delay == 0 for e in (event, other))
        if not are_plain or event.formulas.keys() != other.formulas.keys() or self._watches[event].misses_the_start:
            return None
        is_pair = self._restores(other) and not self._restores(event)
        return other if is_pair and self._watches[event].excludes(self._watches[other]) else None

    def _add(self, event: Event, undoer: Event | None) -> None:
        watch, effects = self._watches[event], self._effects(event)
        when = self._text(watch.condition)
        if watch.misses_the_start:
            ready = self._new_parameter(event, "ready", 0.0, "1 once its trigger has been false")
            self.changes.append({"when": self._text(negated(watch.condition)), "set": {ready: 1.0}})
            when = f"({when}) and {ready} > 0"
        acts_once = self._sets_constants(event) and not self._rivals(event)
        if event.delay != 0:
            finite("its delay", self._fixed("its delay", event.delay), low=0)
            if not (acts_once and event.trigger.getPersistent()):
                raise InputError(
                    "it has a delay, during which it could fire again or be called off. A delay is read only if the "
                    "trigger is persistent, and the event sets parameters that no other event sets to fixed values"
                )
            due = self._new_parameter(event, "due", _NEVER, "the time at which its delay ends")
            self.changes.append({"when": when, "set": {due: f"t + {self._formula(event.delay)}"}})
            when = f"t >= {due}"
        if undoer is not None:
            self.changes.append({"when": when, "until": self._text(self._watches[undoer].condition), **effects})
        else:
            self.changes.append({"when": when, "repeat": not acts_once, **effects})

    def _effects(self, event: Event) -> _Table:
        symbols, ours = self._symbols, self._ours
        values = {ours[n]: self._formula(formula) for n, formula in event.formulas.items() if n not in symbols.states}
        counts = {
            n: call("*", formula, symbols.size(n)) for n, formula in event.formulas.items() if n in symbols.states
        }
        used = set[str]().union(*map(names, counts.values())) - symbols.of_state
        if changing := sorted(used & symbols.changing):
            raise InputError(f"the people whom it moves depend on {to_text(changing[0])}, which changes")
        if used:
            note(f"events take the file's values of {', '.join(sorted(used))}, and do not follow if those are set")
        if found := counted_move(counts, symbols.of_state, self._start):
            origins, target, count = found
            return {"set": values, "move": {"from": [ours[n] for n in origins], "to": ours[target], "count": count}}
        shares = {name: shares_in(name, count, symbols.of_state, self._start) for name, count in counts.items()}
        moves = [{"from": ours[m.origin], "to": ours[m.target], "share": m.share} for m in moves_of(shares)]
        return {"set": values, "move": moves}

    def _new_parameter(self, event: Event, word: str, value: float, about: str) -> str:
        stem = f"event_{event.name}" if event.name.isdigit() else event.name
        name = free_name(f"{stem}_{word}", {*self._ours.values(), *self.parameters})
        self.parameters[name] = {"value": value, "about": f"of event {event.name}: {about}"}
        return name

    def _formula(self, formula: Expr) -> str:
        return to_text(substitute(formula, self._ours))

    def _text(self, condition: Call) -> str:
        return condition_text(condition, self._formula)


def _fault(first: Event, second: Event, is_ranked: bool) -> str | None:
    """Say why two events that are due together would not act as two changes in this order do, if they would not."""
    if not is_ranked and (first.affects(second) or second.affects(first)):
        return "the result may depend on their order; give them different priorities"
    if second.from_trigger_time and (stale := sorted(second.reads.intersection(first.formulas))):
        return f"{second.name} takes {stale[0]} from before {first.name} sets it; set useValuesFromTriggerTime to false"
    if second.trigger.getPersistent() and not second.watches.isdisjoint(first.formulas):
        return f"{second.name} would fire though {first.name} made its trigger false; set persistent to false"
    return None
