"""Partnerships that form and end. docs/partnerships.md states the rules for users.

Each person has a fixed number of *binding sites* for each kind of partnership, and a site is either free or occupied.
`ode_reference.dynamics.partnership_rates` defines the two rates, ρ and e. With F_g free and O_g occupied sites of one
kind in group g, among N people, the channels of that kind have these propensities:

    a member of g ends a partnership      e_g O_g
    free sites of g and h pair            ρ_gh F_g F_h / N
    two free sites within g pair          ρ_gg F_g² / (2 N), since drawing two sites finds each pair in two orders

A draw that would pair somebody with themselves, or with a present partner, is rejected. Within a period, ρ and e are
straight lines in time, unless a trigger has begun a ramp. Candidates come at a bound on the period's greatest rate, and
are thinned (see gillespie.py). ρ also has a *size factor*, which follows the sizes of the groups.
"""

import math
from collections import defaultdict
from collections.abc import Callable, Sequence
from random import Random
from typing import NamedTuple

import networkx as nx
import numpy as np

from abm.replicates.batch import BEGINS, BEREAVED, SEPARATES
from ode_reference.algebra.expressions import TIME, Expr, evaluate
from ode_reference.algebra.intervals import upper_bound
from ode_reference.description.schedule import Period
from ode_reference.dynamics.partnership_rates import rate_name
from ode_reference.dynamics.sites import Sites

from .bag import Bag
from .live_graph import LiveGraph
from .person import Person

_DRAWS_PER_STARTING_PAIR = 8  # in a very small population, there may be no way to make them all
_MOST_HALVINGS = 50


class _Site(NamedTuple):
    owner: Person
    kind: int
    number: int  # among the owner's sites of this kind


def _bound(rate: Expr, period: Period, time_scale: float) -> float:
    """Bound a rate over a period. For a straight line, interval arithmetic is exact, but else it can be very loose.

    So the piece with the highest bound is halved, until the rate is seen to come within a factor of 2 of that bound.
    """
    bounds = {(period.start, period.end): upper_bound(rate, {TIME: (period.start, period.end)})}
    for _ in range(_MOST_HALVINGS):
        low, high = piece = max(bounds, key=bounds.__getitem__)
        if any(bounds[piece] <= 2 * evaluate(rate, {TIME: time}) for time in piece if time < math.inf):
            break
        del bounds[piece]
        middle = (low + high) / 2 if high < math.inf else low + time_scale
        bounds |= {half: upper_bound(rate, {TIME: half}) for half in ((low, middle), (middle, high))}
    return max(bounds.values())


