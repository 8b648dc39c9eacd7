"""Equilibria on the boundary of a switch, as when every treatment slot is full.

Neither side's equations rest there. The mix of them that slides along the boundary does, so its zeros are sought, and
its Jacobian within the boundary gives the stability.
"""

from collections.abc import Callable
from contextlib import suppress

import numpy as np
from scipy.linalg import null_space
from scipy.optimize import root

from ode_reference.algebra.expressions import Call
from ode_reference.arrays import Floats
from ode_reference.dynamics.equations import Equations
from ode_reference.dynamics.switching import Switches
from ode_reference.dynamics.system import Dynamics
from ode_reference.errors import InputError

_NOISE = 1e-7  # in a slope that is taken by differences, as a share of the fastest rate
_NEAR = 1e-6  # to a boundary, as a share of the size of the terms in its formula


def switches_at(dynamics: Dynamics, counts: Floats) -> list[Call]:
    """Those on whose boundaries the counts lie. No slope of the rates shows what they do there."""
    if not (switches := dynamics.wiring.switches):
        return []
    tape = dynamics.wiring.tape_of([switch.args[0] for switch in switches])
    values, written = tape.values(dynamics.parameters.values()), counts / dynamics.model.scale
    distances = np.abs(tape.run(values, np.append(written, dynamics.time)))
    sizes = np.abs(np.nan_to_num(np.hstack(list(tape.slopes(values, range(len(counts))))))) @ written
    return [switch for switch, near in zip(switches, distances <= _NEAR * sizes, strict=True) if near]


def mean_slopes(dynamics: Dynamics, counts: Floats) -> Floats:
    """`Dynamics.rate_slopes` at an infection-free state, where a switch that slides is on for a share of the time."""
    slopes = dynamics.rate_slopes(counts)
    if dynamics.wiring.switches and not dynamics.wiring.linear_when_healthy:
        with suppress(InputError):
            if (sliding := Sliding(dynamics.equations(), counts, roughly=True)).boundaries:
                mean = sliding.mean(lambda sides: dynamics.holding(sides).rate_slopes(counts).ravel())
                return mean.reshape(slopes.shape)
    return slopes


class Sliding:
    """The equations that hold on the boundaries at or very near some `counts`. Time must be frozen."""

    def __init__(self, equations: Equations, counts: Floats, *, roughly: bool = False) -> None:
        self._switches, self._counts = Switches(equations), counts
        self._switches.begin(counts, 0.0, roughly=roughly)
        self.boundaries = self._switches.regime.sliding

    def mean(self, of: Callable[[Floats], Floats]) -> Floats:
        """The mean over time of a function of the model's switches, each of which is 0 or 1."""
        return self._switches.mean(of, self._counts, 0.0)

    def linearised(self) -> tuple[Floats, Floats]:
        """The Jacobian, and a row for each boundary: its unit normal."""
        jacobian, normals = np.split(self._slopes(self._counts), [len(self._counts)])
        return jacobian, normals / np.linalg.norm(normals, axis=1, keepdims=True)

    def _values(self, counts: Floats) -> Floats:
        """The change in each count, and then each boundary's formula."""
        return np.append(self._switches.change(counts, 0.0), self._switches.distances(counts, 0.0))

    def _slopes(self, counts: Floats) -> Floats:
        """By differences of the second order, which go only upwards since a count may be zero."""
        here, steps = self._values(counts), 1e-6 * np.maximum(counts, 1e-3 * counts.sum())
        changes = [4 * self._values(counts + own) - self._values(counts + 2 * own) - 3 * here for own in np.diag(steps)]
        return np.asarray(np.transpose(changes) / (2 * steps))

    def rest(self, kept: Floats, sums: Floats, speed: float) -> Floats | None:
        """An equilibrium nearby, at which the rows of weights `kept` give these `sums`. `speed` is a typical rate."""
        size = len(self._counts)
        scales = np.append(np.full(size, speed), np.linalg.norm(self._slopes(self._counts)[size:], axis=1))

        def residual(counts: Floats) -> Floats:
            return np.append(self._values(counts) / scales, kept @ counts - sums)

        def slopes(counts: Floats) -> Floats:
            return np.vstack([self._slopes(counts) / scales[:, None], kept])

        with np.errstate(all="ignore"):
            found = root(residual, self._counts, jac=slopes, method="lm", options={"xtol": 1e-14, "maxiter": 40})
        small = 1e-11 * self._counts.sum()
        settled = np.abs(found.fun).max() < small and found.x.min() > -small
        return np.where(found.x > small, found.x, 0.0) if settled else None

    def eigenvalues(self, kept: Floats, speed: float) -> list[complex]:
        """Without the directions that a fixed total forbids, or that leave a boundary."""
        jacobian, normals = self.linearised()
        basis = null_space(np.vstack([kept, normals[[not own.damping for own in self.boundaries]]]), _NOISE)
        found = list(map(complex, np.linalg.eigvals(basis.T @ jacobian @ basis)))
        for own in (own for own in self.boundaries if own.damping):  # two belong to the damping, not to the model
            found = sorted(found, key=lambda value: abs(value + own.damping))[2:]
        return [complex(value.real * (abs(value.real) > _NOISE * speed), value.imag) for value in found]
