"""From the flows as written to plain flows between states: one for each group and stage."""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass, replace
from itertools import product

from ode_reference import limits
from ode_reference.algebra.expressions import TIME, Call, Expr, call, evaluate, names, product_of, sum_of
from ode_reference.algebra.intervals import Span, upper_bound
from ode_reference.algebra.parser import name_and_groups, normal_name, part_name
from ode_reference.algebra.terms import Term, contacts, per_member, split
from ode_reference.description.model import TALLIES
from ode_reference.description.parts import COUNTER, Cell, Flow, destination, select
from ode_reference.errors import InputError, finite, located

from .durations import Chain
from .groups import Groups
from .model_tables import ModelTable, ValueTable
from .scope import Group
from .totals import Totals
from .transmission import ContactRate, Exposure

_FAR = 1e18  # beyond any count or time


@dataclass(frozen=True)
class WrittenFlow:
    """A flow from one compartment, or a part of one. It has one of `rate`, `per_person` and `chains`.

    A table with several targets gives one of these for each. Its `share` is already a factor of `rate` or `per_person`.
    """

    origin: str | None
    target: str | None
    label: str
    about: str = ""
    name: str | None = None
    rate: Expr | None = None
    per_person: Expr | None = None
    chains: Mapping[Group, Chain] | None = None
    share: Expr = 1.0
    others: tuple[str, ...] = ()  # the table's other targets
    advances: bool = True  # whether it brings the moves from stage to stage, which only one of the targets does


