"""Where a model settles when nobody is infected: the disease-free equilibrium.

A closed population has many such states, so the one meant is the one reached from the model's start, with the infected
put back where they came from. If the population grows or shrinks for ever, only its shares settle. Where the remaining
equations are linear, the limit comes from a matrix exponential. Otherwise the ODE is followed until it stops changing.
"""

import math
import re
from contextlib import suppress
from dataclasses import dataclass, replace
from itertools import compress, product

import networkx as nx
import numpy as np
from scipy.linalg import expm

from ode_reference.algebra.expressions import evaluate, names
from ode_reference.arrays import Floats, reached
from ode_reference.description.checks import with_totals
from ode_reference.description.meetings import linked_states
from ode_reference.description.model import Model
from ode_reference.description.parts import Flow
from ode_reference.dynamics.driver import run_frozen
from ode_reference.dynamics.equations import Equations
from ode_reference.dynamics.integration import integrate_plainly
from ode_reference.dynamics.running_out import why_stuck
from ode_reference.dynamics.system import Dynamics
from ode_reference.dynamics.wiring import wiring_of
from ode_reference.errors import InputError, first_few
from ode_reference.loading.model_file import ModelLike, as_model


class NoThreshold(InputError):
    """The model has no infection-free state or no finite R0, as it stands."""


@dataclass(frozen=True)
class InfectionFree:
    """The infection-free state. Unless it is `steady`, the counts are its lasting shares times the starting size."""

    counts: Floats
    steady: bool
    growth: float  # per head


def infection_free_state(model: ModelLike) -> dict[str, float]:
    """Where the model settles with nobody infected.

    Args:
        model: A `Model`, or anything that `load_model` takes.

    Returns:
        The count in each compartment. If the population grows or shrinks for ever, these are its lasting shares times
        its starting size.

    Raises:
        NoThreshold: If people are infected even when nobody else is.

    Examples:
        In james2017, 200 people enter in a year, and each dies at the rate 0.02.

        >>> import hivabm
        >>> hivabm.infection_free_state("james2017")
        {'S': 10000.0, 'H': 0.0}
    """
    model = as_model(model)
    return model.by_compartment(model.by_state(find(Dynamics(model)).counts))


def find(dynamics: Dynamics) -> InfectionFree:
    model = dynamics.model
    if not model.infected_states:
        raise NoThreshold(f'{model.name} does not say who is infected; add infected = ["..."] to its file')
    if dynamics.infected.all():
        raise NoThreshold(f"{model.name} has no infection-free state: every compartment is infected")
    start = _cured_start(model)
    settle = _settle_linear if dynamics.wiring.linear_when_healthy else _settle_numerically
    state = settle(dynamics, start)
    leaking = dynamics.infections & (np.abs(dynamics.rates(state.counts)) > 1e-14 * state.counts.sum())
    if leaking.any():
        flows = list(compress(model.flows, leaking))
        # A label ends with the flow's group, if it has one, and one mention will do for all the groups.
        written = list(dict.fromkeys(re.sub(r"(?<=\)) for [^)]*$", "", flow.label) for flow in flows))
        verb = "infects" if len(written) == 1 else "infect"
        raise NoThreshold(
            f"{model.name} has no infection-free state, so no R0 and no extinction: {first_few(written, 4, ' and ')} "
            f"{verb} people when nobody is infected.{_remedy(model, flows, state.counts)}"
        )
    return state


def likely_origins(model: Model, infected: str) -> list[str]:
    """List the uninfected states that a member of the state `infected` may have come from, the likeliest first."""
    # The fullest first, so that the order in which they are written cannot change R0.
    uninfected = sorted((s for s in model.states if s not in model.infected_states), key=lambda s: -model.start[s])
    wiring = wiring_of(model)
    upstream = {infected, *nx.ancestors(wiring.progression, infected)}
    sources = {flow.origin for flow in compress(model.flows, wiring.transmissions) if flow.target in upstream}
    linked, group = linked_states(model)[infected], model.cells[infected].group
    likely = [name for name in uninfected if name in sources] + [name for name in uninfected if name in linked]
    found = list(dict.fromkeys(likely)) or uninfected
    return [name for name in found if model.cells[name].group == group] or found


def _cured_start(model: Model) -> Floats:
    """Take the starting counts, and put the infected back where they came from."""
    counts = dict(model.start)
    for name in filter(counts.get, model.infected_states):
        counts[likely_origins(model, name)[0]] += counts[name]
        counts[name] = 0.0
    return np.array(list(counts.values()))


