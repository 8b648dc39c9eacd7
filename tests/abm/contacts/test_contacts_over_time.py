"""Contacts that a graph carries otherwise than the model says: they are put right, or a note gives the figure."""

import networkx as nx
import pytest

import abm
import experiments
from tests.abm.contacts.test_labels_and_drift import LABEL, OPEN, prevalence, with_hubs
from tests.support import assert_mean, kinds_file, written

pytestmark = pytest.mark.usefixtures("theory_alone")

RISK = """
t_end = 8
infected = ["I"]
initial = { S = 950, I = 50 }
parameters = { within = 0.3, high = 3, partners = "0.3 * high", cut = 1 }
flow = [{ from = "S", to = "I", rate = "1.2*S*I/N" }, { from = "I", to = "S", per_person = 1 }]
groups.risk = { shares = { low = 0.7, high = 0.3 }, activity = { low = 1, high = "high" }, assortative = "within" }
"""
AGES = """
t_end = 20
infected = ["I"]
initial = { S = 190, I = 10 }
flow = [{ from = "S", to = "I", rate = "1.3*S*I/N" }, { from = "I", to = "S", per_person = 1 }]
[groups.age]
shares = { young = 0.5, old = 0.5 }
assortative = 0.5
moves = [{ from = "young", to = "old", per_person = RATE }, { from = "old", to = "young", per_person = RATE }]
"""


def short(folder, duration=0.002):
    partners = 'partners = { by = "risk", value = { low = "0.3 * cut", high = "partners * cut" } }'
    return kinds_file(folder, f"{partners}\nmost = 6\nduration = {duration}")


@pytest.mark.parametrize(
    ("before", "change"),
    [
        ({}, {"within": 0.95}),
        ({"within": 1}, {"within": 0.3}),
        ({}, {"high": 1.5}),
        ({"partners": 0.9}, {"high": 1.5, "partners": 0.45}),
    ],
    ids=str,
)
@pytest.mark.parametrize("over", [0, 3])
def test_a_change_in_mixing_or_activity_acts_once_among_partnerships(tmp_path, before, change, over):
    model = written(RISK).with_parameters(before).with_change(1, set=change, over=over)
    assert prevalence(model, short(tmp_path)) == pytest.approx(prevalence(model), abs=0.02)


def test_a_change_that_only_cuts_partners_keeps_the_rate_on_each(tmp_path):
    model = written(RISK).with_change(1, set={"within": 0.8})
    halved = written(RISK.replace("1.2*S", "1.2*cut*S")).with_change(1, set={"within": 0.8})
    on_network = prevalence(model.with_change(2, set={"cut": 0.5}), short(tmp_path))
    assert on_network == pytest.approx(prevalence(halved.with_change(2, set={"cut": 0.5})), abs=0.01)


@pytest.mark.slow
@pytest.mark.parametrize("engine", ["compiled", "mesa"])
def test_among_the_agents_an_early_change_in_mixing_is_like_a_start_with_it(tmp_path, engine):

    model = written(RISK).with_population(300 if engine == "mesa" else 3000)
    ends = [
        abm.simulate(own, short(tmp_path, 0.2), points=2, replicates=20, engine=engine, rng=seed).counts[:, -1, 1]
        for seed, own in enumerate([model.with_change(1e-3, set={"within": 0.95}), model.with_parameters(within=0.95)])
    ]
    assert_mean(ends[0] - ends[1], 0)


def test_a_counter_that_names_a_label_changes_no_total():
    counting = OPEN.replace("I = 30 }", 'I = 30, C = 0 }\ncounters = ["C"]')
    counting = counting.replace("flow = [", 'flow = [{ to = "C", rate = "I[hub]" },')
    graph = with_hubs(600)
    assert prevalence(written(counting + LABEL), graph) == pytest.approx(prevalence(written(OPEN), graph), abs=1e-3)


@pytest.mark.parametrize("network", ["erdos-renyi:2", "partnerships:0.5,3,1"])
@pytest.mark.parametrize("groups", ["", LABEL, "groups.risk = { shares = { a = 0.5, b = 0.5 }, activity.a = 2 }"])
def test_crowding_is_no_contact(network, groups):
    """Births at 0.3*N, and deaths that grow with N, hold the population at 600 whoever has partners."""
    text = OPEN.replace("rate = 180", 'rate = "0.3*N"').replace("per_person = 0.3", 'per_person = "0.3*N/600"')
    result = abm.simulate(written(text + groups), network, points=2, replicates=20, rng=1)
    assert result.summary().query("time > 0")["network_ode"].sum() == pytest.approx(600, rel=1e-3)
    assert_mean(result.counts[:, -1].sum(axis=1), 600)


def said(model, graph):
    return " ".join(experiments.ode(written(model), graph, rng=1).warnings)


def test_a_pattern_that_fades_as_people_move_is_measured():
    """One edge in ten goes across, and those carry a quarter of the contacts. At random, five in ten do."""
    graph = nx.cartesian_product(nx.random_regular_graph(9, 100, seed=1), nx.path_graph(2))
    nx.set_node_attributes(graph, {node: ("young", "old")[node[1]] for node in graph}, "age")
    assert f"{0.25 * 5 + 0.75 * 5 / 9:.2g} times the model's rate" in said(AGES.replace("RATE", "0.1"), graph)
    assert "fades" not in said(AGES.replace("RATE", "1e-5"), graph)


@pytest.mark.parametrize("groups", ["", LABEL, "groups.risk = { shares = { a = 0.5, b = 0.5 }, activity.a = 2 }"])
def test_a_contact_with_no_from_is_said_to_ignore_the_graph(groups):
    counting = OPEN.replace("I = 30 }", 'I = 30, C = 0 }\ncounters = ["C"]') + groups
    for rate, ignores in (("1.2*S*I/N", True), ("I^2/N", False)):
        model = counting.replace("flow = [", f'flow = [{{ to = "C", rate = "{rate}" }},')
        assert ("into C has no `from`" in said(model, "regular:4")) == ignores
