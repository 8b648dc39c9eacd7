"""Changes that wait for a condition. `ode_reference.description.triggers` turns them into conditions and registers.

A condition is a formula that is 0 or 1, and it is bounded along with the propensities. Fluctuation intervals are used
only if no condition can hold anywhere within them, so they narrow as a threshold comes near, and a leap is not tried
across one. A condition can then become true only where the bounds go stale, which is the one place to look at it. That
is exact for the counts, and good to about 12 digits for the time.
"""

from abm.engine.state import status
from abm.engine.state.queue import OUTPUT, is_due, schedule_campaign
from abm.engine.state.simulation import Simulation
from ode_reference.compiling.jit import subroutine

from .formulas import evaluate_formulas, take_steps, this_period
from .rejection import clear_bounds

_MOST_FIRINGS_EACH = 100  # at one instant


@subroutine
def fire_a_trigger(sim: Simulation) -> bool:
    """Fire the first trigger whose condition holds, and return whether there was one.

    Triggers wait for the campaigns and the rules of this instant, and come before its output.
    """
    state, values, control, period = sim.state, sim.scratch.values, sim.scratch.control, this_period(sim)
    if is_due(state) and state.queue[0].kind != OUTPUT:
        return False
    evaluate_formulas(sim)
    if not values[period.any_condition] > 0:
        return False
    row = period.first_trigger
    while not values[sim.tables.triggers[row].condition] > 0:
        row += 1
    trigger = sim.tables.triggers[row]
    for variable in range(sim.tables.first_register):
        values[variable] = state.counts[variable]
    take_steps(sim, trigger.first_step, trigger.stop_step)
    for k in range(trigger.first_assignment, trigger.stop_assignment):
        state.counts[sim.tables.assignments[k, 0]] = values[sim.tables.assignments[k, 1]]
    clear_bounds(sim)
    schedule_campaign(sim, trigger.campaign)
    control.firings = control.firings + 1 if control.triggered_at == state.now.time else 1
    control.triggered_at = state.now.time
    if control.firings > _MOST_FIRINGS_EACH * (period.stop_trigger - period.first_trigger):
        control.status, control.subject = status.ENDLESS, row - period.first_trigger
    return True
