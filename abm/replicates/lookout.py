"""Watch a run's population."""

from contextlib import suppress

import numpy as np

from ode_reference import InputError, Model
from ode_reference.arrays import Floats
from ode_reference.dynamics.integration import UnsolvedOde
from ode_reference.dynamics.solving import trajectory


class Lookout:
    """Stops a run that has strayed far above the ODE, as from an unstable state, and will pass the limit from there."""

    def __init__(self, model: Model, end: float, peak: float, most_people: float) -> None:
        self._model, self._end, self._most_people = model, end, most_people
        # The ODE leaves out rules, and cannot go on from a run's registers, so with those only the limit is watched.
        far_above = most_people if model.rules or model.has_triggers else 10 * peak + 10_000
        self.alarm = min(far_above, most_people)  # the population above which an engine is to call `check`

    def check(self, counts: Floats, time: float) -> None:
        if (living := counts.sum()) > self._most_people:
            raise InputError(f"the population passes the limit of {self._most_people:,} at time {time:.6g}")
        if living > self.alarm:
            self.alarm = min(10 * self.alarm, self._most_people)
            try:
                with suppress(UnsolvedOde):  # then the run itself must show where it goes
                    trajectory(self._model, np.array([time, self._end]), self._most_people, counts=counts)
            except InputError as cause:
                raise InputError(
                    f"a run has reached {living:,.0f} people at time {time:.6g}, far more than expected. From "
                    f"there, {cause}. If the equations are for shares, their total may be unstable: write the model "
                    "in counts"
                ) from None
