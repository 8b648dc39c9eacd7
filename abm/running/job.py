"""A checked simulation."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import TYPE_CHECKING, Literal, TypeAlias

import numpy as np

from abm.contacts.arrangement import arrange, arranged_already
from abm.networks.loading import GraphLike
from abm.options import ContactRules
from abm.replicates.batch import Batch, Heartbeat
from abm.replicates.lookout import Lookout
from abm.replicates.summaries import Theories
from abm.seeds import RngLike, as_seed, substream
from ode_reference import limits
from ode_reference.arrays import Floats
from ode_reference.description.flows import is_transmission
from ode_reference.description.intervention_checks import check_interventions
from ode_reference.dynamics.integration import UnsolvedOde
from ode_reference.dynamics.solving import no_trajectory, output_times, trajectory
from ode_reference.errors import held_notes, located, note, unknown
from ode_reference.loading.model_file import ModelLike, as_model
from ode_reference.options import TimeOptions

from .work import Work
from .workload import check_workload, cost_of_an_event, expected_events, watching_the_pace

if TYPE_CHECKING:
    from abm.agents.model import EpidemicModel
    from abm.engine.runner import Runner

Engine: TypeAlias = "Literal['compiled', 'mesa'] | type[EpidemicModel]"


@dataclass(frozen=True, eq=False)
class Job(Work[Batch, "Runner"]):
    """Replicates of a model on its contacts, with output at fixed times, and the theory to show beside them."""

    times: Floats
    engine: Engine = "compiled"
    events: bool = False
    extremes: bool = False  # whether to follow peaks and elimination, which takes time at every event

    def __post_init__(self) -> None:
        if self.engine not in ("compiled", "mesa") and not isinstance(self.engine, type):
            raise unknown("engine", self.engine, ("compiled", "mesa"))
        if self.model.rules and self.times[-1] > self.model.t_end:  # their chances have been checked only so far
            check_interventions(self.model, self.times[-1])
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
        """The ODE from the same start, with its details; NaN if the solver fails, since the agents can run without it.

        It refuses a bad rate, and a population that will outgrow the limit.
        """
        most = min(self.contacts.most_people, limits.GRAPH_PEOPLE) if self.events else self.contacts.most_people
        most = most if self.engine == "compiled" else limits.MESA_PEOPLE
        try:
            with located("in the ODE, which is without the rules" if self.model.rules else ""):
                return trajectory(self.model, self.times, most, details=True)
        except UnsolvedOde as cause:
            note(f"the agents run without the ODE, whose column is empty: {cause}")
            return no_trajectory(self.model, self.times)

    @property
    def run_shape(self) -> tuple[int, int]:
        """The shape of one replicate's counts: by time, and by state or tally."""
        return len(self.times), len(self.model.states) + len(self.model.tallies)

    @property
    def has_ode(self) -> bool:
        return bool(np.isfinite(self.ode).all())

    @cached_property
    def theories(self) -> Theories:
        return {"ode": self.ode, **self.network_ode()}

    def network_ode(self) -> Theories:
        try:
            return self.contacts.network_ode(self.model, self.times)
        except UnsolvedOde as cause:
            note(f"the network ODE is left out: {cause}")
            return {"network_ode": no_trajectory(self.model, self.times)}

    @property
    def span(self) -> TimeOptions:
        return TimeOptions(t_end=self.times[-1], points=len(self.times))

    @property
    def ode_counts(self) -> Floats:
        return self.ode[:, : len(self.model.states)]

    @property
    def peak(self) -> float:
        """The greatest population by the ODE, or else the start's. The engines' arrays grow if a run passes it."""
        return float(self.ode_counts.sum(axis=1).max()) if self.has_ode else self.model.population

    def check_workload(self, replicates: int) -> None:
        events = expected_events(self.model, self.contacts, self.times, self.ode)
        compiled = self.engine == "compiled"
        cost = cost_of_an_event(self.contacts, self.peak) if compiled else 1
        check_workload(events, replicates, compiled=compiled, cost=cost)

    def new_runner(self) -> "Runner":
        from abm.engine.runner import Runner
        from abm.engine.state.plan import make_plan

        placing = self.contacts.placing
        plan = make_plan(self.model, self.seed, self.times[-1], placing, times=self.times, extremes=self.extremes)
        return Runner(self.model, self.contacts, plan, self.peak / max(self.model.population, 1))

    def run(self, replicates: range, heartbeat: Heartbeat) -> Batch:
        assert len(replicates) == 1 or not self.events  # logs are long, so they come one at a time
        if self.engine == "compiled":
            batch = self._run_compiled(replicates, heartbeat)
        else:
            batch = joined(list(map(self._run_in_mesa, replicates)))
        return batch if self.model.quantities else replace(batch, registers_by_time=np.empty((0, 0, 0)))

    def _run_compiled(self, replicates: range, heartbeat: Heartbeat) -> Batch:
        heartbeat = heartbeat if self.has_ode else watching_the_pace(heartbeat)
        output = self.runner.run(replicates, heartbeat, logging=self.events)
        log = self.runner.named_log(output, replicates.start) if self.events else None
        at_the_end, by_time = output.registers[:, -1].copy(), output.registers[:, :-1]
        return Batch(output.first, output.outcomes, output.counts, log, at_the_end, by_time)

    def _run_in_mesa(self, replicate: int) -> Batch:
        from abm.agents.model import EpidemicModel, run_replicate

        kind, end = self.engine if isinstance(self.engine, type) else EpidemicModel, self.times[-1]
        network, rng = self.contacts.network, substream(self.seed, replicate)
        with held_notes(), arranged_already(self.model, self.contacts):  # the notes were given once, for all replicates
            epidemic = kind(self.model, network, **self.contacts.rules, **self.span, events=self.events, rng=rng)
        return run_replicate(epidemic, replicate, Lookout(self.model, end, self.peak, limits.MESA_PEOPLE))


def joined(batches: list[Batch]) -> Batch:
    outcomes, counts = np.concatenate([b.outcomes for b in batches]), np.concatenate([b.counts for b in batches])
    at_the_end = np.concatenate([batch.registers for batch in batches])
    by_time = np.concatenate([batch.registers_by_time for batch in batches])
    return Batch(batches[0].first, outcomes, counts, batches[0].log, at_the_end, by_time)


def make_job(
    model: ModelLike,
    graph: GraphLike,
    rules: ContactRules,
    span: TimeOptions,
    rng: RngLike,
    engine: Engine = "compiled",
    events: bool = False,
) -> Job:
    model = as_model(model)
    seed, times = as_seed(rng), output_times(model, **span)
    return Job(*arrange(model, graph, rules, seed), seed, times, engine, events)
