"""Turn a model's channels into tables, with clocks for each period."""

from collections import defaultdict
from collections.abc import Iterable
from functools import partial
from typing import NamedTuple, TypeAlias

import numpy as np

from abm.contacts.arrangement import Contacts
from ode_reference import Model
from ode_reference.algebra.cancellation import without_cancellation
from ode_reference.algebra.expressions import TIME, Call, Expr, names, substitute
from ode_reference.algebra.tape import Tape
from ode_reference.algebra.terms import factors_of, multiplied
from ode_reference.description.flows import tallies_of
from ode_reference.description.parts import Flow
from ode_reference.description.schedule import Period

from .channels import Channel, Channels
from .tables import (
    ALL_SLOTS,
    BYSTANDERS,
    CHANNEL,
    CLOCK,
    INDIVIDUAL,
    INFECTED,
    LIVING,
    MORE_LEVELS,
    MOVE,
    NOW,
    ONE,
    PERIOD,
    ROOMS,
    SHIFT,
    SLOTS,
    STEP,
    WATCHED,
    Tables,
)

#: Among more people, one case's 1 - exp(-I/N) loses its digits. The form that keeps them has looser bounds.
_VAST = 1e9

_Rows: TypeAlias = list[tuple[float, ...]]


class _Clock(NamedTuple):
    weight: float
    levels: tuple[int, int, int]
    factor: Expr  # the part of its coefficient that varies
    channel: int

    @property
    def is_linear(self) -> bool:
        return self.levels[1:] == (ONE, ONE) and self.factor == 1


