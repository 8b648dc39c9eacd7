"""The parts of a fit's posterior that a short chain is too noisy to check: priors and noise."""

import numpy as np
import pytest
from scipy import integrate, stats

from experiments.studies.fit.noise import KINDS
from experiments.studies.fit.unknowns import unknowns_of
from tests.support import make_model

DECAY = make_model({"X": 1000}, ("X", None, "k * X"), k=0.2)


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
