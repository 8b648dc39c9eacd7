"""A network's own threshold: its R0, its growth rate, and the ODE's R0 at which it is critical.

All three follow from the mean offspring of a `LifeHistory`. Let K(r) be its next-generation matrix when an infection at
the age t counts as exp(-r·t). R0 is the spectral radius of K(0). If new cases arise at a rate that grows as exp(r·t),
those of today come from cases who were infected t ago, and were fewer by exp(-r·t). So the growth rate (the Malthusian
parameter) is the r at which K(r) has the spectral radius 1. That is the Euler-Lotka equation, with several types.

With rules the lives of cases depend on each other, so there is no such matrix, and the network ODE takes its place
(pair_growth.py). There the rules multiply the transmission that is needed to reach the threshold by some factor, their
*worth*. The threshold is the one without the rules, times that. Using only the ratio cancels most of the pair
approximation's own error, which is a few per cent with births and deaths, and would make a weak rule seem harmful.

R0 is that of the network without the rules, after transmission is divided by their worth. It is the mean number of
offspring if all that the rules do is to end infection at a steady rate, since ending faster is the same as transmitting
more slowly. The growth rate is the network ODE's, with transmission corrected for that same error, so it is 0 exactly
where R0 is 1. For SIR on a tree there is no error to correct.
"""

import math
from collections.abc import Callable
from dataclasses import dataclass, field, replace
from functools import cache, lru_cache, partial

import numpy as np
from scipy.optimize import brentq

from ode_reference.algebra.expressions import call
from ode_reference.analysis.threshold import linearise, r0, spectral_radius
from ode_reference.description.flows import form_of
from ode_reference.description.model import Model
from ode_reference.description.rules import without_rules
from ode_reference.description.schedule import at_start
from ode_reference.description.structure import Graph, Partnering
from ode_reference.dynamics.acting import acting_rules

from .binding_sites import site_history
from .branching import why_dependent
from .configuration_model import ConfigurationModel
from .contact_rates import FlowLeftOut, NoGraphTheory
from .pair_growth import EarlyGrowth
from .phases import Mixing

_WIDEST = 1e4  # factor on transmission, either way, within which to search
_MOST_WORTH = 100  # beyond this, a threshold comes from the pair approximation's limit on the length of a chain
_FAINT = 1e-6  # a rule with this chance shapes the equations as any does, but has no effect to speak of


def on_graph(model: Model, structure: Graph, *, for_extinction: bool = True) -> Mixing:
    """Choose the life history for this kind of network. Unless `for_extinction`, it is for mean numbers of cases."""
    if acting_rules(model, None if for_extinction else at_start(model)):
        raise FlowLeftOut(str(why_dependent(model)))
    if isinstance(structure, Partnering):
        return partial(site_history, model, structure, for_extinction=for_extinction)
    return lambda linear: ConfigurationModel(model, structure, linear).life_history(for_extinction=for_extinction)


def network_r0(model: Model, structure: Graph) -> float:
    """Compute the mean number of cases that a case causes early on, once the first generations are over."""
    if _has_rules(model):
        cut = model.transmission_factor / _worth_of_rules(model, structure)
        return network_r0(replace(without_rules(model), transmission_factor=cut), structure)
    return on_graph(model, structure, for_extinction=False)(linearise(model)).reproduction_number


def network_growth_rate(model: Model, structure: Graph) -> float | None:
    """Solve the Euler-Lotka equation for the early growth rate. Returns None if nobody is ever infected."""
    if _has_rules(model):
        growth = EarlyGrowth(model, structure)
        return growth.rate(model.transmission_factor * _error_of_pairs(_at_any_strength(model), structure))
    linear = linearise(model)
    history = on_graph(model, structure, for_extinction=False)(linear)
    if history.reproduction_number == 0:
        return None

    def excess(rate: float) -> float:
        offspring = history.born @ history.mean_offspring(rate)
        # Below the slowest exit rate the sum does not converge, and the solution turns negative.
        return 1 / spectral_radius(offspring) - 1 if offspring.min() > -1e-9 * offspring.max() else -1.0

    # Cases can neither decline faster than they end, nor grow faster than they infect.
    exits = np.linalg.eigvals(linear.transitions).real
    lowest, highest = -exits[exits > 1e-12].min(), np.bincount(history.origin, history.rate).max()
    for rate in lowest * (1 - np.geomspace(1, 1e-9, 19)):  # near the lowest, a long chain of stages would overflow
        if excess(rate) <= 0:
            return float(brentq(excess, rate, highest, xtol=1e-14, rtol=1e-10))
    return float(lowest)  # the index cases outlast all that they cause


