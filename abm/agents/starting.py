"""Who is there at the start, and the kind of graph that they live on."""

from collections.abc import Callable, Hashable, Sequence
from random import Random

import networkx as nx

from abm.contacts.arrangement import Contacts
from ode_reference import Model

from .binding_sites import BindingSiteGraph
from .live_graph import LiveGraph
from .person import Person
from .rewiring import RewiredGraph


def new_live_graph(
    model: Model, contacts: Contacts, graph: nx.Graph, random: Random, log: Callable[[Person, Person, str, int], None]
) -> LiveGraph:
    if sites := contacts.sites(model):
        return BindingSiteGraph(sites, graph, random, log)
    return RewiredGraph(model, contacts, graph, random) if contacts.network else LiveGraph(graph, random)


def starting_people(model: Model, contacts: Contacts, random: Random) -> tuple[Sequence[Hashable], list[str]]:
    """Return everybody's label, and their state."""
    if contacts.placement is None:
        states = contacts.placing.at_random(model, random)
    else:
        states = [model.states[index] for index in contacts.placement]
    return (contacts.network and contacts.network.labels) or range(len(states)), states
