"""Cases of the Discrete Stochastic Model Test Suite, and their exact moments."""

import numpy as np
from scipy import stats

# Birth rate per head, death rate per head, immigration, start (Evans, Gillespie and Wilkinson 2008).
CASES = {
    "00001": (0.1, 0.11, 0, 100),
    "00003": (1, 1.1, 0, 100),
    "00004": (0.1, 0.11, 0, 10),
    "00005": (0.1, 0.11, 0, 10_000),
    "00020": (0, 0.1, 1, 0),
    "00021": (0, 0.1, 10, 0),
    "00023": (0, 0.1, 1000, 0),
}


def cumulants(birth: float, death: float, arrivals: float, start: int, t: np.ndarray) -> list[np.ndarray]:
    """The first, second and fourth. One ancestor's family is zero or geometric; immigrants are Poisson."""
    if arrivals:
        return [arrivals / death * (1 - np.exp(-death * t))] * 3
    growth = np.exp((birth - death) * t)
    stop = (birth - death) / (birth * growth - death)
    m1, m2, m3, m4 = (growth * stop * stats.geom.moment(order, stop) for order in (1, 2, 3, 4))
    fourth = m4 - 4 * m3 * m1 - 3 * m2**2 + 12 * m2 * m1**2 - 6 * m1**4
    return [start * m1, start * (m2 - m1**2), start * fourth]
