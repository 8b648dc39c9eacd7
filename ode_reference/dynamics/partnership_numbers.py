"""The numbers that the user gives for each kind of partnership, as formulas for each group."""

import math
from collections.abc import Callable, Mapping, Sequence
from functools import partial
from typing import TypeAlias, cast

import numpy as np

from ode_reference import limits
from ode_reference.algebra.calculus import derivative
from ode_reference.algebra.expressions import TIME, Expr, evaluate, names, substitute
from ode_reference.algebra.parser import name_and_groups, parse_formula
from ode_reference.arrays import Floats
from ode_reference.description.labels import group_without, unused_labels
from ode_reference.description.meetings import Meetings
from ode_reference.description.model import Model
from ode_reference.description.schedule import courses
from ode_reference.errors import InputError, finite, located, positive, unknown, whole

#: The name of a population, which is empty if the model has only one, and a name from each grouping that matters.
SiteGroup: TypeAlias = tuple[str, tuple[str, ...]]

_CHECKS: dict[str, Callable[[str, float], object]] = {
    "partners": partial(finite, low=0),
    "duration": positive,
    "most": partial(whole, high=limits.SITES_PER_PERSON),
    "weight": partial(finite, low=0),
}


def parameters_held(model: Model) -> dict[str, Expr] | None:
    """The parameters that the rate on an edge treats as constant, if activity or mixing changes during a run.

    If neither changes, the result is None. Otherwise it has each parameter's starting value, except for those that
    activity and mixing use, and those that change along with them. So a change which only cuts partners keeps the rate
    on each.
    """
    if not model.varies or (groups := model.outline.groups) is None:
        return None
    everybody = dict.fromkeys((cell.group for cell in model.cells.values()), 1.0)
    share = groups.mixing({group: groups.activity(group) for group in everybody})
    formulas = [*map(groups.activity, everybody), *(share(group, other) for group in everybody for other in everybody)]
    mixing_inputs, ordered = model.formulas.inputs_of(formulas), model.formulas.ordered
    changed = {name for change in model.changes if not mixing_inputs.isdisjoint(change.set) for name in change.set}
    if any(TIME in names(formula) for formula in (*formulas, *map(ordered.__getitem__, mixing_inputs))):
        changed |= {TIME, *(name for name, formula in ordered.items() if TIME in names(formula))}
    if not changed:
        return None
    held: dict[str, Expr] = {} if TIME in changed else {TIME: model.t_start}
    for name in (name for name in ordered if name not in mixing_inputs | changed):
        held[name] = substitute(ordered[name], held)
    return held


class PartnershipNumbers:
    """Reads `partners`, `duration`, `most` and `weight`, and finds the groups that matter to who pairs."""

    def __init__(self, model: Model, kinds: Sequence[Mapping[str, object]], meetings: Meetings) -> None:
        self._model, self._kinds = model, kinds
        self._populations = list(map(meetings.name, meetings.populations))
        cells = [model.cells[name] for name in model.states]
        #: The population of each state.
        self.population_of = [
            meetings.name(meetings.population_of[cell.compartment]) if len(self._populations) > 1 else ""
            for cell in cells
        ]

        def groups_without(labels: Sequence[int]) -> list[SiteGroup]:
            return [(name, group_without(cell, labels)) for name, cell in zip(self.population_of, cells, strict=True)]

        full_groups = list(zip(self.population_of, (cell.group for cell in cells), strict=True))
        formulas = {group: self._formulas_of(group) for group in dict.fromkeys(full_groups)}

        def changes_no_formula(label: int) -> bool:
            first: dict[SiteGroup, object] = {}
            pairs = zip(groups_without([label]), full_groups, strict=True)
            return all(first.setdefault(group, formulas[full]) == formulas[full] for group, full in pairs)

        # A label that neither a rate nor a partnership uses plays no part in who pairs.
        groups = groups_without(list(filter(changes_no_formula, unused_labels(model))))
        by_group = {group: formulas[full] for group, full in zip(groups, full_groups, strict=True)}
        self.groups = list(by_group)
        #: The index in `groups` of each state.
        self.group_of = np.array(list(map(self.groups.index, groups)))
        #: For each key of a kind's table, such as "partners", its formulas by kind and group.
        self.formulas = {key: list(zip(*(table[key] for table in by_group.values()), strict=True)) for key in _CHECKS}
        self._check_what_varies()

    def _formulas_of(self, group: SiteGroup) -> dict[str, list[Expr]]:
        formulas: dict[str, list[Expr]] = {key: [] for key in _CHECKS}
        for key in _CHECKS:
            for kind in self._kinds:
                with located(f"partnership {kind['name']}: {key}"):
                    formulas[key].append(self._formula(kind[key], *group))
        return formulas

    def _formula(self, given: object, population: str, group: tuple[str, ...]) -> Expr:
        """Read one number for one group. It is given as a value, a formula, or a table of those `by` groupings."""
        model, member_of = self._model, dict(zip(self._model.groupings, group, strict=True))
        if population:
            member_of["population"] = population
        by, value = (given["by"], given["value"]) if isinstance(given, dict) else ((), given)
        for grouping in by:
            if grouping not in member_of:
                raise unknown("grouping", grouping, member_of)
            known = model.groupings.get(grouping) or self._populations
            if not isinstance(value, dict) or set(value) != set(known):
                raise InputError(f"it needs a value for each of {', '.join(known)}, and for no other")
            value = value[member_of[grouping]]
        if isinstance(value, dict):
            raise InputError('a table of values needs `by`, as in by = "sex"')
        formula = parse_formula(cast(float | str, value), {name_and_groups(name)[0] for name in model.definitions})
        meant: dict[str, Expr] = {}
        for name in names(formula) - {TIME}:  # a parameter that goes by group stands for this group's part of it
            parts = model.parameters_named(name)
            meant[name] = next((n for n in parts if n == name or {*name_and_groups(n)[1]} <= {*group}), parts[0])
        return substitute(formula, meant)

    def at(self, key: str, values: Mapping[str, float]) -> Floats:
        """Evaluate and check one of the four numbers, for each kind (row) and group (column)."""
        table = np.array([[evaluate(formula, values) for formula in by_group] for by_group in self.formulas[key]])
        for kind, row in zip(self._kinds, table.tolist(), strict=True):
            with located(f"partnership {kind['name']}"):
                for value in row:
                    _CHECKS[key](key, value)
        return table

    def _check_what_varies(self) -> None:
        """Refuse any change over time that straight lines in the rates could not follow."""
        for period in (period for course in courses(self._model) for period in course.periods):
            for key, formula in ((key, f) for key, kinds in self.formulas.items() for row in kinds for f in row):
                in_time = substitute(formula, period.parameters)
                if key in ("most", "weight") and in_time != evaluate(formula, self._model.values):
                    raise InputError(f"a partnership's `{key}` cannot change during a run")
                slope = derivative(in_time, TIME)
                if slope != 0 and (period.end == math.inf or not isinstance(slope, float)):
                    raise InputError(
                        f"a partnership's `{key}` may change in steps and straight lines, but not by a formula of t"
                    )
