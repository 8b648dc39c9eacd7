"""Solve any of the ODEs through a period, meeting every jump, peak and switch of its rates.

The period is cut into *legs* at the times when a rate jumps (timing.py). Each leg is first given to the *quick* solver,
which runs no Python between its steps. If the equations have switches, or the quick solver meets a tiny count, a bad
rate or a peak that it stepped over, the *careful* solver does the leg, one checked step at a time. It also does any leg
in which a change waits for its condition (triggering.py).
"""

import math
from collections.abc import Callable
from dataclasses import dataclass, field
from functools import partial
from typing import TypeAlias

import numpy as np
from scipy.integrate import LSODA, OdeSolver

from ode_reference.arrays import Floats

from .crossings import Crossings, watched_rows
from .equations import Equations
from .integration import MOST_STEPS, Check, Troughs, UnsolvedOde, integrate, integrate_plainly, is_instant
from .switching import Regime, Switches
from .timing import Leg, legs_of
from .triggering import Watch

#: The unknowns at some times, each switch's share of time there, and the state to go on from.
Solution: TypeAlias = tuple[Floats, Floats, Floats]

_PLAIN_CALLS = 100_000  # of the right-hand side in one leg, before the careful solver takes over
_WORK_FOR_A_TURN = 500  # the further calls, or steps, that are allowed for each turn of a rate in time


@dataclass(frozen=True)
class Step:
    """One of the careful solver's steps, as it is recorded in a `Driver`'s path."""

    start: float
    end: float
    unknowns: Callable[[Floats], Floats]  # from some times within the step to a row of unknowns for each
    leg: Leg
    switches: Switches | None
    regime: Regime | None


