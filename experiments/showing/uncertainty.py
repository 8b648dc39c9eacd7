"""The table `uncertainty` in words."""

from collections.abc import Collection, Sequence

import pandas as pd

from . import text
from .theories import ODE_NOTE, WITHOUT_RULES

EXPLANATION = (
    "Each run has its own draw from the posterior. 'Parameters alone' is the range of the draws' ODEs, "
    "and the noise is that of a run about its own ODE."
)


def uncertainty_rows(
    table: pd.DataFrame, outcomes: Collection[str], labels: Sequence[str] = ()
) -> tuple[list[str], list[list[str]]]:
    """Return a header and the rows of these `outcomes`, as text. Each row begins with the columns `labels`."""
    rows = []
    for row in table[table["outcome"].isin(outcomes)].to_dict("records"):
        shown = {key: _number(value, row["outcome"]) for key, value in row.items() if isinstance(value, float)}
        spans = [f"{shown[f'{whose}q025']} to {shown[f'{whose}q975']}" for whose in ("", "parameters_")]
        name = "R0 at the start" if row["outcome"] == "r0_start" else row["outcome"].replace("_", " ")
        if row["outcome"] == "r0_start" and WITHOUT_RULES in str(row.get(ODE_NOTE)):
            name += f", {WITHOUT_RULES}"
        leading = [text.number(row[label], 4) for label in labels]
        rows.append([*leading, name, shown["mean"], *spans, shown["parameters_sd"], shown["noise_sd"]])
    return [*labels, "outcome", "mean", "95% of runs", "parameters alone", "sd: parameters", "sd: noise"], rows


def _number(value: float, outcome: str) -> str:
    return f"{100 * value:.3g}%" if "prevalence" in outcome and value == value else text.number(value, 3)
