"""`hivabm network`: what a contact network is like."""

from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd
from scipy import sparse
from scipy.sparse import csgraph

import abm
from abm.networks import GraphLike
from abm.seeds import RngLike
from ode_reference.extinction.networks import threshold_factor

from .. import text
from ..results import Results, new_record
from ..saved_network import remember

if TYPE_CHECKING:
    from matplotlib.figure import Figure

FILES = ("degrees.csv", "drawn.csv", "network.png", "network.npz")
_MOST_DRAWN = 450
_MOST_PATHS = 100_000_000  # of two steps, to count triangles exactly
_SAMPLED_PATHS = 200_000


def network(graph: GraphLike, population: int = 10_000, *, rng: RngLike = None) -> Results:
    """Size, degrees, components, clustering and the effect on the threshold. The numbers are in `findings`."""
    own = abm.load_network(graph, population, rng=rng)
    degrees, people = own.degrees.astype(float), np.bincount(own.degrees)
    half = sparse.coo_array((np.ones(len(own.edges), np.float32), own.edges.T), shape=(own.size, own.size))
    adjacency = (half + half.T).tocsr()
    components, member_of = csgraph.connected_components(adjacency, directed=False)
    found = {
        "nodes": own.size,
        "edges": len(own.edges),
        "mean_degree": own.mean_degree,
        "median_degree": np.median(degrees),
        "max_degree": len(people) - 1,
        "degree_variance": degrees.var(),
        "isolated": people[0],
        "components": components,
        "largest_component": np.bincount(member_of).max(),
        **_clustering(adjacency, degrees),
        "two_sex": own.sides is not None,
        "threshold_factor": threshold_factor(people.astype(float)),
        "excess_degree": degrees @ (degrees - 1) / max(degrees.sum(), 1),
        "degree_distribution": {int(k): people[k] for k in np.flatnonzero(people)},
    }
    tables = {"degrees": pd.DataFrame({"degree": np.flatnonzero(people), "people": people[people > 0]})}
    tables["drawn"] = _part_to_draw(own, adjacency, member_of)
    about, files = remember(own)
    return Results(new_record("network", None, {}, seed=own.seed, network=about, findings=found), tables, files)


def _clustering(adjacency: Any, degrees: Any) -> dict[str, Any]:
    """The mean over people, and the share of all pairs of one person's partners who are partners."""
    pairs = degrees * (degrees - 1) / 2
    # Pointing each edge at the busier end keeps hubs from squaring the work.
    order = np.argsort(degrees, kind="stable")
    upward = sparse.triu(adjacency[order][:, order], format="csr")
    estimated = np.diff(upward.indptr) @ degrees[order] > _MOST_PATHS
    if estimated:
        rng = np.random.default_rng(0)
        shares = [_closed_share(adjacency, weights, rng) for weights in (pairs > 0, pairs)]
        shares[0] *= (pairs > 0).mean()
    else:
        ends, middles = (upward @ upward).multiply(upward), (upward.T @ upward).multiply(upward)
        triangles: Any = sum(part.astype(float).sum(axis=axis) for part, axis in ((ends, 0), (ends, 1), (middles, 1)))
        shares = [(triangles / np.maximum(pairs[order], 1)).mean(), triangles.sum() / max(pairs.sum(), 1)]
    return {"clustering": shares[0], "transitivity": shares[1], "clustering_is_estimated": estimated}


def _closed_share(adjacency: Any, weights: Any, rng: np.random.Generator) -> float:
    centres = rng.choice(len(weights), _SAMPLED_PATHS, p=weights / weights.sum())
    start, degree = adjacency.indptr[centres], np.diff(adjacency.indptr)[centres]
    one = rng.integers(degree)
    other = (one + rng.integers(1, degree)) % degree
    return float(adjacency[adjacency.indices[start + one], adjacency.indices[start + other]].mean())


def _part_to_draw(own: abm.Network, adjacency: Any, member_of: Any) -> pd.DataFrame:
    """Everybody, or those nearest one person in the largest component. Each also has a row with themselves."""
    shown = np.arange(own.size)
    if own.size > _MOST_DRAWN:
        start = np.flatnonzero(member_of == np.bincount(member_of).argmax())[-1]
        shown = csgraph.breadth_first_order(adjacency, start, return_predecessors=False)[:_MOST_DRAWN]
    pairs = sparse.triu(adjacency[shown][:, shown] + sparse.eye_array(len(shown))).tocoo()
    sides = 0 if own.sides is None else own.sides[shown][pairs.row]
    return pd.DataFrame({"a": pairs.row, "b": pairs.col, "side": sides})


def summarise(results: Results) -> str:
    found = results.findings
    about = "about " * found["clustering_is_estimated"]
    rows = [
        ("people", f"{found['nodes']:,}" + ", two-sex" * found["two_sex"]),
        ("edges", f"{found['edges']:,}"),
        (
            "partners",
            f"mean {found['mean_degree']:.4g}, median {found['median_degree']:g}, at most {found['max_degree']:,}",
        ),
        ("with no partner", f"{found['isolated']:,}"),
        ("components", f"{found['components']:,}; the largest has {found['largest_component']:,} people"),
        (
            "clustering",
            f"{about}{found['clustering']:.4g} (mean over people), {about}{found['transitivity']:.4g} (transitivity)",
        ),
        (
            "threshold factor",
            f"{found['threshold_factor']:.4g}: with fast turnover, per edge, R0 is multiplied by this",
        ),
        ("excess degree", f"{found['excess_degree']:.4g}: on a static tree, times the chance that an edge transmits"),
    ]
    degrees = results.tables["degrees"]
    low = degrees["degree"].where(degrees["degree"] < 8, 2 ** np.log2(degrees["degree"].clip(1)).astype(int))
    bands = [(f"{k}" if k < 8 else f"{k}-{2 * k - 1}", int(n)) for k, n in degrees["people"].groupby(low).sum().items()]
    return text.paragraphs(
        text.table((results.record["network"]["name"], ""), rows), text.table(("partners", "people"), bands)
    )


def draw(results: Results) -> dict[str, "Figure"]:
    from ..plots.network import picture

    return {"network": picture(results.record["network"]["name"], results.tables["drawn"], results.tables["degrees"])}
