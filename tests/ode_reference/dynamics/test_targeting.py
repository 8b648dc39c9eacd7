"""Campaigns by degree and by partner in the network ODE, against percolation on what they leave of the graph."""

import networkx as nx
import numpy as np
import pytest
from scipy.optimize import brentq
from scipy.stats import binom

import abm
from abm.contacts.arrangement import arrange
from abm.options import DEFAULT_RULES
from ode_reference.dynamics.network_solving import network_trajectory
from tests.support import kinds_file, make_model

DEGREES, SEEDS = np.array([0, 1, 2, 3, 5, 8]), 0.01


def final_size(graph, order, share, **rules):
    flows = ("S", "I", "beta * S * I / N"), ("I", "R", "I"), ("V", "S", "0 * V")
    model = make_model({"S": 1 - SEEDS, "I": SEEDS, "R": 0, "V": 0}, *flows, infected="I", beta=9)
    model = model.with_population(6000).with_change(0, move={"from": "S", "to": "V", "share": share, "order": order})
    model, contacts = arrange(model, graph, DEFAULT_RULES | rules, 1)
    return network_trajectory(model, contacts.structure, np.array([0, 60.0]))[-1, 2:4] / model.population


def percolation(degrees, people, order, share):
    """The shares who are ever infected, and vaccinated.

    Here θ is the chance that a partner neither names nor infects a person, by that person's degree.
    """
    stubs, chance = people * degrees / (people @ degrees), 9 / (9 + people @ degrees)
    spared, silent = np.ones(len(degrees)), np.ones(len(degrees))
    if order == "degree":
        spared = np.clip((people[::-1].cumsum()[::-1] - share) / people, 0, 1)
    else:

        def not_naming(time):
            return np.exp(-time / np.maximum(degrees, 1))

        silent = not_naming(brentq(lambda s: people @ (stubs @ not_naming(s)) ** degrees - (1 - share), 0, 100))
    unnamed, theta = stubs @ silent, np.zeros(len(degrees))
    for _ in range(3000):
        others = np.maximum(degrees - 1, 0)
        # By the partner's degree, the chance that their other partners infect them, and do not have them vaccinated.
        by_others = (1 - SEEDS) * spared * (unnamed**others - theta**others)
        theta = unnamed - chance * (stubs @ (silent * SEEDS) + stubs @ (silent * by_others) * silent)
    return people @ (SEEDS + (1 - SEEDS) * spared * (unnamed**degrees - theta**degrees)), (1 - SEEDS) * share


@pytest.fixture(scope="module")
def graph():
    """Its edges join the degrees in just the proportions of chance, but for rounding."""
    stubs, rng = 1000 * DEGREES, np.random.default_rng(1)
    between = np.outer(stubs, stubs) // stubs.sum()
    ends = [list(rng.permutation(np.repeat(np.arange(1000) + 1000 * k, degree))) for k, degree in enumerate(DEGREES)]
    made = nx.empty_graph(6000)
    for a, b in zip(*np.triu_indices(len(DEGREES)), strict=True):
        made.add_edges_from((ends[a].pop(), ends[b].pop()) for _ in range(between[a, b] // (1 + (a == b))))
    made.remove_edges_from(nx.selfloop_edges(made))
    return abm.load_network(made)


@pytest.mark.parametrize(("order", "share"), [("degree", 0.1), ("degree", 0.2), ("partner", 0.2)])
def test_sir_on_a_graph(graph, order, share):
    """What is left is from the few edges that were lost in making the graph simple."""
    expected = percolation(DEGREES, np.full(6, 1 / 6), order, share)
    assert abs(expected[0] - final_size(graph, "random", share)[0]) > 0.1
    assert final_size(graph, order, share) == pytest.approx(expected, abs=2e-3)


def test_people_with_no_partner_are_never_named(graph):
    assert final_size(graph, "partner", 1)[1] == pytest.approx((1 - SEEDS) * 5 / 6, abs=1e-3)
    assert final_size(graph, "degree", 1)[1] == pytest.approx(1 - SEEDS)


@pytest.mark.slow
@pytest.mark.parametrize(("order", "bound"), [("degree", 1e-5), ("partner", 0.02)])
def test_lasting_partnerships_with_two_sites(order, bound, tmp_path):
    """The closure forgets how full the sites of those who stay are, so only the campaign itself is exact."""
    graph = kinds_file(tmp_path, 'name = "a"\npartners = 1.2\nmost = 2\nduration = 1e9')
    expected = percolation(np.arange(3), binom.pmf(np.arange(3), 2, 0.6), order, 0.36)
    assert final_size(graph, order, 0.36) == pytest.approx(expected, abs=max(bound, 2e-3))
