"""The branching process that an outbreak follows while the susceptible are plentiful.

A case has a *type*, its compartment, and a *row*, what it has by way of partners. Its chance s that its line of
infection survives obeys the backward equation

    s' = c · (b + (t - b)·s_next - t·s) - Vᵀ s,    t = Fᵀ 1,    b = Fᵀ S,

where c is the row's contact rate relative to the ODE's, s_next is s in the row that the case passes to by infecting
someone, and S is the mean of s over the rows of new cases. Working with s rather than 1 - s keeps every digit near
R0 = 1.
"""

import math
from collections.abc import Mapping
from dataclasses import dataclass, field
from functools import cached_property
from typing import TypeAlias

import networkx as nx
import numpy as np
from numpy.typing import NDArray
from scipy.integrate import solve_ivp
from scipy.linalg import solve_banded

from ode_reference.analysis.threshold import NOBODY_INFECTS, Linearisation, linearise, spectral_radius
from ode_reference.arrays import Floats
from ode_reference.description.model import Model
from ode_reference.dynamics.integration import LSODA_LOCK
from ode_reference.errors import InputError, positive, whole

_Numbers: TypeAlias = NDArray[np.inexact]
_STEP = 1e-30  # imaginary, so that differences are exact derivatives


@dataclass(frozen=True)
class Mixing:
    """The rows. The default is the ODE's mixing."""

    contact: Floats = field(default_factory=lambda: np.ones(1))
    spends: bool = False  # whether infecting someone uses up an edge, and so leads to the row before
    first_cases: Floats = field(default_factory=lambda: np.ones(1))  # the chance of each row
    later_cases: Floats = field(default_factory=lambda: np.ones(1))


WELL_MIXED = Mixing()


@dataclass(frozen=True)
class Start:
    """So many cases of each type, and `drawn` more whose types have the chances `mix`."""

    counts: Floats
    drawn: int = 0
    mix: Floats | None = None

    def only(self, types: list[int]) -> "Start":
        if self.mix is None or not self.mix[types].any():
            return Start(self.counts[types])
        return Start(self.counts[types], self.drawn, self.mix[types])

    @property
    def size(self) -> int:
        return int(self.counts.sum()) + self.drawn

    def log_chance(self, survival: Floats) -> float:
        """Of every line dying out."""
        with np.errstate(divide="ignore"):
            fixed = self.counts[self.counts > 0] @ np.log1p(-survival[self.counts > 0])
            return float(
                fixed + (self.drawn * np.log1p(-self.mix @ survival) if self.drawn and self.mix is not None else 0)
            )


def new_case_mix(linear: Linearisation) -> Floats:
    """The chance that a new case of the leading strain is of each type."""
    values, vectors = np.linalg.eig(linear.next_generation())
    if values.real.max() <= 0:
        raise InputError(f"{NOBODY_INFECTS}; say where the cases start with --initial")
    mix = np.abs(vectors[:, values.real.argmax()])
    mix[mix < 1e-13] = 0
    return np.asarray(mix / mix.sum())


