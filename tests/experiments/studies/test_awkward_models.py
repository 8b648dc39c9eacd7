"""Models of published kinds on which a search, a formula or a rounding error could mislead."""

import json
import re

import numpy as np
import pytest

import abm
import experiments
import ode_reference as ode
from ode_reference.algebra.expressions import evaluate
from ode_reference.algebra.parser import parse
from ode_reference.description.remarks import remarks
from tests.support import make_model

VITAL = [(None, "S", "B"), ("S", None, "mu*S"), ("I", None, "(mu + g)*I")]


def open_model(*flows, more=(), infected="I", **values):
    start = {"S": 490, "I": 10} | dict.fromkeys(more, 0)
    return make_model(start, *VITAL, *flows, infected=infected, t_end=50, **{"B": 10, "mu": 0.02, "g": 0.2} | values)


def formula_at(found, values):
    formula = found["r0_formula"]
    values = values | formula["given"]
    values |= {name: evaluate(parse(part), values) for name, part in formula["where"].items()}
    return evaluate(parse(formula["text"]), values)


TREATED = [("S", "I", "b*S*(I + e*T)/N"), ("I", "T", "x*I"), ("T", None, "mu*T")]
VACCINE = [("S", "I", "b*(S + e*T)*I/N*S/(S + e*T)"), ("T", "I", "b*e*T*I/N"), ("S", "T", "x*S"), ("T", None, "mu*T")]
SKIPPED = [("S", "I", "(1 - x)*b*S*(I + e*T)/N"), ("S", "T", "x*b*S*(I + e*T)/N"), ("T", None, "g*T")]
RELAPSE = [("S", "I", "b*S*I/N"), ("I", "T", "e*I"), ("T", "I", "x*T"), ("T", None, "mu*T")]
LESSER = [("S", "I", "b*S*I/N"), ("I", "T", "min(x*I, e*I)"), ("T", None, "mu*T")]


@pytest.mark.slow
@pytest.mark.parametrize(
    ("flows", "infected", "today"),
    [
        (TREATED, "IT", 0),
        (VACCINE, "I", 0),
        (SKIPPED, "IT", 0),
        (SKIPPED, "IT", 1),
        (RELAPSE, "IT", 0),
        (LESSER, "I", 0),
    ],
)
def test_the_formula_keeps_a_pathway_that_is_closed_today(flows, infected, today):
    model = open_model(*flows, more="T", infected=infected, b=0.6, e=0.3, x=today)
    found = experiments.analyze(model).findings
    assert not found["r0_formula"]["given"]
    for x in (today, 0.1, 0.7):
        other = model.with_parameters(x=x, b=0.9)
        assert formula_at(found, other.parameters) == pytest.approx(ode.r0(other))


@pytest.mark.parametrize("power", [0.9, 0.99, 1.5])
def test_a_fractional_power(power):
    results = experiments.analyze(open_model(("S", "I", "b*exp(-4*(I/N)^n)*S*I/N"), b=0.66, n=power))
    found = json.loads(json.dumps(results.findings, allow_nan=False))
    assert (found["r0"], found["r0_formula"]["text"]) == (pytest.approx(3), "b/(g + mu)")
    assert found["sensitivity"] == pytest.approx({"b": 1, "g": -0.2 / 0.22, "mu": -0.02 / 0.22, "B": 0, "n": 0})
    assert (found["critical_values"]["b"], found["critical_values"]["n"]) == (pytest.approx(0.22), None)


def test_r0_that_only_jumps_across_1_has_no_critical_value():
    """The core group's own R0 is 2, however small it is."""
    flows = [("S", "I", "0.1*S*(I + J)/N"), (None, "H", "f*B"), ("H", None, "mu*H"), ("J", None, "(mu + g)*J")]
    model = open_model(*flows, ("H", "J", "H*(0.44*J/(H + J) + I/N)"), more="HJ", infected="IJ", f=0.05)
    assert experiments.analyze(model).findings["critical_values"]["f"] is None


def test_births_that_match_deaths_keep_the_population_constant():
    flows = [(None, "S", "mu*N"), ("S", "I", "0.9*S*I/N"), ("I", "S", "0.27*I")]
    model = make_model({"S": 700, "I": 200}, *flows, *[(x, None, f"mu*{x}") for x in "SI"], infected="I", mu=0.03)
    results = experiments.analyze(model)
    states = [count for point in results.findings["equilibria"] for count in point["state"].values()]
    assert states == pytest.approx([900, 0, 300, 600])
    assert not re.search(r"e-1\d|in shares", str(results))


