"""`hivabm models`"""

from typing import Annotated

import typer

from experiments.cli import options as o
from experiments.cli.groups import Panel
from ode_reference.options import ModelOptions


def models(
    model: Annotated[o.Text, typer.Argument(metavar="[MODEL]", help="A built-in name or a TOML or SBML file.")] = None,
    as_toml: o.Toml = False,
    expand: Annotated[
        bool, typer.Option("--expanded", help="Print the plain flows that groups and stages become.")
    ] = False,
    as_sbml: Annotated[bool, typer.Option("--sbml", help="Print the model as SBML.")] = False,
    *,
    changes: Annotated[ModelOptions, Panel("Model")],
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
