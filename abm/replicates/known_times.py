"""The times that a rule's delay may be meant to end at, although rounding makes it miss them."""

import numpy as np
from numpy.typing import ArrayLike

from ode_reference import Model
from ode_reference.arrays import Floats
from ode_reference.description.triggers import triggers_of


def known_times(model: Model, outputs: ArrayLike) -> Floats:
    """List the output times and those of the model's changes, in order, and then infinity. Only rules need them."""
    changes = [period.start for period in triggers_of(model).periods] if model.rules else []
    return np.unique(np.concatenate([np.asarray(outputs, float) if model.rules else [], changes, [np.inf]]))
