import json

import pandas as pd
import pytest

import experiments
import ode_reference as ode
from tests.support import BUILT_IN, ROOT, run_apart

SMALL = "--population 1000 --replicates 5 --seed 1"


def test_models(hivabm):
    assert all(name in hivabm("models").out for name in BUILT_IN)
    details = hivabm("models adewale2016").out
    assert "460 †" in details
    assert "W' = tau*D - phi*W - (mu + delta_W)*W" in details


def test_ode_applies_the_options_in_order(hivabm, tmp_path):
    hivabm("ode james2017 --initial H=5 --r0 1.5 --population 1e3 --set d=1/5 --t-end 7 --points 8 --out o")
    table = pd.read_csv(tmp_path / "o/ode.csv")
    assert table.iloc[0].to_dict() == {"time": 0, "S": 995, "H": 5}
    assert table["time"].tolist() == list(range(8))
    assert ode.r0(experiments.load_results("o").model) == pytest.approx(1.5)


def test_simulate_writes_its_files(hivabm, tmp_path):
    out = hivabm("simulate adewale2016 --network regular:4 --format svg --format pdf --out o", SMALL).out
    assert all(words in out for words in ("R0 = 2.2984", "Largest gap", "Died out", "gap is expected"))
    names = {
        "run.json",
        "trajectories.csv",
        "summary.csv",
        "incidence.csv",
        "overview.csv",
        *(f"{name}.{end}" for name in ("compare", "overview") for end in ("png", "svg", "pdf")),
    }
    assert {path.name for path in (tmp_path / "o").glob("[!.]*")} == names
    runs, summary = (pd.read_csv(tmp_path / f"o/{name}.csv") for name in ("trajectories", "summary"))
    assert list(runs) == ["replicate", "time", *"SLUDW"]
    assert list(summary) == ["time", "compartment", "ode", "mean", "sd", "q025", "q500", "q975", "network_ode"]
    latent = summary[summary["compartment"] == "L"]
    assert latent["q500"].tolist() == runs.groupby("time")["L"].median().tolist()
    assert latent["sd"].tolist() == pytest.approx(runs.groupby("time")["L"].std().tolist())
    record = json.loads((tmp_path / "o/run.json").read_text())
    assert (record["format_version"], record["seed"], record["model"]["parameters"]["beta"]) == (2, 1, 0.5)
    assert str(experiments.load_results("o")) + "\n" == out


def test_converge(hivabm, tmp_path):
    out = hivabm("converge", ROOT / "tests/models/sis.toml", "--population 500,2000 --seed 1 --out o").out
    assert "N^-0." in out
    assert pd.read_csv(tmp_path / "o/convergence.csv")["population"].tolist() == [500, 2000]
    assert (tmp_path / "o/convergence.png").exists()


@pytest.mark.slow
def test_earlier_results_stay_unless_forced(hivabm, tmp_path):
    hivabm("simulate james2017 --out o", SMALL)
    (tmp_path / "o/mine.txt").write_text("mine")
    assert "--force" in hivabm("ode james2017 --out o", status=2).err
    hivabm("ode james2017 --set beta=-1 --out o --force", status=2)
    assert (tmp_path / "o/summary.csv").exists()
    hivabm("ode james2017 --out o --force")
    assert {path.name for path in (tmp_path / "o").glob("[!.]*")} == {
        "mine.txt",
        "ode.csv",
        "ode.png",
        "overview.csv",
        "overview.png",
        "run.json",
    }
    hivabm("ode james2017")
    assert "ode-james2017-2" in hivabm("ode james2017").err


@pytest.mark.parametrize(
    ("arguments", "words"),
    [
        ("james2107", "Did you mean 'james2017'"),
        ("missing.toml", "missing.toml: cannot be read"),
        ("james2017 --set bta=1", "Did you mean 'beta'"),
        ("james2017 --set beta", "NAME=VALUE"),
        ("james2017 --set beta=1/0", "not finite"),
        ("james2017 --set mu=-1", "negative rate"),
        ("james2017 --network regular:3 --population 101", "must be even"),
        ("james2017 --transmission per-egde", "Did you mean 'per-edge'"),
        ("james2017 --replicates 0", "at least 1"),
        ("james2017 --seed -1", "seed"),
        ("james2017 --format gif", "image format"),
        ("james2017 --replicates 1e8", "limit"),
        ("yau2010 --r0 2", "--set rho=0"),
        ("viral-load --set mu=0.02", "passes the limit of 2,000,000,000"),
    ],
)
def test_bad_input_gets_a_message_and_nothing_is_written(hivabm, tmp_path, arguments, words):
    assert words in hivabm("simulate", arguments, "--out o", status=2).err
    assert not list(tmp_path.iterdir())


@pytest.mark.slow
def test_hash_order_and_workers_change_nothing(tmp_path):
    for n in "12":
        options = f"--network erdos-renyi:5 --turnover 1 --workers {n} --out {n} {SMALL}".split()
        assert run_apart("simulate", "adewale2016", *options, cwd=tmp_path, PYTHONHASHSEED=n).returncode == 0
    for name in ("trajectories.csv", "summary.csv"):
        assert (tmp_path / "1" / name).read_bytes() == (tmp_path / "2" / name).read_bytes()


@pytest.mark.slow
def test_both_engines_write_the_same_files(hivabm, tmp_path):
    for engine in ("compiled", "mesa"):
        hivabm(f"simulate james2017 --engine {engine} --events --t-end 9 --workers 1 --out {engine}", SMALL)
    compiled, plain = (experiments.load_results(engine).tables for engine in ("compiled", "mesa"))
    assert {name: list(table) for name, table in compiled.items()} == {name: list(t) for name, t in plain.items()}
    for engine in ("compiled", "mesa"):
        infections = pd.read_csv(tmp_path / engine / "events.csv", dtype=str).dropna()
        assert infections["infector"].str.isdigit().all()
        assert set(infections["to"]) == {"H"}
