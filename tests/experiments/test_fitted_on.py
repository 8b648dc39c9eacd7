"""A fitted model is run as it was fitted, or the user is told of each difference. All data here are simulated."""

import shutil
import tomllib

import networkx as nx
import numpy as np
import pandas as pd
import pytest

import abm
import experiments
import ode_reference as ode
from abm.contacts.as_fitted import as_fitted
from abm.options import UNSTATED
from experiments.dashboard.choices import Choices, plan, with_model
from ode_reference import InputError
from ode_reference.errors import held_notes
from tests.support import kinds_file, written

pytestmark = pytest.mark.filterwarnings("ignore::ode_reference.Note")

SIS = """
t_start = 1985
t_end = 2025
infected = ["I"]
initial = { S = 198, I = 2 }
parameters = { beta = 0.3, g = 0.1 }
equations = { S = "-beta*S*I/N + g*I", I = "beta*S*I/N - g*I" }
"""
ON_A_GRAPH = """
[fitted_on]
network = "erdos-renyi:4"
transmission = "per-person"
newcomers = "rewire"
turnover = 0.5
population = 200
seed = 7
"""
SURVEYS = pd.DataFrame({"year": [1995, 2005, 2015], "p": [0.0675, 0.303, 0.573]})


def settled(model, graph=None, **rules):
    with held_notes() as notes:
        _, graph, rules = as_fitted(model, graph, UNSTATED | rules)
    return graph, list(rules.values()), notes


def differences(notes):
    return [own.removeprefix("the model was fitted ").partition(", so it")[0] for own in notes if "was fitted" in own]


def fit(model, graph=None, **options):
    asked = {"time": "year", "observe": {"p": "I / N"}, "vary": {"beta": (0.05, 1)}, "noise": {"p": "normal:0.02"}}
    return experiments.fit(model, SURVEYS, graph, **asked, starts=1, replicates=0, rng=1, workers=1, **options)


@pytest.fixture(autouse=True)
def _without_checks(monkeypatch, theory_alone):
    monkeypatch.setattr("experiments.studies.fit.study.check_network_ode", lambda *_: {})


def test_what_is_left_out_comes_from_the_fit():
    graph, rules, notes = settled(written(SIS + ON_A_GRAPH).with_parameters(g=0.2))
    assert np.array_equal(graph.edges, abm.load_network("erdos-renyi:4", 200, rng=7).edges)
    assert rules == ["per-person", "rewire", 0.5]
    assert len(notes) == 1
    assert all(words in notes[0] for words in ("erdos-renyi:4", "per-person", "turnover 0.5"))


def test_a_choice_wins_even_if_it_is_the_usual_default():
    graph, rules, notes = settled(written(SIS + ON_A_GRAPH), "regular:4", transmission="per-edge", turnover=0.0)
    assert (graph, rules) == ("regular:4", ["per-edge", "rewire", 0])
    assert differences(notes) == [
        "on erdos-renyi:4, and this run is on regular:4",
        "with transmission per-person, and this run has per-edge",
        "with turnover 0.5, and this run has 0",
    ]


def test_rules_are_taken_only_where_they_act():
    model = written(SIS + ON_A_GRAPH)
    assert settled(model, "partnerships:2,1,4")[1] == ["per-person", "rewire", 0]
    assert settled(model, "complete")[1] == ["per-edge", "rewire", 0]
    assert differences(settled(model, "complete")[2]) == ["on erdos-renyi:4, and this run is well mixed"]


def test_another_size_and_another_draw_are_told():
    model = written(SIS + ON_A_GRAPH)
    graph, _, notes = settled(model.with_population(1000))
    assert (graph, differences(notes)) == ("erdos-renyi:4", ["with 200 people, and this run has 1,000"])
    assert "anew" in settled(model, "erdos-renyi:4")[2][0]


