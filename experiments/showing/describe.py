"""A model in words."""

from collections.abc import Mapping
from typing import cast

import pandas as pd

from abm.options import DEFAULT_RULES
from experiments.saving.networks import ContactRecord, OnGraph
from ode_reference import Model, NoThreshold, load_model, model_names
from ode_reference.algebra.expressions import Call, call, evaluate, names, to_text
from ode_reference.algebra.parser import name_and_groups
from ode_reference.analysis.threshold import linearise, r0_or_none
from ode_reference.description.remarks import remarks
from ode_reference.description.schedule import set_at_start
from ode_reference.loading.model_file import example_models
from ode_reference.loading.records import to_record
from ode_reference.reading.layout import Clock

from . import text
from .interventions import sentences
from .theories import WITHOUT_RULES

ASSUMED = "† is our assumption: the paper gives no such value."
_STAYS = (
    "A stay of a named distribution is a chain of hidden stages. The gap after 'within' is the most by which the share "
    "who have left by any time differs from that distribution's."
)


def catalogue() -> str:
    models = map(load_model, model_names() + example_models())
    rows = [(m.name, " ".join(m.compartments), r0_or_none(m), m.title) for m in models]
    footer = "R0 is - where the defaults leave no infection-free state. `hivabm models NAME` has the details."
    return text.paragraphs(text.table(("model", "compartments", "R0", "about"), rows, 4), footer)


def describe(model: Model) -> str:
    roles = dict.fromkeys(model.counters, "(a counter)") | dict.fromkeys(model.infected, "yes")
    compartments = [(name, n, roles.get(name, ""), model.labels.get(name, "")) for name, n in model.initial.items()]
    flows = [
        (f.origin or "", f.target or "", to_text(f.rate), ": ".join(filter(None, (*f.tallies, f.about))))
        for f in model.outline.flows
    ]
    groups = [f"{name}: {', '.join(members)}" for name, members in model.groupings.items()]
    return text.paragraphs(
        "\n".join(filter(None, (f"{model.name}: {model.title}".removesuffix(": "), model.citation))),
        text.table(("compartment", "start", "infected", "about"), compartments),
        text.table(("from", "to", "rate", "about"), flows),
        _STAYS if any(stay.gap for stay in model.stays) else "",
        "\n".join(equations(model)),
        "\n".join(sentences(to_record(model))),
        f"Groups by {'; by '.join(groups)}." if groups else "",
        *_surveyed_contacts(model),
        text.table(("parameter", "value", "about", "source"), parameter_rows(model)),
        ASSUMED if any(p.assumed for p in model.definitions.values()) else "",
        f"Runs {span_words(model, model.t_end)}. {r0_line(model)}",
        "\n".join([*model.notes, model.caution, *(f"Note: {remark}." for remark in remarks(model))]).strip(),
    )


def _surveyed_contacts(model: Model) -> list[str]:
    """Explain, for each surveyed matrix of contacts, what the transmission rate then means."""
    paragraphs = []
    for name, (sources, activity) in (model.outline.groups.surveyed() if model.outline.groups else {}).items():
        each = ", ".join(f"{group} has {evaluate(contacts, model.values):.3g}" for group, contacts in activity.items())
        unit = model.time_unit.removesuffix("s") or "unit of time"
        origin = f" come from {' and '.join(sources)}" if sources else ""
        paragraphs.append(
            f"Contacts by {name}{origin}. In all, a member of {each}. "
            "These are not normalised: they multiply the transmission rate as it is written, which is therefore for "
            f"one contact. It is the chance that a contact transmits, if the matrix counts contacts per {unit}."
        )
    return paragraphs


def expanded(model: Model) -> str:
    """List the plain compartments and flows that the model's groups and stages become."""
    starts = [
        (name, count, "yes" if name in model.infected_states else "") for name, count in model.starting_counts.items()
    ]
    flows = [
        (f.origin or "", f.target or "", ", ".join(f.tallies), f.label.partition(" (")[0], to_text(f.rate))
        for f in model.flows
    ]
    return text.paragraphs(
        text.table(("compartment", "start", "infected"), starts),
        text.table(("from", "to", "counted as", "written as", "rate"), flows),
        "\n".join(f"{name} = {' + '.join(members)}" for name, members in model.totals.items()),
    )


def parameter_rows(model: Model) -> list[tuple[str, str, str, str]]:
    rows = []
    for name, parameter in model.definitions.items():
        value = text.number(model.parameters[name])
        if isinstance(formula := parameter.formula, Call) and formula.op == "table":
            given = [cast(float, value) for value in formula.args[2::2]]
            value += f" at the start; {text.number(min(given))} to {text.number(max(given))} at {len(given)} times"
        elif names(formula):
            value = f"{to_text(parameter.formula)} = {value}"
        rows.append((name, f"{value} †" if parameter.assumed else value, parameter.about, parameter.source))
    return rows


