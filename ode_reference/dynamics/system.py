"""A model's flows as numeric functions of the counts: the rates, the right-hand side and its exact Jacobian.

The ODE is dx/dt = S r(x), where x has the count in each state, r the rate of each flow, and the stoichiometric matrix S
what one event of each flow does to each state. Rates are written for a population of the model's own size, so at
another `scale` they are scale × r(x / scale).
"""

import copy
from collections.abc import Mapping

import numpy as np

from ode_reference.algebra.calculus import along
from ode_reference.algebra.expressions import Call, Expr, call, sum_of, to_text
from ode_reference.arrays import Flags, Floats
from ode_reference.description.checks import ROUNDING
from ode_reference.description.invariants import reshapes_a_stay
from ode_reference.description.model import Model
from ode_reference.description.schedule import Period
from ode_reference.errors import InputError, held_notes

from .equations import Equations
from .wiring import wiring_of

_TRACE = 1e-100  # a number of people that is too small to change any rate which is continuous


class Dynamics:
    """The equations with the parameters as at the model's start; or within a `period`, at the moment `time`."""

    def __init__(self, model: Model, period: Period | None = None) -> None:
        self.model, self.wiring = model, wiring_of(model)
        self.infected, self.infections = self.wiring.infected, self.wiring.infections
        self.time = model.t_start if period is None else period.start
        formulas: Mapping[str, Expr] = model.parameters if period is None else period.parameters
        #: The value of each parameter, or NaN for one that changes within the period.
        self.parameters = {name: x if isinstance(x := formulas[name], float) else np.nan for name in model.definitions}
        self._tape, self._values = self.wiring.rates.within(formulas)
        self._formulas, self._frozen = formulas, period is None
        self._weights = np.full(len(model.flows), model.scale)
        if model.transmission_factor != 1:
            self._weights[self.wiring.transmissions] *= model.transmission_factor

    def at(self, given: Mapping[str, float]) -> "Dynamics":
        """The same system with some parameters set. Values that make a rate negative are refused."""
        if reshapes_a_stay(self.model, given):
            with held_notes():
                return Dynamics(self.model.with_parameters(given))
        values = self.model.formulas.values(given)
        # A rate such as tau * I * (1 - T / K) has a negative term at any values, and is none the worse for it.
        unsound = self._unsound_terms(values)
        if unsound.any() and (unsound & ~self._unsound_terms(self.model.parameters)).any():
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
        """Which terms of the rates are negative or not finite with these parameters, and one person in each state."""
        signed = self.wiring.signed
        values = signed.run(signed.values(parameters.values()), np.append(np.ones(len(self.infected)), self.time))
        return np.asarray(~((values >= -ROUNDING) & (values < np.inf)))

    def holding(self, sides: Floats) -> "Dynamics":
        """The same system with each of the model's switches held on (1) or off (0), whatever the counts."""
        tape, values = self.wiring.rates_and_switches.within(self._formulas)
        other, switches = copy.copy(self), tape.outputs[len(self._weights) :]
        other._tape, other._values = tape.holding(switches, len(self._weights)), values  # noqa: SLF001
        values[switches] = sides
        return other

    def rates(self, counts: Floats) -> Floats:
        """The rate of each flow, in events for each unit of time."""
        return np.asarray(self._weights * self._tape.run(self._values, np.append(counts / self.model.scale, self.time)))

    def rhs(self, counts: Floats) -> Floats:
        return np.asarray(self.wiring.moves @ self.rates(counts))

    def equations(self, *, tallies: bool = False, person_time: bool = False, flows: Flags | None = None) -> Equations:
        """The ODE in the form that a `Driver` solves. If `flows` is given, only the flows that it marks act.

        The unknowns are the states, then the time lived uninfected if `person_time` is set, and then any `tallies`.
        """
        from ode_reference.compiling.jit import bound

        from .ode_kernel import EFFECT, WHOLE, ode_change

        wiring, size, scale = self.wiring, len(self.infected), self.model.scale
        width = size + len(self.model.tallies) if tallies else size
        tape, values = self._tape, self._values.copy()
        if wiring.switches:
            tape, values = wiring.rates_and_switches.within(self._formulas)
        effects = wiring.effects[wiring.effects["column"] < width]
        effects = effects if flows is None else effects[flows[effects["value"]]]
        effects["weight"] *= self._weights[effects["value"]]
        effects["value"] = tape.outputs[effects["value"]]
        if person_time:
            effects["column"][effects["column"] >= size] += 1  # it goes before the tallies
            at_risk = np.array([(k, size, scale, WHOLE) for k in np.flatnonzero(~self.infected)], EFFECT)
            effects, width = np.concatenate([effects, at_risk], dtype=EFFECT), width + 1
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
        slopes = self._tape.slopes(self._values, inputs)
        if not by_parameter and self._tape.divides_by_zero(self._values):
            self._slopes_from_above(counts, slopes)
        slopes *= self._weights[:, None] / (1 if by_parameter else self.model.scale)
        return slopes

    def _slopes_from_above(self, counts: Floats, slopes: Floats) -> None:
        """Correct the `slopes` by the empty states, in place.

        A share such as I[a] / I is 0/0 when nobody is there, and the chain rule then loses the rate's slope. So the
        slope by each empty state is taken with a trace of people in that state alone, as one case would be. Rates that
        jump or rise infinitely steeply there keep the slopes that they have.
        """
        inputs = np.append(counts / self.model.scale, self.time)
        rates = self._tape.run(self._values, inputs)
        for k in np.flatnonzero(counts == 0).tolist():
            with_trace = inputs.copy()
            with_trace[k] = _TRACE
            gentle = abs(self._tape.run(self._values, with_trace) - rates) < 1e20 * _TRACE
            column = self._tape.slopes(self._values, range(k, k + 1))[gentle, 0]
            slopes[gentle, k] = np.where(abs(column) > 1e20 * _TRACE, column, 0)

    def jacobian(self, counts: Floats) -> Floats:
        return np.asarray(self.wiring.moves @ self.rate_slopes(counts))

    def new_infections(self, counts: Floats) -> Flags:
        """Which flows bring new cases near these counts. An entry that falls with the infected is an exit."""
        if not (self.wiring.entries & self.infections).any():
            return self.infections
        falling = (self.rate_slopes(counts)[:, self.infected] <= 0).all(axis=1)
        return np.asarray(self.infections & ~(self.wiring.entries & falling))

    def turning(self, counts: Floats, weights: Floats, step: Floats) -> tuple[Floats, dict[str, float]]:
        """Differentiate the rates' sum with these `weights` twice: along the direction `step`, then by each input.

        The results are the derivatives by each count, and by each parameter.
        """
        model, done = self.model, dict[Call, Expr]()
        steps = model.by_state(step / model.scale)
        steps |= {name: sum(map(steps.__getitem__, members)) for name, members in model.totals.items()}
        used = zip((weights * self._weights).tolist(), model.flows, strict=True)
        tape = self.wiring.tape_of([sum_of(call("*", w, along(flow.rate, steps, done)) for w, flow in used if w)])
        tape.run(values := tape.values(self.parameters.values()), np.append(counts / model.scale, self.time))
        (slopes,) = tape.slopes(values, range(len(counts) + 1 + len(self.parameters)))
        by_parameter = dict(zip(self.parameters, slopes[len(counts) + 1 :].tolist(), strict=True))
        return slopes[: len(counts)] / model.scale, by_parameter
