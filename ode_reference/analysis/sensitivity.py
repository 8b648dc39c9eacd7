"""How R0 depends on each parameter, by exact derivatives.

With F and V as in `threshold`, R0 has right and left vectors w and v (`right` and `left` in the code) for which

    F·w = R0·V·w,     v·F = R0·v·V,     v·V·w = 1.

Differentiate the first equation, and multiply by v from the left. The terms in dw cancel by the second, which leaves

    dR0 = v·(dF - R0·dV)·w.

F and V depend on a parameter p directly, and through the infection-free state, which moves with p (`_state_shifts`).
Other parameters may be formulas of p, and add their effects by the chain rule. Where any of these derivatives does not
exist, a central difference of R0 is used instead. The *sensitivity index*, or elasticity, is (p/R0)·dR0/dp.
"""

import math
from collections.abc import Mapping
from contextlib import suppress

import numpy as np
from scipy.linalg import null_space

from ode_reference.algebra.calculus import derivative
from ode_reference.algebra.expressions import TIME, Expr, evaluate, names
from ode_reference.arrays import Floats
from ode_reference.description.invariants import has_a_costly_shape
from ode_reference.description.model import Model
from ode_reference.dynamics.system import Dynamics
from ode_reference.errors import InputError
from ode_reference.loading.model_file import ModelLike, as_model

from . import infection_free
from .infection_free import InfectionFree
from .on_boundaries import switches_at
from .threshold import Linearisation, leading_vector, linearise_at


class R0Function:
    """R0 as a function of the parameters, which remembers the infection-free states that it has found.

    With `in_shares` it is the threshold for the share infected, which allows for dilution in a growing population.
    """

    def __init__(self, model: Model, *, in_shares: bool = False) -> None:
        self.dynamics, self.in_shares = Dynamics(model), in_shares
        # Flows that stop when nobody is infected cannot move the infection-free state.
        lasting = [
            flow.rate
            for flow in model.flows
            if flow.origin not in model.infected_states
            and (flow.terms is None or any(term.partner not in model.infected_states for term in flow.terms))
        ]
        inputs = set().union(*map(names, lasting), self.dynamics.wiring.start_inputs)
        self._shaping = sorted(inputs & set(model.parameters))  # the parameters that the state depends on
        self._states: dict[tuple[float, ...], InfectionFree] = {}

    def linearise(self, given: Mapping[str, float]) -> Linearisation:
        dynamics = self.dynamics.at(given)
        key = (len(dynamics.infected), *(dynamics.parameters[name] for name in self._shaping))
        if key not in self._states:
            self._states[key] = infection_free.find(dynamics)
        return linearise_at(dynamics, self._states[key])

    def __call__(self, given: Mapping[str, float]) -> float:
        linear = self.linearise(given)
        return linear.r0(self.dilution(linear))

    def dilution(self, linear: Linearisation) -> float:
        return linear.state.growth if self.in_shares else 0.0

    def at(self, name: str, value: float) -> float | None:
        """Evaluate R0 with one parameter changed. Returns None if that value is not allowed, or gives no R0."""
        with suppress(InputError, np.linalg.LinAlgError):
            if has_a_costly_shape(self.dynamics.model, {name: value}):
                return None
            return r0 if math.isfinite(r0 := self({name: value})) else None
        return None


def sensitivity(model: ModelLike) -> dict[str, float]:
    """How R0 answers to each parameter, by exact derivatives where the infection-free state has them.

    Args:
        model: A `Model`, or anything that `load_model` takes.

    Returns:
        For each parameter p, the normalised forward index (p / R0) dR0/dp. Parameters that are formulas of p change
        with it, as they do in `Model.with_parameters`.

    Raises:
        NoThreshold: If the model has no infection-free state, or no finite R0. The message names the cause.

    Examples:
        In james2017, R0 is beta/(mu + d). So 1% more of beta adds 1% to R0, and 1% more of d takes off d/(mu + d)%.

        >>> import hivabm
        >>> indices = hivabm.sensitivity("james2017")
        >>> round(indices["beta"], 4), round(indices["d"], 4)
        (1.0, -0.8333)
    """
    model = as_model(model)
    function = R0Function(model)
    return _indices(model, slopes(function), function({}))


def formula_sensitivity(model: Model, formula: Expr) -> dict[str, float]:
    """Compute the sensitivity indices of a formula of the parameters, such as the R0 that a paper prints."""
    partial = {name: evaluate(derivative(formula, name), model.parameters) for name in names(formula)}
    return _indices(model, _through_formulas(model, partial), evaluate(formula, model.parameters))


def _indices(model: Model, slopes: Mapping[str, float], r0: float) -> dict[str, float]:
    if not 0 < r0 < math.inf:
        return {}
    indices = {name: slopes[name] * value / r0 if value else 0.0 for name, value in model.parameters.items()}
    return {name: 0.0 if abs(index) < 1e-11 else float(index) for name, index in indices.items()}


def _through_formulas(model: Model, partial: Mapping[str, float]) -> dict[str, float]:
    """Turn partial derivatives into total ones, by the chain rule through parameters that are formulas of others."""
    total = {name: partial.get(name, 0.0) for name in model.parameters}
    for name, formula in reversed(model.formulas.ordered.items()):
        for used in names(formula) - {TIME}:
            total[used] += total[name] * evaluate(derivative(formula, used), model.values)
    return total


