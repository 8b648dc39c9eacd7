"""What one event does to one partner: the chances of each move and of a separation, for rule_terms.py.

The rules that an event sets off are tried in the file's order. So a rule moves a partner with its own chance, times the
chance that no earlier one has. A separation looks at the partner's state after any earlier move. Last, the partner's
move may set off a separation from the first person. Arrays are indexed by the layer l, the event j and the type b that
the partner had before it.
"""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from ode_reference.arrays import Floats, Integers
from ode_reference.description.parts import Rule

from .pair_types import Types

# With a chance of 1, some pairs would gain and lose equal flows, and the solver would stall on the rounding error.
_SURE = 1 - 1e-7


@dataclass
class Outcome:
    """The partners whom one rule moves, or those whom none does."""

    types: Integers  # those that such partners can have been
    becomes: Floats  # 1 where a partner of one type (row) ends as another (column)
    chance: Floats  # [l, j, b]
    together: Floats  # the chance of that, and that the partnership then lasts
    apart: Floats  # the chance of that, and that a rule ends the partnership


class Picks(NamedTuple):
    moves: Floats  # [l, j, m]: the chance that a partner who could take the move m does so
    outcomes: list[Outcome]  # of the partners who move or leave
    #: For each way to separate: the rule, its chance, and the `becomes` of the partner who takes it. That is None if
    #: the first person takes it.
    separations: list[tuple[int, Floats, Floats | None]]


class Picking:
    """Works out the `Picks` for some events, from the values of the rules' chances."""

    def __init__(
        self,
        rules: Mapping[int, Rule],
        types: Types,
        origins: Integers,
        targets: Integers,
        following: Sequence[tuple[int, ...]],
        moves: Sequence[int],
    ) -> None:
        """`following` has the rules that each event sets off. The last events are moves, by the rules in `moves`."""
        self._rules, self._types, self._targets, self._moves = rules, types, targets, list(moves)
        first = len(origins) - len(moves)
        self._reached = origins[first:]
        self._set_off = {k: np.array([k in listed for listed in following], float)[:, None] for k in rules}
        self._onward = dict(zip(moves, following[first:], strict=True))
        self._in_kinds = {
            k: np.array([not rule.kinds or kind in rule.kinds for kind in types.kinds or ("",)], float)[
                types.kind, None, None
            ]
            for k, rule in rules.items()
        }
        self._in_origin: dict[int, Floats] = {}
        self._becomes: dict[int, Floats] = {}
        for k, rule in rules.items():
            leaving, entering = types.moving(rule.moves)
            after = np.arange(len(types.state))
            after[leaving] = entering
            self._in_origin[k], self._becomes[k] = types.one_hot(leaving).sum(axis=0), types.one_hot(after)

    def picks(self, by_type: Mapping[int, Floats]) -> Picks:
        """`by_type` has each rule's chance for a partner of each type."""
        kept, count = self._types.kept, len(self._types.state)
        shape = len(kept), len(self._targets), count
        chances = {k: np.clip(chance, 0, _SURE) for k, chance in by_type.items()}
        unmoved = Outcome(np.arange(count), np.eye(count), np.ones(shape), np.ones(shape), np.zeros(shape))
        moved: dict[int, Outcome] = {}
        separations: list[tuple[int, Floats, Floats | None]] = []

        def separate(rule: int, outcome: Outcome, chance: Floats, taker: Floats | None) -> None:
            ending = outcome.together * chance
            outcome.together, outcome.apart = outcome.together - ending, outcome.apart + ending
            separations.append((rule, ending, taker))

        for k, rule in self._rules.items():
            picked = self._in_kinds[k] * self._set_off[k] * chances[k]
            if rule.separates:
                for outcome in (unmoved, *moved.values()):
                    separate(k, outcome, picked * (outcome.becomes @ self._in_origin[k]), outcome.becomes)
                continue
            p, lasts = picked * self._in_origin[k], (kept * self._becomes[k]).sum(axis=2)[:, None]
            moved[k] = Outcome(
                np.flatnonzero(self._in_origin[k]),
                self._becomes[k],
                unmoved.chance * p,
                unmoved.together * p * lasts,
                unmoved.apart * p,
            )
            unmoved.chance, unmoved.together, unmoved.apart = (
                part * (1 - p) for part in (unmoved.chance, unmoved.together, unmoved.apart)
            )
        for k, outcome in moved.items():
            for back in (back for back in self._onward.get(k, ()) if self._rules[back].separates):
                of_first = (chances[back] * self._in_origin[back])[self._targets, None]
                separate(back, outcome, self._in_kinds[back] * of_first, None)

        moves = np.zeros((*shape[:2], len(self._moves)))
        for m, (k, a) in enumerate(zip(self._moves, self._reached.tolist(), strict=True)):
            moves[:, :, m] = moved[k].chance[:, :, a]
        # A partner who neither moves nor leaves adds no term.
        leaving = replace(unmoved, chance=unmoved.apart, together=np.zeros(shape))
        return Picks(moves, [*moved.values(), *([leaving] if separations else [])], separations)
