"""Rules: how one person's event reaches their partners. docs/interventions.md states the meaning for users.

An event that sets off a rule *picks* some of the person's partners, there and then. Each pick waits in the model's
queue for the rule's delay, which may be 0, and is then tried. A pick that acts is an event in its turn, one
*generation* later. The queue sorts the picks of one instant by generation, so a chain is followed breadth first.
"""

from collections import defaultdict, deque
from collections.abc import Callable, Collection, Iterator, Mapping
from dataclasses import dataclass
from functools import partial
from random import Random
from typing import NamedTuple, TypeAlias

import networkx as nx

from abm.replicates.batch import SAME_TIME
from abm.replicates.known_times import known_times
from ode_reference import InputError, Model
from ode_reference.algebra.expressions import TIME, Expr, evaluate, substitute
from ode_reference.arrays import Floats
from ode_reference.description.checks import ROUNDING
from ode_reference.description.parts import Rule
from ode_reference.description.rules import rules_of, rules_set_off

from .person import Person
from .scheduling import EventQueue, Turn

#: A partner, and the kind of the partnership if the network has kinds.
Tie: TypeAlias = tuple[Person, str | None]


class FormerPartners:
    """Remembers each partnership that has ended, for as long as some rule may look back on it."""

    def __init__(self, span: float) -> None:
        self._span = span
        self._endings: deque[tuple[float, Person, Tie]] = deque()  # oldest first, and once for each of the two people
        self._latest: dict[Person, dict[Tie, float]] = defaultdict(dict)

    def add(self, a: Person, b: Person, kind: str | None, now: float) -> None:
        self._forget_the_old(now)
        for person, tie in ((a, (b, kind)), (b, (a, kind))):
            self._endings.append((now, person, tie))
            self._latest[person][tie] = now

    def _forget_the_old(self, now: float) -> None:
        while self._endings and self._endings[0][0] + self._span < now:
            ended, person, tie = self._endings.popleft()
            ties = self._latest[person]
            if ties.get(tie) == ended:  # unless the same two have parted again since
                del ties[tie]
            if not ties:
                del self._latest[person]

    def of(self, person: Person, lookback: float, now: float) -> list[Tie]:
        """Return the living people whose partnership with this person ended at most `lookback` ago."""
        ties = self._latest.get(person, {})
        return [tie for tie, ended in ties.items() if now <= ended + lookback and tie[0].state is not None]

    def __len__(self) -> int:
        return len(self._endings) // 2


@dataclass
class _Partner:
    """Somebody whom one event may reach. All that event's picks of them share this record."""

    person: Person
    moved: bool = False


class Pick(NamedTuple):
    rule: int  # its place in the file
    partner: _Partner
    through: Person  # whose event it was
    generation: int


class Tracing:
    """Says whom the rules pick, and when. Like the direct method, it never moves anybody: it calls `act` for that."""

    def __init__(
        self,
        model: Model,
        graph: nx.Graph,
        random: Random,
        queue: EventQueue,
        act: Callable[[Rule, Pick], None],
        outputs: Floats,
    ) -> None:
        self._model, self._graph, self._random, self._queue, self._act = model, graph, random, queue, act
        self.rules, self._known_times = rules_of(model), known_times(model, outputs)
        self.lookback = max((rule.lookback for rule in self.rules), default=0.0)
        self.former = FormerPartners(self.lookback)
        self._chances: list[dict[str, Expr]] = []  # by rule and state; numbers, or formulas of the time

    def take_up(self, parameters: Mapping[str, Expr]) -> None:
        """Use these values of the parameters from now on."""
        self._chances = [{s: substitute(c, parameters) for s, c in rule.chance.items()} for rule in self.rules]

    def set_off(self, person: Person, names: Collection[str], now: float, by: Pick | None = None) -> None:
        """Draw and queue the picks of an event that counts under these names. A rule's own event comes `by` a pick."""
        if not (self.rules and names):
            return
        generation, partners = 1 if by is None else by.generation + 1, dict[Person, _Partner]()
        for index in rules_set_off(self._model, tuple(names)):
            rule = self.rules[index]
            rank = generation * len(self.rules) + index  # by generation, and then by place in the file
            for candidate in dict.fromkeys(self._candidates(person, rule, now)):
                if self._random.random() < self._chance(index, candidate, now):
                    pick = Pick(index, partners.setdefault(candidate, _Partner(candidate)), person, generation)
                    self._queue.add(self._after(rule.delay, now), Turn.RULE, partial(self._try, pick), rank)

    def _after(self, delay: float, now: float) -> float:
        """Return when a delay ends. If that misses a change or an output only by rounding, it is that one's time."""
        rounding = SAME_TIME * (abs(now + delay) + abs(self._model.t_start))
        known = float(self._known_times[self._known_times.searchsorted(now + delay - rounding)])
        return max(known, now) if delay > 0 and known <= now + delay + rounding else now + delay

    def _candidates(self, person: Person, rule: Rule, now: float) -> Iterator[Person]:
        ties = [(partner, self.kind(person, partner)) for partner in person.partners]
        if rule.lookback:
            ties += self.former.of(person, rule.lookback, now)
        return (partner for partner, kind in ties if not rule.kinds or kind in rule.kinds)

    def _chance(self, index: int, candidate: Person, now: float) -> float:
        chance = evaluate(self._chances[index][str(candidate.state)], {TIME: now}, zero_wins=True)
        if candidate.state in self.rules[index].moves and not -ROUNDING <= chance <= 1 + ROUNDING:
            label = self.rules[index].label
            raise InputError(f"{label}: its chance is {chance:.6g} at time {now:.6g}, and must be from 0 to 1")
        return chance

    def kind(self, a: Person, b: Person) -> str | None:
        """Return the kind of the partnership between two people. It is None if they have none, or it has no kind."""
        kind: str | None = self._graph.get_edge_data(a.label, b.label, {}).get("kind")
        return kind

    def _try(self, pick: Pick) -> None:
        rule, partner = self.rules[pick.rule], pick.partner.person
        if partner.state not in rule.moves:  # as the dead never are
            return
        if rule.separates:
            together = self._graph.has_edge(partner.label, pick.through.label)
            if together and (not rule.kinds or self.kind(partner, pick.through) in rule.kinds):
                self._act(rule, pick)
        elif not pick.partner.moved:
            pick.partner.moved = True
            self._act(rule, pick)
