"""Fits against closed forms, scipy's distributions and published figures. All data made here are simulated."""

import json
import tomllib
from itertools import count

import numpy as np
import pandas as pd
import pytest
from scipy import optimize, stats
from scipy.integrate import odeint

import experiments
import ode_reference as ode
from ode_reference import InputError, Note
from tests.support import ROOT, assert_mean, make_model, shared_data, small_model, written, z_limit

TIMES = np.arange(1.0, 13)
LINE = make_model({"X": 50}, (None, "X", "a"), t_end=12, a=3)  # X = X(0) + a t
DECAY = make_model({"X": 1000, "Y": 0}, ("X", None, "k * c * X"), t_end=12, k=0.2, c=1)
WOBBLE = np.random.default_rng(1).normal(size=len(TIMES))


@pytest.fixture
def fit(tmp_path):
    numbers = count()

    def run(model, columns, observe, vary, graph=None, **options):
        path = tmp_path / f"simulated-{next(numbers)}.csv"
        pd.DataFrame({"t": TIMES} | columns).to_csv(path, index=False)
        options = {"starts": 2, "replicates": 0, "rng": 1, "workers": 1} | options
        return experiments.fit(model, path, graph, time="t", observe=observe, vary=vary, **options)

    return run


def test_a_straight_line_has_the_intervals_of_regression(fit):
    seen = 50 + 3 * TIMES + 2 * WOBBLE
    found = fit(LINE, {"x": seen}, {"x": "X"}, {"a": (0, 10), "X": (1, 1000)}).findings
    line, t = stats.linregress(TIMES, seen), stats.t.ppf(0.975, len(TIMES) - 2)
    for name, value, error in (("a", line.slope, line.stderr), ("X", line.intercept, line.intercept_stderr)):
        assert found["estimates"][name] == pytest.approx(value, rel=1e-6)
        assert found["intervals"][name] == pytest.approx([value - t * error, value + t * error], abs=0.01 * error)
    assert not found["unidentified"]


def _exact(noise, seen, k, spread):
    mean = 1000 * np.exp(-k * TIMES)
    return {
        "normal": lambda: stats.norm.logpdf(seen, mean, spread),
        "normal:30": lambda: stats.norm.logpdf(seen, mean, 30),
        "lognormal": lambda: stats.lognorm.logpdf(seen, spread, scale=mean),
        "poisson": lambda: stats.poisson.logpmf(seen, mean),
        "negative-binomial": lambda: stats.nbinom.logpmf(seen, spread, spread / (spread + mean)),
        "binomial:n": lambda: stats.binom.logpmf(seen, 1500, mean / 1000),
    }[noise]().sum()


@pytest.mark.parametrize("noise", ["normal", "normal:30", "lognormal", "poisson", "negative-binomial", "binomial:n"])
def test_each_noise_against_scipy(fit, noise):
    seen = np.round(1000 * np.exp(-0.2 * TIMES + 0.2 * WOBBLE))
    formula = "X / 1000" if "binomial:" in noise else "X"
    found = fit(DECAY, {"x": seen, "n": 1500}, {"x": formula}, {"k": (0.01, 1)}, noise={"x": noise}).findings
    best = optimize.minimize(lambda x: -_exact(noise, seen, *np.exp(x)), [-1.6, 2], method="Nelder-Mead", tol=1e-9)
    assert found["log_likelihood"] == pytest.approx(-best.fun, abs=1e-5)
    assert found["estimates"]["k"] == pytest.approx(np.exp(best.x[0]), rel=1e-4)


def test_two_series_with_gaps_and_events_in_a_period(fit):
    left, deaths = (
        1000 * np.exp(-0.2 * TIMES) + 9 * WOBBLE,
        -np.diff(1000 * np.exp(-0.2 * np.arange(13))) - WOBBLE[::-1],
    )
    left[3], deaths[5:7] = np.nan, np.nan
    found = fit(DECAY, {"x": left, "d": deaths}, {"x": "X", "d": "deaths"}, {"k": (0.01, 1)}).findings

    def loss(k):
        curve = 1000 * np.exp(-k * np.arange(13))
        return 11 * np.log(np.nansum((left - curve[1:]) ** 2)) + 10 * np.log(np.nansum((deaths + np.diff(curve)) ** 2))

    assert found["observations"] == 21
    best = optimize.minimize_scalar(loss, bounds=(0.15, 0.25), options={"xatol": 1e-9})
    assert found["estimates"]["k"] == pytest.approx(best.x, rel=1e-5)


