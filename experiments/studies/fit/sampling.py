"""Draws from the posterior, by two independent ensembles of emcee's walkers."""

import warnings
from functools import partial

import emcee
import numpy as np

from abm.running.progress import progress_bar
from abm.seeds import substream
from ode_reference.arrays import Floats

from .likelihood import Likelihood
from .record import Chain
from .search import covariance
from .tasks import Workers

_ENSEMBLES = 2
_ROUND = 150  # steps between looks at the chain
_TIMES = 25  # autocorrelation times that the kept part must last
_R_HAT = 1.1


def _advance(likelihood: Likelihood, walkers: Floats, steps: int, seed: int) -> Floats:
    """By step, walker and unknown."""
    moves = [(emcee.moves.DEMove(), 0.6), (emcee.moves.DEMove(gamma0=0.2), 0.2), (emcee.moves.StretchMove(), 0.2)]
    sampler = emcee.EnsembleSampler(*walkers.shape, likelihood.log_posterior, moves=moves)
    start = emcee.State(walkers, random_state=np.random.RandomState(np.random.MT19937(seed)).get_state())
    with warnings.catch_warnings(action="ignore", category=RuntimeWarning):  # of a walker that starts at -inf
        sampler.run_mcmc(start, steps, skip_initial_state_check=True)
    return np.asarray(sampler.get_chain())


def _judge(kept: Floats, steps: int) -> Chain:
    length, walkers, _ = kept.shape
    with np.errstate(all="ignore"):
        times = np.nan_to_num(emcee.autocorr.integrated_time(kept, tol=0), nan=length)
        within = kept.var(axis=0).mean(axis=0)
        r_hat = float(np.sqrt(1 + kept.mean(axis=0).var(axis=0) / np.maximum(within, 1e-300)).max())  # Gelman-Rubin
    time = max(float(times.max()), 1.0)
    return Chain(
        walkers=walkers,
        steps=steps,
        autocorrelation_time=time,
        effective_draws=length * walkers / time,
        r_hat=r_hat,
        mixed=length >= _TIMES * time and r_hat < _R_HAT,
    )


def sample(workers: Workers, best: Floats, draws: int, most_steps: int, seed: int) -> tuple[Floats, Chain]:
    """Positions in random order. The walkers go on until they have mixed and give enough, or for `most_steps`."""
    likelihood, rng, size = workers.likelihood, np.random.default_rng(seed), max(12, 4 * len(best))
    ball = rng.multivariate_normal(best, covariance(likelihood, best) / 100, size * _ENSEMBLES, check_valid="ignore")
    chain = np.clip(1 - np.abs(1 - np.abs(ball)), 1e-12, 1 - 1e-12)[None]  # reflected at the bounds
    with progress_bar("posterior", most_steps, workers.progress) as advance:
        for done in range(0, most_steps, _ROUND):
            steps, ensembles = min(_ROUND, most_steps - done), enumerate(np.split(chain[-1], _ENSEMBLES))
            calls = [partial(_advance, likelihood, own, steps, substream(seed, done, k)) for k, own in ensembles]
            chain = np.concatenate([chain, np.concatenate(workers.results(calls), axis=1)])
            verdict = _judge(kept := chain[len(chain) // 4 :], done + steps)
            advance(steps)
            if verdict["mixed"] and verdict["effective_draws"] >= draws:
                break
    every = kept.reshape(-1, len(best))
    return every[rng.choice(len(every), draws, replace=draws > len(every))], verdict
