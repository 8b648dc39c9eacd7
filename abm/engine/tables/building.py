"""Fill the tables from a model's channels, with the propensities of each period."""

import math
from collections.abc import Callable, Sequence
from functools import partial, reduce
from typing import TypeAlias

import numpy as np

from abm.contacts.arrangement import Contacts
from ode_reference import Model
from ode_reference.algebra.expressions import Call, Expr, call, names, substitute
from ode_reference.algebra.terms import factors_of, multiplied
from ode_reference.description.flows import tallies_of
from ode_reference.description.parts import Campaign, Flow
from ode_reference.description.schedule import Period
from ode_reference.description.triggers import Triggers, triggers_of

from . import kinds, records
from .channels import Channel, Channels
from .records import ALL_STUBS, COUNTS, INFECTED, LIVING, NO_CAMPAIGN, ONE, Tables
from .rules import RuleBuilder
from .variables import Variables

_FEW_PROPENSITIES = 12  # among so few, a scan is quicker than an alias table
_ORDERS = {None: records.AT_RANDOM, "random": records.AT_RANDOM}
_ORDERS |= {"degree": records.BY_DEGREE, "partner": records.AS_PARTNER}

_Rows: TypeAlias = list[tuple[float, ...]]


class _Builder:
    def __init__(self, channels: Channels, schedule: list[Period], triggers: Triggers, bystanders: set[int]) -> None:
        self.channels, self.bystanders, self._triggers = channels, bystanders, triggers.rows
        self.rows = list(channels.rows)  # the channels of the rules and the campaigns join them
        self.rules = RuleBuilder(channels, self.rows)
        self._of_rules = self.rows[len(channels.rows) :]
        self.periods: _Rows = []
        self.propensities: _Rows = []
        self.watched: _Rows = []
        self.campaigns: _Rows = []
        self.triggers: _Rows = []
        self.assignments: _Rows = []
        self.first_campaign = self._add_campaigns([(p.start, c) for p in schedule for c in p.campaigns])
        self._first_campaigns = [self._add_campaigns([(-math.inf, c) for c in t.campaigns]) for t in triggers.rows]
        formulas = [*(channel.coefficient for channel in self.rows), *_formulas_of(triggers)]
        formulas += channels.sites.live_sizes.values() if channels.sites else ()
        self.variables = Variables(channels, triggers.registers, formulas)
        self.totals_of = [set[int]() for _ in channels.number]  # by compartment
        for states, total in [*channels.totals.items(), (channels.model.infected_states, INFECTED)]:
            for name in states:
                self.totals_of[channels.number[name]].add(total)

    def _add_campaigns(self, campaigns: Sequence[tuple[float, Campaign]]) -> int:
        """Add campaigns that follow each other, each with its earliest time. Returns the first one's row."""
        first, number = len(self.campaigns), self.channels.number
        for time, campaign in campaigns:
            by_chance = campaign.count is None and campaign.order is None
            order = records.BY_CHANCE if by_chance else _ORDERS[campaign.order]
            start, tallies = len(self.rows), (campaign.name,) if campaign.name else ()
            for origin, target in campaign.moves.items():
                flow = Flow(origin, target, 0.0, tallies=tallies)
                self.rows.append(
                    Channel(kinds.INDIVIDUAL, origin=number[origin], target=number[target], counted_as=flow)
                )
            # Where each person moves by chance, each compartment can be a campaign of its own.
            spans = [(k, k + 1) for k in range(start, len(self.rows))] if by_chance else [(start, len(self.rows))]
            for span in spans:
                size = campaign.share or 0, campaign.count or 0
                self.campaigns.append((time, *size, order, *span, len(self.campaigns) + 1))
        if len(self.campaigns) == first:
            return NO_CAMPAIGN
        self.campaigns[-1] = (*self.campaigns[-1][:-1], NO_CAMPAIGN)
        return first

    def add_period(self, period: Period) -> None:
        variables, in_period = self.variables, partial(substitute, replacements=period.parameters, done={})
        first_propensity, first_watched, first_step = len(self.propensities), len(self.watched), len(variables.steps)
        coefficients = self._coefficients(in_period)
        # The triggers' conditions are bounded along with the rates, so they count among the period's formulas.
        conditions = [in_period(trigger.condition) for trigger in self._triggers]
        any_condition = [reduce(partial(call, "max"), conditions)] if conditions else []
        rates = [factor for _, factor in coefficients.values() if factor != 1]
        factors, inputs = variables.add([*rates, *conditions, *any_condition])
        stop_step, first_trigger = len(variables.steps), len(self.triggers)
        self.rules.add_period(variables, in_period)
        stop_chance_step = len(variables.steps)
        self._add_triggers([factors[condition] for condition in conditions], in_period)
        linear, nonlinear = list[tuple[float, ...]](), list[tuple[float, ...]]()
        for k, (constant, factor) in coefficients.items():
            others = self.rows[k].second, self.rows[k].divisor, ONE if factor == 1 else factors[factor]
            (linear if others == (ONE, ONE, ONE) else nonlinear).append((constant, self.rows[k].first, *others, k))
        self.propensities += linear + nonlinear

        active = [self.rows[k] for k in coefficients]
        counted_inputs = [variable for variable in inputs if variable < variables.first_register]
        # Origins are watched even if no propensity uses them, so that no leap takes one below zero.
        origins = [COUNTS + c.origin for c in active if c.kind == kinds.INDIVIDUAL]
        needed = dict.fromkeys([*inputs, *(k for c in active for k in (c.first, c.second, c.divisor)), *origins])
        jumps = self._jumps(active + self._of_rules)
        watched = [k for k in needed if ONE < k < variables.first_register]
        self.watched += [(jumps.get(k, 0), 1 / (jumps.get(k) or 1), k) for k in watched]

        steps = stop_step - first_step
        # The inner loop does not look whether a compartment is empty, nor whether the bystanders are up to date.
        in_proportion = all(c.first == COUNTS + c.origin for c in active if c.kind == kinds.INDIVIDUAL)
        row = {
            "end": period.end,
            "bounds_cost": 3 + (len(active) + len(needed)) / 4 + steps,
            "formulas_cost": steps / 4,
            "leap_cost": 12 + 6 * len(active) + steps,
            "first_propensity": first_propensity,
            "first_nonlinear": first_propensity + len(linear),
            "stop_propensity": len(self.propensities),
            "first_watched": first_watched,
            "stop_inputs": first_watched + len(counted_inputs),
            "stop_watched": len(self.watched),
            "first_step": first_step,
            "stop_step": stop_step,
            "formulas_use_time": variables.time in inputs,
            "formulas_use_counts": any(variable != variables.time for variable in inputs),
            "has_inner_loop": in_proportion and not self.bystanders,
            "has_alias_table": len(active) > _FEW_PROPENSITIES,
            "first_trigger": first_trigger,
            "stop_trigger": len(self.triggers),
            "any_condition": factors[any_condition[0]] if conditions else ONE,
            "first_chance_step": stop_step,
            "stop_chance_step": stop_chance_step,
        }
        self.periods.append(tuple(row[name] for name in records.PERIOD.names or ()))

    def _add_triggers(self, conditions: list[int], in_period: Callable[[Expr], Expr]) -> None:
        """Add one period's rows of `triggers`, given the variables of their conditions."""
        variables = self.variables
        for trigger, condition, campaign in zip(self._triggers, conditions, self._first_campaigns, strict=True):
            first_step, first = len(variables.steps), len(self.assignments)
            formulas = {variables.named(name): in_period(value) for name, value in trigger.assignments.items()}
            variable, _ = variables.add(formulas.values())
            self.assignments += [(register, variable[formula]) for register, formula in formulas.items()]
            self.triggers.append((condition, first_step, len(variables.steps), first, len(self.assignments), campaign))

    def _coefficients(self, in_period: Callable[[Expr], Expr]) -> dict[int, tuple[float, Expr]]:
        """For each channel that can fire in the period, its coefficient as a positive constant and a formula."""
        found: dict[int, tuple[float, Expr]] = {}
        for index, channel in enumerate(self.channels.rows):
            factors = factors_of(in_period(channel.coefficient))
            constant = multiplied([pair for pair in factors if isinstance(pair[0], float)])
            formula = multiplied([pair for pair in factors if not isinstance(pair[0], float)])
            assert isinstance(constant, float)
            if constant > 0:
                found[index] = constant, formula
            elif constant < 0 and formula != 1:  # a negative number alone is a zero, but for rounding
                found[index] = -constant, Call("neg", (formula,))
        return found

    def _jumps(self, active: list[Channel]) -> dict[int, float]:
        """About how much one event changes each count that these channels can change."""
        channels, network = self.channels, self.channels.contacts.network
        jumps = dict.fromkeys(range(channels.first_sites, channels.first_total), 1.0)
        ends = {(channel.origin, channel.target) for channel in active}
        for a, b in ends:
            jumps |= dict.fromkeys([COUNTS + a, COUNTS + b, *self.totals_of[a] ^ self.totals_of[b]], 1.0)
        if network:
            stubs = max(channels.sites.most.max(axis=1).sum() if channels.sites else network.mean_degree, 1)
            jumps |= {channels.first_stubs + compartment: stubs for pair in ends for compartment in pair}
            jumps[ALL_STUBS] = stubs if LIVING in jumps else 0
        return jumps

    def channel_rows(self) -> tuple[_Rows, _Rows, _Rows]:
        """Make the rows of `channels`, `total_changes` and `tallied`. Like channels share those of the second."""
        rows: _Rows = []
        total_changes: _Rows = []
        tallied: _Rows = []
        model, sums = self.channels.model, self.channels.sums
        column = {name: k for k, name in enumerate(model.tallies)}
        spans: dict[tuple[tuple[int, int], ...], tuple[int, int]] = {}
        for index, c in enumerate(self.rows):
            flow = self.channels.flows[c.flow] if c.flow >= 0 else c.counted_as
            tallies = tallies_of(model, flow) if flow else []
            tallied += [(index, column[name]) for name in tallies]
            ends, before, after = (c.origin, c.target), self.totals_of[c.origin], self.totals_of[c.target]
            changes = {total: 1 if total in after else -1 for total in before ^ after}
            changes |= {sums[name]: 1 for name in tallies if name in sums}
            living, infected = changes.pop(LIVING, 0), changes.pop(INFECTED, 0)
            if (key := tuple(changes.items())) not in spans:
                spans[key] = len(total_changes), len(total_changes) + len(changes)
                total_changes += [(change, total) for total, change in key]
            site_lists = c.first - self.channels.first_sites, c.second - self.channels.first_sites
            sets_off = self.rules.set_off_by(flow.tallies) if flow else 0
            how = c.cause, c.kind, not self.bystanders.isdisjoint(ends)
            rows.append((living, infected, c.flow, *spans[key], c.population, *site_lists, sets_off, *ends, *how))
        return rows, total_changes, tallied


