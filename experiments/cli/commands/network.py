"""`hivabm network`"""

from typing import Annotated

import typer

import experiments
from experiments.cli import options as o
from experiments.cli.groups import option
from experiments.cli.reading import count

_SPEC = f"{o.NETWORKS.removeprefix('complete, ')} Default: the one that --model was fitted on."


def network(
    *,
    spec: Annotated[o.Text, typer.Argument(metavar="[SPEC]", help=_SPEC)] = None,
    population: Annotated[o.Text, option("Run", "N", "People in a generated network.", default="10000")] = None,
    model: Annotated[
        o.Text, option("Run", "MODEL", "For partnerships: the model with the groups and parameters.", "--model")
    ] = None,
    seed: o.Seed = None,
    reading: o.Reading,
    as_json: o.Json = False,
    saving: o.Saving,
) -> None:
    """A network's size, degrees, components and clustering, and how it moves the threshold.

    hivabm network barabasi-albert:3
    hivabm network contacts.csv --columns person,partner
    """
    from experiments.cli.delivering import deliver, graph_from, model_from

    graph, size = graph_from(spec, reading), [count("--population", population)] if population else []
    loaded = model_from(model, {}) if model else None
    deliver("network", None, saving, lambda: experiments.network(graph, *size, model=loaded, rng=seed), as_json)
