"""The ODE for many sets of parameters at once, as one banded system."""

from collections.abc import Mapping

import numpy as np

from ode_reference.algebra.expressions import evaluate_many, substitute
from ode_reference.arrays import Floats
from ode_reference.description.flows import effective_rate
from ode_reference.description.model import Model
from ode_reference.dynamics.integration import integrate
from ode_reference.dynamics.system import Dynamics


def final_prevalence(model: Model, samples: Mapping[str, Floats], t_end: float) -> Floats:
    """The share infected at `t_end`, for each position in the arrays of parameter values."""
    dynamics, count = Dynamics(model), len(next(iter(samples.values())))
    formulas = model.formulas.written_out({name: name for name in samples})
    rates = [substitute(effective_rate(model, flow), formulas) for flow in model.flows]
    flows = np.empty((len(rates), count))

    def rhs(_: float, state: Floats) -> Floats:
        values = dict(zip(dynamics.variables, dynamics.summation @ state.reshape(count, -1).T, strict=True))
        for row, rate in enumerate(rates):
            flows[row] = evaluate_many(rate, {**samples, **values})
        flows[np.isnan(flows)] = 0  # 0/0, in an empty population
        return (flows.T @ dynamics.stoichiometry.T).ravel()

    start = np.tile(list(model.initial.values()), count)
    end = integrate(rhs, start, np.array([0, t_end]), tolerance=1e-7, band=len(model.compartments) - 1)[-1]
    counts = end.reshape(count, -1)
    prevalence: Floats = counts[:, dynamics.infected].sum(axis=1) / np.maximum(counts.sum(axis=1), 1e-300)
    return prevalence
