"""What a model is made of."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, field, replace
from typing import Protocol, TypeAlias

from ode_reference.algebra.expressions import Expr, call, substitute, to_text
from ode_reference.algebra.parser import name_and_groups, part_name
from ode_reference.algebra.terms import Term
from ode_reference.errors import InputError, check_known, unknown

COUNTER = "counter"  # as in deaths[counter]: the cell of a counter that has the name of a running sum
SET_BY_USER = "set by the user"  # as a parameter's source
FITTED_ON = "It was fitted on "  # the start of a note that names a network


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
    tallies: tuple[str, ...] = field(default=(), repr=False)  # its name, and the counter that it leads to
    label: str = field(default="", repr=False, compare=False)  # for messages: where and how the user wrote it

    def __str__(self) -> str:
        return f"{self.origin or '(entry)'} -> {self.target or '(exit)'} at {to_text(self.rate)}"

    def reversed(self) -> "Flow":
        """Return the exit that an entry turns into while its rate is negative."""
        rate = call("max", call("neg", self.rate), 0.0)
        return replace(self, origin=self.target, target=None, rate=rate, terms=None, tallies=())


@dataclass(frozen=True)
class Cell:
    """One stage of one compartment, in one group."""

    compartment: str
    group: tuple[str, ...]  # a name from each grouping
    stage: int  # from 0
    start: Expr  # its count, as written
    share: Expr  # its group's share of the start


class Mixing(Protocol):
    """Who meets whom among a model's groups. A group is a tuple with a name from each grouping."""

    @property
    def opposite(self) -> list[int]:
        """The groupings whose two groups meet only each other."""

    @property
    def labels(self) -> list[int]:
        """The groupings that take no part in who meets whom. A group may leave them out."""

    def doubts(self, values: Mapping[str, float]) -> list[str]:
        """Return notes on any contact matrix that may have been read with its rows and columns exchanged."""

    def surveyed(self) -> dict[str, tuple[list[str], dict[str, Expr]]]:
        """Return the sources of each grouping's matrix of contacts, and the contacts of a member of each group."""

    def activity(self, group: tuple[str, ...]) -> Expr: ...

    def mixing(self, contacts: Mapping[tuple[str, ...], Expr]) -> Callable[[tuple[str, ...], tuple[str, ...]], Expr]:
        """Given each group's total contacts, return a function for the share of one group's that are with another."""


@dataclass(frozen=True)
class Outline:
    """A model as its user wrote it, before expansion."""

    flows: tuple[Flow, ...] = ()
    populations: Mapping[str, tuple[str, ...]] = field(default_factory=dict)
    quantities: Mapping[str, Expr] = field(default_factory=dict)
    table: Mapping[str, object] = field(default_factory=dict)  # the file's content
    groups: Mixing | None = None
    slips: tuple[str, ...] = ()  # flows that may not mean what they seem to
    in_rates: frozenset[int] = frozenset()  # the groupings whose groups some rate tells apart
    in_contacts: frozenset[int] = frozenset()  # those for which a rate says who meets whom, as S[f] * I[m] / N[m] does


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


@dataclass(frozen=True, eq=False)
class FittedOn:
    """The contacts that a model's values were fitted with. `abm.contacts.as_fitted` holds a later run to them."""

    network: str  # a description, or the name of a file
    rules: Mapping[str, object]  # any that is missing was the usual one
    population: float | None
    seed: int | None  # that drew a generated graph
    kinds: tuple[Mapping[str, object], ...]  # of partnership, from a file of them
    digest: str | None  # of a graph that was read
    stored: Callable[[], bytes] | None  # gives the file of that graph's arrays
    warns_only: bool = False  # known from a note of release 2, whose files must go on running as they did


#: A move as `Model.with_change` takes it: (from, to, share), or a dict with a file's keys.
MoveLike: TypeAlias = tuple[str, str, float | str] | Mapping[str, object]


@dataclass(frozen=True)
class WrittenMove:
    """A change's move, between compartments or parts of them. It has either a `share` or a `count`."""

    origins: tuple[str, ...]
    target: str
    share: Expr | None
    count: Expr | None = None
    order: str | None = None
    name: str | None = None

    @property
    def amount(self) -> Expr:
        return self.share or self.count or 0.0


