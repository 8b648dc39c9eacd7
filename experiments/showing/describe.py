"""A model in words."""

from collections.abc import Mapping

from abm.options import DEFAULT_RULES
from experiments.saving.networks import ContactRecord, OnGraph
from ode_reference import Model, NoThreshold, load_model, model_names
from ode_reference.algebra.expressions import Call, call, names, to_text
from ode_reference.analysis.threshold import linearise, r0_or_none

from . import text

THEORIES = {"ode": "ODE", "network_ode": "network ODE"}  # by the name of their column
ASSUMED = "† is our assumption: the paper gives no such value."


def catalogue() -> str:
    models = map(load_model, model_names())
    rows = [(m.name, " ".join(m.compartments), r0_or_none(m), m.title) for m in models]
    footer = "R0 is - where the defaults leave no infection-free state. `hivabm models NAME` has the details."
    return text.paragraphs(text.table(("model", "compartments", "R0", "about"), rows, 4), footer)


def describe(model: Model) -> str:
    compartments = [
        (name, count, "yes" if name in model.infected else "", model.labels.get(name, ""))
        for name, count in model.initial.items()
    ]
    flows = [(f.origin or "", f.target or "", to_text(f.rate), f.about) for f in model.flows]
    return text.paragraphs(
        "\n".join(filter(None, (f"{model.name}: {model.title}".removesuffix(": "), model.citation))),
        text.table(("compartment", "start", "infected", "about"), compartments),
        text.table(("from", "to", "rate", "about"), flows),
        "\n".join(equations(model)),
        text.table(("parameter", "value", "about", "source"), parameter_rows(model)),
        ASSUMED if any(p.assumed for p in model.definitions.values()) else "",
        f"Runs to time {model.t_end:g}{unit_suffix(model)}. {r0_line(model)}",
        "\n".join([*model.notes, model.caution]).strip(),
    )


def parameter_rows(model: Model) -> list[tuple[str, str, str, str]]:
    rows = []
    for name, parameter in model.definitions.items():
        value = text.number(model.parameters[name])
        if names(parameter.formula):
            value = f"{to_text(parameter.formula)} = {value}"
        rows.append((name, value + " †" * parameter.assumed, parameter.about, parameter.source))
    return rows


def equations(model: Model) -> list[str]:
    lines = []
    for name in model.compartments:
        gains = [flow.rate for flow in model.flows if flow.target == name]
        losses = [Call("neg", (flow.rate,)) for flow in model.flows if flow.origin == name]
        lines.append(f"{name}' = {to_text(call('+', *gains, *losses))}")
    return lines + [f"{name} = {' + '.join(members)}" for name, members in model.totals.items()]


def unit_suffix(model: Model) -> str:
    unit = model.time_unit
    return f" ({unit}{'s' * (len(unit) > 2 and not unit.endswith('s'))})" if unit else ""


def r0_line(model: Model) -> str:
    try:
        linear = linearise(model)
        r0, steps = linear.r0(), linear.steps()
    except NoThreshold as cause:
        return f"R0 is undefined. {cause}"
    return f"R0 = {r0:.7g}" + f". {steps_words(r0, steps)}" * (steps > 1)


def steps_words(r0: float, steps: int) -> str:
    count, power = {2: ("two", "²"), 3: ("three", "³")}.get(steps, (str(steps), f"^{steps}"))
    return f"Infection takes {count} steps, and R0 is per step; a whole cycle gives R0{power} = {r0**steps:.7g}"


def contact_words(contacts: ContactRecord) -> str:
    """The network, and the rules that are not the usual ones."""
    if contacts["network"] == "complete":
        return "well mixed"
    given: Mapping[str, object] = contacts
    unusual = {name: given[name] for name, usual in DEFAULT_RULES.items() if given[name] != usual}
    rules = [value if isinstance(value, str) else f"{name} {value:g}" for name, value in unusual.items()]
    return ", ".join([f"on {contacts['network']}", *rules])


def graph_words(record: OnGraph) -> str:
    network = record["network"]
    drawn = "" if network["seed"] is None else f", seed {network['seed']}"
    return f"{contact_words({'network': network['name'], **record['rules']})}, {network['nodes']:,} people{drawn}"
