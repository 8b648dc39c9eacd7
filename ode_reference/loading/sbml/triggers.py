"""When an SBML event's trigger turns true."""

import math
from collections.abc import Iterator, Mapping
from itertools import pairwise, product
from typing import NamedTuple

from ode_reference.algebra.calculus import derivative
from ode_reference.algebra.conditions import compared, comparisons_in, indicator, negated
from ode_reference.algebra.expressions import TIME, Call, Expr, evaluate, minus, names
from ode_reference.errors import finite

from .conditions import as_condition
from .library import children, libsbml
from .symbols import Symbols

_LATER = (libsbml.AST_RELATIONAL_GEQ, libsbml.AST_RELATIONAL_GT)
_EARLIER = (libsbml.AST_RELATIONAL_LEQ, libsbml.AST_RELATIONAL_LT)
_STRICT = (libsbml.AST_RELATIONAL_GT, libsbml.AST_RELATIONAL_LT)
_OPERATORS = {
    libsbml.AST_RELATIONAL_GEQ: ">=",
    libsbml.AST_RELATIONAL_GT: ">",
    libsbml.AST_RELATIONAL_LEQ: "<=",
    libsbml.AST_RELATIONAL_LT: "<",
    libsbml.AST_RELATIONAL_EQ: "==",
    libsbml.AST_RELATIONAL_NEQ: "!=",
}
_MOST_TRIALS = 2_000


class Moment(NamedTuple):
    """The time at which a trigger fires, in a form that tells time >= 5 from time > 5."""

    time: float
    side: int = 0  # 1 is just after the time, and -1 just before it


def is_timed(trigger: libsbml.Trigger, symbols: Symbols, start: Mapping[str, float]) -> bool:
    """Whether a trigger holds for one stretch of time, known in advance. `start` has every value at the start."""
    if names(symbols.read(trigger.getMath())) & symbols.changing - {TIME}:
        return False
    return all(
        test.getType() in (*_LATER, *_EARLIER, libsbml.AST_RELATIONAL_EQ)
        and test.getNumChildren() == 2
        and _crossing(minus(*map(symbols.read, children(test))), start) is not None
        for test in _tests(trigger.getMath())
        if TIME in names(symbols.read(test))
    )


def _crossing(gap: Expr, start: Mapping[str, float]) -> tuple[float, float] | None:
    """Return the time at which a straight line in time is 0, and its slope. Any other formula gives None."""
    if not _is_straight(gap) or not (speed := evaluate(derivative(gap, TIME), start)):
        return None
    # Rounded to the digits that SBML keeps, so that times which are meant to be one are one.
    return float(f"{finite('its time', -evaluate(gap, {**start, TIME: 0.0}) / speed):.15g}"), speed


def moment_of(trigger: libsbml.Trigger, symbols: Symbols, start: Mapping[str, float]) -> Moment | None:
    """Find when a trigger that `is_timed` turns true, or None if it never does."""
    first, last = Moment(-math.inf), Moment(math.inf)
    for test in _tests(trigger.getMath()):
        if TIME not in names(symbols.read(test)):
            if not evaluate(symbols.read(test), start):
                return None
            continue
        kind, found = test.getType(), _crossing(minus(*map(symbols.read, children(test))), start)
        assert found is not None
        crossing, speed = found
        if kind == libsbml.AST_RELATIONAL_EQ:
            first, last = max(first, Moment(crossing)), min(last, Moment(crossing))
        elif (kind in _LATER) == (speed > 0):
            first = max(first, Moment(crossing, int(kind in _STRICT)))
        else:
            last = min(last, Moment(crossing, -int(kind in _STRICT)))
    beginning = Moment(start[TIME])
    if first <= beginning <= last:  # it fires at the start only if it counts as false just before
        return None if trigger.getInitialValue() else beginning
    return first if beginning < first <= last else None


def _tests(node: libsbml.ASTNode) -> Iterator[libsbml.ASTNode]:
    """Yield the conditions of a trigger, which must all hold."""
    if node.getType() == libsbml.AST_LOGICAL_AND:
        for child in children(node):
            yield from _tests(child)
    else:
        yield node


