"""The Mesa model's bookkeeping, apart from the process itself."""

from collections.abc import Hashable
from dataclasses import dataclass, field

from abm.replicates.events import Event


@dataclass
class Ledger:
    infected_compartments: tuple[str, ...]
    keeps_log: bool
    log: list[Event] = field(default_factory=list)
    living: int = 0
    infected: int = 0
    events: int = 0
    infections: int = 0
    deaths: int = 0
    infected_deaths: int = 0
    peak_infected: int = 0
    peak_prevalence: float = 0.0
    eliminated_at: float = 0.0

    def start(self, person: Hashable, compartment: str) -> None:
        self.living += 1
        if compartment in self.infected_compartments:
            self.infected += 1
            if self.keeps_log:
                self.log.append((0.0, person, compartment, compartment, None))
        self.peak_infected, self.peak_prevalence = self.infected, self.infected / self.living

    def record(self, time: float, person: Hashable, origin: str | None, target: str | None, infector: Hashable) -> None:
        change = (target in self.infected_compartments) - (origin in self.infected_compartments)
        self.living += (origin is None) - (target is None)
        self.infected += change
        self.events += 1
        self.infections += change > 0
        self.deaths += target is None
        self.infected_deaths += target is None and change < 0
        self.peak_infected = max(self.peak_infected, self.infected)
        self.peak_prevalence = max(self.peak_prevalence, self.infected / max(self.living, 1))
        if change and not self.infected:
            self.eliminated_at = time
        if self.keeps_log:
            self.log.append((time, person, origin, target, infector))
