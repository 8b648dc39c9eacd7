"""The tables that users read, against closed forms."""

import numpy as np
import pytest

import abm
import experiments
from tests.support import make_model, z_limit

FORCE, DEATH = 0.1, 0.3
#: S is infected at a constant rate. V is never infected, but its time is lived uninfected too.
EXPOSED = make_model(
    {"S": 15_000, "V": 5000, "I": 2000},
    ("S", "I", "force * S"),
    ("I", None, "death * I"),
    infected=["I"],
    t_end=2,
    force=FORCE,
    death=DEATH,
)
TIMES = np.linspace(0, 2, 5)


def _incidence_per_100():
    infections = -np.diff(15_000 * np.exp(-FORCE * TIMES))
    return 100 * infections / (infections / FORCE + 5000 * np.diff(TIMES))


def _measure(table, name):
    return table[(table["measure"] == name) & (table["time"] > 0)]


def test_the_odes_incidence_is_per_time_lived_uninfected():
    found = _measure(experiments.ode(EXPOSED, points=len(TIMES)).tables["overview"], "incidence_per_100")
    # Even the trapezoid rule is within (force * step)² / 12 of the time lived.
    assert found["ode"].to_numpy() == pytest.approx(_incidence_per_100(), rel=(FORCE * 0.5) ** 2 / 12)


def test_the_agents_incidence_is_per_time_lived_uninfected():
    runs = 200
    result = abm.simulate(EXPOSED, points=len(TIMES), replicates=runs, rng=1, workers=1)
    found = _measure(result.overview(), "incidence_per_100")
    assert (abs(found["mean"] - _incidence_per_100()) < z_limit(len(found)) * found["sd"] / np.sqrt(runs)).all()


def test_a_small_runs_incidence_is_per_time_that_its_own_people_lived_uninfected():
    """Where a run follows the ODE, an error in its time lived is corrected along with that of the trapezoid rule."""
    result = abm.simulate(EXPOSED.with_population(110), points=len(TIMES), replicates=1, workers=1, rng=1)
    S, V, _ = result.counts[0].T
    lived = [np.trapezoid((S + V)[k : k + 2], TIMES[k : k + 2]) for k in range(len(TIMES) - 1)]
    found = _measure(result.overview(), "incidence_per_100")
    assert found["mean"].to_numpy() == pytest.approx(-100 * np.diff(S) / lived, rel=(FORCE * 0.5) ** 2 / 12)
