"""The well-mixed branching process while the rates change."""

from bisect import bisect_left
from itertools import groupby

import numpy as np

from ode_reference.analysis.infection_free import InfectionFree
from ode_reference.analysis.threshold import Linearisation, linearise_at
from ode_reference.arrays import Floats
from ode_reference.description.model import Model
from ode_reference.description.schedule import Period, periods
from ode_reference.dynamics.crossings import Crossings, watched_rows
from ode_reference.dynamics.driver import Step
from ode_reference.dynamics.integration import MOST_STEPS, UnsolvedOde, integrate
from ode_reference.dynamics.solving import trajectory
from ode_reference.dynamics.system import Dynamics
from ode_reference.errors import InputError


def survival_over_time(model: Model, start: Linearisation, horizon: float) -> Floats:
    """The chance that a line from one case of each type lasts to the horizon (Kendall 1948; Bacaër and Ait Dads 2014).

    Backwards from s = 1 there, -s' = (1 - s) Fᵀs - Vᵀs, along the ODE's path with nobody infected.
    """
    survival, place = np.ones(len(start.infected)), {name: k for k, name in enumerate(start.infected)}
    path: list[Step] = []
    trajectory(model, np.array([model.t_start, horizon]), counts=start.state.counts, path=path)
    for period in reversed([period for period in periods(model) if period.start <= horizon]):
        first = bisect_left(path, period.start, key=lambda step: step.leg.start)
        # Within a leg and a regime, the rates are smooth.
        runs = [list(steps) for _, steps in groupby(path[first:], lambda step: (id(step.leg), id(step.regime)))]
        del path[first:]
        for steps in reversed(runs):
            survival = _back_through(model, period, steps, survival)
        for move in (move for move in reversed(period.moves) if move.origin in place):
            after = survival[place[move.target]] if move.target in place else 0
            survival[place[move.origin]] += move.share * (after - survival[place[move.origin]])
    return survival


def _crossings(dynamics: Dynamics, steps: list[Step]) -> list[float]:
    """With nobody infected, the path does not feel a narrow peak in a case's rates, and so may have stepped over it."""
    if not len(watched_rows(equations := dynamics.equations())):
        return []
    crossings = Crossings(equations, equations.size, tolerance=0)
    return [time for step in steps for time in crossings.times(step.start, step.end, step.unknowns)]


def _back_through(model: Model, period: Period, steps: list[Step], survival: Floats) -> Floats:
    dynamics, ends, last = Dynamics(model, period), [step.end for step in steps], steps[-1]
    for step in steps:
        if step.unknowns(np.array([step.end]))[0, dynamics.infected].any():
            raise InputError(
                f"from time {step.start:.6g}, people are infected when nobody is, so there is no extinction"
            )
    if last.switches and last.regime:
        last.switches.use(last.regime)
    leg, first = last.leg, steps[0].start
    nudge = 1e-12 * (last.end - first)  # a step in time is taken at a leg's very end

    def change(reversed_time: float, s: Floats) -> Floats:
        dynamics.time = time = min(max(-reversed_time, first + nudge), last.end - nudge)
        counts = steps[bisect_left(ends, time)].unknowns(np.array([time]))[0]

        def within(own: Dynamics) -> Floats:
            linear = linearise_at(own, InfectionFree(counts, steady=False, growth=0.0), held=True)
            return np.asarray((1 - s) * (s @ linear.new_infections) - s @ linear.transitions)

        if last.switches is None:
            return within(dynamics)
        return last.switches.mean(lambda sides: within(dynamics.holding(sides)), counts, time)

    stops = np.union1d(leg.stops, _crossings(dynamics, steps))
    stops = stops[(first + nudge < stops) & (stops < last.end - nudge)]
    try:
        found = integrate(
            change,
            survival,
            -np.array([last.end, first]),
            tolerance=1e-8,
            most_steps=MOST_STEPS + 100 * leg.turns,
            longest=leg.longest,
            stops=(-stops[::-1]).tolist(),
        )
    except UnsolvedOde:
        raise UnsolvedOde(
            f"the branching process cannot be solved between times {first:.6g} and {last.end:.6g}"
        ) from None
    return np.asarray(np.minimum(found[-1], 1))
