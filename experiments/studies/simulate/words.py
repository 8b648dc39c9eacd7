"""A simulation in words."""

import pandas as pd

from experiments.checking.verdicts import TOLERANCE
from experiments.posterior import cautions_of
from experiments.results import Results
from experiments.showing import text
from experiments.showing.describe import at_the_end, contact_words, r0_line, when
from experiments.showing.firings import firing_lines
from experiments.showing.theories import THEORIES, ode_note_in, theory_names, why_left_out
from experiments.showing.uncertainty import EXPLANATION, uncertainty_rows
from ode_reference import Model

from .study import SimulateRecord


def title(results: Results[SimulateRecord]) -> str:
    model, options = results.model, results.record["options"]
    return f"{model.name}: {model.population:,.0f} people, {contact_words(options)}, {options['replicates']:,} runs"


def warnings(results: Results[SimulateRecord]) -> list[str]:
    return [*results.record.get("cautions", ()), *cautions_of(results.record)]


def summarise(results: Results[SimulateRecord]) -> str:
    summary, record = results.tables["summary"], results.record
    names, left_out = theory_names(results.model, on_graph="network_ode" in summary), ode_note_in(summary)
    theories = {name: words for name, words in names.items() if name in summary and summary[name].notna().all()}
    end = summary[summary["time"] == summary["time"].max()]
    header = (when(results.model, end["time"].iloc[0]), *theories.values(), "agents' mean", "2.5%", "97.5%")
    rows = end[["compartment", *theories, "mean", "q025", "q975"]].round(1).itertuples(index=False)
    # An ODE that leaves out the intervention is of another process, so a gap to it would say nothing about either.
    compared = [name for name in theories if name != "ode" or not left_out]
    findings = [_largest_gap(results.model, summary, name) for name in compared]
    if (died_out := record["findings"]["died_out"]) is not None:
        findings.append(f"Died out: {died_out:.1%} of the runs")
    if left_out and "ode" in theories:
        findings.append(
            f"The ODE is {left_out}, since well-mixed people have no partners. To measure what an intervention does, "
            "compare scenarios on this network with `hivabm run`."
        )
        findings += why_left_out(results.warnings)
    if len(compared) > 1 and (apart := _between_theories(results.model, summary)) > TOLERANCE:
        findings.append(
            f"A gap is expected from the ODE, which is well mixed: the network ODE is up to {apart:.0%} of the "
            "population away from it."
        )
    if "sources" in results.tables:
        findings += [_sources(by, sources) for by, sources in results.tables["sources"].groupby("by", sort=False)]
    return text.paragraphs(
        f"{title(results)}, seed {record['seed']}\n{r0_line(results.model)}",
        text.table(header, rows),
        "\n".join([*at_the_end(results.model, results.tables), *findings, *warnings(results)]),
        firing_lines(results.model, results.tables["firings"]) if "firings" in results.tables else "",
        _uncertainty(results.tables["uncertainty"]) if "uncertainty" in results.tables else "",
    )


def _sources(by: str, table: pd.DataFrame) -> str:
    largest = table[table.index.isin(table["share"].astype(float).nlargest(12).index)]
    shares = ", ".join(f"{source} {share:.1%}" for source, share in largest[["source", "share"]].to_numpy())
    if len(largest) < len(table):
        shares += f", and {len(table) - len(largest):,} more in sources.csv"
    return f"Infections by {by}: {shares}" if by == "partnership" else f"Infections by the infector's {by}: {shares}"


def _uncertainty(table: pd.DataFrame) -> str:
    rows = uncertainty_rows(table, ("infections", "deaths", "final_prevalence", "r0_start"))
    return f"{text.table(*rows)}\n{EXPLANATION} Above, the ODE is the draws' mean, and R0 the best fit's."


def _largest_gap(model: Model, summary: pd.DataFrame, theory: str) -> str:
    summary = summary[~summary["compartment"].isin(model.counters)]
    gaps = summary["mean"] - summary[theory]
    widest = summary.loc[gaps.abs().idxmax()]
    living = summary.loc[summary["time"] == widest["time"], [theory, "mean"]].sum().clip(lower=1)
    gap = gaps[widest.name]
    whose = f"in the {THEORIES[theory]}" if living[theory] >= living["mean"] else "among the agents"
    return (
        f"Largest gap, mean minus {THEORIES[theory]}: {gap:+,.1f} in {widest['compartment']} "
        f"{when(model, widest['time'])} "
        f"({abs(gap) / living.max():.2%} of the {living.max():,.0f} people then alive {whose})"
    )


def _between_theories(model: Model, summary: pd.DataFrame) -> float:
    summary = summary[~summary["compartment"].isin(model.counters)]
    living = summary.groupby("time")[list(THEORIES)].transform("sum").max(axis=1).clip(lower=1)
    return float(((summary["ode"] - summary["network_ode"]).abs() / living).max())
