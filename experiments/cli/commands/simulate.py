"""`hivabm simulate`"""

from functools import partial
from typing import Annotated, cast

import experiments
from abm.options import DEFAULT_REPLICATES
from experiments.cli import options as o
from experiments.cli.groups import option
from experiments.cli.reading import count


def simulate(
    *,
    model: o.ModelName,
    changes: o.Changes,
    span: o.Span,
    network: o.Graph = None,
    rules: o.Rules,
    replicates: Annotated[o.Text, option("Run", "N", "Independent runs. Default: 100, or 5 with --events.")] = None,
    engine: Annotated[str, option("Run", "NAME", "compiled, or mesa: the same process in plain Python.")] = "compiled",
    events: Annotated[
        bool, option("Output", None, "Also write who moved when, and who infected whom.", "--events")
    ] = False,
    posterior: Annotated[o.Text, option("Run", "DIR", "A fit's folder. Replicate i takes its i-th draw.")] = None,
    seed: o.Seed = None,
    where: o.Where,
    reading: o.Reading,
    saving: o.Saving,
) -> None:
    """Simulate people on a contact graph, and compare them with the ODE.

    hivabm simulate adewale2016 --network regular:10 --seed 1
    hivabm simulate couples --network partnerships:0.9,0.55,3 --events
    """
    from abm.running.job import Engine
    from experiments.cli.delivering import deliver_resumably, graph_from, model_from

    loaded = model_from(model, changes, graph := graph_from(network, reading))
    runs = count("--replicates", replicates) if replicates else 5 if events else DEFAULT_REPLICATES
    work = partial(experiments.simulate, loaded, graph, replicates=runs, engine=cast(Engine, engine), events=events)
    work = partial(work, posterior=posterior)
    deliver_resumably(loaded.name, saving, partial(work, **rules, **span, **where, rng=seed, progress=True))
