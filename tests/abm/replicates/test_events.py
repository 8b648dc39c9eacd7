import networkx as nx
import numpy as np
import pandas as pd
import pytest

import abm
import ode_reference as ode
from tests.support import assert_mean, small_model

ENGINES = ["compiled", "mesa"]


@pytest.mark.parametrize("engine", ENGINES)
@pytest.mark.parametrize("graph", [None, nx.grid_2d_graph(12, 12)], ids=["complete", "grid"])
def test_the_log_replays_to_the_trajectory_and_does_not_change_it(engine, graph):
    model = ode.load_model("adewale2016").with_population(144).with_initial(L=20)
    options = {"engine": engine, "replicates": 2, "t_end": 30, "rng": 1, "workers": 1}
    result = abm.simulate(model, graph, events=True, **options)
    assert (result.counts == abm.simulate(model, graph, **options).counts).all()
    assert list(result.events) == ["replicate", "time", "person", "from", "to", "infector"]
    state = dict.fromkeys(result.cases().query("replicate == 1 and infected_at == 0")["person"], "L")
    counts = pd.Series(result.model.initial)
    for _, _, person, origin, target, infector in result.events.query("replicate == 1").itertuples(index=False):
        if pd.isna(origin):
            assert person not in state
        else:
            assert state.get(person, "S") == origin
            counts[origin] -= 1
        assert (state.get(infector) in model.infected) == (origin == "S" and pd.notna(target))
        state[person] = target
        if pd.notna(target):
            counts[target] += 1
    assert counts.tolist() == result.counts[1, -1].tolist()


@pytest.mark.parametrize("engine", ENGINES)
def test_the_tree_runs_along_the_users_own_edges(engine):
    graph = nx.relabel_nodes(nx.random_regular_graph(4, 60, seed=1), "p{}".format)
    graph.nodes["p7"]["compartment"] = "I"
    model = small_model("sis").with_parameters(beta=20)
    result = abm.simulate(model, graph, t_end=3, engine=engine, replicates=1, events=True, rng=1, workers=1)
    tree = result.transmission_tree()
    people = dict(tree.nodes(data="person"))
    assert nx.is_arborescence(tree)
    assert tree.in_degree("p7") == 0
    assert len(tree) > len(graph)  # a reinfection is a case of its own
    assert all(graph.has_edge(people[a], people[b]) for a, b in tree.edges)
    degrees = np.bincount([degree for _, degree in tree.out_degree])
    assert result.secondary_cases()["cases"].tolist() == degrees.tolist()


@pytest.mark.slow
@pytest.mark.parametrize(("engine", "population", "runs"), [("compiled", 10**6, 4), ("mesa", 50_000, 1)])
def test_early_cases_in_a_large_population_cause_r0_more(engine, population, runs):
    # Below 1 the outbreak stays small, and every case has ended long before the run does.
    model = small_model("sir").with_population(population).with_r0(0.8).with_initial(I=100)
    cases = abm.simulate(model, engine=engine, replicates=runs, events=True, rng=1, workers=1).cases()
    assert cases["ended_at"].notna().all()
    assert_mean(cases["secondary_cases"], 0.8)


@pytest.mark.slow
def test_first_cases_above_the_threshold_cause_r0_more():
    model = small_model("sir").with_population(10**7).with_r0(1.5).with_initial(I=300)
    cases = abm.simulate(model, t_end=10, replicates=2, events=True, rng=1).cases()
    assert_mean(cases.query("infected_at < 1")["secondary_cases"], 1.5)


def test_without_events_the_views_say_how_to_get_them():
    with pytest.raises(ode.InputError, match="events=True"):
        abm.simulate(small_model("sis"), t_end=1, replicates=1).transmission_tree()
