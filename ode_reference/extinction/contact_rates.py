"""A model's rates at the infection-free state, split into those of a person and those of an edge.

Every branching process on a network starts from these tables, and so does the simulation of an endless graph. Theory
first lumps the states that behave alike (`lumping`), since the number of neighbourhoods grows quickly with the number
of states. It then checks that the model has no flow which the branching process would leave out.

F and V are the matrices of new infections and of transitions (`analysis.threshold`).
"""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np
from scipy.sparse import csgraph, csr_array

from ode_reference import limits
from ode_reference.algebra.expressions import substitute
from ode_reference.analysis.linearity import why_not_linear
from ode_reference.analysis.threshold import Linearisation, leading_vector
from ode_reference.arrays import Floats, Integers, reached
from ode_reference.description.edges import EdgeRule
from ode_reference.description.meetings import Meetings
from ode_reference.description.model import Model
from ode_reference.description.schedule import at_start
from ode_reference.dynamics.hazards import hazards_of
from ode_reference.dynamics.wiring import wiring_of
from ode_reference.errors import InputError, first_few

from .life_history import LifeHistory
from .lumping import coarsest_lumps, membership, representatives
from .phases import Transmission, combine


class NoGraphTheory(InputError):
    """There is no branching process for this model on this graph."""


class FlowLeftOut(NoGraphTheory):
    """The branching process on this graph would leave out one of the model's flows."""


