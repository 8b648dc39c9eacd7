"""The kinds of event that a model's flows give, and the rate of each."""

import math
from collections.abc import Mapping
from dataclasses import dataclass

from abm.contacts.arrangement import Contacts
from ode_reference import Model
from ode_reference.algebra.expressions import Expr, evaluate, names, substitute, upper_bound
from ode_reference.description.checks import bad_rate, with_totals
from ode_reference.description.meetings import cause_of, is_person_to_person
from ode_reference.description.parts import Flow
from ode_reference.description.schedule import TIME, Period, event_flows


@dataclass
class Channel:
    """One term of a flow, within one period. Its rate is `formula` × the product of `factors` / the `divisor` total."""

    flow: Flow
    formula: Expr  # a number, unless a ramp or a general shape makes it vary
    factors: tuple[str, ...] = ()
    divisor: frozenset[str] | None = None
    cause: str | None = None  # the compartment of the contact or parent behind the event
    on_graph: bool = False


def channels(model: Model, contacts: Contacts, schedule: list[Period], period: Period) -> list[Channel]:
    found = []
    for flow in event_flows(model, schedule):
        if flow.terms is None:
            found.append(Channel(flow, substitute(flow.rate, period.parameters)))
        for term in flow.terms or ():
            factors = tuple(filter(None, (flow.origin, term.partner)))
            on_graph = contacts.network is not None and is_person_to_person(model, flow, term)
            formula = substitute(term.coefficient, period.parameters)
            found.append(Channel(flow, formula, factors, term.total, cause_of(model, flow, term), on_graph))
    return [channel for channel in found if channel.formula != 0]


def coefficient(model: Model, channel: Channel, counts: Mapping[str, int], early: float, late: float) -> float:
    """The greatest value of the channel's formula from `early` to `late`; its exact value if they are equal."""
    if isinstance(channel.formula, float):
        return max(channel.formula, 0.0)
    values = with_totals(model.totals, counts)
    if early == late or TIME not in names(channel.formula):
        value = evaluate(channel.formula, values | {TIME: early}, zero_wins=True)
    else:
        value = upper_bound(channel.formula, {name: (n, n) for name, n in values.items()} | {TIME: (early, late)})
    if not -1e-12 * (1 + values["N"]) < value < math.inf:
        raise bad_rate(channel.flow, early, counts)
    return max(value, 0.0)
