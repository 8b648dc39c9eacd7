"""The commands. Each imports its work when it runs, so that --help is quick."""

import sys
from pathlib import Path
from typing import Annotated

import typer

import experiments

from . import options as o
from .dashboard import dashboard

app = typer.Typer(
    help="Exact agent-based simulation of HIV and other compartment models, beside their ODEs.",
    no_args_is_help=True,
    add_completion=False,
    pretty_exceptions_enable=False,
    context_settings={"help_option_names": ["-h", "--help"]},
)


def _print_version(asked: bool) -> None:
    if asked:
        from importlib.metadata import version

        print(f"hivabm {version('hivabm')}")
        raise typer.Exit


@app.callback()
def _root(
    version: Annotated[bool, typer.Option("--version", help="Show the version.", callback=_print_version)] = False,
) -> None:
    pass


@app.command()
def models(
    model: Annotated[o.Text, typer.Argument(help="A built-in name or a .toml file.")] = None, as_toml: o.Toml = False
) -> None:
    """List the built-in models, or show one's flows, equations, parameters and sources."""
    from ode_reference import InputError, load_model
    from ode_reference.model_file import model_path

    from ..describe import catalogue, describe

    if not as_toml:
        print(catalogue() if model is None else describe(load_model(model)))
    elif model is None:
        raise InputError("--toml needs a model, as in: hivabm models james2017 --toml")
    else:
        from .reading import print_file

        print_file(model_path(model))


@app.command()
def ode(
    model: o.ModelName,
    settings: o.Settings = None,
    initial: o.Initial = None,
    population: o.Population = None,
    r0: o.R0 = None,
    t_end: o.TEnd = None,
    points: o.Points = "101",
    out: o.Out = None,
    force: o.Force = False,
    formats: o.Formats = None,
) -> None:
    """Solve the differential equations."""
    given = dict(locals())
    from .reading import deliver, model_from, options_from

    loaded, options = model_from(given), options_from(given, "t_end", "points")
    deliver("ode", loaded.name, given, lambda: experiments.ode(loaded, **options))


@app.command()
def simulate(
    model: o.ModelName,
    settings: o.Settings = None,
    initial: o.Initial = None,
    population: o.Population = None,
    r0: o.R0 = None,
    t_end: o.TEnd = None,
    points: o.Points = "101",
    network: o.Network = "complete",
    transmission: o.Transmission = "per-edge",
    newcomers: o.Newcomers = "rewire",
    turnover: o.Turnover = "0",
    replicates: Annotated[o.Text, o.option("Run", "N", "Independent runs. Default: 100, or 5 with --events.")] = None,
    engine: Annotated[
        str, o.option("Run", "NAME", "compiled, or mesa: the same process in plain Python.")
    ] = "compiled",
    events: Annotated[
        bool, o.option("Output", None, "Also write who moved when, and who infected whom.", "--events")
    ] = False,
    seed: o.Seed = None,
    workers: o.Workers = None,
    scheduler: o.Scheduler = None,
    nodes: o.Nodes = None,
    columns: o.Columns = None,
    nonzero: o.Nonzero = None,
    two_sex: o.TwoSex = False,
    out: o.Out = None,
    force: o.Force = False,
    formats: o.Formats = None,
) -> None:
    """Simulate people on a contact graph, and compare them with the ODE."""
    given = dict(locals())
    from .reading import deliver, graph_from, model_from, run_options

    graph = graph_from(network, given)
    loaded, options = model_from(given, graph), run_options(given)
    options = {"replicates": 5 if events else 100, "engine": engine, "events": events} | options
    deliver("simulate", loaded.name, given, lambda: experiments.simulate(loaded, graph, **options))


