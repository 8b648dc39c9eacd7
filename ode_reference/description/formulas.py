"""Parameters that are formulas of other parameters."""

import math
from collections.abc import Callable, Collection, Iterable, Mapping
from graphlib import CycleError, TopologicalSorter

from ode_reference import limits
from ode_reference.algebra.expressions import TIME, Call, Expr, evaluate, names, substitute, to_text
from ode_reference.errors import InputError, unknown

from .parts import Parameter


class Formulas:
    def __init__(self, definitions: Mapping[str, Parameter], counts: Collection[str], time: float) -> None:
        """`counts` are the names of the compartments and totals. Values are taken at `time`."""
        self._time = time
        self._formulas = {name: parameter.formula for name, parameter in definitions.items()}
        needs = {name: sorted(names(formula) - {TIME}) for name, formula in self._formulas.items()}
        for name, other in ((user, used) for user in needs for used in needs[user]):
            if other in counts:
                raise InputError(f"parameter {name} uses {other}, which only a flow's rate may use")
            if other not in needs:
                raise InputError(f"parameter {name}: {unknown('name', other, needs)}")
        self.ordered = {name: self._formulas[name] for name in in_order(needs, "parameters")}

    def values(self, given: Mapping[str, float]) -> dict[str, float]:
        """Return the value that each parameter would have if those in `given` were set."""
        values = {TIME: self._time}
        for name, formula in self.ordered.items():
            values[name] = float(given[name]) if name in given else evaluate(formula, values)
            if not math.isfinite(values[name]):
                raise InputError(f"parameter {name} = {to_text(formula)} is not finite ({values[name]})")
        return {name: values[name] for name in self._formulas}

    def inputs_of(self, formulas: Iterable[Expr]) -> set[str]:
        """Return the parameters that the formulas use, directly or through others."""
        used = set[str]().union(*map(names, formulas))
        for name, formula in reversed(self.ordered.items()):
            if name in used:
                used |= names(formula)
        return used & set(self.ordered)

    def written_out(
        self, free: Mapping[str, Expr], amended: Callable[[str, Expr], Expr] | None = None
    ) -> dict[str, Expr]:
        """Return each parameter as a number, or as a formula of what `free` puts in the place of some of them.

        `amended` is given each name and formula, and returns the formula that is to stand for that parameter.
        """
        formulas: dict[str, Expr] = {}
        for name, formula in self.ordered.items():
            formulas[name] = free[name] if name in free else substitute(formula, formulas)
            if amended is not None:
                formulas[name] = amended(name, formulas[name])
            check_size_written_out(f"parameter {name}", formulas[name])
        return formulas


def in_order(needs: Mapping[str, Iterable[str]], kind: str) -> list[str]:
    """Sort the keys so that each comes after those that it needs."""
    sorter = TopologicalSorter({name: sorted(used) for name, used in needs.items()})
    try:
        return [name for name in sorter.static_order() if name in needs]
    except CycleError as error:
        raise InputError(f"{kind} are defined in a circle: {' <- '.join(error.args[1])}") from None


def check_size_written_out(name: str, formula: Expr) -> None:
    nodes, parts = [formula], 0
    for _ in range(limits.EXPRESSION_DEPTH + 1):
        nodes = [arg for node in nodes if isinstance(node, Call) for arg in node.args]
        parts += len(nodes)
        if not nodes:
            return
        if parts > limits.EXPRESSION_PARTS:
            break
    raise InputError(f"{name} is too large or too deeply nested once its formula is written out")