class _Builder:
    def __init__(self, channels: Channels, bystanders: set[int]) -> None:
        self.channels, self.rows, self.bystanders = channels, list(channels.rows), bystanders
        self.periods: _Rows = []
        self.clocks: _Rows = []
        self.watched: _Rows = []
        self.steps: _Rows = []
        self.moves: _Rows = []
        used = frozenset[str]().union(*{names(channel.coefficient) for channel in self.rows})
        used = used.union(*map(names, channels.sites.live_sizes.values() if channels.sites else ()))
        for name in sorted(used.intersection(channels.model.totals)):
            channels.level_named(name)
        self.blank = [0.0] * (MORE_LEVELS + len(channels.totals))
        self.blank[ONE] = 1
        self.members = [
            (level, channels.number[name]) for own, level in channels.totals.items() for name in sorted(own)
        ]
        self.members += [(INFECTED, channels.number[name]) for name in channels.model.infected_states]
        self.totals_of = defaultdict[int, set[int]](set)
        for level, compartment in self.members:
            self.totals_of[compartment].add(level)

    def add_period(self, period: Period) -> None:
        first = len(self.clocks), len(self.watched), len(self.steps), len(self.moves)
        clocks = self._clocks(period)
        factors, inputs = self._formulas([clock.factor for clock in clocks if clock.factor != 1])
        self.clocks += [(c.weight, *c.levels, factors.get(c.factor, ONE), c.channel) for c in clocks]
        live = [self.rows[clock.channel] for clock in clocks]
        origins = [c.origin for c in live if c.kind == INDIVIDUAL]  # so that a leap never takes one below zero
        needed = dict.fromkeys([*(level for clock in clocks for level in clock.levels), *inputs, *origins])
        moving = self._moving(live)
        self.watched += [(self._step(level) * (level in moving), level) for level in needed if level not in (ONE, NOW)]
        for move in period.moves:
            self.moves.append((len(self.rows), move.share))
            self.rows.append(
                Channel(-1, INDIVIDUAL, self.channels.number[move.origin], self.channels.number[move.target])
            )
        stop = len(self.clocks), len(self.watched), len(self.steps), len(self.moves)
        linear = sum(clock.is_linear for clock in clocks)
        steps = stop[2] - first[2]
        costs = 3 + 0.25 * len(live) + 0.25 * len(needed) + steps, steps / 4, 12 + 6 * len(live) + steps
        spans = [number for pair in zip(first, stop, strict=True) for number in pair]
        self.periods.append(
            (
                period.end,
                *costs,
                spans[0],
                spans[0] + linear,
                *spans[1:],
                NOW in inputs,
                bool({*inputs} - {NOW}),
                not factors,
                all(c.kind != INDIVIDUAL or c.levels[0] == c.origin for c in live) and not self.bystanders,
            )
        )

    def _clocks(self, period: Period) -> list[_Clock]:
        """The linear ones first."""
        clocks = []
        in_period = partial(substitute, replacements=period.parameters, done={})
        for index, channel in enumerate(self.channels.rows):
            weight, factor = _number_and_rest(in_period(channel.coefficient))
            if weight > 0 or (weight and factor != 1):  # a negative number alone is a zero, but for rounding
                clocks.append(
                    _Clock(abs(weight), channel.levels, factor if weight > 0 else Call("neg", (factor,)), index)
                )
        return sorted(clocks, key=lambda clock: not clock.is_linear)

    def _formulas(self, formulas: list[Expr]) -> tuple[dict[Expr, int], list[int]]:
        """Add their steps. Returns the level of each, and the levels that they need."""
        formulas = list(dict.fromkeys(formulas))
        if not formulas:
            return {}, []
        used = sorted(frozenset[str]().union(*map(names, formulas)))
        computed = formulas
        if self.channels.model.population > _VAST:
            computed = list(map(partial(without_cancellation, counts={*used} - {TIME}, done={}), formulas))
        tape, inputs = Tape(computed, used, [], {}), list(map(self.channels.level_named, used))
        own = tape.values([])[len(used) :].tolist()
        level = [*inputs, *range(len(self.blank), len(self.blank) + len(own))]
        self.blank += own
        results = level[len(level) - len(tape.steps) :]
        self.steps += [
            (op, level[a], level[b], to) for (op, a, b), to in zip(tape.steps.tolist(), results, strict=True)
        ]
        return {formula: level[k] for formula, k in zip(formulas, tape.outputs, strict=True)}, inputs

    def _moving(self, live: Iterable[Channel]) -> set[int]:
        """The levels that these channels can change."""
        found = set[int]()
        for a, b in {(channel.origin, channel.target) for channel in live}:
            found |= {a, b, SLOTS + a, SLOTS + b} | self.totals_of[a] ^ self.totals_of[b]
        return found | {*range(ROOMS, MORE_LEVELS)} | ({ALL_SLOTS} if LIVING in found else set())

    def _step(self, level: int) -> float:
        network = self.channels.contacts.network
        slots = (
            sites.most.max(axis=1).sum() if (sites := self.channels.sites) else network.mean_degree if network else 1
        )
        return max(slots, 1) if network and (SLOTS <= level < ONE or level == ALL_SLOTS) else 1

    def channel_rows(self) -> tuple[_Rows, _Rows]:
        """And their shifts."""
        rows: _Rows = []
        shifts: _Rows = []
        spans: dict[tuple[int, int], tuple[int, int]] = {}
        for c in self.rows:
            before, after = self.totals_of[c.origin], self.totals_of[c.target]
            if (c.origin, c.target) not in spans:
                own = [
                    ((level in after) - (level in before), level) for level in before ^ after if level >= MORE_LEVELS
                ]
                spans[c.origin, c.target] = len(shifts), len(shifts) + len(own)
                shifts += own
            sums = [(level in after) - (level in before) for level in (LIVING, INFECTED)]
            ends = c.origin, c.target
            rows.append(
                (
                    *sums,
                    c.flow,
                    *spans[ends],
                    c.total,
                    *(level - ROOMS for level in c.levels[:2]),
                    *ends,
                    c.partner,
                    c.kind,
                    not self.bystanders.isdisjoint(ends),
                )
            )
        return rows, shifts

    def counted(self) -> list[tuple[int, int]]:
        model, state = self.channels.model, list(self.channels.number)
        column = {name: k for k, name in enumerate(model.tallies)}
        flows = (
            self.channels.flows[c.flow] if c.flow >= 0 else Flow(state[c.origin], state[c.target], 0.0)
            for c in self.rows
        )
        rows = [(k, column[name]) for k, flow in enumerate(flows) for name in tallies_of(model, flow)]
        return sorted(rows, key=lambda row: row[1])


def _number_and_rest(expr: Expr) -> tuple[float, Expr]:
    factors = factors_of(expr)
    number = multiplied([pair for pair in factors if isinstance(pair[0], float)])
    assert isinstance(number, float)
    return number, multiplied([pair for pair in factors if not isinstance(pair[0], float)])


def build_tables(model: Model, contacts: Contacts, *, short_cut: bool = False, unbounded: bool = False) -> Tables:
    channels = Channels(model, contacts, schedule := contacts.schedule(model))
    if unbounded:
        channels.keep_the_infected()
    bystanders = channels.set_bystanders_aside() if short_cut and not unbounded else []
    builder = _Builder(channels, {row[0] for row in bystanders})
    for period in schedule:
        builder.add_period(channels.sites.with_rates(period) if channels.sites else period)
    rows, shifts = builder.channel_rows()
    return Tables(
        periods=np.array(builder.periods, PERIOD),
        clocks=np.array(builder.clocks, CLOCK),
        channels=np.array(rows, CHANNEL),
        shifts=np.array(shifts, SHIFT),
        watched=np.array(builder.watched, WATCHED),
        steps=np.array(builder.steps, STEP),
        moves=np.array(builder.moves, MOVE),
        blank=np.array(builder.blank, float),
        members=np.array(builder.members, np.int32),
        counted=np.array(builder.counted(), np.int32).reshape(-1, 2),
        bystanders=np.array(bystanders, BYSTANDERS),
        first_window=model.duration / 100,
    )
