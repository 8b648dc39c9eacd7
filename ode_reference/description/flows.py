"""What each flow means in its model: whether it infects, and its rate after scaling."""

import math
import random
from dataclasses import replace

from ode_reference.algebra.expressions import Expr, call, evaluate, names, substitute
from ode_reference.algebra.terms import Term

from .checks import ROUNDING, with_totals
from .model import Model
from .parts import Flow


def is_infection(model: Model, flow: Flow) -> bool:
    """Whether the flow adds to the infected, by contact or not."""
    return flow.target in model.infected and flow.origin not in model.infected


def is_transmission(model: Model, flow: Flow) -> bool:
    """Whether the infected cause the flow's infections; `with_r0` scales these flows."""
    if flow.terms is None:
        used = {member for name in names(flow.rate) for member in model.totals.get(name, (name,))}
        return is_infection(model, flow) and not used.isdisjoint(model.infected)
    caused = [term.partner in model.infected for term in flow.terms]
    if flow.origin is None or flow.origin in model.infected:
        # Not infected recruits in proportion to N, nor progression with a little reinfection.
        born_to_the_infected = flow.origin is None and any(caused) and names(flow.rate).isdisjoint(model.totals)
        return flow.target in model.infected and (all(caused) or born_to_the_infected)
    return is_infection(model, flow) and any(caused)


def effective_rate(model: Model, flow: Flow) -> Expr:
    """The flow's rate after `with_population` and `with_r0`."""
    per_written_person = {name: call("/", name, model.scale) for name in (*model.compartments, *model.totals)}
    return call("*", model.scale * _factor(model, flow), substitute(flow.rate, per_written_person))


def effective_terms(model: Model, flow: Flow) -> tuple[Term, ...] | None:
    """The flow's terms after `with_population` and `with_r0`; None if only the whole rate has a meaning."""
    if flow.terms is None or any(evaluate(term.coefficient, model.parameters) < -ROUNDING for term in flow.terms):
        return None
    scaled = []
    for term in flow.terms:
        degree = (flow.origin is not None) + (term.partner is not None) - (term.total is not None)
        factor = _factor(model, flow) * model.scale ** (1 - degree)
        scaled.append(replace(term, coefficient=call("*", factor, term.coefficient)))
    return tuple(scaled)


def _factor(model: Model, flow: Flow) -> float:
    return model.transmission_factor if is_transmission(model, flow) else 1.0


def twin_flows(model: Model) -> list[str]:
    """A note for each two flows that a paper may mean as one event, such as a virion that is used up in infecting."""
    draw = random.Random(0).uniform
    samples = [
        {name: draw(0.1, 0.9) for name in model.definitions}
        | with_totals(model.totals, {name: draw(0, size) for name in model.compartments})
        for size in (1e-3, 1, 1e3)
    ]
    seen: dict[str, Flow] = {}
    notes = []
    for flow in model.flows:
        rates = [evaluate(flow.rate, values) for values in samples]
        first = seen.setdefault(" ".join(f"{rate:.11e}" for rate in rates), flow)
        if first.origin != flow.origin and any(0 < abs(rate) < math.inf for rate in rates):
            notes.append(
                f"{first.label} and {flow.label} have the same rate. Among the agents they are separate events, "
                "each at its own time; the ODE is the same either way"
            )
    return notes
