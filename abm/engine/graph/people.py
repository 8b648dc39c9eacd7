"""The part of a replicate's state that is on the graph, and how it is copied, also into larger arrays."""

import mmap
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from abm.compiling.intrinsics import LANES
from abm.engine.tables.records import Ints, Records
from ode_reference import InputError
from ode_reference.arrays import Floats, Integers, record

from .layout import NOBODY, Layout

_NODE = record(u2="compartment", u1="degree_class")
_LISTED_AT = record(i4="stub_list position")
_TOTALS = record(i8="edges touched separations oldest_pick next_pick oldest_former next_former")
_HISTORY = record(i8="latest_former", u4="rules", i4="life")  # `life` counts a node's deaths, to tell its people apart
_PICK = record(f8="time", i8="generation", u4="rules", i4="node life source source_life source_row")
_FORMER = record(f8="ended_at", i8="previous", i4="node life kind")
IDLE = 2**62  # the `next_pick` of a rule that has none waiting


class People(NamedTuple):
    """Nodes that the dead have left are the members of OUTSIDE."""

    layout: Layout
    totals: Any  # one _TOTALS record
    used: Integers  # by class: how many of its nodes have ever been occupied
    nodes: Records
    node_type: NDArray[np.uint8]
    # See members.py.
    members: Ints  # by compartment: its nodes, with those of each class from that class's `first_node` on
    position: Ints  # by node: where it stands among its compartment's members of its class
    size: Integers  # by compartment and class
    running_sums: Ints  # over the classes, in two rows for each compartment: of its members, and of their stubs
    touched: Ints  # the nodes that differ from the starting network, unless there are too many to list
    # By stub, as in the layout.
    partner: Ints
    opposite: Ints  # for a stub that waits for a partner, it is the stub's position in its waiting list
    weight: Floats
    # The waiting lists of rewiring.py, or the site lists of sites.py.
    stub_lists: Ints  # by list and position: a stub and its node
    list_size: Integers
    listed_at: Records  # by stub, if there are several lists
    vacancies: Integers  # by lifelong group: nodes of the dead that keep their edges
    # For tracing.py and former_partners.py.
    history: Records  # by node, if there are rules
    picks: Records  # a ring of the partners whom rules have picked
    next_pick: Integers  # by rule: the number of the next row that it will take
    formers: Records  # a ring of the partnerships that have ended, if a rule looks back