def equations(model: Model) -> list[str]:
    """Write out the ODE as the model has it, before groups and stages are expanded."""
    outline, lines = model.outline, []
    for name in model.compartments:
        gains = [flow.rate for flow in outline.flows if name_and_groups(flow.target or "")[0] == name]
        losses = [Call("neg", (flow.rate,)) for flow in outline.flows if name_and_groups(flow.origin or "")[0] == name]
        lines.append(f"{name}' = {to_text(call('+', *gains, *losses))}")
    totals = {"N": [name for name in model.compartments if name not in model.counters], **outline.populations}
    lines += [f"{name} = {' + '.join(members)}" for name, members in totals.items()]
    lines += [f"{name} = {to_text(formula)}" for name, formula in outline.quantities.items()]
    if model.rules:
        lines.append(f"These are the equations {WITHOUT_RULES}, since well-mixed people have no partners.")
    hidden = f"Groups and stages make this {len(model.states):,} equations: see `hivabm models MODEL --expanded`."
    return lines + ([hidden] if len(model.cells) > len(model.compartments) else [])


def unit_suffix(model: Model) -> str:
    unit = model.time_unit
    plural = f"{unit}s" if len(unit) > 2 and not unit.endswith("s") else unit
    return f" ({plural})" if unit else ""


def per_hundred(model: Model) -> str:
    unit = model.time_unit.removesuffix("s") or ("year" if in_calendar_years(model) else "")
    return f"per 100 person-{unit}s" if unit else "per unit of time, per 100"


def in_calendar_years(model: Model) -> bool:
    return Clock(model.t_start, model.t_end, model.time_unit).in_calendar_years


def when(model: Model, time: float) -> str:
    return f"in {time:g}" if in_calendar_years(model) else f"at time {time:g}"


def span_words(model: Model, end: float) -> str:
    if in_calendar_years(model):
        return f"from {model.t_start:g} to {end:g}"
    return (f"from {model.t_start:g} " if model.t_start else "") + f"to time {end:g}{unit_suffix(model)}"


def at_the_end(model: Model, tables: Mapping[str, pd.DataFrame]) -> list[str]:
    """Prevalence and incidence at the last time, by the agents if there are any."""
    if (table := tables.get("overview")) is None:
        return []
    last = table.groupby("measure").tail(1).set_index("measure")
    whose, found = next((name, last[name]) for name in ("mean", "network_ode", "ode") if name in last)
    return [
        f"At the end{', on average' if whose == 'mean' else ''}: prevalence {100 * found['prevalence']:.3g}%, "
        f"incidence {found['incidence_per_100']:.3g} {per_hundred(model)}"
    ]


def r0_line(model: Model) -> str:
    try:
        linear = linearise(model)
        r0, steps = linear.r0(), linear.steps()
    except NoThreshold as cause:
        return str(cause) if str(cause).startswith("R0 is") else f"R0 is undefined. {cause}"
    unruled = f" {WITHOUT_RULES}" if model.rules else ""
    return f"R0 = {r0:.7g}{unruled}{at_the_start(model)}" + (f". {steps_words(r0, steps)}" if steps > 1 else "")


def at_the_start(model: Model) -> str:
    if model.has_triggers:
        return f" at the start, {when(model, model.t_start)}, before any change fires"
    if set_at_start(model):
        return f" before the change at the start, {when(model, model.t_start)}"
    return f" at the start, {when(model, model.t_start)}; the rates change later" if model.rates_vary else ""


def steps_words(r0: float, steps: int) -> str:
    count, power = {2: ("two", "²"), 3: ("three", "³")}.get(steps, (str(steps), f"^{steps}"))
    return f"Infection takes {count} steps, and R0 is per step; a whole cycle gives R0{power} = {r0**steps:.7g}"


def contact_words(contacts: ContactRecord) -> str:
    """Name the network, and any contact rules that differ from the defaults."""
    if contacts["network"] == "complete" or contacts.get("ignored"):
        return "well mixed"
    given: Mapping[str, object] = contacts
    unusual = {name: given[name] for name, usual in DEFAULT_RULES.items() if given[name] != usual}
    rules = [value if isinstance(value, str) else f"{name} {value:g}" for name, value in unusual.items()]
    return ", ".join([f"on {contacts['network']}", *rules])


def graph_words(record: OnGraph) -> str:
    network = record["network"]
    drawn = "" if network["seed"] is None else f", seed {network['seed']}"
    name = "complete" if network.get("ignored") else network["name"]
    words = contact_words(ContactRecord(network=name, ignored=False, **record["rules"]))
    return f"{words}, {network['nodes']:,} people{drawn}"
