"""The state of one replicate: the people explored so far, their stubs, and their propensities.

The tables and the random generator are apart from it. The engine needs no scratch space: a person who is proposed and
then rejected is the last in the arrays, and is dropped by counting one fewer.
"""

from typing import Any, NamedTuple

import numpy as np

from abm.engine.tables.records import Records
from ode_reference.arrays import Floats, Integers, record
from ode_reference.compiling.jit import inline

from .sampling import sum_tree
from .tables import CLOSED_LISTS, LimitTables

# What a stub's `opposite` holds when it is not the index of another stub. RESERVED lasts only while a partner is drawn.
UNEXPLORED, FREE, RESERVED, WAITING = -1, -2, -3, -4
NOT_STARTED = NO_FORMER = NO_EXCHANGE = -1

# `explored_partners` counts the person's waiting stubs too. `entered` is when a newcomer took over this record from
# somebody who died. Up to the time `reachable_until`, a rule may move the person though they have no explored partner.
# Both are otherwise minus infinity. `rules_to_try` is 0 between steps.
_PERSON = record(
    f8="entered reachable_until", i4="state degree_class first_stub degree explored_partners last_former",
    u4="rules_to_try",
)  # fmt: skip
# An unexplored partnership began at the time `since`, when the partner's node type was `first_partner_type`.
# A waiting stub is at `position` in the waiting list, and wants a partner of the node type `partner_type`.
# For `exchanged_with`, which is a stub or NO_EXCHANGE, see `exploration.explore`.
_STUB = record(f8="since", i4="owner opposite type partner_type first_partner_type position exchanged_with")
# A partnership between explored people that has ended. Each person's are linked, from the latest to the earliest.
_FORMER = record(f8="ended", i4="partner kind earlier")
_ENTRY = record(f8="time picked_at", i8="generation rule rules person source target")  # see agenda.py
# `next_event` is a time, or NaN until it is drawn. `replicate` is a number, or NOT_STARTED. From `people` to `waiting`,
# each says how many rows of its array are in use. `picks` is the number of entries that the next step needs beyond the
# usual. `infections` leaves out the index cases, and `uninfected_reached` counts rules taken by the uninfected.
_COUNTERS = record(
    f8="time next_event",
    i8="replicate people stubs formers agenda waiting unexplored_waiting picks"
    " infected infections separations uninfected_reached",
)


class Outbreak(NamedTuple):
    counters: Any  # one record
    people: Records
    stubs: Records  # each person's are consecutive
    propensities: Floats  # a sum tree, with a leaf for each element of `people`
    formers: Records
    agenda: Records  # a binary heap
    waiting: Integers  # stubs, in no order


def new_outbreak(tables: LimitTables) -> Outbreak:
    counters = np.zeros(1, _COUNTERS)[0]
    counters["replicate"] = NOT_STARTED
    for_rules = np.zeros(16, _FORMER), np.zeros(16, _ENTRY), np.zeros(128 if tables.lists else 0, np.int64)
    return Outbreak(counters, np.zeros(32, _PERSON), np.zeros(128, _STUB), np.zeros(64), *for_rules)


@inline
def has_headroom(tables: LimitTables, outbreak: Outbreak) -> bool:
    """Say whether the next step is sure to fit in the arrays."""
    counters = outbreak.counters
    return bool(
        (counters.people + tables.new_people <= len(outbreak.people))
        & (counters.stubs + tables.new_people * tables.max_degree <= len(outbreak.stubs))
        & (counters.formers + tables.new_formers <= len(outbreak.formers))
        & (counters.agenda + counters.picks + tables.new_entries <= len(outbreak.agenda))
    )


def copy_with_headroom(tables: LimitTables, outbreak: Outbreak) -> Outbreak:
    """Copy the state into arrays that are no smaller, and that have capacity for another step."""
    counters, size = outbreak.counters, len(outbreak.people)

    def enlarged(name: str, more: int) -> Records:
        rows = getattr(outbreak, name)
        return np.resize(rows, max(len(rows), 2 * counters[name] + more))

    capacity = 2 * size if counters["people"] + tables.new_people > size else size
    stubs = enlarged("stubs", tables.new_people * tables.max_degree)
    return Outbreak(
        counters=counters.copy(),
        people=np.resize(outbreak.people, capacity),
        stubs=stubs,
        propensities=sum_tree(np.pad(outbreak.propensities[size:], (0, capacity - size))),
        formers=enlarged("formers", tables.new_formers),
        agenda=enlarged("agenda", counters["picks"] + tables.new_entries),
        waiting=np.resize(outbreak.waiting, len(stubs) if tables.lists else 0),
    )


