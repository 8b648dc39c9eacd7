"""A model as SBML Level 3 Version 2, with its groups and stages written out."""

import re
import unicodedata
from typing import TypeVar
from xml.sax.saxutils import escape

from ode_reference.algebra.expressions import TIME, Call, Expr, call, evaluate, names, substitute, sum_of
from ode_reference.algebra.parser import is_name
from ode_reference.description.checks import with_totals
from ode_reference.description.flows import effective_flows, tallies_of
from ode_reference.description.model import Model
from ode_reference.description.parts import Flow

from .annotation import Annotation
from .document import DAYS_IN, plain_unit
from .library import NAMESPACE, libsbml
from .written_events import WrittenEvents, piecewise

_Element = TypeVar("_Element")
_PLACE = "@place"  # the one SBML compartment, which no user's name can be
_TYPES = {
    "+": libsbml.AST_PLUS,
    "neg": libsbml.AST_MINUS,
    "*": libsbml.AST_TIMES,
    "/": libsbml.AST_DIVIDE,
    "^": libsbml.AST_FUNCTION_POWER,
    "exp": libsbml.AST_FUNCTION_EXP,
    "log": libsbml.AST_FUNCTION_LN,
    "sin": libsbml.AST_FUNCTION_SIN,
    "cos": libsbml.AST_FUNCTION_COS,
    "tanh": libsbml.AST_FUNCTION_TANH,
    "min": libsbml.AST_FUNCTION_MIN,
    "max": libsbml.AST_FUNCTION_MAX,
    # Only SBML has these.
    ">=": libsbml.AST_RELATIONAL_GEQ,
    "==": libsbml.AST_RELATIONAL_EQ,
    "and": libsbml.AST_LOGICAL_AND,
    "or": libsbml.AST_LOGICAL_OR,
    "not": libsbml.AST_LOGICAL_NOT,
    "root": libsbml.AST_FUNCTION_ROOT,
    "piecewise": libsbml.AST_FUNCTION_PIECEWISE,
    "time": libsbml.AST_NAME_TIME,
}


def sbml_text(model: Model) -> str:
    """SBML's time starts at 0, so the model's own `t` is a rule: `t_start` + time."""
    document = libsbml.SBMLDocument(3, 2)
    _Writer(model, document.createModel()).write()
    return str(libsbml.writeSBMLToString(document))


def _set(element: _Element, **attributes: object) -> _Element:
    """Set an element's attributes, which have the names that SBML gives them, and return the element."""
    for name, value in attributes.items():
        getattr(element, f"set{name[0].upper()}{name[1:]}")(value)
    return element


