"""Take any of the ODEs through a model's changes: its periods, its campaigns and its triggers.

The order at one instant is that of the agents: a new period, its campaigns, the triggers one by one, and the output.
Between two such instants the registers (description/triggers.py) are constant, so the parameters are formulas of time
alone, and a `Driver` solves the equations until the period ends or a `Watch` stops it.
"""

import math
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import TypeAlias

import numpy as np

from ode_reference.algebra.expressions import Expr, substitute
from ode_reference.arrays import Floats, Integers
from ode_reference.description.flows import tallies_of
from ode_reference.description.model import Model
from ode_reference.description.parts import Campaign, Flow
from ode_reference.description.schedule import Period
from ode_reference.description.triggers import Trigger, Triggers
from ode_reference.errors import first_few

from .driver import Solution
from .integration import UnsolvedOde
from .triggering import Readings, Watch, can_hold

#: Given a period's number in the schedule, the period with its registers filled in, the unknowns at the first of some
#: times, those times and any `Watch`, this returns what `Driver.solve` does.
Solve: TypeAlias = Callable[[int, Period, Floats, Floats, Watch | None], Solution]
#: Given the unknowns, a campaign and the share that it takes of those whom it could move, this moves them in place. It
#: returns how many have left each state.
Move: TypeAlias = Callable[[Floats, Campaign, float], Floats]

_MOST_AT_ONCE = 1_000  # firings at one instant
_MOST_STOPS = 10_000  # for triggers, in a whole solution
_PACE = 100  # after each so many stops, give up if their pace would lead past the most


def in_force(period: Period, registers: Mapping[str, float]) -> Period:
    """The period with the registers' values filled in, so that each parameter is a number or a formula of time."""
    if not registers:
        return period
    return replace(period, parameters={name: substitute(f, registers) for name, f in period.parameters.items()})


@dataclass
class Course:
    """One solution of an ODE, with the registers that it has reached."""

    model: Model
    triggers: Triggers
    unknowns: Floats  # first people, and last the model's tallies if it `has_tallies`, as it must with triggers
    state_of: Integers  # the state of each unknown that counts people
    solve: Solve
    move: Move
    has_tallies: bool = True
    _stops: list[float] = field(default_factory=list, init=False)  # the times at which a watch has stopped the solver
    _fired: list[str] = field(default_factory=list, init=False)  # the label of each trigger that has fired

    def __post_init__(self) -> None:
        self._registers = dict(self.triggers.registers)
        self._readings = Readings(self.model, self.state_of, len(self.unknowns))

    def follow(
        self, schedule: Sequence[Period], first: float, times: Floats, kept: Callable[[Floats], Floats] = np.asarray
    ) -> tuple[Floats, Floats]:
        """Solve from the time `first`, and return two arrays with a row for each of the `times`.

        One has what is `kept` of the unknowns. The other has each switch's share of time, and then the registers.
        """
        solutions, details = [], []
        for number, period in enumerate(schedule):
            if period.start > times[-1] or period.end <= first:
                continue
            if period.start > first or first == self.model.t_start:  # a later start already includes these moves
                self._make(period.campaigns)
            time, end = max(period.start, first), min(period.end, times[-1])
            while time < period.end:
                watch = self._fire_all(period, time, min(math.nextafter(period.end, -math.inf), end))
                wanted = times[times.searchsorted(time) : times.searchsorted(period.end)]
                stops = np.unique(np.append(wanted, [time, end]))
                now = in_force(period, self._registers)
                solution, time_on, self.unknowns = self.solve(number, now, self.unknowns, stops, watch)
                time = watch.time if watch else math.inf
                rows = stops.searchsorted(wanted[wanted < time])
                solutions.append(kept(solution[rows]))
                registers = np.full((len(rows), len(self._registers)), list(self._registers.values()))
                details.append(np.concatenate([time_on[rows], registers], axis=1))
                self._check_pace(time, times[-1])
        return np.concatenate(solutions), np.concatenate(details)

    def _make(self, campaigns: Sequence[Campaign]) -> None:
        """Make the campaigns' moves, and count them. A `count` takes the same share from each of its states."""
        model = self.model
        for campaign in campaigns:
            self.unknowns, share = self.unknowns.copy(), campaign.share or 0.0
            if campaign.count is not None:
                available = (self._readings.weights(list(campaign.moves)) @ self.unknowns).sum()
                share = campaign.count / available if campaign.count < available else float(campaign.count > 0)
            moved = model.by_state(self.move(self.unknowns, campaign, share))
            for origin, target in campaign.moves.items() if self.has_tallies else ():
                flow = Flow(origin, target, 0.0, tallies=(campaign.name,) if campaign.name else ())
                for name in tallies_of(model, flow):
                    self.unknowns[model.tallies.index(name) - len(model.tallies)] += moved[origin]

    def _fire_all(self, period: Period, time: float, end: float) -> Watch | None:
        """Fire triggers until no condition holds. Return a watch for any that may come to hold by the `end`."""
        for _ in range(_MOST_AT_ONCE):
            conditions = [self._now(trigger.condition, period) for trigger in self.triggers.rows]
            holding = (self._readings.holds(condition, self.unknowns, time) for condition in conditions)
            trigger = next((trigger for trigger, holds in zip(self.triggers.rows, holding, strict=True) if holds), None)
            if trigger is None:
                waiting = [condition for condition in conditions if can_hold(condition, time, end)]
                return Watch(waiting, self._readings) if waiting else None
            self._fire(trigger, period, time)
        raise self._chatter(time, "without end at that one instant")

    def _fire(self, trigger: Trigger, period: Period, time: float) -> None:
        self._registers |= {
            name: self._readings.value(self._now(formula, period), self.unknowns, time)
            for name, formula in trigger.assignments.items()
        }
        self._make(trigger.campaigns)
        self._fired.append(trigger.label)

    def _now(self, formula: Expr, period: Period) -> Expr:
        """Fill in the parameters and the registers, which leaves the counts, the running sums and the time."""
        return substitute(substitute(formula, period.parameters), self._registers)

    def _check_pace(self, time: float, end: float) -> None:
        """Note any stop for a trigger, and give up if such stops come too fast for the solution ever to end."""
        if time == math.inf:
            return
        self._stops.append(time)
        if len(self._stops) % _PACE == 0:
            gained = time - self._stops[-_PACE]
            if gained / _PACE * (_MOST_STOPS - len(self._stops)) < end - time:
                raise self._chatter(time, f"{_PACE} times within a time of {gained:.3g}")

    def _chatter(self, time: float, how_often: str) -> UnsolvedOde:
        labels = first_few(sorted(set(self._fired[-_PACE:])), 4)
        return UnsolvedOde(
            f"the ODE cannot be solved beyond time {time:.6g}: changes fire and are undone {how_often} ({labels}). "
            "Leave a gap between the thresholds of `when` and `until`; or, for a rate that switches at one threshold, "
            "write step() in the rate"
        )
