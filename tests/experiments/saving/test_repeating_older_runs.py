"""Repeating a run of another version says whether its results change."""

import json
from importlib import metadata

import pandas as pd
import pytest

import experiments
import ode_reference as ode
from tests.support import ROOT, small_model

SIS = small_model("sis").with_population(500)


@pytest.fixture(autouse=True)
def _release_3(monkeypatch):
    """An editable install keeps the version that it was made with."""
    installed = metadata.version
    monkeypatch.setattr(metadata, "version", lambda name: "3.0.0" if name == "hivabm" else installed(name))


def as_release_2(results, folder):
    folder.mkdir(exist_ok=True)
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(experiments.Results, "figures", lambda _: {})  # they take most of the time
        results.save(folder)
    record = json.loads((path := folder / "run.json").read_bytes())
    record["versions"]["hivabm"] = "2.0.0"
    path.write_text(json.dumps(record))
    return path


def said(path):
    (line,) = (line for line in experiments.run(path).warnings if "made by hivabm 2.0.0" in line)
    return line


def scale(path, column, factor):
    table = pd.read_csv(path)
    table.assign(**{column: factor * table[column]}).to_csv(path, index=False)


def test_a_change_in_theory_is_given_with_both_values(tmp_path):
    path = as_release_2(experiments.ode(SIS, t_end=50, points=2), tmp_path)
    assert "no change was found" in said(path)
    scale(tmp_path / "ode.csv", "I", 1.001)
    assert said(path).endswith("I in ode.csv (time 50) was 250.25 and is now 250")


def test_the_agents_are_compared_within_their_noise(tmp_path):
    options = {"points": 6, "replicates": 100}
    path = as_release_2(experiments.simulate(SIS, rng=1, **options), tmp_path)
    path.write_text(json.dumps(json.loads(path.read_bytes()) | {"seed": 2}))  # other paths of the same process
    assert "their means agree within the noise" in said(path)
    scale(tmp_path / "summary.csv", "mean", 1.1)
    assert "its results change in 3.0.0: the agents' mean in summary.csv" in said(path)


def test_without_its_tables_the_corrections_that_bear_on_it_are_named(tmp_path):
    path = as_release_2(experiments.ode(small_model("risk-groups"), points=2), tmp_path)
    for table in tmp_path.glob("*.csv"):
        table.unlink()
    assert said(path).endswith("so its results may have changed. Release 3 corrects results with groups")


def test_a_folder_of_another_version_is_not_taken_for_this_ones(tmp_path):
    (tmp_path / "run.json").write_bytes((ROOT / "tests/formats/2/run/run.json").read_bytes())
    with pytest.raises(ode.InputError, match=r"made by hivabm 2\.0\.0.* repeats them and says what changes"):
        experiments.run({"model": "james2017", "replicates": 2}, tmp_path)


def test_a_run_that_release_2_got_wrong():
    """Release 2 itself saved this folder. It dropped the groups' activity from a rate of this shape."""
    assert "its results change in 3.0.0" in said(ROOT / "tests/experiments/saving/by_release_2/run.json")