def test_the_note_of_release_2_warns_and_changes_nothing():
    note = "It was fitted on partnerships:2,1,4, per-partnership, 200 people, and follows the data only there."
    model = written(f'notes = ["{note}"]' + SIS)
    graph, _, notes = settled(model)
    assert (graph, differences(notes)) == ("complete", ["on partnerships:2,1,4, and this run is well mixed"])
    _, rules, notes = settled(model, "partnerships:2,1,4")
    assert rules[0] == "per-edge"
    assert differences(notes) == ["with transmission per-partnership, and this run has per-edge"]
    assert settled(model, "partnerships:2,1,4", transmission="per-partnership")[2] == []


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ('"per-person"', '"per-persn"', "fitted_on: unknown transmission rule"),
        ('"erdos-renyi:4"', '"ties.csv"\nfile = "gone.npz"', r"(?s)gone.npz: cannot be read.*give the network again"),
        ("seed", "sed", "fitted_on: unknown key 'sed'"),
    ],
)
def test_a_wrong_table_is_refused(old, new, message):
    with pytest.raises(InputError, match=message):
        settled(written(SIS + ON_A_GRAPH.replace(old, new)))


@pytest.mark.slow
def test_the_command_keeps_the_rule_of_transmission(hivabm, tmp_path):
    results = fit(written(SIS).with_population(5000), "partnerships:2,1,4", transmission="per-partnership")
    results.save(tmp_path / "fit")
    for k, network in enumerate(("", "--network partnerships:2,1,4")):
        said = hivabm("simulate fit/fitted.toml --replicates 8 --points 5 --seed 1 --workers 1", network, f"--out {k}")
        assert "transmission per-partnership" in said.err
        table = pd.read_csv(tmp_path / f"{k}/summary.csv").query("compartment == 'I'").set_index("time")
        assert table.loc[2015, "network_ode"] / 5000 == pytest.approx(results.tables["fit"]["fitted"].iloc[-1], 1e-3)
        assert 0.6 < table.loc[2025, "mean"] / 5000 < 0.75  # per edge, it is under 0.15
    assert "this run has per-edge" in hivabm("ode fit/fitted.toml --transmission per-edge --out a").err
    assert "partnerships:2,1,4" in hivabm("network --model fit/fitted.toml --population 200").out
    assert "give a network" in hivabm("network", status=2).err


@pytest.mark.slow
def test_every_way_in_takes_the_network():
    model, few = written(SIS + ON_A_GRAPH), {"replicates": 2, "rng": 1, "workers": 1}
    rules = {"transmission": "per-person", "newcomers": "rewire", "turnover": 0.5}
    for results in (experiments.ode(model), experiments.analyze(model), fit(model)):
        assert (results.record["network"]["name"], results.record["rules"]) == ("erdos-renyi:4", rules)
    for results in (experiments.simulate(model, **few), experiments.converge(model, populations=[100, 200], **few)):
        assert (rules | {"network": "erdos-renyi:4"}).items() <= results.record["options"].items()
    for sizes in (None, [300]):
        results = experiments.extinction(model, takeoff=5, populations=sizes, **few)
        assert rules.items() <= results.record["options"].items()
        assert results.tables["extinction"]["network"].tolist() == ["erdos-renyi:4"]
    graph = abm.load_network("erdos-renyi:4", 200, rng=7)
    assert np.array_equal(abm.simulate(model, **few).counts, abm.simulate(written(SIS), graph, **rules, **few).counts)
    assert abm.EpidemicModel(model, rng=1).graph.number_of_edges() == len(graph.edges)
    assert experiments.network(None, model=model).findings["edges"] == len(graph.edges)
    shown = plan(with_model(Choices(model), model))
    assert (shown.network.name, shown.rules) == ("erdos-renyi:4", rules)
    with held_notes() as notes:
        ode.solve(model)
    assert "well mixed" in notes[0]


@pytest.mark.slow
def test_a_run_off_the_network_stays_off_it(tmp_path):
    """In Mesa's replicates, and when it is repeated."""
    model, few = written(SIS + ON_A_GRAPH), {"replicates": 2, "rng": 1, "workers": 1}
    mesa = [abm.simulate(own, "complete", engine="mesa", t_end=1995, **few).counts for own in (model, written(SIS))]
    assert np.array_equal(*mesa)
    studies = [experiments.ode(model, "complete"), experiments.simulate(model, "complete", **few)]
    for k, results in enumerate([*studies, experiments.extinction(model, "complete", takeoff=5, **few)]):
        again = experiments.run(results.save(tmp_path / str(k)), workers=1)
        assert differences(again.warnings) == ["on erdos-renyi:4, and this run is well mixed"]
        for name, table in results.tables.items():
            pd.testing.assert_frame_equal(again.tables[name], table)


