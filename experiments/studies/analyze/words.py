"""The findings of `analyze`, as readable text."""

import math
from collections.abc import Mapping
from itertools import product

import pandas as pd

from experiments.results import Results
from experiments.showing import text
from experiments.showing.describe import ASSUMED, at_the_start, graph_words, steps_words, when
from experiments.showing.theories import WITHOUT_RULES
from ode_reference import Model
from ode_reference.errors import first_few

from .record import AnalyzeOptions, AnalyzeRecord, Findings, NextGeneration

_MOST_SHOWN = 24  # entries; twice as many, if they have formulas
_MOST_EIGENVALUES = 8


def unruled(model: Model) -> str:
    """Return the words that follow the name of any result of the well-mixed ODE."""
    return f" {WITHOUT_RULES}" if model.rules else ""


def summarise(results: Results[AnalyzeRecord]) -> str:
    model, found, tables, options = results.model, results.record["findings"], results.tables, results.record["options"]
    whose = "the ODE's " if "network" in results.record else ""
    indices = _sensitivity(model, tables["sensitivity"])
    label = unruled(model)
    sections = {
        f"{model.name}: equations": "\n".join(found["equations"]),
        f"Threshold{label}": _threshold(model, found),
        "On the network": _network(model, results.record),
        "As printed in the paper": _printed(found),
        f"Next-generation matrices{label} (non-zero entries)": _matrices(found["next_generation"]),
        f"Equilibria{label} (a numerical search, which may miss some)": _equilibria(model, found),
        f"Bifurcation{label}": _bifurcation(found),
        f"Sensitivity{label}: the % change in {whose}R0 for a 1% change in a parameter": indices,
        f"Global sensitivity{label}, with 95% intervals": _global(model, tables.get("global_sensitivity"), options),
    }
    return text.paragraphs(*(f"{title}\n{'-' * len(title)}\n{body}" for title, body in sections.items() if body))


def _matrices(matrices: NextGeneration | None) -> str:
    if matrices is None:
        return ""
    names = matrices["compartments"]
    blank = [[""] * len(names)] * len(names)
    values = {"F": matrices["F"], "V": matrices["V"]}
    formulas = {"F": matrices.get("F_formula", blank), "V": matrices.get("V_formula", blank)}
    rows = [
        (f"{key}[{names[i]}, {names[j]}]", values[key][i][j], formulas[key][i][j])
        for key, i, j in product(values, range(len(names)), range(len(names)))
        if values[key][i][j] or formulas[key][i][j] not in ("", "0")
    ]
    if len(rows) > _MOST_SHOWN * (2 if "F_formula" in matrices else 1):
        return f"They have {len(rows):,} such entries, which are in --json and run.json."
    return text.table(("entry", "value", "formula") if "F_formula" in matrices else ("entry", "value"), rows)


def _threshold(model: Model, found: Findings) -> str:
    if found["r0"] is None:
        return "\n".join(["R0 is undefined.", *found["notes"]])
    lines = [f"R0 = {found['r0']:.7g}{unruled(model)}{at_the_start(model)}"]
    if formula := found["r0_formula"]:
        lines += [f"   = {formula['text']}", *(f"{name} = {part}" for name, part in formula["where"].items())]
        in_latex = [f"LaTeX: R_0 = {formula['latex']}", *map(" = ".join, formula["where_latex"].items())]
        lines.append(r",\quad ".join(in_latex))
        if formula["given"]:
            lines.append(f"with {_listing(formula['given'])}")
    if (steps := found.get("steps") or 1) > 1:
        lines.append(f"{steps_words(found['r0'], steps)}, the form that some papers call R0.")
    if len(found["strains"]) > 1:
        lines += [f"R0 of the strain {', '.join(s['compartments'])} = {s['r0']:.7g}" for s in found["strains"]]
    if found["r0_share"] is not None:
        lines.append(
            f"r0_share = {found['r0_share']:.7g}. The population changes by {found['population_growth']:+.4g} per head,"
            "\nso the number infected grows if R0 > 1, and their share if r0_share > 1."
        )
    return "\n".join([*lines, _growth(model, found["growth_rate"] or 0.0), *found["notes"]])


def _growth(model: Model, rate: float) -> str:
    pace = f" ({'doubling' if rate > 0 else 'halving'} time {math.log(2) / abs(rate):.4g})" if abs(rate) > 1e-12 else ""
    return f"Early growth rate = {rate:.6g} per {model.time_unit or 'unit of time'}{pace}"


