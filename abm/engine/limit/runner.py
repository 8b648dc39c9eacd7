"""Drive the compiled loop from Python, for a batch of replicates or for one at a time."""

import math
from dataclasses import dataclass, replace

import numpy as np

from abm.compiling.random import Rng, new_rng
from abm.contacts.arrangement import Contacts
from abm.engine.state.plan import Plan
from abm.engine.tables.records import Records
from abm.replicates.batch import OUTCOME, Heartbeat
from ode_reference import InputError, Model

from .building import build_tables
from .loop import run_outbreaks
from .outbreak import Outbreak, copy_with_headroom, new_outbreak, verify
from .tables import LimitTables

_BETWEEN_HEARTBEATS = 200  # replicates
_MOST_PEOPLE, _MOST_STUBS = 1 << 24, 1 << 28
_MOST_REACHED, _MOST_REACHED_FOR_A_CASE = 200_000, 1000  # uninfected people who take a rule; both must be passed


@dataclass
class LimitReplicate:
    """One outbreak and its random generator, which can be advanced, copied and given a new stream."""

    tables: LimitTables
    plan: Plan
    outbreak: Outbreak
    rng: Rng

    @property
    def time(self) -> float:
        return float(self.outbreak.counters["time"])

    @property
    def infected(self) -> int:
        return int(self.outbreak.counters["infected"])

    def advance(self, until: float = math.inf, *, floor: float = -math.inf, ceiling: float = math.inf) -> None:
        """Run to that time, or until at most `floor` or at least `ceiling` are infected. The plan's limits hold too."""
        self.run(self.plan.stopping(max(until, self.time), floor, ceiling), int(self.outbreak.counters["replicate"]), 1)

    def copy(self) -> "LimitReplicate":
        """Return an independent state, which takes the same path as this one until either is reseeded."""
        return replace(self, outbreak=copy_with_headroom(self.tables, self.outbreak), rng=self.rng.copy())

    def reseed(self, seed: int) -> None:
        """Make the future depend on this seed. Waiting times have no memory, so the next one can be drawn again."""
        self.rng = new_rng(seed)
        self.outbreak.counters["next_event"] = math.nan

    def verify(self) -> None:
        verify(self.tables, self.outbreak)

    def run(self, plan: Plan, first: int, count: int, heartbeat: Heartbeat = lambda _: None) -> Records:
        """Run replicates one after another in these arrays, enlarging them as needed, and return the outcomes."""
        outcomes, done = np.zeros(count, OUTCOME), 0
        while done < count:
            batch = outcomes[done : done + _BETWEEN_HEARTBEATS]
            finished = run_outbreaks(self.tables, plan, self.outbreak, self.rng, first + done, batch)
            if finished < len(batch):
                self._check_size()
                self.outbreak = copy_with_headroom(self.tables, self.outbreak)
            done += finished
            heartbeat(done)
        return outcomes

    def _check_size(self) -> None:
        people, stubs, reached = self.outbreak.counters[["people", "stubs", "uninfected_reached"]]
        cases = self.outbreak.counters["infections"] + self.infected + 1
        if reached > max(_MOST_REACHED, _MOST_REACHED_FOR_A_CASE * cases):
            raise InputError(
                f"the rules spread among the uninfected by themselves: in one small outbreak they reached {reached:,} "
                "of them, and in an endless population they need never stop. Lower their chance, end the chain at the "
                "uninfected, or give a number of people"
            )
        if people >= _MOST_PEOPLE or stubs >= _MOST_STUBS:
            raise InputError(f"an outbreak has touched {people:,} people; give a lower --takeoff")


class LimitRunner:
    """Runs one plan's replicates. It holds only what they share, so threads may share it."""

    follows_the_outbreak_alone = True

    def __init__(self, model: Model, contacts: Contacts, plan: Plan) -> None:
        self.tables, self.plan = build_tables(model, contacts), plan

    def outcomes(self, replicates: range, heartbeat: Heartbeat) -> Records:
        return self.start(replicates.start).run(self.plan, replicates.start, len(replicates), heartbeat)

    def start(self, number: int) -> LimitReplicate:
        """Return the replicate with this number, with its index cases and before any event."""
        replicate = LimitReplicate(self.tables, self.plan, new_outbreak(self.tables), np.zeros(4, np.uint64))
        replicate.run(self.plan.stopping(self.plan.begin), number, 1)
        return replicate
