"""The product against the plain reference."""

import math

import numpy as np

import ode_reference as ode
from ode_reference.analysis.threshold import r0_or_none
from tests.laws import answers
from tests.laws.answers import POINTS
from tests.laws.case import PEOPLE
from tests.laws.judging import ODE_ERROR, assert_close, law
from tests.laws.reference import Reference

_INFINITE = 1e8  # the reference gives everybody a trace of a death rate, so its R0 is only huge


def _reference_columns(case, steps):
    """None if the steps are too long for the fastest rate, so that the counts swing ever wider."""
    reference, times = Reference(case), case.start + np.arange(POINTS)
    with np.errstate(over="ignore", invalid="ignore"):
        states = reference.solve(times, steps)
    if not (np.isfinite(states) & (states > -PEOPLE)).all():
        return None
    counts = states[:, : reference.size].reshape(POINTS, len(reference.rows), -1) / PEOPLE
    events = (states - states[0]).T[reference.size :] / PEOPLE  # a campaign at the very start is in no interval
    found = {f"events {name}": own for name, own in zip(reference.tallies, events, strict=True)}
    at_risk = np.diff(found.pop("events person-time"))
    for name in case.model["initial"]:
        by_group = reference.members[name] @ counts
        found[name] = by_group.sum(axis=1)
        if case.groupings:
            found |= {" ".join(["group", name, *own]): by_group[:, g] for g, own in enumerate(reference.groups)}
    if case.model["infected"]:
        living, ill = (sum(found[name] for name in own) for own in (case.living, case.model["infected"]))
        found["prevalence"] = ill / living
        if at_risk.min() > 0.01:
            found["incidence in an interval"] = np.append(np.nan, np.diff(found["events infections"]) / at_risk)
    if "switch" not in case.tags:  # on a boundary, the reference's own rates flicker
        moments = list(zip(states, times, strict=True))
        for name in case.model["quantities"]:
            found[f"quantity {name}"] = np.array([reference.quantity(name, *own) for own in moments])
        if case.tags.isdisjoint({"not pairs", "no R0", "unmixed"}):
            radii = np.array([reference.effective_r(*own) for own in moments])
            found["effective_r"] = np.where(radii < _INFINITE, radii, np.nan)
    return found


@law((20, 60, 360), without=("hidden chain",))
def ode_is_the_references(case, draw):
    """Halving a step at least halves its error, so the change that it makes bounds what is left; we allow it twice.

    A switch on the state is found a step late at worst, however the errors happen to cancel. That is allowed too,
    and so is the error of second order that a kink leaves.
    """
    found, switch = answers.ode_columns(case), "switch" in case.tags
    steps = 32 if switch else 4
    while (fine := _reference_columns(case, steps)) is None:
        steps *= 2
        assert steps < 64, "the reference's steps are unstable"
    while steps < 64:
        coarse, fine = fine, _reference_columns(case, steps := 2 * steps)
        changes = {name: np.nanmax(np.abs(own - coarse.get(name, own))) for name, own in fine.items()}
        if max(changes[name] for name in case.living) < 1e-4:
            break
    fastest = max(np.abs(np.diff(fine[name])).max() for name in case.living)
    late = fastest / steps if switch else fastest / steps**2 / 8 if "kink" in case.tags else 0
    assert_close(found, fine, {name: ODE_ERROR + 2 * change + 2 * late for name, change in changes.items()})


@law((60, 140, 1000), without=("hidden chain", "no R0"))
def r0_is_the_references(case, draw):
    reference, model = Reference(case), answers.model_of(case)
    counts = reference.infection_free().reshape(len(reference.rows), -1).sum(axis=1)
    expected = {name: reference.members[name] @ counts / PEOPLE for name in case.living}
    found = {name: count / PEOPLE for name, count in ode.infection_free_state(model).items()}
    assert_close(found, expected, ODE_ERROR)
    if (r0 := reference.r0()) < _INFINITE:
        assert_close({"R0": r0_or_none(model) or 0}, {"R0": r0}, ODE_ERROR)
    else:
        assert r0_or_none(model) is None, "R0 is infinite, and a number is given"


@law((10, 50, 300), without=("hidden chain", "no R0"), most_states=20)
def sensitivity_is_the_references(case, draw):
    """Central differences with a relative step of 0.001 are good to about its square."""

    def r0_with(name, factor):
        other = case.copy()
        other.model["parameters"][name] *= factor
        return Reference(other).r0()

    plain = [name for name, own in case.model["parameters"].items() if not isinstance(own, dict)]
    expected = {
        f"index of {name}": math.log(r0_with(name, math.exp(1e-3)) / r0_with(name, math.exp(-1e-3))) / 2e-3
        for name in draw.sample(plain, min(len(plain), 3))
    }
    assert_close(answers.sensitivities(case), expected, 1e-4)


@law(
    (3, 8, 50),
    without=("hidden chain", "no R0", "dependent"),
    in_turn=("short_window", "narrow_peak", "rollout", "mass_move", "yearly_pulse", "per_act+risk_groups", "stages"),
    most_states=10,
)
def extinction_is_the_references(case, draw):
    horizon = answers.half_time(case)
    coarse, fine = (Reference(case).extinction(horizon, steps) for steps in (4, 8))
    if math.isnan(found := answers.extinction(case, answers.model_of(case), {"I": 1}, horizon=horizon)):
        return  # a campaign among the infected has a fixed number of places
    assert_close({"extinction": found}, {"extinction": fine}, ODE_ERROR + 2 * abs(fine - coarse))
