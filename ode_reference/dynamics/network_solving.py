"""Solve the network ODE: the pair approximation on a graph (pairs.py) or among partnerships (site_equations.py).

This module chooses how many degree classes the equations can afford, and a solver to suit their stiffness.
"""

import math
from collections.abc import Mapping
from functools import partial
from typing import TypeAlias

import numpy as np
from scipy.integrate import LSODA, RK45, OdeSolver

from ode_reference import limits
from ode_reference.algebra.expressions import to_text
from ode_reference.arrays import Floats
from ode_reference.description.labels import unused_labels
from ode_reference.description.meetings import uses_graph
from ode_reference.description.model import Model
from ode_reference.description.parts import Campaign, Rule
from ode_reference.description.schedule import Period, courses
from ode_reference.description.structure import Graph, Partnering, Structure
from ode_reference.description.triggers import triggers_of
from ode_reference.errors import InputError

from .acting import acting_rules, why_not_in_pairs
from .course import Course
from .driver import Driver, Solution
from .equations import Equations
from .hazards import Hazards, hazards_of
from .integration import Troughs, UnsolvedOde
from .pair_types import ROLES
from .pairs import PairEquations
from .site_equations import SiteEquations
from .sites import Sites
from .solving import trajectory, with_details
from .targeting import after_campaign
from .triggering import Watch
from .wiring import wiring_of

_TOLERANCE = 1e-6
_TYPES, _CLASSES = 70, (10, 16)  # to aim for; the work goes as the square of the types
_HUBS = 0.03  # the share of stubs in the top degree class, whose rates set the length of a step
_IMPLICIT_UNKNOWNS = 300  # a dense Jacobian is cheap up to here
_STIFF = 20_000  # the fastest rate times the duration, above which explicit steps are too many


System: TypeAlias = PairEquations | SiteEquations


class NoNetworkOde(InputError):
    """The pair approximation cannot be derived or solved."""


def network_trajectory(model: Model, structure: Graph, times: Floats, *, details: bool = False) -> Floats:
    """Solve the model on a large graph of this structure. The columns are those of `trajectory` with its tallies."""
    if not uses_graph(model, isinstance(structure, Partnering) or structure.rule.two_sided):
        return trajectory(model, times, tallies=True, details=details)
    system, schedule, method = equations_on(model, structure, acting_rules(model), times[-1])
    size, states, state_of = len(system.start), len(model.states), system.types.state
    unknowns = np.append(system.start, np.zeros(int(details) + len(model.tallies)))
    in_state = np.eye(states + 1)[state_of, :-1]  # by type and state; vacant nodes are in none
    names = tuple(map(to_text, wiring_of(model).switches))
    driver = Driver(Troughs(unknowns, dip=1e-14), _TOLERANCE, method, calls_left=most_calls(len(unknowns)))

    def counts(vector: Floats) -> Floats:
        return vector[..., : len(in_state)] @ in_state

    def solve(number: int, period: Period, start: Floats, stops: Floats, watch: Watch | None) -> Solution:
        tape, frame = system.hazards(number).frame(period, state_of, len(unknowns), person_time=details)
        change = system.compiled(frame, number)
        equations = Equations(change, tape, frame.steps, frame.values, frame.settings, states, counts, names)
        return driver.solve(equations, start, stops, watch=watch)

    course = Course(model, triggers_of(model), unknowns, state_of, solve, partial(make_campaign, system))
    try:
        values, more = course.follow(schedule, model.t_start, times, lambda y: np.hstack([counts(y), y[:, size:]]))
    except UnsolvedOde as error:
        raise NoNetworkOde(str(error).replace("the ODE", "it")) from None
    return with_details(model, values, more) if details else values


def equations_on(
    model: Model, structure: Graph, rules: Mapping[int, Rule], end: float, like: System | None = None
) -> tuple[System, list[Period], type[OdeSolver]]:
    """Set up the equations with these rules, as far as the time `end`. Return them, their periods, and a solver.

    They have the same degree classes and roles as any equations that they are to be `like`.
    """
    if cause := why_not_in_pairs(model, rules, on_sites=isinstance(structure, Partnering)):
        raise NoNetworkOde(cause)
    if len(model.states) > limits.NETWORK_TYPES:
        raise NoNetworkOde(f"it would have over {limits.NETWORK_TYPES} types of people")
    graph = Sites(model, structure) if isinstance(structure, Partnering) else structure
    schedule = graph.schedule if isinstance(graph, Sites) else triggers_of(model).periods
    schedule, duration = [period for period in schedule if period.start <= end], end - model.t_start
    system, stiff = (
        _on_sites(graph, schedule, rules, duration, like)
        if isinstance(graph, Sites)
        else _on_graph(model, graph, schedule, rules, duration, like)
    )
    return system, schedule, LSODA if stiff or len(system.start) <= _IMPLICIT_UNKNOWNS else RK45


