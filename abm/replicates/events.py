"""Who moved when and who infected whom: the event log and what follows from it.

Inside, a log also has a row from X to X at the start for each person who starts infected, and a row with a
`change` for each partnership that begins or ends, whose `infector` is the other partner. If the model has rules,
`with_rule_columns` adds two columns.
"""

import math
import numbers
import operator
from collections.abc import Hashable, Iterable, Iterator, Sequence
from dataclasses import dataclass, fields
from typing import TypeAlias

import networkx as nx
import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from ode_reference import Model
from ode_reference.errors import InputError, whole

from .batch import BEGINS, NO_RULE, SEPARATES

#: One row of a log: the COLUMNS without `replicate`. `source` is the infector's state.
Event: TypeAlias = tuple[float, Hashable, str | None, str | None, Hashable, str | None, str | None, int]
COLUMNS = ["replicate", "time", "person", "from", "to", "infector", "source", "partnership", "change"]
RULE_COLUMNS = ["rule", "reached_through"]


@dataclass
class _Case:
    replicate: int
    person: Hashable
    episode: int
    infected_at: float
    ended_at: float
    infector: Hashable
    secondary_cases: int
    source: str | None  # the infector's state
    partnership: str | None
    parent: "_Case | None"

    @property
    def node(self) -> Hashable:
        return self.person if self.episode == 1 else (self.person, self.episode)


