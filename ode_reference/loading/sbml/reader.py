"""An SBML file, as the table of a model file."""

from collections.abc import Mapping

from ode_reference.algebra.expressions import TIME, Call, Expr, call, evaluate, names, substitute, to_text
from ode_reference.errors import InputError, held_notes, located, note, unknown
from ode_reference.loading.equations.table import flows_from_equations

from .document import Annotation, annotation_of, parsed, time_unit_of
from .events import changes_of
from .library import libsbml
from .reactions import Reaction, reactions_of
from .symbols import Symbols

_ASSUMED_DURATION = 100.0


def table_from_sbml(text: str) -> dict[str, object]:
    document = parsed(text)  # it owns the model's memory
    try:
        return _Translation(document.getModel()).table()
    except RecursionError:
        raise InputError("a formula is too deeply nested") from None


class _Translation:
    def __init__(self, model: libsbml.Model) -> None:
        self.model = model
        self.annotation = annotation_of(model)
        self.symbols = Symbols(model, self.annotation)
        self.reactions, self.local_values = reactions_of(model, self.symbols)
        if not (self.reactions or self.symbols.rate_rules):
            raise InputError("the SBML model has no reaction or rate rule that changes a species")
        self.ours = self.symbols.renamed(list(self.local_values))

    def table(self) -> dict[str, object]:
        symbols, ours, starts = self.symbols, self.ours, self.symbols.frozen_starts()
        quantities = [n for n in symbols.rules if n in symbols.of_state or n in self.annotation.quantities]
        constants = {n: f for n, f in (starts | symbols.rules).items() if n not in (*symbols.states, *quantities)}
        changes = self._changes()
        for name in self.annotation.infected:
            if name not in symbols.states:
                raise InputError(f"the hivabm annotation: {unknown('compartment', name, symbols.states)}")
        table: dict[str, object] = {
            "title": self.model.getName(),
            "citation": self.annotation.citation,
            "time_unit": self.annotation.time_unit or time_unit_of(self.model),
            "t_start": self.annotation.t_start,
            "t_end": _end_time(self.annotation, changes),
            "infected": [ours[name] for name in self.annotation.infected],
            "counters": [ours[name] for name in symbols.counters],
            "initial": {ours[name]: self._text(starts[name]) for name in (*symbols.compartments, *symbols.counters)},
            "labels": {ours[name]: about for name in symbols.states if (about := self._about(name))},
            "populations": {ours[n]: [ours[m] for m in ms] for n, ms in symbols.totals.items() if ours[n] != "N"},
            "parameters": {ours[n]: self._parameter(n, f) for n, f in {**constants, **self.local_values}.items()},
            "quantities": {ours[n]: self._text(symbols.rules[n]) for n in quantities if n not in symbols.totals},
            "change": list(changes.values()),
        }
        table["flow"] = [flow for reaction in self.reactions for flow in self._flows(reaction, table)]
        if symbols.rate_rules:
            slopes = {name: call("*", symbols.size(name), rule) for name, rule in symbols.rate_rules.items()}
            table["equations"] = {ours[name]: self._text(slope) for name, slope in slopes.items()}
        return table

    def _text(self, formula: Expr) -> float | str:
        ours = substitute(formula, self.ours)
        return ours if isinstance(ours, float) else to_text(ours)

    def _about(self, name: str) -> str:
        about = str(self.symbols.items[name].getName()) if name in self.symbols.items else ""
        return "" if about == name else about

    def _parameter(self, name: str, formula: Expr) -> dict[str, object]:
        source = self.annotation.sources.get(name, "")
        words = {"about": self._about(name), "source": source}
        if (times := self.annotation.corners.get(name)) and names(formula) == {TIME}:
            return {"times": times, "values": [evaluate(formula, {TIME: time}) for time in times], **words}
        return {"value": self._text(formula), **words}

    def _changes(self) -> dict[float, dict[str, object]]:
        ours = self.ours
        return {
            at: {
                "at": at,
                "set": {ours[name]: value for name, value in change.values.items()},
                "move": [{"from": ours[a], "to": ours[b], "share": share} for a, b, share in change.moves],
            }
            for at, change in changes_of(self.model, self.symbols, self.annotation.t_start).items()
        }

    def _flows(self, reaction: Reaction, table: Mapping[str, object]) -> list[dict[str, object]]:
        origin, target = (end and self.ours[end] for end in (reaction.origin, reaction.target))
        words = {"about": reaction.about, "written_as": f"reaction {reaction.id}"}
        if reaction.id in self.annotation.flow_names:
            words["name"] = self.annotation.flow_names[reaction.id]
        if not (reaction.reversible and _subtracts(reaction.rate)):
            return [{"from": origin, "to": target, "rate": self._text(reaction.rate), **words}]
        # Its law is a net rate, and individuals go each way.
        sides = {origin: call("neg", reaction.rate), target: reaction.rate}
        equations = {name: self._text(slope) for name, slope in sides.items() if name}
        with located(f"reaction {reaction.id}"), held_notes():
            flows = flows_from_equations({**table, "equations": equations, "flow": [reaction]})
        if origin and target and not all("from" in flow and "to" in flow for flow in flows):
            raise InputError(f"reaction {reaction.id}: its law has no forward and backward part; write two reactions")
        return [{**flow, **words} for flow in flows]


def _subtracts(expr: Expr) -> bool:
    return isinstance(expr, Call) and (expr.op == "neg" or any(map(_subtracts, expr.args)))


def _end_time(annotation: Annotation, changes: Mapping[float, object]) -> float:
    if annotation.t_end is not None:
        return annotation.t_end
    latest = max(changes, default=annotation.t_start) - annotation.t_start
    t_end = annotation.t_start + max(_ASSUMED_DURATION, 2 * latest)
    note(f"SBML gives no end time, so {t_end:g} is assumed; --t-end sets another")
    return t_end
