"""Start a replicate on a graph: bring back the starting network, and put people in their compartments.

A small outbreak touches few nodes of a large graph, so only those are reset.
"""

from typing import Any

from abm.compiling.random import below, uniform
from abm.engine.state.output import is_logging, log_event
from abm.engine.state.simulation import Simulation
from abm.engine.tables.records import ALL_STUBS, COUNTS, OUTSIDE
from ode_reference.compiling.jit import inline, merged, subroutine

from .layout import NOBODY
from .members import change_size, relist, stubs_of
from .people import IDLE, People
from .sites import form_partnership, has_sites, update_sites

_TRIES_FOR_EACH_PAIR = 8


@subroutine
def place_people(sim: Simulation, people: People) -> None:
    """Put people in their starting compartments, as the user says or else at random, to match the state's counts."""
    layout = people.layout
    _reset(sim, people)
    for row in range(len(layout.assigned)):
        _start_in(sim, people, layout.assigned[row, 0], layout.assigned[row, 1])
    if len(layout.assigned) == 0:
        _place_at_random(sim, people)
    if has_sites(people):
        _pair_up(sim, people)


@merged
def _reset(sim: Simulation, people: People) -> None:
    """Bring back the starting network, with everybody in the background compartment."""
    layout, totals, counts = people.layout, people.totals, sim.state.counts
    if totals.touched > len(people.touched):
        for row in layout.classes:
            _restore(people, row.first_node, row.first_node + row.starting)
    else:
        for index in range(totals.touched):
            _restore(people, people.touched[index], people.touched[index] + 1)
    totals.touched, totals.edges, totals.separations = 0, layout.edges, 0
    totals.oldest_former = totals.next_former  # which empties everybody's list of former partners
    totals.oldest_pick = totals.next_pick
    people.next_pick[:] = IDLE
    people.list_size[:] = 0
    people.vacancies[:] = 0
    people.size[:] = 0
    people.running_sums[:] = 0
    for k in range(len(layout.classes)):
        people.used[k] = layout.classes[k].starting
        change_size(people, layout.background, k, people.used[k])
        counts[ALL_STUBS] += people.used[k] * layout.classes[k].stubs_each
    counts[sim.tables.first_stubs + layout.background] = counts[ALL_STUBS]


@inline
def _restore(people: People, first: int, stop: int) -> None:
    """Reset consecutive nodes of one class. Each array has a loop of its own, which the compiler can vectorise."""
    layout = people.layout
    for node in range(first, stop):
        people.nodes[node].compartment = layout.background
    if layout.listed[layout.background]:
        first_of_class = layout.classes[people.nodes[first].degree_class].first_node
        for node in range(first, stop):
            people.members[layout.background, node], people.position[node] = node, node - first_of_class
    if len(layout.node_type):
        for node in range(first, stop):
            people.node_type[node] = layout.node_type[node]
    if len(layout.opposite):
        for stub in range(stubs_of(people, first)[0], stubs_of(people, stop - 1)[1]):
            people.partner[stub], people.opposite[stub] = layout.partner[stub], layout.opposite[stub]
            if len(layout.weight):
                people.weight[stub] = layout.weight[stub]


@merged
def _place_at_random(sim: Simulation, people: People) -> None:
    """In each block the smaller compartments draw their members, and then the largest takes the rest."""
    layout = people.layout
    for compartment in range(1, len(people.size)):
        row = layout.compartments[compartment]
        wanted = 0 if row.takes_the_rest else int(sim.state.counts[COUNTS + compartment])
        while wanted:
            node = layout.by_block[row.first + below(sim.rng, row.stop - row.first)]
            if people.nodes[node].compartment == layout.background:
                _start_in(sim, people, node, compartment)
                wanted -= 1
    for compartment in range(1, len(people.size)):
        row = layout.compartments[compartment]
        if row.takes_the_rest and compartment != layout.background:
            for k in range(row.first, row.stop):
                if people.nodes[layout.by_block[k]].compartment == layout.background:
                    _start_in(sim, people, layout.by_block[k], compartment)


@subroutine
def _start_in(sim: Simulation, people: People, node: Any, compartment: Any) -> None:
    """This is no event, so it is not counted. The log shows it as a move from the compartment to itself."""
    relist(sim, people, node, people.layout.background, compartment)
    if is_logging(sim):
        log_event(sim, compartment, compartment, node, NOBODY, OUTSIDE, -1)


@merged
def _pair_up(sim: Simulation, people: People) -> None:
    """Give everybody their sites, and form as many partnerships as the stationary network has."""
    for node in people.layout.node_of:
        update_sites(sim, people, node, OUTSIDE, people.nodes[node].compartment)
    people.totals.touched = len(people.touched) + 1  # so that the next reset does everything
    for row in people.layout.sites.starting_pairs:
        wanted = int(row.expected + uniform(sim.rng))  # rounded at random, which keeps the mean
        for _ in range(_TRIES_FOR_EACH_PAIR * wanted):
            if wanted == 0 or people.list_size[row.site_list] == 0 or people.list_size[row.other_site_list] == 0:
                break
            if form_partnership(sim, people, row.site_list, row.other_site_list):
                wanted -= 1
