"""Changes that wait for a condition, in both engines, against first-passage times and a master equation."""

import numpy as np
import pytest
from scipy import stats
from scipy.linalg import expm

import abm
import ode_reference as ode
from abm.result import registers_of
from ode_reference.description.triggers import firings, triggers_of
from tests.abm.interventions.copies import ENGINES, MESA_IS_SLOW, assert_drawn_from
from tests.support import FALSE_ALARM, assert_mean, written

RUNS = {"compiled": 5_000, "mesa": 100}


def run(text, engine, runs, graph=None, points=2):
    return abm.simulate(written(text), graph, points=points, replicates=runs, engine=engine, rng=1, workers=1)


def fired(result, what, change=0):
    names = list(triggers_of(result.model).registers)
    rows = (firings(result.model, dict(zip(names, row, strict=True)), result.times[-1]) for row in registers_of(result))
    return np.array([each[change][what] for each in rows])


@pytest.mark.parametrize(
    ("engine", "people", "left", "graph", "runs"),
    [
        ("compiled", 12, 4, None, 3_000),
        ("compiled", 12, 4, "regular:2", 3_000),
        ("compiled", 1_000_000, 400_000, None, 300),  # where it leaps
        pytest.param("mesa", 12, 4, None, 60, marks=pytest.mark.slow),
    ],
)
@pytest.mark.parametrize("condition", ["A == {left}", "losses > {lost} - 1"])
def test_a_decay_is_stopped_at_its_first_passage(engine, people, left, graph, runs, condition):
    text = f"""
    t_end = 20
    initial = {{ A = {people}, B = 0 }}
    parameters = {{ k = 1 }}
    flow = [{{ from = "A", to = "B", rate = "k * A", name = "losses" }}]
    change = [{{ when = "{condition.format(left=left, lost=people - left)}", set = {{ k = 0 }} }}]
    """
    result = run(text, engine, runs, graph)
    assert (result.counts[:, -1, 0] == left).all()
    # The time is an order statistic of exponential lives, and so exp(-time) is one of uniform numbers.
    law = stats.beta(left + 1, people - left)
    assert stats.kstest(np.exp(-fired(result, "first")), law.cdf).pvalue > FALSE_ALARM


@pytest.mark.parametrize("engine", MESA_IS_SLOW)
def test_a_condition_that_time_overtakes_fires_at_a_queues_busy_period(engine):
    text = """
    t_end = 60
    initial = { X = 1, Y = 2 }
    parameters = { arrivals = 0.5 }
    flow = [{ to = "X", rate = "arrivals" }]
    change = [{ when = "t >= X", set = { arrivals = 0 } }]
    """
    result = run(text, engine, RUNS[engine])
    served = result.counts[:, -1, 0]
    assert fired(result, "first") == pytest.approx(served, rel=1e-12)
    assert (run(text, engine, 20, points=47).counts[:, -1, 0] == served[:20]).all()  # outputs change no path
    assert_drawn_from(served.tolist(), {n: stats.poisson.pmf(n - 1, 0.5 * n) / n for n in range(1, 200)})  # Borel


@pytest.mark.parametrize("engine", ENGINES)
def test_brief_windows_of_time_are_all_found_though_nothing_else_happens(engine):
    text = """
    t_end = 20
    initial = { A = 9, B = 0 }
    flow = [{ from = "B", to = "A", per_person = 0 }]
    [[change]]
    at = 2
    when = "sin(t) >= 0.999999"
    until = "sin(t) < 0.999999"
    move = { from = "A", to = "B", count = 1 }
    """
    result, half = run(text, engine, 1), np.arccos(0.999999)
    assert result.counts[0, -1].tolist() == [7, 2]
    found = [fired(result, what)[0] for what in ("firings", "first", "last", "time_in_force")]
    assert found == pytest.approx([2, 2.5 * np.pi - half, 4.5 * np.pi - half, 4 * half], abs=1e-8)


