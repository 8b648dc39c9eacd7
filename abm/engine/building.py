"""Turn a model and its contact rules into tables."""

from dataclasses import dataclass, replace

import numpy as np

from abm.contacts.arrangement import Contacts
from ode_reference import Model
from ode_reference.algebra.expressions import Expr, call, evaluate, names, substitute, upper_bound
from ode_reference.arrays import Floats
from ode_reference.description.meetings import cause_of, is_person_to_person
from ode_reference.description.parts import Flow
from ode_reference.description.schedule import TIME, Period, event_flows, periods

from . import programs
from .tables import (
    ALL_SLOTS,
    BYSTANDERS,
    CHANNEL,
    CLOCK,
    EDGE_CONTACT,
    ENTRY,
    INDIVIDUAL,
    LIVING,
    MORE_LEVELS,
    MOVE,
    NO_PROGRAM,
    ONE,
    OUTSIDE,
    PERSON_CONTACT,
    SLOTS,
    THINNED_CONTACT,
    TIMING,
    TURNOVER,
    Records,
    Tables,
)


@dataclass(frozen=True)
class _Channel:
    flow: int  # -1 for turnover and moves
    kind: int
    origin: int
    target: int
    partner: int
    coefficient: Expr
    total: int = ONE  # the level that thins it


class _Builder:
    def __init__(self, model: Model, contacts: Contacts) -> None:
        self.model, self.contacts = model, contacts
        self.periods = periods(model)
        self.number = {name: k for k, name in enumerate((None, *model.compartments))}
        self.flows = event_flows(model, self.periods)
        self.terms = [flow.terms for flow in self.flows]
        self.general = [flow for flow in self.flows if flow.terms is None]
        needed = [term.total for terms in self.terms for term in terms or ()]
        needed += [frozenset(members) for members in model.populations.values() if self.general]
        self.totals = [total for total in dict.fromkeys(needed) if total and len(total) < len(model.compartments)]
        self.code: list[tuple[float, float]] = []
        self.clocks: dict[tuple[int, int, int], list[_Channel]] = {}

    def level_of(self, total: frozenset[str] | None) -> int:
        if total is None:
            return ONE
        return MORE_LEVELS + self.totals.index(total) if total in self.totals else LIVING

    def add_flow(self, index: int, flow: Flow) -> None:
        origin, target = self.number[flow.origin], self.number[flow.target]
        plain = INDIVIDUAL if origin else ENTRY
        terms = self.terms[index]
        if terms is None:
            level = MORE_LEVELS + len(self.totals) + self.terms[:index].count(None)
            self.add((level, ONE, ONE), _Channel(index, plain, origin, target, OUTSIDE, 1.0))
        for term in terms or ():
            partner, total = self.number[term.partner], self.level_of(term.total)
            kind, coefficient = plain, term.coefficient
            if not (origin and partner):
                levels = (origin or partner or ONE, ONE, ONE)
            elif self.contacts.network is None or not is_person_to_person(self.model, flow, term):
                levels = (origin, partner, total)
            else:
                # The infectious propose contacts; the partner's compartment decides whether one counts.
                kind, active = PERSON_CONTACT, partner
                if self.contacts.rules["transmission"] == "per-edge":
                    kind, active = EDGE_CONTACT, SLOTS + partner
                    coefficient = call("*", self.contacts.per_edge, coefficient)
                levels = (active, ONE, ONE) if total == LIVING else (active, LIVING, total)
            self.add(
                levels,
                _Channel(index, kind, origin, target, self.number[cause_of(self.model, flow, term)], coefficient),
            )

    def add(self, levels: tuple[int, int, int], channel: _Channel) -> None:
        self.clocks.setdefault(levels, []).append(channel)

    def set_bystanders_aside(self) -> list[tuple[int, float, float]]:
        """Take out the clocks of compartments that can be brought up to date lazily, and return their rates."""
        if self.general or self.contacts.network is not None or len(self.periods) > 1:
            return []
        rows = []
        for name in self.model.compartments:
            own = self.number[name]
            if name in self.model.infected or not all(
                self._allows_laziness(name, *clock) for clock in self.clocks.items()
            ):
                continue
            arrivals = self._take((ONE, ONE, ONE), own)
            rows.append((own, arrivals, self._take((own, ONE, ONE), OUTSIDE)))
            for levels in [levels for levels in self.clocks if levels[0] == own]:
                for channel in self.clocks.pop(levels):
                    self.add((levels[1], ONE, ONE), replace(channel, kind=THINNED_CONTACT, total=levels[2]))
        return rows

    def _allows_laziness(self, name: str, levels: tuple[int, int, int], channels: list[_Channel]) -> bool:
        own, (first, second, divisor) = self.number[name], levels
        in_divisor = divisor == LIVING or (divisor >= MORE_LEVELS and name in self.totals[divisor - MORE_LEVELS])
        if first != own:
            return second != own and not in_divisor
        if second == ONE:
            return all(channel.kind == INDIVIDUAL and channel.target == OUTSIDE for channel in channels)
        return in_divisor and self.model.compartments[second - 1] in self.model.infected

    def _take(self, levels: tuple[int, int, int], target: int) -> float:
        """Remove a clock's channels that lead to `target`, and return their summed coefficients."""
        channels = self.clocks.pop(levels, [])
        if others := [channel for channel in channels if channel.target != target]:
            self.clocks[levels] = others
        return sum(max(evaluate(c.coefficient, self.model.parameters), 0) for c in channels if c.target == target)

    def program(self, expr: Expr) -> int:
        levels = {name: self.number[name] for name in self.model.compartments}
        levels |= {name: self.level_of(frozenset(members)) for name, members in self.model.totals.items()}
        start = len(self.code)
        self.code += programs.assemble(expr, levels)
        return start

    def timings(self, channels: list[_Channel], period: Period) -> tuple[float, Records]:
        """A clock's weight, and its channels' rows."""
        rows = np.zeros(len(channels), TIMING)
        for row, channel in zip(rows, channels, strict=True):
            coefficient = substitute(channel.coefficient, period.parameters)
            row["bound"] = max(upper_bound(coefficient, {TIME: (period.start, period.end)}), 0)
            row["program"] = self.program(coefficient) if names(coefficient) else NO_PROGRAM
            if self.is_general(channel):
                rate = substitute(self.flows[channel.flow].rate, period.parameters)
                row["program"] = self.program(rate) if TIME in names(rate) else NO_PROGRAM
                row["bound"] = np.nan  # it is the clock's level
        cumulative = np.cumsum(np.nan_to_num(rows["bound"], nan=1.0, posinf=np.inf))
        weight = float(cumulative[-1])
        # Infinity from the last live channel on, so that rounding never picks a dead one.
        rows["share"] = np.divide(cumulative, weight, out=np.full(len(rows), np.inf), where=cumulative < weight)
        return weight, rows

    def is_general(self, channel: _Channel) -> bool:
        return channel.flow >= 0 and self.terms[channel.flow] is None


