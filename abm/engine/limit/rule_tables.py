"""Make the tables of a model's rules, and find which of the engine's transitions set them off."""

from collections import defaultdict
from collections.abc import Iterable, Iterator
from dataclasses import dataclass

import numpy as np

from abm.contacts.arrangement import Contacts
from abm.engine.tables.records import Records
from abm.networks.network import kind_names
from ode_reference import Model
from ode_reference.algebra.expressions import evaluate
from ode_reference.arrays import Flags, Floats, reached, record
from ode_reference.description.parts import Flow, Rule
from ode_reference.description.rules import flow_of, rules_of, rules_set_off
from ode_reference.description.schedule import at_start, event_flows
from ode_reference.dynamics.hazards import Hazards
from ode_reference.extinction.contact_rates import ContactRates

from .tables import AT_ENTRY, NOT_TAKEN, OFF_NETWORK, RULE, RuleTables

_TRANSITION = record(f8="rate", i8="origin target cause rules")
_TRACE = 1e-7  # of the population: so few cases that every rate is linear in them
NO_RATE = 1e-50  # `Hazards` puts 1e-100 people in an empty state, so a rate that needs them is not quite 0


@dataclass(frozen=True)
class ModelRules:
    """A model's rules, as they are at the infection-free state.

    Attributes:
        acting: The rules that can pick somebody, by their place in the model. The tables never set off any other.
        transitions: The rate of each transition (see `RuleTables`), in a row for each set of rules that it sets off.
            The origin of an uninfected newcomer is `dead`.
    """

    acting: dict[int, Rule]
    transitions: Records
    tables: RuleTables

    def in_set(self, rules: Iterable[int]) -> list[int]:
        """List the acting rules that are in any of these sets."""
        members = np.bitwise_or.reduce([0, *rules])
        return [k for k in self.acting if members >> k & 1]

    def takers(self, rule: int) -> Flags:
        """Mark the states in which somebody can take the rule. During a delay, their group may change."""
        is_picked = (self.tables.chances[rule] > 0) | (self.acting[rule].delay > 0)
        return np.asarray(is_picked & (self.tables.targets[rule] != NOT_TAKEN))


def model_rules(model: Model, contacts: Contacts, rates: ContactRates) -> ModelRules:
    rules, dead, kinds = rules_of(model), len(model.states), kind_names(contacts.network) or [""]
    rows, chances = np.zeros(len(rules), RULE), np.zeros((len(rules), dead + 1))
    targets, by_rule = np.full(chances.shape, NOT_TAKEN, np.int64), np.zeros(chances.shape, np.int64)
    for k, rule in enumerate(rules):
        listed = _as_set(n for n, kind in enumerate(kinds) if kind in rule.kinds or not rule.kinds)
        rows[k] = rule.delay, rule.lookback, rule.separates, listed
        chances[k, :dead] = [evaluate(rule.chance[state], model.values) for state in model.states]
        for origin, target in rule.moves.items():
            state = model.states.index(origin)
            targets[k, state] = model.states.index(target)
            by_rule[k, state] = _as_set(rules_set_off(model, flow_of(rule, origin).tallies))
    transitions = np.array([*_transitions(model, contacts, rates)] if rules else [], _TRANSITION)

    bits, can_pick = 1 << np.arange(len(rules)), chances.sum(axis=1) > 0
    first = (np.bitwise_or.reduce(transitions["rules"]) & bits > 0) & can_pick
    leads_to = (np.bitwise_or.reduce(by_rule, axis=1) & bits[:, None] > 0) & can_pick[:, None]
    acting = {int(k): rules[k] for k in np.flatnonzero(reached(leads_to, first))}
    transitions["rules"] &= _as_set(acting)
    by_rule &= _as_set(acting)

    keys = (transitions["origin"] * (dead + 1) + transitions["target"]) * (dead + 1) + transitions["cause"]
    transition = np.unique(keys, return_inverse=True)[1]
    shares = transitions["rate"] / np.bincount(transition, transitions["rate"])[transition]
    kept = np.argsort(keys, kind="stable")
    kept = kept[transitions["rules"][kept] != 0]
    lookback = max((rule.lookback for rule in acting.values()), default=0.0)
    by_flow = keys[kept], shares[kept], transitions["rules"][kept]
    return ModelRules(acting, transitions, RuleTables(rows, chances, targets, by_rule, *by_flow, float(lookback)))


def _as_set(members: Iterable[int]) -> int:
    return sum(1 << member for member in members)


def _transitions(model: Model, contacts: Contacts, rates: ContactRates) -> Iterator[tuple[float, int, int, int, int]]:
    """Evaluate the rates apart for each set of rules, from the flows that set off just those."""
    period, dead, flows = at_start(model), len(model.states), defaultdict[int, list[Flow]](list)
    for flow in event_flows(model, [period]):
        flows[_as_set(rules_set_off(model, flow.tallies))].append(flow)
    for rules, part in flows.items():
        hazards = Hazards(model, part, contacts.edge_rule(model))
        table = hazards.at(period, model.t_start, rates.counts)
        for row, column in np.argwhere(table > NO_RATE).tolist():
            origin, target, cause = (row, column, dead) if row <= dead else (*hazards.induced[row - dead - 1], column)
            yield table[row, column], origin, target, cause, rules
        for case in rates.infected[rates.off_network.any(axis=0)]:
            counts = rates.counts + _TRACE * rates.counts.sum() * (np.arange(dead) == case)
            table = hazards.at(period, model.t_start, counts)
            among_the_living: Floats = (rates.counts * rates.uninfected) @ table[:dead]
            for origin, infections in ((OFF_NETWORK, among_the_living), (AT_ENTRY, table[dead])):
                targets = rates.infected[infections[rates.infected] > NO_RATE]
                yield from ((infections[target], dead + origin, target, case, rules) for target in targets)
