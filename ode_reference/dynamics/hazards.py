"""A model's flows as one person on a graph meets them: rates of their own, and rates for each partner."""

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
    """`at` gives a table with a column for each state and one for death. Its rows are:

    for each state, a member's rate of moving there; the number who enter; and for each of the `meetings`, its rate
    along an edge to that state, by the `EdgeRule`.
    """

    def __init__(self, model: Model, flows: Sequence[Flow], rule: EdgeRule, others: Sequence[Expr] = ()) -> None:
        """`others` are further formulas that the equations need."""
        edges = EdgeRates(model, rule)
        self.size = size = len(model.states)
        number = {name: k for k, name in enumerate((*model.states, None))}
        rows: dict[tuple[int, int], int] = {}
        rates: dict[tuple[int, int], list[Expr]] = defaultdict(list)  # by place in the table
        counted: dict[tuple[int, int, int], list[Expr]] = defaultdict(list)  # by place, and tally from the end
        for flow in flows:
            ends = number[flow.origin], number[flow.target]
            columns = [model.tallies.index(name) - len(model.tallies) for name in tallies_of(model, flow)]
            for partner, rate in _rates_of(flow, edges):
                place = ends if partner is None else (rows.setdefault(ends, size + 1 + len(rows)), number[partner])
                if ends != (size, size):  # a flow from nowhere to nowhere only counts
                    rates[place].append(rate)
                for column in columns:
                    counted[*place, column].append(rate)
        #: The (from, to) of the moves that a partner causes.
        self.meetings = np.array(list(rows), dtype=np.int64).reshape(-1, 2)
        self._places = np.array(list(rates), np.int64).reshape(-1, 2)
        #: Whether a person can move by themselves from one state to another, at any time.
        self.leads = np.zeros((size + 1, size + 1), bool)
        self.leads[*self._places[self._places[:, 0] <= size].T] = True
        self._tallied = np.array(list(counted), np.int64).reshape(-1, 3)
        formulas = [call("max", sum_of(parts), 0.0) for parts in (*rates.values(), *counted.values())]
        wiring = wiring_of(model)
        self._tapes = Tapes(wiring, [*formulas, *others, *(as_rates_see(model, own) for own in wiring.switches)])
        self._sections = np.cumsum([len(rates), len(counted), len(others)])
        # The time lived uninfected goes just before the tallies. It grows as entries do, at each uninfected count.
        lived = [(size, 0, -len(model.tallies) - 1, k) for k in np.flatnonzero(~wiring.infected)]
        self._lived = np.array(lived, np.int64).reshape(-1, 4)

    def at(self, period: Period, time: float, counts: Floats) -> Floats:
        (tape, values), table = self._tapes.within(period.parameters), self._blank()
        counts = np.maximum(counts, 1e-100)  # so that a rate per person has its limit in an empty compartment
        table[*self._places.T] = tape.run(values, np.append(counts, time))[: len(self._places)]
        return table

    def _blank(self) -> Floats:
        return np.zeros((self.size + 1 + len(self.meetings), self.size + 1))

    def frame(self, period: Period, state_of: Integers, width: int, *, person_time: bool) -> tuple["Tape", "Frame"]:
        """For `width` unknowns, of which the first count people in these states, and the last are the tallies."""
        from .network_kernel import Frame

        tape, values = self._tapes.within(period.parameters)
        rates, counted, others, _ = np.split(tape.outputs, self._sections)
        tallied = np.column_stack([self._tallied, counted])
        tallied = np.vstack([tallied, self._lived]) if person_time else tallied
        return tape, Frame(
            steps=tape.steps.copy(),
            values=values,
            settings=np.array([self.size, tape.first_moving, 1, np.inf, 0, np.inf], float),
            state_of=state_of,
            places=np.ascontiguousarray(np.column_stack([self._places, rates])),
            tallied=np.ascontiguousarray(tallied + np.array([0, 0, width, 0])),
            others=others,
            rates=self._blank(),
            exposed=self._blank(),
            state=np.zeros(width),
            change=np.zeros(width),
        )


def _rates_of(flow: Flow, edges: EdgeRates) -> Iterator[tuple[str | None, Expr]]:
    """The parts of a flow's rate for one person, each with the state of the partner who causes it along an edge."""
    if flow.terms is None:
        yield None, call("/", flow.rate, flow.origin or 1.0)
    for term in flow.terms or ():
        if (on_edge := edges.of(flow, term)) is not None:
            yield term.partner, on_edge
        else:
            yield None, call("*", call("/", term.coefficient, edges.total(term.total)), term.partner or 1.0)


def hazards_of(model: Model, schedule: list[Period], rule: EdgeRule, others: tuple[Expr, ...] = ()) -> Hazards:
    """Models that differ only in their numbers share one."""
    return _hazards(form_of(model), tuple(event_flows(model, schedule)), rule, others)


@lru_cache(maxsize=4)
def _hazards(form: Form, flows: tuple[Flow, ...], rule: EdgeRule, others: tuple[Expr, ...]) -> Hazards:
    return Hazards(form.model, flows, rule, others)
