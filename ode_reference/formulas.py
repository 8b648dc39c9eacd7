"""Parameters that are formulas of other parameters."""

import math
from collections.abc import Iterable, Mapping
from graphlib import CycleError, TopologicalSorter
from typing import TYPE_CHECKING

from . import limits
from .errors import InputError, unknown
from .expressions import Call, Expr, evaluate, names, substitute, to_text

if TYPE_CHECKING:
    from .model import Model


def parameters_with(model: "Model", given: Mapping[str, float]) -> dict[str, float]:
    """The value of each parameter if those in `given` were set."""
    values: dict[str, float] = {}
    for name in model._parameter_order:
        formula = model.definitions[name].formula
        values[name] = float(given[name]) if name in given else evaluate(formula, values)
        if not math.isfinite(values[name]):
            raise InputError(f"parameter {name} = {to_text(formula)} is not finite ({values[name]})")
    return {name: values[name] for name in model.definitions}


def inputs_of(model: "Model", formulas: Iterable[Expr]) -> set[str]:
    """The parameters that the formulas use, directly or through others."""
    used = set().union(*map(names, formulas)) & set(model.definitions)
    for name in reversed(model._parameter_order):
        used |= names(model.definitions[name].formula) if name in used else set()
    return used


def order_parameters(model: "Model") -> list[str]:
    """Each parameter after those that its formula uses."""
    needs = {name: sorted(names(parameter.formula)) for name, parameter in model.definitions.items()}
    for name, needed in needs.items():
        for other in needed:
            if other in model.written_initial or other in model.totals:
                raise InputError(f"parameter {name} uses {other}, which only a flow's rate may use")
            if other not in needs:
                raise InputError(f"parameter {name}: {unknown('name', other, needs)}")
    try:
        return list(TopologicalSorter(needs).static_order())
    except CycleError as error:
        raise InputError(f"parameters are defined in a circle: {' <- '.join(error.args[1])}") from None


def written_out(model: "Model", free: Mapping[str, Expr]) -> dict[str, Expr]:
    """Each parameter as a number or, where it depends on those in `free`, in terms of what they map to."""
    formulas: dict[str, Expr] = {}
    for name in model._parameter_order:
        formulas[name] = free[name] if name in free else substitute(model.definitions[name].formula, formulas)
        _check_size(name, formulas[name])
    return formulas


def _check_size(name: str, formula: Expr) -> None:
    level, parts = [formula], 0
    for _ in range(limits.EXPRESSION_DEPTH + 1):
        level = [arg for node in level if isinstance(node, Call) for arg in node.args]
        parts += len(level)
        if not level:
            return
        if parts > limits.EXPRESSION_PARTS:
            break
    raise InputError(f"parameter {name} is too large or too deeply nested once its formula is written out")
