"""Integrate equations for counts, which are never negative, and may fall far below one person and come back.

Between two epidemics the infected can fall to 1e-300 of the population, and the time of the next epidemic depends on
that number. No absolute tolerance would keep it, so such counts are solved for in logarithms (`Troughs`).
"""

import math
import threading
import warnings
from collections.abc import Callable, Sequence
from contextlib import suppress
from copy import copy
from functools import partial
from typing import Protocol, TypeAlias

import numpy as np
from scipy.integrate import LSODA, DenseOutput, ODEintWarning, OdeSolver, odeint

from ode_reference.arrays import Flags, Floats
from ode_reference.errors import InputError

#: In some versions of scipy, LSODA keeps its state in globals. Hold this while one is in use.
LSODA_LOCK = threading.RLock()
warnings.filterwarnings("ignore", "lsoda: ", UserWarning)  # a failure is reported as an error
warnings.filterwarnings("ignore", category=ODEintWarning, module=__name__)

_GAP = 100.0  # the widest gap between the logarithms of two neighbouring stand-ins
_DEEPEST = -650.0  # the least logarithm of a stand-in, which is still within the range of floats
MOST_STEPS = 200_000
_STALL = 10_000, 100  # give up if, at the pace of so many steps, it would take so many times the steps allowed

Check: TypeAlias = Callable[[float, Floats], None]


class UnsolvedOde(InputError):
    """The solver failed on a model that may well be sound, so its agents can still run."""


class Stalled(UnsolvedOde):
    """The solver got no further than the last state that its `check` saw."""


class Events(Protocol):
    """The moments at which the right-hand side changes, where those depend on the solution."""

    def event(self, start: float, end: float, path: Callable[[Floats], Floats]) -> float | None:
        """The time of the first event within a step, if there is one. `path` gives the state (rows are times)."""

    def switch(self, state: Floats, time: float) -> None:
        """Change the right-hand side, now that the solver has reached the event."""


class Troughs:
    """Converts between counts and the solver's unknowns, which are logarithms for the counts that are very small.

    The deepest counts would pass the range of floats, so the right-hand side is given a *stand-in* for each, whose
    logarithm is greater by a *lift*. The lifts shorten each gap between neighbouring logarithms to at most `_GAP`. So
    counts of like size keep their ratios, and the rest stay too far apart to matter to each other. Each one's rate of
    growth, which is all that its logarithm needs, is therefore still right.
    """

    def __init__(self, start: Floats, dip: float = 1e-8) -> None:
        """When any count dips below the share `dip` of the total at the `start`, all small ones go into logarithms."""
        self.dip, self.scale = dip, max(float(start.sum()), 1e-6)
        self.logged: Flags = np.zeros(len(start), bool)
        self.in_logs = False
        self._stand_ins, self._lift = np.zeros((2, len(start)))

    def dips(self, before: Floats, after: Floats) -> bool:
        """Whether a step has left a small count outside logarithms that now needs them."""
        falling = (after < before) & (after > self.dip**2 * self.scale)
        return bool((~self.logged & (after > 0) & (after < self.dip * self.scale) & (falling | self.in_logs)).any())

    def unknowns(self, counts: Floats, *, in_logs: bool) -> Floats:
        """Choose afresh which counts are in logarithms, and return what the solver works on."""
        shares = counts / self.scale
        self.in_logs = bool(in_logs and shares[shares > 0].min(initial=1) < self.dip)
        self.logged = (shares > 0) & (shares < 1e4 * self.dip) if self.in_logs else np.zeros(len(counts), bool)
        stand_ins = np.log(np.where(self.logged, shares, 1))
        lifts = np.where(self.logged, self._lift, 0)
        if self._lift.any():
            # A count that has jumped was fed by another, so it takes the lift of the stand-in that is now nearest.
            for k in np.flatnonzero(self.logged & (np.abs(stand_ins - self._stand_ins) > 1)):
                distances = np.abs(self._stand_ins - stand_ins[k])
                lifts[k] = self._lift[distances.argmin()] if distances.min() < _GAP / 3 else 0
        return np.where(self.logged, stand_ins - lifts, counts)

    def counts(self, unknowns: Floats, *, remember: bool = False) -> Floats:
        """The counts that the right-hand side should see, with stand-ins. `remember` keeps the lifts for later."""
        if not self.in_logs:
            return np.maximum(unknowns, 0)
        stand_ins = true_logs = np.where(self.logged, unknowns, 0)
        if true_logs.min() < -_GAP:
            order = np.argsort(-true_logs)
            steps = np.diff(true_logs[order], prepend=0)
            stand_ins = np.maximum(np.maximum(steps, -_GAP).cumsum(), _DEEPEST)[order.argsort()]
        if remember:
            self._stand_ins, self._lift = stand_ins, stand_ins - true_logs
        return np.where(self.logged, self.scale * np.exp(stand_ins), np.maximum(unknowns, 0))

    def shown(self, unknowns: Floats, deepest: float = -math.inf) -> Floats:
        """The true counts. The smallest round to 0, unless the logarithms of their shares are raised to `deepest`."""
        if not self.in_logs:
            return np.maximum(unknowns, 0)
        logs = np.where(self.logged, np.maximum(unknowns, deepest), 0)
        return np.where(self.logged, self.scale * np.exp(logs), np.maximum(unknowns, 0))


