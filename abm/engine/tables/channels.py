"""List the reaction channels of a model on its contacts, each with the variables of its propensity."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace

from abm.contacts.arrangement import Contacts, heaviest
from ode_reference import Model
from ode_reference.algebra.expressions import Expr, call, evaluate, names
from ode_reference.algebra.terms import Term, factors_of, multiplied
from ode_reference.description.edges import EdgeRates
from ode_reference.description.meetings import cause_of
from ode_reference.description.parts import Flow
from ode_reference.description.schedule import Period, event_flows
from ode_reference.dynamics.partnership_rates import exchanges_per_stub, partnership_reactions
from ode_reference.dynamics.sites import Sites

from . import kinds
from .records import ALL_STUBS, COUNTS, LIVING, ONE, OUTSIDE


@dataclass(frozen=True)
class Channel:
    """Its propensity is coefficient × first × second / divisor."""

    kind: int
    coefficient: Expr = 0.0
    first: int = ONE
    second: int = ONE
    divisor: int = ONE
    flow: int = -1  # campaigns, rules and changes of partner belong to no flow
    origin: int = OUTSIDE
    target: int = OUTSIDE
    cause: int = OUTSIDE
    population: int = ONE
    counted_as: Flow | None = None  # for a campaign or a rule


class Channels:
    """The channels are in `rows`. Listing them also settles the index of each count."""

    def __init__(self, model: Model, contacts: Contacts, schedule: list[Period], sums: Sequence[str] = ()) -> None:
        """`sums` are the running sums that formulas use."""
        self.model, self.contacts, self.flows = model, contacts, event_flows(model, schedule)
        self.sites = contacts.sites(model)
        self.number = {name: k for k, name in enumerate((None, *model.states))}
        self.first_stubs = COUNTS + len(self.number)
        self.first_sites = self.first_stubs + (len(self.number) if contacts.network else 0)
        first_sum = self.first_sites + (2 * self.sites.most.size if self.sites else 0)
        self.sums = {name: variable for variable, name in enumerate(sums, start=first_sum)}
        self.first_total = first_sum + len(sums)
        #: The variable of each sum of states that a rate uses.
        self.totals = {frozenset(model.states): LIVING}
        self._named = {name: COUNTS + self.number[name] for name in model.states} | self.sums
        self._edges = EdgeRates(model, contacts.edge_rule(model)) if contacts.network else None
        self._heaviest = heaviest(contacts, self.sites)
        self.rows = [channel for k, flow in enumerate(self.flows) for channel in self._of_flow(k, flow)]
        if self.sites:
            self.rows += self._of_sites(self.sites)
        if turnover := contacts.rules["turnover"]:
            self.rows.append(Channel(kinds.TURNOVER, exchanges_per_stub(turnover), ALL_STUBS))

    def variable_named(self, name: str) -> int:
        """The variable of a state, a running sum or a named total."""
        if name not in self._named:
            self._named[name] = self._variable_of(frozenset(self.model.totals[name]))
        return self._named[name]

    def _variable_of(self, total: frozenset[str]) -> int:
        return self.totals.setdefault(total, self.first_total + len(self.totals) - 1)

    def _of_flow(self, index: int, flow: Flow) -> Iterator[Channel]:
        kind = kinds.INDIVIDUAL if flow.origin else kinds.BIRTH if flow.target else kinds.COUNTER
        channel = Channel(kind, flow=index, origin=self.number[flow.origin], target=self.number[flow.target])
        if flow.terms is not None:
            yield from (self._of_term(channel, flow, term) for term in flow.terms)
            return
        factors = factors_of(flow.rate)
        if flow.origin and (flow.origin, 1) in factors:  # the rate per person moves less, so its bounds are tighter
            factors.remove((flow.origin, 1))
            channel = replace(channel, first=self._named[flow.origin])
        yield replace(channel, coefficient=multiplied(factors))

    def _of_term(self, channel: Channel, flow: Flow, term: Term) -> Channel:
        channel = replace(channel, cause=self.number[cause_of(self.model, flow, term)], coefficient=term.coefficient)
        divisor = ONE if term.total is None else self._variable_of(term.total)
        if not (flow.origin and term.partner):
            counted = flow.origin or term.partner
            return replace(channel, first=self._named[counted] if counted else ONE)
        partners = self._named[term.partner]
        if self._edges is None or (rate := self._edges.of(flow, term)) is None:
            well_mixed = replace(channel, first=self._named[flow.origin], second=partners, divisor=divisor)
            return self._cancelled(well_mixed, term)
        # On a graph the infectious propose contacts, whoever their partners are. Those that miss do nothing.
        if self.contacts.rules["transmission"] == "per-person":
            return replace(channel, kind=kinds.PERSON_CONTACT, coefficient=rate, first=partners)
        stubs = self.first_stubs + self.number[term.partner]
        return replace(channel, kind=kinds.EDGE_CONTACT, coefficient=call("*", self._heaviest, rate), first=stubs)

    def _cancelled(self, channel: Channel, term: Term) -> Channel:
        """Proportionate mixing multiplies by the size of the partner's group and divides by it. Do neither."""
        if term.partner not in (term.total or ()):
            return channel
        factors = factors_of(channel.coefficient)
        for part, power in factors:
            if power > 0 and part in self.model.totals and self.variable_named(str(part)) == channel.divisor:
                factors.remove((part, power))
                return replace(channel, coefficient=multiplied(factors), divisor=ONE)
        return channel

    def _of_sites(self, sites: Sites) -> Iterator[Channel]:
        """`graph/sites.py` says how the site lists are numbered."""
        for kind, group, other, rate in partnership_reactions(*sites.most.shape):
            of_kind = self.first_sites + 2 * kind * len(sites.names)
            if other is None:
                yield Channel(kinds.ENDING, rate, of_kind + 2 * group + 1)
            else:
                yield Channel(kinds.FORMING, rate, of_kind + 2 * group, of_kind + 2 * other, LIVING)

    def keep_the_infected(self) -> None:
        """Drop the channels that involve no case. In the limit of a large population the rest stay as they are."""
        infected = {self.number[name] for name in self.model.infected_states}
        self.rows = [channel for channel in self.rows if channel.origin in infected or channel.target in infected]

    def set_bystanders_aside(self) -> list[tuple[int, float, float]]:
        """Take out the arrivals and deaths of the compartments that `methods/bystanders.py` can update lazily.

        Returns each such compartment, with its rate of arrival and its death rate per person.
        """
        model, counts = self.model, {*self.model.states, *self.model.totals}
        if self.contacts.network or model.varies or any(names(c.coefficient) & counts for c in self.rows):
            return []
        self.rows = [c for c in self.rows if c.kind != kinds.COUNTER]  # an outbreak keeps no tallies
        found = []
        for name in model.states:
            if name in model.infected_states or not all(self._allows_laziness(name, c) for c in self.rows):
                continue
            linear = [c for c in self.rows if c.second == c.divisor == ONE]
            arriving = [c for c in linear if c.first == ONE and c.target == self.number[name]]
            dying = [c for c in linear if c.first == self._named[name]]
            found.append((self.number[name], self._summed(arriving), self._summed(dying)))
            self.rows = [c for c in self.rows if c not in arriving + dying]
            for k, c in enumerate(self.rows):
                if c.first == self._named[name]:  # an infection, whose propensity loses its share of bystanders
                    contact = replace(c, kind=kinds.BYSTANDER_CONTACT, population=c.divisor)
                    self.rows[k] = replace(contact, first=c.second, second=ONE, divisor=ONE)
        return found

    def _summed(self, channels: list[Channel]) -> float:
        return sum(max(evaluate(channel.coefficient, self.model.parameters), 0) for channel in channels)

    def _allows_laziness(self, name: str, channel: Channel) -> bool:
        """Whether the channel ignores the state, or is its deaths, or infects it in proportion to its share."""
        totals = {variable for total, variable in self.totals.items() if name in total}
        if channel.first != self._named[name]:
            return channel.second != self._named[name] and channel.divisor not in totals
        if channel.second == ONE:
            return channel.kind == kinds.INDIVIDUAL and channel.target == OUTSIDE
        partner = self.model.states[channel.second - COUNTS - 1]
        return channel.divisor in totals and partner in self.model.infected_states
