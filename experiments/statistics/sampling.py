"""Designs that spread samples over ranges of parameters."""

from collections.abc import Mapping

import numpy as np
from scipy import stats

from ode_reference.arrays import Floats

Ranges = Mapping[str, tuple[float, float]]


def latin_hypercube(ranges: Ranges, samples: int, rng: np.random.Generator) -> Floats:
    """A row a sample, a column a parameter."""
    design: Floats = stats.qmc.scale(
        stats.qmc.LatinHypercube(len(ranges), rng=rng).random(samples), *zip(*ranges.values(), strict=True)
    )
    return design
