"""The early growth rate of the network ODE, which gives a threshold where rules leave no branching process.

Call a type *rare* if it is empty while nobody is infected: the infected, and any that only they lead to. Let u hold the
unknowns that involve a rare type, and hold the rest still. However few the cases, their partners are often cases too,
so ratios such as [II] / [I] stay finite, and the equations u' = f(u) do not become linear. But f(c u) = c f(u). So
there is a solution u exp(r t) whose shape stays the same, and r is the growth rate.

To find it, follow the shape alone: u' = f(u) - r(u) u, where r(u) is the present growth rate of the number of cases who
are or may become infectious. That number then stays fixed, and r(u) settles at r.
"""

from collections.abc import Callable
from dataclasses import replace

import numpy as np
from scipy.integrate import OdeSolver

from ode_reference.analysis.linearity import why_not_linear
from ode_reference.analysis.threshold import linearise
from ode_reference.arrays import Flags, Floats, reached
from ode_reference.description.flows import is_infection
from ode_reference.description.model import Model
from ode_reference.description.parts import Campaign
from ode_reference.description.rules import flow_of
from ode_reference.description.schedule import at_start, frozen
from ode_reference.description.structure import Graph, Structure
from ode_reference.dynamics.acting import acting_rules, acts_without_cases
from ode_reference.dynamics.integration import LSODA_LOCK
from ode_reference.dynamics.network_solving import NoNetworkOde, System, equations_on, make_campaign, most_calls
from ode_reference.dynamics.pair_types import Tables

from .contact_rates import NoGraphTheory, generation_time

_TRACE = 1e-60  # cases, as a share of the population: too few to change the rest, and far above `TINY`
_EMPTY = 1e-14  # a share of the population
_SETTLED = 1e-6  # a change in r, times the length of a generation
_DOUBLINGS = 12  # of the span that is followed, at most
_USUAL_SPAN = 30  # generations, for judging whether the equations are stiff
# In a decline, those who linger in a rare type grow against the cases. Past this, their rounding would matter.
_MOST = 1e10


