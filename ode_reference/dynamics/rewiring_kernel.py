"""The terms of the pair approximation for births, deaths and turnover, which break edges and make new ones.

They are the mean flows under the simulation's own rules (docs/simulation.md, "Births and deaths"), in the symbols of
pairs.py and the arrays of pair_arrays_kernel.py. A stub that needs a partner is *loose*. It needs one of the same node
type as its last: in a two-sex graph, of the other sex. Loose stubs pair at random, and any that are left over *wait*.

In a simulation, a waiting stub or a vacant node is taken as soon as somebody suitable comes. That would be a jump in
the equations. Here each is offered again at a high but finite *service rate*, which keeps the equations smooth.
"""

import numpy as np

from ode_reference.arrays import Floats
from ode_reference.compiling.jit import merged, subroutine

from .network_kernel import TINY
from .pair_arrays_kernel import DEATH, PairTables, PairWorkspace, move

_SERVICE_FACTOR = 20  # the service rate, over the rate of births and deaths for each person
_CHANCE_QUEUE = 1e-3  # the share of stubs that are taken to wait by chance alone, when supply and demand balance


@merged
def rewire(tables: PairTables, work: PairWorkspace, rates: Floats) -> None:
    """Add all these terms. `work.death_rate` must be complete, and `rates` is the table of `Hazards`."""
    entry_row = rates.shape[1] - 1
    births = deaths = population = 0.0
    for state in range(entry_row):
        births += rates[entry_row, state]
    for a in range(tables.living):
        work.entries[a] = rates[entry_row, tables.types[a].state]
        deaths += work.death_rate[a] * work.now.people[a]
        population += work.now.people[a]
    service_rate = _SERVICE_FACTOR * (births + deaths) / (population + TINY)
    if tables.living < len(tables.types):
        for group in range(tables.lifelong_groups):
            _fill_vacancies(tables, work, group, service_rate)
    # A triangle ends when any of its three people dies, or any of its three edges breaks; new edges make none. An edge
    # breaks by turnover, and by births: a newcomer breaks k/2 of the N k/2 edges, so each breaks at the rate births/N.
    # The births and deaths that the vacancy rule has dealt with keep their edges, and no longer count.
    renewal = tables.turnover
    for a in range(tables.living):
        flow = work.entries[a] * tables.types[a].entry_share + work.death_rate[a] * work.now.people[a]
        renewal += flow / (population + TINY)
    work.change.clustering[0] = -3 * renewal * work.now.clustering[0]
    _remove_the_dead(tables, work)
    _add_newcomers(tables, work)
    _break_and_seize(tables, work)
    _pair_loose_stubs(tables, work, service_rate)


@subroutine
def _smooth_minimum(x: float, y: float) -> float:
    """The lesser of two flows, with the corner at x = y rounded, because supply and demand are often equal.

    The minimum is x y / max(x, y), and the maximum is (x + y)/2 + |x - y|/2. A small term under the root smooths that.
    """
    return float((x * y) / ((x + y) / 2 + np.sqrt((x - y) ** 2 / 4 + 1e-5 * x * y) + TINY))


@subroutine
def _fill_vacancies(tables: PairTables, work: PairWorkspace, group: int, service_rate: float) -> None:
    """Apply the vacancy rule in one lifelong group: a dead person's node keeps its edges, and a newcomer inherits it.

    Nodes are on offer as their owners die, and vacant ones at the service rate. The lesser of that supply and the
    births is filled, and the heirs' states are in proportion to the entries. The other dead leave vacant nodes. The
    other births stay in `work.entries`, and join the graph as they do under the rewiring rule.
    """
    births = supply = 0.0
    for a in range(len(tables.types)):
        if tables.types[a].lifelong_group == group:
            births += work.entries[a] * tables.types[a].entry_share
            supply += work.now.people[a] * (work.death_rate[a] if a < tables.living else service_rate)
    filled = _smooth_minimum(births, supply)
    for a in range(len(tables.types)):
        if tables.types[a].lifelong_group != group:
            continue
        degree_class = tables.types[a].degree_class
        on_offer = work.death_rate[a] if a < tables.living else service_rate
        for heir in range(tables.living):
            if work.entries[heir] > 0 and tables.types[heir].degree_class == degree_class:
                rate = on_offer * filled / (supply + TINY) * work.entries[heir] / births
                _hand_over(work, a, heir, rate)
        if a < tables.living:
            rate = on_offer * (1 - filled / (supply + TINY))
            _hand_over(work, a, tables.living + degree_class, rate)  # to the class's type of vacant nodes
            work.death_rate[a] = 0.0
    for a in range(tables.living):
        if tables.types[a].lifelong_group == group:
            work.entries[a] *= 1 - filled / (births + TINY)


@subroutine
def _hand_over(work: PairWorkspace, a: int, heir: int, rate: float) -> None:
    """Give the nodes of type a to another type, with their partners as any rules have left them."""
    move(work, a, heir, rate, rate)
    for column in range(len(work.by_partner)):
        work.one_end[heir, column] += rate * work.reached[a, column]


