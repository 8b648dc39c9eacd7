"""An epidemic among people on a live graph, one exact event at a time.

Events have two sources. Random ones come from the direct method (gillespie.py). Those with a known time wait in one
queue (scheduling.py): the model's changes and campaigns, the picks of its rules, users' scheduled events, and outputs.
`_advance` takes whichever is first, and stops on the way wherever a trigger's condition comes to hold (watching.py).

Whatever the cause, a person is born, moves or dies only in `_move_person`. Something that is to follow from a move
belongs at the end of that function, and if it has a delay, it goes into the queue from there.
"""

from collections.abc import Collection, Hashable, Iterable, Mapping
from functools import partial

import mesa
import networkx as nx
import numpy as np
import pandas as pd

from abm.contacts.arrangement import arrange
from abm.contacts.as_fitted import as_fitted
from abm.networks.loading import GraphLike, load_network
from abm.networks.network import kind_names
from abm.options import UNSTATED, ContactRules, Newcomers, Transmission
from abm.replicates.batch import NO_RULE, SEPARATES, Batch
from abm.replicates.events import EventViews, NewcomerLabels
from abm.replicates.lookout import Lookout
from abm.seeds import RngLike, as_seed
from ode_reference import InputError, Model
from ode_reference.description.parts import Campaign, Rule, destination
from ode_reference.description.schedule import Period
from ode_reference.description.triggers import Firings, firings
from ode_reference.dynamics.solving import output_times
from ode_reference.loading.model_file import ModelLike, as_model
from ode_reference.options import DEFAULT_POINTS

