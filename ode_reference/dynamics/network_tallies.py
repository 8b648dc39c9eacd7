"""The tallies on a graph, from the numbers who move between each two states."""

import numpy as np

from ode_reference.arrays import Floats
from ode_reference.description.model import TALLIES, Model
from ode_reference.description.schedule import Period

from .system import Dynamics


class NetworkTallies:
    """Where several flows join the same two states, a named one has the share that it has in the ODE."""

    def __init__(self, model: Model, period: Period) -> None:
        number = {name: k for k, name in enumerate((*model.states, None))}
        self._pair = np.array([number[flow.origin] * len(number) + number[flow.target] for flow in model.flows])
        infected = np.array([name in model.infected_states for name in number], float)
        dead = np.arange(len(number)) == number[None]
        #: What a move from one state to another adds to each of the tallies that every model has.
        self.effects = np.array([np.outer(1 - infected, infected), np.outer(~dead, dead), np.outer(infected, dead)])
        self._named = np.array([[name in f.tallies for f in model.flows] for name in model.tallies[len(TALLIES) :]])
        self._dynamics = Dynamics(model, period)
        self._moves_nobody = self._pair == len(number) ** 2 - 1

    def change(self, time: float, counts: Floats, moving: Floats) -> Floats:
        usual = self.effects.reshape(len(TALLIES), -1) @ moving.ravel()
        if not len(self._named):
            return np.asarray(usual)
        self._dynamics.time = time
        rates = np.maximum(self._dynamics.rates(np.maximum(counts, 0)), 0)
        shares = rates / np.maximum(np.bincount(self._pair, rates)[self._pair], 1e-300)
        return np.append(usual, self._named @ np.where(self._moves_nobody, rates, shares * moving.flat[self._pair]))
