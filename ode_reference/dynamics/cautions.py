"""Theory takes a graph for a large one whose partners say little about each other. Say where it is far from that."""

import networkx as nx

from ode_reference.algebra.expressions import substitute
from ode_reference.description.flows import is_infection, is_transmission
from ode_reference.description.model import Model
from ode_reference.description.structure import Graph, Partnering, Structure

_CLUSTERED, _SMALL, _SPARSE = 0.05, 1000, 6


def cautions(model: Model, structure: Graph) -> list[str]:
    """docs/network-theory.md has the measurements behind the figures."""
    found = []
    if isinstance(structure, Partnering):
        small = f"With {structure.size:,.0f} people, theory, which is for a large network, is not to be trusted."
        return [small] * (structure.size < _SMALL)
    if len(structure.layers) > 1 and structure.per_person:
        found.append("Per person, theory takes each person's total weight to be the mean, and may be far off.")
    if structure.clustering > _CLUSTERED:
        found.append(
            f"The graph is clustered ({structure.clustering:.0%} of pairs of a person's partners are partners), "
            "so theory for it may be off by 0.15 or more."
        )
    if structure.size < _SMALL or structure.degree.max() > structure.size / 10:
        found.append(
            f"The graph is too small ({structure.size:,.0f} people, with up to {structure.degree.max():,.0f} partners) "
            "for theory, which is for a large one, to be trusted."
        )
    if (
        structure.mean_degree < _SPARSE
        and structure.turnover * model.duration < 10
        and _infects_again(model, structure)
    ):
        found.append(
            "With few and lasting ties, and infection coming back to the same places, "
            "theory for the network may be off by up to 0.15."
        )
    return found


def _infects_again(model: Model, structure: Structure) -> bool:
    """By recovery, or by a newcomer in the place of the dead."""
    flows = [flow for flow in model.flows if substitute(flow.rate, model.parameters) != 0 or model.varies]
    paths = nx.DiGraph(
        (f.origin or "", f.target or "") for f in flows if (f.origin and f.target) or not structure.rewires
    )
    infections = (flow for flow in flows if flow.origin and flow.target and is_infection(model, flow))
    return any(nx.has_path(paths, flow.target, flow.origin) for flow in infections if is_transmission(model, flow))
