"""Solve a model's well-mixed ODE, period by period."""

import math
from collections.abc import Mapping
from contextlib import suppress
from copy import deepcopy
from dataclasses import replace
from functools import partial

import numpy as np
import pandas as pd
from scipy.integrate import DOP853

from ode_reference import limits
from ode_reference.arrays import Floats
from ode_reference.description.checks import bad_rate
from ode_reference.description.model import Model
from ode_reference.description.parts import Campaign
from ode_reference.description.schedule import Period
from ode_reference.description.triggers import triggers_of
from ode_reference.errors import InputError, finite, held_notes, note, whole
from ode_reference.loading.model_file import ModelLike, as_model
from ode_reference.options import DEFAULT_POINTS

from .course import Course
from .driver import Driver, Solution, Step
from .equations import Equations
from .integration import Stalled, Troughs, UnsolvedOde
from .outputs import Outputs
from .running_out import why_stuck
from .system import Dynamics
from .triggering import Watch
from .wiring import wiring_of

_IMPLICIT_STATES = 500  # a dense Jacobian is cheap up to here
_MILDLY_STIFF = 5_000, 200_000  # the range of the fastest rate times the duration in which explicit steps win


def end_time(model: Model, t_end: float | None, name: str = "t_end") -> float:
    """The time at which a run ends: `t_end` if it is given, and otherwise the model's own. Errors call it `name`."""
    if t_end is not None and finite(name, t_end) <= model.t_start:
        hint = ": it is a time on the model's clock" if model.t_start else ""
        raise InputError(f"{name} must be above {model.t_start:g}, not {t_end:g}{hint}")
    return model.t_end if t_end is None else float(t_end)


def output_times(model: Model, t_end: float | None = None, points: int = DEFAULT_POINTS) -> Floats:
    end, steps = end_time(model, t_end), whole("points", points, 2, limits.POINTS) - 1
    # Dividing last gives 0.3, where linspace gives 0.30000000000000004.
    times = (model.t_start * steps + np.arange(1, steps) * (end - model.t_start)) / steps
    return np.concatenate([[model.t_start], times, [end]])


def solve(model: ModelLike, *, t_end: float | None = None, points: int = DEFAULT_POINTS) -> pd.DataFrame:
    """Solve the model's differential equations.

    Args:
        model: A `Model`, or anything that `load_model` takes.
        t_end: The end time. Default: the model's own.
        points: The number of output times, evenly spaced from the start to the end.

    Returns:
        A table with `time`, a column for each compartment, and one for each quantity.
    """
    model = as_model(model)
    if model.fitted_on and model.fitted_on.network != "complete":
        note(f"the model was fitted on {model.fitted_on.network}, and this ODE is well mixed; see `experiments.ode`")
    note_rules_left_out(model)
    if any(move.order in ("degree", "partner") for change in model.changes for move in change.moves):
        note("the well-mixed ODE has no partners, so its campaigns move people at random, whatever their `order`")
    times = output_times(model, t_end, points)
    values = trajectory(model, times, tallies=bool(model.counters or model.rules), details=bool(model.quantities))
    return as_table(model, times, Outputs(model).without_rule_counts(values))


def note_rules_left_out(model: Model) -> None:
    if model.rules:
        note("the well-mixed ODE has no partners, so it is solved without the rules; the ODE of a network has them")


def as_table(model: Model, times: Floats, values: Floats) -> pd.DataFrame:
    outputs = Outputs(model)
    columns = [times[:, None], outputs.counts(values), outputs.quantities(times, values)]
    return pd.DataFrame(np.hstack(columns), columns=["time", *model.compartments, *model.quantities])


def trajectory(
    model: Model,
    times: Floats,
    most_people: float = 1e100,
    *,
    tallies: bool = False,
    details: bool = False,
    counts: Floats | None = None,
    tolerance: float = 1e-11,
    path: list[Step] | None = None,
) -> Floats:
    """Solve the ODE. The result has a row for each of the `times`, and a column for the count in each state.

    With `tallies`, the model's tallies follow. With `details` they do too, and between the states and the tallies are
    the columns that `Outputs` needs for exact results. The solution starts from the model's start, or from `counts` at
    the first of the `times`, as if no trigger had yet fired. If a `path` is given, each of the solver's steps is added
    to it. There are no partners here, so a model's rules play no part.
    """
    first, triggers = model.t_start if counts is None else times[0], triggers_of(model)
    size, counting = len(model.states), tallies or details or bool(triggers.rows)  # a condition may name a tally
    state = np.zeros(size + int(details) + (len(model.tallies) if counting else 0))
    state[:size] = list(model.start.values()) if counts is None else counts
    driver = Driver(Troughs(state), tolerance, most_people=most_people, path=path)

    def solve(_: int, period: Period, start: Floats, stops: Floats, watch: Watch | None) -> Solution:
        dynamics = Dynamics(model, period)
        equations = dynamics.equations(tallies=counting, person_time=details)
        return _solve_period(driver, dynamics, equations, start, stops, watch)

    course = Course(model, triggers, state, np.arange(size), solve, partial(_move, model), counting)
    values, more = course.follow(triggers.periods, first, times)
    if details:
        return with_details(model, values, more)
    return values if tallies else values[:, :size]


