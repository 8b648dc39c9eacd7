"""Any model, on any network, under any command: a result that keeps the invariants, or a clear refusal."""

import networkx as nx
import numpy as np
import pytest
from hypothesis import HealthCheck, Phase, event, given, settings
from hypothesis import strategies as st

import abm
import experiments
import ode_reference as ode
from abm.networks.partnership_kinds import with_kinds
from ode_reference.loading.model_file import from_table
from ode_reference.loading.records import from_record, to_record

PEOPLE = 40
FORCES = ["beta*I/N", "beta*exp(-2*P)*P", "beta*(1 + sin(3*t))*P", "beta*(I + 0.1*T)/N", "beta*I/40", "beta*sqrt(P)"]
ENDS = [
    {"per_person": "g"},
    {"duration": {"mean": "1/g", "stages": 3}},
    {"duration": {"mean": 2, "sd": 3}},
    {"rate": "g*I/(1 + P)"},
]
SEX = {"shares": {"f": 0.5, "m": 0.5}, "mixing": "opposite"}
RISK = {"shares": {"low": 0.75, "high": 0.25}, "activity": {"high": 3}, "assortative": 0.2}
AGE = {
    "shares": {"young": 0.5, "old": 0.5},
    "entry": {"young": 1},
    "moves": [{"from": "young", "to": "old", "per_person": 0.2}],
}


@st.composite
def models(draw):
    def one(*choices):
        return draw(st.sampled_from(choices))

    start, groups = one(0, 1990), one({}, {"sex": SEX}, {"risk": RISK}, {"age": AGE}, {"sex": SEX, "risk": RISK})
    flows = [
        {"from": "S", "to": "I", "per_person": "force"},
        {"from": "I", "to": one("S", "D", "T"), "name": "ends", **one(*ENDS)},
    ]
    flows += one([], [{"to": "S", "rate": one("4", "0.1*N")}, {"from": "*", "per_person": 0.1}])
    flows += one([], [{"from": "T", "to": "D", "per_person": 0.3}], [{"to": "D", "rate": "0.1*I"}])
    by_sex = [{"by": "sex", "value": {"f": 2, "m": 1}}] * ("sex" in groups)
    change = {"at": start + 1, "over": one(0, 1), "set": {"beta": 1}, "move": [{"from": "I", "to": "T", "share": 0.5}]}
    return from_table(
        {
            "t_start": start,
            "t_end": start + 3,
            "infected": one(["I"], ["I", "T"]),
            "counters": ["D"],
            "initial": {"S": PEOPLE - 5, "I": 5, "T": 0, "D": one(0, 2)},
            "parameters": {"g": 0.5, "beta": one(2, {"times": [start + 1, start + 2], "values": [2, 0]}, *by_sex)},
            "quantities": {"P": "I/N", "force": one(*FORCES), "lately": "ends / N"},
            "groups": groups,
            "flow": flows,
            "change": one([], [], [change]),
        }
    )


def weighted():
    graph = nx.gnm_random_graph(PEOPLE, 70, seed=1)
    nx.set_edge_attributes(graph, {edge: 1 + k % 4 for k, edge in enumerate(graph.edges)}, "w")
    nx.set_node_attributes(graph, {k: "low" if k % 3 else "high" for k in graph}, "risk")
    nx.set_node_attributes(graph, {k: "young" if k % 2 else "old" for k in graph}, "age")
    return abm.load_network(graph, weights="w")


KINDS = [{"partners": 0.5, "duration": 2, "most": 1}, {"partners": "g", "duration": 0.3, "most": 2, "weight": 0.5}]
NETWORKS = st.sampled_from([None, "erdos-renyi:3", "two-sex:2,3", weighted(), with_kinds("kinds", PEOPLE, KINDS)])
RULES = st.fixed_dictionaries(
    {
        "transmission": st.sampled_from(["per-edge", "per-person", "per-partnership"]),
        "newcomers": st.sampled_from(["rewire", "vacancy"]),
        "turnover": st.sampled_from([0, 1]),
    }
)


def simulate(model, graph, rules, engine="compiled"):
    tables = experiments.simulate(
        model, graph, **rules, engine=engine, points=4, replicates=2, events=True, rng=1, workers=1
    ).tables
    runs, events = tables["trajectories"].set_index(["time", "replicate"]), tables["events"]
    living = runs[["S", "I", "T"]].sum(axis=1)
    assert (runs >= 0).all(axis=None)
    assert (living[model.t_start] == PEOPLE).all()
    assert living[model.t_end].sum() == 2 * PEOPLE + events["from"].isna().sum() - events["to"].isna().sum()
    assert events["time"].between(model.t_start, model.t_end).all()
    assert tables["overview"].query("measure == 'prevalence'")["mean"].between(0, 1).all()
    theories = tables["summary"].query("time == @model.t_start").filter(["ode", "network_ode", "mean"]).dropna(axis=1)
    assert np.allclose(theories, theories[["mean"]], atol=1e-6)


def in_mesa(model, graph, rules):
    simulate(model, graph, rules, "mesa")


def analyze(model, graph, rules):
    found = experiments.analyze(model, graph, **rules, rng=1).findings
    assert found["r0"] is None or found["r0"] >= 0
    assert (found.get("network") or {"r0": 0})["r0"] >= 0


def extinction(model, graph, rules, **options):
    row = (
        experiments.extinction(model, graph, **rules, **options, takeoff=6, replicates=20, rng=1, workers=1)
        .tables["extinction"]
        .iloc[0]
    )
    assert row["extinct"] + row["undecided"] <= 20
    assert not row["theory"] < 0
    assert not row["theory"] > 1


def unbounded(model, graph, rules):
    extinction(model, graph, rules, populations="inf")


@pytest.mark.parametrize(
    ("command", "examples"), [(simulate, 40), (in_mesa, 15), (analyze, 8), (extinction, 10), (unbounded, 8)]
)
def test_features_combine(command, examples):
    @settings(
        max_examples=examples,
        derandomize=True,
        deadline=None,
        database=None,
        suppress_health_check=list(HealthCheck),
        phases=[Phase.generate],
    )
    @given(models(), NETWORKS, RULES)
    def check(model, graph, rules):
        assert from_record(to_record(model)).start == model.start
        try:
            command(model, graph, rules)
        except ode.InputError as error:
            event(str(error)[:60])
            assert any(words in str(error) for words in REFUSALS), error  # noqa: PT017

    check()


REFUSALS = (
    "no meaning",
    "R0 is infinite",
    "has no R0",
    "--population inf",
    "R0 is 0",
    "to `infected`",
    "nobody in its infection-free",
)
