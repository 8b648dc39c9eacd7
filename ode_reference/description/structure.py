"""A contact graph as theory sees it: classes of people, who partners whom, and the rules by which ties change."""

from dataclasses import dataclass

import numpy as np
from scipy import sparse

from ode_reference.arrays import Floats, Integers


@dataclass(frozen=True, eq=False)
class Classes:
    """People of similar degree in one pool."""

    people: Floats
    degree: Floats  # of a random member
    others: Floats  # the further partners of a member who is met along an edge
    pool: Integers
    links: Floats  # ends of partnerships, by own and by partner's class
    members: sparse.csr_array  # 1 where a kind (row) is in a class (column)


@dataclass(frozen=True, eq=False)
class Structure:
    """People are of one *kind* if they have the same degree, pool and given start.

    A *pool* is a side of a two-sex graph, or else everybody. A new partner is always of the same pool as the last.
    """

    people: Floats  # by kind, in order of pool and then of degree
    degree: Floats
    pool: Integers
    start: Integers | None  # the compartment, if the user places people
    links: sparse.csr_array  # ends of partnerships, by own and by partner's kind
    clustering: float  # the share of pairs of one person's partners who are partners
    per_edge: bool
    rewires: bool
    turnover: float

    @property
    def size(self) -> float:
        return float(self.people.sum())

    @property
    def mean_degree(self) -> float:
        return float(self.people @ self.degree) / self.size

    def paired_together(self, classes: Classes) -> Floats:
        """The share of a dead person's partners who pair with each other.

        Once any degree is odd, half the time somebody is waiting, and on average one partner meets a stranger.
        """
        return 1 - (self.degree % 2).any() / np.maximum(classes.degree, 1)

    def classes(self, most: int, hubs: float = 0.0) -> Classes:
        """Neighbouring degrees are merged where that loses least (Ward's rule, on logarithms, weighted by ends).

        The greatest degrees, which hold the share `hubs` of all ends, are merged in any case.
        """
        weight = self.people * self.degree + 1e-9
        greatest = np.quantile(self.degree, 1 - hubs, weights=weight, method="inverted_cdf")
        place = np.log(np.minimum(self.degree, max(greatest, 4 * self.mean_degree)) + 0.1) + 1e6 * self.pool
        starts = np.flatnonzero(np.diff(place, prepend=-np.inf))
        while len(starts) > max(most, len(set(self.pool))):
            total = np.add.reduceat(weight, starts)
            gaps = np.diff(np.add.reduceat(weight * place, starts) / total)
            apart = (self.degree[starts[:-1]] == 0) | (np.diff(self.pool[starts]) != 0)
            loss = np.where(apart, np.inf, gaps**2 / (1 / total[:-1] + 1 / total[1:]))
            if loss.min() == np.inf:
                break
            starts = np.delete(starts, loss.argmin() + 1)
        kinds = np.arange(len(place))
        members = sparse.csr_array((np.ones(len(kinds)), (kinds, starts.searchsorted(kinds, "right") - 1)))
        people, ends, pairs = (np.add.reduceat(self.people * n, starts) for n in (1, self.degree, self.degree**2))
        others = np.maximum(pairs / np.maximum(ends, 1) - 1, 0)
        return Classes(
            people, ends / people, others, self.pool[starts], (members.T @ self.links @ members).toarray(), members
        )
