"""Make the engine's tables from a model and a random graph, or from a model and its partnerships.

All rates are those of the infection-free state, since an outbreak never reaches a noticeable share of the population.
"""

from typing import NamedTuple, cast

import numpy as np
from scipy.sparse.csgraph import connected_components

from abm.contacts.arrangement import Contacts
from abm.engine.tables.records import Records
from ode_reference import InputError, Model
from ode_reference.analysis.threshold import linearise
from ode_reference.arrays import Flags, Floats, Integers, as_shares, reached
from ode_reference.description.structure import Structure
from ode_reference.dynamics.sites import Sites
from ode_reference.dynamics.system import Dynamics
from ode_reference.errors import note
from ode_reference.extinction.contact_rates import ContactRates

from .rule_limits import Setting, check_rules, waiting_lists, watched_states
from .rule_tables import NO_RATE, model_rules
from .tables import CLOSED_LISTS, DEGREE_CLASS, LINEAGE, STATE, LimitTables


class _NetworkTables(NamedTuple):
    """What differs between a graph and partnerships. Fields named as in `LimitTables` are not yet cumulative."""

    stub_types: list[list[int]]  # by degree class
    node_types: Integers  # by degree class
    people: Floats  # by degree class
    members: Flags  # [node type, state]: whether somebody of the type can be in the state
    lineage: Flags  # [node type, state]: whether the state is in the type's lineage (see life_histories.py)
    occupancy: Floats
    site_changes: Floats
    ending: Floats
    weights: Floats


def _of_graph(model: Model, structure: Structure, breaking_rate: float) -> _NetworkTables:
    """Every edge breaks at `breaking_rate`. Both ends of an explored edge have events, so each is given half of it."""
    count = structure.node_type.max() + 1
    is_of_type = np.eye(count)[structure.node_type]
    lifelong_group = structure.lifelong_groups[structure.block[is_of_type.argmax(axis=0)]]
    members = lifelong_group[:, None] == structure.lifelong_groups[structure.rule.blocks_of(model)]
    return _NetworkTables(
        stub_types=[[k] * int(degree) for k, degree in zip(structure.node_type, structure.degree, strict=True)],
        node_types=structure.node_type,
        people=structure.people,
        members=members,
        lineage=members,
        occupancy=as_shares(is_of_type.T @ (structure.layers[0] @ is_of_type)),
        site_changes=np.zeros((count, count + 1, count + 1)),
        ending=np.full(count, breaking_rate / 2),
        weights=np.ones((count, count)),
    )


def _of_partnerships(sites: Sites, rates: ContactRates) -> _NetworkTables:
    """An unexplored partner is known only by their group, so they move and die at that group's mean rates."""
    kinds, groups = sites.most.shape
    partnerships, members = sites.rates(), sites.group_of == np.arange(groups)[:, None]
    mean_moves = as_shares(members * rates.counts) @ rates.moves  # [group, next state or death]
    regrouping = mean_moves[:, :-1] @ members.T * (1 - np.eye(groups))  # [group, another group]
    leaving = regrouping.sum(axis=1) + mean_moves[:, -1]
    lasting, freeing = partnerships.partner_changes(np.arange(groups), regrouping, leaving)
    site_changes = np.zeros((kinds, groups, groups + 1, groups + 1))
    site_changes[:, :, -1, :-1] = partnerships.acquisition
    site_changes[:, :, :-1, :-1] = lasting[:, None]
    site_changes[:, :, :-1, -1] = freeing
    stubs = [(kind, rank) for kind in range(kinds) for rank in range(sites.most[kind].max())]
    unused, component = kinds * groups, connected_components(regrouping > 0, directed=False)[1]
    return _NetworkTables(
        stub_types=[
            [kind * groups + group if rank < sites.most[kind, group] else unused for kind, rank in stubs]
            for group in range(groups)
        ],
        node_types=np.arange(groups),
        people=sites.people,
        members=members,
        lineage=component[:, None] == component[sites.group_of],
        occupancy=sites.occupied_share.reshape(-1, groups),
        site_changes=site_changes.reshape(-1, groups + 1, groups + 1),
        ending=partnerships.ending.ravel(),
        weights=sites.pair_weights.reshape(-1, groups),
    )


def _lineages(network: _NetworkTables, rates: ContactRates) -> Records:
    """Return b, d and φ of life_histories.py for each group, or no rows if nobody is born or changes their group."""
    rows, death_rates = np.zeros(len(network.lineage), LINEAGE), rates.moves[:, -1]
    shares = as_shares(network.lineage * rates.counts)
    rows["birth_rate"] = network.lineage @ rates.entries / np.maximum(network.lineage @ rates.counts, 1e-300)
    rows["least_death_rate"] = [death_rates[share > 0].min() if share.any() else 0 for share in shares]
    decay = rows["birth_rate"] - shares @ death_rates + rows["least_death_rate"]
    rows["age_decay"] = np.where(abs(decay) < 1e-100, 1e-100, decay)  # The formulas divide by φ, and have a limit at 0.
    return rows if rows["birth_rate"].any() or (network.lineage != network.members).any() else rows[:0]