class _Writer:
    def __init__(self, model: Model, out: libsbml.Model) -> None:
        self.model, self.out = model, out
        self.flows, self.events = effective_flows(model), WrittenEvents(model)
        self.ids: dict[str, str] = {}
        self.taken = {"time"}
        self.flow_names: dict[str, str] = {}
        # Plain names first, so that they keep their spelling.
        for name in sorted((*model.cells, *model.totals, *model.definitions), key=lambda name: not is_name(name)):
            self.id(name)
        for name in self.events.sums:
            self.ids[name] = self.fresh(f"{name}_so_far")
        self.ids[TIME], self.ids[_PLACE] = self.fresh("t"), self.fresh("population")
        emptied = {state: 0.0 for campaign in self.events.campaigns if campaign.share == 1 for state in campaign.moves}
        #: The values at the start, with nobody in the compartments that a change empties.
        self.emptiest = model.values | with_totals(model.totals, model.starting_counts | emptied)
        self.emptiest = dict.fromkeys(self.events.sums, 0.0) | self.emptiest

    def fresh(self, wanted: str) -> str:
        spelled = "".join(c if c.isascii() else unicodedata.name(c, "_").split()[-1].lower() for c in wanted)
        unique = re.sub(r"^(?=\d|$)", "_", re.sub(r"\W+", "_", spelled.removesuffix("]").removeprefix("@")))
        while unique in self.taken:
            unique += "_"
        self.taken.add(unique)
        return unique

    def id(self, name: str) -> str:
        if name not in self.ids:
            self.ids[name] = self.fresh(name)
        return self.ids[name]

    def node(self, expr: Expr) -> libsbml.ASTNode:
        """Translate a formula into SBML's mathematics."""
        if isinstance(expr, str):
            return _set(libsbml.ASTNode(libsbml.AST_NAME), name=self.id(expr))
        if not isinstance(expr, Call):
            return _set(libsbml.ASTNode(libsbml.AST_REAL), value=float(expr))
        if expr.op == "step":
            return self.node(piecewise(1.0, expr.args[0], 0.0))
        if expr.op == "sqrt":
            return self.node(Call("root", (2.0, *expr.args)))
        node = libsbml.ASTNode(_TYPES[expr.op])
        if expr.op == "time":
            node.setName("time")
        for arg in expr.args:
            node.addChild(self.node(arg))
        return node

    def write(self) -> None:
        model = self.model
        self.out.setName(model.title)
        self._units()
        self._species()
        for name, members in model.totals.items():
            self._parameter(name, sum_of(members))
        for name, entry in model.definitions.items():
            self._parameter(
                name, model.parameters[name] if name in self.events.plain else self.events.over_time(name), entry.about
            )
        self._quantities()
        self._parameter(TIME, call("+", model.t_start, Call("time", ())))
        for number, flow in enumerate(self.flows, start=1):
            self._reaction(flow, self.fresh(f"flow_{number}"))
        self._events()
        self.out.setId(self.fresh(model.name))
        content = escape(self._annotation().model_dump_json(exclude_defaults=True))
        self.out.setAnnotation(f'<hivabm xmlns="{NAMESPACE}">{content}</hivabm>')

    def _units(self) -> None:
        _set(self.out, substanceUnits="item", extentUnits="item")
        if days := DAYS_IN.get(word := plain_unit(self.model.time_unit)):
            unit = _set(self.out.createUnitDefinition(), id=word).createUnit()
            unit.initDefaults()
            _set(unit, kind=libsbml.UNIT_KIND_SECOND, multiplier=days * 86_400)
            self.out.setTimeUnits(word)

    def _species(self) -> None:
        _set(self.out.createCompartment(), id=self.ids[_PLACE], size=1, constant=True)
        for name, count in (self.model.starting_counts | dict.fromkeys(self.events.sums, 0.0)).items():
            label = self.model.labels.get(name, "" if is_name(name) else name)
            species = _set(self.out.createSpecies(), id=self.id(name), name=label, compartment=self.ids[_PLACE])
            _set(species, initialAmount=count, hasOnlySubstanceUnits=True, boundaryCondition=False, constant=False)

    def _parameter(self, name: str, formula: Expr, about: str = "") -> None:
        parameter = _set(self.out.createParameter(), id=self.id(name), name=about, constant=False)
        if isinstance(formula, float):
            _set(parameter, value=formula, constant=name not in self.events.changed)
        else:
            _set(self.out.createAssignmentRule(), variable=self.id(name), math=self.node(formula))

    def _quantities(self) -> None:
        """In a quantity, a flow's name is its rate and a counter's is its count."""
        model = self.model
        used = set[str]().union(*map(names, model.quantities.values()))
        meanings: dict[str, Expr] = {}
        for name in used - {TIME, *model.cells, *model.totals, *model.definitions}:
            rates = [flow.rate for flow in self.flows if name in tallies_of(model, flow)]
            meanings[name] = sum_of(rates if name in model.tallies else model.cells_named(name))
        for name, formula in model.quantities.items():
            self._parameter(name, self._without_zero_over_zero(substitute(formula, meanings)))

    def _without_zero_over_zero(self, expr: Expr) -> Expr:
        """0/0 is 0 for us, and would stop other tools. That is spelt out wherever a divisor is known to be 0."""
        if not isinstance(expr, Call):
            return expr
        cleaned = Call(expr.op, tuple(map(self._without_zero_over_zero, expr.args)))
        if expr.op == "/" and evaluate(expr.args[1], self.emptiest, zero_wins=True) == 0:
            return Call("piecewise", (0.0, Call("==", (cleaned.args[0], 0.0)), cleaned))
        return cleaned

    def _reaction(self, flow: Flow, reaction_id: str) -> None:
        reaction = _set(self.out.createReaction(), id=reaction_id, name=flow.about, reversible=False)
        target = flow.target or next((name for name in flow.tallies if name in self.model.cells), None)
        sums = [(name, reaction.createProduct) for name in tallies_of(self.model, flow) if name in self.events.sums]
        for end, create in ((flow.origin, reaction.createReactant), (target, reaction.createProduct), *sums):
            if end is not None:
                _set(create(), species=self.id(end), stoichiometry=1, constant=True)
        for name in sorted(names(flow.rate).intersection(self.model.cells) - {flow.origin, target}):
            reaction.createModifier().setSpecies(self.id(name))
        reaction.createKineticLaw().setMath(self.node(self._without_zero_over_zero(flow.rate)))
        if named := [name for name in flow.tallies if name not in self.model.cells]:
            self.flow_names[reaction_id] = named[0]

    def _events(self) -> None:
        for name, start in self.events.registers.items():
            self._parameter(name, start)
        for number, written in enumerate(self.events.events(), start=1):
            event = _set(self.out.createEvent(), id=self.fresh(f"change_{number}"), useValuesFromTriggerTime=False)
            event.createPriority().setMath(self.node(-float(number)))
            trigger = self.node(self._without_zero_over_zero(written.trigger))
            _set(event.createTrigger(), initialValue=False, persistent=written.persistent, math=trigger)
            for name, formula in written.assignments.items():
                _set(event.createEventAssignment(), variable=self.id(name), math=self.node(formula))
        self.events.note_what_is_lost()

    def _annotation(self) -> Annotation:
        model, ids = self.model, self.ids
        return Annotation(
            t_start=model.t_start,
            t_end=model.t_end,
            time_unit=model.time_unit,
            citation=model.citation,
            clock=ids[TIME],
            compartments=[ids[name] for name in (*model.cells, *self.events.sums)],
            infected=[ids[name] for name in model.infected_states],
            counters=[ids[name] for name in (*model.cells, *self.events.sums) if name not in model.start],
            quantities=[ids[name] for name in model.quantities],
            flow_names=self.flow_names,
            spellings={
                key: name for name, key in ids.items() if key != name and is_name(name) and name not in self.events.sums
            },
            sources={ids[name]: entry.source for name, entry in model.definitions.items() if entry.source},
        )