@app.command()
def converge(
    model: o.ModelName,
    settings: o.Settings = None,
    initial: o.Initial = None,
    populations: Annotated[
        str,
        o.option("Model", "N,N,...", "Sizes; one alone is the largest of four.", "--population", "--populations"),
    ] = "128000",
    r0: o.R0 = None,
    t_end: o.TEnd = None,
    points: o.Points = "101",
    network: o.Network = "complete",
    transmission: o.Transmission = "per-edge",
    newcomers: o.Newcomers = "rewire",
    turnover: o.Turnover = "0",
    replicates: o.Replicates = "100",
    seed: o.Seed = None,
    workers: o.Workers = None,
    scheduler: o.Scheduler = None,
    out: o.Out = None,
    force: o.Force = False,
    formats: o.Formats = None,
) -> None:
    """Show how the agents' gap to the ODE falls as the population grows."""
    given = dict(locals())
    from .reading import deliver, model_from, numbers, run_options

    sizes = numbers("--population", populations)
    if len(sizes) == 1:
        sizes += [max(2 * round(sizes[0] / 2 / 4**k), 2) for k in (1, 2, 3)]
    loaded, options = model_from(given), run_options(given)
    deliver("converge", loaded.name, given, lambda: experiments.converge(loaded, network, populations=sizes, **options))


@app.command()
def analyze(
    model: o.ModelName,
    settings: o.Settings = None,
    initial: o.Initial = None,
    population: o.Population = None,
    r0: o.R0 = None,
    t_end: o.TEnd = None,
    bifurcation: Annotated[
        o.Text, o.option("Analysis", "NAME[=LOW:HIGH]", "Draw the equilibria over a parameter.")
    ] = None,
    vary_all: Annotated[
        bool, o.option("Analysis", None, "Global sensitivity, every parameter ± 25%.", "--global")
    ] = False,
    ranges: Annotated[
        o.Texts, o.option("Analysis", "NAME=LOW:HIGH", "Global sensitivity over this range. Repeatable.", "--range")
    ] = None,
    samples: Annotated[str, o.option("Analysis", "N", "Base samples for global sensitivity.")] = "256",
    seed: o.Seed = None,
    as_json: o.Json = False,
    out: o.OptionalOut = None,
    force: o.Force = False,
    formats: o.Formats = None,
) -> None:
    """R0 and its formula, equilibria, sensitivity and bifurcation."""
    given = dict(locals())
    from ..global_sensitivity import default_ranges
    from .reading import deliver, model_from, options_from, pairs, span

    loaded, options = model_from(given), options_from(given, "t_end", "samples")
    if vary_all or ranges:
        spans = {name: span("--range", text) for name, text in pairs("--range", ranges).items()}
        options["global_ranges"] = (default_ranges(loaded) if vary_all else {}) | spans
    if bifurcation is not None:
        name, _, ends = bifurcation.partition("=")
        options["bifurcation"] = (name, *span("--bifurcation", ends)) if ends else name
    stem = loaded.name if bifurcation else None  # a diagram has to go somewhere
    deliver("analyze", stem, given, lambda: experiments.analyze(loaded, rng=seed, progress=True, **options))


@app.command()
def extinction(
    model: o.ModelName,
    settings: o.Settings = None,
    r0_values: Annotated[
        o.Text, o.option("Study", "A,B,C|LOW:HIGH:COUNT", "Values of R0. Default: the model's own.", "--r0")
    ] = None,
    takeoff: Annotated[o.Text, o.option("Study", "K", "Extinct before K people are infected at once.")] = None,
    horizon: Annotated[o.Text, o.option("Study", "T", "Extinct by time T.", "--horizon", "--t-end")] = None,
    populations: Annotated[o.Text, o.option("Study", "N,N,...", "Populations, a series each.", "--population")] = None,
    starts: Annotated[
        o.Texts, o.option("Study", "NAME=COUNT,...", "Cases in a compartment. Repeatable.", "--initial")
    ] = None,
    cases: Annotated[
        o.Text, o.option("Study", "N,N,...", "New cases, placed as the flows would; or 1%. Default: 1.")
    ] = None,
    precision: Annotated[o.Text, o.option("Study", "EPS", "Run on until each interval is no wider than this.")] = None,
    exact: Annotated[bool, o.option("Study", None, "Add the master equation (small populations).", "--exact")] = False,
    networks: Annotated[o.Texts, o.option("Run", "SPEC", f"{o.NETWORKS} Repeatable.", "--network")] = None,
    transmission: o.Transmission = "per-edge",
    newcomers: o.Newcomers = "rewire",
    turnover: o.Turnover = "0",
    replicates: o.Replicates = "2000",
    seed: o.Seed = None,
    workers: o.Workers = None,
    scheduler: o.Scheduler = None,
    nodes: o.Nodes = None,
    columns: o.Columns = None,
    nonzero: o.Nonzero = None,
    two_sex: o.TwoSex = False,
    out: o.Out = None,
    force: o.Force = False,
    formats: o.Formats = None,
) -> None:
    """Estimate the chance that an outbreak dies out, beside theory."""
    given = dict(locals())
    from .reading import deliver, graph_from, model_from, numbers, options_from, pairs, run_options

    loaded, options = model_from(given), run_options(given) | options_from(given, "takeoff", "horizon", "precision")
    options |= {
        "r0": r0_values and numbers("--r0", r0_values),
        "populations": populations and numbers("--population", populations),
        "initial": {name: numbers("--initial", text) for name, text in pairs("--initial", starts).items()},
        "cases": cases and [part.strip() for part in cases.split(",")],
        "exact": exact,
    }
    graphs = [graph_from(source, given) for source in networks or ["complete"]]
    deliver("extinction", loaded.name, given, lambda: experiments.extinction(loaded, graphs, **options))


