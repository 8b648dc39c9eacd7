"""Global sensitivity: which parameters matter to an output Y over their whole ranges.

The partial rank correlation coefficient (PRCC) of the parameter X_k is the correlation between the ranks of X_k and of
Y, after each is regressed on the ranks of the other parameters. With n samples of d parameters, its arctanh (Fisher's
z) has the standard error 1 / sqrt(n - 3 - (d - 1)).

Sobol's first-order index is Var E[Y | X_k] / Var Y, and the total index is 1 - Var E[Y | all but X_k] / Var Y. They are
estimated from two independent designs A and B, and from A with its column k taken from B (`a`, `b` and `mixed`). Their
intervals are by the bootstrap.

Source: Saltelli et al. (2010), Computer Physics Communications 181:259, as SciPy's `sobol_indices` cites it.
"""

import math
from collections.abc import Callable, Iterable, Iterator, Mapping
from contextlib import suppress

import numpy as np
import pandas as pd
from scipy import stats

from experiments.statistics.sampling import Ranges, latin_hypercube
from ode_reference import Model
from ode_reference.algebra.expressions import names
from ode_reference.analysis.sensitivity import R0Function
from ode_reference.analysis.threshold import r0_or_none
from ode_reference.arrays import Floats, Integers
from ode_reference.description.changes import parameters_of_interventions
from ode_reference.dynamics.solving import final_prevalence
from ode_reference.dynamics.system import Dynamics
from ode_reference.errors import InputError, finite, located, note, whole

from .scope import of_rules_alone

_SPREADS = (0.25, 0.1, 0.02)


def checked_ranges(model: Model, ranges: Ranges) -> dict[str, tuple[float, float]]:
    checked = {}
    for typed_name, (low, high) in ranges.items():
        name = model.parameter(typed_name)
        with located(f"the range of {name}"):
            if name in of_rules_alone(model):
                raise InputError("only rules use it, and the well-mixed ODE is without them; sweep it with `run`")
            if not finite("its start", low) < finite("its end", high):
                raise InputError(f"it must go from low to high, not from {low:g} to {high:g}")
            for end in (low, high):
                model.with_parameters({name: end})
        checked[name] = (float(low), float(high))
    return checked


def first_allowed(
    check: Callable[[Mapping[str, float]], object], name: str, candidates: Iterable[float], otherwise: float
) -> float:
    """Return the first value of the parameter `name` that `check` does not refuse."""
    for value in candidates:
        with suppress(InputError):
            check({name: value})
            return value
    return otherwise


def default_ranges(model: Model) -> dict[str, tuple[float, float]]:
    """Vary each numeric parameter by 25%, or by less on a side where the model would be refused or R0 undefined."""
    of_rates = Dynamics(model).at if r0_or_none(model) is None else R0Function(model)
    in_interventions, left_out = parameters_of_interventions(model), of_rules_alone(model)

    def check(values: Mapping[str, float]) -> None:
        of_rates(values)
        if not in_interventions.isdisjoint(values):  # a share may pass 1, or a change come before the start
            model.with_parameters(values)

    def end(name: str, sign: int) -> float:
        value = model.parameters[name]
        return first_allowed(check, name, [value + sign * spread * abs(value) for spread in _SPREADS], value)

    numeric = (name for name, parameter in model.definitions.items() if not names(parameter.formula))
    ends = {name: (end(name, -1), end(name, 1)) for name in numeric if name not in left_out}
    return {name: (low, high) for name, (low, high) in ends.items() if low < high}


