"""Lay the starting network out in arrays, which all replicates share.

People of similar degree form a *degree class*. A class's nodes are consecutive, and each has the same number of stubs,
`stubs_each`; somebody of lower degree leaves some unused. So a node's stubs are found by arithmetic, and to draw
a stub is to draw a node in proportion to its degree, in constant time even among hubs. Node 0 is NOBODY.
"""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from abm.compiling.intrinsics import LANES
from abm.contacts.arrangement import Contacts, heaviest
from abm.engine.tables import kinds
from abm.engine.tables.records import Ints, Records, Tables
from ode_reference import InputError, Model
from ode_reference.arrays import Flags, Floats, record
from ode_reference.compiling.jit import entry

from .grouping import SiteTables, compartment_rows, site_tables

NOBODY = 0
UNUSED = -1  # in `opposite`, for a stub that neither has a partner nor waits for one
_FITS_THE_CACHE = 300_000  # nodes and stubs

# A class has `starting` people, and nodes for `capacity`.
_DEGREE_CLASS = record(i8="first_node first_stub stubs_each starting capacity")


class Layout(NamedTuple):
    """An array that the model and the network have no need of is empty."""

    classes: Records
    compartments: Records  # see grouping.py
    sites: SiteTables
    node_of: Ints  # by person
    by_block: Ints  # the nodes, in order of their blocks
    assigned: Ints  # rows of a node and its compartment, where the user says who starts where
    degree: Ints  # by node, for newcomers to copy
    node_type: NDArray[np.uint8]  # by node, if there are several types
    lifelong_group: Ints  # by node type
    partner: Ints  # by stub: the node at the other end, or NOBODY
    opposite: Ints  # by stub: the stub at the other end, if edges ever change
    weight: Floats  # by stub, as a share of the greatest, if weights differ
    edge_weights: Floats  # by edge, for new edges to draw from
    listed: Flags  # by compartment: whether its members are listed, because something draws from them
    background: int  # the compartment in which a reset leaves everybody
    edges: int
    stub_lists: int  # the number of waiting lists, or of site lists
    rewires: bool  # whether the partners of the dead find new ones
    prefetches: bool  # see drawing.py
    rules: int


def lay_out(model: Model, contacts: Contacts, tables: Tables, growth: float) -> Layout:
    """`growth` is the population to leave nodes for, as a multiple of the starting one."""
    network, placing, channels, sites = contacts.network, contacts.placing, tables.channels, contacts.sites(model)
    assert network is not None
    births, deaths = (channels["kind"] == kinds.BIRTH).any(), (channels["living"] < 0).any()
    rewires = contacts.rules["newcomers"] == "rewire" and sites is None
    edges_change = births or (deaths and rewires) or contacts.rules["turnover"] > 0 or sites is not None
    edges_change |= tables.rules.separating != 0
    of_sites = site_tables(sites, heaviest(contacts, sites))
    classes, class_of = _degree_classes(network.degrees + of_sites.free_list.shape[1], growth if births else 0)
    nodes, stubs = 1 + classes["capacity"].sum(), classes["stubs_each"] @ classes["capacity"]

    node_of, next_stub = np.empty(network.size, np.int32), np.empty(network.size, np.int32)
    _number_nodes(classes, class_of, node_of, next_stub)
    edge_weights = np.zeros(0) if network.weights is None else network.weights / heaviest(contacts, None)
    weights_differ = len(edge_weights) > 0 or len(np.unique(of_sites.root_weight[of_sites.free_list >= 0])) > 1
    partner, weight = np.zeros(stubs, np.int32), np.zeros(stubs if weights_differ else 0)
    opposite = np.full(stubs if edges_change else 0, UNUSED, np.int32)
    _join_stubs(network.edges, edge_weights, node_of, next_stub, partner, opposite, weight)
    degree = np.zeros(nodes if births else 0, np.int32)
    if births:
        degree[node_of] = network.degrees
    node_type, lifelong_group = np.zeros(0, np.uint8), np.zeros(1, np.int32)
    if (types := placing.node_types(network)) is not None:
        node_type, lifelong_group = np.zeros(nodes, np.uint8), np.zeros(types.max() + 1, np.int32)
        node_type[node_of] = types
        lifelong_group[types] = 0 if placing.block is None else placing.lifelong_groups[placing.block]

    listed = np.full(1 + len(model.states), edges_change)
    listed[channels["origin"][channels["kind"] == kinds.INDIVIDUAL]] = True
    listed[channels["cause"][np.isin(channels["kind"], (kinds.EDGE_CONTACT, kinds.PERSON_CONTACT))]] = True
    background = 1 + int(np.argmax(list(model.start.values())))
    assigned = np.zeros((0, 2), np.int32)
    if contacts.placement is not None:
        assigned = np.column_stack([node_of, contacts.placement + 1])[contacts.placement + 1 != background]
    by_block = node_of if placing.block is None else node_of[placing.block.argsort(kind="stable")]
    stub_lists = max(len(lifelong_group) ** 2, int(of_sites.free_list.max(initial=-1)) + 2)
    # This goes by the start alone, because prefetching reorders the random numbers, and larger arrays must not.
    prefetches = bool(network.size + classes["stubs_each"] @ classes["starting"] > _FITS_THE_CACHE)
    return Layout(
        classes, compartment_rows(model, contacts, sites), of_sites, node_of, by_block, assigned.astype(np.int32, "C"),
        degree, node_type, lifelong_group, partner, opposite, weight, edge_weights, listed,
        background, len(network.edges), stub_lists, rewires, prefetches, len(tables.rules.rows),
    )  # fmt: skip


