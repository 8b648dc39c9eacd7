"""Rates outside the three fast shapes."""

import numpy as np
import pytest

import abm
import ode_reference as ode
from tests.support import assert_mean, assert_share, make_model

RUNS = {"compiled": 20_000, "mesa": 400}
DAMPED = ("S", "I", "2 * S * I / N * exp(-3 * I / N)")
SATURATING = ("I", "S", "I / (1 + sqrt(I) / 9) + min(0.1 * I, 1) + max(0, log(1 + I) - 2)")


@pytest.mark.parametrize("engine", RUNS)
def test_both_engines_meet_the_master_equation(engine):
    model = make_model({"S": 18, "I": 2}, DAMPED, SATURATING, infected="I", t_end=3)
    result = abm.simulate(model, replicates=RUNS[engine], engine=engine, points=2, rng=1, workers=1)
    assert_share(round(result.died_out * RUNS[engine]), RUNS[engine], ode.master_equation(model, horizon=3).p_extinct)


def test_they_scale_with_the_population_and_meet_the_ode():
    model = make_model({"S": 90, "I": 10}, DAMPED, SATURATING, infected="I", t_end=3)
    result = abm.simulate(model.with_population(20_000), points=4, replicates=50, rng=1)
    assert_mean(result.counts, 200 * ode.solve(model, points=4).iloc[:, 1:].to_numpy())


def test_analysis_finds_the_backward_bifurcation_of_saturating_treatment():
    flows = [("S", "I", "beta * S * I / N"), ("I", "S", "I + 2 * I / (1 + I / 10)")]
    model = make_model({"S": 990, "I": 10}, *flows, infected="I", beta=2)
    assert ode.r0(model) == pytest.approx(2 / 3)
    points = sorted(ode.equilibria(model), key=lambda point: point.state["I"])
    assert [point.stable for point in points] == [True, False, True]
    assert [point.state["I"] for point in points[1:]] == pytest.approx(np.sort(np.roots([2e-4, -0.098, 1])))


def test_on_a_graph_treatment_runs_and_transmission_is_refused():
    treated = make_model({"S": 0, "I": 20}, SATURATING, infected="I", t_end=2)
    assert_share(
        round(abm.simulate(treated, "regular:3", replicates=5000, rng=1).died_out * 5000),
        5000,
        ode.master_equation(treated, horizon=2).p_extinct,
    )
    with pytest.raises(ode.InputError, match=r"flow 1 \(S -> I at .*sqrt.*no meaning on a contact graph"):
        abm.simulate(make_model({"S": 18, "I": 2}, ("S", "I", "S * sqrt(I)"), infected="I"), "regular:3")


@pytest.mark.parametrize("engine", RUNS)
def test_a_rate_that_turns_negative_in_a_run_names_its_flow(engine):
    model = make_model({"X": 5, "Y": 999}, ("X", None, "X"), ("Y", "X", "Y / 100 * (7.5 - X)"))
    with pytest.raises(ode.InputError, match=r"flow 2 .* negative .* X = 8"):
        abm.simulate(model, engine=engine, rng=1, workers=1)


@pytest.mark.slow
@pytest.mark.parametrize("engine", RUNS)
def test_a_negative_entry_is_an_exit(engine):
    """A birth and death chain, so the stationary chances are products of ratios of rates."""
    model = make_model({"X": 30}, (None, "X", "6"), (None, "X", "X * (1 - N / 8)"), t_end=8)
    x = np.arange(60)
    births, deaths = 6 + np.maximum(x * (1 - x / 8), 0), np.maximum(x * (x / 8 - 1), 0)
    chances = np.cumprod(births[8:-1] / deaths[9:])
    mean = (8 + chances @ x[9:]) / (1 + chances.sum())
    result = abm.simulate(model, replicates=RUNS[engine], engine=engine, points=2, rng=1, workers=1)
    assert_mean(result.counts[:, -1, 0], mean)
    deaths = result.incidence().set_index("measure").loc["deaths", "ode"] * 8
    assert deaths == pytest.approx(30 + 6 * 8 - 12, rel=1e-6)  # the ODE falls to 12 and never goes below K


def test_the_master_equation_takes_a_negative_entry_as_an_exit():
    model = make_model({"I": 3}, (None, "I", "(1 - 3) * I"), infected="I")
    assert ode.master_equation(model, horizon=1).p_extinct == pytest.approx((1 - np.exp(-2)) ** 3)


@pytest.mark.parametrize("engine", RUNS)
@pytest.mark.parametrize("graph", [None, "barabasi-albert:2"])
def test_a_rate_that_goes_on_from_an_empty_compartment_is_caught(engine, graph):
    # The ODE's X stays below 15, where the runs' X does not.
    flows = [(None, "X", "12"), ("X", None, "X"), ("A", None, "9 * max(0, X - 15)")]
    with pytest.raises(ode.InputError, match=r"flow 3 .* goes on when A is empty"):
        abm.simulate(make_model({"X": 5, "A": 3}, *flows), graph, engine=engine, rng=1, workers=1)
    with pytest.raises(ode.InputError, match=r"flow 3 .* goes on when A is empty"):
        ode.solve(make_model({"X": 5, "A": 3}, (None, "X", "30"), *flows[1:]))


@pytest.mark.parametrize("engine", RUNS)
def test_a_total_may_run_empty_on_a_graph(engine):
    model = make_model({"S": 8, "I": 2}, ("S", "I", "9 * S * I / Nu"), populations={"Nu": ["S"]})
    assert (
        abm.simulate(model, "regular:4", engine=engine, replicates=3, rng=1, workers=1).counts[:, -1] == [0, 10]
    ).all()