def global_sensitivity(model: Model, ranges: Ranges, samples: int, t_end: float, seed: int) -> pd.DataFrame:
    """Make a row for each output, measure and parameter, with the `index` and its 95% interval."""
    if not ranges or not model.infected_states:
        raise InputError("global sensitivity needs a model with `infected` compartments and a parameter to vary")
    samples = 2 ** math.ceil(math.log2(whole("samples", samples, 2 * len(ranges) + 8, 2**16)))  # as Sobol needs
    dynamics = Dynamics(model)

    def rows_of(design: Floats) -> Iterator[dict[str, float]]:
        return (dict(zip(ranges, row, strict=True)) for row in design.tolist())

    def prevalence(design: Floats) -> Floats:
        for row in rows_of(design):
            dynamics.at(row)  # refuses a corner of the ranges where a rate is negative
        return final_prevalence(model, dict(zip(ranges, design.T, strict=True)), t_end)

    outputs: dict[str, Callable[[Floats], Floats]] = {"prevalence": prevalence}
    if r0_or_none(model) is not None:
        function = R0Function(model)
        outputs = {"r0": lambda design: np.array(list(map(function, rows_of(design)))), **outputs}
    rng, rows = np.random.default_rng(seed), []
    design = latin_hypercube(ranges, samples, rng)
    for output, evaluate in outputs.items():
        with located("within the ranges"):
            values = evaluate(design)
            if np.ptp(values) <= 1e-9 * np.abs(values).max():
                note(f"{output} does not change within the ranges")
                continue
            measures = {"prcc": prcc(design, values), **_sobol(evaluate, ranges, samples, rng)}
        for measure, found in measures.items():
            rows += [(output, measure, name, *numbers) for name, numbers in zip(ranges, found.T, strict=True)]
    return pd.DataFrame(rows, columns=["output", "measure", "parameter", "index", "ci_low", "ci_high"])


def prcc(design: Floats, values: Floats) -> Floats:
    """Return three rows: the estimates, and the lower and upper ends of their 95% intervals."""
    ranks, outcome = stats.rankdata(design, axis=0), stats.rankdata(values)
    estimates = []
    for k in range(ranks.shape[1]):
        others = np.column_stack([np.ones(len(ranks)), np.delete(ranks, k, axis=1)])
        pair = np.column_stack([ranks[:, k], outcome])
        residuals = pair - others @ np.linalg.lstsq(others, pair)[0]
        estimates.append(np.corrcoef(residuals.T)[0, 1] if residuals[:, 1].std() > 1e-9 else 0.0)
    centre = np.arctanh(np.clip(estimates, -1 + 1e-15, 1 - 1e-15))
    half = stats.norm.isf(0.025) / np.sqrt(len(ranks) - ranks.shape[1] - 2)
    return np.asarray(np.tanh([centre, centre - half, centre + half]))


def _sobol(
    evaluate: Callable[[Floats], Floats], ranges: Ranges, samples: int, rng: np.random.Generator
) -> dict[str, Floats]:
    size = len(ranges)
    if size == 1:
        return dict.fromkeys(("sobol_first", "sobol_total"), np.ones((3, 1)))  # it explains everything
    lows, highs = np.tile(np.transpose(list(ranges.values())), 2)
    a, b = np.hsplit(stats.qmc.scale(stats.qmc.Sobol(2 * size, rng=rng).random(samples), lows, highs), 2)
    mixed = [np.where(np.arange(size) == k, b, a) for k in range(size)]
    values = evaluate(np.vstack([a, b, *mixed])).reshape(size + 2, 1, samples)

    def indices(picks: Integers) -> Floats:
        picked = values[..., picks]
        found = stats.sobol_indices(func={"f_A": picked[0], "f_B": picked[1], "f_AB": picked[2:]}, n=samples)
        return np.array([found.first_order, found.total_order])

    # scipy's own bootstrap takes no seed.
    resampled = [indices(picks) for picks in rng.integers(samples, size=(400, samples))]
    found = np.array([indices(np.arange(samples)), *np.quantile(resampled, (0.025, 0.975), axis=0)])
    found = found.clip(0, 1)  # an index is a share of the variance, but its estimator's noise knows no bounds
    return {"sobol_first": found[:, 0], "sobol_total": found[:, 1]}
