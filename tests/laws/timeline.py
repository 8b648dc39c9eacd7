"""The reference's reading of a case's changes, by the rules in docs/interventions.md.

It keeps a list of the firings, and works each parameter out by going through those that are in force. So undoing a
firing is no more than leaving it out.
"""

import math
from dataclasses import dataclass


@dataclass
class Firing:
    change: dict
    time: float
    undone: float = math.inf


class Timeline:
    def __init__(self, case):
        self.numbers = {name: own for name, own in case.model["parameters"].items() if not isinstance(own, dict)}
        self.changes = [
            change | {"at": self.number(change.get("at", case.start)), "over": self.number(change.get("over", 0))}
            for change in case.model["change"]
        ]
        self.restart()

    def restart(self):
        """Forget what the triggers did."""
        timed = [Firing(change, change["at"]) for change in self.changes if "when" not in change]
        self.firings = sorted(timed, key=lambda firing: firing.time)

    def number(self, formula):
        return eval(str(formula), {}, self.numbers)

    def cuts(self):
        """The times at which a change begins or ends, as far as they are known."""
        ends = (firing.time + firing.change["over"] for firing in self.firings)
        return [*(change["at"] for change in self.changes), *ends]

    def values(self, t):
        """A later change takes over from wherever a ramp has got to. Its formulas are of the values just before."""
        ramps = {name: (0, own, 0, own) for name, own in self.numbers.items()}
        for firing in (own for own in self.firings if own.time <= t < own.undone):
            before = {name: _along(*ramp, firing.time) for name, ramp in ramps.items()}
            for name, new in firing.change.get("set", {}).items():
                ramps[name] = firing.time, before[name], firing.change["over"], eval(str(new), {}, before)
        return {name: _along(*ramp, t) for name, ramp in ramps.items()}

    def timed_moves(self, t):
        return [move for own in self.changes if "when" not in own and own["at"] == t for move in own.get("move", [])]

    def due(self, t, holds):
        """The first change that is to fire or to be undone, if any. `holds` tells whether a condition does."""
        for change in (own for own in self.changes if "when" in own and own["at"] <= t):
            condition = change.get("until") if self._in_force(change) else change["when"]
            if condition and holds(condition):
                return change
        return None

    def fire(self, change, t):
        """Fire a change, or undo it if it is in force. Returns the moves to make."""
        if firing := self._in_force(change):
            firing.undone = t
            return []
        self.firings = sorted([*self.firings, Firing(change, t)], key=lambda firing: firing.time)
        return change.get("move", [])

    def _in_force(self, change):
        return next((own for own in self.firings if own.change is change and own.undone == math.inf), None)


def _along(start, first, length, last, t):
    return first + (min((t - start) / length, 1) if length else 1) * (last - first)
