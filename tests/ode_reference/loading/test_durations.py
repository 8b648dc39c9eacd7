"""Stays with a named distribution, against SciPy's distributions, and flows with several targets."""

import math
import re

import numpy as np
import pandas as pd
import pytest
from scipy import stats
from scipy.integrate import odeint, quad
from scipy.optimize import brentq

import abm
import ode_reference as ode
from ode_reference.algebra.expressions import evaluate
from ode_reference.analysis.sensitivity import R0Function
from ode_reference.dynamics.solving import trajectory
from ode_reference.loading.records import from_record, to_record
from tests.support import assert_mean

SEXES = {"sex": {"shares": {"f": 0.5, "m": 0.5}}}


def named(distribution, mean, sd):
    variance = (sd / mean) ** 2
    if distribution == "gamma":
        return stats.gamma(1 / variance, scale=mean * variance)
    if distribution == "lognormal":
        return stats.lognorm(math.sqrt(math.log1p(variance)), scale=mean / math.sqrt(1 + variance))
    shape = brentq(lambda k: stats.weibull_min.var(k) / stats.weibull_min.mean(k) ** 2 - variance, 0.2, 20)
    return stats.weibull_min(shape, scale=mean / math.gamma(1 + 1 / shape))


def cohort(distribution, mean=11, sd=5, to="R", **more):
    flow = {"from": "H", "to": to, "duration": {"distribution": distribution, "mean": mean, "sd": sd}}
    return ode.load_model({"t_end": 40, "initial": {"H": 1000, "R": 0, "D": 0}, "flow": [flow], **more})


def generator(model):
    """The rates between the stages of H, read from the plain flows."""
    stages = model.cells_named("H")
    rates = np.zeros((len(stages), len(stages)))
    for flow in model.flows:
        rate, row = evaluate(flow.rate, model.values | {flow.origin: 1.0}), stages.index(flow.origin)
        assert rate >= 0
        rates[row, row] -= rate
        if flow.target in stages:
            rates[row, stages.index(flow.target)] += rate
    return rates


def ended_by(model, times):
    """SciPy's `expm` loses its digits on a triangular matrix whose diagonal entries are all but equal."""
    rates = generator(model).T
    start = np.eye(len(rates))[0]
    staying = odeint(
        lambda x, _: rates @ x, start, [0, *times], Dfun=lambda *_: rates, rtol=1e-11, atol=1e-12, mxstep=10**5
    )
    return 1 - staying[1:].sum(axis=1)


def by_group(model, points):
    """The ODE's states that have no stages, and its counters."""
    times, columns = np.linspace(0, model.t_end, points), [*model.states, *model.tallies]
    return pd.DataFrame(trajectory(model, times, tallies=True), columns=columns).assign(time=times)


def check_chain(distribution, mean, sd):
    model, chances = cohort(distribution, mean, sd), np.linspace(0.001, 0.999, 500)
    gap = np.abs(ended_by(model, named(distribution, mean, sd).ppf(chances)) - chances).max()
    times = np.linalg.inv(-generator(model))
    assert gap <= 0.005
    assert model.stays[0].gap == pytest.approx(gap, abs=3e-4)
    assert times[0].sum() == pytest.approx(mean, rel=1e-9)
    assert math.sqrt(2 * (times @ times)[0].sum() - mean**2) == pytest.approx(sd, rel=0.05)
    return model


@pytest.mark.parametrize(
    ("distribution", "mean", "sd", "stages"),
    [("weibull", 1, 0.47026, 8), ("lognormal", 11, 5, 8), ("gamma", 11, 5, 5), ("gamma", 3, 4, 4)],
)
def test_a_chain_is_short_and_close_to_its_distribution(distribution, mean, sd, stages):
    assert len(check_chain(distribution, mean, sd).cells_named("H")) <= stages


@pytest.mark.slow
@pytest.mark.parametrize(
    ("distribution", "low", "high"), [("weibull", 0.27, 3), ("lognormal", 0.13, 6), ("gamma", 0.1, 2)]
)
def test_so_are_those_of_other_shapes(distribution, low, high):
    for variation in np.geomspace(low, high, 11):
        check_chain(distribution, 7, 7 * variation)


