"""Changes over time, cut into periods within which every parameter is constant or moves smoothly."""

import math
from dataclasses import dataclass, replace
from itertools import pairwise

from ode_reference.algebra.expressions import Expr, call, evaluate, names, substitute
from ode_reference.errors import located

from .flows import effective_rate, effective_terms
from .model import Model
from .parts import Change, Flow, Move

TIME = "@time"  # no user's name can be this
_PIECES_OF_A_RAMP = 8  # short pieces keep the engines' upper bounds on a rate tight


@dataclass(frozen=True)
class Period:
    start: float
    end: float
    parameters: dict[str, Expr]  # numbers, or formulas of TIME
    moves: tuple[Move, ...]  # made at the start, in order
    snapshots: tuple[Model, ...]  # the model as it stands at the start and, in a ramp, at the end


def periods(model: Model) -> list[Period]:
    """From time 0 to infinity. A model with no changes has one."""
    cuts = {0.0, math.inf}
    for change in model.changes:
        cuts.update(change.at + change.over * (k / _PIECES_OF_A_RAMP) for k in range(_PIECES_OF_A_RAMP + 1))
    latest: dict[str, tuple[Change, float]] = {}  # a parameter's last change, and its value just before
    unchanging = replace(model, changes=())
    result = []
    for start, end in pairwise(sorted(cuts)):
        beginning = [change for change in model.changes if change.at == start]
        for change in beginning:
            before = _values(_formulas(model, latest, start), start)
            latest |= {name: (change, before[name]) for name in change.set}
        formulas = _formulas(model, latest, start)
        snapshots = []
        for time in (start, end) if any(map(names, formulas.values())) else (start,):
            values = _values(formulas, time)
            with located(f"at time {time:g}"):
                snapshots.append(unchanging.with_parameters({name: values[name] for name in latest}))
        moves = tuple(move for change in beginning for move in change.moves)
        result.append(Period(start, end, formulas, moves, tuple(snapshots)))
    return result


def event_flows(model: Model, schedule: list[Period]) -> list[Flow]:
    """The flows as they happen, after `with_population` and `with_r0`.

    A flow keeps its terms only if they are rates of their own at all times. An entry that may turn negative is two.
    """
    flows = []
    for flow in model.flows:
        terms = [effective_terms(snapshot, flow) for period in schedule for snapshot in period.snapshots]
        own = replace(flow, rate=effective_rate(model, flow), terms=None if None in terms else terms[0])
        if own.origin is None and own.terms is None:
            flows += [replace(own, rate=call("max", own.rate, 0.0)), own.reversed()]
        else:
            flows.append(own)
    return flows


def _formulas(model: Model, latest: dict[str, tuple[Change, float]], time: float) -> dict[str, Expr]:
    free: dict[str, Expr] = {}
    for name, (change, before) in latest.items():
        free[name] = change.set[name]
        if time < change.at + change.over:
            progress = call("/", call("+", TIME, -change.at), change.over)
            free[name] = call("+", before, call("*", change.set[name] - before, progress))
    return model.formulas.written_out(free)


def _values(formulas: dict[str, Expr], time: float) -> dict[str, float]:
    return {name: evaluate(substitute(formula, {TIME: time}), {}) for name, formula in formulas.items()}
