"""`hivabm ode`"""

import experiments
from experiments.cli import options as o


def ode(model: o.ModelName, changes: o.Changes, span: o.Span, saving: o.Saving) -> None:
    """Solve the differential equations."""
    from experiments.cli.delivering import deliver, model_from

    loaded = model_from(model, changes)
    deliver("ode", loaded.name, saving, lambda: experiments.ode(loaded, **span))
