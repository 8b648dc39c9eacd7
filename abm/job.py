"""A checked simulation that can run any range of its replicates, here or in another process."""

from dataclasses import dataclass
from functools import cached_property
from typing import TYPE_CHECKING, Any, Literal, TypeAlias

from ode_reference import limits
from ode_reference.dynamics import Floats
from ode_reference.errors import note, unknown
from ode_reference.flows import is_transmission
from ode_reference.model import Model
from ode_reference.solving import trajectory

from .batch import Batch
from .contacts import Contacts
from .parallel import Heartbeat
from .workload import check_workload, expected_events

if TYPE_CHECKING:
    from .agents.model import EpidemicModel
    from .engine.runner import Runner

Engine: TypeAlias = "Literal['compiled', 'mesa'] | type[EpidemicModel]"


@dataclass(frozen=True, eq=False)
class Job:
    model: Model
    contacts: Contacts
    times: Floats
    seed: int
    engine: Engine = "compiled"
    events: bool = False
    extremes: bool = False  # whether to follow peaks and elimination, which takes time at every event

    def __post_init__(self) -> None:
        if self.engine not in ("compiled", "mesa") and not isinstance(self.engine, type):
            raise unknown("engine", self.engine, ("compiled", "mesa"))
        if self.events and any(is_transmission(self.model, f) and f.terms is None for f in self.model.flows):
            note("a rate that is not a sum over pairs of people names no infector")

    @property
    def engine_name(self) -> str:
        return self.engine.__name__ if isinstance(self.engine, type) else self.engine

    @property
    def frees_the_interpreter(self) -> bool:
        return self.engine == "compiled"

    @cached_property
    def ode(self) -> Floats:
        """The ODE from the same start, with its TALLIES. It refuses a population that will outgrow the limit."""
        most = min(self.contacts.most_people, limits.GRAPH_PEOPLE) if self.events else self.contacts.most_people
        return trajectory(
            self.model, self.times, most if self.engine == "compiled" else limits.MESA_PEOPLE, tallies=True
        )

    @property
    def peak(self) -> float:
        """The greatest population, by the ODE."""
        return float(self.ode[:, : len(self.model.compartments)].sum(axis=1).max())

    def check_workload(self, replicates: int) -> None:
        events = expected_events(self.model, self.contacts, self.times, self.ode)
        check_workload(events, replicates, compiled=self.engine == "compiled")

    @cached_property
    def _runner(self) -> "Runner":
        from .engine.runner import Runner, make_plan

        plan = make_plan(self.model, self.seed, self.times[-1], times=self.times, extremes=self.extremes)
        return Runner(self.model, self.contacts, plan, self.peak / max(self.model.population, 1))

    def prepare(self) -> None:
        """Do what threads would otherwise each do."""
        if self.engine == "compiled":
            _ = self._runner

    def run(self, replicates: range, heartbeat: Heartbeat) -> Batch:
        if self.engine != "compiled":
            from .agents import replicates as in_mesa

            return in_mesa.run(self, replicates)
        if not self.events:
            output = self._runner.run(replicates, heartbeat)
            return Batch(output.first, output.outcomes, output.counts)
        (replicate,) = replicates  # logs are long, so they come one at a time
        output = self._runner.run(replicates, heartbeat, logging=True)
        return Batch(output.first, output.outcomes, output.counts, self._runner.named_log(output, replicate))

    def __getstate__(self) -> dict[str, Any]:
        return {name: value for name, value in vars(self).items() if name != "_runner"}
