"""What the network ODEs' right-hand sides share: the rates beforehand, and the tallies afterwards."""

from typing import NamedTuple

from ode_reference.algebra.tape_kernel import run_steps
from ode_reference.arrays import Floats, Integers
from ode_reference.compiling.jit import apart

from .ode_kernel import FIRST_MOVING, STATES, watch


class Frame(NamedTuple):
    steps: Integers  # with `values`, the tape of the rates
    values: Floats
    settings: Floats  # as for the ODE
    state_of: Integers  # by type of person
    places: Integers  # rows of a place in `rates`, and its value
    tallied: Integers  # rows of a place in `rates`, a tally, and the value that is the tally's part of that rate
    others: Integers  # the values of any further formulas
    rates: Floats  # a table from `Hazards`
    exposed: Floats  # for each of the `rates`, the people or the ends of partnerships that it applies to
    state: Floats  # never negative
    change: Floats


@apart
def prepare(frame: Frame, state: Floats, time: float) -> None:
    size, values = int(frame.settings[STATES]), frame.values
    for k in range(len(state)):
        frame.state[k], frame.change[k] = max(state[k], 0.0), 0.0
    for k in range(size):
        values[k] = 1e-100  # so that a rate per person has its limit in an empty compartment
    for k in range(len(frame.state_of)):
        values[frame.state_of[k]] += frame.state[k]
    values[size] = time  # in the place of the dead
    run_steps(frame.steps, values, int(frame.settings[FIRST_MOVING]))
    for k in range(len(frame.places)):
        frame.rates[frame.places[k, 0], frame.places[k, 1]] = values[frame.places[k, 2]]
    for a in range(len(frame.exposed)):
        # The rows are of the states' own moves, of entries, and of moves that partners cause, which the equations fill.
        exposed = values[a] if a < size else 1.0 if a == size else 0.0
        for b in range(size + 1):
            frame.exposed[a, b] = exposed


@apart
def finish(frame: Frame, state: Floats) -> None:
    rows, living = frame.tallied, 0.0
    for k in range(len(rows)):
        frame.change[rows[k, 2]] += frame.exposed[rows[k, 0], rows[k, 1]] * frame.values[rows[k, 3]]
    for k in range(len(frame.state_of)):
        living += frame.state[k]
    watch(frame.settings, state, frame.change, len(state), living, False)
