"""Labels: groupings that say nothing about contacts. Groupings are given by their index in `Model.groupings`."""

from collections.abc import Collection

from ode_reference.algebra.expressions import TIME, names
from ode_reference.algebra.parser import name_and_groups

from .conditions import conditions_of
from .model import Model
from .parts import Cell


def contact_labels(model: Model) -> list[int]:
    """Return the labels that play no part in the rate along an edge.

    That is all of them, except any whose contacts are written group by group, as in S[a] * I[a] / N[a].
    """
    groups = model.outline.groups
    return [k for k in (groups.labels if groups else ()) if k not in model.outline.in_contacts]


def unused_labels(model: Model) -> list[int]:
    """Return the labels whose groups no rate, campaign, rule or condition tells apart.

    They only split the results, and must change no total.
    """
    targeted = _told_apart_by_interventions(model)
    groupings = list(model.groupings.values())
    return [k for k in contact_labels(model) if k not in model.outline.in_rates and targeted.isdisjoint(groupings[k])]


def _told_apart_by_interventions(model: Model) -> set[str]:
    """Return some groups of each grouping that matters to a change or a rule."""
    targeted: set[str] = set()
    moves = [move for change in model.changes for move in change.moves]
    # Moving a person to another of a label's groups does not use that label, unless their events are counted.
    ends = [(move.origins, move.target, move.name or move.count is not None) for move in moves]
    ends += [(rule.origins, rule.target or "", True) for rule in model.rules]
    for origins, to, is_counted in ends:
        target, new_groups = name_and_groups(to)
        for origin, groups in map(name_and_groups, origins):
            if origin != target or len(new_groups) != 1:
                targeted.update(groups)
            elif is_counted:
                targeted.update(groups, new_groups)
            else:
                targeted.update({*groups} - {*next(g for g in model.groupings.values() if new_groups[0] in g)})
    for formula in (*(move.amount for move in moves), *(rule.chance for rule in model.rules)):
        for name in names(formula).difference(model.definitions, [TIME]):  # these go by the person's group
            targeted.update(group for part in model.parameters_named(name) for group in name_and_groups(part)[1])
    for condition in (condition for change in model.changes for condition in conditions_of(model, change)):
        targeted.update(condition.groups)
    return targeted


def group_without(cell: Cell, groupings: Collection[int]) -> tuple[str, ...]:
    return tuple(name for k, name in enumerate(cell.group) if k not in groupings)


def alike_but_for(model: Model, states: Collection[str], groupings: Collection[int]) -> list[list[str]]:
    """Gather the states into lists, so that those in one list differ only in these groupings."""
    found: dict[tuple[object, ...], list[str]] = {}
    for name in states:
        cell = model.cells[name]
        found.setdefault((cell.compartment, cell.stage, group_without(cell, groupings)), []).append(name)
    return list(found.values())