def _is_straight(expr: Expr) -> bool:
    """Whether it is a straight line in time. Its derivative would not show a step."""
    if not isinstance(expr, Call) or TIME not in names(expr):
        return True
    timed = [TIME in names(arg) for arg in expr.args]
    linear = expr.op in ("+", "neg") or (expr.op == "*" and not all(timed)) or (expr.op == "/" and not timed[1])
    return linear and all(map(_is_straight, expr.args))


class Watch:
    """Any trigger, as a condition in terms of SBML ids."""

    def __init__(self, trigger: libsbml.Trigger, symbols: Symbols, start: Mapping[str, float]) -> None:
        self.condition = _condition(trigger.getMath(), symbols)
        #: Each comparison as one of something that changes with a number, and whether that swaps its sides.
        self.tests: dict[Call, tuple[Expr, float, bool]] = {}
        for comparison in comparisons_in(self.condition):
            left, right = map(symbols.written_out, comparison.args)
            if names(right).isdisjoint(symbols.changing):
                self.tests[comparison] = left, evaluate(right, start), False
            elif names(left).isdisjoint(symbols.changing):
                self.tests[comparison] = right, evaluate(left, start), True
            else:
                self.tests[comparison] = minus(left, right), 0.0, False
        holds = self.holds({what: evaluate(what, start, zero_wins=True) for what, _, _ in self.tests.values()})
        #: Whether it holds at the start but does not fire, since it counts as having held before.
        self.misses_the_start = holds and bool(trigger.getInitialValue())
        gaps = (
            minus(what, level) for what, level, _ in self.tests.values() if names(what) & symbols.changing == {TIME}
        )
        #: The times at which it may turn true that are known in advance.
        self.times = {found[0] for gap in gaps if (found := _crossing(gap, start))}
        if holds and not self.misses_the_start:
            self.times.add(start[TIME])

    def holds(self, values: Mapping[Expr, float]) -> bool:
        """Whether it holds when the things that it compares have these values."""

        def outcome(comparison: Call) -> Expr:
            what, level, swapped = self.tests[comparison]
            return compared(comparison.op, *((level, values[what]) if swapped else (values[what], level)))

        return indicator(self.condition, outcome) == 1

    def turns_with(self, other: "Watch") -> bool:
        """Whether the two have a time or a threshold in common, and so may well turn true together."""
        mine, theirs = ({test[:2] for test in watch.tests.values()} for watch in (self, other))
        return bool(self.times & other.times or mine & theirs)

    def excludes(self, other: "Watch") -> bool:
        """Whether it can be shown that the two never hold together, by trying each side of each threshold."""
        levels: dict[Expr, set[float]] = {}
        for what, level, _ in (*self.tests.values(), *other.tests.values()):
            levels.setdefault(what, set()).add(level)
        trials = []
        for found in map(sorted, levels.values()):
            beyond = 1 + abs(found[0]) + abs(found[-1])
            trials.append([-beyond, *found, *((a + b) / 2 for a, b in pairwise(found)), beyond])
        if math.prod(map(len, trials)) > _MOST_TRIALS:
            return False
        points = (dict(zip(levels, point, strict=True)) for point in product(*trials))
        return not any(self.holds(values) and other.holds(values) for values in points)


def _condition(node: libsbml.ASTNode, symbols: Symbols) -> Call:
    kind, parts = node.getType(), children(node)
    if kind == libsbml.AST_LOGICAL_NOT and len(parts) == 1:
        return negated(_condition(parts[0], symbols))
    if kind in (libsbml.AST_LOGICAL_AND, libsbml.AST_LOGICAL_OR) and parts:
        return Call("and" if kind == libsbml.AST_LOGICAL_AND else "or", tuple(_condition(p, symbols) for p in parts))
    if kind in _OPERATORS and len(parts) > 1:
        links = tuple(Call(_OPERATORS[kind], sides) for sides in pairwise(map(symbols.math.read, parts)))
        return links[0] if len(links) == 1 else Call("and", links)
    return Call(">", (as_condition(symbols.math.read(node)), 0.5))
