"""How R0 depends on each parameter: exact local indices, and the values at which it is 1."""

import math
from collections.abc import Mapping

import numpy as np
from scipy.linalg import null_space

from ode_reference.algebra.calculus import derivative
from ode_reference.algebra.expressions import TIME, Expr, evaluate, names
from ode_reference.arrays import Floats
from ode_reference.description.model import Model
from ode_reference.dynamics.system import Dynamics
from ode_reference.errors import InputError
from ode_reference.loading.model_file import ModelLike, as_model

from . import infection_free
from .infection_free import InfectionFree
from .on_boundaries import switches_at
from .threshold import Linearisation, linearise_at


class R0Function:
    """R0 for many values of the parameters. With `in_shares`, the threshold for the share infected."""

    def __init__(self, model: Model, *, in_shares: bool = False) -> None:
        self.dynamics, self.in_shares = Dynamics(model), in_shares
        # Flows that stop when nobody is infected cannot move the infection-free state.
        lasting = [
            flow.rate
            for flow in model.flows
            if flow.origin not in model.infected_states
            and (flow.terms is None or any(term.partner not in model.infected_states for term in flow.terms))
        ]
        self._shaping = sorted(
            set().union(*map(names, lasting), self.dynamics.wiring.start_inputs) & set(model.parameters)
        )
        self._states: dict[tuple[float, ...], InfectionFree] = {}

    def linearise(self, given: Mapping[str, float]) -> Linearisation:
        dynamics = self.dynamics.at(given)
        key = tuple(dynamics.parameters[name] for name in self._shaping)
        if key not in self._states:
            self._states[key] = infection_free.find(dynamics)
        return linearise_at(dynamics, self._states[key])

    def __call__(self, given: Mapping[str, float]) -> float:
        linear = self.linearise(given)
        return linear.r0(linear.state.growth * self.in_shares)


def sensitivity(model: ModelLike) -> dict[str, float]:
    """How R0 answers to each parameter, by exact derivatives where the infection-free state has them.

    Args:
        model: A `Model`, the name of a built-in one, or the path of a file.

    Returns:
        For each parameter p, the normalised forward index (p / R0) dR0/dp. Parameters that are formulas of p change
        with it, as they do in `Model.with_parameters`.

    Raises:
        NoThreshold: If the model has no infection-free state, or no finite R0. The message names the cause.
    """
    model = as_model(model)
    function = R0Function(model)
    return _indices(model, slopes(function), function({}))


def formula_sensitivity(model: Model, formula: Expr) -> dict[str, float]:
    """The same indices for a formula of the parameters, such as a paper's own."""
    partial = {name: evaluate(derivative(formula, name), model.parameters) for name in names(formula)}
    return _indices(model, _through_formulas(model, partial), evaluate(formula, model.parameters))


def _indices(model: Model, slopes: Mapping[str, float], r0: float) -> dict[str, float]:
    if not 0 < r0 < math.inf:
        return {}
    indices = {name: slopes[name] * value / r0 if value else 0.0 for name, value in model.parameters.items()}
    return {name: 0.0 if abs(index) < 1e-11 else float(index) for name, index in indices.items()}


def _through_formulas(model: Model, partial: Mapping[str, float]) -> dict[str, float]:
    total = {name: partial.get(name, 0.0) for name in model.parameters}
    for name, formula in reversed(model.formulas.ordered.items()):
        for used in names(formula) - {TIME}:
            total[used] += total[name] * evaluate(derivative(formula, used), model.values)
    return total


def leading_vectors(model: Model, linear: Linearisation, dilution: float) -> tuple[Floats, Floats]:
    """Over all compartments, v and w of the leading strain: F w = R0 V w, v F = R0 v V, and v V w = 1."""
    strain = linear.restricted(linear.strains()[0])
    matrix = strain.next_generation(dilution)
    births, worth = (
        np.abs(vectors[:, values.real.argmax()]) for values, vectors in map(np.linalg.eig, (matrix, matrix.T))
    )
    left, right = np.zeros((2, len(model.states)))
    places = [model.states.index(name) for name in strain.infected]
    left[places] = worth / (worth @ births)
    right[places] = np.linalg.solve(strain.transitions + dilution * np.eye(len(places)), births)
    return left, right


