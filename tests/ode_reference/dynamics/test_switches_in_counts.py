"""Rates that switch at a level of the counts, against closed forms, small fixed steps and the agents."""

import numpy as np
import pandas as pd
import pytest
from scipy.optimize import brentq

import abm
import experiments
import ode_reference as ode
from tests.support import kendall, make_model, small_model, written

LOCKDOWN, WANING = "0.3 * (1 - 0.7 * step(I - 5000)) * S * I / N", ("R", "S", "0.01 * R")


def sir(infection, *more, **parameters):
    flows = ("S", "I", infection), ("I", "R", "0.1 * I"), *more
    return make_model({"S": 99_900, "I": 100, "R": 0, "V": 0}, *flows, infected=["I"], t_end=300, **parameters)


def euler(change, start, end, steps=20_000):
    """Fixed steps cross a boundary to and fro, as the agents do, and tend to the solution that slides."""
    state = start
    for k in range(steps):
        state = [x + end / steps * dx for x, dx in zip(state, change((k + 0.5) * end / steps, *state), strict=True)]
    return state


@pytest.mark.parametrize(
    ("name", "expected"),
    [
        ("threshold", {"S": 18_258.1, "I": 10.24}),
        ("treatment-slots", {"S": 972.2, "I": 2182.7, "T": 200}),
        ("doses", {"V": 9885.7, "R": 113.3}),
    ],
)
def test_a_lockdown_slots_and_doses(name, expected):
    assert ode.solve(small_model(name)).iloc[-1][list(expected)].to_dict() == pytest.approx(expected, abs=0.05)


@pytest.mark.parametrize(
    "infection",
    [
        LOCKDOWN,
        "(0.3 * step(5000 - I) + 0.09 * step(I - 5000)) * S * I / N",
        "0.3 * 0.3^step(I / N - 0.05) * S * I / N",
    ],
)
def test_a_lockdown_holds_its_level_until_herd_immunity_in_any_form(infection):
    """I stays at 5,000, so S falls by 500 a day until it is N/3. From there I + S - N/3 log S is constant."""
    tables = experiments.ode(sir(infection), points=301).tables
    path, third = tables["ode"], 1e5 / 3
    held = path[np.isclose(path["I"], 5000, rtol=1e-8)]
    np.testing.assert_allclose(np.diff(held["S"]), -500, rtol=1e-6)
    assert len(held) > 100
    assert third < held["S"].iloc[-1] < third + 500
    s, i = path.iloc[-1][["S", "I"]]
    assert i + s - third * np.log(s) == pytest.approx(5000 + third - third * np.log(third), abs=0.01)
    effective = tables["overview"].query("measure == 'effective_r'").set_index("time")["ode"]
    np.testing.assert_allclose(effective[held["time"]], 1, rtol=1e-6)


@pytest.mark.parametrize(
    ("text", "factor"),
    [
        ("0.7^step(I - 3000) * (1 - 0.7 * step(I - 5000))", lambda t, i, r: 0.7 ** (i >= 3e3) * 0.3 ** (i >= 5e3)),
        ("0.3^step(I - 3000 - 1000 * sin(t / 20))", lambda t, i, r: 0.3 ** (i >= 3e3 + 1e3 * np.sin(t / 20))),
        ("0.3^(step(I - 5000) * step(sin(t / 20) + 0.5))", lambda t, i, r: 0.3 ** (i >= 5e3 and np.sin(t / 20) > -0.5)),
        ("0.3^step(I - 5000 + 2000 * step(R - 30000))", lambda t, i, r: 0.3 ** (i >= 5e3 - 2e3 * (r >= 3e4))),
        ("0.3^step(I - 100)", lambda t, i, r: 0.3 ** (i >= 100)),
    ],
    ids=["two tiers", "a moving level", "in some seasons", "a level that switches", "from the start"],
)
def test_against_small_fixed_steps(text, factor):
    def change(t, s, i, r):
        new = 0.3 * factor(t, i, r) * s * i / 1e5
        return -new, new - 0.1 * i, 0.1 * i

    found = ode.solve(sir(f"0.3 * {text} * S * I / N"), points=2).iloc[-1][["S", "I", "R"]]
    np.testing.assert_allclose(found, euler(change, [99_900, 100, 0], 300), atol=30)


