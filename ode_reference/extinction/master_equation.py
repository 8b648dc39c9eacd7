"""The master equation of a small, well-mixed population, solved with sparse matrices.

The counts in all compartments are a Markov chain. A state is *undecided* while somebody is infected and the takeoff, if
there is one, is not reached. The chain leaves the undecided states by extinction or by takeoff, and never returns.

    symbol  in the code   meaning
    p       start         the distribution of the first state
    Q       moves         the rates among the undecided states; its diagonal is minus `leaving`, the total rate out
    e       dying_out     by state, the rate of extinction
    t       taking_off    by state, the rate of reaching the takeoff

The distribution at time τ is p·exp(Qτ): the solution of the master equation, or forward Kolmogorov equation. Its
integral over all time is p·(-Q)⁻¹, the mean time spent in each state. So one factorisation of -Q gives all of these:

- the chance of extinction, p·(-Q)⁻¹·e;
- with no takeoff, the mean time to extinction, p·(-Q)⁻¹·1;
- the quasi-stationary distribution, which is the limit of the distribution given that extinction has not yet happened
  (van Doorn and Pollett 2013, "Quasi-stationary distributions for discrete-state models"). It is the left eigenvector
  of Q that decays slowest, and so the leading one of (-Q)⁻¹.

With births the states are endless, so births are blocked at a *ceiling*. The true chain and this one agree until the
first blocked birth. So the mean number of those bounds the error of any probability.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass, field
from functools import cached_property

import numpy as np
import pandas as pd
from scipy import sparse
from scipy.sparse import linalg as sparse_linalg

from ode_reference import limits
from ode_reference.algebra.expressions import evaluate_many, substitute
from ode_reference.arrays import Flags, Floats, Integers
from ode_reference.description.model import Model
from ode_reference.description.schedule import event_flows, periods
from ode_reference.dynamics.acting import acting_rules
from ode_reference.dynamics.outputs import Outputs
from ode_reference.dynamics.solving import end_time, output_times, trajectory
from ode_reference.dynamics.system import Dynamics
from ode_reference.errors import InputError, note, whole
from ode_reference.loading.model_file import ModelLike, as_model

from .chains import count_vectors, reached_from

_LOOSE = 1e-3  # a truncation error that matters
_ROUNDING = 1e-4  # an error in a sum of chances at which the solution is no longer trusted
_HEADROOM = 7  # standard deviations of the population, above its greatest mean


class TooManyStates(InputError):
    """The master equation would be too large to solve."""


@dataclass(frozen=True, eq=False)
class MasterEquation:
    """Exact results for a finite population, from `master_equation`.

    Attributes:
        p_extinct: The chance of extinction, as the question defines it.
        truncation_error: The mean number of births blocked before the question is decided, which bounds the error in
            `p_extinct`.
        states: How many states were solved for.
        ceiling: The population at which births are blocked.
        mean_time: To extinction, however late. None where that is not certain, or is too remote or too large to
            compute.
        quasi_stationary: The counts in each state and their `probability`, given that the infection has lasted long; or
            None.
    """

    p_extinct: float
    truncation_error: float
    states: int
    ceiling: int
    mean_time: float | None
    quasi_stationary: pd.DataFrame | None = field(repr=False)


def master_equation(model: ModelLike, *, takeoff: int | None = None, horizon: float | None = None) -> MasterEquation:
    """Solve the master equation of a small, well-mixed population, from the model's own start.

    Args:
        model: A `Model`, or anything that `load_model` takes.
        takeoff: Count only extinction before this many are infected at once.
        horizon: Count only extinction by this time, on the model's time axis.

    Returns:
        The chance of extinction: however late, if neither `takeoff` nor `horizon` is given.

    Raises:
        InputError: If there would be too many states.

    Examples:
        In a small population the susceptible run short, so extinction is likelier than the branching process says.

        >>> import hivabm
        >>> model = hivabm.load_model("james2017").with_population(30).with_r0(2).with_initial(H=1)
        >>> round(hivabm.master_equation(model, takeoff=5).p_extinct, 2)
        0.51
        >>> round(hivabm.extinction_probability(model, takeoff=5), 2)
        0.48
    """
    model = as_model(model)
    if takeoff is not None and horizon is not None:
        raise InputError("give takeoff or horizon, not both")
    start = [whole(f"the starting count of {name}", count) for name, count in model.start.items()]
    return solve_from(model, [start], [1.0], takeoff, horizon)


def solve_from(
    model: Model, starts: Sequence[Sequence[int]], chances: Sequence[float], takeoff: int | None, horizon: float | None
) -> MasterEquation:
    """Solve the master equation from a random start: one of the vectors of counts `starts`, with these chances."""
    for rule in acting_rules(model).values():
        raise InputError(
            f"the master equation is for a well-mixed population, where {rule.label} has no partners to reach"
        )
    if not model.infected_states or model.rates_vary:
        raise InputError("the master equation needs a model with `infected` compartments and no changes over time")
    horizon = None if horizon is None else end_time(model, horizon, "horizon") - model.t_start
    states = np.array(starts, dtype=np.int64)
    ceiling = _ceiling(model, int(states[0].sum()))
    chain = _Chain(model, states, chances, ceiling, None if takeoff is None else whole("takeoff", takeoff, low=2))
    p_extinct, blocked = chain.ultimately() if horizon is None or takeoff is not None else chain.by_time(horizon)
    if blocked > _LOOSE:
        note(f"the population outgrows the master equation's {ceiling:,} people: its truncation error is {blocked:.2g}")
    try:
        unstopped = chain if takeoff is None else _Chain(model, states, chances, ceiling, None)
        mean_time, quasi_stationary = unstopped.long_run()
    except TooManyStates:
        mean_time = quasi_stationary = None
    return MasterEquation(p_extinct, blocked, len(chain.states), ceiling, mean_time, quasi_stationary)


def _ceiling(model: Model, size: int) -> int:
    """Choose the greatest population. With births it is about Poisson, so its variance is about its mean."""
    if all(flow.origin or not flow.target or substitute(flow.rate, model.parameters) == 0 for flow in model.flows):
        return size
    peak = max(size, trajectory(model, output_times(model)).sum(axis=1).max())
    return math.ceil(peak + _HEADROOM * math.sqrt(peak) + 5)


def _all_states(infected: Flags, ceiling: int, closed: bool, takeoff: int | None) -> Integers:
    """List the states with up to `ceiling` people (exactly that many if `closed`) and fewer than `takeoff` infected."""
    dimensions = len(infected) - 1 if closed else len(infected)
    limit = limits.MASTER_STATES[min(max(dimensions, 2), 4)]
    order = np.argsort(~infected, kind="stable")  # the infected first
    most_infected = ceiling if takeoff is None else min(ceiling, takeoff - 1)
    bounds = np.where(infected[order[:dimensions]], most_infected, ceiling)
    states = count_vectors(np.ones_like(bounds), bounds, limit)
    if states is None:
        raise TooManyStates(
            f"the master equation would have over {limit:,} states, the limit for {len(infected)} compartments. "
            "Use a smaller population or takeoff"
        )
    if closed:
        states = np.column_stack([states, ceiling - states.sum(axis=1)])
    return states[:, np.argsort(order)]


def _find(states: Integers, wanted: Integers) -> Integers:
    """Look up the index of each wanted state, with -1 for one that is not among the states."""
    return np.asarray(pd.MultiIndex.from_arrays(states.T).get_indexer(pd.MultiIndex.from_arrays(wanted.T)))


class _Chain:
    """The undecided states that the start can reach, and the rates among them and out of them."""

    def __init__(
        self, model: Model, starts: Integers, chances: Sequence[float], ceiling: int, takeoff: int | None
    ) -> None:
        self.model, infected = model, Dynamics(model).infected
        rates = [(flow, substitute(flow.rate, model.parameters)) for flow in event_flows(model, periods(model))]
        active = [(flow, rate) for flow, rate in rates if rate != 0 and (flow.origin or flow.target)]
        states = _all_states(infected, ceiling, all(flow.origin and flow.target for flow, _ in active), takeoff)
        states = states[states[:, infected].any(axis=1)]
        values = Outputs(model).known(np.zeros(1), states, [*model.states, *model.totals])
        size = len(states)
        moves = sparse.csr_array((size, size))
        exits = np.zeros((3, size))  # the rates of extinction, of takeoff and of blocked births
        for flow, formula in active:
            with np.errstate(all="ignore"):
                rate = np.nan_to_num(evaluate_many(formula, values) * np.ones(size), posinf=np.inf)
            after = states + np.array([(name == flow.target) - (name == flow.origin) for name in model.states])
            rate = np.where(after.min(axis=1) < 0, 0, np.maximum(rate, 0))
            if not np.isfinite(rate).all():
                raise InputError(f"{flow.label} has a rate that is not finite in some states")
            rows = _find(states, after)
            inside = np.flatnonzero((rows >= 0) & (rate > 0))
            moves += sparse.csr_array((rate[inside], (inside, rows[inside])), shape=(size, size))
            cases, fits = after[:, infected].sum(axis=1), after.sum(axis=1) <= ceiling
            exits += np.where([fits & (cases == 0), fits & (cases == takeoff), ~fits], rate, 0)
        rows = _find(states, starts)
        if (rows < 0).any():
            raise InputError("the start must have at least one case, and fewer than the takeoff")
        kept = np.flatnonzero(reached_from(moves, rows))
        self.states, self.moves = states[kept], moves[kept][:, kept]
        self.dying_out, self.taking_off, self.blocked = exits[:, kept]
        self.start = np.bincount(np.searchsorted(kept, rows), chances, len(kept))
        self.leaving = self.moves.sum(axis=1) + self.dying_out + self.taking_off
        #: Whether each state can still lead to a decision. Infection for life, for one, may rule both kinds out.
        self._decidable = reached_from(self.moves.T, np.flatnonzero(self.dying_out + self.taking_off))

    @cached_property
    def _factors(self) -> sparse_linalg.SuperLU:
        """The factors of -Q. A state that cannot be decided would make it singular, and gets a row of the identity."""
        moves = sparse.diags_array(self._decidable, dtype=float) @ self.moves
        matrix = sparse.diags_array(np.where(self._decidable, self.leaving, 1)) - moves
        return sparse_linalg.splu(matrix.tocsc(), permc_spec="MMD_AT_PLUS_A", diag_pivot_thresh=0)

    def _expected(self, rates: Floats) -> float:
        """Integrate a rate for each state over the time until the question is decided: p·(-Q)⁻¹·rates."""
        return float(self.start @ self._factors.solve(np.where(self._decidable, rates, 0)))

    @cached_property
    def _decided(self) -> float:
        """The chance of extinction plus that of takeoff, as computed.

        If every state is decidable it should be 1. Rounding spoils that when a decision takes astronomically long.
        """
        return self._expected(self.dying_out + self.taking_off)

    @property
    def _stays_small(self) -> bool:
        """Whether the true population is sure to stay finite. Births in proportion to it may carry it off for ever."""
        births = (flow for flow in self.model.flows if flow.origin is None and flow.target)
        constant = all(flow.terms and not any(term.partner for term in flow.terms) for flow in births)
        return constant or not self.blocked.any()

    def ultimately(self) -> tuple[float, float]:
        """Return the chance of extinction before any takeoff, and the mean number of blocked births."""
        if not self._decidable.all():
            return self._expected(self.dying_out), self._expected(self.blocked)
        if not self.taking_off.any() and self._stays_small:
            return 1.0, 0.0
        if not abs(self._decided - 1) < _ROUNDING:
            raise InputError("the master equation cannot be solved accurately: a decision takes too long")
        return self._expected(self.dying_out) / self._decided, self._expected(self.blocked)

    def by_time(self, horizon: float) -> tuple[float, float]:
        """Return the chance of extinction within this time, and the mean number of births blocked by then.

        Both are integrals of the distribution, so they are added to the master equation as two more unknowns.
        """
        if self.leaving.max() * horizon * len(self.states) > limits.MASTER_WORK:
            raise TooManyStates("the master equation would take too long: use a smaller population or horizon")
        exits = sparse.csr_array(np.array([self.dying_out, self.blocked]))
        inner = self.moves.T - sparse.diags_array(self.leaving)
        generator = sparse.block_array([[inner, None], [exits, sparse.csr_array((2, 2))]], format="csr")
        *_, died, blocked = sparse_linalg.expm_multiply(generator * horizon, np.append(self.start, [0, 0]))
        return float(died), float(blocked)

    def long_run(self) -> tuple[float | None, pd.DataFrame | None]:
        """Return the mean time to extinction and the quasi-stationary distribution, each None if it cannot be had."""
        if not self._decidable.all() or (not self._stays_small and not self._expected(self.blocked) < _LOOSE):
            return None, None
        mean_time = self._expected(np.ones(len(self.states))) if abs(self._decided - 1) < _ROUNDING else None
        if mean_time is None:
            note("the mean time to extinction is too long for the master equation to give")
        chances = np.ones(len(self.states))
        for _ in range(2000):  # power iteration with (-Q)⁻¹
            previous, chances = chances, self._factors.solve(chances, trans="T")
            chances /= chances.sum()
            if np.abs(chances - previous).sum() < 1e-11:
                table = pd.DataFrame(self.states, columns=list(self.model.states))
                return mean_time, table.assign(probability=np.maximum(chances, 0))
        return mean_time, None
