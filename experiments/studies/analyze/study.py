"""The threshold, equilibria and sensitivity of a model's ODE, gathered as the findings of `analyze`."""

import math
from contextlib import suppress
from dataclasses import asdict
from pathlib import Path

import numpy as np
import pandas as pd

from abm.contacts.arrangement import Contacts, arrange_for_theory
from abm.contacts.as_fitted import as_fitted
from abm.networks.loading import GraphLike
from abm.options import UNSTATED, ContactRules, Newcomers, PoolOptions, Transmission
from abm.running.progress import progress_bar
from abm.seeds import RngLike, as_seed
from experiments.checking.growth import check_growth
from experiments.checking.trials import check_network_ode
from experiments.checking.verdicts import announced
from experiments.results import Results, keeps_warnings
from experiments.saving.networks import recall_graph, remember_graph
from experiments.saving.records import Evidence, as_saved, model_of, new_record
from experiments.showing.describe import equations
from experiments.showing.theories import ODE_NOTE, WITHOUT_RULES
from experiments.statistics.sampling import Ranges
from ode_reference import InputError, Model, NoThreshold, limits
from ode_reference.algebra.expressions import evaluate, to_text
from ode_reference.analysis import bifurcation as branching_off
from ode_reference.analysis.closed_form import NoClosedForm, closed_form
from ode_reference.analysis.critical import critical_value
from ode_reference.analysis.equilibria import System, basins
from ode_reference.analysis.linearity import why_not_linear
from ode_reference.analysis.sensitivity import R0Function, formula_sensitivity, sensitivity
from ode_reference.analysis.symbols import as_latex, as_text
from ode_reference.analysis.threshold import linearise
from ode_reference.description.remarks import remarks
from ode_reference.dynamics.solving import end_time
from ode_reference.dynamics.system import Dynamics
from ode_reference.extinction.contact_rates import NoGraphTheory
from ode_reference.extinction.network_threshold import network_growth_rate, network_r0, r0_for, threshold_remark
from ode_reference.loading.model_file import ModelLike, as_model
from ode_reference.options import pick

from .global_sensitivity import checked_ranges, default_ranges, first_allowed, global_sensitivity
from .record import (
    AnalyzeOptions,
    AnalyzeRecord,
    DirectionRecord,
    EquilibriumRecord,
    Findings,
    FormulaRecord,
    NetworkThreshold,
    NextGeneration,
    PrintedRecord,
)
from .scope import outside_the_rates, scope_notes

RECORD = AnalyzeRecord
FILES = """sensitivity.csv bifurcation.csv global_sensitivity.csv network.npz
    sensitivity.png bifurcation.png global_sensitivity.png"""
_STARTS = 40


