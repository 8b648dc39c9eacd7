"""The chance that an outbreak dies out, from a given start, while the susceptible are plentiful.

`life_history` gives the chance s that the lineage of one case survives, for ever or until some time. Lineages are
independent, so an outbreak dies out with the product of 1 - s over its index cases. An index case whose state is drawn
from a distribution p contributes 1 - p·s. For one type with a constant rate of infecting and of ending, s = 1 - 1/R0,
and n cases die out with the textbook chance R0⁻ⁿ.
"""

import math
from collections.abc import Callable, Mapping
from dataclasses import dataclass, replace

import numpy as np

from ode_reference.analysis.linearity import why_not_linear
from ode_reference.analysis.threshold import NOBODY_INFECTS, Linearisation, leading_vector, linearise
from ode_reference.arrays import Floats, as_shares
from ode_reference.description.model import Model
from ode_reference.description.schedule import periods
from ode_reference.dynamics.acting import acting_rules, campaigns_of
from ode_reference.dynamics.solving import end_time
from ode_reference.errors import InputError, note, whole
from ode_reference.loading.model_file import ModelLike, as_model

from .over_time import survival_over_time
from .phases import Mixing, well_mixed
from .takeoff import TOLERANCE, Chance, MinorOutbreaks

_LEAST_RISE = 5  # of a takeoff that is chosen, above the start


@dataclass(frozen=True)
class Start:
    """The index cases of an outbreak.

    Attributes:
        counts: The number who are certain to be in each infected state.
        seedings: Further index cases. Each entry is a number of them, and the chance that one is in each state.
    """

    counts: Floats
    seedings: tuple[tuple[int, Floats], ...] = ()

    @property
    def size(self) -> int:
        return sum(number for number, _ in self.as_seedings)

    @property
    def as_seedings(self) -> list[tuple[int, Floats]]:
        """All the index cases as seedings, including those whose state is certain."""
        certain = np.eye(len(self.counts))
        return [*((int(self.counts[k]), certain[k]) for k in np.flatnonzero(self.counts)), *self.seedings]

    def extinction(self, survival: Floats) -> float:
        """Give the chance that every lineage dies out, from the chance that one survives, by infected state."""
        with np.errstate(divide="ignore"):
            return math.exp(sum(number * np.log1p(-np.minimum(mix @ survival, 1)) for number, mix in self.as_seedings))


def _new_case_mix(linear: Linearisation) -> Floats:
    """Give the chance that a new case of the leading strain is in each state: the leading eigenvector of F·V⁻¹."""
    if linear.r0() <= 0:
        raise InputError(f"{NOBODY_INFECTS}; say where the cases start with --initial")
    mix = leading_vector(linear.next_generation())
    return as_shares(np.where(mix < 1e-13, 0, mix))


class Branching:
    """The branching process of a model under one kind of mixing, and the questions that can be asked of it."""

    def __init__(self, linear: Linearisation, mixing: Mixing = well_mixed) -> None:
        self._history = mixing(linear)

    @property
    def reproduction_number(self) -> float:
        return self._history.reproduction_number

    def ultimately(self, start: Start) -> float:
        """Give the chance of extinction, however late."""
        return start.extinction(self._history.introduced @ self._history.survival)

    def by_time(self, start: Start, horizon: float) -> float:
        """Give the chance of extinction within this time of the start."""
        return start.extinction(self._history.introduced @ self._history.survival_until(horizon))

    def before_takeoff(self, start: Start, takeoff: int, *, quick: bool = False) -> Chance:
        """Give the chance of extinction before so many are infected at once.

        With `quick`, less work is spent on an error that is already within the tolerance.
        """
        ever = self.ultimately(start)
        if not self._can_die_out(start) or not start.size:
            return Chance(ever)
        reaching = MinorOutbreaks(self._history, start.as_seedings).reaching(takeoff, ever, quick=quick)
        return Chance(ever * (1 - reaching.value), ever * reaching.error)

    def _can_die_out(self, start: Start) -> bool:
        """Say whether every index case's lineage has a chance of extinction that is more than rounding."""
        survival = self._history.introduced @ self._history.survival
        return all(mix @ survival < 1 - 1e-13 for _, mix in start.as_seedings)

    def safe_rise(self, start: Start, share: float, most: float) -> float:
        """Find a rise above the start that only this share of the minor outbreaks achieve. It is checked up to `most`.

        With a single type, each further case makes that less likely by the factor 1/r of the gambler's ruin, so the
        rise is -log(share)/log(r). Otherwise the factor of the usual mix of cases gives a first guess. That is far too
        cautious where most cases are in a long stage that hardly infects, and too bold for a start in a weaker strain,
        so sampled paths bound it on both sides.
        """
        if not self._can_die_out(start):
            return 1
        outbreaks = MinorOutbreaks(self._history, start.as_seedings)
        if outbreaks.single_type:
            return max(math.log(share) / -outbreaks.log_odds, _LEAST_RISE)
        guess = math.log(share) / -max(abs(self._history.log_chance_per_case), 1e-300)
        peak, enough_paths = outbreaks.rare_peak(share, start.size + math.ceil(most) + 1)
        sampled = peak + 1 - start.size
        return max(min(guess, 2 * sampled) if enough_paths else guess, sampled, _LEAST_RISE)

    def chance(self, start: Start, takeoff: int | None, horizon: float | None, *, quick: bool = False) -> Chance:
        """Answer whichever question is asked. Beside a takeoff, a horizon only cuts runs short, and is ignored."""
        if takeoff is not None:
            return self.before_takeoff(start, takeoff, quick=quick)
        return Chance(self.ultimately(start) if horizon is None else self.by_time(start, horizon))


