"""The terms that rules add to the network ODE: contact tracing, and anything else that reaches a person's partners.

The idea. When a person takes a flow, their stubs move with them, and the equations already have those terms. If the
flow sets off rules, the partner at the other end of each such stub may move in the same instant. That takes the pair on
from (a', b) to (a', b'), and it moves the partner's other stubs by a closure. The partners' states come from
the pairs and not from the population, so the infected are found among a case's partners as often as they cluster there.

Symbols, beside those of pair_types.py and pairs.py.

    j         an *event*: a flow, or a rule's move, from the type o_j to the type t_j        `origins`, `targets`
    m         an event that is a rule's move
    U_ljb     the flow of stubs in layer l, with a partner of type b, whose owner takes j    `stubs`
    P_ljm     the chance that j gives such a partner, of the type o_m, the move m            `Picks.moves`
    M_lm      the flow of people who are given the move m through layer l                    `moved`
    W_lka     the closure: how much of M_km, for a = o_m, falls on one other stub in l       `others_of`

For a flow, U is what pairs.py and site_equations.py derive. Then

    M_lm = Σ_j P_ljm U_lj(o_m),        U_lmb = x_lm [o_m b]_l,        x_lm = Σ_k W_lk(o_m) M_km.

By the usual closure, W on a graph would be q_a / n_a. rule_closure.py improves on that, by allowing for the infector.

Without chains, the sum over j has only flows. With chains it has the moves too, so that x = x⁰ + K x, where x⁰ comes
from the flows alone. The solution (1 - K)⁻¹ x⁰ is the sum over all generations of a chain. K has the excess degree,
since a move does not reach back along the stub that brought it.

As the spectral radius of K nears 1, the pairs that a chain can pass along percolate, and one event would move a share
of the whole population. No finite rate does that. So if the radius is above `_LONGEST`, each link is thinned until it
is not. The chains then still act hundreds of times as fast as their first events, and soon break the cluster up.
"""

from collections import defaultdict
from collections.abc import Callable, Mapping, Sequence
from contextlib import suppress
from typing import TYPE_CHECKING, NamedTuple, Protocol

import numpy as np

from ode_reference.algebra.expressions import Expr, call, sum_of
from ode_reference.arrays import Flags, Floats, Integers
from ode_reference.description.edges import EdgeRates, EdgeRule
from ode_reference.description.flows import is_infection, tallies_of
from ode_reference.description.model import Model
from ode_reference.description.parts import Flow, Rule
from ode_reference.description.rules import flow_of

from .acting import set_off_by
from .hazards import rates_for_one_person
from .pair_types import Types
from .rule_closure import new_roles, others_of
from .rule_picks import Picking, Picks

if TYPE_CHECKING:
    from .network_kernel import Frame

_LONGEST = 0.995  # the greatest spectral radius of a chain, whose mean length is then 200


class Closure(NamedTuple):
    """What follows from the closure in one evaluation."""

    factors: Floats  # [l, a, b]: the factor on the rate at which b induces a transition in a
    slots: Floats  # [k, a]: the stubs or sites of kind k that the owner of a stub has
    people: Floats  # [a]: as many as would have all the stubs, with so many each
    per_stub: Floats  # [a]: the people who move for each stub that is reached, which is about 1


class Evaluation(Protocol):
    """One evaluation of a network ODE, at the point where its flows' terms are added and its pairs not yet written."""

    pairs: Floats  # [l, a, b]
    one_end: Floats  # [l, a, b]: H
    people_change: Floats  # [a]

    def closure(self) -> Closure: ...

    def induced(self, origins: Integers, dies: Flags, direct: Floats) -> Floats:
        """U for some induced transitions, from the part of it, `direct`, that the stub's own partner induces."""

    def settle(self, parted: Floats, bereaved: Floats) -> None:
        """Take note of two flows, by [l, a, b], that matter to who pairs next.

        `parted` are the partnerships that rules end, each under one order of its two types. `bereaved` is the change
        that rules make in the types of the partners of those who die.
        """


class _Event(NamedTuple):
    origin: int
    target: int  # for a death, the origin
    dies: bool
    rules: tuple[int, ...]  # that it sets off


