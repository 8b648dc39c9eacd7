"""The right-hand side of the pair equations, compiled once for all models. docs/network-theory.md has the equations.

Pairs count ends, by own type and by *column*: a layer and the partner's type. Each function adds only what
happens at the own end to `work.half`, or to `work.fresh` for new ties, whose layer is drawn. Mirror images come last.
"""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from ode_reference.arrays import Floats, Integers
from ode_reference.compiling.jit import apart, entry, merged
from ode_reference.compiling.references import by_reference

from .network_kernel import Frame, finish, prepare

_TINY = 1e-100
_HASTE = 20  # how much faster than births and deaths a queue of the waiting, or of vacancies, is served
_QUEUE = 1e-3  # the share of ends that wait by chance alone

TYPE = np.dtype(
    [(name, "i8") for name in ("compartment", "group", "pool", "home")]
    + [(name, "f8") for name in ("degree", "others", "together", "entering")],
    align=True,
)
#: A move from one type to another, or to death (-1), and its place in the table of rates.
MOVE = np.dtype([(name, "i8") for name in ("source", "target", "row", "column")], align=True)


class Types(NamedTuple):
    about: NDArray[np.void]  # a TYPE each; the living come first
    living: int
    homes: int
    wanted: Floats  # type, pool: the ends of one newcomer
    moves: NDArray[np.void]
    meetings: NDArray[np.void]  # moves that a partner causes; the column is the partner's compartment
    kept: Integers  # rows of the two types of each pair in the state
    weights: Floats  # by layer; per person, as a share of their mean
    layer_shares: Floats
    per_person: bool
    turnover: float
    clustering: int  # its place in the state


class Work(NamedTuple):
    pairs: Floats
    half: Floats
    summed: Floats  # pairs, over the layers
    fresh: Floats
    people: Floats  # the rest are by type; first the state, then its change
    waiting: Floats  # and by the pool that is waited for
    more_people: Floats
    more_waiting: Floats
    ends: Floats
    contact: Floats
    dying: Floats
    born: Floats
    by_partner: Floats
    live: Floats  # by type and partner's pool: ends between two living people
    loose: Floats  # and ends that look for a partner
    taking: Floats  # and those that take a random end of that pool
    affinity: Floats  # by two compartments: their pairs, over what chance would give
    by_compartment: Floats  # three rows
    by_pools: Floats  # four tables, by own and partner's pool


def new_work(types: Types) -> Work:
    count, pools = types.wanted.shape
    size = types.about["compartment"].max() + 1
    columns = count * len(types.weights)
    shapes: dict[str, tuple[int, ...]] = {
        "affinity": (size, size),
        "by_compartment": (3, size),
        "by_partner": (columns,),
    }
    shapes |= {"pairs": (count, columns), "half": (count, columns), "summed": (count, count), "fresh": (count, count)}
    shapes |= dict.fromkeys(("waiting", "more_waiting", "live", "loose", "taking"), (count, pools))
    return Work(
        *(np.zeros((4, pools, pools) if name == "by_pools" else shapes.get(name, (count,))) for name in Work._fields)
    )


@entry
def pair_change(frame: Frame, types: Types, work: Work, change: Floats, unknowns: Floats, time: float) -> Floats:
    """Writes and returns `change`, which is the frame's; numba can only return an argument."""
    prepare(by_reference(frame), unknowns, time)
    _change(by_reference(types), by_reference(work), frame.rates, frame.state, change, frame.exposed)
    finish(by_reference(frame), unknowns)
    return change


