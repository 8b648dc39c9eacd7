"""The well-mixed branching process while the rates change.

Let s(t) be the chance, by infected state, that the lineage of a case who is alive at time t lasts to the horizon. When
well mixed, an infection leaves the infector's phase as it is, so the backward equation of `life_history` becomes

    -s' = (1 - s)·Fᵀs - Vᵀs,     with s = 1 at the horizon.

The first product is taken state by state. The sign is reversed because a later start leaves less time. F(t) and V(t)
are taken along the ODE's path with nobody infected, so that path is solved forwards first, and s is then solved
backwards along it.
"""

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
    """Give the chance that the lineage of one case in each infected state lasts from the start to the horizon."""
    survival = np.ones(len(start.infected))
    index = {name: k for k, name in enumerate(start.infected)}
    path: list[Step] = []
    trajectory(model, np.array([model.t_start, horizon]), counts=start.state.counts, path=path)
    for period in reversed([period for period in periods(model) if period.start <= horizon]):
        first = bisect_left(path, period.start, key=lambda step: step.leg.start)
        # Within a leg and a regime, the rates are smooth.
        runs = [list(steps) for _, steps in groupby(path[first:], lambda step: (id(step.leg), id(step.regime)))]
        del path[first:]
        for steps in reversed(runs):
            survival = _back_through(model, period, steps, survival)
        # A period may begin by moving a share of one state to another at once. A case then has the target's chance.
        for campaign in reversed(period.campaigns):
            after = dict(zip(start.infected, survival.tolist(), strict=True))
            for origin in campaign.moves.keys() & index:
                survival[index[origin]] += (campaign.share or 0) * (
                    after.get(campaign.moves[origin], 0) - after[origin]
                )
    return survival


def _crossings(dynamics: Dynamics, steps: list[Step]) -> list[float]:
    """List the times at which a case's rates may have a narrow peak, so that the solver stops there.

    With nobody infected, the forward path does not feel such a peak, and so may have stepped over it.
    """
    if not len(watched_rows(equations := dynamics.equations())):
        return []
    crossings = Crossings(equations, equations.size, tolerance=0)
    return [time for step in steps for time in crossings.times(step.start, step.end, step.unknowns)]


def _back_through(model: Model, period: Period, steps: list[Step], survival: Floats) -> Floats:
    """Carry s from the end of these steps of the forward path back to their start."""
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

        def slope(held: Dynamics) -> Floats:
            linear = linearise_at(held, InfectionFree(counts, steady=False, growth=0.0), held=True)
            return np.asarray((1 - s) * (s @ linear.new_infections) - s @ linear.transitions)

        if last.switches is None:
            return slope(dynamics)
        # A switch that slides along its boundary is on for a share of the time.
        return last.switches.mean(lambda sides: slope(dynamics.holding(sides)), counts, time)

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
        cause = f"the branching process cannot be solved between times {first:.6g} and {last.end:.6g}"
        raise UnsolvedOde(cause) from None
    return np.asarray(np.minimum(found[-1], 1))
