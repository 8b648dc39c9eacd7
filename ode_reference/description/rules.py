"""Rules: events that reach a person's partners, as in contact tracing and partner notification."""

from collections.abc import Collection, Iterable, Sequence
from dataclasses import replace

import networkx as nx

from ode_reference import limits
from ode_reference.errors import InputError, finite, located, unknown

from .model import TALLIES, Model
from .parts import Flow, Rule, WrittenRule
from .written import (
    between_states,
    fixed_value,
    for_group,
    listed,
    living,
    of_parameters,
    origins_of,
    shown,
    tally_name,
)


def read_rule(
    model: Model,
    when: str | Iterable[str],
    origin: str | Iterable[str] | None = None,
    target: str | None = None,
    chance: float | str = 1.0,
    delay: float | str = 0.0,
    lookback: float | str = 0.0,
    kinds: str | Iterable[str] | None = None,
    separate: bool = False,
    name: str | None = None,
) -> WrittenRule:
    """Check the keys of a rule that is to be added to the model. They are those of `Model.with_rule`."""
    finite("the number of rules", len(model.rules) + 1, high=limits.RULES)
    rule = WrittenRule(
        name=tally_name(model, name),
        when=listed("when", when),
        origins=() if origin is None else origins_of(model, origin),
        target=None if target is None else living(model, target),
        chance=of_parameters(model, "chance", chance),
        delay=of_parameters(model, "delay", delay),
        lookback=of_parameters(model, "lookback", lookback),
        kinds=() if kinds is None else listed("kinds", kinds),
    )
    if not rule.when:
        raise InputError("`when` must name a flow, a rule or a campaign's move")
    for key, given, read in (("from", origin, rule.origins), ("kinds", kinds, rule.kinds)):
        if given is not None and not read:
            raise InputError(f"`{key}` lists nothing")
    if separate:
        if rule.target is not None:
            raise InputError("`separate` takes no `to`; to move the partner as well, add a second rule")
        if rule.lookback != 0:
            raise InputError("`separate` takes no `lookback`, since only a present partnership can end")
    elif rule.target is None or not rule.origins:
        raise InputError("a rule needs `from` and `to`, or `separate = true`")
    elif not between_states(model, rule.origins, rule.target):
        raise InputError(f"everybody in `from` is in {rule.target} already")
    if isinstance(rule.chance, float):
        finite("chance", rule.chance, 0, 1)
    _fixed_times(model, rule)
    for event in rule.when:
        with located("when"):
            _check_event(model, event, rule.name)
    return rule


def _check_event(model: Model, event: str, own_name: str | None) -> None:
    named = [name for name in model.named_events if name != own_name] + ([own_name] if own_name else [])
    if event in named:
        return
    if event in TALLIES or event in model.compartments:
        what = "a compartment" if event in model.compartments else "counted for every model"
        raise InputError(
            f"{event} is {what}, and not a named flow. Give the flows that are meant a `name`, and use that"
        )
    if any(event in flow.tallies for flow in model.outline.flows):
        raise InputError(f"nobody takes the flow {event}, since it leads nowhere new")
    if any(sign in event for sign in "<>="):
        raise InputError(f"'{event}' is a condition, which belongs in a [[change]]. A rule's `when` names a flow")
    advice = "" if set(named) - {own_name} else " Give the flow that is meant a `name`."
    raise InputError(f"{unknown('flow', event, named)}{advice}")


def _fixed_times(model: Model, rule: WrittenRule) -> tuple[float, float]:
    delay, lookback = (
        finite(shown(key, formula), fixed_value(model, key, formula), low=0)
        for key, formula in (("delay", rule.delay), ("lookback", rule.lookback))
    )
    return delay, lookback


def rules_of(model: Model) -> tuple[Rule, ...]:
    """Return the model's rules in terms of its states, with the present values of their delays and look backs."""
    return tuple(_resolved(model, rule, f"rule {number} ({rule})") for number, rule in enumerate(model.rules, start=1))


