"""Choose the people of a campaign that moves a fixed number, and put their moves in the queue.

This happens seldom, and needs sorting and arrays of its own, so the loop hands it to Python.
"""

import numpy as np

from ode_reference.arrays import Floats, Integers

from .graph.layout import NOBODY
from .graph.people import People, used_nodes
from .replicate import Replicate
from .state.queue import MOVES, ORDER
from .tables.records import AT_RANDOM, BY_DEGREE, COUNTS, OUTSIDE


def queue_the_chosen(replicate: Replicate, index: int) -> None:
    """Begin the campaign in this row of the table. The random numbers come from the replicate's own stream."""
    campaign, state, people = replicate.tables.campaigns[index], replicate.state, replicate.people
    rng = np.random.default_rng(replicate.rng)
    replicate.rng[:] = rng.integers(2**64, size=len(replicate.rng), dtype=np.uint64)
    channels = np.arange(campaign["first_channel"], campaign["stop_channel"])
    origins = replicate.tables.channels["origin"][channels].astype(int)
    members = state.counts[COUNTS + origins].astype(np.int64)
    wanted = campaign["count"] + campaign["share"] * members.sum()
    number = int(min(wanted // 1 + (rng.random() < wanted % 1), members.sum()))  # rounded at random
    if people is None or campaign["order"] == AT_RANDOM:
        moves = np.zeros(len(channels), state.queue.dtype)
        moves["index"], moves["node"], moves["remaining"] = channels, NOBODY, _share_out(number, members, rng)
    else:
        nodes = _in_order(people, origins, campaign["order"], rng)[:number]
        channel_of = np.zeros(len(people.size), int)
        channel_of[origins] = channels
        moves = np.zeros(len(nodes), state.queue.dtype)
        moves["index"], moves["node"], moves["remaining"] = channel_of[people.nodes["compartment"][nodes]], nodes, 1
    moves["time"], moves["kind"], moves["rank"] = replicate.time, MOVES, np.arange(len(moves))
    entries = np.concatenate([moves, state.queue[: state.now["queued"]]])
    if len(moves):
        queue = state.queue if len(state.queue) >= len(entries) else np.zeros(len(entries), entries.dtype)
        queue[: len(entries)] = entries[np.lexsort([entries[key] for key in ORDER[::-1]])]  # a sorted array is a heap
        state.now["queued"], replicate.state = len(entries), state._replace(queue=queue)


def _share_out(number: int, members: Integers, rng: np.random.Generator) -> Integers:
    """Draw so many people without replacement, and count them by compartment: a multivariate hypergeometric draw.

    numpy's own stops at a billion people. Here everybody is taken with the same chance. If that takes too many, the
    draw goes on among them, and if too few, among the rest. Each step treats all alike, so every subset is as likely.
    """
    chosen = np.zeros_like(members)
    while 0 < number < members.sum() and np.count_nonzero(members) > 1:
        taken = rng.binomial(members, number / members.sum())
        if taken.sum() > number:
            members = taken
        else:
            chosen, members, number = chosen + taken, members - taken, number - int(taken.sum())
    return chosen + np.minimum(members, number)


def _in_order(people: People, origins: Integers, order: int, rng: np.random.Generator) -> Integers:
    """Return the nodes of those in the compartments whom the campaign can reach, in the order in which it does."""
    living = used_nodes(people)
    living = living[people.nodes["compartment"][living] != OUTSIDE]
    nodes: Integers = living[np.isin(people.nodes["compartment"][living], origins)]
    degree = _sum_over_partners(people, living, np.ones(len(living)))
    if order == BY_DEGREE:
        return nodes.take(np.argsort(rng.random(len(nodes)) - 2 * degree[nodes]))  # ties fall at random
    # A random person names each of their k partners with the chance 1/k. So somebody is named at the rate of the sum of
    # 1/k over their own partners, and people are first named in the order of exponential waits at those rates.
    rates = _sum_over_partners(people, living, 1 / np.maximum(degree[living], 1))
    nodes = nodes[rates[nodes] > 0]
    return nodes.take(np.argsort(rng.standard_exponential(len(nodes)) / rates[nodes]))


def _sum_over_partners(people: People, living: Integers, values: Floats) -> Floats:
    """Given a value for each living node, return the sum over each node's living partners."""
    by_node, sums = np.zeros(len(people.nodes)), np.zeros(len(people.nodes))
    by_node[living] = values
    for row, used in zip(people.layout.classes, people.used, strict=True):
        partners = people.partner[row["first_stub"] :][: used * row["stubs_each"]].reshape(used, row["stubs_each"])
        sums[row["first_node"] :][:used] = by_node[partners].sum(axis=1)
    return sums
