"""An experiment's results in words."""

import math
from collections.abc import Iterator, Mapping

import pandas as pd

from experiments.posterior import cautions_of
from experiments.results import Results
from experiments.showing import text
from experiments.showing.firings import FIRING_WORDS, firing_rows
from experiments.showing.text import with_range
from experiments.showing.theories import ODE_NOTE, WITHOUT_RULES, why_left_out
from experiments.showing.uncertainty import EXPLANATION, uncertainty_rows
from experiments.statistics.intervals import is_cut
from ode_reference.errors import first_few
from ode_reference.reading.files import read_toml

from .experiment_file import example_names, experiment_path
from .outcomes import PER_PERSON
from .study import RunRecord


def title(results: Results[RunRecord]) -> str:
    return str(results.record["options"].get("title") or results.model.name)


def swept_names(results: Results[RunRecord]) -> list[str]:
    return list(results.record["cells"][0]["swept"])


def setting_words(row: Mapping[str, object], names: list[str]) -> str:
    return ", ".join(f"{name} = {text.number(row[name], 4)}" for name in names)


def count_form(means: pd.Series) -> str:
    return ",.0f" if means.abs().max() >= 100 else ",.1f"


def form_of(name: str, means: pd.Series) -> str:
    """Choose the format of an outcome's numbers."""
    if name == PER_PERSON:
        return "#.3g"
    if name.startswith("total_"):  # the rest of it is the user's word
        return count_form(means)
    if "prevalence" in name or name.startswith("p_"):
        return ".1%"
    return ".1f" if name.endswith("time") else count_form(means)


def outcome_table(results: Results[RunRecord], columns: dict[str, str]) -> tuple[list[str], list[list[str]]]:
    """Return the header and the rows of a table of outcomes, without the columns that would be empty."""
    table, swept = results.tables["outcomes"], swept_names(results)
    table = table.assign(
        **table.filter(regex="_averted|^extra_reached").mask(table["scenario"] == table["scenario"].iloc[0])
    )
    shown = {name: heading for name, heading in columns.items() if name in table and table[name].notna().any()}

    def cell(row: Mapping[str, float], name: str) -> str:
        low, high = (row.get(f"{name}_{end}", math.nan) for end in ("low", "high"))
        return with_range(row[name], low, high, form_of(name, table[name]))

    rows = [
        [row["scenario"], *(text.number(row[name], 4) for name in swept), *(cell(row, name) for name in shown)]
        for row in table.to_dict("records")
    ]
    return ["scenario", *swept, *shown.values()], rows


def reach_tables(results: Results[RunRecord]) -> list[tuple[list[str], list[list[str]], str]]:
    """Return the table of the people reached, and words on it, in a list that is empty if nothing reaches anybody."""
    if not (names := results.record.get("reached")):
        return []
    outcomes = results.tables["outcomes"]
    is_baseline = outcomes["scenario"] == outcomes["scenario"].iloc[0]
    columns = {f"total_{name}": name for name in names}
    if len(names) > 1:
        columns["reached"] = "in all"
    if outcomes["reached"][is_baseline].any():
        columns["extra_reached"] = "more than the first"
    words = f"Each event of {' or '.join(names)} counts as a person reached."
    if PER_PERSON in outcomes and not is_baseline.all():
        words += " The ratio is of the means, against the first scenario, with Fieller's 95% interval."
        if outcomes[PER_PERSON][~is_baseline].isna().any():
            words += " It is left out where a scenario does not clearly reach more people than the first."
    return [(*outcome_table(results, columns | {PER_PERSON: "infections averted for each person reached"}), words)]


def firing_tables(results: Results[RunRecord]) -> list[tuple[list[str], list[list[str]], str]]:
    """Return the table of the triggered changes, and words on it, in a list that is empty if there are none."""
    if (table := results.tables.get("firings")) is None:
        return []
    return [(*firing_rows(table, ["scenario", *swept_names(results)]), FIRING_WORDS)]


def uncertainty_tables(results: Results[RunRecord]) -> list[tuple[list[str], list[list[str]]]]:
    """Return the table of uncertainty in a list, which is empty unless the runs are on a posterior's draws."""
    if (table := results.tables.get("uncertainty")) is None:
        return []
    first = table["scenario"] == table["scenario"].iloc[0]
    shown = table[first | table["outcome"].str.endswith("_averted")]
    outcomes = ("infections", "r0_start", "infections_averted", "deaths_averted")
    return [uncertainty_rows(shown, outcomes, ["scenario", *swept_names(results)])]