def slopes(function: R0Function) -> dict[str, float]:
    """dR0/dp = v (dF - R0 dV) w, where F and V change both with p and with the infection-free state."""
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
    dynamics, model, state = function.dynamics, function.dynamics.model, linear.state
    r0 = function({})
    left, right = leading_vectors(model, linear, state.growth * function.in_shares)
    weights = left @ dynamics.wiring.moves * np.where(dynamics.new_infections(state.counts), 1, r0)
    by_count, gradient = dynamics.turning(state.counts, weights, right)
    by_state = np.append(np.where(state.counts > 0, by_count, 0), -r0 * (left @ right) * function.in_shares)
    return _through_formulas(
        model, {name: gradient[name] + float(by_state @ shifts[name]) for name in model.parameters}
    )


def _state_shifts(dynamics: Dynamics, state: InfectionFree) -> dict[str, Floats] | None:
    """The derivative of the infection-free counts and growth rate by each parameter, from f(x) = growth × x.

    None where that equation does not determine them: on the boundary of a switch, when the state depends on the way
    there, or when births balance deaths by coincidence.
    """
    if switches_at(dynamics, state.counts):
        return None
    present = np.flatnonzero(state.counts)
    size, counts = len(present), state.counts[present]
    matrix = dynamics.jacobian(state.counts)[np.ix_(present, present)] - state.growth * np.eye(size)
    flowing = dynamics.stoichiometry[present][:, dynamics.rates(state.counts) != 0]
    kept = _conserved(flowing) if state.steady else np.ones((1, size))
    if state.steady and len(kept) and len(kept) > np.linalg.matrix_rank(_always_conserved(dynamics)[:, present], 1e-9):
        return None  # flows that have stopped decided how people are shared out
    system = np.block([[matrix, -counts[:, None] * (not state.steady)], [kept, np.zeros((len(kept), 1))]])
    unknowable = (not state.steady and state.growth == 0) or size == 0 or not np.isfinite(system).all()
    if unknowable or np.linalg.matrix_rank(system, rtol=1e-11) < size + (not state.steady):
        return None
    pushes = (dynamics.wiring.moves @ dynamics.rate_slopes(state.counts, by_parameter=True))[present]
    shifts = np.zeros((len(state.counts) + 1, len(dynamics.parameters)))
    shifts[[*present, -1]] = np.linalg.pinv(system)[:, :size] @ -pushes
    return dict(zip(dynamics.parameters, shifts.T, strict=True))


def _always_conserved(dynamics: Dynamics) -> Floats:
    """Rows of weights for the sums that do not change on the way to the infection-free state."""
    anywhere = np.where(dynamics.infected, 0, np.sqrt(2 + np.arange(len(dynamics.infected))))
    general = np.array([flow.terms is None for flow in dynamics.model.flows])
    acting = (general | (dynamics.rates(anywhere) != 0)) & ~dynamics.wiring.moves_infected
    return _conserved(dynamics.stoichiometry[:, acting])


def _conserved(stoichiometry: Floats) -> Floats:
    """Rows of weights for the sums of counts that no flow changes."""
    if not stoichiometry.size:
        return np.eye(len(stoichiometry))
    return np.asarray(null_space(stoichiometry @ stoichiometry.T, 1e-11).T)


def _by_differences(function: R0Function, name: str, value: float) -> float:
    if value == 0:
        return 0.0
    sides = [(moved, r0_at_value(function, name, moved)) for moved in (value * (1 - 1e-5), value * (1 + 1e-5))]
    (a, at_a), (b, at_b) = ((moved, r0) if r0 is not None else (value, function({})) for moved, r0 in sides)
    return (at_b - at_a) / (b - a) if abs(at_b - at_a) > 1e-12 * at_a else 0.0


def r0_at_value(function: R0Function, name: str, value: float) -> float | None:
    try:
        return r0 if math.isfinite(r0 := function({name: value})) else None
    except (InputError, np.linalg.LinAlgError):
        return None
