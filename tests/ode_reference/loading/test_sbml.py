"""SBML in both directions, against exact solutions and libroadrunner."""

import json
import math
import sys
import tomllib

import pytest

import ode_reference as ode
from ode_reference import InputError
from ode_reference.errors import held_notes
from ode_reference.loading.model_file import from_table
from ode_reference.loading.records import from_record, to_record
from tests.ode_reference.loading.sbml_files import SIR, gap_to_roadrunner, libsbml, problems_in, sbml, solved
from tests.support import BUILT_IN, run_apart, shared_data, with_threshold

EVERYTHING = """
t_start = 1980
t_end = 2020
time_unit = "year"
infected = ["I", "T"]
counters = ["D"]
initial = { S = "10000 - seeds", I = "seeds", T = 0, D = 0 }
quantities = { P = "(I + T)/N", incidence = "100*infections/S", treated = "starts + D" }
groups.risk = { shares = { low = 0.9, high = 0.1 }, activity = { low = 1, high = 4 } }
flow = [
    { to = "S", rate = "200 + 50*sin(2*pi*t/7)" },
    { from = "S", to = "I", rate = "β*exp(-P)*S*I/N" },
    { from = "I", to = "T", per_person = "tau*step(t - 1990)", name = "starts" },
    { from = "I", to = "D", duration = { mean = 10, stages = 2 } },
    { from = "*", per_person = "mu" },
]
change = [
    { at = 1995, set = { mu = 0.03 }, move = [{ from = "I", to = "T", share = 0.5 }, { from = "T", to = "S", share = 0.1 }] },
    { at = 2000, over = 5, set = { "β" = 0.2 } },
]
[parameters]
seeds = 50
mu = 0.02
"β" = { by = "risk", value = { low = 0.3, high = 0.4 } }
tau = { times = [1985, 2004, 2010], values = [0, 0.1, 0.3] }
"""  # noqa: E501


@pytest.mark.parametrize("name", BUILT_IN)
def test_a_built_in_model_is_written_and_read_back(name, load):
    model = with_threshold(name).with_population(5000).with_r0(1.7)
    text = ode.to_sbml(model)
    again = load(text)
    assert not problems_in(text)
    assert (again.infected, again.t_end, again.time_unit) == (model.infected, model.t_end, model.time_unit)
    assert ode.r0(again) == pytest.approx(1.7)
    assert all(flow.terms for flow in again.flows)  # so it still runs on a graph
    assert gap_to_roadrunner(model, text, {name: [name] for name in model.compartments}) < 1e-6


def test_time_groups_stages_counters_and_changes_are_written_and_read_back(load):
    model = from_table(tomllib.loads(EVERYTHING)).with_population(3000)
    text = ode.to_sbml(model)
    again = load(text)
    ids = {name: [own for own in again.compartments if own.startswith(f"{name}_")] for name in model.compartments}
    assert not problems_in(text)
    assert (again.t_start, again.counters) == (1980, ("D_low", "D_high"))
    assert gap_to_roadrunner(model, text, ids | {"P": ["P"]}) < 1e-6
    assert gap_to_roadrunner(again, text, {name: [name] for name in (*again.compartments, *model.quantities)}) < 1e-6


@pytest.mark.parametrize(
    "path",
    [
        *(f"sbml/BIOMD000000{number}.xml" for number in ("0249", "0949", "0955", "1045")),
        "sbml/MODEL1805230001.xml",
        "rahman2016/model_Rahman_MBS2016.xml",
    ],
)
def test_a_published_model_agrees_with_roadrunner_in_both_directions(path):
    model = ode.load_model(shared_data(path))
    ids = {name: [name] for name in (*model.compartments, *model.quantities)}
    assert gap_to_roadrunner(model, shared_data(path).read_text(encoding="utf-8"), ids) < 1e-5
    assert gap_to_roadrunner(model, ode.to_sbml(model), ids) < 1e-5


def local_gamma(model):
    local = model.getReaction("r2").getKineticLaw().createLocalParameter()
    local.setId("gamma")
    local.setValue(0.05)


