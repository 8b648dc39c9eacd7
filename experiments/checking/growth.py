"""A network's early growth rate and threshold, against short runs of the agents from the infection-free state.

While cases are few, the mean number of new infections grows exponentially, counting the runs that die out. So the rate
is measured between the second and the last third of a few generations; the first third lets the cases settle into the
network. Some of that settling remains, and the susceptible are being used up. The network ODE from the same start has
both effects, so any rate between the network ODE's and theory's counts as agreement. Theory leaves clustering out, and
so must that ODE, or it would excuse the very gap that is sought. With rules, theory is that ODE, clustering and all.

With A and B the mean infections in the second and the last third, each of length h (`third`), the measured rate is
log(B/A) / h. By the delta method, its standard error is that of the mean of b/B - a/A over the runs, divided by h.
Here a and b are one run's counts. A generation T (`generation`) is defined by R0 = exp(rate T), so a rate that is off
by x/T stands for an R0 that is off by about the share x.
"""

import math
from dataclasses import replace

import numpy as np

from abm.contacts.arrangement import Contacts, arrange
from abm.running.job import Job
from abm.running.workload import Allowance, Spent, expected_events
from experiments.saving.records import Evidence, Gap
from ode_reference import InputError, Model
from ode_reference.algebra.expressions import names
from ode_reference.analysis.threshold import leading_vector, linearise, r0
from ode_reference.arrays import Floats
from ode_reference.description.structure import Partnering
from ode_reference.dynamics.acting import acting_rules
from ode_reference.dynamics.network_solving import network_trajectory
from ode_reference.dynamics.outputs import Outputs, Values
from ode_reference.errors import held_notes
from ode_reference.extinction.network_threshold import network_growth_rate, network_r0

from .trials import EVENTS, SEED, cost_of_a_start, network_ode_of, smaller
from .verdicts import TOLERANCE, noise_of

_EVENTS = EVENTS / 4
_FIRST_CASES = 1 / 500  # of the population
_GENERATIONS, _E_FOLDS = 6, 3  # the runs end after so many of either
_FEWEST_RUNS, _MOST_RUNS = 8, 1_000
_ENOUGH_CASES = 20_000  # first cases, over all runs
_FEWEST_INFECTIONS = 30  # over all runs, to measure a rate by


def check_growth(model: Model, contacts: Contacts, rate: float | None, critical_r0: float | None) -> list[Evidence]:
    """Check a network's growth rate, and its threshold if it has one, against runs of the agents.

    `rate` is theory's growth rate for `model`, and `critical_r0` is the ODE's R0 at which theory makes that zero.
    """
    if rate is None or contacts.ignored:
        return []
    return [_check(model, contacts, rate, None), *([_check(model, contacts, 0.0, critical_r0)] if critical_r0 else [])]


def _check(model: Model, contacts: Contacts, rate: float, critical_r0: float | None) -> Evidence:
    subject = "threshold" if critical_r0 else "growth rate"
    try:
        with held_notes(show_asides=True):  # the study has given them all
            gap = _measure(_frozen(model.with_r0(critical_r0) if critical_r0 else model), contacts, rate)
    except InputError as cause:
        return Evidence(cautions=[f"The network's {subject} could not be checked against the agents: {cause}."])
    seen = (
        f"in {gap['runs']:,} runs of the agents among {gap['people']:,} people, new infections change at the rate "
        f"{rate + gap['gap']:+.3g} ± {gap['noise']:.2g} per {model.time_unit or 'unit of time'}"
    )
    words = f"The network's early growth rate is off: theory gives {rate:+.3g}, but {seen}."
    if critical_r0:
        gap["measure"] = "growth rate at the threshold"
        words = (
            f"The network's threshold is {'lower' if gap['gap'] > 0 else 'higher'} than theory gives: where the ODE's "
            f"R0 is {critical_r0:.4g} the growth rate should be 0, but {seen}."
        )
    if _responds_to_cases(model):
        words = (
            f"The network's {'threshold' if critical_r0 else 'early growth rate'} is not confirmed: "
            + (f"where the ODE's R0 is {critical_r0:.4g}, " if critical_r0 else "")
            + f"theory gives the growth rate {rate:+.3g}, and {seen}. Theory is for the very first cases. This model "
            "has rates that change with the number of cases, and whether that explains the gap was not tested."
        )
    return Evidence(gaps=[gap], cautions=[words] if gap["too_large"] else [])


def _responds_to_cases(model: Model) -> bool:
    """Whether a rate depends on the infected otherwise than as a sum over single cases."""
    counts = {name for name, states in model.totals.items() if set(states) <= set(model.infected_states)}
    formulas = (f for flow in model.flows for f in ([term.coefficient for term in flow.terms or ()] or [flow.rate]))
    return any(not names(formula).isdisjoint({*counts, *model.infected_states}) for formula in formulas)