class ContactRates:
    """The rates that a case and its partners meet, early in an outbreak.

    After `lump`, a "state" is a lump of the model's states. An axis for the next state has one more entry, for death.

    Attributes:
        counts: The infection-free state.
        infected: The indices of the infected states.
        uninfected: Whether each state is not infected.
        susceptible: The indices of the states that a partner can be infected in, or is found in when nobody is
            infected. Some of the latter may be immune, which only means that their `transmission` is 0.
        moves: A person's own rates, by state and next state.
        entries: The number of newcomers to each state in a unit of time.
        edge_rates: The rates that one partner adds, by the person's state, their next state and the partner's state.
        transmission: The `edge_rates` that infect, by susceptible state, the new case's state and the infector's.
        off_network: The part of F that needs no edge, such as infection at birth or by vectors.
        generation_time: The mean time from a case's infection to those that it causes, when well mixed.
        lump_of: The lump of each of the model's states.
        representatives: One of the model's states for each lump.
        infected_lumps: A matrix that is 1 where an infected state of the model (row) is in one of `infected` (column).
    """

    def __init__(self, model: Model, rule: EdgeRule, linear: Linearisation) -> None:
        size = len(model.states)
        if size > limits.GRAPH_THEORY_STATES:
            raise NoGraphTheory(f"theory on a graph is for up to {limits.GRAPH_THEORY_STATES} compartments, not {size}")
        if cause := why_not_linear(model, linear.state.counts):
            raise FlowLeftOut(f"an outbreak on an endless graph cannot follow {cause}")
        self._model, self._rule, self.linear, self.counts = model, rule, linear, linear.state.counts
        self.uninfected = ~wiring_of(model).infected
        self.infected = np.flatnonzero(~self.uninfected)
        self.lump_of = self.representatives = np.arange(size)
        self.infected_lumps = membership(np.arange(len(self.infected)))
        self.moves, self.entries, self.edge_rates = _rates(model, rule, self.counts)
        # Under the default rule an edge carries a person's whole rate, so these are the contacts' part of F.
        per_contact = self._infections(_rates(model, EdgeRule(two_sided=rule.two_sided), self.counts)[2])
        rest = linear.new_infections - np.tensordot(self.counts / self.counts.sum(), per_contact, 1)
        self.off_network = np.where(rest > 1e-10 * linear.new_infections, rest, 0)
        self.generation_time = generation_time(linear)
        self._find_susceptible()

    def _infections(self, edge_rates: Floats) -> Floats:
        """Keep the rates at which an infected partner moves somebody uninfected to an infected state."""
        return np.where(self.uninfected[:, None, None], edge_rates[:, self.infected][:, :, self.infected], 0)

    def _find_susceptible(self) -> None:
        infections = self._infections(self.edge_rates)
        self.susceptible = np.flatnonzero((self.counts > 0) | infections.any(axis=(1, 2)))
        self.transmission = infections[self.susceptible]

    def lump(self, apart: Integers, traits: Sequence[Floats] = ()) -> None:
        """Merge the states that behave alike, in every table.

        Args:
            apart: A label for each state. States with different labels are not merged.
            traits: Further tables, by state and state, whose rows must have the same sum over each lump.
        """
        tables = [table / abs(table).max() for table in (*self._behaviour(), *traits) if table.any()]
        lumps = coarsest_lumps(2 * apart + self.uninfected, lambda marks: [table @ marks[0] for table in tables], 1)
        self.lump_of = np.unique(representatives(lumps)[lumps], return_inverse=True)[1]  # in the model's order
        self.representatives = chosen = representatives(self.lump_of)
        infected = np.flatnonzero(~self.uninfected[chosen])
        self.infected_lumps = membership(infected.searchsorted(self.lump_of[self.infected]))
        kept = self.infected.searchsorted(chosen[infected])
        # A lumped rate is the rate from the lump's representative, summed over the states of the lump that it leads to.
        new_infections, transitions, self.off_network = (
            (self.infected_lumps.T @ matrix)[:, kept]
            for matrix in (self.linear.new_infections, self.linear.transitions, self.off_network)
        )
        # Moves within a lump cancel, up to rounding.
        transitions[abs(transitions) < 1e-13 * self.linear.transitions.diagonal()[kept]] = 0
        names = tuple(self.linear.infected[k] for k in kept)
        self.linear = replace(self.linear, infected=names, new_infections=new_infections, transitions=transitions)
        members = membership(np.append(self.lump_of, len(chosen))).toarray()  # the last is death
        off_diagonal = 1 - np.eye(len(chosen), len(chosen) + 1)
        self.moves = self.moves[chosen] @ members * off_diagonal
        self.edge_rates = members.T @ self.edge_rates[chosen][:, :, chosen] * off_diagonal[:, :, None]
        self.counts, self.entries = self.summed(self.counts), self.summed(self.entries)
        self.infected, self.uninfected = infected, self.uninfected[chosen]
        self._find_susceptible()

    def _behaviour(self) -> list[Floats]:
        """Tabulate what a person in each state (row) does: alone, under a partner's influence, to a partner, and off
        the network. Columns are the states that result, less those that are left, so moves within a lump cancel.

        An edge's rates must agree for each state at its other end, and not only in sum. Summing over that state with
        random weights tests for that.
        """
        size = len(self.moves)
        weights = np.random.default_rng(0).uniform(1, 2, size)
        alone, suffered = (r[:, :-1] - np.diag(r.sum(axis=1)) for r in (self.moves, self.edge_rates @ weights))
        caused = self.edge_rates[:, :-1].T @ weights - self.edge_rates.sum(axis=1).T * weights
        off_network = np.zeros((size, size))
        off_network[np.ix_(self.infected, self.infected)] = self.off_network.T
        return [alone, suffered, caused, off_network]

    def summed(self, by_state: Floats) -> Floats:
        """Sum a last axis that runs over the model's states into one that runs over the lumps."""
        return np.asarray(by_state @ membership(self.lump_of).toarray())

    def check_followed(self, *, in_couples: bool = False) -> None:
        """Refuse a flow along edges that the branching process would leave out.

        In a well-mixed population a flow that needs two rare people vanishes, but on a graph a case's partners are
        often infected. The process follows a case who infects a partner and, `in_couples`, all that involves a case.
        """
        infected, uninfected = self.infected, self.uninfected
        present = reached((self.moves + self.edge_rates.sum(axis=2))[:, :-1].T, (self.counts > 0) | ~uninfected)
        unfollowed = (self.edge_rates > 0) & present[:, None, None] & present
        if in_couples:
            unfollowed &= uninfected[:, None, None] & uninfected
        else:
            unfollowed[np.ix_(uninfected, infected, infected)] = False
            # Cases of unrelated strains descend from different index cases, who lie far apart.
            strain = csgraph.connected_components((self.linear.new_infections != 0) | (self.linear.transitions != 0))[1]
            unfollowed[np.ix_(infected, np.arange(len(uninfected) + 1), infected)] &= strain[:, None, None] == strain
        if not unfollowed.any():
            return
        model, meetings = self._model, Meetings(self._model, self._rule.two_sided)
        index = dict(zip((*model.states, None), (*self.lump_of, len(uninfected)), strict=True))
        labels = dict.fromkeys(
            flow.label
            for flow in model.flows
            for term in flow.terms or ()
            if meetings.on_edges(flow, term)
            and unfollowed[index[flow.origin], index[flow.target], index[term.partner]]
            and substitute(flow.rate, model.parameters) != 0
        )
        followed = "contacts that involve a case" if in_couples else "contacts in which a case infects a partner"
        raise FlowLeftOut(f"theory on a graph follows only {followed}, and not {first_few(list(labels), 3)}")

    def becoming_susceptible(self, discount: float, replacement: Floats) -> Floats:
        """Find the chance h that a partner in each state (row) ends up in each `susceptible` state (column) in time.

        Time runs out at the rate `discount`. A partner who dies is replaced by one in each susceptible state with the
        chances `replacement`. Conditioning on the first event gives, for an immune state i,

            (discount + Σⱼ movesᵢⱼ)·hᵢ = Σⱼ movesᵢⱼ·hⱼ + deathsᵢ·replacement.

        A susceptible state has arrived already. For an infected one h is 0, since the caller follows the infection.
        """
        immune = self.uninfected & ~np.isin(np.arange(len(self.moves)), self.susceptible)
        moves = np.where(immune[:, None], self.moves, 0)
        leaving = np.diag(np.where(immune, moves.sum(axis=1) + discount, 1))
        arriving = np.eye(len(moves))[:, self.susceptible] + np.outer(moves[:, -1], replacement)
        return np.asarray(np.linalg.solve(leaving - moves[:, :-1], arriving))

    def life_history(
        self, changes: csr_array, on_edges: list[Transmission], born: csr_array, introduced: csr_array
    ) -> LifeHistory:
        """Add infection off the network, as the last route in `born`, and `combine` the parts.

        `introduced` has a row for each of the model's infected states, lumped or not.
        """
        same, route = np.arange(changes.shape[0]), born.shape[0] // len(self.infected) - 1
        off_network = Transmission(same, same, np.full(len(same), route), np.ones(len(same)), self.off_network)
        return combine(self.linear, changes, [*on_edges, off_network], born, introduced)


