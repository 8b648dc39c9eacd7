"""Less usual ways of writing a model, each against the plain way or a closed form."""

import numpy as np
import pytest
from scipy.integrate import odeint

import abm
import experiments
import ode_reference as ode
from ode_reference import InputError
from ode_reference.description.labels import unused_labels
from tests.ode_reference.loading.test_equations import infer
from tests.support import assert_mean, make_model, written

TWO_COMPARTMENTS = "t_end = 2\ninitial = { X = 100, Y = 50 }\n"


def test_a_rate_with_crowded_contacts_and_importation_keeps_both():
    def model(*rates):
        return make_model({"S": 19_000, "I": 1000}, *(("S", "I", rate) for rate in rates), infected="I", t_end=2)

    joined = model("2 * S * (I / N * exp(-I / N) + 0.05)")
    share = odeint(lambda i, _: 2 * (1 - i) * (i * np.exp(-i) + 0.05), 0.05, [0, 1, 2], rtol=1e-10)[:, 0]
    assert_mean(abm.simulate(joined, points=3, replicates=30, workers=1, rng=1).counts[:, :, 1], 20_000 * share)
    together, apart = (
        experiments.ode(own.with_population(200), "regular:4", points=3, rng=1).tables["overview"]
        for own in (joined, model("2 * S * I / N * exp(-I / N)", "0.1 * S"))
    )
    assert together["network_ode"].to_numpy() == pytest.approx(apart["network_ode"], rel=1e-5, nan_ok=True)


@pytest.mark.parametrize("factor", [0.5, 1, 2, 3])
def test_setting_r0_multiplies_transmission(factor):
    model = make_model({"S": 990, "I": 10}, ("S", "I", "S * I / N"), ("I", "S", "I"), infected="I", t_end=100)
    scaled = model.with_r0(factor)
    assert ode.r0(scaled) == pytest.approx(factor)
    # The logistic equation, I' = (factor - 1) I - factor I² / 1000, is linear in 1 / I.
    inverse = odeint(lambda y, _: factor / 1000 - (factor - 1) * y, 0.1, [0, 2], rtol=1e-10)[-1, 0]
    assert ode.solve(scaled, t_end=2)["I"].iloc[-1] == pytest.approx(1 / inverse, rel=1e-5)
    runs = abm.simulate(scaled.with_population(20_000), t_end=2, points=2, replicates=20, workers=1, rng=1)
    assert_mean(runs.counts[:, -1, 1], 20 / inverse)


def test_a_flow_from_two_compartments_is_saved_with_both(tmp_path):
    model = written(TWO_COMPARTMENTS + 'flow = [{ from = ["X", "Y"], per_person = 0.5 }]')
    again = experiments.load_results(experiments.ode(model).save(tmp_path / "saved")).model
    assert ode.solve(again)[["X", "Y"]].iloc[-1].tolist() == pytest.approx(np.exp(-1) * np.array([100, 50]))


def test_a_compartment_that_is_listed_twice_does_not_lose_twice():
    with pytest.raises(InputError, match="X is listed twice"):
        written(TWO_COMPARTMENTS + 'flow = [{ from = ["X", "Y", "X"], per_person = 0.5 }]')


@pytest.mark.parametrize(
    ("loss", "gain"), [("k*X*X*Y", "k*X^2*Y"), ("k*X*X*X", "k*X^3"), ("k*X", "k*X*c/c"), ("k*X/c", "k*X*c^-1")]
)
def test_equations_match_a_term_that_is_written_in_two_ways(loss, gain):
    flows, _ = infer({"X": f"-{loss}", "Y": gain})
    assert [flow.split()[0] for flow in flows] == ["X>Y"]


def test_a_line_that_is_not_quite_toml_keeps_its_number(load):
    flow = 'flow = [{ from = "X", per_person = "β" }, { from = "Y", per_person = .25 }]'
    model = load(f"{TWO_COMPARTMENTS}{flow}\n[parameters]\nβ = 1/2")
    assert ode.solve(model)[["X", "Y"]].iloc[-1].tolist() == pytest.approx([100 * np.exp(-1), 50 * np.exp(-0.5)])


@pytest.mark.parametrize(("target", "unused"), [("X[b]", [0]), ("Y[b]", [])])
def test_a_move_between_a_labels_groups_uses_the_label_only_if_it_changes_compartment(target, unused):
    model = written(
        f"""{TWO_COMPARTMENTS}
        flow = [{{ from = "X", per_person = 0.5 }}]
        groups.town.shares = {{ a = 0.5, b = 0.5 }}
        change = [{{ at = 1, move = {{ from = "X[a]", to = "{target}", share = 0.5 }} }}]"""
    )
    assert unused_labels(model) == unused
