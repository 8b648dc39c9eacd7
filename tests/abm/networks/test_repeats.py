"""The weight of a pair that is listed more than once."""

import math

import networkx as nx
import pandas as pd
import pytest

import abm
import ode_reference as ode
from tests.support import assert_share


def rows(text):
    return "from,to,weight\n" + text.replace(" ", "\n")


def weights(graph):
    return [weight for *_, weight in sorted(graph.edges(data="weight"))]


@pytest.mark.parametrize(
    ("listed", "rule", "right", "words"),
    [
        ("a,b,5 b,a,5", None, [5], "1 pair listed from both ends, 0 with unequal weights"),
        ("a,b,4 b,a,6 c,a,2 a,c,0", None, [5, 2], "('a' and 'b': 4 and 6 give 5). They are taken as two reports"),
        ("a,b,4 a,b,6", None, [10], "added up: 1 repeat"),
        ("a,b,1 b,a,1 a,b,2 b,a,2", None, [3], "--both-ways sum"),
        ("a,b,1 b,a,1 a,b,1", None, [3], "taken as separate contacts"),
        ("a,b,1 b,a,1 a,b,1", "mean", [1.5], "2 and 1 give 1.5"),
        ("a,b,5 b,a,5", "sum", [10], "the sum"),
        ("a,b,4 b,a,6 c,a,2", "max", [6, 2], "the greater"),
        ("a,b,4 b,a,6 c,a,2", "min", [4, 2], "the lesser"),
    ],
)
def test_an_edge_list(read, said, listed, rule, right, words):
    assert weights(read(rows(listed), weights="weight", both_ways=rule, nodes="id\nz\na")) == right
    assert words in said(rows(listed), weights="weight", both_ways=rule)


@pytest.mark.parametrize(("rule", "right"), [(None, [5, 2, 3]), ("sum", [10, 2, 6]), ("min", [4, 2, 3])])
def test_every_format_has_the_same_rule(read, tmp_path, rule, right):
    graph = nx.DiGraph()
    graph.add_weighted_edges_from([("a", "b", 4), ("b", "a", 6), ("c", "a", 2), ("b", "c", 3), ("c", "b", 3)])
    files = [
        nx.to_pandas_adjacency(graph).to_csv(),
        "%%MatrixMarket matrix coordinate real general\n3 3 5\n1 2 4\n2 1 6\n3 1 2\n2 3 3\n3 2 3",
        *("\n".join(write(graph)) for write in (nx.generate_graphml, nx.generate_gml, nx.generate_pajek)),
    ]
    options = {"weights": "weight", "both_ways": rule}
    assert [weights(read(content, **options)) for content in files] == [right] * len(files)
    with pytest.warns(ode.Note) as notes:
        assert abm.load_network(graph, **options).weights.tolist() == right
    assert "2 pairs listed from both ends, 1 with unequal weights" in str(notes[-1].message)


def test_parallel_edges_add_up():
    graph = nx.MultiGraph([("a", "b", {"weight": 5}), ("b", "a", {"weight": 5})])
    assert abm.load_network(graph, weights="weight").weights.tolist() == [10]


def test_a_symmetric_matrix_needs_no_word(read, said):
    matrix = ",a,b,c\na,0,5,0\nb,5,0,1\nc,0,1,0"
    assert weights(read(matrix, weights="weight")) == [5, 1]
    assert "both ends" not in said(matrix, weights="weight")
    with pytest.raises(ode.InputError, match="not negative"):
        read(matrix.replace("a,0,5", "a,0,-1"), weights="weight")


def test_a_rule_must_be_known_and_have_weights(read):
    with pytest.raises(ode.InputError, match="Did you mean 'mean'"):
        read(rows("a,b,1"), weights="weight", both_ways="maen")
    with pytest.raises(ode.InputError, match="--both-ways goes with --weights"):
        read(rows("a,b,1"), both_ways="sum")


@pytest.mark.slow
@pytest.mark.parametrize(("flag", "weight"), [("", 5), ("--both-ways sum", 10)])
def test_the_risk_in_a_couple(hivabm, tmp_path, flag, weight):
    (tmp_path / "pair.toml").write_text(
        't_end = 1\ninfected = ["I"]\ninitial = {S = 1, I = 1}\nflow = [{from = "S", to = "I", rate = "0.1*S*I/N"}]'
    )
    (tmp_path / "ties.csv").write_text(rows("ann,bob,5 bob,ann,5"))
    network = "--network ties.csv --weights weight --transmission per-partnership"
    assert "both ends" in hivabm("simulate pair.toml", network, flag, "--replicates 2000 --seed 1 --out o").err
    left = pd.read_csv(tmp_path / "o" / "summary.csv").query("compartment == 'S'")["mean"].iloc[-1]
    assert_share(round(2000 * left), 2000, math.exp(-0.1 * weight))
