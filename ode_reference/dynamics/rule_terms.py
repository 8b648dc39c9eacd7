"""The terms that rules add to the network ODE: contact tracing, and anything else that reaches a person's partners.

The idea. When a person takes a flow, their stubs move with them, and the equations already have those terms. If the
flow sets off rules, the partner at the other end of each such stub may move in the same instant. That takes the pair on
from (a', b) to (a', b'), and it moves the partner's other stubs by the usual closure. The partners' states come from
the pairs and not from the population, so the infected are found among a case's partners as often as they cluster there.

Symbols, beside those of pair_types.py and pairs.py.

    j         an *event*: a flow, or a rule's move, from the type o_j to the type t_j        `origins`, `targets`
    m         an event that is a rule's move
    U_ljb     the flow of stubs in layer l, with a partner of type b, whose owner takes j    `stubs`
    P_ljm     the chance that j gives such a partner, of the type o_m, the move m            `Picks.moves`
    M_lm      the flow of people who are given the move m through layer l                    `moved`
    W_lka     the closure: how much of M_km, for a = o_m, falls on one other stub in l       `Closure.others`

For a flow, U is what pairs.py and site_equations.py derive. Then

    M_lm = Σ_j P_ljm U_lj(o_m),        U_lmb = x_lm [o_m b]_l,        x_lm = Σ_k W_lk(o_m) M_km.

On a graph W is q_a / n_a. Without chains, the sum over j has only flows. With chains it has the moves too, so that
x = x⁰ + K x, where x⁰ comes from the flows alone. The solution (1 - K)⁻¹ x⁰ is the sum over all generations of a chain.
A move does not reach back along the stub that brought it, which is why K has the excess degree. For one type, traced
with the chance p, K is p q [II] / n_I.

As the spectral radius of K nears 1, the pairs that a chain can pass along percolate, and one event would move a share
of the whole population. No finite rate does that. So if the radius is above `_LONGEST`, each link is thinned until it
is not. The chains then still act hundreds of times as fast as their first events, and soon break the cluster up.
"""

from collections import defaultdict
from collections.abc import Callable, Mapping, Sequence
from typing import TYPE_CHECKING, NamedTuple, Protocol

import numpy as np

from ode_reference.algebra.expressions import Expr, call, sum_of
from ode_reference.arrays import Flags, Floats, Integers
from ode_reference.description.edges import EdgeRates, EdgeRule
from ode_reference.description.flows import tallies_of
from ode_reference.description.model import Model
from ode_reference.description.parts import Flow, Rule
from ode_reference.description.rules import flow_of

from .acting import set_off_by
from .hazards import rates_for_one_person
from .pair_types import Types
from .rule_picks import Picking, Picks

if TYPE_CHECKING:
    from .network_kernel import Frame

_LONGEST = 0.995  # the greatest spectral radius of a chain, whose mean length is then 200


class Closure(NamedTuple):
    """What follows from the closure in one evaluation. An axis of length 1 holds for all."""

    factors: Floats  # [l, a, b]: the factor on the rate at which b induces a transition in a
    others: Floats  # [l, k, a]: W
    per_stub: Floats  # [a]: the people who move for each stub that is reached, which is about 1


class Evaluation(Protocol):
    """One evaluation of a network ODE, at the point where its flows' terms are added and its pairs not yet written."""

    pairs: Floats  # [l, a, b]
    one_end: Floats  # [l, a, b]: H
    people_change: Floats  # [a]

    def closure(self) -> Closure: ...

    def induced(self, origins: Integers, dies: Flags, direct: Floats, closure: Closure) -> Floats:
        """U for some induced transitions, from the part of it, `direct`, that the stub's own partner induces."""

    def settle(self, parted: Floats, bereaved: Floats) -> None:
        """Take note of two flows, by [l, a, b], that matter to who pairs next.

        `parted` are the partnerships that rules end, each under one order of its two types. `bereaved` is the change
        that rules make in the types of the partners of those who die.
        """


