"""The series of an extinction study: one for each network, population and start."""

import math
import zlib
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from itertools import product

import ode_reference as ode
from abm.contacts.arrangement import Contacts, note_unused, on_network
from abm.contacts.interventions import check_rules_fit, idle_orders
from abm.contacts.start import check_fit_for_agents, note_each
from abm.networks.loading import GraphLike, as_network, sets_population
from abm.networks.network import counted
from abm.options import ContactRules
from abm.seeds import substream
from ode_reference import Model
from ode_reference.algebra.parser import parse_number
from ode_reference.analysis.threshold import linearise
from ode_reference.description.changes import note_scaling
from ode_reference.errors import InputError, finite, whole
from ode_reference.extinction.contact_rates import NoGraphTheory
from ode_reference.extinction.network_threshold import r0_for

from .point import Point, at_population
from .unbounded import check_no_triggers, stand_in


@dataclass(frozen=True, eq=False)
class Series:
    labels: dict[str, object]  # series, network, population, start
    graph: int  # its index among those given
    template: Point

    def at(self, r0: float | None) -> Point:
        return self.template if r0 is None else replace(self.template, model=self.template.model.with_r0(r0))

    def r0_for(self, network_r0: float) -> float | None:
        """The ODE's R0 that gives this series' network that R0 of its own, if any does and theory can tell."""
        try:
            return self._r0_for(network_r0)
        except NoGraphTheory:
            return None

    def aiming_at(self, network_r0: float) -> float:
        try:
            r0 = self._r0_for(network_r0)
        except NoGraphTheory as cause:
            raise InputError(f"--network-r0 needs the R0 of {self.labels['network']}, but {cause}; give --r0") from None
        if r0 is None:
            raise InputError(f"no strength of transmission gives {self.labels['network']} an R0 of {network_r0:g}")
        return float(f"{r0:.7g}")

    def _r0_for(self, network_r0: float) -> float | None:
        """Rules, triggers and campaigns leave no chance of extinction by theory, but they may leave a threshold."""
        point = self.template
        if point.no_threshold is not None:
            raise NoGraphTheory(point.no_threshold)
        return r0_for(point.model, point.contacts.structure, network_r0) if point.mixing == "network" else network_r0

    def seed_at(self, r0: float | None, seed: int) -> int:
        """A row's numbers do not depend on which other rows are asked for."""
        identity = [self.labels[key] for key in ("network", "population", "start")]
        return substream(seed, zlib.crc32(repr([*identity, r0]).encode()))


def make_series(
    model: Model,
    graphs: list[GraphLike],
    sizes: Sequence[float | None],
    starts: Mapping[str, list[int]],
    cases: list[int | str],
    rules: ContactRules,
    question: tuple[int | None, float | None],
    seed: int,
) -> list[Series]:
    found = []
    for (number, graph), asked_size in product(enumerate(graphs), sizes):
        unbounded = asked_size == math.inf
        if unbounded:
            check_no_triggers(model)
        size = stand_in(graph) if unbounded else None if asked_size is None else int(asked_size)
        check_fit_for_agents(model, sized=size is not None or sets_population(graph))
        usual = round(sum(ode.infection_free_state(replace(model, fixed_initial={})).values()))
        network = as_network(graph, size or usual, seed)
        if network is not None and size not in (None, network.size):
            raise InputError(f"the network sets the population, at {network.size:,}; leave out --population")
        if network is not None and network.starts is not None:
            raise InputError(
                "an extinction study draws its first cases at random, so leave out "
                "the column that says where people start (`compartment`, or `status`)"
            )
        if network is None:
            check_rules_fit(model, None)
            note_each(idle_orders(model))
        if network is None and all(other in (None, "complete") for other in graphs):
            note_unused(rules)
        size, contacts = network.size if network else size, on_network(model, network, rules) if network else Contacts()
        for *counts, asked in product(*starts.values(), cases):
            given = {name: whole(f"the starting count of {name}", n) for name, n in zip(starts, counts, strict=True)}
            infected = {name: count for name, count in given.items() if is_infected(model, name)}
            sized = _with_uninfected(at_population(replace(model, fixed_initial={}), size), given, size)
            note_scaling(sized)
            people = round(sum(ode.infection_free_state(sized).values()))
            if network is not None and people != network.size:
                raise InputError(f"the infection-free state of {model.name} cannot be scaled to the network's size")
            if unbounded and str(asked).endswith("%"):
                raise InputError("with --population inf, give a number of cases, not a share")
            drawn = _case_count(asked, people)
            if drawn + sum(infected.values()) == 0:
                raise InputError("an outbreak needs at least one case")
            words = [f"{name} = {count}" for name, count in given.items()]
            if drawn:
                words.append(f"{asked} infected" if str(asked).endswith("%") else counted(drawn, "case"))
            name = network.name if network and not contacts.ignored else "complete"
            labels = {"series": "", "network": name, "population": math.inf if unbounded else people}
            point = Point(sized, contacts, infected, drawn, *question, unbounded)
            found.append(Series(labels | {"start": ", ".join(words)}, number, point))
    _name(found)
    return found


def is_infected(model: Model, name: str) -> bool:
    return model.cells_named(name)[0] in model.infected_states


def _with_uninfected(model: Model, given: Mapping[str, int], size: int | None) -> Model:
    """Counts of the uninfected can only shape the infection-free state, as the immune do in a closed population."""
    if all(is_infected(model, name) for name in given):
        return model
    changed = model.with_initial(dict.fromkeys(model.infected, 0) | dict(given))
    state = dict(zip(model.states, linearise(changed).state.counts.tolist(), strict=True))
    cases = sum(changed.start[name] for name in model.infected_states)
    for name, count in given.items():
        found = sum(state.get(cell, 0) for cell in model.cells_named(name))
        if not is_infected(model, name) and not count - 0.5 < found < count + cases + 0.5:
            raise InputError(f"runs start at the infection-free state, where {name} is {found:,.6g}, not {count}")
    if size not in (None, total := round(sum(state.values()))):
        raise InputError(f"the starting counts sum to {total:,}, but the population is {size:,}")
    return changed


def _case_count(asked: int | str, population: int) -> int:
    if isinstance(asked, str) and asked.endswith("%"):
        return max(round(finite("the share of cases", parse_number(asked[:-1]), 1e-9, 100) * population / 100), 1)
    return whole("cases", parse_number(asked) if isinstance(asked, str) else asked)


def _name(all_series: list[Series]) -> None:
    """Name each series by what sets it apart."""
    varying = [key for key in ("network", "population", "start") if len({s.labels[key] for s in all_series}) > 1]
    names = [", ".join(_label(series, key) for key in varying or ["network"]) for series in all_series]
    for series, name in zip(all_series, names, strict=True):
        series.labels["series"] = name if names.count(name) == 1 else f"{name} ({series.graph + 1})"


def _label(series: Series, key: str) -> str:
    return f"N = {series.labels[key]:,}" if key == "population" else str(series.labels[key])
