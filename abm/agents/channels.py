"""The reaction channels that a model's flows give, and upper bounds on their rates."""

import math
from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property

from abm.contacts.arrangement import Contacts
from ode_reference import Model
from ode_reference.algebra.expressions import TIME, Call, Expr, evaluate, names, substitute
from ode_reference.algebra.intervals import Span, upper_bound
from ode_reference.description.checks import bad_rate, with_totals
from ode_reference.description.edges import EdgeRates
from ode_reference.description.meetings import cause_of
from ode_reference.description.parts import Flow
from ode_reference.description.schedule import Period, event_flows

_ROUNDING = 1e-12  # for each person: a rate that is no further below zero than this counts as zero


@dataclass
class Channel:
    """One term of a flow, within one period.

    Off the graph, its propensity is `rate` × the counts of the `factors` / the total count of the `divisor`. On the
    graph, `rate` is that of one edge or one infectious person, and the `factors` are the origin and the partner.
    """

    flow: Flow
    rate: Expr  # a number, unless time or the counts make it vary
    factors: tuple[str, ...] = ()
    divisor: frozenset[str] | None = None
    cause: str | None = None  # the state of the contact or the parent behind an event
    on_graph: bool = False

    @cached_property
    def depends_on_time(self) -> bool:
        return TIME in names(self.rate)

    def has_people(self, counts: Mapping[str, float]) -> bool:
        """Whether anybody can start an event. If not, the rate is never needed, and may well be 0 / 0.

        On the graph a contact is made first, and only then found to reach a member of the origin or not.
        """
        return all(counts[name] for name in (self.factors[1:] if self.on_graph else self.factors))

    def well_mixed_propensity(self, rate: float, counts: Mapping[str, int], now: float) -> float:
        for name in self.factors:
            rate *= counts[name]
        if rate == 0 or self.divisor is None:
            return rate
        if total := sum(counts[name] for name in self.divisor):
            return rate / total
        raise bad_rate(self.flow, now, counts)


def channels_of(model: Model, contacts: Contacts, schedule: list[Period], period: Period) -> list[Channel]:
    found, done = [], dict[Call, Expr]()
    edge_rates = EdgeRates(model, contacts.edge_rule(model)) if contacts.network else None
    for flow in event_flows(model, schedule):
        if flow.terms is None:
            found.append(Channel(flow, substitute(flow.rate, period.parameters, done)))
        for term in flow.terms or ():
            factors = tuple(filter(None, (flow.origin, term.partner)))
            on_edge = edge_rates.of(flow, term) if edge_rates else None
            rate = substitute(term.coefficient if on_edge is None else on_edge, period.parameters, done)
            found.append(Channel(flow, rate, factors, term.total, cause_of(model, flow, term), on_edge is not None))
    return [channel for channel in found if channel.rate != 0]


class RateBounds:
    """Bounds each channel's rate over a window of time, by interval arithmetic, for as long as the counts stay.

    A rate that does not depend on time is its own bound. If none does, the window never ends.
    """

    def __init__(self, model: Model, channels: list[Channel]) -> None:
        self._model, self._channels = model, channels
        self.window_length = model.duration / 100  # a first guess, which the simulation doubles and halves
        self.window_end = math.inf
        self.values: list[float] = []  # by channel
        self._found_for: tuple[Mapping[str, int], float] | None = None  # the counts and the window's length

    def update(self, counts: Mapping[str, int], now: float) -> None:
        if self._found_for != (counts, self.window_length) or now >= self.window_end:
            self.values = self._new_bounds(counts, now)
            self._found_for = counts, self.window_length

    def _new_bounds(self, counts: Mapping[str, int], now: float) -> list[float]:
        values, done = with_totals(self._model.totals, counts), dict[int, float]()
        steady = [0.0 if c.depends_on_time else self._checked_rate(c, values, now, done) for c in self._channels]
        varying = {k: c for k, c in enumerate(self._channels) if c.depends_on_time and c.has_people(counts)}
        if not varying:
            self.window_end = math.inf
            return steady
        # Over a long window, interval arithmetic may find no finite bound for a valid rate. So shorten it, and retry.
        while True:
            self.window_length = max(self.window_length, 1e-15 * abs(now))
            self.window_end = now + self.window_length
            spans = {name: (count, count) for name, count in values.items()} | {TIME: (now, self.window_end)}
            known: dict[Call, Span] = {}
            bounds = {k: upper_bound(channel.rate, spans, known) for k, channel in varying.items()}
            invalid = [k for k, bound in bounds.items() if not -_ROUNDING * (1 + values["N"]) < bound < 1e100]
            if not invalid:
                return [max(bounds.get(k, rate), 0.0) for k, rate in enumerate(steady)]
            if self.window_length < 1e-14 * (abs(now) + self._model.duration):
                raise bad_rate(self._channels[invalid[0]].flow, now, counts)
            self.window_length /= 4

    def exact_rate(self, channel: Channel, counts: Mapping[str, int], now: float) -> float:
        return self._checked_rate(channel, with_totals(self._model.totals, counts) | {TIME: now}, now, {})

    def _checked_rate(self, channel: Channel, values: Mapping[str, float], now: float, done: dict[int, float]) -> float:
        if isinstance(channel.rate, float) and channel.rate >= 0:  # a trigger may have made it negative
            return channel.rate
        if not channel.has_people(values):
            return 0.0
        rate = evaluate(channel.rate, values, zero_wins=True, done=done)
        if not -_ROUNDING * (1 + values["N"]) < rate < math.inf:
            raise bad_rate(channel.flow, now, {name: values[name] for name in self._model.states})
        return max(rate, 0.0)
