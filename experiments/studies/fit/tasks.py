"""Spread a fit's searches, profiles and chains over a pool."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import ClassVar, TypeVar

from abm.replicates.batch import Heartbeat
from abm.running.progress import Advance, ignore, progress_bar
from abm.running.work import Pool, Work

from .likelihood import Likelihood

_Result = TypeVar("_Result")


@dataclass(frozen=True, eq=False)
class _Task(Work[_Result]):
    call: Callable[[], _Result]
    unit: ClassVar[str] = "fitting task"

    @property
    def frees_the_interpreter(self) -> bool:
        return False

    def run(self, replicates: range, heartbeat: Heartbeat) -> _Result:
        return self.call()


@dataclass(frozen=True)
class Workers:
    likelihood: Likelihood
    pool: Pool
    progress: bool

    def results(self, calls: Sequence[Callable[[], _Result]], advance: Advance = ignore) -> list[_Result]:
        model, contacts = self.likelihood.model, self.likelihood.contacts
        return list(self.pool.run(((_Task(model, contacts, 0, call), range(1)) for call in calls), advance))

    def with_bar(self, title: str, calls: Sequence[Callable[[], _Result]]) -> list[_Result]:
        with progress_bar(title, len(calls), self.progress) as advance:
            return self.results(calls, advance)
