"""The table `firings` in words."""

import math
from collections.abc import Sequence

import pandas as pd

from experiments.statistics.firings import MEASURES
from ode_reference import Model

from . import text
from .theories import ODE_NOTE, THEORIES, ode_note

FIRING_WORDS = (
    "For the agents: means, and the range of 95% of runs. The first time is over the runs in which the change fired."
)


def firing_rows(
    table: pd.DataFrame, labels: Sequence[str] = (), left_out: str = ""
) -> tuple[list[str], list[list[str]]]:
    """Return a header, and for each trigger a row for the agents and one for each theory that was solved.

    Each trigger's rows begin with the columns `labels`. `left_out` is for a table that has no note on its ODE.
    """
    rows = []
    for row in table.to_dict("records"):
        found = []
        if "p_fired" in row:
            spreads = (_spread(row[name], row[f"{name}_q025"], row[f"{name}_q975"]) for name in MEASURES)
            found.append(["agents", f"{row['p_fired']:.1%} of runs", *spreads])
        note = row[ODE_NOTE] if isinstance(row.get(ODE_NOTE), str) else left_out
        for theory, name in (THEORIES | {"ode": f"ODE {note}".strip()}).items():
            if not math.isnan(count := row.get(f"firings_{theory}", math.nan)):
                fired = "yes" if count >= 1 else "in some draws" if count else "no"
                found.append([name, fired, *(_number(row[f"{key}_{theory}"]) for key in MEASURES)])
        condition = row["when"] + ("" if pd.isna(row["until"]) else f", until {row['until']}")
        leading = [*(text.number(row[label], 4) for label in labels), condition]
        rows += [[*(leading if k == 0 else [""] * len(leading)), *cells] for k, cells in enumerate(found)]
    return [*labels, "change when", "by", "fired", "first time", "firings", "time in force"], rows


def firing_lines(model: Model, table: pd.DataFrame) -> str:
    lines = text.table(*firing_rows(table, left_out=ode_note(model, on_graph=False)))
    return f"{lines}\n{FIRING_WORDS}" if "p_fired" in table else lines


def _number(value: float) -> str:
    """Write three digits, or two decimals for a time on a clock such as calendar years."""
    return f"{value:.2f}".rstrip("0").rstrip(".") if abs(value) >= 10 else text.number(value, 3)


def _spread(mean: float, low: float, high: float) -> str:
    return _number(mean) + ("" if math.isnan(low) or low == high else f" ({_number(low)} to {_number(high)})")
