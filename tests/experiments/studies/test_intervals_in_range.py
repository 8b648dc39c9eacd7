"""No interval of a count, a share or a time leaves the values that are possible."""

import numpy as np
import pandas as pd
import pytest
from scipy import stats

import experiments
from experiments.statistics.intervals import SHARES, is_cut, mean_with_interval
from experiments.studies.analyze.global_sensitivity import _sobol
from experiments.studies.run.earlier import _standard_errors
from tests.support import ROOT, make_model


def test_the_cut_interval_covers_whenever_students_does():
    rng = np.random.default_rng(1)
    samples = (rng.random((300, 10)) < 0.2) * rng.uniform(0.3, 0.5, (300, 10))
    samples = samples[samples.any(axis=1)]
    for values, truth in ((samples, 0.08), (1 - samples, 0.92)):
        mean, low, high = np.transpose([mean_with_interval(row, SHARES) for row in values])
        least, most = stats.ttest_1samp(values, 0, axis=1).confidence_interval()
        assert np.array([low, high]) == pytest.approx(np.clip([least, most], 0, 1))
        assert ((low <= truth) & (truth <= high)).tolist() == ((least <= truth) & (truth <= most)).tolist()
        assert is_cut(mean, low, high)
        assert not is_cut(mean, least, most)
        # A repeated run is compared by the error of the whole interval.
        errors = _standard_errors(pd.DataFrame({"x": mean, "x_low": low, "x_high": high}), 10)["x"]
        assert errors == pytest.approx((most - least) / 2 / 1.96)


def test_an_experiment_whose_runs_mostly_die_out():
    model = str(ROOT / "tests" / "models" / "sis.toml")
    setting = {"initial": {"S": 40, "I": 1}, "r0": 1.5, "t_end": 10, "points": 3, "replicates": 5, "seed": 1}
    results = experiments.run({"model": model, **setting, "sweep": {"gamma": [0.6, 0.8, 1, 1.2]}}, workers=1)
    table = results.tables["outcomes"]
    assert ((table["final_prevalence"] > 0) & (table["final_prevalence_low"] == 0)).any()
    assert not (table.filter(like="_low") < 0).any(axis=None)
    assert not (table["elimination_time_high"] > 10).any()
    assert "may cover less than 95%" in str(results)


def test_sobol_indices_are_shares():
    ranges = dict.fromkeys("abc", (0, 1))
    found = _sobol(lambda x: x @ [1, 0.05, 0.02], ranges, 16, np.random.default_rng(1))
    assert (np.min([*found.values()]), np.max([*found.values()])) == (0, 1)


@pytest.mark.slow
def test_the_noise_about_a_fitted_prevalence():
    model = make_model({"S": 999, "I": 1}, ("S", "I", "b * S * I / N"), infected="I", t_end=14, b=1)
    times = np.arange(1.0, 15)
    data = pd.DataFrame({"t": times, "p": 1 / (1 + 999 * np.exp(-times))})
    options = {"noise": {"p": "normal:0.05"}, "starts": 2, "replicates": 0, "workers": 1, "rng": 1}
    results = experiments.fit(model, data, time="t", observe={"p": "prevalence"}, vary={"b": (0.5, 2)}, **options)
    right = np.clip(stats.norm.interval(0.95, data["p"], 0.05), 0, 1)
    assert results.tables["fit"][["noise_low", "noise_high"]].to_numpy().T == pytest.approx(right, abs=1e-4)
