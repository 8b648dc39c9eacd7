"""`hivabm converge`"""

from functools import partial
from typing import Annotated

import experiments
from abm.options import DEFAULT_REPLICATES
from experiments.cli import options as o
from experiments.cli.groups import Panel, option
from experiments.cli.reading import count, numbers
from ode_reference.options import ModelOptions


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