class NewcomerLabels(Iterator[Hashable]):
    """Labels newcomers. Whole numbers go on from the greatest; among other labels, they are new-1, new-2 and so on.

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


def as_objects(labels: Iterable[Hashable]) -> pd.Series:
    """Make a column of labels exactly as they are: no tuple is unpacked, and no 7 becomes 7.0."""
    return pd.Series(labels if isinstance(labels, np.ndarray) else np.fromiter(labels, object), dtype=object)


def log_table(model: Model, rows: Sequence[Event], kinds: Sequence[str]) -> pd.DataFrame:
    times, people, origins, targets, infectors, sources, kind, changes = zip(*rows, strict=True) if rows else [()] * 8
    before, after, source = (pd.Categorical(column, model.states) for column in (origins, targets, sources))
    columns = (0, np.array(times, dtype=float), as_objects(people), before, after, as_objects(infectors), source)
    of_partnerships = pd.Categorical(kind, kinds), np.array(changes, int)
    return pd.DataFrame(dict(zip(COLUMNS, (*columns, *of_partnerships), strict=True)))


def with_rule_columns(log: pd.DataFrame, names: Sequence[str], rule: ArrayLike) -> pd.DataFrame:
    """Mark the rows that rules made. `rule` has each row's index among the rules' `names`, or NO_RULE.

    In such a row, an engine gives the partner who was reached as `person`, and the one whose event reached them as
    `infector`. A move then loses its infector, since it is no transmission. A separation keeps both partners.
    """
    if not names:
        return log
    index, (codes, distinct) = np.asarray(rule, int), pd.factorize(np.array(names, object))
    by_rule, others = index != NO_RULE, log["infector"].to_numpy()
    moved, nobody = by_rule & (log["change"] == 0).to_numpy(), np.array(None)
    return log.assign(
        infector=as_objects(np.where(moved, nobody, others)),
        source=log["source"].mask(moved),
        rule=pd.Categorical.from_codes(np.append(codes, -1)[index], list(distinct)),
        reached_through=as_objects(np.where(by_rule, others, nobody)),
    )


class EventViews:
    """Per-person output, for a simulation that was run with `events=True`."""

    def _event_log(self) -> tuple[pd.DataFrame | None, Model]:
        raise NotImplementedError

    def _checked_log(self, *, of_partnerships: bool = False) -> tuple[pd.DataFrame, Model]:
        log, model = self._event_log()
        if log is None:
            raise InputError("no events were kept: run with events=True")
        return log[(log["change"] != 0) == of_partnerships], model

    @property
    def events(self) -> pd.DataFrame:
        """A row for each move: `replicate`, `time`, `person`, `from`, `to`, `infector`.

        If the model has rules, `rule` names the one that made the move, and `reached_through` is the partner whose
        event set it off. With groups, a column for each grouping follows, with the person's group after the move.
        """
        log, model = self._checked_log()
        kind = ["partnership"] if len(log["partnership"].cat.categories) else []
        log, by_rule = log[[*COLUMNS[:6], *kind, *_rule_columns(log)]], _by_rule(log)
        if model.states == model.compartments:
            return log[(log["from"] != log["to"]) | by_rule].reset_index(drop=True)
        if taken := [name for name in _rule_columns(log) if name in model.groupings]:
            raise InputError(f"the grouping `{taken[0]}` has the name of a column that rules add to the log. Rename it")
        cells, latest = [model.cells[name] for name in model.states], log["to"].fillna(log["from"]).cat.codes

        def named(codes: pd.Series, values: Sequence[str]) -> pd.Categorical:
            """Replace each state's code by its entry of `values`. The code -1, for nobody, stays missing."""
            new_codes, known = pd.factorize(np.array(values))
            return pd.Categorical.from_codes(np.append(new_codes, -1)[codes], known)

        ends = {end: log[end].cat.codes for end in ("from", "to")}
        before, after = (named(codes, [repr((c.compartment, c.group)) for c in cells]) for codes in ends.values())
        columns = {end: named(codes, [cell.compartment for cell in cells]) for end, codes in ends.items()}
        columns |= {name: named(latest, [cell.group[k] for cell in cells]) for k, name in enumerate(model.groupings)}
        return log.assign(**columns)[(before != after) | by_rule].reset_index(drop=True)  # stages are hidden

    def cases(self) -> pd.DataFrame:
        """List the infections, with those at the start. Needs `events=True`.

        Returns:
            A row for each: who, when, by whom, and its `secondary_cases`. `ended_at` is empty if it lasts to the end.
        """
        log, model = self._checked_log()
        columns = [part.name for part in fields(_Case)][:-1]
        cases = (case for _, rows in log.groupby("replicate") for case in _cases(rows, model))
        table = pd.DataFrame(list(map(operator.attrgetter(*columns), cases)), columns=columns, dtype=object)
        kinds = {"replicate": int, "episode": int, "infected_at": float, "ended_at": float, "secondary_cases": int}
        about = {state: _about(model, state) for state in model.states}
        sources, partnerships = table.pop("source"), table.pop("partnership")
        for name in about[model.states[0]]:
            table[name] = sources.map({state: facts[name] for state, facts in about.items()})
        if len(log["partnership"].cat.categories):
            table["partnership"] = partnerships
        return table.astype(kinds)

    def partnerships(self) -> pd.DataFrame:
        """List the partnerships, where those form and end. Needs `events=True`.

        Returns:
            A row for each: `replicate`, `kind`, `a`, `b`, `start`, `end`, and whether the two `separated`, which a
            death or a change of group is not. `end` is empty if it lasts. If the model has rules, `rule` names any that
            ended it, and `reached_through` is the partner whose event set that off. On other graphs, only the
            partnerships that rules ended are listed, with no `start`.
        """
        log, _ = self._checked_log(of_partnerships=True)
        rows: list[list[object]] = []
        ongoing: dict[tuple[int, frozenset[Hashable]], list[object]] = {}
        of_rules = _rule_columns(log)
        columns = log[["replicate", "partnership", "person", "infector", "time", "change", *of_rules]]
        for replicate, kind, a, b, time, change, *cause in columns.itertuples(index=False, name=None):
            pair = replicate, frozenset((a, b))
            if pair not in ongoing:
                start = time if change == BEGINS else math.nan
                ongoing[pair] = [replicate, kind, a, b, start, math.nan, False, *cause]
                rows.append(ongoing[pair])
            if change != BEGINS:
                ongoing.pop(pair)[5:] = time, change == SEPARATES, *cause
        names = ["replicate", "kind", "a", "b", "start", "end", "separated", *of_rules]
        table = pd.DataFrame(rows, columns=names, dtype=object)
        return table.astype({"replicate": int, "start": float, "end": float, "separated": bool})

    def sources(self) -> pd.DataFrame:
        """Say where the infections came from. Needs `events=True`.

        Returns:
            The `infections` that came `by` each compartment, group and kind of partnership, and their `share`.
        """
        return source_table(self.cases())

    def secondary_cases(self) -> pd.DataFrame:
        """Count how many people each case infected. Needs `events=True`.

        Returns:
            How many `cases` caused each number of `secondary_cases`, and how many of those cases had `ended`.
        """
        return offspring_table(self.cases())

    def transmission_tree(self, replicate: int = 0) -> nx.DiGraph:
        """Link each case to those that it caused. Needs `events=True`.

        Args:
            replicate: Which run, counted from 0.

        Returns:
            A graph with an arrow for each infection. A person's second infection is the node (label, 2), and so on.
        """
        log, model = self._checked_log()
        tree = nx.DiGraph()
        for case in _cases(log[log["replicate"] == whole("replicate", replicate, 0, self._replicates() - 1)], model):
            tree.add_node(case.node, person=case.person, infected_at=case.infected_at, ended_at=case.ended_at)
            if case.parent is not None:
                about = _about(model, str(case.source))
                about |= {"partnership": case.partnership} if case.partnership else {}
                tree.add_edge(case.parent.node, case.node, time=case.infected_at, **about)
        return tree

    def _replicates(self) -> int:
        return 1


