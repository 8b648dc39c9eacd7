"""Pulses and boundaries that the way of writing a rate could hide."""

import math

import pytest

import ode_reference as ode
from tests.support import make_model


def test_a_pulse_acts_on_a_compartment_that_starts_empty():
    pulse = "1e3 * S / (1 + exp(-1e5 * (t - 20.3))) / (1 + exp(1e5 * (t - 20.301)))"  # its area is S
    model = make_model({"A": 1e4, "S": 0, "V": 0}, ("A", "S", "2 * A"), ("S", "V", pulse), t_end=50)
    assert ode.solve(model, points=2)["S"].iloc[-1] == pytest.approx(1e4 / math.e, rel=1e-6)


@pytest.mark.parametrize("same", ["step(300 - 3 * X)", "step(1 - X / 100)", "(1 - step(X / 100 - 1))"])
def test_one_boundary_in_two_units_is_one_boundary(same):
    """X rises to 100 by the time 20 ln 2, and is then held there by an entry that is on half the time."""
    flows = (None, "X", "10 * step(100 - X)"), ("X", None, "0.05 * X"), (None, "Y", f"10 * {same}")
    end, reached = ode.solve(make_model({"X": 0, "Y": 0}, *flows, t_end=40)).iloc[-1], 20 * math.log(2)
    assert [end["X"], end["Y"]] == pytest.approx([100, 10 * reached + 5 * (40 - reached)], rel=1e-6)
