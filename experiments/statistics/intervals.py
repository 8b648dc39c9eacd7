"""95% confidence intervals."""

import math
from typing import TypeAlias

import numpy as np
from scipy.special import ndtri, stdtrit

from ode_reference.arrays import Floats, Integers

Range: TypeAlias = tuple[float, float]
UNBOUNDED, COUNTS, SHARES = (-math.inf, math.inf), (0.0, math.inf), (0.0, 1.0)

_Z = float(ndtri(0.975))


def wilson(hits: int, trials: int) -> tuple[float, float]:
    if trials == 0:
        return 0.0, 1.0
    centre = (hits + _Z**2 / 2) / (trials + _Z**2)
    half = _Z * math.sqrt(hits * (trials - hits) / trials + _Z**2 / 4) / (trials + _Z**2)
    return 0.0 if hits == 0 else centre - half, 1.0 if hits == trials else centre + half


def mean_with_interval(values: Floats | Integers, possible: Range = UNBOUNDED) -> tuple[float, float, float]:
    """Student's t, cut to the `possible` values. The true mean is one of those, so the cut loses no coverage."""
    if len(values) < 2:
        return float(values[0]) if len(values) else math.nan, math.nan, math.nan
    mean = float(np.mean(values))
    half = float(stdtrit(len(values) - 1, 0.975) * np.std(values, ddof=1) / math.sqrt(len(values)))
    return mean, min(max(mean - half, possible[0]), mean), max(min(mean + half, possible[1]), mean)


def is_cut(mean: Floats, low: Floats, high: Floats) -> bool:
    """Whether any of these intervals from `mean_with_interval` was cut, and so is not symmetric."""
    return bool((np.abs((high - mean) - (mean - low)) > 1e-3 * (high - low) + 1e-9 * np.abs(mean)).any())
