"""One replicate as a thing that can be paused, copied and given new random numbers.

Methods that split or resample runs are built from these few verbs.
"""

import math
from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np

from abm.compiling.random import Rng, new_rng

from .graph.people import People, copy_people
from .invariants import verify_counts, verify_people
from .state.plan import Plan
from .state.simulation import Output, State
from .tables.records import COUNTS, INFECTED, Tables


@dataclass(eq=False)
class Replicate:
    """`Runner.start` makes one. `state` and `people` are where it stands, and `output` is what it has recorded."""

    tables: Tables
    plan: Plan
    go_on: "Callable[[Replicate, Plan], None]"  # runs the loop from here, to the given plan's end
    state: State
    people: People | None
    rng: Rng
    output: Output

    @property
    def time(self) -> float:
        return float(self.state.now["time"])

    @property
    def infected(self) -> int:
        return int(self.state.counts[INFECTED])

    @property
    def counts(self) -> list[int]:
        """The number of people in each of the model's states."""
        return list(map(int, self.state.counts[COUNTS + 1 : self.tables.first_stubs]))

    def advance(self, until: float = math.inf, *, floor: float = -math.inf, ceiling: float = math.inf) -> None:
        """Run on to a time, or until the number infected is at most `floor` or at least `ceiling`.

        The plan's own end, floor and ceiling hold too. Whatever is due at the moment of stopping has been done.
        """
        self.go_on(self, self.plan.stopping(until, floor, ceiling))

    def copy(self) -> "Replicate":
        """Make a replicate that shares nothing that changes. It takes the same path, unless one of them is reseeded."""
        first, written, outcomes, counts, registers, log = self.output
        output = Output(first, np.array([written])[0], outcomes.copy(), counts.copy(), registers.copy(), log)
        state = State(np.array([self.state.now])[0], *(array.copy() for array in self.state[1:]))
        people = None if self.people is None else copy_people(self.people, self.people.layout)
        return replace(self, state=state, people=people, rng=self.rng.copy(), output=with_new_log(output, len(log)))

    def reseed(self, seed: int) -> None:
        self.rng = new_rng(seed)

    def verify(self) -> None:
        """Raise AssertionError unless every invariant of the state holds."""
        verify_counts(self.tables, self.state)
        if self.people is not None:
            verify_people(self.tables, self.state, self.people)


def with_new_log(output: Output, rows: int) -> Output:
    """Copy the events so far into a log of so many rows."""
    log, events = np.empty(rows, output.log.dtype), output.written["events"]
    log[:events] = output.log[:events]
    return output._replace(log=log)
