"""A model's flows as numeric functions of the counts: rates, right-hand side and exact Jacobian."""

import copy
from collections.abc import Mapping

import numpy as np

from ode_reference.algebra.calculus import along
from ode_reference.algebra.expressions import Call, Expr, call, sum_of, to_text
from ode_reference.arrays import Flags, Floats
from ode_reference.description.checks import ROUNDING
from ode_reference.description.model import Model
from ode_reference.description.schedule import Period
from ode_reference.errors import InputError, held_notes

from .equations import Equations
from .wiring import wiring_of

_TRACE = 1e-100  # of people


class Dynamics:
    """As the model stands at its start; or within a `period`, at the moment `time`."""

    def __init__(self, model: Model, period: Period | None = None) -> None:
        self.model, self.wiring = model, wiring_of(model)
        self.infected, self.infections = self.wiring.infected, self.wiring.infections
        self.time = model.t_start if period is None else period.start
        formulas: Mapping[str, Expr] = model.parameters if period is None else period.parameters
        self.parameters = {
            name: own if isinstance(own := formulas[name], float) else np.nan for name in model.definitions
        }
        self._tape, self._values = self.wiring.rates.within(formulas)
        self._formulas, self._frozen = formulas, period is None
        self._weights = np.full(len(model.flows), model.scale)
        if model.transmission_factor != 1:
            self._weights[self.wiring.transmissions] *= model.transmission_factor

    def at(self, given: Mapping[str, float]) -> "Dynamics":
        """The same system with some parameters set. Values that make a rate negative are refused."""
        values = self.model.formulas.values(given)
        # A rate such as tau * I * (1 - T / K) has a negative term at any values, and is none the worse for it.
        if (unsound := self._unsound_terms(values)).any() and (
            unsound > self._unsound_terms(self.model.parameters)
        ).any():
            self.model.with_parameters(given)  # names the flow, if it can
            raise InputError(f"a term of a rate is negative with {', '.join(f'{k} = {v:g}' for k, v in given.items())}")
        other = copy.copy(self)
        other.parameters, other._values = values, self._tape.values(values.values())  # noqa: SLF001
        other._formulas = values  # noqa: SLF001
        if not self.wiring.start_inputs.isdisjoint(given):
            with held_notes():
                other.model = self.model.with_parameters(given)
        return other

    def _unsound_terms(self, parameters: Mapping[str, float]) -> Flags:
        signed = self.wiring.signed
        found = signed.run(signed.values(parameters.values()), np.append(np.ones(len(self.infected)), self.time))
        return np.asarray(~((found >= -ROUNDING) & (found < np.inf)))

    def holding(self, sides: Floats) -> "Dynamics":
        """The same system with each of the model's switches held on (1) or off (0), whatever the counts."""
        tape, values = self.wiring.rates_and_switches.within(self._formulas)
        other, places = copy.copy(self), tape.outputs[len(self._weights) :]
        other._tape, other._values = tape.holding(places, len(self._weights)), values  # noqa: SLF001
        values[places] = sides
        return other

    @property
    def stoichiometry(self) -> Floats:
        """What one event of each flow (column) does to each state (row)."""
        return self.wiring.stoichiometry

    def rates(self, counts: Floats) -> Floats:
        return np.asarray(self._weights * self._tape.run(self._values, np.append(counts / self.model.scale, self.time)))

    def rhs(self, counts: Floats) -> Floats:
        return np.asarray(self.wiring.moves @ self.rates(counts))

    def equations(self, *, tallies: bool = False, person_time: bool = False, flows: Flags | None = None) -> Equations:
        """Their unknowns are the states, any time lived uninfected, and any tallies. `flows` picks those that act."""
        from ode_reference.compiling.jit import bound

        from .ode_kernel import EFFECT, WHOLE, ode_change

        wiring, size, scale = self.wiring, len(self.infected), self.model.scale
        width = size + len(self.model.tallies) if tallies else size
        tape, values = (
            wiring.rates_and_switches.within(self._formulas) if wiring.switches else (self._tape, self._values.copy())
        )
        effects = wiring.effects[wiring.effects["column"] < width]
        effects = effects if flows is None else effects[flows[effects["value"]]]
        effects["weight"] *= self._weights[effects["value"]]
        effects["value"] = tape.outputs[effects["value"]]
        if person_time:
            effects["column"] += effects["column"] >= size
            lived = np.array([(k, size, scale, WHOLE) for k in np.flatnonzero(~self.infected)], EFFECT)
            effects, width = np.concatenate([effects, lived], dtype=EFFECT), width + 1
        settings = np.array([size, tape.first_moving, scale, np.inf, 0, np.inf], float)
        steps, change = tape.steps.copy(), np.zeros(width)
        return Equations(
            change=bound(ode_change, (steps, effects, settings, values, change), (change, 0.0)),
            tape=tape,
            steps=steps,
            values=values,
            settings=settings,
            size=size,
            counts=lambda unknowns: unknowns[:size] / scale,
            names=tuple(map(to_text, wiring.switches)),
            frozen_at=self.time if self._frozen else None,
        )

    def rate_slopes(self, counts: Floats, *, by_parameter: bool = False) -> Floats:
        """The derivative of each flow's rate (row) by each count, or each parameter (column)."""
        self.rates(counts)
        size = len(counts)
        inputs = range(size + 1, size + 1 + len(self.parameters)) if by_parameter else range(size)
        slopes = np.hstack([np.empty((len(self._weights), 0)), *self._tape.slopes(self._values, inputs)])
        if not by_parameter and self._tape.divides_by_zero(self._values):
            self._slopes_from_above(counts, slopes)
        slopes *= self._weights[:, None] / (1 if by_parameter else self.model.scale)
        return slopes

    def _slopes_from_above(self, counts: Floats, slopes: Floats) -> None:
        """A share such as I[a] / I is 0/0 when nobody is there, and the chain rule then loses the rate's slope.

        So the slope by each empty state is taken with a trace of people in that state alone, as one case would be.
        Rates that jump or rise infinitely steeply there keep what they have.
        """
        inputs = np.append(counts / self.model.scale, self.time)
        rates = self._tape.run(self._values, inputs)
        for k in np.flatnonzero(counts == 0).tolist():
            gentle = (
                abs(self._tape.run(self._values, inputs + _TRACE * (np.arange(len(inputs)) == k)) - rates)
                < 1e20 * _TRACE
            )
            (column,) = self._tape.slopes(self._values, range(k, k + 1))
            slopes[gentle, k] = np.where(abs(column[gentle, 0]) > 1e20 * _TRACE, column[gentle, 0], 0)

    def jacobian(self, counts: Floats) -> Floats:
        return np.asarray(self.wiring.moves @ self.rate_slopes(counts))

    def new_infections(self, counts: Floats) -> Flags:
        """Which flows bring new cases near these counts. An entry that falls with the infected is an exit."""
        if not (self.wiring.entries & self.infections).any():
            return self.infections
        falling = (self.rate_slopes(counts)[:, self.infected] <= 0).all(axis=1)
        return np.asarray(self.infections & ~(self.wiring.entries & falling))

    def turning(self, counts: Floats, weights: Floats, step: Floats) -> tuple[Floats, dict[str, float]]:
        """How the slope along `step` of a weighted sum of the rates changes with each count, and each parameter."""
        model, done = self.model, dict[Call, Expr]()
        steps = dict(zip(model.states, (step / model.scale).tolist(), strict=True))
        steps |= {name: sum(map(steps.__getitem__, members)) for name, members in model.totals.items()}
        used = zip((weights * self._weights).tolist(), model.flows, strict=True)
        tape = self.wiring.tape_of([sum_of(call("*", w, along(flow.rate, steps, done)) for w, flow in used if w)])
        tape.run(values := tape.values(self.parameters.values()), np.append(counts / model.scale, self.time))
        (slopes,) = np.hstack(list(tape.slopes(values, range(len(counts) + 1 + len(self.parameters)))))
        return slopes[: len(counts)] / model.scale, dict(
            zip(self.parameters, slopes[len(counts) + 1 :].tolist(), strict=True)
        )
