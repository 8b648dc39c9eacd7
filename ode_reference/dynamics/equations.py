"""A system of equations as the driver sees it: a right-hand side, and the tape from which that takes its rates."""

from collections.abc import Callable, Iterable
from dataclasses import dataclass
from functools import lru_cache
from typing import TYPE_CHECKING

import numpy as np

from ode_reference.arrays import Floats, Integers

if TYPE_CHECKING:
    from ode_reference.algebra.tape import Tape


class Layout:
    """What the rows of a tape depend on. Its inputs are `size` counts, and then the time."""

    def __init__(self, tape: "Tape", size: int) -> None:
        from ode_reference.algebra.tape_kernel import ADD, DIV, MUL, NEG, STEP  # numba is slow to import

        self.offset = offset = tape.width - len(tape.steps)
        steps = tape.steps.tolist()
        #: The rows that take a step in a formula of the counts, and those that take one in a formula of time alone.
        self.switches: list[int] = []
        self.timers: list[int] = []
        self._counted = counted = set(range(size))
        # Each value that moves smoothly in time while the counts stand still is a straight line in one such value.
        lines_in: dict[int, int] = {size: size}
        #: For each value, the `switches` that it depends on, as the bits of a number.
        self.uses = uses = [0] * tape.width
        for row in range(tape.first_moving, len(steps)):
            (op, a, b), own = steps[row], offset + row
            uses[own] = uses[a] | uses[b]
            if a in counted or b in counted:
                counted.add(own)
            if op == STEP and own in counted:
                uses[own] |= 1 << len(self.switches)
                self.switches.append(row)
            elif bases := [lines_in[place] for place in (a, b) if place in lines_in]:
                straight = op == NEG or (op == ADD and bases[0] == bases[-1]) or (op == MUL and len(bases) == 1)
                lines_in[own] = bases[0] if straight or (op == DIV and b not in lines_in) else own
                if op == STEP:
                    self.timers.append(row)
        needed = set(lines_in.values())
        for own in reversed(lines_in):
            if own in needed and own != size:
                needed.update(steps[own - offset][1:])
        #: The rows that may jump or turn in time, with those that they need.
        self.timed: Integers = np.array([own - offset for own in lines_in if own in needed and own != size], np.int64)
        #: The values of the counts that those rows use.
        self.of_counts: Integers = np.array(sorted((needed & counted) - set(lines_in)), np.int64)


@lru_cache(maxsize=32)
def layout_of(tape: "Tape", size: int) -> Layout:
    return Layout(tape, size)


@dataclass(frozen=True)
class Equations:
    """The ODE or a network ODE, within one period."""

    change: Callable[[Floats, float], Floats]  # of the unknowns at a time; the next call overwrites it
    tape: "Tape"
    steps: Integers  # the copy of the tape's steps that `change` runs, with `values`
    values: Floats
    settings: Floats  # as `ode_kernel` has them
    size: int  # the number of states
    counts: Callable[[Floats], Floats]  # from the unknowns to the tape's counts; it is linear
    names: tuple[str, ...]  # of the steps in the counts, which are the tape's last outputs
    frozen_at: float | None = None  # the time that the rates see throughout, if they are not to change

    @property
    def layout(self) -> Layout:
        return layout_of(self.tape, self.size)

    @property
    def reported(self) -> Integers:
        """The places of the steps that have `names`."""
        return self.tape.outputs[len(self.tape.outputs) - len(self.names) :]

    def clock(self, time: float) -> float:
        return time if self.frozen_at is None else self.frozen_at

    def run(self, unknowns: Floats, time: float) -> Floats:
        """The tape's values."""
        self.values[: self.size] = self.counts(np.maximum(unknowns, 0))
        self.values[self.size] = self.clock(time)
        self.tape.rerun(self.steps, self.values)
        return self.values

    def hold(self, rows: Iterable[int]) -> None:
        """Make these rows keep whatever values are put in their places."""
        self.tape.hold(self.steps, rows)

    def release(self, rows: list[int]) -> None:
        self.steps[rows] = self.tape.steps[rows]
