"""Partnerships that form and end, measured in a run with nobody infected, beside what was asked."""

from contextlib import nullcontext
from dataclasses import replace

import numpy as np
from typing_extensions import TypedDict

from abm.contacts.arrangement import arrange
from abm.contacts.start import rounded_states
from abm.networks.network import Network, from_pairs, kind_names
from abm.options import DEFAULT_RULES
from abm.running.job import Job
from abm.simulation import run_job
from ode_reference import Model
from ode_reference.arrays import as_shares
from ode_reference.errors import held_notes, located, note
from ode_reference.loading.model_file import from_table

_CLOSED = {"t_end": 1, "initial": {"S": 1}, "flow": [{"from": "S", "rate": 0}], "name": "a closed population"}
_MOST_PARTNERSHIPS = 300_000  # to follow


class Measure(TypedDict):
    asked: float | None
    measured: float | None


class KindRecord(TypedDict):
    partners: Measure
    duration: Measure
    mixing: dict[str, dict[str, Measure]]  # the share of one group's partners who are in another


class Changing(TypedDict):
    model: str
    time: float
    time_unit: str
    share_single: Measure
    concurrency: Measure  # the share of people with two or more partners
    partners_in_a_year: Measure  # in one unit of the model's time, with those at its start
    kinds: dict[str, KindRecord]


def measure(network: Network, model: Model | None, seed: int) -> tuple[Network, Changing]:
    """Run the partnerships with nobody infected. Return the graph at the end, and what was measured."""
    if model and (model.changes or model.rules):
        note("partnerships are measured without the model's changes and rules")
    sized = replace(model or from_table(_CLOSED), changes=(), rules=()).with_population(network.size)
    with nullcontext() if model else held_notes(), nullcontext() if model else located("with no --model"):
        model, contacts = arrange(sized, network, DEFAULT_RULES, seed)
    sites = contacts.sites(model)
    assert sites is not None
    start = dict(zip(model.states, sites.infection_free_start.tolist(), strict=True))
    model = model.with_initial(rounded_states(model, start))
    rates, people, ends = sites.rates(), sites.people.sum(), sites.occupied.sum(axis=2)
    time = max(min(1 / rates.ending.min(), 2 * _MOST_PARTNERSHIPS / max(rates.new_partners * people, 1e-9)), 1.0)
    end = model.t_start + time
    job = Job(model, contacts, seed, np.array([model.t_start, end]), events=True)
    history = run_job(job, 1, {"workers": 1}).partnerships()
    living, lasting = job.runner.states_at_the_end(), history[history["end"].isna()]
    group = living.map(dict(enumerate(sites.group_of))).to_numpy(int)
    a, b = (living.index.get_indexer(lasting[end]) for end in "ab")
    graph = from_pairs(network.name, max(len(living), 1), a, b)
    recent = history[~(history["end"] <= end - 1)]
    empty = (1 - sites.occupied_share.sum(axis=2)) ** sites.most
    single = empty.prod(axis=0)
    with_one = single * (ends * sites.most / np.maximum(sites.free, 1e-300)).sum(axis=0)
    kinds = {}
    for k, name in enumerate(kind_names(network)):
        of_kind, now = history[history["kind"] == name], (lasting["kind"] == name).to_numpy()
        table = np.zeros_like(sites.occupied[k])
        np.add.at(table, (group[a[now]], group[b[now]]), 1)
        asked, found = (as_shares(part) for part in (sites.occupied[k], table + table.T))
        exposure, parted = (of_kind["end"].fillna(end) - of_kind["start"]).sum(), of_kind["separated"].sum()
        duration = ends[k].sum() / (2 * rates.separations[k]) if ends[k].any() else None
        kinds[name] = KindRecord(
            partners=_measure(ends[k].sum() / people, 2 * now.sum() / graph.size),
            duration=_measure(duration, exposure / parted if parted else None),
            mixing={
                g: {h: _measure(asked[i, j], found[i, j]) for j, h in enumerate(sites.names)}
                for i, g in enumerate(sites.names)
            },
        )
    return graph, Changing(
        model=model.name,
        time=time,
        time_unit=model.time_unit,
        share_single=_measure(single @ sites.people / people, (graph.degrees == 0).mean()),
        concurrency=_measure((1 - single - with_one) @ sites.people / people, (graph.degrees > 1).mean()),
        partners_in_a_year=_measure(ends.sum() / people + rates.new_partners, 2 * len(recent) / graph.size),
        kinds=kinds,
    )


def _measure(asked: float | None, measured: float | None) -> Measure:
    return Measure(
        asked=None if asked is None else max(float(asked), 0), measured=None if measured is None else float(measured)
    )
