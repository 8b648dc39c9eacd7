"""No command replaces a file that it reads, or reads a folder whose results are half replaced."""

import json
import shutil
from pathlib import Path

import pytest

import experiments
import ode_reference as ode
from experiments.saving.journal import Journal

MODEL = """infected = ["I"]
t_end = 4
[parameters]
beta = %s
[initial]
S = 45
I = 5
[equations]
S = "-beta*S*I/(S+I)"
I = "beta*S*I/(S+I)"
"""
DATA = "t,I\n1,7\n2,11\n3,15\n"
FIT = "--time t --observe I=I --vary beta=0.1:1 --replicates 2 --points 3 --starts 1 --workers 1 --seed 1"
FEW = "--replicates 2 --points 3 --workers 1 --seed 1"


@pytest.fixture(autouse=True)
def _inputs(tmp_path, monkeypatch):
    monkeypatch.setattr(experiments.Results, "figures", lambda _: {})  # drawn in other tests
    monkeypatch.chdir(tmp_path)
    Path("o").mkdir()
    Path("m.toml").write_text(MODEL % 0.5)
    Path("d.csv").write_text(DATA)


def files():
    return {path.name: path.read_bytes() for path in Path("o").glob("[!.]*")}


@pytest.fixture
def refused(hivabm, monkeypatch):
    def run(name, *command):
        before = files()
        with monkeypatch.context() as idle:
            idle.setattr(Journal, "add", lambda *_: pytest.fail("the work began"))
            said = hivabm(*command, status=2).err
        assert f"this command reads {Path('o', name)}" in said
        assert "--force" not in said
        assert files() == before

    return run


@pytest.mark.parametrize("force", ["", "--force"])
def test_the_data(refused, force):
    Path("o/fit.csv").write_text(DATA)
    refused("fit.csv", "fit m.toml o/../o/fit.csv", FIT, "--out o", force)


@pytest.mark.parametrize("command", ["simulate o/m.toml", "ode o/m.toml", "run e.toml"])
def test_a_table_of_the_model(refused, command):
    Path("o/overview.csv").write_text("time,beta\n0,0.5\n4,0.2\n")
    Path("o/m.toml").write_text(MODEL % '{ file = "overview.csv", time = "time", column = "beta" }')
    Path("e.toml").write_text('model = "o/m.toml"\n')
    refused("overview.csv", command, "--out o --force")
    for study, given in [(experiments.simulate, "o/m.toml"), (experiments.run, "e.toml")]:
        with pytest.raises(ode.InputError, match="this command reads"):
            study(given, out="o", force=True)


def test_a_network(refused):
    Path("o/summary.csv").write_text("a,b\n" + "".join(f"p{k},p{(k + 1) % 40}\n" for k in range(40)))
    refused("summary.csv", "simulate m.toml --network o/summary.csv --out o --force")


@pytest.mark.slow
def test_a_users_file_is_not_called_results_and_stays(hivabm):
    Path("o/groups.csv").write_text("mine")
    said = hivabm("ode m.toml --out o", status=2).err
    assert "groups.csv, which no run.json there lists" in said
    assert "results" not in said
    hivabm("ode m.toml --out o --force")
    hivabm("run o/run.json --out o --force")
    assert files()["groups.csv"] == b"mine"


@pytest.mark.slow
def test_a_fit_is_renewed_in_place_but_not_deleted_or_mixed(hivabm, refused):
    hivabm("fit m.toml d.csv", FIT, "--out o")
    hivabm("fit o/fitted.toml d.csv", FIT, "--posterior 4 --steps 20 --out o --force")
    hivabm("run o/run.json --out o --force --workers 1")
    refused("fitted.toml", "simulate o/fitted.toml --out o --force")
    refused("run.json", "simulate m.toml --posterior o --out o --force")
    refused("curves.csv", "fit m.toml o/curves.csv", FIT, "--out o --force")

    # As after a kill, when the first of the old files has been moved away.
    plan = {"new": "new-results", "earlier": list(files())}
    shutil.copytree("o", "new")
    Path("new").rename("o/new-results")
    Path("o/.hivabm-replaced").mkdir()
    Path("o/.hivabm-replaced/.plan.json").write_text(json.dumps(plan))
    Path("o/run.json").unlink()
    for command in (f"simulate o/fitted.toml --posterior o {FEW}", "ode o/fitted.toml"):
        assert "`hivabm plot o --out o --force` puts them in place" in hivabm(command, status=2).err
    with pytest.raises(ode.InputError, match="only half replaced"):
        experiments.simulate(ode.load_model("o/fitted.toml"), posterior="o")
    hivabm("plot o --out o --force")
    hivabm("simulate o/fitted.toml --posterior o", FEW)
    hivabm("simulate m.toml", FEW, "--out o --force")  # which reads nothing there
