"""Who moved when and who infected whom: the event log and what follows from it.

Inside, a log also has a row from X to X at time 0 for each person who starts infected.
"""

import math
import numbers
from collections.abc import Hashable, Iterable, Iterator, Sequence
from typing import Any

import networkx as nx
import numpy as np
import pandas as pd

from ode_reference import InputError, Model
from ode_reference.errors import whole

COLUMNS = ["replicate", "time", "person", "from", "to", "infector"]
_CASE_COLUMNS = ["replicate", "person", "episode", "infected_at", "ended_at", "infector", "secondary_cases"]


class NewcomerLabels(Iterator[Hashable]):
    """Whole numbers go on from the greatest; among other labels, newcomers are new-1, new-2 and so on.

    Unlike a generator or a counter from itertools, it can be pickled and copied with the model that holds it.
    """

    def __init__(self, labels: Sequence[Hashable]) -> None:
        self._taken: set[Hashable] | None = None
        if isinstance(labels, range):
            self._last = len(labels) - 1
        elif all(isinstance(label, numbers.Integral) for label in labels):
            self._last = max(map(int, labels))  # type: ignore[arg-type]
        else:
            self._last, self._taken = 0, set(labels)

    def __next__(self) -> Hashable:
        while True:
            self._last += 1
            if self._taken is None:
                return self._last
            if (label := f"new-{self._last}") not in self._taken:
                return label


def as_objects(labels: Iterable[Any]) -> pd.Series:
    """Labels exactly as they are: no tuple is unpacked, and no 7 becomes 7.0."""
    return pd.Series(labels if isinstance(labels, np.ndarray) else np.fromiter(labels, object), dtype=object)


def log_table(model: Model, rows: Sequence[tuple[Any, ...]]) -> pd.DataFrame:
    times, people, origins, targets, infectors = zip(*rows, strict=True) if rows else [()] * 5
    states = [pd.Categorical(column, model.compartments) for column in (origins, targets)]
    columns = (0, np.array(times, dtype=float), as_objects(people), *states, as_objects(infectors))
    return pd.DataFrame(dict(zip(COLUMNS, columns, strict=True)))


class EventViews:
    """Per-person output, for a simulation that was run with `events=True`."""

    def _event_log(self) -> tuple[pd.DataFrame | None, Model]:
        raise NotImplementedError

    def _checked_log(self) -> tuple[pd.DataFrame, Model]:
        log, model = self._event_log()
        if log is None:
            raise InputError("no events were kept: run with events=True")
        return log, model

    @property
    def events(self) -> pd.DataFrame:
        """A row for each move: `replicate`, `time`, `person`, `from`, `to`, `infector`."""
        log, _ = self._checked_log()
        return log[log["from"] != log["to"]].reset_index(drop=True)

    def cases(self) -> pd.DataFrame:
        """A row for each infection, with those at the start: who, when, by whom, and its `secondary_cases`."""
        log, model = self._checked_log()
        rows = [row[:-1] for _, own in log.groupby("replicate") for row in _cases(own, model)]
        table = pd.DataFrame(rows, columns=_CASE_COLUMNS, dtype=object)
        kinds = {"replicate": int, "episode": int, "infected_at": float, "ended_at": float, "secondary_cases": int}
        return table.astype(kinds)

    def secondary_cases(self) -> pd.DataFrame:
        """How many `cases` caused each number of `secondary_cases`, and how many of those cases had `ended`."""
        return offspring_table(self.cases())

    def transmission_tree(self, replicate: int = 0) -> nx.DiGraph:
        """An arrow from each case to each that it caused. A person's second infection is (label, 2), and so on."""
        log, model = self._checked_log()
        rows = _cases(log[log["replicate"] == whole("replicate", replicate, 0, self._replicates() - 1)], model)
        nodes = [person if episode == 1 else (person, episode) for _, person, episode, *_ in rows]
        tree = nx.DiGraph()
        for node, (_, person, _, infected_at, ended_at, _, _, parent) in zip(nodes, rows, strict=True):
            tree.add_node(node, person=person, infected_at=infected_at, ended_at=ended_at)
            if parent is not None:
                tree.add_edge(nodes[parent], node, time=infected_at)
        return tree

    def _replicates(self) -> int:
        return 1


def offspring_table(cases: pd.DataFrame) -> pd.DataFrame:
    counts = np.bincount(cases["secondary_cases"])
    ended = np.bincount(cases.loc[cases["ended_at"].notna(), "secondary_cases"], minlength=len(counts))
    return pd.DataFrame({"secondary_cases": np.arange(len(counts)), "cases": counts, "ended": ended})


def _cases(log: pd.DataFrame, model: Model) -> list[list[Any]]:
    """One replicate's rows of _CASE_COLUMNS, each followed by the row number of its cause."""
    was, now = log["from"].isin(model.infected), log["to"].isin(model.infected)
    changes = log.assign(now=now)[(was != now) | (log["from"] == log["to"])]
    rows: list[list[Any]] = []
    latest: dict[Hashable, int] = {}
    columns = (changes[name].tolist() for name in ("replicate", "time", "person", "infector", "now"))
    for replicate, time, person, infector, infected in zip(*columns, strict=True):
        if not infected:
            rows[latest[person]][4] = time
            continue
        parent = latest.get(infector)
        if parent is not None:
            rows[parent][6] += 1
        episode = rows[latest[person]][2] + 1 if person in latest else 1
        latest[person] = len(rows)
        rows.append([replicate, person, episode, time, math.nan, infector, 0, parent])
    return rows
