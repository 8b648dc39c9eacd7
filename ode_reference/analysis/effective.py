"""The effective reproduction number along a trajectory.

It is the spectral radius of F(t)·V(t)⁻¹, as in `threshold`, but with the rates for each person at the time t in place
of slopes at the infection-free state. Fᵢⱼ is the flow of new cases into i that is due to j, divided by the count in j,
and V has each flow out of an infected state divided by its count. Then x' = (F - V)·x holds exactly, at all times. So
at an endemic equilibrium F·x = V·x, and the number is 1. At the infection-free state it is R0.
"""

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
from ode_reference.description.triggers import triggers_of
from ode_reference.dynamics.course import in_force
from ode_reference.dynamics.outputs import Outputs
from ode_reference.dynamics.system import Dynamics
from ode_reference.dynamics.wiring import wiring_of

_AT_ONCE = 200_000  # numbers in the systems that are solved together

#: The entries of F over time, by the state that new cases enter and then by the state that infects.
_Cases: TypeAlias = dict[int, dict[int, Floats]]


def effective_r(model: Model, times: Floats, values: Floats) -> Floats:
    """Compute the number at each time, with NaN where it is infinite. `values` are as `Outputs` takes them."""
    size, outputs, wiring = len(model.states), Outputs(model), wiring_of(model)
    if not np.isfinite(values[:, :size]).all():
        return np.full(len(times), np.nan)
    counts = np.maximum(values[:, :size], 1e-30 * (1 + values[:, :size].sum(axis=1, keepdims=True)))
    values, flows = np.hstack([counts, values[:, size:]]), effective_flows(model)
    formulas = [part for flow in flows for part in (flow.rate, *(term.coefficient for term in flow.terms or ()))]
    value = outputs.evaluator(values, outputs.known(times, values, frozenset[str]().union(*map(names, formulas))))
    cases: _Cases = defaultdict(lambda: defaultdict(lambda: np.zeros(len(times))))
    _add_contacts(cases, model, counts, value)
    _add_general_rates(cases, model, times, counts, value, outputs.registers(values))
    if not cases:
        return np.zeros(len(times))
    moving = [k for k, flow in enumerate(flows) if flow.origin in model.infected_states]
    origins = np.array([model.states.index(str(flows[k].origin)) for k in moving], int)
    per_person = np.array([value(flows[k].rate) / counts[:, state] for k, state in zip(moving, origins, strict=True)])
    index, moves = np.cumsum(wiring.infected) - 1, wiring.moves[np.flatnonzero(wiring.infected)][:, moving].tocoo()
    leaving = -moves.data * per_person.reshape(len(moving), len(times))[moves.col].T
    found, rows = np.empty(len(times)), max(_AT_ONCE // (moves.shape[0] * len(cases) + moves.nnz), 1)
    for batch in (slice(first, first + rows) for first in range(0, len(times), rows)):
        new = np.zeros((len(times[batch]), len(cases), moves.shape[0]))
        for k, by_partner in enumerate(cases.values()):
            new[:, k, index[list(by_partner)]] = np.transpose([hazard[batch] for hazard in by_partner.values()])
        found[batch] = _radii(new, index[list(cases)], leaving[batch], moves.row, index[origins[moves.col]])
    return found


def _add_contacts(cases: _Cases, model: Model, counts: Floats, value: Callable[[Expr], Floats | float]) -> None:
    """Add to F the flows that are sums of terms, each of which names the state that infects."""
    number = {name: k for k, name in enumerate(model.states)}
    flows = [flow for flow in effective_flows(model) if is_infection(model, flow)]
    terms = [(flow, term) for flow in flows for term in infecting_terms(model, flow)]
    divisors = {term.total for _, term in terms if term.total}
    totals = {total: counts[:, sorted(map(number.__getitem__, total))].sum(axis=1) for total in divisors}
    for flow, term in terms:
        exposed = (counts[:, number[flow.origin]] if flow.origin else 1) / (totals[term.total] if term.total else 1)
        cases[number[str(flow.target)]][number[str(term.partner)]] += np.maximum(value(term.coefficient), 0) * exposed


def _add_general_rates(
    cases: _Cases,
    model: Model,
    times: Floats,
    counts: Floats,
    value: Callable[[Expr], Floats | float],
    registers: dict[str, Floats],
) -> None:
    """Add to F the flows of any other form. They are attributed to the infected as they would be if those were few."""
    flows = effective_flows(model)
    general = [k for k, flow in enumerate(model.flows) if flow.terms is None and is_transmission(model, flow)]
    if not general:
        return
    infected = np.flatnonzero(wiring_of(model).infected)
    slopes = np.zeros((len(general), len(times), len(infected)))
    for period in triggers_of(model).periods:
        latest = None
        for row in np.flatnonzero((period.start <= times) & (times < period.end)):
            if (now := {name: float(series[row]) for name, series in registers.items()}) != latest:
                dynamics, latest = Dynamics(model, in_force(period, now)), now
            dynamics.time, few = times[row], np.where(dynamics.infected, 1e-9 * counts[row], counts[row])
            slopes[:, row] = dynamics.rate_slopes(few)[general][:, infected]
    for k, weights in zip(general, np.nan_to_num(np.maximum(slopes, 0), posinf=1e100), strict=True):
        weights[~weights.any(axis=1)] = 1  # if a few would infect nobody, all share alike
        scale = np.maximum(value(flows[k].rate), 0) / (weights * counts[:, infected]).sum(axis=1)
        for partner, slope in zip(infected.tolist(), weights.T, strict=True):
            cases[model.states.index(str(flows[k].target))][partner] += slope * scale


def _radii(new: Floats, entered: Integers, transitions: Floats, rows: Integers, columns: Integers) -> Floats:
    """Compute the spectral radius of F·V⁻¹ at several times, which are the first axis of `new` and `transitions`.

    `new` has the rows of F for the states `entered`; the other rows are 0, and add no eigenvalue. `transitions` has the
    entries of V at `rows` and `columns`. The times are the blocks of one block-diagonal system, which is solved once.
    """
    count, n_entered, size = new.shape
    finite = np.asarray(np.isfinite(transitions).all(axis=1))
    transitions, offsets = np.where(finite[:, None], transitions, 0), size * np.arange(count)[:, None]
    indices = (offsets + rows).ravel(), (offsets + columns).ravel()
    # A trace of a death rate lets those who never infect anyone stay for ever.
    fastest = np.abs(transitions).max(axis=1, initial=0)
    trace = sparse.diags_array(np.repeat(1e-14 * np.where(fastest > 0, fastest, 1), size))
    system = sparse.csc_array((transitions.ravel(), indices), trace.shape) + trace
    time_spent = splu(system.tocsc()).solve(np.tile(np.equal.outer(range(size), entered) * 1.0, (count, 1)))
    with np.errstate(all="ignore"):
        matrices = new @ time_spent.reshape(count, size, n_entered)
    finite &= np.isfinite(matrices).all(axis=(1, 2))
    radii = np.abs(np.linalg.eigvals(np.where(finite[:, None, None], matrices, 0))).max(axis=1)
    return np.where(finite & (radii < 1e10), radii, np.nan)
