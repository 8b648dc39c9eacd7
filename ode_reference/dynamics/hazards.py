"""A model's flows as one person on a graph meets them: rates of their own, and rates for each partner."""

from collections import defaultdict

import numpy as np

from ode_reference.algebra.expressions import Call, Expr, call, substitute, sum_of
from ode_reference.algebra.terms import Term
from ode_reference.arrays import Floats
from ode_reference.description.meetings import is_person_to_person
from ode_reference.description.model import Model
from ode_reference.description.schedule import Period, event_flows

from .wiring import wiring_of


class Hazards:
    """`at` gives a table with a column for each compartment and one for death. Its rows are:

    for each compartment, a member's rate of moving there; the number who enter; and for each of the `meetings`, its
    rate if all of a person's contacts, at the ODE's rate, were with that compartment.
    """

    def __init__(self, model: Model, schedule: list[Period], period: Period) -> None:
        self.size = size = len(model.states)
        number = {name: k for k, name in enumerate((*model.states, None))}
        own: dict[tuple[int, int], list[Expr]] = defaultdict(list)
        met: dict[tuple[int, int, int], list[Expr]] = defaultdict(list)
        for flow in (flow for flow in event_flows(model, schedule) if flow.origin or flow.target):
            ends = number[flow.origin], number[flow.target]
            if flow.terms is None:
                own[ends].append(call("/", flow.rate, flow.origin or 1.0))
            for term in flow.terms or ():
                rate = call("/", term.coefficient, 1.0 if term.total is None else _total(model, term.total))
                if is_person_to_person(model, flow, term):
                    met[*ends, number[term.partner]].append(
                        term.coefficient if _is_n(model, term) else call("*", rate, "N")
                    )
                else:
                    own[ends].append(call("*", rate, term.partner or 1.0))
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


def _is_n(model: Model, term: Term) -> bool:
    return term.total is not None and len(term.total) == len(model.states)


def _total(model: Model, members: frozenset[str]) -> Expr:
    named = (name for name, own in model.totals.items() if len(own) == len(members) and members.issuperset(own))
    return next(named, None) or sum_of(sorted(members))
