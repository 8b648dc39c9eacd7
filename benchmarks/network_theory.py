"""How near the theory for a graph comes to the agents. It is an approximation, so each row tests a bound on its error.

python -m benchmarks.network_theory    # these rows of the verification alone
python -m benchmarks.network_theory tracing tracing_thresholds    # or some of them
"""

import itertools
import sys
import tempfile
import warnings
from collections.abc import Iterator
from dataclasses import replace
from pathlib import Path

import numpy as np
from scipy import stats

import abm
import experiments
import ode_reference as ode
from abm.contacts.arrangement import arrange
from abm.options import DEFAULT_RULES
from ode_reference.extinction.network_threshold import r0_for
from tests.support import kinds_file, small_model, with_threshold, written

MODELS = ("james2017", "adewale2016", "matete2018-strains", "yau2010", "viral-load")
GRAPHS = ("regular:3", "erdos-renyi:3", "barabasi-albert:2", "two-sex:3,2.5")
TURNOVERS = (0, 0.2, 2)
TRACING = """
t_end = 20
infected = ["I"]
initial = { S = 49_500, I = 500, T = 0, P = 0 }
parameters = { beta = 1, back = 0 }
flow = [
    { from = "S", to = "I", rate = "beta * S * I / N", name = "caught" },
    { from = "I", to = "T", rate = "I", name = "tested" },
    { from = "T", to = "S", rate = "back * T" },
    { from = "P", to = "S", rate = "0.5 * P" },
]
"""
#: The chances that an infected partner is diagnosed and a susceptible one starts PrEP; and whether along chains.
TRACED = ((0, 0, False), (0.5, 0, False), (0.5, 0.5, False), (0.3, 0, True), (0.9, 0, False), (0.6, 0, True))
Check = tuple[str, str, float]


def _within(excess: list[np.ndarray]) -> float:
    """The p-value that no error is above its bound, from each one's excess in standard errors."""
    scores = np.concatenate([np.ravel(part) for part in excess])
    return min(float(stats.norm.sf(scores.max())) * len(scores), 1.0)


def _gaps(model: ode.Model, graph: str, runs: int, **rules: object) -> tuple[float, np.ndarray, np.ndarray]:
    """As shares of the start: the ODE's greatest gap, and the network ODE's gaps with their standard errors."""
    result = abm.simulate(model.with_population(100_000), graph, replicates=runs, rng=1, **rules)
    table = result.summary().query("time > 0")
    mixed, network = (np.abs(table["mean"] - table[name]).to_numpy() / 1e5 for name in ("ode", "network_ode"))
    return mixed.max(), network, np.maximum(table["sd"].to_numpy(), 1) / np.sqrt(runs) / 1e5


def trajectories() -> Iterator[Check]:
    for name, graph in itertools.product(MODELS, GRAPHS):
        runs = 16 if graph in GRAPHS[2:] else 6  # a few hubs make the timing vary
        found = [_gaps(ode.load_model(name), graph, 4 if rate > 1 else runs, turnover=rate) for rate in TURNOVERS]
        figures = ", ".join(f"{gaps.max():.3f} ({mixed:.2f})" for mixed, gaps, _ in found)
        yield f"network ODE, {name}, {graph}", figures, _within([(gaps - 0.02) / error for _, gaps, error in found])


def other_rules() -> Iterator[Check]:
    james, vacancy = ode.load_model("james2017"), {"newcomers": "vacancy"}
    for what, model, graph, rules, bound in (
        ("james2017, per person", james, "erdos-renyi:3", {"transmission": "per-person"}, 0.02),
        ("james2017, vacancy, turnover 0.2", james, "regular:3", vacancy | {"turnover": 0.2}, 0.02),
        ("james2017, vacancy", james, "regular:3", vacancy, 0.1),
        ("SIS", small_model("sis"), "regular:3", {}, 0.15),
        ("adewale2016", ode.load_model("adewale2016"), "watts-strogatz:6,0.1", {}, 0.15),
        ("SIS", small_model("sis"), "watts-strogatz:6,0.1", {}, 0.2),
    ):
        mixed, gaps, error = _gaps(model, graph, 8, **rules)
        yield f"network ODE, {what}, {graph}", f"{gaps.max():.3f} ({mixed:.2f})", _within([(gaps - bound) / error])


