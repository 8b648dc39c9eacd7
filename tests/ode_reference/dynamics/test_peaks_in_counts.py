"""Narrow peaks and bands in a formula of the counts, against their areas and small fixed steps."""

import math

import numpy as np
import pytest

import experiments
import ode_reference as ode
from ode_reference.dynamics.crossings import watched_rows
from ode_reference.dynamics.driver import Driver
from ode_reference.dynamics.system import Dynamics
from tests.support import make_model, written

BAND = "max(0, min(1, 2 - sqrt((I - 4000)^2) / 10))"
AREAS = {
    "exp(-(X - 5000)^2)": math.sqrt(math.pi),
    "exp(-(X - 9999)^2 * 100)": math.sqrt(math.pi) / 10,  # in the last step
    "2^(-(X - 5000) * (X - 5000))": math.sqrt(math.pi / math.log(2)),
    "exp(-(X + 1000 * t - 9000)^2)": math.sqrt(math.pi) / 2,
    "exp(-(X - 5000)^2) + exp(-(X - 5020)^2)": 2 * math.sqrt(math.pi),
    "max(0, (X - 5000) * (5002 - X))": 4 / 3,
    "max(0, min(X - 5000, 5002 - X))": 1,
    "max(0, 1 - sqrt((X - 5000)^2))": 1,
    "tanh(10 * (X - 5000)) - tanh(10 * (X - 5001))": 2,
    "1 / (1 + (X - 5000)^8)": math.pi / 4 / math.sin(math.pi / 8),
    "max(0, cos(X / 1000 - 5) - cos(0.001)) * 1e6": 2e9 * (math.sin(0.001) - 0.001 * math.cos(0.001)),
    "step(X - 2000) * exp(-(X - 5000)^2)": math.sqrt(math.pi),
}


def passing(shape):
    """X rises by 1,000 in each unit of time, so S falls by the exponential of the shape's area."""
    return make_model({"X": 0, "S": 1000}, (None, "X", "1000"), ("S", None, f"1000 * S * ({shape})"), t_end=10)


def sirs(infection):
    flows = ("S", "I", infection), ("I", "R", "0.2 * I"), ("R", "S", "0.05 * R")
    return make_model({"S": 99_000, "I": 1000, "R": 0}, *flows, infected=["I"], t_end=16)


@pytest.mark.parametrize("shape", AREAS)
def test_a_narrow_feature_acts_by_its_area(shape):
    assert ode.solve(passing(shape), points=2)["S"].iloc[-1] == pytest.approx(1000 * math.exp(-AREAS[shape]), rel=1e-6)


def test_a_band_holds_an_epidemic():
    def change(s, i, r):
        new = 0.5 * (1 - max(0, min(1, 2 - abs(i - 4000) / 10))) * s * i / 1e5
        return 0.05 * r - new, new - 0.2 * i, 0.2 * i - 0.05 * r

    state = [99_000, 1000, 0]
    for _ in range(16_000):
        state = [x + dx / 1000 for x, dx in zip(state, change(*state), strict=True)]
    found = ode.solve(sirs(f"0.5 * (1 - {BAND}) * S * I / N"), points=2).iloc[-1][["S", "I", "R"]]
    np.testing.assert_allclose(found, state, rtol=2e-4)


@pytest.mark.slow
def test_a_peak_in_time_that_the_counts_move():
    """S has gone by then, so R + V = N."""
    flows = ("S", "R", "S"), ("R", "V", "50 * R * exp(-((t - 19 - R / N * 2) / 0.01)^2)")
    model, r, dt = make_model({"S": 6e4, "I": 4e4, "R": 0, "V": 0}, *flows, t_end=40), 6e4, 1e-5
    for k in range(30_000):
        r -= dt * 50 * r * math.exp(-(((20.1 + k * dt - 19 - r / 5e4) / 0.01) ** 2))
    assert ode.solve(model, points=2)["V"].iloc[-1] == pytest.approx(6e4 - r, rel=1e-3)


def test_a_count_that_passes_a_level_and_comes_back_within_a_step():
    """X = 1000 - 10 (t - 7)², which is above 999.9 by an area of 0.04 / 3."""
    flows = (None, "X", "140 - 20 * t"), ("S", None, "75 * S * max(0, X - 999.9)")
    model = make_model({"X": 510, "S": 1000}, *flows, t_end=12)
    assert ode.solve(model, points=2)["S"].iloc[-1] == pytest.approx(1000 / math.e, rel=1e-6)


@pytest.mark.slow
def test_a_case_meets_a_peak_that_the_uninfected_do_not_feel():
    """A case recovers only within the peak, as S = 1000 exp(-t) passes 500 at a speed of 500."""
    model = written("""
        t_end = 3
        infected = ["I"]
        initial = { S = 1000, V = 0, I = 0 }
        parameters = { v = 0 }
        change = [{ at = 0, set = { v = 1 } }]
        flow = [
            { from = "S", to = "V", per_person = "v" }, { from = "S", to = "I", rate = "1e-9 * S * I / N" },
            { from = "I", to = "V", per_person = "1e-9 + 5e4 * exp(-(100 * (S - 500))^2)" },
        ]
    """)
    assert ode.extinction_probability(model, {"I": 1}, horizon=3) == pytest.approx(
        1 - math.exp(-math.sqrt(math.pi)), abs=1e-5
    )


@pytest.mark.slow
@pytest.mark.parametrize("graph", ["regular:6", "partnerships:2,1,4"])
def test_a_peak_acts_by_its_area_on_a_graph(graph):
    """A and B have no part in the epidemic. A = 1000 exp(-t) passes 500 at a speed of 500."""
    flows = ("S", "I", "0.5 * S * I / N"), ("A", "R", "A"), ("B", "R", "5e3 * B * exp(-(10 * (A - 500))^2)")
    model = make_model({"S": 7900, "I": 100, "A": 1000, "B": 1000, "R": 0}, *flows, infected=["I"], t_end=3)
    found = experiments.ode(model, graph, rng=1, points=2).tables["ode"]["B"].iloc[-1]
    assert found == pytest.approx(1000 * math.exp(-math.sqrt(math.pi)), rel=1e-3)


@pytest.mark.slow
def test_the_runs_are_compared_with_an_ode_whose_band_fits_between_two_people():
    """The ODE stops short of 50.5, and the agents go from 50 to 51."""
    model = make_model({"A": 1000, "X": 0}, ("A", "X", "A * max(0, min(1, 10 * sqrt((X - 50.5)^2) - 1))"), t_end=5)
    assert "The ODE is off by" in str(experiments.simulate(model, replicates=10, rng=1, workers=1))


@pytest.mark.parametrize(
    "rate", ["0.5 * S * I / N", "S * (1 - exp(-0.5 * I / N))", "0.5 * exp(-3 * (I / N)^2) * (2 + sin(t)) * S * I / N"]
)
def test_rates_that_cannot_hide_anything_are_not_watched(rate):
    assert not len(watched_rows(Dynamics(sirs(rate)).equations()))


@pytest.mark.parametrize("rate", ["min(0.5 * S * I / N, 900)", "0.5 * S * I / N * exp(-((I - 3000) / 3000)^2)"])
def test_a_cap_or_a_broad_peak_keeps_the_quick_solver(rate, monkeypatch):
    monkeypatch.delattr(Driver, "_solve_with_care")
    assert ode.solve(sirs(rate))["I"].max() > 3000
