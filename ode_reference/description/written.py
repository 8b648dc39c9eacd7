"""The names and formulas that changes and rules are written with, read against a model.

They are kept as written and worked out when they are used, so that they follow `with_parameters`.
"""

from collections.abc import Collection, Iterable, Sequence

from ode_reference.algebra.expressions import TIME, Expr, evaluate, names, substitute, to_text
from ode_reference.algebra.parser import RESERVED, is_name, name_and_groups, normal_name, parse_formula, part_name
from ode_reference.errors import InputError, finite, first_few, located

from .model import TALLIES, Model
from .parts import destination


def own_names(model: Model) -> set[str]:
    """Return the names that the model defines. They come before `t`, `pi`, `prevalence` and the running sums."""
    parameters = (name_and_groups(name)[0] for name in model.definitions)
    return {*parameters, *model.compartments, *model.totals, *model.quantities}


def of_parameters(model: Model, key: str, value: object) -> Expr:
    """Read the value of a `key`: a number, or a formula of parameters and time."""
    if not isinstance(value, str):
        return finite(key, value)
    with located(key):
        formula = parse_formula(value, own := own_names(model))
        parameters = {name_and_groups(name)[0] for name in model.definitions}
        for name in sorted(names(formula) - {TIME}):
            if name_and_groups(name)[0] in {*own, *model.tallies, "prevalence"} - parameters:
                raise InputError(f"this may use parameters, but not {name}")
            model.parameters_named(name)
    return formula if names(formula) else finite(key, evaluate(formula, {}))


def as_written(formula: Expr) -> float | str:
    return formula if isinstance(formula, float) else to_text(formula)


def for_group(model: Model, formula: Expr, group: Collection[str]) -> Expr:
    """Replace each parameter that goes by group with that of this group."""

    def of_group(name: str) -> str:
        known, allowed = model.parameters_named(name), {*group, *name_and_groups(name)[1]}
        if not (found := [part for part in known if allowed.issuperset(name_and_groups(part)[1])]):
            raise InputError(f"{name} goes by group, so name one of {first_few(known, 8)}")
        return found[0]

    by_group = names(formula).difference(model.definitions, [TIME])
    return substitute(formula, {name: of_group(name) for name in sorted(by_group)}) if by_group else formula


def parameters_in(model: Model, formulas: Iterable[Expr]) -> set[str]:
    """Return the parameters that the formulas use, directly or through others, in any group."""
    used = {name for formula in formulas for name in names(formula)} - {TIME}
    return model.formulas.inputs_of(part for name in used for part in model.parameters_named(name))


def why_not_fixed(model: Model, formula: Expr) -> str | None:
    """Say what makes a formula's value change during a run, if anything does."""
    if TIME in names(formula):
        return "it uses t"
    for name in sorted(parameters_in(model, [formula])):
        if any(name in change.set for change in model.changes):
            return f"a change sets {name}"
        if TIME in names(model.definitions[name].formula):
            return f"{name} changes over time"
    return None


def fixed_value(model: Model, key: str, formula: Expr) -> float:
    """Return the value of a formula that must stay the same throughout a run."""
    if isinstance(formula, float):
        return formula
    with located(key):
        if cause := why_not_fixed(model, formula):
            raise InputError(f"{to_text(formula)} must stay fixed during a run, but {cause}")
        value = evaluate(for_group(model, formula, ()), model.values)
    return finite(shown(key, formula), value)


def shown(key: str, formula: Expr) -> str:
    """Name a key for a message about its value, with its formula if it has one."""
    return key if isinstance(formula, float) else f"{key} = {to_text(formula)}"


def listed(key: str, given: object) -> tuple[str, ...]:
    """Read a name, or a list of names."""
    items = [given] if isinstance(given, str) else list(given) if isinstance(given, Iterable) else [given]
    if not all(isinstance(item, str) for item in items):
        raise InputError(f"`{key}` is a name or a list of names, not {given!r:.60}")
    found = tuple(normal_name(str(item)) for item in items)
    if twice := [name for name in found if found.count(name) > 1]:
        raise InputError(f"`{key}` lists {twice[0]} twice")
    return found


def living(model: Model, name: str) -> str:
    """Return the model's spelling of a compartment that people can be moved into or out of, or of a part of one."""
    if (base := name_and_groups(part := model.compartment(name))[0]) in model.counters:
        raise InputError(f"a move is between living compartments, and {base} is a counter")
    return part


def origins_of(model: Model, given: object) -> tuple[str, ...]:
    """Read a `from`: a compartment, a part such as S[f], "*" for all the living, or a list of those."""
    everybody = [name for name in model.compartments if name not in model.counters]
    parts = map(name_and_groups, listed("from", given))
    wanted = (part_name(name, groups) for base, groups in parts for name in (everybody if base == "*" else [base]))
    return tuple(living(model, name) for name in wanted)


def between_states(model: Model, origins: Sequence[str], target: str) -> dict[str, str]:
    """Return the state that each state of the `origins` leads to. Those who are there already are left out."""
    states = (state for name in origins for state in model.cells_named(name))
    ends = {state: destination(model.cells, model.groupings, model.cells[state], target) for state in states}
    return {state: end for state, end in ends.items() if state != end}


def tally_name(model: Model, given: object) -> str | None:
    """Read the `name` of a rule or a move. It may be shared with flows, rules and moves, whose events then add up."""
    if given is None:
        return None
    if not isinstance(given, str) or not is_name(name := normal_name(given)):
        raise InputError(f"name {given!r:.60}: a name is letters, digits and _, with no digit first")
    taken = {
        "a function": RESERVED,
        "reported for every model": TALLIES,
        "a compartment": model.compartments,
        "a total": model.totals,
        "a quantity": model.quantities,
        "a parameter": own_names(model),
    }
    for kind, others in taken.items():
        if name in others:
            raise InputError(f"'{name}' needs another name: it is already {kind}")
    return name
