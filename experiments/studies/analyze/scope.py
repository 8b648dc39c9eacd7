"""What the findings of `analyze` are for, in a model with changes or rules."""

from experiments.showing.theories import WITHOUT_RULES
from ode_reference import Model
from ode_reference.description.changes import parameters_of_interventions
from ode_reference.description.rules import without_rules
from ode_reference.description.schedule import set_at_start
from ode_reference.errors import first_few


def outside_the_rates(model: Model) -> list[str]:
    """List the parameters that changes or rules read, and that neither the rates nor the starting counts do."""
    formulas = [*(flow.rate for flow in model.flows), *(cell.start for cell in model.cells.values())]
    outside = parameters_of_interventions(model) - model.formulas.inputs_of(formulas)
    return [name for name in model.definitions if name in outside]


def of_rules_alone(model: Model) -> list[str]:
    """List the parameters that only rules read, which nothing in the well-mixed ODE depends on."""
    in_changes = parameters_of_interventions(without_rules(model))
    return [name for name in outside_the_rates(model) if name not in in_changes]


def scope_notes(model: Model, *, follows_the_course: bool) -> list[str]:
    """Say what is left out. `follows_the_course` is whether the prevalence at the end is among the findings."""
    notes = []
    if model.has_triggers:
        notes.append(
            f"All here is for the rates at the start, {model.t_start:g}, before any change fires. An epidemic that "
            "meets a change's `when` may never reach these equilibria; `hivabm ode` follows it."
        )
    elif model.rates_vary:
        moment = "before the change at the start" if set_at_start(model) else "at the start"
        notes.append(f"The rates change over time; all here is for those {moment}, {model.t_start:g}.")
    if model.changes and follows_the_course:
        notes.append("The prevalence in the global sensitivity is the exception: it follows every change.")
    if model.rules:
        notes.append(
            f"The well-mixed ODE has no partners, so its R0, equilibria and sensitivity are {WITHOUT_RULES}. "
            "Only the threshold on a --network takes rules in."
        )
    if outside := outside_the_rates(model):
        notes.append(f"This R0 cannot depend on {first_few(outside, 8)}, which only changes or rules use.")
    return notes