def _rates(model: Model, rule: EdgeRule, counts: Floats) -> tuple[Floats, Floats, Floats]:
    """Evaluate `moves`, `entries` and `edge_rates`, with the parameters of the start."""
    period, size = at_start(model), len(model.states)
    hazards = hazards_of(model, [period], rule)
    table, edge_rates = hazards.at(period, model.t_start, counts), np.zeros((size, size + 1, size))
    np.add.at(edge_rates, tuple(hazards.induced.T), table[size + 1 :, :size])
    return table[:size], table[size, :size], edge_rates


def generation_time(linear: Linearisation) -> float:
    """Compute the mean age of infection at which a typical case infects others, or 1 if it infects nobody.

    New cases enter the states in the shares x, the leading eigenvector of F·V⁻¹, and at the age t infect at the rate
    1·F·exp(-V·t)·x. The integral of that is 1·F·V⁻¹·x, and the integral of t times it is 1·F·V⁻²·x.
    """
    ending = ~linear.for_life()
    inverse = np.linalg.pinv(linear.transitions * np.outer(ending, ending))
    time_spent = inverse @ leading_vector(linear.next_generation())
    infecting = linear.new_infections.sum(axis=0)
    return float(infecting @ inverse @ time_spent / (infecting @ time_spent)) if infecting @ time_spent > 0 else 1.0
