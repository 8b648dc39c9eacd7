"""A grouping that no rate uses changes no threshold and no chance of extinction."""

from dataclasses import replace

import numpy as np
import pytest

import experiments
from abm.contacts.arrangement import arrange
from abm.options import DEFAULT_RULES
from ode_reference.analysis.threshold import linearise
from ode_reference.extinction.branching import Branching, Start
from ode_reference.extinction.network_threshold import network_growth_rate, network_r0, on_graph
from tests.abm.contacts.test_labels_and_drift import with_hubs
from tests.support import assert_share, written

STAGED = """
t_end = 6
infected = ["E", "I"]
initial = { S = 600, E = 0, I = 0 }
flow = [
  { to = "S", rate = 60 },
  { to = "E", rate = "0.05*I" },
  { from = "*", per_person = 0.1 },
  { from = "S", to = "E", rate = "2*S*I/N" },
  { from = "E", to = "I", per_person = 2 },
  { from = "I", to = "S", per_person = 0.5 },
]
"""
LABEL = """[groups.deg]
shares = { rest = 0.5, hub = 0.5 }
entry = { rest = 0.2, hub = 0.8 }
moves = [{ from = "hub", to = "rest", per_person = 0.3 }]
"""


@pytest.mark.slow
@pytest.mark.parametrize(
    "graph",
    [
        None,
        "regular:3",
        pytest.param("partnerships:0.8,2,1", marks=pytest.mark.slow),
        pytest.param("partnerships:1.2,2,2", marks=pytest.mark.slow),
    ],
)
def test_a_label_changes_no_column_of_theory(graph):
    plain, labelled = (
        experiments.extinction(written(text), graph, replicates=1, rng=1).tables["extinction"]
        for text in (STAGED, STAGED + LABEL)
    )
    columns = plain.filter(regex="^(theory(?!_method)|r_|.*r0|takeoff)").columns
    assert [*labelled] == [*plain]
    assert labelled[columns].to_numpy(float) == pytest.approx(plain[columns].to_numpy(float), rel=1e-6)


@pytest.mark.slow
@pytest.mark.parametrize("rules", [{"turnover": 0.5}, {"newcomers": "vacancy", "transmission": "per-person"}], ids=str)
def test_nor_does_one_that_follows_the_degrees(rules):
    def theory(text, shares):
        model, contacts = arrange(written(text), with_hubs(600), DEFAULT_RULES | rules, 1)
        model, structure = replace(model, fixed_initial={}), contacts.structure
        process = Branching(linearise(model), on_graph(model, structure))
        anybody = Start(np.zeros(2 * len(shares)), ((1, np.kron([1, 0], shares)),))
        chances = process.ultimately(anybody), process.before_takeoff(anybody, 3).value
        return network_r0(model, structure), network_growth_rate(model, structure), *chances

    assert theory(STAGED + LABEL, [0.9, 0.1]) == pytest.approx(theory(STAGED, [1]), rel=1e-6)


@pytest.mark.slow
def test_a_first_case_who_is_named_a_hub_has_a_hubs_partners():
    text = 't_end = 9\ninfected = ["I"]\ninitial = { S = 3000, I = 0, R = 0 }\n'
    text += 'flow = [{ from = "S", to = "I", rate = "S*I/N" }, { from = "I", to = "R", rate = "I" }]\n'
    model, graph = written(text + "groups.deg = { shares = { rest = 0.9, hub = 0.1 } }"), with_hubs(3000)
    found = experiments.extinction(model, graph, initial={"I[hub]": 1}, takeoff=2, replicates=2000, rng=1)
    row = found.tables["extinction"].iloc[0]
    # It must recover before it infects any of its k partners.
    degrees = np.array([k for node, k in graph.degree if graph.nodes[node]["deg"] == "hub"])
    expected = np.mean(1 / (1 + degrees * 3000 / (2 * len(graph.edges))))
    assert_share(row["extinct"], 2000, expected)
    assert row["theory"] == pytest.approx(expected, abs=0.01)
