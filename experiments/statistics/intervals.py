"""95% confidence intervals for a probability, for a mean, and for a ratio of means.

Wilson's interval, for x successes (`hits`) in n `trials`, holds every p that the score test does not reject: |x - np|
<= z sqrt(np(1 - p)), with z = 1.96 (`_Z`). Squaring gives a quadratic in p, whose roots are

    (x + z²/2 ± z sqrt(x(n - x)/n + z²/4)) / (n + z²).

Unlike x/n ± z standard errors, it does not shrink to a point at x = 0 or x = n, which are common in extinction studies.

Source: Wilson (1927), J. Amer. Stat. Assoc. 22:209, as SciPy's `binomtest` cites it.
"""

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
    """Return the mean and the ends of its Student's t interval, cut to the `possible` values.

    The true mean is a possible value, so the cut loses no coverage.
    """
    if len(values) < 2:
        return float(values[0]) if len(values) else math.nan, math.nan, math.nan
    mean = float(np.mean(values))
    half = float(stdtrit(len(values) - 1, 0.975) * np.std(values, ddof=1) / math.sqrt(len(values)))
    return mean, min(max(mean - half, possible[0]), mean), max(min(mean + half, possible[1]), mean)


def ratio_with_interval(above: Floats | Integers, below: Floats | Integers) -> tuple[float, float, float]:
    """Return the ratio of the means of paired values, and the ends of Fieller's interval for it.

    If r is the true ratio, then `above - r * below` has the mean 0. The interval holds every r for which Student's t
    test does not reject that. With the means a and b, and the covariance matrix V of those means, this is

        (a - r b)² <= t² (V_aa - 2 r V_ab + r² V_bb),

    a quadratic in r. Its solutions are a bounded interval only if the mean of `below` is clearly not 0. Unless that
    mean is clearly above 0, all three numbers are NaN.
    """
    means = np.array([np.mean(above), np.mean(below)])
    if means[1] <= 0:
        return math.nan, math.nan, math.nan
    ratio = float(means[0] / means[1])
    if len(above) < 2:
        return ratio, math.nan, math.nan
    form = np.outer(means, means) - stdtrit(len(above) - 1, 0.975) ** 2 * np.cov(above, below) / len(above)
    (constant, linear), (_, square) = form.tolist()
    if square <= 0:
        return math.nan, math.nan, math.nan
    root = math.sqrt(max(linear**2 - square * constant, 0))
    return ratio, min((linear - root) / square, ratio), max((linear + root) / square, ratio)


def is_cut(mean: Floats, low: Floats, high: Floats) -> bool:
    """Whether any of these intervals from `mean_with_interval` was cut, and so is not symmetric."""
    return bool((np.abs((high - mean) - (mean - low)) > 1e-3 * (high - low) + 1e-9 * np.abs(mean)).any())
