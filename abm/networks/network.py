"""A contact network as arrays: simple, undirected, and small enough for ten million people."""

from collections.abc import Hashable, Iterable, Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass, field, replace
from functools import cached_property
from itertools import chain, islice
from typing import TypeAlias

import networkx as nx
import numpy as np
from numpy.typing import NDArray

from ode_reference import limits
from ode_reference.arrays import Integers
from ode_reference.errors import InputError, finite

Indices: TypeAlias = NDArray[np.int32] | Integers

_EDGES_LOOKED_AT = 10_000  # for weights; it is only for a note, and would double the time


@dataclass(frozen=True, eq=False)
class Network:
    """People 0 to size - 1 and their partnerships. Get one from `load_network`."""

    name: str
    size: int
    edges: NDArray[np.int32] = field(repr=False)  # rows of (lower, higher), sorted
    labels: Sequence[Hashable] | None = field(default=None, repr=False)  # None: the numbers themselves
    sides: NDArray[np.uint8] | None = field(default=None, repr=False)
    starts: Sequence[str] | None = field(default=None, repr=False)  # each person's compartment; "" is the first
    read_as: str = ""  # the kind of file
    dropped: tuple[str, ...] = ()
    seed: int | None = None  # with the name and size, it makes a generated network again

    @cached_property
    def degrees(self) -> NDArray[np.int32]:
        degrees = np.zeros(self.size, np.int32)
        for column in self.edges.T:
            degrees += np.bincount(column, minlength=self.size)
        return degrees

    @property
    def mean_degree(self) -> float:
        return 2 * len(self.edges) / self.size

    def to_networkx(self) -> nx.Graph:
        labels = self.labels or range(self.size)
        graph = nx.Graph()
        graph.add_nodes_from(labels)
        graph.add_edges_from((labels[a], labels[b]) for a, b in self.edges.tolist())
        if self.sides is not None:
            nx.set_node_attributes(graph, dict(zip(labels, self.sides.tolist(), strict=True)), "bipartite")
        if self.starts is not None:
            nx.set_node_attributes(graph, dict(zip(labels, self.starts, strict=True)), "compartment")
        return graph


def counted(count: int, thing: str) -> str:
    return f"{count:,} {thing}{'s' * (count != 1)}"


def tally(counts: Mapping[str, int]) -> tuple[str, ...]:
    """The things that there are any of, counted."""
    return tuple(counted(count, thing) for thing, count in counts.items() if count)


def edge_keys(a: Indices, b: Indices) -> Integers:
    """One number for each pair, whichever way round it is."""
    keys: Integers = np.minimum(a, b).astype(np.int64)
    keys <<= 32
    keys |= np.maximum(a, b)
    return keys


def from_pairs(name: str, size: int, a: Indices, b: Indices) -> Network:
    """The simple graph on these pairs. Their order does not matter."""
    if size == 0:
        raise InputError("the network has no people")
    finite("the number of people in a network", size, high=limits.GRAPH_PEOPLE)
    loops = a == b
    keys = edge_keys(a, b)[~loops] if loops.any() else edge_keys(a, b)
    keys.sort()
    repeats = np.flatnonzero(keys[1:] == keys[:-1])
    if len(repeats):
        keys = np.delete(keys, repeats)
    finite("the number of edges", len(keys), high=limits.GRAPH_EDGES)
    edges = np.empty((len(keys), 2), np.int32)
    edges[:, 0], edges[:, 1] = keys >> 32, keys & 0xFFFFFFFF
    return Network(name, size, edges, dropped=tally({"self-loop": int(loops.sum()), "repeated edge": len(repeats)}))


def as_labels(names: list[str]) -> list[int] | list[str]:
    """Whole numbers if every name is plainly one, as a networkx graph would have them; 007 is not."""
    with suppress(ValueError):
        numbers = list(map(int, names))
        if list(map(str, numbers)) == names:
            return numbers
    return names


def from_named_pairs(names: list[str], a: Indices, b: Indices, sides: NDArray[np.generic] | None = None) -> Network:
    """`a` and `b` index `names`. People are put in order, so the order of a file's rows changes no result."""
    labels = as_labels(names)
    # numpy sorts numbers and ASCII as Python does, and far faster.
    short = max(map(len, names), default=0) < 19 and all(map(str.isascii, names))
    order = np.argsort(np.array(labels, dtype=object if not short else "S" if labels is names else np.int64))
    rank = np.empty(len(order), np.int32)
    rank[order] = np.arange(len(order))
    network = replace(from_pairs("", len(labels), rank[a], rank[b]), labels=[labels[k] for k in order.tolist()])
    return network if sides is None else with_sides(network, sides[order].tolist())


def from_networkx(graph: nx.Graph) -> Network:
    try:
        labels = sorted(graph)  # so that a graph built from a set does not depend on hash order
    except TypeError:
        labels = sorted(graph, key=lambda label: (type(label).__name__, _stable_text(label)))
    numbered = all(type(label) is int for label in labels) and labels == list(range(len(labels)))
    index = {} if numbered else {label: number for number, label in enumerate(labels)}

    def numbers(people: Iterable[Hashable]) -> NDArray[np.int32]:
        return np.fromiter(people if numbered else map(index.__getitem__, people), np.int32)

    if graph.is_multigraph() or graph.is_directed():
        a, b = numbers(chain.from_iterable(graph.edges())).reshape(-1, 2).T
    else:
        partners = [own for _, own in graph.adjacency()]
        a, b = np.repeat(numbers(graph), list(map(len, partners))), numbers(chain.from_iterable(partners))
        a, b = a[a <= b], b[a <= b]
    network = from_pairs(graph.name or "a networkx graph", len(labels), a, b)
    dropped = network.dropped + ("direction",) * graph.is_directed()
    dropped += ("weights",) * any("weight" in data for *_, data in islice(graph.edges(data=True), _EDGES_LOOKED_AT))
    network = replace(network, labels=labels, dropped=dropped)
    described = {label: data for label, data in graph.nodes(data=True) if data}
    sides, compartments = (
        {n: data[key] for n, data in described.items() if key in data} for key in ("bipartite", "compartment")
    )
    if compartments:
        network = replace(network, starts=[str(compartments.get(label) or "") for label in labels])
    return with_sides(network, [sides.get(label) for label in labels]) if sides else network


def _stable_text(label: Hashable) -> str:
    """Objects that print as their address keep the graph's own order."""
    return "" if " at 0x" in repr(label) else repr(label)


def with_sides(network: Network, sides: Sequence[Hashable]) -> Network:
    """Make a network two-sex. `sides` has one of two values for each person."""
    labels = network.labels or range(network.size)
    if None in sides:
        raise InputError(f"{labels[sides.index(None)]!r} has no side, though others in the two-sex network do")
    values = sorted(set(sides), key=str)
    if len(values) > 2:
        raise InputError(f"a two-sex network has two sides, but these are given: {', '.join(map(str, values[:6]))}")
    numbered = np.array([side != values[0] for side in sides], dtype=np.uint8)
    if len(alike := network.edges[numbered[network.edges[:, 0]] == numbered[network.edges[:, 1]]]):
        a, b = alike[0]
        raise InputError(f"{labels[a]!r} and {labels[b]!r} are partners on the same side of a two-sex network")
    return replace(network, sides=numbered)
