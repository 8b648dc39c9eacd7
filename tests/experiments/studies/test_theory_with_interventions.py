"""What `ode`, `analyze`, `converge` and `fit` make of triggers and rules. All data here are simulated."""

import math

import numpy as np
import pandas as pd
import pytest

import experiments
import ode_reference as ode
from ode_reference import InputError, Note
from tests.support import written

DECAY = """
t_end = 6
initial = { X = 1000, Y = 0, Z = 0 }
parameters = { k = 0.5, start = 1, ramp = 1, level = 900, slow = 0.4, doses = 10 }
flow = [{ from = "X", to = "Y", rate = "k * X" }]
"""
TRACING = """
t_end = 8
infected = ["I"]
initial = { S = 1960, I = 40, R = 0 }
parameters = { beta = 4, coverage = 0.9, level = 100, cut = 0.5 }
quantities = { yield = "traced / diagnoses", tests = "diagnoses" }
flow = [{ from = "S", to = "I", rate = "beta * S * I / N" }, { from = "I", to = "R", rate = "I", name = "diagnoses" }]
rule = [{ name = "traced", when = "diagnoses", from = "I", to = "R", chance = "coverage" }]
"""
LOCKDOWN = 'change = [{ when = "I >= level", until = "I <= 20", set = { beta = "beta * cut" } }]\n'
TIMES = np.linspace(0.4, 6, 15)
QUICK = {"time": "time", "starts": 2, "replicates": 0, "workers": 1, "rng": 1}


def test_the_ode_shows_and_saves_when_a_change_fired(tmp_path):
    model = written(DECAY + 'change = [{ when = "X <= 500 and X > 300", until = "X <= 250", set = { k = 1 } }]')
    experiments.ode(model, points=2).save(tmp_path / "out")
    results = experiments.load_results(tmp_path / "out")
    (row,) = results.tables["firings"].to_dict("records")
    expected = 1, 2 * math.log(2), math.log(2)
    assert (row["firings_ode"], row["first_time_ode"], row["time_in_force_ode"]) == pytest.approx(expected)
    assert "1.39" in str(results)


def test_the_well_mixed_ode_says_that_it_is_without_the_rules():
    with pytest.warns(Note, match="without the rules"):
        results, table = experiments.ode(written(TRACING), points=3), ode.solve(written(TRACING), points=3)
    assert "ODE without the rules" in str(results)
    assert all(set(table["ode_note"]) == {"without the rules"} for table in results.tables.values())
    for found in (table, results.tables["ode"]):
        assert found["yield"].isna().all()
        assert (found["tests"][1:] > 0).all()


@pytest.mark.slow
def test_analyze_says_what_its_findings_are_for():
    results = experiments.analyze(written(TRACING + LOCKDOWN), global_ranges={}, samples=16, rng=1)
    assert results.findings["r0"] == pytest.approx(4)
    for words in ("R0 = 4 without the rules", "before any change fires", "cannot depend on coverage, level, cut"):
        assert words in str(results)
    indices = results.tables["global_sensitivity"].query("output == 'prevalence' and measure == 'sobol_total'")
    assert indices.set_index("parameter")["index"].gt(0).to_dict() == {"beta": True, "level": True, "cut": True}


@pytest.mark.parametrize("asked", [{"bifurcation": "level"}, {"global_ranges": {"coverage": (0.1, 0.5)}}])
def test_analyze_refuses_to_vary_what_it_leaves_out(asked):
    with pytest.raises(InputError, match="rules use"):
        experiments.analyze(written(TRACING + LOCKDOWN), **asked)


@pytest.mark.slow
def test_converge_labels_the_ode():
    model = written(TRACING).with_parameters(coverage=0.3)
    results = experiments.converge(model, "regular:4", populations=[500, 2000], replicates=8, workers=1, rng=1)
    assert "gap to the ODE without the rules" in str(results)
    assert (results.tables["convergence"].eval("mean_error / network_mean_error") > 2).all()


def _ramped(times):
    """k falls in a straight line from 0.5 to 0.1, between the times 1.7 and 3.2."""
    into = np.clip(times - 1.7, 0, 1.5)
    return 1000 * np.exp(-0.5 * times + 0.4 * (into**2 / 3 + np.maximum(times - 3.2, 0)))


