"""Number the variables that follow the counts, and turn formulas into steps that work them out."""

from collections.abc import Iterable, Mapping
from functools import partial

from ode_reference.algebra.cancellation import without_cancellation
from ode_reference.algebra.expressions import TIME, Expr, names
from ode_reference.algebra.tape import Tape

from .channels import Channels
from .records import ONE

#: Among more people, one case's 1 - exp(-I/N) loses its digits. The form that keeps them has looser bounds.
_VAST = 1e9


class Variables:
    """`constants` and `steps` become the tables of those names."""

    def __init__(self, channels: Channels, registers: Mapping[str, float], formulas: Iterable[Expr]) -> None:
        """`formulas` name every total that will be used, since the rest is numbered after the last of the totals."""
        self._channels = channels
        for name in sorted(frozenset[str]().union(*map(names, set(formulas))).intersection(channels.model.totals)):
            channels.variable_named(name)
        self.first_register = channels.first_total + len(channels.totals) - 1
        self.time = self.first_register + len(registers)
        self._uncounted = {name: k for k, name in enumerate([*registers, TIME], start=self.first_register)}
        self.constants = [0.0] * self.first_register + [*registers.values(), 0.0]
        self.constants[ONE] = 1
        self.steps: list[tuple[int, int, int, int]] = []

    def add(self, formulas: Iterable[Expr]) -> tuple[dict[Expr, int], list[int]]:
        """Add the steps that work the formulas out. Returns each one's variable, and the variables that they read."""
        formulas = list(dict.fromkeys(formulas))
        if not formulas:
            return {}, []
        used = sorted(frozenset[str]().union(*map(names, formulas)))
        computed = formulas
        if self._channels.model.population > _VAST:
            counts = {name for name in used if name not in self._uncounted}
            computed = list(map(partial(without_cancellation, counts=counts, done={}), formulas))
        inputs = list(map(self.named, used))
        # A tape's values are its inputs, its numbers and its steps' results. All but the inputs become new variables.
        tape = Tape(computed, used, [], {})
        added = tape.values([])[len(used) :].tolist()
        variable = [*inputs, *range(len(self.constants), len(self.constants) + len(added))]
        self.constants += added
        results = variable[len(variable) - len(tape.steps) :]
        for (operation, a, b), result in zip(tape.steps.tolist(), results, strict=True):
            self.steps.append((operation, variable[a], variable[b], result))
        outputs = {formula: variable[k] for formula, k in zip(formulas, tape.outputs, strict=True)}
        return outputs, list(dict.fromkeys(inputs))

    def named(self, name: str) -> int:
        return self._uncounted[name] if name in self._uncounted else self._channels.variable_named(name)
