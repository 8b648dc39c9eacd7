"""The network ODE counts each named flow by itself."""

import pytest

import abm
from tests.support import assert_mean, written

TWO_SOURCES = """
t_end = 4
infected = ["A", "C"]
initial = { S = 19600, A = 0, C = 400, R = 0 }
flow = [
  { name = "by_acute", from = "S", to = "A", rate = "8*S*A/N" },
  { name = "by_chronic", from = "S", to = "A", rate = "0.6*S*C/N" },
  { name = "imported", from = "S", to = "A", per_person = 0.002 },
  { from = "A", to = "C", per_person = 4 },
  { from = "C", to = "R", per_person = 0.1 },
]
"""


@pytest.mark.parametrize("network", ["partnerships:0.7,1,1", "regular:3"])
def test_flows_between_the_same_compartments_are_counted_as_the_agents_count_them(network):
    """On these networks, the equations are exact for a model with no reinfection."""
    result = abm.simulate(written(TWO_SOURCES), network, points=2, replicates=30, rng=1)
    theory = result.incidence().set_index("measure")["network_ode"]
    names = ["by_acute", "by_chronic", "imported"]
    assert_mean(result._values[:, -1, -3:] / 4, theory[names].to_numpy())
    assert theory[names].sum() == pytest.approx(theory["infections"])
