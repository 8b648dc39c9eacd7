"""What the names in a model file mean: parameters, also by group or over time, and quantities."""

import math
from collections.abc import Iterable, Mapping, Sequence
from itertools import chain, pairwise, product
from typing import TypeAlias, cast

from ode_reference import limits
from ode_reference.algebra.expressions import TIME, Call, Expr, call, names, substitute, sum_of
from ode_reference.algebra.parser import RESERVED, is_name, name_and_groups, normal_name, parse_formula, part_name
from ode_reference.description.formulas import check_size_written_out, in_order
from ode_reference.description.model import TALLIES
from ode_reference.description.parts import Parameter
from ode_reference.errors import InputError, check_known, finite, located, unknown

from .model_tables import ModelTable, ParameterTable, ValueTable

_RESULT_COLUMNS = ("time", "replicate")
Group: TypeAlias = tuple[str, ...]  # a name from each grouping


class Scope:
    def __init__(self, table: ModelTable, events: Iterable[str] = ()) -> None:
        """`events` are the names of rules and moves, which quantities may use like those of flows."""
        _check_names(table)
        self.groupings = {normal_name(name): tuple(map(normal_name, g.shares)) for name, g in table.groups.items()}
        self.groups: list[Group] = list(product(*self.groupings.values()))
        self.counts = {"N", *map(normal_name, (*table.initial, *table.populations))}
        self._defined = {*self.counts, *map(normal_name, (*table.parameters, *table.quantities))}
        self._flow_names = {*TALLIES, *events, *(normal_name(flow.name) for flow in table.flow if flow.name)}
        tables = {normal_name(name): entry for name, entry in table.parameters.items()}
        values: dict[str, dict[Group, Expr]] = {}
        for name, entry in tables.items():
            with located(f"parameter {name}"):
                values[name] = {(): _over_time(entry)} if entry.value is None else self.by_group(entry, complete=True)
        for name, formula in table.quantities.items():
            with located(f"quantity {name}"):
                values[normal_name(name)] = {(): self.parsed(formula)}
        #: As written, and written out.
        self.quantities: dict[str, Expr] = {}
        self._inlined: dict[str, Expr] = {}
        self.definitions: dict[str, Parameter] = {}
        self._by: dict[str, list[int]] = {}  # the groupings that a parameter goes by
        of_people = self.counts | (self._flow_names - set(values))
        for name in self._in_order(values):
            used = frozenset[str]().union(*map(names, values[name].values()))
            counted = any(name_and_groups(n)[0] in of_people or n in self._inlined for n in used)
            if name in tables and not counted:
                self._define(name, tables[name], values[name], used)
            elif () in values[name]:
                self.quantities[name], self._inlined[name] = values[name][()], self.written_out(values[name][()])
                check_size_written_out(f"quantity {name}", self._inlined[name])
            else:
                raise InputError(f"parameter {name} goes by group, so it cannot use a compartment")
        order = {name: k for k, name in enumerate(values)}
        self.definitions = dict(sorted(self.definitions.items(), key=lambda item: order[name_and_groups(item[0])[0]]))
        self.quantities = {name: self.quantities[name] for name in values if name in self.quantities}

    def _in_order(self, values: Mapping[str, Mapping[Group, Expr]]) -> list[str]:
        needs = {}
        for name, formulas in values.items():
            used = {name_and_groups(n)[0] for formula in formulas.values() for n in names(formula)} - {TIME}
            if undefined := used - self._defined - self._flow_names:
                raise InputError(f"{name}: {unknown('name', min(undefined), sorted(self._defined))}")
            needs[name] = (used | ({name_and_groups(name)[0]} - {name})) & set(values)  # beta[f] comes after beta
        return in_order(needs, "names")

    def _define(self, name: str, table: ParameterTable, values: Mapping[Group, Expr], used: frozenset[str]) -> None:
        """A parameter that uses one that goes by group does so too. A key such as "beta[f]" replaces one group's."""
        if "[" in name and name not in self.definitions:
            raise unknown("parameter", name, self.definitions)
        direct = self._indices(table.by)
        if by := sorted({*direct, *(k for other in used for k in self._by.get(other, ()))}):
            self._by[name] = by
        for group in self.groups:
            formula = self.for_group(values[tuple(group[k] for k in direct)], group)
            self.definitions[part_name(name, [group[k] for k in by])] = Parameter(formula, table.about, table.source)
        finite("the number of parameters", len(self.definitions), high=limits.PARAMETERS)

    def _indices(self, by: Sequence[str]) -> list[int]:
        check_known("grouping", map(normal_name, by), self.groupings)
        return [list(self.groupings).index(normal_name(name)) for name in by]

    def by_group(self, table: ValueTable, *, complete: bool) -> dict[Group, Expr]:
        """Read a value for each combination of groups in `by`. Unless it must be `complete`, one left out is 0."""
        found: dict[Group, object] = {(): table.value}
        for groups in (list(self.groupings.values())[k] for k in self._indices(table.by)):
            for value in found.values():
                if not isinstance(value, dict):
                    raise InputError(f"give a value for each group, as in value = {{ {groups[0]} = 1, ... }}")
                check_known("group", value, groups)
                if complete and (missing := [name for name in groups if name not in value]):
                    raise InputError(f"it has no value for the group {missing[0]}")
            nothing: object = 0.0 if len(next(iter(found))) + 1 == len(table.by) else {}
            tables = cast(dict[Group, dict[str, object]], found)
            found = {(*key, g): values.get(g, nothing) for key, values in tables.items() for g in groups}
        if not all(isinstance(value, float | str) for value in found.values()):
            raise InputError('a table of values needs `by`, as in by = "sex"')
        return {key: self.parsed(cast(float | str, value)) for key, value in found.items()}

    def parsed(self, value: float | str) -> Expr:
        return parse_formula(value, self._defined)

    def written_out(self, formula: Expr) -> Expr:
        """Replace each quantity's name by its formula."""
        return substitute(formula, self._inlined) if not names(formula).isdisjoint(self._inlined) else formula

    def rate(self, formula: Expr, *, of_counts: bool = True) -> Expr:
        """Check the names in a formula, and write out its quantities."""
        known = {TIME, *self.definitions, *self._by, *self.quantities}
        for name in sorted(names(whole := self.written_out(formula)) - known):
            if name in self._flow_names - self.counts:
                raise InputError(f"{name} is a flow, which only a reported quantity may use")
            if name_and_groups(name)[0] not in self.counts:
                raise unknown("name", name, [*self.definitions, *sorted(self.counts), *self.quantities])
            if not of_counts:
                raise InputError(f"this may use parameters, but not {name}")
        return whole

    def of_parameters(self, value: float | str) -> Expr:
        """Read a formula that may use parameters, but no counts."""
        return self.rate(self.parsed(value), of_counts=False)

    def for_group(self, formula: Expr, group: Group) -> Expr:
        """Replace each parameter that goes by group with that of this group."""
        by_group = [name for name in names(formula) if name in self._by]
        parts = {name: part_name(name, [group[k] for k in self._by[name]]) for name in by_group}
        return substitute(formula, parts) if parts else formula

    def together(self, *parts: Iterable[str]) -> Group | None:
        """The groups of all the parts, in the groupings' order. None if two of them are of one grouping."""
        wanted = set(chain(*parts))
        found = [[name for name in groups if name in wanted] for groups in self.groupings.values()]
        return None if any(len(part) > 1 for part in found) else tuple(chain(*found))

    def groupings_in(self, formula: Expr) -> set[int]:
        """Find the groupings that a formula tells apart, by a part such as I[f] or a parameter that goes by group."""
        named = {group for name in names(formula) for group in name_and_groups(name)[1] if name not in self.definitions}
        by_parts = {k for k, groups in enumerate(self.groupings.values()) if named.intersection(groups)}
        return by_parts.union(*(self._by.get(name, ()) for name in names(formula)))

    def averaged(self, formula: Expr) -> Expr:
        """Replace each parameter that goes by group with its mean over the living."""

        def mean(name: str) -> Expr:
            return call("/", sum_of(call("*", self.for_group(name, g), part_name("N", g)) for g in self.groups), "N")

        return substitute(formula, {name: mean(name) for name in names(formula) if name in self._by})


