"""A model as the arrays that the compiled loop reads.

A *level* is a number that rates depend on, such as a count. A *clock* ticks at weight × level, or at
weight × level × level / level. Each tick goes to one of the clock's *channels*: a term of a flow.
Compartments are numbered from 1, and 0 is outside the population.
"""

from typing import Any, NamedTuple, TypeAlias

import numpy as np
from numpy.typing import NDArray

from ode_reference.arrays import Floats

Ints: TypeAlias = NDArray[np.int32]
Records: TypeAlias = NDArray[Any]  # compiled code reads their fields as attributes

OUTSIDE = 0
# Levels: each compartment's count at its number; its members' partner slots at SLOTS + its number; then these.
SLOTS = 256
ONE, LIVING, INFECTED, ALL_SLOTS, MORE_LEVELS = range(2 * SLOTS, 2 * SLOTS + 5)

INDIVIDUAL, EDGE_CONTACT, PERSON_CONTACT, ENTRY, TURNOVER, THINNED_CONTACT = range(6)
NO_PROGRAM = -1

# `step` is the most that one event changes the first level by.
CLOCK = np.dtype([("step", "f8")] + [(name, "u4") for name in ("first", "second", "divisor", "channel")], align=True)
CHANNEL = np.dtype(
    [("living", "f8"), ("infected", "f8"), ("flow", "i4"), ("total", "u2"), ("meets_bystanders", "?")]
    + [(name, "u1") for name in ("kind", "origin", "target", "partner")],
    align=True,
)
TIMING = np.dtype([("share", "f8"), ("bound", "f8"), ("program", "i8")], align=True)
BYSTANDERS = np.dtype([("compartment", "i8"), ("arrival", "f8"), ("death", "f8")], align=True)
MOVE = np.dtype([("period", "i8"), ("channel", "i8"), ("share", "f8")], align=True)


class Tables(NamedTuple):
    clocks: Records  # those with one level come first
    linear_clocks: int
    channels: Records  # `living` and `infected` are what an event adds to those levels
    period_ends: Floats
    weights: Floats  # period, clock
    timings: Records  # period, channel: its cumulative share of the clock; in a ramp, its bound and program
    moves: Records
    membership: Floats  # total, compartment: the totals kept from MORE_LEVELS on
    formulas: Ints  # period, general rate: its program; the values are kept after the totals
    code: Floats
    is_infected: Floats  # by compartment
    bystanders: Records  # see bystanders.py
