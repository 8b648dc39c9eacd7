"""Reactions and rate rules, as the flows of a model file's table."""

import random
from collections.abc import Collection, Mapping, Sequence
from typing import TypeAlias

from ode_reference.algebra.expressions import Call, Expr, call, evaluate, names, substitute, to_text
from ode_reference.errors import InputError, held_notes
from ode_reference.loading.equations.table import flows_from_equations

from .roles import sounds_like_a_total

Flows: TypeAlias = list[dict[str, object]]

_MOST_TRIALS = 20


def both_ways(origin: str | None, target: str | None, rate: Expr, table: Mapping[str, object]) -> Flows | None:
    """A net rate as flows in each direction, or None if it has no forward and backward part. Names are ours."""
    sides = {origin: call("neg", rate), target: rate}
    flows = _inferred({**table, "equations": {name: to_text(slope) for name, slope in sides.items() if name}})
    if flows is None or (origin and target and not all("from" in flow and "to" in flow for flow in flows)):
        return None
    return flows


def subtracts(expr: Expr) -> bool:
    if isinstance(expr, Call):
        return expr.op == "neg" or any(map(subtracts, expr.args))
    return isinstance(expr, float) and expr < 0


def stops_without(origin: str, rate: Expr, values: Mapping[str, float], states: Collection[str]) -> bool:
    """Whether nobody moves either way while `origin` is empty. `rate` has its rules written out."""
    draw, empty = random.Random(0).uniform, substitute(rate, {origin: 0.0})
    crowded = {name: draw(1, 1000) for name in sorted(names(empty)) if name in states}
    return evaluate(empty, {**values, **crowded}, zero_wins=True) == 0


def running_totals(candidates: Sequence[str], table: Mapping[str, object], counters: Sequence[str]) -> list[str]:
    """Those of the `candidates` whose equation gains nobody from a compartment, but only counts.

    A candidate has a rate rule, and no rate depends on it. That is also true of R in the SIR model.
    """

    def inferred(totals: Sequence[str]) -> Flows | None:
        return _inferred({**table, "counters": [*counters, *totals]})

    totals: list[str] = []
    if (flows := inferred(totals)) is None:
        # Two equations may gain the same people. As few as will do are taken for totals.
        totals = sorted(candidates, key=sounds_like_a_total)
        if (flows := inferred(totals)) is None:
            return []
        for name in totals[:_MOST_TRIALS]:
            fewer = [other for other in totals if other != name]
            if (found := inferred(fewer)) is not None:
                totals, flows = fewer, found
    joined = {flow.get("to") for flow in flows if "from" in flow}
    entered = {flow.get("to") for flow in flows}
    return [name for name in candidates if name in totals or name in entered - joined]


def _inferred(table: Mapping[str, object]) -> Flows | None:
    try:
        with held_notes():
            return flows_from_equations(table, complete=False)
    except InputError:
        return None