class EarlyGrowth:
    """The network ODE of a model near its infection-free state, with the rates of the start."""

    def __init__(self, model: Model, structure: Graph) -> None:
        model = frozen(model, model.values) if model.changes else model
        self._linear = linear = linearise(replace(model, transmission_factor=1.0))
        if cause := why_not_linear(model, linear.state.counts):
            raise NoGraphTheory(f"an outbreak on an endless graph cannot follow {cause}")
        counts = np.where(linear.state.counts > 1e-12 * linear.state.counts.sum(), linear.state.counts, 0)
        self._model = model = model.with_initial(model.by_state(counts))
        self._structure = replace(structure, start=None) if isinstance(structure, Structure) else structure
        self._rules = acting_rules(model, at_start(model))
        #: The mean time from one infection to the next, when well mixed and without the rules.
        self.generation = generation_time(linear)
        system, change, self._method = self._equations(1.0)
        self._system = system
        self._calls_left = most_calls(len(system.start))
        self._background = self._without_cases(system, change)
        people = system.tables(self._background).people
        self._rare = _involving(system, people < _EMPTY * people.sum())
        self._background[self._rare] = 0
        self._size = _TRACE * people.sum()
        infectious = np.array(linear.infected)[
            reached(linear.transitions.T, np.asarray(linear.new_infections.any(axis=0)))
        ]
        seeded = self._seeded(system)
        self._rare = self._reached(seeded, change)
        self._counted = np.zeros(len(system.start))
        self._counted[: len(people)] = self._of_states(system, infectious.tolist())
        self._counted = self._counted[self._rare]
        if not (cases := self._counted @ seeded[self._rare]) > 0:
            raise NoGraphTheory("with rules it comes from the network ODE, in which nobody is infected by a contact")
        self._first_cases: Floats = seeded[self._rare] / cases
        #: Whether chains had to be thinned (rule_terms.py) at the latest growth rate that was found.
        self.percolates = False

    def _equations(
        self, transmission_factor: float, like: System | None = None
    ) -> tuple[System, Callable[[Floats], Floats], type[OdeSolver]]:
        """The equations at one strength of transmission, with their right-hand side and a solver that suits it."""
        model = replace(self._model, transmission_factor=transmission_factor)
        end = model.t_start + _USUAL_SPAN * self.generation
        try:
            system, _, method = equations_on(model, self._structure, self._rules, end, like)
        except NoNetworkOde as cause:
            raise NoGraphTheory(f"with rules it comes from the network ODE, but {cause}") from None
        size = len(system.start)
        unknowns = np.zeros(size + len(model.tallies))
        _, frame = system.hazards(0).frame(at_start(model), system.types.state, len(unknowns), person_time=False)
        compiled = system.compiled(frame, 0)

        def change(now: Floats) -> Floats:
            unknowns[:size] = now
            return compiled(unknowns, float(model.t_start))[:size]

        return system, change, method

    def _of_states(self, system: System, states: list[str]) -> Flags:
        return np.isin(system.types.state, [self._model.states.index(name) for name in states])

    def _without_cases(self, system: System, change: Callable[[Floats], Floats]) -> Floats:
        """Find the people and pairs among whom the first cases appear.

        The graph's own pairs change for two generations, as in `ConfigurationModel`. If rules act while nobody is
        infected, they change the infection-free state itself, and it is followed until it settles.
        """
        model, living = self._model, system.types.state < len(self._model.states)
        infected = _involving(system, self._of_states(system, list(model.infected_states)))

        whole: Floats = system.start * model.population / (system.start[: len(living)] @ living)

        def slope(now: Floats) -> Floats:
            whole[~infected] = now
            found = change(whole)
            if found[infected].max() * self.generation > _EMPTY * model.population:
                raise NoGraphTheory("with these rules, people are infected when nobody else is")
            # If the population grows or shrinks for ever, only its shares settle.
            growth = (found[: len(living)] @ living) / (whole[: len(living)] @ living)
            return found[~infected] - (0 if self._linear.state.steady else growth) * now

        now = whole[~infected]
        for doubling in range(_DOUBLINGS if acts_without_cases(model, self._rules, model.start) else 1):
            before, now = now, self._followed(slope, now, 2 * self.generation * 2**doubling, model.population)
            if np.abs(now - before).max() < 1e-5 * model.population:
                break
        whole[~infected] = now
        return whole

    def _seeded(self, system: System) -> Floats:
        """Place a trace of cases at random, by each way of being infected."""
        model, seeded = self._model, self._background.copy()
        by_rules = (flow_of(rule, state) for rule in self._rules.values() for state in rule.moves)
        ways = {(f.origin, f.target) for f in (*model.flows, *by_rules) if is_infection(model, f)}
        for origin, target in sorted((origin, target) for origin, target in ways if origin and target):
            make_campaign(system, seeded, Campaign({origin: target}, _TRACE, None, None, None), _TRACE)
        return seeded

    def _reached(self, seeded: Floats, change: Callable[[Floats], Floats]) -> Flags:
        """Mark the rare unknowns that the first cases lead to. In the others, a solver's rounding could only grow."""
        found, sizes = self._rare & (seeded > 0), np.random.default_rng(0).uniform(1, 2, len(seeded)) * self._size
        while (more := self._rare & ~found & (change(self._background + found * sizes) > 1e-20 * self._size)).any():
            found |= more
        return np.asarray(found)

    def rate(self, transmission_factor: float) -> float:
        """Find the growth rate, with transmission multiplied as `Model.with_r0` does it."""
        system, change, self._method = self._equations(transmission_factor, self._system)
        now, self._calls_left = self._background.copy(), most_calls(len(system.start))

        def f(shape: Floats) -> Floats:
            now[self._rare] = self._size * shape
            return np.asarray(change(now)[self._rare] / self._size)

        def rate_at(shape: Floats) -> float:
            return float(self._counted @ f(shape) / (self._counted @ shape))

        def slope(shape: Floats) -> Floats:
            growth = f(shape)
            return growth - shape * (self._counted @ growth) / (self._counted @ shape)

        fastest = transmission_factor * self._linear.new_infections.max()
        shape, span = self._first_cases, 1 / (1 / self.generation + fastest)
        rates = [rate_at(shape)]
        for _ in range(_DOUBLINGS + round(np.log2(self.generation / span))):
            shape, span = self._followed(slope, shape, span, 1), 2 * span
            rates.append(rate_at(shape))
            settled = abs(rates[-1] - rates[-2]) < _SETTLED * (1 / self.generation + abs(rates[-1]))
            if (settled and len(rates) > 3) or shape.max() > _MOST:
                break
        if shape.max() < 1e3 and abs(rates[-1]) * self.generation < 1:  # a search will next ask for a rate near this
            self._first_cases = shape
        self.percolates = bool(system.rules and system.rules.percolates)
        return rates[-1]

    def _followed(self, slope: Callable[[Floats], Floats], start: Floats, span: float, scale: float) -> Floats:
        """Solve y' = slope(y) for a span of time, or until y passes `_MOST` times its usual `scale`."""

        def counted(_: float, now: Floats) -> Floats:
            self._calls_left -= 1
            if self._calls_left < 0:
                raise NoGraphTheory("with rules it comes from the network ODE, which would take too long")
            return slope(now)

        with LSODA_LOCK:
            solver = self._method(counted, 0.0, start, span, rtol=1e-6, atol=1e-10 * scale)
            while solver.status == "running" and solver.y.max() <= _MOST * scale:
                solver.step()
        if solver.status == "failed" or not np.isfinite(solver.y).all():
            raise NoGraphTheory("with rules it comes from the network ODE, which cannot be solved for its early growth")
        return np.asarray(np.maximum(solver.y, 0))


def _involving(system: System, types: Flags) -> Flags:
    """Mark the unknowns that count people of these types, their stubs, or pairs with one of them."""
    marks = np.zeros(len(system.start))
    blank = system.tables(marks)
    system.write(
        marks, Tables(blank.people + types, blank.pairs + (types[:, None] | types), blank.waiting + types[:, None])
    )
    return marks > 0
