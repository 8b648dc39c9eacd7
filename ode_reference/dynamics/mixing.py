"""The share of time that the agents spend on each side of a boundary, and means over that time."""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from itertools import product

import numpy as np

from ode_reference.arrays import Floats

_MOST_ROUNDS = 200


@dataclass(frozen=True)
class Mix:
    """An array that depends on which boundaries are on. They are taken to be crossed independently of each other."""

    base: Floats  # with all of them off
    terms: list[tuple[list[int], list[int], Floats]]  # some that are on, some that are off, and what that adds

    @classmethod
    def of(cls, clusters: list[list[int]], corner: Callable[[Sequence[int]], Floats]) -> "Mix":
        """`corner` gives the array with some boundaries on and the rest off. The effects of clusters add up."""
        base = corner(())
        terms = [
            (on, [k for k in cluster if k not in on], corner(on) - base)
            for cluster in clusters
            for sides in product((False, True), repeat=len(cluster))
            if (on := [k for k, side in zip(cluster, sides, strict=True) if side])
        ]
        return cls(base, terms)

    def mean(self, shares: Floats) -> Floats:
        """If each boundary is on for its share of the time."""
        found, own = self.base, shares.tolist()
        for on, off, added in self.terms:
            found = found + math.prod(own[k] for k in on) * math.prod(1 - own[k] for k in off) * added
        return found

    def mapped(self, affine: Callable[[Floats], Floats]) -> "Mix":
        base = affine(self.base)
        return Mix(base, [(on, off, affine(self.base + added) - base) for on, off, added in self.terms])


def balance(drift: Mix, sides: Floats) -> Floats:
    """The share of time that each boundary is on, given the `drift` of each one's formula.

    It is 1 if the formula rises either way, and 0 if it falls. If it rises when off and falls when on, the share is
    that at which it stands still. One that could leave either way keeps its side. Each in turn answers the others,
    until none moves (the projected Gauss-Seidel method).
    """
    shares = sides.copy()
    for _ in range(_MOST_ROUNDS):
        before = shares.copy()
        for k in range(len(shares)):
            shares[k] = 0
            off = drift.mean(shares)[k]
            shares[k] = 1
            on = drift.mean(shares)[k]
            shares[k] = off / (off - on) if off > 0 > on else 1 if off > 0 else 0 if on < 0 else sides[k]
        if len(shares) == 1 or np.abs(shares - before).max() < 1e-14:
            break
    return shares
