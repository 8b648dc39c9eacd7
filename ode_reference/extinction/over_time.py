"""The well-mixed branching process while the rates change."""

import numpy as np
from scipy.integrate import solve_ivp
from scipy.interpolate import CubicSpline

from ode_reference.analysis.infection_free import InfectionFree
from ode_reference.analysis.threshold import Linearisation, linearise_at
from ode_reference.arrays import Floats
from ode_reference.description.model import Model
from ode_reference.description.schedule import periods
from ode_reference.dynamics.integration import LSODA_LOCK
from ode_reference.dynamics.solving import longest_step, trajectory
from ode_reference.dynamics.system import Dynamics
from ode_reference.errors import InputError


def survival_over_time(model: Model, start: Linearisation, horizon: float) -> Floats:
    """The chance that a line from one case of each type lasts to the horizon (Kendall 1948; Bacaër and Ait Dads 2014).

    Backwards from s = 1 there, -s' = (1 - s) Fᵀs - Vᵀs, along the ODE's path with nobody infected.
    """
    survival, place = np.ones(len(start.infected)), {name: k for k, name in enumerate(start.infected)}
    for period in reversed([period for period in periods(model) if period.start <= horizon]):
        if (end := min(period.end, horizon)) > period.start:
            times = np.linspace(period.start, np.nextafter(end, -np.inf), 200)
            path = trajectory(model, np.append(model.t_start, times), counts=start.state.counts)[1:]
            survival = _back_through(Dynamics(model, period), times, path, survival, longest_step(model, period))
        for move in (move for move in reversed(period.moves) if move.origin in place):
            after = survival[place[move.target]] if move.target in place else 0
            survival[place[move.origin]] += move.share * (after - survival[place[move.origin]])
    return survival


def _back_through(dynamics: Dynamics, times: Floats, path: Floats, survival: Floats, longest: float) -> Floats:
    if (cases := path[:, dynamics.infected].any(axis=1)).any():
        raise InputError(
            f"from time {times[cases.argmax()]:.6g}, people are infected when nobody is, so there is no extinction"
        )
    counts = CubicSpline(times, path)

    def change(time: float, s: Floats) -> Floats:
        dynamics.time = time
        linear = linearise_at(dynamics, InfectionFree(np.maximum(counts(time), 0), steady=False, growth=0.0))
        return np.asarray(s @ linear.transitions - (1 - s) * (s @ linear.new_infections))

    with LSODA_LOCK:
        solved = solve_ivp(change, times[[-1, 0]], survival, "LSODA", rtol=1e-8, atol=1e-14, max_step=longest)
    if not solved.success:
        raise InputError(f"the branching process cannot be solved up to time {times[-1]:g}")
    return np.asarray(np.clip(solved.y[:, -1], 0, 1))
