"""The network ODE on a clustered graph."""

import networkx as nx
import numpy as np
import pytest

import abm
from tests.support import make_model, z_limit

SIZE, RUNS = 6000, 30
CLOSED = [("S", "I", "3 * S * I / N"), ("I", "R", "I")]
OPEN = [*CLOSED, (None, "S", "0.05 * N"), *((name, None, f"0.05 * {name}") for name in "SIR")]


@pytest.fixture(scope="module")
def triangles():
    """Everybody has four partners, who make two triangles."""
    return abm.load_network(nx.convert_node_labels_to_integers(nx.line_graph(nx.random_regular_graph(3, 4000, seed=1))))


@pytest.mark.parametrize("flows", [CLOSED, OPEN], ids=["closed", "with births and deaths"])
def test_triangles_slow_an_epidemic_as_they_do_for_the_agents(flows, triangles):
    model = make_model({"S": 0.95 * SIZE, "I": 0.05 * SIZE, "R": 0}, *flows, infected="I", t_end=4)
    options = {"points": 5, "workers": 1, "rng": 1}
    table = abm.simulate(model, triangles, replicates=RUNS, **options).summary()
    allowed = 0.03 * SIZE + z_limit(len(table)) * table["sd"] / np.sqrt(RUNS)  # a greater gap brings a warning
    assert (abs(table["mean"] - table["network_ode"]) <= allowed).all()
    without = abm.simulate(model, "regular:4", replicates=1, **options).summary()
    assert (abs(table["mean"] - without["network_ode"]) > allowed).any()