def _note_approximations(network: _NetworkTables, rates: ContactRates, has_sites: bool) -> None:
    """Say so if an unexplored partner's hidden state, or hidden past, affects how long a partnership lasts."""
    leaving = rates.moves[:, -1:]  # by state: the rate of death, and then of moving to each other group
    if has_sites:
        leaving = np.hstack([leaving, np.where(network.members.T, 0, rates.moves[:, :-1] @ network.members.T)])
    by_group = np.vstack([network.ending.reshape(-1, len(network.members)), network.weights]).T
    if _differ_within(leaving, network.members & (rates.counts > 0)):
        note("the limit is approximate: a partner who is not yet met dies, or changes group, at the group's mean rate")
    elif has_sites and _differ_within(by_group, network.lineage @ network.members.T):
        note("the limit is approximate: when a partner is met, the times of their past changes of group are drawn anew")


def _differ_within(table: Floats, sets: Flags) -> bool:
    """Say whether any of the sets, each a mask over the table's rows, holds two rows that differ."""
    return any(np.ptp(table[rows], axis=0).max() > 1e-9 * table.max() for rows in sets if rows.any())


def _off_network(model: Model, rates: ContactRates) -> Floats:
    """Split the infections that need no edge into those of people already there and those of newcomers."""
    dynamics, size, infected = Dynamics(model), len(model.states), np.ix_(rates.infected, rates.infected)
    entries = dynamics.wiring.entries & dynamics.new_infections(rates.counts)
    at_entry = dynamics.wiring.stoichiometry[:, entries] @ dynamics.rate_slopes(rates.counts)[entries]
    at_entry = np.clip(at_entry[infected], 0, rates.off_network)
    table = np.zeros((size + 1, 2 * size))
    table[:, :size][infected] = (rates.off_network - at_entry).T
    table[:, size:][infected] = at_entry.T
    return table


def _cases_give_birth(model: Model, rates: ContactRates) -> bool:
    dynamics = Dynamics(model)
    is_birth = [flow.origin is None and flow.target is not None for flow in model.flows]
    return bool(dynamics.rate_slopes(rates.counts)[is_birth].any())


def _cumulative(table: Floats) -> Floats:
    return np.ascontiguousarray(table.cumsum(axis=-1), float)


def _with_zero_row(table: Floats) -> Floats:
    """Add the row for the dead to a table by state, or that for unused stubs to a table by stub type."""
    return np.ascontiguousarray(np.concatenate([table, np.zeros_like(table[:1])]), float)


