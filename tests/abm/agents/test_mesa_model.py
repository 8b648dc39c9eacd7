import copy
import gc
import io
import itertools
import pickle
import types
import weakref

import mesa
import networkx as nx
import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import abm
import ode_reference as ode
from examples.partner_notification import MODEL, WITH_THE_RULE, PartnerNotification, infections
from tests.abm.engine.test_invariants import RATES, flows, graphs
from tests.support import make_model, same_distribution, small_model, z_limit


def test_it_is_a_mesa_model_on_a_live_graph():
    graph = nx.relabel_nodes(nx.barabasi_albert_graph(200, 2, seed=1), str)
    before = graph.copy()
    model = abm.EpidemicModel(ode.load_model("james2017").with_initial(H=20), graph=graph, points=11, rng=1)
    while model.running:
        model.step()
    assert isinstance(model, mesa.Model)
    assert model.now == 100
    table = model.datacollector.get_model_vars_dataframe()
    assert table["time"].tolist() == list(range(0, 101, 10))
    assert table["H"].iloc[-1] == len(model.agents.select(lambda person: person.infected)) > 0
    assert {person.label for person in model.agents} == set(model.graph) != set(graph)
    assert nx.utils.graphs_equal(graph, before)


def test_batch_run_gives_distinct_replicates():
    options = {"model": "james2017", "population": 300, "t_end": 20, "points": 5, "parameters": [{"beta": 0.5}]}
    if mesa.__version__.startswith("3.3."):
        rows = mesa.batch_run(abm.EpidemicModel, options | {"rng": range(4)}, display_progress=False)
    else:
        rows = mesa.batch_run(abm.EpidemicModel, options, rng=range(4), display_progress=False)
    assert len(pd.DataFrame(rows).drop_duplicates(["S", "H"])) == 4


def test_a_model_that_is_dropped_is_freed():
    model = abm.EpidemicModel("james2017", "regular:4", population=50, rng=1)
    model.step()
    extra = mesa.Agent(model)
    assert extra.unique_id == max(agent.unique_id for agent in model.agents) > 50
    alive = weakref.ref(model)
    del model, extra
    gc.collect()
    assert alive() is None


def pickled(model):
    class AsInPython314(pickle.Pickler):
        def reducer_override(self, part):
            assert not isinstance(part, itertools.count | types.GeneratorType)
            return NotImplemented

    file = io.BytesIO()
    AsInPython314(file).dump(model)
    return pickle.loads(file.getvalue())


@pytest.mark.slow
@pytest.mark.parametrize("duplicate", [pickled, copy.deepcopy])
@pytest.mark.parametrize("label", [int, "new-{}".format], ids=["numbers", "names"])
@pytest.mark.parametrize("newcomers", ["rewire", "vacancy"])
def test_a_copy_goes_on_as_the_original_does(duplicate, label, newcomers):
    graph = nx.relabel_nodes(nx.cycle_graph(400), label)
    model = abm.EpidemicModel("adewale2016", graph, newcomers=newcomers, turnover=0.1, points=5, events=True, rng=1)
    model.step()
    twin = duplicate(model)
    for each in (model, twin):
        while each.running:
            each.step()
    assert twin.events.equals(model.events)
    born = twin.events.loc[twin.events["from"].isna(), "person"]
    assert born.tolist() == [label(number) for number in range(400, 400 + len(born))] != []
    ids = [person.unique_id for person in twin.agents]
    assert ids == [person.unique_id for person in model.agents] == sorted(set(ids))


@pytest.mark.slow
def test_one_seed_gives_one_result_whatever_the_workers_and_output_times():
    model = ode.load_model("adewale2016").with_population(200)
    options = {"graph": "regular:4", "turnover": 0.2, "t_end": 20, "replicates": 4, "engine": "mesa", "rng": 1}
    fine = abm.simulate(model, points=21, workers=1, **options).counts
    assert (abm.simulate(model, points=3, workers=2, **options).counts == fine[:, ::10]).all()


