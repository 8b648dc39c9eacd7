"""Parse an SBML file, and refuse what has no meaning for individuals."""

import re
from xml.parsers import expat

from ode_reference.errors import InputError

from .library import libsbml

DAYS_IN = {"hour": 1 / 24, "day": 1, "week": 7, "month": 365.25 / 12, "year": 365.25}
_DEEPEST = 200  # libsbml recurses without a limit
_DECLARATION = '<?xml version="1.0" encoding="UTF-8"?>'


def parsed(text: str) -> libsbml.SBMLDocument:
    # The text is decoded by now, whatever its declaration says. Lines keep their numbers.
    text = _DECLARATION + re.sub(r"^(\s*)<\?xml[^>]*\?>", r"\1", text)
    _check_xml(text)
    document = libsbml.readSBMLFromString(text)
    for error in map(document.getError, range(document.getNumErrors())):
        # Other tools put up with faulty notes and annotations, which we do not read.
        if error.getSeverity() >= libsbml.LIBSBML_SEV_ERROR and not _is_about_words(error.getErrorId()):
            detail = " ".join(error.getMessage().strip().split("\n")[-1].split())
            raise InputError(f"line {error.getLine()}: not valid SBML: {error.getShortMessage()}. {detail:.300}")
    if document.getModel() is None:
        raise InputError("the SBML file holds no model")
    for plugin in map(document.getPlugin, range(document.getNumPlugins())):
        package = plugin.getPackageName()
        if document.getLevel() > 2 and package != "l3v2extendedmath" and document.getPackageRequired(package):
            raise InputError(f"the SBML package '{package}' is not read; export the model as plain SBML")
    if document.getLevel() == 1 and not document.setLevelAndVersion(2, 4, False):
        raise InputError("this SBML Level 1 file cannot be converted; export it as Level 2 or 3")
    _check_features(document.getModel())
    return document


def _is_about_words(code: int) -> bool:
    return code // 100 in (104, 108, 994)


def _check_xml(text: str) -> None:
    depth = 0

    def deeper(step: int) -> None:
        nonlocal depth
        depth += step
        if depth > _DEEPEST:
            raise InputError(f"the XML is nested more than {_DEEPEST} deep")

    def refuse_entity(name: str, *_: object) -> None:
        raise InputError(f"the XML defines the entity '{name}', which SBML does not allow")

    parser = expat.ParserCreate()
    parser.StartElementHandler = lambda *_: deeper(1)
    parser.EndElementHandler = lambda _: deeper(-1)
    parser.EntityDeclHandler = refuse_entity
    try:
        parser.Parse(text, True)
    except expat.ExpatError as error:
        raise InputError(f"line {error.lineno}: the XML is damaged: {expat.ErrorString(error.code)}") from None


def _check_features(model: libsbml.Model) -> None:
    for rule in model.getListOfRules():
        if rule.isAlgebraic():
            shown = libsbml.formulaToL3String(rule.getMath())
            raise InputError(f"the algebraic rule 0 = {shown} is not read; write it as an assignment rule")
    for holder in (model, *model.getListOfSpecies()):
        if holder.isSetConversionFactor():
            raise InputError(f"{holder.getId()} has a conversion factor, but a reaction moves one individual")
    declared = model.getListOfCompartments(), model.getListOfSpecies(), model.getListOfParameters()
    seen = set()
    for name in (item.getId() for items in (*declared, model.getListOfReactions()) for item in items):
        if name in seen:
            raise InputError(f"the id '{name}' is used twice")
        seen.add(name)


def plain_unit(word: str) -> str:
    """As `DAYS_IN` spells it."""
    return word.strip(" .").lower().removesuffix("s")


def time_unit_of(model: libsbml.Model) -> str:
    unit = model.getUnitDefinition(model.getTimeUnits() or "time")
    if unit is None or unit.getNumUnits() != 1 or not (second := unit.getUnit(0)).isSecond():
        return ""
    days = second.getMultiplier() * 10.0 ** min(second.getScale(), 99) / 86_400
    return next((name for name, length in DAYS_IN.items() if abs(days / length - 1) < 0.02), "")
