"""From a model and a random graph to the tables of `limit`, and its replicates."""

import threading
from typing import NamedTuple

import numpy as np

from abm.contacts.arrangement import Contacts
from abm.replicates.batch import OUTCOME, Heartbeat
from ode_reference import InputError, Model
from ode_reference.analysis.threshold import linearise
from ode_reference.arrays import Flags, Floats, Integers
from ode_reference.description.schedule import periods
from ode_reference.description.structure import Structure
from ode_reference.dynamics.sites import Sites
from ode_reference.extinction.contacting import Contacting, as_shares

from .limit import SORT, STATE, World, new_outbreak, run_outbreaks
from .state import Plan
from .tables import Records

_AT_ONCE = 200  # replicates between heartbeats
_MOST_PEOPLE = 1 << 24


class _Ties(NamedTuple):
    """What differs between a graph and partnerships. Arrays of rates are by type of slot and the partner's pool."""

    slots: list[list[int]]  # by sort
    pools: Integers  # by sort
    people: Floats  # by sort
    kinds: Integers
    within: Flags  # pool, state
    filled: Floats
    forming: Floats
    ending: Floats
    parting: Floats
    weights: Floats


def _of_graph(model: Model, structure: Structure, renewal: float) -> _Ties:
    """A slot's type is its owner's pool."""
    pools = np.eye(structure.pool.max() + 1)[structure.pool]
    wanted = as_shares(pools.T @ (structure.layers[0] @ pools))
    homes = structure.homes[structure.block[pools.argmax(axis=0)]]
    within = homes[:, None] == structure.homes[structure.rule.blocks_of(model)]
    slots = [[int(pool)] * int(degree) for pool, degree in zip(structure.pool, structure.degree, strict=True)]
    none, kinds = 0 * wanted, np.zeros(len(wanted), np.int64)
    return _Ties(
        slots, structure.pool, structure.people, kinds, within, wanted, none, none, none + renewal / 2, none + 1
    )


def _of_sites(sites: Sites, own: Contacting) -> _Ties:
    """A sort, and a pool, is a group. A slot's type is a kind and its owner's group."""
    model, groups = sites.model, len(sites.names)
    within = sites.group_of == np.arange(groups)[:, None]
    if (own.moves[:, :-1] * (sites.group_of[:, None] != sites.group_of)).any():
        raise InputError("among partnerships, --population inf needs people to stay in their groups")
    forming, ending = sites.rates(periods(model)[0], model.t_start)
    free, dying = sites.most * sites.people - sites.ends.sum(axis=2), as_shares(within * own.counts) @ own.moves[:, -1]
    tables = (
        sites.ends / np.maximum(sites.most * sites.people, 1e-300)[:, :, None],
        forming * free[:, None] / sites.people.sum(),
        ending[:, :, None] + ending[:, None] + dying,
        ending[:, :, None] + 0 * forming,
        sites.pair_weights,
    )
    slots = [[k * groups + g for k, most in enumerate(sites.most[:, g]) for _ in range(most)] for g in range(groups)]
    kinds = np.repeat(np.arange(len(ending)), groups)
    return _Ties(
        slots, np.arange(groups), sites.people, kinds, within, *(table.reshape(-1, groups) for table in tables)
    )


def build_world(model: Model, contacts: Contacts) -> World:
    sites, linear, graph = contacts.sites(model), linearise(model), contacts.structure
    own, per_person = (
        Contacting(model, contacts.edge_rule(model), linear),
        contacts.rules["transmission"] == "per-person",
    )
    births, deaths = own.entries.sum() / own.counts.sum(), as_shares(own.counts) @ own.moves[:, -1]
    rewires = sites is None and contacts.rules["newcomers"] == "rewire"
    vacates = sites is None and not rewires
    if vacates and deaths > births * (1 + 1e-9):
        raise InputError("under the vacancy rule, --population inf needs a population that does not shrink")
    inheriting = float(vacates and births > 0)
    stepping = 0.0 if sites else max(births - inheriting * deaths, 0)
    renewal = stepping + contacts.rules["turnover"]
    ties = _of_graph(model, graph, renewal) if isinstance(graph, Structure) else _of_sites(Sites(model, graph), own)

    size, degrees = len(model.states), np.array(list(map(len, ties.slots)))
    meetings, elsewhere = np.zeros((size + 1,) * 3), np.zeros((size + 1, size))
    meetings[:size, :size] = own.meetings.transpose(2, 0, 1) * (1 if per_person else ties.weights.max())
    if meetings[np.flatnonzero(own.healthy & (own.counts > 0))].any():
        raise InputError("on a graph, --population inf needs every contact that matters to be with somebody infected")
    elsewhere[np.ix_(own.ill, own.ill)] = own.elsewhere.T
    moves = np.vstack([own.moves, np.zeros(size + 1)])
    states, sorts = np.zeros(size + 1, STATE), np.zeros(len(degrees), SORT)
    states["own"], states["contact"], states["elsewhere"] = (
        moves.sum(axis=1),
        meetings.sum(axis=2).max(axis=1),
        elsewhere.sum(axis=1),
    )
    states["infected"][own.ill] = 1
    fastest = np.max([ties.forming.sum(axis=1), ties.ending.max(axis=1), ties.parting.max(axis=1)], axis=0)
    sorts["changing"] = [fastest[slots].max(initial=0) for slots in ties.slots]
    sorts["first"], sorts["stop"], sorts["pool"] = degrees.cumsum() - degrees, degrees.cumsum(), ties.pools
    in_pool = np.arange(len(ties.within))[:, None] == ties.pools
    chances = (
        moves, meetings, elsewhere, in_pool * ties.people * degrees, ties.within[ties.pools].T * ties.people,
        ties.within * own.counts, ties.within * own.entries, ties.filled, ties.forming,
    )  # fmt: skip
    cumulative = [np.ascontiguousarray(table.cumsum(axis=-1), float) for table in chances]
    rates = [
        np.ascontiguousarray(table, float)
        for table in (ties.ending, ties.parting, ties.weights / (ties.weights.max() or 1))
    ]
    types = np.array([own for slots in ties.slots for own in slots], np.int32)
    rules = (
        stepping / (renewal or 1) * (len(ties.within) == 1),
        inheriting,
        rewires,
        bool((degrees % 2).any()),
        bool(sites),
        per_person,
    )
    return World(states, sorts, types, ties.kinds.astype(np.int32), *cumulative, *rates, float(rules[0]), *rules[1:])  # type: ignore[call-arg, arg-type]


class LimitRunner:
    """Threads may share it."""

    def __init__(self, model: Model, contacts: Contacts, plan: Plan) -> None:
        self.world, self.plan, self._local = build_world(model, contacts), plan, threading.local()

    def outcomes(self, replicates: range, heartbeat: Heartbeat) -> Records:
        outcomes, done = np.zeros(len(replicates), OUTCOME), 0
        outbreak = getattr(self._local, "outbreak", None) or new_outbreak(self.world, 256)
        while done < len(replicates):
            done += run_outbreaks(
                self.world, self.plan, outbreak, replicates.start + done, outcomes[done : done + _AT_ONCE]
            )
            if outbreak.cursor["full"]:  # the replicate starts again in larger arrays, and takes the same path
                if len(outbreak.people) >= _MOST_PEOPLE:
                    raise InputError(f"an outbreak has touched over {_MOST_PEOPLE:,} people; give a lower --takeoff")
                outbreak = new_outbreak(self.world, 2 * len(outbreak.people))
            heartbeat(done)
        self._local.outbreak = outbreak
        return outcomes
