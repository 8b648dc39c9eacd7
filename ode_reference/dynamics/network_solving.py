"""Solve the network ODE: the pair approximation on a graph (pairs.py) or among partnerships (site_equations.py).

This module chooses how many degree classes the equations can afford, and a solver to suit their stiffness.
"""

import math

import numpy as np
from scipy.integrate import LSODA, RK45

from ode_reference import limits
from ode_reference.algebra.expressions import to_text
from ode_reference.arrays import Floats
from ode_reference.description.labels import unused_labels
from ode_reference.description.meetings import uses_graph
from ode_reference.description.model import Model
from ode_reference.description.parts import Campaign
from ode_reference.description.schedule import Period
from ode_reference.description.structure import Graph, Partnering, Structure
from ode_reference.description.triggers import triggers_of
from ode_reference.errors import InputError

from .course import Course, in_force
from .driver import Driver, Solution
from .equations import Equations
from .hazards import Hazards, hazards_of
from .integration import Troughs, UnsolvedOde
from .pairs import PairEquations
from .site_equations import SiteEquations
from .sites import Sites
from .solving import trajectory, with_details
from .triggering import Watch
from .wiring import wiring_of

_TOLERANCE = 1e-6
_TYPES, _CLASSES = 70, (10, 16)  # to aim for; the work goes as the square of the types
_HUBS = 0.03  # the share of stubs in the top degree class, whose rates set the length of a step
_IMPLICIT_UNKNOWNS = 300  # a dense Jacobian is cheap up to here
_STIFF = 20_000  # the fastest rate times the duration, above which explicit steps are too many


class NoNetworkOde(InputError):
    """The pair approximation cannot be derived or solved."""


def network_trajectory(model: Model, structure: Graph, times: Floats, *, details: bool = False) -> Floats:
    """Solve the model on a large graph of this structure. The columns are those of `trajectory` with its tallies."""
    if not uses_graph(model, isinstance(structure, Partnering) or structure.rule.two_sided):
        return trajectory(model, times, tallies=True, details=details)
    if (states := len(model.states)) > limits.NETWORK_TYPES:
        raise NoNetworkOde(f"it would have over {limits.NETWORK_TYPES} types of people")
    graph = Sites(model, structure) if isinstance(structure, Partnering) else structure
    triggers = triggers_of(model)
    schedule = graph.schedule if isinstance(graph, Sites) else triggers.periods
    schedule = [period for period in schedule if period.start <= times[-1]]
    duration, unfired = times[-1] - model.t_start, [in_force(period, triggers.registers) for period in schedule]
    system, stiff = (
        _on_sites(graph, unfired, duration) if isinstance(graph, Sites) else _on_graph(model, graph, unfired, duration)
    )
    size = len(system.start)
    unknowns = np.append(system.start, np.zeros(int(details) + len(model.tallies)))
    in_state = np.eye(states + 1)[system.state_of, :-1]  # by type and state; vacant nodes are in none
    names = tuple(map(to_text, wiring_of(model).switches))
    method = LSODA if stiff or size <= _IMPLICIT_UNKNOWNS else RK45
    calls = limits.NETWORK_WORK / (len(unknowns) + 2_000)
    driver = Driver(Troughs(unknowns, dip=1e-14), _TOLERANCE, method, calls_left=calls)

    def counts(vector: Floats) -> Floats:
        return vector[..., : len(in_state)] @ in_state

    def move(vector: Floats, campaign: Campaign, share: float) -> Floats:
        if campaign.order in ("degree", "partner"):
            raise NoNetworkOde(f"it cannot pick people by {campaign.order}")
        before = counts(vector)
        for origin, target in campaign.moves.items():
            system.move(vector, model.states.index(origin), model.states.index(target), share)
        return np.asarray(share * before * np.isin(model.states, list(campaign.moves)))

    def solve(number: int, period: Period, start: Floats, stops: Floats, watch: Watch | None) -> Solution:
        tape, frame = system.hazards.frame(period, system.state_of, len(start), person_time=details)
        change = system.compiled(frame, number)
        equations = Equations(change, tape, frame.steps, frame.values, frame.settings, states, counts, names)
        return driver.solve(equations, start, stops, watch=watch)

    course = Course(model, triggers, unknowns, system.state_of, solve, move)
    try:
        values, more = course.follow(
            schedule, model.t_start, times, lambda rows: np.hstack([counts(rows), rows[:, size:]])
        )
    except UnsolvedOde as error:
        raise NoNetworkOde(str(error).replace("the ODE", "it")) from None
    return with_details(model, values, more) if details else values


def _fastest_rates(model: Model, hazards: Hazards, schedule: list[Period]) -> tuple[float, float]:
    """The greatest total rate of a person's spontaneous transitions, and of those that one partner induces."""
    counts = np.array(list(model.start.values()))
    tables = np.array([hazards.at(period, period.start, counts) for period in schedule])
    return tables[:, : len(counts)].sum(axis=2).max(), tables[:, len(counts) + 1 :].sum(axis=1).max()


def _on_sites(sites: Sites, schedule: list[Period], duration: float) -> tuple[SiteEquations, bool]:
    """The equations for partnerships that form and end, and whether they are stiff."""
    system = SiteEquations(sites, schedule)
    spontaneous, induced = _fastest_rates(sites.model, system.hazards, schedule)
    stiff = (2 * (spontaneous + induced * sites.edge_factors.max()) + system.fastest) * duration > _STIFF
    if len(system.start) > (limits.STIFF_NETWORK_TYPES if stiff else limits.NETWORK_TYPES) ** 2 / 2:
        raise NoNetworkOde(f"it would have {len(system.start):,} equations, too many for rates as fast as these")
    return system, stiff


def _on_graph(model: Model, graph: Structure, schedule: list[Period], duration: float) -> tuple[PairEquations, bool]:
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
        classes = graph.classes(most, _HUBS)
        types = round((states + vacant) * len(classes.people) * len(graph.layers) ** 0.5)
        partners = 1 if graph.per_person else classes.others.max() + graph.weights.max()
        stiff = (2 * (spontaneous + induced * partners) + graph.turnover) * duration > _STIFF
        if types <= (limits.STIFF_NETWORK_TYPES if stiff else limits.NETWORK_TYPES):
            return PairEquations(model, graph, hazards, classes), stiff
        if (most := min(most, len(classes.people)) - 1) < min(5 * node_types, len(graph.people)):
            raise NoNetworkOde(f"it would have {types:,} types of people, too many for rates as fast as these")
