"""A reaction's law may be a net rate, such as kf*A - kr*B. Individuals then go each way, at a rate of their own."""

import random
from collections.abc import Mapping

from ode_reference.algebra.expressions import Call, Expr, call, evaluate, names, substitute, sum_of
from ode_reference.description.formulas import check_size_written_out
from ode_reference.errors import InputError

from .conditions import is_condition
from .reactions import Reaction
from .symbols import Symbols

_SAMPLES = 20


class NetRates:
    def __init__(self, symbols: Symbols, start: Mapping[str, float]) -> None:
        """`start` has every value at the start."""
        self._symbols, self._start = symbols, start
        draw, everybody = random.Random(0).random, sum(start[name] for name in symbols.compartments) or 1.0
        self._samples = []  # other ways to share the same people out
        for _ in range(_SAMPLES):
            weights = {name: draw() ** 3 for name in symbols.states}
            scale = everybody / sum(weights.values())
            self._samples.append({**start, **{name: scale * weight for name, weight in weights.items()}})

    def each_way(self, reaction: Reaction) -> tuple[Expr, Expr]:
        """The forward and the backward rate. The second is 0 if the reaction runs one way.

        SBML's `reversible` is only a hint: it used to be true by default, and simulators ignore it.
        """
        law = reaction.rate
        forward, backward = self._parts(law)
        can_split = self._stops_without(reaction.origin, forward) and self._stops_without(reaction.target, backward)
        must_split = not self._stops_without(reaction.origin, law)
        is_difference = isinstance(law, Call) and law.op == "+"
        if backward != 0 and can_split:
            # A bracket such as 1 - I/N only lowers a rate.
            if must_split or (reaction.reversible and (is_difference or min(self._sampled(law)) < 0)):
                check_size_written_out("its law", sum_of([forward, backward]))
                return forward, backward
        elif must_split and reaction.reversible and min(self._sampled(law)) < 0:
            raise InputError("its law has no forward and backward part; write two reactions")
        return law, 0.0

    def _parts(self, expr: Expr) -> tuple[Expr, Expr]:
        """What is added and what is subtracted, once the brackets that hold counts are multiplied out."""
        symbols = self._symbols
        if names(expr).isdisjoint(symbols.changing):
            return (0.0, call("neg", expr)) if evaluate(expr, self._start) < 0 else (expr, 0.0)
        if is_condition(expr):
            return expr, 0.0
        match expr:
            case str() if expr in symbols.rules and expr in symbols.of_state:
                plus, minus = self._parts(symbols.rules[expr])
            case Call("neg", (inner,)):
                minus, plus = self._parts(inner)
            case Call("+", terms) if not names(expr).isdisjoint(symbols.of_state):
                plus, minus = (sum_of(parts) for parts in zip(*map(self._parts, terms), strict=True))
            case Call("*", (left, right)):
                (a, b), (c, d) = self._parts(left), self._parts(right)  # (a - b)(c - d)
                plus, minus = sum_of([call("*", a, c), call("*", b, d)]), sum_of([call("*", a, d), call("*", b, c)])
            case Call("/", (top, bottom)):
                plus, minus = (call("/", part, bottom) for part in self._parts(top))
            case _:
                return expr, 0.0
        return (expr, 0.0) if minus == 0 else (plus, minus)

    def _sampled(self, rate: Expr, empty: str | None = None) -> list[float]:
        rate = substitute(self._symbols.written_out(rate), {} if empty is None else {empty: 0.0})
        return [evaluate(rate, values, zero_wins=True) for values in self._samples]

    def _stops_without(self, name: str | None, rate: Expr) -> bool:
        """Whether the rate is 0 while that compartment is empty, whatever the time and the parameters are."""
        if name is None:
            return True
        rate = self._symbols.written_out(rate)
        return substitute(rate, {name: 0.0}) == 0 or (any(self._sampled(rate)) and not any(self._sampled(rate, name)))