def _events_of_flows(
    model: Model,
    rules: Mapping[int, Rule],
    flows: Sequence[Flow],
    edges: EdgeRule,
    types: Types,
    formulas: dict[Expr, int],
) -> tuple[list[_Event], Integers]:
    """List the flows that set off rules or give stubs their roles, for each type, and add their rates to `formulas`.

    Flows between the same states that set off the same rules are one event. The table has the indices of its rates: for
    each state of an inducing partner, for a vacant node, and last the spontaneous one.
    """
    parts: dict[tuple[str, str | None, tuple[int, ...]], dict[str | None, list[Expr]]] = {}
    on_edges, size = EdgeRates(model, edges), len(model.states)
    for flow in flows:
        following = set_off_by(model, rules, flow.tallies)
        if flow.origin and (following or (types.has_roles and is_infection(model, flow))):
            by_partner = parts.setdefault((flow.origin, flow.target, following), defaultdict(list))
            for partner, rate in rates_for_one_person(flow, on_edges):
                by_partner[partner].append(rate)
    events, rates = [], []
    for (origin, target, following), by_partner in parts.items():
        row = np.zeros(size + 2, np.int64)
        for partner, terms in by_partner.items():
            column = -1 if partner is None else model.states.index(partner)
            row[column] = formulas.setdefault(call("max", sum_of(terms), 0.0), len(formulas))
        for a, b in zip(*types.moving({origin: target or origin}), strict=True):
            events.append(_Event(a, b, target is None, following))
            rates.append(row)
    return events, np.array(rates, np.int64).reshape(-1, size + 2)


class RuleTerms:
    """The events of one model that set off rules, among the types of one system of equations."""

    def __init__(
        self, model: Model, rules: Mapping[int, Rule], flows: Sequence[Flow], edges: EdgeRule, types: Types
    ) -> None:
        self._types = types
        formulas: dict[Expr, int] = {0.0: 0}  # each with its index
        events, rates = _events_of_flows(model, rules, flows, edges, types, formulas)
        self._spontaneous, self._induced, self._flows = rates[:, -1], rates[:, types.state], len(events)
        self._chances = {
            k: np.array([*(formulas.setdefault(rule.chance[s], len(formulas)) for s in model.states), 0])[types.state]
            for k, rule in rules.items()
        }
        self._chance_values = np.unique(list(self._chances.values()))
        moves: list[int] = []  # the rule of each event that is a move
        self._move_tallies = np.zeros((0, len(model.tallies)))
        self._separation_tallies: dict[int, Floats] = {}  # by rule, and then by type and tally
        for k, rule in rules.items():
            origins, targets = types.moving(rule.moves)
            taken = [flow_of(rule, model.states[state]) for state in types.state[origins]]
            counted = np.array([np.isin(model.tallies, tallies_of(model, flow)) for flow in taken], float)
            if rule.separates:
                self._separation_tallies[k] = types.one_hot(origins).T @ counted
            else:
                following = set_off_by(model, rules, taken[0].tallies)
                events += [_Event(a, b, False, following) for a, b in zip(origins, targets, strict=True)]
                moves += [k] * len(origins)
                self._move_tallies = np.vstack([self._move_tallies, counted])
        self._origins = np.array([event.origin for event in events], np.int64)
        self._targets = np.array([event.target for event in events], np.int64)
        self._dies = np.array([event.dies for event in events], bool)
        infected = np.isin(types.state, [model.states.index(name) for name in model.infected_states])
        self._infections = np.flatnonzero((infected[self._targets] & ~infected[self._origins])[: self._flows])
        self._picking = Picking(rules, types, self._origins, self._targets, [event.rules for event in events], moves)
        self._latest: tuple[bytes, Picks] | None = None
        self._chains = any(event.rules for event in events[self._flows :])
        self._leaves, self._enters = types.one_hot(self._origins), types.one_hot(self._targets)
        self._lasting = np.where(self._dies, 0, types.kept[:, self._origins, self._targets])[:, :, None]
        #: The rates and chances whose values `add` needs.
        self.formulas = tuple(formulas)
        self.tallies = len(model.tallies)
        #: Whether chains were thinned in the latest evaluation.
        self.percolates = False

    def add(self, now: Evaluation, values: Floats, tallies: Floats) -> None:
        """Add the rules' terms, given the `values` of the `formulas`. `tallies` is the derivative of the model's."""
        picks, closure, first = self._picks(values), now.closure(), self._flows
        pairs, origins = now.pairs[:, self._origins], self._origins[:first]
        stubs = np.zeros(pairs.shape)
        stubs[:, :first] = values[self._spontaneous, None] * pairs[:, :first]
        if self._induced.any():
            direct = values[self._induced] * closure.factors[:, origins] * pairs[:, :first]
            stubs[:, :first] += now.induced(origins, self._dies[:first], direct)
            if self._types.has_roles:
                infections = np.s_[:, self._infections]
                stubs[infections] += (changed := new_roles(stubs[infections], direct[infections]))
                now.one_end += self._enters[self._infections].T @ (changed * self._lasting[infections])
        if first < len(self._origins):
            self._add_moves(now, picks, closure, pairs, stubs, tallies)
        self._add_partners(now, picks, stubs, tallies)

    def _picks(self, values: Floats) -> Picks:
        """Chances seldom change between evaluations, so the latest `Picks` are kept."""
        key = values[self._chance_values].tobytes()
        if self._latest is None or self._latest[0] != key:
            self._latest = key, self._picking.picks({k: values[index] for k, index in self._chances.items()})
        return self._latest[1]

    def _add_moves(
        self, now: Evaluation, picks: Picks, closure: Closure, pairs: Floats, stubs: Floats, tallies: Floats
    ) -> None:
        """Solve for x, and move the people who are reached with their other stubs. This fills in the moves' `stubs`."""
        flows, moves = np.s_[:, : self._flows], np.s_[:, self._flows :]
        reached = self._origins[self._flows :]
        others = others_of(self._types, closure.slots[:, reached], closure.people[reached], pairs[moves].sum(axis=2))
        moved = (stubs[flows][:, :, reached] * picks.moves[flows]).sum(axis=1)
        rates, passed_on = (others * moved).sum(axis=1), 1.0
        if self._chains:
            links = pairs[moves][:, :, reached] * picks.moves[moves]  # by layer, a move, and the move that it causes
            chain = np.einsum("lkm,knm->lmkn", others, links).reshape(rates.size, rates.size)  # K
            passed_on = _thinning(chain)
            self.percolates = passed_on < 1
            solved = np.linalg.solve(np.eye(rates.size) - passed_on * chain, rates.ravel()).reshape(rates.shape)
            # Counts differ by many orders of size, so x is summed again from terms that are never negative.
            moved += passed_on * (np.maximum(solved, 0)[:, :, None] * links).sum(axis=1)
            rates = (others * moved).sum(axis=1)
        leaves, enters = self._leaves[self._flows :], self._enters[self._flows :]
        people = closure.per_stub[reached] * moved.sum(axis=0)
        now.people_change += people @ enters - people @ leaves
        tallies += people @ self._move_tallies
        going = rates[:, :, None] * pairs[moves]
        now.one_end += enters.T @ (going * self._lasting[moves]) - leaves.T @ going
        stubs[moves] = passed_on * going

    def _add_partners(self, now: Evaluation, picks: Picks, stubs: Floats, tallies: Floats) -> None:
        """Take each stub of an event on to its partner's new type, or end its partnership."""
        lasting, dying = stubs * self._lasting, self._dies
        parted, bereaved = np.zeros((2, *now.pairs.shape))
        for outcome in picks.outcomes:
            before, becomes = outcome.types, outcome.becomes[outcome.types]
            reached = lasting[:, :, before]
            now.one_end[:, :, before] -= self._enters.T @ (reached * outcome.chance[:, :, before])
            now.one_end += self._enters.T @ (reached * outcome.together[:, :, before]) @ becomes
            if picks.separations:
                parted += self._enters.T @ (reached * outcome.apart[:, :, before]) @ becomes
            if dying.any():
                moved = self._leaves[dying].T @ (stubs[:, dying] * outcome.chance[:, dying])[:, :, before]
                bereaved[:, :, before] -= moved
                bereaved += moved @ becomes
        for rule, chance, after in picks.separations:
            taken = (lasting * chance).sum(axis=0)
            by_type = taken.sum(axis=1) @ self._enters if after is None else taken.sum(axis=0) @ after
            tallies += by_type @ self._separation_tallies[rule]
        if picks.separations or dying.any():
            now.settle(parted, bereaved)


