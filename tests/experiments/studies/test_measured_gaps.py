"""Theory for a network is checked against the agents: a warning gives the gap where there is one, and only there."""

import json

import networkx as nx
import numpy as np
import pandas as pd
import pytest

import abm
import experiments
import ode_reference as ode
from experiments.checking import trials
from experiments.dashboard.choices import Choices, plan
from experiments.studies.extinction.gaps import check_rows
from tests.support import ROOT, assert_share, make_model, small_model, z_limit

SIR = small_model("sir").with_population(2500).with_parameters(beta=4).with_initial(I=100)
GRID = nx.convert_node_labels_to_integers(nx.grid_2d_graph(50, 50, periodic=True))


def gap_of(results, measure="share of the population"):
    (gap,) = (gap for gap in results.record["gaps"] if gap["measure"] == measure)
    return gap


def test_the_warning_has_the_gap_that_other_runs_show():
    with pytest.warns(ode.Note, match="The network ODE is off by"):
        results = experiments.ode(SIR, GRID, t_end=15)
    gap, runs = gap_of(results), abm.simulate(SIR, GRID, t_end=15, replicates=50, rng=2, workers=1).trajectories
    seen = runs[np.isclose(runs["time"], gap["time"])][gap["compartment"]] / 2500
    expected = results.tables["ode"].set_index("time").loc[gap["time"], gap["compartment"]] / 2500
    error = seen.std() * np.sqrt(1 / 50 + 1 / gap["runs"])
    assert gap["gap"] == pytest.approx(seen.mean() - expected, abs=z_limit() * error)
    assert f"off by {abs(gap['gap']):.2g} of the population" in str(results)
    assert results.warnings == results.record["cautions"]


@pytest.mark.parametrize("study", [experiments.ode, experiments.simulate])
@pytest.mark.parametrize("cases", [1, 100])
def test_no_alarm_where_the_network_ode_is_exact(study, cases):
    """As it is for SIR on a random graph. From one case, the runs' plain mean is far from it all the same."""
    results = study(SIR.with_initial(I=cases), "regular:6", t_end=15, rng=1)
    assert gap_of(results)["noise"] < 0.1
    assert not results.warnings


def test_a_study_with_runs_of_its_own_uses_those():
    results = experiments.simulate(SIR, GRID, t_end=15, replicates=12, rng=1)
    gap, summary = gap_of(results), results.tables["summary"]
    assert (gap["runs"], gap["too_large"]) == (12, True)
    assert abs(gap["gap"]) == pytest.approx((summary["mean"] - summary["network_ode"]).abs().max() / 2500)


@pytest.mark.slow
def test_an_experiment_names_the_scenario_in_its_record_and_report(tmp_path):
    nx.write_edgelist(GRID, tmp_path / "grid.txt", data=False)
    scenarios = [{"name": "random", "network": "regular:4"}, {"name": "grid", "network": str(tmp_path / "grid.txt")}]
    keys = {"model": str(ROOT / "tests/models/sir.toml"), "population": 2500, "r0": 4, "initial": {"I": 100}}
    experiments.run(keys | {"t_end": 15, "points": 16, "replicates": 12, "seed": 1, "scenario": scenarios}, tmp_path)
    record = json.loads((tmp_path / "run.json").read_bytes())
    assert [(gap["of"], gap["too_large"]) for gap in record["gaps"]] == [("'random'", False), ("'grid'", True)]
    report = (tmp_path / "report.html").read_text("utf-8")
    for words in ("the network ODE is off by", "read grid.txt as an edge list"):
        assert report.count(words) == sum(words in line for line in record["warnings"]) == 1


def test_converge_warns_only_of_its_largest_size():
    model = small_model("sis").with_r0(3)
    results = experiments.converge(model, "watts-strogatz:4,0", populations=[500, 1000], replicates=12, rng=1)
    assert [gap["too_large"] for gap in results.record["gaps"]] == [True, True]
    assert [line.partition(" is off")[0] for line in results.warnings] == ["For 1,000 people, the network ODE"]


@pytest.mark.parametrize("graph", [GRID, pytest.param("regular:4", marks=pytest.mark.slow)], ids=["grid", "random"])
def test_analyze_checks_the_growth_rate_and_the_threshold(graph):
    results, wrong = experiments.analyze(SIR, graph, rng=1), graph is GRID
    assert [gap["too_large"] for gap in results.record["gaps"]] == [wrong] * 3
    assert len(results.findings["network"]["cautions"]) == 3 * wrong
    # An edge has the rate 1, and a case has 3 more: theory's rate is (3 - 1) * 1 - gamma.
    assert gap_of(results, "growth rate")["theory"] == pytest.approx(1)
    assert ("The network's threshold is higher than theory gives" in str(results)) == wrong


@pytest.mark.slow
def test_a_fit_is_checked_at_its_estimates():
    data = experiments.ode(SIR, GRID, t_end=10, points=11).tables["ode"]
    data["R"] += np.random.default_rng(1).normal(size=11)
    options = {"observe": {"R": "R"}, "vary": {"gamma": (0.5, 5)}, "starts": 2, "replicates": 0, "rng": 1}
    results = experiments.fit(SIR.with_parameters(gamma=4), data[1:], GRID, time="time", workers=1, **options)
    assert "The network ODE is off by" in str(results)  # at gamma = 4 there would be no epidemic, and no gap
    assert gap_of(results)["until"] == 10


