"""What a simulation gives back."""

from dataclasses import dataclass, field
from functools import cached_property

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from ode_reference.dynamics import Floats
from ode_reference.model import Model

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
    counts: NDArray[np.int64] = field(repr=False)  # replicate, time, compartment
    _ode: Floats = field(repr=False)
    _contacts: Contacts = field(repr=False)
    _log: pd.DataFrame | None = field(repr=False)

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
        columns = [
            describe(self.times, self._ode[:, k], self.counts[:, :, k], compartment=name)
            for k, name in enumerate(self.model.compartments)
        ]
        return pd.concat(columns).sort_values("time", kind="stable", ignore_index=True)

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
