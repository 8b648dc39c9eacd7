"""A simulation in words."""

from experiments.results import Results
from experiments.showing import text
from experiments.showing.describe import contact_words, r0_line
from ode_reference.description.meetings import uses_graph

from .study import SimulateRecord


def title(results: Results[SimulateRecord]) -> str:
    model, options = results.model, results.record["options"]
    return f"{model.name}: {model.population:,.0f} people, {contact_words(options)}, {options['replicates']:,} runs"


def summarise(results: Results[SimulateRecord]) -> str:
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
    if (died_out := record["findings"]["died_out"]) is not None:
        findings.append(f"Died out: {died_out:.1%} of the runs")
    network = record["network"]
    if "nodes" in network and network["edges"] < network["nodes"] ** 2 / 4 and uses_graph(results.model):
        findings.append(
            "A gap is expected on a sparse graph: people infect only their partners, where the ODE mixes everybody."
        )
    heading = f"{title(results)}, seed {record['seed']}\n{r0_line(results.model)}"
    return text.paragraphs(heading, text.table(header, rows), "\n".join(findings))
