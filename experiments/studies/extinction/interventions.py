"""What rules, triggers and campaigns mean for the question whether an outbreak dies out.

A run is extinct, and stops, at the first moment when nobody is infected and nothing more is due at that instant.
"""

from collections.abc import Collection, Mapping

from ode_reference import InputError, Model
from ode_reference.arrays import Floats
from ode_reference.description.parts import Rule
from ode_reference.description.rules import flow_of, rules_set_off
from ode_reference.dynamics.acting import acting_rules, campaigns_of
from ode_reference.dynamics.system import Dynamics
from ode_reference.errors import note


def check_extinction_is_final(model: Model) -> None:
    """Refuse a rule that could carry an outbreak on after its last case, and note a campaign that brings new cases."""
    rules, infected = acting_rules(model), model.infected_states
    healthy = (flow for flow in model.flows if flow.origin not in infected and flow.target not in infected)
    first = {k for flow in healthy for k in rules_set_off(model, flow.tallies)}
    for rule in _chains_among_the_uninfected(model, first | {k for k, rule in rules.items() if rule.delay}):
        if _infects(model, rule.moves):
            raise InputError(
                f"{rule.label} can infect somebody after the last case has gone, so an outbreak with no cases need "
                "not be over. Let only the flows of cases set it off, and in place of a delay let it lead to an "
                "infected compartment in which people wait"
            )
    if campaign_infects(model):
        note(
            "a campaign can infect people. A run counts as extinct the first time that nobody is infected, "
            "even if a later campaign would bring the infection back"
        )


def campaign_infects(model: Model) -> bool:
    """Whether a campaign can bring new cases, by its own moves or by the rules that it sets off."""
    campaigns = campaigns_of(model)
    first = rules_set_off(model, [campaign.name for campaign in campaigns if campaign.name])
    moves = [campaign.moves for campaign in campaigns]
    moves += [rule.moves for rule in _chains_among_the_uninfected(model, first)]
    return any(_infects(model, part) for part in moves)


def note_rules_among_the_uninfected(model: Model, counts: Floats) -> None:
    """Say so if a rule would change the infection-free state, these `counts`, which is found without the rules."""
    rules, present = acting_rules(model), {state for state, count in model.by_state(counts).items() if count > 0}
    flows = (flow for flow, rate in zip(model.flows, Dynamics(model).rates(counts), strict=True) if rate > 0)
    for k in sorted({k for flow in flows for k in rules_set_off(model, flow.tallies) if k in rules}):
        if not present.isdisjoint(rules[k].moves):
            note(
                f"{rules[k].label} acts even while nobody is infected. Runs start at the infection-free state without "
                "the rules, so an outbreak meets this rule as a new programme, and not as one long in place"
            )


def _chains_among_the_uninfected(model: Model, first: Collection[int]) -> list[Rule]:
    """List those of these rules that can act, and all that follow from them when only the uninfected take rules."""
    rules = acting_rules(model)
    found = [k for k in rules if k in first]
    for k in found:  # the list grows as it is read
        for state in rules[k].moves.keys() - model.infected_states:
            following = rules_set_off(model, flow_of(rules[k], state).tallies)
            found += [other for other in following if other in rules and other not in found]
    return [rules[k] for k in found]


def _infects(model: Model, moves: Mapping[str, str]) -> bool:
    infected = model.infected_states
    return any(origin not in infected and target in infected for origin, target in moves.items())