def test_two_switches_slide_at_once_and_quantities_are_their_means():
    model = written("""
        t_end = 10
        initial = { A = 0, B = 0, C = 0 }
        quantities = { open = "step(100 - A)", both = "step(100 - A) * step(50 - B)" }
        flow = [
            { to = "A", rate = "400 * open" }, { from = "A", per_person = 1 },
            { to = "B", rate = "800 * both" }, { from = "B", to = "C", per_person = 2 },
        ]
    """)
    before, last = (ode.solve(model, points=11).iloc[k] for k in (-2, -1))
    assert last[["A", "B", "open", "both"]].tolist() == pytest.approx([100, 50, 1 / 4, 1 / 8])
    assert last["C"] - before["C"] == pytest.approx(100)


def test_a_narrow_band_of_the_counts_is_not_stepped_over():
    flows = (None, "X", "1000"), ("S", None, "1e5 * S * step((X - 5000) * (5000.01 - X))")
    assert ode.solve(make_model({"X": 0, "S": 1000}, *flows))["S"].iloc[-1] == pytest.approx(1000 / np.e, rel=1e-5)


def test_slots_with_groups_stages_and_a_change():
    model = written("""
        t_end = 60
        initial = { I = 100000, T = 0, R = 0 }
        parameters = { K = 200 }
        groups.sex.shares = { f = 0.4, m = 0.6 }
        change = [{ at = 10, set = { K = 100 } }, { at = 15, over = 5, set = { K = 300 } }]
        flow = [
            { from = "I", to = "T", per_person = "0.1 * step(K - T)" },
            { from = "T", to = "R", duration = { mean = 2, stages = 3 } },
        ]
    """)
    path = ode.solve(model, points=61).set_index("time")
    assert path["T"][[5, 14, 18, 60]].tolist() == pytest.approx([200, 100, 220, 300])
    assert path["R"][60] - path["R"][59] == pytest.approx(300 / 2)  # Little's law


@pytest.mark.slow
def test_a_lockdown_that_acts_through_a_latent_stage():
    """The counts swing about the level ever faster, and come to rest on it."""
    flows = ("S", "E", LOCKDOWN), ("E", "I", "0.25 * E"), ("I", "R", "0.1 * I"), WANING
    model = make_model({"S": 99_900, "E": 0, "I": 100, "R": 0}, *flows, infected=["E", "I"], t_end=2000)
    expected = {"S": 43_000, "E": 2000, "I": 5000, "R": 50_000}
    assert ode.solve(model).iloc[-1][list(expected)].to_dict() == pytest.approx(expected, rel=1e-6)
    _, endemic = ode.equilibria(model)
    assert endemic.state == pytest.approx(expected)
    assert endemic.eigenvalues == pytest.approx([-0.01], rel=1e-3)


@pytest.mark.parametrize("graph", [None, "regular:6", pytest.param("partnerships:2,1,4", marks=pytest.mark.slow)])
def test_the_agents_mean_follows_the_slide(graph):
    rows = abm.simulate(small_model("treatment-slots"), graph, replicates=20, points=5, rng=1).summary()
    theory = rows["network_ode" if graph else "ode"]
    assert theory[(rows["compartment"] == "T") & (rows["time"] > 0)].tolist() == pytest.approx([200] * 4, rel=1e-4)
    assert (abs(rows["mean"] - theory) <= 4 * rows["sd"] / np.sqrt(20) + 0.005 * 10_000).all()


