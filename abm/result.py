"""What a simulation gives back."""

from collections.abc import Sequence
from dataclasses import dataclass, field
from functools import cached_property

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from ode_reference.dynamics import Floats
from ode_reference.model import Model
from ode_reference.solving import TALLIES

from .contacts import Contacts
from .events import EventViews

_QUANTILES = {"q025": 0.025, "q500": 0.5, "q975": 0.975}


@dataclass(frozen=True, eq=False)
class Result(EventViews):
    """The replicates of one simulation, beside the ODE from the same start."""

    model: Model
    seed: int
    engine: str
    times: Floats = field(repr=False)
    _values: NDArray[np.int64] = field(repr=False)  # replicate, time, compartments and TALLIES
    _solution: Floats = field(repr=False)
    _contacts: Contacts = field(repr=False)
    _log: pd.DataFrame | None = field(repr=False)

    @property
    def counts(self) -> NDArray[np.int64]:
        """By replicate, time and compartment."""
        return self._values[:, :, : -len(TALLIES)]

    @property
    def _ode(self) -> Floats:
        return self._solution[:, : -len(TALLIES)]

    @cached_property
    def trajectories(self) -> pd.DataFrame:
        """`replicate`, `time`, then a column a compartment."""
        replicates, points, _ = self.counts.shape
        table = pd.DataFrame(self.counts.reshape(replicates * points, -1), columns=list(self.model.compartments))
        table.insert(0, "time", np.tile(self.times, replicates))
        table.insert(0, "replicate", np.repeat(np.arange(replicates), points))
        return table

    def summary(self) -> pd.DataFrame:
        """For each time and compartment: `ode`, and the agents' `mean`, `sd`, `q025`, `q500` and `q975`."""
        return describe_all(self.times, self._ode, self.counts, "compartment", self.model.compartments)

    def incidence(self) -> pd.DataFrame:
        """The same for each `measure`, such as infections, per unit of time since the output time before."""
        return describe_incidence(self.times, self._solution, self._values)

    @property
    def died_out(self) -> float | None:
        """The share of replicates with nobody infected at the end; None if the model names no infected."""
        infected = [name in self.model.infected for name in self.model.compartments]
        return float((self.counts[:, -1, infected].sum(axis=1) == 0).mean()) if any(infected) else None

    def _event_log(self) -> tuple[pd.DataFrame | None, Model]:
        return self._log, self.model

    def _replicates(self) -> int:
        return len(self.counts)


def describe(times: Floats, ode: Floats, values: NDArray[np.number], **names: str) -> pd.DataFrame:
    """Summary rows for one quantity; `values` is replicates by times."""
    table = pd.DataFrame({"time": times, **names, "ode": ode, "mean": values.mean(axis=0)})
    table["sd"] = values.std(axis=0, ddof=1) if len(values) > 1 else np.nan
    table[list(_QUANTILES)] = np.quantile(values, list(_QUANTILES.values()), axis=0).T
    return table


def describe_all(
    times: Floats, ode: Floats, values: NDArray[np.number], key: str, names: Sequence[str]
) -> pd.DataFrame:
    parts = [describe(times, ode[:, k], values[:, :, k], **{key: name}) for k, name in enumerate(names)]
    return pd.concat(parts).sort_values("time", kind="stable", ignore_index=True)


def describe_incidence(times: Floats, ode: Floats, values: NDArray[np.number]) -> pd.DataFrame:
    """The TALLIES are the last columns of `ode` and `values`."""
    rates = [np.diff(both[..., -len(TALLIES) :], axis=-2) / np.diff(times)[:, None] for both in (ode, values)]
    return describe_all(times[1:], rates[0], rates[1], "measure", TALLIES)
