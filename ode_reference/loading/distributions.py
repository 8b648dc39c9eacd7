"""A stay with a named distribution, as a short chain of stages whose distribution function is close to it.

The mean only stretches a distribution, so the chain is fitted for the mean 1 (`coxian`). Its shape is then given by the
coefficient of variation, sd / mean, or equally by the *order* (mean / sd)². No chain has fewer stages than its order.
For a gamma distribution the order is the usual shape parameter, and a whole one gives the Erlang chain exactly.

A search at every shape would be slow, and its small errors would make a likelihood ragged. So chains are fitted only at
*knots*, which are orders 3 to 6% apart that include the whole numbers. Between two knots, a chain is interpolated: the
chance w_k of ending after stage k, and the expected time a_k that is spent in it, each follow a straight line in sd /
mean. The a_k sum to the mean, which therefore stays exact. With r_k = w_k + w_(k+1) + ... the chance of reaching stage
k, its rate of ending is w_k/a_k, and that of going on is r_(k+1)/a_k.

These rates are formulas of the parameters, so they have derivatives by the sd as well as by the mean. Neighbouring
intervals share the chain at their knot, unless they need another number of stages or another first guess. Only there
does the chain jump, and by no more than the two gaps together.
"""

import math
from collections.abc import Callable
from dataclasses import dataclass
from functools import cache, lru_cache
from typing import TypeAlias

import numpy as np
from scipy import special
from scipy.optimize import brentq

from ode_reference import limits
from ode_reference.algebra.expressions import Expr, call, minus, names
from ode_reference.arrays import Floats
from ode_reference.errors import InputError, check_known

from . import coxian
from .coxian import Coxian, Target
from .durations import Chain, chain_of

_AIM = 0.99 * limits.STAY_GAP  # at the shapes and times that are checked, which leaves room for those between them
_GOOD = 0.2 * limits.STAY_GAP  # a first guess with this gap is kept as it is
_EXACT = 1e-7  # a smaller gap is the error of measuring it
_SD_ERROR = 0.05  # the most by which a chain's standard deviation is off, as a share
_FIT_TIMES, _CHECK_TIMES = 56, 400
_WIDEST = 100  # of sd / mean
_SEARCHED_IF_SKEWED = 12  # stages
_UNFITTED_TRIES = 20  # numbers of stages to try, where there are too many for a search

_Guess: TypeAlias = Callable[[Target, int], Coxian]


def _weibull(chances: Floats, variance: float) -> Floats:
    """With the shape k and the mean 1, the second moment is Γ(1 + 2/k) / Γ(1 + 1/k)². This is solved for 1/k."""
    power = brentq(lambda x: math.lgamma(1 + 2 * x) - 2 * math.lgamma(1 + x) - math.log1p(variance), 1e-3, 20)
    return np.asarray((-np.log1p(-chances)) ** power / math.gamma(1 + power))


def _gamma(chances: Floats, variance: float) -> Floats:
    return np.asarray(variance * special.gammaincinv(1 / variance, chances))


def _lognormal(chances: Floats, variance: float) -> Floats:
    of_log = math.log1p(variance)
    return np.asarray(np.exp(math.sqrt(of_log) * special.ndtri(chances) - of_log / 2))


#: The quantile function of each distribution, for the mean 1 and a given variance.
_QUANTILES: dict[str, Callable[[Floats, float], Floats]] = {
    "weibull": _weibull,
    "gamma": _gamma,
    "lognormal": _lognormal,
}


@dataclass(frozen=True)
class _Interval:
    """The chains at two neighbouring knots."""

    variations: tuple[float, float]  # sd / mean, the lower first
    chains: tuple[Coxian, Coxian]

    def lines(self, variation: float) -> tuple[Floats, Floats]:
        """Return the rows w, r and a at a shape, and their slopes by sd / mean.

        The shape is held just inside the interval, so that rounding cannot make a chance of 0 negative.
        """
        (low, high), used = self.variations, self.chains[0].reached + self.chains[1].reached > 0
        first, last = (np.array([c.ends, c.reached, c.reached * c.means])[:, used] for c in self.chains)
        position = min(max((variation - low) / (high - low), 1e-10), 1 - 1e-10)
        return (1 - position) * first + position * last, (last - first) / (high - low)

    def at(self, variation: float) -> Coxian:
        ends, reached, times = self.lines(variation)[0]
        return Coxian(times / reached, ends)


def named_chain(name: str, mean: Expr, variation: Expr, today: float) -> tuple[Chain, float]:
    """Return the chain for a distribution, and its gap. `variation` is sd / mean, whose value is `today`."""
    check_known("distribution", [name], _QUANTILES)
    if not limits.COMPARTMENTS**-0.5 <= today <= _WIDEST:
        raise InputError(
            f"`sd` must be from {limits.COMPARTMENTS**-0.5:.3g} to {_WIDEST} times the mean, not {today:g}"
        )
    order = today**-2
    is_erlang = _is_exponential(name, today) or (name == "gamma" and math.isclose(order, round(order)))
    if is_erlang and not names(variation):
        return chain_of(mean, None, round(order), []), 0.0
    found = _interval(name, *_knots_around(order))
    if not isinstance(found, _Interval):
        raise InputError(
            f"a {name} stay whose sd is {today:.3g} of its mean needs too many stages, or too fast ones. With "
            f"{found[1]} stages its distribution function is off by {found[0]:.2g}, and the most allowed is "
            f"{limits.STAY_GAP:g}. Leave out `distribution`, for a chain that only has this mean and sd"
        )
    offset = minus(variation, today)
    ends, reached, times = (
        [call("+", value, call("*", slope, offset)) for value, slope in zip(*row, strict=True)]
        for row in zip(*(part.tolist() for part in found.lines(today)), strict=True)
    )
    spent = [call("*", time, mean) for time in times]
    chain = Chain(
        onward=[call("/", chance, time) for chance, time in zip(reached[1:], spent[:-1], strict=True)],
        ending=[call("/", chance, time) for chance, time in zip(ends, spent, strict=True)],
    )
    gap = _target(name, today, _CHECK_TIMES).gap(found.at(today))
    return chain, gap if gap > _EXACT else 0.0