def _rule_columns(log: pd.DataFrame) -> list[str]:
    return RULE_COLUMNS if "rule" in log else []


def _by_rule(log: pd.DataFrame) -> pd.Series:
    return log["rule"].notna() if "rule" in log else pd.Series(False, log.index)


def _about(model: Model, state: str) -> dict[str, str]:
    cell = model.cells[state]
    groups = {f"infector_{name}": group for name, group in zip(model.groupings, cell.group, strict=True)}
    return {"infector_compartment": cell.compartment, **groups}


def source_table(cases: pd.DataFrame) -> pd.DataFrame:
    columns = cases.columns[cases.columns.get_loc("infector_compartment") :]
    counts = {name.removeprefix("infector_"): cases[name].value_counts() for name in columns}
    rows = [(by, source, count, count / each.sum()) for by, each in counts.items() for source, count in each.items()]
    return pd.DataFrame(rows, columns=["by", "source", "infections", "share"])


def offspring_table(cases: pd.DataFrame) -> pd.DataFrame:
    counts = np.bincount(cases["secondary_cases"])
    ended = np.bincount(cases.loc[cases["ended_at"].notna(), "secondary_cases"], minlength=len(counts))
    return pd.DataFrame({"secondary_cases": np.arange(len(counts)), "cases": counts, "ended": ended})


def _cases(log: pd.DataFrame, model: Model) -> list[_Case]:
    """Follow one replicate's log, and return a case for each time that somebody becomes infected."""
    was, now = (log[end].isin(list(model.infected_states)) for end in ("from", "to"))
    changes = log.assign(now=now)[(was != now) | ((log["from"] == log["to"]) & ~_by_rule(log))]
    cases = []
    latest: dict[Hashable, _Case] = {}
    columns = changes[["replicate", "time", "person", "infector", "now", "source", "partnership"]]
    for replicate, time, person, infector, infected, *how in columns.itertuples(index=False, name=None):
        if not infected:
            latest[person].ended_at = time
            continue
        if (parent := latest.get(infector)) is not None:
            parent.secondary_cases += 1
        source, kind = (text if isinstance(text, str) else None for text in how)  # pandas has NaN for None
        kind = None if parent is None else kind  # a rule's move has a partnership too, which transmitted nothing
        episode = latest[person].episode + 1 if person in latest else 1
        latest[person] = _Case(replicate, person, episode, time, math.nan, infector, 0, source, kind, parent)
        cases.append(latest[person])
    return cases
