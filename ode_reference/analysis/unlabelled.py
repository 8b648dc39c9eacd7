"""A model without the labels that no rate uses, for algebra that would otherwise grow with their groups."""

from dataclasses import replace

from ode_reference.algebra.expressions import Expr, substitute, sum_of
from ode_reference.algebra.parser import name_and_groups, part_name
from ode_reference.algebra.terms import cancelled
from ode_reference.description.labels import group_without, unused_labels
from ode_reference.description.model import Model
from ode_reference.description.parts import Cell, Flow, Outline


def without_unused_labels(model: Model) -> Model:
    """Build a smaller model with the same totals. It has the flows of the start, and no changes, rules or quantities.

    Such labels change no total, however people are shared among their groups. So everybody is put in the first group
    of each, and whoever would enter or move to another is kept there.
    """
    if not (unused := unused_labels(model)):
        return model
    labels = [groups for k, groups in enumerate(model.groupings.values()) if k in unused]
    dropped, firsts = {name for groups in labels for name in groups}, {groups[0] for groups in labels}
    merged: dict[str, str] = {}
    members: dict[str, list[str]] = {}
    for name in model.cells:
        compartment, groups = name_and_groups(name)
        merged[name] = part_name(compartment, [group for group in groups if group not in dropped])
        members.setdefault(merged[name], []).append(name)
    filled = {name for name, cell in model.cells.items() if firsts.issubset(cell.group)}
    counts: dict[str, Expr] = {name: merged[name] if name in filled else 0.0 for name in model.states}

    def states(names: frozenset[str] | tuple[str, ...]) -> tuple[str, ...]:
        return tuple(merged[name] for name in names if name in filled)

    def cell(names: list[str]) -> Cell:
        cells = [model.cells[name] for name in names]
        starts = [model.starting_counts[name] / model.scale for name in names]
        start = sum(starts) if model.fixed_initial else sum_of(part.start for part in cells)
        share = sum_of(part.share for part in cells)
        return replace(cells[0], group=group_without(cells[0], unused), start=start, share=share)

    def merged_flow(flow: Flow) -> Flow:
        terms = flow.terms and tuple(
            replace(
                term,
                coefficient=substitute(term.coefficient, counts),
                partner=term.partner and merged[term.partner],
                total=term.total and frozenset(states(term.total)),
            )
            for term in flow.terms
            if term.partner is None or term.partner in filled
        )
        origin, target = (end and merged[end] for end in (flow.origin, flow.target))
        tallies = tuple(merged.get(name, name) for name in flow.tallies)
        rate = cancelled(substitute(flow.rate, counts))  # a group's share of a rate, I[a] / I, has become I / I
        return replace(flow, origin=origin, target=target, rate=rate, terms=terms, tallies=tallies)

    flows = (merged_flow(flow) for flow in model.flows if flow.origin is None or flow.origin in filled)
    rebuild = model.rebuild
    return replace(
        model,
        flows=tuple(flow for flow in flows if flow.origin is None or flow.origin != flow.target),
        cells={name: cell(names) for name, names in members.items()},
        totals={name: states(parts) for name, parts in model.totals.items() if name not in members},
        groupings={name: groups for name, groups in model.groupings.items() if groups not in labels},
        rebuild=rebuild and (lambda definitions: without_unused_labels(rebuild(definitions))),
        outline=Outline(),
        quantities={},
        fixed_initial={},
        changes=(),
        rules=(),
    )