def test_the_dashboard_warns_too():
    made = plan(Choices(small_model("sis"), population="500", network="watts-strogatz", shape="4,0"))
    assert any("The network ODE is off by" in line for line in made.notes)


def test_a_check_that_is_cut_short_or_left_out_says_so(monkeypatch):
    model = small_model("sis").with_population(20_000)
    monkeypatch.setattr(trials, "EVENTS", 300_000)
    results = experiments.ode(model, "regular:20", t_end=6, rng=1)
    assert gap_of(results)["people"] < 20_000
    assert not results.warnings
    results = experiments.ode(model, "regular:20", t_end=100, rng=1)
    assert "checked only on a network of the same kind with 2,000 people, " in results.warnings[-1]
    assert gap_of(results)["until"] < 100
    monkeypatch.setattr(trials, "EVENTS", 100)
    results = experiments.ode(model, "regular:20", t_end=100, rng=1)
    assert results.record["gaps"] == []
    assert "could not be checked against the agents: one run takes about" in results.warnings[0]


@pytest.mark.parametrize(
    ("runs", "extinct", "undecided", "too_large"),
    [
        (10_000, 5400, 0, True),
        (10_000, 4600, 0, True),
        (10**6, 520_000, 0, False),  # beyond the noise, but small
        (100, 62, 0, False),  # large, but 2.4 standard errors
        (10_000, 4000, 2000, False),
        (10_000, 4000, 500, True),
    ],
)
def test_a_chance_of_extinction_is_off_only_beyond_both_the_tolerance_and_the_noise(
    runs, extinct, undecided, too_large
):
    row = {"series": "a", "r0": 2, "population": 100, "theory": 0.5}
    (found,) = check_rows(pd.DataFrame([row | {"replicates": runs, "extinct": extinct, "undecided": undecided}]))
    assert found["gaps"][0]["too_large"] == bool(found["cautions"]) == too_large


def test_extinction_on_a_ring_is_warned_of():
    """On a ring an outbreak has only two fronts, so it never branches as theory has it."""
    options = {"takeoff": 30, "replicates": 200, "rng": 1, "workers": 1}
    results = experiments.extinction(SIR.with_initial(I=1), "watts-strogatz:4,0", r0=[6], **options)
    row = results.tables["extinction"].iloc[0]
    assert f"Theory is off by {row['p_extinct'] - row['theory']:.2g}" in results.warnings[0]


def _villages():
    graph = nx.disjoint_union_all(nx.random_regular_graph(6, 400, seed=k) for k in range(50))
    graph.add_edges_from((400 * k, (400 * k + 401) % 20_000) for k in range(50))
    return graph


@pytest.mark.slow
@pytest.mark.parametrize(
    ("name", "graph", "r0", "cases", "by_simulate"),
    [
        ("sir", lambda: nx.grid_2d_graph(140, 140, periodic=True), 4, 98, 0.57),
        ("sir", _villages, 3, 10, 0.71),
        ("sis", lambda: "partnerships:2,20,3", 2, 200, 0.16),
    ],
    ids=["grid", "villages", "long partnerships"],
)
def test_networks_on_which_release_2_was_silently_wrong(name, graph, r0, cases, by_simulate):
    gap = gap_of(experiments.ode(small_model(name).with_r0(r0).with_initial(I=cases), graph(), t_end=60, rng=1))
    assert gap["too_large"]
    assert abs(gap["gap"]) == pytest.approx(by_simulate, abs=gap["noise"])


def test_clustering_does_not_excuse_a_wrong_threshold():
    """On a ring with few short cuts, outbreaks that theory says will grow die out."""
    results = experiments.analyze(SIR.with_r0(2).with_population(2000), "watts-strogatz:4,0.05", rng=1)
    gap = gap_of(results, "growth rate")
    assert gap["theory"] > 0 > gap["theory"] + gap["gap"] + gap["noise"]
    assert gap["too_large"]


def test_the_ode_is_checked_where_whole_people_cross_a_switch():
    """The ODE stays at 99 places taken, and so turns nobody away. The agents go to and fro between 99 and 100."""
    flows = [("I", "T", "I*step(99 - T)"), ("I", "W", "I*step(T - 100)"), ("T", None, "T")]
    model = make_model({"I": 5000, "T": 0, "W": 0}, *flows, t_end=3)
    assert "The ODE is off by" in " ".join(experiments.simulate(model, replicates=8, rng=1).warnings)
    flows[1] = ("I", "W", "I*(1 - step(99 - T))")
    model = make_model({"I": 5000, "T": 0, "W": 0}, *flows, t_end=3)
    assert not gap_of(experiments.simulate(model, replicates=8, rng=1))["too_large"]


def test_infection_for_life_decides_a_run():
    """A case ends, infects or stays for life at the rates 1, 2 and 0.3, so q = (1 + 2q²) / 3.3, and q = 0.4."""
    flows = ("S", "I", "2*S*I/N"), ("I", "S", "I"), ("I", "T", "0.3*I")
    model = make_model({"S": 99999, "I": 1, "T": 0}, *flows, infected=["I", "T"])
    row = experiments.extinction(model, takeoff=15, replicates=4000, rng=1).tables["extinction"].iloc[0]
    assert row["undecided"] == 0
    assert_share(round(row["p_extinct"] * 4000), 4000, 0.4)
