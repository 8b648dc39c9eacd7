"""How often two partners of one person are partners."""

import numpy as np

from ode_reference.arrays import Floats

from .network import Network, edge_keys


def closed_share(network: Network, weights: Floats, samples: int) -> float:
    """Estimated from pairs of partners of people who are drawn by `weights`. The draws are always the same."""
    if not weights.any():
        return 0.0
    rng = np.random.default_rng(0)
    centres = rng.choice(network.size, samples, p=weights / weights.sum())
    chosen = np.bincount(centres, minlength=network.size) > 0
    a, b = network.edges.T
    own, partner = np.append(a[chosen[a]], b[chosen[b]]), np.append(b[chosen[a]], a[chosen[b]])
    order = np.argsort(own, kind="stable")
    first, degree = own[order].searchsorted(centres), network.degrees[centres]
    one = rng.integers(degree)
    other = (one + rng.integers(1, degree)) % degree
    keys, wanted = edge_keys(a, b), edge_keys(partner[order[first + one]], partner[order[first + other]])
    return float((keys[keys.searchsorted(wanted).clip(max=len(keys) - 1)] == wanted).mean())