def most_calls(unknowns: int) -> float:
    """How often a right-hand side of this size may be evaluated for one solution."""
    return limits.NETWORK_WORK / (unknowns + 2_000)


def make_campaign(system: System, unknowns: Floats, campaign: Campaign, share: float) -> Floats:
    """Move this share of those whom a campaign could move, in place. Return how many have left each state."""
    types = system.types
    tables, moved = after_campaign(types, system.tables(unknowns), *types.moving(campaign.moves), share, campaign.order)
    system.write(unknowns, tables)
    return np.bincount(types.state, moved, len(types.states))[: len(types.states)].astype(float)


def _possible(model: Model, schedule: list[Period]) -> list[Period]:
    """The schedule's periods; or, with triggers, those of some courses that a run may take."""
    return [period for course in courses(model) for period in course.periods] if model.has_triggers else schedule


def _fastest_rates(model: Model, hazards: Hazards, schedule: list[Period]) -> tuple[float, float]:
    """The greatest total rate of a person's spontaneous transitions, and of those that one partner induces."""
    counts = np.array(list(model.start.values()))
    tables = np.array([hazards.at(period, period.start, counts) for period in _possible(model, schedule)])
    return tables[:, : len(counts)].sum(axis=2).max(), tables[:, len(counts) + 1 :].sum(axis=1).max()


def _with_roles(model: Model, rules: Mapping[int, Rule], room: float, like: System | None) -> bool:
    """Whether to follow who infected whom, given `room` for so many times the equations that do not."""
    if like:
        return like.types.has_roles
    moved = (state for rule in rules.values() if not rule.separates for state in rule.moves)
    return room >= len(ROLES) and any(state in model.infected_states for state in moved)


def _on_sites(
    sites: Sites, schedule: list[Period], rules: Mapping[int, Rule], duration: float, like: System | None
) -> tuple[SiteEquations, bool]:
    """The equations for partnerships that form and end, and whether they are stiff."""
    system = SiteEquations(sites, schedule, rules, with_roles=False)
    spontaneous, induced = _fastest_rates(sites.model, system.hazards(0), schedule)
    stiff = (2 * (spontaneous + induced * sites.edge_factors.max()) + system.fastest) * duration > _STIFF
    room = (limits.STIFF_NETWORK_TYPES if stiff else limits.NETWORK_TYPES) ** 2 / 2 / len(system.start)
    if _with_roles(sites.model, rules, room, like):
        return SiteEquations(sites, schedule, rules, with_roles=True), stiff
    if room < 1:
        raise NoNetworkOde(f"it would have {len(system.start):,} equations, too many for rates as fast as these")
    return system, stiff


def _on_graph(
    model: Model,
    graph: Structure,
    schedule: list[Period],
    rules: Mapping[int, Rule],
    duration: float,
    like: System | None,
) -> tuple[PairEquations, bool]:
    """The equations with as many degree classes as can be solved quickly, and whether they are stiff.

    A pair changes at the rates of both its members, hence the factor 2 in the measure of stiffness.
    """
    hazards = hazards_of(model, schedule, graph.rule)
    spontaneous, induced = _fastest_rates(model, hazards, schedule)
    node_types, vacant = len(set(graph.node_type)), 0 if graph.rewires else 1
    states = len(model.states) // (graph.lifelong_groups.max() + 1)  # that one node can be in
    # A label that nothing uses multiplies the states, but it must not change the classes, and so the result.
    labels = math.prod(len(list(model.groupings.values())[k]) for k in unused_labels(model))
    most = int(np.clip(_TYPES // (states // labels + vacant), *_CLASSES)) * (2 + node_types) // 3
    while True:
        classes = like.classes if isinstance(like, PairEquations) else graph.classes(most, _HUBS)
        types = round((states + vacant) * len(classes.people) * len(graph.layers) ** 0.5)
        partners = 1 if graph.per_person else classes.others.max() + graph.weights.max()
        stiff = (2 * (spontaneous + induced * partners) + graph.turnover) * duration > _STIFF
        room = ((limits.STIFF_NETWORK_TYPES if stiff else limits.NETWORK_TYPES) / types) ** 2
        if like or room >= 1:
            with_roles = _with_roles(model, rules, room, like)
            return PairEquations(model, graph, schedule, classes, rules, with_roles=with_roles), stiff
        if (most := min(most, len(classes.people)) - 1) < min(5 * node_types, len(graph.people)):
            raise NoNetworkOde(f"it would have {types:,} types of people, too many for rates as fast as these")
