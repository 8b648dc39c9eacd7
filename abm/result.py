"""What a simulation gives back."""

from collections.abc import Callable
from dataclasses import dataclass, field
from functools import cached_property

import numpy as np
import pandas as pd

from ode_reference import Model
from ode_reference.arrays import Floats, Integers
from ode_reference.dynamics.outputs import Outputs

from .replicates.events import EventViews
from .replicates.summaries import Summaries, Theories


@dataclass(frozen=True, eq=False)
class Result(EventViews):
    """The replicates of one simulation, beside the ODE from the same start.

    Attributes:
        model: The model as it ran: at the network's size, and in whole people.
        seed: It repeats the runs, as `rng`.
        engine: The name of the engine.
        times: The output times.
    """

    model: Model
    seed: int
    engine: str
    times: Floats = field(repr=False)
    _values: Integers = field(repr=False)  # replicate, time, states and tallies
    _solution: Floats = field(repr=False)
    _solve_network: Callable[[], Theories] = field(repr=False)
    _log: pd.DataFrame | None = field(repr=False)
    _registers: Floats = field(default_factory=lambda: np.empty((0, 0)), repr=False)  # as in a `Batch`
    _registers_by_time: Floats = field(default_factory=lambda: np.empty((0, 0, 0)), repr=False)

    @cached_property
    def counts(self) -> Integers:
        """An array of the counts, by replicate, time and compartment."""
        return Outputs(self.model).counts(self._values).astype(np.int64, copy=False)

    @cached_property
    def _summaries(self) -> Summaries:
        theories = {"ode": self._solution, **self._solve_network()}
        return Summaries(self.model, self.times, theories, self._values, self._registers_by_time)

    @cached_property
    def trajectories(self) -> pd.DataFrame:
        """A table with `replicate`, `time`, and a column for each compartment."""
        replicates, points, _ = self.counts.shape
        table = pd.DataFrame(self.counts.reshape(replicates * points, -1), columns=list(self.model.compartments))
        table.insert(0, "time", np.tile(self.times, replicates))
        table.insert(0, "replicate", np.repeat(np.arange(replicates), points))
        return table

    def summary(self) -> pd.DataFrame:
        """Compare the agents with the ODE.

        Returns:
            A row for each `time` and `compartment`, with `ode`, and the agents' `mean`, `sd`, `q025`, `q500` and
            `q975`. On a graph, the last column is `network_ode`.
        """
        return self._summaries.compartments()

    def incidence(self) -> pd.DataFrame:
        """Count events per unit of time, since the output time before.

        Returns:
            A table as from `summary`, for each `measure`: infections, deaths, deaths of the infected, and named
            flows, rules and campaigns.
        """
        return self._summaries.incidence()

    def quantities(self) -> pd.DataFrame:
        """Work out the model's quantities.

        Returns:
            A table as from `summary`, for each `quantity`.
        """
        return self._summaries.quantities()

    def groups(self) -> pd.DataFrame:
        """Split the counts by group.

        Returns:
            A table as from `summary`, with a column for each grouping in front.
        """
        return self._summaries.groups()

    def overview(self) -> pd.DataFrame:
        """Work out the measures that papers report.

        Returns:
            A table as from `summary`, for each `measure`: `prevalence`, `incidence_per_100` and, by the ODE alone,
            `effective_r`.
        """
        return self._summaries.overview()

    @property
    def died_out(self) -> float | None:
        """The share of replicates with nobody infected at the end; None if the model names no infected."""
        infected = [name in self.model.infected for name in self.model.compartments]
        return float((self.counts[:, -1, infected].sum(axis=1) == 0).mean()) if any(infected) else None

    def _event_log(self) -> tuple[pd.DataFrame | None, Model]:
        return self._log, self.model

    def _replicates(self) -> int:
        return len(self.counts)


def summaries_of(result: Result) -> Summaries:
    """Give the studies access to a result's summaries, from which they make more tables."""
    return result._summaries  # noqa: SLF001


def registers_of(result: Result) -> Floats:
    """Give the studies each replicate's last registers, which say when its triggers fired."""
    return result._registers  # noqa: SLF001
