"""Rates that the random models of tests/laws showed to be handled wrongly, with their right values."""

import math

import numpy as np
import pytest

import abm
import experiments
import ode_reference as ode
from ode_reference.analysis.bifurcation import direction
from ode_reference.analysis.effective import effective_r
from ode_reference.dynamics.solving import trajectory
from ode_reference.dynamics.system import Dynamics
from tests.laws.answers import through_sbml
from tests.support import assert_mean, assert_share, make_model, written

LABEL = """
[groups.age]
shares = { young = 0.25, old = 0.75 }
entry = { young = 1, old = 0 }
moves = [{ from = "young", to = "old", per_person = "0.5" }]
"""
CROWDED = """
t_end = 4
infected = ["I"]
initial = { S = 4000, I = 0 }
parameters = { beta = 2, K = 1000 }
flow = [
    { to = "S", rate = "S*(1 - N/K)" },
    { from = "S", to = "I", rate = "beta*S*I/K" },
    { from = "I", per_person = "1" },
]
"""
SIS = """
t_end = 4
infected = ["I"]
initial = { S = 990, I = 10 }
parameters = { beta = 2, gamma = 0.5, tau = 0.3 }
flow = [
    { from = "S", to = "I", per_person = "beta*I/N" },
    { from = "I", to = "S", rate = "gamma*I" },
    { from = "I", to = "S", rate = "min(tau*I, 20)" },
]
"""


@pytest.mark.parametrize(
    "chance",
    [
        "1 - exp(-0.6*I/N)",
        "-(exp(-0.6*I/N) - 1)",
        "1 - (1 - 0.2*I/N)^3",
        "1 - 0.5^(0.6*I/N/log(2))",
        "1 - exp(-0.2*I/N)*(1 - 0.1*I/N)^4",
        "log(1 + 0.6*I/N)",
    ],
)
def test_a_chance_per_act_keeps_its_digits_as_the_epidemic_fades(chance):
    model = make_model({"S": 1e6, "I": 1e-4}, ("S", "I", f"S*({chance})"), ("I", "S", "I"), infected=["I"], t_end=100)
    assert ode.solve(model, points=2)["I"].iloc[-1] == pytest.approx(1e-4 * math.exp(-40), rel=1e-6, abs=0)


def test_a_chance_per_act_infects_in_an_endless_population():
    flows = ("S", "I", "20*S*(1 - (1 - 0.01*I/N)^20)"), ("I", "S", "I")
    model = make_model({"S": 999, "I": 1}, *flows, infected=["I"])
    results = experiments.extinction(model, populations=math.inf, takeoff=20, replicates=2000, rng=1)
    assert_share(results.tables["extinction"]["extinct"].iloc[0], 2000, 1 / 4)


@pytest.mark.parametrize("infected", [1, 25, 40, 50, 90])
def test_a_power_keeps_its_value_whatever_the_sign_of_its_base(infected):
    model = make_model({"S": 99, "I": 1}, ("S", "I", "S*(1 - (1 - I/50)^3)"))
    rate = Dynamics(model).rates(np.array([1.0, infected]))[0]
    assert rate == pytest.approx(1 - (1 - infected / 50) ** 3, rel=1e-13)


def test_a_negative_entry_takes_people_from_every_group():
    model = written(CROWDED + LABEL)
    times = np.arange(5)
    logistic = 1000 / (1 - 0.75 * np.exp(-times))
    table = experiments.ode(model, points=5).tables["groups"]
    young = table.query("compartment == 'S' and age == 'young'")["ode"]
    assert young.to_numpy() == pytest.approx(logistic * 0.25 * np.exp(-0.5 * times), rel=1e-7)
    runs, plain = (
        abm.simulate(own, points=5, replicates=200, rng=k) for k, own in enumerate((model, written(CROWDED)))
    )
    assert_mean(runs.counts[:, 1:, 0] - plain.counts[:, 1:, 0], 0)


def test_logistic_births_settle_at_their_capacity_while_a_group_empties():
    assert ode.r0(written(CROWDED.replace("4000", "400") + LABEL)) == pytest.approx(2)


def test_a_rate_with_a_negative_term_has_a_sensitivity():
    flows = ("S", "I", "beta*S*I/N"), ("I", "T", "tau*I*(1 - T/5000)"), ("T", "S", "T")
    model = make_model({"S": 990, "I": 10, "T": 0}, *flows, infected=["I", "T"], beta=2, tau=0.5)
    assert ode.sensitivity(model) == pytest.approx({"beta": 1, "tau": -1})


@pytest.mark.parametrize("order", ["SRI", "RSI"])
def test_r0_does_not_go_by_the_order_of_the_compartments(order):
    flows = ("S", "I", "2*S*I/N"), ("R", "I", "0.4*R*I/N"), ("I", "R", "I")
    start = {name: {"S": 900, "I": 100, "R": 0}[name] for name in order}
    assert ode.r0(make_model(start, *flows, infected=["I"])) == pytest.approx(2)


