"""Rules, triggers and campaigns within the compiled engine: its state, its bounds and its leaps."""

import math

import numpy as np
import pytest
from scipy import stats

import ode_reference as ode
from abm.engine.campaigns import _share_out
from abm.engine.graph.people import kept_rows
from abm.running.progress import ignore
from ode_reference.description.triggers import triggers_of
from tests.abm.engine.test_replicates import NETWORKS, assert_pieces_agree, runner_of
from tests.support import FALSE_ALARM, assert_mean, make_model, small_model, written

TRACING = """
    t_end = 1.6
    infected = ["I", "T"]
    initial = { S = 90, I = 30, T = 0, P = 0 }
    parameters = { beta = 4, coverage = 0.6 }
    flow = [
        { from = "S", to = "I", rate = "beta * S * I / N" },
        { from = "I", to = "T", per_person = 1, name = "diagnoses" },
        { to = "S", rate = "1.5 * N" },
        { from = ["I", "T"], per_person = 0.7, name = "died" },
    ]
    rule = [
        { name = "traced", when = ["diagnoses", "traced", "died"], from = "I", to = "T", delay = 0.2, lookback = 0.5 },
        { when = ["diagnoses", "places"], from = "S", to = "P", chance = "coverage * exp(-t)" },
        { when = "traced", separate = true, chance = 0.5, delay = 0.1 },
    ]
    [[change]]
    when = "diagnoses >= 10"
    set = { coverage = "coverage / 2" }
    move = { from = "S", to = "P", count = 7.5, order = "partner", name = "places" }
    [[change]]
    when = "prevalence >= 0.25"
    until = "prevalence <= 0.22"
    set = { beta = 1 }
    over = 0.1
"""
ON_A_GRAPH = pytest.mark.parametrize("name", list(NETWORKS)[1:])


def register(runner, output, name):
    return output.registers[:, -1, list(triggers_of(runner.model).registers).index(name)]


@ON_A_GRAPH
def test_growing_arrays_change_no_path_while_picks_wait(name, monkeypatch):
    roomy = runner_of(written(TRACING), *NETWORKS[name], growth=100)
    monkeypatch.setattr("abm.engine.graph.rings._rows_needed", lambda *_: (1 << 14, 1 << 14))
    expected = roomy.named_log(roomy.run(range(1), ignore, logging=True), 0)
    monkeypatch.undo()
    monkeypatch.setattr("abm.engine.runner._FIRST_LOG_ROWS", 1)
    tight = runner_of(written(TRACING), *NETWORKS[name])
    output = tight.run(range(1), lambda _: tight.thread.latest.verify(), logging=True)
    assert tight.named_log(output, 0).equals(expected)
    assert expected["rule"].nunique() == 3
    assert len(tight.thread.latest.people.nodes) > 2 * 120


@ON_A_GRAPH
def test_a_replicate_leaves_nothing_to_the_next(name):
    runner, alone = (runner_of(written(TRACING), *NETWORKS[name]) for _ in range(2))
    assert (runner.run(range(4), ignore).counts[3] == alone.run(range(3, 4), ignore).counts[0]).all()


@pytest.mark.slow
@pytest.mark.parametrize("name", ["partnerships", "hubs with turnover", "vacancies"])
def test_a_run_with_rules_and_triggers_can_go_in_pieces(name):
    assert_pieces_agree(runner_of(written(TRACING), *NETWORKS[name]), 300)


def test_memory_for_former_partners_follows_the_look_back():
    def rows(lookback, t_end):
        flow = {"from": "A", "to": "B", "per_person": 0.01, "name": "told"}
        rule = {"when": "told", "from": "A", "to": "B", "chance": 0.01, "lookback": lookback}
        model = ode.load_model({"t_end": t_end, "initial": {"A": 1000, "B": 0}, "flow": [flow], "rule": [rule]})
        replicate = runner_of(model, "regular:4", {"turnover": 2}).start(0)
        replicate.advance()
        return len(kept_rows(replicate.people)["formers"]), len(replicate.people.formers)

    # Each of the 4,000 stubs changes partner twice in a unit of time. An exchange writes four rows.
    for lookback, t_end in ((0.1, 1), (0.1, 30), (1, 30)):
        remembered, capacity = rows(lookback, t_end)
        assert abs(remembered / 4 - 2000 * lookback) < 4 * math.sqrt(2000 * lookback) + 20 * lookback
        assert capacity < 3 * 8000 * lookback
    assert rows(0, 1) == (0, 0)