class Branching:
    def __init__(self, linear: Linearisation, mixing: Mixing = WELL_MIXED) -> None:
        self.linear, self.mixing = linear, mixing
        self.infecting = linear.new_infections.sum(axis=0)
        self.types, self.rows = len(linear.infected), len(mixing.contact)
        # Those who can never leave the infected survive for certain.
        leaving = linear.transitions.sum(axis=0) > 1e-13 * linear.transitions.diagonal()
        for _ in linear.infected:
            leaving |= (linear.transitions[leaving] != 0).any(axis=0)
        self.stuck = ~leaving

    def _solve(self, births: _Numbers, source: _Numbers) -> _Numbers:
        """The steady s (row, type) for a given b, with `source` in place of c·b."""
        n, contact = self.types, self.mixing.contact[:, None]
        moves = np.where(self.stuck[:, None], np.eye(n), self.linear.transitions.T)
        bands = np.zeros((2 * n + 1, self.rows, n), np.result_type(births, source))
        for i, j in np.argwhere(moves):
            bands[n + i - j, :, j] = moves[i, j]
        bands[n] += contact * (self.infecting if self.mixing.spends else births)
        if self.mixing.spends:
            bands[2 * n, :-1] = -(contact * (self.infecting - births))[1:]
        flat = solve_banded((n, n), bands.reshape(2 * n + 1, -1), source.ravel(), check_finite=False)
        return np.asarray(flat.reshape(self.rows, n))

    def _given(self, offspring: _Numbers, *, stuck_survive: bool = False) -> _Numbers:
        """s, if each new case's line survives with the chance `offspring`."""
        births = offspring @ self.linear.new_infections
        return self._solve(births, self.mixing.contact[:, None] * births + self.stuck * stuck_survive)

    def _slopes(self, offspring: Floats, *, stuck_survive: bool = False) -> Floats:
        nudged = (
            self._given(offspring + step, stuck_survive=stuck_survive) for step in _STEP * 1j * np.eye(self.types)
        )
        return np.transpose([(self.mixing.later_cases @ s).imag / _STEP for s in nudged])

    @cached_property
    def reproduction_number(self) -> float:
        """The mean number of cases that a later case causes."""
        return spectral_radius(self._slopes(np.zeros(self.types)))

    @cached_property
    def _lasting(self) -> Floats:
        """Newton's method from certain survival, which falls steadily to the answer however near 1 R0 is."""
        if self.reproduction_number <= 1 + 1e-14 and not self.stuck.any():
            return np.zeros((self.rows, self.types))
        offspring = np.ones(self.types)
        for _ in range(200):
            excess = offspring - self.mixing.later_cases @ self._given(offspring, stuck_survive=True)
            step = np.linalg.lstsq(np.eye(self.types) - self._slopes(offspring, stuck_survive=True), excess)[0]
            offspring = np.clip(offspring - step, 0, 1)
            if step.max() <= 1e-16 + 1e-13 * offspring.max():
                break
        return np.asarray(self._given(offspring, stuck_survive=True))

    def ultimately(self, start: Start) -> float:
        return math.exp(start.log_chance(np.clip(self.mixing.first_cases @ self._lasting, 0, 1)))

    def by_time(self, start: Start, horizon: float) -> float:
        mixing, linear = self.mixing, self.linear

        def change(_: float, flat: Floats) -> Floats:
            s = flat.reshape(self.rows, self.types)
            births = mixing.later_cases @ s @ linear.new_infections
            after = np.roll(s, 1, axis=0) if mixing.spends else s
            gain = births + (self.infecting - births) * after - self.infecting * s
            return np.ravel(mixing.contact[:, None] * gain - s @ linear.transitions)

        size = self.rows * self.types
        # The rows hardly depend on each other, so a band is enough of the Jacobian for the implicit steps.
        band = {} if size < 200 else {"lband": self.types, "uband": self.types}
        with LSODA_LOCK:
            solved = solve_ivp(change, (0, horizon), np.ones(size), "LSODA", [horizon], rtol=1e-10, atol=1e-13, **band)
        if not solved.success:
            raise InputError(f"the branching process cannot be solved up to time {horizon:g}")
        survival = mixing.first_cases @ solved.y.reshape(self.rows, self.types)
        return math.exp(start.log_chance(np.clip(survival, 0, 1)))

    @cached_property
    def _martingale(self) -> Floats:
        """The s, other than 0, for which the product of 1 - s over the cases keeps its mean; negative below 1."""
        if self.reproduction_number > 1 + 1e-9:
            return np.minimum(self._lasting, 1 - 1e-16)
        matrix = self._slopes(np.zeros(self.types))
        right, left = (
            np.abs(vectors[:, values.real.argmax()]) for values, vectors in map(np.linalg.eig, (matrix, matrix.T))
        )
        response = self._given(_STEP * 1j * right).imag / _STEP
        bent = self._given(1e-5 * right + _STEP * 1j * right).imag / _STEP
        curvature = left @ (self.mixing.later_cases @ (response - bent)) / 2e-5 / (left @ right)
        return np.asarray(response * min(self.reproduction_number - 1, -1e-9) / max(curvature, 1e-12))

    @cached_property
    def log_chance_per_case(self) -> float:
        """The mean of log(1 - s) over the cases of an outbreak under way."""
        mix, none = new_case_mix(self.linear), np.zeros(self.types)
        totals = (
            self._solve(none, values * ~self.stuck) for values in (np.log1p(-self._martingale), np.ones((self.rows, 1)))
        )
        summed, lifetime = (self.mixing.later_cases @ total @ mix for total in totals)
        return float(summed / lifetime)

    def before_takeoff(self, start: Start, takeoff: int) -> float:
        """Exact for one type, well mixed. Otherwise it takes the cases at takeoff to be in their usual mix."""
        strains = self.linear.strains()
        if len(strains) > 1 and len(parts := self._by_strain(start)) > 1:
            return math.prod(part.before_takeoff(own, takeoff) for part, own in parts)
        if not strains or self.reproduction_number == 0 or self.stuck.any():
            return self.ultimately(start)
        if self.types == self.rows == 1:
            log_q = -math.log(self.reproduction_number)
            at_start, at_takeoff = start.size * (log_q or 1e-30), takeoff * (log_q or 1e-30)
        else:
            at_start = start.log_chance(self.mixing.first_cases @ self._martingale)
            at_takeoff = takeoff * self.log_chance_per_case
        if at_takeoff > 0:
            return min(max(math.expm1(min(at_start - at_takeoff, 0)) / math.expm1(-at_takeoff), 0), 1)
        return min(max((math.expm1(at_start) - math.expm1(at_takeoff)) / -math.expm1(at_takeoff), 0), 1)

    def _by_strain(self, start: Start) -> list[tuple["Branching", Start]]:
        """Each strain alone with its own cases."""
        parts, links, taken = [], self.linear.links(), set[int]()
        chains = {k for group in self.linear.strains() for k in group}
        for group in self.linear.strains():
            # Stages that infect nobody still count towards takeoff.
            types = sorted(
                {*group, *nx.ancestors(links, group[0]), *(nx.descendants(links, group[0]) - chains)} - taken
            )
            taken.update(types)
            if group[0] in types:
                parts.append((Branching(self.linear.restricted(types), self.mixing), start.only(types)))
        return parts

    def chance(self, start: Start, takeoff: int | None, horizon: float | None) -> float:
        """With both, the horizon only cuts runs short, so the question is takeoff's."""
        if takeoff is not None:
            return self.before_takeoff(start, takeoff)
        return self.ultimately(start) if horizon is None else self.by_time(start, horizon)


