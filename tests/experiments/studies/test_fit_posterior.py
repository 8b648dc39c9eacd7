"""The parts of a fit's posterior that a short chain is too noisy to check: priors, noise and the chain's verdict."""

import numpy as np
import pytest
from scipy import integrate, signal, stats

from experiments.studies.fit import doubts, sampling
from experiments.studies.fit.noise import KINDS
from experiments.studies.fit.unknowns import unknowns_of
from tests.support import make_model, z_limit

DECAY = make_model({"X": 1000}, ("X", None, "k * X"), k=0.2)
STEPS, WALKERS = 2000, 24


@pytest.mark.parametrize("bounds", [(0.1, 1), (0.001, 0.9)], ids=["linear scale", "log scale"])
@pytest.mark.parametrize(
    ("prior", "exact"),
    [
        ("normal:0.3,0.2", stats.norm(0.3, 0.2)),
        ("lognormal:0.3,0.7", stats.lognorm(0.7, scale=0.3)),
        ("gamma:3,8", stats.gamma(3, scale=1 / 8)),
        ("beta:2.5,4", stats.beta(2.5, 4)),
    ],
    ids=["normal", "lognormal", "gamma", "beta"],
)
def test_a_prior_gives_each_range_of_values_its_probability(prior, exact, bounds):
    """The chain moves over positions from 0 to 1, so on a log scale the density needs the Jacobian."""
    (unknown,) = unknowns_of(DECAY, {"k": bounds}, {"k": prior})
    positions = [0.3, 0.6, 0.9, 1.0]
    mass = np.array([integrate.quad(lambda x: np.exp(unknown.log_prior(x)), 0, end)[0] for end in positions])
    expected = exact.cdf([unknown.value(end) for end in positions]) - exact.cdf(bounds[0])
    assert mass / mass[-1] == pytest.approx(expected / expected[-1], rel=1e-6)


@pytest.mark.parametrize(("bounds", "middle"), [((1, 99), 50), ((1, 100), 10), ((0, 1000), 500), ((-3, 1), -1)])
def test_bounds_that_span_two_decades_are_on_a_log_scale(bounds, middle):
    (unknown,) = unknowns_of(DECAY, {"k": bounds}, {})
    assert [unknown.value(position) for position in (0, 0.5, 1)] == pytest.approx([bounds[0], middle, bounds[1]])


NOISES = {
    "normal": lambda mean, sd: stats.norm(mean, sd),
    "lognormal": lambda median, sd: stats.lognorm(sd, scale=median),
    "poisson": lambda mean, _: stats.poisson(mean),
    "negative-binomial": lambda mean, size: stats.nbinom(size, size / (size + mean)),
}
SEEN, MEANS = np.array([3.0, 30, 18, 70]), np.array([8.0, 15, 30, 45])


@pytest.mark.parametrize("kind", NOISES)
def test_the_range_of_the_noise_holds_95_percent(kind):
    assert KINDS[kind].central_range(MEANS, 1.5) == pytest.approx(np.array(NOISES[kind](MEANS, 1.5).interval(0.95)))


@pytest.mark.parametrize("kind", ["normal", "lognormal", "negative-binomial"])
def test_an_estimated_spread_is_integrated_out_flat_in_its_logarithm(kind):
    spreads = np.geomspace(1e-2, 1e6, 4000)[:, None]

    def exact(means):
        noise = NOISES[kind](means, spreads)
        return np.log((noise.pmf if kind == "negative-binomial" else noise.pdf)(SEEN).prod(axis=1).sum())

    found = KINDS[kind].log_marginal(SEEN, MEANS) - KINDS[kind].log_marginal(SEEN, 2 * MEANS)
    assert found == pytest.approx(exact(MEANS) - exact(2 * MEANS), abs=1e-5)


@pytest.mark.parametrize(("r_hat", "mixed"), [(1.05, True), (1.15, False), (3, False)])
def test_walkers_that_keep_apart_have_not_mixed(r_hat, mixed):
    """Each walker's draws are independent, so only R-hat = sqrt(1 + variance between / variance within) can tell."""
    draws = stats.zscore(np.random.default_rng(1).normal(size=(STEPS, WALKERS, 2)), axis=0)
    draws[:, :, 1] += np.sqrt(r_hat**2 - 1) * np.resize([-1, 1], WALKERS)
    chain = sampling._judge(5 * draws, STEPS)
    assert chain["r_hat"] == pytest.approx(r_hat, rel=1e-3)
    assert chain["mixed"] == mixed
    assert any("has not mixed" in doubt for doubt in doubts.of_chain(chain, 100)) != mixed


def _autoregressive(steps, walkers, correlation):
    """Its autocorrelation time is (1 + correlation) / (1 - correlation)."""
    shocks = np.random.default_rng(1).normal(size=(steps + 100, walkers, 1))
    return signal.lfilter([1], [1, -correlation], shocks, axis=0)[100:]


def test_correlated_draws_are_worth_fewer():
    chain = sampling._judge(_autoregressive(STEPS, WALKERS, 0.6), STEPS)
    time, draws = 4, STEPS * WALKERS
    # The estimate sums the correlations at lags within five times either way; each adds about 2 / draws of variance.
    tolerance = z_limit() * np.sqrt(2 * (10 * time + 1) / draws)
    assert chain["autocorrelation_time"] == pytest.approx(time, rel=tolerance)
    assert chain["effective_draws"] == pytest.approx(draws / time, rel=tolerance)
    assert not list(doubts.of_chain(chain, 18_000))
    assert "are worth" in next(doubts.of_chain(chain, 32_000))


def test_a_chain_of_few_autocorrelation_times_has_not_mixed():
    chain = sampling._judge(_autoregressive(45, 200, 0.6), 45)
    assert chain["r_hat"] < 1.1
    assert not chain["mixed"]