def why_no_branching(model: Model, linear: Linearisation) -> str | None:
    """Say why lineages are not independent, whatever the mixing, or return None if they are."""
    if dependent := why_dependent(model):
        return dependent
    cause = why_not_linear(model, linear.state.counts, periods(model) if model.rates_vary else ())
    return cause and f"no branching process can follow {cause}"


def why_dependent(model: Model) -> str | None:
    """Say which rule, trigger or campaign makes the lives of cases depend on each other, or return None."""
    for rule in acting_rules(model).values():
        return f"no branching process can follow {rule.label}, which ties each person's course to their partners'"
    for change in (change for change in model.changes if change.when is not None):
        return f"no branching process can follow {change.label}, which waits for a condition on the whole population"
    for campaign in campaigns_of(model):
        if (campaign.order or campaign.count) and any(state in model.infected_states for state in campaign.moves):
            return "no branching process can follow a campaign that moves a fixed number of the infected"
    return None


def start_of(
    model: Model,
    linear: Linearisation,
    initial: Mapping[str, float] | None,
    drawn: int,
    placed: Callable[[Mapping[str, float], str], Mapping[str, float]] = lambda shares, _: shares,
) -> Start:
    """Turn a user's request for index cases into a `Start`.

    Args:
        model: The model.
        linear: Its linearisation.
        initial: Numbers of cases by compartment. Their groups are drawn by the groups' shares, unless one is named.
        drawn: A number of further cases, whose states are drawn like those of new infections.
        placed: May correct the shares for a graph. It is given them by state, with the name that was asked for.
    """

    def as_mix(shares: Mapping[str, float], name: str = "") -> Floats:
        by_state = placed({state: shares.get(state, 0.0) for state in linear.infected}, name)
        return np.array([by_state[state] for state in linear.infected])

    counts, seedings = np.zeros(len(linear.infected)), []
    if drawn:
        seedings.append((drawn, as_mix(dict(zip(linear.infected, _new_case_mix(linear).tolist(), strict=True)))))
    for name, count in (initial or {}).items():
        shares = model.shared_out(model.compartment(name))
        if not all(state in model.infected_states for state in shares):
            raise InputError(f"{name} is not an infected compartment")
        mix = as_mix(shares, model.compartment(name))
        count = whole(f"the number of cases in {name}", count)
        if mix.max() == 1:
            counts += count * mix
        elif count:
            seedings.append((count, mix))
    return Start(counts, tuple(seedings))


def extinction_probability(
    model: ModelLike,
    initial: Mapping[str, int] | None = None,
    *,
    takeoff: int | None = None,
    horizon: float | None = None,
) -> float:
    """The chance that an outbreak dies out in a large, well-mixed population, by the branching process.

    Args:
        model: A `Model`, or anything that `load_model` takes.
        initial: The index cases, by compartment. Default: one, placed as the infection flows would place it.
        takeoff: Count only extinction before this many are infected at once.
        horizon: Count only extinction by this time, on the model's time axis. Required if the rates change over time.

    Returns:
        A probability: of extinction however late, if neither `takeoff` nor `horizon` is given. With a takeoff it
        is exact, or within 0.01; otherwise a `Note` says how far off it may be.

    Examples:
        With one infected compartment, n cases die out with the chance R0⁻ⁿ. Fewer do so before a small takeoff.

        >>> import hivabm
        >>> model = hivabm.load_model("james2017").with_r0(2)
        >>> round(hivabm.extinction_probability(model), 6)
        0.5
        >>> round(hivabm.extinction_probability(model, {"H": 3}), 6)
        0.125
        >>> round(hivabm.extinction_probability(model, takeoff=3), 6)
        0.428571
    """
    model = as_model(model)
    linear = linearise(model)
    start = start_of(model, linear, initial, drawn=0 if initial else 1)
    if takeoff is not None and horizon is not None:
        raise InputError("give takeoff or horizon, not both")
    takeoff = None if takeoff is None else whole("takeoff", takeoff, low=start.size + 1)
    end = None if horizon is None else end_time(model, horizon, "horizon")
    if cause := why_no_branching(model, linear):
        raise InputError(f"{cause}; `extinction` can simulate its outbreaks")
    if not model.rates_vary:
        # A case who stays infected for ever keeps the outbreak alive alone, so whom they infect is left out. It might
        # make R0 infinite.
        linear = replace(linear, new_infections=np.where(linear.never_ending(), 0, linear.new_infections))
        chance = Branching(linear).chance(start, takeoff, None if end is None else end - model.t_start)
        if chance.error > TOLERANCE:
            note(f"the chance of extinction before so large a takeoff may be off by {chance.error:.2g}")
        return chance.value
    if end is None:
        raise InputError("the rates change over time, so the branching process needs a horizon")
    return start.extinction(survival_over_time(model, linear, end))