@app.command()
def run(
    experiment: Annotated[o.Text, typer.Argument(help="An experiment file, an example's name, or a run.json.")] = None,
    listing: Annotated[bool, typer.Option("--list", help="List the examples, as with no argument.")] = False,
    as_toml: o.Toml = False,
    workers: o.Workers = None,
    scheduler: o.Scheduler = None,
    out: Annotated[Path | None, o.option("Output", "DIR", "The result folder. Default: results/NAME.")] = None,
    force: o.Force = False,
    formats: o.Formats = None,
) -> None:
    """Run a scenario experiment, or repeat a saved run. After an interruption, the same command goes on."""
    from ..describe import example_list
    from ..experiment_file import experiment_path
    from ..studies.run import default_folder
    from .reading import print_file

    if experiment is None or listing:
        print(example_list())
    elif as_toml:
        print_file(experiment_path(experiment))
    else:
        folder = out or default_folder(experiment)
        print(
            experiments.run(
                experiment,
                folder,
                force=force,
                formats=formats or (),
                workers=workers,
                scheduler=scheduler,
                progress=True,
            )
        )
        print(f"saved in {folder}", file=sys.stderr)


@app.command()
def network(
    spec: Annotated[str, typer.Argument(help=o.NETWORKS.removeprefix("complete, "))],
    population: Annotated[o.Text, o.option("Run", "N", "People in a generated network. Default: 10000.")] = None,
    seed: o.Seed = None,
    nodes: o.Nodes = None,
    columns: o.Columns = None,
    nonzero: o.Nonzero = None,
    two_sex: o.TwoSex = False,
    as_json: o.Json = False,
    out: o.OptionalOut = None,
    force: o.Force = False,
    formats: o.Formats = None,
) -> None:
    """A network's size, degrees, components and clustering, and how it moves the threshold."""
    given = dict(locals())
    from .reading import deliver, graph_from, options_from

    graph, options = graph_from(spec, given), options_from(given, "population")
    deliver("network", None, given, lambda: experiments.network(graph, rng=seed, **options))


@app.command()
def plot(
    sources: Annotated[list[Path], typer.Argument(metavar="DIR...", help="Result folders. Several are overlaid.")],
    out: o.Out = None,
    force: o.Force = False,
    formats: o.Formats = None,
) -> None:
    """Redraw or overlay saved results, without simulating."""
    from ..folders import fresh_folder

    folder = out or fresh_folder("plot")
    for name in experiments.plot(*sources, out=folder, formats=formats or (), force=force):
        print(folder / f"{name}.png")


@app.command()
def papers(
    replicates: o.Replicates = "40",
    seed: o.Seed = None,
    workers: o.Workers = None,
    out: o.Out = None,
    force: o.Force = False,
    formats: o.Formats = None,
) -> None:
    """Redraw the papers' figures, and check their printed values."""
    given = dict(locals())
    from .reading import deliver, options_from

    options = options_from(given, "replicates")
    deliver("papers", "", given, lambda: experiments.papers(rng=seed, workers=workers, progress=True, **options))


app.command()(dashboard)