from .bag import Bag
from .campaigns import chosen_by
from .cascade import Cascade
from .clock import ClockedModel
from .gillespie import DirectMethod, FlowEvent
from .ledger import Ledger
from .person import Person
from .scheduling import Turn
from .starting import new_live_graph, starting_people
from .tracing import Pick, Tracing
from .watching import Watch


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
    _hook_cascade: Cascade | None = None  # None until a subclass has been set up, so moves at the start call no hook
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
        self._ledger = Ledger(self.description, events)
        self._live_graph = new_live_graph(
            self.description, self._contacts, self.graph, self.random, self._log_partnership
        )
        self._populate()
        self._direct_method = DirectMethod(self.description, self._contacts, self._members, self._live_graph)
        self._tracing = Tracing(
            self.description, self.graph, self.random, self._event_queue, self._take_rule, self.times
        )
        self._live_graph.on_ending = self._remember_partners if self._tracing.lookback else None
        self._watch = Watch(self.description, self._direct_method.counts, self._ledger.tallies)
        for period in self._direct_method.schedule:
            self._event_queue.add(period.start, Turn.MODEL, partial(self._begin_period, period))
        self._settle()  # the first period begins now
        self._hook_cascade = Cascade()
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
            self._move_person(person, None, infector, tallies=[target])
        elif target != person.state:
            self._move_person(person, target, infector)

    def connect(self, a: Person, b: Person) -> None:
        """Start a partnership between the living people `a` and `b`."""
        if None in (a.state, b.state) or not self._live_graph.connect(a, b):
            raise InputError(f"{a} and {b} cannot become partners")
        self._direct_method.discard_candidate()

    def disconnect(self, a: Person, b: Person) -> None:
        """End the partnership of `a` and `b`. Neither looks for another."""
        if not self.graph.has_edge(a.label, b.label):
            raise InputError(f"{a} and {b} are not partners")
        self._live_graph.disconnect(a, b)
        self._direct_method.discard_candidate()

    @property
    def counts(self) -> dict[str, int]:
        """The number in each compartment."""
        model, living = self.description, self._direct_method.counts()
        if model.states == model.compartments:
            return living
        counted = {name: living.get(name, n + self._ledger.tallies[name]) for name, n in model.starting_counts.items()}
        return {name: int(count) for name, count in model.by_compartment(counted).items()}

    @property
    def event_counts(self) -> dict[str, int]:
        """The number so far of infections, of deaths, and of the events of each named flow, rule and campaign."""
        return {name: self._ledger.tallies[name] for name in self.description.tallies}

    @property
    def firings(self) -> list[Firings]:
        """For each change with `when`: its number of `firings` so far, the `first` and `last`, and `time_in_force`."""
        return firings(self.description, self._watch.registers, self.now)

    # The process

    def _advance(self, until: float) -> None:
        while True:
            self._settle()
            candidate_time = self._direct_method.next_time(self.now, self.random)
            due_time = self._event_queue.next_time()
            trigger_time = self._watch.next_time(self.now, min(candidate_time, due_time, until))
            self.now = min(candidate_time, due_time, trigger_time, until)
            if trigger_time == self.now:
                continue
            if due_time == self.now:
                self._event_queue.run_next()
            elif candidate_time > until:
                return
            elif event := self._direct_method.fire(self.now, self.random):
                self._take_flow(event)

    def _settle(self) -> None:
        """Do all that the model's file asks for at this instant.

        A new period with its campaigns is first, and then the rules. Only when none is due may a trigger fire.
        """
        while True:
            if self._event_queue.has_due(self.now, Turn.RULE):
                self._event_queue.run_next()
            elif trigger := self._watch.due(self.now):
                self._watch.fire(trigger, self.now)
                self._take_up_rates()
                self._run_campaigns(trigger.campaigns)
            else:
                return

    def _take_flow(self, event: FlowEvent) -> None:
        flow, person, infector = event
        if person is None and flow.target is None:  # the flow only adds to a counter
            self._ledger.tallies.update(flow.tallies)
            return
        if person is None:
            person = self._new_person(next(self._new_labels))
        elif infector is not None and flow.target is not None:
            accepted = self.accept_transmission(infector, person, self.description.cells[flow.target].compartment)
            if not accepted or person.state is None:  # the hook may have removed them
                return
        self._move_person(person, flow.target, infector, flow.tallies)

    def _begin_period(self, period: Period) -> None:
        """Take up the period's rates, and run the campaigns that it begins with."""
        self._period = period
        self._take_up_rates()
        self._run_campaigns(period.campaigns)

    def _take_up_rates(self) -> None:
        """Bring every rate and chance into line with the present period and with what triggers have set."""
        period = self._watch.take_up(self._period, self.now)
        self._direct_method.begin_period(period)
        self._tracing.take_up(period.parameters)

    def _run_campaigns(self, campaigns: Iterable[Campaign]) -> None:
        for campaign in campaigns:
            eligible = {person: state for state in campaign.moves for person in self._members[state]}
            for person in chosen_by(campaign, [*eligible], self.random, on_a_graph=bool(self._contacts.network)):
                if person.state == eligible[person]:  # a hook may have moved them since they were listed
                    self._move_person(person, campaign.moves[eligible[person]], tallies=_counted_as(campaign.name))

    def _take_rule(self, rule: Rule, pick: Pick) -> None:
        partner = pick.partner.person
        if not rule.separates:
            self._move_person(partner, rule.moves[str(partner.state)], None, _counted_as(rule.name), pick)
            return
        self._tracing.set_off(partner, _counted_as(rule.name), self.now, pick)
        kind = self._tracing.kind(partner, pick.through)
        self._ledger.write((self.now, partner.label, None, None, pick.through.label, None, kind, SEPARATES), pick.rule)
        self._ledger.tallies.update(_counted_as(rule.name))
        self._live_graph.separate(partner, pick.through)
        self._direct_method.discard_candidate()

    def _move_person(
        self,
        person: Person,
        target: str | None,
        infector: Person | None = None,
        tallies: Collection[str] = (),
        pick: Pick | None = None,
    ) -> None:
        """Move a person to a state, and bring the lists, the graph, the rules, the log and the hooks into line.

        A person with no state yet is born, and one whose `target` is None dies. Each of the `tallies` goes up by one.
        If a rule makes the move, `pick` is the reason.
        """
        origin, label = person.state, person.label
        cause: tuple[Hashable, str | None, str | None] = None if pick is None else pick.through.label, None, None
        if infector is not None:  # noted first, since the move may end their partnership
            cause = infector.label, infector.state, self._tracing.kind(person, infector)
        if origin is not None:
            self._tracing.set_off(person, tallies, self.now, pick)  # first, for the same reason
            self._members[origin].remove(person)
        if target is None:
            self._live_graph.before_death(person)
            self.graph.remove_node(label)
            del self.people[label]
            person._state = None
            person.remove()
        else:
            self._enter(person, target)
            if origin is None:
                self._live_graph.after_birth(person)
                self._tracing.set_off(person, tallies, self.now)
            else:
                self._live_graph.after_move(person, origin)
        self._direct_method.discard_candidate()
        self._ledger.record_move((self.now, label, origin, target, *cause, 0), NO_RULE if pick is None else pick.rule)
        self._ledger.tallies.update(tallies)
        # The move is complete. Hooks hear of compartments only, and not of stages or groups.
        before, after = (state and self.description.cells[state].compartment for state in (origin, target))
        if self._hook_cascade is not None and before != after:
            self._hook_cascade.call(self.on_transition, (person, before, after, infector))
        if self._lookout is not None and len(self.people) > self._lookout.alarm:
            self._lookout.check(np.array(list(self._direct_method.counts().values()), dtype=float), self.now)

    def _log_partnership(self, a: Person, b: Person, kind: str, change: int) -> None:
        self._ledger.write((self.now, a.label, None, None, b.label, None, kind, change))

    def _remember_partners(self, a: Person, b: Person) -> None:
        self._tracing.former.add(a, b, self._tracing.kind(a, b), self.now)

    def _verify(self) -> None:
        """Assert that every record of who is where agrees with the others. The tests call this."""
        listed = {p.label: p for state, members in self._members.items() for p in members if p.state == state}
        assert listed == self.people == dict(self.graph.nodes("agent"))
        assert len(listed) == sum(map(len, self._members.values())) == self._ledger.living
        assert sum(person.infected for person in listed.values()) == self._ledger.infected
        assert self._event_queue.next_time() >= self.now
        self._live_graph.verify()

    # Setting up

    def _populate(self) -> None:
        labels, starts = starting_people(self.description, self._contacts, self.random)
        self._new_labels = NewcomerLabels(labels)
        people = [self._new_person(label) for label in labels]
        for person, state in zip(people, starts, strict=True):
            self._enter(person, state)
            self._ledger.record_start(person.label, state)
        self._live_graph.start(people)

    def register_agent(self, agent: mesa.Agent) -> None:
        # Mesa 3.3 numbers agents in a global table, which keeps every model alive and knows nothing of a copy.
        if getattr(mesa.Agent, "_ids", {}).pop(self, None) is not None:
            agent.unique_id = self._last_agent_id = self._last_agent_id + 1
        super().register_agent(agent)

    def _new_person(self, label: Hashable) -> Person:
        person = self.people[label] = self.person_class(self, label)
        self.graph.add_node(label, agent=person)
        return person

    def _enter(self, person: Person, state: str) -> None:
        person._state = state
        self._members[state].add(person)

    def _event_log(self) -> tuple[pd.DataFrame | None, Model]:
        return self._ledger.table(kind_names(self._contacts.network)), self.description


def _counted_as(name: str | None) -> list[str]:
    return [] if name is None else [name]


def _count(compartment: str, model: EpidemicModel) -> int:
    return model.counts[compartment]


def run_replicate(epidemic: EpidemicModel, replicate: int, lookout: Lookout) -> Batch:
    """Run an epidemic to its end, and return its results in the same form as the compiled engine."""
    epidemic._lookout = lookout
    rows, registers = [], []
    for point in range(len(epidemic.times)):
        if point:
            epidemic.step()
        rows.append([*epidemic._direct_method.counts().values(), *epidemic.event_counts.values()])
        registers.append(list(epidemic._watch.registers.values()))
    log = epidemic._event_log()[0]
    log = None if log is None else log.assign(replicate=replicate)
    outcomes, by_time = epidemic._ledger.outcomes(epidemic.now), np.array([registers], float)
    return Batch(replicate, outcomes, np.array([rows], np.int64), log, by_time[:, -1], by_time)
