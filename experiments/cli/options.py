"""Options that several commands share. Numbers arrive as text, so that 1e6 and 1/70 work everywhere."""

from pathlib import Path
from typing import Annotated, Any

from typer import Argument, Option


def option(panel: str, metavar: str | None, about: str, *names: str) -> Any:
    return Option(*names, metavar=metavar, help=about, rich_help_panel=f"{panel} options")


Text = str | None
Texts = list[str] | None

ModelName = Annotated[str, Argument(metavar="MODEL", help="A built-in name (see `hivabm models`) or a .toml file.")]
Settings = Annotated[Texts, option("Model", "NAME=VALUE", "Set a parameter. Repeatable.", "--set")]
Initial = Annotated[Texts, option("Model", "NAME=COUNT", "Set a starting count. Repeatable.")]
Population = Annotated[Text, option("Model", "N", "Scale to this many people, keeping the ODE's shares.")]
R0 = Annotated[Text, option("Model", "X", "Scale all transmission to give this R0.")]
TEnd = Annotated[Text, option("Model", "T", "The end time, in place of the model's own.")]
Points = Annotated[str, option("Model", "N", "Output times, from 0 to the end.")]

NETWORKS = (
    "complete, regular:K, erdos-renyi:MEAN_DEGREE, barabasi-albert:M, watts-strogatz:K,P, "
    "two-sex:MEAN_DEGREE,EXPONENT, or a file."
)
Network = Annotated[str, option("Run", "SPEC", NETWORKS)]
Nodes = Annotated[Path | None, option("Network file", "FILE", "A table of people: id, compartment, side.")]
Columns = Annotated[Text, option("Network file", "A,B", "The two columns that hold the people, by name or number.")]
Nonzero = Annotated[Text, option("Network file", "COLUMN", "Keep only the rows where this column is not zero.")]
TwoSex = Annotated[bool, option("Network file", None, "The two columns are the two sides.", "--two-sex")]
Transmission = Annotated[str, option("Run", "RULE", "per-edge or per-person.")]
Newcomers = Annotated[str, option("Run", "RULE", "rewire or vacancy.")]
Turnover = Annotated[str, option("Run", "RATE", "The rate at which each partnership ends.")]
Replicates = Annotated[str, option("Run", "N", "Independent runs.")]
Seed = Annotated[int | None, option("Run", "N", "Makes the run repeatable. Default: drawn, and recorded.")]
Workers = Annotated[int | None, option("Run", "N", "Cores to use. Default: all.")]
Scheduler = Annotated[Text, option("Run", "ADDRESS", "A Dask scheduler to run on, in place of this machine.")]

Out = Annotated[Path | None, option("Output", "DIR", "The result folder. Default: a new one under results/.")]
OptionalOut = Annotated[Path | None, option("Output", "DIR", "Also save tables and plots in this folder.")]
Toml = Annotated[bool, Option("--toml", help="Print the file, to start your own from.")]
Json = Annotated[bool, option("Output", None, "Print JSON instead of text.", "--json")]
Force = Annotated[bool, option("Output", None, "Replace earlier results in the folder.", "--force")]
Formats = Annotated[Texts, option("Output", "svg|pdf", "Save plots in this format too. Repeatable.", "--format")]
