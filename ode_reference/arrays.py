"""Names for the types of arrays."""

from typing import TypeAlias

import numpy as np
from numpy.typing import NDArray

Floats: TypeAlias = NDArray[np.float64]
Integers: TypeAlias = NDArray[np.int64]
Flags: TypeAlias = NDArray[np.bool_]


def reached(links: Floats, start: Flags) -> Flags:
    """`start`, and all that it leads to, where a column leads to the rows in which it is not 0."""
    found, latest = start.copy(), start
    while latest.any():
        latest = links[:, latest].any(axis=1) & ~found
        found |= latest
    return found
