"""`hivabm ode`"""

import experiments
from experiments.cli import options as o


def ode(
    *,
    model: o.ModelName,
    changes: o.Changes,
    span: o.Span,
    network: o.Graph = "complete",
    rules: o.Rules,
    seed: o.GraphSeed = None,
    reading: o.Reading,
    saving: o.Saving,
) -> None:
    """Solve the differential equations; with --network, the pair equations for that graph."""
    from experiments.cli.delivering import deliver, graph_from, model_from

    loaded = model_from(model, changes, graph := graph_from(network, reading))
    deliver("ode", loaded.name, saving, lambda: experiments.ode(loaded, graph, **rules, **span, rng=seed))
