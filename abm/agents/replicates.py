"""Run Mesa models to their end, and give what the compiled engine gives."""

import math
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd

from ode_reference import limits
from ode_reference.errors import held_notes
from ode_reference.solving import TALLIES

from ..batch import OUTCOME, Batch
from ..seeds import substream
from ..workload import Lookout
from .model import EpidemicModel

if TYPE_CHECKING:
    from ..job import Job


def run(job: "Job", replicates: range) -> Batch:
    counts = np.empty((len(replicates), len(job.times), len(job.model.compartments) + len(TALLIES)), np.int64)
    outcomes = np.empty(len(replicates), OUTCOME)
    logs = []
    for row, replicate in enumerate(replicates):
        epidemic = _start(job, replicate)
        ledger = epidemic._ledger
        epidemic._lookout = Lookout(job.model, job.times[-1], job.peak, limits.MESA_PEOPLE)
        for point in range(len(job.times)):
            if point:
                epidemic.step()
            counts[row, point] = [*epidemic.counts.values(), *(getattr(ledger, name) for name in TALLIES)]
        own = {"end": epidemic.now, "eliminated_at": math.nan if ledger.infected else ledger.eliminated_at}
        outcomes[row] = tuple(own[name] if name in own else getattr(ledger, name) for name in OUTCOME.names or ())
        if (log := epidemic._event_log()[0]) is not None:
            logs.append(log.assign(replicate=replicate))
    return Batch(replicates.start, outcomes, counts, pd.concat(logs, ignore_index=True) if logs else None)


def _start(job: "Job", replicate: int) -> EpidemicModel:
    kind = job.engine if isinstance(job.engine, type) else EpidemicModel
    contacts = job.contacts
    with held_notes():  # given once already, for all replicates
        return kind(
            job.model,
            contacts.network,
            transmission=contacts.transmission,
            newcomers=contacts.newcomers,
            turnover=contacts.turnover,
            t_end=job.times[-1],
            points=len(job.times),
            events=job.events,
            rng=substream(job.seed, replicate),
        )
