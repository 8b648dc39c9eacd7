"""A short cut for outbreaks in a large, well-mixed population.

The births and deaths of the uninfected would swamp the run. A compartment that only gains people at a constant rate
and loses them one by one is brought up to date when it matters, exactly: binomial survivors plus Poisson arrivals.
Its contacts tick as if everybody were in it, and are then thinned by its share.
"""

import math
from typing import Any

from abm.compiling.random import binomial, poisson, uniform
from ode_reference.compiling.jit import apart, inline

from .state import State, sum_totals
from .tables import THINNED_CONTACT, Tables


@inline
def still_happens(tables: Tables, state: State, channel: Any) -> bool:
    _catch_up(tables, state)
    if channel.kind != THINNED_CONTACT:
        return True
    return bool(uniform(state.rng) * state.level[channel.total] < state.level[channel.origin])


@apart
def _catch_up(tables: Tables, state: State) -> None:
    elapsed, state.cursor.caught_up = state.cursor.time - state.cursor.caught_up, state.cursor.time
    for row in tables.bystanders:
        dying = -math.expm1(-row.death * elapsed)
        arrivals = poisson(state.rng, row.arrival * (dying / row.death if row.death else elapsed))
        state.level[row.compartment] += arrivals - binomial(state.rng, state.level[row.compartment], dying)
    sum_totals(tables, state.level)
