"""`hivabm simulate`: the agents beside the ODE."""

from typing import TYPE_CHECKING, Any

import abm
from abm.contacts import uses_graph
from abm.events import offspring_table
from abm.networks import GraphLike
from ode_reference import Model

from .. import text
from ..describe import r0_line
from ..results import Results, new_record
from ..saved_network import contact_options, contact_words, remember

if TYPE_CHECKING:
    from matplotlib.figure import Figure

FILES = (
    "trajectories.csv",
    "summary.csv",
    "incidence.csv",
    "events.csv",
    "cases.csv",
    "secondary_cases.csv",
    "compare.png",
    "secondary_cases.png",
    "network.npz",
)


def simulate(model: Model, graph: GraphLike = None, **options: Any) -> Results:
    """`abm.simulate`, with the same options, ready to print, plot and save.

    The tables are `trajectories`, `summary` and `incidence`; with `events=True`, also
    `events`, `cases` and `secondary_cases`.
    """
    result = abm.simulate(model, graph, **options)
    network, attachments = remember(result._contacts.network)
    recorded = contact_options(result._contacts)
    recorded |= {"t_end": result.times[-1], "points": len(result.times), "replicates": len(result.counts)}
    recorded |= {"engine": result.engine, "events": result._log is not None}
    tables = {"trajectories": result.trajectories, "summary": result.summary()}
    if result.model.infected:
        tables["incidence"] = result.incidence()
    if recorded["events"]:
        cases = result.cases()
        tables |= {"events": result.events, "cases": cases, "secondary_cases": offspring_table(cases)}
    record = new_record(
        "simulate", result.model, recorded, seed=result.seed, network=network, findings={"died_out": result.died_out}
    )
    return Results(record, tables, attachments)


def title(results: Results) -> str:
    model, options = results.model, results.record["options"]
    return f"{model.name}: {model.population:,.0f} people, {contact_words(options)}, {options['replicates']:,} runs"


def summarise(results: Results) -> str:
    summary, record = results.tables["summary"], results.record
    end = summary[summary["time"] == summary["time"].max()]
    header = (f"at time {end['time'].iloc[0]:g}", "ODE", "agents' mean", "2.5%", "97.5%")
    rows = end[["compartment", "ode", "mean", "q025", "q975"]].round(1).itertuples(index=False)
    gaps = summary["mean"] - summary["ode"]
    widest = summary.loc[gaps.abs().idxmax()]
    living = summary.loc[summary["time"] == widest["time"], ["ode", "mean"]].sum().clip(lower=1)
    whose = "in the ODE" if living["ode"] >= living["mean"] else "among the agents"
    gap = gaps[widest.name]
    findings = [
        f"Largest gap, mean minus ODE: {gap:+,.1f} in {widest['compartment']} at time {widest['time']:g} "
        f"({abs(gap) / living.max():.2%} of the {living.max():,.0f} people then alive {whose})"
    ]
    if (died_out := results.findings["died_out"]) is not None:
        findings.append(f"Died out: {died_out:.1%} of the runs")
    network = record["network"]
    if "nodes" in network and network["edges"] < network["nodes"] ** 2 / 4 and uses_graph(results.model):
        findings.append(
            "A gap is expected on a sparse graph: people infect only their partners, where the ODE mixes everybody."
        )
    heading = f"{title(results)}, seed {record['seed']}\n{r0_line(results.model)}"
    return text.paragraphs(heading, text.table(header, rows), "\n".join(findings))


def draw(results: Results) -> dict[str, "Figure"]:
    from ..plots.offspring import offspring
    from ..plots.trajectories import comparison

    figures = {"compare": comparison(results.model, {"": results.tables["summary"]}, title(results))}
    if "secondary_cases" in results.tables:
        figures["secondary_cases"] = offspring(results.tables["secondary_cases"], title(results))
    return figures
