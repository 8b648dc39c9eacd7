"""Options that several commands share."""

from pathlib import Path
from typing import Annotated

import typer
from typer import Argument
from typing_extensions import TypedDict

from abm.options import ContactRules, FileOptions, PoolOptions
from ode_reference.options import ModelOptions, Option, TimeOptions

from .groups import Panel, option

Text = str | None
Texts = list[str] | None

NETWORKS = (
    "complete, regular:K, erdos-renyi:MEAN_DEGREE, barabasi-albert:M, watts-strogatz:K,P, "
    "two-sex:MEAN_DEGREE,EXPONENT, partnerships:PARTNERS,DURATION,MOST, or a file."
)
ModelName = Annotated[
    str, Argument(metavar="MODEL", help="A built-in name (see `hivabm models`), or a TOML or SBML file.")
]
Graph = Annotated[Text, option("Network", "SPEC", f"{NETWORKS} Default: complete, or a fitted model's own.")]
Replicates = Annotated[str, option("Run", "N", "Independent runs.")]
Seed = Annotated[int | None, option("Run", "N", "Makes the run repeatable. Default: drawn, and recorded.")]
GraphSeed = Annotated[int | None, option("Network", "N", "Draws a generated network. Default: drawn, and recorded.")]
Toml = Annotated[bool, typer.Option("--toml", help="Print the file, to start your own from.")]
Json = Annotated[bool, option("Output", None, "Print JSON instead of text.", "--json")]


class Destination(TypedDict, total=False):
    out: Annotated[Path | None, Option("DIR", "The folder for tables and plots. Default, if any: under results/.")]
    force: Annotated[bool, Option(None, "Replace earlier results in the folder.")]
    formats: Annotated[list[str], Option("svg|pdf", "Save plots in this format too. Repeatable.", "--format")]


Changes = Annotated[ModelOptions, Panel("Model")]
Span = Annotated[TimeOptions, Panel("Model")]
Rules = Annotated[ContactRules, Panel("Network")]
Where = Annotated[PoolOptions, Panel("Run")]
Reading = Annotated[FileOptions, Panel("Network file")]
Saving = Annotated[Destination, Panel("Output")]
