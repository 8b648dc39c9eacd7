"""Contact networks, from a description, a networkx graph or a file."""

import os
from typing import TypeAlias

import networkx as nx

from ode_reference.errors import InputError, note, unknown

from ..seeds import RngLike, as_seed
from . import generated
from .network import Network, from_networkx

__all__ = ["GraphLike", "Network", "as_network", "load_network"]

GraphLike: TypeAlias = "Network | nx.Graph | str | os.PathLike[str] | None"


def load_network(source: GraphLike, population: int = 10_000, *, rng: RngLike = None) -> Network:
    """A network to use in many simulations. `population` and `rng` serve a generated one."""
    network = as_network(source, population, as_seed(rng))
    if network is None:
        raise InputError("the complete graph is never stored; pass graph=None to use it")
    return network


def as_network(graph: GraphLike, population: int, seed: int) -> Network | None:
    """None is the complete graph. `population` and `seed` serve a generated network only."""
    if graph is None or isinstance(graph, Network):
        return graph
    if isinstance(graph, nx.Graph):
        network = from_networkx(graph)
        if network.dropped:
            note(f"the graph is taken as simple and undirected; dropped: {', '.join(network.dropped)}")
        return network
    if not isinstance(graph, str):
        raise InputError(f"a graph is a networkx graph or a description such as 'regular:4', not {graph!r:.60}")
    if graph == "complete":
        return None
    kind = graph.partition(":")[0]
    if kind not in generated.KINDS:
        raise unknown("network", kind, ("complete", *generated.KINDS))
    return generated.generate(graph, population, seed)