def right_hand_side(
    kernel: Callable[..., Floats], arrays: tuple[object, ...], frame: "Frame", rules: RuleTerms | None, now: Evaluation
) -> Callable[[Floats, float], Floats]:
    """Bind a compiled `kernel` to its arrays, with the terms of any rules between its two stages.

    The rules' formulas must be the last of the frame's extras.
    """
    from ode_reference.compiling.jit import bound  # numba is slow to import

    from .network_kernel import FLOWS, PAIRING

    def stages(which: int) -> Callable[[Floats, float], Floats]:
        return bound(kernel, (*arrays, frame.change, which), (frame.state, 0.0))

    if rules is None:
        return stages(FLOWS | PAIRING)
    flows, pairing = stages(FLOWS), stages(PAIRING)
    formulas, tallies = frame.extras[-len(rules.formulas) :], frame.change[-rules.tallies :]

    def change(unknowns: Floats, time: float) -> Floats:
        flows(unknowns, time)
        rules.add(now, frame.values[formulas], tallies)
        return pairing(unknowns, time)

    return change


def _thinning(chain: Floats) -> float:
    """The factor that keeps a matrix K's spectral radius within `_LONGEST`, which is ρ here.

    The radius is below ρ just if (ρ - K) x = 1 has a positive solution, and that is quicker to test than to find it.
    """
    if chain.sum(axis=1).max() < _LONGEST or not np.isfinite(chain).all():
        return 1.0
    with suppress(np.linalg.LinAlgError):
        if np.linalg.solve(_LONGEST * np.eye(len(chain)) - chain, np.ones(len(chain))).min() > 0:
            return 1.0
    return float(_LONGEST / max(np.abs(np.linalg.eigvals(chain)).max(), _LONGEST))
