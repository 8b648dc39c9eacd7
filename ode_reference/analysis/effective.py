"""The effective reproduction number along a trajectory."""

from collections import defaultdict
from collections.abc import Callable
from typing import TypeAlias

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import splu

from ode_reference.algebra.expressions import Expr, names
from ode_reference.arrays import Floats, Integers
from ode_reference.description.flows import effective_flows, infecting_terms, is_infection, is_transmission
from ode_reference.description.model import Model
from ode_reference.description.schedule import periods
from ode_reference.dynamics.outputs import Outputs
from ode_reference.dynamics.system import Dynamics
from ode_reference.dynamics.wiring import wiring_of

_AT_ONCE = 200_000  # numbers in the systems that are solved together

#: By the state that cases enter, and the state that infects: how many each member infects in a unit of time, over time.
_Cases: TypeAlias = dict[int, dict[int, Floats]]


def effective_r(model: Model, times: Floats, values: Floats) -> Floats:
    """The next-generation R if every rate per person stayed as it is at each time; NaN where that is infinite.

    It is R0 at the infection-free state, and 1 at an endemic one. `values` are as `Outputs` takes them.
    """
    size, outputs, wiring = len(model.states), Outputs(model), wiring_of(model)
    if not np.isfinite(values).all():
        return np.full(len(times), np.nan)
    counts = np.maximum(values[:, :size], 1e-30 * (1 + values[:, :size].sum(axis=1, keepdims=True)))
    values, flows = np.hstack([counts, values[:, size:]]), effective_flows(model)
    formulas = [own for flow in flows for own in (flow.rate, *(term.coefficient for term in flow.terms or ()))]
    value = outputs.evaluator(values, outputs.known(times, values, frozenset[str]().union(*map(names, formulas))))
    cases: _Cases = defaultdict(lambda: defaultdict(lambda: np.zeros(len(times))))
    _add_contacts(cases, model, counts, value)
    _add_general_rates(cases, model, times, counts, value)
    if not cases:
        return np.zeros(len(times))
    number = {name: k for k, name in enumerate(model.states)}
    moving = [k for k, flow in enumerate(flows) if flow.origin in model.infected_states]
    origins = np.array([number[str(flows[k].origin)] for k in moving], int)
    each = np.array([value(flows[k].rate) / counts[:, origin] for k, origin in zip(moving, origins, strict=True)])
    place, moves = np.cumsum(wiring.infected) - 1, wiring.moves[np.flatnonzero(wiring.infected)][:, moving].tocoo()
    leaving = -moves.data * each.reshape(len(moving), len(times))[moves.col].T
    found, rows = np.empty(len(times)), max(_AT_ONCE // (moves.shape[0] * len(cases) + moves.nnz), 1)
    for own in (slice(first, first + rows) for first in range(0, len(times), rows)):
        new = np.zeros((len(times[own]), len(cases), moves.shape[0]))
        for k, by_partner in enumerate(cases.values()):
            new[:, k, place[list(by_partner)]] = np.transpose([hazard[own] for hazard in by_partner.values()])
        found[own] = _radii(new, place[list(cases)], leaving[own], moves.row, place[origins[moves.col]])
    return found


def _add_contacts(cases: _Cases, model: Model, counts: Floats, value: Callable[[Expr], Floats | float]) -> None:
    number = {name: k for k, name in enumerate(model.states)}
    flows = [flow for flow in effective_flows(model) if is_infection(model, flow)]
    terms = [(flow, term) for flow in flows for term in infecting_terms(model, flow)]
    totals = {
        own: counts[:, sorted(map(number.__getitem__, own))].sum(axis=1) for own in {t.total for _, t in terms} if own
    }
    for flow, term in terms:
        exposed = (counts[:, number[flow.origin]] if flow.origin else 1) / (totals[term.total] if term.total else 1)
        cases[number[str(flow.target)]][number[str(term.partner)]] += np.maximum(value(term.coefficient), 0) * exposed


def _add_general_rates(
    cases: _Cases, model: Model, times: Floats, counts: Floats, value: Callable[[Expr], Floats | float]
) -> None:
    """Such a flow's cases are shared among the infected as they are while those are few."""
    flows = effective_flows(model)
    general = [k for k, flow in enumerate(model.flows) if flow.terms is None and is_transmission(model, flow)]
    infected = np.flatnonzero(wiring_of(model).infected)
    slopes = np.zeros((len(general), len(times), len(infected)))
    for period in periods(model) if general else ():
        dynamics = Dynamics(model, period)
        for row in np.flatnonzero((period.start <= times) & (times < period.end)):
            dynamics.time, few = times[row], np.where(dynamics.infected, 1e-9 * counts[row], counts[row])
            slopes[:, row] = dynamics.rate_slopes(few)[general][:, infected]
    for k, own in zip(general, np.nan_to_num(np.maximum(slopes, 0), posinf=1e100), strict=True):
        own[~own.any(axis=1)] = 1  # if a few would infect nobody, all share alike
        each = np.maximum(value(flows[k].rate), 0) / (own * counts[:, infected]).sum(axis=1)
        for partner, slope in zip(infected.tolist(), own.T, strict=True):
            cases[model.states.index(str(flows[k].target))][partner] += slope * each


def _radii(new: Floats, entered: Integers, transitions: Floats, rows: Integers, columns: Integers) -> Floats:
    """The spectral radius of F V⁻¹ at each of some times, which are the first axis of `new` and `transitions`.

    `new` has the rows of F for the states `entered`, and `transitions` has V's terms. All times make one sparse system.
    """
    count, kinds, size = new.shape
    sound = np.asarray(np.isfinite(transitions).all(axis=1))
    transitions, shifts = np.where(sound[:, None], transitions, 0), size * np.arange(count)[:, None]
    places = (shifts + rows).ravel(), (shifts + columns).ravel()
    # A trace of a death rate lets those who never infect anyone stay for ever.
    fastest = np.abs(transitions).max(axis=1, initial=0)
    trace = sparse.diags_array(np.repeat(1e-14 * np.where(fastest > 0, fastest, 1), size))
    system = sparse.csc_array((transitions.ravel(), places), trace.shape) + trace
    spent = splu(system.tocsc()).solve(np.tile(np.equal.outer(range(size), entered) * 1.0, (count, 1)))
    with np.errstate(all="ignore"):
        matrices = new @ spent.reshape(count, size, kinds)
    sound &= np.isfinite(matrices).all(axis=(1, 2))
    radii = np.abs(np.linalg.eigvals(np.where(sound[:, None, None], matrices, 0))).max(axis=1)
    return np.where(sound & (radii < 1e10), radii, np.nan)
