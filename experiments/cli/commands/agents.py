"""The commands that run the agents: `simulate`, `converge`, `extinction` and `papers`."""

from functools import partial
from typing import Annotated, cast

from typing_extensions import TypedDict

import experiments
from abm.options import DEFAULT_REPLICATES, PoolOptions
from experiments.cli import options as o
from experiments.cli.groups import Panel, Parsed, option
from experiments.cli.reading import count, counts, number, numbers, pairs
from ode_reference.options import ModelOptions, Option


def simulate(
    *,
    model: o.ModelName,
    changes: o.Changes,
    span: o.Span,
    network: o.Graph = None,
    rules: o.Rules,
    replicates: Annotated[o.Text, option("Run", "N", "Independent runs. Default: 100, or 5 with --events.")] = None,
    engine: Annotated[str, option("Run", "NAME", "compiled, or mesa: the same process in plain Python.")] = "compiled",
    events: Annotated[
        bool, option("Output", None, "Also write who moved when, and who infected whom.", "--events")
    ] = False,
    posterior: Annotated[o.Text, option("Run", "DIR", "A fit's folder. Replicate i takes its i-th draw.")] = None,
    seed: o.Seed = None,
    where: o.Where,
    reading: o.Reading,
    saving: o.Saving,
    as_json: o.Json = False,
) -> None:
    """Simulate people on a contact graph, and compare them with the ODE.

    hivabm simulate adewale2016 --network regular:10 --seed 1
    hivabm simulate couples --network partnerships:0.9,0.55,3 --events
    """
    from abm.running.job import Engine
    from experiments.cli.delivering import deliver_resumably, graph_from, model_from

    loaded = model_from(model, changes, graph := graph_from(network, reading))
    runs = count("--replicates", replicates) if replicates else 5 if events else DEFAULT_REPLICATES
    work = partial(experiments.simulate, loaded, graph, replicates=runs, engine=cast(Engine, engine), events=events)
    work = partial(work, posterior=posterior)
    deliver_resumably(loaded.name, saving, partial(work, **rules, **span, **where, rng=seed, progress=True), as_json)


def converge(
    *,
    model: o.ModelName,
    changes: Annotated[ModelOptions, Panel("Model", "population")],
    populations: Annotated[
        str, option("Model", "N,N,...", "Sizes; one alone is the largest of four.", "--population", "--populations")
    ] = "128000",
    span: o.Span,
    network: o.Graph = None,
    rules: o.Rules,
    replicates: o.Replicates = str(DEFAULT_REPLICATES),
    seed: o.Seed = None,
    where: o.Where,
    saving: o.Saving,
) -> None:
    """Show how the agents' gap to the ODE falls as the population grows.

    hivabm converge james2017 --population 1000,4000,16000
    """
    from experiments.cli.delivering import deliver_resumably, model_from

    sizes = numbers("--population", populations)
    if len(sizes) == 1:
        sizes += [max(2 * round(sizes[0] / 2 / 4**k), 2) for k in (1, 2, 3)]
    loaded, runs = model_from(model, changes), count("--replicates", replicates)
    work = partial(experiments.converge, loaded, network, populations=sizes, replicates=runs, rng=seed, progress=True)
    deliver_resumably(loaded.name, saving, partial(work, **rules, **span, **where))


def _sizes(flag: str, text: str) -> list[int | str]:
    """Read a list of populations, of which one may be `inf`. That one goes last."""
    finite = [part for part in text.split(",") if part.strip() != "inf"]
    found: list[int | str] = [*counts(flag, ",".join(finite))] if finite else []
    return [*found, "inf"] if len(finite) < len(text.split(",")) else found


def _starting_counts(flag: str, items: o.Texts) -> dict[str, list[int]]:
    return {name: counts(flag, text) for name, text in pairs(flag, items).items()}


def _cases(_flag: str, text: str) -> list[str]:
    return [part.strip() for part in text.split(",")]


_R0S = "A,B,C|LOW:HIGH:COUNT"
_POPULATIONS = "Populations, a series each; inf is the limit of a large one."
_INITIAL = "Cases in a compartment. Repeatable."
_CASES = "New cases, placed as the flows would; or 1%. Default: 1."


class _Outbreaks(TypedDict, total=False):
    """The options that say which outbreaks `extinction` follows, and how far."""

    r0: Annotated[list[float], Parsed(_R0S, "Values of R0. Default: the model's own.", read=numbers)]
    network_r0: Annotated[list[float], Parsed(_R0S, "Values of the network's own R0, in place of --r0.", read=numbers)]
    takeoff: Annotated[int, Parsed("K", "Extinct before K people are infected at once.", read=count)]
    horizon: Annotated[float, Parsed("T", "Extinct by time T.", read=number, aliases=("--t-end",))]
    populations: Annotated[list[int | str], Parsed("N,N,...", _POPULATIONS, "--population", read=_sizes)]
    initial: Annotated[dict[str, list[int]], Parsed("NAME=COUNT,...", _INITIAL, read=_starting_counts)]
    cases: Annotated[list[str], Parsed("N,N,...", _CASES, read=_cases)]
    precision: Annotated[float, Parsed("EPS", "Run on until each interval is no wider than this.", read=number)]
    exact: Annotated[bool, Option(None, "Add the master equation (small populations).")]


def extinction(
    *,
    model: o.ModelName,
    changes: Annotated[ModelOptions, Panel("Model", "initial", "population", "r0")],
    outbreaks: Annotated[_Outbreaks, Panel("Study")],
    networks: Annotated[o.Texts, option("Network", "SPEC", f"{o.NETWORKS} Repeatable.", "--network")] = None,
    rules: o.Rules,
    replicates: o.Replicates = "2000",
    seed: o.Seed = None,
    where: o.Where,
    reading: o.Reading,
    saving: o.Saving,
) -> None:
    """Estimate the chance that an outbreak dies out, beside theory.

    hivabm extinction james2017 --r0 0.9:1.3:5 --takeoff 50
    hivabm extinction james2017 --network regular:4 --network-r0 0.8:2:7 --population inf --takeoff 50
    """
    from experiments.cli.delivering import deliver_resumably, graph_from, model_from

    loaded = model_from(model, changes)
    graphs = [graph_from(source, reading) for source in networks] if networks else graph_from(None, reading)
    work = partial(experiments.extinction, loaded, graphs, **outbreaks, replicates=count("--replicates", replicates))
    deliver_resumably(loaded.name, saving, partial(work, **rules, **where, rng=seed, progress=True))


def papers(
    *,
    replicates: o.Replicates = "40",
    seed: o.Seed = None,
    where: Annotated[PoolOptions, Panel("Run", "scheduler")],
    saving: o.Saving,
) -> None:
    """Redraw the papers' figures, and check their printed values.

    hivabm papers --replicates 10
    """
    from experiments.cli.delivering import deliver

    work = partial(experiments.papers, replicates=count("--replicates", replicates), workers=where.get("workers"))
    deliver("papers", "", saving, lambda: work(rng=seed, progress=True))
