"""A stay of a given mean and spread, as a chain of stages with exponential waits: a phase-type distribution.

Let m be the `mean`, and c = (sd / m)² the squared coefficient of variation (`spread`).

With k `stages` and no sd, each has the rate k/m. This is the Erlang distribution, with c = 1/k.

For c < 1, k >= 1/c stages (`count`) follow each other. All but the last have the mean (m/k)(1 - s), and the last has
(m/k)(1 + (k - 1)s), which sum to m. Their squares sum to the variance, so c = (1 + (k - 1)s²)/k, and the `skew` is s =
sqrt((kc - 1)/(k - 1)).

For c > 1, the first stage has the rate 2/m, and a share p (`going_on`) goes on to a second with the rate 2p/m. This
Coxian distribution has the mean m/2 + p m/2p = m and the variance m²/2p, so p = 1/2c.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass

from ode_reference import limits
from ode_reference.algebra.expressions import Expr, call, minus, names
from ode_reference.errors import InputError, whole


@dataclass(frozen=True)
class Chain:
    """Rates per person, by stage: of going on to the next, and of the stay's end."""

    onward: list[Expr]
    ending: list[Expr]

    def padded(self, stages: int) -> "Chain":
        """Add stages that nobody goes on to. Whoever comes to one from another group is as in the last stage."""
        more = stages - len(self.ending)
        return Chain([*self.onward, *[0.0] * more], [*self.ending, *[self.ending[-1]] * more])


def chain_of(mean: Expr, sd: Expr | None, stages: int | None, spreads: Sequence[float]) -> Chain:
    """`spreads` are today's values of (sd / mean)², in each group."""
    if sd is None:
        count = whole("stages", 1 if stages is None else stages, 1, limits.COMPARTMENTS)
        return _in_a_row([call("/", float(count), mean)] * count)
    if stages is not None:
        raise InputError("give `stages` or `sd`, not both")
    spread, free = call("^", call("/", sd, mean), 2.0), bool(names(sd) | names(mean))
    if not all(1 / limits.COMPARTMENTS < value < math.inf for value in spreads):
        raise InputError(
            f"`sd` must be at least {limits.COMPARTMENTS**-0.5:.3g} of the mean; less needs too many stages"
        )
    if min(spreads) >= 1 and (max(spreads) > 1 or free):
        # Some go on to a second, slower stage (Marie 1980).
        first, going_on = call("/", 2.0, mean), call("/", 0.5, spread)
        slower = call("*", first, going_on)
        return Chain([slower], [call("*", first, minus(1.0, going_on)), slower])
    if max(spreads) > 1:
        raise InputError("`sd` must be below the mean in all groups, or in none")
    # With a formula, one stage to spare lets its parameters move in either direction.
    count = math.floor(1 / min(spreads) + 1e-9) + 1 if free else math.ceil(1 / min(spreads) - 1e-9)
    if count == 1:
        return _in_a_row([call("/", 1.0, mean)])
    excess = minus(call("*", float(count), spread), 1.0)
    skew = call("sqrt", call("/", excess if free else call("max", excess, 0.0), count - 1.0))
    usual, last = minus(1.0, skew), call("+", 1.0, call("*", count - 1.0, skew))
    return _in_a_row([call("/", float(count), call("*", mean, length)) for length in [*[usual] * (count - 1), last]])


def _in_a_row(rates: list[Expr]) -> Chain:
    return Chain(rates[:-1], [*[0.0] * (len(rates) - 1), rates[-1]])
