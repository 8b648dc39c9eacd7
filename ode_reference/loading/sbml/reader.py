"""An SBML file, as the table of a model file."""

from collections.abc import Iterable, Mapping, Sequence

from ode_reference.algebra.expressions import TIME, Expr, call, evaluate, substitute, to_text
from ode_reference.errors import InputError, held_notes, located, note
from ode_reference.loading.equations.table import flows_from_equations

from .annotation import Annotation, annotation_of
from .document import parsed, plain_unit, time_unit_of
from .events import sorted_events, timed_changes
from .library import libsbml
from .reactions import NetRates, Reaction, reactions_of
from .roles import sounds_like_a_total
from .state_events import StateEvents
from .straight_lines import corners
from .symbols import Symbols, free_name

_ASSUMED_DURATION = 100.0
_MOST_TRIALS = 20


def table_from_sbml(text: str) -> dict[str, object]:
    document = parsed(text)  # it owns the model's memory
    try:
        return _Translation(document.getModel()).table()
    except RecursionError:
        raise InputError("a formula is too deeply nested") from None


class _Translation:
    def __init__(self, model: libsbml.Model) -> None:
        self.annotation = annotation_of(model)
        self.symbols = Symbols(model, self.annotation)
        self.reactions = reactions_of(self.symbols)
        if not (self.reactions or self.symbols.rate_rules):
            raise InputError("the SBML model has no reaction or rate rule that changes a species")
        self.ours = self.symbols.renamed()
        self.taken = set(self.ours.values())
        self.net_rates = NetRates(self.symbols)

    def table(self) -> dict[str, object]:
        symbols, ours, starts = self.symbols, self.ours, self.symbols.frozen_starts()
        quantities = [n for n in symbols.rules if n in symbols.of_state or n in self.annotation.quantities]
        constants = {n: f for n, f in (starts | symbols.rules).items() if n not in (*symbols.states, *quantities)}
        moments, others = sorted_events(symbols)
        timed, waiting = timed_changes(moments, symbols, ours), StateEvents(others, list(moments), symbols, ours)
        self.taken.update(waiting.parameters)
        table: dict[str, object] = {
            "title": symbols.model.getName(),
            "citation": self.annotation.citation,
            "time_unit": self._time_unit(),
            "t_start": self.annotation.t_start,
            "t_end": _end_time(self.annotation, timed),
            "infected": self._infected(),
            "counters": [ours[name] for name in symbols.counters],
            "initial": {ours[name]: self._text(starts[name]) for name in (*symbols.compartments, *symbols.counters)},
            "labels": {ours[name]: about for name in symbols.states if (about := self._about(name))},
            "populations": {ours[n]: [ours[m] for m in ms] for n, ms in symbols.totals.items() if ours[n] != "N"},
            "parameters": {ours[n]: self._parameter(n, f) for n, f in constants.items()} | waiting.parameters,
            "quantities": {ours[n]: self._text(symbols.rules[n]) for n in quantities if n not in symbols.totals},
            "change": [*timed.values(), *waiting.changes],
        }
        table["flow"] = [flow for reaction in self.reactions for flow in self._flows(reaction)]
        if symbols.rate_rules:
            slopes = {name: call("*", symbols.size(name), rule) for name, rule in symbols.rate_rules.items()}
            if not self.reactions:  # then every compartment needs an equation, though only events may change it
                slopes |= {name: 0.0 for name in symbols.states if name not in slopes}
            table["equations"] = {ours[name]: self._text(slope) for name, slope in slopes.items()}
            table["counters"] = self._counters(table)
        return table

    def _text(self, formula: Expr) -> float | str:
        ours = substitute(formula, self.ours)
        return ours if isinstance(ours, float) else to_text(ours)

    def _about(self, name: str) -> str:
        about = str(self.symbols.items[name].getName()) if name in self.symbols.items else ""
        return "" if about == name else about

    def _time_unit(self) -> str:
        """The annotation's word, unless the file's units now say otherwise."""
        defined, word = time_unit_of(self.symbols.model), self.annotation.time_unit
        return word if word and defined in ("", plain_unit(word)) else defined

    def _infected(self) -> list[str]:
        if gone := [name for name in self.annotation.infected if name not in self.symbols.compartments]:
            note(f"{', '.join(gone)} was written as infected, but is no compartment now; --infected says who is")
        return [self.ours[name] for name in self.annotation.infected if name not in gone]

    def _parameter(self, name: str, formula: Expr) -> dict[str, object]:
        words = {"about": self._about(name), "source": self.annotation.sources.get(name, "")}
        if times := sorted(corners(formula) or ()):
            # Without the rounding of a long sum, which could leave a rate of 0 just below it.
            values = [evaluate(formula, {TIME: time}) for time in times]
            noise = 1e-12 * max(map(abs, values))
            return {"times": times, "values": [value if abs(value) > noise else 0.0 for value in values], **words}
        return {"value": self._text(formula), **words}

    def _counters(self, table: Mapping[str, object]) -> list[str]:
        """List the counters, including the species whose rate rules only count."""
        symbols = self.symbols
        counters = [self.ours[name] for name in symbols.counters]
        people = symbols.event_targets.union(symbols.counters, self.annotation.infected, *symbols.totals.values())
        candidates = [self.ours[name] for name in symbols.rate_rules if name in symbols.idle - people]
        if not 0 < len(candidates) < len(symbols.compartments):
            return counters
        for name in (totals := _running_totals(candidates, table, counters)):
            note(f"no rate depends on {name}, so its rate rule is read as a running total, and not as living people")
        return counters + totals

    def _flows(self, reaction: Reaction) -> list[dict[str, object]]:
        origin, target = (end and self.ours[end] for end in (reaction.origin, reaction.target))
        with located(place := f"reaction {reaction.id}"):
            forward, backward = self.net_rates.each_way(reaction)
            totals = [name for name in (reaction.target, *reaction.counted) if name in self.symbols.counters]
            if backward != 0 and totals:
                raise InputError(f"it runs both ways, but {totals[0]} is a running total; write two reactions")
        flows: list[dict[str, object]] = []
        name = self.annotation.flow_names.get(reaction.id, reaction.id if reaction.counted else None)
        name = name and free_name(name, self.taken)
        if origin or target:
            flows.append({"from": origin, "to": target, "rate": self._text(forward), "name": name})
        if backward != 0:
            flows.append({"from": target, "to": origin, "rate": self._text(backward)})
        for counter, step in reaction.counted.items():
            flows.append({"to": self.ours[counter], "rate": self._text(call("*", step, forward))})
            if origin or target:
                note(
                    f"{place} also adds to {self.ours[counter]}, which is read as a counter, and not as living people. "
                    "Among the agents it counts events of its own at that rate; with --infected, incidence.csv has "
                    f"the reaction's own events as {name}"
                )
        return [flow | {"about": reaction.about, "written_as": place} for flow in flows]


