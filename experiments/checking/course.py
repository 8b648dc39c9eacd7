"""The gap between the network ODE and runs of the agents, over the course of an epidemic.

From many first cases the runs' mean should follow the ODE. From few it need not, even where the ODE is right: some
runs die out, and the others follow the ODE's curve from a random time. So the runs that do not take off are then left
out, and the ODE is moved in time to meet each of the others where it takes off. If the rates change over time, or the
population changes by itself, a late epidemic is not a copy of an early one. Then the ODE is wrong only where it lies
outside the spread of the runs. That holds too for a model with triggers, which fire at another time in each run.

For each output time and compartment, the gap is the mean over the runs of (X - x) / N. Here X is a run's count
(`runs`), x is the ODE's (`theory`), after any delay (`delays`), and N is the number alive (`alive`). verdicts.py says
when a gap is too large.
"""

import math
from dataclasses import dataclass, replace

import numpy as np
from scipy.interpolate import PchipInterpolator

from abm.replicates.summaries import Summaries
from abm.running.drawn_job import DrawnJob
from abm.running.job import Job
from experiments.saving.records import Evidence, Gap
from experiments.showing.describe import when
from ode_reference import Model
from ode_reference.arrays import Floats
from ode_reference.description.quantities import switches_of
from ode_reference.description.schedule import periods
from ode_reference.dynamics.acting import acting_rules, acts_without_cases
from ode_reference.dynamics.crossings import watched_rows
from ode_reference.dynamics.outputs import Outputs, Values
from ode_reference.dynamics.system import Dynamics

from .verdicts import TOLERANCE, noise_of

MANY_CASES = 100  # from so many, chance moves an epidemic by about a tenth of the time in which it grows e-fold
_FEWEST_TAKEOFFS = 3
_MANY_FAILURES = 200  # first cases, over all runs: when hardly any of so many takes off, that is no bad luck
_COARSE = 0.3  # a change between two output times, as a share of the population, that is too great to interpolate
_DRIFT = 0.01  # a share of the population
_MOST_VALUES = 6_000_000
_LOOKS = 3  # a curve's times and compartments move together, and count as about so many independent comparisons