def _knots_around(order: float) -> tuple[float, float]:
    """Return the next knot from this order up, and the one below. Each doubling has 16 knots, or one for each order."""
    order *= 1 - 1e-9  # so that a knot which is off by rounding is still the upper one
    step = min(2.0 ** (math.ceil(math.log2(order)) - 5), 1)
    upper = math.ceil(order / step) * step
    return upper, upper - step


@lru_cache(maxsize=16)
def _target(name: str, variation: float, points: int) -> Target:
    """Tabulate a distribution at its quantiles, which are taken closer together in the tails."""
    chances = np.sin(np.linspace(0, math.pi / 2, points + 2)[1:-1]) ** 2
    return Target(np.maximum(_QUANTILES[name](chances, variation**2), 1e-15), chances, variation**2)


@cache
def _interval(name: str, upper: float, lower: float) -> _Interval | tuple[float, int]:
    """Find the fewest stages that serve between two knots. If none do, return the least gap, and its stages."""
    fewest = max(math.ceil(upper), 2)
    most = max(limits.FITTED_STAGES, fewest + _UNFITTED_TRIES)
    tried: dict[int, float] = {}

    def attempt(stages: int) -> _Interval | None:
        found, tried[stages] = _with_stages(name, (upper**-0.5, lower**-0.5), stages, fewest)
        return found

    stages = fewest
    while (found := attempt(stages)) is None:
        if stages == most:
            return min((gap, stages) for stages, gap in tried.items())
        # The gap falls about as a power of the stages. After a leap, any that were leapt over are tried downward.
        leap = int(0.3 * stages * math.log(tried[stages] / _AIM))
        stages = max(stages + 1, min(stages + leap, limits.FITTED_STAGES))
    while stages > fewest and stages - 1 not in tried and (shorter := attempt(stages - 1)):
        found, stages = shorter, stages - 1
    return found


def _with_stages(name: str, ends: tuple[float, float], stages: int, fewest: int) -> tuple[_Interval | None, float]:
    """Try each first guess that applies. Return the first interval that is close enough, if any, and the least gap."""
    least = 1.0
    for guess in _guesses(name, ends, stages, fewest):
        hardest = ends[1] if _is_exponential(name, ends[0]) else ends[0]
        if (gap := _target(name, hardest, _FIT_TIMES).gap(_at_knot(name, hardest, stages, guess))) <= _AIM:
            # An exponential stay can be written with any stages, so it takes those that interpolate best.
            first, last = (
                coxian.exponential_like(_at_knot(name, other, stages, guess))
                if _is_exponential(name, end)
                else _at_knot(name, end, stages, guess)
                for end, other in (ends, ends[::-1])
            )
            interval = _Interval(ends, (first, last))
            chains = {variation: interval.at(variation) for variation in np.linspace(*ends, 5).tolist()}
            gap = max(_target(name, variation, _CHECK_TIMES).gap(chain) for variation, chain in chains.items())
            sd_error = max(abs(math.sqrt(chain.variance) / variation - 1) for variation, chain in chains.items())
            if gap <= _AIM and sd_error <= _SD_ERROR:
                return interval, gap
        least = min(least, gap)
    return None, least


def _guesses(name: str, ends: tuple[float, float], stages: int, fewest: int) -> list[_Guess]:
    """List the ways to begin a search, since each finds only a local optimum."""
    order, may_search = sum(end**-2 for end in ends) / 2, stages <= limits.FITTED_STAGES
    guesses: list[_Guess] = [coxian.mixed_erlang] if stages == fewest and order > 1 else []
    if order > 1 and name != "weibull":  # a narrow Weibull distribution leans the other way
        guesses.append(coxian.with_long_last_stage)
    if may_search and (name == "weibull" or (name == "gamma" and order < 4)):
        guesses.append(coxian.with_growing_stages)
    if may_search and order < 4 and (name == "lognormal" or order > 0.5):
        # Here there are many local optima. Searches that begin from one shared chain stay on one branch of them.
        shared = (2.0**power for power in (math.floor(math.log2(order)), math.ceil(math.log2(order))))
        guesses += [_best_at(name, near) for near in shared if not _is_exponential(name, near)]
    return guesses


@cache
def _best_at(name: str, order: float) -> _Guess:
    """Make the guess that is always the best chain for one order."""

    def guess(_: Target, stages: int) -> Coxian:
        starts = coxian.with_two_long_stages, coxian.with_growing_stages
        chains = [_at_knot(name, order**-0.5, stages, start) for start in starts]
        return min(chains, key=_target(name, order**-0.5, _FIT_TIMES).gap)

    return guess


def _is_exponential(name: str, variation: float) -> bool:
    return name != "lognormal" and math.isclose(variation, 1)


@cache
def _at_knot(name: str, variation: float, stages: int, guess: _Guess) -> Coxian:
    start = guess(target := _target(name, variation, _FIT_TIMES), stages)
    # A search gains little on a long chain that already has the best form, and takes a second for it.
    most = _SEARCHED_IF_SKEWED if guess is coxian.with_long_last_stage else limits.FITTED_STAGES
    return start if stages > most or target.gap(start) <= _GOOD else coxian.fitted(target, start)
