"""Put names to a replicate's events.

The loop logs nodes, which newcomers reuse, and where people are interchangeable it logs nobody. Drawing those
people afterwards, with other random numbers, means that asking for the log never changes a path.
"""

from itertools import islice

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from abm.compiling.random import Rng, below
from abm.networks.network import Network, kind_names
from abm.replicates.batch import NO_RULE
from abm.replicates.events import COLUMNS, NewcomerLabels, as_objects, with_rule_columns
from ode_reference import Model
from ode_reference.arrays import Flags
from ode_reference.compiling.jit import entry, inline
from ode_reference.description.rules import rules_of

from .graph.layout import NOBODY, Layout
from .graph.people import People, sparse_rows, used_nodes
from .tables.records import OUTSIDE, Ints, Records


def named_log(
    model: Model, network: Network | None, layout: Layout | None, log: Records, start: Ints, rng: np.random.Generator
) -> pd.DataFrame:
    """Turn the loop's log into the users' table of events, with 0 in its `replicate` column.

    `start` has the starting counts, by compartment. The table opens with a row for each person who starts infected.
    """
    size, births = int(start.sum()), int(_is_birth(log).sum())
    compartment = np.zeros(size + births, np.int32)
    if layout is None:
        occupant = np.zeros(1, np.int32)
        compartment[:size] = rng.permutation(np.repeat(np.arange(len(start)), start))
    else:
        occupant = np.zeros(1 + layout.classes["capacity"].sum(), np.int32)
        occupant[layout.node_of] = np.arange(size)
        placed = (log["origin"] == log["target"]) & (log["change"] == 0)
        compartment[:size] = layout.background
        compartment[occupant[log["node"][placed]]] = log["target"][placed]
        log = log[~placed]
        by_rule = log["rule"] != NO_RULE
        log["source_row"][by_rule] -= np.cumsum(placed)[log["source_row"][by_rule]]
    infected = np.flatnonzero(np.isin(compartment, [1 + model.states.index(name) for name in model.infected_states]))
    members = sparse_rows(len(start), size + births)
    who = np.empty((len(log), 2), np.int32)
    words = rng.integers(2**64, size=4, dtype=np.uint64)
    _replay(log, compartment, occupant, members, np.zeros(len(start), np.int32), np.empty_like(compartment), who, words)
    # Whoever set a rule off may have died since, so they are known by their event and not by their node.
    by_rule = log["rule"] != NO_RULE
    who[by_rule, 1] = who[log["source_row"][by_rule], 0]

    labels = (network and network.labels) or range(size)
    names = np.fromiter([*labels, *islice(NewcomerLabels(labels), births), None], object)

    def column(field: str, opening: ArrayLike) -> Records:
        return np.append(np.broadcast_to(opening, len(infected)), log[field])

    def states(field: str, opening: ArrayLike) -> pd.Categorical:
        return pd.Categorical.from_codes(column(field, opening) - 1, model.states)

    people = as_objects(names[np.append(infected, who[:, 0])])
    infectors = as_objects(names[np.append(np.full(len(infected), -1), who[:, 1])])
    moves = people, states("origin", compartment[infected]), states("target", compartment[infected])
    partnerships = pd.Categorical.from_codes(column("kind", -1), kind_names(network)), column("change", 0)
    columns = (0, column("time", model.t_start), *moves, infectors, states("cause", OUTSIDE), *partnerships)
    table = pd.DataFrame(dict(zip(COLUMNS, columns, strict=True)))
    return with_rule_columns(table, [rule.name or rule.label for rule in rules_of(model)], column("rule", NO_RULE))


def states_of_the_living(people: People, log: Records) -> pd.Series:
    """Return the index of each living person's state, by their number. `log` is that of the whole replicate."""
    person, size = np.zeros(len(people.nodes), np.int64), len(people.layout.node_of)
    person[people.layout.node_of] = np.arange(size)
    born = log["node"][_is_birth(log)]
    np.maximum.at(person, born, size + np.arange(len(born)))  # a node's latest newcomer has the highest number
    used = used_nodes(people)
    states = pd.Series(people.nodes["compartment"][used].astype(int) - 1, person[used])
    return states[states >= 0]


def _is_birth(log: Records) -> Flags:
    return np.asarray((log["origin"] == OUTSIDE) & (log["change"] == 0))


@entry
def _replay(
    log: Records, start: Ints, occupant: Ints, members: Ints, size: Ints, position: Ints, who: Ints, rng: Rng
) -> None:
    """Go through the log, and fill `who` with each event's person and infector, or -1 where there is no infector.

    People are numbered in order of birth. `occupant` has the person at each node, and `members` lists each compartment.
    """
    born = 0
    while born < len(start) and start[born] != OUTSIDE:
        _enter(members, size, position, born, start[born])
        born += 1
    for index in range(len(log)):
        event, infector = log[index], -1
        if event.change:
            who[index, 0], who[index, 1] = occupant[event.node], occupant[event.partner]
            continue
        if event.partner != NOBODY:
            infector = occupant[event.partner]
        elif event.cause != OUTSIDE:
            infector = members[event.cause, below(rng, size[event.cause])]
        if event.origin == OUTSIDE:
            person = occupant[event.node] = born
            born += 1
        else:
            drawn = members[event.origin, below(rng, size[event.origin])]
            person = drawn if event.node == NOBODY else occupant[event.node]
            size[event.origin] -= 1
            last = members[event.origin, size[event.origin]]
            members[event.origin, position[person]], position[last] = last, position[person]
        if event.target != OUTSIDE:
            _enter(members, size, position, person, event.target)
        who[index, 0], who[index, 1] = person, infector


@inline
def _enter(members: Ints, size: Ints, position: Ints, person: int, compartment: int) -> None:
    members[compartment, size[compartment]], position[person] = person, size[compartment]
    size[compartment] += 1
