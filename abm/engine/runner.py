"""Call the compiled loop from Python, and deal with why it returns: a pause, a campaign, full arrays or an error."""

import math
import threading
from dataclasses import dataclass
from functools import cached_property

import numpy as np
import pandas as pd

from abm.contacts.arrangement import Contacts
from abm.replicates.batch import Heartbeat
from abm.replicates.lookout import Lookout
from ode_reference import InputError, Model, limits
from ode_reference.description.checks import bad_rate
from ode_reference.description.rules import rules_of
from ode_reference.description.schedule import event_flows
from ode_reference.description.triggers import endless, triggers_of

from . import identities, loop
from .campaigns import queue_the_chosen
from .graph.drawing import NO_GUESS
from .graph.layout import Layout, lay_out
from .graph.people import copy_people, new_people, renumbered
from .graph.rings import with_enough_rows
from .replicate import Replicate, with_new_log
from .state import status
from .state.plan import Plan
from .state.simulation import Output, Scratch, Simulation, new_output, new_scratch, new_state
from .tables.building import build_tables
from .tables.records import LIVING, Records

_CANDIDATES_BETWEEN_PAUSES = 1_000_000  # well under a second, so that Ctrl-C is heard
_FIRST_LOG_ROWS = 1 << 16


@dataclass
class _PerThread(threading.local):
    scratch: Scratch | None = None
    latest: Replicate | None = None  # all the replicates of a batch run in this one's arrays


