"""A model's rules and campaigns, checked against the network that they are to act on."""

from collections.abc import Iterator

from abm.networks.network import Network, kind_names
from abm.options import ContactRules
from ode_reference import InputError, Model
from ode_reference.algebra.expressions import substitute
from ode_reference.description.changes import times_of
from ode_reference.description.parts import Rule
from ode_reference.description.rules import rules_of
from ode_reference.description.triggers import triggers_of
from ode_reference.errors import check_known, located


def check_rules_fit(model: Model, network: Network | None) -> None:
    """Refuse a rule with no partners to reach, or with a kind of partnership that the network lacks."""
    for rule in rules_of(model):
        with located(rule.label):
            if network is None:
                raise InputError(
                    "on the complete graph nobody has partners of their own to reach. Give a network, such as "
                    "--network regular:4 or --network partnerships:1.5,2,3"
                )
            if rule.kinds and not network.kinds:
                raise InputError(
                    f"the network {network.name} has no kinds of partnership. Leave out `kinds`, or give as the "
                    "network a file with a [[partnership]] of each name"
                )
            check_known("kind of partnership", rule.kinds, kind_names(network))


def idle_orders(model: Model) -> Iterator[str]:
    """Note the campaigns that go by partners, for a model that is well mixed."""
    for change in model.changes:
        for order in dict.fromkeys(move.order for move in change.moves if move.order not in (None, "random")):
            yield f'on the complete graph all have the same partners, so order = "{order}" in {change.label} is random'


def rules_on(model: Model, network: Network, contact_rules: ContactRules) -> Iterator[str]:
    """Note where a look back or a separation does less, or more, on this network than its user may expect."""
    rules = rules_of(model)
    births = any(flow.target and not flow.origin for flow in model.flows)
    deaths = any(flow.origin and not flow.target for flow in model.flows)
    rewires, changes = contact_rules["newcomers"] == "rewire", bool(network.kinds or contact_rules["turnover"])
    advice = "Use --turnover, or partnerships that form and end"
    for rule in rules:
        if rule.separates and not (changes or (rewires and (births or deaths))):
            unless = ", unless a newcomer who finds no vacancy takes their place" if births else ""
            yield f"those whom {rule.label} separates never replace that partner{unless}. {advice}"
        if not rule.lookback:
            continue
        # A newcomer may take over one end of a partnership, which so ends.
        if not (changes or births or any(other.separates for other in rules)):
            yield f"the look back of {rule.label} adds nobody, since the living never part on this network. {advice}"
        elif _first_use(model, rule) < (full := model.t_start + rule.lookback):
            yield (
                f"no partnership is known from before the start, so until time {full:g} the look back of {rule.label} "
                "is cut short. To avoid that, start the run earlier than the rule"
            )


def _first_use(model: Model, rule: Rule) -> float:
    """Return a time before which the rule picks nobody, because nothing sets it off or because its chance is 0."""
    events = {name for flow in model.flows for name in flow.tallies} | {other.name for other in model.rules}
    campaigns = (change for change in model.changes if any(move.name in rule.when for move in change.moves))
    set_off = min((times_of(model, change)[0] for change in campaigns), default=model.t_start)
    chances, periods = set(rule.chance.values()), triggers_of(model).periods
    in_force = (p.start for p in periods if any(substitute(chance, p.parameters) != 0 for chance in chances))
    return max(set_off if events.isdisjoint(rule.when) else model.t_start, next(in_force, periods[-1].end))
