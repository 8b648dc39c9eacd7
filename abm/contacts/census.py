"""Count a network's people and ties, for the theory."""

import numpy as np
import pandas as pd
from numpy.typing import NDArray
from scipy import sparse

from abm.networks.clustering import closed_share
from abm.networks.network import Network
from abm.options import ContactRules
from ode_reference.description.structure import Structure

_EDGES_AT_ONCE = 5_000_000


def structure_of(network: Network, rules: ContactRules, placement: NDArray[np.int32] | None = None) -> Structure:
    pools = np.zeros(network.size, np.uint8) if network.sides is None else network.sides
    starts = np.zeros(network.size, np.uint8) if placement is None else placement
    shape = (int(pools.max()) + 1, int(network.degrees.max()) + 1, int(starts.max()) + 1)
    kind, keys = pd.factorize(np.ravel_multi_index((pools, network.degrees, starts), shape), sort=True)
    links = sparse.csr_array((len(keys), len(keys)))
    for first in range(0, len(network.edges), _EDGES_AT_ONCE):
        a, b = kind[network.edges[first : first + _EDGES_AT_ONCE]].T
        counts = pd.Series(a * len(keys) + b).value_counts(sort=False)
        links += sparse.csr_array((counts.to_numpy(float), np.divmod(counts.index.to_numpy(), len(keys))), links.shape)
    pool, degree, start = np.unravel_index(keys, shape)
    return Structure(
        people=np.bincount(kind).astype(float),
        degree=degree.astype(float),
        pool=pool,
        start=None if placement is None else start,
        links=links + links.T,
        clustering=closed_share(network, network.degrees * (network.degrees - 1.0), 10_000),
        per_edge=rules["transmission"] == "per-edge",
        rewires=rules["newcomers"] == "rewire",
        turnover=rules["turnover"],
    )