def _errors(model: ode.Model, graph: str, turnover: float) -> tuple[np.ndarray, np.ndarray]:
    """Theory minus agents, at a network R0 of 1.1 and 1.5, with standard errors."""
    runs = 600 if turnover > 1 else 1500
    options = {"populations": 2000, "takeoff": 20, "turnover": turnover, "replicates": runs, "rng": 1}
    table = experiments.extinction(model, graph, network_r0=[1.1, 1.5], **options).tables["extinction"]
    return (table["theory"] - table["p_extinct"]).to_numpy(), np.sqrt(table["theory"] * (1 - table["theory"]) / runs)


def extinction() -> Iterator[Check]:
    for name, graph in itertools.product((*MODELS, "sis"), GRAPHS):
        model, bound = (small_model(name), 0.1) if name == "sis" else (with_threshold(name), 0.05)
        found = [_errors(model, graph, rate) for rate in TURNOVERS]
        figures = ", ".join(f"{max(errors, key=abs):+.3f}" for errors, _ in found)
        yield (
            f"extinction, {name}, {graph}",
            figures,
            _within([(np.abs(gaps) - bound) / error for gaps, error in found]),
        )


def _traced(model: ode.Model, trace: float, offer: float, chain: bool) -> ode.Model:
    when = ["tested", "traced"] if chain else "tested"
    model = model.with_rule(when, origin="I", target="T", chance=trace, name="traced")
    return model.with_rule("tested", origin="S", target="P", chance=offer) if offer else model


def tracing() -> Iterator[Check]:
    """The network ODE's greatest gap for each of `TRACED`, among 50,000 people."""
    runs = 6
    for (degree, on_an_edge), back in itertools.product(((3, 3.0), (4, 1.2), (10, 0.3)), (0, 0.3)):
        model, figures, excess = written(TRACING).with_parameters(beta=degree * on_an_edge, back=back), [], []
        graph = abm.load_network(f"regular:{degree}", 50_000, rng=1)
        for settings in TRACED:
            table = abm.simulate(_traced(model, *settings), graph, replicates=runs, points=41, rng=1).summary()
            gaps = np.abs(table["mean"] - table["network_ode"]).to_numpy() / 50_000
            bound = 0.051 if degree > 3 and settings[0] <= 0.5 else 0.11
            figures.append(f"{gaps.max():.3f}")
            excess.append((gaps - bound) / (np.maximum(table["sd"].to_numpy(), 1) / np.sqrt(runs) / 50_000))
        yield f"network ODE, tracing, regular:{degree}, back {back}", ", ".join(figures), _within(excess)


def _other_interventions(folder: Path) -> Iterator[tuple[str, ode.Model, str, dict[str, object]]]:
    """Each case's name, model, network, and rules of contact."""
    model = written(TRACING).with_parameters(beta=5)
    deaths = ", ".join(f'{{ from = "{state}", rate = "0.05 * {state}" }}' for state in "STP")
    more = f'{deaths}, {{ from = "I", rate = "0.5 * I", name = "died" }}, {{ to = "S", rate = 3500 }},\n]'
    mortal = written(TRACING.replace("\n]", more)).with_parameters(beta=5)
    bereaved = mortal.with_rule("died", origin="S", target="P", chance=0.8).with_rule("died", origin="I", target="T")
    parting = model.with_parameters(back=0.3).with_rule("tested", separate=True, chance=0.5)
    partnerships = kinds_file(
        folder,
        'name = "steady"\npartners = 0.7\nmost = 1\nduration = 3',
        'name = "casual"\npartners = 1\nmost = 3\nduration = 0.3',
    )
    yield "chains on `erdos-renyi:4`", _traced(model, 0.4, 0.3, True), "erdos-renyi:4", {}
    yield "chains on `barabasi-albert:2`", _traced(model, 0.4, 0.3, True), "barabasi-albert:2", {}
    yield "chains with births, deaths and turnover", _traced(mortal, 0.4, 0.3, True), "two-sex:4,2.5", {"turnover": 0.5}
    yield "infection sets off a rule", model.with_rule("caught", origin="I", target="T", chance=0.3), "regular:4", {}
    yield "death sets off rules", bereaved, "regular:4", {}
    yield "the same under `vacancy`", bereaved, "regular:4", {"newcomers": "vacancy"}
    yield "separations on a static graph", parting, "regular:4", {}
    yield "separations with turnover", parting, "regular:4", {"turnover": 0.5}
    steady = _traced(mortal, 0.4, 0.3, True).with_rule("tested", separate=True, kinds="steady")
    yield "chains and separations among partnerships", steady, partnerships, {}
    for order, graph in itertools.product(("degree", "partner"), ("erdos-renyi:4", "barabasi-albert:2", partnerships)):
        targeted = model.with_change(0.5, move={"from": "S", "to": "T", "share": 0.15, "order": order})
        yield f"a campaign by {order}, {'partnerships' if graph is partnerships else f'`{graph}`'}", targeted, graph, {}


