"""Small SBML files, and libroadrunner as the judge of what they mean."""

import numpy as np
import pytest

import experiments

libsbml = pytest.importorskip("libsbml")

SIR = [("S + I", "I + I", "beta*S*I/1000"), ("I", "R", "gamma*I")]


def sbml(reactions=SIR, species=None, parameters=None, *, rules=None, events=(), size=1, edit=None):
    """A rule's key is x for an assignment, x' for a rate, x0= for an initial assignment and f() for a function.

    An event is its trigger and assignments; then perhaps its priority, and whether it uses trigger-time values.
    """
    document = libsbml.SBMLDocument(3, 2)
    model, formula = document.createModel(), libsbml.parseL3Formula

    def add(item, **attributes):
        for key, value in attributes.items():
            getattr(item, f"set{key}")(value)
        return item

    add(model.createCompartment(), Id="town", Size=size, Constant=True)
    for name, value in (species or {"S": 990, "I": 10, "R": 0}).items():
        add(model.createSpecies(), Id=name, Compartment="town", InitialConcentration=value, Constant=False)
        add(model.getSpecies(name), HasOnlySubstanceUnits=False, BoundaryCondition=False)
    for name, value in ({"beta": 0.5, "gamma": 0.2} | (parameters or {})).items():
        add(model.createParameter(), Id=name, Value=value, Constant=False)
    for number, (left, right, law) in enumerate(reactions, start=1):
        reaction = add(model.createReaction(), Id=f"r{number}", Reversible=" - " in law)
        for side, create in ((left, reaction.createReactant), (right, reaction.createProduct)):
            for name in filter(None, side.split(" + ")):
                add(create(), Species=name, Stoichiometry=1, Constant=True)
        reaction.createKineticLaw().setMath(formula(law))
    for key, text in (rules or {}).items():
        if key.endswith("0="):
            add(model.createInitialAssignment(), Symbol=key[:-2], Math=formula(text))
        elif key.endswith("()"):
            add(model.createFunctionDefinition(), Id=key[:-2], Math=formula(text))
        else:
            rule = model.createRateRule() if key.endswith("'") else model.createAssignmentRule()
            add(rule, Variable=key.rstrip("'"), Math=formula(text))

    def add_event(trigger, assignments, priority=None, from_trigger_time=True):
        event = add(model.createEvent(), UseValuesFromTriggerTime=from_trigger_time)
        if priority is not None:
            add(event.createPriority(), Math=formula(str(priority)))
        add(event.createTrigger(), Math=formula(trigger), InitialValue=True, Persistent=True)
        for name, text in assignments.items():
            add(event.createEventAssignment(), Variable=name, Math=formula(text))

    for event in events:
        add_event(*event)
    if edit:
        edit(model)
    return libsbml.writeSBMLToString(document)


def solved(model):
    return experiments.ode(model, points=38).tables["ode"]


def gap_to_roadrunner(model, text, ids):
    """The largest gap, as a share of each column's peak. `ids` gives the SBML ids that sum to each column."""
    runner = pytest.importorskip("roadrunner").RoadRunner(text)
    runner.integrator.relative_tolerance, runner.integrator.absolute_tolerance = 1e-11, 1e-14
    runner.integrator.maximum_num_steps = 1_000_000
    ours, wanted = solved(model), [own for listed in ids.values() for own in listed]
    theirs = runner.simulate(0, model.t_end - model.t_start, len(ours), wanted)
    sums = {name: sum(theirs[own] for own in listed) for name, listed in ids.items()}
    return max(np.abs(ours[name] - total).max() / (np.abs(total).max() or 1) for name, total in sums.items())


def problems_in(text):
    document = libsbml.readSBMLFromString(text)
    document.checkConsistency()
    errors = map(document.getError, range(document.getNumErrors()))
    return [error.getMessage() for error in errors if error.getSeverity() >= libsbml.LIBSBML_SEV_ERROR]
