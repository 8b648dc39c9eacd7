"""Dying out before a takeoff, where cases pass through several stages."""

import itertools
import math

import numpy as np
import pytest
from scipy import sparse
from scipy.sparse.linalg import spsolve

import experiments
import ode_reference as ode
from ode_reference import limits
from ode_reference.analysis.threshold import linearise
from ode_reference.extinction.branching import Branching, start_of
from tests.support import assert_share, make_model, small_model

LONG_TREATMENT = small_model("long-treatment")
LONG_TREATMENT_EVENTS = [(0, 1.5, (1, 0)), (0, 1, (-1, 1)), (1, 1 / 35, (0, -1))]


def by_first_steps(events, start, takeoff):
    """The plain chain on the counts, with no conditioning or merging. An event is (type, rate per case, change)."""
    states = [own for own in itertools.product(range(takeoff), repeat=len(start)) if sum(own) < takeoff]
    number, system = {own: k for k, own in enumerate(states)}, sparse.dok_array((len(states), len(states)))
    system[0, 0] = 1
    for state, (kind, rate, change) in itertools.product(states, events):
        system[number[state], number[state]] += rate * state[kind]
        if (after := tuple(map(sum, zip(state, change, strict=True)))) in number:
            system[number[state], number[after]] -= rate * state[kind]
    return spsolve(system.tocsc(), np.eye(1, len(states))[0])[number[start]]


def chance(model, initial, takeoff):
    linear = linearise(model)
    return Branching(linear).before_takeoff(start_of(model, linear, initial, 0), takeoff)


@pytest.mark.parametrize(("takeoff", "start"), [(2, (1, 0)), (30, (1, 0)), (30, (3, 20))])
def test_a_long_stage_that_infects_nobody(takeoff, start):
    found = ode.extinction_probability(LONG_TREATMENT, dict(zip("IT", start, strict=True)), takeoff=takeoff)
    assert type(found) is float
    assert found == pytest.approx(by_first_steps(LONG_TREATMENT_EVENTS, start, takeoff), rel=1e-9)


@pytest.mark.parametrize("takeoff", [30, pytest.param(100, marks=pytest.mark.slow)])
def test_a_long_stage_against_the_agents(takeoff):
    found = experiments.extinction(LONG_TREATMENT, takeoff=takeoff, populations="inf", replicates=5000, rng=1)
    row = found.tables["extinction"].iloc[0]
    assert row["theory_method"] == "branching process"
    assert row["theory"] < row["theory_ultimate"] == pytest.approx(1 / 1.5)
    assert_share(row["extinct"], 5000, row["theory"])


@pytest.mark.parametrize("beta", [0.5, 1, 2])
def test_three_stages(beta):
    flows = [("S", "E", "b*S*I/N + 0.01*S*T/N"), ("E", "I", "2*E"), ("I", "T", "I"), ("T", "S", "T/9")]
    model = make_model({"S": 99, "E": 1, "I": 0, "T": 0}, *flows, infected="EIT", b=beta)
    events = [(1, beta, (1, 0, 0)), (2, 0.01, (1, 0, 0)), (0, 2, (-1, 1, 0)), (1, 1, (0, -1, 1))]
    expected = by_first_steps([*events, (2, 1 / 9, (0, 0, -1))], (1, 0, 0), 18)
    assert chance(model, {"E": 1}, 18) == pytest.approx((expected, 0))


def test_two_strains_count_towards_one_takeoff():
    flows = [("S", "A", "1.2*S*A/N"), ("S", "B", "3*S*B/N"), ("A", "S", "A"), ("B", "S", "4*B")]
    model = make_model({"S": 99, "A": 1, "B": 0}, *flows, infected="AB")
    events = [(0, 1.2, (1, 0)), (1, 3, (0, 1)), (0, 1, (-1, 0)), (1, 4, (0, -1))]
    found = ode.extinction_probability(model, {"A": 2, "B": 5}, takeoff=10)
    assert found == pytest.approx(by_first_steps(events, (2, 5), 10))


@pytest.mark.parametrize(("r0", "cases"), [(0.9, 1), (1.5, 1), (1.05, 10)])
def test_sampled_paths_are_within_their_bound_of_the_exact_chain(monkeypatch, r0, cases):
    model = LONG_TREATMENT.with_r0(r0)
    exact = chance(model, {"I": cases}, 25)
    monkeypatch.setattr(limits, "TAKEOFF_STATES", 10)
    sampled = chance(model, {"I": cases}, 25)
    assert exact.error == 0
    assert 0 < abs(sampled.value - exact.value) < sampled.error <= 0.01


def test_theory_that_cannot_be_had_within_a_hundredth_is_left_empty():
    """From so many cases, one path is too long to sample."""
    model, options = LONG_TREATMENT.with_r0(0.5), {"initial": {"I": 300_000}, "takeoff": 300_001}
    row = experiments.extinction(model, populations="inf", replicates=1, rng=1, **options).tables["extinction"].iloc[0]
    assert math.isnan(row["theory"])
    assert row["theory_ultimate"] == 1
    assert "see theory_ultimate" in row["theory_method"]
    with pytest.warns(ode.Note, match="may be off by"):
        assert 0 <= ode.extinction_probability(model, **options) <= 1


def test_a_chosen_takeoff_leaves_few_outbreaks_to_die_out_later():
    table = experiments.extinction(LONG_TREATMENT, populations="inf", replicates=1, rng=1).tables["extinction"]
    late = 1 - ode.extinction_probability(LONG_TREATMENT, takeoff=int(table["takeoff"][0])) * 1.5
    assert not table["near_critical"][0]
    assert 1e-8 < late < 3e-4
