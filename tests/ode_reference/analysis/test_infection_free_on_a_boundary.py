"""An infection-free state that the slopes of the rates do not describe: all of K slots for prophylaxis are full."""

import pytest

import ode_reference as ode
from ode_reference.analysis.bifurcation import diagram, direction
from ode_reference.analysis.critical import critical_value
from ode_reference.analysis.sensitivity import R0Function
from tests.support import make_model

START = {"S": 5900, "I": 100, "T": 4000}


def slots(*more, uptake="S*step(K - T)", slots=4000):
    """With T = K and N = Lam/mu, R0 = b/(g + mu) × (1 - K mu/Lam)."""
    flows = (None, "S", "Lam"), ("S", "I", "b*S*I/N"), ("S", "T", uptake), ("I", None, "g*I"), *more
    deaths = ((name, None, f"mu*{name}") for name in START)
    return make_model(START, *flows, *deaths, infected=["I"], t_end=50, b=0.5, Lam=200, mu=0.02, g=0.1, K=slots)


@pytest.mark.slow
def test_sensitivity_follows_the_boundary():
    right = {"b": 1, "Lam": 2 / 3, "mu": -2 / 3 - 1 / 6, "g": -5 / 6, "K": -2 / 3}
    assert ode.sensitivity(slots()) == pytest.approx(right, rel=1e-6)


@pytest.mark.slow
def test_the_critical_number_of_slots():
    assert critical_value(R0Function(slots()), "K") == pytest.approx(7600)


def test_the_bifurcation_is_that_within_the_boundary():
    # At b = 0.2 a small endemic state has S = 6000 - 6 I and N = 10000 - 5 I, so I' = 0.2 (-6 + 0.6 × 5) I² / 10000.
    found = direction(slots())
    assert (found.name, found.a) == ("forward", pytest.approx(2 * 0.2 * (-6 + 0.6 * 5), rel=1e-5))


@pytest.mark.slow
def test_an_endemic_branch_is_followed_along_the_boundary():
    endemic = diagram(slots(), "b", 0.3, 0.5).query("kind == 'endemic'")
    b = endemic["value"].to_numpy()
    infected = (6000 * b - 1200) / (6 * b - 0.6)  # from b S/N = 0.12
    assert (endemic["branch"].nunique(), len(endemic)) == (1, 81)
    assert endemic["prevalence"].to_numpy() == pytest.approx(infected / (10000 - 5 * infected))


def test_the_infected_have_a_sliding_switch_on_for_its_share_of_the_time():
    model, on = slots(("I", None, "3*I*step(K - T)")), 0.02 * 4000 / 6000
    assert ode.r0(model) == pytest.approx(0.3 / (0.12 + 3 * on))
    assert direction(model) is None


@pytest.mark.parametrize("uptake", ["S*step(K - T)", "S*max(1 - T/K, 0)"])
def test_a_closed_population_stops_at_the_boundary(uptake):
    flows = ("S", "I", "b*S*I/N"), ("I", "S", "I"), ("S", "T", uptake)
    model = make_model({"S": 990, "I": 10, "T": 0}, *flows, infected=["I"], b=3, K=400)
    assert ode.sensitivity(model) == pytest.approx({"b": 1, "K": -400 / 600}, rel=1e-4)


def test_sensitivity_has_the_rates_that_shared_out_a_closed_population():
    flows = ("A", "I", "b*A*I/N"), ("I", "A", "I"), ("S", "A", "u*S"), ("S", "B", "v*S")
    model = make_model({"S": 1000, "A": 0, "B": 0, "I": 0}, *flows, infected=["I"], b=8, u=1, v=3)
    assert ode.sensitivity(model) == pytest.approx({"b": 1, "u": 0.75, "v": -0.75})  # R0 = b u/(u + v)
