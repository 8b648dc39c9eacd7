"""Campaigns in the network ODE: who is moved at random, by degree, or as a partner. The symbols are in pair_types.py.

Each order gives a chance that a person moves, and another that the owner of a given stub does. The second is the
greater if the order favours people with many partners. Given their types, the two ends of a pair move independently.

By the closure, each of a person's stubs or binding sites has a living partner independently of the others, so the
number of living partners is a sum of binomials. On a graph where every stub has one, it is just the class's degree.

- `"degree"` takes everybody above some number of living partners, and a share of those who have just that many.
- `"partner"` draws without replacement with the weights w = Σ 1/degree(u), over a person's partners u. That is the
  order in which independent clocks ring, if each has the rate w. By the time s a person is drawn with the chance
  1 - exp(-s w), and s is chosen to give the right total. The partners are independent, so the mean of exp(-s w) is a
  product over them.
"""

from collections.abc import Callable
from functools import reduce
from typing import NamedTuple

import numpy as np
from scipy.optimize import brentq
from scipy.stats import binom

from ode_reference.arrays import Floats, Integers

from .pair_types import Tables, Types

_LATEST = 1e9  # a time s by which everybody with a partner is drawn


class _Chances(NamedTuple):
    people: Floats  # [a]
    stubs: Floats  # [k, a, b]: for the owner of a stub with a partner of type b
    idle: Floats  # [a]: for the owner of a stub on a graph that has no living partner


def after_campaign(
    types: Types, now: Tables, origins: Integers, targets: Integers, share: float, order: str | None = None
) -> tuple[Tables, Floats]:
    """Move this share of the people in the `origins`. Return the new tables, and how many have left each type."""
    eligible = types.one_hot(origins).sum(axis=0)
    chances = _Chances(np.array([share]), np.full((len(types.slots), 1, 1), share), np.array([share]))
    if order in ("degree", "partner") and share > 0 and eligible @ now.people > 0:
        partners = _Partners(types, now)
        choose = partners.by_degree if order == "degree" else partners.as_partners
        chances = choose(eligible * now.people, share)
    arrives = types.one_hot(origins).T @ types.one_hot(targets)
    moved, going = eligible * chances.people * now.people, (eligible * chances.idle)[:, None] * now.waiting
    first = np.broadcast_to(eligible[:, None] * chances.stubs[types.kind], now.pairs.shape)
    second, lasting = types.mirrored(first), arrives * types.kept
    one = lasting.transpose(0, 2, 1) @ (now.pairs * first * (1 - second))
    both = lasting.transpose(0, 2, 1) @ (now.pairs * first * second) @ lasting
    pairs = now.pairs * (1 - first) * (1 - second) + one + types.mirrored(one) + both
    return Tables(now.people - moved + moved @ arrives, pairs, now.waiting - going + arrives.T @ going), moved


class _Partners:
    """The numbers of living partners that people of each type have."""

    def __init__(self, types: Types, now: Tables) -> None:
        self._types, self._living = types, types.state < len(types.states)
        on_graph, pairs = not types.kinds, types.by_kind(now.pairs)
        slots = pairs.sum(axis=2) + now.waiting.sum(axis=1) if on_graph else types.slots * now.people
        #: [k, a, b]: the chance that a stub or site has a living partner of type b.
        self._holds = self._living * pairs / np.maximum(np.maximum(slots, pairs.sum(axis=2)), 1e-300)[:, :, None]
        filled, trials = self._holds.sum(axis=2).round(12).clip(0, 1), types.slots.round().astype(int)
        counts = np.arange(trials.sum(axis=0).max() + 1)

        def distribution(trials: Integers) -> Floats:
            each = binom.pmf(counts, np.maximum(trials, 0)[:, :, None], filled[:, :, None])
            return np.array([reduce(np.convolve, kinds)[: len(counts)] for kinds in each.transpose(1, 0, 2)])

        #: [a, n]: the chance of n living partners; and [k, a, n], that of n beside one stub or site of kind k.
        self._all = distribution(trials)
        self._others = np.array([distribution(trials - one[:, None]) for one in np.eye(len(trials), dtype=int)])
        # A class's mean degree need not be whole, so n partners stand for slightly more or fewer.
        stretch = types.slots.sum(axis=0) / np.maximum(trials.sum(axis=0), 1)
        self._degree = (stretch[:, None] * np.arange(len(counts) + 1)).round(9)

    def by_degree(self, people: Floats, share: float) -> _Chances:
        degrees, place = np.unique(self._degree.ravel(), return_inverse=True)
        place = place.reshape(self._degree.shape)
        with_degree = np.bincount(place[:, :-1].ravel(), (people[:, None] * self._all).ravel(), len(degrees))
        left = share * people.sum() - (with_degree[::-1].cumsum()[::-1] - with_degree)
        taken = (np.clip(left, 0, with_degree + 1e-300) / (with_degree + 1e-300))[place] if share < 1 else 1 + 0 * place
        with_partner, without = ((self._others * part).sum(axis=2) for part in (taken[:, 1:], taken[:, :-1]))
        stubs = np.where(self._living, with_partner[:, :, None], without[:, :, None])
        return _Chances((self._all * taken[:, :-1]).sum(axis=1).clip(0, 1), stubs.clip(0, 1), without[0].clip(0, 1))

    def as_partners(self, people: Floats, share: float) -> _Chances:
        def by_time(time: float) -> _Chances:
            # The chance that a partner of type b has not yet named the person, and that one slot of type a has not.
            silent = (self._others * np.exp(-time / np.maximum(self._degree[:, 1:], 1))).sum(axis=2)
            silent = np.where(self._living, silent.clip(0, 1), 1)
            slot = (1 - (self._holds * (1 - silent[:, None])).sum(axis=2)).clip(1e-100, 1)
            in_logs = self._types.slots * np.log(slot)
            others = np.exp(in_logs.sum(axis=0) - in_logs + self._types.excess * np.log(slot))
            return _Chances(1 - np.exp(in_logs.sum(axis=0)), 1 - others[:, :, None] * silent[:, None], 1 - others[0])

        return by_time(_time_at(lambda time: float(people @ by_time(time).people / people.sum()), share))


def _time_at(drawn: Callable[[float], float], share: float) -> float:
    """Solve for the time by which this share is drawn. If fewer have a partner, they all are."""
    if drawn(_LATEST) <= share:
        return _LATEST
    return float(np.expm1(brentq(lambda x: drawn(float(np.expm1(x))) - share, 0, np.log1p(_LATEST), xtol=1e-13)))
