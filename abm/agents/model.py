"""An epidemic among people on a live graph, one exact event at a time."""

import math
from bisect import bisect_right
from collections.abc import Hashable, Iterable, Mapping
from itertools import accumulate

import mesa
import networkx as nx
import numpy as np
import pandas as pd

from abm.contacts.arrangement import Contacts, arrange
from abm.contacts.as_fitted import as_fitted
from abm.networks.loading import GraphLike, load_network
from abm.networks.network import kind_names
from abm.options import UNSTATED, ContactRules, Newcomers, Transmission
from abm.replicates.batch import Batch
from abm.replicates.events import EventViews, NewcomerLabels, log_table
from abm.replicates.lookout import Lookout
from abm.seeds import RngLike, as_seed
from ode_reference import InputError, Model
from ode_reference.description.checks import bad_rate
from ode_reference.description.parts import destination
from ode_reference.dynamics.solving import output_times
from ode_reference.loading.model_file import ModelLike, as_model
from ode_reference.options import DEFAULT_POINTS

from . import rates
from .bag import Bag
from .cascade import Cascade
from .clock import ClockedModel
from .ledger import Ledger
from .partnerships import Partnerships
from .person import Person, set_state
from .places import Places
from .ties import Ties


class EpidemicModel(EventViews, ClockedModel):
    """A Mesa model of `Person` agents, which runs the same process as the compiled engine.

    Subclasses may override `on_transition`, `accept_transmission` and `person_class`, and call `move`, `connect` and
    `disconnect`. `model`, `graph`, `transmission`, `newcomers`, `turnover`, `t_end`, `points`, `weights`, `events` and
    `rng` are as in `abm.simulate`.

    Args:
        parameters: Values to set first, which suits `mesa.batch_run`.
        population: The size to scale the model to first.

    Attributes:
        now: The epidemic's clock, by which it runs and schedules. Mesa's own `time` counts steps.
        description: The compartment model.
        times: The output times.
        graph: The live networkx graph. The complete graph has no stored edges.
        people: The living `Person` for each label.
        running: False after the last output time.
        datacollector: Mesa's, with the time and the counts at each step.
        person_class: The class of the agents.
    """

    person_class: type[Person] = Person
    _lookout: Lookout | None = None
    _last_agent_id = 0

    def __init__(
        self,
        model: ModelLike,
        graph: GraphLike = None,
        *,
        transmission: Transmission = UNSTATED["transmission"],
        newcomers: Newcomers = UNSTATED["newcomers"],
        turnover: float = UNSTATED["turnover"],
        t_end: float | None = None,
        points: int = DEFAULT_POINTS,
        parameters: Mapping[str, float] | None = None,
        population: int | None = None,
        weights: str | int | None = None,
        events: bool = False,
        rng: RngLike = None,
    ) -> None:
        seed = as_seed(rng)
        ClockedModel.__init__(self, seed)
        model = as_model(model).with_parameters(parameters)
        model = model if population is None else model.with_population(population)
        rules = ContactRules(transmission=transmission, newcomers=newcomers, turnover=turnover)
        graph = graph if weights is None else load_network(graph, weights=weights)
        model, graph, rules = as_fitted(model, graph, rules, seed)
        self.description, self._contacts = arrange(model, graph, rules, seed)
        self.times = output_times(model, t_end, points)
        self.now = model.t_start
        self.graph = nx.Graph()
        self.people: dict[Hashable, Person] = {}
        self._members: dict[str, Bag[Person]] = {name: Bag() for name in model.states}
        self._ledger, sites = Ledger(self.description, events), self._contacts.sites(self.description)
        self._ties: Ties = (
            Places(sites, self.graph, self.random, self._log_partnership)
            if sites
            else Partnerships(self.description, self._contacts, self.graph, self.random)
        )
        self._populate(self._contacts)
        self._next_tick: tuple[float, list[float]] | None = None
        self._schedule = self._contacts.schedule(self.description)
        self._hooks_ready = False  # a subclass is not set up yet, so moves at time 0 call no hook
        self._open_period(0)
        self._hooks_ready, self._cascade = True, Cascade()
        # A function with its arguments can be pickled, unlike a lambda; and Mesa 3.4.1 and 3.4.2 refuse a partial.
        reporters = {name: [_count, [name, self]] for name in model.compartments}
        self.datacollector = mesa.DataCollector({"time": "now", **reporters})
        self.datacollector.collect(self)

    # Hooks and actions for subclasses

    def on_transition(self, person: Person, origin: str | None, target: str | None, infector: Person | None) -> None:
        """A hook, called after each change of compartment, birth and death.

        Args:
            person: Who has moved.
            origin: Their compartment before; None at a birth.
            target: Their compartment now; None at a death.
            infector: Whose contact, or whose giving birth, caused the move, if anybody's did.
        """

    def accept_transmission(self, infector: Person, person: Person, target: str) -> bool:
        """A hook, called before a contact moves somebody.

        Args:
            infector: Who makes the contact.
            person: Who would move.
            target: The compartment that they would move to.

        Returns:
            False to prevent it.
        """
        return True

    def move(self, person: Person, target: str | None, infector: Person | None = None) -> None:
        """Move somebody now. It calls `on_transition`, which may move others in its turn.

        Args:
            person: A living person.
            target: A compartment, or None for death.
            infector: Whom to record as the cause.
        """
        if person.state is None:
            raise InputError(f"{person} cannot be moved")
        model = self.description
        if target is not None:
            target = destination(model.cells, model.groupings, model.cells[person.state], model.compartment(target))
        if target is not None and model.cells[target].compartment in model.counters:
            self._ledger.tallies[target] += 1
            target = None
        if target != person.state:
            self._transition(person, target, infector)

    def connect(self, a: Person, b: Person) -> None:
        """Start a partnership between the living people `a` and `b`."""
        if None in (a.state, b.state) or not self._ties.connect(a, b):
            raise InputError(f"{a} and {b} cannot become partners")
        self._next_tick = None

    def disconnect(self, a: Person, b: Person) -> None:
        """End the partnership of `a` and `b`. Neither looks for another."""
        if not self.graph.has_edge(a.label, b.label):
            raise InputError(f"{a} and {b} are not partners")
        self._ties.disconnect(a, b)
        self._next_tick = None

    @property
    def counts(self) -> dict[str, int]:
        """The number in each compartment."""
        model, living = self.description, self._counts
        if model.states == model.compartments:
            return living
        counted = {name: living.get(name, n + self._ledger.tallies[name]) for name, n in model.starting_counts.items()}
        return {name: int(count) for name, count in model.by_compartment(counted).items()}

    @property
    def _counts(self) -> dict[str, int]:
        return {name: len(members) for name, members in self._members.items()}

    # The process

    def _advance(self, until: float) -> None:
        while True:
            # A tick drawn beyond `until` is kept for the next step, so the output times never change a path.
            time, cumulative = self._next_tick = self._next_tick or self._draw_tick()
            period_end, appointed = self._schedule[self._period].end, self._agenda.next_time()
            if (first := min(time, period_end, self._window.end, appointed)) > until:
                self.now = until
                return
            if first == appointed < period_end:  # the tick is kept here too, unless the event changes a rate
                self.now = first
                self._agenda.keep_next()
                continue
            self.now, self._next_tick = first, None
            if first == period_end:
                self._open_period(self._period + 1)
            elif first == self._window.end:
                self._window.length *= 2
            elif (index := bisect_right(cumulative, self.random.random() * cumulative[-1])) < len(self._channels):
                self._fire(self._channels[index], self._bounds[index])
            else:
                self._ties.change(index - len(self._channels), self.now)

    def _log_partnership(self, a: Person, b: Person, kind: str, change: int) -> None:
        self._ledger.record_partnership(self.now, a.label, b.label, kind, change)

    def _draw_tick(self) -> tuple[float, list[float]]:
        """The time of the next tick, and the running sum of the rates: each channel's, then the ties'."""
        counts = self._counts
        self._bounds = self._window.bounds(self._channels, counts, self.now)
        each = [self._rate(channel, bound, counts) for channel, bound in zip(self._channels, self._bounds, strict=True)]
        cumulative = list(accumulate([*each, *self._ties.rates()]))
        return self.now + (self.random.expovariate(cumulative[-1]) if cumulative[-1] else math.inf), cumulative

    def _rate(self, channel: rates.Channel, rate: float, counts: Mapping[str, int]) -> float:
        if channel.on_graph and self._contacts.rules["transmission"] == "per-person":
            return rate * counts[channel.factors[1]]
        if channel.on_graph:
            return rate * len(self._ties.pairs_from[channel.cause]) * self._ties.greatest_weight
        return channel.well_mixed_rate(rate, counts, self.now)

    def _fire(self, channel: rates.Channel, bound: float) -> None:
        origin, target = channel.flow.origin, channel.flow.target
        if channel.timed and self.random.random() * bound >= self._window.value(channel, self._counts, self.now):
            self._window.length /= 2  # the clock ran at an upper bound, and this tick is thinned away
            return
        if origin is None and target is None:
            self._ledger.tallies.update(channel.flow.tallies)
            return
        infector = self._members[channel.cause].draw(self.random) if channel.cause else None
        if origin is None:
            self._transition(self._new_person(next(self._new_labels)), target, infector, channel.flow.tallies)
            if self._lookout is not None and len(self.people) > self._lookout.alarm:
                self._lookout.check(np.array(list(self._counts.values()), dtype=float), self.now)
            return
        if not channel.on_graph or infector is None:
            if not self._members[origin]:
                raise bad_rate(channel.flow, self.now, self._counts)
            person = self._members[origin].draw(self.random)
        elif self._contacts.rules["transmission"] != "per-person":
            infector, person = self._ties.pairs_from[channel.cause].draw(self.random)
            if self.random.random() * self._ties.greatest_weight >= self._ties.weight(infector, person):
                return
        elif any(weights := [self._ties.weight(infector, partner) for partner in infector.partners]):
            (person,) = self.random.choices(infector.partners, weights)
        else:
            return
        if person.state != origin:
            return
        accepted = (
            infector is None or target is None or self.accept_transmission(infector, person, self._written(target))
        )
        if accepted and person.state is not None:  # the hook may have removed them
            self._transition(person, target, infector, channel.flow.tallies)

    def _written(self, state: str) -> str:
        return self.description.cells[state].compartment

    def _transition(
        self, person: Person, target: str | None, infector: Person | None, tallies: Iterable[str] = ()
    ) -> None:
        origin, source = person.state, infector and infector.state
        kind = self.graph.get_edge_data(person.label, infector.label, {}).get("kind") if infector else None
        if origin is not None:
            self._members[origin].remove(person)
        if target is None:
            self._ties.leave(person)
            self.graph.remove_node(person.label)
            del self.people[person.label]
            set_state(person, None)
            person.remove()
        else:
            self._put(person, target)
            if origin is None:
                self._ties.join(person)
            else:
                self._ties.moved(person, origin)
        self._next_tick = None
        self._ledger.record(self.now, person.label, origin, target, infector and infector.label, source, kind)
        self._ledger.tallies.update(tallies)
        before, after = (state and self._written(state) for state in (origin, target))
        if self._hooks_ready and before != after:
            self._cascade.call(self.on_transition, (person, before, after, infector))

    def _open_period(self, number: int) -> None:
        self._period, period = number, self._schedule[number]
        self._channels = rates.channels(self.description, self._contacts, self._schedule, period)
        self._window = rates.Window(self.description)
        self._ties.open(period)
        self._next_tick = None
        for move in period.moves:
            for person in list(self._members[move.origin]):
                if self.random.random() < move.share and person.state == move.origin:
                    self._transition(person, move.target, None)

    # Setting up

    def _populate(self, contacts: Contacts) -> None:
        network, model = contacts.network, self.description
        if contacts.placement is None:
            starts = contacts.placing.at_random(model, self.random)
        else:
            starts = [model.states[index] for index in contacts.placement]
        labels = (network and network.labels) or range(len(starts))
        self._new_labels = NewcomerLabels(labels)
        people = [self._new_person(label) for label in labels]
        for person, compartment in zip(people, starts, strict=True):
            self._put(person, compartment)
            self._ledger.start(person.label, compartment)
        self._ties.start(people)

    def register_agent(self, agent: mesa.Agent) -> None:
        # Mesa 3.3 numbers agents in a global table, which keeps every model alive and knows nothing of a copy.
        if getattr(mesa.Agent, "_ids", {}).pop(self, None) is not None:
            agent.unique_id = self._last_agent_id = self._last_agent_id + 1
        super().register_agent(agent)

    def _new_person(self, label: Hashable) -> Person:
        person = self.people[label] = self.person_class(self, label)
        self.graph.add_node(label, agent=person)
        return person

    def _put(self, person: Person, compartment: str) -> None:
        set_state(person, compartment)
        self._members[compartment].add(person)

    def _event_log(self) -> tuple[pd.DataFrame | None, Model]:
        ledger, kinds = self._ledger, kind_names(self._contacts.network)
        return log_table(self.description, ledger.log, kinds) if ledger.keeps_log else None, self.description


def _count(compartment: str, model: EpidemicModel) -> int:
    return model.counts[compartment]


def play(epidemic: EpidemicModel, replicate: int, lookout: Lookout) -> Batch:
    """Run it to its end, and give what the compiled engine gives."""
    epidemic._lookout, ledger, counts = lookout, epidemic._ledger, []
    for point in range(len(epidemic.times)):
        if point:
            epidemic.step()
        counts.append([*epidemic._counts.values(), *(ledger.tallies[name] for name in epidemic.description.tallies)])
    log = epidemic._event_log()[0]
    log = None if log is None else log.assign(replicate=replicate)
    return Batch(replicate, ledger.outcomes(epidemic.now), np.array([counts], np.int64), log)
