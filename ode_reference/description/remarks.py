"""Notes on the parts of a model that may not mean what its user thinks."""

import math
import random
import re
from collections import defaultdict
from collections.abc import Iterable, Mapping

from ode_reference.algebra.expressions import TIME, Call, Expr, evaluate, names, substitute
from ode_reference.algebra.parser import name_and_groups
from ode_reference.algebra.terms import factors_of

from .changes import parameters_of_interventions, times_of
from .flows import other_moves
from .formulas import in_order
from .group_remarks import group_remarks
from .model import Model
from .parts import Flow


def remarks(model: Model) -> list[str]:
    return _twin_flows(model) + _possible_counters(model) + _counted_amounts(model) + slips(model)


def slips(model: Model) -> list[str]:
    """Return the remarks that matter to the ODE as well as to the agents."""
    return [
        *model.outline.slips,
        *_missing_start(model),
        *_misplaced_start(model),
        *_forces_without_mixing(model),
        *_held_still(model),
        *group_remarks(model),
    ]


def _missing_start(model: Model) -> list[str]:
    tables = (p.formula for p in model.definitions.values() if isinstance(p.formula, Call))
    firsts = [table.args[1] for table in tables if table.op == "table"]
    firsts += [times_of(model, change)[0] for change in model.changes]
    years = [time for time in firsts if isinstance(time, float) and 1900 <= time <= 2100]
    if model.t_start or not 1900 < model.t_end <= 2200 or not years or model.time_unit not in ("", "year", "years"):
        return []
    return [f"the model starts at time 0, and so runs {years[0]:,.0f} years before {years[0]:g}. Give it a `t_start`"]


def _misplaced_start(model: Model) -> list[str]:
    """Note a `t_start` that was added at the end of a file, where TOML gives it to the heading above it."""
    if model.t_start or not (model.parameters.get("t_start") or "t_start" in model.compartments):
        return []
    used = model.formulas.inputs_of([*(flow.rate for flow in model.flows), *model.quantities.values()])
    if "t_start" in used | parameters_of_interventions(model):
        return []
    kind = "compartment" if "t_start" in model.compartments else "parameter"
    return [
        f"t_start is written under a heading, so it is a {kind} and the model starts at time 0. "
        "To set the start, move it to the top of the file"
    ]


def _held_still(model: Model) -> list[str]:
    """Note a change such as beta = "beta / 2" where beta has seasons or a table, which the change would end."""
    return [
        f"{change.label} holds {name} at one value, and it no longer changes over time as defined. "
        "To scale it instead, give it a factor and set that"
        for change in model.changes
        for name, formula in change.set.items()
        if name in names(formula) and TIME in names(model.formulas.written_out({})[name])
    ]


def _base(name: str | None) -> str:
    """Return the compartment of a part such as S[f], or "" for the outside."""
    return name_and_groups(name or "")[0]


def _forces_without_mixing(model: Model) -> list[str]:
    """Note a quantity that looks like the force of infection, but lacks the activity and mixing of the groups."""
    groupings = model.outline.table.get("groups")
    if not isinstance(groupings, dict) or not any(map(_shapes_contacts, groupings.values())):
        return []
    infected = set(model.infected)
    infections = (f for f in model.outline.flows if _base(f.target) in infected and _base(f.origin) not in infected)
    factors = {part for flow in infections if flow.origin for part, _ in factors_of(flow.rate)}
    return [
        f"the quantity {name} is reported as written, for all groups together, with no activity or mixing. "
        "The incidence has those"
        for name, formula in model.quantities.items()
        if name in factors and names(formula) & infected and not names(formula).isdisjoint(model.definitions)
    ]


def _shapes_contacts(grouping: Mapping[str, object]) -> bool:
    mixes = grouping.get("mixing") not in (None, "proportionate")
    return mixes or bool(grouping.get("activity") or grouping.get("assortative") or grouping.get("contacts"))


