"""SBML reactions, as the movement of one individual."""

from collections import defaultdict
from dataclasses import dataclass

from ode_reference.algebra.expressions import Expr
from ode_reference.errors import InputError, finite, located

from .library import libsbml
from .symbols import Symbols


@dataclass(frozen=True)
class Reaction:
    id: str
    about: str
    origin: str | None
    target: str | None
    rate: Expr
    reversible: bool


def reactions_of(model: libsbml.Model, symbols: Symbols) -> tuple[list[Reaction], dict[str, float]]:
    """Those that move somebody, and their local parameters, each named REACTION_PARAMETER."""
    reactions: list[Reaction] = []
    values: dict[str, float] = {}
    for reaction in model.getListOfReactions():
        name, law = reaction.getId(), reaction.getKineticLaw()
        with located(f"reaction {name}"):
            if law is None or (reaction.isSetFast() and reaction.getFast()):
                raise InputError("it has no kinetic law" if law is None else "it is marked as fast, and so has no rate")
            local: dict[str, Expr] = {}
            for parameter in map(law.getParameter, range(law.getNumParameters())):
                own = f"{name}_{parameter.getId()}"
                while own in symbols.items or own in values:
                    own += "_"
                local[parameter.getId()] = own
                values[own] = finite(f"parameter {parameter.getId()}", parameter.getValue())
            origin, target = _ends(model, reaction, symbols)
            if origin or target:
                rate = symbols.math.read(law.getMath(), local)
                reactions.append(Reaction(name, reaction.getName(), origin, target, rate, reaction.getReversible()))
    return reactions, values


def _ends(model: libsbml.Model, reaction: libsbml.Reaction, symbols: Symbols) -> tuple[str | None, str | None]:
    """S + I -> 2 I leaves I as it is, and moves one from S."""
    net: dict[str, float] = defaultdict(float)
    for sign, references in ((-1, reaction.getListOfReactants()), (1, reaction.getListOfProducts())):
        for reference in references:
            name = reference.getSpecies()
            if name not in symbols.species:
                raise InputError(f"the file has no species '{name}'")
            if reference.isSetStoichiometryMath() or model.getInitialAssignment(reference.getId()):
                raise InputError(f"the stoichiometry of {name} is a formula; a reaction moves one individual")
            if name in symbols.states:
                unset = model.getLevel() > 2 and not reference.isSetStoichiometry()
                net[name] += sign * (1 if unset else reference.getStoichiometry())
    changes = {name: change for name, change in net.items() if change}
    if sorted(changes.values()) not in ([], [-1], [1], [-1, 1]):
        shown = ", ".join(f"{name} {change:+g}" for name, change in changes.items())
        raise InputError(
            f"it does not move exactly one individual ({shown}), as each event here does. "
            "Split it into reactions that do; the ODE stays the same"
        )
    by_sign = {change: name for name, change in changes.items()}
    return by_sign.get(-1), by_sign.get(1)