def r0_for(model: Model, structure: Graph, wanted: float) -> float | None:
    """Find the ODE's R0 at which the network's is `wanted`. Returns None if no strength of transmission gives that."""
    if _has_rules(model):
        plain = r0_for(without_rules(model), structure, wanted)
        return plain and plain * _worth_of_rules(model, structure)

    def excess(log_r0: float) -> float:
        return math.log(max(network_r0(model.with_r0(math.exp(log_r0)), structure), 1e-300) / wanted)

    return None if r0(model) == 0 else _root(excess, math.log(wanted), 1e-9)


def _root(rising: Callable[[float], float], start: float, tolerance: float, most: float = _WIDEST) -> float | None:
    """Find the R0 at whose logarithm a function is 0, if it rises about as fast as that logarithm."""
    excess = cache(rising)
    # Bracket the root. Each step overshoots the one that would do if the slope were 1, and steps double.
    near = far = start
    while (excess(near) > 0) == (excess(far) > 0):
        step = max(1.3 * min(abs(excess(far)), 3), 0.1, abs(far - near) * 2)
        near, far = far, far - math.copysign(step, excess(far))
        if not -math.log(_WIDEST) <= near <= math.log(most):
            return None
    return math.exp(brentq(excess, near, far, xtol=tolerance))


def _has_rules(model: Model) -> bool:
    """Whether a rule acts with the rates of the start, which are those that a threshold is for."""
    return bool(model.rules and acting_rules(model, at_start(model)))


def threshold_remark(model: Model) -> str | None:
    """Say what the network's R0 means with this model's rules, and how far to trust it. None if no rule acts."""
    if not _has_rules(model):
        return None
    return (
        "with rules, the network ODE gives the factor by which they raise the threshold, and the network's R0 is what "
        "it would be without them if transmission were cut by that factor. That threshold is approximate: "
        "in tests of tracing with SIR and 4 or 10 partners, the agents needed up to 4% more transmission to reach it. "
        "`hivabm analyze --network` checks it for your own model"
    )


@dataclass(frozen=True)
class _AnyStrength:
    """A model as the key of a cache, for results that `with_r0` does not change."""

    key: tuple[object, ...]
    model: Model = field(compare=False)


def _at_any_strength(model: Model) -> _AnyStrength:
    unit = replace(model, transmission_factor=1.0)
    return _AnyStrength((form_of(unit).key, tuple(unit.values.items()), tuple(unit.start.items())), unit)


def _worth_of_rules(model: Model, structure: Graph) -> float:
    """Find the factor by which the rules multiply the transmission that brings the network to its threshold."""
    form = _at_any_strength(model)
    return _threshold_of_pairs(form, structure, faint=False) / _error_of_pairs(form, structure)


def _error_of_pairs(form: _AnyStrength, structure: Graph) -> float:
    """Find the network ODE's threshold as the rules' chances go to 0, over the true one. It is 1 if either has none."""
    try:
        return _threshold_of_pairs(form, structure, faint=True)
    except NoGraphTheory:
        return 1.0


@lru_cache(maxsize=16)
def _threshold_of_pairs(form: _AnyStrength, structure: Graph, *, faint: bool) -> float:
    """Find the network ODE's threshold, as a multiple of the branching process's without the rules."""
    model = form.model
    if faint:
        model = replace(model, rules=tuple(replace(r, chance=call("min", _FAINT, r.chance)) for r in model.rules))
    growth, without = EarlyGrowth(model, structure), r0_for(without_rules(model), structure, 1)
    if without is None:
        raise NoGraphTheory("rules are measured by how far they move the threshold, and this network has none")
    unit = r0(model)

    def excess(log_r0: float) -> float:
        return math.asinh(growth.rate(math.exp(log_r0) / unit) * growth.generation)

    # Where chains percolate, a threshold would only be that of the limit on their length.
    critical = _root(excess, math.log(without), 1e-5, _MOST_WORTH * without)
    if critical is None or critical > _MOST_WORTH * without or growth.percolates:
        raise NoGraphTheory(
            f"with these rules, no strength of transmission up to {_MOST_WORTH} times the usual threshold brings the "
            "network ODE to one"
        )
    return critical / without
