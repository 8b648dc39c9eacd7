"""A model's flows as one person on a graph meets them: rates of their own, and rates for each partner."""

from collections import defaultdict

import numpy as np

from ode_reference.algebra.expressions import Call, Expr, call, substitute
from ode_reference.arrays import Floats
from ode_reference.description.edges import EdgeRates, EdgeRule
from ode_reference.description.model import Model
from ode_reference.description.schedule import Period, event_flows

from .wiring import wiring_of


class Hazards:
    """`at` gives a table with a column for each compartment and one for death. Its rows are:

    for each compartment, a member's rate of moving there; the number who enter; and for each of the `meetings`, its
    rate along an edge to that compartment, by the `EdgeRule`.
    """

    def __init__(self, model: Model, schedule: list[Period], period: Period, rule: EdgeRule) -> None:
        edges = EdgeRates(model, rule)
        self.size = size = len(model.states)
        number = {name: k for k, name in enumerate((*model.states, None))}
        own: dict[tuple[int, int], list[Expr]] = defaultdict(list)
        met: dict[tuple[int, int, int], list[Expr]] = defaultdict(list)
        for flow in (flow for flow in event_flows(model, schedule) if flow.origin or flow.target):
            ends = number[flow.origin], number[flow.target]
            if flow.terms is None:
                own[ends].append(call("/", flow.rate, flow.origin or 1.0))
            for term in flow.terms or ():
                if (on_edge := edges.of(flow, term)) is not None:
                    met[*ends, number[term.partner]].append(on_edge)
                else:
                    own[ends].append(
                        call("*", call("/", term.coefficient, edges.total(term.total)), term.partner or 1.0)
                    )
        done: dict[Call, Expr] = {}
        formulas = {key: substitute(call("+", *parts), period.parameters, done) for key, parts in (own | met).items()}
        #: The (from, to) of the moves that a partner causes.
        self.meetings = np.array(list(dict.fromkeys(key[:2] for key in met)), dtype=np.int64).reshape(-1, 2)
        #: Whether a person can move by themselves from one compartment to another, at any time.
        self.leads = np.zeros((size + 1, size + 1), bool)
        self._fixed = np.zeros((size + 1 + len(self.meetings), size + 1))
        rows = {tuple(pair): size + 1 + k for k, pair in enumerate(self.meetings.tolist())}
        varying = {}
        for key, formula in formulas.items():
            self.leads[key[:2]] |= len(key) == 2
            place = key if len(key) == 2 else (rows[key[:2]], key[2])
            if isinstance(formula, float):
                self._fixed[place] = max(formula, 0)
            else:
                varying[place[0] * (size + 1) + place[1]] = formula
        self._places, self._tape = np.array(list(varying), int), wiring_of(model).tape_of(list(varying.values()))
        self._values = self._tape.values(model.parameters.values())

    def at(self, time: float, counts: Floats) -> Floats:
        if not len(self._places):
            return self._fixed
        counts = np.maximum(counts, 1e-100)  # so that a rate per person has its limit in an empty compartment
        table = self._fixed.copy()
        table.flat[self._places] = np.maximum(self._tape.run(self._values, np.append(counts, time)), 0)
        return table
