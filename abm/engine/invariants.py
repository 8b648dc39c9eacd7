"""What is true of a replicate's state between any two events. `Replicate.verify` checks it all, for the tests.

Each array is worked out again here from the others, in plain numpy, so this also says how the arrays fit together.
"""

import numpy as np

from ode_reference.arrays import Integers

from .graph.layout import NOBODY, UNUSED
from .graph.people import IDLE, People, kept_rows, used_nodes
from .state.queue import ORDER, RULE
from .state.simulation import State
from .tables.records import ALL_STUBS, COUNTS, ONE, OUTSIDE, Tables


def verify_counts(tables: Tables, state: State) -> None:
    counts, now, totals = state.counts, state.now, tables.totals_of
    members = np.repeat(counts[COUNTS : tables.first_stubs], np.diff(tables.first_total_of))
    numbers = np.append(counts[COUNTS + 1 : tables.first_stubs], state.tally)
    assert counts[ONE] == 1, "ONE is 1"
    assert (numbers == abs(numbers.round())).all(), "people and events come in whole numbers"
    assert (counts[totals] == np.bincount(totals, members)[totals]).all(), "a total is its members' sum"
    period_ends = np.append(-np.inf, tables.periods["end"])
    assert period_ends[now["period"]] <= now["time"] <= period_ends[now["period"] + 1], "the time is in the period"
    due = state.queue[ORDER][: now["queued"]].tolist()
    assert all(due[(row - 1) // 2] <= due[row] for row in range(1, len(due))), "the queue is a heap"
    assert state.queue["time"][0] >= now["time"], "nothing is overdue"


def verify_people(tables: Tables, state: State, people: People) -> None:
    layout, classes, nodes = people.layout, people.layout.classes, used_nodes(people)
    compartment, k = people.nodes["compartment"][nodes], people.nodes["degree_class"][nodes]
    size = np.zeros_like(people.size)
    np.add.at(size, (compartment, k), 1)
    stubs = size * classes["stubs_each"]
    assert (people.size == size).all(), "the lists are as long as there are members"
    assert (state.counts[COUNTS + 1 : tables.first_stubs] == size[1:].sum(axis=1)).all(), "the counts are the people's"
    assert (state.counts[tables.first_stubs + 1 : tables.first_sites] == stubs[1:].sum(axis=1)).all(), "stub counts"
    assert state.counts[ALL_STUBS] == stubs[1:].sum(), "ALL_STUBS counts the stubs of the living"
    sums = np.hstack([size.cumsum(axis=1), stubs.cumsum(axis=1)]).reshape(-1, len(classes))
    assert len(classes) == 1 or (people.running_sums[:, : len(classes)] == sums).all(), "the running sums are right"
    listed = layout.listed[compartment]
    rows, position = compartment[listed], people.position[nodes[listed]]
    assert ((position >= 0) & (position < size[rows, k[listed]])).all(), "a position is within its list"
    assert (people.members[rows, classes["first_node"][k[listed]] + position] == nodes[listed]).all(), "members' lists"
    assert layout.rewires or people.vacancies.sum() == size[OUTSIDE].sum(), "the dead have left vacancies"
    _verify_edges(tables, state, people, nodes, k)
    _verify_history(state, people)


def _verify_history(state: State, people: People) -> None:
    kept = kept_rows(people)
    assert len(kept["picks"]) <= len(people.picks), "the ring holds the picks"
    assert len(kept["formers"]) <= len(people.formers), "the ring holds the former partners"
    picks, formers = (
        getattr(people, name)[numbers % max(len(getattr(people, name)), 1)] for name, numbers in kept.items()
    )
    for times in (picks["time"], formers["ended_at"]):
        assert (np.diff(times, append=state.now["time"]) >= 0).all(), "a ring is in order of time"
    assert not people.history["rules"].any(), "no rules are left gathered"
    queued, waiting = state.queue[: state.now["queued"]], np.flatnonzero(people.next_pick != IDLE)
    assert sorted(queued["index"][queued["kind"] == RULE]) == list(waiting), "each rule's next pick is in the queue"
    assert np.isin(people.next_pick[waiting], kept["picks"]).all(), "and is kept"
    not_void = picks["node"][picks["life"] == people.history["life"][picks["node"]]]
    assert people.nodes["compartment"][not_void].all(), "a pick of the dead is void"


def _verify_edges(tables: Tables, state: State, people: People, nodes: Integers, k: Integers) -> None:
    layout, classes, stubs_each = people.layout, people.layout.classes[k], people.layout.classes["stubs_each"][k]
    owners = np.repeat(nodes, stubs_each)
    offsets = np.arange(len(owners)) - np.repeat(stubs_each.cumsum() - stubs_each, stubs_each)
    stubs = np.repeat(classes["first_stub"] + (nodes - classes["first_node"]) * stubs_each, stubs_each) + offsets
    joined, has_sites = people.partner[stubs] != NOBODY, len(layout.sites.free_list) > 0
    a, b = owners[joined], people.partner[stubs[joined]]
    edges = set(zip(a.tolist(), b.tolist(), strict=True))
    assert len(edges) == len(a), "no edge is repeated"
    assert edges == {(j, i) for i, j in edges if i != j}, "every edge has two different ends"
    assert not (layout.rewires or has_sites) or people.nodes["compartment"][a].all(), "the dead keep no edge"
    if len(people.opposite) == 0:
        return
    opposite = people.opposite[stubs[joined]]
    assert (people.opposite[opposite] == stubs[joined]).all(), "a stub is its opposite's opposite"
    assert (people.partner[opposite] == a).all(), "and leads back to its owner"
    assert len(people.weight) == 0 or (people.weight[opposite] == people.weight[stubs[joined]]).all(), "edges' weights"
    if has_sites:
        free_list = layout.sites.free_list[layout.compartments["group"][people.nodes["compartment"][owners]], offsets]
        listed, lists, positions = free_list >= 0, free_list + joined, people.listed_at["position"][stubs]
        assert (people.listed_at["stub_list"][stubs] == lists)[listed].all(), "a site is listed as free or occupied"
        assert listed[joined].all(), "only sites have partners"
        assert (state.counts[tables.first_sites :][: layout.stub_lists] == people.list_size).all(), "counts of sites"
    else:
        listed, positions = ~joined & (people.opposite[stubs] != UNUSED), people.opposite[stubs]
        lists = people.listed_at["stub_list"][stubs] if len(people.listed_at) else np.zeros_like(stubs)
        assert 2 * people.totals["edges"] == len(edges), "the edges are counted"
    assert (np.bincount(lists[listed], minlength=layout.stub_lists) == people.list_size).all(), "lengths of stub lists"
    entries = people.stub_lists[lists[listed], positions[listed]]
    assert (entries == np.column_stack([stubs, owners])[listed]).all(), "a listed stub is where it says"
