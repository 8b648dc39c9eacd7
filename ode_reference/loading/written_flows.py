"""The flows of a model file, checked, with one for each compartment that they start from."""

from collections.abc import Collection, Iterator, Mapping, Sequence
from dataclasses import replace

from ode_reference.algebra.expressions import Call, Expr, evaluate, names, to_text
from ode_reference.algebra.parser import name_and_groups, normal_name, part_name
from ode_reference.algebra.terms import factors_of
from ode_reference.description.parts import Flow
from ode_reference.errors import InputError, check_known, located, positive

from .durations import Chain, chain_of
from .expansion import WrittenFlow
from .flow_tables import DurationTable, FlowTable
from .model_tables import GroupMoveTable, ModelTable
from .scope import Group, Scope


class WrittenFlows:
    def __init__(self, table: ModelTable, scope: Scope, living: Sequence[str], values: Mapping[str, float]) -> None:
        self._scope, self._living, self._values = scope, living, values
        self._compartments = list(map(normal_name, table.initial))
        self.flows: list[WrittenFlow] = []
        self.outline: list[Flow] = []  # for showing
        self.slips: list[str] = []
        self.stages: dict[str, int] = {}
        self.stages_vary = False  # whether their number depends on parameters
        for number, flow in enumerate(table.flow, start=1):
            with located(place := flow.written_as or f"flow {number}"):
                self._add(flow, place)
        for grouping, entry in zip(scope.groupings, table.groups.values(), strict=True):
            for number, move in enumerate(entry.moves, start=1):
                with located(place := f"groups {grouping} moves {number}"):
                    self._add_move(move, scope.groupings[grouping], place)

    def groupings_in_rates(self) -> frozenset[int]:
        """Find the groupings whose groups differ in some rate, other than that of moving between them."""
        scope, found = self._scope, set[int]()
        for flow in self.flows:
            if flow.origin is None and name_and_groups(str(flow.target))[0] not in self._living:
                continue  # it only counts
            formulas = [flow.rate, flow.per_person, flow.origin]
            formulas += [*flow.chain.onward, *flow.chain.ending] if flow.chain else []
            used = set[int]().union(*(scope.groupings_in(formula or 0.0) for formula in formulas))
            (origin, _), (target, groups) = (name_and_groups(end or "") for end in (flow.origin, flow.target))
            only_regroups = origin == target and len(groups) == 1
            found |= used - scope.groupings_in(str(flow.target)) if only_regroups else used
        return frozenset(found)

    def groupings_in_contacts(self, infected: Collection[str], populations: Collection[str]) -> frozenset[int]:
        """Find the groupings in which an infection names both sides' groups, or a total such as N[m]."""
        scope, found = self._scope, set[int]()
        for flow in (flow for flow in self.flows if flow.origin and flow.target):
            origin, target = (name_and_groups(str(end))[0] for end in (flow.origin, flow.target))
            if origin == target or (infected and (origin in infected or target not in infected)):
                continue
            for name in names(flow.rate or flow.per_person or 0.0) - {flow.origin}:
                if (base := name_and_groups(name)[0]) == "N" or base in populations:
                    found |= scope.groupings_in(name)
                elif base in scope.counts:
                    found |= scope.groupings_in(name) & scope.groupings_in(str(flow.origin))
        return frozenset(found)

    def _add(self, table: FlowTable, place: str) -> None:
        target = None if table.target is None else self._known(table.target)
        if sum(kind is not None for kind in (table.rate, table.per_person, table.duration)) != 1:
            raise InputError("it needs one of `rate`, `per_person` and `duration`")
        if not table.origin and (target is None or table.rate is None):
            raise InputError("it needs a `from`, a `to` or both" if target is None else "with no `from`, give a `rate`")
        origins: list[str | None] = []
        for base, groups in map(name_and_groups, map(normal_name, table.origin)):
            bases = [name for name in self._living if name != target] if base == "*" else [self._known(base)]
            origins += [part_name(name, groups) for name in bases]
        if table.origin and not origins:
            raise InputError("`from` leaves no compartment other than `to`")
        if table.rate is not None and len(origins) > 1:
            raise InputError("a `rate` is for one compartment; with several in `from`, give `per_person`")
        for origin in origins or [None]:
            if origin == target:
                raise InputError(f"`from` and `to` are both {origin}")
            if origins.count(origin) > 1:
                raise InputError(f"{origin} is listed twice")
            self._add_one(table, origin, target, place)

    def _add_one(self, table: FlowTable, origin: str | None, target: str | None, place: str) -> None:
        scope, about = self._scope, table.about
        flow = WrittenFlow(origin, target, "", about, table.name and normal_name(table.name))
        if table.rate is not None:
            flow = replace(flow, rate=scope.rate(shown := scope.parsed(table.rate)))
        elif table.per_person is not None:
            flow = replace(flow, per_person=scope.rate(each := scope.parsed(table.per_person)))
            shown = Call("*", (each, str(origin)))
        elif table.duration is not None:
            flow = replace(flow, chain=(chain := self._chain(table.duration, str(origin))))
            shown = Call("/", (str(origin), scope.parsed(table.duration.mean)))
            about = "; ".join(filter(None, (about, f"in {len(chain.ending)} stages" if len(chain.ending) > 1 else "")))
        label = f"{place} ({Flow(origin, target, shown)})"
        self.slips += [f"{label} {slip}" for slip in _slips(flow)]
        self.flows.append(replace(flow, label=label))
        self.outline.append(Flow(origin, target, shown, about, tallies=tuple(filter(None, [flow.name])), label=label))

    def _chain(self, table: DurationTable, origin: str) -> Chain:
        if origin in self.stages or "[" in origin:
            raise InputError(f"{origin} can have one `duration`, for all its groups; give other exits a rate")
        mean = self._scope.of_parameters(table.mean)
        sd = None if table.sd is None else self._scope.of_parameters(table.sd)

        def today(formula: Expr) -> list[float]:
            return [evaluate(self._scope.for_group(formula, group), self._values) for group in self._scope.groups]

        means = [positive("the mean duration", value) for value in today(mean)]
        spreads = [] if sd is None else [(positive("sd", a) / b) ** 2 for a, b in zip(today(sd), means, strict=True)]
        chain = chain_of(mean, sd, table.stages, spreads)
        self.stages[origin] = len(chain.ending)
        self.stages_vary |= sd is not None and bool(names(sd) | names(mean))
        return chain

    def _add_move(self, move: GroupMoveTable, groups: Group, place: str) -> None:
        ends = [normal_name(end) for end in (move.origin, move.target) if end is not None]
        check_known("group", ends, groups)
        if len(set(ends)) < len(ends):
            raise InputError(f"`from` and `to` are both {ends[0]}")
        each = self._scope.rate(shown := self._scope.parsed(move.per_person))
        label = f"{place} ({' -> '.join([*ends, '(exit)'][:2])} at {to_text(shown)} a person)"
        for name in self._living:
            target = None if move.target is None else part_name(name, [ends[1]])
            self.flows.append(WrittenFlow(part_name(name, [ends[0]]), target, label, move.about, per_person=each))

    def _known(self, name: str) -> str:
        base, groups = name_and_groups(normal := normal_name(name))
        check_known("compartment", [base], self._compartments)
        check_known("group", groups, [group for members in self._scope.groupings.values() for group in members])
        return normal


def _slips(flow: WrittenFlow) -> Iterator[str]:
    if flow.per_person is not None and (flow.origin, 1) in factors_of(flow.per_person):
        yield f"has {flow.origin} twice, because `per_person` multiplies by it. For the whole term, write `rate`"
    used = frozenset[str]() if flow.rate is None else names(flow.rate)
    parts = sorted(name for name in used if name_and_groups(name)[0] == flow.origin)
    if len(parts) == 1 and flow.origin not in used:
        yield f'takes people from all of {flow.origin}. For those in {parts[0]} alone, write from = "{parts[0]}"'
