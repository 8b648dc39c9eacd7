"""Carry an event out: find the person whom it concerns, and move them.

`people` is None in a well-mixed population, where people are interchangeable and counts are enough. numba compiles
each case apart, without the other's branches.
"""

from typing import Any

from ode_reference.compiling.jit import inline, merged, subroutine

from .graph.drawing import NO_STUB, accept_by_weight, random_member, random_partner, random_stub
from .graph.layout import NOBODY
from .graph.members import relist
from .graph.people import People
from .graph.rewiring import add_newcomer, exchange_partners, remove_the_dead
from .graph.sites import form_partnership, has_sites, kind_of, separate_at_random, update_sites
from .graph.tracing import forget, name_the_rule, pick_partners, separate
from .methods.bystanders import accept_among_bystanders
from .methods.formulas import take_steps, this_period
from .state.counting import count_events, report_bad_rate
from .state.output import is_logging, log_event
from .state.simulation import Simulation
from .tables import kinds
from .tables.records import COUNTS, OUTSIDE


@merged
def fire(sim: Simulation, people: People | None, index: int, chosen: int) -> None:
    """Carry out an event of the channel with this index. `chosen` is NOBODY unless a rule or campaign names a node."""
    channel = sim.tables.channels[index]
    if channel.kind == kinds.COUNTER:
        count_events(sim, index, 1.0)
    elif channel.kind >= kinds.TURNOVER:
        _change_partners(sim, people, index, chosen)
    elif channel.kind == kinds.INDIVIDUAL and sim.state.counts[COUNTS + channel.origin] == 0:
        report_bad_rate(sim, index)  # a rate that is not in proportion to its compartment has outlived its people
    else:
        moves, node, infector, stub = _find_person(sim, people, channel, chosen)
        if moves:
            move_person(sim, people, index, node, infector, stub)


@inline
def _find_person(sim: Simulation, people: People | None, channel: Any, chosen: int) -> tuple[bool, int, int, int]:
    """Return whether anybody moves, and then their node, their infector's, and the infector's stub.

    On a graph the infectious propose contacts along all their edges. One that finds its partner in another compartment
    than the flow's origin changes nothing: a *phantom process* (Cota and Ferreira 2017). So a move updates no
    neighbour, and costs no more for a hub.
    """
    moves, node, infector, stub = True, chosen, NOBODY, NO_STUB
    if people is None:
        moves = not channel.meets_bystanders or accept_among_bystanders(sim, channel)
    elif channel.kind == kinds.EDGE_CONTACT:
        infector, stub = random_stub(sim, people, channel.cause)
        node = people.partner[stub]
        moves = people.nodes[node].compartment == channel.origin and accept_by_weight(sim, people, stub)
    elif channel.kind == kinds.INDIVIDUAL and chosen == NOBODY:
        node = random_member(sim, people, channel.origin)
    elif channel.kind == kinds.PERSON_CONTACT:
        infector = random_member(sim, people, channel.cause)
        stub = random_partner(sim, people, infector)
        node = NOBODY if stub == NO_STUB else people.partner[stub]
        moves = people.nodes[node].compartment == channel.origin
    return moves, node, infector, stub


@inline
def _change_partners(sim: Simulation, people: People | None, index: int, chosen: int) -> None:
    if people is None:
        return
    channel = sim.tables.channels[index]
    if channel.kind == kinds.FORMING:
        form_partnership(sim, people, channel.site_list, channel.other_site_list)
    elif channel.kind == kinds.ENDING:
        separate_at_random(sim, people, channel.site_list)
    elif channel.kind == kinds.TURNOVER:
        exchange_partners(sim, people)
    else:
        _separate_by_rule(sim, people, index, chosen)


@subroutine
def _separate_by_rule(sim: Simulation, people: People, index: int, node: int) -> None:
    if sim.tables.channels[index].sets_off:
        _set_off_rules(sim, people, index, node)
    separate(sim, people, node)
    name_the_rule(sim)
    count_events(sim, index, 1.0)


@subroutine
def _set_off_rules(sim: Simulation, people: People, index: int, node: int) -> None:
    """Pick the partners whom this event of the channel reaches, with the rules' chances at this moment."""
    channel, period = sim.tables.channels[index], this_period(sim)
    sim.scratch.values[sim.tables.time] = sim.state.now.time
    take_steps(sim, period.first_chance_step, period.stop_chance_step)
    by_a_rule = channel.kind in (kinds.REACHED, kinds.SEPARATION)
    pick_partners(sim, people, node, channel.sets_off, sim.scratch.control.generation + 1 if by_a_rule else 0)


@inline
def move_person(sim: Simulation, people: People | None, index: int, node: int, infector: int, stub: int) -> None:
    """Move one person along a channel. The counts, lists, partnerships, rules and log all follow from here.

    Every move on a graph comes here, and so does every move that is logged. A well-mixed run with no log has no person
    to move, so its short cuts go straight to `add_events`, the part of this that changes the counts.

    `node` is NOBODY for a newcomer, and where people are interchangeable. `stub` is the infector's end of the edge, if
    the move is by contact.
    """
    channel, kind_of_partnership = sim.tables.channels[index], -1
    origin, target = channel.origin, channel.target
    if people is not None:
        if origin == OUTSIDE:
            node = add_newcomer(sim, people, target)
        else:
            relist(sim, people, node, origin, target)
        if channel.sets_off:
            _set_off_rules(sim, people, index, node)
    count_events(sim, index, 1.0)
    if is_logging(sim):
        if people is not None and has_sites(people) and stub != NO_STUB:
            kind_of_partnership = kind_of(people, stub)
        log_event(sim, origin, target, node, infector, channel.cause, kind_of_partnership)
        if people is not None and channel.kind == kinds.REACHED:
            name_the_rule(sim)
    if people is not None:  # up to here the person still has the partners of before the move
        if target == OUTSIDE:
            forget(people, node)
            remove_the_dead(sim, people, node)
        if has_sites(people):
            update_sites(sim, people, node, origin, target)
