"""What each flow means in its model: whether it infects, and its rate after scaling."""

import itertools
from dataclasses import dataclass, field, replace
from functools import lru_cache, partial

from ode_reference.algebra.expressions import call, minus, names, substitute
from ode_reference.algebra.parser import name_and_groups
from ode_reference.algebra.terms import Term

from .model import TALLIES, Model
from .parts import Flow


def is_infection(model: Model, flow: Flow) -> bool:
    """Whether the flow adds to the infected, by contact or not."""
    return flow.target in model.infected_states and flow.origin not in model.infected_states


def is_transmission(model: Model, flow: Flow) -> bool:
    """Whether the infected cause the flow's infections; `with_r0` scales these flows."""
    if flow.terms is None:
        used = {member for name in names(flow.rate) for member in model.totals.get(name, (name,))}
        return is_infection(model, flow) and not used.isdisjoint(model.infected_states)
    caused = [term.partner in model.infected_states for term in flow.terms]
    if flow.origin is None or flow.origin in model.infected_states:
        # Births to infected parents count, and so does superinfection. Infected recruits in proportion to N do not,
        # and nor does progression with a little reinfection.
        born_to_the_infected = flow.origin is None and any(caused) and names(flow.rate).isdisjoint(model.totals)
        return flow.target in model.infected_states and (all(caused) or born_to_the_infected)
    return is_infection(model, flow) and bool(infecting_terms(model, flow))


def infecting_terms(model: Model, flow: Flow) -> list[Term]:
    """Return the terms whose partners are infected, even where those are only the rest of a total, as in 1 - S/N.

    The shares of a total add up to 1. So taking the coefficient of S from that of every member leaves the rate the
    same but for a constant, and turns 1 - S/N into I/N.
    """
    terms, infected = flow.terms or (), model.infected_states
    found = [term for term in terms if term.partner in infected]
    if all(term.partner for term in terms):
        return found
    for total in dict.fromkeys(term.total for term in terms if term.total):
        coefficients = {term.partner: term.coefficient for term in terms if term.total == total}
        healthy = sorted(name for name in total if name not in infected)
        if healthy and (flow.origin in coefficients or all(name in coefficients for name in healthy)):
            base = coefficients[flow.origin if flow.origin in coefficients else healthy[0]]
            found = [term for term in found if term.total != total or term.partner not in total]
            found += [Term(minus(coefficients.get(s, 0.0), base), s, total) for s in sorted(total) if s in infected]
    return found


def tallies_of(model: Model, flow: Flow) -> list[str]:
    """Return the running sums that each of the flow's events adds to."""
    leaves = flow.origin is not None and flow.target is None
    counted = is_infection(model, flow), leaves, leaves and flow.origin in model.infected_states
    found = [*itertools.compress(TALLIES, counted), *flow.tallies]
    if not (found and model.group_tallies):
        return found
    # An event belongs to the group that the person was in, or else to that of the state or counter that it adds to.
    group = set(model.cells[flow.origin or flow.target or flow.tallies[-1]].group)
    parts = {name: name_and_groups(name) for name in model.group_tallies}
    return found + [name for name, (whole, groups) in parts.items() if whole in found and group.issuperset(groups)]


@dataclass(frozen=True)
class Form:
    """A model as the key of a cache, for results that depend on neither its start nor its parameters' values."""

    key: tuple[object, ...]
    model: Model = field(compare=False)


def form_of(model: Model, *, scaled: bool = True) -> Form:
    """Make the key. Say `scaled=False` if `with_population`, `with_r0`, campaigns and rules change no result."""
    key = id(model.flows), model.infected, model.tallies
    if scaled:
        return Form((*key, model.scale, model.transmission_factor, other_moves(model), model.rules), model)
    return Form(key, model)


def other_moves(model: Model) -> tuple[tuple[str, str], ...]:
    """Return the `from` and `to` of each way to move that is not a flow: those of campaigns and rules, as written."""
    moves = (move for change in model.changes for move in change.moves)
    ends = [*((move.origins, move.target) for move in moves), *((rule.origins, rule.target) for rule in model.rules)]
    return tuple((origin, target) for origins, target in ends if target for origin in origins)


def effective_flows(model: Model) -> tuple[Flow, ...]:
    """Return the flows with the rates and terms that hold after `with_population` and `with_r0`.

    In a population s times that of the file, a rate f(x) of the counts x becomes s f(x / s), which keeps the ODE's
    shares as they are. A term's *degree* d is the number of counts that it multiplies, less the number that it divides
    by: 1 for β S I / N, and 2 for β S I. Dividing each count by s divides the term by s^d, so its coefficient gains
    the factor s^(1 - d).
    """
    return _effective_flows(form_of(model))


@lru_cache(maxsize=4)
def _effective_flows(form: Form) -> tuple[Flow, ...]:
    model = form.model
    written = {name: call("/", name, model.scale) for name in (*model.states, *model.totals)}
    scaled = partial(substitute, replacements=written, done={})
    flows = []
    for flow in model.flows:
        factor = model.transmission_factor if model.transmission_factor != 1 and is_transmission(model, flow) else 1.0
        terms = []
        for term in flow.terms or ():
            degree = (flow.origin is not None) + (term.partner is not None) - (term.total is not None)
            weight = factor * model.scale ** (1 - degree)
            coefficient = call("*", weight, scaled(term.coefficient))
            mixed = term.mixed and (call("*", weight, scaled(term.mixed[0])), term.mixed[1])  # a share has no scale
            as_written = call("*", factor, scaled(term.coefficient if term.written is None else term.written))
            terms.append(replace(term, coefficient=coefficient, written=as_written, mixed=mixed))
        flows.append(replace(flow, rate=call("*", model.scale * factor, scaled(flow.rate)), terms=tuple(terms) or None))
    return tuple(flows)
