"""All about a model's equations that no value of a parameter changes. It is worked out once."""

from collections.abc import Mapping
from functools import cached_property, lru_cache
from typing import TYPE_CHECKING

import networkx as nx
import numpy as np
from numpy.typing import NDArray
from scipy import sparse

from ode_reference.algebra.cancellation import without_cancellation
from ode_reference.algebra.expressions import TIME, Call, Expr, names, sum_of
from ode_reference.arrays import Flags, Floats
from ode_reference.description.flows import Form, form_of, is_infection, is_transmission, tallies_of
from ode_reference.description.model import Model
from ode_reference.description.quantities import switches_of

if TYPE_CHECKING:
    from ode_reference.algebra.tape import Tape


class Tapes:
    """Formulas as a tape for each period. Periods whose parameters change in the same way share one."""

    def __init__(self, wiring: "Wiring", formulas: list[Expr]) -> None:
        self._wiring, self._formulas = wiring, formulas
        self._by_shape: dict[tuple[tuple[str, Expr], ...], Tape] = {}

    def within(self, parameters: Mapping[str, Expr]) -> tuple["Tape", Floats]:
        """And its values, for parameters that are numbers or formulas of time."""
        fixed = [own if isinstance(own := parameters[name], float) else np.nan for name in self._wiring.parameters]
        numbers: list[float] = []

        def shape(expr: Expr) -> Expr:
            if isinstance(expr, float):
                numbers.append(expr)
                return f"@{len(numbers) - 1}"
            return expr if isinstance(expr, str) else Call(expr.op, tuple(map(shape, expr.args)))

        key = tuple((name, shape(formula)) for name, formula in parameters.items() if not isinstance(formula, float))
        if key not in self._by_shape:
            self._by_shape[key] = self._wiring.tape_of(self._formulas, dict(key), len(numbers))
        return self._by_shape[key], self._by_shape[key].values([*fixed, *numbers])


class Wiring:
    def __init__(self, model: Model) -> None:
        self._model, self.parameters = model, tuple(model.definitions)
        self.rates = Tapes(self, [flow.rate for flow in model.flows])

    @cached_property
    def switches(self) -> tuple[Call, ...]:
        return switches_of(self._model)

    @cached_property
    def rates_and_switches(self) -> Tapes:
        rates = [flow.rate for flow in self._model.flows]
        return Tapes(self, [*rates, *self.switches]) if self.switches else self.rates

    def tape_of(self, formulas: list[Expr], varying: Mapping[str, Expr] | None = None, numbers: int = 0) -> "Tape":
        """Its inputs are the states and the time; then the parameters, and the numbers of `varying`."""
        from ode_reference.algebra.tape import Tape  # numba is slow to import

        model, fixed = self._model, [*self._model.definitions, *(f"@{k}" for k in range(numbers))]
        totals = {name: sum_of(members) for name, members in model.totals.items()}
        counts, done = {*model.states, *totals}, dict[Call, Expr]()
        formulas = [without_cancellation(formula, counts, done) for formula in formulas]
        return Tape(formulas, [*model.states, TIME], fixed, totals | dict(varying or {}))

    @cached_property
    def signed(self) -> "Tape":
        """What must not be negative: coefficients or, where those hold counts, the rate."""
        model, counts = self._model, {*self._model.states, *self._model.totals}
        terms = ((f, term) for f in model.flows for term in f.terms or () if f.origin or term.partner != f.target)
        own = (term.coefficient if counts.isdisjoint(names(term.coefficient)) else flow.rate for flow, term in terms)
        return self.tape_of(list(dict.fromkeys(own)))

    @cached_property
    def start_inputs(self) -> set[str]:
        """The parameters that the starting counts depend on."""
        return self._model.formulas.inputs_of(cell.start for cell in self._model.cells.values())

    @cached_property
    def effects(self) -> NDArray[np.void]:
        """What each flow adds to the states, and then to the tallies. `value` is the flow's number."""
        from .ode_kernel import EFFECT, NEGATIVE_PART, NEVER_NEGATIVE, POSITIVE_PART, WHOLE

        model, rows = self._model, []
        state = {name: k for k, name in enumerate(model.states)}
        tally = {name: k for k, name in enumerate(model.tallies, start=len(state))}
        for k, flow in enumerate(model.flows):
            enters = flow.origin is None and flow.target is not None
            rows += [(k, state[flow.origin], -1, NEVER_NEGATIVE)] if flow.origin else []
            rows += [(k, state[flow.target], 1, WHOLE)] if flow.target else []
            rows += [
                (k, tally[name], 1, POSITIVE_PART if enters else NEVER_NEGATIVE) for name in tallies_of(model, flow)
            ]
            rows += [(k, tally[name], -1, NEGATIVE_PART) for name in tallies_of(model, flow.reversed()) if enters]
        return np.array(rows, EFFECT)

    @cached_property
    def moves(self) -> sparse.csr_array:
        """What one event of each flow (column) does to each state (row)."""
        own = self.effects[self.effects["column"] < len(self._model.states)]
        shape = len(self._model.states), len(self._model.flows)
        return sparse.csr_array((own["weight"].copy(), (own["column"], own["value"])), shape)

    @cached_property
    def stoichiometry(self) -> Floats:
        return np.asarray(self.moves.toarray())

    @cached_property
    def infected(self) -> Flags:
        return np.array([name in self._model.infected_states for name in self._model.states])

    @cached_property
    def progression(self) -> nx.DiGraph:
        """Which infected state leads to which."""
        ill = self._model.infected_states
        graph = nx.DiGraph((f.origin, f.target) for f in self._model.flows if f.origin in ill and f.target in ill)
        graph.add_nodes_from(ill)
        return graph

    @cached_property
    def linear_when_healthy(self) -> bool:
        """Whether the flows among the uninfected are linear while nobody is infected."""
        ill, counts = self._model.infected_states, {*self._model.states, *self._model.totals}
        return all(
            flow.terms is not None
            and all(
                term.partner in ill
                or (not (flow.origin and term.partner) and counts.isdisjoint(names(term.coefficient)))
                for term in flow.terms
            )
            for flow in self._model.flows
            if flow.origin not in ill and flow.target not in ill
        )

    @cached_property
    def fed(self) -> Flags:
        """The states that a flow leads to."""
        return np.isin(self._model.states, [flow.target or "" for flow in self._model.flows])

    @cached_property
    def moves_infected(self) -> Flags:
        return np.asarray(self.infected @ abs(self.moves) > 0)

    @cached_property
    def infections(self) -> Flags:
        return np.array([is_infection(self._model, flow) for flow in self._model.flows])

    @cached_property
    def transmissions(self) -> Flags:
        return np.array([is_transmission(self._model, flow) for flow in self._model.flows])

    @cached_property
    def entries(self) -> Flags:
        return np.array([flow.origin is None for flow in self._model.flows])


def wiring_of(model: Model) -> Wiring:
    """Models that differ only in their numbers share one."""
    return _wiring(form_of(model, scaled=False))


@lru_cache(maxsize=16)
def _wiring(form: Form) -> Wiring:
    return Wiring(form.model)
