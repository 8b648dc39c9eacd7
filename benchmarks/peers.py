"""Us and a peer on the same work. Making the graph is outside the timing; our conversion of it is inside."""

from collections.abc import Iterator
from functools import cache

import EoN
import networkx as nx
import numpy as np
import rebop

import abm
import experiments
import ode_reference as ode
from ode_reference.algebra.expressions import evaluate
from ode_reference.description.flows import effective_flows

from .measuring import SIR, SIS, Row, Side, duration, in_turns, race

PEOPLE = 100_000


@cache
def graph_of(name: str, people: int = PEOPLE) -> nx.Graph:
    if name == "regular:10":
        return nx.random_regular_graph(10, people, seed=1)
    return nx.barabasi_albert_graph(people, 5, seed=1)


def final_count(model: ode.Model, graph: object, name: str, replicates: int = 20, **options: object) -> Side:
    def side(seed: int) -> np.ndarray:
        result = abm.simulate(model, graph, replicates=replicates, rng=seed, **{"workers": 1} | options)
        return result.counts[:, -1, model.compartments.index(name)]

    return side


def _against_eon(model: ode.Model, function: object, t_end: float, target: float, rounds: int) -> Iterator[Row]:
    for name in ("regular:10", "barabasi-albert:5"):
        graph = graph_of(name)
        per_edge = model.parameters["beta"] * len(graph) / (2 * graph.number_of_edges())

        def peer(seed: int, graph: nx.Graph = graph, per_edge: float = per_edge) -> np.ndarray:
            return function(graph, per_edge, 1, rho=0.01, tmax=t_end, rng=np.random.default_rng(seed))[1][-1]

        ours = final_count(model, graph, "S", t_end=t_end)
        yield race(
            f"{model.name.upper()}, {name}",
            f"EoN {function.__name__}",
            ours,
            peer,
            min(target, 200) if "regular" in name else target,
            rounds,
        )


def sis(rounds: int) -> Iterator[Row]:
    return _against_eon(SIS, EoN.fast_SIS, 15, 250, rounds)


def sir(rounds: int) -> Iterator[Row]:
    return _against_eon(SIR, EoN.fast_SIR, 100, 80, rounds)


def eon_transitions(model: ode.Model, mean_degree: float) -> tuple[nx.DiGraph, nx.DiGraph]:
    """A model with no births, for EoN. The dead stay in the graph, inert: that is our `vacancy` rule."""
    alone, by_contact = nx.DiGraph(), nx.DiGraph()
    for flow in (flow for flow in effective_flows(model) if flow.origin):
        for term in flow.terms:
            rate, target = evaluate(term.coefficient, model.parameters), flow.target or "dead"
            if term.partner is None:
                alone.add_edge(flow.origin, target, rate=rate)
            else:
                by_contact.add_edge((term.partner, flow.origin), (term.partner, target), rate=rate / mean_degree)
    return alone, by_contact


def stages(rounds: int) -> Iterator[Row]:
    model, graph = ode.load_model("adewale2016").with_parameters(pi=0), graph_of("regular:10")

    def peer(seed: int) -> np.ndarray:
        rng = np.random.default_rng(seed)
        start = dict.fromkeys(graph, "S") | dict.fromkeys(
            rng.choice(PEOPLE, PEOPLE // 100, replace=False).tolist(), "L"
        )
        return EoN.fast_simple_contagion(graph, *eon_transitions(model, 10), start, ["S"], tmax=100, rng=rng)[1][-1]

    ours = final_count(model, graph, "S", newcomers="vacancy")
    yield race("adewale2016, pi = 0, regular:10", "EoN fast_simple_contagion", ours, peer, 300, rounds)


def mixed(rounds: int) -> Iterator[Row]:
    reactions = rebop.Gillespie()
    reactions.add_reaction(2 / 10**6, ["S", "I"], ["I", "I"])
    reactions.add_reaction(1, ["I"], ["S"])

    def peer(seed: int) -> np.ndarray:
        runs = (reactions.run({"S": 990_000, "I": 10_000}, tmax=15, nb_steps=100, rng=20 * seed + k) for k in range(5))
        return np.array([run["I"][-1].item() for run in runs])

    ours = final_count(SIS.with_population(10**6), None, "I", 20)
    yield race("SIS, well mixed, a million people", "rebop", ours, peer, 10, rounds)


def mesa(rounds: int) -> Iterator[Row]:
    model, network = ode.load_model("adewale2016"), abm.load_network("regular:10", 23_000, rng=1)
    ours = final_count(model, network, "L", turnover=1, t_end=5)
    peer = final_count(model, network, "L", 1, turnover=1, t_end=5, engine="mesa")
    yield race("adewale2016, regular:10, turnover 1, 5 years", "our Mesa engine", ours, peer, 100, rounds)


def extinct(model: ode.Model, graph: object, replicates: int, **options: object) -> Side:
    def side(seed: int) -> np.ndarray:
        results = experiments.extinction(model, graph, replicates=replicates, rng=seed, workers=1, **options)
        return np.arange(replicates) < results.tables["extinction"]["extinct"].item()

    return side


def outbreaks(rounds: int) -> Iterator[Row]:
    graph = graph_of("regular:10", 10_000)

    def peer(seed: int) -> np.ndarray:
        rng = np.random.default_rng(seed)
        firsts = rng.integers(len(graph), size=3000).tolist()
        return np.array([EoN.fast_SIS(graph, 0.11, 1, [first], tmax=20, rng=rng)[2][-1] == 0 for first in firsts])

    ours = extinct(SIS, graph, 10**6, r0=1.1, horizon=20)
    yield race("extinction: SIS, regular:10, 10,000 people", "EoN fast_SIS", ours, peer, 200, rounds)
    large = extinct(SIS, abm.load_network("regular:10", 10**6, rng=1), 10**6, r0=1.1, horizon=20)
    (small_time, large_time), _ = in_turns([ours, large], rounds)
    measured = f"{duration(large_time)}; with 10,000 {duration(small_time)}"
    yield Row("the same with a million people", measured, large_time / small_time, "× as long", 3, at_least=False)
