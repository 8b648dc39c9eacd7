"""What rules and campaigns need to know of a network ODE, so that each is written once for graphs and partnerships.

The indices a and b are types (pairs.py); among partnerships a type is just a state. The index l is a layer of edges of
like weight, or a kind of partnership. A *stub* is one end of an edge, or an occupied binding site.
"""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from ode_reference.arrays import Floats, Integers


class Tables(NamedTuple):
    """A network ODE's unknowns, spread into full tables."""

    people: Floats  # [a]
    pairs: Floats  # [l, a, b]
    waiting: Floats  # [a, node type]: the stubs on a graph that wait for a partner


@dataclass(frozen=True)
class Types:
    """The types of people in one system of equations. A first axis of length 1 holds for every layer."""

    states: tuple[str, ...]
    state: Integers  # [a]: an index in `states`, or one past the last for vacant nodes
    degree_class: Integers  # [a]
    slots: Floats  # [l, a]: a person's stubs in all layers together, or their binding sites of each kind
    excess: Floats  # [l, a]: those of somebody who is reached through one of them, without that one
    kept: Floats  # [l, a, b]: the share of stubs that last through a move from a to b
    kinds: tuple[str, ...] = ()  # the name of each kind of partnership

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
