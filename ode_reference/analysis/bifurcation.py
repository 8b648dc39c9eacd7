"""Equilibria along a parameter, and the direction of the bifurcation at the threshold."""

from contextlib import suppress
from dataclasses import dataclass
from itertools import compress

import numpy as np
import pandas as pd

from ode_reference.arrays import Floats
from ode_reference.description.model import Model
from ode_reference.description.quantities import steps_in
from ode_reference.dynamics.system import Dynamics
from ode_reference.errors import InputError

from .critical import critical_value
from .equilibria import System, same
from .on_boundaries import switches_at
from .sensitivity import R0Function, leading_vectors, slopes
from .threshold import linearise
from .unlabelled import without_unused_labels

_POINTS = 81
_HALVINGS = 14  # of the step, where a branch folds or meets another


@dataclass(frozen=True)
class Direction:
    """Castillo-Chavez and Song's (2004) coefficients: near the threshold, u' = a u²/2 + b (p - value) u."""

    parameter: str | None  # None is the factor on all transmission
    value: float
    a: float
    b: float

    @property
    def name(self) -> str:
        return "forward" if self.a < 0 else "backward" if self.a > 0 else "degenerate"


def direction(model: Model, parameter: str | None = None) -> Direction | None:
    """None if the threshold is out of the parameter's reach, or the theorem does not apply."""
    model = without_unused_labels(model)  # a group's share of a rate has no second derivative where it is 0/0
    threshold = R0Function(model, in_shares=True)
    if parameter is None:
        value = model.transmission_factor / threshold({}) if threshold({}) else None
        try:
            critical = model.with_r0(linearise(model).r0() / threshold({})) if value else model
        except InputError:  # R0 is not in proportion to the factor
            return None
    else:
        value = critical_value(threshold, parameter)
        critical = model if value is None else model.with_parameters({parameter: value})
    system, linear = System(Dynamics(critical)), linearise(critical)
    if value is None or (x := system.free_state) is None:
        return None
    left, right = leading_vectors(critical, linear, linear.state.growth)
    # The whole null vector: the leading strain's part is known, and the rest follows from it.
    (jacobian, noise), rest = _null_conditions(system, x), right == 0
    if jacobian is None or not np.isfinite(jacobian).all():
        return None
    right[rest], _, rank, _ = np.linalg.lstsq(jacobian[:, rest], -jacobian @ right, rcond=noise)
    if rank < rest.sum():
        return None  # zero is not a simple eigenvalue
    right /= right[system.dynamics.infected].sum()
    left /= left @ right

    dynamics = system.dynamics
    step = right * system.unit
    by_count, _ = dynamics.turning(x * system.unit, left @ dynamics.wiring.moves, step)
    with np.errstate(invalid="ignore"):
        a = by_count[step != 0] @ step[step != 0] / system.unit
    if not np.isfinite(a):
        return None  # a rate such as I^1.5 is not smooth enough
    if system.in_shares:
        a -= 2 * (dynamics.jacobian(x * system.unit) @ right).sum()
    infecting = left[dynamics.infected] @ linear.new_infections @ right[dynamics.infected]
    slope = 1 / value if parameter is None else slopes(R0Function(critical, in_shares=True))[parameter]
    return Direction(parameter, value, 0.0 if abs(a) < noise * system.speed else float(a), float(infecting * slope))


def _null_conditions(system: System, x: Floats) -> tuple[Floats | None, float]:
    """Rows that send the null vector to zero, and their relative error. None where the equations are not smooth.

    While the infection-free state slides along the boundary of a switch, so do the small endemic states beside it. The
    theorem then holds within that boundary, provided that the equations of the infected do not switch there.
    """
    dynamics, counts = system.dynamics, x * system.unit
    if not (switches := switches_at(dynamics, counts)):
        return np.vstack([system.jacobian(x) / system.speed, system.kept]), 1e-10
    sliding = system.sliding(x, roughly=True)
    of_infected = steps_in(flow.rate for flow in compress(system.model.flows, dynamics.wiring.moves_infected))
    if sliding is None or system.in_shares or not set(switches).isdisjoint(of_infected):
        return None, 0.0
    if sum(len(boundary.switches) for boundary in sliding.boundaries) != len(switches):
        return None, 0.0
    jacobian, normals = sliding.linearised()
    return np.vstack([jacobian / system.speed, normals, system.kept]), 1e-7


def diagram(model: Model, parameter: str, low: float, high: float) -> pd.DataFrame:
    """Points along each branch of equilibria that the search finds: its `prevalence` and whether it is `stable`."""
    base = Dynamics(model)
    grid = np.linspace(low, high, _POINTS)
    seeds = list(grid[::10])
    with suppress(InputError):
        critical = critical_value(R0Function(model, in_shares=True), parameter)
        if critical is not None and low < critical < high:
            beside = [critical - (high - low) * 1e-3, critical + (high - low) * 1e-3]
            beside = [value for value in beside if low < value < high]
            grid, seeds = np.union1d(grid, beside), seeds + beside
    systems: dict[float, System] = {}

    def system_at(value: float) -> System:
        if value not in systems:
            systems[value] = System(base.at({parameter: value}))
        return systems[value]

    def extend(value: float, x: Floats, onward: Floats) -> dict[float, Floats]:
        points, halvings, stops = {}, 0, list(onward[::-1])
        infected = base.infected
        while stops and halvings < _HALVINGS:
            system = system_at(stops[-1])
            y = system.settle(x, (x > 0) | ~infected) if x[infected].any() or not infected.any() else system.free_state
            if y is None and system_at(value).sliding(x):
                y = system.settle_on_boundary(x)
            if y is not None and same(y, x, 0.5) and (y[infected] > 0).tolist() == (x[infected] > 0).tolist():
                value, x = stops.pop(), y
                points[value], halvings = x, halvings * (value not in grid)
            else:
                stops.append((value + stops[-1]) / 2)
                halvings += 1
        return points

    branches: list[dict[float, Floats]] = []
    for value in seeds:
        for x in system_at(value).search(starts=10):
            if not any(value in branch and same(x, branch[value], 1e-5) for branch in branches):
                below, above = grid[grid < value][::-1], grid[grid > value]
                branches.append({value: x} | extend(value, x, below) | extend(value, x, above))
    rows = []
    for number, branch in enumerate(branches):
        for value, x in sorted(branch.items()):
            point = system_at(value).describe(x)
            rows.append((number, value, point.kind, point.stable, x[base.infected].sum() / x.sum()))
    return pd.DataFrame(rows, columns=["branch", "value", "kind", "stable", "prevalence"])
