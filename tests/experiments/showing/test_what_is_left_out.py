"""A plot or a table that shows only some of its things says so."""

import pytest

import experiments
import ode_reference as ode
from experiments.showing import trajectories
from tests.support import small_model, written

GROUPED = """
t_end = 1
infected = ["I"]
initial = {S = 900, I = 100}
flow = [{from = "S", to = "I", rate = "S * I / N"}]
quantities = {one = "I", two = "2 * I", three = "3 * I"}
groups.age.shares = {a = 0.5, b = 0.25, c = 0.25}
"""


def test_groups_and_quantities(monkeypatch):
    def titles():
        figures = trajectories.extra_figures(results.model, tables, "")
        return {name: (len(figure.axes), figure.get_suptitle().strip()) for name, figure in figures.items()}

    results = experiments.ode(written(GROUPED), points=3)
    tables = {name: results.tables[name] for name in ("quantities", "group_prevalence")}
    assert titles() == {"quantities": (3, ""), "groups": (3, "")}
    monkeypatch.setattr(trajectories, "_MOST_PANELS", 2)
    monkeypatch.setattr(trajectories, "_MOST_GROUPS", 1)
    assert titles() == {
        "quantities": (2, "(showing 2 of 3 quantities; quantities.csv has them all)"),
        "groups": (1, "(showing 1 of 3 groups; group_prevalence.csv has them all)"),
    }


@pytest.mark.slow
@pytest.mark.parametrize(("scenarios", "shown"), [("a", 8), ("ab", 1)])
def test_the_points_of_a_long_sweep(scenarios, shown):
    experiment = {"model": "james2017", "population": 50, "t_end": 1, "points": 3, "replicates": 2, "seed": 1}
    sweep = {"beta": [k / 10 for k in range(1, 10)]}
    results = experiments.run(experiment | {"sweep": sweep, "scenario": [{"name": name} for name in scenarios]})
    words = f"showing {shown} of 9 points of the sweep"
    says = {name: words in figure.get_suptitle() for name, figure in results.figures().items()}
    assert says == {"overview": True, "outcomes": False, "compare": True}
    with pytest.warns(ode.Note, match=words):
        experiments.plot(results, results)


@pytest.mark.slow
def test_the_points_of_an_extinction_study():
    r0s = list(range(2, 12))
    results = experiments.extinction(small_model("sis"), r0=r0s, replicates=20, takeoff=5, rng=1)
    assert "showing 8 of 10 points" in results.figures()["distributions"].get_suptitle()
