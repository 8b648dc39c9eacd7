"""Every note about a result is saved with it, wherever it was given."""

import json
import warnings

import networkx as nx
import numpy as np
import pytest

import abm
import experiments
import ode_reference as ode
from ode_reference.errors import aside, note
from tests.support import small_model, written

EQUATIONS = """
t_end = 5
infected = ["I"]
initial = { S = 90, I = 10 }
parameters = { b = 2 }
equations = { S = "-b*S*I/N + I", I = "b*S*I/N - I" }
"""
INFERRED = "the flows are inferred from the equations"

# The groups start alike, so the matrix balances. By time t, b is exp(-leaving * t) of its size.
DRIFTING = """
t_end = 10
infected = ["I"]
initial = { S = 1980, I = 20 }
parameters = { leaving = 0.1, goes = { by = "g", value = { a = 0, b = 1 } } }
flow = [{ from = "S", to = "I", rate = "0.1 * S * I / N" }, { from = "*", per_person = "leaving * goes" }]
[groups.g]
shares = { a = 0.5, b = 0.5 }
mixing = [[0.8, 0.2], [0.2, 0.8]]
"""


def count(words, lines):
    return sum(words in line for line in lines)


def test_a_note_on_loading_is_saved_by_the_command_and_kept_by_a_repeat(hivabm, tmp_path):
    (tmp_path / "m.toml").write_text(EQUATIONS)
    assert INFERRED in hivabm("ode m.toml --out o").err
    assert count(INFERRED, json.loads((tmp_path / "o/run.json").read_bytes())["warnings"]) == 1
    assert experiments.run(tmp_path / "o/run.json").warnings == experiments.load_results(tmp_path / "o").warnings


def test_the_notes_on_a_model_and_a_network_that_were_loaded_earlier_are_saved(tmp_path):
    (tmp_path / "m.toml").write_text(EQUATIONS)
    with pytest.warns(ode.Note, match=INFERRED):
        model = ode.load_model(tmp_path / "m.toml").with_parameters(b=3)
    network = abm.load_network(nx.cycle_graph(100, nx.DiGraph))
    found = experiments.simulate(model, network, replicates=2, rng=1).warnings
    assert count(INFERRED, found) == count("taken as simple and undirected", found) == 1
    assert not experiments.ode(small_model("sir")).warnings


@pytest.mark.parametrize("workers", [1, pytest.param(2, marks=pytest.mark.slow)])
def test_a_note_from_a_worker_is_saved_and_an_aside_is_not(workers):
    class Talkative(abm.EpidemicModel):
        def step(self):
            note("about the result")
            aside("about the machine")
            super().step()

    model = small_model("sis").with_population(100)
    with pytest.warns(ode.Note, match="about the result"):
        results = experiments.simulate(model, t_end=1, replicates=4, engine=Talkative, workers=workers, rng=1)
    assert results.warnings == ["about the result"]


def test_a_note_from_a_workers_thread_is_saved(monkeypatch):
    run = abm.running.job.Job.run
    monkeypatch.setattr(abm.running.job.Job, "run", lambda *given: note("from a thread") or run(*given))
    assert experiments.simulate(small_model("sis"), t_end=1, replicates=4, workers=2).warnings == ["from a thread"]


def test_notes_are_saved_even_if_they_are_filtered_out():
    with warnings.catch_warnings(action="ignore"):
        assert experiments.ode(small_model("sir"), turnover=1).warnings == [
            "turnover changes nothing on the complete graph"
        ]


@pytest.mark.parametrize("study", [experiments.ode, experiments.simulate])
def test_contacts_that_stop_balancing_are_warned_of(study):
    (line,) = study(written(DRIFTING)).warnings
    assert line.startswith("the contacts do not balance by time 10")
    assert f"(a) has 200 contacts with (b) for every {200 / np.e:.5g}" in line
    assert not study(written(DRIFTING).with_parameters(leaving=0.001)).warnings


def test_an_experiment_warns_of_lost_balance_once(tmp_path):
    (tmp_path / "m.toml").write_text(DRIFTING)
    keys = {"model": str(tmp_path / "m.toml"), "replicates": 2, "points": 5, "sweep": {"leaving": [0, 0.1, 0.2]}}
    (line,) = experiments.run(keys).warnings
    assert line.startswith("for 'baseline', leaving = 0.1, the contacts do not balance")
