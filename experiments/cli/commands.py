"""The commands. Each imports its work when it runs, so that --help is quick."""

from typing import Annotated

import typer

import experiments

from . import options as o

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
def models(model: Annotated[o.Text, typer.Argument(help="A built-in name or a .toml file.")] = None) -> None:
    """List the built-in models, or show one's flows, equations, parameters and sources."""
    from ode_reference import load_model

    from ..describe import catalogue, describe

    print(catalogue() if model is None else describe(load_model(model)))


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
    out: o.Out = None,
    force: o.Force = False,
    formats: o.Formats = None,
) -> None:
    """Simulate people on a contact graph, and compare them with the ODE."""
    given = dict(locals())
    from .reading import deliver, model_from, run_options

    loaded, options = model_from(given), run_options(given)
    options = {"replicates": 5 if events else 100, "engine": engine, "events": events} | options
    deliver("simulate", loaded.name, given, lambda: experiments.simulate(loaded, network, **options))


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