def test_on_a_graph_a_rate_that_falls_as_its_target_fills_is_not_taken_for_transmission():
    start, flows = {"S": 90, "I": 10, "T": 0}, [("S", "I", "2*S*I/N"), ("I", "T", "I*(1 - T/500)")]
    named, unnamed = (
        abm.simulate(make_model(start, *flows, infected=own), "regular:4", replicates=2, rng=1)
        for own in (["I", "T"], [])
    )
    assert np.array_equal(named.counts, unnamed.counts)
    with pytest.raises(ode.InputError, match="no meaning on a contact graph"):
        abm.simulate(make_model(start, ("S", "I", "S*sqrt(I)")), "regular:4")


@pytest.mark.slow
def test_a_label_keeps_the_formula_for_r0_and_the_bifurcation():
    plain, labelled = (experiments.analyze(written(text)) for text in (SIS, SIS + LABEL))
    assert labelled.findings["r0_formula"]["text"] == plain.findings["r0_formula"]["text"] == "beta/(gamma + tau)"
    assert "beta/(gamma + tau)" in str(labelled)
    assert labelled.findings["bifurcation"] == pytest.approx(plain.findings["bifurcation"])


def test_a_flow_that_leaves_no_infection_free_state_is_named_once_and_as_written():
    risk = "[groups.risk]\nshares = { low = 0.5, high = 0.5 }\nactivity = { low = 1, high = 3 }"
    with pytest.raises(
        ode.NoThreshold, match=r"extinction: flow 1 \(S -> I at \(beta\*I/N \+ 0.01\)\*S\) infects people"
    ):
        ode.r0(written(SIS.replace("beta*I/N", "beta*I/N + 0.01") + LABEL + risk))


def test_sbml_keeps_a_quantity_that_sums_the_infections_of_many_groups():
    shares = ", ".join(f"g{k} = 0.125" for k in range(8))
    model = written(
        SIS + f'quantities = {{ cases = "infections" }}\n[groups.town]\nshares = {{ {shares} }}\nassortative = 0.5'
    )
    assert ode.r0(through_sbml(model)) == pytest.approx(2.5)


@pytest.mark.parametrize(
    ("share", "same"),
    [("1 - (S + R)/N", "(I + T)/N"), ("1 - (S + R + 0.75*T)/N", "(I + 0.25*T)/N"), ("1 - S/(S + I)", "I/(S + I)")],
)
def test_the_rest_of_a_total_transmits_as_the_infected_do(share, same):
    start, others = {"S": 900, "I": 50, "T": 30, "R": 20}, [("I", "T", "I"), ("T", "R", "T"), ("R", "S", "R")]
    found = []
    for own in (share, same):
        model = make_model(start, ("S", "I", f"b*S*({own})"), *others, infected=["I", "T"], b=4).with_r0(3)
        times = np.arange(3.0)
        found.append([*effective_r(model, times, trajectory(model, times)), direction(model).a])
    assert found[0] == pytest.approx(found[1])


def test_imports_that_vaccination_lowers_are_not_transmission():
    flows = ("S", "I", "S*I/N"), ("S", "I", "0.1*S*(1 - V/N)"), ("I", "S", "I")
    model = make_model({"S": 900, "I": 50, "V": 50}, *flows, infected=["I"])
    assert Dynamics(model).wiring.transmissions.tolist() == [True, False, False]


def doses(on):
    flow = f'{{ from = "S", to = "V", rate = "100*({on})" }}'
    return written(f"t_end = 20\ninitial = {{ S = 1000, V = 0 }}\nflow = [{flow}]\n{LABEL}")


def test_a_label_allows_a_rate_that_is_switched_off_when_its_compartment_is_empty():
    model = doses("1 - step(-S)")
    assert ode.solve(model, t_end=5, points=2)["S"].iloc[-1] == pytest.approx(500)
    assert abm.simulate(model, points=2, rng=1).counts[0, -1].tolist() == [0, 1000]
    with pytest.raises(ode.InputError, match="goes on when S is empty"):
        doses("step(S)")


@pytest.mark.slow
def test_the_ode_says_why_it_cannot_hold_a_compartment_with_groups_at_empty():
    back = '" }, { from = "V", to = "S", per_person = "0.05'
    text = f't_end = 40\ninitial = {{ S = 1000, V = 0 }}\nflow = [{{ from = "S", to = "V", rate = "100*ON{back}" }}]'
    with pytest.raises(ode.InputError, match=r"cannot share flow 1 .* Write min\(1, S\)"):
        ode.solve(written(text.replace("ON", "(1 - step(-S))") + LABEL))
    assert ode.solve(written(text.replace("ON", "min(1, S)") + LABEL))["V"].iloc[-1] == pytest.approx(1000 / 1.0005)
