"""What is refused, and what is noted, when rules and campaigns meet a network."""

import networkx as nx
import numpy as np
import pytest

import abm
import ode_reference as ode
from abm.contacts.arrangement import arrange
from abm.options import DEFAULT_RULES, ContactRules
from abm.replicates.lookout import Lookout
from abm.running.job import make_job
from abm.running.workload import expected_events
from ode_reference.errors import held_notes
from tests.support import written

TESTING = """
t_end = 10
initial = { S = 40, T = 0 }
parameters = { coverage = 0.5 }
groups.risk = { shares = { low = 0.5, high = 0.5 } }
[[flow]]
from = "S"
to = "T"
per_person = 1
name = "tests"
"""
MODEL = written(TESTING)
WITH_BIRTHS = written(TESTING + '[[flow]]\nto = "S"\nrate = 1')
TRACING = {"origin": "S", "target": "T", "chance": "coverage"}


def notes_on(model, graph, **rules):
    with held_notes() as notes:
        arrange(model, graph, DEFAULT_RULES | ContactRules(**rules), 1)
    return " ".join(notes)


@pytest.mark.parametrize("engine", ["compiled", "mesa"])
def test_rules_on_the_complete_graph_are_refused(engine):
    with pytest.raises(ode.InputError, match=r"rule 1 .*complete graph.*Give a network"):
        abm.simulate(MODEL.with_rule("tests", **TRACING), engine=engine)


@pytest.mark.parametrize(
    ("graph", "words"), [("regular:2", "has no kinds of partnership"), ("partnerships:1,1,2", "unknown kind.*all")]
)
def test_kinds_that_the_network_lacks_are_refused(graph, words):
    with pytest.raises(ode.InputError, match=f"rule 1 .*{words}"):
        notes_on(MODEL.with_rule("tests", kinds="steady", **TRACING), graph)


def test_a_network_and_a_parameter_that_only_a_rule_uses_count_as_used():
    model = MODEL.with_parameters(coverage=0.9)
    assert "graph changes nothing" in notes_on(model, "regular:2")
    assert "coverage is set, but nothing" in notes_on(model, "regular:2")
    assert not notes_on(model.with_rule("tests", **TRACING), "regular:2")


def test_a_look_back_that_finds_less_than_it_seems_to_is_noted():
    model = MODEL.with_rule("tests", lookback=2, **TRACING)
    assert "adds nobody" in notes_on(model, "regular:2")
    assert "until time 2 the look back" in notes_on(model, "regular:2", turnover=1)
    assert "until time 2 the look back" in notes_on(model.with_rule("tests", separate=True), "regular:2")
    later = model.with_parameters(coverage=0).with_change(3, set={"coverage": 0.5})
    assert not notes_on(later, "partnerships:1,1,2")


def test_a_separation_that_is_for_good_is_noted():
    closed, with_births = (model.with_rule("tests", separate=True) for model in (MODEL, WITH_BIRTHS))
    assert "never replace that partner." in notes_on(closed, "regular:2")
    assert "never replace that partner, unless" in notes_on(with_births, "regular:2", newcomers="vacancy")
    assert not notes_on(closed, "regular:2", turnover=1) + notes_on(with_births, "regular:2")


def test_an_order_on_the_complete_graph_and_a_count_that_a_network_scales_are_noted():
    model = MODEL.with_change(1, move={"from": "S", "to": "T", "count": 10, "order": "degree"})
    assert 'order = "degree"' in notes_on(model, None)
    assert not notes_on(model, "regular:2")
    assert "multiplied by 2" in notes_on(model, nx.cycle_graph(80))


def test_groups_that_a_rule_moves_people_between_are_one_lifelong_group():
    graph = nx.cycle_graph(40)
    nx.set_node_attributes(graph, {k: ("low", "high")[k % 2] for k in graph}, "risk")
    staying, moving = (MODEL.with_rule("tests", origin="S[high]", target=to) for to in ("T", "S[low]"))
    found = [arrange(model, graph, DEFAULT_RULES, 1)[1].placing.lifelong_groups.tolist() for model in (staying, moving)]
    assert found == [[0, 1], [0, 0]]


GROWTH = """
t_end = 40
initial = { X = 10 }
parameters = { births = 1 }
flow = [{ to = "X", rate = "births * X" }]
change = [{ when = "X >= 1000", set = { births = 0 } }]
"""


def test_the_expected_work_and_growth_allow_for_triggers():
    job = make_job(written(GROWTH), None, DEFAULT_RULES, {"t_end": None, "points": 101}, 1)
    assert job.peak == pytest.approx(1000)
    assert 500 < expected_events(job.model, job.contacts, job.times, job.ode) < 990
    # From these counts the ODE would grow without limit, but the run's trigger has fired and the ODE's has not.
    Lookout(written(GROWTH.replace("X >= 1000", "t <= 1")), 40, 10, 10**9).check(np.array([50_000.0]), 2)


def test_a_chance_that_passes_one_after_the_models_end_is_refused_for_a_longer_run():
    model = MODEL.with_rule("tests", origin="S", target="T", chance="t / 10")
    with pytest.raises(ode.InputError, match="must be from 0 to 1"):
        abm.simulate(model, "regular:2", t_end=20)


def test_a_grouping_called_rule_keeps_its_column_unless_the_model_has_rules():
    model, options = written(TESTING.replace("risk", "rule")), {"events": True, "replicates": 1, "rng": 1}
    assert set(abm.simulate(model, "regular:2", **options).events["rule"]) == {"low", "high"}
    with pytest.raises(ode.InputError, match="Rename it"):
        _ = abm.simulate(model.with_rule("tests", **TRACING), "regular:2", **options).events
