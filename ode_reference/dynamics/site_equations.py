"""Pair equations for partnerships that form and end: people by state, and each kind's pairs by their two states.

The one approximation is that a person's places are independent, given that person's state. With one place each, these
are the exact equations for singles and couples (Dietz and Hadeler 1988).
"""

import numpy as np

from ode_reference.arrays import Floats
from ode_reference.description.schedule import Period

from .hazards import Hazards
from .sites import Sites


class SiteEquations:
    """It serves as `PairEquations` does."""

    def __init__(self, sites: Sites, hazards: Hazards, schedule: list[Period]) -> None:
        self._sites, self._meetings, group, size = sites, hazards.meetings, sites.group_of, hazards.size
        self._lines = [(period.start, *sites.lines(period)) for period in schedule]
        self._pair = np.s_[:, group[:, None], group]
        self._most, self._kept, self._factors = (
            sites.most[:, group],
            sites.kept[self._pair],
            sites.edge_factors[self._pair],
        )
        possible = sites.ends.any(axis=0) | np.any(
            [sites.split(own != 0)[0].any(axis=0) for _, own, _ in self._lines], axis=0
        )
        links = np.eye(len(sites.names))[group].T @ hazards.leads[:size, :size] @ np.eye(len(sites.names))[group]
        moves = (links - np.diag(links.diagonal())).any() or any(period.moves for period in schedule)
        self._rows, self._columns = np.nonzero(np.triu(possible[np.ix_(group, group)] | moves))
        self.counting: Floats = np.eye(size)
        start = np.array(list(sites.model.start.values()))
        shares = start / sites.people[group]
        self.start = self._packed(start, sites.ends[self._pair] * np.outer(shares, shares))
        forming, ending = sites.split(np.max([own for _, own, _ in self._lines], axis=0))
        self.fastest = float((forming @ (sites.most * sites.people)[:, :, None]).max() / start.sum() + 2 * ending.max())

    def _packed(self, people: Floats, pairs: Floats) -> Floats:
        return np.append(people, pairs[:, self._rows, self._columns])

    def _unpacked(self, state: Floats) -> tuple[Floats, Floats]:
        size, pairs = len(self.counting), np.zeros(self._kept.shape)
        pairs[:, self._rows, self._columns] = pairs[:, self._columns, self._rows] = state[
            size : len(self.start)
        ].reshape(len(pairs), -1)
        return state[:size], pairs

    def moved(self, state: Floats, origin: int, target: int, share: float) -> Floats:
        (people, pairs), move = self._unpacked(state), np.eye(len(self.counting))
        move[origin, [origin, target]] = 1 - share, share
        ends = move * self._kept
        return self._packed(people @ move, ends.transpose(0, 2, 1) @ pairs @ ends)

    def change(self, period: int, time: float, state: Floats, rates: Floats, change: Floats) -> Floats:
        (people, pairs), (start, first, slope), size = self._unpacked(state), self._lines[period], len(self.counting)
        forming, ending = self._sites.split(first + slope * (time - start))
        origin, target = self._meetings.T
        # By kind, meeting and the partner's state: the moves that the partner at the other end causes.
        direct = rates[size + 1 :, :size] * (self._factors * pairs)[:, origin]
        by_kind = direct.sum(axis=2) / (people[origin] + 1e-100)
        each = rates[:size].copy()
        each[origin, target] += by_kind.sum(axis=0)
        of_an_end = np.tile(each, (len(pairs), 1, 1))
        of_an_end[:, origin, target] -= by_kind / np.maximum(self._most[:, origin], 1)
        half = (of_an_end[:, :, :size] * self._kept).transpose(0, 2, 1) @ pairs
        half -= (of_an_end.sum(axis=2) + ending[:, self._sites.group_of])[:, :, None] * pairs
        living = target < size
        half -= self.counting[origin].T @ direct
        half += self.counting[target[living]].T @ (
            direct[:, living] * self._kept[:, origin[living], target[living], None]
        )
        free = np.maximum(self._most * people - pairs.sum(axis=2), 0)
        formed = forming[self._pair] * free[:, :, None] * free[:, None] / (people.sum() + 1e-100)
        flows = np.vstack([each * people[:, None], rates[size]])
        change[:] = self._packed(
            (flows.sum(axis=0) - flows.sum(axis=1))[:size], half + half.transpose(0, 2, 1) + formed
        )
        return flows