def leading_vectors(model: Model, linear: Linearisation, dilution: float) -> tuple[Floats, Floats]:
    """Find v and w for the leading strain, with zeros in all other states. V·w is the leading vector of F·V⁻¹."""
    strain = linear.restricted(linear.strains()[0])
    matrix = strain.next_generation(dilution)
    births, values = leading_vector(matrix), leading_vector(matrix.T)
    left, right = np.zeros((2, len(model.states)))
    indices = [model.states.index(name) for name in strain.infected]
    left[indices] = values / (values @ births)
    right[indices] = np.linalg.solve(strain.transitions + dilution * np.eye(len(indices)), births)
    return left, right


def slopes(function: R0Function) -> dict[str, float]:
    """Compute dR0/dp for each parameter p: exactly where that is possible, and otherwise by differences."""
    dynamics, linear = function.dynamics, function.linearise({})
    model, state = dynamics.model, linear.state
    if not linear.strains():
        return dict.fromkeys(model.parameters, 0.0)
    with np.errstate(invalid="ignore"):
        shifts = _state_shifts(dynamics, state)
        exact = {} if shifts is None else _exact_slopes(function, linear, shifts)
    exact |= dict.fromkeys(dynamics.wiring.start_inputs, math.nan)  # a closed population keeps its start
    return {
        name: exact[name] if math.isfinite(exact.get(name, math.nan)) else _by_differences(function, name, value)
        for name, value in model.parameters.items()
    }


def _exact_slopes(function: R0Function, linear: Linearisation, shifts: Mapping[str, Floats]) -> dict[str, float]:
    """Evaluate v·(dF - R0·dV)·w, with v, w and R0 held fixed.

    v·(F - R0·V)·w is the slope along w of a weighted sum of the flows' rates. A flow's weight is the change in v·x that
    it makes, times R0 unless it is a new infection. The dilution g is part of V, and so adds -R0·(v·w)·dg.
    """
    dynamics, counts, r0 = function.dynamics, linear.state.counts, function({})
    left, right = leading_vectors(dynamics.model, linear, function.dilution(linear))
    weights = left @ dynamics.wiring.moves * np.where(dynamics.new_infections(counts), 1, r0)
    by_count, direct = dynamics.turning(counts, weights, right)
    by_state = np.append(np.where(counts > 0, by_count, 0), -r0 * (left @ right) if function.in_shares else 0)
    return _through_formulas(dynamics.model, {name: direct[name] + float(by_state @ shifts[name]) for name in shifts})


def _state_shifts(dynamics: Dynamics, state: InfectionFree) -> dict[str, Floats] | None:
    """Differentiate the infection-free counts x, and then the growth rate g, by each parameter.

    They satisfy f(x) = g·x, where f is the ODE. With J for its Jacobian, (J - g)·dx - x·dg = -∂f/∂p·dp. At a steady
    state dg is 0, and the sums that the flows conserve must not change. Otherwise it is the total that must not.

    Returns None where those equations do not determine the derivatives: on the boundary of a switch, when the state
    depends on the path to it, or when births balance deaths by coincidence.
    """
    present = np.flatnonzero(state.counts)
    if not len(present) or switches_at(dynamics, state.counts) or (not state.steady and state.growth == 0):
        return None
    size, counts = len(present), state.counts[present]
    matrix = dynamics.jacobian(state.counts)[np.ix_(present, present)] - state.growth * np.eye(size)
    if state.steady:
        conserved = _conserved(dynamics.wiring.stoichiometry[present][:, dynamics.rates(state.counts) != 0])
        if len(conserved) and len(conserved) > np.linalg.matrix_rank(_always_conserved(dynamics)[:, present], 1e-9):
            return None  # flows that have stopped decided how people are shared out
        system, unknowns = np.pad(np.vstack([matrix, conserved]), ((0, 0), (0, 1))), size
    else:
        system, unknowns = np.block([[matrix, -counts[:, None]], [np.ones(size), 0]]), size + 1
    if not np.isfinite(system).all() or np.linalg.matrix_rank(system, rtol=1e-11) < unknowns:
        return None
    pushes = (dynamics.wiring.moves @ dynamics.rate_slopes(state.counts, by_parameter=True))[present]
    shifts = np.zeros((len(state.counts) + 1, len(dynamics.parameters)))
    shifts[[*present, -1]] = np.linalg.pinv(system)[:, :size] @ -pushes
    return dict(zip(dynamics.parameters, shifts.T, strict=True))


def _always_conserved(dynamics: Dynamics) -> Floats:
    """Find the weighted sums of counts, one in each row, that stay fixed all the way to the infection-free state."""
    anywhere = np.where(dynamics.infected, 0, np.sqrt(2 + np.arange(len(dynamics.infected))))
    general = np.array([flow.terms is None for flow in dynamics.model.flows])
    acting = (general | (dynamics.rates(anywhere) != 0)) & ~dynamics.wiring.moves_infected
    return _conserved(dynamics.wiring.stoichiometry[:, acting])


def _conserved(stoichiometry: Floats) -> Floats:
    """Find the weighted sums of counts, one in each row, that none of these flows changes."""
    return np.asarray(null_space(stoichiometry @ stoichiometry.T, 1e-11).T)


def _by_differences(function: R0Function, name: str, value: float) -> float:
    """Take a central difference of R0, or a one-sided one where the other side has no R0."""
    if value == 0:
        return 0.0
    sides = [(moved, function.at(name, moved)) for moved in (value * (1 - 1e-5), value * (1 + 1e-5))]
    (a, at_a), (b, at_b) = ((moved, r0) if r0 is not None else (value, function({})) for moved, r0 in sides)
    return (at_b - at_a) / (b - a) if abs(at_b - at_a) > 1e-12 * at_a else 0.0
