"""What the product says about a case, as arrays by name. They do not depend on the case's names or its clock.

Counts are shares of the starting population, and events are summed from the start.
"""

import tempfile
import warnings
from pathlib import Path

import numpy as np
import tomli_w

import abm
import experiments
import ode_reference as ode
from abm.contacts.arrangement import arrange_for_theory
from abm.options import DEFAULT_RULES
from abm.result import registers_of
from ode_reference.algebra.expressions import evaluate
from ode_reference.algebra.parser import parse_formula
from ode_reference.analysis.threshold import linearise
from ode_reference.dynamics.network_solving import network_trajectory
from ode_reference.extinction.branching import Branching, start_of, why_dependent
from ode_reference.extinction.contact_rates import NoGraphTheory
from ode_reference.extinction.network_threshold import network_r0, on_graph

from .case import DURATION, PEOPLE, with_words
from .networks import drawn_graph

POINTS = DURATION + 1


class NoAnswer(Exception):
    """The product leaves a value out, or a law cannot judge it."""


def _read(text, name, reader, beside=None):
    with tempfile.TemporaryDirectory() as folder:
        for other, content in (beside or {}).items():
            Path(folder, other).write_text(content, encoding="utf-8")
        (path := Path(folder, name)).write_text(text, encoding="utf-8")
        return reader(path)


def model_of(case):
    """With a quantity for the rate of each kind of event, since that is how the ODE reports them."""
    case = case.copy()
    for name in ("infections", "deaths", *case.events):
        case.model["quantities"][f"events_{name}"] = name
    files = _contact_files(case)
    return _read(case.toml(), "model.toml", ode.load_model, files)


def _contact_files(case):
    """Take each matrix of contacts out of the case, into a square table or a long one."""
    files = {}
    for k, setting in enumerate(own for table in case.groupings.values() for own in table.get("contacts", ())):
        values, setting["file"] = setting.pop("values"), f"contacts{k}.csv"
        square = [["", *values], *([own, *(row[other] for other in values)] for own, row in reversed(values.items()))]
        long = [["a", "b", "mean"], *([own, other, n] for own, row in values.items() for other, n in row.items())]
        files[setting["file"]] = "".join(",".join(map(str, row)) + "\n" for row in (square, long)[(case.seed + k) % 2])
    return files


def through_sbml(model):
    with warnings.catch_warnings(record=True, action="always") as notes:
        text = ode.to_sbml(model)
    try:
        return _read(text, "model.xml", ode.load_model)
    except ode.InputError as refusal:
        if any("cannot read its campaigns back" in str(own.message) for own in notes):
            raise NoAnswer(str(refusal)) from None
        raise


def graph_of(case, size=PEOPLE):
    if "drawn" in case.network:
        return abm.load_network(drawn_graph(case, size), weights="weight" if case.network.get("weights") else None)
    if "partnership" in case.network:
        return _read(tomli_w.dumps(case.network), "kinds.toml", abm.load_network)
    return case.network.get("spec")


def _columns(case, table, keys, column):
    """From a table with a row for each time and key."""
    found = {}
    for key, rows in table.groupby(keys, sort=False):
        found[" ".join(case.old_names.get(own, own) for own in key)] = rows[column].to_numpy(float)
    return found


def ode_columns(case, model=None, **times):
    """The ODE, and every column that is derived from it."""
    model = model or model_of(case)
    tables = experiments.ode(model, **{"points": POINTS} | times).tables
    table, found = tables["ode"], {}
    interval = np.diff(table["time"], prepend=np.nan)
    for name, values in table.drop(columns="time").select_dtypes("number").items():
        if name in model.compartments:
            found[case.old_names.get(name, name)] = values.to_numpy() / model.population
        elif (event := name.removeprefix("events_")) != name:
            found[f"events {case.old_names.get(event, event)}"] = np.nancumsum(values * interval) / model.population
        else:
            found[f"quantity {name}"] = values.to_numpy()
    if case.groupings:
        by_group = _columns(case, tables["groups"], ["compartment", *case.groupings], "ode")
        found |= {f"group {name}": values / model.population for name, values in by_group.items()}
    if case.model["infected"]:
        found |= _columns(case, tables["overview"], ["measure"], "ode")
        found["incidence in an interval"] = found.pop("incidence_per_100") * interval / 100
    return found


def extinction(case, model, *start, **horizon):
    """NaN if branching theory is refused for a case whose lives depend on each other."""
    try:
        return ode.extinction_probability(model, *start, **horizon)
    except ode.InputError:
        if "dependent" not in case.tags or not why_dependent(model):
            raise
        return np.nan


def thresholds(case, model=None):
    """R0, and the chance that an outbreak dies out, in each sense that the model has."""
    if "no R0" in case.tags:
        return {}
    model = model or model_of(case)
    found = {"R0": ode.r0(model), "extinct by half time": extinction(case, model, horizon=half_time(case))}
    if not case.model["change"] and "time" not in case.tags:
        found["extinct in the end"] = extinction(case, model)
    return found


