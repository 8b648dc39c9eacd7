"""What events do to counts, as moves in which each member of a compartment goes to another with some chance."""

import math
from collections import defaultdict
from collections.abc import Collection, Iterator, Mapping
from graphlib import CycleError, TopologicalSorter
from typing import NamedTuple, TypeAlias

from ode_reference.algebra.expressions import Call, Expr, call, evaluate, names, substitute, sum_of
from ode_reference.algebra.terms import split
from ode_reference.errors import InputError, finite

#: For each count that is set, the share that it takes of each count before. Any other count stays as it is.
Shares: TypeAlias = dict[str, dict[str, float]]

_ROUNDING = 1e-12
_ALLOWED = "An event may set parameters, or move shares of compartments to others, as in S = (1 - p)*S and V = V + p*S"


class Move(NamedTuple):
    """Each person in `origin` goes to `target` with probability `share`."""

    origin: str
    target: str
    share: float


def share_for_count(count: float, total: Expr) -> Expr:
    """Return the share of a total that makes up a count, or all of it if it is less. The count is above 0."""
    return call("/", count, call("max", total, count))


def counted_move(
    counts: Mapping[str, Expr], states: Collection[str], values: Mapping[str, float]
) -> tuple[list[str], str, float] | None:
    """Recognise new counts that move a number of people, as written with `share_for_count`.

    Return the compartments that they leave, the one that they go to, and the number.
    """
    found = {share for formula in counts.values() for share in _count_shares(formula)}
    if len(found) != 1:
        return None
    share, total, count = found.pop()
    origins = [name for name in counts if name in names(total)]
    for trial in (0.25, 0.5):
        tried = {name: substitute(formula, {}, {share: trial}) for name, formula in counts.items()}
        moves = moves_of({name: shares_in(name, formula, states, values) for name, formula in tried.items()})
        if total != sum_of(origins) or sorted(moves) != sorted(
            Move(o, moves[0].target, trial) for o in origins if moves
        ):
            raise InputError(f"it moves a number of people, but not all to one compartment. {_ALLOWED}")
    return (origins, moves[0].target, count) if moves else None


def moves_a_count(counts: Mapping[str, Expr]) -> bool:
    return any(any(_count_shares(formula)) for formula in counts.values())


def _count_shares(formula: Expr) -> Iterator[tuple[Call, Expr, float]]:
    """Yield each use of `share_for_count` in a formula, with its total and its count."""
    if isinstance(formula, Call):
        match formula:
            case Call("/", (float(count), Call("max", (total, least)))) if least == count > 0:
                yield formula, total, count
            case _:
                for arg in formula.args:
                    yield from _count_shares(arg)


def shares_in(name: str, count: Expr, states: Collection[str], values: Mapping[str, float]) -> dict[str, float]:
    """Find the share that `name` takes of each state. `count` is the formula of its new count."""
    terms = split(count, None, {state: (state,) for state in names(count) if state in states})
    if terms is None or any(term.partner is None and evaluate(term.coefficient, values) for term in terms):
        raise InputError(f"it sets the count of {name} to something other than shares of the counts before. {_ALLOWED}")
    return {
        term.partner: finite(f"the share of {term.partner} in {name}", evaluate(term.coefficient, values))
        for term in terms
        if term.partner is not None
    }


def composed(later: Shares, earlier: Shares) -> Shares:
    """The counts that `later` sets, in terms of those before `earlier`."""
    result: Shares = {}
    for name, shares in later.items():
        result[name] = defaultdict(float)
        for middle, share in shares.items():
            for origin, part in earlier.get(middle, {middle: 1.0}).items():
                result[name][origin] += share * part
    return result


def same_shares(a: Shares, b: Shares) -> bool:
    return a.keys() == b.keys() and all(
        math.isclose(a[name].get(origin, 0), b[name].get(origin, 0), abs_tol=_ROUNDING)
        for name in a
        for origin in (*a[name], *b[name])
    )


def moves_of(shares: Shares) -> list[Move]:
    """Moves that, made one after another, take each person to each compartment with the chance in `shares`."""
    origins = dict.fromkeys([*shares, *(origin for sources in shares.values() for origin in sources)])
    leaving = {origin: _destinations(origin, shares) for origin in origins}
    try:
        # A compartment loses its own members before others arrive, so that nobody is moved twice.
        order = list(TopologicalSorter(leaving).static_order())
    except CycleError as error:
        circle = " and ".join(error.args[1][1:])
        remedy = "make that two events, one after the other"
        raise InputError(f"{circle} exchange members at one moment; {remedy}") from None
    moves = []
    for origin in order:
        still_there = 1.0
        for target, share in leaving[origin].items():
            moves.append(Move(origin, target, share / still_there if share < still_there - _ROUNDING else 1.0))
            still_there -= share
    return moves


def _destinations(origin: str, shares: Shares) -> dict[str, float]:
    """The shares of its members that go to other compartments."""
    ends = {origin: 1.0} | {name: sources.get(origin, 0.0) for name, sources in shares.items()}
    if negative := [name for name, share in ends.items() if share < -_ROUNDING]:
        raise InputError(f"the count of {negative[0]} is set with a negative share of {origin}. {_ALLOWED}")
    if not math.isclose(total := sum(ends.values()), 1, rel_tol=1e-9):
        cause = "people are made" if total > 1 else "people vanish; give them a species to go to"
        raise InputError(f"the new counts hold {total:.6g} times the members of {origin}, so {cause}. {_ALLOWED}")
    return {name: share for name, share in ends.items() if name != origin and share > _ROUNDING}