def _resolved(model: Model, rule: WrittenRule, label: str) -> Rule:
    if rule.target is not None:
        moves = between_states(model, rule.origins, rule.target)
    else:
        states = [state for name in rule.origins for state in model.cells_named(name)] or model.states
        moves = {state: state for state in states}
    with located(label):
        groups = {state: model.cells[state].group for state in model.states}
        by_group = {group: for_group(model, rule.chance, group) for group in set(groups.values())}
        delay, lookback = _fixed_times(model, rule)
    chance = {state: by_group[group] for state, group in groups.items()}
    return Rule(rule.name, rule.when, moves, rule.target is None, chance, delay, lookback, rule.kinds, label)


def rules_set_off(model: Model, names: Collection[str]) -> list[int]:
    """Return the indices of the rules that an event sets off, given its `Flow.tallies`."""
    return [k for k, rule in enumerate(model.rules) if any(name in names for name in rule.when)]


def without_rules(model: Model) -> Model:
    """Return the model with no rules. It keeps their running sums, which stay at 0, so that columns line up."""
    return replace(model, rules=(), more_events=model.named_events) if model.rules else model


def flow_of(rule: Rule, state: str) -> Flow:
    """Return what the rule does to a partner in this state as a flow, which has no rate of its own."""
    return Flow(state, rule.moves[state], 0.0, tallies=(rule.name,) if rule.name else (), label=rule.label)


def check_chains(model: Model) -> None:
    """Refuse a rule that nothing can set off, and rules that could set each other off for ever."""
    rules = rules_of(model)
    # An entry into a counter has neither end: it only counts, and is nobody's event.
    taken = {name for flow in model.flows if flow.origin or flow.target for name in flow.tallies}
    taken |= {move.name for change in model.changes for move in change.moves if move.name}
    for rule in rules:
        if nobodys := [name for name in rule.when if name not in taken and all(r.name != name for r in rules)]:
            raise InputError(
                f"{rule.label}: nobody takes the flow {nobodys[0]}. It has no `from` and only adds to a counter, "
                "so it has no partners to reach. Name the flow that people take"
            )
    for _ in rules:
        taken |= {rule.name for rule in rules if rule.name and not taken.isdisjoint(rule.when)}
    if idle := [rule for rule in rules if taken.isdisjoint(rule.when)]:
        raise InputError(
            f"{idle[0].label} can never act, since no flow or campaign begins its chain. Add one to `when`"
        )
    if endless := _endless(rules):
        subject = "could set itself off" if len(endless) == 1 else "could set each other off"
        cause = (
            "a separation leaves the partner as they were"
            if all(rule.separates for rule in endless)
            else "partners can be brought back to where they were"
        )
        raise InputError(
            f"{' and '.join(rule.label for rule in endless)} {subject} for ever, since {cause}. "
            "Take a rule's name out of a `when`, or let a flow make the way back"
        )


def _endless(rules: Sequence[Rule]) -> list[Rule]:
    """Return the rules that could take part in a chain of events with no end.

    Among finitely many people, such a chain makes some moves again and again. Each of those belongs to a rule that is
    set off by another of them, and lies on a cycle of them, since a person must come back to make it again. So moves
    that fail either test are dropped, until none does. A separation leads from a state to itself, which is a cycle.
    """
    left = {(k, origin, target) for k, rule in enumerate(rules) for origin, target in rule.moves.items()}
    while True:
        events = {rules[k].name for k, _, _ in left}
        graph = nx.DiGraph((origin, target) for _, origin, target in left)
        cycle = {state: n for n, states in enumerate(nx.strongly_connected_components(graph)) for state in states}
        kept = {(k, a, b) for k, a, b in left if cycle[a] == cycle[b] and not events.isdisjoint(rules[k].when)}
        if kept == left:
            return [rules[k] for k in sorted({k for k, _, _ in left})]
        left = kept