@settings(max_examples=100)
@given(st.lists(flows(), min_size=1, max_size=6), graphs(), st.sampled_from(["rewire", "vacancy"]), RATES)
def test_the_graph_and_the_counts_stay_consistent(flows, graph, newcomers, turnover):
    description = make_model({"A": 6, "B": 3, "C": 1}, *flows, t_end=2)
    model = abm.EpidemicModel(description, graph, newcomers=newcomers, turnover=turnover, points=2, rng=1)
    model.step()
    model._verify()
    assert set(model.graph) == {person.label for person in model.agents}
    assert model.counts == {name: sum(p.compartment == name for p in model.agents) for name in "ABC"}
    assert nx.number_of_selfloops(model.graph) == 0
    sides = nx.get_node_attributes(model.graph, "bipartite")
    assert not sides or all(sides[a] != sides[b] for a, b in model.graph.edges)


class Meddling(abm.EpidemicModel):
    """Checks its invariants inside every hook, and there moves people and changes partnerships."""

    moves = 0

    def on_transition(self, person, origin, target, infector):
        self._verify()
        self.moves += 1
        if person.partners and self.random.random() < 0.3:
            partner = self.random.choice(person.partners)
            self.disconnect(person, partner)
            self.connect(person, partner)
            self.move(partner, self.random.choice(["S", "H", None]))


@pytest.mark.parametrize(
    "options",
    [
        {"graph": "two-sex:2,3", "turnover": 0.1},
        {"graph": "regular:3", "newcomers": "vacancy"},
        {"graph": "partnerships:1,5,2"},
    ],
)
def test_a_move_is_complete_before_its_hook_whatever_its_cause(options):
    description = ode.load_model("james2017").with_population(40).with_change(5, move=[("S", "H", 0.5)])
    model = Meddling(description, **options, t_end=20, points=2, events=True, rng=1)
    model.schedule_event(lambda: model.agents[0].remove(), at=1)
    model.step()
    assert model.moves == len(model.events) > 20
    assert model.events["from"].isna().any()


def test_the_check_of_invariants_finds_a_change_that_goes_round_the_model():
    model = abm.EpidemicModel("james2017", "regular:4", population=20, rng=1)
    model._verify()
    model.graph.remove_edge(*next(iter(model.graph.edges)))
    with pytest.raises(AssertionError):
        model._verify()


def test_hooks_refuse_react_and_move():
    class Shielded(abm.EpidemicModel):
        refused = 0

        def accept_transmission(self, infector, person, target):
            assert (infector.compartment, person.compartment, target) == ("I", "S", "I")
            self.refused += person.label % 2
            return person.label % 2 == 0

        def on_transition(self, person, origin, target, infector):
            if target == "R":
                person.remove()

    model = Shielded(small_model("sir").with_parameters(beta=8), population=400, points=2, events=True, rng=1)
    model.step()
    infected = model.events.query("to == 'I'")["person"]
    assert model.refused > 0
    assert set(infected % 2) == {0}
    assert model.counts == {"S": 396 - len(infected), "I": 0, "R": 0}


def test_acting_between_steps_takes_effect_at_once():
    still = small_model("sis").with_parameters(gamma=0, beta=50).with_initial(I=0)
    model = abm.EpidemicModel(still, nx.path_graph(4), rng=1)
    model.step()
    people = model.people
    model.disconnect(people[0], people[1])
    model.disconnect(people[2], people[3])
    model.connect(people[0], people[3])
    model.move(people[0], "I")
    for _ in range(10):
        model.step()
    assert [person.compartment for person in people.values()] == list("ISSI")
    with pytest.raises(ode.InputError, match="Did you mean 'I'"):
        model.move(people[1], "i")


class NotifyingAll(PartnerNotification):
    most_followed_up = 6


@pytest.mark.slow
def test_partner_notification_averts_infections_as_a_hook_just_as_it_does_as_a_rule():
    usual, by_hook = infections(MODEL), infections(MODEL, NotifyingAll)
    assert usual.mean() - by_hook.mean() > z_limit() * np.hypot(usual.sem(), by_hook.sem())
    assert same_distribution(by_hook, infections(WITH_THE_RULE, replicates=2_000))