def other_interventions() -> Iterator[Check]:
    """The network ODE's greatest gap, and that of the network ODE of the same model with no rule and no campaign."""
    runs = 6
    with tempfile.TemporaryDirectory() as folder:
        for what, model, graph, rules in _other_interventions(Path(folder)):
            options = {"t_end": 10, "points": 21, "rng": 1, **rules}
            table = abm.simulate(model, graph, replicates=runs, **options).summary()
            plain = abm.simulate(replace(model, rules=(), changes=()), graph, replicates=1, **options).summary()
            gaps, without = (np.abs(table["mean"] - t["network_ode"]).to_numpy() / 50_000 for t in (table, plain))
            error = np.maximum(table["sd"].to_numpy(), 1) / np.sqrt(runs) / 50_000
            yield f"network ODE, {what}", f"{gaps.max():.3f} ({without.max():.2f})", _within([(gaps - 0.051) / error])


def _growth(model: ode.Model, graph: abm.Network) -> tuple[float, float]:
    """The agents' growth rate, from the cases in two spans after the first generations; and its standard error."""
    table = abm.simulate(model, graph, replicates=400, t_end=6, points=4, rng=1).trajectories
    cases = np.diff((table["I"] + table["T"]).to_numpy().reshape(400, 4))[:, 1:]
    return np.diff(np.log(cases.mean(axis=0)))[0] / 2, np.diff(cases / cases.mean(axis=0)).std() / np.sqrt(400) / 2


def tracing_thresholds() -> Iterator[Check]:
    """The transmission at which the agents' growth rate is 0, over theory's. It is found between two strengths."""
    model = written(TRACING).with_population(200_000).with_initial(I=100)
    for degree in 4, 10:
        graph, figures, excess = abm.load_network(f"regular:{degree}", 200_000, rng=1), [], []
        structure = arrange(model, graph, DEFAULT_RULES, 1)[1].structure
        for settings in TRACED:
            critical = r0_for(ruled := _traced(model, *settings), structure, 1)
            assert critical is not None
            (low, low_error), (high, high_error) = (_growth(ruled.with_r0(x * critical), graph) for x in (0.9, 1.1))
            ratio = 0.9 + 0.2 * low / (low - high)
            error = 0.2 * np.hypot(low * high_error, high * low_error) / (high - low) ** 2
            figures.append(f"{ratio:.2f}")
            excess.append((abs(ratio - 1) - 0.05) / error)
        yield f"threshold, tracing, regular:{degree}", ", ".join(figures), _within(excess)


CASES = (trajectories, other_rules, tracing, other_interventions, tracing_thresholds, extinction)


def checks(*names: str) -> Iterator[Check]:
    return itertools.chain.from_iterable(case() for case in CASES if not names or case.__name__ in names)


if __name__ == "__main__":
    warnings.simplefilter("ignore", ode.Note)
    for row in checks(*sys.argv[1:]):
        print("| {} | {} | {:.2g} |".format(*row), flush=True)
