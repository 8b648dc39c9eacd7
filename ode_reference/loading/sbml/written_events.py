"""A model's changes as SBML events, and the formulas that its parameters then follow."""

from collections.abc import Iterable, Iterator, Mapping
from dataclasses import dataclass
from itertools import groupby

from ode_reference.algebra.expressions import TIME, Call, Expr, call, evaluate, minus, names, substitute, sum_of
from ode_reference.description.changes import times_of
from ode_reference.description.flows import tallies_of
from ode_reference.description.model import Model
from ode_reference.description.parts import Campaign, Flow
from ode_reference.description.triggers import triggers_of
from ode_reference.errors import first_few, note

from .moves import share_for_count
from .straight_lines import straight_lines


@dataclass(frozen=True)
class WrittenEvent:
    trigger: Expr  # with SBML's own operators for comparisons and logic
    assignments: Mapping[str, Expr]
    persistent: bool


def piecewise(value: Expr, unless_negative: Expr, otherwise: Expr) -> Expr:
    return Call("piecewise", (value, Call(">=", (unless_negative, 0.0)), otherwise))


class WrittenEvents:
    """A trigger's registers become parameters, and each running sum that a condition uses becomes a species."""

    def __init__(self, model: Model) -> None:
        self._model, self._triggers = model, triggers_of(model)
        self.registers = self._triggers.registers
        self._timed = [c for c in model.changes if c.when is None and self._triggers.formulas.keys().isdisjoint(c.set)]
        gradual = {name for change in self._timed if change.over for name in change.set}
        #: The parameters that need no rule. Events may set these.
        self.plain = {name for name, entry in model.definitions.items() if not names(entry.formula)}
        self.plain -= {*gradual, *self._triggers.formulas}
        self.changed = {name for change in self._timed for name in change.set} | {*self.registers}
        watched = set[str]().union(*(names(row.condition) for row in self._triggers.rows))
        self.sums = [n for n in model.tallies if n in watched.difference(model.cells, model.totals, model.definitions)]

    @property
    def campaigns(self) -> list[Campaign]:
        rows, periods = self._triggers.rows, self._triggers.periods
        return [*(c for period in periods for c in period.campaigns), *(c for row in rows for c in row.campaigns)]

    def over_time(self, name: str) -> Expr:
        """Return the rule for a parameter that is not plain."""
        if name in self._triggers.formulas:
            return self._triggers.formulas[name]
        formula = self._model.definitions[name].formula
        if isinstance(formula, Call) and formula.op == "table":
            formula = straight_lines(formula.args[1::2], formula.args[2::2])
        starts = [times_of(self._model, change)[0] for change in self._timed if name in change.set]
        later = (period for period in self._triggers.periods if starts and period.start >= min(starts))
        for line, group in groupby(later, lambda period: period.parameters[name]):
            periods = list(group)
            ends = periods[0].start, periods[-1].end
            new = straight_lines(ends, [evaluate(line, {TIME: time}) for time in ends]) if names(line) else line
            formula = piecewise(new, minus(TIME, float(ends[0])), formula)
        return formula

    def events(self) -> Iterator[WrittenEvent]:
        """Yield the events in the order of their priorities. Each sees what those before it have done."""
        model = self._model
        for period in self._triggers.periods:
            due = Call(">=", (TIME, float(period.start)))
            setting = (name for c in self._timed if times_of(model, c)[0] == period.start for name in c.set)
            if values := {name: period.parameters[name] for name in setting if name in self.plain}:
                yield WrittenEvent(due, values, persistent=True)
            for campaign in period.campaigns:
                if counts := self._counts_after([campaign]):
                    yield WrittenEvent(due, counts, persistent=True)
        # A counter's species has its start, which its running sum lacks.
        counters = {name: minus(name, float(n)) for name, n in model.starting_counts.items() if name not in model.start}
        for row in self._triggers.rows:
            assignments = {**row.assignments, **self._counts_after(row.campaigns)}
            yield WrittenEvent(_as_logic(row.condition, counters), assignments, persistent=False)

    def _counts_after(self, campaigns: Iterable[Campaign]) -> dict[str, Expr]:
        """Return the counts that the campaigns change, as formulas of those before the first."""
        counts: dict[str, Expr] = {}
        for campaign in (campaign for campaign in campaigns if campaign.share or campaign.count):
            share = campaign.share or share_for_count(campaign.count or 0.0, sum_of(campaign.moves))
            changes: dict[str, list[Expr]] = {}
            for origin, target in campaign.moves.items():
                moved = call("*", share, origin)
                counted = tallies_of(self._model, Flow(origin, target, 0.0, tallies=(campaign.name or "",)))
                changes.setdefault(origin, []).append(call("neg", moved))
                for name in (target, *(name for name in counted if name in self.sums)):
                    changes.setdefault(name, []).append(moved)
            counts |= {name: substitute(sum_of([name, *terms]), counts) for name, terms in changes.items()}
        return counts

    def _cannot_be_read_back(self) -> bool:
        """The reader needs a count to be alone in its event and to have one target, and takes no summed move."""
        counted = [campaign for campaign in self.campaigns if campaign.count]
        shared = any(len(row.campaigns) > 1 and any(c.count for c in row.campaigns) for row in self._triggers.rows)
        is_summed = any(name in self.sums for campaign in self.campaigns for name in self._counts_after([campaign]))
        return shared or is_summed or any(len(set(campaign.moves.values())) > 1 for campaign in counted)

    def note_what_is_lost(self) -> None:
        model, moves = self._model, [move for change in self._model.changes for move in change.moves]
        if model.rules:
            rules = first_few([rule.name or str(rule) for rule in model.rules], 6, "; ")
            note(f"SBML has no partners, so the file has the well-mixed model without its rules ({rules})")
        if any(move.order not in (None, "random") for move in moves):
            note("SBML has no partners, so the file's campaigns move people at random, whatever their `order`")
        if unnamed := [move.name for move in moves if move.name and move.name not in self.sums]:
            note(f"the file does not count the moves named {first_few(list(dict.fromkeys(unnamed)), 6)}")
        if self._cannot_be_read_back():
            note("other tools can run the file, but hivabm cannot read its campaigns back; keep the model's own file")
        formulas = [f for change in model.changes for f in (change.at, change.over)] + [move.amount for move in moves]
        formulas += [formula for change in self._timed for formula in change.set.values()]
        if used := sorted(set[str]().union(*map(names, formulas)) - {TIME}):
            note(f"the file's events take the present values of {', '.join(used)}, and do not follow if those are set")


def _as_logic(condition: Expr, replacements: Mapping[str, Expr]) -> Expr:
    """Rewrite a formula that is 1 or 0 with comparisons and logic, in which other tools can find where it turns."""
    match condition:
        case Call("min" | "max" as op, parts):
            return Call("and" if op == "min" else "or", tuple(_as_logic(part, replacements) for part in parts))
        case Call("+", (1.0, Call("neg", (opposite,)))):
            return Call("not", (_as_logic(opposite, replacements),))
        case Call("step", (gap,)):
            return Call(">=", (substitute(gap, replacements), 0.0))
    return Call(">=", (condition, 0.5))