class Runner:
    """Runs the replicates of one plan. Threads may share it, and each gets arrays of its own."""

    def __init__(
        self,
        model: Model,
        contacts: Contacts,
        plan: Plan,
        growth: float = 1.0,
        *,
        bystanders: bool = False,
        unbounded: bool = False,
    ) -> None:
        """`growth` is the greatest population that is expected, as a multiple of the starting one."""
        self.model, self.contacts, self.plan = model, contacts, plan
        assert contacts.network is None or contacts.network.size == plan.start.sum()
        self.tables = build_tables(model, contacts, bystanders=bystanders, unbounded=unbounded)
        self.follows_the_outbreak_alone = unbounded or len(self.tables.bystanders) > 0
        self._most_people = math.inf if unbounded else contacts.most_people
        peak = growth * plan.start.sum()
        self._lookout = Lookout(model, plan.end, peak, contacts.most_people) if len(plan.times) else None
        self._growth = 1.05 * growth
        self._layout: Layout | None = None
        self._lock, self.thread = threading.Lock(), _PerThread()

    def run(self, replicates: range, heartbeat: Heartbeat, *, logging: bool = False) -> Output:
        """Run a batch of replicates to their ends. With `logging`, the output's log has the events of the last."""
        latest = self.thread.latest = self.thread.latest or self._new_replicate(range(0), logging=False)
        latest.output = self._new_output(replicates, logging)
        self._drive(latest, self.plan, status.NOT_BEGUN, heartbeat)
        output, latest.output = latest.output, self._new_output(range(0), logging=False)  # the caller alone keeps it
        return output._replace(log=output.log[: output.written["events"]])

    def outcomes(self, replicates: range, heartbeat: Heartbeat) -> Records:
        return self.run(replicates, heartbeat).outcomes

    def start(self, number: int, *, logging: bool = False) -> Replicate:
        """Return the replicate with this number at its first moment, in arrays of its own."""
        replicate = self._new_replicate(range(number, number + 1), logging)
        self._drive(replicate, self.plan.stopping(self.plan.begin), status.NOT_BEGUN)
        return replicate

    def named_log(self, output: Output, number: int) -> pd.DataFrame:
        """Put names to the log of the replicate that this thread has just run."""
        assert self.thread.latest is not None
        people, rng = self.thread.latest.people, np.random.default_rng([*self.plan.key, number])
        layout, start = people.layout if people else None, self.plan.start.astype(np.int32)
        log = identities.named_log(self.model, self.contacts.network, layout, output.log, start, rng)
        return log.assign(replicate=number)

    def states_at_the_end(self) -> pd.Series:
        """Run replicate 0 on a graph, and return the index of each living person's state, by the person's number."""
        log = self.run(range(1), lambda _: None, logging=True).log
        assert self.thread.latest is not None
        assert self.thread.latest.people is not None
        return identities.states_of_the_living(self.thread.latest.people, log)

    def _new_replicate(self, numbers: range, logging: bool) -> Replicate:
        people = None
        if self.contacts.network is not None:
            people = with_enough_rows(new_people(self._shared_layout()), self.tables.rules, self._greatest_degree)
        state, output = new_state(self.tables), self._new_output(numbers, logging)
        return Replicate(self.tables, self.plan, self._go_on, state, people, np.zeros(4, np.uint64), output)

    @cached_property
    def _greatest_degree(self) -> int:
        return 0 if self.contacts.network is None else int(self._shared_layout().classes["stubs_each"].max())

    def _new_output(self, numbers: range, logging: bool) -> Output:
        rows = _FIRST_LOG_ROWS + self._greatest_degree
        if logging and self.contacts.network is not None:  # the start alone may log every person and partnership
            pairs = np.ceil(self._shared_layout().sites.starting_pairs["expected"]).sum()
            rows += self.contacts.network.size + int(pairs)
        shape = (len(numbers), len(self.plan.times), len(self.model.states) + len(self.model.tallies))
        return new_output(numbers.start, shape, self.tables.time - self.tables.first_register, rows if logging else 0)

    def _shared_layout(self, outgrown: Layout | None = None) -> Layout:
        with self._lock:
            if outgrown is not None and outgrown is self._layout:
                self._growth, self._layout = 1.6 * self._growth, None
            if self._layout is None:
                self._layout = lay_out(self.model, self.contacts, self.tables, self._growth)
            return self._layout

    def _scratch(self, replicate: Replicate) -> Scratch:
        if self.thread.scratch is None:
            people = replicate.people
            lists = 0 if people is None else 2 * len(people.size) + len(people.list_size)
            self.thread.scratch = new_scratch(self.tables, lists, self._greatest_degree)
        return self.thread.scratch

    def _go_on(self, replicate: Replicate, plan: Plan) -> None:
        self._drive(replicate, plan, status.HANDED_OVER)

    def _drive(self, replicate: Replicate, plan: Plan, begin_as: int, heartbeat: Heartbeat = lambda _: None) -> None:
        """Call the loop until it has finished every replicate of the output."""
        scratch, written = self._scratch(replicate), replicate.output.written
        control = scratch.control
        # A state that is handed over cannot be run a second time to find its peaks.
        control["exact_peaks"], control["skipped_peaks"] = begin_as == status.HANDED_OVER, False
        control["status"], written["replicates"] = begin_as, 0
        while True:
            control["budget"] = _CANDIDATES_BETWEEN_PAUSES
            sim = Simulation(self.tables, plan, replicate.state, scratch, replicate.rng, replicate.output)
            loop.run(sim, replicate.people)
            if written["replicates"] == len(replicate.output.outcomes):
                return
            self._check(replicate, scratch)
            if control["status"] == status.CHOOSING:
                queue_the_chosen(replicate, control["subject"])
            if control["status"] != status.PAUSED:
                self._grow(replicate, scratch)
            heartbeat(written["replicates"] + (replicate.time - self.plan.begin) / (self.plan.end - self.plan.begin))

    def _grow(self, replicate: Replicate, scratch: Scratch) -> None:
        """Move whatever is full into larger arrays. The replicate goes on from where it is, along the same path."""
        people, events, rows = replicate.people, replicate.output.written["events"], len(replicate.output.log)
        state, headroom = replicate.state, self._greatest_degree
        if len(state.queue) <= (needed := state.now["queued"] + len(self.tables.rules.rows)):
            replicate.state = state._replace(queue=np.resize(state.queue, 2 * needed))
        if people is not None:
            people = replicate.people = with_enough_rows(people, self.tables.rules, headroom)
        if 0 < rows <= events + headroom:
            if events > limits.LOGGED_EVENTS:
                raise InputError(f"the event log passes the limit of {limits.LOGGED_EVENTS:,} events")
            replicate.output = with_new_log(replicate.output, 2 * rows)
        has_births = people is not None and len(people.layout.degree) > 0
        if people is not None and has_births and (people.used == people.layout.classes["capacity"]).any():
            layout = self._shared_layout(outgrown=people.layout)
            replicate.people, log = copy_people(people, layout), replicate.output.log[:events]
            for nodes in (log["node"], log["partner"], replicate.state.queue["node"]):
                nodes[:] = renumbered(nodes, "first_node", people.layout, layout)
            scratch.ahead["position"], scratch.ahead["stub"] = NO_GUESS, 0

    def _check(self, replicate: Replicate, scratch: Scratch) -> None:
        time, counts = replicate.time, np.array(replicate.counts, float)
        reason, subject = scratch.control["status"], scratch.control["subject"]
        if reason == status.BAD_RATE:
            flow = event_flows(self.model, self.contacts.schedule(self.model))[self.tables.channels[subject]["flow"]]
            raise bad_rate(flow, time, dict(zip(self.model.states, counts, strict=True)))
        if reason == status.BAD_CHANCE:
            raise InputError(f"{rules_of(self.model)[subject].label}: at time {time:.6g} its chance is not from 0 to 1")
        if reason == status.ENDLESS:
            raise endless(triggers_of(self.model).rows[subject], time)
        if replicate.state.counts[LIVING] > self._most_people:
            raise InputError(f"the population passes the limit of {self.contacts.most_people:,} at time {time:.6g}")
        if self._lookout is not None:
            self._lookout.check(counts, time)
