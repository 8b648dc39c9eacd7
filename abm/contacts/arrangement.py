"""Who meets whom: a network with its rules, checked against a model."""

from contextlib import AbstractContextManager
from contextvars import ContextVar
from dataclasses import dataclass, field, replace
from functools import cached_property

import numpy as np
from numpy.typing import NDArray

from abm.networks.loading import GraphLike, as_network, sets_population
from abm.networks.network import Network
from abm.options import DEFAULT_RULES, ContactRules, checked_rules
from ode_reference import Model, limits
from ode_reference.arrays import Floats
from ode_reference.description.changes import parameters_of_interventions
from ode_reference.description.edges import EdgeRates, EdgeRule
from ode_reference.description.group_remarks import idle_edges
from ode_reference.description.meetings import uses_graph
from ode_reference.description.parts import SET_BY_USER
from ode_reference.description.remarks import slips
from ode_reference.description.schedule import Period
from ode_reference.description.structure import Graph, Partnering
from ode_reference.description.triggers import triggers_of
from ode_reference.dynamics.network_solving import NoNetworkOde, network_trajectory
from ode_reference.dynamics.sites import Sites
from ode_reference.dynamics.solving import no_trajectory
from ode_reference.errors import InputError, finite, first_few, located, note, set_for_a_block

from .census import structure_of
from .interventions import check_rules_fit, idle_orders, rules_on
from .mismatches import decaying_assortment, flows_off_the_graph
from .placing import Placing, place
from .start import check_fit_for_agents, in_whole_people, note_each, rounded_counts, rounded_states


@dataclass(frozen=True)
class Contacts:
    """A network, the rules by which it changes and transmits, and where the model's groups lie on it."""

    network: Network | None = None  # None is the complete graph
    rules: ContactRules = field(default_factory=DEFAULT_RULES.copy)
    placement: NDArray[np.int32] | None = None  # each person's starting compartment, if the user gives it
    placing: Placing = field(default_factory=Placing)
    ignored: bool = False  # whether no flow, rule or campaign of the model goes by the edges
    _latest_sites: list[Sites] = field(default_factory=list, init=False, repr=False, compare=False)

    @cached_property
    def structure(self) -> Graph:
        assert self.network is not None
        if self.network.kinds:
            return Partnering(self.network.kinds, self.rules["transmission"])
        return structure_of(self.network, self.rules, self.placement, self.placing)

    def sites(self, model: Model) -> Sites | None:
        """Return the binding sites if partnerships form and end, and else None. The latest model's are cached."""
        if not (self.network and self.network.kinds and isinstance(self.structure, Partnering)):
            return None
        sites = next((s for s in self._latest_sites if s.model is model), None) or Sites(model, self.structure)
        self._latest_sites[:] = [sites]
        return sites

    def schedule(self, model: Model) -> list[Period]:
        """Return the periods within which the rates of the model, and of any partnerships, are constant or smooth.

        If the model has triggers, the periods' parameters are formulas of its registers.
        """
        return sites.schedule if (sites := self.sites(model)) else triggers_of(model).periods

    def varies(self, model: Model) -> bool:
        """Whether the process changes over time."""
        return model.rates_vary or bool(model.varies and (sites := self.sites(model)) and sites.varies)

    def edge_rule(self, model: Model) -> EdgeRule:
        assert self.network is not None
        sites = self.sites(model)
        return sites.rule if sites else self.placing.rule(self.network, self.rules["transmission"])

    def network_ode(self, model: Model, times: Floats) -> dict[str, Floats]:
        """Solve the network ODE, keyed by its column's name. It is absent if well mixed, and NaN if refused."""
        if self.network is None:
            return {}
        try:
            return {"network_ode": network_trajectory(model, self.structure, times, details=True)}
        except NoNetworkOde as cause:
            note(f"the network ODE is left out: {cause}")
            return {"network_ode": no_trajectory(model, times)}

    @property
    def most_people(self) -> int:
        return limits.WELL_MIXED_PEOPLE if self.network is None else limits.GRAPH_PEOPLE


