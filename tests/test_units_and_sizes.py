"""No rate, size or group is special: a model means the same in any unit of time, and each part has its own numbers."""

import numpy as np
import pytest
from scipy import stats

import experiments
import ode_reference as ode
from experiments.studies.extinction.seeding import possible_starts
from tests.support import kinds_file, make_model, written

pytestmark = pytest.mark.usefixtures("theory_alone")


def with_rates_times(speed, initial, *flows):
    return make_model(initial, *((a, b, f"{speed} * {rate}") for a, b, rate in flows), infected="I", t_end=2 / speed)


def test_the_master_equation_is_the_same_in_any_unit_of_time():
    flows = (None, "S", "1"), ("S", None, "0.2*S"), ("S", "I", "3*S*I/N"), ("I", None, "I")
    slow, fast = (
        ode.master_equation(with_rates_times(speed, {"S": 4, "I": 1}, *flows), horizon=2 / speed).p_extinct
        for speed in (1, 7)
    )
    assert slow == pytest.approx(fast, rel=1e-6)


@pytest.mark.slow
def test_a_networks_r0_is_the_same_in_any_unit_of_time():
    flows = (None, "S", "0.2*N"), ("S", "I", "3*S*I/N"), ("I", None, "I")
    slow, fast = (
        experiments.analyze(
            with_rates_times(speed, {"S": 990, "I": 10}, *flows), "regular:4", newcomers="vacancy", rng=1
        )
        for speed in (1, 7)
    )
    assert slow.findings["network"]["r0"] == pytest.approx(fast.findings["network"]["r0"])


@pytest.mark.parametrize("scale", [0.1, 30])
def test_equilibria_scale_with_the_population(scale):
    flows = (None, "S", "100"), ("S", None, "0.1*S"), ("S", "I", "0.002*S*I"), ("I", None, "0.5*I")
    model = make_model({"S": 990, "I": 10}, *flows, infected="I").with_population(1000 * scale)
    assert ode.r0(model) == pytest.approx(4)
    states = [[point.state["S"], point.state["I"]] for point in ode.equilibria(model)]
    assert states == pytest.approx(scale * np.array([[1000, 0], [250, 150]]))


def test_first_cases_that_are_drawn_are_binomial():
    model = make_model({"S": 10, "I": 0, "J": 0}, ("I", "J", "I"), infected=["I", "J"])
    starts = possible_starts(model, ((3, (("I", "S", 0.2), ("J", "S", 0.8))),))
    assert starts == pytest.approx({(7, k, 3 - k): stats.binom.pmf(k, 3, 0.2) for k in range(4)})


def test_each_group_has_the_partners_of_its_own_parameter(tmp_path):
    model = written(
        """t_end = 1
        initial = { S = 1000 }
        flow = [{ from = "S", per_person = 0 }]
        parameters.wanted = { by = "risk", value = { low = 0.2, high = 1.4 } }
        groups.risk = { shares = { low = 0.75, high = 0.25 } }"""
    )
    kinds = kinds_file(tmp_path, 'name = "casual"\npartners = "wanted"\nduration = 1\nmost = 3')
    found = experiments.network(kinds, 1000, model=model, rng=1).findings["partnerships"]
    assert found["kinds"]["casual"]["partners"]["asked"] == pytest.approx(0.75 * 0.2 + 0.25 * 1.4)
    assert found["share_single"]["asked"] == pytest.approx(0.75 * (1 - 0.2 / 3) ** 3 + 0.25 * (1 - 1.4 / 3) ** 3)


def test_each_of_two_populations_has_its_own_places(tmp_path):
    flows = ("Sm", "Im", "Sm*If/Nf"), ("Sf", "If", "Sf*Im/Nm"), ("Im", "Sm", "Im"), ("If", "Sf", "If")
    populations = {"Nm": ["Sm", "Im"], "Nf": ["Sf", "If"]}
    model = make_model({"Sm": 495, "Im": 5, "Sf": 495, "If": 5}, *flows, infected=["Im", "If"], populations=populations)
    kinds = kinds_file(
        tmp_path, 'partners = 0.6\nduration = 1\nmost = { by = "population", value = { Nm = 3, Nf = 1 } }'
    )
    found = experiments.network(kinds, 1000, model=model, rng=1).findings["partnerships"]
    assert found["share_single"]["asked"] == pytest.approx(((1 - 0.6 / 3) ** 3 + (1 - 0.6)) / 2)
