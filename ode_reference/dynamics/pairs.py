"""Pair equations: how many people, and how many partnerships, there are of each type.

A *type* is a compartment and a class of degrees; under the vacancy rule, the dead are one more compartment. The one
approximation is that a person's partners are independent, given that person's type.
"""

from collections.abc import Iterable

import numpy as np
from numpy.typing import NDArray

from ode_reference.arrays import Floats
from ode_reference.description.model import Model
from ode_reference.description.structure import Classes, Structure

from .hazards import Hazards


class PairEquations:
    """The state holds the people by type, the pairs that can exist, any ends that wait, and the clustering."""

    def __init__(self, model: Model, structure: Structure, hazards: Hazards, classes: Classes) -> None:
        from ode_reference.compiling.jit import bound  # numba is slow to import

        from .pair_kernel import MOVE, TYPE, Types, new_work, pair_change

        dead, size = hazards.size, len(classes.people)
        deaths = hazards.leads[:, dead].any() or dead in hazards.meetings[:, 1]
        about = np.zeros((dead + (deaths and not structure.rewires)) * size, TYPE)
        about["compartment"], about["group"] = compartment, group = np.divmod(np.arange(len(about)), size)
        about["pool"], about["degree"], about["others"] = (
            classes.pool[group],
            classes.degree[group],
            classes.others[group],
        )
        about["together"] = structure.paired_together(classes)[group]
        about["entering"] = classes.people[group] / structure.size
        wanted = (classes.links @ np.eye(classes.pool.max() + 1)[classes.pool] / classes.people[:, None])[group]

        def for_each_class(moves: Iterable[tuple[int, int, int]]) -> NDArray[np.void]:
            rows = [
                (a * size + k, -1 if b == dead else b * size + k, row, b) for a, b, row in moves for k in range(size)
            ]
            return np.array(rows, MOVE)

        linked = (np.eye(wanted.shape[1])[about["pool"]].T @ wanted > 0)[np.ix_(about["pool"], about["pool"])]
        self._types = Types(
            about=about,
            living=dead * size,
            wanted=np.ascontiguousarray(wanted),
            moves=for_each_class((a, b, a) for a, b in np.argwhere(hazards.leads[:dead])),
            meetings=for_each_class((a, b, dead + 1 + k) for k, (a, b) in enumerate(hazards.meetings)),
            kept=np.ascontiguousarray(np.argwhere(np.triu(linked * np.outer(about["degree"], about["degree"])))),
            per_edge=structure.per_edge / (structure.mean_degree or 1),
            turnover=float(structure.turnover),
        )
        table, row = np.zeros((1, 1)), np.zeros(1)
        self._change = bound(pair_change, (self._types, new_work(self._types)), (table, row, row, table))
        #: 1 where a type (row) is in a compartment (column).
        self.counting: Floats = np.eye(dead + 1)[compartment, :dead]

        shares = np.array([*model.start.values(), 0]) / model.population
        placed = shares[compartment] if structure.start is None else structure.start[:, None] == compartment
        of_type = classes.members.toarray()[:, group] * placed
        pairs, clustering = (
            of_type.T @ (structure.links @ of_type),
            structure.clustering * (structure.clustering > 0.01),
        )
        self.start = self._packed(structure.people @ of_type, pairs, 0 * wanted, clustering)

    def _packed(self, people: Floats, pairs: Floats, waiting: Floats, clustering: float) -> Floats:
        return np.concatenate(
            [people, pairs[*self._types.kept.T], waiting.ravel() if waiting.shape[1] > 1 else (), [clustering]]
        )

    def moved(self, state: Floats, origin: int, target: int, share: float) -> Floats:
        """After each member of one compartment has gone to another, with the chance `share`."""
        about, kept, (count, pools) = self._types.about, self._types.kept, self._types.wanted.shape
        chances = np.eye(self.counting.shape[1] + 1)
        chances[[origin, target], origin] = 1 - share, share
        move = chances[np.ix_(about["compartment"], about["compartment"])] * (about["group"][:, None] == about["group"])
        pairs = np.zeros((count, count))
        pairs[*kept.T] = pairs[*kept.T[::-1]] = state[count : count + len(kept)]
        waiting = state[count + len(kept) : -1].reshape(count, -1) if pools > 1 else np.zeros((count, 1))
        return self._packed(move @ state[:count], move @ pairs @ move.T, move @ waiting, state[-1])

    def change(self, state: Floats, rates: Floats, change: Floats) -> Floats:
        """Write the state's rate of change. Returns how many move in a unit of time, from and to."""
        flows = np.zeros((rates.shape[1], rates.shape[1]))
        self._change(rates, state, change, flows)
        return flows
