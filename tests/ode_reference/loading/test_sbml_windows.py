"""An SBML trigger that holds only between two times."""

import math

import pytest

import ode_reference as ode
from tests.ode_reference.loading.sbml_files import sbml


@pytest.mark.parametrize(
    ("trigger", "fires"),
    [
        ("time >= 5 && time < 7", True),
        ("time >= 5 && time <= 5", True),
        ("time >= 5 && time < 5", False),
        ("time > 5 && time <= 5", False),
        ("time > 5 && 5 > time", False),
    ],
)
def test_an_event_fires_only_if_some_time_meets_its_trigger(trigger, fires, load):
    model = load(sbml([("I", "R", "gamma*I")], {"I": 100, "R": 0}, events=[(trigger, {"gamma": "0"})]))
    left = ode.solve(model, t_end=10)["I"].iloc[-1]
    assert left == pytest.approx(100 * math.exp(-0.2 * (5 if fires else 10)))