def build_tables(model: Model, contacts: Contacts) -> LimitTables:
    """On a graph, turnover breaks edges, and so do the newcomers who find no vacant node.

    Let those newcomers arrive at the rate b per person, in a graph of N people with the mean degree m. Each break gives
    partners to two of their stubs, so they break b N m / 2 edges in a unit of time. There are N m / 2 edges, so each
    breaks at the rate b. With two sides, the second of those stubs is another person's, and nobody steps between.
    """
    sites, size = contacts.sites(model), len(model.states)
    rates = ContactRates(model, contacts.edge_rule(model), linearise(model))
    birth_rate, death_rate = rates.entries.sum() / rates.counts.sum(), as_shares(rates.counts) @ rates.moves[:, -1]
    vacancy = sites is None and contacts.rules["newcomers"] == "vacancy"
    if vacancy and death_rate > birth_rate * (1 + 1e-9):
        raise InputError("under the vacancy rule, --population inf needs a population that does not shrink")
    if sites:
        network, newcomer_share, by_newcomers, breaking_rate = _of_partnerships(sites, rates), 0.0, 0.0, 0.0
    else:
        by_newcomers = max(birth_rate - death_rate, 0) if vacancy else birth_rate
        breaking_rate = by_newcomers + contacts.rules["turnover"]
        network = _of_graph(model, cast(Structure, contacts.structure), breaking_rate)
        newcomer_share = by_newcomers / breaking_rate if by_newcomers and len(network.members) == 1 else 0.0
    _note_approximations(network, rates, sites is not None)

    per_person, heaviest = contacts.rules["transmission"] == "per-person", network.weights.max()
    contact_rates = np.zeros((size + 1, size + 1, size + 1))
    contact_rates[:size, :size] = rates.edge_rates.transpose(2, 0, 1) * (1 if per_person else heaviest)
    if contact_rates[:size][rates.uninfected & (rates.counts > 0)].any():
        raise InputError("on a graph, --population inf needs every contact that matters to be with somebody infected")
    moves, off_network = _cumulative(_with_zero_row(rates.moves)), _cumulative(_off_network(model, rates))
    states = np.zeros(size + 1, STATE)
    states["move_rate"], states["off_network_rate"] = moves[:, -1], off_network[:, -1]
    states["contact_bound"] = contact_rates.sum(axis=2).max(axis=1)
    states["infected"][rates.infected] = 1
    states["group"] = [*sites.group_of, -1] if sites else -1

    site_changes, ending = _cumulative(_with_zero_row(network.site_changes)), _with_zero_row(network.ending)
    change_bounds = np.maximum(site_changes.max(axis=(1, 2)), ending)  # by stub type
    degrees, type_count = np.array([len(types) for types in network.stub_types]), len(network.members)
    classes = np.zeros(len(degrees), DEGREE_CLASS)
    classes["change_bound"] = [change_bounds[types].max(initial=0) for types in network.stub_types]
    classes["degree"], classes["node_type"] = degrees, network.node_types
    classes["first_stub_type"] = degrees.cumsum() - degrees

    rules, odd_degrees = model_rules(model, contacts, rates), bool((degrees % 2).any())
    background = np.append(reached(np.where(rates.moves > NO_RATE, 1.0, 0.0)[:, :-1].T, rates.counts > 0), False)
    grows = by_newcomers > 1e-9 * birth_rate
    setting = Setting(
        infected=states["infected"] > 0,
        background=background,
        has_sites=sites is not None,
        partners_part=bool(network.ending.any()) or (network.lineage != network.members).any(),
        newcomers_step_between=grows and bool(network.occupancy.diagonal().any()),
        is_closed=birth_rate + death_rate < NO_RATE and not _cases_give_birth(model, rates),
        takes_stubs=grows if vacancy else birth_rate + death_rate > NO_RATE,
        rewires=sites is None and not vacancy,
        leaves_stubs_over=odd_degrees or type_count > 1,
        node_types=type_count,
    )
    people_die = bool(rates.moves[:, -1].any() or contact_rates[..., -1].any())
    lists = waiting_lists(model, rules, setting, people_die=people_die)
    states["watched"] = watched_states(model, rules, setting)
    check_rules(model, rules, setting, lists)
    # Somebody whom the outbreak has left behind may yet die, or set off a separation, and so change closed lists.
    can_act = (states["move_rate"] > 0) | (states["contact_bound"] > 0)
    states["always_active"] = setting.infected | ((lists == CLOSED_LISTS) & can_act & ~background)
    turnover = breaking_rate - by_newcomers
    exchange_share = turnover / breaking_rate if turnover and rules.tables.lookback else 0.0
    if exchange_share and birth_rate and (network.members @ background[:-1].astype(int) > 1).any():
        note("the limit is approximate: a former partner whom turnover has parted is in the state of a random person")
    most_ended = 2 * int(degrees.max()) + 4  # ends of partnerships, in one step
    return LimitTables(
        states=states,
        degree_classes=classes,
        lineages=_lineages(network, rates) if sites else np.zeros(0, LINEAGE),
        stub_types=np.concatenate(network.stub_types).astype(np.int32),
        kinds=np.append(np.arange(len(network.ending)) // type_count, -1).astype(np.int32),
        moves=moves,
        contacts=_cumulative(contact_rates),
        off_network=off_network,
        site_changes=site_changes,
        size_biased=_cumulative((np.arange(type_count)[:, None] == network.node_types) * network.people * degrees),
        unbiased=_cumulative(network.members[network.node_types].T * network.people),
        uninfected=_cumulative(network.lineage * rates.counts),
        newcomers=_cumulative(network.lineage * rates.entries),
        occupancy=_cumulative(_with_zero_row(network.occupancy)),
        ending=ending,
        losing=breaking_rate + as_shares(network.members * rates.counts) @ rates.moves[:, -1],
        weights=_with_zero_row(network.weights / (heaviest or 1)),
        rules=rules.tables,
        dead=size,
        nobody=type_count,
        max_degree=int(degrees.max()),
        start_time=float(model.t_start),
        per_person=per_person,
        has_sites=sites is not None,
        dead_keep_edges=vacancy,
        refill_chance=float(vacancy and birth_rate > 0),
        newcomer_share=float(newcomer_share),
        exchange_share=float(exchange_share),
        odd_degrees=odd_degrees,
        lists=lists,
        birth_share=1.0 if vacancy else float(birth_rate / (birth_rate + death_rate or 1)),
        new_people=2 if exchange_share else 1,
        new_formers=most_ended if rules.tables.lookback else 0,
        new_entries=2 * most_ended if states["watched"].any() else 1,
    )
