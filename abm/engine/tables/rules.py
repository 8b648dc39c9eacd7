"""The tables of a model's rules, by which an event reaches the person's partners."""

from collections.abc import Callable, Iterable, Sequence

import numpy as np

from abm.networks.network import kind_names
from ode_reference.algebra.expressions import Expr
from ode_reference.arrays import Integers, reached
from ode_reference.description.rules import flow_of, rules_of, rules_set_off

from . import kinds
from .channels import Channel, Channels
from .records import NO_EVENT, OUTSIDE, RULE, RuleTables
from .variables import Variables


class RuleBuilder:
    def __init__(self, channels: Channels, rows: list[Channel]) -> None:
        """Add the rules' channels to `rows`."""
        self._model, self._network, self._number = channels.model, channels.contacts.network, channels.number
        self._rules = rules_of(channels.model)
        self._channels = np.full((len(self._rules), len(self._number)), NO_EVENT, np.int32)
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
        return _as_set(rules_set_off(self._model, names)) if self._rules else 0

    def tables(self, rows: Sequence[Channel], periods: int) -> RuleTables:
        numbered = list(enumerate(self._rules))
        of_kind = [
            _as_set(k for k, rule in numbered if not rule.kinds or kind in rule.kinds)
            for kind in kind_names(self._network) or [""]
        ]
        return RuleTables(
            rows=np.array([(rule.delay, rule.lookback) for rule in self._rules], RULE),
            channels=self._channels,
            chances=np.array(self._chances, np.int32).reshape(periods, *self._channels.shape),
            may_act=self._may_act(rows),
            of_kind=np.array(of_kind, np.int64),
            separating=_as_set(k for k, rule in numbered if rule.separates),
            lookback=float(max((rule.lookback for rule in self._rules), default=0)),
        )

    def _may_act(self, rows: Sequence[Channel]) -> Integers:
        """Find the rules that could act on a partner in each compartment, so that no other needs to pick them.

        Before a rule with no delay acts, only other rules and campaigns can move them. During a delay, flows can too.
        """
        if not self._rules:
            return np.zeros(0, np.int64)
        at_once, ever = (np.zeros((len(self._number),) * 2, bool) for _ in range(2))  # by origin and target
        for channel in (channel for channel in rows if OUTSIDE not in (channel.origin, channel.target)):
            ever[channel.origin, channel.target] = True
            at_once[channel.origin, channel.target] |= channel.counted_as is not None
        found = np.zeros(len(self._number), np.int64)
        for k, rule in enumerate(self._rules):
            found[reached(ever if rule.delay > 0 else at_once, self._channels[k] != NO_EVENT)] |= 1 << k
        return found


def _as_set(rules: Iterable[int]) -> int:
    return sum(1 << int(k) for k in rules)
