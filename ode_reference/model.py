"""What a model is: compartments, parameters and the flows between them."""

import math
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field, replace
from functools import cached_property
from graphlib import CycleError, TopologicalSorter

from . import limits
from .errors import InputError, finite, located, positive, unknown
from .expressions import Call, Expr, call, evaluate, names, substitute, to_text
from .parser import normal_name, parse
from .terms import Term

ROUNDING = 1e-14  # 1 - 0.8 - 0.2 is zero, not a negative rate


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

    def __str__(self) -> str:
        return f"{self.origin or '(entry)'} -> {self.target or '(exit)'} at {to_text(self.rate)}"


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
        for number, flow in enumerate(self.flows, start=1):
            self._check_rate(flow, number)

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
        from . import threshold  # it needs this module

        unit = threshold.r0(replace(self, transmission_factor=1.0))
        if unit == 0:
            raise InputError(f"{self.name} has no transmission to scale: its R0 is 0")
        return replace(self, transmission_factor=finite("r0", r0, low=0) / unit)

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
        for same in (move.origin for move in moves if move.origin == move.target):
            raise InputError(f"a move from {same} to {same} moves nobody")
        for twice in (name for other in self.changes if other.at == at for name in other.set if name in values):
            raise InputError(f"{twice} is set twice at time {at:g}")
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
        return self.parameters_with({})

    def parameters_with(self, given: Mapping[str, float]) -> dict[str, float]:
        """The value of each parameter if those in `given` were set."""
        values: dict[str, float] = {}
        for name in self.parameter_order:
            formula = self.definitions[name].formula
            values[name] = float(given[name]) if name in given else evaluate(formula, values)
            if not math.isfinite(values[name]):
                raise InputError(f"parameter {name} = {to_text(formula)} is not finite ({values[name]})")
        return {name: values[name] for name in self.definitions}

    @cached_property
    def parameter_order(self) -> list[str]:
        """Each parameter after those that its formula uses."""
        needs = {name: sorted(names(parameter.formula)) for name, parameter in self.definitions.items()}
        for name, needed in needs.items():
            for other in needed:
                if other in self.written_initial or other in self.totals:
                    raise InputError(f"parameter {name} uses {other}, which only a flow's rate may use")
                if other not in needs:
                    raise InputError(f"parameter {name}: {unknown('name', other, needs)}")
        try:
            return list(TopologicalSorter(needs).static_order())
        except CycleError as error:
            raise InputError(f"parameters are defined in a circle: {' <- '.join(error.args[1])}") from None

    def written_out(self, free: Mapping[str, Expr]) -> dict[str, Expr]:
        """Each parameter as a number or, where it depends on those in `free`, in terms of what they map to."""
        formulas: dict[str, Expr] = {}
        for name in self.parameter_order:
            formulas[name] = free[name] if name in free else substitute(self.definitions[name].formula, formulas)
            _check_size(name, formulas[name])
        return formulas

    def is_infection(self, flow: Flow) -> bool:
        """Whether the flow adds to the infected, by contact or not."""
        return flow.target in self.infected and flow.origin not in self.infected

    def is_transmission(self, flow: Flow) -> bool:
        """Whether the infected cause the flow's infections; `with_r0` scales these flows."""
        if flow.terms is None:
            used = {member for name in names(flow.rate) for member in self.totals.get(name, (name,))}
            return self.is_infection(flow) and not used.isdisjoint(self.infected)
        caused = [term.partner in self.infected for term in flow.terms]
        if flow.origin is None or flow.origin in self.infected:
            # Not infected recruits in proportion to N, nor progression with a little reinfection.
            return flow.target in self.infected and all(caused)
        return self.is_infection(flow) and any(caused)

    def effective_rate(self, flow: Flow) -> Expr:
        """The flow's rate after `with_population` and `with_r0`."""
        per_written_person = {name: call("/", name, self.scale) for name in (*self.compartments, *self.totals)}
        return call("*", self.scale * self._factor(flow), substitute(flow.rate, per_written_person))

    def effective_terms(self, flow: Flow) -> tuple[Term, ...] | None:
        """The flow's terms after `with_population` and `with_r0`; None if only the whole rate has a meaning."""
        if flow.terms is None or min(self._coefficients(flow)) < -ROUNDING:
            return None
        scaled = []
        for term in flow.terms:
            degree = (flow.origin is not None) + (term.partner is not None) - (term.total is not None)
            factor = self._factor(flow) * self.scale ** (1 - degree)
            scaled.append(replace(term, coefficient=call("*", factor, term.coefficient)))
        return tuple(scaled)

    def with_totals(self, counts: Mapping[str, float]) -> dict[str, float]:
        """`counts` together with N and the named populations."""
        return {**counts, **{name: sum(counts[c] for c in members) for name, members in self.totals.items()}}

    def _factor(self, flow: Flow) -> float:
        return self.transmission_factor if self.is_transmission(flow) else 1.0

    def _coefficients(self, flow: Flow) -> list[float]:
        return [evaluate(term.coefficient, self.parameters) for term in flow.terms or ()]

    def _check_rate(self, flow: Flow, number: int) -> None:
        coefficients = self._coefficients(flow)
        if coefficients and all(0 <= value < math.inf for value in coefficients):
            return

        def rate_at(counts: Mapping[str, float]) -> float:
            return evaluate(flow.rate, self.parameters | self.with_totals(counts), zero_wins=True)

        def refuse(cause: str) -> InputError:
            used = [f"{name} = {value:g}" for name, value in self.parameters.items() if name in names(flow.rate)]
            return InputError(f"flow {number} ({flow}) {cause}" + (f", with {', '.join(used)}" if used else ""))

        start = {name: count / self.scale for name, count in self.initial.items()}
        at_start = rate_at(start)
        if not all(map(math.isfinite, [at_start, *coefficients])):
            raise refuse("has a rate that is not finite")
        always_negative = coefficients and max(coefficients) <= 0 and min(coefficients) < -ROUNDING
        if always_negative or at_start < -ROUNDING * (1 + sum(start.values())):
            raise refuse("has a negative rate")
        if flow.origin is not None and flow.terms is None:
            crowded = {name: count + 1 + index for index, (name, count) in enumerate(start.items())}
            if any(abs(rate_at(state | {flow.origin: 0.0})) > 0 for state in (start, crowded)):
                raise InputError(
                    f"flow {number} ({flow}) goes on when {flow.origin} is empty. "
                    f"A rate is the whole term, so it usually has {flow.origin} as a factor"
                )


def _tidy(count: float) -> float:
    """Undo the rounding of a product such as 23000 * (1000 / 23000)."""
    return float(round(count)) if abs(count - round(count)) <= 1e-13 * max(abs(count), 1) else count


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
