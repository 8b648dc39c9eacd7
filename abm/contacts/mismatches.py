"""Notes on what a model means on a graph, where its user may not expect it."""

import math
from collections.abc import Iterator, Mapping

import numpy as np
from scipy.sparse.csgraph import connected_components

from abm.options import ContactRules
from ode_reference import Model
from ode_reference.algebra.expressions import names
from ode_reference.algebra.parser import name_and_groups
from ode_reference.algebra.terms import factors_of, per_member
from ode_reference.description.edges import EdgeRule
from ode_reference.description.group_remarks import contacts_between
from ode_reference.description.meetings import Meetings
from ode_reference.description.parts import Flow
from ode_reference.description.rules import rules_of
from ode_reference.description.triggers import triggers_of
from ode_reference.dynamics.system import Dynamics

_WORTH_A_NOTE = 0.05  # a change in a group's contacts, as a share of them


def flows_off_the_graph(model: Model) -> Iterator[str]:
    """Note flows with no `from` whose rate is that of a contact. Nobody takes them, so they cannot follow edges."""
    met = {(model.cells[a].compartment, model.cells[b].compartment) for a, b in Meetings(model).pairs_on_edges()}
    said = set[str]()
    for flow in (flow for flow in model.flows if flow.origin is None and flow.terms is None):
        target = name_and_groups(flow.target or flow.tallies[-1])[0]
        if target not in said and any(_has_pair(model, flow, *pair) for pair in sorted(met)):
            said.add(target)
            advice = "To count the graph's own events, give their flow a `name`, and see incidence.csv"
            if flow.target:
                advice = "To move people along edges, write one flow with both `from` and `to`"
            yield (
                f"the flow into {target} has no `from`, so it ignores the graph: its rate is the well-mixed one, "
                f"worked out from the counts. {advice}"
            )


def _has_pair(model: Model, flow: Flow, exposed: str, partner: str) -> bool:
    """Whether the rate is a product of the exposed and of something that holds the partner."""
    for name in (name for name in sorted(names(flow.rate)) if name_and_groups(name)[0] == exposed):
        if (each := per_member(flow.rate, name)) is not None:
            above = (used for part, power in factors_of(each) if power > 0 for used in names(part))
            if any(name_and_groups(used)[0] == partner for used in above):
                return True
    return False


def _sudden_moves(model: Model) -> Iterator[tuple[Mapping[str, str], float]]:
    """Yield the moves of each campaign and rule, and roughly the share of people that it may move."""
    triggers = triggers_of(model)
    for campaigns in [period.campaigns for period in triggers.periods] + [row.campaigns for row in triggers.rows]:
        for campaign in campaigns:
            eligible = max(sum(model.start[state] for state in campaign.moves), 1)
            yield campaign.moves, min((campaign.count or 0) / eligible, 1) if campaign.share is None else campaign.share
    yield from ((rule.moves, 1.0) for rule in rules_of(model))


def decaying_assortment(model: Model, rule: EdgeRule, rules: ContactRules) -> Iterator[str]:
    """People keep their partners when they change group, so such groups come to lie on the graph at random.

    Each edge keeps the rate that gave the model's contacts on the starting graph. So the contacts between two groups
    change by the factor by which their edges do.

    Let k_ab be the partners in b of a member of a. Let P_ia be a's share of the people in i's lifelong group, and 0 if
    a is not in it. Once the groups lie at random, a member of i sits on a node that began in a with the chance P_ia.
    A partner on a node that began in b is now in j with the chance P_bj. So k has become P k P.

    That takes time. If each edge is disturbed at the rate `pace`, by turnover or by a move or a birth at either end,
    the share that has been disturbed after the time t is 1 - exp(-pace t). This estimate only decides whether to speak.
    """
    strata = np.array(rule.strata)[rule.blocks_of(model)].tolist()
    stratum, size = dict(zip(model.states, strata, strict=True)), len(rule.names)
    if rule.transmission == "per-partnership" or (contacts := contacts_between(model, stratum)) is None:
        return
    rates = np.nan_to_num(Dynamics(model).rates(np.array(list(model.start.values())))) / max(model.population, 1)
    linked, pace = np.eye(size), rules["turnover"]
    for flow, rate in zip(model.flows, rates.tolist(), strict=True):
        if flow.origin and flow.target and stratum[flow.origin] != stratum[flow.target]:
            linked[stratum[flow.origin], stratum[flow.target]] = 1
            pace += 2 * rate  # an edge has two ends
        elif flow.target and not flow.origin and rules["newcomers"] == "rewire":
            pace += 2 * abs(rate)
    faded = -math.expm1(-pace * model.duration)
    for moves, share in _sudden_moves(model):
        for origin, target in moves.items():
            if stratum[origin] != stratum[target]:
                linked[stratum[origin], stratum[target]] = 1
                faded = max(faded, share)
    lifelong = connected_components(linked, directed=False)[1]
    sizes = np.array(rule.shares)
    p = np.where(lifelong[:, None] == lifelong, sizes, 0) / np.maximum(np.bincount(lifelong, sizes), 1e-300)[lifelong]
    at_random = p @ rule.partners @ p
    before = contacts / np.maximum(contacts.sum(axis=1, keepdims=True), 1e-300)
    after = before * at_random / np.where(rule.partners > 0, rule.partners, np.inf)
    changes = np.abs(after - np.where(rule.partners > 0, before, 0)).sum(axis=1)
    if faded * changes[k := int(changes.argmax())] > _WORTH_A_NOTE:
        inside = after[k, k] / (after[k].sum() or 1)
        yield (
            "people move between groups that the network gives, so its pattern of who partners whom fades, while "
            f"each edge keeps its starting rate. Once the groups lie at random, ({rule.names[k]}) has "
            f"{after[k].sum():.2g} times the model's rate of contact, with {inside:.0%} of it "
            f"inside the group where the model has {before[k, k]:.0%}. To keep the model's contacts, leave that "
            "grouping out of the network file, or use partnerships"
        )