def _triggered(times):
    """At X = 600, 150 people are taken out and k falls to 0.1."""
    since = times - 2 * math.log(1000 / 600)
    return np.where(since < 0, 1000 * np.exp(-0.5 * times), 450 * np.exp(-0.1 * since))


@pytest.mark.slow
@pytest.mark.parametrize(
    ("change", "curve", "truth"),
    [
        ('at = "start"\nover = "ramp"', _ramped, {"start": 1.7, "ramp": 1.5, "slow": 0.1}),
        (
            'when = "X <= level"\nmove = { from = "X", to = "Z", count = "doses" }',
            _triggered,
            {"level": 600, "doses": 150},
        ),
    ],
)
def test_a_fit_recovers_the_numbers_of_a_change_and_its_file_keeps_them(change, curve, truth, tmp_path):
    model = written(f'{DECAY}[[change]]\nset = {{ k = "slow" }}\n{change}').with_parameters(
        slow=truth.get("slow", 0) + 0.1
    )
    data = pd.DataFrame({"time": TIMES, "X": curve(TIMES)})
    data["Y"] = 1000 - data["X"] - truth.get("doses", 0) * (data["X"] < 600)
    vary = {name: (0.4 * value, 1.5 * value) for name, value in truth.items()}
    noise = {"X": "normal:5", "Y": "normal:5"}
    results = experiments.fit(model, data, observe={"X": "X", "Y": "Y"}, noise=noise, vary=vary, **QUICK)
    assert results.findings["estimates"] == pytest.approx(truth, rel=1e-5)
    results.save(tmp_path / "fit")
    again = ode.solve(tmp_path / "fit" / "fitted.toml", points=16)
    assert again["X"][1:].tolist() == pytest.approx(curve(TIMES).tolist(), rel=1e-5)


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore::ode_reference.Note")
@pytest.mark.parametrize("rate", ["k * X", "k * X^2 / 1000"])
def test_the_file_of_a_scaled_fit_keeps_each_number_of_people(rate, tmp_path):
    """One change is written for 1,000 people, and the other for the 5,000 that are fitted."""
    model = written(DECAY.replace("k * X", rate)).with_change(1, move=[{"from": "Y", "to": "Z", "count": "doses"}])
    model = model.with_population(5000).with_change(when="X <= 3000", set={"k": "slow"})
    data = ode.solve(model, points=5)
    results = experiments.fit(
        model, data, observe={"X": "X"}, noise={"X": "normal:5"}, vary={"slow": (0.1, 1)}, **QUICK
    )
    results.save(tmp_path / "fit")
    again = experiments.ode(tmp_path / "fit" / "fitted.toml", points=5).tables["ode"]
    assert again.to_numpy() == pytest.approx(data.to_numpy(), rel=1e-6)


@pytest.mark.slow
def test_a_fit_on_a_network_recovers_a_rules_chance(tmp_path):
    truth = written(TRACING).with_parameters(coverage=0.3)
    data = experiments.ode(truth, "regular:4", points=9, rng=1).tables["ode"][1:]
    options = {"observe": {"R": "R"}, "noise": {"R": "normal:10"}, "vary": {"coverage": (0, 0.8)}}
    results = experiments.fit(written(TRACING), data, "regular:4", **options, **QUICK)
    assert results.findings["estimates"]["coverage"] == pytest.approx(0.3, rel=1e-4)
    assert "R0 = 4 without the rules" in str(results)
    results.save(tmp_path / "fit")
    assert ode.load_model(tmp_path / "fit" / "fitted.toml").rules == truth.rules


@pytest.mark.parametrize(
    ("graph", "delay", "cause"), [(None, 0, "well-mixed ODE has none"), ("regular:4", 1, "has a delay")]
)
def test_a_fit_never_leaves_rules_out(graph, delay, cause):
    model = written(TRACING.replace('chance = "coverage"', f'chance = "coverage", delay = {delay}'))
    data = pd.DataFrame({"time": [1, 2, 3], "R": [50, 300, 700]})
    with pytest.raises(InputError, match=cause):
        experiments.fit(model, data, graph, observe={"R": "R"}, vary={"beta": (1, 9)}, **QUICK)
