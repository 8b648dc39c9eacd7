"""What each theory is called, and what the well-mixed ODE leaves out."""

from collections.abc import Iterable

import pandas as pd

from ode_reference import Model

THEORIES = {"ode": "ODE", "network_ode": "network ODE"}  # by the name of their column
WITHOUT_RULES = "without the rules"
#: The column of a saved table that says what its ODE leaves out. Only tables that need it have it.
ODE_NOTE = "ode_note"


def ode_note(model: Model, *, on_graph: bool) -> str:
    """Say what the well-mixed ODE leaves out of an intervention, since it has no partners. It may be nothing."""
    orders = {move.order for change in model.changes for move in change.moves}
    parts = [WITHOUT_RULES] if model.rules else []
    if on_graph and orders & {"degree", "partner"}:
        parts.append("with campaigns at random")
    return " and ".join(parts)


def theory_names(model: Model, *, on_graph: bool = False) -> dict[str, str]:
    """Name each theory, by its column, as a heading or a legend should."""
    return THEORIES | {"ode": f"ODE {ode_note(model, on_graph=on_graph)}".strip()}


def why_left_out(notes: Iterable[str]) -> list[str]:
    """Pick from a result's notes those that say why it has no network ODE, as sentences."""
    return [f"T{line[1:]}." for line in notes if line.startswith("the network ODE is left out")]


def with_ode_note(table: pd.DataFrame, words: str) -> pd.DataFrame:
    """Add the words to each row of a table that has results of the well-mixed ODE, or its R0."""
    if not words:
        return table
    has_ode = any(name == "ode" or name.endswith("_ode") for name in table) or "parameters_sd" in table
    return table.assign(**{ODE_NOTE: words}) if has_ode else table


def ode_note_in(table: pd.DataFrame) -> str:
    """Read back what `with_ode_note` has added to any of the rows."""
    return max(table[ODE_NOTE].dropna(), key=len, default="") if ODE_NOTE in table else ""