@merged
def _change(types: Types, work: Work, rates: Floats, state: Floats, change: Floats, exposed: Floats) -> None:
    _unpack(types, work, state)
    dead = rates.shape[1] - 1
    for move in types.moves:
        rate = rates[move.row, move.column]
        if move.target < 0:
            work.dying[move.source] += rate
        else:
            _move(work, move.source, move.target, rate, rate)
    clustering = state[types.clustering]
    if clustering > 0:
        _find_affinity(types, work)
    _meet(types, work, rates, exposed, clustering)
    births = deaths = size = 0.0
    for compartment in range(dead):
        births += rates[dead, compartment]
    for t in range(types.living):
        work.born[t] = rates[dead, types.about[t].compartment]
        deaths, size = deaths + work.dying[t] * work.people[t], size + work.people[t]
    haste = _HASTE * (births + deaths) / (size + _TINY)
    for home in range(types.homes if types.living < len(types.about) else 0):
        _inherit(types, work, home, haste)
    # A triangle ends with any of its three ties, or of its three people.
    renewal = types.turnover
    for t in range(types.living):
        renewal += (work.born[t] * types.about[t].entering + work.dying[t] * work.people[t]) / (size + _TINY)
    change[types.clustering] = -3 * renewal * clustering
    _bereave(types, work)
    _welcome_and_exchange(types, work)
    _pair_the_loose(types, work, haste)
    _pack(types, work, change)


@apart
def _unpack(types: Types, work: Work, state: Floats) -> None:
    count, pools = types.wanted.shape
    layers = len(types.weights)
    for index in range(len(types.kept)):
        a, b, total = types.kept[index, 0], types.kept[index, 1], 0.0
        for layer in range(layers):
            own = work.pairs[a, layer * count + b] = work.pairs[b, layer * count + a] = state[
                count + index * layers + layer
            ]
            total += own
        work.summed[a, b] = work.summed[b, a] = total
    for t in range(count):
        work.people[t], work.ends[t] = state[t], _TINY
        work.more_people[t] = work.dying[t] = work.born[t] = 0.0
        for pool in range(pools):
            work.waiting[t, pool] = state[count + layers * len(types.kept) + t * pools + pool] if pools > 1 else 0.0
            work.ends[t] += work.waiting[t, pool]
            work.more_waiting[t, pool] = work.live[t, pool] = work.loose[t, pool] = 0.0
        living = 0.0
        for column in range(layers * count):
            work.half[t, column] = 0.0
        for u in range(count):
            work.fresh[t, u] = 0.0
            work.ends[t] += work.summed[t, u]
            if t < types.living and u < types.living:
                work.live[t, types.about[u].pool] += work.summed[t, u]
                living += work.summed[t, u]
        # Per person, a contact goes to one of the living partners, if there is any.
        living, degree = min(max(living / work.ends[t], 1e-9), 1.0), max(types.about[t].degree, 1.0)
        work.contact[t] = (1 - (1 - living) ** degree) / (degree * living) if types.per_person else 1.0


@apart
def _pack(types: Types, work: Work, change: Floats) -> None:
    (count, pools), layers = types.wanted.shape, len(types.weights)
    for index in range(len(types.kept)):
        a, b = types.kept[index, 0], types.kept[index, 1]
        for layer in range(layers):
            new = types.layer_shares[layer] * (work.fresh[a, b] + work.fresh[b, a])
            change[count + index * layers + layer] = (
                work.half[a, layer * count + b] + work.half[b, layer * count + a] + new
            )
    for t in range(count):
        change[t] = work.more_people[t]
        for pool in range(pools if pools > 1 else 0):
            change[count + layers * len(types.kept) + t * pools + pool] = work.more_waiting[t, pool]


@apart
def _move(work: Work, source: int, target: int, rate: float, rate_of_an_end: float) -> None:
    """To death, if `target` is -1."""
    work.more_people[source] -= rate * work.people[source]
    for u in range(len(work.by_partner)):
        work.half[source, u] -= rate_of_an_end * work.pairs[source, u]
    for pool in range(work.waiting.shape[1]):
        work.more_waiting[source, pool] -= rate_of_an_end * work.waiting[source, pool]
    if target >= 0:
        work.more_people[target] += rate * work.people[source]
        for u in range(len(work.by_partner)):
            work.half[target, u] += rate_of_an_end * work.pairs[source, u]
        for pool in range(work.waiting.shape[1]):
            work.more_waiting[target, pool] += rate_of_an_end * work.waiting[source, pool]