def _over_time(table: ParameterTable) -> Expr:
    if table.times is None or table.values is None or table.by:
        raise InputError("it needs a `value`; or `times` and `values`; or a `file`")
    if len(table.times) != len(table.values):
        raise InputError(f"it has {len(table.times)} times but {len(table.values)} values")
    finite("the number of times", len(table.times), 1, limits.TABLE_ROWS)
    for earlier, later in pairwise(table.times):
        if earlier >= later:
            raise InputError(f"its times must rise, but {later:g} comes after {earlier:g}")
    return Call("table", (TIME, *chain.from_iterable(zip(table.times, table.values, strict=True))))


def _check_names(table: ModelTable) -> None:
    finite("the number of compartments in [initial]", len(table.initial), 1, limits.COMPARTMENTS)
    finite("the number of populations", len(table.populations), 0, limits.COMPARTMENTS)
    finite("the number of flows", len(table.flow), 1, limits.FLOWS)
    finite("the number of groups", math.prod(len(g.shares) for g in table.groups.values()), 1, limits.GROUPS)
    taken = {"N": "the live total"} | dict.fromkeys(RESERVED, "a function")
    declared: dict[str, Iterable[str]] = {
        "compartment": table.initial,
        "population": table.populations,
        "parameter": table.parameters,
        "quantity": table.quantities,
        "flow": dict.fromkeys(flow.name for flow in table.flow if flow.name is not None),
    }
    for kind, listed in declared.items():
        if kind == "flow":
            taken |= dict.fromkeys(TALLIES, "reported for every model")
        for name in map(normal_name, listed):
            if not is_name(name_and_groups(name)[0] if kind == "parameter" else name):
                raise InputError(f"{kind} '{name}': a name is letters, digits and _, with no digit first")
            if name in taken:
                raise InputError(f"{kind} '{name}' needs another name: it is already {taken[name]}")
            if kind in ("compartment", "quantity") and name in _RESULT_COLUMNS:
                raise InputError(f"{kind} '{name}' needs another name: it is a column of the results")
            taken[name] = f"a {kind}"
    for name, members in table.populations.items():
        if not members:
            raise InputError(f"populations {name}: it lists no compartment")
