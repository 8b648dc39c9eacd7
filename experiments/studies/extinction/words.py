"""An extinction study in words."""

from collections.abc import Iterator

import pandas as pd

from experiments.results import Results
from experiments.showing import text
from experiments.showing.describe import in_calendar_years
from ode_reference import Model

from .point import LATE_EXTINCTION
from .study import FIRST_COLUMNS, ExtinctionRecord, fired_columns


def question(results: Results[ExtinctionRecord]) -> str:
    options = results.record["options"]
    takeoff, horizon = options["takeoff"], options["horizon"]
    if horizon is None:
        return "extinct before takeoff" if takeoff is None else f"extinct before {takeoff:,} are infected at once"
    by = f"by {horizon:g}" if in_calendar_years(results.model) else f"by time {horizon:g}"
    return f"extinct {by}" if takeoff is None else f"extinct before {takeoff:,} are infected at once, if decided {by}"


def title(results: Results[ExtinctionRecord]) -> str:
    table = results.tables["extinction"]
    shared = {key: table[key].iloc[0] for key in ("network", "population", "start") if table[key].nunique() == 1}
    words = [
        f"{value:,.0f} people".replace("inf people", "an endless population") if key == "population" else str(value)
        for key, value in shared.items()
    ]
    setting = ", ".join(words).replace("complete", "well mixed")
    return f"{results.model.name}: {setting}".removesuffix(": ")


def _remarks(table: pd.DataFrame, automatic: bool, model: Model) -> Iterator[str]:
    has_rules = bool(model.rules)
    yield f"theory: {'; '.join(dict.fromkeys(table['theory_method']))}."
    if has_rules:
        yield "r0 is the well-mixed ODE's, without the rules. The runs have the rules."
    if "network_r0" in table:
        whose = "network_r0 is the network's own"
        whose = f"{whose}, with the rules" if has_rules else f"r0 is the ODE's. {whose}"
        yield f"{whose}, and is 1 where r0 is critical_r0."
    if model.changes:
        yield "Any R0 or threshold here is that of the start, before any change. The runs have the changes."
    if automatic and has_rules and table["theory"].isna().all():
        yield "No theory can choose a takeoff with rules, so this is a default; see whether a larger --takeoff matters."
    elif automatic:
        yield f"Each takeoff is chosen so that about {LATE_EXTINCTION:.2%} of outbreaks die out soon after it."
        if "theory_ultimate" not in table or table["theory_ultimate"].isna().any():
            yield "With no theory, that is only a guess from the well-mixed R0; see whether a larger --takeoff matters."
    if "exact" in table:
        yield f"exact: the master equation; its truncation error is at most {table['truncation_error'].max():.1g}."
    if _shows_ultimate(table):
        yield "Where theory is empty, see theory_ultimate: the chance of ever dying out, before takeoff or after it."


def _shows_ultimate(table: pd.DataFrame) -> bool:
    return "theory_ultimate" in table and bool((table["theory"].isna() & table["theory_ultimate"].notna()).any())


def warnings(results: Results[ExtinctionRecord]) -> Iterator[str]:
    table = results.tables["extinction"]
    if table["near_critical"].any():
        yield "* The takeoff that theory asks for is too large here, so many outbreaks may die out after this one."
    if table["undecided"].any():
        yield "Undecided runs neither died out nor took off in time; the interval lets them go either way."
        if table["theory_method"].str.contains("over time").any():
            shares = ", ".join(f"{share:.3g}" for share in table["extinct"] / table["replicates"])
            yield (
                f"This theory is for dying out by the end, so compare it with extinct / replicates ({shares}), "
                "and not with p_extinct. Without --takeoff, both answer that question."
            )
    yield from results.record.get("cautions", ())


def summarise(results: Results[ExtinctionRecord]) -> str:
    table, options = results.tables["extinction"], results.record["options"]
    columns = ["series", *FIRST_COLUMNS] if table["series"].nunique() > 1 else [*FIRST_COLUMNS]
    columns += ["theory_ultimate"] if _shows_ultimate(table) else []
    columns += [name for name in ("exact", "exact_mean_time", "network_r0", "critical_r0") if name in table]
    fired = fired_columns(results.model)
    columns += fired
    meanings = [
        f"{name}: the share of runs in which {when} fired before the run ended." for name, when in fired.items()
    ]
    if automatic := options["takeoff"] is None and options["horizon"] is None:
        flagged = table["takeoff"].astype(str) + table["near_critical"].map({True: "*", False: ""})
        table = table.assign(takeoff=flagged)
        columns.append("takeoff")
    return text.paragraphs(
        f"{title(results)}; {question(results)}; seed {results.record['seed']}",
        text.table(columns, table[columns].itertuples(index=False)),
        "\n".join([*_remarks(table, automatic, results.model), *meanings, *warnings(results)]),
    )
