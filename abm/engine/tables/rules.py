"""The tables of a model's rules, by which an event reaches the person's partners."""

from collections.abc import Callable, Iterable, Sequence

import numpy as np

from abm.networks.network import kind_names
from ode_reference.algebra.expressions import Expr
from ode_reference.arrays import Integers
from ode_reference.description.rules import flow_of, rules_of, rules_set_off

from . import kinds
from .channels import Channel, Channels
from .records import NO_EVENT, RULE, RuleTables
from .variables import Variables


class RuleBuilder:
    def __init__(self, channels: Channels, rows: list[Channel]) -> None:
        """Add the rules' channels to `rows`."""
        self._model, self._network, self._number = channels.model, channels.contacts.network, channels.number
        rules = rules_of(channels.model)
        self._places = sorted(range(len(rules)), key=lambda place: rules[place].delay)
        self._rules = [rules[place] for place in self._places]
        self._channels = np.full((len(rules), len(self._number)), NO_EVENT, np.int32)
        self._chances: list[list[int]] = []
        for k, rule in enumerate(self._rules):
            for origin, target in rule.moves.items():
                self._channels[k, self._number[origin]] = len(rows)
                ends = {} if rule.separates else {"origin": self._number[origin], "target": self._number[target]}
                kind = kinds.SEPARATION if rule.separates else kinds.REACHED
                rows.append(Channel(kind, counted_as=flow_of(rule, origin), **ends))

    def add_period(self, variables: Variables, in_period: Callable[[Expr], Expr]) -> None:
        written = dict.fromkeys(chance for rule in self._rules for chance in rule.chance.values())
        formulas = {chance: in_period(chance) for chance in written}
        variable, _ = variables.add(formulas.values())
        for rule in self._rules:
            self._chances.append([0, *(variable[formulas[rule.chance[state]]] for state in self._model.states)])

    def set_off_by(self, names: Sequence[str]) -> int:
        """Return the set of rules that an event with these names sets off."""
        return _as_set(map(self._places.index, rules_set_off(self._model, names))) if self._rules else 0

    def tables(self, rows: Sequence[Channel], periods: int) -> RuleTables:
        numbered = list(enumerate(self._rules))
        of_kind = [
            _as_set(k for k, rule in numbered if not rule.kinds or kind in rule.kinds)
            for kind in kind_names(self._network) or [""]
        ]
        return RuleTables(
            rows=np.array([(r.delay, r.lookback, k) for r, k in zip(self._rules, self._places, strict=True)], RULE),
            channels=self._channels,
            chances=np.array(self._chances, np.int32).reshape(periods, *self._channels.shape),
            may_act=self._may_act(rows),
            of_kind=np.array(of_kind, np.int64),
            separating=_as_set(k for k, rule in numbered if rule.separates),
            lookback=float(max((rule.lookback for rule in self._rules), default=0)),
        )

    def _may_act(self, rows: Sequence[Channel]) -> Integers:
        """Find the rules that could act on a partner in each compartment, so that no other needs to pick them.

        After a delay the partner may be anywhere. Without one, only other rules and campaigns can move them first.
        """
        delayed = _as_set(k for k, rule in enumerate(self._rules) if rule.delay > 0)
        found = np.array([delayed | _as_set(np.flatnonzero(column != NO_EVENT)) for column in self._channels.T])
        moves = {(channel.origin, channel.target) for channel in rows if channel.counted_as}
        while lacking := [(origin, target) for origin, target in moves if found[target] & ~found[origin]]:
            for origin, target in lacking:
                found[origin] |= found[target]
        return found.astype(np.int64)


def _as_set(rules: Iterable[int]) -> int:
    return sum(1 << int(k) for k in rules)