def _sampled_rates(model: Model) -> list[tuple[Flow, list[float]]]:
    """Evaluate each written flow at the same few random points. Rates that agree there are the same formula."""
    draw, written = random.Random(0).uniform, model.outline.quantities
    quantities: dict[str, Expr] = {}
    for name in in_order({name: names(formula) for name, formula in written.items()}, "quantities"):
        quantities[name] = substitute(written[name], quantities)
    rates = [_as_meant(flow, substitute(flow.rate, quantities)) for flow in model.outline.flows]
    used = sorted(frozenset[str]().union(*map(names, rates)))
    samples = [
        {name: draw(0.1, 0.9) * (size if _base(name) in model.compartments else 1) for name in used}
        | {TIME: model.t_start + elapsed * model.duration}
        for size, elapsed in ((1e-3, 0.013), (1, 0.37), (1e3, 0.61), (1e9, 0.97))
    ]
    sampled = ([evaluate(rate, values) for values in samples] for rate in rates)
    return list(zip(model.outline.flows, sampled, strict=True))


def _as_meant(flow: Flow, rate: Expr) -> Expr:
    """Write out the origin in a rate: in a flow from S[f], S means S[f]."""
    return substitute(rate, {_base(flow.origin): flow.origin}) if flow.origin else rate


def _rounded(rates: Iterable[float]) -> str:
    return " ".join(f"{rate:.11e}" for rate in rates)


def _only_counts(model: Model, flow: Flow) -> bool:
    return flow.origin is None and _base(flow.target) in model.counters


def _twin_flows(model: Model) -> list[str]:
    """Note two flows that a paper may mean as one event, such as a virion that is used up in infecting."""
    seen: dict[str, Flow] = {}
    notes = []
    for flow, rates in _sampled_rates(model):
        first = flow if _only_counts(model, flow) else seen.setdefault(_rounded(rates), flow)
        if first.origin != flow.origin and any(0 < abs(rate) < math.inf for rate in rates):
            notes.append(
                f"{first.label} and {flow.label} have the same rate. Among the agents they are separate events, "
                "each at its own time; the ODE is the same either way"
            )
    return notes


def _possible_counters(model: Model) -> list[str]:
    """Note a compartment that nobody leaves and no rate names, if other people die or are counted apart."""
    flows, populations = model.outline.flows, model.outline.populations
    formulas = [*(flow.rate for flow in flows), *model.outline.quantities.values()]
    used = {_base(name) for formula in formulas for name in names(formula)}
    # The plain flows include the moves out of a grouping, by which people leave every compartment.
    ends = [(flow.origin, flow.target) for flow in model.flows]
    ends += other_moves(model)
    left = {_base(origin) for origin, target in ends if _base(origin) != _base(target)}
    others_die = sum(flow.target is None for flow in flows) > 1
    found = []
    for name in dict.fromkeys(_base(flow.target) for flow in flows if flow.target):
        if name in used or name in left or name in model.counters or name in model.infected:
            continue
        apart = populations and not any(name in members for members in populations.values())
        words = f"{name} {model.labels.get(name, '')}"
        if apart or others_die or re.search("(?i)dead|death|died|(?<!cir)cum", words):
            found.append(
                f"nobody ever leaves {name}, and its members count as living people. "
                f'If it only counts, as the dead do, write counters = ["{name}"] at the top of the file'
            )
    return found


def _counted_amounts(model: Model) -> list[str]:
    """Note counters that grow with no `from`, unless they count the model's own events, whose unit is one person."""
    if not any(_only_counts(model, flow) for flow in model.outline.flows):
        return []
    counted: dict[str, list[list[float]]] = defaultdict(list)
    events: dict[object, list[list[float]]] = defaultdict(list)  # each flow alone, and the usual sums of them
    for flow, rates in _sampled_rates(model):
        origin, target = _base(flow.origin), _base(flow.target)
        if _only_counts(model, flow):
            counted[target].append(rates)
            continue
        kind = origin in model.infected, target in model.infected, bool(origin), bool(target)
        for key in (flow, ("into", target), ("out of", origin, bool(target)), (origin, target), kind):
            events[key].append(rates)

    def total(parts: list[list[float]]) -> str:
        return _rounded(map(sum, zip(*parts, strict=True)))

    known = set(map(total, events.values()))
    amounts = [name for name, each in counted.items() if not (total(each) in known or {*map(_rounded, each)} <= known)]
    if not amounts:
        return []
    return [
        f"among the agents, a counter with no `from` ({', '.join(amounts)}) counts whole random events, which adds "
        "noise of about the square root of its total. So the band of a cost or other amount depends on its unit, "
        "though its mean does not. Use a unit in which the total is large (at 1e6 that noise is 0.1%), "
        "or add up the amount from each run's compartments in trajectories.csv"
    ]