def sensitivities(case, model=None):
    indices = {} if "no R0" in case.tags else ode.sensitivity(model or model_of(case))
    return {f"index of {with_words(name, case.old_names)}": index for name, index in indices.items()}


def analysis(case):
    """What `analyze` finds. Its formula for R0 is worked out at other values of the parameters."""
    model = model_of(case)
    findings = experiments.analyze(model).findings
    found = {name: findings[name] for name in ("r0", "r0_share", "growth_rate", "population_growth")}
    found |= {f"critical {name}": value for name, value in findings["critical_values"].items()}
    if findings["bifurcation"]:
        found["direction of the bifurcation"] = np.sign(findings["bifurcation"]["a"])
    endemic = [own for own in findings["equilibria"] if own["kind"] == "endemic" and own["stable"]]
    for k, own in enumerate(sorted(endemic, key=lambda own: own["state"]["I"])):
        found |= {f"{name} at stable equilibrium {k}": count for name, count in own["state"].items()}
    if (formula := findings["r0_formula"]) and not formula["given"]:
        values = {name: 0.9 * value for name, value in model.parameters.items()}
        values |= {name: evaluate(parse_formula(text, values), values) for name, text in formula["where"].items()}
        found["the formula for R0"] = evaluate(parse_formula(formula["text"], values), values)
    return {name: value for name, value in found.items() if value is not None}


def half_time(case):
    return (case.start + case.end) / 2


def simulate(case, replicates, *, model=None, rng=None, size=PEOPLE, **times):
    """A generated graph is the same whatever `rng` is, so that two samples differ by chance alone."""
    model, graph = model or model_of(case), graph_of(case, size)
    if isinstance(graph, str):
        graph = abm.load_network(graph, round(model.population), rng=case.seed)
    options = {"points": POINTS, "replicates": replicates, "rng": case.seed if rng is None else rng, "workers": 1}
    return abm.simulate(model, graph, **case.rules, **options | times)


def counts(case, result):
    """By replicate, time and compartment, in the order of the old names."""
    return result.counts[..., np.argsort([case.old_names.get(name, name) for name in result.model.compartments])]


def everything_counted(result):
    """By replicate: the counts and the running sums at each later output time, and what the triggers did."""
    values, states = result._values[:, 1:], len(result.model.states)
    parts = result.counts[:, 1:], values[..., states:], registers_of(result).round(9)
    return np.hstack([own.reshape(len(values), -1) for own in parts if own.size])


def summarised(case, result, column, *, may_be_empty=False):
    """A column of the summaries: for each compartment, and for each kind of event in each interval."""
    events = _columns(case, result.incidence(), ["measure"], column)
    found = {f"events {name}": values * np.diff(result.times) for name, values in events.items()}
    found |= _columns(case, result.summary(), ["compartment"], column)
    if any(np.isnan(values).any() for values in found.values()) and not may_be_empty:
        raise NoAnswer(f"{column} is left out")
    return {name: values / result.model.population for name, values in found.items()}


def network_ode(case, **times):
    """NaN if it is left out for a rule."""
    found = summarised(case, simulate(case, 1, **times), "network_ode", may_be_empty="rules" in case.tags)
    return {name: np.append(0, own.cumsum()) if name.startswith("events") else own for name, own in found.items()}


# The public way to the next two is `analyze` and `extinction`, which take seconds to search for the critical R0.


def _on_its_graph(case, model):
    model, contacts = arrange_for_theory(model, graph_of(case), DEFAULT_RULES | case.rules, case.seed)
    return model, contacts.structure


def network_thresholds(case, model=None):
    if "no R0" in case.tags:
        return {}
    model, structure = _on_its_graph(case, model or model_of(case))
    try:
        found = {"network R0": network_r0(model, structure)}
    except ode.InputError as refusal:
        is_traced = "traced" in case.tags and "theory on a graph follows only" in str(refusal)
        if not is_traced and not ("rules" in case.tags and isinstance(refusal, NoGraphTheory)):
            raise
        return {"network R0": np.nan}
    if not case.model["change"] and case.tags.isdisjoint({"time", "rules"}):
        linear = linearise(model)
        first = {new: 1 for new in model.compartments if case.old_names.get(new, new) == "I"}
        process = Branching(linear, on_graph(model, structure))
        found["extinct on the network"] = process.ultimately(start_of(model, linear, first, 0))
    return found


def infections_per_first_case(case, model, end):
    """By the ODE or the network ODE, after a trace of infection is added to a model with none."""
    trace = 1e-7 * PEOPLE
    if not case.network:
        table = ode.solve(model.with_initial(I=trace), t_end=end, points=2)
        return table["events_infections"].iloc[-1] * (end - case.start) / trace
    model, structure = _on_its_graph(case, model)
    values = network_trajectory(model.with_initial(I=trace), structure, np.array([case.start, end], float))
    return values[-1, len(model.states) + model.tallies.index("infections")] / trace
