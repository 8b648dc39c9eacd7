"""The Mesa model that the page plays."""

import threading
from dataclasses import dataclass

from abm import EpidemicModel
from experiments.showing.interventions import intervention_names
from ode_reference import InputError
from ode_reference.description.triggers import Firings

from .choices import MOST_PEOPLE, POINTS, Plan
from .seating import Seating


@dataclass(frozen=True, eq=False)
class Frame:
    """One moment of a run. The page draws these, never the model, which another thread may be changing."""

    time: float
    counts: tuple[tuple[int, ...], ...]  # a row for each output time so far
    people: dict[str, list[complex]]  # by compartment
    edges: list[tuple[complex, complex]]
    seats: int
    events: dict[str, int]  # so far, of the named rules and campaigns
    firings: list[Firings]


@dataclass(eq=False)
class Stage:
    """Holds what lasts from one run to the next.

    SolaraViz's Reset builds a model from the arguments that it was first given, so a new plan is passed through this.
    """

    plan: Plan
    player: threading.Thread | None = None  # the last to step


class LiveEpidemic(EpidemicModel):
    """An epidemic that leaves a `frame` after each step, and a `problem` if it has to stop early."""

    def __init__(self, stage: Stage, play_on: bool = False) -> None:
        self._stage = stage
        # SolaraViz's playing thread takes one more step after Reset, which would move the new run off time 0.
        self._dismissed = None if play_on or stage.player is threading.current_thread() else stage.player
        self.plan = plan = stage.plan
        super().__init__(plan.model, plan.network, **plan.rules, points=POINTS)
        self.problem = ""
        self._stepping = threading.Lock()  # after a quick pause and play, two threads may call `step`
        self._seating = Seating(self.people, plan.seats)
        self.frame = self._capture(())

    def step(self) -> None:
        with self._stepping:
            if not self.running or threading.current_thread() is self._dismissed:
                return
            self._stage.player = threading.current_thread()
            try:
                super().step()
                self.frame = self._capture(self.frame.counts)
                if len(self.people) > 2 * MOST_PEOPLE:  # the ODE stayed below the limit, but chance need not
                    raise InputError(f"the population has grown to {len(self.people):,}, which is too many to draw")
            except InputError as error:
                self.problem, self.running = str(error), False

    def _capture(self, earlier: tuple[tuple[int, ...], ...]) -> Frame:
        at = self._seating.update(self.graph)
        people: dict[str, list[complex]] = {name: [] for name in self.description.compartments}
        for label, person in self.people.items():
            people[str(person.compartment)].append(at[label])
        edges = [(at[a], at[b]) for a, b in self.graph.edges]
        counts, named = (*earlier, tuple(self.counts.values())), intervention_names(self.description)
        events = {name: count for name, count in self.event_counts.items() if name in named}
        return Frame(self.now, counts, people, edges, self._seating.capacity, events, self.firings)