@pytest.mark.parametrize(
    ("vary", "options", "doubt"),
    [
        ({"k": (0.3, 1)}, {}, "k is at its lower bound"),
        ({"k": (0.3, 1)}, {}, "run in streaks"),
        ({"k": (0.1, 0.4), "c": (0.1, 5)}, {}, "k is not identifiable: its profile is flat"),
        ({"k": (0.1, 0.4), "c": (0.1, 5)}, {}, "k and c trade off"),
        ({"k": (0.1, 0.4), "c": (0.1, 5)}, {"starts": 6}, "equally well disagree on k"),
        ({"k": (0.01, 1)}, {"noise": {"x": "normal:1"}}, "times what its normal noise allows"),
        ({"k": (0.01, 1)}, {"posterior": 10, "steps": 12}, "The chain has not mixed"),
    ],
)
def test_doubts(fit, vary, options, doubt):
    assert doubt in str(fit(DECAY, {"x": 1000 * np.exp(-0.2 * TIMES) + 9 * WOBBLE}, {"x": "X"}, vary, **options))


@pytest.mark.slow
def test_the_posterior_with_a_prior_is_the_conjugate_one(fit):
    seen = 50 + 3 * TIMES + 2 * WOBBLE
    options = {"noise": {"x": "normal:2"}, "prior": {"a": "normal:2.5,0.1"}, "posterior": 300}
    results = fit(LINE, {"x": seen}, {"x": "X"}, {"a": (0.01, 10)}, **options)
    precision = TIMES @ TIMES / 4 + 100
    z = (results.tables["posterior"]["a"] - (TIMES @ (seen - 50) / 4 + 250) / precision) * np.sqrt(precision)
    error = np.sqrt(1 / 300 + 1 / results.findings["posterior"]["chain"]["effective_draws"])
    assert abs(z.mean()) < z_limit(2) * error
    assert abs((z**2).mean() - 1) < z_limit(2) * np.sqrt(2) * error
    assert results.findings["doubts"] == []


