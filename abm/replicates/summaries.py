"""Replicates summed up beside the ODE."""

from collections.abc import Sequence

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from ode_reference.arrays import Floats
from ode_reference.dynamics.solving import TALLIES

_QUANTILES = {"q025": 0.025, "q500": 0.5, "q975": 0.975}


def describe_one(times: Floats, ode: Floats, values: NDArray[np.number], **names: str) -> pd.DataFrame:
    """Summary rows for one quantity; `values` is replicates by times."""
    table = pd.DataFrame({"time": times, **names, "ode": ode, "mean": values.mean(axis=0)})
    table["sd"] = values.std(axis=0, ddof=1) if len(values) > 1 else np.nan
    table[list(_QUANTILES)] = np.quantile(values, list(_QUANTILES.values()), axis=0).T
    return table


def describe_all(
    times: Floats, ode: Floats, values: NDArray[np.number], key: str, names: Sequence[str]
) -> pd.DataFrame:
    parts = [describe_one(times, ode[:, k], values[:, :, k], **{key: name}) for k, name in enumerate(names)]
    return pd.concat(parts).sort_values("time", kind="stable", ignore_index=True)


def describe_incidence(times: Floats, ode: Floats, values: NDArray[np.number]) -> pd.DataFrame:
    """The TALLIES are the last columns of `ode` and `values`."""
    rates = [np.diff(both[..., -len(TALLIES) :], axis=-2) / np.diff(times)[:, None] for both in (ode, values)]
    return describe_all(times[1:], rates[0], rates[1], "measure", TALLIES)