def start_of(model: Model, linear: Linearisation, initial: Mapping[str, float] | None, drawn: int) -> Start:
    counts = np.zeros(len(linear.infected))
    for name, count in (initial or {}).items():
        if model.compartment(name) not in linear.infected:
            raise InputError(f"{name} is not an infected compartment")
        counts[linear.infected.index(model.compartment(name))] = whole(f"the number of cases in {name}", count)
    return Start(counts, drawn, new_case_mix(linear) if drawn else None)


def extinction_probability(
    model: Model, initial: Mapping[str, int] | None = None, *, takeoff: int | None = None, horizon: float | None = None
) -> float:
    """By the branching process: the chance that the cases in `initial` (default: one new case) lead to extinction.

    That is ultimately, or before `takeoff` people are infected at once, or by the time `horizon`.
    """
    if model.changes:
        raise InputError("the branching process needs a model with no changes over time")
    linear = linearise(model)
    start = start_of(model, linear, initial, drawn=0 if initial else 1)
    if takeoff is not None and horizon is not None:
        raise InputError("give takeoff or horizon, not both")
    takeoff = None if takeoff is None else whole("takeoff", takeoff, low=start.size + 1)
    return Branching(linear).chance(start, takeoff, None if horizon is None else positive("horizon", horizon))
