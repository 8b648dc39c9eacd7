"""Replicates that stop as soon as an outbreak is decided, and keep only a tally."""

import math
from dataclasses import dataclass, field, fields
from typing import TYPE_CHECKING, cast

import numpy as np
from numpy.typing import NDArray

from abm.contacts.start import Seeding
from abm.replicates.batch import Heartbeat
from ode_reference.arrays import Floats, Integers
from ode_reference.description.triggers import firings, triggers_of
from ode_reference.dynamics.system import Dynamics

from .work import Work
from .workload import changes_of_partner, check_workload, cost_of_an_event, event_rate

if TYPE_CHECKING:
    from abm.engine.limit.runner import LimitRunner
    from abm.engine.runner import Runner

#: Bin edges, 20 a decade; for sizes they are whole, so small outbreaks have a bin each.
TIME_EDGES = np.append(0, 10 ** (np.arange(-120, 301) / 20))
SIZE_EDGES = np.unique(np.append(np.arange(20), np.ceil(10 ** (np.arange(26, 241) / 20))))


def _bins(edges: NDArray[np.number], values: Floats) -> Integers:
    return np.diff(np.sort(values).searchsorted(edges), append=len(values))


@dataclass(frozen=True)
class Tally:
    """What became of some outbreaks. The times and sizes, and their histograms, are of those that died out."""

    replicates: int = 0
    extinct: int = 0
    undecided: int = 0
    total_time: float = 0.0
    total_size: float = 0.0
    times: Integers = field(default_factory=lambda: np.zeros(len(TIME_EDGES), np.int64))
    sizes: Integers = field(default_factory=lambda: np.zeros(len(SIZE_EDGES), np.int64))
    fired: Integers | int = 0  # for each change with `when`, the runs in which it fired

    def __add__(self, other: "Tally") -> "Tally":
        return Tally(*(getattr(self, part.name) + getattr(other, part.name) for part in fields(self)))


@dataclass(frozen=True, eq=False)
class Outbreaks(Work[Tally, "Runner | LimitRunner"]):
    """Outbreaks from the model's start, with more index cases drawn by `seedings`."""

    end: float
    takeoff: int | None  # None: whoever lasts to the end has survived
    seedings: tuple[Seeding, ...] = ()
    short_cut: bool = True
    unbounded: bool = False  # the limit of a large population
    sure: float = math.inf  # so many cases that they will last to the end
    for_life: bool = False  # whether the cases left at the end are infected for life, so that it never dies out

    def new_runner(self) -> "Runner | LimitRunner":
        from abm.engine.limit.runner import LimitRunner
        from abm.engine.runner import Runner
        from abm.engine.state.plan import make_plan

        placing, ceiling = self.contacts.placing, self.takeoff or self.sure
        plan = make_plan(self.model, self.seed, self.end, placing, seedings=self.seedings, floor=0, ceiling=ceiling)
        if self.unbounded and self.contacts.network:
            return LimitRunner(self.model, self.contacts, plan)
        return Runner(self.model, self.contacts, plan, bystanders=self.short_cut, unbounded=self.unbounded)

    def check_workload(self, duration: float, replicates: int) -> None:
        """Refuse or warn of very long work, if an outbreak lasts for about this `duration`."""
        start = np.array(list(self.model.start.values()))
        if not self.runner.follows_the_outbreak_alone:
            events = duration * event_rate(Dynamics(self.model), changes_of_partner(self.model, self.contacts), start)
            cost, remedy = cost_of_an_event(self.contacts, start.sum()), ". --population inf follows the outbreak alone"
            check_workload(events, replicates, compiled=True, cost=cost, remedy=remedy)

    def run(self, replicates: range, heartbeat: Heartbeat) -> Tally:
        outcomes, fired = self._outcomes(replicates, heartbeat)
        over = {name: outcomes[name][outcomes["infected"] == 0] for name in ("end", "infections")}
        over["end"] -= self.model.t_start
        left = outcomes["infected"]
        undecided = 0 if self.for_life else int(((left > 0) & (left < (self.takeoff or 0))).sum())
        started = sum(self.model.start[name] for name in self.model.infected_states)
        sizes = over["infections"] + sum(drawn for drawn, _ in self.seedings) + started
        histograms = _bins(TIME_EDGES, over["end"]), _bins(SIZE_EDGES, sizes)
        return Tally(len(outcomes), len(sizes), undecided, over["end"].sum(), sizes.sum(), *histograms, fired)

    def _outcomes(self, replicates: range, heartbeat: Heartbeat) -> tuple[NDArray[np.void], Integers | int]:
        if not self.model.has_triggers:
            return self.runner.outcomes(replicates, heartbeat), 0
        output, names = cast("Runner", self.runner).run(replicates, heartbeat), triggers_of(self.model).registers
        runs = (firings(self.model, dict(zip(names, last, strict=True)), self.end) for last in output.registers[:, -1])
        return output.outcomes, np.sum([[change["firings"] > 0 for change in run] for run in runs], axis=0)
