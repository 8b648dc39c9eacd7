"""Which of a model's rules can act, and which of those the network ODE can take in.

The network ODE knows the present state of people and of pairs, and nothing else. So it can hold a rule that acts at
once on present partners (rule_terms.py). With any other rule that can act, it is left out.
"""

from collections.abc import Iterable, Iterator, Mapping, Sequence

from ode_reference.algebra.expressions import Expr, substitute
from ode_reference.description.model import Model
from ode_reference.description.parts import Campaign, Flow, Rule
from ode_reference.description.rules import flow_of, rules_of, rules_set_off
from ode_reference.description.schedule import Period
from ode_reference.description.triggers import triggers_of


def campaigns_of(model: Model) -> list[Campaign]:
    """Every campaign that may move somebody, whether it is made at a time or by a trigger."""
    triggers = triggers_of(model)
    planned = [campaign for period in triggers.periods for campaign in period.campaigns]
    planned += [campaign for row in triggers.rows for campaign in row.campaigns]
    return [campaign for campaign in planned if campaign.share or campaign.count]


def acting_rules(model: Model, only: Period | None = None) -> dict[int, Rule]:
    """The rules that can act in a run, or `only` in one period, by their place in the file.

    A rule cannot act if its chance is 0 throughout, or if nothing that can happen sets it off.
    """
    if not model.rules:
        return {}
    rules, schedule = rules_of(model), [only] if only else triggers_of(model).periods
    events = [flow.tallies for flow in model.flows if flow.tallies and _ever_positive([flow.rate], schedule)]
    events += [(campaign.name,) for campaign in ([] if only else campaigns_of(model)) if campaign.name]
    acting: dict[int, Rule] = {}
    while events:
        for k in rules_set_off(model, events.pop()):
            if k not in acting and _ever_positive((rules[k].chance[state] for state in rules[k].moves), schedule):
                acting[k] = rules[k]
                events += [flow_of(rules[k], state).tallies for state in rules[k].moves]
    return dict(sorted(acting.items()))


def _ever_positive(formulas: Iterable[Expr], schedule: Sequence[Period]) -> bool:
    return any(substitute(formula, period.parameters) != 0 for formula in set(formulas) for period in schedule)


def set_off_by(model: Model, rules: Mapping[int, Rule], names: Sequence[str]) -> tuple[int, ...]:
    """Those of the `rules` that an event with these names sets off, in the file's order."""
    return tuple(k for k in sorted(rules_set_off(model, tuple(names))) if k in rules)


def acts_without_cases(model: Model, rules: Mapping[int, Rule], counts: Mapping[str, float]) -> bool:
    """Whether the uninfected who are among these counts can set off one of the `rules` without being infected."""
    healthy = {name for name, count in counts.items() if count > 0 and name not in model.infected_states}
    flows = (flow for flow in model.flows if flow.origin in healthy and flow.target not in model.infected_states)
    return any(set_off_by(model, rules, flow.tallies) for flow in flows)


def why_not_in_pairs(model: Model, rules: Mapping[int, Rule], *, on_sites: bool) -> str | None:
    """Say why the network ODE cannot take these rules in, or return None if it can."""
    return next(_obstacles(model, rules, on_sites), None) if rules else None


def _obstacles(model: Model, rules: Mapping[int, Rule], on_sites: bool) -> Iterator[str]:
    def following(flow: Flow) -> list[Rule]:
        return [rules[k] for k in set_off_by(model, rules, flow.tallies)]

    taken = [(rule, flow_of(rule, state)) for rule in rules.values() for state in rule.moves]
    renews = not on_sites and any((flow.origin is None) != (flow.target is None) for flow in model.flows)
    for rule in rules.values():
        if rule.delay:
            yield f"{rule.label} has a delay, and equations for pairs do not remember who is waiting to be reached"
        if rule.lookback:
            yield f"{rule.label} looks back, and equations for pairs do not remember former partners"
        if rule.separates and renews:
            yield (
                f"{rule.label} separates partners on a graph with births or deaths, and equations for pairs do not "
                "follow who takes the stubs that it frees. They do among partnerships that form and end"
            )
    for rule, flow in taken:
        if rule.separates and following(flow):
            yield f"{rule.label} is a separation that sets off rules, which equations for pairs do not follow"
    for flow in model.flows:
        if flow.origin is None and flow.target and not on_sites and following(flow):
            yield f"newcomers set off {following(flow)[0].label}, which equations for pairs do not follow"
    for campaign in campaigns_of(model):
        if campaign.name and (first := set_off_by(model, rules, [campaign.name])):
            yield f"a campaign sets off {rules[first[0]].label}, which equations for pairs do not follow"
    # Several partners could each move a person back at one instant, but only the first does. Pairs cannot count that.
    onward = {rule.label: following(flow) for rule, flow in taken}
    for flow in (*model.flows, *(flow for _, flow in taken)):
        for back in (back for rule in following(flow) for back in onward[rule.label]):
            if not back.separates and flow.target in back.moves:
                yield (
                    f"{back.label} can come back along a chain to move the person who passed it on, and equations for "
                    "pairs do not follow a person through two moves at one instant"
                )