@apart
def _meet(types: Types, work: Work, rates: Floats, exposed: Floats, clustering: float) -> None:
    """Moves that a partner causes: the one at the other end, or one of the others, who are like the average."""
    count = len(types.about)
    for move in types.meetings:
        own, by_one = types.about[move.source], 0.0
        in_all = own.degree * work.people[move.source] / work.ends[move.source]  # about 1; a class has one degree
        for layer in range(len(types.weights)):
            for u in range(count):
                ends = types.weights[layer] * work.contact[u] * work.pairs[move.source, layer * count + u]
                exposed[move.row, types.about[u].compartment] += in_all * ends
                work.by_partner[layer * count + u] = rates[move.row, types.about[u].compartment] * ends
                by_one += work.by_partner[layer * count + u]
        by_one /= work.ends[move.source]
        if move.target < 0:
            work.dying[move.source] += own.degree * by_one
            continue
        _move(work, move.source, move.target, own.degree * by_one, own.others * by_one * (1 - clustering))
        if clustering > 0:
            _close_triangles(types, work, move.source, own.others * clustering)
        for u in range(len(work.by_partner)):
            work.half[move.source, u] -= work.by_partner[u]
            work.half[move.target, u] += work.by_partner[u]


@apart
def _find_affinity(types: Types, work: Work) -> None:
    ends, size = work.by_compartment[0], len(work.affinity)
    for a in range(size):
        ends[a] = _TINY
        for b in range(size):
            work.affinity[a, b] = 0.0
    for t in range(len(types.about)):
        for u in range(len(types.about)):
            work.affinity[types.about[t].compartment, types.about[u].compartment] += work.summed[t, u]
            ends[types.about[t].compartment] += work.summed[t, u]
    for a in range(size):
        for b in range(size):
            work.affinity[a, b] /= ends[a] * ends[b]


@apart
def _close_triangles(types: Types, work: Work, source: int, others: float) -> None:
    """Add to `by_partner` the effect of the `others` who know that partner too, and so resemble its own partners."""
    pairs, caused, each, size = (
        work.by_compartment[0],
        work.by_compartment[1],
        work.by_compartment[2],
        len(work.affinity),
    )
    for a in range(size):
        pairs[a] = caused[a] = 0.0
    for u in range(len(work.by_partner)):
        pairs[types.about[u % len(types.about)].compartment] += work.pairs[source, u]
        caused[types.about[u % len(types.about)].compartment] += work.by_partner[u]
    for a in range(size):
        weighted = total = 0.0
        for b in range(size):
            weighted, total = weighted + caused[b] * work.affinity[a, b], total + pairs[b] * work.affinity[a, b]
        each[a] = weighted / (total + _TINY)
    for u in range(len(work.by_partner)):
        work.by_partner[u] += others * each[types.about[u % len(types.about)].compartment] * work.pairs[source, u]


@apart
def _lesser(a: float, b: float) -> float:
    """With its corner rounded, because supply and demand are often equal."""
    return float((a * b) / ((a + b) / 2 + np.sqrt((a - b) ** 2 / 4 + 1e-5 * a * b) + _TINY))


@apart
def _inherit(types: Types, work: Work, home: int, haste: float) -> None:
    """The vacancy rule: the dead keep their ties, and newcomers of their home take their places while there are any."""
    births = vacant = 0.0
    for t in range(len(types.about)):
        if types.about[t].home == home:
            births += work.born[t] * types.about[t].entering
            vacant += work.people[t] * (work.dying[t] if t < types.living else haste)
    filled = _lesser(births, vacant)
    for t in range(len(types.about)):
        freed, group = work.dying[t] if t < types.living else haste, types.about[t].group
        if types.about[t].home != home:
            continue
        for heir in range(types.living):
            if work.born[heir] > 0 and types.about[heir].group == group:
                rate = freed * filled / (vacant + _TINY) * work.born[heir] / births
                _move(work, t, heir, rate, rate)
        if t < types.living:
            rate, work.dying[t] = freed * (1 - filled / (vacant + _TINY)), 0.0
            _move(work, t, types.living + group, rate, rate)
    for t in range(types.living):
        work.born[t] *= 1 - filled / (births + _TINY) * (types.about[t].home == home)


