"""What a model is: compartments, parameters and the flows between them."""

import math
from collections import defaultdict
from collections.abc import Callable, Collection, Iterable, Mapping
from dataclasses import dataclass, field, replace
from functools import cached_property, partial

from ode_reference.algebra.expressions import TIME, Call, Expr, evaluate, names, substitute
from ode_reference.algebra.parser import name_and_groups, normal_name, parse_formula
from ode_reference.arrays import Floats
from ode_reference.errors import InputError, finite, first_few, located, note, positive, unknown

from .checks import check_rates
from .formulas import Formulas
from .invariants import Invariant, Stay, check_invariants
from .parts import SET_BY_USER, Cell, Change, FittedOn, Flow, MoveLike, Outline, Parameter, Printed, WrittenRule, select
from .starting import shares_of_start, tidy, with_counts_set

#: The running sums that every model has. Its named flows and its counters follow them.
TALLIES = ("infections", "deaths", "infected_deaths")
_KEPT_WHEN_REBUILT = (
    "scale", "transmission_factor", "fixed_initial", "changes", "rules", "more_events", "group_tallies", "loading_notes"
)  # fmt: skip


@dataclass(frozen=True)
class Model:
    """A compartment model. Get one from `load_model`; each `with_` method returns a changed copy.

    Members that the reference does not list serve the package itself, and may change.

    Attributes:
        name: The file's `name`, or else the file's own.
        infected: The infected compartments.
        t_start: The time of the start, on the model's clock.
        t_end: The default end time.
        time_unit: Such as "year", or empty.
        groupings: The names of the groups, by grouping.
    """

    name: str
    flows: tuple[Flow, ...] = field(repr=False)
    definitions: Mapping[str, Parameter] = field(repr=False)
    cells: Mapping[str, Cell] = field(repr=False)  # the states, and the counters in each group
    totals: Mapping[str, tuple[str, ...]] = field(repr=False)  # N, and each other name for a sum of states
    infected: tuple[str, ...]
    t_end: float
    t_start: float = 0.0
    counters: tuple[str, ...] = field(default=(), repr=False)
    groupings: Mapping[str, tuple[str, ...]] = field(default_factory=dict, repr=False)
    quantities: Mapping[str, Expr] = field(default_factory=dict, repr=False)  # written out
    sums_to_one: Mapping[str, Expr] = field(default_factory=dict, repr=False)  # shares, by what they are
    stays: tuple[Stay, ...] = field(default=(), repr=False)  # those with a named distribution
    invariants: tuple[Invariant, ...] = field(default=(), repr=False)
    outline: Outline = field(default_factory=Outline, repr=False, compare=False)
    #: Loads it again with other parameters, if the number of stages depends on them.
    rebuild: "Callable[[Mapping[str, Parameter]], Model] | None" = field(default=None, repr=False, compare=False)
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
    rules: tuple[WrittenRule, ...] = field(default=(), repr=False)
    more_events: tuple[str, ...] = field(default=(), repr=False)  # names of rules and moves that it does not have
    group_tallies: tuple[str, ...] = field(default=(), repr=False)  # more to count, such as infections[young]
    fitted_on: FittedOn | None = field(default=None, repr=False, compare=False)
    loading_notes: tuple[str, ...] = field(default=(), repr=False, compare=False)  # for a study to save

    def __post_init__(self) -> None:
        if short := [name for name, count in self.start.items() if count < 0]:
            counts = ", ".join(f"{name}={count:g}" for name, count in self.fixed_initial.items())
            raise InputError(
                f"the start {counts} does not fit in a population of {self.population:,.10g}: "
                f"it would leave {short[0]} below zero"
            )
        check_invariants(self)
        check_rates(self.flows, self.values, {name: n / self.scale for name, n in self.start.items()}, self.totals)

    def with_parameters(self, values: Mapping[str, float | str] | None = None, /, **more: float | str) -> "Model":
        """Set parameters. Those that are formulas of them follow.

        Args:
            values: A number or a formula, by name. Use this for a name such as `lambda` or `beta[f]`.
            **more: The same, as keywords.

        Returns:
            A changed copy.
        """
        definitions, defined = dict(self.definitions), {*self.definitions, *self.cells, *self.totals, *self.quantities}
        for typed_name, value in {**(values or {}), **more}.items():
            for name in self.parameters_named(typed_name):
                with located(f"parameter {name}"):
                    formula = parse_formula(value, defined) if isinstance(value, str) else finite("the value", value)
                if formula != definitions[name].formula:
                    definitions[name] = replace(definitions[name], formula=formula, source=SET_BY_USER)
        if definitions == self.definitions:
            return self
        if self.rebuild is None:
            changed = replace(self, definitions=definitions)
        else:
            kept = {name: getattr(self, name) for name in _KEPT_WHEN_REBUILT}
            changed = with_fit_of(replace(self.rebuild(definitions), **kept), self)
        for what, total in self.sums_to_one.items():
            if not math.isclose(evaluate(total, changed.values), 1, rel_tol=1e-6):
                note(f"{what} no longer sum to 1, so they are scaled to do so")
        if self.rules or any(change.has_formulas for change in self.changes):
            from .intervention_checks import check_interventions  # it needs this module

            check_interventions(changed)
        return changed

    def with_population(self, population: float) -> "Model":
        """Scale the start and every flow, so that the ODE's shares stay as they are.

        Args:
            population: The number of people at the start. Counts set by `with_initial` stay as set.

        Returns:
            A changed copy.
        """
        from .changes import note_scaling  # it needs this module

        written = self.written_population
        if written == 0:
            raise InputError(f"{self.name} starts with nobody, so it cannot be scaled to a population")
        scaled = replace(self, scale=positive("population", population) / written)
        if scaled.scale != self.scale:
            note_scaling(scaled)
        return scaled

    def with_r0(self, r0: float) -> "Model":
        """Multiply all transmission by one factor.

        Args:
            r0: The R0 that the factor is to give.

        Returns:
            A changed copy.
        """
        from ode_reference.analysis import threshold  # it needs this module

        unit = threshold.r0(replace(self, transmission_factor=1.0))
        if unit == 0:
            raise InputError(f"{self.name} has no transmission to scale: {threshold.NOBODY_INFECTS}")
        scaled = replace(self, transmission_factor=finite("r0", r0, low=0) / unit)
        if not math.isclose(threshold.r0(scaled), r0, rel_tol=1e-6, abs_tol=1e-12):
            raise InputError(f"the R0 of {self.name} is not in proportion to its transmission; set a parameter instead")
        return scaled

    def with_initial(self, counts: Mapping[str, float] | None = None, /, **more: float) -> "Model":
        """Set starting counts. The first compartment takes up the difference, unless it is set too.

        Args:
            counts: By compartment. A name such as `I[high]` sets one group's count.
            **more: The same, as keywords.

        Returns:
            A changed copy.
        """
        fixed = dict(self.fixed_initial)
        for name, count in {**(counts or {}), **more}.items():
            fixed.pop(part := self.compartment(name), None)  # it goes to the end, so it wins where parts overlap
            fixed[part] = finite(f"the starting count of {name}", count, low=0)
        return replace(self, fixed_initial=fixed) if counts or more else self

    def with_change(
        self,
        at: float | str | None = None,
        *,
        set: Mapping[str, float | str] | None = None,
        over: float | str = 0.0,
        move: Iterable[MoveLike] | Mapping[str, object] = (),
        when: str | None = None,
        until: str | None = None,
        repeat: bool = False,
        population: float | None = None,
    ) -> "Model":
        """Add a change, such as an intervention. Its numbers may be formulas, which follow `with_parameters`.

        Args:
            at: When it begins, on the model's clock. With `when`, the earliest time.
            set: New values of parameters. A formula is of the values just before.
            over: How long they take to get there, in a straight line. 0 is a step.
            move: Each (from, to, share) moves each member of a compartment with that chance, at once. A dict has the
                keys `from`, `to`, `share` or `count`, and perhaps `order` and `name`.
            when: A condition such as "prevalence >= 0.05". In each run, the change waits until it holds.
            until: A condition that undoes `set`, after which the change waits for `when` again.
            repeat: Whether it fires again, with nothing undone, each time that `when` turns true.
            population: The population that its numbers of people are written for. By default, the present one.

        Returns:
            A changed copy.
        """
        from . import changes, intervention_checks  # they need this module

        change = changes.read_change(
            self, at=at, set=set, over=over, move=move, when=when, until=until, repeat=repeat, population=population
        )
        intervention_checks.check_interventions(changed := replace(self, changes=(*self.changes, change)))
        return changed

    def with_rule(
        self,
        when: str | Iterable[str],
        *,
        origin: str | Iterable[str] | None = None,
        target: str | None = None,
        chance: float | str = 1.0,
        delay: float | str = 0.0,
        lookback: float | str = 0.0,
        kinds: str | Iterable[str] | None = None,
        separate: bool = False,
        name: str | None = None,
    ) -> "Model":
        """Add a rule by which an event reaches a person's partners, as in contact tracing. It needs a network.

        Args:
            when: The named flows, rules or moves that set it off. Its own name carries it along a chain.
            origin: The compartments that it takes partners from; a file's `from`.
            target: The compartment that they go to; a file's `to`.
            chance: That each partner is picked: a number, or a formula of parameters and time.
            delay: The fixed time from the event until the rule acts.
            lookback: Former partners count too, if the partnership ended at most this long ago.
            kinds: The kinds of partnership that count. By default, all.
            separate: Whether it ends the partnership, in place of moving the partner.
            name: Its events are counted under this name, like a named flow's.

        Returns:
            A changed copy.
        """
        from . import intervention_checks, rules  # they need this module

        rule = rules.read_rule(self, when, origin, target, chance, delay, lookback, kinds, separate, name)
        rules.check_chains(changed := replace(self, rules=(*self.rules, rule)))
        intervention_checks.check_interventions(changed)
        return changed

    def parameters_named(self, name: str) -> list[str]:
        """Return the model's spelling of a parameter's name; or of each group's, if the parameter goes by group."""
        base, groups = name_and_groups(normal := normal_name(str(name)))
        if normal in self.definitions:
            return [normal]
        parts = ((known, *name_and_groups(known)) for known in self.definitions)
        if found := [known for known, its_base, its_groups in parts if its_base == base and {*groups} <= {*its_groups}]:
            return found
        if normal in self.quantities:
            raise InputError(f"{normal} is a quantity, which follows from the counts, and cannot be set")
        raise unknown("parameter", name, self.definitions)

    def parameter(self, name: str) -> str:
        """Return the model's spelling of one parameter's name."""
        if len(found := self.parameters_named(name)) > 1:
            raise InputError(f"{name} goes by group, so name one of {first_few(found, 8)}")
        return found[0]

    def compartment(self, name: str) -> str:
        """Return the model's spelling of the name of a compartment, or of a part of one."""
        self.cells_named(normal := normal_name(str(name)))
        return normal

    def cells_named(self, name: str) -> list[str]:
        return [name] if name in self.cells else select(self.cells, name)

    def shared_out(self, name: str) -> dict[str, float]:
        """Return the share of a compartment's start that is in each cell: all are in its first stage, by group."""
        return shares_of_start({key: self.cells[key] for key in self.cells_named(name)}, self.values)

    @cached_property
    def compartments(self) -> tuple[str, ...]:
        """The compartments' names as written, in order. Groups and durations split them into hidden states."""
        return tuple(dict.fromkeys(cell.compartment for cell in self.cells.values()))

    @cached_property
    def states(self) -> tuple[str, ...]:
        return tuple(name for name, cell in self.cells.items() if cell.compartment not in self.counters)

    @cached_property
    def infected_states(self) -> Collection[str]:
        """The states of the infected compartments. They are a dict's keys, which keep their order and are fast."""
        return dict.fromkeys(name for c in self.infected for name in self.cells_named(c))

    @cached_property
    def tallies(self) -> tuple[str, ...]:
        """The running sums that follow the states in a trajectory."""
        counters = (name for name, cell in self.cells.items() if cell.compartment in self.counters)
        return (*TALLIES, *self.named_events, *self.group_tallies, *counters)

    @cached_property
    def named_events(self) -> tuple[str, ...]:
        """The names of flows, rules and campaigns' moves."""
        flows = (name for flow in self.flows for name in flow.tallies if name not in self.cells)
        moves = (move.name for change in self.changes for move in change.moves)
        named = (*flows, *self.more_events, *(rule.name for rule in self.rules), *moves)
        return tuple(dict.fromkeys(filter(None, named)))

    @property
    def has_triggers(self) -> bool:
        """Whether any change waits for a condition."""
        return any(change.when is not None for change in self.changes)

    @property
    def written_population(self) -> float:
        return sum(self._written_counts[name] for name in self.states)

    @cached_property
    def _written_counts(self) -> dict[str, float]:
        value_of = partial(evaluate, values=self.values, zero_wins=True, done={})
        return {name: finite(f"initial {name}", value_of(cell.start), 0, 1e18) for name, cell in self.cells.items()}

    @cached_property
    def starting_counts(self) -> dict[str, float]:
        """The starting count of each cell. Each group's first state makes up for the counts that were set."""
        scaled = {name: tidy(count * self.scale) for name, count in self._written_counts.items()}
        fixed: dict[str, float] = {}
        for name, count in self.fixed_initial.items():
            fixed |= {cell: count * share for cell, share in self.shared_out(name).items()}
        return with_counts_set(self.cells, self.states, scaled, fixed)

    @cached_property
    def start(self) -> dict[str, float]:
        """The starting count of each state."""
        return {name: self.starting_counts[name] for name in self.states}

    @cached_property
    def initial(self) -> dict[str, float]:
        """The starting count of each compartment."""
        return {name: tidy(count) for name, count in self.by_compartment(self.starting_counts).items()}

    def by_state(self, counts: Floats) -> dict[str, float]:
        """Key an array that has a number for each state by the states' names."""
        return dict(zip(self.states, counts.tolist(), strict=True))

    def by_compartment(self, counts: Mapping[str, float]) -> dict[str, float]:
        """Sum the counts of cells over groups and stages."""
        sums: dict[str, float] = defaultdict(int)
        for name, count in counts.items():
            sums[self.cells[name].compartment] += count
        return dict(sums)

    @property
    def duration(self) -> float:
        return self.t_end - self.t_start

    @property
    def written_initial(self) -> dict[str, float]:
        """The starting count of each compartment as the file has it, before any scaling."""
        return self.by_compartment(self._written_counts)

    @property
    def population(self) -> float:
        """The number of people at the start."""
        return tidy(sum(self.start.values()))

    @cached_property
    def parameters(self) -> dict[str, float]:
        """The value of each parameter, at the start."""
        return self.formulas.values({})

    @cached_property
    def values(self) -> dict[str, float]:
        """The parameters and the time, at the start."""
        return self.parameters | {TIME: self.t_start}

    @cached_property
    def formulas(self) -> Formulas:
        return Formulas(self.definitions, {*self.cells, *self.totals, *self.quantities}, self.t_start)

    @cached_property
    def varies(self) -> bool:
        """Whether any rate, chance or parameter changes over time."""
        formulas = (*(f.rate for f in self.flows), *(r.chance for r in self.rules), *self.formulas.ordered.values())
        return bool(self.changes) or any(TIME in names(formula) for formula in formulas)

    @cached_property
    def rates_vary(self) -> bool:
        """Like `varies`, but it ignores a parameter that is unused or times zero."""
        from .rules import rules_of  # it needs this module

        rates = {*(flow.rate for flow in self.flows), *(c for rule in rules_of(self) for c in rule.chance.values())}
        formulas, done = self.formulas.written_out({}), dict[Call, Expr]()
        return bool(self.changes) or any(TIME in names(substitute(rate, formulas, done)) for rate in rates)


def with_fit_of(model: Model, other: Model) -> Model:
    """Give a model the `fitted_on` of another, both as it is used and in the table that is saved."""
    table = {key: value for key, value in model.outline.table.items() if key != "fitted_on"}
    table |= {key: value for key, value in other.outline.table.items() if key == "fitted_on"}
    if table == model.outline.table and model.fitted_on is other.fitted_on:
        return model
    return replace(model, outline=replace(model.outline, table=table), fitted_on=other.fitted_on)
