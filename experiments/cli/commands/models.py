"""`hivabm models`"""

from typing import Annotated

import typer

from experiments.cli import options as o


def models(
    model: Annotated[o.Text, typer.Argument(help="A built-in name or a .toml file.")] = None,
    as_toml: o.Toml = False,
    expand: Annotated[
        bool, typer.Option("--expanded", help="Print the plain flows that groups and stages become.")
    ] = False,
) -> None:
    """List the built-in models, or show one's flows, equations, parameters and sources."""
    from experiments.showing.describe import catalogue, describe, expanded
    from ode_reference.errors import InputError
    from ode_reference.loading.model_file import load_model, model_path

    if expand and (as_toml or model is None):
        raise InputError("--expanded needs a model, and does not go with --toml")
    if not as_toml:
        print(catalogue() if model is None else (expanded if expand else describe)(load_model(model)))
    elif model is None:
        raise InputError("--toml needs a model, as in: hivabm models james2017 --toml")
    else:
        from experiments.cli.delivering import print_file

        print_file(model_path(model))
