"""Partnerships that form and end, between binding sites. `ode_reference.dynamics.partnership_rates` has their rates.

Everybody has the same number of stubs, of which their group uses some as sites. Each site is in one *site list*. List
2 × (kind × groups + group) has the free sites of a kind and a group, and the next list has the occupied ones. The
lists' lengths are counts, so forming and ending are reaction channels like any other.
"""

from typing import Any

from abm.engine.state.counting import add_to_count
from abm.engine.state.output import is_logging, log_event
from abm.engine.state.simulation import Simulation
from abm.engine.tables.records import OUTSIDE
from abm.replicates.batch import BEGINS, BEREAVED, SEPARATES
from ode_reference.compiling.jit import inline, subroutine

from .drawing import random_site
from .former_partners import expect_to_remember, remember
from .layout import NOBODY
from .members import stubs_of
from .people import People
from .rewiring import join, may_pair, take_from_list


@inline
def has_sites(people: People) -> bool:
    return len(people.layout.sites.free_list) > 0


@inline
def kind_of(people: People, stub: Any) -> int:
    groups = len(people.layout.sites.free_list) - 1
    return int(people.listed_at[stub].stub_list // (2 * groups))


@inline
def _enter_list(sim: Simulation, people: People, node: Any, stub: Any, site_list: Any) -> None:
    position = people.list_size[site_list]
    people.stub_lists[site_list, position, 0], people.stub_lists[site_list, position, 1] = stub, node
    people.listed_at[stub].stub_list, people.listed_at[stub].position = site_list, position
    people.list_size[site_list] = position + 1
    sim.scratch.bounds.stale |= add_to_count(sim, sim.tables.first_sites + site_list, 1)


@inline
def _leave_list(sim: Simulation, people: People, stub: Any) -> int:
    """Take the site out of its list, and return which list that was."""
    site_list, position = int(people.listed_at[stub].stub_list), people.listed_at[stub].position
    people.listed_at[take_from_list(people, site_list, position)].position = position
    sim.scratch.bounds.stale |= add_to_count(sim, sim.tables.first_sites + site_list, -1)
    return site_list


@inline
def _set_weight(people: People, node: Any, stub: Any) -> None:
    if len(people.weight):
        offset = stub - stubs_of(people, node)[0]
        weight = _root_weight(people, node, offset) * _root_weight(people, people.partner[stub], offset)
        people.weight[stub] = people.weight[people.opposite[stub]] = weight


@inline
def _root_weight(people: People, node: Any, offset: Any) -> float:
    layout = people.layout
    return float(layout.sites.root_weight[layout.compartments[people.nodes[node].compartment].group, offset])


@inline
def _log_change(sim: Simulation, people: People, node: Any, stub: Any, change: int) -> None:
    if is_logging(sim):
        log_event(sim, OUTSIDE, OUTSIDE, node, people.partner[stub], OUTSIDE, kind_of(people, stub)).change = change


@subroutine
def form_partnership(sim: Simulation, people: People, free_list: Any, other_free_list: Any) -> bool:
    """Pair two random free sites, unless they are one person's or those of partners. Returns whether they paired."""
    a, stub_a = random_site(sim, people, free_list)
    b, stub_b = random_site(sim, people, other_free_list)
    if not may_pair(people, a, b):
        return False
    join(people, a, stub_a, b, stub_b)
    _enter_list(sim, people, a, stub_a, _leave_list(sim, people, stub_a) + 1)
    _enter_list(sim, people, b, stub_b, _leave_list(sim, people, stub_b) + 1)
    _set_weight(people, a, stub_a)
    _log_change(sim, people, a, stub_a, BEGINS)
    return True


@subroutine
def end_partnership(sim: Simulation, people: People, node: Any, stub: Any, change: int) -> None:
    """Free an occupied site and its partner's. `change` is the reason, for the log."""
    other, other_stub = people.partner[stub], people.opposite[stub]
    _log_change(sim, people, node, stub, change)
    expect_to_remember(people, node, other)
    people.partner[stub] = people.partner[other_stub] = NOBODY
    _enter_list(sim, people, node, stub, _leave_list(sim, people, stub) - 1)
    _enter_list(sim, people, other, other_stub, _leave_list(sim, people, other_stub) - 1)
    remember(sim, people, node, other, kind_of(people, stub))


@inline
def separate_at_random(sim: Simulation, people: People, occupied_list: Any) -> None:
    node, stub = random_site(sim, people, occupied_list)
    end_partnership(sim, people, node, stub, SEPARATES)


@subroutine
def update_sites(sim: Simulation, people: People, node: Any, origin: Any, target: Any) -> None:
    """Give a person the sites of their new compartment's group, and end any partnership whose site that group lacks.

    OUTSIDE has no sites, which covers births and deaths.
    """
    before, after = people.layout.compartments[origin].group, people.layout.compartments[target].group
    if before == after:
        return
    free_lists, (first, stop) = people.layout.sites.free_list, stubs_of(people, node)
    for stub in range(first, stop):
        free_list = free_lists[after, stub - first]
        if people.partner[stub] != NOBODY and free_list < 0:
            end_partnership(sim, people, node, stub, BEREAVED)
        if free_lists[before, stub - first] >= 0:
            _leave_list(sim, people, stub)
        occupied = people.partner[stub] != NOBODY
        if free_list >= 0:
            _enter_list(sim, people, node, stub, free_list + 1 if occupied else free_list)
        if occupied:
            _set_weight(people, node, stub)