def most_runs(job: Job) -> int:
    """How many of a study's runs are compared, so that they fit in memory."""
    return max(_MOST_VALUES // job.ode.size, 10)


def first_cases(model: Model) -> float:
    return sum(model.start[name] for name in model.infected_states)


def check_runs(job: Job, runs: Summaries, of: str = "") -> Evidence:
    """Compare a study's runs with their theory. `of` names them, if the study has several sets.

    Well mixed, the ODE is the agents' limit, and is checked only where a rate switches, bends or peaks at some value of
    the counts, or a trigger waits for one. Whole people cross such a value in steps of one, and that can matter at any
    size.
    """
    on_graph = job.contacts.network is not None and not job.contacts.ignored
    theory, values = runs.theories.get("network_ode" if on_graph else "ode"), runs.values
    if values is None or theory is None or not (on_graph or _has_switches(job.model)) or not np.isfinite(theory).all():
        return Evidence()
    if (gap := measure_gap(job, theory, values[: most_runs(job)])) is None:
        return Evidence()
    if of:
        gap["of"] = of
    name = "network ODE" if on_graph else "ODE"
    return Evidence(gaps=[gap], cautions=[gap_words(job.model, gap, name)] if gap["too_large"] else [])


def _has_switches(model: Model) -> bool:
    return bool(model.has_triggers or switches_of(model)) or any(
        len(watched_rows(Dynamics(model, period).equations())) for period in periods(model)
    )


@dataclass(frozen=True)
class _Course:
    """The ODE's counts, by time and compartment, and the agents', by run, time and compartment."""

    model: Model
    times: Floats
    theory: Floats
    runs: Floats


def measure_gap(job: Job, theory: Floats, values: Values) -> Gap | None:
    """Find the largest gap, or None if too few runs took off. `values` are by run, time, and state or tally."""
    model, outputs = job.model, Outputs(job.model)
    living = [name not in model.counters for name in model.compartments]
    course = _Course(model, job.times, *(outputs.counts(path)[..., living].astype(float) for path in (theory, values)))
    cases = first_cases(model)
    expected, seen = (cases + outputs.tally(path, "infections") * 1.0 for path in (theory, values))
    # An outbreak has taken off once as many have been infected as when the ODE first has many cases at once. That
    # must come early in the epidemic, even in a small one.
    most = np.maximum.accumulate(outputs.infected(theory))
    many = np.interp(min(MANY_CASES, most[-1] / 2), most, expected)
    takeoff = float(min(many, model.population / 10, expected[-1] / 2))
    if cases >= 0.8 * min(takeoff, MANY_CASES) or expected[-1] < TOLERANCE * model.population:
        return _largest(course, spread=model.has_triggers)
    took_off = seen[:, -1] >= takeoff
    if took_off.sum() < _FEWEST_TAKEOFFS:
        return _largest(course) if (~took_off).sum() * cases >= _MANY_FAILURES else None
    course = replace(course, runs=course.runs[took_off])
    delays = _delays(job.times, expected, seen[took_off], takeoff)
    if aligned := not isinstance(job, DrawnJob) and _can_move(course, float(np.abs(delays).max())):
        gap = _largest(course, delays)
    else:
        gap = _largest(course, spread=True)
    gap["left_out"], gap["aligned"] = int((~took_off).sum()), aligned
    return gap


def _delays(times: Floats, expected: Floats, seen: Floats, takeoff: float) -> Floats:
    """How much later than the ODE each run takes off. Early growth is exponential, so logarithms are interpolated."""
    first = (seen >= takeoff).argmax(axis=1)
    reached = seen[np.arange(len(seen)), first]
    return np.asarray(times[first] - np.interp(np.log(reached), np.log(np.maximum(expected, 1e-300)), times))


def _can_move(course: _Course, longest: float) -> bool:
    """Whether an epidemic that is up to `longest` late has the same curve, and the output times show that curve."""
    model = course.model
    if model.varies or np.abs(np.diff(course.theory, axis=0)).max() > _COARSE * course.theory.sum(axis=1).max():
        return False
    if acts_without_cases(model, acting_rules(model), model.start):
        return False
    uninfected = np.array([0.0 if name in model.infected_states else n for name, n in model.start.items()])
    drift = Dynamics(model).rhs(uninfected * model.population / max(uninfected.sum(), 1))
    return bool(np.abs(drift).max() * longest < _DRIFT * model.population)


def _largest(course: _Course, delays: Floats | None = None, *, spread: bool = False) -> Gap:
    """Pick the greatest gap that is too large, or else the greatest. With `spread`, the noise is that of one run."""
    times, theory = course.times, course.theory
    if delays is not None:  # NaN where a run that is ahead has passed the ODE's end
        theory = PchipInterpolator(times, theory, extrapolate=False)(np.maximum(times - delays[:, None], times[0]))
    alive = np.maximum(np.maximum(course.theory.sum(axis=1), course.runs.sum(axis=2).mean(axis=0)), 1)[:, None]
    differences = np.ma.masked_invalid((course.runs - theory) / alive)
    runs, gaps = differences.count(axis=0), differences.mean(axis=0).filled(0)
    # A few runs may agree to the last person by luck.
    deviation = np.maximum(np.sqrt(differences.var(axis=0).filled(0) * runs / np.maximum(runs - 1, 1)), 0.5 / alive)
    noise = noise_of(deviation / np.sqrt(np.maximum(runs, 1)), runs, _LOOKS)
    if spread:
        noise = np.maximum(noise, 2 * deviation)
    too_large = np.abs(gaps) > np.maximum(noise, TOLERANCE)
    complete = runs == runs.max()  # at the last times, the runs that are ahead are missing
    candidates = next(mask for mask in (too_large & complete, too_large, complete) if mask.any())
    sizes = np.where(candidates, np.abs(gaps), -1)
    # Two compartments often mirror each other, and rounding must not choose between them.
    row, column = worst = np.unravel_index(sizes.round(9).argmax(), sizes.shape)
    return Gap(
        measure="share of the population",
        gap=float(gaps[worst]),
        noise=float(noise[worst]) if math.isfinite(noise[worst]) else None,
        runs=int(runs[worst]),
        too_large=bool(too_large.any()),
        compartment=[name for name in course.model.compartments if name not in course.model.counters][column],
        time=float(times[row]),
        people=round(course.model.population),
        until=float(times[-1]),
    )


def gap_words(model: Model, gap: Gap, theory: str = "network ODE") -> str:
    which = f"For {gap['of']}, the" if "of" in gap else "The"
    words = (
        f"{which} {theory} is off by {abs(gap['gap']):.2g} of the population: {gap['runs']:,} runs of the agents "
        f"have that many {'more' if gap['gap'] > 0 else 'fewer'} in {gap['compartment']} {when(model, gap['time'])}, "
        f"and chance explains at most {gap['noise']:.2g}."
    )
    if gap.get("aligned"):
        words += " The gap allows for the time at which each run took off."
    if gap.get("left_out"):
        words += f" Runs that did not take off are left out: {gap['left_out']:,}."
    return words
