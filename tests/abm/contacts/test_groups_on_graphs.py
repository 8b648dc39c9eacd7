"""Groups, sexes and weights on a given graph."""

from itertools import product

import networkx as nx
import numpy as np
import pandas as pd
import pytest
from scipy.linalg import expm
from scipy.optimize import fsolve

import abm
import experiments
import ode_reference as ode
from tests.abm.test_engines_agree import agree
from tests.support import assert_mean, assert_share, make_model, small_model, written

BY_SEX = """
t_end = 60
infected = ["I"]
initial = { S = 19800, I = 200, R = 0 }
parameters = { beta = { by = "sex", value = { f = 6, m = 2 } } }
groups.sex = { shares = { f = 0.5, m = 0.5 }, mixing = "opposite" }
flow = [{ from = "S", to = "I", rate = "beta*S*I/N" }, { from = "I", to = "R", per_person = 1 }]
"""
CHURNING = """
t_end = 3
infected = ["I"]
initial = { S = 32, I = 8 }
groups.risk = { shares = { low = 0.6, high = 0.4 }, activity = { high = 2 }, assortative = 0.3 }
flow = [
  { to = "S", rate = 20 },
  { from = "S", to = "I", rate = "2*S*I/N" },
  { from = "S", per_person = 0.4 },
  { from = "I", per_person = 0.8 },
]
"""