_arranged: ContextVar[tuple[Model, Contacts] | None] = ContextVar("arranged", default=None)


def arranged_already(model: Model, contacts: Contacts) -> AbstractContextManager[None]:
    """Have `arrange` hand these back if it is given them, which saves each of a job's Mesa models the same work."""
    return set_for_a_block(_arranged, (model, contacts) if contacts.placement is None else None)


def arrange(model: Model, graph: GraphLike, rules: ContactRules, seed: int) -> tuple[Model, Contacts]:
    """Check the options and build the network. The model comes back at the network's size, in whole people."""
    if (known := _arranged.get()) and model is known[0] and graph is known[1].network and rules == known[1].rules:
        return known
    rules = checked_rules(rules)
    check_fit_for_agents(model, sized=sets_population(graph))
    network = as_network(graph, sum(rounded_counts(model.start).values()), seed)
    if network is None:
        check_rules_fit(model, None)
        note_unused(rules)
        note_each(idle_orders(model))
        _note_settings(model, Contacts())
        return in_whole_people(model), Contacts()
    contacts = on_network(model, network, rules)
    if network.starts is not None:
        model, placement = _placed(model, contacts, seed)
        contacts = replace(contacts, placement=placement)
    elif round(model.population) != network.size:
        model = model.with_population(network.size)
        if round(model.population) != network.size:
            raise InputError(
                f"the starting counts sum to {model.population:,.10g}, but the network has {network.size:,} people"
            )
    model = in_whole_people(model, contacts.placing.unused)
    if (fitted := contacts.placing.fitted(model, model.start)) != model.start:
        if sum(abs(fitted[name] - count) for name, count in model.start.items()) > 0.04 * network.size + len(fitted):
            sizes = zip(contacts.placing.names, np.bincount(contacts.placing.block), strict=False)  # type: ignore[arg-type]
            note(f"the network sets the sizes of the groups: {'; '.join(f'{name} {size:,}' for name, size in sizes)}")
        model = model.with_initial(fitted)
    check_edges(model, contacts)
    _note_settings(model, contacts)
    return model, contacts


def _note_settings(model: Model, contacts: Contacts) -> None:
    """Note each parameter that the user sets, and that nothing uses."""
    asked = [name for name, parameter in model.definitions.items() if parameter.source == SET_BY_USER]
    if asked := [*asked, *(name for change in model.changes for name in change.set)]:
        sites = contacts.sites(model)
        formulas = [flow.rate for flow in model.flows] + [cell.start for cell in model.cells.values()]
        used = model.formulas.inputs_of([*formulas, *model.quantities.values(), *(sites.formulas if sites else ())])
        used = {*used, *parameters_of_interventions(model)}
        for name in dict.fromkeys(name for name in asked if name not in used):
            note(f"{name} is set, but nothing in this run uses it")


def on_network(model: Model, network: Network, rules: ContactRules) -> Contacts:
    check_rules_fit(model, network)
    if network.kinds:
        for name in ("newcomers", "turnover"):
            if rules.get(name) != DEFAULT_RULES.get(name):
                note(f"{name} changes nothing where partnerships form and end by themselves")
        rules = DEFAULT_RULES | {"transmission": rules["transmission"]}
    if ignored := not uses_graph(model, bool(network.kinds) or network.sides is not None):
        note(f"no flow of {model.name} is person to person, so the contact graph changes nothing")
    return Contacts(network, rules, placing=place(model, network), ignored=ignored)