def _frozen(model: Model) -> Model:
    """Hold every rate at its starting value, as the theory does."""
    if not model.varies:
        return model
    fixed = {name: replace(entry, formula=model.parameters[name]) for name, entry in model.definitions.items()}
    if (model := replace(model, changes=(), more_events=model.named_events, definitions=fixed)).rates_vary:
        raise InputError(
            "a rate or a chance is written with the time itself, so runs cannot keep the rates of the start"
        )
    return model


def _measure(model: Model, contacts: Contacts, rate: float) -> Gap:
    generation = _generation_time(model, contacts, rate)
    third = min(_GENERATIONS * generation, _E_FOLDS / abs(rate) if rate else math.inf) / 3
    job = _seeded(model, contacts, model.t_start + third * np.arange(4))
    if (cost := _cost(job)) > _EVENTS / _FEWEST_RUNS:
        cost = _cost(job := smaller(job, 0.7 * _EVENTS / _FEWEST_RUNS / cost))
    if (affordable := int(_EVENTS / cost)) < _FEWEST_RUNS:
        raise InputError(f"one run takes about {cost:.1g} events")
    enough = max(math.ceil(_ENOUGH_CASES / (_FIRST_CASES * job.model.population)), 4 * _FEWEST_RUNS)
    runs = min(affordable, enough, _MOST_RUNS)
    expected = _infections(job.model, _unclustered_ode(job))
    try:
        seen = _infections(job.model, job.run(range(runs), Allowance(4 * _EVENTS)).counts)
    except Spent:
        raise InputError("its runs take too many events") from None
    if (totals := seen.sum(axis=0)).min() < _FEWEST_INFECTIONS or expected.min() <= 0:
        raise InputError(f"{runs:,} runs had only {totals.min():,.0f} infections in their later generations")
    measured, by_ode = (math.log(later / earlier) / third for earlier, later in (totals, expected))
    # The standard error of a ratio of means, by the delta method.
    error = np.diff(seen / seen.mean(axis=0)).std(ddof=1) / math.sqrt(runs) / third
    noise = float(noise_of(error, runs))
    beyond = abs(measured - np.clip(measured, min(rate, by_ode), max(rate, by_ode)))
    too_large = bool(beyond > max(noise, TOLERANCE / generation))
    return Gap(
        measure="growth rate",
        gap=measured - rate,
        noise=noise,
        runs=runs,
        too_large=too_large,
        theory=rate,
        by_network_ode=by_ode,
        people=round(job.model.population),
        until=float(job.times[-1]),
    )


def _generation_time(model: Model, contacts: Contacts, rate: float) -> float:
    """Solve R0 = exp(rate * T) for T. At the threshold that gives 0/0, so it is solved a little above."""
    if abs(logarithm := math.log(network_r0(model, contacts.structure))) < 1e-3:
        model = model.with_r0(1.05 * r0(model))
        logarithm = math.log(network_r0(model, contacts.structure))
        rate = network_growth_rate(model, contacts.structure) or 0.0
    if not logarithm * rate > 0:
        raise InputError("theory gives no length of a generation")
    return logarithm / rate


def _seeded(model: Model, contacts: Contacts, times: Floats) -> Job:
    """Make a job that starts from the infection-free state at the network's size, with a few new cases."""
    network, linear = contacts.network, linearise(model)
    assert network is not None
    people, cases = linear.state.counts.sum(), max(round(_FIRST_CASES * network.size), 1)
    counts = dict(zip(model.states, linear.state.counts * (network.size - cases) / people, strict=True))
    counts |= zip(linear.infected, cases * leading_vector(linear.next_generation()), strict=True)
    model = replace(model, scale=float(model.scale * network.size / people)).with_initial(counts)
    return Job(*arrange(model, replace(network, starts=None), contacts.rules, SEED), SEED, times)


def _unclustered_ode(job: Job) -> Floats:
    structure = job.contacts.structure
    if isinstance(structure, Partnering) or acting_rules(job.model):
        return network_ode_of(job)
    return network_trajectory(job.model, replace(structure, clustering=0.0), job.times)


def _cost(job: Job) -> float:
    """Estimate a run's events. Births, deaths and changes of partner go on everywhere, and outnumber the infections."""
    start = np.tile(list(job.model.start.values()), (len(job.times), 1))
    return cost_of_a_start(job) + expected_events(job.model, job.contacts, job.times, start)


def _infections(model: Model, values: Values) -> Floats:
    """Count the infections in the second and in the last third of each run."""
    return np.asarray(np.diff(Outputs(model).tally(values, "infections"))[..., 1:], float)