@pytest.mark.parametrize(("distribution", "shape"), [("gamma", 4), ("gamma", 1), ("weibull", 1)])
@pytest.mark.parametrize("sd", ["s", "6 / sqrt(k)"])
def test_a_whole_gamma_shape_is_exact(distribution, shape, sd):
    times, parameters = np.linspace(0, 30, 16), {"s": 6 / math.sqrt(shape), "k": shape}
    model = cohort(distribution, 6, sd.replace("k", str(shape)), parameters=parameters)
    assert ended_by(model, times) == pytest.approx(stats.gamma.cdf(times, shape, scale=6 / shape), abs=1e-9)
    assert str(model.stays[0]).endswith("exactly")


def test_a_chain_follows_its_parameters_without_jumps_while_its_length_stays():
    model, times = cohort("lognormal", "m", "s", parameters={"m": 11, "s": 5}), [6, 10, 18]
    at_knot = 11 / math.sqrt(4.75)
    below, above = (ended_by(model.with_parameters(s=at_knot + step), times) for step in (-1e-6, 1e-6))
    assert above == pytest.approx(below, abs=1e-6)
    assert to_record(from_record(to_record(wide := model.with_parameters(s=11)))) == to_record(wide)
    assert generator(wide) == pytest.approx(generator(cohort("lognormal", 11, 11)))


def test_each_group_has_its_own_shape():
    by_sex = {"m": {"by": "sex", "value": {"f": 11, "m": 3}}, "s": {"by": "sex", "value": {"f": 5, "m": 4}}}
    model = cohort("gamma", "m", "s", groups=SEXES, parameters=by_sex)
    table = by_group(model, 41)
    for group, mean, sd in (("f", 11, 5), ("m", 3, 4)):
        assert table[f"R[{group}]"].to_numpy() / 500 == pytest.approx(
            named("gamma", mean, sd).cdf(table.time), abs=0.005
        )


def sir(duration, **more):
    flows = [{"from": "S", "to": "I", "rate": "4 * S * I / N"}, {"from": "I", "to": "R", "duration": duration}]
    initial = {"S": 9900, "I": 100, "R": 0}
    return {"t_end": 40, "infected": ["I"], "initial": initial, "flow": flows, **more}


@pytest.mark.slow
def test_r0_and_its_sensitivity_follow_the_shape():
    table = sir({"distribution": "gamma", "mean": "m", "sd": "s"}, parameters={"m": 2, "s": 0.95})
    model = ode.load_model(table | {"flow": [*table["flow"], {"from": "I", "to": "R", "per_person": 1}]})

    def r0(s):
        return 4 * (1 - (1 + s**2 / 2) ** (-4 / s**2))

    assert ode.sensitivity(model)["s"] == pytest.approx(
        math.log(r0(0.951) / r0(0.95)) / math.log(0.951 / 0.95), rel=0.1
    )
    for s in (0.95, 0.7, 2.6):  # a gap of 0.005 moves the chance of ending first by no more than that
        assert R0Function(model)({"s": s}) == pytest.approx(r0(s), abs=4 * 0.005)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("distribution", "sd"), [("weibull", 0.4), ("lognormal", 0.35), ("lognormal", 2), ("gamma", 1.1)]
)
def test_the_final_size_on_a_graph_is_that_of_percolation(distribution, sd):
    def final_size(transmits):
        theta = brentq(lambda x: 1 - transmits + 0.99 * transmits * x**3 - x, 0, 1)
        return 1 - 0.99 * theta**4

    model = ode.load_model(sir({"distribution": distribution, "mean": 0.8, "sd": sd}, t_end=200))
    transmits = quad(lambda t: math.exp(-t) * named(distribution, 0.8, sd).sf(t), 0, 40)[0]
    rates = generator(cohort(distribution, 0.8, sd))
    of_chain = np.linalg.inv(np.eye(len(rates)) - rates)[0].sum()
    assert of_chain == pytest.approx(transmits, abs=0.005)
    runs = abm.simulate(model.with_population(20_000), "regular:4", replicates=20, points=2, rng=1, workers=1)
    assert_mean(runs.counts[:, -1, 2:] / 20_000, [final_size(of_chain)])