def test_the_output_times_change_nothing():
    few, many = (experiments.ode(small_model("treatment-slots"), points=n).tables["overview"] for n in (3, 41))
    few, many = (own.query("measure != 'incidence_per_100'").set_index(["time", "measure"]) for own in (few, many))
    np.testing.assert_allclose(few["ode"], many["ode"][few.index], rtol=1e-7)


@pytest.mark.slow
def test_a_fit_finds_the_number_of_slots(tmp_path):
    """T is at K from before time 1, so the waiting list shortens by K/2 in each unit of time."""
    flows = ("I", "T", "I * step(K - T)"), ("T", None, "T / 2")
    model, times = make_model({"I": 1e4, "T": 0}, *flows, t_end=4, K=100), np.arange(1.0, 5)
    full = brentq(lambda t: 2e4 * (np.exp(-t / 2) - np.exp(-t)) - 240, 0, 1)
    simulated = 1e4 * np.exp(-full) - 120 * (times - full) + 0.01 * (-1) ** times
    pd.DataFrame({"t": times, "i": simulated}).to_csv(path := tmp_path / "simulated.csv", index=False)
    options = {"starts": 1, "replicates": 0, "rng": 1, "workers": 1}
    fit = experiments.fit(model, path, time="t", observe={"i": "I"}, vary={"K": (50, 500)}, **options)
    assert fit.model.parameters["K"] == pytest.approx(240, rel=1e-4)


def test_an_equilibrium_on_a_boundary():
    """With I held at 5,000, R' = 500 - 0.01 R, and nothing else is free to move."""
    flows = ("S", "I", LOCKDOWN), ("I", "R", "0.1 * I"), WANING
    free, endemic = ode.equilibria(make_model({"S": 99_900, "I": 100, "R": 0}, *flows, infected=["I"], t_end=300))
    assert not free.stable
    assert endemic.stable
    assert endemic.state == pytest.approx({"S": 45_000, "I": 5000, "R": 50_000})
    assert endemic.eigenvalues == pytest.approx([-0.01], rel=1e-4)


@pytest.mark.slow
def test_full_slots_keep_an_infection_whose_r0_is_below_1():
    free, endemic = ode.equilibria(model := small_model("treatment-slots"))
    assert ode.r0(model) == pytest.approx(0.3 / 1.12)
    assert free.stable
    assert endemic.stable
    s, i, treated = endemic.state.values()
    new = 0.3 * s * i / (s + i + treated)
    assert [treated, 200 - 0.02 * s, 0.12 * i + 0.02 * 200] == pytest.approx([200, new, new])


def test_extinction_over_time_while_a_switch_slides():
    """Once doses hold S at half of N, the switch is on for half of the time, and a case recovers at the mean rate."""
    model = written("""
        t_end = 3
        infected = ["I"]
        initial = { S = 1000, V = 0, I = 0 }
        parameters = { v = 0 }
        change = [{ at = 0, set = { v = 1 } }]
        quantities = { open = "step(S - 500)" }
        flow = [
            { from = "S", to = "V", per_person = "2 * v * open" }, { from = "V", to = "S", per_person = 1 },
            { from = "S", to = "I", rate = "3 * S * I / N" }, { from = "I", to = "S", per_person = "0.5 + open" },
        ]
    """)
    reached = np.log(4) / 3  # before that, S/N = 1/3 + 2/3 exp(-3t)
    expected = kendall(lambda t: max(1 + 2 * np.exp(-3 * t), 1.5), lambda t: 1.5 if t < reached else 1, 3, [reached])
    assert ode.extinction_probability(model, {"I": 1}, horizon=3) == pytest.approx(expected, abs=1e-6)


def test_quantities_at_another_population_are_those_that_the_rates_use():
    model = small_model("scaled-quantity")
    small, large = ode.solve(model), ode.solve(model.with_population(1e5))
    assert large.iloc[0][["force", "covered"]].tolist() == pytest.approx([0.1, 0.5])
    np.testing.assert_allclose(large[["force", "covered"]], small[["force", "covered"]], rtol=1e-8)