@pytest.mark.slow
def test_a_graph_file_moves_with_the_folder(tmp_path):
    ties, edges = tmp_path / "ties.csv", nx.gnm_random_graph(200, 600, seed=1).edges
    ties.write_text("a,b,acts\n" + "".join(f"{a},{b},{1 + (a + b) % 3}\n" for a, b in edges))
    graph = abm.load_network(ties, weights="acts")
    results = fit(written(SIS), graph, transmission="per-person", posterior=20, steps=20)
    folder = shutil.move(results.save(tmp_path / "fit"), tmp_path / "moved")
    model, few = ode.load_model(folder / "fitted.toml"), {"replicates": 2, "points": 3, "workers": 1}
    assert settled(model, graph, transmission="per-person")[2] == []
    assert "reads them with other options" in differences(settled(model, ties)[2])[0]
    ties.unlink()
    for own in (model, results.model):
        solved = experiments.ode(own, t_end=2015, points=4).tables["ode"]["I"][1:] / graph.size
        assert solved.tolist() == pytest.approx(results.tables["fit"]["fitted"].tolist(), rel=1e-3)
    larger, _, notes = settled(model.with_population(1000))
    assert (larger, differences(notes)[0]) == ("complete", "on ties.csv, and this run is well mixed")

    other = experiments.simulate(written(SIS).with_parameters(g=0.1), posterior=folder, rng=1, **few).record
    assert (other["network"]["digest"], other["options"]["transmission"]) == (model.fitted_on.digest, "per-person")
    (tmp_path / "plain.toml").write_text(SIS)
    scenarios = [{"name": "as fitted"}, {"name": "mixed", "network": "complete"}]
    keys = {"model": str(tmp_path / "plain.toml"), "posterior": str(folder), "scenario": scenarios, "seed": 1}
    ran = experiments.run(keys | few, tmp_path / "run")
    cells = [(cell["network"], cell["transmission"]) for cell in ran.record["cells"]]
    assert cells == [("ties.csv", "per-person"), ("complete", "per-edge")]
    shutil.rmtree(folder)
    pd.testing.assert_frame_equal(experiments.run(tmp_path / "run", workers=1).tables["summary"], ran.tables["summary"])


@pytest.mark.slow
def test_kinds_of_partnership_are_in_the_file(tmp_path):
    kinds = kinds_file(tmp_path, "partners = 2\nduration = 1\nmost = 4")
    model = ode.load_model(fit(written(SIS), kinds).save(tmp_path / "fit") / "fitted.toml")
    assert settled(model, kinds)[2] == []
    assert settled(model.with_population(900))[0].kinds == abm.load_network(kinds).kinds
    assert "other contacts" in settled(model, kinds_file(tmp_path, "partners = 1\nduration = 1\nmost = 4"))[2][0]
    again = fit(model, "complete").save(tmp_path / "again") / "fitted.toml"
    assert tomllib.loads(again.read_text())["fitted_on"] == {"network": "complete", "population": 200}
    assert "fitted on" not in again.read_text()


@pytest.mark.slow
def test_a_model_whose_rates_depend_on_its_size_keeps_its_population(tmp_path):
    results = fit(written(SIS.replace("/N", "/200")).with_population(5000))
    again = ode.load_model(results.save(tmp_path / "fit") / "fitted.toml")
    assert ode.solve(again).to_numpy() == pytest.approx(ode.solve(results.model).to_numpy())
    assert (again.population, again.with_population(300).population) == (5000, 300)


def test_a_start_that_whole_people_cannot_have_is_pointed_out():
    model = written(SIS + ON_A_GRAPH)
    assert not any("whole people" in own for own in settled(model)[2])
    assert any("starts from 1.4 infected" in own for own in settled(model.with_initial(I=1.4))[2])
