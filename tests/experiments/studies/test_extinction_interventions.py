"""The extinction study with rules, triggers and campaigns."""

import math

import numpy as np
import pandas as pd
import pytest

import experiments
import ode_reference as ode
from experiments.studies.extinction.point import at_population
from tests.abm.engine.test_limit_rules import PROTECT, TESTS, TRACE, model_with, sis
from tests.support import assert_share, make_model

SIS = make_model({"S": 100_000, "I": 0}, ("S", "I", "beta*S*I/N"), ("I", "S", "I"), infected="I", t_end=60, beta=2)


def study(model, graph=None, **options):
    return experiments.extinction(model, graph, **{"rng": 1, "replicates": 20, "workers": 1} | options)


def test_a_trigger_fires_in_the_outbreaks_that_reach_it_and_theory_is_left_out():
    with pytest.warns(ode.Note, match="`theory` is left out.*waits for a condition"):
        results = study(SIS.with_change(when="I >= 4", set={"beta": 0}), replicates=4000)
    row = results.tables["extinction"].iloc[0]
    assert row["p_extinct"] == 1
    assert "before any change" in str(results)
    assert_share(round(4000 * row["fired_1"]), 4000, (1 / 2 - 1) / (2**-4 - 1))  # the gambler's ruin
    assert row.filter(regex="^theory(?!_method)").isna().all()
    assert results.tables["theory_curves"]["theory"].isna().all()


def test_rounding_the_infection_free_state_to_whole_people_leaves_a_triggers_number():
    flows = (None, "S", "99.96"), ("S", None, "0.1*S"), ("S", "I", "beta*S*I/N"), ("I", None, "I")
    model = make_model({"S": 1000, "I": 0}, *flows, infected="I", beta=2).with_change(when="I >= 20", set={"beta": 0})
    for population, factor in ((1000, 1), (3000, 3)):
        sized = at_population(model, population)
        assert sized.scale / sized.changes[0].scale == pytest.approx(factor, rel=1e-14)


def test_a_campaign_that_infects_leaves_theory_out_and_says_what_is_extinct():
    with pytest.warns(ode.Note, match="first time that nobody is infected"):
        results = study(SIS.with_population(200).with_change(1, move=[("S", "I", 0.1)]), horizon=2)
    assert math.isnan(results.tables["extinction"]["theory"][0])


def test_a_rule_among_the_uninfected_is_noted_in_a_finite_population():
    with pytest.warns(ode.Note, match="acts even while nobody is infected"):
        study(
            model_with(sis(("S", "P", "S", "tested")), PROTECT | {"when": "tested", "delay": 1}),
            "regular:3",
            horizon=0.1,
        )


@pytest.mark.parametrize(
    ("model", "graph", "options", "words"),
    [
        (model_with(sis(), TRACE), None, {}, "Give a network"),
        (model_with(sis(), TRACE), None, {"populations": math.inf}, "Give a network"),
        (model_with(sis(), TRACE | {"delay": 1}), "regular:3", {"network_r0": 1}, "has a delay.*give --r0"),
        (model_with(sis(), PROTECT | {"target": "I", "delay": 1}), "regular:3", {}, "after the last case has gone"),
        (
            model_with(
                sis(*TESTS), PROTECT | {"when": "tested", "name": "told"}, PROTECT | {"when": "told", "target": "I"}
            ),
            "regular:3",
            {},
            "after the last case has gone",
        ),
        (SIS.with_change(when="I >= 4", set={"beta": 0}), None, {"populations": math.inf}, "no outbreak would reach"),
        (SIS.with_change(when="I >= 4", set={"beta": 0}), None, {"populations": 30, "exact": True}, "master equation"),
    ],
)
def test_refusals(model, graph, options, words):
    with pytest.raises(ode.InputError, match=words):
        study(model, graph, **options)


@pytest.mark.slow
def test_a_rule_with_no_chance_leaves_the_theory_and_the_runs():
    plain, idle = (
        study(model_with(sis(), *rules), "regular:3", populations=math.inf, replicates=300).tables["extinction"]
        for rules in ([], [TRACE | {"chance": 0, "lookback": 1}])
    )
    assert plain["theory"].notna().all()
    pd.testing.assert_frame_equal(plain, idle)


@pytest.mark.slow
def test_with_rules_it_shows_a_threshold_but_no_branching_theory(tmp_path):
    sir = [("S", "I", "5 * S * I / N"), ("I", "D", "I", "found")]
    results = study(model_with(sir, TRACE), "regular:4", r0=[2, 6], populations=[400, math.inf], replicates=100)
    table = results.tables["extinction"]
    assert table.filter(regex="^theory(?!_method)").isna().all(axis=None)
    assert table["takeoff"].tolist() == [21, 21, 1001, 1001]
    assert np.all(table["critical_r0"] > 2.05)  # Without the rule it is 2.
    assert "without the rules" in str(results)
    assert experiments.run(results.save(tmp_path)).tables["extinction"].equals(table)
