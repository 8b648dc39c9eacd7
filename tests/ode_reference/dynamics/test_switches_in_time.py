"""Rates that jump, bend or peak in time, against the integrals of those rates."""

import numpy as np
import pandas as pd
import pytest
from scipy.integrate import quad

import abm
import experiments
import ode_reference as ode
from ode_reference.description.schedule import event_flows, periods
from ode_reference.dynamics.integration import UnsolvedOde
from tests.support import kendall, make_model, small_model, written

ROOT_PI = np.sqrt(np.pi)
PEAK = "600 * exp(-((t - 1.5625) / 0.0005)^2)"  # on a point at which the search halves the span; its area is 0.3 √π


@pytest.mark.parametrize(
    ("name", "area"),
    [("half-year", 1), ("month", 1), ("window", 1), ("quarter", 1), ("smooth", 0.3 * ROOT_PI)],
)
def test_a_pulse_moves_as_many_as_its_area_says(name, area):
    found = ode.solve(small_model(f"pulse-{name}"), points=2)
    assert found["S"].iloc[-1] == pytest.approx(1e4 * np.exp(-area), rel=1e-7)


@pytest.mark.parametrize(
    ("rate", "area"),
    [
        (PEAK, 0.3 * ROOT_PI),
        (f"{PEAK} + 0.04 * step(cos(2 * pi * t))", 0.3 * ROOT_PI + 1),
        ("0.01 + 1e7 * exp(-((t - 20.3) / 1e-7)^2)", 0.5 + ROOT_PI),
        ("1e4 * max(0, 1 - max(t - 25, 25 - t) / 1e-4)", 1),
        ("0.02 * pi * max(0, sin(2 * pi * t))", 1),
        ("1e3 * (step(t^2 - 400) - step(t^2 - 20.001^2))", 1),
        ("1e3 / (1 + exp(-1e5 * (t - 20.3))) / (1 + exp(1e5 * (t - 20.301)))", 1),
        ("1e-3 * (1 - 0.05 * tanh(1e3 * (t - 20.3)) + 0.05 * tanh(1e3 * (t - 20.4)))", 0.05 - 1e-5),
        ("0.02 * (sin(t)^2 + cos(t)^2)", 1),  # bounds on terms that cancel never close
        ("0.02 * step(sin(t) + 1)", 1),  # it touches zero and never crosses
    ],
)
def test_pulses_of_any_shape(rate, area):
    model = make_model({"S": 1e4, "V": 0}, ("S", "V", f"({rate}) * S"), t_end=50)
    assert ode.solve(model, points=2)["S"].iloc[-1] == pytest.approx(1e4 * np.exp(-area), rel=1e-6)


@pytest.mark.parametrize("rise", ["(1 + tanh(1e6 * {})) / 2", "1 / (1 + exp(-1e6 * {}))", "min(1, max(0, 1e6 * {}))"])
def test_a_pulse_between_a_rise_in_one_flow_and_a_fall_in_another(rise):
    rates = rise.format("(t - 20.3)"), f"1 - {rise.format('(t - 20.301)')}"
    model = make_model({"S": 0}, *((None, "S", f"1000 * ({rate})") for rate in rates), t_end=50)
    assert ode.solve(model, points=2)["S"].iloc[-1] == pytest.approx(50_001, abs=1e-3)


def test_a_yearly_campaign():
    model = small_model("campaign")
    assert ode.solve(model)["I"].iloc[-1] == pytest.approx(19_901, abs=0.5)
    assert len(periods(model)) == 1  # the agents' engine meets the campaign in its own way


def test_pulses_with_groups_stages_and_a_table(tmp_path):
    (tmp_path / "cover.csv").write_text("year,cover\n0,0\n10,2\n")
    (path := tmp_path / "model.toml").write_text("""
        t_end = 10
        initial = { S = 1000, V = 0, W = 0 }
        groups.age.shares = { young = 0.25, old = 0.75 }
        parameters.cover = { file = "cover.csv", time = "year", column = "cover" }
        parameters.keen = { by = "age", value = { young = 1, old = 3 } }
        flow = [
            { from = "S", to = "V", per_person = "keen * cover * step(sin(2 * pi * t) - cos(pi / 100))" },
            { from = "V", to = "W", duration = { mean = 2, stages = 3 } },
        ]
    """)
    area = sum(0.01 * 0.2 * (year + 0.25) for year in range(10))
    assert ode.solve(path)["S"].iloc[-1] == pytest.approx(250 * np.exp(-area) + 750 * np.exp(-3 * area), rel=1e-8)


