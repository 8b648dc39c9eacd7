"""Watch a run's population."""

import numpy as np

from ode_reference import InputError, Model
from ode_reference.arrays import Floats
from ode_reference.dynamics.solving import trajectory


class Lookout:
    """Stops a run that has strayed far above the ODE, as from an unstable state, and will pass the limit from there."""

    def __init__(self, model: Model, end: float, peak: float, most_people: float) -> None:
        self._model, self._end, self._most_people = model, end, most_people
        self.alarm = 10 * peak + 10_000  # people

    def check(self, counts: Floats, time: float) -> None:
        if (living := counts.sum()) > self.alarm:
            self.alarm *= 10
            try:
                trajectory(self._model, np.array([time, self._end]), self._most_people, counts=counts)
            except InputError:
                raise InputError(
                    f"a run has reached {living:,.0f} people at time {time:.6g}, far above the ODE, and from there "
                    f"passes the limit of {self._most_people:,}. The model's total is unstable, as it often is in "
                    "equations for shares: write the model in counts, or use an earlier end"
                ) from None
