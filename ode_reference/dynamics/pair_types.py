"""What rules and campaigns need to know of a network ODE, so that each is written once for graphs and partnerships.

The indices a and b are types (pairs.py); among partnerships a type is just a state. The index l is a layer of edges of
like weight, or a kind of partnership. A *stub* is one end of an edge, or an occupied binding site.

Where rules reach the infected, it matters who infected whom (rule_terms.py). Each layer is then split in three *roles*:
plain stubs, those that lead to their owner's infector, and those that lead to somebody whom the owner infected. All the
layers of one role come before those of the next. An edge with one end in the second role has the other in the third.
"""

from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np

from ode_reference.arrays import Floats, Integers

ROLES = PLAIN, TO_INFECTOR, TO_INFECTED = range(3)


def mirror_of(layers: int, *, with_roles: bool) -> Integers:
    """For each layer, after any split into roles, the layer in which the other end of an edge is."""
    opposite = [PLAIN, TO_INFECTED, TO_INFECTOR] if with_roles else [PLAIN]
    return np.concatenate([role * layers + np.arange(layers) for role in opposite])


class Tables(NamedTuple):
    """A network ODE's unknowns, spread into full tables."""

    people: Floats  # [a]
    pairs: Floats  # [l, a, b]
    waiting: Floats  # [a, node type]: the stubs on a graph that wait for a partner


@dataclass(frozen=True)
class Types:
    """The types of people in one system of equations. The index k is a kind of partnership; a graph has one."""

    states: tuple[str, ...]
    state: Integers  # [a]: an index in `states`, or one past the last for vacant nodes
    degree_class: Integers  # [a]
    slots: Floats  # [k, a]: a person's stubs on a graph, or their binding sites
    excess: Floats  # [k, a]: those of somebody who is reached through one of them, without that one
    kept: Floats  # [l, a, b]: the share of stubs that last through a move from a to b
    mirror: Integers  # [l]: from `mirror_of`
    kinds: tuple[str, ...] = ()  # the name of each kind of partnership

    @property
    def has_roles(self) -> bool:
        return bool(self.mirror[-1] != len(self.mirror) - 1)

    @cached_property
    def kind(self) -> Integers:
        """The kind of each layer."""
        return np.arange(len(self.mirror)) % len(self.slots)

    def by_kind(self, by_layer: Floats) -> Floats:
        """Sum a first axis that runs over layers into one that runs over kinds."""
        return np.asarray(by_layer.reshape(-1, len(self.slots), *by_layer.shape[1:]).sum(axis=0))

    def mirrored(self, table: Floats) -> Floats:
        """See a table by [l, a, b] from the other end of each pair."""
        return table[self.mirror].transpose(0, 2, 1)

    def spread(self, tracked: Integers, pairs: Floats) -> Floats:
        """Make the table by [l, a, b] from the `pairs` by layer and by row (a, b) of `tracked`.

        Pairs within one type are kept in only the later of two layers that mirror each other.
        """
        table = np.zeros(self.kept.shape)
        for layer, opposite in enumerate(self.mirror):
            table[layer, *tracked.T] = table[opposite, *tracked.T[::-1]] = pairs[layer]
        return table

    def gathered(self, tracked: Integers, table: Floats) -> Floats:
        """The inverse of `spread`."""
        in_mirror = (np.arange(len(table)) < self.mirror)[:, None] & np.equal(*tracked.T)
        return np.where(in_mirror, 0, table[:, *tracked.T])

    def moving(self, moves: Mapping[str, str]) -> tuple[Integers, Integers]:
        """Turn moves between states into the types that are left and those that are entered, in each degree class."""
        listed = list(zip(self.state.tolist(), self.degree_class.tolist(), strict=True))
        index = {key: a for a, key in enumerate(listed)}
        target = {self.states.index(origin): self.states.index(end) for origin, end in moves.items()}
        found = [(a, index[target[state], k]) for a, (state, k) in enumerate(listed) if state in target]
        origins, targets = np.array(found, np.int64).reshape(-1, 2).T
        return origins, targets

    def one_hot(self, types: Integers) -> Floats:
        """A matrix that adds amounts for the listed types into amounts for each type."""
        return np.asarray(np.eye(len(self.state))[types])
