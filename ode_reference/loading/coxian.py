"""Fit a Coxian distribution with a given number of stages to a distribution whose mean is 1.

A Coxian stay goes through stages 1, 2, ... in order. Stage k takes an exponential time with the mean d_k, and the stay
ends after it with the chance w_k; the w_k sum to 1. Every acyclic phase-type distribution can be written so, with the
d_k in rising order. With D_k = d_1 + ... + d_k, its mean is Σ w_k D_k and its second moment Σ w_k (D_k² + d_1² + ...
+ d_k²).

The *gap* is the greatest difference between the two distribution functions. The fit makes it least, while it holds the
mean to the target's and the standard deviation to within 4% of it, by sequential quadratic programming. Without that
second condition, a long tail could be cut short at no cost in gap.

The first k stages together have the Laplace transform L_k(s) = Π 1/(1 + d_j s), so the distribution function has the
transform Σ w_k L_k(s)/s. Its derivative by log d_j is -d_j/(1 + d_j s) times the sum of w_k L_k(s) over k >= j. These
are inverted numerically, which is as accurate with equal rates as with rates that are far apart.
"""

import math
from dataclasses import dataclass
from functools import cache
from itertools import product

import numpy as np
from numpy.typing import NDArray
from scipy.optimize import minimize, nnls

from ode_reference.arrays import Floats

_SHORTEST = 1e-9  # the least mean of a stage
_VARIANCES = (0.96**2, 1.04**2)  # the least and the most, as multiples of the target's
_PRICE_OF_STIFFNESS = 2e-5  # in gap, for each squared step from one log d_k to the next
#: First guesses for log d_k are growth * x^bend, with x from 0 to 1 along the chain. These are (growth, bend).
_LENGTHENINGS = ((0, 1), (1, 4), (2, 4), (3, 2), (3, 1), (5, 2), (5, 1), (7, 0.5), (9, 1), (14, 1), (20, 1))
_PERCENT = 100  # the search measures gaps in these units, which gives its variables a similar size


@dataclass(frozen=True)
class Coxian:
    means: Floats  # d_k
    ends: Floats  # w_k

    @property
    def reached(self) -> Floats:
        """The chance of entering each stage."""
        return np.cumsum(self.ends[::-1])[::-1]

    @property
    def variance(self) -> float:
        _, mean, square = _moments(self.means) @ self.ends
        return float(square - mean**2)


class Target:
    """A distribution function, known at some times, and its distribution's variance."""

    def __init__(self, times: Floats, chances: Floats, variance: float) -> None:
        self.times, self.chances, self.variance = times, chances, variance
        nodes, self._weights = _inversion(12 + math.ceil(3 / math.sqrt(variance)))
        self._s = nodes / times[:, None]

    def gap(self, chain: Coxian) -> float:
        """Return the greatest difference from a chain's distribution function, at the target's times."""
        transform = np.zeros_like(self._s)
        for mean, end in zip(chain.means[::-1], chain.ends[::-1], strict=True):
            transform = (transform + end) / (1 + mean * self._s)
        return float(np.abs(self._inverse(transform) - self.chances).max())

    def by_stage(self, means: Floats) -> Floats:
        """Return the chance of having passed each stage (the columns) by each time, if nobody left early."""
        return self._inverse(self._transforms(means).cumprod(axis=0))

    def slopes(self, chain: Coxian) -> Floats:
        """Return the derivatives of a chain's distribution function by the logarithm of each stage's mean."""
        each = self._transforms(chain.means)
        ending = chain.ends[:, None, None] * np.cumprod(each, axis=0)
        return self._inverse((each - 1) * np.cumsum(ending[::-1], axis=0)[::-1])

    def _transforms(self, means: Floats) -> NDArray[np.complex128]:
        return np.asarray(1 / (1 + means[:, None, None] * self._s))

    def _inverse(self, transforms: NDArray[np.complex128]) -> Floats:
        return np.asarray((transforms @ self._weights).real.T)


@cache
def _inversion(terms: int) -> tuple[NDArray[np.complex128], NDArray[np.complex128]]:
    """Return nodes z_k and weights c_k, such that the transform L(s)/s is that of F(t) = Re Σ c_k L(z_k / t).

    This is the trapezoidal rule for the Bromwich integral along Re(st) = 9, whose error is below exp(-18) for a
    distribution function. Its series alternates, so the partial sums after `terms` are averaged with binomial weights
    (Euler summation).
    """
    averaged = 11
    k = np.arange(terms + averaged + 1)
    binomial = np.array([math.comb(averaged, j) for j in range(averaged + 1)]) / 2**averaged
    kept = np.concatenate([[0.5], np.ones(terms - 1), np.cumsum(binomial[::-1])[::-1]])
    nodes = 9 + 1j * math.pi * k
    return nodes, math.exp(9) * (-1.0) ** k * kept / nodes


