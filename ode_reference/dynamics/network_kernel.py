"""What the two network ODEs share in each evaluation: the table of rates beforehand, and the tallies afterwards."""

from typing import NamedTuple

from ode_reference.algebra.tape_kernel import run_steps
from ode_reference.arrays import Floats, Integers
from ode_reference.compiling.jit import subroutine

from .ode_kernel import FIRST_MOVING, STATES, watch

#: Added to a count that divides, so that 0/0 is 0, and a rate per person has its limit in an empty state.
TINY = 1e-100
#: The two stages of an evaluation, as bits. The terms of any rules are added between them, in Python.
FLOWS, PAIRING = 1, 2


class Frame(NamedTuple):
    """The model's rates in one period, and the vectors that a right-hand side reads and writes."""

    steps: Integers  # the steps of the tape that computes the rates
    values: Floats  # the tape's values
    settings: Floats  # as ode_kernel.py describes them
    state_of: Integers  # the state of each type of person. The first unknowns count those types.
    cells: Integers  # for each rate: its row and column in `rates`, and its index in `values`
    tallied: Integers  # for each part of a tally: a row and column of `exposed`, its unknown, and a rate's index
    extras: Integers  # the indices in `values` of any further formulas that the equations asked for
    rates: Floats  # the table that `Hazards` describes
    exposed: Floats  # for each of the `rates`, the number of people or of stubs that it applies to
    state: Floats  # the unknowns, with any negative ones raised to zero
    change: Floats  # their derivative


@subroutine
def prepare(frame: Frame, unknowns: Floats, time: float) -> None:
    """Copy the unknowns into the frame, clear their derivative, and compute the rates from the counts by state."""
    size, values = int(frame.settings[STATES]), frame.values
    for k in range(len(unknowns)):
        frame.state[k], frame.change[k] = max(unknowns[k], 0.0), 0.0
    for state in range(size):
        values[state] = TINY
    for k in range(len(frame.state_of)):
        values[frame.state_of[k]] += frame.state[k]
    values[size] = time  # vacant nodes have just been counted here, and are overwritten
    run_steps(frame.steps, values, int(frame.settings[FIRST_MOVING]))
    for k in range(len(frame.cells)):
        frame.rates[frame.cells[k, 0], frame.cells[k, 1]] = values[frame.cells[k, 2]]
    for row in range(len(frame.exposed)):
        # A spontaneous rate applies to a state's people, and a rate of entry is already a total. The equations
        # themselves fill the rows of the induced transitions.
        exposed = values[row] if row < size else 1.0 if row == size else 0.0
        for column in range(size + 1):
            frame.exposed[row, column] = exposed


@subroutine
def finish(frame: Frame, unknowns: Floats) -> None:
    """Add the derivatives of the tallies, and check the result as the well-mixed ODE does."""
    parts, population = frame.tallied, 0.0
    for k in range(len(parts)):
        frame.change[parts[k, 2]] += frame.exposed[parts[k, 0], parts[k, 1]] * frame.values[parts[k, 3]]
    for k in range(len(frame.state_of)):
        population += frame.state[k]
    watch(frame.settings, unknowns, frame.change, len(unknowns), population, False)
