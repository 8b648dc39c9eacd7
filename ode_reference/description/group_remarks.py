"""Notes on groups whose contacts or births may not be what the user thinks.

Group i has N_i members (`sizes`), each with the activity a_i, and makes a share M_ij of its contacts with group j
(`shares`). So it has a_i N_i M_ij contacts with j in a unit of time.
"""

from collections.abc import Collection, Iterator, Mapping
from typing import cast

import networkx as nx
import numpy as np

from ode_reference.algebra.expressions import TIME, evaluate
from ode_reference.algebra.parser import normal_name
from ode_reference.arrays import Floats
from ode_reference.errors import first_few

from .labels import group_without
from .model import Model
from .triggers import triggers_of

_UNBALANCED = 0.1  # the gap between two groups' counts of their contacts with each other, as a share of the greater
_IDLE = 0.05  # an edge with less than this share of the mean rate carries next to nothing


def group_remarks(model: Model) -> list[str]:
    doubts = model.outline.groups.doubts(model.values) if model.outline.groups else []
    return [*doubts, *_unbalanced(model, model.start, model.values), *_births_into_later_groups(model)]


def _mixing_at(
    model: Model, counts: Mapping[str, float], values: Mapping[str, float]
) -> tuple[list[tuple[str, ...]], Floats, Floats, Floats] | None:
    """Return the groups without their labels, and then N, a and M. A model with only labels gives None."""
    groups = model.outline.groups
    if groups is None or len(groups.labels) == len(model.groupings):
        return None
    sizes: dict[tuple[str, ...], float] = {}
    for name, count in counts.items():
        group = group_without(model.cells[name], groups.labels)
        sizes[group] = sizes.get(group, 0.0) + count
    activity = {group: evaluate(groups.activity(group), values) for group in sizes}
    share = groups.mixing({group: activity[group] * size for group, size in sizes.items()})
    shares = [[evaluate(share(i, j), values, zero_wins=True) for j in sizes] for i in sizes]
    return list(sizes), np.array([*sizes.values()]), np.array([*activity.values()]), np.nan_to_num(shares)


def contacts_between(model: Model, set_of: Mapping[str, int]) -> Floats | None:
    """Return the starting contacts between numbered sets of states. States that differ only in labels share a set."""
    if (found := _mixing_at(model, model.start, model.values)) is None or model.outline.groups is None:
        return None
    (groups, sizes, activity, shares), labels = found, model.outline.groups.labels
    members = np.zeros((len(groups), max(set_of.values()) + 1))
    for name, k in set_of.items():
        members[groups.index(group_without(model.cells[name], labels)), k] = 1
    return np.asarray(members.T @ ((activity * sizes)[:, None] * shares) @ members)


def unbalanced_later(model: Model, time: float, counts: Floats, registers: Mapping[str, float]) -> list[str]:
    """Note contacts that balanced at the start, but no longer do with these counts of the states and registers."""
    if not model.groupings or not np.isfinite(counts).all() or any(_unbalanced(model, model.start, model.values)):
        return []
    values = next(period for period in triggers_of(model).periods if time < period.end).values(time, registers)
    return list(_unbalanced(model, model.by_state(counts), values))


def _unbalanced(model: Model, counts: Mapping[str, float], values: Mapping[str, float]) -> Iterator[str]:
    """A contact takes two, so a_i N_i M_ij should equal a_j N_j M_ji."""
    if (found := _mixing_at(model, counts, values)) is None:
        return
    groups, sizes, activity, shares = found
    contacts = (activity * sizes)[:, None] * shares
    excess = contacts - contacts.T
    excess[(excess <= _UNBALANCED * contacts) | (excess <= 0.01 * contacts.sum(axis=1, keepdims=True))] = 0
    if excess.any():
        a, b = np.unravel_index(excess.argmax(), excess.shape)
        one, other = ", ".join(groups[a]), ", ".join(groups[b])
        when = "at the start" if values[TIME] == model.t_start else f"by time {values[TIME]:g}"
        is_surveyed = model.outline.groups is not None and model.outline.groups.surveyed() and when == "at the start"
        remedy = "`balance = true` beside `contacts` averages the two" if is_surveyed else "See `activity` and `mixing`"
        yield (
            f"the contacts do not balance {when}: by activity, size and mixing, ({one}) has {contacts[a, b]:,.5g} "
            f"contacts with ({other}) for every {contacts[b, a]:,.5g} that ({other}) has with ({one}). Well mixed, "
            "each group is infected by its own count; on a network, every contact takes two. "
            f"{remedy}"
        )


def _births_into_later_groups(model: Model) -> Iterator[str]:
    """Note a grouping that people pass through in order, as in ageing, if newcomers do not all join at its start."""
    tables = cast(Mapping[str, Mapping[str, object]], model.outline.table.get("groups", {}))
    entered = {model.cells[flow.target].group for flow in model.flows if flow.target and not flow.origin}
    for k, (name, table) in enumerate(tables.items()):
        listed = cast(list[Mapping[str, str | None]], table["moves"])
        moves = nx.DiGraph((normal_name(str(m["from"])), normal_name(m["to"])) for m in listed if m["to"])
        later = [g for g in model.groupings[normal_name(name)] if g in moves and moves.in_degree(g)]
        joined = [g for g in later if any(group[k] == g for group in entered)]
        if table["entry"] is None and joined and nx.is_directed_acyclic_graph(moves):
            first = next(nx.topological_sort(moves))
            if any(group[k] == first for group in entered):
                yield (
                    f"groups {name} has no `entry`, so newcomers are shared out as the start is, and some join "
                    f"{first_few(joined, 6)} directly. If all begin in {first}, as by birth, "
                    f'write entry = {{ "{first}" = 1 }}'
                )


def idle_edges(model: Model, placed: Collection[int]) -> Iterator[str]:
    """Note groups that lie on a graph at random, though their members hardly meet. The `placed` groupings do not.

    Group j has the share `of_edges` of any member's edges to its block, and i makes the share `to_block` of its
    contacts with that block. If i mixed at random within the block, M_ij would be their product. The edges from i to j
    are idle if M_ij is far below that.
    """
    if (found := _mixing_at(model, model.start, model.values)) is None or model.outline.groups is None:
        return
    groups, sizes, _, shares = found
    given = {name for k, grouping in enumerate(model.groupings.values()) if k in placed for name in grouping}
    blocks = [given.intersection(group) for group in groups]
    same_block = np.array([[i == j for j in blocks] for i in blocks])
    of_edges, to_block = sizes / np.maximum(same_block @ sizes, 1e-300), shares @ same_block
    idle = np.where(sizes > 0, np.where(shares < _IDLE * to_block * of_edges, to_block, 0) @ of_edges, 0)
    if idle.max() > 0.45:
        loose = [name for k, name in enumerate(model.groupings) if k not in {*placed, *model.outline.groups.labels}]
        yield (
            f"the groups of {' and '.join(loose)} lie on the network at random, so {idle.max():.0%} of the edges of "
            f"({', '.join(groups[idle.argmax()])}) lead to groups that it hardly meets, and carry next to nothing. "
            "The few others carry its whole rate, which slows an epidemic. Give each person's group with a network "
            "file, or use partnerships, which form by the model's mixing"
        )