@pytest.mark.parametrize(
    ("columns", "options", "message"),
    [
        ({"t": TIMES + 1}, {}, "line 13, column 't': '13.0' is after the end"),
        ({"t": TIMES + 1989}, {}, "has calendar years.*--origin 1990"),
        ({"t": TIMES - 2}, {}, "is before the start"),
        ({"t": TIMES - 1}, {"observe": {"x": "deaths"}}, "begins before the start"),
        ({"t": TIMES**0.5}, {"observe": {"x": "deaths"}}, "with --period"),
        ({"t": TIMES // 2, "land": ["Chad", "Mali"] * 6}, {}, '--where "land='),
        ({"t": pd.date_range("2020-01-01", periods=12)}, {}, "--origin 2019-12-31"),
        ({}, {"observe": {"x": "X / N"}}, "line 3, column 'x': '2.0' is a share above 1"),
        ({}, {"observe": {"x": "Z"}}, "unknown name 'Z'"),
        ({"x": TIMES - 1}, {"noise": {"x": "lognormal"}}, "is not above 0"),
        ({}, {"noise": {"x": "binomial"}}, "how many were tested"),
        ({}, {"noise": {"y": "poisson"}}, "unknown observed column 'y'"),
        ({}, {"vary": {"k": (1, 0.1)}}, "must be below"),
        ({}, {"vary": {"q": (0, 1)}}, "unknown parameter or compartment"),
        ({}, {"vary": {"k": (-2, -1)}}, "fails at every start.*negative rate"),
        ({}, {"prior": {"k": "normal:0,1"}}, "goes with --posterior"),
        ({}, {"period": 2}, "goes with a formula that counts events"),
    ],
)
def test_refusals(fit, columns, options, message):
    with pytest.raises(InputError, match=message):
        fit(DECAY, {"x": TIMES} | columns, **{"observe": {"x": "X"}, "vary": {"k": (0.01, 1)}} | options)


def test_dates_count_from_the_origin(fit):
    columns = {"t": pd.date_range("2020-02-25", periods=12), "x": 50 + 3 * TIMES}
    with pytest.warns(Note, match="counted in days"):
        results = fit(LINE, columns, {"x": "X"}, {"a": (0, 10)}, origin="2020-02-24")
    assert results.findings["estimates"]["a"] == pytest.approx(3)


def test_the_fitted_file_is_the_fitted_model(fit, tmp_path):
    model = written(
        """t_end = 12
        initial = { X = 100, Y = 10 }
        flow = [{ from = "X", to = "Y", per_person = "k" }]
        parameters.k = { by = "sex", value = { f = 0.1, m = 0.2 } }
        groups.sex.shares = { f = 0.5, m = 0.5 }
        change = [{ at = 6, set = { "k[m]" = 0.4 } }]"""
    ).with_population(1100)
    seen = 30 + 520 * (1 - np.exp(-0.3 * TIMES)) + WOBBLE
    results = fit(model, {"y": seen}, {"y": "Y[f]"}, {"k[f]": (0.01, 1), "Y": (0, 200)})
    for name, write in experiments.results.part_of("fit", "figures").pages(results, {}).items():
        write(tmp_path / name)
    again = ode.load_model(tmp_path / "fitted.toml")
    assert ode.solve(again).to_numpy() == pytest.approx(ode.solve(results.model).to_numpy())
    assert again.parameters["k[f]"] == results.findings["estimates"]["k[f]"] == pytest.approx(0.3, rel=0.01)
    assert again.definitions["k[f]"].source.startswith("fitted to simulated-0.csv")


def test_on_a_network_the_agents_follow_the_data(fit):
    """SIR on a regular graph, by the edge-based equations of Miller, Slim and Volz (2012)."""

    def change(state, _):
        theta, recovered = state
        return [-0.75 * (theta - 0.99 * theta**3) + (1 - theta), 1 - 0.99 * theta**4 - recovered]

    seen = odeint(change, [1, 0], np.arange(13), rtol=1e-10)[1:, 1]
    options = {"noise": {"r": "normal:0.002"}, "replicates": 20, "starts": 1, "points": 2}
    results = fit(small_model("sir"), {"r": seen}, {"r": "R / N"}, {"beta": (2, 5)}, "regular:4", **options)
    assert results.findings["estimates"]["beta"] == pytest.approx(3, rel=1e-3)
    curves = results.tables["curves"][1:]
    assert ((curves["agents_q025"] < seen) & (seen < curves["agents_q975"])).all()


def test_the_command_and_its_folder(hivabm, tmp_path):
    rows = "".join(
        f"Mali;{t:g};{1000 * np.exp(-0.2 * t) + w:.2f}\nChad;{t:g};<1\n" for t, w in zip(TIMES, WOBBLE, strict=True)
    )
    (tmp_path / "d.csv").write_text("Simulated\nland;t;x\n" + rows.replace(".", ","))
    options = "--time t --observe x=I --where land=Mali --set beta=0 --initial I=1000 --vary gamma=0.01:1 --workers 1"
    found = json.loads(hivabm("fit", ROOT / "tests/models/sir.toml", "d.csv --json --out a --starts 2", options).out)
    assert found["estimates"]["gamma"] == pytest.approx(0.2, rel=0.01)
    assert tomllib.loads((tmp_path / "a/fitted.toml").read_text())["initial"] == {"S": 9000, "I": 1000, "R": 0}
    (tmp_path / "d.csv").unlink()
    again = experiments.run(tmp_path / "a/run.json", workers=1)
    assert again.findings == found
    pd.testing.assert_frame_equal(again.tables["curves"], experiments.load_results(tmp_path / "a").tables["curves"])
    assert "has no draws" in hivabm("simulate a/fitted.toml --posterior a", status=2).err


@pytest.fixture
def drawn(fit, tmp_path):
    """A fit whose draws are then replaced by known ones."""
    model = make_model({"S": 0, "I": 2000}, ("I", None, "k * c * I"), infected=["I"], t_end=2, k=0.2, c=1)
    seen = {"t": TIMES / 6, "x": 2000 * np.exp(-0.2 * TIMES / 6) + WOBBLE}
    results = fit(model, seen, {"x": "I"}, {"k": (0.01, 1)}, posterior=200, steps=20)
    results.tables["posterior"]["k"] = np.random.default_rng(2).uniform(0.1, 0.5, 200)
    return results


@pytest.mark.slow
def test_replicate_i_takes_draw_i(drawn):
    results = experiments.simulate(drawn.model, posterior=drawn, replicates=200, points=2, rng=1, workers=1)
    chance = np.exp(-2 * drawn.tables["posterior"]["k"].to_numpy())
    z = (results.tables["trajectories"]["I"].to_numpy()[1::2] - 2000 * chance) / np.sqrt(2000 * chance * (1 - chance))
    assert_mean(np.transpose([z, z**2]), [0, 1])
    deaths = results.tables["uncertainty"].set_index("outcome").loc["deaths"]
    assert deaths["parameters_sd"] == pytest.approx(np.std(2000 * chance, ddof=1))
    assert abs(deaths["noise_sd"] / np.sqrt(np.mean(2000 * chance * (1 - chance))) - 1) < z_limit() / np.sqrt(2 * 199)
    with pytest.raises(InputError, match="k is both set and drawn"):
        experiments.simulate(drawn.model.with_parameters(k=0.9), posterior=drawn)


@pytest.mark.slow
def test_scenarios_share_their_draws_and_repeat_without_the_fit(drawn, tmp_path):
    folder, scenarios = drawn.save(tmp_path / "fit"), [{"name": "as is"}, {"name": "half", "set": {"c": 0.5}}]
    keys = {"model": str(folder / "fitted.toml"), "posterior": str(folder), "replicates": 120, "points": 2, "seed": 1}
    results = experiments.run(keys | {"scenario": scenarios}, workers=1)
    k = drawn.tables["posterior"]["k"][:120]
    exact = 2000 * (np.exp(-k) - np.exp(-2 * k))
    averted = results.tables["uncertainty"].set_index("outcome").loc["deaths_averted"]
    assert averted[["parameters_q025", "parameters_q975"]].tolist() == pytest.approx(np.quantile(exact, [0.025, 0.975]))
    assert abs(averted["mean"] - exact.mean()) < z_limit() * averted["noise_sd"] / np.sqrt(120)
    (tmp_path / "run.json").write_text(json.dumps(results.record))
    (folder / "posterior.csv").unlink()
    pd.testing.assert_frame_equal(
        experiments.run(tmp_path / "run.json", workers=1).tables["uncertainty"], results.tables["uncertainty"]
    )


def test_the_boarding_school():
    data, model = shared_data("series", "boarding_school_1978.csv"), small_model("sir").with_initial(S=762, I=1)
    options = {"vary": {"beta": (0.1, 10), "gamma": (0.01, 5)}, "starts": 4, "replicates": 0, "workers": 1, "rng": 1}
    found = experiments.fit(model, data, time="day", observe={"B": "I"}, **options).findings
    assert found["estimates"] == pytest.approx({"beta": 1.66493, "gamma": 0.446289}, rel=3e-6)
    assert found["sum_of_squares"] == pytest.approx(4484.29, abs=0.005)


@pytest.mark.slow
def test_rahman_from_its_bounds_alone():
    folder = shared_data("rahman2016")
    table = pd.read_csv(folder / "parameters_Rahman_MBS2016.tsv", sep="\t", index_col=0)
    vary = {name: (row["lowerBound"], row["upperBound"]) for name, row in table.iterrows()}
    model, data = ode.load_model(folder / "model_Rahman_MBS2016.xml"), folder / "measurementData_Rahman_MBS2016.tsv"
    found = experiments.fit(model, data, time="time", observe={"measurement": "prevalence"}, vary=vary, rng=1).findings
    assert found["sum_of_squares"] <= 0.0359
    assert {"treated_moderate_improve_rate", "treated_weak_improve_rate"} <= set(found["unidentified"])


@pytest.mark.parametrize("values", [[5, 21, 52], [4.5, 21, 52]])
def test_a_heading_in_percent_and_a_pandas_table(values):
    table = pd.DataFrame({"t": [1, 2, 3], "prevalence (%)": values, "n": 800})
    options = {"observe": {"prevalence (%)": "prevalence"}, "noise": {"prevalence (%)": "binomial:n"}, "starts": 1}
    with pytest.warns(ode.Note, match="read as percentages"):
        results = experiments.fit(
            small_model("sis"), table, time="t", vary={"beta": (1, 5)}, **options, replicates=0, workers=1
        )
    assert results.tables["fit"]["observed"].tolist() == pytest.approx(np.divide(values, 100))
    options["observe"] = {"prevalence (%)": "100 * prevalence"}
    with pytest.raises(ode.InputError, match="not the percentage"):
        experiments.fit(results.model, table, time="t", vary={"beta": (1, 5)}, **options)


def test_a_series_that_lies_all_on_one_side_is_a_doubt(fit):
    results = fit(DECAY, {"t": TIMES[:5], "x": 1100 + 10 * WOBBLE[:5]}, {"x": "X"}, {"k": (0.001, 1)}, starts=1)
    assert any("lies above the fit" in doubt for doubt in results.findings["doubts"])


def test_prevalence_in_one_group():
    model = small_model("risk-groups")
    data = pd.DataFrame({"t": [1, 2, 3], "high": [0.1, 0.2, 0.25]})
    options = {"time": "t", "vary": {"I": (1, 50)}, "starts": 1, "rng": 1}
    short, full = (
        experiments.fit(model, data, observe={"high": formula}, **options).findings["sum_of_squares"]
        for formula in ("prevalence[high]", "I[high] / (S[high] + I[high])")
    )
    assert short == pytest.approx(full)
