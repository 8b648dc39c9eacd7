"""Profile likelihood (Raue et al. 2009): hold one unknown at each of several values, and fit the others again."""

import math
from dataclasses import dataclass
from functools import partial
from itertools import chain, pairwise

import numpy as np

from ode_reference.arrays import Floats

from .likelihood import Likelihood
from .modes import separate_peaks
from .search import Point, best_of, climb, covariance, point_at, polish
from .tasks import Workers

_STRIDE = 0.55  # to aim for, in the root of twice the fall in log-likelihood
_MOST_POINTS, _REFINEMENTS = 25, 6  # on each side
_NEAR = 0.01  # enough to the cutoff, in the same unit
_BETTER = 0.05  # a gain in log-likelihood for which the profiles start again
_RESTARTS = 2


@dataclass(frozen=True)
class Profiles:
    best: Point
    points: list[list[Point]]  # for each unknown, in rising order of it
    pieces: list[list[tuple[float, float]]]  # the positions of the ends of each 95% interval, which may have gaps
    plausible: list[Point]  # every point found that the data do not reject
    rivals: list[Point]  # the tops of other peaks among those

    @property
    def ends(self) -> list[tuple[float, float]]:
        return [(own[0][0], own[-1][1]) for own in self.pieces]

    @property
    def positions(self) -> Floats:
        """Of the plausible points."""
        return np.array([point.position for point in self.plausible])


def _height(best: Point, point: Point) -> float:
    """Near the maximum, it is in proportion to the distance."""
    return math.sqrt(2 * min(max(best.log_likelihood - point.log_likelihood, 0), 1e6))


def _crossing(best: Point, inside: Point, outside: Point, k: int, level: float) -> float:
    low, high = _height(best, inside), _height(best, outside)
    return float(inside.position[k] + (level - low) / (high - low) * (outside.position[k] - inside.position[k]))


def _held_at(likelihood: Likelihood, k: int, place: float, near: Point, other: Point) -> Point:
    """The search begins on the line through two points of the profile, or beside the nearer."""
    gap = other.position[k] - near.position[k]
    along = (other.position - near.position) * ((place - near.position[k]) / gap if gap else 0)
    guesses = np.clip([near.position + along, near.position], 0, 1)
    guesses[:, k] = place
    start = best_of([point_at(likelihood, own) for own in guesses])
    return climb(likelihood, start.position, k, tolerance=1e-4, steps=40)


def _walk(likelihood: Likelihood, best: Point, k: int, stride: float, start: Point) -> list[Point]:
    """From `start` to just past the cutoff, or to the bound."""
    level, path, bound = math.sqrt(likelihood.cutoff), [start], float(stride > 0)
    while _height(best, path[-1]) < level and path[-1].position[k] != bound:
        place = bound if len(path) == _MOST_POINTS else float(np.clip(path[-1].position[k] + stride, 0, 1))
        path.append(_held_at(likelihood, k, place, path[-1], path[max(len(path) - 2, 0)]))
        rise = _height(best, path[-1]) - _height(best, path[-2])
        stride = float(np.clip(stride * np.clip(_STRIDE / max(rise, 1e-9), 0.5, 3), -0.2, 0.2))
    if _height(best, path[-1]) < level or len(path) == 1:
        return path[1:]
    inside, outside = path[-2:]
    for _ in range(_REFINEMENTS):
        near, far = inside.position[k], outside.position[k]
        steep = _height(best, outside) > 2 * level
        place = (near + far) / 2 if steep else _crossing(best, inside, outside, k, level)
        path.append(point := _held_at(likelihood, k, place, inside, outside))
        if abs(_height(best, point) - level) < _NEAR:
            return path[1:]
        inside, outside = (point, outside) if _height(best, point) < level else (inside, point)
    # A cliff may be only a search that stopped short.
    again = _held_at(likelihood, k, outside.position[k], inside, inside)
    if _height(best, again) >= level:
        return path[1:]
    passed = [point for point in path[1:] if _height(best, point) < level]
    return [*passed, again, *_walk(likelihood, best, k, stride, again)]


def _completed(
    likelihood: Likelihood, best: Point, k: int, stride: float, points: list[Point], plausible: list[Point]
) -> list[Point]:
    """In rising order, and out to any plausible point on a ridge that the walks did not follow."""
    level = math.sqrt(likelihood.cutoff)
    for side in (-1, 1):
        reached = max(side * point.position[k] for point in points if _height(best, point) <= level + _NEAR)
        furthest = plausible[int(np.argmax([side * point.position[k] for point in plausible]))]
        if (gap := side * furthest.position[k] - reached) > 0.01:
            points = [point for point in points if side * point.position[k] <= reached]
            points += [last := climb(likelihood, furthest.position, k)]
            points += _walk(likelihood, best, k, side * stride, last)
            for back in np.arange(0.08, gap, 0.08):
                points.append(last := _held_at(likelihood, k, furthest.position[k] - side * back, last, last))
    points = _in_order(points, k)
    centre = next(n for n, point in enumerate(points) if point is best)
    # A point that fits worse than the next one out may have stopped short, so it is tried again from there.
    for outer, n in [*pairwise(range(centre)), *pairwise(range(len(points) - 1, centre, -1))]:
        if points[n].log_likelihood < points[outer].log_likelihood - _BETTER:
            again = _held_at(likelihood, k, points[n].position[k], points[outer], points[outer])
            points[n] = best_of([points[n], again])
    return points


