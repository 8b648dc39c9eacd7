"""The tables that all replicates share. `building` makes them, and nothing changes them afterwards.

They are indexed by these:

    state          one of the model's states, or `dead`, which comes after them and so is also their number
    node type      on a graph, a side and a lifelong group; among partnerships, a group. `nobody` comes after them, and
                   is a free stub's partner
    degree class   people with the same node type and the same stubs; among partnerships, again a group
    stub type      on a graph, the owner's node type; among partnerships, a kind of partnership and the owner's group

Among partnerships everybody has the same number of stubs, so that a change of group moves none of them. Those that a
group does not use as binding sites have the last stub type, whose rates are all zero.
"""

from typing import NamedTuple

from abm.engine.tables.records import Ints, Records
from ode_reference.arrays import Floats, Integers, record

# The first two rates are the totals of a state's rows of `moves` and `off_network`. The bound is the greatest total of
# its rows of `contacts`. The group is -1 on a graph, and for the dead. Somebody in an `always_active` state has events
# even with no explored partner. All the partners of somebody in a `watched` state are explored at once.
STATE = record(f8="move_rate off_network_rate contact_bound", i8="infected group", i4="always_active watched")
# The bound is on the rate at which any one stub changes its partner. The stubs' types are consecutive in `stub_types`.
DEGREE_CLASS = record(f8="change_bound", i8="degree node_type first_stub_type")
LINEAGE = record(f8="birth_rate least_death_rate age_decay")  # b, d and φ in life_histories.py
# A set of rules, or of kinds of partnership, is an integer with one bit for each.
RULE = record(f8="delay lookback", i8="separates kinds")
NOT_TAKEN = -1  # a rule's target, for a state that is not in its `from`
# The origin of a case that no edge has caused, as an offset from `dead`.
OFF_NETWORK, AT_ENTRY = 1, 2

# How the stubs that wait for a partner on a graph are followed; see waiting_lists.py.
NO_LISTS, CLOSED_LISTS, OPEN_LISTS = range(3)


class RuleTables(NamedTuple):
    """A model's rules, and the flows that set them off.

    The engine draws a *transition*: an origin, a target and a cause, which is the state of the person who brings it
    about, or else `dead`. Several flows may share a transition and set off different rules. So a transition has a row
    in `transitions`, `shares` and `set_off_by_flow` for each set of rules that it can set off.
    """

    rows: Records  # in the model's order
    chances: Floats  # [rule, partner's state]
    targets: Integers  # [rule, partner's state]; a separation's is that same state
    set_off_by_rule: Integers  # [rule, partner's state]
    transitions: Integers  # in rising order; each is the three digits origin, target and cause in the base `dead` + 1
    shares: Floats  # of the transition's rate
    set_off_by_flow: Integers
    lookback: float  # the longest


class LimitTables(NamedTuple):
    states: Records
    degree_classes: Records
    lineages: Records  # by node type; empty if a partner's past does not matter
    stub_types: Ints  # of each degree class's stubs in turn
    kinds: Ints  # of partnership, by stub type; 0 on a graph, and -1 for an unused stub

    # Rates, cumulative along the last axis.
    moves: Floats  # [state, next state], for moves that need no partner
    contacts: Floats  # [state, partner's state, partner's next state]
    off_network: Floats  # [state, new case's state]; the columns come twice, and the second are for newcomers
    site_changes: Floats  # [stub type, unexplored partner's node type, the next one]; either may be `nobody`

    # Weights to draw by, cumulative along the last axis.
    size_biased: Floats  # [node type, degree class] of the person at the end of a random edge
    unbiased: Floats  # [state, degree class] of a random person
    uninfected: Floats  # [node type, state] of the uninfected in that type's lineage
    newcomers: Floats  # [node type, state] of those who enter that lineage
    occupancy: Floats  # [stub type, partner's node type] at the start; what is short of 1 is the chance of being free

    # Not cumulative.
    ending: Floats  # [stub type]: the rate at which this end breaks an explored edge; the other end has its own
    losing: Floats  # [node type]: on a graph, the rate at which an unexplored partner of that type leaves or dies
    weights: Floats  # [stub type, partner's node type]: the edge's weight in transmission, as a share of the greatest

    rules: RuleTables

    dead: int
    nobody: int
    max_degree: int
    start_time: float
    per_person: bool  # whether a person's contacts are shared among their partners, rather than made on each edge
    has_sites: bool  # whether partnerships form and end, so that a stub can be free
    dead_keep_edges: bool  # as under the vacancy rule
    refill_chance: float  # that a newcomer takes over the node of somebody who dies: 1 or 0
    newcomer_share: float  # of the edges that break, the share into which a newcomer steps
    exchange_share: float  # and the share that turnover breaks; 0 unless a rule looks back, as only then it matters
    odd_degrees: bool  # whether anybody's degree is odd
    lists: int  # NO_LISTS, CLOSED_LISTS or OPEN_LISTS
    birth_share: float  # with OPEN_LISTS, the share of newcomers among the births and deaths that take waiting stubs

    # The most rows that one step can add to each array, leaving out the picks of rules.
    new_people: int
    new_formers: int
    new_entries: int
