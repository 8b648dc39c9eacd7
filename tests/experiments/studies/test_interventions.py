"""What the studies show of rules, triggers and campaigns."""

import json
import math
import tomllib

import numpy as np
import pandas as pd
import pytest
import tomli_w
from scipy import stats

import experiments
from experiments.showing.describe import describe
from experiments.statistics.firings import firing_tables
from experiments.statistics.intervals import ratio_with_interval
from experiments.studies.run.experiment_file import experiment_path
from ode_reference import InputError, Note, load_model
from ode_reference.dynamics.solving import trajectory
from tests.support import assert_mean, assert_share, z_limit

SIR = {
    "t_end": 4,
    "infected": ["I"],
    "initial": {"S": 180, "I": 20, "R": 0},
    "parameters": {"beta": 2, "gamma": 1},
    "flow": [
        {"from": "S", "to": "I", "rate": "beta * S * I / N"},
        {"from": "I", "to": "R", "per_person": "gamma", "name": "diagnoses"},
    ],
}
TRACING = {"name": "traced", "when": "diagnoses", "from": ["S", "I"], "to": "R", "chance": 0.5}
HALVING = {"when": "I >= 25", "at": 0.01, "set": {"beta": "beta / 2"}}
PER_PERSON = "infections_averted_per_reached"


def plan(*scenarios, **keys):
    named = [{"name": f"s{k}", **scenario} for k, scenario in enumerate([{}, *scenarios])]
    return {"model": SIR, "network": "regular:3", "points": 5, "replicates": 30, "seed": 1, "scenario": named} | keys


def legend_of(figure):
    return [label.get_text() for label in figure.legends[0].get_texts()]


def test_the_ends_of_fiellers_interval_are_where_the_t_test_begins_to_reject():
    rng = np.random.default_rng(1)
    below = rng.poisson(4, 12)
    above = 0.5 * below + rng.normal(size=12)
    ratio, low, high = ratio_with_interval(above, below)
    assert ratio == pytest.approx(above.sum() / below.sum())
    assert [stats.ttest_1samp(above - r * below, 0).pvalue for r in (low, high)] == pytest.approx([0.05, 0.05])
    assert np.isnan(ratio_with_interval(above, below - below.mean() + 0.1)).all()


def test_a_triggers_times_follow_the_first_of_twenty_exponential_stays():
    decay = {"t_start": 5, "t_end": 5.05, "initial": {"A": 20, "B": 0}, "parameters": {"k": 1}}
    decay |= {"flow": [{"from": "A", "to": "B", "per_person": "k"}], "change": [{"when": "B >= 0.5", "set": {"k": 0}}]}
    results = experiments.simulate(decay, replicates=2000, points=2, rng=1, workers=1)
    (row,), runs = results.findings["firings"], results.tables["firings_by_replicate"]
    assert_share(round(2000 * row["p_fired"]), 2000, chance := 1 - math.exp(-1))
    assert_mean(runs["first_time"].dropna(), 5 + (wait := (1 - math.exp(-1) / chance) / 20))
    assert_mean(runs["time_in_force"], chance * (0.05 - wait))
    assert row["first_time"] == pytest.approx(runs["first_time"].mean())
    assert row["first_time_q975"] == pytest.approx(runs["first_time"].quantile(0.975))
    assert (row["first_time_ode"], row["firings_ode"]) == (pytest.approx(5 - math.log(1 - 0.5 / 20)), 1)
    assert runs["firings"].tolist() == results.tables["trajectories"]["B"][1::2].tolist()
    assert f"{row['p_fired']:.1%} of runs" in str(results)


def test_with_draws_the_odes_first_time_is_over_those_in_which_it_fires():
    decay = {"t_end": 1, "initial": {"A": 10, "B": 0}, "parameters": {"k": 1}}
    decay |= {"flow": [{"from": "A", "to": "B", "per_person": "k"}], "change": [{"when": "B >= 5", "set": {"k": 0}}]}
    model, times = load_model(decay), np.array([0.0, 1.0])
    draws = [{"ode": trajectory(model.with_parameters(k=k), times, details=True)} for k in (0.1, 2)]
    (row,) = firing_tables(model, 1, draws)["firings"].to_dict("records")
    assert (row["firings_ode"], row["first_time_ode"]) == (0.5, pytest.approx(math.log(2) / 2))


