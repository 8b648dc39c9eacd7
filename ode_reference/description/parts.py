"""What a model is made of."""

from collections.abc import Mapping
from dataclasses import dataclass, field, replace

from ode_reference.algebra.expressions import Expr, call, substitute, to_text
from ode_reference.algebra.terms import Term


@dataclass(frozen=True)
class Parameter:
    """A number or a formula of other parameters, with what it means and where its value comes from."""

    formula: Expr
    about: str = ""
    source: str = ""

    @property
    def assumed(self) -> bool:
        return self.source.lower().startswith("assumed")


@dataclass(frozen=True)
class Flow:
    """People moving from `origin` to `target`, in all, at `rate`. None is outside the population."""

    origin: str | None
    target: str | None
    rate: Expr
    about: str = ""
    terms: tuple[Term, ...] | None = field(default=None, repr=False)
    label: str = field(default="", repr=False, compare=False)  # for messages: where and how the user wrote it

    def __str__(self) -> str:
        return f"{self.origin or '(entry)'} -> {self.target or '(exit)'} at {to_text(self.rate)}"

    def reversed(self) -> "Flow":
        """The exit that an entry is while its rate is negative."""
        return replace(self, origin=self.target, target=None, rate=call("max", call("neg", self.rate), 0.0), terms=None)


@dataclass(frozen=True)
class Printed:
    """What the model's paper prints, to be shown beside what we compute."""

    r0: Expr | None = None
    where: Mapping[str, Expr] = field(default_factory=dict)  # abbreviations in `r0`
    reason: str = ""  # why it differs from ours, if it does
    claims_global_stability: str = ""

    @property
    def full_r0(self) -> Expr | None:
        return None if self.r0 is None else substitute(self.r0, self.where)


@dataclass(frozen=True)
class Move:
    """Each person in `origin` goes to `target` with probability `share`."""

    origin: str
    target: str
    share: float


@dataclass(frozen=True)
class Change:
    """From time `at`, parameters go to the values in `set`, in a straight line that takes `over`."""

    at: float
    over: float
    set: Mapping[str, float]
    moves: tuple[Move, ...]