@subroutine
def _remove_the_dead(tables: PairTables, work: PairWorkspace) -> None:
    """Remove the dead with their edges. Their partners pair with each other where they may, and are otherwise loose.

    Deaths of type a at the rate μ free μ [ab] stubs of type b. Those need a partner of a's node type g, so only the
    ones of node type g can pair with each other, and the share s = `paired_together` of them do. By the closure, such
    a stub's new partner is of type c with the chance [ac] / L, where L is the sum of [ac] over the types in g. So
    μ s [ab] [ac] / L edges form between two types b and c, and half of that within one type.
    """
    for a in range(tables.living):
        rate, g, together = work.death_rate[a], tables.types[a].node_type, tables.types[a].paired_together
        if rate == 0:
            continue
        move(work, a, DEATH, rate, rate)
        for b in range(tables.living):
            bereaved = work.all_layers[a, b]
            for column in range(b, len(work.by_partner), len(tables.types)):  # b's column in each layer
                bereaved += work.reached[a, column]
            work.same_node_type[b] = bereaved if tables.types[b].node_type == g else 0.0
            work.loose[b, g] += rate * (bereaved - together * work.same_node_type[b])
            if work.same_node_type[b] > 0:
                share = rate * together * work.same_node_type[b] / work.live[a, g]
                work.new_edges[b, b] += share * work.same_node_type[b] / 2
                for c in range(b):
                    work.new_edges[b, c] += share * work.same_node_type[c]


@subroutine
def _add_newcomers(tables: PairTables, work: PairWorkspace) -> None:
    """Add the newcomers, and decide how each of their stubs finds a partner.

    Take the stubs of a newcomer of node type g that need a partner of node type h. If h is g, the share
    `paired_together` of them *step into* random edges: two stubs break one edge and seize both its ends.

    Each other stub pairs with somebody in h who waits, if there is anybody, and so counts as loose. If not, it seizes
    the h end of a random edge between g and h, and *displaces* the g end. People wait on only one side at a time, so
    the chance that nobody in h waits is taken to be g's share of the two queues. With equal queues that is a half.
    """
    for a in range(tables.living):
        g = tables.types[a].node_type
        for h in range(len(work.queue)):
            work.all_live[g, h] += work.live[a, h]
            work.queue[g, h] += work.now.waiting[a, h] + _CHANCE_QUEUE * work.live[a, h]
    for a in range(tables.living):
        g, births = tables.types[a].node_type, work.entries[a] * tables.types[a].entry_share
        work.change.people[a] += births
        for h in range(len(work.queue)):
            stubs = births * tables.newcomer_stubs[a, h]
            stepping_in = stubs * tables.types[a].paired_together if h == g else 0.0
            queue, opposite_queue = work.queue[g, h] + TINY, work.queue[h, g] + TINY
            displacing = (stubs - stepping_in) * queue / (queue + opposite_queue)
            work.loose[a, h] += stubs - stepping_in - displacing
            work.seizing[a, h] = stepping_in + displacing
            work.displaced[g, h] += displacing / (work.all_live[g, h] + TINY)
            work.broken[g, h] += (displacing + stepping_in / 2) / (work.all_live[g, h] + TINY)


@subroutine
def _break_and_seize(tables: PairTables, work: PairWorkspace) -> None:
    """Break the edges that newcomers and turnover end, and make the edges that replace them.

    A stub of node type g that seizes a partner in h gets type b in proportion to b's live stubs towards g. Turnover at
    the rate ω ends each edge and pairs its stubs at random. Both ends add their terms, so each takes ω/2.
    """
    count = len(tables.types)
    for a in range(tables.living):
        g = tables.types[a].node_type
        for h in range(len(work.queue)):
            work.loose[a, h] += work.displaced[g, h] * work.live[a, h]
            work.seizing[a, h] += tables.turnover / 2 * work.live[a, h]
        for b in range(tables.living):
            h = tables.types[b].node_type
            work.new_edges[a, b] += work.seizing[a, h] * work.live[b, g] / (work.all_live[h, g] + TINY)
            for column in range(b, len(work.by_partner), count):  # b's column in each layer
                work.one_end[a, column] -= (work.broken[g, h] + tables.turnover / 2) * work.pairs[a, column]


@subroutine
def _pair_loose_stubs(tables: PairTables, work: PairWorkspace, service_rate: float) -> None:
    """Pair the loose stubs at random, along with the waiting ones that are offered again. What is left over waits.

    Between two node types, the lesser of the two supplies is matched. Within one, all of it is. Each edge is met from
    both of its ends, so each end adds a half.

    Only what is left over is added to a queue. To add all and take the matched away would leave rounding noise in an
    empty queue, and the solver, which follows small counts in logarithms, would stall on it.
    """
    node_types = len(work.queue)
    for a in range(tables.living):
        for h in range(node_types):
            offered_again = service_rate * work.now.waiting[a, h]
            work.change.waiting[a, h] += min(work.loose[a, h], 0.0) - offered_again
            work.loose[a, h] = max(work.loose[a, h], 0.0) + offered_again
            work.supply[tables.types[a].node_type, h] += work.loose[a, h]
    for g in range(node_types):
        for h in range(node_types):
            supply, demand = work.supply[g, h] + TINY, work.supply[h, g] + TINY
            work.matched[g, h] = 1.0 if g == h else _smooth_minimum(supply, demand) / supply
    for a in range(tables.living):
        g = tables.types[a].node_type
        for h in range(node_types):
            work.change.waiting[a, h] += (1 - work.matched[g, h]) * work.loose[a, h]
        for b in range(tables.living):
            h = tables.types[b].node_type
            matched = work.matched[g, h] * work.loose[a, h]
            work.new_edges[a, b] += matched * work.loose[b, g] / (work.supply[h, g] + TINY) / 2