def new_people(layout: Layout) -> People:
    """Make arrays that hold nothing yet. Those that are sized for the worst case cost no memory until written."""
    classes, compartments, changing_stubs = layout.classes, len(layout.listed), len(layout.opposite)
    nodes = np.zeros(1 + classes["capacity"].sum(), _NODE)
    nodes["degree_class"][1:] = np.repeat(np.arange(len(classes), dtype=np.uint8), classes["capacity"])
    touched = np.empty(len(nodes) // 8 + 16, np.int32)
    return People(
        layout=layout,
        totals=np.array([(0, len(touched) + 1, 0, 1, 1, 1, 1)], _TOTALS)[0],  # so that the first reset does everything
        used=np.zeros(len(classes), np.int64),
        nodes=nodes,
        node_type=layout.node_type.copy(),
        members=sparse_rows(compartments, len(nodes)),
        position=np.empty(len(nodes), np.int32),
        size=np.zeros((compartments, len(classes)), np.int64),
        running_sums=np.zeros((2 * compartments, LANES), np.int32),
        touched=touched,
        partner=np.zeros_like(layout.partner) if changing_stubs else layout.partner,
        opposite=np.empty_like(layout.opposite),
        weight=layout.weight.copy() if changing_stubs else layout.weight,
        stub_lists=sparse_rows(layout.stub_lists, 2 * changing_stubs).reshape(layout.stub_lists, changing_stubs, 2),
        list_size=np.zeros(layout.stub_lists, np.int64),
        listed_at=np.zeros(changing_stubs if layout.stub_lists > 1 else 0, _LISTED_AT),
        vacancies=np.zeros(layout.compartments["lifelong_group"].max() + 1, np.int64),
        history=np.zeros(len(nodes) if layout.rules else 0, _HISTORY),
        picks=np.empty(0, _PICK),
        next_pick=np.full(layout.rules, IDLE, np.int64),
        formers=np.empty(0, _FORMER),
    )


def sparse_rows(rows: int, columns: int) -> Ints:
    """Make an array of which most of each row may never be used. numpy's own would take it in huge pages."""
    if rows <= LANES or columns == 0:
        return np.empty((rows, columns), np.int32)
    try:
        return np.frombuffer(mmap.mmap(-1, 4 * rows * columns), np.int32).reshape(rows, columns)
    except OSError:
        raise InputError("so many people, in so many compartments or groups, do not fit in memory") from None


def used_nodes(people: People) -> Integers:
    starts = people.layout.classes["first_node"]
    return np.concatenate([np.arange(first, first + used) for first, used in zip(starts, people.used, strict=True)])


def renumbered(numbers: Ints, first: str, old: Layout, new: Layout) -> Ints:
    """Turn nodes or stubs of one layout into those of another. `first` is "first_node" or "first_stub"."""
    shifts = np.append(0, new.classes[first] - old.classes[first]).astype(np.int32)  # NOBODY comes before every class
    return numbers + shifts[old.classes[first].searchsorted(numbers, "right")] if shifts.any() else numbers


def copy_people(people: People, layout: Layout) -> People:
    """Copy the people into a layout of the same network, which may leave more nodes for newcomers."""
    old, copy = people.layout, new_people(layout)
    for name in ("edges", "separations", "oldest_pick", "next_pick", "oldest_former", "next_former"):
        copy.totals[name] = people.totals[name]
    for name in ("used", "size", "running_sums", "list_size", "vacancies", "next_pick"):
        getattr(copy, name)[:] = getattr(people, name)
    for before, after, used, sizes in zip(old.classes, layout.classes, people.used, people.size.T, strict=True):
        source, target = (slice(row["first_node"], row["first_node"] + used) for row in (before, after))
        for name in ("nodes", "node_type", "position", "history"):
            getattr(copy, name)[target] = getattr(people, name)[source]
        for compartment in np.flatnonzero(layout.listed & (sizes > 0)):
            members = people.members[compartment, source][: sizes[compartment]]
            copy.members[compartment, target][: len(members)] = members + (target.start - source.start)
        if len(layout.opposite):
            stubs = used * before["stubs_each"]
            source, target = (slice(row["first_stub"], row["first_stub"] + stubs) for row in (before, after))
            partner, opposite = people.partner[source], people.opposite[source]
            copy.partner[target] = renumbered(partner, "first_node", old, layout)
            joined_to = renumbered(opposite, "first_stub", old, layout)
            copy.opposite[target] = np.where(partner == NOBODY, opposite, joined_to)
            copy.weight[target], copy.listed_at[target] = people.weight[source], people.listed_at[source]
    for k, size in enumerate(people.list_size):
        for column, first in enumerate(("first_stub", "first_node")):
            copy.stub_lists[k, :size, column] = renumbered(people.stub_lists[k, :size, column], first, old, layout)
    picks, formers = people.picks.copy(), people.formers.copy()
    for nodes in (picks["node"], picks["source"], formers["node"]):
        nodes[:] = renumbered(nodes, "first_node", old, layout)
    return copy._replace(picks=picks, formers=formers)


def kept_rows(people: People) -> dict[str, Integers]:
    """Return the numbers of the rows that each ring keeps."""
    totals = people.totals
    return {
        "picks": np.arange(totals["oldest_pick"], totals["next_pick"]),
        "formers": np.arange(totals["oldest_former"], totals["next_former"]),
    }