@keeps_warnings
def analyze(
    model: ModelLike,
    graph: GraphLike = None,
    *,
    transmission: Transmission = UNSTATED["transmission"],
    newcomers: Newcomers = UNSTATED["newcomers"],
    turnover: float = UNSTATED["turnover"],
    bifurcation: str | tuple[str, float, float] | None = None,
    global_ranges: Ranges | None = None,
    samples: int = 256,
    t_end: float | None = None,
    rng: RngLike = None,
    progress: bool = False,
) -> Results[AnalyzeRecord]:
    """Derive what the papers do: R0 and its formula, equilibria, sensitivity and bifurcation.

    `transmission`, `newcomers`, `turnover`, `rng` and `progress` are as in `abm.simulate`.

    Args:
        model: A `Model`, or anything that `load_model` takes.
        graph: A network, as in `abm.simulate`, whose own threshold to add.
        bifurcation: A parameter, or (parameter, low, high), to draw the equilibria over.
        global_ranges: (low, high) by parameter, for global sensitivity of R0 and of the prevalence at the end. {}
            varies all by 25%.
        samples: The number of base samples for that.
        t_end: The time of that prevalence. Default: the model's end.

    Returns:
        Results whose `findings` have the numbers. The tables are `sensitivity` and, if asked for, `bifurcation` and
        `global_sensitivity`.

    Examples:
        >>> findings = hivabm.analyze(hivabm.load_model("james2017").with_r0(2)).findings
        >>> round(findings["r0"], 6)
        2.0
    """
    model = as_model(model)
    t_end = end_time(model, t_end)
    sweep = None if bifurcation is None else _sweep(model, bifurcation)
    ranges = None if global_ranges is None else checked_ranges(model, global_ranges) or default_ranges(model)
    seed, rules = as_seed(rng), ContactRules(transmission=transmission, newcomers=newcomers, turnover=turnover)
    model, graph, rules = as_fitted(model, graph, rules, seed)
    placed, contacts = arrange_for_theory(model, graph, rules, seed)
    evidence = Evidence(cautions=[])
    with progress_bar("analysing", None, progress):
        notes = [f"{remark}." for remark in remarks(model)]
        notes += scope_notes(model, follows_the_course=ranges is not None)
        found = Findings(model=model.name, equations=equations(model)) | _thresholds(model, notes) | _printed(model)
        if len(model.states) <= limits.EQUILIBRIUM_STATES:
            found |= _equilibria(model)
            found["bifurcation"] = None if found["r0"] is None else _direction(model, sweep[0] if sweep else None)
        else:
            found |= Findings(equilibria=[], starts=0, bifurcation=None)
            notes.append(
                f"With over {limits.EQUILIBRIUM_STATES} compartments, equilibria and critical values are not sought."
            )
        if contacts.network is not None:
            found["network"] = threshold = None if found["r0"] is None else _on_network(model, contacts, notes)
            if threshold is not None:
                growth = check_growth(model, contacts, threshold["growth_rate"], threshold["critical_r0"])
                evidence = announced([*growth, check_network_ode(placed, contacts, np.array([model.t_start, t_end]))])
                threshold["cautions"] = evidence["cautions"]
        tables = {"sensitivity": _sensitivity_table(model, found)}
        if sweep is not None:
            tables["bifurcation"] = branching_off.diagram(model, *sweep)
        if ranges is not None:
            tables["global_sensitivity"] = global_sensitivity(model, ranges, samples, t_end, seed)
            found["global_sensitivity"] = tables["global_sensitivity"].to_dict("records")
    about, files = remember_graph(contacts, evidence)
    options = AnalyzeOptions(bifurcation=sweep, global_ranges=ranges, samples=samples, t_end=t_end)
    common = new_record("analyze", model, seed if ranges is not None or about else None)
    findings = found | {"notes": notes}
    if model.rules:
        tables = {name: table.assign(**{ODE_NOTE: WITHOUT_RULES}) for name, table in tables.items()}
    return Results(as_saved(AnalyzeRecord(**common, options=options, findings=findings, **about)), tables, files)


def repeat(record: AnalyzeRecord, folder: Path, where: PoolOptions, progress: bool) -> Results[AnalyzeRecord]:
    graph, rules = recall_graph(record, folder)
    return analyze(model_of(record), graph, **rules, **record["options"], rng=record["seed"], progress=progress)


def _sweep(model: Model, asked: str | tuple[str, float, float]) -> tuple[str, float, float]:
    """Check the range of a bifurcation diagram, or choose one that holds the parameter's value and its critical one."""
    name = model.parameter(asked if isinstance(asked, str) else asked[0])
    if name in outside_the_rates(model):
        raise InputError(f"only changes or rules use {name}, and the equilibria are without them; sweep it with `run`")
    if not isinstance(asked, str):
        return name, *checked_ranges(model, {asked[0]: (asked[1], asked[2])})[name]
    marks = [model.parameters[name]]
    with suppress(InputError):
        marks.append(critical_value(R0Function(model, in_shares=True), name) or marks[0])
    check = Dynamics(model).at
    low = first_allowed(check, name, [min(marks) / 4, min(marks)], marks[0])
    high = first_allowed(check, name, [1.5 * max(marks) or 1, max(1, *marks), max(marks)], marks[0])
    if not low < high:
        raise InputError(f"give the range to draw, as {name}=LOW:HIGH")
    return name, low, high


