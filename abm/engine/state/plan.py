"""What a set of replicates is asked to do: how they start, when they stop, and what they record."""

import math
from collections.abc import Sequence
from itertools import accumulate
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from abm.compiling.random import Rng, uniform
from abm.contacts.placing import Placing
from abm.contacts.start import Seeding
from abm.engine.tables.records import Records
from abm.replicates.known_times import known_times
from ode_reference import Model
from ode_reference.arrays import Floats, record
from ode_reference.compiling.jit import inline

_SEEDING = record(i8="cases first_choice")
_CHOICE = record(f8="cumulative_chance", i8="compartment donor")  # the donor is the compartment that gives a person up


class Plan(NamedTuple):
    key: Rng  # with a replicate's number, it seeds that replicate's generator
    start: Floats  # by compartment
    seedings: Records  # further first cases, whose compartments are drawn in each replicate
    choices: Records  # the compartments that they are drawn from
    times: Floats  # at which the counts are recorded; there may be none
    known_times: Floats  # at which a rule's delay ends, if it would miss one only by rounding
    begin: float
    end: float
    floor: float  # a replicate stops early when at most this many are infected,
    ceiling: float  # or at least this many
    extremes: bool  # whether to follow the peaks and the time of elimination, which takes time at every event

    def stopping(self, end: float, floor: float = -math.inf, ceiling: float = math.inf) -> "Plan":
        """Return a plan that stops at these limits or at its own, whichever a replicate reaches first."""
        end, floor, ceiling = min(end, self.end), max(floor, self.floor), min(ceiling, self.ceiling)
        return self._replace(end=float(end), floor=float(floor), ceiling=float(ceiling))


def make_plan(
    model: Model,
    seed: int,
    end: float,
    placing: Placing | None = None,
    *,
    times: ArrayLike = (),
    seedings: Sequence[Seeding] = (),
    floor: float = -math.inf,
    ceiling: float = math.inf,
    extremes: bool = False,
) -> Plan:
    """Make a plan with the exact types that the loop was compiled for."""
    counts, labels_to_draw = (placing or Placing()).whole_and_drawn(model, model.start)
    number = {name: k for k, name in enumerate(model.states, start=1)}
    rows: list[tuple[int, int]] = []
    choices: list[tuple[float, int, int]] = []
    for cases, mix in (*labels_to_draw, *seedings):
        rows.append((cases, len(choices)))
        chances = [*accumulate(chance for *_, chance in mix[:-1]), math.inf]
        for (name, donor, _), chance in zip(mix, chances, strict=True):
            choices.append((chance, number[name], number[donor]))
    arrays = np.array([0, *counts.values()], float), np.array(rows, _SEEDING), np.array(choices, _CHOICE)
    limits = float(model.t_start), float(end), float(floor), float(ceiling)
    key = np.random.SeedSequence(seed).generate_state(3, np.uint64).astype(np.uint64)
    return Plan(key, *arrays, np.array(times, float), known_times(model, np.append(times, end)), *limits, extremes)


@inline
def draw_first_case(plan: Plan, seeding: Any, rng: Rng) -> Any:
    """Draw the row of `plan.choices` for one case of a seeding."""
    point, row = uniform(rng), seeding.first_choice
    while plan.choices[row].cumulative_chance <= point:
        row += 1
    return plan.choices[row]
