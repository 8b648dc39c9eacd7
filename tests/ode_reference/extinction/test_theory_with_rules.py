"""The threshold with rules follows the network ODE's, and theory that cannot follow a rule or a trigger says so."""

from functools import partial

import numpy as np
import pytest
from scipy.optimize import brentq, fsolve

import ode_reference as ode
from abm.contacts.arrangement import arrange
from abm.options import DEFAULT_RULES
from ode_reference.dynamics.network_solving import network_trajectory
from ode_reference.extinction.contact_rates import NoGraphTheory
from ode_reference.extinction.network_threshold import network_growth_rate, network_r0, on_graph, r0_for
from tests.ode_reference.dynamics.test_rule_terms import MODEL, TRACING, traced
from tests.support import kinds_file, written

SIR = MODEL.with_parameters(back=0, beta=4.8)
VITAL = '{ to = "S", rate = 200 }, ' + ", ".join(
    f'{{ from = "{x}", rate = "0.1 * {x}", name = "died" }}' for x in "SITP"
)


def structure(model, graph, **rules):
    return arrange(model, graph, DEFAULT_RULES | rules, 1)[1].structure


@pytest.mark.parametrize("chain", [False, True])
def test_the_growth_rate_against_the_equations_for_ratios(chain):
    """On a tree of degree 4 with the rate 1.2 on an edge, x = [SI] / [I], and the share y have an infected infector.

    A case is diagnosed at the rate `up`, other than through their infector, and at `down`, other than through one given
    partner of the remaining three. Each diagnosis that may be passed on reaches a partner with the chance 0.5.
    """

    def equations(unknowns):
        rate, x, y, up, down = unknowns
        tells_up, tells_down = (0.5 * up, 0.5 * down) if chain else (0.5, 0.5)
        return [
            1.2 * x - 1 - (tells_up + tells_down) * y - rate,
            2.4 - down - rate,
            1.2 * x - (up + down + rate) * y,
            1 + tells_up * y - up,
            1 + (tells_down + tells_up * 2 / 3) * y - down,
        ]

    found = network_growth_rate(traced(SIR, 0.5, chain=chain), structure(SIR, "regular:4"))
    assert found == pytest.approx(fsolve(equations, [1, 2, 0.5, 1, 1])[0], abs=3e-4)


@pytest.mark.slow
def test_a_slight_rule_leaves_the_r0_of_percolation():
    assert network_r0(traced(SIR, 1e-6), structure(SIR, "regular:4")) == pytest.approx(3 * 1.2 / 2.2, rel=1e-4)


@pytest.mark.slow
@pytest.mark.parametrize("graph", ["regular:4", "sites"])
def test_the_rules_raise_the_threshold_as_they_do_the_network_odes(graph, tmp_path):
    """Deaths of the uninfected set off a rule too, so it changes the infection-free state."""
    sites = kinds_file(tmp_path, 'name = "a"\npartners = 2\nmost = 3\nduration = 1')

    def ruled(share):
        model = traced(written(TRACING % VITAL), 0.3 * share, chain=True)
        model = model.with_rule("died", origin="S", target="P", chance=0.3 * share)
        return model.with_rule("tested", separate=True, chance=0.5 * share) if graph == "sites" else model

    def growth(model, r0):
        values = network_trajectory(model.with_r0(r0).with_initial(I=1e-6), contacts, np.array([0, 150.0, 200.0]))
        return np.log(values[2, 1] / values[1, 1])

    model, contacts = ruled(1), structure(ruled(1), sites if graph == "sites" else graph)
    plain, critical = r0_for(ruled(0), contacts, 1), r0_for(model, contacts, 1)
    assert r0_for(ruled(1e-5), contacts, 1) == pytest.approx(plain, rel=1e-3), "a faint rule changes nothing"
    of_the_ode = brentq(partial(growth, ruled(1e-5)), 0.85 * plain, 1.05 * plain, rtol=1e-3)
    for factor in 0.99, 1.01:
        near = model.with_r0(factor * critical)
        assert (growth(model, factor * of_the_ode * critical / plain) > 0) == (factor > 1)
        assert (network_growth_rate(near, contacts) > 0) == (network_r0(near, contacts) > 1) == (factor > 1)


@pytest.mark.slow
def test_with_births_the_threshold_does_not_hang_on_rounding():
    """Rounding in pairs that no case reaches must not grow. It differs with the population, which changes nothing."""
    flows = [
        {"from": "S", "to": "I", "rate": "4 * S * I / N"},
        {"from": "I", "to": "T", "per_person": 1, "name": "tested"},
        {"to": "S", "rate": 3000},
        {"from": "*", "per_person": 0.3},
    ]
    start = {"S": 9800, "I": 200, "T": 0, "P": 0, "R": 0}
    model = ode.load_model({"t_end": 20, "infected": ["I"], "initial": start, "flow": flows})
    model = model.with_rule("tested", origin="I", target="T", chance=0.3)
    found = [r0_for(scaled, structure(scaled, "regular:4"), 1) for scaled in map(model.with_population, (2000, 2500))]
    assert found[0] == pytest.approx(found[1], rel=1e-4)


@pytest.mark.slow
def test_a_chain_that_finds_every_case_has_no_threshold():
    with pytest.raises(NoGraphTheory, match="no strength of transmission"):
        network_r0(traced(SIR, 1, chain=True), structure(SIR, "regular:4"))


def test_theory_is_left_out_and_never_given_as_if_there_were_no_rule():
    graph, ruled = structure(SIR, "regular:4"), traced(SIR, 0.5, delay=1)
    for theory in network_r0, network_growth_rate:
        with pytest.raises(NoGraphTheory, match=r"rule 1 .* has a delay"):
            theory(ruled, graph)
    with pytest.raises(NoGraphTheory, match="rule 1"):
        on_graph(ruled, graph)
    with pytest.raises(ode.InputError, match="rule 1"):
        ode.master_equation(ruled)
    for model, cause in (
        (ruled, "rule 1"),
        (SIR.with_change(when="I >= 5", set={"beta": 0}), "waits for a condition"),
        (SIR.with_change(1, move={"from": "I", "to": "T", "count": 3}), "a fixed number of the infected"),
    ):
        with pytest.raises(ode.InputError, match=cause):
            ode.extinction_probability(model, horizon=3)


def test_a_rule_with_no_chance_changes_no_theory():
    graph, idle = structure(SIR, "regular:4"), traced(SIR, 0, delay=1)
    assert network_r0(idle, graph) == pytest.approx(3 * 1.2 / 2.2)
    assert ode.extinction_probability(idle) == pytest.approx(1 / 4.8)
