"""The tables that the compiled loop reads. They are made once, and all replicates share them.

The words are those of stochastic chemical kinetics. A *reaction channel* is one kind of event: here, one term of one
flow. Its *propensity* is the rate at which it fires. Every propensity has the form

    constant × first × second / divisor × factor,

where the last four are *variables*, given by their indices, and any of them may be ONE. For `beta * S * I / N` the
constant is beta, and the first three variables are S, I and N. `factor` is a formula, for whatever does not fit.

The variables that are counts come first, and belong to a replicate's state:

    ONE, LIVING, INFECTED, ALL_STUBS
    COUNTS + c                   the people in compartment c
    tables.first_stubs + c       their stubs (ends of edges), on a graph
    tables.first_sites + k       the length of site list k, where partnerships form and end
    then the running sums that a trigger watches, and any other totals of compartments that a formula uses
    tables.first_register + k    register k, which only triggers change; see methods/triggers.py

The time comes next, at `tables.time`, and then the formulas' numbers and intermediate results. Those are worked out
when they are needed, in the scratch space.

Compartments, which here are the model's states, are numbered from 1. A birth comes from OUTSIDE and a death goes there.
A *period* is a stretch of time between two changes of the model. Each has propensities of its own, so that a change
has no effect on the path before it.
"""

from typing import Any, NamedTuple, TypeAlias

import numpy as np
from numpy.typing import NDArray

from ode_reference.arrays import Floats, Integers, record

Ints: TypeAlias = NDArray[np.int32]
Records: TypeAlias = NDArray[Any]  # compiled code reads their fields as attributes

OUTSIDE = 0
ONE, LIVING, INFECTED, ALL_STUBS, COUNTS = range(5)

NO_EVENT = -1  # in place of a channel
NO_CAMPAIGN = -1
#: How a campaign chooses: each person with a chance; or a fixed number, at random, by degree or as somebody's partner.
BY_CHANCE, AT_RANDOM, BY_DEGREE, AS_PARTNER = range(4)

PERIOD = record(
    # The costs are estimates of the time that each job takes, in units of one candidate event.
    f8="end bounds_cost formulas_cost leap_cost",
    i8="first_propensity first_nonlinear stop_propensity"  # its rows of `propensities`; the linear ones come first
    " first_watched stop_inputs stop_watched"  # its rows of `watched`; the formulas' inputs come first
    " first_step stop_step"
    " formulas_use_time formulas_use_counts"
    " has_inner_loop has_alias_table"
    " first_trigger stop_trigger any_condition"  # the last is a variable: the greatest of its triggers' conditions
    " first_chance_step stop_chance_step",  # the steps that work the rules' chances out
)
PROPENSITY = record(f8="constant", u4="first second divisor factor channel")
CHANNEL = record(
    f8="living infected",  # what one event adds to those two counts
    i4="flow first_total stop_total"  # its rows of `total_changes`
    " population"  # for a BYSTANDER_CONTACT, the total among whom the contact is made
    " site_list other_site_list",  # for FORMING and ENDING
    u4="sets_off",  # a set of rules
    u2="origin target cause",  # `cause` is the compartment of the infector or the parent, or OUTSIDE
    u1="kind meets_bystanders",
)
TOTAL_CHANGE = record(f8="change", i8="variable")
WATCHED = record(f8="jump per_jump", i8="variable")  # about how much one event changes it, and 1 over that
STEP = record(i4="operation a b result")
BYSTANDERS = record(i8="compartment", f8="arrival death")
#: A campaign has a channel for each compartment that it draws from. `next` is the one to schedule after it.
CAMPAIGN = record(f8="time share count", i8="order first_channel stop_channel next")
TRIGGER = record(i8="condition first_step stop_step first_assignment stop_assignment campaign")
RULE = record(f8="delay lookback")


class RuleTables(NamedTuple):
    """A *set of rules* has bit k on for rule k."""

    rows: Records
    channels: Ints  # by rule and the partner's compartment, or NO_EVENT if the rule leaves them alone
    chances: Ints  # by period, rule and the partner's compartment: a variable
    may_act: Integers  # by the partner's compartment when picked: the set of rules that could yet act on them
    of_kind: Integers  # by kind of partnership: the set of rules that follow it
    separating: int  # a set of rules
    lookback: float  # the longest


class Tables(NamedTuple):
    periods: Records
    propensities: Records
    channels: Records
    total_changes: Records  # what an event adds to the totals other than LIVING and INFECTED
    watched: Records  # the counts that a period's propensities depend on
    steps: Records  # the formulas, one operation to a row
    campaigns: Records
    triggers: Records  # each period has rows of its own
    assignments: Ints  # rows of a register and the variable that a trigger copies into it
    rules: RuleTables
    bystanders: Records
    constants: Floats  # by variable: ONE, the registers' starting values and the formulas' numbers; else 0
    totals_of: Ints  # the totals that each compartment is in, one compartment after another
    first_total_of: Ints  # by compartment: where its part of `totals_of` begins
    tallied: Ints  # rows of a channel and a column of the model's tallies that its events add to
    first_stubs: int
    first_sites: int
    first_register: int
    first_campaign: int  # of those at fixed times
    time: int  # the index of the time, which is also the number of counts
    first_window: float  # the length of time for which a formula is first bounded
