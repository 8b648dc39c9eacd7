"""`hivabm analyze`: thresholds, equilibria, sensitivity and bifurcation."""

import math
from collections.abc import Mapping
from contextlib import suppress
from dataclasses import asdict
from typing import TYPE_CHECKING, Any

import pandas as pd

from abm.parallel import progress_bar
from abm.seeds import RngLike, as_seed
from ode_reference import InputError, Model, NoThreshold, sensitivity
from ode_reference.analysis import bifurcation as branching_off
from ode_reference.analysis.closed_form import NoClosedForm, as_latex, as_text, closed_form
from ode_reference.analysis.equilibria import System, basins
from ode_reference.analysis.sensitivity import R0Function, critical_value, formula_sensitivity
from ode_reference.dynamics import Dynamics
from ode_reference.errors import positive
from ode_reference.expressions import evaluate, to_text
from ode_reference.flows import twin_flows
from ode_reference.threshold import linearise

from ..analysis_text import report
from ..describe import equations
from ..global_sensitivity import Ranges, checked_ranges, default_ranges, global_sensitivity
from ..results import Results, new_record

if TYPE_CHECKING:
    from matplotlib.figure import Figure

FILES = (
    "sensitivity.csv",
    "bifurcation.csv",
    "global_sensitivity.csv",
    "sensitivity.png",
    "bifurcation.png",
    "global_sensitivity.png",
)
_STARTS = 40


def analyze(
    model: Model,
    *,
    bifurcation: str | tuple[str, float, float] | None = None,
    global_ranges: Ranges | None = None,
    samples: int = 256,
    t_end: float | None = None,
    rng: RngLike = None,
    progress: bool = False,
) -> Results:
    """What the papers derive. The numbers are in the result's `findings`.

    `bifurcation` is a parameter, or (parameter, low, high), to draw a diagram over. `global_ranges` maps parameters
    to (low, high) for global sensitivity of R0 and of the prevalence at `t_end`; {} varies all by 25%.
    """
    t_end = model.t_end if t_end is None else positive("t_end", t_end)
    sweep = None if bifurcation is None else _sweep(model, bifurcation)
    ranges = None if global_ranges is None else checked_ranges(model, global_ranges) or default_ranges(model)
    seed = None if ranges is None else as_seed(rng)
    with progress_bar("analysing", None, progress):
        notes = [f"{remark}." for remark in twin_flows(model)]
        found = {"model": model.name, "equations": equations(model)} | _thresholds(model, notes) | _printed(model)
        found |= _equilibria(model)
        found["bifurcation"] = _direction(model, sweep and sweep[0]) if found["r0"] is not None else None
        tables = {"sensitivity": _sensitivity_table(model, found)}
        if sweep is not None:
            tables["bifurcation"] = branching_off.diagram(model, *sweep)
        if ranges is not None and seed is not None:
            tables["global_sensitivity"] = global_sensitivity(model, ranges, samples, t_end, seed)
            found["global_sensitivity"] = tables["global_sensitivity"].to_dict("records")
    options = {"bifurcation": sweep, "global_ranges": ranges, "samples": samples, "t_end": t_end}
    return Results(new_record("analyze", model, options, seed=seed, findings=found | {"notes": notes}), tables)


def _sweep(model: Model, asked: str | tuple[str, float, float]) -> tuple[str, float, float]:
    if not isinstance(asked, str):
        ((name, (low, high)),) = checked_ranges(model, {asked[0]: (asked[1], asked[2])}).items()
        return name, low, high
    name = model.parameter(asked)
    marks = [model.parameters[name]]
    with suppress(InputError):
        marks.append(critical_value(R0Function(model, in_shares=True), name) or marks[0])
    dynamics = Dynamics(model, free=True)

    def farthest(*candidates: float) -> float:
        for value in candidates:
            with suppress(InputError):
                dynamics.at({name: value})
                return value
        return marks[0]

    low, high = farthest(min(marks) / 4, min(marks)), farthest(1.5 * max(marks) or 1, max(1, *marks), max(marks))
    if not low < high:
        raise InputError(f"give the range to draw, as {name}=LOW:HIGH")
    return name, low, high