def _thresholds(model: Model, notes: list[str]) -> Findings:
    found = Findings(r0=None, r0_share=None, r0_formula=None, growth_rate=None, population_growth=None)
    found |= Findings(infection_free=None, next_generation=None, steps=None, r0_per_cycle=None)
    found |= Findings(strains=[], sensitivity={}, critical_values={})
    try:
        linear = linearise(model)
        found["r0"] = linear.r0()
    except NoThreshold as cause:
        notes.append(str(cause))
        return found
    state, new, moving = linear.state, linear.new_infections, linear.transitions
    strains = [linear.restricted(group) for group in linear.strains()]
    matrices = NextGeneration(compartments=list(linear.infected), F=new.tolist(), V=moving.tolist())
    found |= {
        "infection_free": model.by_compartment(dict(zip(model.states, state.counts, strict=True))),
        "population_growth": state.growth,
        "growth_rate": linear.growth_rate(),
        "steps": linear.steps(),
        "r0_per_cycle": linear.r0() ** linear.steps(),
        "next_generation": matrices,
        "strains": [{"compartments": list(strain.infected), "r0": strain.r0()} for strain in strains],
        "sensitivity": sensitivity(model),
    }
    if len(strains) > 1 and math.isclose(strains[0].r0(), strains[1].r0()):
        notes.append(f"Two strains tie; the indices are those of {', '.join(strains[0].infected)}.")
    if at_fault := why_not_linear(model, state.counts):
        notes.append(f"R0 and the growth rate may not be the true threshold: they cannot follow {at_fault}.")
    if not state.steady:
        notes.append("With nobody infected the population never settles; R0 is taken at its starting size.")
        with suppress(NoThreshold):
            found["r0_share"] = linear.r0(state.growth)
    function = R0Function(model)
    # R0 may be flat in a parameter here, and yet fall once a switch is reached.
    in_switches = model.formulas.inputs_of(function.dynamics.wiring.switches)
    found["critical_values"] = {
        name: critical_value(function, name)
        if (found["sensitivity"].get(name) or len(strains) != 1 or not value or name in in_switches)
        and len(model.states) <= limits.EQUILIBRIUM_STATES
        else None
        for name, value in model.parameters.items()
    }
    try:
        form = closed_form(model)
    except NoClosedForm as cause:
        notes.append(str(cause))
        return found
    where = {str(symbol): as_text(part) for symbol, part in form.where.items()}
    in_latex = {as_latex(symbol): as_latex(part) for symbol, part in form.where.items()}
    text, latex = as_text(form.r0), as_latex(form.r0)
    found["r0_formula"] = FormulaRecord(text=text, latex=latex, given=form.given, where=where, where_latex=in_latex)
    if form.transitions.shape == moving.shape:  # not if labels have been left out of the formulas
        matrices["F_formula"], matrices["V_formula"] = (
            [list(map(as_text, row)) for row in matrix.tolist()] for matrix in (form.new_infections, form.transitions)
        )
    return found


def _on_network(model: Model, contacts: Contacts, notes: list[str]) -> NetworkThreshold | None:
    structure = contacts.structure
    try:
        r0 = network_r0(model, structure)
    except NoGraphTheory as cause:
        notes.append(f"The network's threshold is left out: {cause}.")
        return None
    if remark := threshold_remark(model):
        notes.append(f"{remark[0].upper()}{remark[1:]}.")
    rate = network_growth_rate(model, structure)
    return NetworkThreshold(r0=r0, growth_rate=rate, critical_r0=r0_for(model, structure, 1), cautions=[])


def _printed(model: Model) -> Findings:
    printed, formula = model.printed, model.printed.full_r0
    if printed.r0 is None or formula is None:
        return {"r0_printed": None, "printed": None}
    value = evaluate(formula, model.parameters) * model.transmission_factor
    about: PrintedRecord = {
        "formula": to_text(printed.r0),
        "where": {name: to_text(part) for name, part in printed.where.items()},
        "reason": printed.reason,
        "sensitivity": formula_sensitivity(model, formula),
    }
    return {"r0_printed": value if math.isfinite(value) else None, "printed": about}


def _equilibria(model: Model) -> Findings:
    system = System(Dynamics(model))
    found, starts = system.search(), system.affordable(_STARTS)
    listed: list[EquilibriumRecord] = []
    for point, reached in zip(map(system.describe, found), basins(system, found, starts), strict=True):
        parts = [[value.real, value.imag] for value in point.eigenvalues]
        fields = pick(EquilibriumRecord, asdict(point) | {"continuum": list(point.continuum)})
        listed.append(fields | {"stable": point.stable, "eigenvalues": parts, "starts_reaching": reached})
    return {"equilibria": listed, "starts": starts}


def _direction(model: Model, parameter: str | None) -> DirectionRecord | None:
    try:
        found = branching_off.direction(model, parameter)
    except NoThreshold:  # a shrinking population may have no threshold in shares
        return None
    return None if found is None else pick(DirectionRecord, asdict(found)) | {"direction": found.name}


def _sensitivity_table(model: Model, found: Findings) -> pd.DataFrame:
    columns = {"value": model.parameters, "index": found["sensitivity"], "critical_value": found["critical_values"]}
    columns["printed_index"] = found["printed"]["sensitivity"] if found["printed"] else {}
    table = pd.DataFrame(columns, index=list(model.parameters), dtype=float)
    return table.rename_axis("parameter").reset_index()
