"""Contacts that balance at the start may stop doing so as the groups' sizes drift. Only the ODE's path shows that."""

import numpy as np

from ode_reference import Model
from ode_reference.arrays import Floats
from ode_reference.description.group_remarks import unbalanced_later
from ode_reference.dynamics.outputs import Outputs
from ode_reference.errors import note

_LOOKS = 4  # each builds the whole mixing matrix


def note_lost_balance(model: Model, times: Floats, path: Floats, of: str = "") -> bool:
    """Give a note if the groups' contacts stop balancing, and tell whether one was given.

    `path` is by time, and state or tally. `of` names it, if the study has several.
    """
    # From the end backwards, since a drift is usually greatest there.
    for row in dict.fromkeys(np.linspace(len(times) - 1, 0, _LOOKS, endpoint=False).round().astype(int)):
        counts, registers = path[row, : len(model.states)], Outputs(model).last_registers(path[: row + 1])
        if remark := next(iter(unbalanced_later(model, float(times[row]), counts, registers)), None):
            note(f"for {of}, {remark}" if of else remark)
            return True
    return False
