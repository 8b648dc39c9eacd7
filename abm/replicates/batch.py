"""What either engine gives for a range of replicates."""

from collections.abc import Callable
from dataclasses import dataclass, field
from typing import TypeAlias

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from ode_reference.arrays import Floats, Integers, record

#: Told how many replicates' worth of a batch is done. It raises when the work should stop.
Heartbeat: TypeAlias = Callable[[float], None]

#: What has become of a partnership, in a log. The last is by a death, or by a move to a group with fewer binding sites.
BEGINS, SEPARATES, BEREAVED = 1, -1, -2
#: Two times are the same if they differ by at most this share of the clock's size, as 0.1 + 0.2 and 0.3 do.
SAME_TIME = 1e-13

#: In a log, in place of the rule that brought an event about.
NO_RULE = -1

OUTCOME = record(f8="end eliminated_at infected peak_infected peak_prevalence events infections")


@dataclass(frozen=True)
class Batch:
    first: int  # the number of the first replicate
    outcomes: NDArray[np.void]  # one OUTCOME for each replicate
    counts: Integers  # replicate, time, states and tallies
    log: pd.DataFrame | None = None
    #: By replicate and register, at the run's end, in the order of `Triggers.registers`. It has no columns if the model
    #: has no triggers, and may then have no rows either.
    registers: Floats = field(default_factory=lambda: np.empty((0, 0)))
    #: By replicate, output time and register. Only quantities need these, so it may be empty if the model has none.
    registers_by_time: Floats = field(default_factory=lambda: np.empty((0, 0, 0)))