@pytest.mark.parametrize(
    "written",
    [
        {"size": 2.5},
        {"edit": local_gamma},
        {"reactions": [*SIR, ("", "S", "r2/2")], "edit": local_gamma},
        {"edit": lambda model: model.getSpecies("S").setBoundaryCondition(True), "parameters": {"beta": 0.21}},
        {"reactions": [("S", "I", "town*(beta*S - gamma*I)"), ("", "R", "3 - gamma*R")], "size": 2},
        {"reactions": [], "size": 3, "rules": {"S'": "-beta*S*I/1000", "I'": "beta*S*I/1000 - gamma*I"}},
        {"rules": {"I0=": "S/10 + gamma", "beta0=": "3*gamma"}, "events": [("time > 5", {"gamma": "gamma/2"})]},
        {"rules": {"beta": "piecewise(0.1, time > 20 && time <= 30, 0.6, time < 5 || time > 50, abs(cos(time)))"}},
        {"rules": {"f()": "lambda(x, gamma, root(3, x)*log10(gamma))", "beta": "f(gamma, 5)"}},
        {"events": [("10 <= time", {"beta": "gamma", "gamma": "beta"}), ("time >= 0", {"beta": "9"})]},
        {"events": [("time >= 7", {"S": "0.6*S", "R": "R + 0.4*S"})], "size": 2},
    ],
)
def test_each_part_of_sbml_is_read_as_roadrunner_reads_it(written, load):
    model = load(text := sbml(**written))
    assert gap_to_roadrunner(model, text, {name: [name] for name in model.compartments}) < 1e-6


def test_ids_that_clash_with_our_names(load):
    decay = [("S", "I", "t*N*pi*S")]
    with held_notes() as notes:
        model = load(sbml(decay, {"S": 100, "I": 0}, {"t": 0.001, "N": 2}))
    assert solved(model)["S"].iloc[-1] == pytest.approx(100 * math.exp(-0.2 * math.pi))
    assert model.parameters["N_"] == 2
    assert "called t_" in " ".join(notes)
    assert "100 is assumed" in " ".join(notes)


def test_a_total_of_everybody_is_our_own(load):
    text = sbml([("S", "I", "beta*S*I/N"), SIR[1]], parameters={"N": 0}, rules={"N": "R + S + I"})
    model = load(text, "utf-16", infected=["I"])
    assert model.flows[0].terms[0].total == {"S", "I", "R"}
    assert ode.r0(from_record(json.loads(json.dumps(to_record(model))))) == pytest.approx(2.5)


def algebraic(model):
    model.createAlgebraicRule().setMath(libsbml.parseL3Formula("S + I - 1000"))


@pytest.mark.parametrize(
    ("written", "said"),
    [
        ({"reactions": [("S + I", "R", "S*I")]}, r"reaction r1: .* one individual \(S -1, I -1, R \+1\)"),
        ({"reactions": [("", "S + S", "1")]}, r"reaction r1: .*S \+2"),
        ({"reactions": [("S", "I", "delay(S, 2)")]}, "reaction r1: it has a delay"),
        ({"reactions": [("S", "I", "floor(S)")]}, "reaction r1: it uses floor"),
        ({"reactions": [("S", "I", "k*S")]}, "reaction r1: it uses 'k'"),
        ({"reactions": [("S", "I", "beta")]}, "reaction r1 .* goes on when S is empty"),
        ({"reactions": []}, "no reaction or rate rule"),
        ({"edit": algebraic}, "algebraic rule 0 = S"),
        ({"events": [("time > 1", {"I": "I + 5"})]}, "event 1: it sets the count of I"),
        ({"rules": {"beta'": "-0.1"}}, "parameter beta has a rate rule"),
        ({"rules": {"town": "1 + time"}}, "size of compartment town changes"),
        ({"rules": {"beta": "gamma", "gamma": "beta"}}, "in a circle"),
        ({"rules": {"f()": "lambda(x, f(x) + f(x))", "beta": "f(1)"}}, "rule for beta: .*calls itself"),
    ],
)
def test_what_has_no_meaning_here_is_refused_by_name(written, said, load):
    with pytest.raises(InputError, match=said):
        load(sbml(**written))


@pytest.mark.parametrize(
    ("text", "said"), [(sbml()[:900], "the XML is damaged"), ("<html></html>", "XML, but not SBML")]
)
def test_a_file_that_is_not_whole_sbml(text, said, load):
    with pytest.raises(InputError, match=said):
        load(text)


def test_without_the_extra_the_error_says_how_to_get_it(load, monkeypatch):
    for name in [name for name in sys.modules if name.startswith("ode_reference.loading.sbml.")]:
        monkeypatch.delitem(sys.modules, name)
    monkeypatch.setitem(sys.modules, "libsbml", None)
    with pytest.raises(InputError, match=r"pip install .hivabm\[sbml\]"):
        load(sbml())


@pytest.mark.slow
def test_the_command_writes_sbml_and_takes_the_infected(tmp_path):
    (tmp_path / "ours.xml").write_text(run_apart("models", "james2017", "--sbml", cwd=tmp_path).stdout, "utf-8")
    assert ode.r0(ode.load_model(tmp_path / "ours.xml")) == pytest.approx(2.5)
    (tmp_path / "sir.xml").write_text(sbml())
    assert "R0 = 2.5" in run_apart("models", "sir.xml", "--infected", "I", cwd=tmp_path).stdout