@dataclass
class Driver:
    """The solver's settings, and the state that it carries from one period to the next."""

    troughs: Troughs
    tolerance: float
    method: type[OdeSolver] = LSODA
    most_steps: int = MOST_STEPS  # in a leg
    calls_left: float = math.inf  # of the right-hand side, in all
    most_people: float = math.inf  # above this, `check` is sure to be called
    path: list[Step] | None = None  # if a list is given, every step is added to it
    plain: bool = True  # whether to try the quick solver, which shows `check` nothing
    _switches: Switches | None = field(default=None, init=False)
    _watch: Watch | None = field(default=None, init=False)
    _has_crossings: bool = field(default=False, init=False)

    def solve(
        self,
        equations: Equations,
        state: Floats,
        times: Floats,
        check: Check = lambda time, state: None,
        watch: Watch | None = None,
    ) -> Solution:
        """Solve from `state` at the first of the rising `times`.

        Returns the unknowns at those times; the share of time that each of the equations' named switches is on, at the
        same times; and the state to go on from. If a `watch` stops the solver, only the rows before its time are given.
        """
        self._watch = watch
        if watch:
            watch.time = math.inf
        layout, legs = equations.layout, legs_of(equations, state, times[0], times[-1])
        self._switches = Switches(equations) if layout.switches else None
        self._has_crossings = len(watched_rows(equations)) > 0
        # Most models have one leg, and a fit solves thousands of them, so that case skips the bookkeeping below.
        if not len(layout.timed) and not is_instant(times[0], times[min(1, len(times) - 1)]):
            return self._solve_leg(equations, legs[0], state, times, check)
        states, shares = np.empty((len(times), len(state))), np.empty((len(times), len(equations.names)))
        firsts = [*times.searchsorted([leg.start for leg in legs]).tolist(), len(times)]
        for leg, first, last in zip(legs, firsts, firsts[1:], strict=False):
            if layout.timers:  # hold each as it is within the leg, so that rounding at the ends cannot flip it
                equations.release(layout.timers)
                equations.run(state, leg.inside)
                equations.hold(layout.timers)
            wanted = np.minimum(times[first:last], leg.end)
            wanted[is_instant(leg.start, wanted)] = leg.start
            stops = np.unique(np.concatenate([[leg.start], wanted, leg.stops, [leg.end]]))
            solution, time_on, state = self._solve_leg(equations, leg, state, stops, check)
            rows = stops.searchsorted(wanted)
            rows = rows[rows < len(solution)]
            reached = first + len(rows)
            states[first:reached], shares[first:reached] = solution[rows], time_on[rows]
            if watch and watch.time < math.inf:
                states, shares = states[:reached], shares[:reached]
                break
        equations.release(layout.timers)
        return states, shares, state

    def _solve_leg(self, equations: Equations, leg: Leg, state: Floats, times: Floats, check: Check) -> Solution:
        if self.plain and self.method is LSODA and self._switches is None and self.path is None and not self._watch:
            solution = self._solve_plainly(equations, leg, state, times)
            if solution is not None:
                return solution, np.empty((len(times), 0)), solution[-1]
        return self._solve_with_care(equations, leg, state, times, check)

    def _solve_plainly(self, equations: Equations, leg: Leg, state: Floats, times: Floats) -> Floats | None:
        """Try the quick solver. The result is None if the leg needs the careful one.

        The leg's stops must be among the `times`.
        """
        from .ode_kernel import CALLS_LEFT, DIP, MOST_PEOPLE  # numba is slow to import

        settings, small = equations.settings, self.troughs.dip * self.troughs.scale
        if self.troughs.in_logs or state[state > 0].min(initial=small) < small or is_instant(times[0], times[-1]):
            return None
        calls = self.calls_left if self.calls_left < math.inf else _PLAIN_CALLS + _WORK_FOR_A_TURN * leg.turns
        settings[CALLS_LEFT] = calls
        settings[DIP] = small
        settings[MOST_PEOPLE] = self.most_people
        change, tolerance = equations.change, self.tolerance
        if self._has_crossings:
            change = Crossings(equations, len(state), tolerance).guarded(settings[DIP])
        longest = leg.longest if leg.longest < math.inf else 0
        steps = {"tcrit": np.append(leg.stops, times[-1]), "hmax": longest, "mxstep": 1_000_000}
        solution = integrate_plainly(change, state, times, rtol=tolerance, atol=0.1 * tolerance * small, **steps)
        if solution is not None:
            solution = np.maximum(solution, 0)
            try:
                if self._has_crossings:  # nothing has yet called at a time beyond the last step
                    change(solution[-1], math.nextafter(times[-1], math.inf))
            except FloatingPointError:
                solution = None
        self.calls_left -= calls - settings[CALLS_LEFT]
        settings[CALLS_LEFT] = np.inf
        return solution

    def _solve_with_care(self, equations: Equations, leg: Leg, state: Floats, times: Floats, check: Check) -> Solution:
        switches = self._switches
        if switches:
            switches.begin(state, leg.start)

        def rhs(time: float, unknowns: Floats) -> Floats:
            self.calls_left -= 1
            if self.calls_left < 0:
                raise UnsolvedOde("the ODE would take too long")
            if switches:
                return switches.change(unknowns, time)
            return equations.change(unknowns, equations.rate_time(time)).copy()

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
        solution = integrate(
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
            halt=self._watch.stop if self._watch else None,
        )
        times = times[: len(solution)]
        return solution, switches.history(solution, times) if switches else np.empty((len(times), 0)), state


def run_frozen(
    equations: Equations,
    start: Floats,
    duration: float,
    check: Check = lambda time, state: None,
    *,
    tolerance: float = 1e-11,
    most_steps: int = MOST_STEPS,
) -> Floats:
    """Return where equations whose time is frozen lead from `start`, after a `duration`. `check` sees every step."""
    assert equations.frozen_at is not None
    driver = Driver(Troughs(start), tolerance, most_steps=most_steps, plain=False)
    end: Floats = driver.solve(equations, start, np.array([0, duration]), check)[0][-1]
    return end
