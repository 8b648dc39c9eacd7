"""The commands that open a model, an experiment or saved results: `models`, `run`, `plot` and `dashboard`."""

import sys
from pathlib import Path
from typing import Annotated

import typer

import experiments
from experiments.cli import options as o


def models(
    model: Annotated[o.Text, typer.Argument(metavar="[MODEL]", help="A built-in name or a TOML or SBML file.")] = None,
    as_toml: o.Toml = False,
    expand: Annotated[
        bool, typer.Option("--expanded", help="Print the plain flows that groups and stages become.")
    ] = False,
    as_sbml: Annotated[bool, typer.Option("--sbml", help="Print the model as SBML.")] = False,
    *,
    changes: o.Changes,
) -> None:
    """List the built-in models, or show one's flows, equations, parameters and sources.

    hivabm models james2017
    hivabm models james2017 --toml
    """
    from experiments.showing.describe import catalogue, describe, expanded
    from ode_reference.errors import InputError
    from ode_reference.loading.exporting import to_sbml
    from ode_reference.loading.model_file import model_path

    forms = [flag for flag, on in {"--toml": as_toml, "--expanded": expand, "--sbml": as_sbml}.items() if on]
    flags = [*forms, *(f"--{name}" for name in changes)]
    if model is None and flags:
        raise InputError(f"{flags[0]} needs a model, as in: hivabm models james2017 {flags[0]}")
    if len(flags if as_toml else forms) > 1:
        raise InputError(f"{flags[1]} does not go with {flags[0]}")
    if model is None:
        print(catalogue())
        return
    from experiments.cli.delivering import export, model_from, print_file

    if as_toml:
        print_file(model_path(model))
    elif as_sbml:
        export(to_sbml(model_from(model, changes)))
    else:
        print((expanded if expand else describe)(model_from(model, changes)))


def run(
    *,
    experiment: Annotated[
        o.Text, typer.Argument(metavar="[EXPERIMENT]", help="An experiment file, an example's name, or a run.json.")
    ] = None,
    listing: Annotated[bool, typer.Option("--list", help="List the examples, as with no argument.")] = False,
    as_toml: o.Toml = False,
    where: o.Where,
    saving: o.Saving,
    as_json: o.Json = False,
) -> None:
    """Run a scenario experiment, or repeat a saved run. After an interruption, the same command goes on.

    hivabm run prevention-uptake
    hivabm run results/prevention-uptake/run.json
    """
    from experiments.cli.delivering import print_file, show
    from experiments.studies.run.experiment_file import experiment_path
    from experiments.studies.run.study import default_folder
    from experiments.studies.run.words import example_list
    from ode_reference.errors import InputError

    if as_json and (experiment is None or listing or as_toml):
        raise InputError("--json gives the results of a run, so it needs an experiment, and neither --list nor --toml")
    if experiment is None or listing:
        print(example_list())
    elif as_toml:
        print_file(experiment_path(experiment))
    else:
        saving["out"] = saving.get("out") or default_folder(experiment)
        show(experiments.run(experiment, **saving, **where, progress=True), as_json)
        print(f"saved in {saving['out']}", file=sys.stderr)


def plot(
    sources: Annotated[list[Path], typer.Argument(metavar="DIR...", help="Result folders. Several are overlaid.")],
    saving: o.Saving,
) -> None:
    """Redraw or overlay saved results, without simulating.

    hivabm plot results/prevention-uptake --format pdf
    """
    from experiments.saving.folders import fresh_folder

    saving["out"] = folder = saving.get("out") or fresh_folder("plot")
    for name in experiments.plot(*sources, **saving):
        print(folder / f"{name}.png")


def dashboard(
    model: Annotated[
        o.Text, typer.Argument(metavar="[MODEL]", help="The model to start with: a built-in name or a .toml file.")
    ] = None,
    port: Annotated[int, typer.Option(metavar="N", help="The port on 127.0.0.1. 0 takes any free one.")] = 8765,
    no_open: Annotated[bool, typer.Option("--no-open", help="Do not open a browser.")] = False,
) -> None:
    """Watch an epidemic live in the browser. Needs the `dashboard` extra.

    hivabm dashboard james2017
    """
    from experiments.dashboard import serve

    serve(model, port=port, open_browser=not no_open)
