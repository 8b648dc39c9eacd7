"""Hooks that move people, and so call hooks."""

import networkx as nx
import pytest

import abm
import ode_reference as ode
from tests.support import make_model, small_model


def still(people):
    return make_model({"U": people, "D": 0}, ("U", "D", "0 * U"))


class Tracing(abm.EpidemicModel):
    detours = 0  # functions between the hook and `move`

    def __init__(self, graph):
        super().__init__(still(len(graph)), graph, rng=1)
        self.begun, self.found_by_then = [], {}

    def on_transition(self, person, origin, target, infector):
        self.begun.append(person.label)
        for partner in person.partners:
            if partner.compartment == "U":
                self.trace(partner, self.detours) if self.detours else self.move(partner, "D")
        self.found_by_then[person.label] = self.counts["D"]

    def trace(self, partner, detours):
        self.trace(partner, detours - 1) if detours else self.move(partner, "D")


def test_hooks_run_depth_first_inside_move():
    graph = nx.balanced_tree(2, 3)
    model = Tracing(graph)
    model.move(model.people[0], "D")
    assert model.begun == list(nx.dfs_preorder_nodes(graph, 0))
    assert list(model.found_by_then) == list(nx.dfs_postorder_nodes(graph, 0))


@pytest.mark.parametrize(("detours", "nested"), [(0, 375), (30, 40)])
def test_a_chain_may_be_of_any_length(detours, nested):
    model = Tracing(nx.path_graph(1500))
    model.detours = detours
    with pytest.warns(ode.Note, match="too long to nest"):
        model.move(model.people[0], "D")
    assert model.begun == list(range(1500))
    assert {model.found_by_then[label] for label in range(nested)} == {1500}


def test_the_order_does_not_depend_on_how_deep_the_caller_is():
    def order(depth):
        model = Tracing(nx.random_regular_graph(4, 800, seed=1))
        model.trace(model.people[0], depth)
        return model.begun

    assert (usual := order(0)) == order(100)
    assert sorted(usual) == list(range(800))


def test_moves_that_undo_one_another_are_an_error_that_leaves_hooks_working():
    class Undecided(abm.EpidemicModel):
        calls = 0

        def on_transition(self, person, origin, target, infector):
            self.calls += 1
            if person.label == 0:
                self.move(person, origin)

    model = Undecided(still(2), rng=1)
    with pytest.raises(ode.InputError, match=r"has moved Person\(0, .* 1,000 times"):
        model.move(model.people[0], "D")
    model.calls = 0
    model.move(model.people[1], "D")
    assert model.calls == 1


def test_somebody_removed_while_a_contact_is_accepted_stays_dead():
    class Fatal(abm.EpidemicModel):
        def accept_transmission(self, infector, person, target):
            person.remove()
            return True

    model = Fatal(small_model("sis").with_parameters(gamma=0, beta=50).with_initial(S=5, I=1), points=2, rng=1)
    model.step()
    assert model.counts == {"S": 0, "I": 1}
