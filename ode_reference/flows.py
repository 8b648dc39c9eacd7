"""What each flow means in its model: whether it infects, its rate after scaling, and whether that is allowed."""

import math
import random
from collections.abc import Mapping
from dataclasses import replace
from typing import TYPE_CHECKING

from .errors import InputError
from .expressions import Expr, call, evaluate, names, substitute
from .terms import Term

if TYPE_CHECKING:
    from .model import Flow, Model

ROUNDING = 1e-14


def is_infection(model: "Model", flow: "Flow") -> bool:
    """Whether the flow adds to the infected, by contact or not."""
    return flow.target in model.infected and flow.origin not in model.infected


def is_transmission(model: "Model", flow: "Flow") -> bool:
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


def effective_rate(model: "Model", flow: "Flow") -> Expr:
    """The flow's rate after `with_population` and `with_r0`."""
    per_written_person = {name: call("/", name, model.scale) for name in (*model.compartments, *model.totals)}
    return call("*", model.scale * _factor(model, flow), substitute(flow.rate, per_written_person))


def effective_terms(model: "Model", flow: "Flow") -> tuple[Term, ...] | None:
    """The flow's terms after `with_population` and `with_r0`; None if only the whole rate has a meaning."""
    if flow.terms is None or min(_coefficients(model, flow)) < -ROUNDING:
        return None
    scaled = []
    for term in flow.terms:
        degree = (flow.origin is not None) + (term.partner is not None) - (term.total is not None)
        factor = _factor(model, flow) * model.scale ** (1 - degree)
        scaled.append(replace(term, coefficient=call("*", factor, term.coefficient)))
    return tuple(scaled)


def with_totals(model: "Model", counts: Mapping[str, float]) -> dict[str, float]:
    """`counts` together with N and the named populations."""
    return {**counts, **{name: sum(counts[c] for c in members) for name, members in model.totals.items()}}


def _factor(model: "Model", flow: "Flow") -> float:
    return model.transmission_factor if is_transmission(model, flow) else 1.0


def _coefficients(model: "Model", flow: "Flow") -> list[float]:
    return [evaluate(term.coefficient, model.parameters) for term in flow.terms or ()]


def check_rate(model: "Model", flow: "Flow") -> None:
    coefficients = _coefficients(model, flow)
    if coefficients and all(0 <= value < math.inf for value in coefficients):
        return

    def rate_at(counts: Mapping[str, float]) -> float:
        return evaluate(flow.rate, model.parameters | with_totals(model, counts), zero_wins=True)

    def refuse(cause: str) -> InputError:
        used = [f"{name} = {value:g}" for name, value in model.parameters.items() if name in names(flow.rate)]
        return InputError(f"{flow.label} {cause}" + (f", with {', '.join(used)}" if used else ""))

    start = {name: count / model.scale for name, count in model.initial.items()}
    if not all(map(math.isfinite, [rate_at(start), *coefficients])):
        raise refuse("has a rate that is not finite")
    noise = ROUNDING * (1 + sum(start.values()))
    if flow.origin is None:
        # A negative entry is an exit, but nobody can leave an empty compartment.
        lasting = [c for c, term in zip(coefficients, flow.terms or (), strict=True) if term.partner != flow.target]
        if _all_negative(lasting) or rate_at(start | {str(flow.target): 0.0}) < -noise:
            raise refuse(f"has a negative rate even when {flow.target} is empty")
    elif _all_negative(coefficients) or rate_at(start) < -noise:
        raise refuse("has a negative rate")
    elif flow.terms is None:
        crowded = {name: count + 1 + index for index, (name, count) in enumerate(start.items())}
        if any(abs(rate_at(state | {flow.origin: 0.0})) > 0 for state in (start, crowded)):
            raise InputError(
                f"{flow.label} goes on when {flow.origin} is empty. "
                f"A rate is the whole term, so it usually has {flow.origin} as a factor"
            )


def _all_negative(coefficients: list[float]) -> bool:
    return bool(coefficients) and max(coefficients) <= 0 and min(coefficients) < -ROUNDING


def bad_rate(flow: "Flow", time: float, counts: Mapping[str, float]) -> InputError:
    """For a rate that goes wrong during a run."""
    state = ", ".join(f"{name} = {count:.6g}" for name, count in counts.items())
    if flow.origin is not None and flow.terms is None and counts[flow.origin] == 0:
        cause, remedy = f"goes on when {flow.origin} is empty", f"A rate usually has {flow.origin} as a factor"
    else:
        cause, remedy = "has a negative or non-finite rate", "If it should run backwards, add the reverse flow"
    return InputError(f"{flow.label} {cause} at time {time:.4g}, with {state}. {remedy}")


def twin_flows(model: "Model") -> list[str]:
    """A note for each two flows that a paper may mean as one event, such as a virion that is used up in infecting."""
    draw = random.Random(0).uniform
    samples = [
        {name: draw(0.1, 0.9) for name in model.definitions}
        | with_totals(model, {name: draw(0, size) for name in model.compartments})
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