class Expansion:
    def __init__(
        self, table: ModelTable, groups: Groups, stages: Mapping[str, int], values: Mapping[str, float]
    ) -> None:
        """`values` are those of the parameters at the start."""
        self.scope, self.groups, self._values = groups.scope, groups, values
        self.counters, self.infected = (tuple(map(normal_name, given)) for given in (table.counters, table.infected))
        populations = {normal_name(k): tuple(map(normal_name, members)) for k, members in table.populations.items()}
        starts = {normal_name(name): value for name, value in table.initial.items()}
        size = len(self.scope.groups) * sum(stages.get(name, 1) for name in starts)
        finite("the number of compartments, with groups and stages written out,", size, high=limits.COMPARTMENTS)
        self.cells: dict[str, Cell] = {}
        for name, start in starts.items():
            with located(f"initial {name}"):
                self._add_cells(name, start, stages.get(name, 1))
        self.totals = Totals(self.cells, self.counters, populations)
        #: How activity and mixing were applied, where that is not plain.
        self.readings: list[str] = []
        self._flows_left, self._terms_left = limits.FLOWS, limits.TERMS

    def _add_cells(self, name: str, start: ValueTable, stages: int) -> None:
        counts, by = self.scope.by_group(start, complete=False), list(map(normal_name, start.by))
        for group, stage in product(self.scope.groups, range(stages)):
            written = counts[tuple(group[list(self.scope.groupings).index(key)] for key in by)]
            formula = self.scope.for_group(self.scope.rate(written, of_counts=False), group)
            count = call("*", formula, self.groups.share(group, by))
            key = part_name(name, [*group, f"stage{stage + 1}"] if stages > 1 else group)
            if key in TALLIES and name in self.counters:
                key = part_name(name, [COUNTER])
            self.cells[key] = Cell(name, group, stage, 0.0 if stage else count, self.groups.share(group))

    def flows(self, written: WrittenFlow) -> Iterator[Flow]:
        for formula in (written.rate, written.per_person):
            self.totals.know(formula or 0.0)
        if written.origin is None:
            yield from self._entries(written)
            return
        origins = self.totals.members(written.origin)
        self._spend(len(origins), 0)
        if written.chains is not None:
            yield from self._stages(written, written.chains, origins)
            return
        each = self._per_person(written, written.origin)
        met = self._exposure(written, written.origin, each)
        # With `from = "S[young]"`, a factor S means the young alone, so the rate cannot stand as it is written.
        whole = name_and_groups(written.origin)[0]
        used = names(written.rate or 0.0)
        as_written = written.origin in used or whole not in used
        for origin in origins:
            if (target := self._destination(origin, written.target)) == origin:
                continue
            if met:
                contact_rate, exposure = met
                mixed, terms = contact_rate.of_group(exposure, self.cells[origin].group)
                rate = call("*", origin, mixed)
                yield self._with_terms(written, origin, target, rate, tuple(terms) if exposure.pairwise else None)
            elif written.rate is not None and as_written and origin == written.origin:
                yield self._flow(written, origin, target, written.rate)
            else:
                yield self._flow(written, origin, target, call("*", each, origin))

    def _destination(self, origin: str, target: str | None) -> str | None:
        return target and destination(self.cells, self.scope.groupings, self.cells[origin], target)

    def _stages(self, written: WrittenFlow, chains: Mapping[Group, Chain], origins: tuple[str, ...]) -> Iterator[Flow]:
        for origin in origins:
            cell = self.cells[origin]
            chain = chains[cell.group]
            if written.advances and cell.stage < len(chain.onward) and chain.onward[cell.stage] != 0:
                onward = part_name(cell.compartment, [*cell.group, f"stage{cell.stage + 2}"])
                rate = call("*", chain.onward[cell.stage], origin)
                yield self._flow(replace(written, name=None), origin, onward, rate)
            if (ending := call("*", written.share, chain.ending[cell.stage])) != 0:
                yield self._flow(written, origin, self._destination(origin, written.target), call("*", ending, origin))

    def _entries(self, written: WrittenFlow) -> Iterator[Flow]:
        """An entry is shared out among the groups that it names, or among all."""
        assert written.target is not None
        assert written.rate is not None
        if found := list(self._entries_by_contact(written, written.rate)):
            yield from found
            return
        states = select(self.cells, written.target)
        shares = {name: self.groups.entry(self.cells[name].group) for name in states if self.cells[name].stage == 0}
        whole = sum_of(shares.values()) if len(shares) < len(self.scope.groups) else 1.0
        arriving, leaving = written.rate, None
        if len(states) > 1 and self._may_turn_negative(written.rate, written.target):
            # It is then an exit, which takes a random member of any group and stage, whatever the newcomers' shares.
            arriving = call("max", written.rate, 0.0)
            leaving = call("/", call("min", written.rate, 0.0), written.target)
        self._spend(len(states if leaving else shares), 0)
        for state in states:
            share = float(state in shares) if len(shares) == 1 else call("/", shares.get(state, 0.0), whole)
            if share != 0 or leaving:
                rate = call("+", product_of(arriving, share), call("*", leaving or 0.0, state))
                yield self._flow(written, None, state, rate)

    def _may_turn_negative(self, rate: Expr, target: str) -> bool:
        """Tell whether those who are in the target can make an entry negative, as in logistic growth."""
        if name_and_groups(target)[0] in self.counters or names(rate).isdisjoint(self.totals.known):
            return False
        formulas = {self.scope.for_group(rate, self.cells[name].group) for name in self.totals.members(target)}
        suspects: list[Expr] = []
        for formula in formulas:
            terms = split(formula, None, self.totals.known)
            coefficients = (term.coefficient for term in terms or () if term.partner in self.totals.members(target))
            suspects += [formula] if terms is None else coefficients
        return not all(self._span(formula)[0] >= 0 for formula in suspects)

    def _span(self, formula: Expr) -> Span:
        """Bound a formula's values, for any counts and at any time."""
        if isinstance(formula, Call) and formula.op == "table":
            values = [evaluate(value, {}) for value in formula.args[2::2]]
            return min(values), max(values)
        spans = {
            name: self._span(self.scope.definitions[name].formula)
            if name in self.scope.definitions
            else (self._values[TIME] if name == TIME else 0.0, _FAR)
            for name in names(formula)
        }
        return -upper_bound(call("neg", formula), spans), upper_bound(formula, spans)

    def _entries_by_contact(self, written: WrittenFlow, rate: Expr) -> Iterator[Flow]:
        """Infections that are written with no `from`, as into a counter of cases, are those of each exposed group."""
        if name_and_groups(str(written.target))[0] not in (*self.infected, *self.counters):
            return
        for name in sorted(names(rate)):
            base = name_and_groups(name)[0]
            if base not in self.totals.written["N"] or base in self.infected:
                continue
            if (each := per_member(rate, name)) is not None and (met := self._exposure(written, name, each)):
                self._spend(len(self.totals.members(name)), 0)
                for state in self.totals.members(name):
                    infections = call("*", state, met[0].of_group(met[1], self.cells[state].group)[0])
                    yield self._flow(written, None, self._destination(state, written.target), infections)
                return

    def _per_person(self, written: WrittenFlow, origin: str) -> Expr:
        """The factor `from` means the state's own members; any other use of a compartment means all of them."""
        if written.rate is None:
            return written.per_person or 0.0
        each = per_member(written.rate, origin if origin in names(written.rate) else name_and_groups(origin)[0])
        return call("/", written.rate, origin) if each is None else each

    def _causes(self, origin: str) -> tuple[str, ...]:
        """The compartments whose members may infect: any other, in a model that does not say who is infected."""
        return self.infected or tuple(name for name in self.totals.written["N"] if name != origin)

    def _exposure(self, written: WrittenFlow, origin: str, each: Expr) -> tuple[ContactRate, Exposure] | None:
        """Analyse a rate as one of contacts. Return None unless contacts cause it and groups affect who meets."""
        base, target = (name_and_groups(name or "")[0] for name in (origin, written.target))
        if len(self.groups.labels) == len(self.scope.groupings) or (not target and base in self.infected):
            return None
        rate = ContactRate(each, self.groups, self.totals, self._causes(base), self._values)
        infects = None  # it may, for all that the model says
        if self.infected and (base in self.infected or (written.origin and target)):
            targets = {target, *(name_and_groups(other)[0] for other in written.others)}
            infects = base not in self.infected and not targets.isdisjoint(self.infected)
        exposure = rate.exposure(infects=infects)
        if exposure is None or not ((written.origin and target) or rate.only_causes_meet(exposure)):
            return None
        if not exposure.pairwise or written.origin is None:
            self.readings.append(
                f"{written.label} is taken as transmission: for each group, the share infected in it is that among "
                "the group's contacts, and activity multiplies what the infected cause"
            )
        elif infects is False and target not in self.infected:
            self.readings.append(f"{written.label} is taken as a contact, so activity and mixing apply to it")
        elif rate.names_groups:
            self.readings.append(f"{written.label} names groups, and their activity and mixing apply to it as well")
        return rate, exposure

    def _spend(self, flows: int, terms: int) -> None:
        self._flows_left, self._terms_left = self._flows_left - flows, self._terms_left - terms
        if self._flows_left < 0 or self._terms_left < 0:
            raise InputError(
                f"written out, the model passes the limit of {limits.FLOWS:,} flows or {limits.TERMS:,} terms"
            )

    def _flow(self, written: WrittenFlow, origin: str | None, target: str | None, rate: Expr) -> Flow:
        """Make a plain flow, with the terms that the algebra of its rate shows."""
        rate = self.scope.for_group(rate, self.cells[origin or str(target)].group)
        self.totals.know(rate)
        terms = split(rate, origin, self.totals.known)
        if terms is None and origin and target:
            source = self.cells[origin].compartment
            if self.cells[target].compartment in (causes := self._causes(source)) and source not in causes:
                states = {state for name in causes for state in self.totals.members(name)}
                terms = contacts(rate, origin, states, self.totals.known)
        return self._with_terms(written, origin, target, rate, terms)

    def _with_terms(
        self, written: WrittenFlow, origin: str | None, target: str | None, rate: Expr, terms: tuple[Term, ...] | None
    ) -> Flow:
        group = self.cells[origin or str(target)].group
        counter = [target] if target and self.cells[target].compartment in self.counters else []
        self.totals.know(rate)
        self._spend(0, len(terms or ()))
        label = f"{written.label} for {', '.join(group)}" if group else written.label
        tallies = (*filter(None, [written.name]), *counter)
        return Flow(origin, None if counter else target, rate, written.about, terms, tallies, label)