def test_a_share_that_cancels_leaves_no_noise():
    results = experiments.analyze(open_model(("S", "I", "(1 - p - q)*S*I/N"), p=0.7, q=0.3))
    assert results.findings["r0"] == 0
    assert not re.search(r"e-1\d", str(results))


@pytest.mark.slow
def test_infection_in_two_steps_and_two_flows_with_one_rate():
    flows = [("S", "I", "k*S*V"), ("V", None, "V*S*k"), (None, "V", "2*I"), ("V", None, "5*V")]
    model = open_model(*flows, more="V", infected="IV", k=0.01)
    results, whole_cycle = experiments.analyze(model), 5 / (5 + 5) * 2 / 0.22
    assert (results.findings["steps"], results.findings["r0_per_cycle"]) == (2, pytest.approx(whole_cycle))
    assert all(words in str(results) for words in ("two steps", "R0² = 4.545455", "separate events"))
    with pytest.warns(ode.Note, match=r"flow 4 .* and flow 5 .* separate events"):
        abm.simulate(model, replicates=1, t_end=1, rng=1)
    assert experiments.analyze(ode.load_model("matete2018-strains")).findings["steps"] == 1


def test_the_advice_stops_infected_immigrants_and_not_the_others():
    flows = [(None, "S", "(1 - q)*A"), (None, "I", "q*A"), ("S", "I", "S*I/N"), ("S", None, "S"), ("I", None, "I")]
    with pytest.raises(ode.NoThreshold, match=r"\. --set q=0 removes it"):
        ode.r0(make_model({"S": 9, "I": 1}, *flows, infected="I", A=10, q=0.1))


IN_SHARES = [(None, "s", "0.1 + i*s - 0.1*s"), ("s", "i", "2*s*i"), ("i", None, "1.1*i"), (None, "i", "i*i")]


@pytest.mark.parametrize("study", [experiments.simulate, experiments.extinction])
@pytest.mark.parametrize("graph", [None, "regular:2"])
def test_a_start_in_shares_needs_a_population(study, graph):
    with pytest.raises(ode.InputError, match=r"sums to 1, .* --population"):
        study(make_model({"s": 0.99, "i": 0.01}, *IN_SHARES, infected="i"), graph)


@pytest.mark.parametrize("engine", ["compiled", "mesa"])
def test_a_run_that_explodes_from_an_unstable_state_stops_early(engine):
    model = make_model({"X": 50}, (None, "X", "X*X/50"), ("X", None, "X"), t_end=20)
    with pytest.raises(ode.InputError, match=r"far more than expected. From there, .* passes the limit"):
        abm.simulate(model, replicates=20, engine=engine, rng=1, workers=1)


@pytest.mark.slow
def test_too_many_events_are_refused_at_once():
    model = make_model({"A": 1000, "B": 0}, ("A", "B", "1e10*A"), ("B", "A", "1e10*B"))
    with pytest.raises(ode.InputError, match=r"about 1e\+14 events"):
        abm.simulate(model)
    with pytest.raises(ode.InputError, match="less turnover"):
        experiments.extinction(ode.load_model("james2017"), "regular:4", turnover=1e11)


def test_a_long_chain_of_stages_gets_a_safe_takeoff_and_a_readable_axis():
    stages = [f"I{k}" for k in range(20)]
    flows = [(a, b, f"4*{a}") for a, b in zip(stages, [*stages[1:], "S"], strict=True)]
    infection = ("S", "I0", f"0.4137*S*({'+'.join(stages)})/N")
    model = make_model({"S": 5000} | dict.fromkeys(stages, 0), infection, *flows, infected=stages)
    results = experiments.extinction(model, replicates=20, rng=1)
    row = results.tables["extinction"].iloc[0]
    assert not row["near_critical"]
    assert not remarks(model)
    assert row["theory"] == pytest.approx(row["theory_ultimate"], abs=2e-4)
    assert [label.get_text() for label in results.figures()["extinction"].axes[0].get_xticklabels()] == [
        f"{row['r0']:.4g}"
    ]


def test_the_gap_is_a_share_of_a_named_population():
    model = make_model({"S": 995, "I": 5}, ("S", "I", "0.9*S*I/N"), ("I", None, "0.3*I"), infected="I", t_end=60)
    results = experiments.simulate(model, "regular:2", replicates=5, rng=1)
    gap, share, people = re.search(r"ODE: (\S+) .*\((.*)% of the (.*) people then alive among", str(results)).groups()
    assert np.isclose(float(gap) / float(people), float(share) / 100, atol=0.002)
    assert 50 < float(share) < 100
