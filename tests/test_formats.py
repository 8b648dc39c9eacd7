"""What a release wrote still opens. The samples in formats/ are never edited; their plots and reports are left out."""

import pytest

import experiments
import ode_reference as ode
from tests.support import ROOT

SAMPLES = ROOT / "tests" / "formats"


@pytest.mark.parametrize("path", sorted(SAMPLES.glob("*/model.toml")), ids=lambda path: path.parent.name)
def test_model_and_experiment_files(path):
    assert ode.r0(ode.load_model(path)) == pytest.approx(3)
    outcomes = experiments.run(path.with_name("experiment.toml")).tables["outcomes"]
    assert outcomes["scenario"].tolist() == ["generated", "from a file"]


@pytest.mark.parametrize("record", sorted(SAMPLES.glob("*/*/run.json")), ids=lambda path: "-".join(path.parts[-3:-1]))
def test_result_folders_open_draw_and_repeat(record):
    saved, again = experiments.load_results(record.parent), experiments.run(record)
    assert str(saved)
    assert saved.figures()
    for old, new in zip(saved.record.get("cells", ()), again.record.get("cells", ()), strict=True):
        assert new == old | {"transmission_factor": pytest.approx(old["transmission_factor"], rel=1e-14)}
    for name, table in saved.tables.items():
        assert set(table) <= set(again.tables[name])
