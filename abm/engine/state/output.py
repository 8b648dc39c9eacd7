"""Write a replicate's output: its counts at the output times, its outcome and its event log. None of it draws."""

import math
from typing import Any

from abm.engine.tables.records import COUNTS, INFECTED
from abm.replicates.batch import NO_RULE
from ode_reference.compiling.jit import inline

from .simulation import Simulation, ask_to_grow


@inline
def is_logging(sim: Simulation) -> bool:
    return len(sim.output.log) > 0


@inline
def log_event(sim: Simulation, origin: Any, target: Any, node: Any, partner: Any, cause: Any, kind: Any) -> Any:
    """Add a row to the log, and return it."""
    written = sim.output.written
    event = sim.output.log[written.events]
    event.time, event.node, event.partner = sim.state.now.time, node, partner
    event.origin, event.target, event.cause, event.kind, event.change = origin, target, cause, kind, 0
    event.rule, event.source_row = NO_RULE, 0
    written.events += 1
    if len(sim.output.log) <= written.events + len(sim.scratch.freed):  # an event may log each partner too
        ask_to_grow(sim)
    return event


@inline
def record_counts(sim: Simulation, point: Any) -> None:
    """Write the compartments' counts, and then the tallies, as those of an output time."""
    row, tallied = sim.output.counts[sim.output.written.replicates, point], sim.tables.tallied
    compartments = len(sim.plan.start) - 1
    for k in range(compartments):
        row[k] = sim.state.counts[COUNTS + 1 + k]
    row[compartments:] = 0
    for k in range(len(tallied)):
        row[compartments + tallied[k, 1]] += int(sim.state.tally[tallied[k, 0]])
    _record_registers(sim, point)


@inline
def _record_registers(sim: Simulation, point: Any) -> None:
    for k in range(sim.tables.time - sim.tables.first_register):
        sim.output.registers[sim.output.written.replicates, point, k] = sim.state.counts[sim.tables.first_register + k]


@inline
def record_outcome(sim: Simulation) -> None:
    now, tally, infected = sim.state.now, sim.state.tally, sim.state.counts[INFECTED]
    outcome = sim.output.outcomes[sim.output.written.replicates]
    outcome.end, outcome.infected = now.time, infected
    outcome.eliminated_at = now.eliminated_at if infected == 0 else math.nan
    outcome.peak_infected, outcome.peak_prevalence = now.peak_infected, now.peak_prevalence
    outcome.events = outcome.infections = 0
    for k in range(len(tally)):
        outcome.events += tally[k]
        if sim.tables.channels[k].infected > 0:
            outcome.infections += tally[k]
    _record_registers(sim, len(sim.plan.times))
    sim.output.written.replicates += 1
