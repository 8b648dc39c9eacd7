"""The variables that are formulas: their values now, and their bounds while their inputs stay in their intervals.

The bounds come from interval arithmetic: each operation maps intervals of its arguments to one that holds its result.
They may be too wide, as for x - x, which costs rejections but not exactness.
"""

import math
from typing import Any

import numpy as np

from abm.engine.state.simulation import Simulation
from ode_reference.algebra.tape_kernel import ADD, COS, DIV, LOG, MUL, NEG, POW, SIN, SNAP, SQRT, STEP, operate
from ode_reference.compiling.jit import inline, subroutine


@inline
def this_period(sim: Simulation) -> Any:
    return sim.tables.periods[sim.state.now.period]


@subroutine
def evaluate_formulas(sim: Simulation) -> None:
    tables, period, values = sim.tables, this_period(sim), sim.scratch.values
    values[tables.time] = sim.state.now.time
    for k in range(period.first_watched, period.stop_inputs):
        values[tables.watched[k].variable] = sim.state.counts[tables.watched[k].variable]
    take_steps(sim, period.first_step, period.stop_step)


@subroutine
def take_steps(sim: Simulation, first: int, stop: int) -> None:
    """Work some formulas out, from the inputs that are in `values`."""
    values = sim.scratch.values
    for k in range(first, stop):
        step = sim.tables.steps[k]
        values[step.result] = operate(step.operation, values[step.a], values[step.b])


@inline
def may_trigger(sim: Simulation) -> bool:
    """Whether some trigger's condition might hold within the present fluctuation intervals."""
    return len(sim.tables.triggers) > 0 and bool(sim.scratch.upper[this_period(sim).any_condition] > 0)


@subroutine
def bound_formulas(sim: Simulation) -> None:
    period, lower, upper = this_period(sim), sim.scratch.lower, sim.scratch.upper
    for k in range(period.first_step, period.stop_step):
        step = sim.tables.steps[k]
        interval = _interval(step.operation, lower[step.a], upper[step.a], lower[step.b], upper[step.b])
        lower[step.result], upper[step.result] = interval


@inline
def _interval(operation: Any, a: float, b: float, c: float, d: float) -> tuple[float, float]:
    """Bound the operation's result when its first argument is in [a, b], and any second one in [c, d]."""
    if operation == ADD:
        return a + c, b + d
    if operation == NEG:
        return -b, -a
    if operation in (MUL, DIV, POW):
        return _from_corners(operation, a, b, c, d)
    if operation in (SIN, COS):  # sin x = cos(x - pi/2), and -cos x = cos(x + pi)
        shift = math.pi / 2 if operation == SIN else 0.0
        return -_greatest_cosine(a - shift + math.pi, b - shift + math.pi), _greatest_cosine(a - shift, b - shift)
    if operation == STEP:  # a bound that is NaN rules nothing out
        return (1.0 if a >= 0 else 0.0), (0.0 if b < 0 else 1.0)
    if operation in (LOG, SQRT) and b >= 0:
        a = max(a, 0.0)
    # The other operations never fall as an argument rises. SNAP's second argument is the size of what it rounds to 0.
    return operate(operation, a, d if operation == SNAP else c), operate(operation, b, d)


@inline
def _from_corners(operation: Any, a: float, b: float, c: float, d: float) -> tuple[float, float]:
    """These operations are monotonic in each argument, except across 0, so their extremes are at the corners."""
    if operation == DIV and c < 0 <= d:
        return -math.inf, math.inf
    w, x, y, z = operate(operation, a, c), operate(operation, a, d), operate(operation, b, c), operate(operation, b, d)
    low, high = np.minimum(np.minimum(w, x), np.minimum(y, z)), np.maximum(np.maximum(w, x), np.maximum(y, z))
    if operation == POW and a < 0 < b:
        return (min(low, 0.0), high) if c > 0 else (-math.inf, math.inf)
    return low, high


@inline
def _greatest_cosine(a: float, b: float) -> float:
    """It is 1 if [a, b] holds a multiple of 2 pi, and otherwise is at one end."""
    return 1.0 if np.ceil(a / math.tau) * math.tau <= b else float(max(np.cos(a), np.cos(b)))
