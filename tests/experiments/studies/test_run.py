import json
import tomllib

import numpy as np
import pandas as pd
import pytest

import abm
import experiments
import ode_reference as ode
from experiments.studies.run import outcomes
from experiments.studies.run.experiment_file import example_names, experiment_path
from tests.support import ROOT, z_limit

EXPERIMENT = """
model = "james2017"
population = 500
t_end = 30
points = 7
replicates = 40
seed = 1

[sweep]
d = [0.1, 0.2]

[[scenario]]
name = "baseline"

[[scenario]]
name = "condoms"
[[scenario.change]]
at = 10
set = { beta = 0.05 }
"""


def test_the_tables_are_those_of_plain_simulations(monkeypatch):
    monkeypatch.setattr(outcomes, "_VALUES_AT_ONCE", 500)  # two times at once
    tables = experiments.run(tomllib.loads(EXPERIMENT)).tables
    model = ode.load_model("james2017").with_population(500).with_parameters(d=0.2)
    usual, changed = (
        abm.simulate(own, t_end=30, points=7, replicates=40, events=True, rng=1)
        for own in (model, model.with_change(10, set={"beta": 0.05}))
    )
    own = {name: table.query("scenario == 'condoms' and d == 0.2").iloc[:, 2:] for name, table in tables.items()}
    assert list(tables["summary"])[:3] == ["scenario", "d", "time"]
    pd.testing.assert_frame_equal(own["summary"].reset_index(drop=True), changed.summary())
    pd.testing.assert_frame_equal(own["incidence"].reset_index(drop=True), changed.incidence())

    def infections(result):
        return np.bincount(result.events.query("to == 'H'")["replicate"], minlength=40)

    row, averted, last = own["outcomes"].iloc[0], infections(usual) - infections(changed), changed.counts[:, -1, 1]
    assert row["infections_averted"] == pytest.approx(averted.mean())
    assert row["infections_averted_high"] - averted.mean() == pytest.approx(
        2.02269 * averted.std(ddof=1) / 40**0.5, rel=1e-5
    )
    assert row["deaths"] == changed.events["to"].isna().sum() / 40
    assert 0 < row["p_elimination"] == pytest.approx(changed.died_out)
    ended = changed.cases().groupby("replicate")["ended_at"].max()[last == 0]
    assert row["elimination_time"] == pytest.approx(ended.mean())
    assert own["surviving"]["mean_surviving"].iloc[-1] == pytest.approx(last[last > 0].mean())
    assert row["peak_prevalence"] >= (changed.counts[:, :, 1] / changed.counts.sum(axis=2)).max(axis=1).mean()
    assert (row["r0_start"], row["r0_end"]) == pytest.approx((0.3 / 0.22, 0.05 / 0.22))


