"""The lives of cases on a large graph whose ties change: the branching process for what is simulated.

Each place changes by itself, by turnover, births and deaths. That is exact while a spent place can only be opened by
turnover, as in SIR. An infected partner's death or recovery opens it too, at a rate that is found from the process
itself. docs/network-theory.md has the method and its errors.
"""

import math
from collections.abc import Callable
from functools import lru_cache

import numpy as np
from scipy import sparse

from ode_reference.analysis.threshold import Linearisation
from ode_reference.arrays import Floats
from ode_reference.description.model import Model
from ode_reference.description.schedule import Period
from ode_reference.description.structure import Structure
from ode_reference.dynamics.hazards import Hazards

from .lives import Lives, leading_vector, never_ending
from .partners import Places

_ROUNDS = 4  # to make the rate of opening agree with the process that it shapes


class GraphLives:
    def __init__(self, model: Model, structure: Structure, linear: Linearisation) -> None:
        self.structure, self.linear, counts = structure, linear, linear.state.counts
        at_start = Period(model.t_start, model.t_start, dict(model.parameters), ())
        hazards = Hazards(model, [at_start], at_start)
        table, self._dead = hazards.at(model.t_start, counts), hazards.size
        self._ill = np.array([model.states.index(name) for name in linear.infected])
        self._healthy = np.array([name not in model.infected_states for name in model.states])
        self._moves = table[: self._dead]
        # The rate at which a contact infects, by the partner's compartment, the new case's, and the case's own.
        infects = np.zeros((self._dead, self._dead + 1, self._dead + 1))
        infects[*hazards.meetings.T] = table[self._dead + 1 :]
        infects = infects[:, self._ill][:, :, self._ill] * self._healthy[:, None, None]
        self._open = np.flatnonzero((counts > 0) | infects.any(axis=(1, 2)))
        self._infects, self._shares = infects[self._open], counts[self._open] / counts.sum()
        elsewhere = linear.new_infections - np.tensordot(self._shares, self._infects, 1)
        self._elsewhere = elsewhere * (elsewhere > 1e-10 * linear.new_infections)  # infection that needs no edge
        self._entering = table[self._dead, self._open] / (table[self._dead].sum() or 1)

        births, deaths = table[self._dead].sum() / counts.sum(), self._shares @ self._moves[self._open, -1]
        self._inheriting = 0.0 if structure.rewires else min(births / deaths, 1) if deaths else float(births > 0)
        self._stepping_in = births - self._inheriting * deaths  # the rate at which a newcomer takes a partnership
        self._fading = _fading(linear)
        self.places = _places(structure, len(self._open) + 1)
        self._born, self._first = self._starts(structure.turnover + self._stepping_in + 2 * deaths * structure.rewires)

    def _starts(self, renewal: float) -> tuple[sparse.csr_array, sparse.csr_array]:
        """A kind is the infector's class, or none, and the new case's compartment."""
        classes, same = self.places.classes, sparse.eye_array(len(self._ill))
        pools = np.eye(classes.pool.max() + 1)[classes.pool]
        by_pools = pools.T @ classes.links @ pools
        at_random = (classes.links @ pools)[:, classes.pool] * (classes.links @ pools)[:, classes.pool].T
        at_random /= np.maximum(by_pools, 1)[np.ix_(classes.pool, classes.pool)]
        # New ties forget which degrees went together. An outbreak's first two generations matter most.
        links = at_random + (classes.links - at_random) * math.exp(-2 * renewal / self._fading)
        met = links / np.maximum(links.sum(axis=1, keepdims=True), 1)
        anybody = classes.people[None] / self.structure.size @ self.places.filled(self._shares, infected_by_one=False)
        born = np.vstack([met @ self.places.filled(self._shares, infected_by_one=True), anybody])
        return sparse.kron(born, same, "csr"), sparse.kron(anybody, same, "csr")

    def _lives(self, opening: Floats, *, reserved: bool = False) -> Lives:
        places, size, states = self.places, len(self._ill), len(self._open)
        rates = np.zeros((states + 1, states + 1))
        replaced = self._shares if self.structure.rewires else self._inheriting * self._entering
        rates[:-1, :-1] = self._moves[np.ix_(self._open, self._open)] + np.outer(self._moves[self._open, -1], replaced)
        rates[:-1, -1] = np.maximum(self._moves[self._open].sum(axis=1) - rates[:-1].sum(axis=1), 0)
        rates[:, :-1] += self.structure.turnover * self._shares
        rates[:-1, :-1] += self._stepping_in * self._entering
        rates[-1, :-1] += opening + self._stepping_in * self._entering * self._first_to_infect(np.ones(1))
        ways = np.arange(len(places.group))
        contact = (
            1 / (self.structure.mean_degree or 1)
            if self.structure.per_edge
            else 1 / np.maximum(places.degree, 1)[places.group]
        )
        ways_to_infect = [
            (ways, after, places.group, self._infects[state], places.counts[:, state] * contact * weight)
            for state in range(states)
            for after, weight in ((places.step[state, -1], 1), (ways, places.weight - 1))
        ]
        ways_to_infect.append((ways, ways, 0 * ways + len(places.degree), self._elsewhere, np.ones(len(ways))))
        columns = []
        for before, after, group, matrix, factor in ways_to_infect:
            way, target, source = np.nonzero(np.multiply.outer(factor, matrix) > 1e-14 * matrix)
            rows = size * before[way] + source, size * after[way] + source
            columns.append((*rows, size * group[way] + target, factor[way] * matrix[target, source]))
        origin, after, kind, rate = map(np.concatenate, zip(*columns, strict=True))
        moves = sparse.kronsum(-self.linear.transitions.T, places.changes(rates, reserved), "csr")
        return Lives(
            moves, origin, after, kind, rate, self._born, self._first, np.tile(never_ending(self.linear), len(ways))
        )

    def _first_to_infect(self, rivals: Floats) -> Floats:
        """By how much a case's chance of infecting a partner falls, if that partner has other infected partners."""
        per_edge = self.linear.r0() / (self.structure.mean_degree or 1)  # over an infection
        return ((2 + per_edge) / (2 + 2 * per_edge)) ** rivals

    def _after_a_case(self, discount: float, worth_if_spent: float, dying_out: float) -> Floats:
        """By row, the rates at which the end of a partner's infection leaves the place in each state."""
        places, healthy = self.places, self._healthy
        others = np.maximum(places.degree[places.group] - 1, 1e-9)
        partners = places.counts[:, :-1] * (places.weight / others)[:, None]
        partners /= np.maximum(partners.sum(axis=1, keepdims=True), 1)
        rivals = others * (1 - partners.sum(axis=1))
        # The same person again, whom others may infect first, and who has fewer partners left to infect.
        # In an outbreak that dies out, rivals end sooner and infect less, each by the factor `dying_out`.
        first = self._first_to_infect(rivals * dying_out**2)
        worth = first * (1 - rivals * (1 - worth_if_spent) / (others + worth_if_spent))
        # From each compartment, the chance of being open before the case is over.
        passing = healthy & ~np.isin(np.arange(self._dead), self._open)
        leaving = np.diag(np.where(passing, self._moves.sum(axis=1) + discount, 1))
        replaced = self._shares if self.structure.rewires else self._inheriting * self._entering
        arrival = np.eye(self._dead)[:, self._open] + np.outer(self._moves[:, -1] * passing, replaced)
        opens = np.linalg.solve(leaving - self._moves[:, :-1] * passing[:, None], arrival)
        deaths = self._moves[self._ill, -1]
        again = self._moves[self._ill, :-1] @ opens + np.outer(deaths * (not self.structure.rewires), replaced)
        found = np.concatenate(
            [np.multiply.outer(worth, again), np.multiply.outer(1 - first, again.sum(axis=1))[..., None]], 2
        )
        if self.structure.rewires:
            together = (self.structure.paired_together(places.classes) * (places.classes.pool.max() == 0))[
                places.group, None
            ]
            new = np.hstack(
                [together * partners + (1 - together) * self._shares, together * (rivals / others)[:, None]]
            )
            found += new[:, None] * deaths[:, None]
        return np.asarray(found.reshape(-1, len(self._open) + 1))

    def _opening(self, opening: Floats, offspring: Floats, usual: Lives) -> Floats:
        """The rate at which a spent place opens, given that the lines of the partner's own cases die out."""
        discount = self._fading + self.structure.turnover + self._stepping_in
        worth_if_spent = 1 - self._fading / (discount + opening.sum())
        ends = self._after_a_case(discount, worth_if_spent, 1 - float(usual.usual_kinds @ offspring))
        partner = self._lives(opening, reserved=True)
        dying_out, outcomes = 1 - partner.given(offspring)[0], partner.factorised(offspring, discount).solve(ends)
        # The partner is as often the case's infector as somebody whom the case infected.
        infected = usual.usual_kinds @ usual.born
        infecting = (
            usual.factorised(offspring).solve(infected, "T")[usual.origin] * usual.rate * (1 - offspring[usual.kind])
        )
        starts = np.array([infected, np.bincount(usual.after, infecting, len(infected))])
        chances = (starts @ outcomes / np.maximum(starts @ dying_out, 1e-12)[:, None]).mean(axis=0)
        return np.asarray(discount * chances[:-1] / max(1 - chances.sum(), 1e-3))

    def lives(self, *, dying_out: bool) -> Lives:
        """With `dying_out`, partners are as in the outbreaks that die out, which is what decides their chance."""
        found = self._lives(opening := np.zeros(len(self._open)))
        for _ in range(_ROUNDS if self._after_a_case(1, 1, 1).any() and found.reproduction_number else 0):
            opening = self._opening(opening, found.born @ found.lasting if dying_out else 0 * found.usual_kinds, found)
            found = self._lives(opening)
        return found


@lru_cache(maxsize=4)
def _places(structure: Structure, states: int) -> Places:
    return Places(structure, states)


def _fading(linear: Linearisation) -> float:
    """One over the mean time from a case's infection to those that it causes."""
    ending = ~never_ending(linear)
    times = np.linalg.pinv(linear.transitions * np.outer(ending, ending))
    spent = times @ leading_vector(linear.next_generation())
    caused = linear.new_infections.sum(axis=0)
    return float(caused @ spent / (caused @ times @ spent)) if caused @ spent > 0 else 1.0


def on_graph(model: Model, structure: Structure) -> Callable[[Linearisation], Lives]:
    """For `Branching`."""
    return lambda linear: GraphLives(model, structure, linear).lives(dying_out=True)
