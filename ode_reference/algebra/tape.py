"""Many expressions as one list of steps, which compiled code runs. Parts that they share are computed once."""

import copy
from collections.abc import Iterable, Iterator, Mapping, Sequence

import numpy as np

from ode_reference.arrays import Floats, Integers

from . import tape_kernel as kernel
from .expressions import Call, Expr, call, minus, product_of

_NAMED = ("min", "max", "snap", "neg", "exp", "log", "sqrt", "sin", "cos", "tanh", "step")
_CODES = {"+": kernel.ADD, "*": kernel.MUL, "/": kernel.DIV, "^": kernel.POW}
_CODES |= {name: getattr(kernel, name.upper()) for name in _NAMED}
_SLOPES_AT_ONCE = 4_000_000


class Tape:
    """Its values are the inputs, the numbers, and then each step's result."""

    def __init__(
        self, outputs: Sequence[Expr], moving: Sequence[str], fixed: Sequence[str], defined: Mapping[str, Expr]
    ) -> None:
        """The inputs are those `moving`, then those `fixed`. `defined` has the formulas of other names."""
        self._defined, self._moving = defined, set[Expr](moving)
        self._nodes: dict[Expr, Expr] = {}
        self._calls: dict[Call, None] = {}
        ends = list(map(self._node, outputs))
        # Steps on fixed inputs alone go first, so that they can be skipped.
        calls = sorted(self._calls, key=self._moving.__contains__)
        used = (*ends, *(arg for step in calls for arg in step.args))
        numbers = list(dict.fromkeys(node for node in used if isinstance(node, float)))
        place = {node: k for k, node in enumerate((*moving, *fixed, *numbers, *calls))}
        rows = [(_CODES[step.op], place[step.args[0]], place[step.args[-1]]) for step in calls]
        self.steps: Integers = np.array(rows, np.int64).reshape(-1, 3)
        self.first_moving = sum(step not in self._moving for step in calls)
        self.outputs: Integers = np.array([place[node] for node in ends], np.int64)
        self._blank = np.concatenate([np.zeros(len(moving) + len(fixed)), numbers, np.zeros(len(calls))])
        self.width = len(self._blank)
        self._fixed = slice(len(moving), len(moving) + len(fixed))
        del self._nodes, self._calls, self._moving

    def _node(self, expr: Expr) -> Expr:
        """The expression in steps of one or two arguments."""
        if not isinstance(expr, Call) and expr not in self._defined:
            return expr
        if expr not in self._nodes:
            self._nodes[expr] = self._steps_of(expr) if isinstance(expr, Call) else self._node(self._defined[str(expr)])
        return self._nodes[expr]

    def _steps_of(self, expr: Call) -> Expr:
        if expr.op.startswith("slope_"):
            a, b, da, db = expr.args
            gap = minus(b, a) if expr.op == "slope_min" else minus(a, b)
            first, second = call("step", gap), call("step", call("neg", gap))
            alone = call("*", minus(1.0, second), da), call("*", minus(1.0, first), db)
            tied = product_of(first, second, call(expr.op.removeprefix("slope_"), da, db))
            return self._node(call("+", *alone, tied))
        args = list(map(self._node, expr.args))
        if expr.op != "+":
            return self._step(expr.op, *args)
        total = self._sum(args)
        if len(args) < 3 or total in self._moving:
            return total
        return self._step("snap", total, self._sum([self._step("max", arg, self._step("neg", arg)) for arg in args]))

    def _sum(self, args: list[Expr]) -> Expr:
        middle = (len(args) + 1) // 2
        return args[0] if len(args) == 1 else self._step("+", self._sum(args[:middle]), self._sum(args[middle:]))

    def _step(self, op: str, *args: Expr) -> Call:
        step = Call(op, args)
        self._calls[step] = None
        if not self._moving.isdisjoint(args):
            self._moving.add(step)
        return step

    def values(self, fixed: Iterable[float]) -> Floats:
        """New room to run in, with the fixed inputs set and used."""
        values = self._blank.copy()
        values[self._fixed] = list(fixed)
        kernel.run_tape(self.steps, values, 0)
        return values

    def run(self, values: Floats, moving: Floats) -> Floats:
        """The outputs."""
        values[: len(moving)] = moving
        kernel.run_tape(self.steps, values, self.first_moving)
        return values[self.outputs]

    def divides_by_zero(self, values: Floats) -> bool:
        """After `run`."""
        return not values[self.steps[self.steps[:, 0] == kernel.DIV, 2]].all()

    def hold(self, steps: Integers, rows: Iterable[int]) -> None:
        """In a copy of its steps, make these rows keep their values: each becomes the greater of itself and itself."""
        for row in rows:
            place = self.width - len(steps) + row
            steps[row] = kernel.MAX, place, place

    def holding(self, places: Integers, outputs: int) -> "Tape":
        """A copy that keeps the values at these places, and has only its first `outputs`."""
        other = copy.copy(self)
        other.steps, other.outputs = self.steps.copy(), self.outputs[:outputs]
        self.hold(other.steps, places - (self.width - len(self.steps)))
        return other

    def rerun(self, steps: Integers, values: Floats) -> None:
        """Run a copy of its steps, on the inputs that `values` has."""
        kernel.run_tape(steps, values, self.first_moving)

    def slopes_of(self, steps: Integers, values: Floats, places: Integers, inputs: int) -> Floats:
        """After `rerun`: of the values at `places` (rows), by each of the first `inputs` (columns)."""
        last = max(int(places.max()) + 1, self.width - len(steps))  # later steps are not needed
        slopes = np.eye(last, inputs)
        kernel.run_slopes(steps[: len(steps) - (self.width - last)], values[:last], slopes)
        return slopes[places]

    def slopes(self, values: Floats, inputs: range) -> Iterator[Floats]:
        """After `run`: of each output (row) by some of the `inputs` (columns), until all are done."""
        width = max(_SLOPES_AT_ONCE // len(values), 1)
        for first in range(0, len(inputs), width):
            own = inputs[first : first + width]
            slopes = np.zeros((len(values), len(own)))
            slopes[own, range(len(own))] = 1
            kernel.run_slopes(self.steps, values, slopes)
            yield slopes[self.outputs]