def test_a_sweep_reaches_a_rule_and_the_baseline_counts_none():
    """In couples with no transmission, an index case's partner is still in S, and is reached with the chance."""
    rule = TRACING | {"from": "S", "chance": "rule * degree"}
    keys = {"parameters": {"rule": 1, "degree": 1}, "sweep": {"rule": [0.4, 1], "degree": [0.5]}, "set": {"beta": 0}}
    results = experiments.run(plan({"rule": [rule]}, network="regular:1", replicates=200, workers=1, **keys))
    outcomes, incidence = results.tables["outcomes"], results.tables["incidence"]
    expected = 20 * (1 - math.exp(-4)) * 180 / 199 * np.array([0, 0.2, 0, 0.5])
    error = (outcomes["total_traced_high"] - outcomes["total_traced"]) / 1.97
    assert (abs(outcomes["total_traced"] - expected) <= z_limit(2) * error).all()
    assert incidence.groupby("scenario")["measure"].agg(list).map(tuple).nunique() == 1
    assert not any("nothing in this run uses" in line for line in results.warnings)


@pytest.fixture(scope="module")
def compared():
    campaign = {"at": 0.5, "move": {"from": "S", "to": "R", "count": 30, "order": "random", "name": "places"}}
    return experiments.run(plan({"rule": [TRACING]}, {"change": [campaign]}, {"change": [HALVING]}, workers=1))


def test_infections_averted_for_each_person_reached(compared):
    _, tracing, campaign, trigger = compared.tables["outcomes"].to_dict("records")
    assert tracing[PER_PERSON] == pytest.approx(tracing["infections_averted"] / tracing["total_traced"])
    for ending in ("", "_low", "_high", "_ode"):  # with a fixed number, Fieller's interval is Student's
        assert campaign[PER_PERSON + ending] == pytest.approx(campaign[f"infections_averted{ending}"] / 30)
    assert math.isnan(trigger[PER_PERSON])
    assert "does not clearly reach more people" in str(compared)


def test_the_ode_without_the_rules_averts_nothing_in_any_column(compared):
    outcomes = compared.tables["outcomes"]
    assert outcomes["ode_note"].fillna("").tolist() == ["", "without the rules", "", ""]
    assert outcomes.loc[1].filter(regex="(averted|reached|traced)_ode").isna().all()
    assert outcomes.loc[2, "infections_averted_ode"] > 0


@pytest.mark.slow
def test_r0_at_the_end_is_that_of_every_run_or_is_left_out():
    changes = [HALVING | {"when": when} for when in ("I <= 19", "I >= 1000", "I >= 35")]
    with pytest.warns(Note, match="r0_end is left empty"):
        results = experiments.run(plan(*({"change": [c]} for c in changes), network="complete", t_end=20, workers=1))
    fired = results.tables["firings"]["p_fired"].tolist()
    assert (fired[0], fired[1], 0 < fired[2] < 1) == (1, 0, True)
    assert results.tables["outcomes"]["r0_end"].tolist() == pytest.approx([2, 1, 2, math.nan], nan_ok=True)


@pytest.mark.slow
def test_plots_do_not_mark_a_triggers_earliest_time(compared):
    figure = compared.figures()["overview"]
    upright = {line.get_xdata()[0] for line in figure.axes[0].lines if len(line.get_xdata()) == 2}
    first = np.sort(compared.tables["firings_by_replicate"]["first_time"].fillna(np.inf))
    assert upright == {0.5, first[14]}


@pytest.mark.slow
def test_simulate_labels_the_ode_and_reports_no_gap_to_it():
    results = experiments.simulate(SIR | {"rule": [TRACING]}, "regular:3", replicates=5, rng=1)
    assert "R0 = 2 without the rules" in str(results)
    assert "ODE without the rules" in str(results)
    assert "mean minus ODE" not in str(results)
    overlaid = experiments.plot(experiments.simulate(SIR, "regular:3", replicates=2), results)
    for figure in (*results.figures().values(), *overlaid.values()):
        assert "well-mixed ODE without the rules" in legend_of(figure)


