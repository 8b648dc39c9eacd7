"""What a simulation gives back."""

from collections.abc import Callable
from dataclasses import dataclass, field
from functools import cached_property

import numpy as np
import pandas as pd

from ode_reference import Model
from ode_reference.arrays import Floats, Integers
from ode_reference.dynamics.solving import TALLIES

from .replicates.events import EventViews
from .replicates.summaries import Theories, describe_all, describe_incidence


@dataclass(frozen=True, eq=False)
class Result(EventViews):
    """The replicates of one simulation, beside the ODE from the same start."""

    model: Model
    seed: int
    engine: str
    times: Floats = field(repr=False)
    _values: Integers = field(repr=False)  # replicate, time, compartments and TALLIES
    _solution: Floats = field(repr=False)
    _solve_network: Callable[[], Theories] = field(repr=False)
    _log: pd.DataFrame | None = field(repr=False)

    @property
    def counts(self) -> Integers:
        """By replicate, time and compartment."""
        return self._values[:, :, : -len(TALLIES)]

    @cached_property
    def _theories(self) -> Theories:
        return {"ode": self._solution, **self._solve_network()}

    @cached_property
    def trajectories(self) -> pd.DataFrame:
        """`replicate`, `time`, then a column a compartment."""
        replicates, points, _ = self.counts.shape
        table = pd.DataFrame(self.counts.reshape(replicates * points, -1), columns=list(self.model.compartments))
        table.insert(0, "time", np.tile(self.times, replicates))
        table.insert(0, "replicate", np.repeat(np.arange(replicates), points))
        return table

    def summary(self) -> pd.DataFrame:
        """For each time and compartment: `ode`, and the agents' `mean`, `sd`, `q025`, `q500` and `q975`.

        On a graph, the last column is `network_ode`.
        """
        return describe_all(self.times, self._theories, self.counts, "compartment", self.model.compartments)

    def incidence(self) -> pd.DataFrame:
        """The same for each `measure`, such as infections, per unit of time since the output time before."""
        return describe_incidence(self.times, self._theories, self._values)

    @property
    def died_out(self) -> float | None:
        """The share of replicates with nobody infected at the end; None if the model names no infected."""
        infected = [name in self.model.infected for name in self.model.compartments]
        return float((self.counts[:, -1, infected].sum(axis=1) == 0).mean()) if any(infected) else None

    def _event_log(self) -> tuple[pd.DataFrame | None, Model]:
        return self._log, self.model

    def _replicates(self) -> int:
        return len(self.counts)