@dataclass(frozen=True)
class Change:
    """Parameters go to the values in `set`, in a straight line that takes `over`, and people move.

    That happens at the time `at`, or else at the first moment from then on at which the condition `when` holds.
    """

    at: Expr
    over: Expr
    set: Mapping[str, Expr]  # formulas of the parameters' values just before, and of TIME
    moves: tuple[WrittenMove, ...]
    when: str | None = None
    until: str | None = None  # undoes `set`, after which the change waits for `when` again
    repeats: bool = False  # it waits again as soon as `when` fails, and nothing is undone
    scale: float = 1.0  # the `Model.scale` that its numbers of people are written for

    @property
    def label(self) -> str:
        return f"the change at {to_text(self.at)}" if self.when is None else f"the change when {self.when}"

    @property
    def has_formulas(self) -> bool:
        formulas = (self.at, self.over, *self.set.values(), *(move.amount for move in self.moves))
        return self.when is not None or not all(isinstance(formula, float) for formula in formulas)


@dataclass(frozen=True)
class Campaign:
    """People who move at one moment, each from a state in `moves` to the state that it leads to.

    With a `share` and no `order`, each goes with that chance. Otherwise their number is fixed: `count`, or that share
    of all who could go. They are then chosen in the `order` "random" (also if it is None), "degree" or "partner".
    """

    moves: Mapping[str, str]
    share: float | None
    count: float | None  # for the population of the run
    order: str | None
    name: str | None


@dataclass(frozen=True)
class WrittenRule:
    """A rule, with compartments and formulas as its user wrote them. Without a `target`, it is a separation."""

    name: str | None
    when: tuple[str, ...]
    origins: tuple[str, ...]
    target: str | None
    chance: Expr
    delay: Expr
    lookback: Expr
    kinds: tuple[str, ...]

    def __str__(self) -> str:
        action = "separation" if self.target is None else f"{', '.join(self.origins)} -> {self.target}"
        return f"{action} after {', '.join(self.when)}"


@dataclass(frozen=True)
class Rule:
    """When somebody takes an event that is named in `when`, each of their partners is picked with a chance.

    After `delay`, a picked partner who is in a state of `moves` goes to the state that it leads to. If the rule
    `separates`, each such state leads to itself, and the partnership ends instead.
    """

    name: str | None
    when: tuple[str, ...]
    moves: Mapping[str, str]
    separates: bool
    chance: Mapping[str, Expr]  # by the partner's state, for every state; formulas of parameters and TIME
    delay: float
    lookback: float  # former partners count too, if the partnership ended at most this long ago
    kinds: tuple[str, ...]  # of partnership; none means all
    label: str


def select(cells: Mapping[str, Cell], name: str) -> list[str]:
    """Return the cells of a compartment, or of a part such as I[f,high]."""
    base, groups = name_and_groups(name)
    members = {key: cell for key, cell in cells.items() if cell.compartment == base}
    if not members:
        raise unknown("compartment", base, dict.fromkeys(cell.compartment for cell in cells.values()))
    check_known("group", groups, dict.fromkeys(group for cell in members.values() for group in cell.group))
    if not (found := [key for key, cell in members.items() if {*groups} <= {*cell.group}]):
        raise InputError(f"nobody can be in {name}: it names two groups of one grouping")
    return found


def destination(cells: Mapping[str, Cell], groupings: Mapping[str, tuple[str, ...]], cell: Cell, name: str) -> str:
    """Return the cell in which a member of `cell` arrives on moving to `name`.

    They keep their groups, except those that `name` gives. They enter the first stage, unless they only change group.
    """
    base, named = name_and_groups(name)
    choices = zip(groupings.values(), cell.group, strict=True)
    group = [next((g for g in named if g in grouping), present) for grouping, present in choices]
    stage = cell.stage if base == cell.compartment else 0
    forms = part_name(base, [*group, f"stage{stage + 1}"]), part_name(base, group), part_name(base, [COUNTER])
    return next(key for key in forms if key in cells)