def is_instant(start: float, end: float | Floats) -> Flags:
    """Whether the span is too short for a solver to tell its ends apart."""
    return np.asarray(end - start <= 1e-13 * np.abs(end))


def integrate_plainly(
    change: Callable[[Floats, float], Floats], start: Floats, times: Floats, **options: object
) -> Floats | None:
    """Solve as `integrate` does, but faster, with no Python between the steps and with no logarithms.

    The `options` are those of scipy's `odeint`. The result is None if that fails, or if `change` raises
    FloatingPointError to say that more care is needed.
    """
    with LSODA_LOCK, suppress(FloatingPointError, ODEintWarning):
        states, about = odeint(change, start, times, full_output=True, **options)
        if about["message"] == "Integration successful.":
            return np.asarray(states)
    return None


def integrate(
    rhs: Callable[[float, Floats], Floats],
    start: Floats,
    times: Floats,
    check: Check = lambda time, state: None,
    *,
    tolerance: float = 1e-11,
    most_steps: int = MOST_STEPS,
    longest: float = math.inf,
    stops: Sequence[float] = (),
    troughs: Troughs | None = None,
    method: type[OdeSolver] = LSODA,
    events: Events | None = None,
    missed: Callable[[float, Floats, float, Floats, Floats], float | None] | None = None,
    record: Callable[[float, float, Callable[[Floats], Floats]], None] | None = None,
    halt: Callable[[float, float, Callable[[Floats], Floats]], float | None] | None = None,
) -> Floats:
    """Return the state at each of the `times`, from `start` at the first of them.

    `rhs` must be smooth between `events`; for a model's own rates, use a `Driver`. No step is above `longest`, and a
    step ends at each of the `stops`. The default method, LSODA, turns implicit where the system is stiff.

    - `check` sees the state after each step. To go on later from the last state that it saw, pass the same `troughs`.
    - `record` is given each step's start and end, and a function for the states within it.
    - `halt` is given the same. If it returns a time, the solution ends there, and has only the rows before that time.
    - `missed` is given the time and state at each end of a step, and the counts below which errors are absolute. If
      it returns a time, the solver goes back and ends a step there.
    """
    troughs = troughs or Troughs(start)
    states = np.tile(troughs.shown(troughs.unknowns(start, in_logs=True)), (len(times), 1))
    check(times[0], start)
    if is_instant(times[0], times[-1]):
        return states

    def slope(time: float, unknowns: Floats) -> Floats:
        change = rhs(time, counts := troughs.counts(unknowns))
        return np.where(troughs.logged, change / counts, change) if troughs.in_logs else change

    def new_solver(*, in_logs: bool) -> OdeSolver:
        unknowns = troughs.unknowns(state, in_logs=in_logs)
        floor = tolerance * np.where(troughs.logged, 1, 0.1 * troughs.dip * troughs.scale)
        return method(slope, time, unknowns, ends[-1], rtol=tolerance, atol=floor, max_step=longest)

    time, state, earlier = times[0], start, times[0]  # `earlier` is the time at the last check of the pace
    ends = [times[-1], *reversed(stops)]  # a stack of the times at which a step must end
    done, stalled = 1, False  # how many of the `times` are passed; whether logarithms have just failed
    with LSODA_LOCK, np.errstate(all="ignore"):
        solver = new_solver(in_logs=True)
        for count in range(1, most_steps + 1):
            solver.step()
            failed = solver.status == "failed" or not math.isfinite(solver.y.sum())
            if failed and not troughs.in_logs:
                raise Stalled(f"the ODE cannot be solved beyond time {time:.6g}: the solver's next step fails")
            if failed or (solver.t == time and troughs.in_logs):
                # A sudden inflow, or a count that reaches zero, has no finite slope in logarithms.
                solver, stalled = new_solver(in_logs=False), True
                continue
            if missed and solver.t > time:
                small = np.where(troughs.logged, 0, troughs.dip * troughs.scale)
                stop = missed(time, state, solver.t, troughs.counts(solver.y), small)
                if stop is not None and not (is_instant(time, stop) or is_instant(stop, solver.t)):
                    ends.append(stop)
                    solver = new_solver(in_logs=not stalled)
                    continue
            event = None
            if events and solver.t > time:
                event = events.event(time, solver.t, partial(_within, troughs, solver.dense_output()))
            halted = None
            if halt and solver.t > time:
                path = partial(_within, troughs, solver.dense_output(), deepest=_DEEPEST)
                halted = halt(time, solver.t if event is None else event, path)
                event = event if halted is None else halted
            time, unknowns = (solver.t, solver.y) if event is None else (event, solver.dense_output()(event))
            before, state = state, troughs.counts(unknowns, remember=True)
            check(time, state)
            if record and solver.t > solver.t_old:
                record(solver.t_old, time, partial(_within, copy(troughs), solver.dense_output()))
            if (reached := int(np.searchsorted(times, time, side="right"))) > done:
                states[done:reached] = _within(troughs, solver.dense_output(), times[done:reached])
                done = reached
            if halted is not None:
                return states[: np.searchsorted(times, halted)]
            if events and event is not None:
                events.switch(state, time)
            if stopped := event is not None or solver.status == "finished":
                while ends and is_instant(time, ends[-1]):
                    ends.pop()
            if done == len(times) or not ends:
                states[done:] = troughs.shown(unknowns)
                return states
            # After a jump in a rate, LSODA may never lengthen its steps again.
            stuck = (stalled or troughs.dips(before, state)) if solver.t > solver.t_old else (state == before).all()
            if stopped or stuck:
                solver, stalled = new_solver(in_logs=True), False
            if count % _STALL[0] == 0:
                if (time - earlier) / _STALL[0] * _STALL[1] * most_steps < times[-1] - time:
                    raise Stalled(
                        f"the ODE cannot be solved beyond time {time:.6g}: "
                        f"the solver's last {_STALL[0]:,} steps gained only {time - earlier:.3g}"
                    )
                earlier = time
    raise Stalled(f"the ODE cannot be solved beyond time {time:.6g}, which took {most_steps:,} steps")


def _within(troughs: Troughs, step: DenseOutput, times: Floats, deepest: float = -math.inf) -> Floats:
    # Compiled code reads each row without its strides.
    return np.ascontiguousarray(troughs.shown(step(times).T, deepest))