def test_sampled_sweeps_fill_each_stratum():
    sweep = {"beta": {"low": 0.2, "high": 0.4}, "network": ["complete", "regular:4"]}
    table = experiments.run(
        {"model": "james2017", "population": 100, "replicates": 2, "samples": 5, "sweep": sweep, "seed": 1}
    ).tables["outcomes"]
    assert sorted((table["beta"] - 0.2) // 0.04) == [0, 0, 1, 1, 2, 2, 3, 3, 4, 4]


@pytest.mark.parametrize(
    ("old", "new", "words"),
    [
        ("replicates", "replicats", "unknown key 'replicats'. Did you mean 'replicates'"),
        ("at = 10", "at = 10\nvoer = 2", "scenario 2 change 1: unknown key 'voer'. Did you mean 'over'"),
        ("at = 10", "at = 31", "change 1: at = 31 is after the end"),
        ('"condoms"', '"baseline"', "scenarios 1 and 2 are both named 'baseline'"),
        ("beta =", "bta =", "Did you mean 'beta'"),
        ("0.1, 0.2", "0.1, -9", "d = -9.0: flow 4"),
        ("d = [", "dd = [", "sweep: unknown parameter or option 'dd'"),
        ("seed = 1", "format_version = 3", "needs a newer hivabm"),
        ('name = "condoms"', 'name = "c"\nset = { d = 1 }', "both here and by the sweep"),
    ],
)
def test_the_whole_file_is_checked_first(hivabm, tmp_path, old, new, words):
    (tmp_path / "e.toml").write_text(EXPERIMENT.replace(old, new))
    message = hivabm("run e.toml", status=2).err
    assert "e.toml: " in message
    assert words in message
    assert [path.name for path in tmp_path.iterdir()] == ["e.toml"]


@pytest.mark.slow
def test_names_stay_text_and_a_run_can_be_repeated_and_redrawn(hivabm, tmp_path):
    name = r"=cmd|<script>$\x$ ../"
    (tmp_path / "e.toml").write_text(EXPERIMENT.replace('"condoms"', f"'{name}'").replace("baseline", "007"))
    hivabm("run e.toml --out o")
    page = (tmp_path / "o/report.html").read_text("utf-8")
    assert "<script" not in page
    assert "http" not in page.replace("http-equiv", "")
    assert all(words in page for words in ("&lt;script&gt;", "data:image/png", "†", "hivabm run run.json"))
    assert f"\n'{name}," in (tmp_path / "o/outcomes.csv").read_text()
    assert experiments.load_results("o").tables["outcomes"]["scenario"].tolist() == ["007", name] * 2
    assert "already has this experiment" in hivabm("run e.toml --out o").err
    (tmp_path / "e.toml").write_text(EXPERIMENT)
    assert "--force" in hivabm("run e.toml --out o", status=2).err
    hivabm("run o/run.json --out again --workers 1")
    assert all(path.read_bytes() == (tmp_path / "again" / path.name).read_bytes() for path in tmp_path.glob("o/*.csv"))
    hivabm("ode james2017 --out d")
    hivabm("plot o d --out both --format svg")
    assert {path.name for path in tmp_path.glob("both/[!.]*")} == {"compare.png", "compare.svg"}
    assert "--force" in hivabm("plot d --out d", status=2).err


@pytest.mark.slow
@pytest.mark.parametrize(
    "command",
    [
        "ode viral-load --set Lambda=0.5 --t-end 3",
        "simulate james2017 --population 300 --r0 2 --initial H=9 --network erdos-renyi:4 --turnover 1 --replicates 3",
        "converge james2017 --population 100,200 --replicates 3",
        "extinction james2017 --r0 1,2 --population 50,60 --network regular:4 --takeoff 5 --replicates 50",
        "analyze james2017 --range beta=0.2:0.4 --samples 16 --bifurcation d",
    ],
)
def test_any_saved_run_can_be_repeated(hivabm, tmp_path, monkeypatch, command):
    monkeypatch.setattr(experiments.Results, "figures", lambda _: {})  # drawn in other tests
    hivabm(command, "--out o")
    hivabm("run o/run.json --out again")
    for path in tmp_path.glob("o/[!.]*"):
        assert path.read_bytes() == (tmp_path / "again" / path.name).read_bytes(), path.name


def test_a_damaged_record_gets_a_message(hivabm, tmp_path):
    hivabm("ode james2017 --out o")
    record = json.loads((tmp_path / "o/run.json").read_text())
    for damaged in ("{", "[]", json.dumps(record | {"model": {}}), json.dumps(record | {"options": {"x": 1}})):
        (tmp_path / "o/run.json").write_text(damaged)
        assert "run.json" in hivabm("run o/run.json", status=2).err


@pytest.mark.slow
@pytest.mark.parametrize("name", example_names())
def test_examples(hivabm, name):
    assert name in hivabm("run").out
    assert hivabm("run", name, "--toml").out == experiment_path(name).read_text()
    text = experiment_path(name).read_text()
    results = experiments.run(tomllib.loads(text) | {"replicates": 12 if "network" in text else 60})
    last = results.tables["outcomes"].iloc[-1]
    error = (last["infections_averted_high"] - last["infections_averted"]) / 2.2
    assert abs(last["infections_averted"]) > z_limit() * error > 0
    assert ("the treated return to L" in str(results)) == (name == "test-and-treat")


def test_the_experiments_r0_does_not_undo_a_scenario():
    scenarios = [{"name": "a"}, {"name": "b", "set": {"beta": 0.15}}, {"name": "c", "set": {"d": 1}, "r0": 3}]
    results = experiments.run({"model": "james2017", "population": 99, "r0": 2, "replicates": 1, "scenario": scenarios})
    assert results.tables["outcomes"]["r0_start"].tolist() == pytest.approx([2, 1, 3])


def test_a_users_file_is_never_overwritten(hivabm, tmp_path):
    (tmp_path / "e.toml").write_text(EXPERIMENT)
    (tmp_path / "prevalence.csv").write_text("mine")
    for _ in range(2):
        assert "prevalence.csv" in hivabm("run e.toml --out .", status=2).err
    assert {path.name for path in tmp_path.iterdir()} - {".hivabm.lock"} == {"e.toml", "prevalence.csv"}


def test_a_setting_that_does_nothing_or_not_what_it_seems_gets_a_note(hivabm, tmp_path):
    model = (ROOT / "tests/models/sis.toml").read_text().replace("[parameters]", "[parameters]\nk = 1")
    (tmp_path / "m.toml").write_text(model)
    keys = {"model": "m.toml", "population": 200, "t_end": 1, "replicates": 2}
    keys["scenario"] = [{"name": "usual"}, {"name": "fewer", "set": {"k": 0.5}}]
    with pytest.warns(ode.Note, match="k is set, but nothing in this run uses it"):
        experiments.run(keys)
    with pytest.warns(ode.Note, match="'fewer' starts with other numbers of partners"):
        experiments.run(keys | {"network": "partnerships:k,1,2"})


def test_an_overlay_has_prevalence_and_incidence_too():
    model = ode.load_model("james2017")
    figures = experiments.plot(experiments.ode(model), experiments.ode(model.with_r0(3)))
    assert [len(axes.lines) for axes in figures["overview"].axes[:2]] == [2, 2]


@pytest.mark.slow
def test_r0_start_says_that_it_is_from_before_a_change_at_the_start():
    at_once = {"name": "at once", "change": [{"at": 0, "set": {"beta": 0.11}}]}
    plan = {"model": "james2017", "population": 100, "t_end": 1, "points": 2, "replicates": 2, "seed": 1}
    with pytest.warns(ode.Note, match=r"'at once', r0_start \(2\) is before .* after it R0 is 1$"):
        results = experiments.run(plan | {"set": {"beta": 0.22, "d": 0.09}, "scenario": [at_once]})
    assert results.tables["outcomes"].loc[0, ["r0_start", "r0_end"]].tolist() == pytest.approx([2, 1])
