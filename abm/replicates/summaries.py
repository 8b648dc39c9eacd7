"""Replicates summed up beside the ODE."""

from collections.abc import Callable, Mapping, Sequence
from functools import partial
from typing import TypeAlias

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from ode_reference.arrays import Floats
from ode_reference.dynamics.solving import TALLIES

_QUANTILES = {"q025": 0.025, "q500": 0.5, "q975": 0.975}


#: What theory expects, by the name of its column: `ode` and, on a graph, `network_ode`. Rows are times.
Theories: TypeAlias = Mapping[str, Floats]


def each(theories: Theories, function: Callable[[Floats], Floats]) -> Theories:
    return {name: function(values) for name, values in theories.items()}


def describe_one(times: Floats, theories: Theories, values: NDArray[np.number], **names: str) -> pd.DataFrame:
    """Summary rows for one quantity; `values` is replicates by times."""
    table = pd.DataFrame({"time": times, **names, "ode": theories["ode"], "mean": values.mean(axis=0)})
    table["sd"] = values.std(axis=0, ddof=1) if len(values) > 1 else np.nan
    table[list(_QUANTILES)] = np.quantile(values, list(_QUANTILES.values()), axis=0).T
    return table.assign(**theories)


def describe_all(
    times: Floats, theories: Theories, values: NDArray[np.number], key: str, names: Sequence[str]
) -> pd.DataFrame:
    parts = [
        describe_one(times, each(theories, partial(np.take, indices=k, axis=1)), values[:, :, k], **{key: name})
        for k, name in enumerate(names)
    ]
    return pd.concat(parts).sort_values("time", kind="stable", ignore_index=True)


def describe_incidence(times: Floats, theories: Theories, values: NDArray[np.number]) -> pd.DataFrame:
    """The TALLIES are the last columns of the theories and of `values`."""

    def rates(sums: NDArray[np.number]) -> Floats:
        return np.asarray(np.diff(sums[..., -len(TALLIES) :], axis=-2) / np.diff(times)[:, None])

    return describe_all(times[1:], each(theories, rates), rates(values), "measure", TALLIES)
