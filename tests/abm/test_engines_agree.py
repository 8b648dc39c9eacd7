"""The compiled engine against the Mesa model, in distribution."""

import networkx as nx
import pytest

import abm
import ode_reference as ode
from tests.support import BUILT_IN, make_model, same_distribution

# Everybody is replaced about twice, so the rules for births and deaths shape the graph.
CHURNING = make_model(
    {"S": 32, "I": 8},
    (None, "S", "20"),
    ("S", "I", "beta * S * I / N"),
    ("I", "S", "0.3 * I"),
    ("S", None, "0.4 * S"),
    ("I", None, "0.8 * I"),
    infected="I",
    t_end=4,
    beta=2.5,
)
HUBS = nx.barabasi_albert_graph(40, 2, seed=1)
TWO_SEX = nx.bipartite.configuration_model([1] * 20 + [2] * 12, [14, 10, 6, 4, 4, 2, 2, 2], nx.Graph, seed=1)


def agree(model, graph=None, *, runs=300, **options):
    compiled = abm.simulate(model, graph, points=4, replicates=10_000, rng=1, **options)
    plain = abm.simulate(model, graph, points=4, replicates=runs, rng=1, engine="mesa", workers=1, **options)
    return same_distribution(compiled.counts, plain.counts)


@pytest.mark.parametrize(
    "name",
    [name if name in ("james2017", "yau2010") else pytest.param(name, marks=pytest.mark.slow) for name in BUILT_IN],
)
@pytest.mark.parametrize("graph", [None, pytest.param(HUBS, marks=pytest.mark.slow)], ids=["complete", "hubs"])
def test_built_in_models(name, graph):
    model = ode.load_model(name).with_population(40)
    assert agree(model.with_initial({model.infected[0]: 4}), graph, t_end=model.t_end / 6, runs=200)


@pytest.mark.parametrize("graph", [HUBS, TWO_SEX], ids=["hubs", "two-sex"])
@pytest.mark.parametrize(
    "options",
    [
        {},
        {"transmission": "per-person"},
        {"newcomers": "vacancy"},
        {"turnover": 1},
        {"newcomers": "vacancy", "transmission": "per-person", "turnover": 1},
    ],
    ids=str,
)
@pytest.mark.slow
def test_network_options(graph, options):
    assert agree(CHURNING, graph, **options)


@pytest.mark.parametrize("spec", ["regular:3", "erdos-renyi:3", "barabasi-albert:1", "watts-strogatz:4,0.1"])
@pytest.mark.slow
def test_generated_networks(spec):
    assert agree(CHURNING, spec, runs=200)


@pytest.mark.slow
def test_the_comparison_notices_a_rate_that_is_five_percent_off():
    model, options = CHURNING.with_population(400), {"graph": "barabasi-albert:2", "t_end": 0.9, "points": 4, "rng": 1}
    off = model.with_parameters(beta=2.5 * 1.05)
    plain = abm.simulate(off, replicates=400, engine="mesa", workers=1, **options).counts
    assert not same_distribution(abm.simulate(model, replicates=10_000, **options).counts, plain)
    assert same_distribution(abm.simulate(off, replicates=10_000, **options).counts, plain)


def test_births_deaths_and_turnover_on_a_graph_with_hubs():
    assert agree(CHURNING, HUBS, turnover=0.5, runs=200)