def _settle_linear(dynamics: Dynamics, start: Floats) -> InfectionFree:
    """Find the limit of x' = A·x, where the uninfected follow a linear equation.

    Let g be the greatest real part of A's eigenvalues: the growth rate. Then exp((A - g)·t)·x keeps the leading mode,
    and damps the next by exp(-gap·t), which at t = 60/gap is far below rounding. If the result still changes over a
    second such time, the population grows linearly, and that change has the lasting shares.
    """
    size = len(start)
    uninfected_flows = ~dynamics.wiring.moves_infected
    change = dynamics.wiring.moves[:, uninfected_flows]
    unit = max(start.sum(), 1.0)
    # One more variable, always 1, makes constant recruitment linear too.
    matrix = np.zeros((size + 1, size + 1))
    slopes = dynamics.rate_slopes(np.where(dynamics.infected, 0.0, 1.0))
    matrix[:size, :size] = change @ slopes[uninfected_flows] * ~dynamics.infected
    matrix[:size, size] = change @ dynamics.rates(np.zeros(size))[uninfected_flows] / unit
    state = np.append(start / unit, float(matrix[:size, size].any()))
    present = reached(matrix, state > 0)
    if not present.any():
        return InfectionFree(start, steady=True, growth=0.0)
    matrix = matrix[np.ix_(present, present)]

    exponents = np.linalg.eigvals(matrix).real
    noise = 1e-11 * np.abs(matrix).max()
    growth = float(exponents.max()) if abs(exponents.max()) > noise else 0.0
    gaps = growth - exponents[growth - exponents > noise]
    exponent = (matrix - growth * np.eye(len(matrix))) * 60 / (gaps.min() if len(gaps) else 1.0)
    # SciPy's short cut for a triangular matrix loses its digits if stages have rates that are equal but for rounding.
    exponent[[0, -1], [-1, 0]] += 1e-300
    forget_start = expm(exponent)
    late, later = np.zeros((2, size + 1))
    late[present] = forget_start @ state[present]
    later[present] = forget_start @ late[present]
    drifting = np.abs(later - late).sum() > 1e-6 * late.sum()  # as under recruitment with no deaths
    counts = (later - late if drifting else late)[:size]
    counts = np.where(counts > 1e-13 * counts.sum(), counts, 0.0)
    if growth == 0 and not drifting:
        return InfectionFree(_rounded(counts * unit), steady=True, growth=0.0)
    return InfectionFree(_rounded(counts * unit / counts.sum()), steady=False, growth=growth)


def _rounded(counts: Floats) -> Floats:
    return np.where(np.abs(counts - counts.round()) < 1e-12 * counts, counts.round(), counts)


def _settle_numerically(dynamics: Dynamics, start: Floats) -> InfectionFree:
    """Follow the ODE over spans that double, until the counts stop changing or the population's size runs away."""
    equations = replace(dynamics.equations(flows=~dynamics.wiring.moves_infected), frozen_at=dynamics.time)
    counts, size = start, max(start.sum(), 1.0)
    span = size / max(np.abs(dynamics.rates(start)).sum(), 1e-9 * size)
    for _ in range(40):
        try:
            later = _after(equations, counts, span)
        except InputError:
            if stuck := why_stuck(dynamics.model):
                raise NoThreshold(f"no infection-free state of {dynamics.model.name} was found. {stuck}") from None
            break
        if np.abs(later - counts).sum() <= 1e-10 * later.sum():
            return InfectionFree(_rounded(later), steady=True, growth=0.0)
        if not 1e-8 < later.sum() / size < 1e12:
            shares = later / max(later.sum(), 1e-300)
            growth = equations.change(shares * size, dynamics.time).sum() / size
            return InfectionFree(shares * size, steady=False, growth=float(growth))
        counts, span = later, span * 2
    raise NoThreshold(f"{dynamics.model.name} does not settle to a steady state when nobody is infected")


def _after(equations: Equations, counts: Floats, span: float) -> Floats:
    """Solve the ODE to the end of the span.

    The driver follows vanishing counts in logarithms, and stalls on one that a rate's rounding keeps feeding, as
    logistic births do at their capacity. Here such counts do not matter, so it is kept for rates that switch.
    """
    if not equations.layout.switches:
        time, options = equations.rate_time(0), {"rtol": 1e-11, "atol": 1e-14 * counts.sum(), "mxstep": 20_000}
        states = integrate_plainly(lambda x, _: equations.change(x, time), counts, np.array([0, span]), **options)
        if states is not None and np.isfinite(end := states[-1]).all():
            return np.where(end > 1e-12 * end.sum(), end, 0.0)
    return run_frozen(equations, counts, span)


def _remedy(model: Model, flows: list[Flow], counts: Floats) -> str:
    """Suggest --set options that stop these flows while nobody is infected, or return "" if there are none.

    Each parameter is tried at 0 and at 1. For each flow the best setting is the one that stops the fewest flows when
    there is infection; then one that is not a formula; then the one that changes the fewest rates.
    """
    free = model.by_state(counts / model.scale)
    states = [with_totals(model.totals, state) for state in (free, {name: count + 1 for name, count in free.items()})]

    def rates(setting: dict[str, float], state: dict[str, float]) -> list[float]:
        with suppress(InputError):
            values, done = model.values | model.formulas.values(setting) | state, dict[int, float]()
            return [evaluate(flow.rate, values, done=done) for flow in model.flows]
        return [math.nan] * len(model.flows)

    options, today = [], rates({}, states[1])
    for name, value in product(sorted(model.formulas.inputs_of([flow.rate for flow in flows])), (0, 1)):
        without_infection, with_it = (rates({name: value}, state) for state in states)
        touched = sum(rate != before for rate, before in zip(with_it, today, strict=True))
        derived = bool(names(model.definitions[name].formula))
        options.append((with_it.count(0), derived, touched, -value, f"--set {name}={value}", without_infection))
    settings = []
    for flow in flows:
        stoppers = [option for *option, remaining in options if remaining[model.flows.index(flow)] == 0]
        if not stoppers:
            return ""
        settings.append(str(min(stoppers)[-1]))
    return f" {' '.join(dict.fromkeys(settings))} removes it."
