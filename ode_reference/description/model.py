"""What a model is: compartments, parameters and the flows between them."""

import math
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field, replace
from functools import cached_property

from ode_reference.algebra.parser import normal_name, parse
from ode_reference.errors import InputError, finite, located, positive, unknown

from .checks import check_rate
from .formulas import Formulas
from .parts import Change, Flow, Move, Parameter, Printed


@dataclass(frozen=True)
class Model:
    """A compartment model. Get one from `load_model`; each `with_` method returns a changed copy."""

    name: str
    flows: tuple[Flow, ...] = field(repr=False)
    definitions: Mapping[str, Parameter] = field(repr=False)
    written_initial: Mapping[str, float] = field(repr=False)
    populations: Mapping[str, tuple[str, ...]] = field(repr=False)
    infected: tuple[str, ...]
    t_end: float
    time_unit: str = ""
    title: str = field(default="", repr=False)
    citation: str = field(default="", repr=False)
    notes: tuple[str, ...] = field(default=(), repr=False)
    caution: str = field(default="", repr=False)  # for whoever runs a scenario that makes things worse
    labels: Mapping[str, str] = field(default_factory=dict, repr=False)
    printed: Printed = field(default_factory=Printed, repr=False)
    scale: float = 1.0
    transmission_factor: float = 1.0
    fixed_initial: Mapping[str, float] = field(default_factory=dict, repr=False)
    changes: tuple[Change, ...] = ()

    def __post_init__(self) -> None:
        if self.initial[self.compartments[0]] < 0:
            counts = ", ".join(f"{name}={count:g}" for name, count in self.fixed_initial.items())
            raise InputError(
                f"the start {counts} does not fit in a population of {self.population:,.10g}: "
                f"it would leave {self.compartments[0]} below zero"
            )
        start = {name: count / self.scale for name, count in self.initial.items()}
        for flow in self.flows:
            check_rate(flow, self.parameters, start, self.totals)

    def with_parameters(self, values: Mapping[str, float | str] | None = None, /, **more: float | str) -> "Model":
        """Set parameters to numbers or formulas. Pass a dict for a name such as `lambda`."""
        definitions = dict(self.definitions)
        for typed_name, value in {**(values or {}), **more}.items():
            name = self.parameter(typed_name)
            with located(f"parameter {name}"):
                formula = parse(value) if isinstance(value, str) else finite("the value", value)
            if formula != definitions[name].formula:
                definitions[name] = replace(definitions[name], formula=formula, source="set by the user")
        return replace(self, definitions=definitions)

    def with_population(self, population: float) -> "Model":
        """Scale the start and every flow so that the ODE's shares stay as they are.

        Counts set by `with_initial` stay as set.
        """
        written = sum(self.written_initial.values())
        if written == 0:
            raise InputError(f"{self.name} starts with nobody, so it cannot be scaled to a population")
        return replace(self, scale=positive("population", population) / written)

    def with_r0(self, r0: float) -> "Model":
        """Multiply all transmission by the one factor that gives this R0."""
        from ode_reference.analysis import threshold  # it needs this module

        unit = threshold.r0(replace(self, transmission_factor=1.0))
        if unit == 0:
            raise InputError(f"{self.name} has no transmission to scale: {threshold.NOBODY_INFECTS}")
        scaled = replace(self, transmission_factor=finite("r0", r0, low=0) / unit)
        if not math.isclose(threshold.r0(scaled), r0, rel_tol=1e-6, abs_tol=1e-12):
            raise InputError(f"the R0 of {self.name} is not in proportion to its transmission; set a parameter instead")
        return scaled

    def with_initial(self, counts: Mapping[str, float] | None = None, /, **more: float) -> "Model":
        """Set starting counts. The first compartment takes up the difference, unless it is set too."""
        fixed = dict(self.fixed_initial)
        for name, count in {**(counts or {}), **more}.items():
            fixed[self.compartment(name)] = finite(f"the starting count of {name}", count, low=0)
        return replace(self, fixed_initial=fixed)

    def with_change(
        self,
        at: float,
        *,
        set: Mapping[str, float] | None = None,
        over: float = 0.0,
        move: Iterable[tuple[str, str, float]] = (),
    ) -> "Model":
        """Add a change at time `at`.

        Parameters go to the values in `set` at once, or in a straight line that takes `over`. Each (from, to, share)
        in `move` moves each member of a compartment with that chance, at once.
        """
        from . import schedule  # it needs this module

        at, over = finite("at", at, low=0), finite("over", over, low=0)
        values = {self.parameter(name): finite(name, value) for name, value in (set or {}).items()}
        moves = tuple(Move(self.compartment(a), self.compartment(b), finite("share", p, 0, 1)) for a, b, p in move)
        if not values and (over or not moves):
            raise InputError("`over` needs parameters to `set`" if moves else "a change needs `set` or `move`")
        if any(move.origin == move.target for move in moves):
            raise InputError("a move needs two different compartments")
        if twice := [name for other in self.changes if other.at == at for name in other.set if name in values]:
            raise InputError(f"{twice[0]} is set twice at time {at:g}")
        changed = replace(self, changes=(*self.changes, Change(at, over, values, moves)))
        schedule.periods(changed)  # refuses a rate that turns negative
        return changed

    def parameter(self, name: str) -> str:
        """The model's own spelling of a parameter's name."""
        if (normal := normal_name(str(name))) not in self.definitions:
            raise unknown("parameter", name, self.definitions)
        return normal

    def compartment(self, name: str) -> str:
        """The model's own spelling of a compartment's name."""
        if (normal := normal_name(str(name))) not in self.written_initial:
            raise unknown("compartment", name, self.compartments)
        return normal

    @cached_property
    def compartments(self) -> tuple[str, ...]:
        return tuple(self.written_initial)

    @cached_property
    def totals(self) -> dict[str, tuple[str, ...]]:
        """N and the named populations, each with its compartments."""
        return {"N": self.compartments, **self.populations}

    @cached_property
    def initial(self) -> dict[str, float]:
        """The starting count of each compartment."""
        scaled = {name: _tidy(count * self.scale) for name, count in self.written_initial.items()}
        start = scaled | dict(self.fixed_initial)
        if (first := self.compartments[0]) not in self.fixed_initial:
            start[first] = _tidy(start[first] + sum(scaled[name] - start[name] for name in scaled))
        return start

    @property
    def population(self) -> float:
        return _tidy(sum(self.initial.values()))

    @cached_property
    def parameters(self) -> dict[str, float]:
        """The value of each parameter."""
        return self.formulas.values({})

    @cached_property
    def formulas(self) -> Formulas:
        return Formulas(self.definitions, {*self.compartments, *self.totals})


def _tidy(count: float) -> float:
    """Undo the rounding of a product such as 23000 * (1000 / 23000)."""
    return float(round(count)) if abs(count - round(count)) <= 1e-13 * max(abs(count), 1) else count
