"""Everything that the compiled loop works on, in parts with different lifetimes.

- The tables and the plan never change, and all replicates share them.
- The *state* is where one replicate stands. On a graph its `People` belong to it too. The process is Markov in it:
  the state holds no random number that has been drawn and not used, so a copy can go on with any generator.
- The *scratch space* holds bounds, half-taken leaps and random numbers drawn ahead. It only makes the loop fast. None
  of it has yet had an effect on the state, so it is dropped when a replicate stops, once any bystanders are up to date.
- The generator and the output are the other two parts.
"""

from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from abm.compiling.random import Rng
from abm.engine.tables.records import Ints, Records, Tables
from abm.replicates.batch import OUTCOME
from ode_reference.arrays import Floats, Integers, record
from ode_reference.compiling.jit import inline

from . import status
from .plan import Plan

LOOKAHEAD = 16  # draws whose random numbers are made early; a power of two

_NOW = record(f8="time eliminated_at peak_infected peak_prevalence", i8="period queued")
_DUE = record(f8="time", i8="rank remaining", i4="kind index node")  # see queue.py
_FIRST_QUEUE_ROWS = 4


class State(NamedTuple):
    now: Any  # one _NOW record
    counts: Floats  # by variable
    tally: Floats  # the events so far, by channel
    queue: Records  # what is due at a known time; its first `now.queued` rows are a binary heap


_CONTROL = record(
    f8="bystanders_updated_at triggered_at",
    i8="status subject"  # the channel, campaign, rule or trigger that the status is about
    " firings"  # of triggers, at the time `triggered_at`
    " generation rule source_row stub"  # of a rule's event that is being carried out; see graph/tracing.py
    " budget"  # candidate events until the next pause
    " exact_peaks skipped_peaks",  # see methods/leaps.py
)
_BOUNDS = record(
    f8="made_at total mean_wait"  # `total` is the sum of the propensities' upper bounds
    " width window window_end shortest_window"  # of the fluctuation intervals
    " allowance"  # how many more rejections are cheaper than new bounds
    " cell_size"  # of the alias table, or 0 if there is none
    " height",  # how far up its propensity's upper bound the next candidate falls
    i8="stale first_propensity stop_propensity candidate",
)
_CELL = record(f8="threshold shift", i8="alias")
_LEAP = record(f8="length end total_gap", i8="active depth ends_in_candidate")
_PIECE = record(f8="start end", i8="seed")
_MOST_HALVINGS = 128
_DRAW_AHEAD = record(u8="class_bits member_bits", i4="degree_class position", i8="stub")


class Scratch(NamedTuple):
    control: Any  # one _CONTROL record
    # For methods/rejection.py, selection.py and formulas.py.
    bounds: Any  # one _BOUNDS record
    values: Floats  # by variable, as of the last evaluation of the formulas
    lower: Floats  # by variable: with `upper`, its fluctuation interval
    upper: Floats
    cumulative: Floats  # 0, then the running sum of the propensities' upper bounds
    cells: Records  # the alias table
    stacks: Ints  # for making it
    # For methods/leaps.py.
    leap: Any  # one _LEAP record
    least: Floats  # by propensity of the period: its lower bound
    gaps: Floats  # and how far its upper bound is above that
    rises: Floats  # by count
    falls: Floats
    pieces: Records  # a stack of the pieces of the leap that are yet to be taken
    piece_events: Floats  # their events, by propensity
    piece_rng: Rng
    # For graph/drawing.py and rewiring.py.
    ahead: Records  # a ring of LOOKAHEAD draws for each list that people or sites are drawn from
    draws: Integers  # from each of those lists so far
    freed: Ints  # rows of the stub and the node of each partner of somebody who has died


#: A row of the event log. `kind` is that of the partnership, or -1; `change` is 0 if the event is a person's move.
#: A rule's event has that `rule`, and the row of the event that set it off.
_EVENT = record(f8="time", i4="node partner source_row", u2="origin target cause", i2="kind change rule")
_WRITTEN = record(i8="replicates events")


class Output(NamedTuple):
    first: int  # the number of the first replicate
    written: Any  # one _WRITTEN record: the replicates that are done, and the rows of the log
    outcomes: Records  # by replicate
    counts: NDArray[np.int64]  # by replicate, time, and compartment or tally
    registers: Floats  # by replicate, time and register; the end of the run follows the output times
    log: Records  # of the latest replicate; empty unless wanted


class Simulation(NamedTuple):
    tables: Tables
    plan: Plan
    state: State
    scratch: Scratch
    rng: Rng
    output: Output


@inline
def ask_to_grow(sim: Simulation) -> None:
    """Have the loop return after this event, because an array might be too short for the next."""
    if sim.scratch.control.status == status.RUNNING:  # on any other return, the runner looks at the arrays anyway
        sim.scratch.control.status = status.FULL


def new_state(tables: Tables) -> State:
    queue = np.zeros(_FIRST_QUEUE_ROWS + len(tables.rules.rows), _DUE)
    return State(np.zeros(1, _NOW)[0], tables.constants[: tables.time].copy(), np.zeros(len(tables.channels)), queue)


def new_output(first: int, shape: tuple[int, int, int], registers: int, log_rows: int) -> Output:
    """`shape` is that of the counts."""
    arrays = np.empty(shape[0], OUTCOME), np.empty(shape, np.int64), np.empty((shape[0], shape[1] + 1, registers))
    return Output(first, np.zeros(1, _WRITTEN)[0], *arrays, np.empty(log_rows, _EVENT))


def new_scratch(tables: Tables, lists: int, greatest_degree: int) -> Scratch:
    """`lists` is the number of lists that people or sites are drawn from."""
    most = (tables.periods["stop_propensity"] - tables.periods["first_propensity"]).max()
    return Scratch(
        control=np.zeros(1, _CONTROL)[0],
        bounds=np.zeros(1, _BOUNDS)[0],
        values=tables.constants.copy(),
        lower=tables.constants.copy(),
        upper=tables.constants.copy(),
        cumulative=np.zeros(len(tables.propensities) + 1),
        cells=np.zeros(most, _CELL),
        stacks=np.zeros(most, np.int32),
        leap=np.zeros(1, _LEAP)[0],
        least=np.zeros(most),
        gaps=np.zeros(most),
        rises=np.zeros(tables.time),
        falls=np.zeros(tables.time),
        pieces=np.zeros(_MOST_HALVINGS, _PIECE),
        piece_events=np.zeros((_MOST_HALVINGS, most)),
        piece_rng=np.zeros(4, np.uint64),
        ahead=np.zeros((lists, LOOKAHEAD), _DRAW_AHEAD),
        draws=np.zeros(lists, np.int64),
        freed=np.zeros((greatest_degree, 2), np.int32),
    )