def _formulas_of(triggers: Triggers) -> list[Expr]:
    return [formula for trigger in triggers.rows for formula in (trigger.condition, *trigger.assignments.values())]


def build_tables(model: Model, contacts: Contacts, *, bystanders: bool = False, unbounded: bool = False) -> Tables:
    """`bystanders` allows that short cut, and `unbounded` asks for the limit of a large, well-mixed population."""
    schedule, triggers = contacts.schedule(model), triggers_of(model)
    used = frozenset[str]().union(*map(names, _formulas_of(triggers)))
    channels = Channels(model, contacts, schedule, [name for name in model.tallies if name in used])
    if unbounded:
        channels.keep_the_infected()
    lazy = channels.set_bystanders_aside() if bystanders and not unbounded else []
    builder = _Builder(channels, schedule, triggers, {row[0] for row in lazy})
    for period in schedule:
        builder.add_period(channels.sites.with_rates(period) if channels.sites else period)
    rows, total_changes, tallied = builder.channel_rows()
    variables = builder.variables
    return Tables(
        periods=np.array(builder.periods, records.PERIOD),
        propensities=np.array(builder.propensities, records.PROPENSITY),
        channels=np.array(rows, records.CHANNEL),
        total_changes=np.array(total_changes, records.TOTAL_CHANGE),
        watched=np.array(builder.watched, records.WATCHED),
        steps=np.array(variables.steps, records.STEP),
        campaigns=np.array(builder.campaigns, records.CAMPAIGN),
        triggers=np.array(builder.triggers, records.TRIGGER),
        assignments=np.array(builder.assignments, np.int32).reshape(-1, 2),
        rules=builder.rules.tables(builder.rows, len(schedule)),
        bystanders=np.array(lazy, records.BYSTANDERS),
        constants=np.array(variables.constants, float),
        totals_of=np.array([total for totals in builder.totals_of for total in totals], np.int32),
        first_total_of=np.cumsum([0, *map(len, builder.totals_of)], dtype=np.int32),
        tallied=np.array(tallied, np.int32).reshape(-1, 2),
        first_stubs=channels.first_stubs,
        first_sites=channels.first_sites,
        first_register=variables.first_register,
        first_campaign=builder.first_campaign,
        time=variables.time,
        first_window=model.duration / 100,
    )
