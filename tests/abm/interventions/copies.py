"""Many copies of a small graph side by side, so that one run gives a large sample."""

from collections import Counter

import numpy as np
import pytest
from scipy import stats

import abm
from abm.networks.network import Network
from tests.support import FALSE_ALARM

ENGINES = ["compiled", "mesa"]
MESA_IS_SLOW = ["compiled", pytest.param("mesa", marks=pytest.mark.slow)]


def run_copies(model, edges, starts, copies, engine, **options):
    """Person k of copy c has the label c * len(starts) + k. Each edge carries its flow's coefficient as written."""
    pairs = np.array(sorted(map(sorted, edges)), np.int32).reshape(-1, 2)
    pairs = (pairs + len(starts) * np.arange(copies, dtype=np.int32)[:, None, None]).reshape(-1, 2)
    network = Network("copies", copies * len(starts), pairs, starts=list(starts) * copies)
    options = {"transmission": "per-partnership", "points": 2, "events": True, "rng": 1} | options
    return abm.simulate(model, network, replicates=1, engine=engine, workers=1, **options)


def last_states(result, starts):
    """Each copy's compartments at the end, by the log."""
    states = np.array(list(starts) * (round(result.model.population) // len(starts)), object)
    last = result.events.drop_duplicates("person", keep="last")
    states[last["person"].to_numpy(int)] = last["to"].to_numpy(object)
    assert [(states == name).sum() for name in result.model.compartments] == result.counts[0, -1].tolist()
    return list(map(tuple, states.reshape(-1, len(starts))))


def assert_drawn_from(sample, chances):
    """Pearson's test, with the rare outcomes pooled. An outcome that has no chance fails at once."""
    seen = Counter(sample)
    assert not {outcome for outcome in seen if chances.get(outcome, 0) < 1e-12}
    cells = [np.zeros(2)]  # each has the numbers observed and expected
    for outcome in sorted(chances, key=chances.get):
        if cells[-1][1] >= 10:
            cells.append(np.zeros(2))
        cells[-1] += seen[outcome], chances[outcome] * len(sample)
    if cells[-1][1] < 10:
        cells[-2:] = [cells[-2] + cells[-1]]
    assert stats.chisquare(*np.transpose(cells)).pvalue > FALSE_ALARM
