"""Draw an uninfected person together with their past, by rejection sampling of a life history.

This is needed among partnerships, if people are born or change their group. Newcomers arrive single, so an older person
has more partners, and somebody in an old partnership is old. A partner's other sites are therefore not independent of
the partnership that leads to them (Leung, Kretzschmar and Diekmann 2017, "Mean field at distance one"). But given the
owner's own history, each site changes by itself, at the rates in `site_changes`. So we propose a birth, simulate the
life that follows, and start again unless it agrees with what is known.

A *lineage* is a set of groups that moves connect. Its symbols are:

    b     births per member and unit of time                `birth_rate`
    r     its growth rate: b less the mean death rate
    d     the least death rate of any of its states         `least_death_rate`
    φ     r + d                                             `age_decay`
    t     the time since the start                          `elapsed`
    S(a)  the chance of surviving for a time a

The age distribution. The lineage has N exp(rt) members. Of those born a time a ago, for a < t, there remain
b N exp(r(t - a)) S(a) da, and of those who were there at the start, N S(t). Everybody dies at the rate d or faster, so
S(a) = exp(-da) S*(a), where S* is the chance of surviving when every death rate is lowered by d. Dividing by N exp(rt):

    born a time a ago:    b exp(-φa) S*(a) da
    there at the start:   exp(-φt) S*(t)

We propose from these weights without S*. The first has the integral b (1 - exp(-φt)) / φ, and within it the age is
exponential with the rate φ, cut off at t. Then we simulate the life at the lowered death rates, and reject it if it
ends, which supplies the factor S*. With d = 0 the result would be the same, but most proposals would be long dead.
With d, if all states die at one rate, no life is rejected for that reason.
"""

import math
from typing import Any

from abm.compiling.random import Rng, below, exponential, uniform
from ode_reference.compiling.jit import inline, subroutine

from .edges import change_unexplored_partner, stubs_of
from .outbreak import FREE, RESERVED, Outbreak
from .people import add_person, move
from .sampling import draw, locate
from .tables import LimitTables


@subroutine
def add_member(tables: LimitTables, outbreak: Outbreak, rng: Rng, group: int, time: float) -> int:
    """Add a random uninfected member of the group, as they are at that time, and return their index."""
    lineage, elapsed = tables.lineages[group], time - tables.start_time
    cut_off = -math.expm1(-lineage.age_decay * elapsed)  # 1 - exp(-φt)
    born_weight = lineage.birth_rate * cut_off / lineage.age_decay
    while True:
        born = uniform(rng) * (born_weight + 1 - cut_off) < born_weight
        # The age's distribution function is (1 - exp(-φa)) / cut_off, which is inverted here.
        age = -math.log1p(-uniform(rng) * cut_off) / lineage.age_decay if born else elapsed
        state = draw(tables.newcomers[group] if born else tables.uninfected[group], rng)
        index = add_person(tables, outbreak, rng, tables.states[state].group, state, born)
        if _survives_into_group(tables, outbreak, rng, index, time - age, time, group):
            return index
        _drop_last_person(outbreak)


@inline
def add_partner(tables: LimitTables, outbreak: Outbreak, rng: Rng, stub: Any) -> int:
    """Add the unexplored partner of this stub, and return the index of the site that they have for it.

    The partnership began with a random free site of the partner's group. Taking a random member and one of their sites,
    and rejecting it unless it is free, gives just that. At the start sites are independent, so any site will do.

    From then until now the site is reserved, and the rest of the life goes on. It is rejected if the partner dies,
    loses the site in a move, or ends in the wrong group. Lowering the death rates by d multiplies the chance of every
    surviving life by the same factor, so it changes nothing here either. The chance that the partnership lasts is taken
    to be the same for all those life histories; `building` gives a note where it is not.
    """
    while True:
        index = add_member(tables, outbreak, rng, stub.first_partner_type, stub.since)
        site, seen = -1, 0
        for k in stubs_of(outbreak.people[index]):  # Reservoir sampling picks one of the sites of the right kind.
            if tables.kinds[outbreak.stubs[k].type] == tables.kinds[stub.type]:
                seen += 1
                site = k if below(rng, seen) == 0 else site
        if stub.since == tables.start_time or outbreak.stubs[site].opposite == FREE:
            outbreak.stubs[site].opposite = RESERVED
            now = outbreak.counters.time
            fits = _survives_into_group(tables, outbreak, rng, index, stub.since, now, stub.partner_type)
            if fits and outbreak.stubs[site].opposite == RESERVED:
                return site
        _drop_last_person(outbreak)


@subroutine
def _survives_into_group(
    tables: LimitTables, outbreak: Outbreak, rng: Rng, index: int, time: float, until: float, group: int
) -> bool:
    """Simulate one person's moves and sites over a span of time, and say whether they end it alive and in the group."""
    person = outbreak.people[index]
    while True:
        # Death is last in a row of `moves`, so cutting the row short by d lowers the death rate alone.
        move_rate = max(tables.states[person.state].move_rate - tables.lineages[group].least_death_rate, 0.0)
        total = move_rate
        for k in stubs_of(person):
            total += _site_rate(tables, outbreak.stubs[k])
        time += exponential(rng) / total
        if not time < until:
            return bool(person.degree_class == group)
        point = uniform(rng) * total
        if point < move_rate:
            target = locate(tables.moves[person.state], point)
            if target == tables.dead:
                return False
            move(tables, outbreak, rng, index, target)
            continue
        point -= move_rate
        for k in stubs_of(person):
            if point < _site_rate(tables, outbreak.stubs[k]):
                change_unexplored_partner(tables, outbreak.stubs[k], point, time)
                break
            point -= _site_rate(tables, outbreak.stubs[k])


@inline
def _site_rate(tables: LimitTables, stub: Any) -> float:
    return 0.0 if stub.opposite == RESERVED else float(tables.site_changes[stub.type, stub.partner_type, tables.nobody])


@inline
def _drop_last_person(outbreak: Outbreak) -> None:
    outbreak.counters.people -= 1
    outbreak.counters.stubs = outbreak.people[outbreak.counters.people].first_stub