def _end_time(annotation: Annotation, times: Iterable[float]) -> float:
    if annotation.t_end is not None:
        return annotation.t_end
    latest = max(times, default=annotation.t_start) - annotation.t_start
    t_end = annotation.t_start + max(_ASSUMED_DURATION, 2 * latest)
    note(f"SBML gives no end time, so {t_end:g} is assumed; --t-end sets another")
    return t_end


def _running_totals(candidates: Sequence[str], table: Mapping[str, object], counters: Sequence[str]) -> list[str]:
    """Pick the `candidates` whose equation gains nobody from a compartment, but only counts.

    A candidate has a rate rule, and no rate depends on it. That is also true of R in the SIR model.
    """

    def inferred(totals: Sequence[str]) -> list[dict[str, object]] | None:
        try:
            with held_notes():
                return flows_from_equations({**table, "counters": [*counters, *totals]})
        except InputError:
            return None

    totals: list[str] = []
    if (flows := inferred(totals)) is None:
        # Two equations may gain the same people. As few as will do are taken for totals.
        totals = sorted(candidates, key=sounds_like_a_total)
        if (flows := inferred(totals)) is None:
            return []
        for name in totals[:_MOST_TRIALS]:
            fewer = [other for other in totals if other != name]
            if (found := inferred(fewer)) is not None:
                totals, flows = fewer, found
    joined = {flow.get("to") for flow in flows if "from" in flow}
    entered = {flow.get("to") for flow in flows}
    return [name for name in candidates if name in totals or name in entered - joined]