class RuleTerms:
    """The events of one model that set off rules, among the types of one system of equations."""

    def __init__(
        self, model: Model, rules: Mapping[int, Rule], flows: Sequence[Flow], edges: EdgeRule, types: Types
    ) -> None:
        self._types, size = types, len(model.states)
        # Flows between the same states that set off the same rules are one event. Its rate has a part for each state of
        # an inducing partner, and a spontaneous part.
        parts: dict[tuple[str, str | None, tuple[int, ...]], dict[str | None, list[Expr]]] = {}
        on_edges = EdgeRates(model, edges)
        for flow in flows:
            if flow.origin and (following := set_off_by(model, rules, flow.tallies)):
                by_partner = parts.setdefault((flow.origin, flow.target, following), defaultdict(list))
                for partner, rate in rates_for_one_person(flow, on_edges):
                    by_partner[partner].append(rate)
        formulas: dict[Expr, int] = {0.0: 0}
        events, rates = [], []
        column = {name: k for k, name in enumerate(model.states)} | {None: size + 1}  # vacant nodes induce nothing
        for (origin, target, following), by_partner in parts.items():
            row = np.zeros(size + 2, np.int64)
            for partner, terms in by_partner.items():
                row[column[partner]] = formulas.setdefault(call("max", sum_of(terms), 0.0), len(formulas))
            for a, b in zip(*types.moving({origin: target or origin}), strict=True):
                events.append((a, b, target is None, following))
                rates.append(row)
        table = np.array(rates, np.int64).reshape(-1, size + 2)
        self._spontaneous, self._induced, self._flows = table[:, -1], table[:, types.state], len(events)

        def counted(rule: Rule, a: int) -> list[bool]:
            names = tallies_of(model, flow_of(rule, model.states[types.state[a]]))
            return [name in names for name in model.tallies]

        moves, tallies = [], []
        for k, rule in rules.items():
            for a, b in () if rule.separates else zip(*types.moving(rule.moves), strict=True):
                events.append(
                    (a, b, False, set_off_by(model, rules, flow_of(rule, model.states[types.state[a]]).tallies))
                )
                moves.append(k)
                tallies.append(counted(rule, a))
        self._origins, self._targets, dies = (np.array([event[k] for event in events], np.int64) for k in range(3))
        self._dies: Flags = dies.astype(bool)
        self._move_tallies = np.array(tallies, float).reshape(len(moves), len(model.tallies))
        living = np.flatnonzero(types.state < size)
        self._separation_tallies = {
            k: types.one_hot(living).T @ np.array([counted(rule, a) for a in living], float)
            for k, rule in rules.items()
            if rule.separates
        }
        self._chances = {
            k: np.array([*(formulas.setdefault(rule.chance[s], len(formulas)) for s in model.states), 0])[types.state]
            for k, rule in rules.items()
        }
        self._chance_values = np.unique(list(self._chances.values()))
        self._picking = Picking(rules, types, self._origins, self._targets, [event[3] for event in events], moves)
        self._latest: tuple[bytes, Picks] | None = None
        self._chains = any(event[3] for event in events[self._flows :])
        self._leaves, self._enters = types.one_hot(self._origins), types.one_hot(self._targets)
        self._lasting = np.where(self._dies, 0, types.kept[:, self._origins, self._targets])[:, :, None]
        #: The rates and chances whose values `add` needs.
        self.formulas = tuple(formulas)
        self.tallies = len(model.tallies)

    def add(self, now: Evaluation, values: Floats, tallies: Floats) -> None:
        """Add the rules' terms, given the `values` of the `formulas`. `tallies` is the derivative of the model's."""
        picks, closure, first = self._picks(values), now.closure(), self._flows
        pairs, origins = now.pairs[:, self._origins], self._origins[:first]
        stubs = np.zeros(pairs.shape)
        stubs[:, :first] = values[self._spontaneous, None] * pairs[:, :first]
        if self._induced.any():
            direct = values[self._induced] * closure.factors[:, origins] * pairs[:, :first]
            stubs[:, :first] += now.induced(origins, self._dies[:first], direct, closure)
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
        flows, moves, layers = np.s_[:, : self._flows], np.s_[:, self._flows :], len(pairs)
        reached = self._origins[self._flows :]
        others = np.broadcast_to(closure.others[:, :, reached], (layers, layers, len(reached)))
        moved = (stubs[flows][:, :, reached] * picks.moves[flows]).sum(axis=1)
        rates, passed_on = (others * moved).sum(axis=1), 1.0
        if self._chains:
            links = pairs[moves][:, :, reached] * picks.moves[moves]  # by layer, a move, and the move that it causes
            chain = np.einsum("lkm,knm->lmkn", others, links).reshape(rates.size, rates.size)  # K
            passed_on = _thinning(chain)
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
        lasting = stubs * self._lasting
        change, parted, bereaved = -lasting * picks.changed, np.zeros(stubs.shape), np.zeros(stubs.shape)
        for outcome in picks.outcomes:
            change += (lasting * outcome.together) @ outcome.becomes
            if picks.separations:
                parted += (lasting * outcome.apart) @ outcome.becomes
            if self._dies.any():
                dying = stubs * self._dies[:, None] * outcome.chance
                bereaved += dying @ outcome.becomes - dying
        now.one_end += self._enters.T @ change
        for rule, chance, becomes in picks.separations:
            taken = (lasting * chance).sum(axis=0)
            by_type = taken.sum(axis=1) @ self._enters if becomes is None else taken.sum(axis=0) @ becomes
            tallies += by_type @ self._separation_tallies[rule]
        if picks.separations or self._dies.any():
            now.settle(self._enters.T @ parted, self._leaves.T @ bereaved)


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
    """The factor that keeps a matrix's spectral radius within `_LONGEST`. The greatest row sum bounds it."""
    if chain.sum(axis=1).max() <= _LONGEST or not np.isfinite(chain).all():
        return 1.0
    used = chain.any(axis=0) & chain.any(axis=1)
    radius = np.abs(np.linalg.eigvals(chain[np.ix_(used, used)])).max(initial=0)
    return float(_LONGEST / max(radius, _LONGEST))