def build_tables(model: Model, contacts: Contacts, *, short_cut: bool = False) -> Tables:
    builder = _Builder(model, contacts)
    for index, flow in enumerate(builder.flows):
        builder.add_flow(index, flow)
    bystanders = builder.set_bystanders_aside() if short_cut else []
    if contacts.rules["turnover"]:
        # A partnership has two slots, and one exchange ends two partnerships.
        builder.add(
            (ALL_SLOTS, ONE, ONE), _Channel(-1, TURNOVER, OUTSIDE, OUTSIDE, OUTSIDE, contacts.rules["turnover"] / 4)
        )
    clocks = sorted(builder.clocks.items(), key=lambda clock: clock[0][1] != ONE)
    channels: list[_Channel] = []
    clock_rows = []
    for levels, own in clocks:
        in_slots = SLOTS <= levels[0] < ONE or levels[0] == ALL_SLOTS
        step = contacts.network.degrees.max() if contacts.network and in_slots else levels[0] != ONE
        clock_rows.append((step, *levels, len(channels)))
        channels += own
    moves = []
    for number, period in enumerate(builder.periods):
        for move in period.moves:
            moves.append((number, len(channels), move.share))
            origin, target = builder.number[move.origin], builder.number[move.target]
            channels.append(_Channel(-1, INDIVIDUAL, origin, target, OUTSIDE, 0.0))
    timings = [[builder.timings(own, period) for _, own in clocks] for period in builder.periods]
    formulas = [[builder.program(substitute(f.rate, p.parameters)) for f in builder.general] for p in builder.periods]
    infected = np.array([name in model.infected for name in builder.number], dtype=float)
    membership = [[name in total for name in builder.number] for total in builder.totals]
    return Tables(
        clocks=np.array(clock_rows, CLOCK),
        linear_clocks=sum(levels[1] == ONE for levels, _ in clocks),
        channels=np.array(
            [_channel_row(channel, infected, {row[0] for row in bystanders}) for channel in channels], CHANNEL
        ),
        period_ends=np.array([period.end for period in builder.periods]),
        weights=np.array([[weight for weight, _ in period] for period in timings]),
        timings=np.array([np.concatenate([rows for _, rows in period], dtype=TIMING) for period in timings]),
        moves=np.array(moves, MOVE),
        membership=np.array(membership, dtype=float).reshape(-1, len(infected)),
        formulas=np.array(formulas, dtype=np.int32),
        code=np.array(builder.code, dtype=float).reshape(-1, 2),
        is_infected=infected,
        bystanders=np.array(bystanders, BYSTANDERS),
    )


def _channel_row(c: _Channel, infected: Floats, bystanders: set[int]) -> tuple[float, ...]:
    living = bool(c.target) - bool(c.origin)
    meets = c.origin in bystanders or c.target in bystanders
    return (
        living,
        infected[c.target] - infected[c.origin],
        c.flow,
        c.total,
        meets,
        c.kind,
        c.origin,
        c.target,
        c.partner,
    )
