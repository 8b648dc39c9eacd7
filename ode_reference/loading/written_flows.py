"""The flows of a model file, checked, with one for each compartment that they start from."""

from collections.abc import Collection, Iterator, Mapping, Sequence
from dataclasses import replace

from ode_reference.algebra.expressions import Call, Expr, call, evaluate, names, sum_of, to_text
from ode_reference.algebra.parser import name_and_groups, normal_name, part_name
from ode_reference.algebra.terms import cancelled, factors_of
from ode_reference.description.checks import ROUNDING
from ode_reference.description.invariants import Invariant, Stay, shape_is_kept, shares_sum_to_one
from ode_reference.description.parts import Flow
from ode_reference.errors import InputError, check_known, finite, located, positive

from .durations import Chain, chain_of
from .expansion import WrittenFlow
from .flow_tables import DurationTable, FlowTable
from .model_tables import GroupMoveTable, ModelTable
from .scope import Group, Scope


class WrittenFlows:
    def __init__(self, table: ModelTable, scope: Scope, living: Sequence[str], values: Mapping[str, float]) -> None:
        self._scope, self._living, self._values = scope, living, values
        self._compartments = list(map(normal_name, table.initial))
        self._infected = set(map(normal_name, table.infected))
        self.flows: list[WrittenFlow] = []
        self.outline: list[Flow] = []  # for showing
        self.slips: list[str] = []
        self.stages: dict[str, int] = {}
        self.stages_vary = False  # whether their number depends on parameters
        self.stays: list[Stay] = []
        self.invariants: list[Invariant] = []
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
            formulas = [flow.rate, flow.per_person, flow.origin, flow.share]
            formulas += [rate for chain in (flow.chains or {}).values() for rate in (*chain.onward, *chain.ending)]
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
        shares = self._shares(table, place)
        if sum(kind is not None for kind in (table.rate, table.per_person, table.duration)) != 1:
            raise InputError("it needs one of `rate`, `per_person` and `duration`")
        if not table.origin and (None in shares or table.rate is None):
            raise InputError("it needs a `from`, a `to` or both" if None in shares else "with no `from`, give a `rate`")
        origins: list[str | None] = []
        for base, groups in map(name_and_groups, map(normal_name, table.origin)):
            bases = [name for name in self._living if name not in shares] if base == "*" else [self._known(base)]
            origins += [part_name(name, groups) for name in bases]
        if table.origin and not origins:
            raise InputError("`from` leaves no compartment other than `to`")
        if table.rate is not None and len(origins) > 1:
            raise InputError("a `rate` is for one compartment; with several in `from`, give `per_person`")
        for origin in origins or [None]:
            if origin in shares:
                raise InputError(f"`from` and `to` are both {origin}")
            if origins.count(origin) > 1:
                raise InputError(f"{origin} is listed twice")
            self._add_from(table, origin, shares, place)

    def _shares(self, table: FlowTable, place: str) -> dict[str | None, Expr]:
        """Read `to` as the share of each target, as written. None is the outside."""
        if not isinstance(table.target, dict):
            return {None if table.target is None else self._known(table.target): 1.0}
        scope, shares = self._scope, dict[str | None, Expr]()
        for name, written in table.target.items():
            if (target := self._known(name)) in shares:
                raise InputError(f"{target} is in `to` twice")
            with located(f"the share of {target}"):
                for value in self._today(scope.of_parameters(written)).values():
                    finite("it", value, -ROUNDING, 1 + ROUNDING)
            shares[target] = scope.parsed(written)
        total = scope.written_out(sum_of(shares.values()))
        if not table.origin and any(scope.groupings_in(str(name)) & scope.groupings_in(total) for name in shares):
            raise InputError("`to` decides the newcomers' group, so its shares cannot go by that group")
        for formula in dict.fromkeys(scope.for_group(total, group) for group in scope.groups):
            self.invariants.append(shares_sum_to_one(place, formula))
        return shares

    def _add_from(self, table: FlowTable, origin: str | None, shares: Mapping[str | None, Expr], place: str) -> None:
        scope, about = self._scope, table.about
        whole = WrittenFlow(origin, None, "", about, table.name and normal_name(table.name))
        if table.rate is not None:
            whole = replace(whole, rate=scope.rate(rate := scope.parsed(table.rate)))
        elif table.per_person is not None:
            whole = replace(whole, per_person=scope.rate(each := scope.parsed(table.per_person)))
            rate = Call("*", (each, str(origin)))
        elif table.duration is not None:
            chains, words = self._chains(table.duration, str(origin), place)
            whole, about = replace(whole, chains=chains), "; ".join(filter(None, (about, words)))
            rate = Call("/", (str(origin), scope.parsed(table.duration.mean)))
        for number, (target, share) in enumerate(shares.items()):
            shown, others = call("*", share, rate), tuple(str(other) for other in shares if other != target)
            label = f"{place} ({Flow(origin, target, shown)})"
            flow = replace(whole, target=target, label=label, others=others, advances=number == 0)
            self.flows.append(_with_share(flow, scope.written_out(share)))
            tallies = tuple(filter(None, [flow.name]))
            self.outline.append(Flow(origin, target, shown, about, tallies=tallies, label=label))
        self.slips += [f"{label} {slip}" for slip in _slips(flow, self._infected)]

    def _chains(self, table: DurationTable, origin: str, place: str) -> tuple[dict[Group, Chain], str]:
        """Return each group's chain of stages, and a few words on them."""
        if origin in self.stages:
            raise InputError(
                f"{origin} can have one `duration`. If the stay ends in several ways, give one flow a share for each "
                "target, as in to = { R = 0.8, D = 0.2 }. An exit that cuts the stay short takes a rate"
            )
        if "[" in origin:
            raise InputError(f"{origin} is a part, and a `duration` is for all the groups; let its mean go by group")
        mean = self._scope.of_parameters(table.mean)
        sd = None if table.sd is None else self._scope.of_parameters(table.sd)
        means = {group: positive("the mean duration", value) for group, value in self._today(mean).items()}
        sds = {} if sd is None else {group: positive("sd", value) for group, value in self._today(sd).items()}
        if table.distribution is None:
            spreads = [(value / means[group]) ** 2 for group, value in sds.items()]
            chains, words = dict.fromkeys(means, chain_of(mean, sd, table.stages, spreads)), ""
            self.stages_vary |= sd is not None and bool(names(sd) | names(mean))
        elif sd is None or table.stages is not None:
            raise InputError("a `distribution` takes a `mean` and an `sd`, and finds its own number of `stages`")
        else:
            chains, words = self._named_chains(table.distribution, mean, sd, origin, place)
        self.stages[origin] = stages = max(len(chain.ending) for chain in chains.values())
        padded = {group: chain.padded(stages) for group, chain in chains.items()}
        return padded, words or (f"in {stages} stages" if stages > 1 else "")

    def _named_chains(
        self, distribution: str, mean: Expr, sd: Expr, origin: str, place: str
    ) -> tuple[dict[Group, Chain], str]:
        from .distributions import named_chain  # it needs SciPy's optimisers, which are slow to import

        name, variation = distribution.strip().lower(), cancelled(call("/", sd, mean))
        today = self._today(variation)
        fits = {value: named_chain(name, mean, variation, value) for value in dict.fromkeys(today.values())}
        stages, gap = max(len(chain.ending) for chain, _ in fits.values()), max(gap for _, gap in fits.values())
        shapes = {self._scope.for_group(variation, group): value for group, value in today.items()}
        self.stays.append(stay := Stay(origin, name, stages, gap, tuple(shapes)))
        self.invariants += [shape_is_kept(place, stay, shape, value) for shape, value in shapes.items()]
        self.stages_vary |= bool(names(variation))
        return {group: fits[value][0] for group, value in today.items()}, str(stay)

    def _today(self, formula: Expr) -> dict[Group, float]:
        """Return a formula's value in each group, at the start."""
        return {group: evaluate(self._scope.for_group(formula, group), self._values) for group in self._scope.groups}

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


def _with_share(flow: WrittenFlow, share: Expr) -> WrittenFlow:
    rate, each = (None if whole is None else call("*", share, whole) for whole in (flow.rate, flow.per_person))
    return replace(flow, rate=rate, per_person=each, share=share)


def _slips(flow: WrittenFlow, infected: set[str]) -> Iterator[str]:
    origin, *targets = (name_and_groups(end or "")[0] for end in (flow.origin, flow.target, *flow.others))
    causes = {name_and_groups(name)[0] for name in names(flow.rate or flow.per_person or 0.0)} & infected
    if flow.origin and origin not in infected and causes and len({name in infected for name in targets}) > 1:
        yield "has infected and uninfected targets. Only the shares of the infected ones are scaled by `--r0`"
    if flow.per_person is not None and (flow.origin, 1) in factors_of(flow.per_person):
        yield f"has {flow.origin} twice, because `per_person` multiplies by it. For the whole term, write `rate`"
    used = frozenset[str]() if flow.rate is None else names(flow.rate)
    parts = sorted(name for name in used if name_and_groups(name)[0] == flow.origin)
    if len(parts) == 1 and flow.origin not in used:
        yield f'takes people from all of {flow.origin}. For those in {parts[0]} alone, write from = "{parts[0]}"'
