"""The pair equations: exact for SIR on a static graph, the ODE under fast turnover, and near the agents otherwise."""

import networkx as nx
import numpy as np
import pytest
from scipy import optimize
from scipy.integrate import solve_ivp

import abm
import experiments
import ode_reference as ode
from tests.support import make_model, small_model, z_limit


def network_ode(model, graph, **options):
    return experiments.ode(model, graph, rng=1, **options).tables["ode"]


def uncorrelated(degrees, size=60_000):
    graph = nx.Graph(nx.configuration_model(np.resize(degrees, size).tolist(), seed=1))
    graph.remove_edges_from(nx.selfloop_edges(graph))
    return abm.load_network(graph)


@pytest.mark.slow
@pytest.mark.parametrize("degrees", [[3], [1, 2, 2, 3, 5, 9]])
def test_sir_on_a_static_graph_against_percolation_and_millers_equation(degrees):
    """What is left is the chance correlation of degrees in one graph."""
    k, seeds = np.array(degrees), 0.01
    model = small_model("sir").with_population(60_000).with_initial(I=60_000 * seeds).with_parameters(beta=6)
    found, rate = network_ode(model, uncorrelated(degrees), t_end=30, points=301), 6 / k.mean()

    def partner_susceptible(theta):
        return (1 - seeds) * k @ theta ** (k - 1) / k.sum()

    def slope(_, theta):
        return -rate * (theta - partner_susceptible(theta[0])) + (1 - theta)

    thetas = solve_ivp(slope, (0, 30), [1.0], t_eval=found["time"], rtol=1e-10, atol=1e-12).y[0]
    tolerance = 1e-4 if len(degrees) == 1 else 3e-3
    assert found["S"].to_numpy() / 60_000 == pytest.approx((1 - seeds) * (thetas[:, None] ** k).mean(1), abs=tolerance)
    chance = rate / (rate + 1)
    theta = optimize.brentq(lambda x: 1 - chance + chance * partner_susceptible(x) - x, 0, 1)
    assert found["R"].iloc[-1] / 60_000 == pytest.approx(1 - (1 - seeds) * (theta**k).mean(), abs=tolerance)


def test_sir_against_eons_own_equations():
    eon = pytest.importorskip("EoN")
    graph = nx.fast_gnp_random_graph(3000, 4 / 3000, seed=1)
    model = small_model("sir").with_population(3000).with_initial(I=30)
    found = network_ode(model, graph, t_end=10)
    rate = model.parameters["beta"] / (2 * graph.size() / 3000)
    theirs = eon.SIR_heterogeneous_pairwise_from_graph(graph, rate, 1, rho=0.01, tmax=10, tcount=101)
    assert found[["S", "I", "R"]].to_numpy().T == pytest.approx(np.array(theirs[1:]), abs=0.1)


@pytest.mark.parametrize("name", ["adewale2016", "yau2010", "viral-load"])
@pytest.mark.parametrize("rule", ["per-edge", "per-person"])
def test_fast_turnover_gives_back_the_ode(name, rule):
    model = ode.load_model(name).with_population(2000)
    found = experiments.ode(model, "regular:3", turnover=1e5, transmission=rule, rng=1)
    assert found.tables["ode"].to_numpy() == pytest.approx(ode.solve(found.model).to_numpy(), abs=0.5)


CHANGING = (
    ode.load_model("adewale2016").with_change(10, set={"beta": 0.8}, over=10).with_change(30, move=[("L", "D", 0.5)])
)
SATURATING = make_model({"S": 97, "I": 3}, ("S", "I", "0.03*S*I"), ("I", "S", "I/(1 + I/200)"), infected="I", t_end=6)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("model", "graph", "rules"),
    [
        (ode.load_model("james2017"), "regular:3", {}),
        (ode.load_model("james2017"), "erdos-renyi:3", {"newcomers": "vacancy", "turnover": 0.2}),
        (ode.load_model("matete2018-strains"), "two-sex:3,2.5", {"transmission": "per-person", "turnover": 0.2}),
        (ode.load_model("yau2010"), "regular:4", {"newcomers": "vacancy", "turnover": 0.2}),
        (CHANGING, "regular:5", {}),
        (SATURATING, "regular:6", {"turnover": 2}),
    ],
)
def test_the_agents_mean_is_within_two_hundredths(model, graph, rules):
    result = abm.simulate(model.with_population(30_000), graph, points=11, replicates=8, rng=1, **rules)
    for table, scale in ((result.summary(), 30_000), (result.incidence(), 30_000 / result.times[1])):
        error = z_limit(len(table)) * table["sd"] / np.sqrt(8)
        assert ((table["mean"] - table["network_ode"]).abs() <= 0.02 * scale + error).all()
    assert (result.summary().eval("abs(mean - ode)") > 0.04 * 30_000).any()


def test_people_start_where_the_user_puts_them():
    """Couples in which both or neither are infected have nobody to infect."""
    graph = nx.Graph((k, k + 1) for k in range(0, 2000, 2))
    nx.set_node_attributes(graph, dict.fromkeys(range(500), "I"), "compartment")
    found = network_ode(small_model("sir"), graph)
    assert found["S"].to_numpy() == pytest.approx(1500)
    assert found["I"].to_numpy() == pytest.approx(500 * np.exp(-found["time"]), abs=0.01)


def test_where_it_is_too_large_the_simulation_still_runs(monkeypatch):
    monkeypatch.setattr("ode_reference.limits.NETWORK_TYPES", 1)
    model = ode.load_model("james2017").with_population(300)
    with pytest.warns(ode.Note, match="the network ODE is left out"):
        results = experiments.simulate(model, "regular:4", replicates=2, rng=1)
    assert results.tables["summary"]["network_ode"].isna().all()
    assert "network ODE" not in str(results) + str(
        [text.get_text() for text in results.figures()["compare"].legends[0].texts]
    )
    with pytest.raises(ode.InputError, match="the network ODE: it would have"):
        network_ode(model, "regular:4")
