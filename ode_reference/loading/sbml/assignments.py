"""What an SBML event says, whatever its trigger."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass

from ode_reference.algebra.expressions import Expr, names
from ode_reference.errors import InputError, first_few

from .library import libsbml
from .symbols import Symbols


@dataclass(frozen=True, eq=False)
class Event:
    name: str
    trigger: libsbml.Trigger
    watches: frozenset[str]  # the names in its trigger
    delay: Expr
    priority: Expr | None
    from_trigger_time: bool  # whether its formulas take the values from before every event of its moment
    formulas: Mapping[str, Expr]

    @property
    def reads(self) -> set[str]:
        return set[str]().union(*map(names, self.formulas.values()))

    def affects(self, other: "Event") -> bool:
        return not self.formulas.keys().isdisjoint([*other.formulas, *other.reads, *other.watches])


def read_event(name: str, event: libsbml.Event, symbols: Symbols) -> Event:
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
    return Event(
        name=name,
        trigger=event.getTrigger(),
        watches=names(symbols.read(event.getTrigger().getMath())),
        delay=symbols.read(event.getDelay().getMath()) if event.isSetDelay() else 0.0,
        priority=symbols.read(event.getPriority().getMath()) if event.isSetPriority() else None,
        from_trigger_time=event.getUseValuesFromTriggerTime(),
        formulas=formulas,
    )


def listed(events: Sequence[Event]) -> str:
    if len(events) == 1:
        return f"event {events[0].name}"
    return f"events {first_few([event.name for event in events], 6)}, which happen together"
