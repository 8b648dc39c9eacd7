"""Say at once when a run cannot finish, or will take long."""

import math

import numpy as np

from abm.contacts.arrangement import Contacts
from abm.replicates.batch import Heartbeat
from ode_reference import Model, limits
from ode_reference.arrays import Floats
from ode_reference.description.triggers import triggers_of
from ode_reference.dynamics.course import in_force
from ode_reference.dynamics.outputs import Outputs
from ode_reference.dynamics.partnership_rates import exchanges_per_stub
from ode_reference.dynamics.system import Dynamics
from ode_reference.errors import InputError, aside

_EVENTS_A_SECOND = {True: 3e7, False: 3e4}  # roughly, on one core: compiled, and in Mesa
_LONG = 600  # seconds
_EVENTS_A_HEARTBEAT = 1_000_000  # the compiled engine tries so many between two heartbeats
_TRIAL = 100_000_000  # events, after which a run's pace is taken to last


def changes_of_partner(model: Model, contacts: Contacts) -> float:
    """Return the number of events that change partnerships, for each person in a unit of time."""
    if sites := contacts.sites(model):
        return float(2 * sites.rates().separations.sum() / sites.people.sum())  # as many form as end
    return exchanges_per_stub(contacts.rules["turnover"]) * contacts.network.mean_degree if contacts.network else 0.0


def event_rate(dynamics: Dynamics, exchanges: float, counts: Floats) -> float:
    return float(np.abs(dynamics.rates(counts)).sum() + exchanges * counts.sum())


def expected_events(model: Model, contacts: Contacts, times: Floats, states: Floats) -> float:
    """Estimate the events in one replicate, by integrating the total rate along the ODE's `states`.

    Each step takes the lower of the rates at its two ends, so that a brief burst does not count as lasting.
    Where the ODE is unsolved there is no estimate, and this is 0.
    """
    if not np.isfinite(states).all():
        return 0.0
    picks = np.unique(np.linspace(0, len(times) - 1, 101).astype(int))
    rates, exchanges = np.zeros(len(picks)), changes_of_partner(model, contacts)
    triggers, series = triggers_of(model), Outputs(model).registers(states[picks])
    for period in triggers.periods:
        known: dict[tuple[float, ...], Dynamics] = {}  # by the registers
        for k in np.flatnonzero((period.start <= times[picks]) & (times[picks] < period.end)):
            # If the `states` hold no registers, no trigger is taken to have fired.
            registers = {name: float(np.nan_to_num(series[name][k], nan=x)) for name, x in triggers.registers.items()}
            if (key := tuple(registers.values())) not in known:
                known[key] = Dynamics(model, in_force(period, registers))
            dynamics = known[key]
            dynamics.time = times[picks[k]]
            rates[k] = event_rate(dynamics, exchanges, states[picks[k], : len(model.states)])
    return float(np.minimum(rates[:-1], rates[1:]) @ np.diff(times[picks]))


def cost_of_an_event(contacts: Contacts, people: float) -> float:
    """Estimate the time that an event takes, against that of a single well-mixed event.

    On a graph the engine waits for memory. Well mixed, a leap takes about the square root of the population at once.
    """
    return 6.0 if contacts.network else min(200 / max(people, 1) ** 0.5, 1.0)


def check_workload(events: float, replicates: int, *, compiled: bool, cost: float = 1.0, remedy: str = "") -> None:
    """Refuse a replicate of too many `events`, and warn of long work. `cost` comes from `cost_of_an_event`."""
    most = limits.EVENTS if compiled else limits.MESA_EVENTS
    _check_one_run(events, most)
    if (seconds := events * replicates * cost / _EVENTS_A_SECOND[compiled]) > (_LONG / 10 if remedy else _LONG):
        span = f"{seconds / 60:.0f} minutes" if seconds < 7200 else f"{seconds / 3600:,.0f} hours"
        aside(
            f"this takes about {events * replicates:.1g} events: roughly {span}, "
            f"divided by the number of workers{remedy}"
        )


def _check_one_run(events: float, most: float) -> None:
    if events > most:
        raise InputError(
            f"one run would take about {events:.1g} events, and the limit is {most:.1g}. "
            "Use fewer people, an earlier end, or less turnover; or check the units of the fastest rate"
        )


def watching_the_pace(heartbeat: Heartbeat) -> Heartbeat:
    """With no ODE to estimate the work beforehand, a run is refused once its own pace shows that it cannot finish."""
    events = 0

    def watch(done: float) -> None:
        nonlocal events
        events += _EVENTS_A_HEARTBEAT
        if events >= _TRIAL:
            _check_one_run(events / max(done, 1e-30), limits.EVENTS)
        heartbeat(done)

    return watch


class Spent(Exception):
    """An `Allowance` has run out."""

    def __init__(self, per_run: float) -> None:
        self.per_run = per_run  # events, at the pace of the batch that was stopped


class Allowance:
    """A heartbeat that stops the compiled engine after so many events, and so at the same point on any machine."""

    def __init__(self, events: float) -> None:
        self._allowed, self._used = events, 0

    def __call__(self, done: float) -> None:
        self._used += _EVENTS_A_HEARTBEAT
        if self._used > self._allowed:
            raise Spent(self._used / done if done else math.inf)