def _degree_classes(degrees: Ints, growth: float) -> tuple[Records, NDArray[np.uint8]]:
    """Share the degrees among at most LANES classes, leaving few stubs unused. Returns those, and each person's.

    With f people to a unit of degree, a class that spans w degrees wastes about f w² / 2 stubs. For a given number of
    classes the total is least when w goes as 1 / sqrt(f), so each class takes an equal share of the sum of sqrt(f).
    """
    with_degree = np.bincount(degrees)
    class_of_degree = np.zeros(len(with_degree), np.uint8)
    unclassed = np.flatnonzero(with_degree)
    rows: list[tuple[int, ...]] = []
    node, stub = 1, 0
    while len(unclassed):
        roots = np.sqrt(with_degree[unclassed[:-1]] * np.diff(unclassed)).cumsum()
        classes_left = LANES - len(rows)
        last = 0 if len(unclassed) <= classes_left else np.searchsorted(roots, roots[-1] / classes_left, "right")
        taken, unclassed = np.split(unclassed, [last + 1])
        class_of_degree[taken] = len(rows)
        starting, stubs_each = int(with_degree[taken].sum()), int(taken[-1])
        expected = starting * growth  # to which six of its standard deviations are added
        capacity = max(starting, int(expected + 6 * expected**0.5 + 4 * growth))
        rows.append((node, stub, stubs_each, starting, capacity))
        node, stub = node + capacity, stub + capacity * stubs_each
    if max(node, stub) >= 2**31:
        raise InputError("the network outgrows the engine's limit of 2,147,483,647 ends of edges")
    return np.array(rows, _DEGREE_CLASS), class_of_degree[degrees]


@entry
def _number_nodes(classes: Records, class_of: NDArray[np.uint8], node_of: Ints, first_stub: Ints) -> None:
    for k in range(len(classes)):
        node, stub = classes[k].first_node, classes[k].first_stub
        for person in range(len(class_of)):
            if class_of[person] == k:
                node_of[person], first_stub[person] = node, stub
                node, stub = node + 1, stub + classes[k].stubs_each


@entry
def _join_stubs(
    edges: Ints, edge_weights: Floats, node_of: Ints, next_stub: Ints, partner: Ints, opposite: Ints, weight: Floats
) -> None:
    for edge in range(len(edges)):
        a, b = edges[edge, 0], edges[edge, 1]
        stub_a, stub_b = next_stub[a], next_stub[b]
        next_stub[a], next_stub[b] = stub_a + 1, stub_b + 1
        partner[stub_a], partner[stub_b] = node_of[b], node_of[a]
        if len(opposite):
            opposite[stub_a], opposite[stub_b] = stub_b, stub_a
        if len(edge_weights):
            weight[stub_a] = weight[stub_b] = edge_weights[edge]