@pytest.mark.parametrize("graph", ["regular:4", "partnerships:1.5,1,3"])
def test_the_network_odes_meet_a_pulse(graph):
    """Anyone may be reached, whatever their partners, so the share who are not is the same as with no network."""
    reach = f"({PEAK} + 2 * step(sin(2 * pi * t) - cos(pi / 100)))"
    flows = ("S", "I", "S * I / N"), ("S", "V", f"{reach} * S"), ("I", "V", f"{reach} * I")
    model = make_model({"S": 950, "I": 50, "V": 0}, *flows, infected=["I"], t_end=8)
    found = abm.simulate(model, graph, replicates=1, points=2, rng=1).summary()["network_ode"].iloc[-1]
    assert found == pytest.approx(1000 * -np.expm1(-0.3 * ROOT_PI - 0.16), rel=1e-4)


def test_a_fit_finds_the_strength_of_a_pulse(tmp_path):
    model = make_model({"S": 1e4, "V": 0}, ("S", "V", "v * step(sin(2 * pi * t) - cos(pi / 100)) * S"), v=1)
    years = np.arange(1.0, 11)
    simulated = 1e4 * np.exp(-0.07 * years) + 0.01 * (-1) ** years
    pd.DataFrame({"t": years, "s": simulated}).to_csv(path := tmp_path / "simulated.csv", index=False)
    options = {"starts": 1, "replicates": 0, "rng": 1, "workers": 1}
    fit = experiments.fit(model, path, time="t", observe={"s": "S"}, vary={"v": (1, 20)}, **options)
    assert fit.model.parameters["v"] == pytest.approx(7, rel=1e-4)


def test_effective_r_follows_every_season():
    found = experiments.ode(small_model("seasonal"), points=2401)
    path, rows = found.tables["ode"], found.tables["overview"].query("measure == 'effective_r'")
    expected = 2 * (1 + 0.5 * np.sin(2 * np.pi * path["time"])) * path["S"] / 1e4
    np.testing.assert_allclose(rows["ode"], expected, rtol=1e-9)
    assert rows["ode"].iloc[3] == pytest.approx(2.67, abs=0.005)


@pytest.mark.parametrize("graph", [None, "regular:4"])
def test_incidence_is_over_the_exact_time_lived_uninfected(graph):
    """Everyone is infected at the rate 0.7 or leaves in a pulse, so incidence is 70 per 100 over any span."""
    flows = ("S", "I", "0.7 * S"), ("S", None, f"{PEAK} * S"), ("I", "J", "I * J / N")
    model = make_model({"S": 980, "I": 10, "J": 10}, *flows, infected=["I", "J"], t_end=4)
    rows = abm.simulate(model, graph, replicates=200, points=3, rng=1).overview()
    rows = rows.query("measure == 'incidence_per_100' and time > 0")
    np.testing.assert_allclose(rows["network_ode" if graph else "ode"], 70, rtol=1e-4)
    assert (abs(rows["mean"] - 70) < 4 * rows["sd"] / np.sqrt(200)).all()


def test_extinction_after_a_quick_change_in_a_long_run():
    expected = kendall(lambda t: 0.3 * (1 + np.exp(-0.4 * t)), lambda t: 0.2, 3650, [50])
    assert expected == pytest.approx(0.529, abs=5e-4)
    found = ode.extinction_probability(small_model("quick-change"), {"I": 1}, horizon=3650)
    assert found == pytest.approx(expected, abs=1e-6)


def test_extinction_with_a_peak_among_the_seasons():
    flows = ("S", "I", "2 * (1 + sin(2 * pi * t) / 2) * S * I / N"), ("I", "S", f"(1 + {PEAK}) * I")
    model = make_model({"S": 999, "I": 1}, *flows, infected=["I"], t_end=8)

    def death(t):
        return 1 + 600 * np.exp(-(((t - 1.5625) / 0.0005) ** 2))

    assert quad(death, 1.56, 1.565)[0] == pytest.approx(0.005 + 0.3 * ROOT_PI)
    expected = kendall(lambda t: 2 + np.sin(2 * np.pi * t), death, 4, [1.56, 1.565])
    assert ode.extinction_probability(model, {"I": 1}, horizon=4) == pytest.approx(expected, abs=1e-6)


@pytest.mark.parametrize(("depth", "flows"), [(0.9, 1), (1.1, 2)])
def test_an_entry_that_is_briefly_negative_is_also_an_exit(depth, flows):
    model = make_model({"S": 1000}, (None, "S", f"100 * (1 - {depth} * exp(-((t - 3.3) / 1e-3)^2))"))
    assert len(event_flows(model, periods(model))) == flows


def test_a_rate_that_turns_without_end_is_refused_with_the_place():
    model = written("""
        t_end = 50
        initial = { S = 1000 }
        flow = [{ from = "S", per_person = "1 + sin(1 / (t - 20.3))" }]
    """)
    with pytest.raises(UnsolvedOde, match=r"turns 400,000 times between 0 and 20\.3"):
        ode.solve(model)