@pytest.mark.parametrize(
    "change", [{"at": 0, "set": {"m": 5.5, "s": 2.5}}, {"at": 0, "set": {"m": "m / 2", "s": "s / 2"}}]
)
def test_a_change_may_stretch_a_stay(change):
    table = ode.solve(cohort("gamma", "m", "s", parameters={"m": 11, "s": 5}, change=change), points=41)
    assert table.R.to_numpy() / 1000 == pytest.approx(named("gamma", 5.5, 2.5).cdf(table.time), abs=0.005)


@pytest.mark.parametrize(
    ("more", "message"),
    [
        ({"change": {"at": 3, "set": {"m": 5}}}, "would be 1 at time 3"),
        ({"change": {"at": 3, "over": 2, "set": {"s": 4}}}, "would be .* at time 3"),
        ({"change": {"when": "R >= 100", "set": {"m": 5}}}, "depends on m, which a change with `when`"),
        ({"parameters": {"m": "11 + t", "s": 5}}, "would be"),
        ({"parameters": {"m": {"times": [10, 20], "values": [11, 12]}, "s": 5}}, "would be .* at time 10"),
    ],
)
def test_a_run_cannot_change_the_shape(more, message):
    more = {"parameters": {"m": 11, "s": 5}} | more
    with pytest.raises(ode.InputError, match=f"sd / mean of the gamma stay in H must be 0.4545455, but {message}"):
        cohort("gamma", "m", "s", **more)
    if "s" not in more.get("change", {}).get("set", {}):
        cohort("gamma", "m", "s", **more | {"parameters": more["parameters"] | {"s": "m * 5 / 11"}})


@pytest.mark.parametrize(
    ("duration", "message"),
    [
        ({"distribution": "weibul", "mean": 1, "sd": 1}, "unknown distribution 'weibul'.*weibull"),
        ({"distribution": "gamma", "mean": 1}, "takes a `mean` and an `sd`"),
        ({"distribution": "gamma", "mean": 1, "sd": 1, "stages": 2}, "finds its own number"),
        ({"distribution": "gamma", "mean": 1, "sd": 0}, "sd must be above 0"),
        ({"distribution": "gamma", "mean": 1, "sd": 1e-3}, "`sd` must be from"),
        ({"distribution": "weibull", "mean": 1, "sd": 0.1}, r"With 100 stages .* off by 0\.06"),
    ],
)
def test_a_bad_duration_is_refused(duration, message):
    with pytest.raises(ode.InputError, match=f"flow 2: .*{message}"):
        ode.load_model(sir(duration))


def test_nobody_is_lost_on_the_way_to_the_infection_free_state():
    """The stages have rates that differ by rounding, on which SciPy's exponential of a triangular matrix fails."""
    waning = {"from": "V", "to": "S", "duration": {"distribution": "gamma", "mean": 11, "sd": 5}}
    flows = [waning, {"from": "S", "to": "I", "rate": "0.002 * S * I"}, {"from": "I", "per_person": 1}]
    model = {"t_end": 10, "infected": ["I"], "initial": {"V": 500, "S": 490, "I": 10}, "flow": flows}
    assert ode.r0(ode.load_model(model)) == pytest.approx(2, rel=1e-9)


def test_the_end_of_a_stay_is_shared_among_its_targets():
    fatal = {"p": {"by": "sex", "value": {"f": 0.1, "m": 0.3}}}
    model = cohort("gamma", 10, 5, {"R": "1 - p", "D": "p"}, counters=["D"], groups=SEXES, parameters=fatal)
    table = by_group(from_record(to_record(model)), 9)
    ended = stats.gamma.cdf(table.time, 4, scale=2.5)
    for column, people in (("D[f]", 50), ("D[m]", 150), ("R[f]", 450)):
        assert table[column].to_numpy() == pytest.approx(people * ended, abs=1e-4)


