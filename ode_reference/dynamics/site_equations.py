"""The pair approximation for partnerships that form and end. site_kernel.py evaluates these equations.

This is a pair-formation model with binding sites (see occupancy.py). The one approximation is that a person's sites are
independent of each other, given that person's state. With one site each there is nothing to approximate, and these are
the exact equations for singles and couples.

Symbols. There is a set of pairs for each kind of partnership k. That index is left out where one kind is meant.

    a, b      states
    [a]       the number of people in a, and N their total                            `people`
    n_a       the number of sites that each of them has                               `sites`
    [ab]      the sites of people in a that are occupied by a partner in b            `pairs`
    F_a       their free sites: n_a [a] - Σ_b [ab]                                    `free`
    ρ_ab      the rate of formation, from partnership_rates.py                        `formation`
    σ_ab      the rate of separation                                                  `separation`
    κ_aa'     the share of sites that last through a move from a to a'                `sites_kept`

The equations. With H_ab for what happens at the first end of a pair, as in pairs.py,

    d[ab]/dt = H_ab + H_ba + ρ_ab F_a F_b / N - σ_ab [ab].

A spontaneous transition from a to a' at the rate r takes r [ab] from H_ab, and adds the share κ_aa' of it to H_a'b.
The rest of those partnerships end, as all of them do at a death.

An induced transition happens at the rate τ_b in each partnership with somebody in b. A person's sites of kind k induce
it at the mean rate Λ_k = Σ_b τ_b [ab] / [a], and so people move at the rate Λ = Σ_k Λ_k. A site of kind k that holds a
partner in b moves at the rate τ_b by that partner. By the closure, the person's other sites are like any others, so
they add all of Λ except one site's part of it: Λ - Λ_k / n_a.
"""

from collections.abc import Callable, Mapping
from itertools import chain
from typing import TYPE_CHECKING

import numpy as np

from ode_reference.arrays import Flags, Floats, Integers
from ode_reference.description.parts import Rule
from ode_reference.description.schedule import Period, event_flows, periods

from .acting import campaigns_of
from .hazards import Hazards, hazards_of
from .pair_types import Tables, Types, mirror_of
from .partnership_rates import separation_rates
from .rule_terms import Closure, RuleTerms, right_hand_side
from .sites import Sites

if TYPE_CHECKING:
    from .network_kernel import Frame
    from .site_kernel import SiteArrays