def warnings(results: Results[RunRecord]) -> Iterator[str]:
    """Warn of scenarios that raise R0, with the model's caution if it has one, and of doubts about the theory."""
    rows = results.tables["outcomes"].to_dict("records")
    # A trigger may end what a scenario began with, so such a scenario is held only against the baseline.
    triggered = {cell["scenario"] for cell in results.record["cells"] if any("when" in c for c in cell["changes"])}
    alone = [row for row in reversed(rows) if row["scenario"] not in triggered - {rows[0]["scenario"]}]
    raised = {row["scenario"]: row for row in alone if row["r0_end"] > row["r0_start"] * (1 + 1e-9)}
    for row in rows:
        if row["scenario"] == rows[0]["scenario"]:
            baseline = row
        elif row["r0_end"] > baseline["r0_end"] * (1 + 1e-9):
            raised.setdefault(row["scenario"], row | {"r0_start": baseline["r0_end"]})
    for name, row in raised.items():
        unruled = f", {WITHOUT_RULES}" if WITHOUT_RULES in str(row.get(ODE_NOTE)) else ""
        yield f"'{name}' raises R0 from {row['r0_start']:.4g} to {row['r0_end']:.4g}{unruled}."
    if raised or any(row["infections_averted_high"] < 0 for row in rows):
        yield from filter(None, [results.model.caution])
    yield from (*results.record.get("cautions", ()), *cautions_of(results.record))


def cut_intervals(outcomes: pd.DataFrame) -> str:
    """Say so if an interval had to be cut, since the mean of the runs is then far from normally distributed."""
    names = [name for name in outcomes if f"{name}_low" in outcomes and name not in ("p_elimination", PER_PERSON)]
    cut = [name.replace("_", " ") for name in names if is_cut(*(outcomes[name + end] for end in ("", "_low", "_high")))]
    if not cut:
        return ""
    return (
        f"Some intervals stop at the end of the possible values ({first_few(cut, 4)}). "
        "With runs so few or so skewed they may cover less than 95%, which more replicates would mend."
    )


def summarise(results: Results[RunRecord]) -> str:
    columns = {"infections": "infections", "infections_averted": "averted", "deaths_averted": "deaths averted"}
    header, rows = outcome_table(results, columns | {"final_prevalence": "final prevalence"})
    outcomes = results.tables["outcomes"]
    if "p_elimination" in outcomes:
        header.append("eliminated")
        rows = [[*row, f"{share:.1%}"] for row, share in zip(rows, outcomes["p_elimination"], strict=True)]
    return text.paragraphs(
        f"{title(results)}: {outcomes['replicates'].iloc[0]:,} runs each, seed {results.record['seed']}",
        text.table(header, rows[:60]) + (f"\n... and {len(rows) - 60} more in outcomes.csv" if len(rows) > 60 else ""),
        "Means, with 95% intervals. Averted: the first scenario minus this one, run by run.",
        cut_intervals(outcomes),
        *(_first_rows(*table, "outcomes.csv") for table in reach_tables(results)),
        *(_first_rows(*table, "firings.csv") for table in firing_tables(results)),
        *(
            _first_rows(
                *table, f"{EXPLANATION} Quote these ranges; those above are only of the mean.", "uncertainty.csv"
            )
            for table in uncertainty_tables(results)
        ),
        "\n".join([*(why_left_out(results.warnings) if ODE_NOTE in outcomes else ()), *warnings(results)]),
    )


def _first_rows(header: list[str], rows: list[list[str]], words: str, file: str) -> str:
    return f"{text.table(header, rows[:60])}{text.left_out(60, len(rows), 'rows', file)}\n{words}"


def example_list() -> str:
    files = {name: read_toml(experiment_path(name)) for name in example_names()}
    rows = [(name, file["model"], file["title"]) for name, file in files.items()]
    footer = "`hivabm run NAME` runs one; `hivabm run NAME --toml` prints its file."
    return text.paragraphs(text.table(("example", "model", "about"), rows), footer)
