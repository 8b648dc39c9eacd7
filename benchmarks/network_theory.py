"""How near the theory for a graph comes to the agents. It is an approximation, so each row tests a bound on its error.

python -m benchmarks.network_theory    # these rows of the verification alone
"""

import itertools
import warnings
from collections.abc import Iterator

import numpy as np
from scipy import stats

import abm
import experiments
import ode_reference as ode
from tests.support import small_model, with_threshold

MODELS = ("james2017", "adewale2016", "matete2018-strains", "yau2010", "viral-load")
GRAPHS = ("regular:3", "erdos-renyi:3", "barabasi-albert:2", "two-sex:3,2.5")
TURNOVERS = (0, 0.2, 2)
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


def checks() -> Iterator[Check]:
    return itertools.chain(trajectories(), other_rules(), extinction())


if __name__ == "__main__":
    warnings.simplefilter("ignore", ode.Note)
    for row in checks():
        print("| {} | {} | {:.2g} |".format(*row), flush=True)
