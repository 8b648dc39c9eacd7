"""Where the solver fails, the agents run all the same, and exactly as they would have."""

import numpy as np
import pandas as pd
import pytest

import abm
import experiments
import ode_reference as ode
from experiments.dashboard import drawing
from experiments.dashboard.choices import Choices, plan
from experiments.dashboard.live import LiveEpidemic, Stage
from ode_reference.dynamics.integration import UnsolvedOde
from tests.support import ROOT, make_model, small_model

SIS = small_model("sis").with_population(300)
CAUSE = "the solver gave up"


@pytest.fixture
def break_solvers(monkeypatch):
    """No real model is sure to defeat every later solver, so the failure is put in where the agents ask for an ODE."""

    def fail(*_, **__):
        raise UnsolvedOde(CAUSE)

    def apply():
        for user in ("abm.running.job", "abm.replicates.lookout", "experiments.dashboard.choices"):
            monkeypatch.setattr(f"{user}.trajectory", fail)
        for name in ("survival_over_time", "run_frozen"):
            monkeypatch.setattr(f"experiments.studies.extinction.point.{name}", fail)
        monkeypatch.setattr("experiments.studies.extinction.unbounded.trajectory", fail)
        monkeypatch.setattr("abm.contacts.arrangement.network_trajectory", fail)

    return apply


@pytest.mark.parametrize(("graph", "engine"), [(None, "compiled"), (None, "mesa"), ("regular:4", "compiled")])
def test_simulate(graph, engine, break_solvers):
    options = {"t_end": 3, "points": 4, "replicates": 3, "engine": engine, "rng": 1, "workers": 1}
    usual = experiments.simulate(SIS, graph, **options)
    break_solvers()
    with pytest.warns(ode.Note, match=f"the agents run without the ODE, whose column is empty: {CAUSE}"):
        results = experiments.simulate(SIS, graph, **options)
    pd.testing.assert_frame_equal(results.tables["trajectories"], usual.tables["trajectories"])
    assert results.tables["summary"].filter(like="ode").isna().all(axis=None)
    assert sum(CAUSE in line for line in results.warnings) == 1 + bool(graph)
    assert "nan" not in str(results)
    assert engine == "mesa" or results.figures()


@pytest.mark.slow
def test_an_experiment_and_its_report(break_solvers, tmp_path):
    break_solvers()
    scenarios = [{"name": "usual"}, {"name": "less", "set": {"beta": 1}}]
    keys = {"model": str(ROOT / "tests/models/sis.toml"), "population": 300, "points": 4, "replicates": 4, "seed": 1}
    results = experiments.run(keys | {"scenario": scenarios}, tmp_path)
    outcomes = results.tables["outcomes"]
    assert outcomes["infections_averted"][1] > 0
    assert outcomes.filter(regex="_ode$").isna().all(axis=None)
    assert CAUSE in (tmp_path / "report.html").read_text("utf-8")


@pytest.mark.parametrize("population", [300, "inf"])
def test_extinction_while_rates_change(population, break_solvers):
    model = SIS.with_change(1, set={"beta": 1})
    options = {"populations": population, "horizon": 3, "replicates": 50, "rng": 1, "workers": 1}
    usual = experiments.extinction(model, **options).tables["extinction"].iloc[0]
    break_solvers()
    results = experiments.extinction(model, **options)
    row = results.tables["extinction"].iloc[0]
    assert row["extinct"] == usual["extinct"]
    assert np.isnan(row["theory"])
    assert results.warnings[0] == f"the agents run without `theory`: {CAUSE}"
    assert ("is not checked" in results.warnings[-1]) == (population == "inf")


def test_extinction_still_chooses_a_takeoff(break_solvers):
    break_solvers()
    results = experiments.extinction(SIS, replicates=50, rng=1, workers=1)
    assert 0.5 ** (results.tables["extinction"]["takeoff"][0] - 1) < 1e-4  # each case's line dies out with 1 / R0
    assert CAUSE in results.warnings[0]


def test_the_dashboard(break_solvers):
    break_solvers()
    epidemic = LiveEpidemic(Stage(plan(Choices(SIS, population="100"))))
    epidemic.step()
    assert any(CAUSE in line for line in epidemic.plan.notes)
    assert "Dashed" not in drawing.curves(epidemic.plan, epidemic.frame)


def test_converge_has_nothing_to_measure(break_solvers):
    break_solvers()
    with pytest.raises(ode.InputError, match="the ODE could not be solved, so there is no gap to measure"):
        experiments.converge(SIS, populations=[100, 200], replicates=2)


def test_the_engine_makes_room_for_growth_that_no_ode_foretold(break_solvers):
    model = make_model({"S": 98, "I": 2}, (None, "S", "1000"), ("S", "I", "S*I/N"), infected=["I"], t_end=5)
    usual = abm.simulate(model, "regular:4", replicates=2, rng=1).counts
    break_solvers()
    assert np.array_equal(abm.simulate(model, "regular:4", replicates=2, rng=1).counts, usual)


def test_a_run_that_explodes_is_still_stopped(break_solvers):
    break_solvers()
    with pytest.raises(ode.InputError, match="limit"):
        abm.simulate(make_model({"X": 50}, (None, "X", "X*X"), t_end=20), replicates=1, rng=1)
