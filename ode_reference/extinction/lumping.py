"""Merge states that behave alike, so that a distinction which no rate uses costs nothing and changes nothing.

This is ordinary lumpability of a Markov chain: states may be merged if they have the same rates into each class.
"""

from collections.abc import Callable, Iterable

import numpy as np
from scipy import sparse

from ode_reference.arrays import Floats, Integers

_ROUNDING = 1e-11  # rates that differ by less than this share of the greatest are equal


def alike(apart: Integers, describe: Callable[[Floats], Iterable[Floats]], greatest_rate: float) -> Integers:
    """The class of each state, in the coarsest partition that keeps states apart as `apart` and `describe` do.

    `describe` is given three rows of arbitrary marks, one mark for each state's class, and returns sums of each
    state's rates weighted by them. Such sums agree only if the rates into each class do. Classes are split until they
    agree, and are numbered by those sums, so neither the states' order nor the unit of time affects the result.
    """
    classes, count = np.unique(apart, return_inverse=True)[1], 0
    rng = np.random.default_rng(0)
    while classes.max() + 1 > count:
        count = classes.max() + 1
        for sums in describe(rng.uniform(1, 2, (3, count))[:, classes]):
            classes = split(classes, sums, greatest_rate)
    return classes


def split(classes: Integers, values: Floats, greatest: float) -> Integers:
    """Finer classes, within which the values are equal."""
    order, finer = np.lexsort((values, classes)), np.zeros(len(classes), np.int64)
    finer[order[1:]] = np.cumsum((np.diff(classes[order]) > 0) | (np.diff(values[order]) > _ROUNDING * greatest))
    return finer


def membership(classes: Integers) -> sparse.csr_array:
    """1 where a state (row) is in a class (column)."""
    return sparse.csr_array((np.ones(len(classes)), (np.arange(len(classes)), classes)))


def representatives(classes: Integers) -> Integers:
    """The first state of each class."""
    return np.unique(classes, return_index=True)[1]
