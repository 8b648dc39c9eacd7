"""The lesser columns of the studies' tables, each against a closed form, scipy, or plain simulations."""

import numpy as np
import pandas as pd
import pytest
from scipy import stats

import experiments
from experiments.statistics.intervals import mean_with_interval, wilson
from experiments.studies.analyze.global_sensitivity import default_ranges, prcc
from tests.support import assert_mean, kinds_file, make_model, z_limit

DECAY = make_model({"X": 1000}, ("X", None, "k * X"), t_end=12, k=0.2)


@pytest.mark.parametrize(("hits", "trials"), [(0, 7), (1, 7), (13, 40), (40, 40)])
def test_the_interval_of_a_share_is_wilsons(hits, trials):
    assert wilson(hits, trials) == pytest.approx(stats.binomtest(hits, trials).proportion_ci(method="wilson"))


@pytest.mark.parametrize("values", [[1.0, 4.0], [3.0, 1.0, 4.0, 1.0, 5.0]])
def test_the_interval_of_a_mean_is_students(values):
    exact = np.mean(values), *stats.ttest_1samp(values, 0).confidence_interval()
    assert mean_with_interval(np.array(values)) == pytest.approx(exact)


def test_global_sensitivity_varies_each_parameter_by_a_quarter_unless_a_rate_would_be_negative():
    flows = ("S", "I", "beta * (1 - safe) * S * I / N"), ("I", "S", "gamma * I")
    ranges = default_ranges(make_model({"S": 99, "I": 1}, *flows, infected="I", beta=40, safe=0.9, gamma=0.4))
    assert ranges["beta"] == pytest.approx((30, 50))
    assert ranges["gamma"] == pytest.approx((0.3, 0.5))
    assert ranges["safe"] == pytest.approx((0.675, 0.99))


def test_partial_rank_correlations_are_those_of_the_inverse_correlation_matrix():
    rng, samples = np.random.default_rng(1), 30
    design = rng.random((samples, 3))
    values = np.exp(design @ [1, -2, 0.2] + rng.random(samples))
    inverse = np.linalg.inv(stats.spearmanr(design, values).statistic)
    exact = -inverse[-1, :-1] / np.sqrt(inverse[-1, -1] * np.diag(inverse)[:-1])
    # Fisher's z has the variance 1 / (n - 3), with n less by one for each parameter that is held.
    half = stats.norm.ppf(0.975) / np.sqrt(samples - 3 - 2)
    assert prcc(design, values) == pytest.approx(np.tanh(np.arctanh(exact) + np.array([[0], [-half], [half]])))


def test_a_fit_counts_events_in_the_period_before_each_row_however_far_apart_the_rows_are():
    times = np.array([2.0, 5.0, 11.0])
    deaths = 1000 * (np.exp(-0.3 * (times - 0.5)) - np.exp(-0.3 * times))
    options = {"period": 0.5, "noise": {"d": "normal:1"}, "starts": 2, "replicates": 0, "workers": 1, "rng": 1}
    data = pd.DataFrame({"t": times, "d": deaths})
    results = experiments.fit(DECAY, data, time="t", observe={"d": "deaths"}, vary={"k": (0.1, 1)}, **options)
    assert results.findings["estimates"]["k"] == pytest.approx(0.3, rel=1e-5)
    table = results.tables["fit"]
    assert table["fitted"].to_numpy() == pytest.approx(deaths, rel=1e-5)
    assert table[["noise_low", "noise_high"]].to_numpy().T == pytest.approx(
        np.array(stats.norm.interval(0.95, deaths)), rel=1e-4
    )


def test_the_errors_of_convergence_are_those_of_the_binomial():
    """Each person is left at time 2 with the same chance, and independently."""
    runs, left = 400, np.exp(-0.4)
    options = {"t_end": 2, "points": 2, "replicates": runs, "workers": 1, "rng": 1}
    table = experiments.converge(DECAY, populations=[200, 800], **options).tables["convergence"]
    sd = np.sqrt(left * (1 - left) / np.array([200, 800]))
    error = 1 / np.sqrt(2 * runs)  # of a normal sample's sd, relative to it
    assert table["run_error"].to_numpy() == pytest.approx(sd, rel=z_limit(6) * error)
    assert table["mean_noise"].to_numpy() == pytest.approx(sd / np.sqrt(runs), rel=z_limit(6) * error)
    # The sd of squared normal values over the root of their mean has the relative error sqrt(2 / n).
    assert table["run_error_se"].to_numpy() == pytest.approx(sd * error, rel=z_limit(6) * np.sqrt(2 / runs))
    assert (table["mean_error"] < z_limit(2) * sd / np.sqrt(runs)).all()


@pytest.mark.slow
def test_partners_and_concurrency_are_those_of_places_filled_independently(tmp_path):
    steady = 'name = "steady"\npartners = 0.6\nduration = 2\nmost = 1'
    casual = 'name = "casual"\npartners = 0.9\nduration = 0.5\nmost = 3'
    kinds = kinds_file(tmp_path, steady, casual)
    chances = np.convolve([0.4, 0.6], stats.binom.pmf(range(4), 3, 0.3))  # of each number of partners
    exact = [chances[0], chances[2:].sum(), 0.6 * (1 + 1 / 2) + 0.9 * (1 + 1 / 0.5), 0.6, 0.9, 2, 0.5]

    def measures(seed):
        found = experiments.network(kinds, 2000, rng=seed).findings["partnerships"]
        by_kind = [found["kinds"][kind][name] for name in ("partners", "duration") for kind in ("steady", "casual")]
        return [found["share_single"], found["concurrency"], found["partners_in_a_year"], *by_kind]

    runs = [measures(seed) for seed in range(10)]
    assert [measure["asked"] for measure in runs[0]] == pytest.approx(exact)
    assert_mean([[measure["measured"] for measure in run] for run in runs], exact)
