"""Solve any of the ODEs through a period, meeting every jump, peak and switch of its rates."""

import math
from collections.abc import Callable
from dataclasses import dataclass, field
from functools import partial

import numpy as np
from scipy.integrate import LSODA, OdeSolver

from ode_reference.arrays import Floats

from .crossings import Crossings, watched_rows
from .equations import Equations
from .integration import MOST_STEPS, Check, Troughs, UnsolvedOde, integrate, integrate_plainly, is_instant
from .switching import Regime, Switches
from .timing import Leg, legs_of

_PLAIN_CALLS = 100_000  # in a leg, before the careful solver takes over
_WORK_FOR_A_TURN = 500  # further calls, or steps


@dataclass(frozen=True)
class Step:
    """One of the solver's steps."""

    start: float
    end: float
    unknowns: Callable[[Floats], Floats]  # rows are the times given
    leg: Leg
    switches: Switches | None
    regime: Regime | None


@dataclass
class Driver:
    """It keeps what lasts from one period to the next."""

    troughs: Troughs
    tolerance: float
    method: type[OdeSolver] = LSODA
    most_steps: int = MOST_STEPS  # in a leg
    calls_left: float = math.inf  # of the right-hand side, in all
    most_people: float = math.inf  # above this, `check` is sure to be called
    path: list[Step] | None = None  # if a list is given, every step is added to it
    plain: bool = True  # whether to try the solver that shows `check` nothing, which is quicker
    _switches: Switches | None = field(default=None, init=False)
    _has_crossings: bool = field(default=False, init=False)

    def solve(
        self, equations: Equations, state: Floats, times: Floats, check: Check = lambda time, state: None
    ) -> tuple[Floats, Floats, Floats]:
        """From `state` at the first of the rising `times`.

        Returns the unknowns at those times; the share of time that each of the equations' named steps is on, at the
        same times; and the state to go on from.
        """
        layout, legs = equations.layout, legs_of(equations, state, times[0], times[-1])
        self._switches = Switches(equations) if layout.switches else None
        self._has_crossings = len(watched_rows(equations)) > 0
        if not len(layout.timed) and not is_instant(times[0], times[:2][-1]):  # as most are, and a fit solves thousands
            return self._solve_leg(equations, legs[0], state, times, check)
        states, shares = np.empty((len(times), len(state))), np.empty((len(times), len(equations.names)))
        firsts = [*times.searchsorted([leg.start for leg in legs]).tolist(), len(times)]
        for leg, first, last in zip(legs, firsts, firsts[1:], strict=False):
            if layout.timers:
                equations.release(layout.timers)
                equations.run(state, leg.inside)
                equations.hold(layout.timers)
            own = np.minimum(times[first:last], leg.end)
            own[is_instant(leg.start, own)] = leg.start
            stops = np.unique(np.concatenate([[leg.start], own, leg.stops, [leg.end]]))
            found, on, state = self._solve_leg(equations, leg, state, stops, check)
            rows = stops.searchsorted(own)
            states[first:last], shares[first:last] = found[rows], on[rows]
        equations.release(layout.timers)
        return states, shares, state

    def _solve_leg(
        self, equations: Equations, leg: Leg, state: Floats, times: Floats, check: Check
    ) -> tuple[Floats, Floats, Floats]:
        if self.plain and self.method is LSODA and self._switches is None and self.path is None:
            found = self._solve_plainly(equations, leg, state, times)
            if found is not None:
                return found, np.empty((len(times), 0)), found[-1]
        return self._solve_with_care(equations, leg, state, times, check)

    def _solve_plainly(self, equations: Equations, leg: Leg, state: Floats, times: Floats) -> Floats | None:
        from .ode_kernel import CALLS_LEFT, DIP, MOST_PEOPLE  # numba is slow to import

        settings, troughs = equations.settings, self.troughs
        calls = self.calls_left if self.calls_left < math.inf else _PLAIN_CALLS + _WORK_FOR_A_TURN * leg.turns
        settings[CALLS_LEFT], settings[DIP], settings[MOST_PEOPLE] = (
            calls,
            troughs.dip * troughs.scale,
            self.most_people,
        )
        change = equations.change
        if self._has_crossings:
            change = Crossings(equations, len(state), self.tolerance).guarded(settings[DIP])
        found = integrate_plainly(change, state, times, troughs, self.tolerance, leg.longest, leg.stops)
        if self._has_crossings and found is not None:
            try:  # nothing has yet called at a time beyond the last step
                change(found[-1], math.nextafter(times[-1], math.inf))
            except FloatingPointError:
                found = None
        self.calls_left -= calls - settings[CALLS_LEFT]
        settings[CALLS_LEFT] = np.inf
        return found

    def _solve_with_care(
        self, equations: Equations, leg: Leg, state: Floats, times: Floats, check: Check
    ) -> tuple[Floats, Floats, Floats]:
        switches = self._switches
        if switches:
            switches.begin(state, leg.start)

        def rhs(time: float, unknowns: Floats) -> Floats:
            self.calls_left -= 1
            if self.calls_left < 0:
                raise UnsolvedOde("the ODE would take too long")
            if switches:
                return switches.change(unknowns, time)
            return equations.change(unknowns, equations.clock(time)).copy()

        def remember(time: float, reached: Floats) -> None:
            nonlocal state
            state = reached
            check(time, reached)

        def record(start: float, end: float, unknowns: Callable[[Floats], Floats]) -> None:
            if self.path is not None:
                self.path.append(Step(start, end, unknowns, leg, switches, switches.regime if switches else None))

        missed = None
        if self._has_crossings:
            crossings = Crossings(equations, len(state), self.tolerance)
            missed = partial(crossings.missed, lambda unknowns, time: rhs(time, unknowns))
        found = integrate(
            rhs,
            state,
            times,
            remember,
            tolerance=self.tolerance,
            most_steps=self.most_steps + _WORK_FOR_A_TURN * leg.turns,
            longest=leg.longest,
            stops=leg.stops.tolist(),
            troughs=self.troughs,
            method=self.method,
            events=switches,
            missed=missed,
            record=None if self.path is None else record,
        )
        return found, switches.history(found, times) if switches else np.empty((len(times), 0)), state


def run_frozen(
    equations: Equations,
    start: Floats,
    duration: float,
    check: Check = lambda time, state: None,
    *,
    tolerance: float = 1e-11,
    most_steps: int = MOST_STEPS,
) -> Floats:
    """Where equations whose time is frozen lead from `start`. `check` sees every step."""
    assert equations.frozen_at is not None
    driver = Driver(Troughs(start), tolerance, most_steps=most_steps, plain=False)
    end: Floats = driver.solve(equations, start, np.array([0, duration]), check)[0][-1]
    return end