def _interval(best: Point, points: list[Point], k: int, level: float) -> tuple[float, float]:
    inside = [n for n, point in enumerate(points) if _height(best, point) <= level + _NEAR]

    def end(last: int, beyond: int) -> float:
        if not 0 <= beyond < len(points):
            return float(points[last].position[k])
        return _crossing(best, points[last], points[beyond], k, level)

    return end(inside[0], inside[0] - 1), end(inside[-1], inside[-1] + 1)


def _strides(likelihood: Likelihood, top: Point) -> Floats:
    return np.asarray(np.clip(_STRIDE * np.sqrt(np.diag(covariance(likelihood, top.position))), 1e-9, 0.03))


def _around(workers: Workers, best: Point, top: Point) -> list[list[Point]]:
    """For each unknown, the walks down both sides of one peak, without its top."""
    strides = enumerate(_strides(workers.likelihood, top))
    calls = [partial(_walk, workers.likelihood, best, k, side * own, top) for k, own in strides for side in (-1, 1)]
    sides = workers.with_bar("profiles", calls)
    return [[*below, *above] for below, above in zip(sides[::2], sides[1::2], strict=True)]


def _in_order(points: list[Point], k: int) -> list[Point]:
    return sorted(points, key=lambda point: point.position[k])


def _whole_profile(
    likelihood: Likelihood, best: Point, k: int, stride: float, curves: list[list[Point]], plausible: list[Point]
) -> list[list[Point]]:
    """A curve for each peak, the best's first; then a lone point in each gap, to show how deep that is."""
    level, others = math.sqrt(likelihood.cutoff), [_in_order(own, k) for own in curves[1:]]
    taken = _pieces(best, others, k, level)
    strays = [own for own in plausible if not any(low - 0.01 <= own.position[k] <= high + 0.01 for low, high in taken)]
    curves = [_completed(likelihood, best, k, stride, curves[0], [best, *strays]), *others]
    for (_, low), (high, _) in pairwise(_pieces(best, curves, k, level)):
        sides = [min(chain(*curves), key=lambda point: abs(point.position[k] - end)) for end in (low, high)]
        curves.append([best_of([_held_at(likelihood, k, (low + high) / 2, near, near) for near in sides])])
    return curves


def _pieces(best: Point, curves: list[list[Point]], k: int, level: float) -> list[tuple[float, float]]:
    """The curves' intervals, joined where they overlap."""
    reaching = [own for own in curves if _height(best, best_of(own)) <= level + _NEAR]
    pieces: list[tuple[float, float]] = []
    for low, high in sorted(_interval(best, own, k, level) for own in reaching):
        if pieces and low <= pieces[-1][1]:
            low, high = pieces[-1][0], max(high, pieces.pop()[1])
        pieces.append((low, high))
    return pieces


def _uppermost(best: Point, curves: list[list[Point]], k: int) -> list[Point]:
    """The points of each curve that no other curve passes above."""

    def is_under(point: Point, curve: list[Point]) -> bool:
        places, heights = zip(*((own.position[k], _height(best, own)) for own in curve), strict=True)
        return bool(np.interp(point.position[k], places, heights, math.inf, math.inf) < _height(best, point))

    kept = [p for own in curves for p in own if not any(is_under(p, other) for other in curves if other is not own)]
    return _in_order(kept, k)


def profile(workers: Workers, maxima: list[Point]) -> Profiles:
    """Around each of the `maxima` that fits nearly as well as the first, and out to any other point that does."""
    likelihood, best = workers.likelihood, maxima[0]
    level, found = math.sqrt(likelihood.cutoff), list(maxima)
    for _ in range(_RESTARTS + 1):
        walked, centre = _around(workers, best, best), best
        found += chain(*walked)
        if (top := best_of(found)).log_likelihood > best.log_likelihood:
            found.append(best := polish(likelihood, top))
        if best.log_likelihood < centre.log_likelihood + _BETTER:
            break
    tops = [best, *separate_peaks(workers, [best, *maxima])[1:]]
    walks = [walked, *(_around(workers, best, top) for top in tops[1:])]
    found += [point for own in walks[1:] for point in chain(*own)]
    plausible = [point for point in found if _height(best, point) <= level + _NEAR]
    calls = []
    for k, stride in enumerate(_strides(likelihood, centre)):
        around = [[*own[k], top] for own, top in zip(walks, tops, strict=True)]
        calls.append(partial(_whole_profile, likelihood, best, k, stride, around, plausible))
    curves = workers.with_bar("profiles", calls)
    best = best_of([best, *(point for own in curves for point in chain(*own))])
    points = [_uppermost(best, own, k) for k, own in enumerate(curves)]
    pieces = [_pieces(best, own, k, level) for k, own in enumerate(curves)]
    # The walks may have found a slightly better point, on any of the peaks.
    rivals = sorted(tops, key=lambda top: np.abs(top.position - best.position).max())[1:]
    return Profiles(best, points, pieces, plausible, rivals)