@pytest.mark.parametrize(("graph", "people"), [(None, 300), (None, 10**7), ("regular:6", 300)])
def test_a_trigger_fires_at_the_very_event_that_makes_it_hold(graph, people):
    """It stops all flows, so the last counts are those at which it fired."""
    flows = ("S", "I", "3 * on * S * I / N"), ("I", "R", "on * I")
    model = make_model({"S": 0.9 * people, "I": 0.1 * people, "R": 0}, *flows, infected="I", on=1)
    for condition, column, count in (("prevalence >= 0.17", 1, 0.17), ("infections >= 0.33 * N", 3, 0.33)):
        runner = runner_of(model.with_change(when=condition, set={"on": 0}), graph)
        ends = runner.run(range(20), ignore).counts[:, -1, column]
        assert (ends <= round(count * people)).all()
        assert (ends == round(count * people)).sum() > 10


@pytest.mark.parametrize("people", [50, 10**7])
def test_the_time_of_a_first_passage(people):
    """With n people left the next death takes 1/n on average, with the variance 1/n²."""
    model = make_model({"X": people}, ("X", None, "a * X"), t_end=5, a=1)
    runner = runner_of(model.with_change(when=f"X <= {people // 2}", set={"a": 0}), extremes=False)
    first = register(runner, runner.run(range(300), ignore), "@change1.first")
    waits = 1 / np.arange(people // 2 + 1, people + 1)
    assert_mean(np.column_stack([first - waits.sum(), (first - waits.sum()) ** 2 / (waits @ waits)]) * 1e3, [0, 1e3])


def test_a_trigger_is_exact_within_leaps():
    sis = (
        small_model("sis").with_population(10**6).with_change(when="I >= 300000", until="I <= 200000", set={"beta": 0})
    )
    replicate = (runner := runner_of(sis)).start(0)
    replicate.advance(2)
    assert runner.thread.scratch.leap["active"]
    output = runner.run(range(5), ignore)
    assert (output.outcomes["peak_infected"] == 300_000).all()
    assert (register(runner, output, "@change1.firings") > 3).all()


@pytest.mark.parametrize(
    ("condition", "expected"),
    [("sin(t) >= 0.999999", math.asin(0.999999)), ("X * t^2 >= 20", math.sqrt(2)), ("t^2 >= 6.25", 2.5)],
)
def test_a_condition_on_the_time_needs_no_event(condition, expected):
    model = make_model({"X": 10, "Y": 0}, ("X", "Y", "0 * X")).with_change(when=condition, move=[("X", "Y", 1)])
    output = (runner := runner_of(model)).run(range(1), ignore)
    assert register(runner, output, "@change1.first") == pytest.approx(expected, abs=1e-8)
    assert output.counts[0, :, 1].tolist() == [0, 10, 10, 10, 10]  # the second output is at 2.5


def test_time_passes_where_bounds_cannot_rule_a_condition_out():
    model = make_model({"X": 10, "Y": 0}, ("X", "Y", "0 * X"))
    runner = runner_of(model.with_change(when="sin(t)^2 + cos(t)^2 > 1 + 1e-11", move=[("X", "Y", 1)]))
    assert runner.run(range(1), ignore).counts[0, -1, 1] == 0


def test_triggers_that_undo_each_other_are_an_error():
    model = small_model("sis").with_change(when="I >= 20", until="I >= 15", set={"beta": 0})
    with pytest.raises(ode.InputError, match="fires again and again"):
        runner_of(model).run(range(5), ignore)


def test_a_fixed_number_is_shared_out_as_a_hypergeometric_draw():
    rng, members = np.random.default_rng(1), np.array([5, 0, 9, 3])
    draws = np.array([_share_out(7, members, rng) for _ in range(3000)])
    assert (draws.sum(axis=1) == 7).all()
    expected = stats.hypergeom.pmf(range(4), 17, 3, 7) * len(draws)
    assert stats.chisquare(np.bincount(draws[:, 3]), expected).pvalue > FALSE_ALARM
    assert _share_out(10**11, np.array([10**12, 3 * 10**12]), rng).sum() == 10**11
