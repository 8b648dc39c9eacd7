"""The one rule for the rate along an edge, which the engines and the theory share."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field

import numpy as np

from ode_reference.algebra.expressions import Call, Expr, call, minus, names, substitute, sum_of
from ode_reference.algebra.terms import Term
from ode_reference.arrays import Floats, Integers

from .meetings import Meetings
from .model import Model
from .parts import Flow

#: Added to a share of contacts and to the share of partners that divides it, so that they cancel where both are 0.
TRACE = 1e-9
_NO_PARTNERS = 1e-15


@dataclass(frozen=True, eq=False)
class EdgeRule:
    """A *block* is the people whom the graph tells apart from others: one sex, say. Within it they lie at random.

    Blocks that differ only in labels form one *stratum*, over which partners are counted together.
    """

    transmission: str = "per-edge"
    partners: Floats = field(default_factory=lambda: np.ones((1, 1)))  # mean weight, by own and partner's stratum
    blocks: Mapping[tuple[str, tuple[str, ...]], int] = field(default_factory=dict)  # by compartment and group
    two_sided: bool = False
    strata: tuple[int, ...] = (0,)  # by block
    shares: tuple[float, ...] = (1.0,)  # of the people at the start, by stratum
    names: tuple[str, ...] = ("everybody",)  # by stratum
    #: `partners` as formulas of parameters, where partnerships follow a change in activity or mixing.
    following: tuple[tuple[Expr, ...], ...] = ()

    @classmethod
    def counted(
        cls,
        transmission: str,
        blocks: Mapping[tuple[str, tuple[str, ...]], int],
        strata: Sequence[str],
        people: Floats,
        ends: Floats,
        *,
        two_sided: bool,
    ) -> "EdgeRule":
        """From each block's stratum by name, its people, and the weight of its edges to each block."""
        known = tuple(dict.fromkeys(strata))
        numbers = tuple(map(known.index, strata))
        pooled = np.eye(len(known))[list(numbers)]
        sizes = people @ pooled
        partners = pooled.T @ ends @ pooled / np.maximum(sizes, 1e-300)[:, None]
        shares = tuple(_rounded(sizes / sizes.sum()).tolist())
        return cls(transmission, _rounded(partners), blocks, two_sided, numbers, shares, known)

    def _key(self) -> tuple[object, ...]:
        numbers = self.partners.tobytes(), self.strata, self.shares, self.following
        return self.transmission, numbers, tuple(self.blocks.items()), self.two_sided

    def __hash__(self) -> int:
        return hash(self._key())

    def __eq__(self, other: object) -> bool:
        return isinstance(other, EdgeRule) and self._key() == other._key()

    def blocks_of(self, model: Model) -> Integers:
        """By state."""
        cells = (model.cells[name] for name in model.states)
        return np.array([self.blocks.get((cell.compartment, cell.group), 0) for cell in cells], np.int64)


def _rounded(numbers: Floats) -> Floats:
    """To 11 digits, so that starts which differ only by rounding give the same rule, which caches know."""
    share, power = np.frexp(numbers)
    return np.ldexp(share.round(11), power)


class EdgeRates:
    def __init__(self, model: Model, rule: EdgeRule) -> None:
        self._model, self._rule, self.meetings = model, rule, Meetings(model, rule.two_sided)
        self._stratum = {name: rule.strata[k] for name, k in zip(model.states, rule.blocks_of(model), strict=True)}
        self._members = [frozenset(s for s, own in self._stratum.items() if own == k) for k in range(len(rule.names))]
        self._named = {frozenset(members): name for name, members in reversed([*model.totals.items()])}
        self._partners: Sequence[Sequence[Expr]] = rule.following or rule.partners.tolist()
        self._starting_sizes: dict[str, Expr] = {}
        self._held: dict[Call, Expr] = {}

    def total(self, members: frozenset[str] | None) -> Expr:
        return 1.0 if members is None else self._named.get(members) or sum_of(sorted(members))

    def of(self, flow: Flow, term: Term) -> Expr | None:
        """The rate on an edge of weight 1 or, per person, of contacts with a random partner. None if it needs no edge.

        Per edge, it is the ODE's rate if all of the partner's stratum were like the partner, over the mean number of
        partners in that stratum at the start. The term must be one of `effective_flows`.
        """
        if not self.meetings.on_edges(flow, term):
            return None
        if self._rule.transmission == "per-partnership":
            return term.written
        own, other = self._stratum[str(flow.origin)], self._stratum[str(term.partner)]
        if (partners := self._partners[own][other]) == 0:
            return 0.0
        each = sum_of(self._partners[other]) if self._rule.transmission == "per-person" else 1.0
        if not isinstance(partners, float):  # a change may leave none
            each, partners = (
                call("*", each, call("step", minus(partners, _NO_PARTNERS))),
                call("max", partners, _NO_PARTNERS),
            )
        coefficient = term.coefficient
        if term.mixed is not None and len(self._members) > 1:
            share = call("+", self._at_starting_sizes(term.mixed[1]), TRACE if self._rule.following else 0.0)
            coefficient = call("*", term.mixed[0], share)
        rate = call("*", call("/", each, partners), coefficient)
        if term.total == self._members[other]:
            return rate
        return call("*", rate, call("/", self.total(self._members[other]), call("max", self.total(term.total), 1.0)))

    def _at_starting_sizes(self, share: Expr) -> Expr:
        """A share of contacts, with each stratum scaled back to its size at the start.

        When a stratum shrinks, the edges that lead to it become fewer. A share that fell too would count that twice.
        """
        for name in names(share).intersection(self._model.totals) - self._starting_sizes.keys():
            parts: list[Expr] = []
            for size, members in zip(self._rule.shares, self._members, strict=True):
                if (inside := members.intersection(self._model.totals[name])) == members:
                    parts.append(size)
                elif inside:
                    parts.append(call("*", size, call("/", self.total(inside), self.total(members))))
            self._starting_sizes[name] = sum_of(parts)
        return substitute(share, self._starting_sizes, self._held)

    def unserved(self) -> list[tuple[str, str]]:
        """The pairs of strata that the model brings together, and no edge joins."""
        terms = ((f, term) for f in self._model.flows for term in f.terms or () if self.meetings.on_edges(f, term))
        pairs = {(self._stratum[str(flow.origin)], self._stratum[str(term.partner)]) for flow, term in terms}
        lacking = sorted({(min(pair), max(pair)) for pair in pairs if self._partners[pair[0]][pair[1]] == 0})
        return [(self._rule.names[a], self._rule.names[b]) for a, b in lacking]