def verify(tables: LimitTables, outbreak: Outbreak) -> None:
    """Assert every invariant that holds between events, by working each out afresh."""
    counters = outbreak.counters
    people, stubs = outbreak.people[: counters["people"]], outbreak.stubs[: counters["stubs"]]
    states, classes = tables.states[people["state"]], tables.degree_classes[people["degree_class"]]
    degree, alive = classes["degree"], people["state"] != tables.dead
    assert not counters["next_event"] < counters["time"], "the time of the next event"
    assert counters["infected"] == states["infected"].sum(), "the count of infected"
    assert all((states["group"] < 0) | (states["group"] == people["degree_class"])), "the groups"

    owner, first = np.repeat(np.arange(len(people)), degree), degree.cumsum() - degree
    assert all((people["degree"] == degree) & (people["first_stub"] == first)), "the degrees"
    assert np.array_equal(stubs["owner"], owner), "the owners of stubs"
    types = tables.stub_types[(classes["first_stub_type"] - first)[owner] + np.arange(len(stubs))]
    assert all(stubs["type"] == types), "the types of stubs"
    assert all((stubs["opposite"] != RESERVED) & (stubs["since"] <= counters["time"])), "the unexplored partners"
    free = stubs["opposite"] == FREE
    assert all(free == (stubs["partner_type"] == tables.nobody)), "the partners of free stubs"
    assert all(free[tables.kinds[types] < 0]) if tables.has_sites else not any(free), "the free stubs"

    joined = np.flatnonzero(stubs["opposite"] >= 0)
    opposite = stubs["opposite"][joined]
    assert all((stubs["opposite"][opposite] == joined) & (owner[opposite] != owner[joined])), "the edges"
    assert tables.dead_keep_edges or all(alive[owner[joined]]), "the edges of the dead"
    assert all(tables.kinds[types[opposite]] == tables.kinds[types[joined]]), "the kinds of partnership"
    assert all(stubs["partner_type"][joined] == classes["node_type"][owner[opposite]]), "the partners' node types"

    waiting = outbreak.waiting[: counters["waiting"]]
    assert np.array_equal(np.sort(waiting), np.flatnonzero(stubs["opposite"] == WAITING)), "the waiting list"
    assert all(stubs["position"][waiting] == np.arange(len(waiting))), "the positions of waiting stubs"
    assert tables.lists == CLOSED_LISTS or not len(waiting), "the stubs that newcomers and the bereaved take"
    linked = np.bincount(owner[np.append(joined, waiting)], minlength=len(people))
    assert all(people["explored_partners"] == linked), "the partner counts"
    assert not states["watched"][owner[stubs["opposite"] == UNEXPLORED]].any(), "the partners of the watched"
    _verify_rules(tables, outbreak)

    contacts = states["contact_bound"] * (np.minimum(degree, 1) if tables.per_person else degree)
    totals = states["move_rate"] + states["off_network_rate"] + contacts + degree * classes["change_bound"]
    active = alive & ((states["always_active"] > 0) | (linked > 0) | (people["reachable_until"] > -np.inf))
    tree = sum_tree(np.pad(np.where(active, totals, 0.0), (0, len(outbreak.people) - len(people))))
    assert np.allclose(outbreak.propensities, tree, rtol=1e-12, atol=0), "the propensities"


def _verify_rules(tables: LimitTables, outbreak: Outbreak) -> None:
    counters, people = outbreak.counters, outbreak.people[: outbreak.counters["people"]]
    agenda, formers = outbreak.agenda[: counters["agenda"]], outbreak.formers[: counters["formers"]]
    order = agenda[["time", "generation", "rule"]].tolist()
    assert all(order[(k - 1) // 2] <= order[k] for k in range(1, len(order))), "the order of the agenda"
    assert all(agenda["time"] > counters["time"]), "the entries that are due"
    assert all(people["reachable_until"][agenda["person"]] >= agenda["time"]), "the people who are picked"
    forgotten = formers["ended"] + tables.rules.lookback
    reachable = people["reachable_until"][formers["partner"]] >= forgotten
    assert all(reachable | (forgotten < counters["time"])), "the former partners"
    assert not people["rules_to_try"].any(), "the rules to try"
