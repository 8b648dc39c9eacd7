"""Whether a fit's uncertainty means what it says, on simulated data.

python -m benchmarks.fitting    # these rows of the verification alone

The data and the grid come from closed forms, such as the logistic solution of SIS, so they owe nothing to our solver
or likelihood.
"""

import tempfile
import warnings
from collections.abc import Iterator
from pathlib import Path

import numpy as np
import pandas as pd
from scipy import stats

import experiments
import ode_reference as ode
from tests.support import make_model

PEOPLE, FIRST, TIMES = 10_000, 20, np.arange(1, 16)
TRUTH = {"beta": 1.2, "gamma": 0.4}
BOUNDS = {"beta": (0.5, 3), "gamma": (0.01, 1)}  # one on each scale
SIS = make_model(
    {"S": PEOPLE - FIRST, "I": FIRST},
    ("S", "I", "beta * S * I / N"),
    ("I", "S", "gamma * I"),
    infected=["I"],
    t_end=15,
    **TRUTH,
)
Check = tuple[str, str, float]


def infected(beta: np.ndarray | float, gamma: np.ndarray | float) -> np.ndarray:
    growth = beta - gamma
    return FIRST * np.exp(growth * TIMES) / (1 + FIRST * beta / PEOPLE * np.expm1(growth * TIMES) / growth)


def fit_to(seen: np.ndarray, noise: str, **options: object) -> experiments.Results:
    with tempfile.TemporaryDirectory() as folder:
        pd.DataFrame({"t": TIMES, "seen": seen}).to_csv(path := Path(folder, "simulated.csv"), index=False)
        described = {"time": "t", "observe": {"seen": "I"}, "noise": {"seen": noise}, "vary": BOUNDS}
        return experiments.fit(SIS, path, **described, starts=2, replicates=0, points=2, workers=1, **options)


def coverage(sets: int = 200) -> Iterator[Check]:
    rng, mean = np.random.default_rng(1), infected(**TRUTH)
    noises = {"normal": lambda: rng.normal(mean, 200), "poisson": lambda: rng.poisson(mean)}
    for noise, draw in noises.items():
        found = [fit_to(draw(), noise, rng=k).findings["intervals"] for k in range(sets)]
        hits = {name: sum(own[name][0] <= value <= own[name][1] for own in found) for name, value in TRUTH.items()}
        figures = ", ".join(f"{name} {count / sets:.1%}" for name, count in hits.items())
        p_value = min(1.0, len(hits) * min(stats.binomtest(count, sets, 0.95).pvalue for count in hits.values()))
        yield f"coverage of 95% intervals, {noise} noise, {sets} data sets", figures, p_value


def posterior_against_grid(draws: int = 3000) -> Iterator[Check]:
    """The grid integrates the sd out by brute force. Each marginal's distribution is compared at five quantiles."""
    seen = np.random.default_rng(2).normal(infected(**TRUTH), 500)
    results = fit_to(seen, "normal", posterior=draws, rng=1)
    axes = {"beta": np.linspace(*BOUNDS["beta"], 1201), "gamma": np.geomspace(*BOUNDS["gamma"], 1201) * (1 - 1e-9)}
    squares = np.array([((seen - infected(beta, axes["gamma"][:, None])) ** 2).sum(axis=1) for beta in axes["beta"]])
    density = sum(np.exp(-squares / (2 * sd**2)) / sd ** len(seen) for sd in np.geomspace(100, 5000, 60))
    levels, gaps = np.array([0.025, 0.25, 0.5, 0.75, 0.975]), []
    for (name, values), marginal in zip(axes.items(), (density.sum(axis=1), density.sum(axis=0)), strict=True):
        quantiles = np.interp(levels, (marginal.cumsum() - marginal / 2) / marginal.sum(), values)
        gaps.append((results.tables["posterior"][name].to_numpy()[:, None] < quantiles).mean(axis=0) - levels)
    # The draws are a sample of the chain, so the two errors add.
    chain = results.findings["posterior"]["chain"]
    effective = chain["effective_draws"]
    z = np.abs(gaps) / np.sqrt(levels * (1 - levels) * (1 / draws + 1 / effective))
    figures = f"greatest gap in probability {np.abs(gaps).max():.3f}, greatest z {z.max():.2f}"
    figures += f"; {chain['solves'] / effective:.1f} solves for each effective draw"
    yield f"posterior against a grid, {draws:,} draws", figures, min(1.0, 2 * z.size * stats.norm.sf(z.max()))


def shares_of_modes(fits: int = 10, draws: int = 400) -> Iterator[Check]:
    """Two stages give the same output in either order. A prior of a tilts the two modes, by a factor from a grid."""
    model = make_model({"A": 1000, "B": 0, "C": 0}, ("A", "B", "a * A"), ("B", "C", "b * B"), t_end=15, a=1, b=0.2)

    def finished(a: np.ndarray | float, b: np.ndarray | float) -> np.ndarray:
        return 1000 * (1 - (b * np.exp(-a * TIMES) - a * np.exp(-b * TIMES)) / (b - a))

    seen = np.random.default_rng(3).normal(finished(1, 0.2), 5)
    fast, slow = np.meshgrid(np.linspace(0.7, 1.5, 401), np.linspace(0.17, 0.23, 401))
    likelihood = np.exp(-(((seen - finished(fast[..., None], slow[..., None])) / 5) ** 2).sum(axis=2) / 2)
    masses = [(likelihood * stats.norm.pdf(a, 0, 0.5)).sum() for a in (fast, slow)]
    exact, data = masses[0] / sum(masses), pd.DataFrame({"t": TIMES, "c": seen})
    described = {"time": "t", "observe": {"c": "C"}, "noise": {"c": "normal:5"}, "vary": dict.fromkeys("ab", (0.05, 2))}
    options = {"prior": {"a": "normal:0,0.5"}, "posterior": draws, "replicates": 0, "points": 2, "workers": 1}
    tables = [experiments.fit(model, data, **described, **options, rng=k).tables["posterior"] for k in range(fits)]
    shares = np.array([(table["a"] > table["b"]).mean() for table in tables])
    figures = f"{shares.mean():.1%} of the draws, for {exact:.1%} of the mass"
    yield f"the lesser of two modes, {fits} fits", figures, stats.ttest_1samp(shares, exact).pvalue


def checks() -> Iterator[Check]:
    yield from coverage()
    yield from posterior_against_grid()
    yield from shares_of_modes()


if __name__ == "__main__":
    warnings.simplefilter("ignore", ode.Note)
    for row in checks():
        print("| {} | {} | {:.2g} |".format(*row), flush=True)