@pytest.mark.parametrize(
    ("origin", "kind", "rate", "targets"),
    [
        ("S", "rate", "0.5 * S * I / N", ("I", "R")),
        ("S", "rate", "S * (1 - exp(-I / N))", ("I", "I[low]")),
        ("I", "per_person", "0.2", ("R", "D")),
        ("R", "per_person", "0.2", ("R[low]", "S[high]")),
        (None, "rate", "0.01 * N", ("S", "R[high]")),
    ],
)
def test_a_shared_flow_is_one_flow_for_each_target(origin, kind, rate, targets):
    def solved(*flows):
        risk = {"risk": {"shares": {"low": 0.8, "high": 0.2}, "activity": {"low": 1, "high": 4}}}
        table = {"t_end": 5, "infected": ["I"], "counters": ["D"], "groups": risk, "parameters": {"p": 0.3}}
        flows = [{"from": origin, "name": "shared"} | flow for flow in flows]
        model = ode.load_model(table | {"initial": {"S": 900, "I": 50, "R": 50, "D": 0}, "flow": flows})
        return trajectory(model, np.array([2.0, 5.0]), tallies=True)

    shares = dict(zip(targets, ("p", "1 - p"), strict=True))
    apart = ({"to": target, kind: f"({share}) * {rate}"} for target, share in shares.items())
    assert solved({"to": shares, kind: rate}) == pytest.approx(solved(*apart), rel=1e-7, nan_ok=True)


def test_mixing_applies_to_every_share_of_an_infection():
    risk = {"risk": {"shares": {"low": 0.8, "high": 0.2}, "activity": {"low": 1, "high": 4}}}
    flow = {"from": "S", "to": {"I": 0.75, "R": 0.25}, "rate": "S * (1 - exp(-I / N))"}
    model = ode.load_model(sir(1, groups=risk) | {"flow": [flow], "t_end": 3})
    end = ode.solve(model).iloc[-1]
    assert end.I - 100 == pytest.approx(3 * end.R)
    assert any("--r0" in slip for slip in model.outline.slips)


@pytest.mark.parametrize(
    ("to", "more", "message"),
    [
        ({"R": 0.8, "D": 0.3}, {}, "flow 1: the sum of the shares in `to` must be 1, but is 1.1"),
        ({"R": 80, "D": 20}, {}, "the share of R: it must be at most 1"),
        ({"R": "p", "D": 0.2}, {"change": {"at": 2, "set": {"p": 0.5}}}, "would be 0.7 at time 2"),
        ({"R": "p", "D": 0.2}, {"change": {"when": "R > 5", "set": {"p": 0.5}}}, "depends on p"),
        ({"R": "q", "D": 0.2}, {}, "must be 1, but is 0.9"),
        ({"R": "H / N", "D": 0.2}, {}, "may use parameters, but not H"),
        ({"R": 0.8, "H": 0.2}, {}, "`from` and `to` are both H"),
        ({"R": 0.8, "X": 0.2}, {}, "unknown compartment 'X'"),
        (["R", "D"], {}, "a share for each"),
        ({}, {}, "a share for each"),
    ],
)
def test_bad_shares_are_refused(to, more, message):
    parameters = {"p": 0.8, "q": {"by": "sex", "value": {"f": 0.8, "m": 0.7}}}
    with pytest.raises(ode.InputError, match=re.escape(message)):
        cohort("gamma", 10, 5, to, parameters=parameters, groups=SEXES, **more)


def test_setting_a_share_keeps_the_sum_at_one():
    with pytest.raises(ode.InputError, match=r"must be 1, but is 0\.7"):
        cohort("gamma", 10, 5, {"R": "p", "D": 0.2}, parameters={"p": 0.8}).with_parameters(p=0.5)


def test_a_second_duration_is_advised_to_share_the_first():
    flows = [{"from": "H", "to": to, "duration": {"mean": 10, "stages": 4}} for to in "RD"]
    with pytest.raises(ode.InputError, match=r"flow 2: H can have one `duration`.*to = \{ R = 0\.8, D = 0\.2 \}"):
        cohort("gamma", flow=flows)