def fitted(target: Target, start: Coxian) -> Coxian:
    """Find the chain with the least gap near `start`. The search has no randomness."""
    # The unknowns are log d_1, the steps from each log d_k to the next, the w_k, and a bound on the gap.
    n = len(start.means)
    summed, ones = np.tri(n), np.ones((len(target.times), 1))
    price = _PERCENT * _PRICE_OF_STIFFNESS * np.concatenate([[0], np.ones(n - 1), np.zeros(n + 1)])
    bound = np.eye(2 * n + 1)[-1]
    least, most = (1 + multiple * target.variance for multiple in _VARIANCES)  # of the second moment

    def chain(x: Floats) -> Coxian:
        return Coxian(np.exp(np.minimum(summed @ x[:n], 30)), x[n:-1])

    def moments(x: Floats) -> Floats:
        return np.asarray(_moments(chain(x).means) @ x[n:-1])

    def moment_slopes(x: Floats) -> Floats:
        means, reached = chain(x).means, chain(x).reached
        later = np.cumsum((x[n:-1] * np.cumsum(means))[::-1])[::-1]
        by_means = np.array([np.zeros(n), reached, 2 * (later + reached * means)]) * means
        return np.hstack([by_means @ summed, _moments(means), np.zeros((3, 1))])

    def slack(x: Floats) -> Floats:
        errors, square = _PERCENT * (target.by_stage(chain(x).means) @ x[n:-1] - target.chances), moments(x)[2]
        return np.concatenate([x[-1] - errors, x[-1] + errors, [square - least, most - square]])

    def slack_slopes(x: Floats) -> Floats:
        slopes = _PERCENT * np.hstack([target.slopes(chain(x)) @ summed, target.by_stage(chain(x).means)])
        return np.vstack([np.block([[-slopes, ones], [slopes, ones]]), np.outer([1, -1], moment_slopes(x)[2])])

    found = minimize(
        lambda x: (x[-1] + price @ x**2, bound + 2 * price * x),
        np.concatenate([np.diff(np.log(start.means), prepend=0), start.ends, [_PERCENT * target.gap(start)]]),
        jac=True,
        method="SLSQP",
        bounds=[(math.log(_SHORTEST), 0), *[(0, 8)] * (n - 1), *[(0, 1)] * n, (0, _PERCENT)],
        constraints=[
            {"type": "eq", "fun": lambda x: moments(x)[:2] - 1, "jac": lambda x: moment_slopes(x)[:2]},
            {"type": "ineq", "fun": slack, "jac": slack_slopes},
        ],
        options={"maxiter": 40, "ftol": 1e-4},
    )
    if not found.x[n:-1].sum() > 0.5:  # the search went astray
        return start
    return min(_with_mean_one(chain(found.x)), start, key=target.gap)


def _moments(means: Floats) -> Floats:
    """Return the moments 0, 1 and 2 of a stay that ends after each stage."""
    total = np.cumsum(means)
    return np.array([np.ones(len(means)), total, total**2 + np.cumsum(means**2)])


def mixed_erlang(target: Target, stages: int) -> Coxian:
    """Mix the Erlang distributions of n and n - 1 equal stages, for a variance from 1/n to 1/(n - 1).

    If a share p leaves a stage early, the mean is (n - p)d = 1, and the variance is (n - p²)d². This is solved for p.
    """
    variance = target.variance
    root = math.sqrt(max(stages * (1 + variance - stages * variance), 0))
    early = min(max((stages * variance - root) / (1 + variance), 0), 1)
    return _with_mean_one(Coxian(np.ones(stages), np.concatenate([np.zeros(stages - 2), [early, 1 - early]])))


def with_long_last_stage(target: Target, stages: int) -> Coxian:
    """Make the chain that nobody leaves early, for a variance from 1/n to 1. `durations` derives it."""
    skew = math.sqrt(max(stages * target.variance - 1, 0) / (stages - 1))
    means = np.append(np.full(stages - 1, 1 - skew), 1 + (stages - 1) * skew) / stages
    return Coxian(np.maximum(means, _SHORTEST), np.eye(1, stages, stages - 1)[0])


def exponential_like(chain: Coxian) -> Coxian:
    """Write the exponential distribution with stages like another chain's: the stay ends at the rate 1 in each."""
    means = np.append(np.minimum(chain.means[:-1], 1), 1)
    return Coxian(means, means * np.cumprod(np.append(1, 1 - means[:-1])))


def with_growing_stages(target: Target, stages: int) -> Coxian:
    """Guess a chain whose stages are equal, or lengthen all along it."""
    position = np.linspace(0, 1, stages)
    ways = _LENGTHENINGS if target.variance > 0.25 else _LENGTHENINGS[:2]
    return _by_least_squares(target, [np.exp(growth * position**bend) for growth, bend in ways])


def with_two_long_stages(target: Target, stages: int) -> Coxian:
    """Guess a chain of short stages and then two long ones, which suits a delay that a long tail follows."""
    ways = product((4, 8, 16), (2, 3, 5))
    return _by_least_squares(target, [np.append(np.ones(stages - 2), [long, long * more]) for long, more in ways])


def _by_least_squares(target: Target, proportions: list[Floats]) -> Coxian:
    """Try stages in each of these proportions, at a few scales, with the w_k of least squares. Return the best."""
    guesses = []
    for lengths, sds in product(proportions, (0.25, 0.5, 1, 2, 4)):  # the whole chain is so many sd beyond the mean
        means = np.maximum(lengths / lengths.sum() * (1 + sds * math.sqrt(target.variance)), _SHORTEST)
        rows = np.vstack([target.by_stage(means), _moments(means)[:2]])
        ends, misfit = nnls(rows, np.append(target.chances, [1, 1]), maxiter=100 * len(means))
        guesses.append((misfit, Coxian(means, ends)))
    return _with_mean_one(min(guesses, key=lambda guess: guess[0])[1])


def _with_mean_one(chain: Coxian) -> Coxian:
    """Remove what the search's tolerance leaves: traces of w_k, and errors in their sum and in the mean."""
    ends = np.where(chain.ends > 1e-11, chain.ends, 0)
    ends /= ends.sum()
    return Coxian(chain.means / (ends @ np.cumsum(chain.means)), ends)