def _network(model: Model, record: AnalyzeRecord) -> str:
    if "network" not in record:
        return ""
    if record["findings"]["r0"] is None:
        return "It has no threshold, because R0 is undefined."
    if (found := record["findings"].get("network")) is None:
        return "Its threshold is left out, for the reason above. `hivabm extinction` can simulate outbreaks on it."
    rate, critical = found["growth_rate"], found["critical_r0"]
    lines = [f"R0 = {found['r0']:.4g} {graph_words(record)}", *([] if rate is None else [_growth(model, rate)])]
    if critical is None:
        lines.append("No strength of transmission brings this network to its threshold.")
    else:
        lines.append(f"It is at its threshold where the ODE's R0 is {critical:.4g}.")
    return "\n".join([*lines, *found["cautions"]])


def _printed(found: Findings) -> str:
    if (printed := found["printed"]) is None:
        return ""
    lines = [f"R0 = {text.number(found['r0_printed'], 7)}", f"   = {printed['formula']}"]
    lines += [f"{name} = {part}" for name, part in printed["where"].items()]
    ours, theirs = found["r0"], found["r0_printed"]
    agrees = ours is not None and theirs is not None and math.isclose(ours, theirs)
    return "\n".join([*lines, "This agrees with ours." if agrees else f"This differs from ours. {printed['reason']}"])


def _listing(values: Mapping[str, float]) -> str:
    return ", ".join(f"{name} = {text.number(value)}" for name, value in values.items())


def _equilibria(model: Model, found: Findings) -> str:
    lines = []
    for point in found["equilibria"]:
        pace = f"changes by {point['growth']:+.4g} per head" if point["growth"] else "is level, at any size"
        units = f", in shares; the population {pace}" if point["in_shares"] else ""
        values = [f"{real:.4g}{imag:+.4g}i" if imag else f"{real:.4g}" for real, imag in point["eigenvalues"]]
        lines += [
            f"{point['kind']}, locally {point['stability']}{units}",
            f"  {_listing(point['state'])}",
            f"  eigenvalues: {first_few(values, _MOST_EIGENVALUES) or 'none'}",
            f"  evidence, not proof: reached from {point['starts_reaching']} of {found['starts']} spread-out starts",
        ]
        if continuum := point.get("continuum"):
            lines.append(
                "  It is one of a continuum of equilibria with no transmission: any number can stay infected for "
                f"ever, in {first_few(continuum, 8)}."
            )
    if any(not point.get("continuum") and point["stability"] == "marginal" for point in found["equilibria"]):
        lines.append("A marginal equilibrium has an eigenvalue with real part 0; it may be one of a continuum.")
    if model.printed.claims_global_stability:
        lines.append(f"The paper claims global stability {model.printed.claims_global_stability}.")
    return "\n".join(lines) or ("None found." if found["starts"] else "")


def _bifurcation(found: Findings) -> str:
    if (point := found["bifurcation"]) is None:
        was_sought = found["r0"] is not None and found["starts"]
        return "No direction: the threshold is out of reach, or not a simple, smooth one." if was_sought else ""
    meaning = {
        "forward": "just below the threshold a small infection has no endemic state to reach",
        "backward": "the infection can persist below the threshold",
        "degenerate": "higher terms decide",
    }
    return (
        f"At {'R0' if found['r0_share'] is None else 'r0_share'} = 1 "
        f"({point['parameter'] or 'the factor on transmission'} = {point['value']:.6g}) it is {point['direction']}: "
        f"{meaning[point['direction']]}.\nCentre-manifold coefficients: a = {point['a']:.6g}, b = {point['b']:.6g}"
    )


def _sensitivity(model: Model, table: pd.DataFrame) -> str:
    titles = {"index": "index", "critical_value": "R0 = 1 at", "printed_index": "index of the printed R0"}
    shown = [column for column in titles if table[column].notna().any()]
    if not shown:
        return ""
    ordered = table[["parameter", "value", *shown]].sort_values(shown[0], key=lambda x: -x.abs(), kind="stable")
    assumed = {name for name, parameter in model.definitions.items() if parameter.assumed}
    rows = [(f"{name} †" if name in assumed else name, *rest) for name, *rest in ordered.values]
    footnote = f"\n{ASSUMED}" if assumed else ""
    return text.table(("parameter", "value", *map(titles.__getitem__, shown)), rows) + footnote


def _global(model: Model, table: pd.DataFrame | None, options: AnalyzeOptions) -> str:
    if table is None:
        return ""
    parts = []
    for output, indices in table.groupby("output", sort=False):
        rows = []
        for name, found in indices.groupby("parameter", sort=False):
            cells = ("{:+.3f} ({:+.3f}, {:+.3f})".format(*row) for row in found[["index", "ci_low", "ci_high"]].values)
            rows.append((name, "{:.4g} to {:.4g}".format(*(options["global_ranges"] or {})[name]), *cells))
        name = "R0" if output == "r0" else f"prevalence {when(model, options['t_end'])}"
        parts.append(text.table((name, "range", "PRCC", "Sobol, first order", "Sobol, total"), rows))
    return text.paragraphs(*parts)