def biregular(first, second, degree, seed=1):
    graph = nx.bipartite.configuration_model([degree] * first, [degree * first // second] * second, nx.Graph, seed)
    return abm.load_network(graph)


def by_risk(size):
    rng, low = np.random.default_rng(1), 3 * size // 5
    graph = nx.Graph()
    graph.add_nodes_from((k, {"risk": "low" if k < low else "high"}) for k in range(size))
    for first, second, count in (
        ((0, low), (0, low), low),
        ((low, size), (low, size), 2 * (size - low)),
        ((0, low), (low, size), size // 4),
    ):
        pairs = zip(rng.integers(*first, count).tolist(), rng.integers(*second, count).tolist(), strict=True)
        graph.add_edges_from((a, b) for a, b in pairs if a != b)
    nx.set_edge_attributes(graph, {edge: 1 + 4 * (k % 3 == 0) for k, edge in enumerate(graph.edges)}, "acts")
    return graph


def test_final_sizes_on_a_two_sex_graph_follow_two_type_percolation():
    network = biregular(12_000, 8_000, 2)  # women have 2 partners, and men 3
    result = abm.simulate(written(BY_SEX), network, points=2, replicates=40, rng=1)
    seeds = np.array([result.model.start["I[f]"] / 12_000, result.model.start["I[m]"] / 8_000])
    degree, rate = np.array([2, 3]), np.array([6 / 2, 2 / 3])

    def excess(spared):  # the chance that one partner never infects a woman, and a man
        return spared - 1 + rate / (rate + 1) * (1 - (1 - seeds) * spared ** (degree - 1))[::-1]

    left = (1 - seeds) * fsolve(excess, [0.1, 0.1]) ** degree * [12_000, 8_000]
    assert_mean(result.counts[:, -1, 0], left.sum())
    end = result.groups().query("compartment == 'S' and time > 0")
    assert end["network_ode"].to_numpy() == pytest.approx(left, rel=2e-3)


@pytest.mark.parametrize("totals", [("N", "N"), ("Nf", "Nm")])
def test_a_model_written_out_by_sex_keeps_its_rates(totals):
    beta = 6 if totals[0] == "N" else 3
    model = make_model(
        {"Sm": 1900, "Im": 100, "Sf": 1900, "If": 100},
        ("Sm", "Im", f"{beta}*Sm*If/{totals[0]}"),
        ("Sf", "If", f"{beta}*Sf*Im/{totals[1]}"),
        ("Im", "Sm", "Im"),
        ("If", "Sf", "If"),
        infected=["Im", "If"],
        populations={"Nm": ["Sm", "Im"], "Nf": ["Sf", "If"]},
    )
    with pytest.warns(ode.Note, match="side 1 of the network is taken as Nm"):
        result = abm.simulate(model, biregular(2000, 2000, 40), replicates=2, points=2, events=True, rng=1)
    end = result.summary().query("time > 0")
    assert (end["mean"] - end["ode"]).abs().max() < 100  # twice the rates would give 330
    events = result.events.dropna()
    assert ((events["person"] < 2000) == (events["to"] == "Im")).all()
    assert ((events["infector"] < 2000) == (events["to"] == "If")).all()


def test_a_heading_names_no_network_that_was_ignored():
    results = experiments.simulate(ode.load_model("matete2018-vector").with_population(300), "regular:4", replicates=2)
    assert "well mixed" in str(results).splitlines()[0]


def test_a_contact_that_no_edge_can_carry_is_named():
    graph = nx.disjoint_union(nx.cycle_graph(24), nx.cycle_graph(16))
    nx.set_node_attributes(graph, {k: "low" if k < 24 else "high" for k in graph}, "risk")
    with pytest.warns(ode.Note, match="no edge for.*low with high"):
        abm.simulate(written(CHURNING), graph, replicates=1)


def test_newcomers_and_turnover_keep_who_partners_whom():
    def share_within(graph, group):
        return np.mean([group(a) == group(b) for a, b in graph.edges])

    start = by_risk(600)
    model = abm.EpidemicModel(written(CHURNING).with_initial(I=0), start, turnover=0.5, t_end=8, points=2, rng=1)
    model.step()
    before = share_within(start, lambda k: start.nodes[k]["risk"])
    after = share_within(model.graph, lambda k: model.people[k].group["risk"])
    assert abs(after - before) < 4 * np.sqrt(2 * before * (1 - before) / len(start.edges) * 2)
    assert before > 0.8  # pairing at random would give a half


@pytest.mark.slow
@pytest.mark.parametrize(
    "options",
    [
        {"turnover": 1},
        pytest.param({"newcomers": "vacancy", "transmission": "per-person"}, marks=pytest.mark.slow),
        pytest.param({"transmission": "per-partnership"}, marks=pytest.mark.slow),
    ],
    ids=str,
)
def test_the_engines_agree_with_groups_and_weights(options):
    assert agree(written(CHURNING), by_risk(40), weights="acts", runs=200, **options)


@pytest.mark.slow
@pytest.mark.parametrize("options", [{"turnover": 0.5}, {"newcomers": "vacancy", "turnover": 0.5}], ids=str)
def test_theory_follows_groups_and_weights(options):
    network, model = abm.load_network(by_risk(20_000), weights="acts"), written(CHURNING)
    summary = abm.simulate(model, network, t_end=6, points=7, replicates=10, rng=1, **options).groups()
    assert (summary["mean"] - summary["network_ode"]).abs().max() < 0.02 * 20_000  # the stated error of the theory


@pytest.mark.parametrize("rule", ["per-edge", "per-person", "per-partnership"])
def test_a_weighted_graph_follows_its_master_equation(rule):
    weights = np.array([[0, 1, 4, 0], [1, 0, 0.5, 0], [4, 0.5, 0, 2], [0, 0, 2, 0]])
    graph = nx.from_numpy_array(weights)
    nx.set_node_attributes(graph, dict(enumerate("SISS")), "compartment")
    scale = {"per-edge": weights.sum() / 4, "per-person": weights.sum(axis=0), "per-partnership": 1}[rule]
    states, generator = list(product((0, 1), repeat=4)), np.zeros((16, 16))
    for (k, state), person in product(enumerate(states), range(4)):
        generator[k, k ^ (8 >> person)] = 1 if state[person] else (2 * weights / scale)[person] @ state
    chances = expm(generator - np.diag(generator.sum(axis=1)))[4]
    options = {"weights": "weight", "transmission": rule, "t_end": 1, "points": 2, "replicates": 100_000, "rng": 1}
    infected = abm.simulate(small_model("sis"), graph, **options).counts[:, -1, 1]
    for count, chance in enumerate(np.bincount(np.sum(states, axis=1), chances)):
        assert_share((infected == count).sum(), len(infected), chance)


@pytest.mark.slow
def test_weights_and_groups_come_from_files_and_are_saved(tmp_path):
    (tmp_path / "e.csv").write_text("person;partner;acts per week\nAda;Ben;1,5\nBen;Ada;1\nAda;Cal;2\nDee;Cal;0\n")
    (tmp_path / "n.csv").write_text("id,sex\nAda,female\nBen,male\nCal,male\nDee,female\n")
    network = abm.load_network(tmp_path / "e.csv", weights="acts per week", nodes=tmp_path / "n.csv")
    assert nx.get_edge_attributes(network.to_networkx(), "weight") == {("Ada", "Ben"): 1.25, ("Ada", "Cal"): 2}
    results = experiments.simulate(written(BY_SEX).with_initial(I=1), network, replicates=20, events=True, rng=1)
    events = results.tables["events"]
    assert (events["person"].isin(["Ada", "Dee"]) == (events["sex"] == "f")).all()
    pd.testing.assert_frame_equal(
        experiments.run(results.save(tmp_path / "out")).tables["groups"], results.tables["groups"]
    )
    (tmp_path / "e.csv").write_text("a,b,w\nAda,Ben,1\nAda,Cal,-2\n")
    with pytest.raises(ode.InputError, match="line 3: --weights needs numbers that are not negative"):
        abm.load_network(tmp_path / "e.csv", weights="w")


@pytest.mark.parametrize("write", [nx.write_graphml, nx.write_gml, nx.write_pajek])
def test_weights_in_graph_formats(tmp_path, write):
    write(
        nx.Graph([("a", "b", {"weight": 2.5}), ("b", "c", {"weight": 1.0}), ("c", "d", {"weight": 4.0})]),
        tmp_path / "g",
    )
    assert abm.load_network(tmp_path / "g", weights="weight").weights.tolist() == [2.5, 1, 4]


@pytest.mark.slow
@pytest.mark.parametrize("by", ["sex", "weight"])
def test_extinction_theory_follows_sexes_and_weights(by):
    graph = nx.random_regular_graph(3, 20_000, seed=1)
    nx.set_edge_attributes(
        graph, dict(zip(graph.edges, np.random.default_rng(1).choice([1, 5], 30_000), strict=True)), "w"
    )
    model, network = (
        (written(BY_SEX), biregular(12_000, 8_000, 4))
        if by == "sex"
        else (small_model("sir").with_r0(8), abm.load_network(graph, weights="w"))
    )
    row = experiments.extinction(model, network, horizon=2, replicates=2000, rng=1).tables["extinction"].iloc[0]
    assert_share(row["extinct"], 2000, row["theory"])


def test_a_node_table_keeps_the_sexes_that_a_graph_file_gives(tmp_path):
    graph = nx.Graph([("Ada", "Ben")])
    nx.set_node_attributes(graph, {"Ada": "f", "Ben": "m"}, "bipartite")
    nx.write_graphml(graph, tmp_path / "g")
    (tmp_path / "n.csv").write_text("id,compartment\nAda,I\n")
    model = written(BY_SEX.replace("f = 0.5, m = 0.5", "m = 0.5, f = 0.5"))
    people = abm.EpidemicModel(model, abm.load_network(tmp_path / "g", nodes=tmp_path / "n.csv"), rng=1).people
    assert {name: person.group["sex"] for name, person in people.items()} == {"Ada": "f", "Ben": "m"}


def test_sides_without_names_are_called_by_number(tmp_path):
    (tmp_path / "g").write_text("*Vertices 4 2\n*Edges\n1 3\n2 4\n")
    with pytest.warns(ode.Note, match="side 1 of the network is taken as f, and side 2 as m"):
        abm.EpidemicModel(written(BY_SEX), tmp_path / "g", rng=1)