class BindingSiteGraph(LiveGraph):
    def __init__(
        self, sites: Sites, graph: nx.Graph, random: Random, log: Callable[[Person, Person, str, int], None]
    ) -> None:
        super().__init__(graph, random, float(sites.weight.max()) or 1.0)
        self.sites, self.log = sites, log
        self.group: dict[str | None, int] = dict(zip(sites.model.states, sites.group_of.tolist(), strict=True))
        self.group_sizes = dict.fromkeys(sites.size_names, 0)
        self.free: dict[tuple[int, int], Bag[_Site]] = defaultdict(Bag)  # by kind and group
        self.occupied: dict[tuple[int, int], Bag[_Site]] = defaultdict(Bag)
        self.opposite: dict[_Site, _Site] = {}  # the partner's site, for each occupied one
        #: (kind, g) for each channel that ends partnerships, and then (kind, g, h) for each that forms them.
        self.channels = [*np.ndindex(sites.most.shape)]
        self.channels += [(kind, g, h) for kind, g, h in np.ndindex(sites.occupied.shape) if g <= h]
        self.size_factors: list[float] | None = None  # by channel; None when they must be worked out again

    def _sites_of(self, person: Person, state: str | None) -> list[_Site]:
        """Return the sites that a person has while in this state. The unborn and the dead have none."""
        numbers = self.sites.most[:, self.group[state]] if state else ()
        return [_Site(person, kind, k) for kind, count in enumerate(numbers) for k in range(count)]

    def _site_list(self, site: _Site, state: str | None = None) -> Bag[_Site]:
        """Return the list that a site belongs in. Give a `state` if the site is still filed under an earlier one."""
        lists = self.occupied if site in self.opposite else self.free
        return lists[site.kind, self.group[state or site.owner.state]]

    # Forming and ending one partnership

    def _form(self, one: _Site, other: _Site) -> bool:
        """Pair two free sites if their owners may be partners, and return whether they were paired."""
        if not self.may_pair(one.owner, other.owner):
            return False
        for site, opposite in ((one, other), (other, one)):
            self._site_list(site).remove(site)
            self.opposite[site] = opposite
            self._site_list(site).add(site)
        name = str(self.sites.partnering.kinds[one.kind]["name"])
        self.add_edge(one.owner, other.owner, kind=name)
        self._update_weight(one)
        self.log(one.owner, other.owner, name, BEGINS)
        return True

    def _form_at_random(self, kind: int, g: int, h: int) -> bool:
        return self._form(self.free[kind, g].draw(self.random), self.free[kind, h].draw(self.random))

    def _update_weight(self, site: _Site) -> None:
        a, b = site.owner, self.opposite[site].owner
        weight = self.sites.pair_weights[site.kind, self.group[a.state], self.group[b.state]]
        self.graph.edges[a.label, b.label]["weight"] = float(weight)

    def _end(self, one: _Site, cause: int, earlier_state: str | None = None) -> None:
        """End the partnership at a site. If its owner has just moved, it is still filed under their `earlier_state`."""
        a, b = one.owner, self.opposite[one].owner
        self.log(a, b, self.graph.edges[a.label, b.label]["kind"], cause)
        self._free(one, earlier_state)

    def _free(self, one: _Site, earlier_state: str | None = None) -> None:
        other = self.opposite[one]
        self.remove_edge(one.owner, other.owner)
        for site, state in ((one, earlier_state), (other, None)):
            self._site_list(site, state).remove(site)
            del self.opposite[site]
            self._site_list(site, state).add(site)

    def connect(self, a: Person, b: Person) -> bool:
        """Start a partnership of the first kind for which both have a free site, and return whether there is one."""
        of_a, of_b = ([site for site in self._sites_of(p, p.state) if site not in self.opposite] for p in (a, b))
        return any(self._form(one, other) for one in of_a for other in of_b if one.kind == other.kind)

    def disconnect(self, a: Person, b: Person) -> None:
        self._end(self._site_between(a, b), SEPARATES)

    def separate(self, a: Person, b: Person) -> None:
        self._free(self._site_between(a, b))

    def _site_between(self, a: Person, b: Person) -> _Site:
        occupied = (site for site in self._sites_of(a, a.state) if site in self.opposite)
        return next(site for site in occupied if self.opposite[site].owner is b)

    # People who come, go and change group

    def start(self, people: Sequence[Person]) -> None:
        for person in people:
            self.after_birth(person)
        for kind, g, h, expected in self.sites.starting_pairs:
            wanted = int(expected + self.random.random())  # rounded at random, which keeps the mean
            for _ in range(_DRAWS_PER_STARTING_PAIR * wanted):
                if wanted and self.free[kind, g] and self.free[kind, h] and self._form_at_random(kind, g, h):
                    wanted -= 1

    def after_birth(self, newcomer: Person) -> None:
        self._change_group(newcomer, None, newcomer.state)

    def before_death(self, dying: Person) -> None:
        self._change_group(dying, dying.state, None)

    def after_move(self, person: Person, origin: str) -> None:
        super().after_move(person, origin)
        if self.group[origin] != self.group[person.state]:
            self._change_group(person, origin, person.state)

    def _change_group(self, person: Person, origin: str | None, target: str | None) -> None:
        """File a person's sites under their new group. A site that this group lacks is lost, with its partnership."""
        for state, change in ((origin, -1), (target, 1)):
            if state is not None:
                self.group_sizes[self.sites.size_names[self.group[state]]] += change
        self.size_factors = None
        new_sites = self._sites_of(person, target)
        for site in self._sites_of(person, origin):
            if site in self.opposite and site not in new_sites:
                self._end(site, BEREAVED, origin)
            self._site_list(site, origin).remove(site)
        for site in new_sites:
            self._site_list(site).add(site)
            if site in self.opposite:
                self._update_weight(site)

    # The channels

    def begin_period(self, period: Period) -> None:
        parameters = self.sites.with_rates(period, by_size=False).parameters
        self.rates = [parameters[rate_name(channel)] for channel in self.channels]  # formulas of time
        self.bounds = [_bound(rate, period, self.sites.model.duration) for rate in self.rates]
        of_forming = dict(zip(np.ndindex(self.sites.occupied.shape), self.sites.size_factors(period), strict=True))
        self.size_formulas = [of_forming.get(channel, 1.0) for channel in self.channels]
        self.size_factors = None

    def propensities(self) -> list[float]:
        if self.size_factors is None:
            done: dict[int, float] = {}
            self.size_factors = [evaluate(f, self.group_sizes, zero_wins=True, done=done) for f in self.size_formulas]
        found = []
        for bound, size_factor, channel in zip(self.bounds, self.size_factors, self.channels, strict=True):
            if len(channel) == 2:
                found.append(bound * len(self.occupied[channel]))
            else:
                kind, g, h = channel
                pairs = len(self.free[kind, g]) * len(self.free[kind, h]) / (2 if g == h else 1)
                found.append(bound * size_factor * pairs / max(len(self.graph), 1))
        return found

    def fire(self, index: int, now: float) -> None:
        if self.random.random() * self.bounds[index] >= evaluate(self.rates[index], {TIME: now}):
            return
        if len(channel := self.channels[index]) == 2:
            self._end(self.occupied[channel].draw(self.random), SEPARATES)
        else:
            self._form_at_random(*channel)

    def verify(self) -> None:
        super().verify()
        sites = [site for _, person in self.graph.nodes("agent") for site in self._sites_of(person, person.state)]
        assert len(sites) == sum(map(len, [*self.free.values(), *self.occupied.values()]))
        assert all(site in self._site_list(site) for site in sites)
        assert len(self.opposite) == 2 * self.graph.number_of_edges()
