"""The kinds of network, each as a function that gives a case's `network`.

That is a table with one of `spec`, for a generated graph or partnerships of one kind; `partnership`, for a file of
kinds; and `drawn`, the seed of a networkx graph, which may have `weights` and give the groupings that are `placed`.
"""

import networkx as nx
import numpy as np

from .case import PEOPLE


def complete(case, draw):
    return {}


def regular(case, draw):
    return {"spec": f"regular:{draw.one(3, 4, 6)}"}


def one_kind_of_partnership(case, draw):
    partners, most = draw.one((0.8, 2), (1.5, 3))
    return {"partnership": [{"name": "all", "partners": partners, "duration": draw.one(0.5, 2), "most": most}]}


def with_traits(case, draw):
    return {"drawn": draw.randrange(1000), "placed": [name for name in case.groupings if draw.random() < 0.7]}


def kinds_of_partnership(case, draw):
    casual = {"name": "casual", "partners": 0.5, "duration": 0.25, "most": 2, "weight": draw.one(0.5, 1)}
    if "risk" in case.groupings:
        casual["partners"] = {"by": "risk", "value": {"low": 0.25, "high": 1}}
    return {"partnership": [{"name": "steady", "partners": 0.6, "duration": 3, "most": 1}, casual]}


def uneven(case, draw):
    return {"spec": draw.one("erdos-renyi:3", "barabasi-albert:2", "watts-strogatz:4,0.2")}


def monogamy(case, draw):
    partners, duration = draw.number(0.5, 0.8), draw.one(0.25, 1)
    return {"partnership": [{"name": "all", "partners": partners, "duration": duration, "most": 1}]}


def two_sex(case, draw):
    return {"spec": "two-sex:2.5,3.5"}


def weighted(case, draw):
    return with_traits(case, draw) | {"weights": True}


PARTNERSHIPS = (one_kind_of_partnership, kinds_of_partnership, monogamy)
#: Those that `--population inf` has a meaning for.
ENDLESS = (regular, *PARTNERSHIPS, two_sex)
EVERY = (regular, one_kind_of_partnership, with_traits, kinds_of_partnership, uneven, monogamy, two_sex, weighted)
#: The family of models for a law about networks.
ON_GRAPHS = {"networks": EVERY, "without": ("not pairs",), "most_states": 8}


def add_network(case, kind, draw):
    """Rules need partners, so a case that has them gets a graph in the place of the complete one."""
    case.network = (regular if kind is complete and "rules" in case.tags else kind)(case, draw)
    kinds = [own["name"] for own in case.network.get("partnership", [])]
    for rule in (own for own in case.model["rule"] if not {*own.get("kinds", ())} <= {*kinds}):
        del rule["kinds"]
        rule |= {"kinds": kinds} if kinds else {}
    if not case.network:
        return
    case.rules = {"transmission": draw.one("per-edge", "per-edge", "per-person", "per-partnership")}
    if "partnership" not in case.network:
        case.rules |= {"newcomers": draw.one("rewire", "rewire", "vacancy"), "turnover": draw.one(0, 0, 0.5)}


def drawn_graph(case, size=PEOPLE):
    """Degrees of 2, 3 and 7. The groups that are `placed` go by degree, in the model's shares."""
    rng = np.random.default_rng(case.network["drawn"])
    degrees = np.repeat([7, 3, 2], [size // 4, size // 4, size // 2])
    ends = rng.permutation(np.repeat(np.arange(size), degrees)).reshape(-1, 2)
    graph = nx.empty_graph(size)
    graph.add_edges_from((a, b, {"weight": 1 + 2 * (a % 2) * (b % 2)}) for a, b in ends.tolist() if a != b)
    blocks = [np.arange(size)]
    for name in case.network["placed"]:
        shares = case.groupings[name]["shares"]
        groups = sorted(shares, key=lambda own: (shares[own], case.old_names.get(own, own)))
        edges = np.cumsum([shares[own] for own in groups])[:-1]
        parts = [np.split(block, (edges * len(block)).round().astype(int)) for block in blocks]
        for split in parts:
            for group, people in zip(groups, split, strict=True):
                nx.set_node_attributes(graph, dict.fromkeys(people.tolist(), group), name)
        blocks = [people for split in parts for people in split]
    return graph
