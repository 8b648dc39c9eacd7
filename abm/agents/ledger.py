"""The Mesa model's bookkeeping, apart from the process itself."""

from collections import Counter
from collections.abc import Hashable, Sequence
from dataclasses import dataclass, field

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from abm.replicates.batch import NO_RULE, OUTCOME
from abm.replicates.events import Event, log_table, with_rule_columns
from ode_reference import Model
from ode_reference.description.rules import rules_of


@dataclass
class Ledger:
    """The tallies, the peaks and the event log, all of which follow from the moves that it is told of."""

    model: Model
    keeps_log: bool
    log: list[Event] = field(default_factory=list)
    rules: list[int] = field(default_factory=list)  # for each row of the log, the index of the rule that made it
    living: int = 0
    infected: int = 0
    events: int = 0
    tallies: Counter[str] = field(default_factory=Counter)
    peak_infected: int = 0
    peak_prevalence: float = 0.0

    def __post_init__(self) -> None:
        self.eliminated_at = self.model.t_start

    def record_start(self, person: Hashable, state: str) -> None:
        self.living += 1
        if state in self.model.infected_states:
            self.infected += 1
            self.write((self.model.t_start, person, state, state, None, None, None, 0))
        self.peak_infected, self.peak_prevalence = self.infected, self.infected / self.living

    def record_move(self, row: Event, rule: int) -> None:
        time, _, origin, target = row[:4]
        change = (target in self.model.infected_states) - (origin in self.model.infected_states)
        self.living += (origin is None) - (target is None)
        self.infected += change
        self.events += 1
        self.tallies["infections"] += change > 0
        self.tallies["deaths"] += target is None
        self.tallies["infected_deaths"] += target is None and change < 0
        self.peak_infected = max(self.peak_infected, self.infected)
        self.peak_prevalence = max(self.peak_prevalence, self.infected / max(self.living, 1))
        if change and not self.infected:
            self.eliminated_at = time
        self.write(row, rule)

    def write(self, row: Event, rule: int = NO_RULE) -> None:
        if self.keeps_log:
            self.log.append(row)
            self.rules.append(rule)

    def table(self, kinds: Sequence[str]) -> pd.DataFrame | None:
        if not self.keeps_log:
            return None
        names = [rule.name or rule.label for rule in rules_of(self.model)]
        return with_rule_columns(log_table(self.model, self.log, kinds), names, self.rules)

    def outcomes(self, end: float) -> NDArray[np.void]:
        values = vars(self) | {"end": end, "infections": self.tallies["infections"]}
        if self.infected:
            values["eliminated_at"] = np.nan
        return np.array([tuple(values[name] for name in OUTCOME.names or ())], OUTCOME)
