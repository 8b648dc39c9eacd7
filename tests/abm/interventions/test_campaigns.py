"""Limited and targeted campaigns in both engines, against exact chances and against percolation."""

from collections import defaultdict
from itertools import permutations

import networkx as nx
import numpy as np
import pytest
from scipy import sparse
from scipy.sparse.csgraph import breadth_first_order

import abm
from tests.abm.interventions.copies import ENGINES, assert_drawn_from
from tests.support import same_distribution, written

# Person 4 is not eligible, but counts as a partner; person 6 has no partner.
EDGES, ELIGIBLE = [(0, 1), (0, 2), (0, 3), (1, 2), (3, 4), (4, 5)], (0, 1, 2, 3, 5, 6)


def moved_by(move, engine, runs):
    """Who is moved in each run. Everybody is in a group of their own, so the counts by state tell."""
    shares = ", ".join(f"p{k} = {1 / 7}" for k in range(7))
    model = written(f"""
    t_end = 1
    initial = {{ S = 6, R = 1, V = 0 }}
    groups.who = {{ shares = {{ {shares} }} }}
    flow = [{{ from = "V", to = "R", per_person = 0 }}]
    change = [{{ at = 0.5, move = {{ from = "S", to = "V", name = "places", {move} }} }}]
    """)
    graph = nx.Graph()
    graph.add_nodes_from((k, {"who": f"p{k}", "compartment": "S" if k in ELIGIBLE else "R"}) for k in range(7))
    graph.add_edges_from(EDGES)
    result = abm.simulate(model, graph, points=2, replicates=runs, engine=engine, rng=1, workers=1)
    columns = [*result.model.states, *result.model.tallies]
    moved = result._values[:, -1, [columns.index(f"V[p{k}]") for k in range(7)]]
    assert (moved.sum(axis=1) == result._values[:, -1, columns.index("places")]).all()
    return [frozenset(np.flatnonzero(row).tolist()) for row in moved]


def drawn_in_turn(weights, places):
    """The chance of each set, when people are drawn one by one by weight. `places` gives the chance of each number."""
    chances, weights = defaultdict(float), {person: weight for person, weight in weights.items() if weight}
    for number, chance in places.items():
        for order in permutations(weights, min(number, len(weights))):
            drawn = np.array([weights[person] for person in order])
            chances[frozenset(order)] += chance * np.prod(drawn / (sum(weights.values()) - drawn.cumsum() + drawn))
    return chances


GRAPH = nx.Graph(EDGES)
EVENLY = dict.fromkeys(ELIGIBLE, 1)
AS_PARTNERS = {k: sum(1 / GRAPH.degree[u] for u in GRAPH[k]) if k in GRAPH else 0 for k in ELIGIBLE}
CHANCES = {
    "count = 2.25": drawn_in_turn(EVENLY, {2: 0.75, 3: 0.25}),
    "share = 0.25, order = 'random'": drawn_in_turn(EVENLY, {1: 0.5, 2: 0.5}),
    "count = 2, order = 'partner'": drawn_in_turn(AS_PARTNERS, {2: 1}),
    "share = 0.5, order = 'degree'": {frozenset({0, 1, 2, 3} - {k}): 1 / 3 for k in (1, 2, 3)},
}


@pytest.mark.slow
@pytest.mark.parametrize("engine", ENGINES)
@pytest.mark.parametrize("move", CHANCES)
def test_each_set_of_people_is_moved_with_its_exact_chance(engine, move):
    assert_drawn_from(moved_by(move, engine, {"compiled": 1_000, "mesa": 100}[engine]), CHANCES[move])


@pytest.mark.parametrize("engine", ENGINES)
def test_with_places_to_spare_everybody_is_moved_who_can_be_reached(engine):
    assert set(moved_by("count = 50, order = 'degree'", engine, 2)) == {frozenset(ELIGIBLE)}
    assert set(moved_by("count = 50, order = 'partner'", engine, 2)) == {frozenset(ELIGIBLE) - {6}}


@pytest.mark.parametrize("engine", ENGINES)
def test_well_mixed_a_count_is_shared_among_the_groups_as_from_an_urn(engine):
    model = written("""
    t_end = 1
    initial = { S = 8, V = 0 }
    groups.age = { shares = { young = 0.25, old = 0.75 } }
    flow = [{ from = "V", to = "S", per_person = 0 }]
    change = [{ at = 0, move = { from = "S", to = "V", count = 4, order = "partner" } }]
    """)
    runs = {"compiled": 400, "mesa": 60}[engine]
    result = abm.simulate(model, points=2, replicates=runs, engine=engine, rng=1, workers=1)
    assert (result.counts[:, :, 1] == 4).all()
    young = result._values[:, 0, result.model.states.index("V[young]")]
    assert_drawn_from(young.tolist(), {0: 15 / 70, 1: 40 / 70, 2: 15 / 70})


@pytest.mark.slow
@pytest.mark.parametrize("engine", ENGINES)
def test_an_epidemic_after_a_campaign_by_degree_is_percolation_without_the_hubs(engine):
    graph, size, places, cases = nx.barabasi_albert_graph(150, 3, seed=1), 150, 20, 5
    model = written(f"""
    t_end = 60
    infected = ["I"]
    initial = {{ S = {size - cases}, I = {cases}, R = 0, V = 0 }}
    flow = [{{ from = "S", to = "I", rate = "0.9 * S * I / N" }}, {{ from = "I", to = "R", per_person = 1 }}]
    change = [{{ at = 0, move = {{ from = "S", to = "V", count = {places}, order = "degree" }} }}]
    """)
    rng, degrees = np.random.default_rng(1), np.array([graph.degree[k] for k in range(size)])
    tails, heads = np.array(graph.to_directed().edges).T

    def percolated():
        """An arrow is open if its contact comes before its tail recovers. An extra node leads to the first cases."""
        first = rng.choice(size, cases, replace=False)
        rank = degrees + rng.random(size)
        rank[first] = -1
        kept = rng.exponential(1 / 0.9, len(tails)) < rng.exponential(1, size)[tails]
        kept &= rank[heads] < np.sort(rank)[-places]
        arrows = np.append(tails[kept], [size] * cases), np.append(heads[kept], first)
        matrix = sparse.csr_array((np.ones(len(arrows[0])), arrows), shape=(size + 1, size + 1))
        return len(breadth_first_order(matrix, size, return_predecessors=False)) - 1

    options = {"transmission": "per-partnership", "points": 2, "engine": engine, "rng": 1, "workers": 1}
    runs = abm.simulate(model, graph, replicates={"compiled": 1_000, "mesa": 60}[engine], **options)
    assert same_distribution(runs.counts[:, -1, 2], [percolated() for _ in range(1_000)])
