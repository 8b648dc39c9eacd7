"""The changes and rules that an experiment adds to its model, and which of their events reach people."""

from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path
from typing import cast

from experiments.showing.interventions import intervention_names
from ode_reference import Model
from ode_reference.algebra.parser import name_and_groups, normal_name
from ode_reference.description.model import with_fit_of
from ode_reference.description.written import tally_name
from ode_reference.errors import InputError, check_known, held_notes, located, note
from ode_reference.loading.change_tables import events_named, with_changes, with_rules
from ode_reference.loading.model_file import from_table
from ode_reference.loading.records import from_record, to_record

from .experiment_file import Experiment, Scenario


def with_new_parameters(model: Model, experiment: Experiment, folder: Path) -> Model:
    """Add the experiment's own `parameters` to the model. The data files that they name are looked for in `folder`."""
    if not experiment.parameters:
        return model
    record, known = to_record(model), {name_and_groups(name)[0] for name in model.definitions}
    if twice := [name for name in experiment.parameters if name_and_groups(normal_name(name))[0] in known]:
        raise InputError(f"parameters: the model has {twice[0]} already. To give it another value, use `set`")
    content = {key: value for key, value in record["definition"].items() if key != "fitted_on"}
    content["parameters"] = cast(dict[str, object], content["parameters"]) | experiment.parameters
    with held_notes():  # they were given when the model was loaded
        record["definition"] = dict(from_table(content, model.name, folder, events=model.named_events).outline.table)
        return with_fit_of(from_record(record), model)


def event_names(model: Model, experiment: Experiment) -> tuple[str, ...]:
    """Name the rules and campaigns of every scenario. Each cell counts them all, so that its tables are whole."""
    names = [tally_name(model, name) for name in events_named(experiment.change, experiment.rule)]
    for scenario in experiment.scenario:
        with located(f"scenario '{scenario.name}'"):
            names += [tally_name(model, name) for name in events_named(scenario.change, scenario.rule)]
    return tuple(dict.fromkeys(filter(None, names)))


def with_interventions_of(model: Model, experiment: Experiment, scenario: Scenario, end: float) -> Model:
    """Add the experiment's changes and then the scenario's, and their rules in the same order."""
    for setting in (experiment, scenario):
        model = with_changes(model, setting.change, end)
    rules = [*experiment.rule, *scenario.rule]
    here = {*replace(model, more_events=()).named_events, *events_named((), rules)} if rules else set()
    for number, rule in enumerate(rules, start=1):
        if absent := [name for name in map(normal_name, rule.when) if name in model.more_events and name not in here]:
            raise InputError(
                f"rule {number}: when: only another scenario has {absent[0]}, so put the rule in that scenario"
            )
    return with_rules(model, rules)


def reaching(models: Sequence[Model], stated: Sequence[str] | None) -> list[str]:
    """Name the counts whose events reach somebody: those `stated`, or else every cell's rules and campaigns."""
    if stated is not None:
        names = list(dict.fromkeys(map(normal_name, stated)))
        with located("reached"):
            check_known("named flow, rule or campaign", names, models[0].named_events)
        return names
    acting = {name for model in models for name in intervention_names(model)}
    if acting and (cause := _why_miscounted(models, acting)):
        note(f"the people reached are left out, since {cause}. Or list the counts that you mean, as `reached`")
        return []
    return [name for name in models[0].named_events if name in acting]


def _why_miscounted(models: Sequence[Model], acting: set[str]) -> str | None:
    """Say why the events with these names are not just those whom the interventions reach, if they are not."""
    if shared := sorted(name for name in acting if any(name in flow.tallies for flow in models[0].flows)):
        return f"{shared[0]} also counts a flow's ordinary events: give the rule or the campaign a name of its own"
    unnamed = [
        [(change.at, change.when, move) for change in model.changes for move in change.moves if not move.name]
        + [rule for rule in model.rules if rule.target is not None and not rule.name]
        for model in models
    ]
    if any(found != unnamed[0] for found in unnamed):
        return "the scenarios differ in a rule or a campaign that has no `name`, and so is not counted: give it one"
    return None
