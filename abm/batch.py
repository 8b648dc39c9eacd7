"""What either engine gives for a range of replicates."""

from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import NDArray

_OUTCOME_FIELDS = ("end", "eliminated_at", "infected", "peak_infected", "peak_prevalence", "events", "infections")
OUTCOME = np.dtype([(name, "f8") for name in _OUTCOME_FIELDS], align=True)


@dataclass(frozen=True)
class Batch:
    first: int  # the number of the first replicate
    outcomes: NDArray[Any]  # an OUTCOME a replicate
    counts: NDArray[np.int64]  # replicate, time, compartments and TALLIES
    log: pd.DataFrame | None = None