def with_details(model: Model, values: Floats, more: Floats) -> Floats:
    """Put the switches' shares and the registers between the time lived uninfected and the tallies."""
    return np.hstack([values[:, : len(model.states) + 1], more, values[:, len(model.states) + 1 :]])


def no_trajectory(model: Model, times: Floats) -> Floats:
    """An array of NaN in the shape of a trajectory with its details, to stand for an ODE that could not be solved."""
    details = 1 + len(wiring_of(model).switches) + len(Outputs(model).starting_registers)
    return np.full((len(times), len(model.states) + details + len(model.tallies)), np.nan)


def _move(model: Model, counts: Floats, campaign: Campaign, share: float) -> Floats:
    """Make a campaign's moves in place, and return how many leave each state. Well mixed, every order is random."""
    origins, targets = ([model.states.index(name) for name in end] for end in (campaign.moves, campaign.moves.values()))
    moved = np.zeros(len(model.states))
    moved[origins] = share * counts[origins]
    counts[origins] -= moved[origins]
    np.add.at(counts, targets, moved[origins])
    return moved


def final_prevalence(model: Model, samples: Mapping[str, Floats], t_end: float) -> Floats:
    """Solve for the share infected at `t_end`, for each position in the arrays of parameter values."""
    with held_notes():
        shares = []
        for row in zip(*samples.values(), strict=True):
            varied = model.with_parameters(dict(zip(samples, row, strict=True)))
            shares.append(Outputs(varied).prevalence(trajectory(varied, np.array([t_end]), tolerance=1e-8))[0])
    return np.array(shares)


def _solve_period(
    driver: Driver, dynamics: Dynamics, equations: Equations, state: Floats, times: Floats, watch: Watch | None
) -> Solution:
    """Call `Driver.solve` with a check on each step, trying an explicit method first where that may be quicker."""
    counts = np.zeros(len(dynamics.infected))  # the last that were checked, which may explain a failure

    def check(time: float, reached: Floats) -> None:
        nonlocal counts
        counts, dynamics.time = reached[: len(counts)], time
        _check_counts(dynamics, counts, driver.most_people)

    if driver.path is None and (steps := _explicit_steps(dynamics, state, np.ptp(times))):
        explicit = replace(driver, troughs=deepcopy(driver.troughs), method=DOP853, most_steps=steps)
        with suppress(InputError):  # it may grow stiffer than it begins
            solution = explicit.solve(equations, state, times, check, watch)
            driver.troughs = explicit.troughs
            return solution
    try:
        return driver.solve(equations, state, times, check, watch)
    except Stalled as stall:
        raise UnsolvedOde(f"{stall}. {why_stuck(dynamics.model, counts) or _steepest_rate(dynamics, counts)}") from None


def _explicit_steps(dynamics: Dynamics, state: Floats, duration: float) -> int:
    """The number of steps to allow an explicit method, or 0 if it should not be tried.

    In a long chain of stages, many short explicit steps cost less than LSODA's implicit ones.
    """
    if (size := len(dynamics.model.states)) <= _IMPLICIT_STATES:
        return 0
    counts = np.maximum(state[:size], 1)
    stiffness = duration * (-dynamics.wiring.moves.minimum(0) @ dynamics.rates(counts) / counts).max()
    return int(stiffness) if _MILDLY_STIFF[0] < stiffness < _MILDLY_STIFF[1] else 0


def _steepest_rate(dynamics: Dynamics, counts: Floats) -> str:
    """Write a sentence on the rate that changes fastest at these counts, as a hint at why the solver has stalled."""
    slopes = np.nan_to_num(np.abs(dynamics.rate_slopes(counts)), nan=np.inf, posinf=np.inf)
    flow, state = np.unravel_index(slopes.argmax(), slopes.shape)
    name = dynamics.model.states[state]
    return (
        f"The steepest rate there is that of {dynamics.model.flows[flow].label}: it is "
        f"{dynamics.rates(counts)[flow]:.3g} at {name} = {counts[state]:.6g}, "
        f"and changes by {slopes[flow, state]:.3g} for each person more in {name}"
    )


def _check_counts(dynamics: Dynamics, counts: Floats, most_people: float) -> None:
    """Refuse too many people, and a rate that is not finite, is negative, or takes people from an empty state."""
    model, time = dynamics.model, dynamics.time
    if counts.sum() > most_people:
        raise InputError(
            f"by the ODE, the population of {model.name} passes the limit of {most_people:,.12g} "
            f"at time {round(time, 2) if time > 1 else time:.6g}. "
            "Use a smaller population, an earlier end or a lower birth rate"
        )
    rates = dynamics.rates(counts)
    # A rate that settles at zero may overshoot by the solver's error.
    noise = 1e-8 * (counts.sum() + np.abs(rates).max())
    if np.isfinite(rates).all() and rates.min() >= -noise and counts.all():
        return
    named = model.by_state(counts)
    for flow, rate in zip(model.flows, rates.tolist(), strict=True):
        if flow.origin is None and flow.target and rate < 0:
            flow, rate = flow.reversed(), -rate
        if not math.isfinite(rate) or rate < -noise or (flow.origin and named[flow.origin] == 0 and rate > noise):
            raise bad_rate(flow, time, named)
