"""`hivabm analyze`"""

from functools import partial
from typing import Annotated

import experiments
from experiments.cli import options as o
from experiments.cli.groups import Panel, option
from experiments.cli.reading import count, pairs, span
from ode_reference.options import TimeOptions


def analyze(
    *,
    model: o.ModelName,
    changes: o.Changes,
    until: Annotated[TimeOptions, Panel("Model", "points")],
    bifurcation: Annotated[
        o.Text, option("Analysis", "NAME[=LOW:HIGH]", "Draw the equilibria over a parameter.")
    ] = None,
    vary_all: Annotated[
        bool, option("Analysis", None, "Global sensitivity, every parameter ± 25%.", "--global")
    ] = False,
    ranges: Annotated[
        o.Texts, option("Analysis", "NAME=LOW:HIGH", "Global sensitivity over this range. Repeatable.", "--range")
    ] = None,
    samples: Annotated[str, option("Analysis", "N", "Base samples for global sensitivity.")] = "256",
    network: o.Graph = None,
    rules: o.Rules,
    seed: o.Seed = None,
    reading: o.Reading,
    as_json: o.Json = False,
    saving: o.Saving,
) -> None:
    """R0 and its formula, equilibria, sensitivity and bifurcation; with --network, that graph's own threshold.

    hivabm analyze james2017 --bifurcation beta
    hivabm analyze james2017 --network barabasi-albert:2
    """
    from experiments.cli.delivering import deliver, graph_from, model_from
    from experiments.studies.analyze.global_sensitivity import default_ranges

    graph = graph_from(network, reading)
    loaded, size = model_from(model, changes, graph), count("--samples", samples)
    spans = {name: span("--range", text) for name, text in pairs("--range", ranges).items()}
    varied = default_ranges(loaded) | spans if vary_all else spans or None
    name, _, ends = (bifurcation or "").partition("=")
    sweep = (name, *span("--bifurcation", ends)) if ends else name or None
    work = partial(experiments.analyze, loaded, graph, bifurcation=sweep, global_ranges=varied, samples=size, rng=seed)
    stem = loaded.name if bifurcation else None  # a diagram has to go somewhere
    deliver("analyze", stem, saving, lambda: work(**rules, t_end=until.get("t_end"), progress=True), as_json)
