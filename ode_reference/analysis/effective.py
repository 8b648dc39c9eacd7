"""The effective reproduction number along a trajectory."""

from collections import defaultdict

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import splu

from ode_reference.algebra.expressions import evaluate_many, names
from ode_reference.arrays import Floats
from ode_reference.description.flows import effective_flows, is_infection, is_transmission
from ode_reference.description.model import Model
from ode_reference.description.schedule import periods
from ode_reference.dynamics.outputs import Outputs
from ode_reference.dynamics.system import Dynamics

from .threshold import spectral_radius

_MOST_TIMES = 401


def effective_r(model: Model, times: Floats, values: Floats) -> Floats:
    """The next-generation R if every rate per person stayed as it is at each time; NaN where that is infinite.

    It is R0 at the infection-free state, and 1 at an endemic one. `values` has the states and the tallies.
    """
    size, schedule = len(model.states), periods(model)
    number = {name: k for k, name in enumerate(model.states)}
    counts = np.maximum(values[:, :size], 1e-30 * (1 + values[:, :size].sum(axis=1, keepdims=True)))
    by_partner = _per_partner(model, times, np.hstack([counts, values[:, size:]]))
    infected = [number[name] for name in model.infected_states]
    moving = [k for k, flow in enumerate(model.flows) if flow.origin in model.infected_states]
    origins = np.array([number[str(model.flows[k].origin)] for k in moving], int)
    general = [(k, f) for k, f in enumerate(model.flows) if f.terms is None and is_transmission(model, f)]
    picks = np.unique(np.linspace(0, len(times) - 1, _MOST_TIMES).astype(int))
    found = np.full(len(times), np.nan)
    for period in schedule:
        dynamics = Dynamics(model, period)
        moves = dynamics.wiring.moves[infected][:, moving]
        for row in picks[(period.start <= times[picks]) & (times[picks] < period.end)]:
            dynamics.time, x = times[row], counts[row]
            rates, new = dynamics.rates(x), defaultdict[int, Floats](lambda: np.zeros(size))
            for target, (partners, hazards) in by_partner.items():
                new[target][partners] += hazards[:, row]
            slopes = np.maximum(dynamics.rate_slopes(np.where(dynamics.infected, 1e-9 * x, x)), 0) if general else x
            for k, flow in general:  # its cases are shared among the infected as they are while those are few
                own = np.nan_to_num(slopes[k] * dynamics.infected, posinf=1e100)
                new[number[str(flow.target)]] += own * max(rates[k], 0) / (own @ x or 1)
            each = sparse.csr_array((rates[moving] / x[origins], (range(len(moving)), origins)), (len(moving), size))
            found[row] = _radius(new, -(moves @ each)[:, infected], infected)
    return np.asarray(np.interp(times, times[picks], found[picks]))


def _per_partner(model: Model, times: Floats, values: Floats) -> dict[int, tuple[list[int], Floats]]:
    """For each state that cases enter: the states that infect, and how many each member infects, over time."""
    number, outputs = {name: k for k, name in enumerate(model.states)}, Outputs(model)
    flows = [flow for flow in effective_flows(model) if is_infection(model, flow)]
    terms = [(flow, term) for flow in flows for term in flow.terms or () if term.partner in model.infected_states]
    known = outputs.known(times, values, frozenset[str]().union(*(names(term.coefficient) for _, term in terms)))
    totals = {
        own: values[:, sorted(map(number.__getitem__, own))].sum(axis=1) for own in {t.total for _, t in terms} if own
    }
    found: dict[int, dict[int, Floats]] = defaultdict(lambda: defaultdict(lambda: np.zeros(len(times))))
    done: dict[int, Floats | float] = {}
    for flow, term in terms:
        exposed = (values[:, number[flow.origin]] if flow.origin else 1) / (totals[term.total] if term.total else 1)
        hazard = np.maximum(evaluate_many(term.coefficient, known, done), 0) * exposed
        found[number[str(flow.target)]][number[str(term.partner)]] += hazard
    return {target: (list(own), np.array(list(own.values()))) for target, own in found.items()}


def _radius(new: dict[int, Floats], transitions: sparse.csr_array, infected: list[int]) -> float:
    if not new:
        return 0.0
    # A trace of a death rate lets those who never infect anyone stay for ever.
    trace = 1e-14 * (abs(transitions).max() or 1) * sparse.eye_array(len(infected))
    spent = splu((transitions + trace).tocsc()).solve(np.equal.outer(infected, list(new)) * 1.0)
    matrix = np.array(list(new.values()))[:, infected] @ spent
    return radius if np.isfinite(matrix).all() and (radius := spectral_radius(matrix)) < 1e10 else np.nan