def _thresholds(model: Model, notes: list[str]) -> dict[str, Any]:
    found: dict[str, Any] = dict.fromkeys(
        ("r0", "r0_share", "r0_formula", "growth_rate", "population_growth", "infection_free", "next_generation")
    )
    found |= {"steps": None, "r0_per_cycle": None, "strains": [], "sensitivity": {}, "critical_values": {}}
    try:
        linear = linearise(model)
        found["r0"] = linear.r0()
    except NoThreshold as cause:
        notes.append(str(cause))
        return found
    state, new, moving = linear.state, linear.new_infections, linear.transitions
    strains = [linear.restricted(group) for group in linear.strains()]
    found |= {
        "infection_free": dict(zip(model.compartments, state.counts, strict=True)),
        "population_growth": state.growth,
        "growth_rate": linear.growth_rate(),
        "steps": linear.steps(),
        "r0_per_cycle": linear.r0() ** linear.steps(),
        "next_generation": {"compartments": linear.infected, "F": new, "V": moving},
        "strains": [{"compartments": strain.infected, "r0": strain.r0()} for strain in strains],
        "sensitivity": sensitivity(model),
    }
    if len(strains) > 1 and math.isclose(strains[0].r0(), strains[1].r0()):
        notes.append(f"Two strains tie; the indices are those of {', '.join(strains[0].infected)}.")
    if not state.steady:
        notes.append("With nobody infected the population never settles; R0 is taken at its starting size.")
        with suppress(NoThreshold):
            found["r0_share"] = linear.r0(state.growth)
    function = R0Function(model)
    found["critical_values"] = {
        name: critical_value(function, name)
        if found["sensitivity"].get(name) or len(strains) != 1 or not value
        else None
        for name, value in model.parameters.items()
    }
    try:
        form = closed_form(model)
    except NoClosedForm as cause:
        notes.append(str(cause))
        return found
    found["r0_formula"] = {"text": as_text(form.r0), "latex": as_latex(form.r0), "given": form.given}
    found["r0_formula"]["where"] = {str(symbol): as_text(part) for symbol, part in form.where.items()}
    found["r0_formula"]["where_latex"] = {as_latex(symbol): as_latex(part) for symbol, part in form.where.items()}
    for key, matrix in (("F_formula", form.new_infections), ("V_formula", form.transitions)):
        found["next_generation"][key] = [list(map(as_text, row)) for row in matrix.tolist()]
    return found


def _printed(model: Model) -> dict[str, Any]:
    printed, formula = model.printed, model.printed.full_r0
    if printed.r0 is None or formula is None:
        return {"r0_printed": None, "printed": None}
    value = evaluate(formula, model.parameters) * model.transmission_factor
    about = {
        "formula": to_text(printed.r0),
        "where": {name: to_text(part) for name, part in printed.where.items()},
        "reason": printed.reason,
        "sensitivity": formula_sensitivity(model, formula),
    }
    return {"r0_printed": value if math.isfinite(value) else None, "printed": about}


def _equilibria(model: Model) -> dict[str, Any]:
    system = System(Dynamics(model))
    found = system.search()
    listed = []
    for point, reached in zip(map(system.describe, found), basins(system, found, _STARTS), strict=True):
        parts = [[value.real, value.imag] for value in point.eigenvalues]
        listed.append(asdict(point) | {"stable": point.stable, "eigenvalues": parts, "starts_reaching": reached})
    return {"equilibria": listed, "starts": _STARTS}


def _direction(model: Model, parameter: Any) -> dict[str, Any] | None:
    try:
        found = branching_off.direction(model, parameter)
    except NoThreshold:  # a shrinking population may have no threshold in shares
        return None
    return None if found is None else asdict(found) | {"direction": found.name}


def _sensitivity_table(model: Model, found: Mapping[str, Any]) -> pd.DataFrame:
    columns = {"value": model.parameters, "index": found["sensitivity"], "critical_value": found["critical_values"]}
    columns["printed_index"] = found["printed"]["sensitivity"] if found["printed"] else {}
    table = pd.DataFrame(columns, index=list(model.parameters), dtype=float)
    return table.rename_axis("parameter").reset_index()


def summarise(results: Results) -> str:
    return report(results.model, results.findings, results.tables, results.record["options"])


def draw(results: Results) -> dict[str, "Figure"]:
    from ..plots import analysis

    model, tables, options = results.model, results.tables, results.record["options"]
    figures = {}
    if tables["sensitivity"][["index", "printed_index"]].notna().any(axis=None):
        figures["sensitivity"] = analysis.tornado(model, tables["sensitivity"])
    if "bifurcation" in tables:
        parameter, direction = options["bifurcation"][0], results.findings["bifurcation"]
        figures["bifurcation"] = analysis.bifurcation(model, tables["bifurcation"], parameter, direction)
    if len(tables.get("global_sensitivity", ())):
        figures["global_sensitivity"] = analysis.global_indices(model, tables["global_sensitivity"], options["t_end"])
    return figures