def check_edges(model: Model, contacts: Contacts) -> None:
    """Say where the graph cannot carry what the model asks."""
    assert contacts.network is not None
    sites, rule = contacts.sites(model), contacts.edge_rule(model)
    if sites:
        note_each(sites.remarks())
        most_sites = contacts.network.size * sites.most.max(axis=1).sum()
        finite("the number of binding sites for partners", most_sites, high=2 * limits.GRAPH_EDGES)
        _ = sites.schedule  # which refuses later numbers that are impossible
    if (pairs := EdgeRates(model, rule).unserved()) and rule.partners.any():
        listed = first_few([f"{a} with {b}" for a, b in pairs], 6, "; ")
        note(f"the model has contacts that the network has no edge for, and so they never happen: {listed}")
    placing, groups = contacts.placing, model.outline.groups
    if placing.block is not None:
        of_state, copied = dict(zip(model.states, rule.blocks_of(model), strict=True)), placing.alike[placing.block]
        for k in sorted({of_state[flow.target] for flow in model.flows if flow.target and not flow.origin}):
            if placing.alike[k] not in copied:
                raise InputError(
                    f"newcomers join {placing.names[k]}, and the network has nobody in that group for them to be like"
                )
    note_each([*flows_off_the_graph(model), *rules_on(model, contacts.network, contacts.rules)])
    if sites or contacts.ignored:
        return
    note_each(decaying_assortment(model, rule, contacts.rules))
    if groups and groups.opposite and not {*groups.opposite} & {*placing.groupings}:
        note("the network has no sides, so the sexes lie on it at random, and edges within one sex carry nothing")
    else:
        note_each(idle_edges(model, placing.groupings))


def arrange_for_theory(model: Model, graph: GraphLike, rules: ContactRules, seed: int) -> tuple[Model, Contacts]:
    """Arrange a model as for the agents if there is a graph. Without one, people need not be whole."""
    if graph is not None and graph != "complete":
        return arrange(model, graph, rules, seed)
    note_unused(checked_rules(rules))
    note_each([*slips(model), *idle_orders(model)])
    _note_settings(model, Contacts())
    return model, Contacts()


def note_unused(rules: ContactRules) -> None:
    for name, _ in sorted(rules.items() - DEFAULT_RULES.items()):
        note(f"{name} changes nothing on the complete graph")


def _placed(model: Model, contacts: Contacts, seed: int) -> tuple[Model, NDArray[np.int32]]:
    """Start people in the compartments that the network gives. Return the changed model, and each one's state.

    Groups that the network does not give are dealt out at random, by their shares.
    """
    network, block = contacts.network, contacts.placing.block
    assert network is not None
    assert network.starts is not None
    given, placement = np.array(network.starts), np.zeros(network.size, np.int32)
    number, rng = {name: k for k, name in enumerate(model.states)}, np.random.default_rng([seed, 3])
    with located("a person's `compartment` in the network"):
        blocks = contacts.placing.blocks_of(model)
        of_person = np.zeros(network.size, int) if block is None else block
        for name, k in dict.fromkeys(zip(network.starts, of_person.tolist(), strict=True)):
            first = model.cells[model.states[int((blocks == k).argmax())]].compartment
            shares = model.shared_out(model.compartment(name or first))
            shares = {state: share for state, share in shares.items() if state in number and blocks[number[state]] == k}
            # A trace in each first stage lets the network put people in a group that the model starts empty.
            shares |= {state: share + 1e-12 for state, share in shares.items() if model.cells[state].stage == 0}
            if not (total := sum(shares.values())):
                raise InputError(f"{name} is a counter, or is not for {contacts.placing.names[k]}")
            people = (given == name) & (of_person == k)
            dealt = rounded_states(model, {state: share / total * people.sum() for state, share in shares.items()})
            placement[people] = rng.permutation(np.repeat([number[s] for s in dealt], list(map(round, dealt.values()))))
    counts = np.bincount(placement, minlength=len(model.states)).tolist()
    start = dict(zip(model.states, counts, strict=True))
    if any(sum(start.get(cell, n) for cell in model.cells_named(name)) != n for name, n in model.fixed_initial.items()):
        raise InputError("the start is given twice: by --initial, and by the people's `compartment` in the network")
    model = model.with_initial(start)
    return model.with_population(network.size) if model.written_population else model, placement


def heaviest(contacts: Contacts, sites: Sites | None) -> float:
    """Return the greatest weight of an edge. Candidate contacts come at this weight, and are thinned."""
    weights = sites.weight if sites else contacts.network.weights if contacts.network else None
    return 1.0 if weights is None else float(weights.max(initial=0)) or 1.0
