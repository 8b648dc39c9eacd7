"""A model's flows as the rates that one person on a graph is subject to.

A transition is *spontaneous* if it needs no partner, and *induced* if a partner causes it along an edge. EoN's
`Gillespie_simple_contagion` divides them in the same way. A spontaneous rate may still depend on the whole population.
"""

from collections import defaultdict
from collections.abc import Iterator, Sequence
from functools import lru_cache
from typing import TYPE_CHECKING

import numpy as np

from ode_reference.algebra.expressions import Expr, call, sum_of
from ode_reference.arrays import Floats, Integers
from ode_reference.description.edges import EdgeRates, EdgeRule
from ode_reference.description.flows import Form, form_of, tallies_of
from ode_reference.description.model import Model
from ode_reference.description.parts import Flow
from ode_reference.description.quantities import as_rates_see
from ode_reference.description.schedule import Period, event_flows

from .wiring import Tapes, wiring_of

if TYPE_CHECKING:
    from ode_reference.algebra.tape import Tape

    from .network_kernel import Frame


class Hazards:
    """The formulas of a table of rates. For a model with n states, it has n + 1 columns and these rows:

    - Row a, for a < n, has the spontaneous rates from state a to each state, and in the last column to death.
    - Row n has the numbers who enter each state in a unit of time.
    - Row n + 1 + k has the rates of the transition `induced[k]` along one edge, for each state of the partner.
    """

    def __init__(self, model: Model, flows: Sequence[Flow], rule: EdgeRule, extras: Sequence[Expr] = ()) -> None:
        """`extras` are further formulas of the counts, which the equations want computed along with the rates."""
        edges = EdgeRates(model, rule)
        self.size = size = len(model.states)
        index = {name: k for k, name in enumerate((*model.states, None))}
        induced_rows: dict[tuple[int, int], int] = {}
        rates: dict[tuple[int, int], list[Expr]] = defaultdict(list)  # by cell of the table
        tallied: dict[tuple[int, int, int], list[Expr]] = defaultdict(list)  # by cell, and tally counted from the end
        for flow in flows:
            transition = index[flow.origin], index[flow.target]
            tallies = [model.tallies.index(name) - len(model.tallies) for name in tallies_of(model, flow)]
            for partner, rate in rates_for_one_person(flow, edges):
                cell = transition
                if partner is not None:
                    cell = induced_rows.setdefault(transition, size + 1 + len(induced_rows)), index[partner]
                if transition != (size, size):  # a flow from nowhere to nowhere is only tallied
                    rates[cell].append(rate)
                for tally in tallies:
                    tallied[*cell, tally].append(rate)
        #: A row (origin, target) for each induced transition.
        self.induced = np.array(list(induced_rows), dtype=np.int64).reshape(-1, 2)
        self._cells = np.array(list(rates), np.int64).reshape(-1, 2)
        #: Which cells of the first n + 1 rows can ever hold a rate.
        self.spontaneous = np.zeros((size + 1, size + 1), bool)
        self.spontaneous[*self._cells[self._cells[:, 0] <= size].T] = True
        self._tallied = np.array(list(tallied), np.int64).reshape(-1, 3)
        formulas = [call("max", sum_of(parts), 0.0) for parts in (*rates.values(), *tallied.values())]
        wiring = wiring_of(model)
        self._tapes = Tapes(wiring, [*formulas, *extras, *(as_rates_see(model, step) for step in wiring.switches)])
        self._sections = np.cumsum([len(rates), len(tallied), len(extras)])
        # The person-time at risk is one more tally, before the others. Its rates are the uninfected counts, which are
        # the tape's first values. They are totals, so they take their exposure of 1 from the row of entries.
        at_risk = [(size, 0, -len(model.tallies) - 1, k) for k in np.flatnonzero(~wiring.infected)]
        self._person_time = np.array(at_risk, np.int64).reshape(-1, 4)

    def at(self, period: Period, time: float, counts: Floats) -> Floats:
        """The table's values at one time, with these counts in the states."""
        tape, values = self._tapes.within(period.parameters)
        counts = np.maximum(counts, 1e-100)  # so that a rate per person has its limit in an empty compartment
        table = self._blank()
        table[*self._cells.T] = tape.run(values, np.append(counts, time))[: len(self._cells)]
        return table

    def _blank(self) -> Floats:
        return np.zeros((self.size + 1 + len(self.induced), self.size + 1))

    def frame(self, period: Period, state_of: Integers, width: int, *, person_time: bool) -> tuple["Tape", "Frame"]:
        """The tape of a period's rates, and the arrays in which a compiled right-hand side uses it.

        There are `width` unknowns. The first ones count people in the states `state_of`, and the last are the tallies.
        """
        from .network_kernel import Frame

        tape, values = self._tapes.within(period.parameters)
        rates, tally_rates, extras, _ = np.split(tape.outputs, self._sections)
        tallied = np.column_stack([self._tallied, tally_rates])
        tallied = np.vstack([tallied, self._person_time]) if person_time else tallied
        return tape, Frame(
            steps=tape.steps.copy(),
            values=values,
            settings=np.array([self.size, tape.first_moving, 1, np.inf, 0, np.inf], float),
            state_of=state_of,
            cells=np.ascontiguousarray(np.column_stack([self._cells, rates])),
            tallied=np.ascontiguousarray(tallied + np.array([0, 0, width, 0])),
            extras=extras,
            rates=self._blank(),
            exposed=self._blank(),
            state=np.zeros(width),
            change=np.zeros(width),
        )


def rates_for_one_person(flow: Flow, edges: EdgeRates) -> Iterator[tuple[str | None, Expr]]:
    """Yield each part of a flow's rate, after the state of the partner who induces it, or None if it is spontaneous."""
    if flow.terms is None:
        yield None, call("/", flow.rate, flow.origin or 1.0)
    for term in flow.terms or ():
        if (on_edge := edges.of(flow, term)) is not None:
            yield term.partner, on_edge
        else:
            yield None, call("*", call("/", term.coefficient, edges.total(term.total)), term.partner or 1.0)


def hazards_of(model: Model, schedule: list[Period], rule: EdgeRule, extras: tuple[Expr, ...] = ()) -> Hazards:
    """The model's `Hazards`, from a cache that is shared by models which differ only in their numbers."""
    return _hazards(form_of(model), tuple(event_flows(model, schedule)), rule, extras)


@lru_cache(maxsize=4)
def _hazards(form: Form, flows: tuple[Flow, ...], rule: EdgeRule, extras: tuple[Expr, ...]) -> Hazards:
    return Hazards(form.model, flows, rule, extras)