class SiteEquations:
    """The counterpart of `PairEquations`. The unknowns are the people by state, and then each kind's tracked pairs."""

    def __init__(self, sites: Sites, schedule: list[Period], rules: Mapping[int, Rule], *, with_roles: bool) -> None:
        self._sites, self._schedule = sites, schedule
        model, group, size = sites.model, sites.group_of, len(sites.model.states)
        self._by_states = np.s_[:, group[:, None], group]  # indexes a table by groups, to give one by states
        mirror = mirror_of(len(sites.most), with_roles=with_roles)
        self.types = Types(
            states=model.states,
            state=np.arange(size),
            degree_class=np.zeros(size, np.int64),
            slots=(slots := np.ascontiguousarray(sites.most[:, group], float)),
            excess=np.maximum(slots - 1, 0),
            kept=np.resize(sites.sites_kept[self._by_states], (len(mirror), size, size)),
            mirror=mirror,
            kinds=tuple(str(kind["name"]) for kind in sites.partnering.kinds),
        )
        self.rules = RuleTerms(model, rules, event_flows(model, schedule), sites.rule, self.types) if rules else None
        # The size factors on formation are computed along with the rates. Most periods share one set of them.
        factors = list(map(sites.live_factors, schedule))
        self._factors = list(dict.fromkeys(factors))
        self._factor_set = list(map(self._factors.index, factors))

        # Pairs are tracked between groups that partner each other. If people can change group, any pair can arise.
        formation = [sites.split(sites.linear_rates(period)[0])[0] for period in schedule]
        partnering = np.any([sites.occupied, *formation], axis=0)[self._by_states].any(axis=0)
        regrouping = (self.hazards(0).spontaneous[:size, :size] & (group[:, None] != group)).any()
        for rule in rules.values():
            regrouping |= np.not_equal(*(group[end] for end in self.types.moving(rule.moves))).any()
        self._tracked = np.argwhere(np.triu(partnering | regrouping | sites.triggered | bool(campaigns_of(model))))

        people = np.array(list(model.start.values()))
        shares = people / sites.people[group]
        pairs = sites.occupied[self._by_states] * np.outer(shares, shares)
        pairs = np.pad(pairs[:, *self._tracked.T], ((0, len(mirror) - len(pairs)), (0, 0)))  # all are plain at first
        self.start = np.append(people, pairs)
        tables = list(map(sites.rates, periods(model)))
        all_free = (sites.most * sites.people)[:, :, None] / people.sum()
        acquisition = np.max([table.formation for table in tables], axis=0) @ all_free
        #: A bound on how fast a site changes between free and occupied, which tells whether the equations are stiff.
        self.fastest = float(acquisition.max() + max(table.separation.max() for table in tables))

    def _parts(self, vector: Floats) -> tuple[Floats, Floats]:
        """Views of the people by state, and of the pairs by layer and tracked pair."""
        size = len(self.types.state)
        return vector[:size], vector[size : len(self.start)].reshape(len(self.types.mirror), -1)

    def tables(self, vector: Floats) -> Tables:
        people, pairs = self._parts(vector)
        return Tables(people.copy(), self.types.spread(self._tracked, pairs), np.zeros((len(people), 0)))

    def write(self, vector: Floats, tables: Tables) -> None:
        """Put the tables into the vector, in place."""
        people, tracked_pairs = self._parts(vector)
        people[:], tracked_pairs[:] = tables.people, self.types.gathered(self._tracked, tables.pairs)

    def hazards(self, period: int) -> Hazards:
        """The rates in the period with this number in the schedule.

        Their extras are a 0, the size factors, and any rules' formulas. If a trigger can change the rates of formation
        and ending, those are no straight lines, and their whole formulas take the place of the size factors.
        """
        sites = self._sites
        formulas = sites.rate_formulas(self._schedule[period]) if sites.triggered else chain(*self._factors)
        extras = (0.0, *formulas, *(self.rules.formulas if self.rules else ()))
        return hazards_of(sites.model, self._schedule, sites.rule, extras)

    def compiled(self, frame: "Frame", period: int) -> Callable[[Floats, float], Floats]:
        """The right-hand side, for the period with this number in the schedule, whose rates are in `frame`."""
        from .site_kernel import SiteArrays, site_change  # numba is slow to import

        sites, by_states, hazards = self._sites, self._by_states, self.hazards(period)
        formation, ending = map(
            np.array, zip(*map(sites.split, sites.linear_rates(self._schedule[period])), strict=True)
        )
        first = 1 if sites.triggered else 1 + self._factor_set[period] * sites.occupied.size
        size_factors, rest = np.split(frame.extras[first:], [sites.occupied.size])
        endings = np.full(sites.most.shape, frame.extras[0])
        if sites.triggered:
            formation[0], formation[1], ending[:] = 1, 0, 0
            endings = rest[: endings.size].reshape(endings.shape)
        kinds, size = self.types.slots.shape
        arrays = SiteArrays(
            spontaneous=np.ascontiguousarray(np.argwhere(hazards.spontaneous[:-1])),
            induced=hazards.induced,
            tracked=np.ascontiguousarray(self._tracked),
            mirror=self.types.mirror,
            sites=self.types.slots,
            sites_kept=self.types.kept,
            edge_factors=np.ascontiguousarray(sites.edge_factors[by_states][self.types.kind]),
            period_start=float(self._schedule[period].start),
            formation=np.array([table[by_states] for table in formation], order="C"),
            separation=np.array([separation_rates(table)[by_states] for table in ending], order="C"),
            size_factors=np.ascontiguousarray(size_factors.reshape(sites.occupied.shape)[by_states]),
            endings=np.ascontiguousarray(endings[:, sites.group_of]),
            pairs=np.zeros(self.types.kept.shape),
            one_end=np.zeros(self.types.kept.shape),
            free=np.zeros((kinds, size)),
            rate_by_kind=np.zeros(kinds),
        )
        return right_hand_side(site_change, (frame, arrays), frame, self.rules, _Evaluation(self.types, frame, arrays))


class _Evaluation:
    """The compiled arrays as rule_terms.py sees them. Its `Evaluation` says what each member is for."""

    def __init__(self, types: Types, frame: "Frame", arrays: "SiteArrays") -> None:
        self._types, size = types, len(types.state)
        self.pairs, self.one_end, self.people_change = arrays.pairs, arrays.one_end, frame.change[:size]
        self._people, self._factors = frame.state[:size], arrays.edge_factors

    def closure(self) -> Closure:
        return Closure(self._factors, self._types.slots, self._people + 1e-100, np.ones(len(self._people)))

    def induced(self, origins: Integers, dies: Flags, direct: Floats) -> Floats:
        by_kind = self._types.by_kind(direct.sum(axis=2)) / (self._people[origins] + 1e-100)  # Λ_k
        by_others = by_kind.sum(axis=0) - by_kind / np.maximum(self._types.slots[:, origins], 1)
        return np.asarray(direct + by_others[self._types.kind, :, None] * self.pairs[:, origins])

    def settle(self, parted: Floats, bereaved: Floats) -> None:
        """Nothing is to be done, because a site that no pair occupies is free."""