@apart
def _bereave(types: Types, work: Work) -> None:
    """The partners of the dead pair with each other where they may. The rest are loose."""
    for t in range(types.living):
        own, rate, kin = types.about[t], work.dying[t], work.by_partner
        if rate == 0:
            continue
        _move(work, t, -1, rate, rate)
        for u in range(types.living):
            kin[u] = work.summed[t, u] * (types.about[u].pool == own.pool)
            work.loose[u, own.pool] += rate * (work.summed[t, u] - own.together * kin[u])
        for u in range(types.living):
            if kin[u] > 0:
                share = rate * own.together * kin[u] / work.live[t, own.pool]
                work.fresh[u, u] += share * kin[u] / 2
                for v in range(u):
                    work.fresh[u, v] += share * kin[v]


@apart
def _welcome_and_exchange(types: Types, work: Work) -> None:
    """A newcomer steps into partnerships; or, if nobody suitable waits, takes one end and leaves the other loose."""
    pools = work.waiting.shape[1]
    totals, queues, displaced, broken = work.by_pools[0], work.by_pools[1], work.by_pools[2], work.by_pools[3]
    for a in range(pools):
        for b in range(pools):
            totals[a, b] = queues[a, b] = _TINY
            displaced[a, b] = broken[a, b] = 0.0
    for t in range(types.living):
        for pool in range(pools):
            totals[types.about[t].pool, pool] += work.live[t, pool]
            queues[types.about[t].pool, pool] += work.waiting[t, pool] + _QUEUE * work.live[t, pool]
    for t in range(types.living):
        own = types.about[t]
        work.more_people[t] += work.born[t] * own.entering
        for pool in range(pools):
            new = work.born[t] * own.entering * types.wanted[t, pool]
            stepping = new * own.together * (pool == own.pool)
            taking = (new - stepping) * queues[own.pool, pool] / (queues[own.pool, pool] + queues[pool, own.pool])
            work.loose[t, pool] += new - stepping - taking
            work.taking[t, pool] = stepping + taking + types.turnover / 2 * work.live[t, pool]
            displaced[own.pool, pool] += taking / totals[own.pool, pool]
            broken[own.pool, pool] += (taking + stepping / 2) / totals[own.pool, pool]
    for t in range(types.living):
        a = types.about[t].pool
        for pool in range(pools):
            work.loose[t, pool] += displaced[a, pool] * work.live[t, pool]
        for u in range(types.living):
            b = types.about[u].pool
            work.fresh[t, u] += work.taking[t, b] * work.live[u, a] / totals[b, a]
            for column in range(u, len(work.by_partner), len(types.about)):
                work.half[t, column] -= (broken[a, b] + types.turnover / 2) * work.pairs[t, column]


@apart
def _pair_the_loose(types: Types, work: Work, haste: float) -> None:
    """At random, with each other and with the waiting. What is left over on one side waits.

    Only that is added to a queue. To add all and take the paired away would leave rounding noise in one that is empty,
    and the solver, which follows small counts in logarithms, would stall on it.
    """
    pools, supply, paired = work.waiting.shape[1], work.by_pools[0], work.by_pools[1]
    for a in range(pools):
        for b in range(pools):
            supply[a, b] = _TINY
    for t in range(types.living):
        for pool in range(pools):
            work.more_waiting[t, pool] += min(work.loose[t, pool], 0.0) - haste * work.waiting[t, pool]
            work.loose[t, pool] = max(work.loose[t, pool], 0.0) + haste * work.waiting[t, pool]
            supply[types.about[t].pool, pool] += work.loose[t, pool]
    for a in range(pools):
        for b in range(pools):
            paired[a, b] = 1.0 if a == b else _lesser(supply[a, b], supply[b, a]) / supply[a, b]
    for t in range(types.living):
        a = types.about[t].pool
        for pool in range(pools):
            work.more_waiting[t, pool] += (1 - paired[a, pool]) * work.loose[t, pool]
        for u in range(types.living):
            b = types.about[u].pool
            work.fresh[t, u] += paired[a, b] * work.loose[t, b] * work.loose[u, a] / supply[b, a] / 2
