"""What falls due at one instant is taken in the documented order, whatever rounding says."""

import warnings

import networkx as nx
import pytest

import abm
import ode_reference as ode

BOTH_ENGINES = pytest.mark.parametrize("engine", ["compiled", "mesa"])
IDLE = [{"from": "A", "to": "B", "per_person": 0}]


def last_counts(model, graph, engine):
    return abm.simulate(model, graph, engine=engine, points=2, replicates=1, rng=1).counts[0, -1].tolist()


@BOTH_ENGINES
@pytest.mark.parametrize(
    ("at", "delay", "later", "t_end", "expected"),
    [(0.1, 0.2, None, 0.3, [0, 1, 1, 0]), (0.7, 0.1, 0.8, 1, [0, 1, 0, 1])],
)
def test_a_delay_ends_when_it_was_meant_to(engine, at, delay, later, t_end, expected):
    """0.1 + 0.2 is above 0.3 in floating point, and 0.7 + 0.1 is below 0.8."""
    model = ode.load_model({"t_end": t_end, "initial": {"A": 2, "B": 0, "C": 0, "D": 0}, "flow": IDLE})
    model = model.with_change(at, move={"from": "A", "to": "B", "count": 1, "name": "told"})
    model = model.with_rule("told", origin="A", target="C", delay=delay)
    if later:
        model = model.with_change(later, move=[("A", "D", 1)])
    assert last_counts(model, nx.path_graph(2), engine) == expected


@BOTH_ENGINES
def test_a_chain_of_delays_gathers_no_rounding(engine):
    model = ode.load_model({"t_end": 2, "initial": {"A": 60, "B": 0}, "flow": IDLE})
    model = model.with_change(0, move={"from": "A", "to": "B", "count": 1, "name": "told"})
    model = model.with_rule("told", origin="A", target="B", delay=0.1, name="told")
    assert last_counts(model, nx.cycle_graph(60), engine) == [19, 41]


@BOTH_ENGINES
def test_repeat_sees_a_condition_that_is_false_only_between_two_firings(engine):
    """B goes 0, 10, 0, 10 and 0, all at time 1."""
    model = ode.load_model({"t_end": 2, "initial": {"A": 100, "B": 0, "C": 0}, "flow": IDLE})
    fill = {"from": "A", "to": "B", "count": 10}
    model = model.with_change(1, move=fill).with_change(when="C >= 10", move=fill)
    model = model.with_change(when="B >= 10", repeat=True, move={"from": "B", "to": "C", "count": 10})
    assert last_counts(model, None, engine) == [80, 0, 20]
    assert ode.solve(model)[["A", "B", "C"]].iloc[-1].tolist() == pytest.approx([80, 0, 20])


def test_a_second_change_at_one_time_may_build_on_the_first():
    flow = [{"to": "A", "rate": "k"}]
    model = ode.load_model({"t_end": 2, "initial": {"A": 0}, "parameters": {"k": 8}, "flow": flow})
    halved = model.with_change(1, set={"k": "k / 2"})
    assert ode.solve(halved.with_change(1, set={"k": "k / 2"}))["A"].iloc[-1] == pytest.approx(10)
    with pytest.raises(ode.InputError, match="set twice"):
        halved.with_change(1, set={"k": 3})


def test_the_ode_says_when_it_only_creeps_up_to_a_threshold():
    model = ode.load_model({"t_end": 10, "initial": {"A": 100, "B": 0}, "flow": [IDLE[0] | {"per_person": 5}]})
    with pytest.warns(ode.Note, match="only creeps up to"):
        ode.solve(model.with_change(when="B >= 100", move=[("B", "A", 1)]))
    with warnings.catch_warnings(action="error"):
        ode.solve(model.with_change(when="B >= 99.5", move=[("B", "A", 1)]))