@pytest.mark.slow
def test_a_saved_experiment_reloads_repeats_and_is_told_from_one_with_another_rule(hivabm, tmp_path):
    (tmp_path / "m.toml").write_text(tomli_w.dumps(SIR))
    keys = plan({"rule": [TRACING | {"chance": "c"}], "change": [HALVING]}, model="m.toml", parameters={"c": 0.5})
    (tmp_path / "e.toml").write_text(text := tomli_w.dumps(keys))
    printed = json.loads(hivabm("run e.toml --out first --json").out)
    saved = experiments.load_results("first")
    assert printed == saved.findings == json.loads(hivabm("run e.toml --out first --json").out)
    assert printed["firings"][0]["when"] == "I >= 25"
    for name, table in experiments.run("first").tables.items():
        pd.testing.assert_frame_equal(table, saved.tables[name], check_dtype=False)
    report = (tmp_path / "first/report.html").read_text()
    assert all(words in report for words in ("Triggered changes", "People reached", "each partner in S or I moves"))
    (tmp_path / "e.toml").write_text(text.replace('chance = "c"', 'chance = "c"\ndelay = 0.1'))
    assert "--force" in hivabm("run e.toml --out first", status=2).err


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        (plan({"rule": [TRACING]}, reached=["trace"]), "reached: unknown .* Did you mean 'traced'"),
        (plan({"rule": [TRACING]}, network="complete"), "scenario 's1'.*network"),
        (plan({"rule": [TRACING | {"name": "beta"}]}), "scenario 's1'.*already a parameter"),
        (plan({"rule": [TRACING]}, rule=[TRACING | {"name": "b", "when": "traced"}]), "'s0'.*only another scenario"),
        (plan(parameters={"beta": 1}), "has beta already"),
        (plan({"change": [HALVING]}, parameters={"firings": 1}, sweep={"firings": [1]}), "a column of the results"),
    ],
)
@pytest.mark.filterwarnings("ignore::ode_reference.Note")
def test_mistakes_are_explained(keys, message):
    with pytest.raises(InputError, match=message):
        experiments.run(keys)


def test_a_models_rules_and_changes_in_words():
    move = {"from": "S", "to": "R", "count": "10 * gamma", "order": "degree"}
    changes = [HALVING | {"until": "I <= 5"}, {"at": "2 * gamma", "move": move}]
    rules = [TRACING | {"delay": 0.1, "lookback": 1}, {"when": "diagnoses", "separate": True}]
    words = describe(load_model(SIR | {"change": changes, "rule": rules}))
    for part in (
        "whenever I >= 25: beta goes to beta/2",
        "When I <= 5",
        "At 2*gamma = 2, 10*gamma of S move to R, those",
    ):
        assert part in words
    for part in ("look back of 1", "delay of 0.1", "each partner leaves them.", "R0 = 2 without the rules"):
        assert part in words


@pytest.mark.slow
def test_the_examples_compare_like_with_like():
    def run(name, replicates):
        return experiments.run(tomllib.loads(experiment_path(name).read_text()) | {"replicates": replicates})

    results = run("index-testing", 30)
    _, index, *at_random = results.tables["outcomes"].to_dict("records")
    error = (index["reached_high"] - index["reached"]) / stats.t.ppf(0.975, 29)
    assert all(abs(row["reached"] - index["reached"]) < z_limit() * error for row in at_random)
    assert "raises R0" not in str(results)
    _, at_random, by_degree, to_partners = run("prep-targeting", 100).tables["outcomes"].to_dict("records")
    assert at_random["reached"] == by_degree["reached"] == to_partners["reached"] == 500
    assert at_random[f"{PER_PERSON}_high"] < to_partners[f"{PER_PERSON}_low"]
    assert to_partners[f"{PER_PERSON}_high"] < by_degree[f"{PER_PERSON}_low"]


@pytest.mark.parametrize(
    ("move", "cause"), [({}, "has no `name`"), ({"name": "diagnoses"}, "also counts a flow's ordinary events")]
)
def test_people_reached_are_left_out_where_the_names_would_miscount_them(move, cause):
    campaign = {"at": 1, "move": {"from": "S", "to": "R", "count": 60} | move}
    experiment = plan({"change": [campaign], "rule": [TRACING]}, replicates=3)
    with pytest.warns(Note, match=cause):
        assert PER_PERSON not in experiments.run(experiment).tables["outcomes"]


def test_a_note_says_that_incidence_lacks_a_campaign_at_the_very_start():
    model = load_model(SIR).with_change(0, move={"from": "S", "to": "R", "count": 30, "name": "doses"})
    with pytest.warns(Note, match="the events of doses at the very start"):
        experiments.simulate(model, replicates=2, points=3, rng=1)