@pytest.mark.parametrize("engine", MESA_IS_SLOW)
def test_switching_on_and_off_follows_the_master_equation(engine):
    text = """
    t_end = 3
    initial = { X = 1, Y = 2 }
    parameters = { entries = 8 }
    flow = [{ to = "X", rate = "entries" }, { from = "X", per_person = 1 }]
    change = [{ when = "X >= 5", until = "X <= 2", set = { entries = "entries / 8" } }]
    """
    states = [(x, False) for x in range(5)] + [(x, True) for x in range(3, 25)]
    rates = np.zeros((len(states), len(states)))
    for k, (x, on) in enumerate(states):
        for y, rate in ((min(x + 1, 24), 1 if on else 8), (max(x - 1, 0), x)):
            rates[k, states.index((y, y > 2 if on else y >= 5))] += rate
    rates -= np.diag(rates.sum(axis=1))
    # The upper right block of this exponential is the integral of the chances over time.
    both = expm(3 * np.block([[rates, np.eye(len(states))], [0 * rates, 0 * rates]]))[1]
    chances, times = np.split(both, 2)
    result = run(text, engine, RUNS[engine])
    assert_drawn_from(result.counts[:, -1, 0].tolist(), dict(enumerate(np.bincount([x for x, _ in states], chances))))
    assert_mean(fired(result, "time_in_force"), times[5:].sum())
    assert_mean(fired(result, "firings"), 8 * times[4])


@pytest.mark.parametrize("engine", MESA_IS_SLOW)
def test_a_ramp_begins_when_its_trigger_fires_and_quantities_follow_it(engine):
    text = """
    t_end = 3
    initial = { A = 1, B = 0, X = 2 }
    parameters = { entries = 0 }
    quantities = { pace = "entries + 0 * A" }
    flow = [{ from = "A", to = "B", per_person = 1 }, { to = "X", rate = "entries" }]
    change = [{ when = "B >= 1", over = 2, set = { entries = 10 } }]
    """
    result = run(text, engine, RUNS[engine], points=4)
    since = np.maximum(result.times - np.nan_to_num(fired(result, "first"), nan=3)[:, None], 0)
    assert_mean(result.counts[:, :, 2] - 2 - 2.5 * np.minimum(since, 2) ** 2 - 10 * np.maximum(since - 2, 0), 0)
    assert result.quantities()["mean"].to_numpy() == pytest.approx(5 * np.minimum(since, 2).mean(axis=0))


@pytest.mark.parametrize("engine", ENGINES)
def test_at_one_instant_come_campaigns_then_rules_then_triggers_from_the_first(engine):
    text = """
    t_end = 2
    initial = { A = 1, S = 9, T = 0, U = 0, V = 0, W = 0 }
    flow = [{ from = "W", to = "S", per_person = 0 }]
    rule = [{ when = "told", from = "S", to = "T" }, { when = "retold", from = "S", to = "U" }]
    change = [
      { when = "V >= 3", move = { from = "U", to = "W", share = 1 } },
      { when = "A == 0 and T + V <= 1", move = { from = "S", to = "W", share = 1 } },
      { when = "T >= 1", move = { from = "T", to = "V", share = 1, name = "retold" } },
      { when = "U >= 1", move = { from = "S", to = "W", share = 1 } },
      { at = 1, move = { from = "A", to = "V", share = 1, name = "told" } },
    ]
    """
    result = run(text, engine, 3, "watts-strogatz:2,0", points=3)
    assert (result.counts[:, 1] == [0, 5, 0, 0, 3, 2]).all()


@pytest.mark.parametrize("engine", ENGINES)
@pytest.mark.parametrize(
    ("change", "words"),
    [
        ('when = "A == 0", until = "A == 0", set = { k = 2 }', "again and again"),
        ('when = "B == 1", set = { k = "k - 2 * step(t - 1e-9) * step(0.999 - t)" }', "negative"),
    ],
)
def test_a_trigger_that_goes_wrong_in_a_run_stops_it(engine, change, words):
    text = f"""
    t_end = 9
    initial = {{ A = 5, B = 0 }}
    parameters = {{ k = 1 }}
    flow = [{{ from = "A", to = "B", rate = "k * A" }}]
    change = [{{ {change} }}]
    """
    with pytest.raises(ode.InputError, match=words):
        run(text, engine, 5)
