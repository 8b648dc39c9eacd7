"""The arrays that the compiled pair approximation works on, and the one function that moves people between types.

The symbols are those of pairs.py. Indices a, b and c are types, and g and h are node types. A *column* stands for a
layer and a partner's type together: it is layer × (the number of types) + b.
"""

import math
from typing import Annotated, NamedTuple

import numpy as np
from numpy.typing import NDArray

from ode_reference.arrays import Floats, Integers, record
from ode_reference.compiling.jit import subroutine

DEATH = -1  # as the target of a transition

#: What is known of each type. `paired_together` is the share of a dead person's partners who pair with each other, and
#: `entry_share` is the chance that a newcomer to the type's state is in the type's degree class.
TYPE = record(i8="state degree_class node_type lifelong_group", f8="degree excess_degree paired_together entry_share")
#: A transition between two types. Its rate is at `row` and `column` in the table of `Hazards`. An induced transition
#: uses the whole row, which has a rate for each state of the partner.
TRANSITION = record(i8="origin target row column")


class PairTables(NamedTuple):
    """What stays the same while the equations are solved."""

    types: NDArray[np.void]  # a TYPE each
    living: int  # the number of types of living people. They come first, and any vacant nodes follow.
    lifelong_groups: int
    newcomer_stubs: Floats  # [a, g]: how many partners of node type g a newcomer of type a needs
    spontaneous: NDArray[np.void]  # a TRANSITION each
    induced: NDArray[np.void]
    tracked: Integers  # a row (a, b) with a <= b for each pair that can exist
    weights: Floats  # [layer]: an edge's weight; under per-person transmission, as a share of the mean
    layer_shares: Floats  # [layer]: the chance that a new edge is in this layer
    mirror: Integers  # [layer]: the layer in which the other end of such an edge is (pair_types.py)
    per_person: bool
    turnover: float  # the rate at which each edge ends in an exchange of partners


class PairUnknowns(NamedTuple):
    """Views of the parts of the solver's vector, or of its derivative."""

    people: Floats  # [a]
    pairs: Floats  # [row of `tracked`, layer]
    waiting: Floats  # [a, g]: the stubs that wait for a partner of node type g
    clustering: Floats  # one number


class PairWorkspace(NamedTuple):
    """The values of one evaluation. To add an array that starts each evaluation at zero, annotate it with its axes."""

    now: PairUnknowns
    change: PairUnknowns
    pairs: Floats  # [a, column]: [ab] in each layer, as a full table
    all_layers: Floats  # [a, b]: [ab] summed over the layers
    sums: Floats  # the memory of all the annotated arrays, which each evaluation first sets to zero
    one_end: Annotated[Floats, "a", "column"]  # H_ab, the change in [ab] from events at a's end
    new_edges: Annotated[Floats, "a", "b"]  # the rate at which edges form, each counted under one of its two orders
    by_partner: Annotated[Floats, "column"]  # the flow of stubs that depends on the partner, for one transition
    stubs: Annotated[Floats, "a"]  # n_a
    contact_share: Annotated[Floats, "a"]  # the factor on the rates that a partner of type a induces
    death_rate: Annotated[Floats, "a"]  # for each person
    entries: Annotated[Floats, "a"]  # the rate of entry into a's state, over all its degree classes
    # The arrays for clustering are indexed by states, A and B.
    correlation: Annotated[Floats, "A", "B"]  # C_AB
    state_stubs: Annotated[Floats, "A"]
    partners: Annotated[Floats, "A"]  # [aA] for the type a in hand
    inducing: Annotated[Floats, "A"]  # the rate at which those partners induce the transition in hand
    by_triangle: Annotated[Floats, "A"]  # the rate at which a common partner induces it, by the partner's state
    # The arrays for rewiring.
    reached: Annotated[Floats, "a", "column"]  # what rules add to `pairs`, among the partners of those who die
    same_node_type: Annotated[Floats, "b"]  # the partners of the dying type in hand who may pair with each other
    live: Annotated[Floats, "a", "g"]  # the stubs of the living whose partner is alive and of node type g
    loose: Annotated[Floats, "a", "g"]  # the rate at which stubs come to need a partner of node type g
    seizing: Annotated[Floats, "a", "g"]  # the rate at which stubs take a partner of node type g from a random edge
    all_live: Annotated[Floats, "g", "h"]  # `live`, summed over the types in g
    queue: Annotated[Floats, "g", "h"]  # `waiting`, summed in the same way
    displaced: Annotated[Floats, "g", "h"]  # the rate at which a live stub loses its partner to a newcomer
    broken: Annotated[Floats, "g", "h"]  # the rate at which newcomers of node type g break an edge between g and h
    supply: Annotated[Floats, "g", "h"]  # `loose`, summed over the types in g
    matched: Annotated[Floats, "g", "h"]  # the share of that supply which finds a partner


def new_workspace(tables: PairTables, now: PairUnknowns, change: PairUnknowns) -> PairWorkspace:
    count, node_types = tables.newcomer_stubs.shape
    states, columns = tables.types["state"].max() + 1, count * len(tables.weights)
    length = {"a": count, "b": count, "column": columns, "g": node_types, "h": node_types, "A": states, "B": states}
    annotated = {name: hint for name, hint in PairWorkspace.__annotations__.items() if hasattr(hint, "__metadata__")}
    shapes = {name: [length[axis] for axis in hint.__metadata__] for name, hint in annotated.items()}
    ends = np.cumsum([math.prod(shape) for shape in shapes.values()])
    sums = np.zeros(ends[-1])
    views = {name: part.reshape(shapes[name]) for name, part in zip(shapes, np.split(sums, ends[:-1]), strict=True)}
    return PairWorkspace(now, change, np.zeros((count, columns)), np.zeros((count, count)), sums, **views)


@subroutine
def move(work: PairWorkspace, origin: int, target: int, rate: float, stub_rate: float) -> None:
    """Add the terms for people who go from one type to another, or to DEATH, at this `rate` each.

    Their stubs go at `stub_rate`, whoever the partner is. For a spontaneous transition the two rates are equal.
    """
    work.change.people[origin] -= rate * work.now.people[origin]
    for column in range(len(work.by_partner)):
        work.one_end[origin, column] -= stub_rate * work.pairs[origin, column]
    for g in range(len(work.queue)):
        work.change.waiting[origin, g] -= stub_rate * work.now.waiting[origin, g]
    if target != DEATH:
        work.change.people[target] += rate * work.now.people[origin]
        for column in range(len(work.by_partner)):
            work.one_end[target, column] += stub_rate * work.pairs[origin, column]
        for g in range(len(work.queue)):
            work.change.waiting[target, g] += stub_rate * work.now.waiting[origin, g]
