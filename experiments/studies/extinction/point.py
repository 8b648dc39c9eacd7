"""One point of an extinction study: its start, its question, and what theory says."""

import math
from collections.abc import Mapping
from contextlib import suppress
from dataclasses import dataclass, replace
from functools import cached_property, partial
from itertools import compress

import numpy as np

from abm.contacts.arrangement import Contacts, check_edges
from abm.running.outbreaks import Outbreaks
from ode_reference import Model
from ode_reference.analysis.threshold import Linearisation, linearise
from ode_reference.description.flows import is_transmission
from ode_reference.description.intervention_checks import check_interventions
from ode_reference.description.labels import unused_labels
from ode_reference.description.meetings import Meetings
from ode_reference.dynamics.acting import acting_rules
from ode_reference.dynamics.driver import run_frozen
from ode_reference.dynamics.integration import UnsolvedOde
from ode_reference.dynamics.network_solving import NoNetworkOde, network_trajectory
from ode_reference.dynamics.system import Dynamics
from ode_reference.errors import InputError, first_few, note, whole
from ode_reference.extinction.branching import Branching, Start, start_of, why_no_branching
from ode_reference.extinction.contact_rates import FlowLeftOut, NoGraphTheory
from ode_reference.extinction.master_equation import MasterEquation, solve_from
from ode_reference.extinction.network_limits import fast_turnover, static_tree
from ode_reference.extinction.network_threshold import network_r0, on_graph, threshold_remark
from ode_reference.extinction.over_time import survival_over_time
from ode_reference.extinction.takeoff import TOLERANCE, Chance

from .interventions import campaign_infects, check_extinction_is_final, note_rules_among_the_uninfected
from .seeding import possible_starts, seeded_at_infection_free
from .unbounded import check_limit

LATE_EXTINCTION = 1e-4  # the chance, by theory, that an outbreak dies out after a takeoff that we choose
UNSOLVED = "none, because its equations could not be solved"
_MOST_CASES = 10_000  # in a takeoff that we choose, in the limit of a large population
_MOST_GROWTH = 100  # of a growing population, before a run is left undecided
_GAP_WITH_RULES = 0.1  # runs are given as long as they would need if R0 were this far from 1


def at_population(model: Model, population: float | None) -> Model:
    """Scale the model so that its infection-free state has this many people."""
    size = linearise(model).state.counts.sum()
    if size == 0:
        raise InputError(f"{model.name} has nobody in its infection-free state")
    if population is None:
        return model
    # The numbers of people in changes scale with whole people, so that rounding does not turn I >= 20 into I >= 21.
    factor = population / (round(size) if math.isclose(size, round(size), rel_tol=0.01) else size)
    scale = float(model.scale * population / size)
    changes = tuple(replace(change, scale=scale / (factor * model.scale / change.scale)) for change in model.changes)
    return replace(model, scale=scale, changes=changes)


@dataclass(frozen=True, eq=False)
class Point:
    """One row of the study. Its first cases are those of `initial`, and `drawn` more that infection would place."""

    model: Model  # at its population and R0
    contacts: Contacts
    initial: Mapping[str, int]  # infected compartments only
    drawn: int
    asked_takeoff: int | None
    horizon: float | None
    unbounded: bool = False  # the limit of a large population, for which the model and the graph stand

    @cached_property
    def linear(self) -> Linearisation:
        return linearise(self.model)

    @cached_property
    def start(self) -> Start:
        placed = partial(self.contacts.placing.among_anybody, self.model)
        return start_of(self.model, self.linear, self.initial, self.drawn, placed)

    @property
    def population(self) -> int:
        return round(float(self.linear.state.counts.sum()))

    @cached_property
    def varies(self) -> bool:
        return self.contacts.varies(self.model)

    @cached_property
    def mixing(self) -> str:
        """Which of `processes` is the one simulated."""
        return "network" if self.contacts.network is not None and not self.contacts.ignored else "well_mixed"

    @cached_property
    def processes(self) -> dict[str, Branching]:
        """The branching processes, by name.

        There is always the well-mixed one. A network adds its own, and those of its limits: static and fast turnover.
        """
        found = {"well_mixed": Branching(self.linear)}
        # A flow that the network's theory must leave out would be left out of its two limits too.
        if self.mixing != "network" or isinstance(self._on_network, FlowLeftOut):
            return found
        network, model = self.contacts.network, self.model
        terms = [(flow, term) for flow in model.flows if is_transmission(model, flow) for term in flow.terms or ()]
        meetings, rule = Meetings(model), self.contacts.rules["transmission"]
        grouped = len(model.groupings) > len(unused_labels(model)) or self.contacts.placing.alike.any()
        plain = terms and not grouped and rule != "per-partnership" and all(meetings.on_edges(*pair) for pair in terms)
        if plain and network and not network.kinds and network.weights is None:
            degrees, per_edge = np.bincount(network.degrees).astype(float), rule == "per-edge"
            exposed = np.isin(model.states, [str(flow.origin) for flow, _ in terms])
            share = min(self.linear.state.counts[exposed].sum() / self.linear.state.counts.sum(), 1) or 1.0
            found["static"] = Branching(self.linear, static_tree(degrees, share, per_edge=per_edge))
            found["fast_turnover"] = Branching(self.linear, fast_turnover(degrees, per_edge=per_edge))
        if isinstance(self._on_network, Branching):
            found["network"] = self._on_network
        return found

    @cached_property
    def _on_network(self) -> Branching | NoGraphTheory:
        """The branching process with partners, or why there is none."""
        try:
            return Branching(self.linear, on_graph(self.model, self.contacts.structure))
        except NoGraphTheory as cause:
            return cause

    @cached_property
    def _not_branching(self) -> str | None:
        if campaign_infects(self.model):
            return "no branching process can follow a campaign that brings new cases"
        return why_no_branching(self.model, self.linear)

    @cached_property
    def has_rules(self) -> bool:
        """Whether any rule can act. No branching process is then even a guide, since rules move the threshold."""
        return bool(acting_rules(self.model))

    @property
    def no_theory(self) -> str | None:
        """Why what is simulated has no branching process, if it has none."""
        lacking = self.mixing == "network" and isinstance(self._on_network, NoGraphTheory)
        return self._not_branching or (str(self._on_network) if lacking else None)

    @property
    def no_threshold(self) -> str | None:
        """Why the R0 of what is simulated is unknown, if it is. With rules, `network_r0` itself says so."""
        if self.has_rules:
            return None
        return replace(self, model=replace(self.model, changes=())).no_theory if self.model.changes else self.no_theory

    @property
    def _guide(self) -> Branching:
        """The branching process by which a takeoff and an end time are chosen."""
        return self.processes.get(self.mixing) or self.processes["well_mixed"]

    @cached_property
    def _takeoff(self) -> tuple[int | None, bool]:
        """The number infected at once that counts as a major outbreak, as asked or chosen, and `near_critical`."""
        if self.asked_takeoff is not None or self.horizon is not None:
            return self.asked_takeoff and whole("takeoff", self.asked_takeoff, low=self.start.size + 1), False
        fallback = self.start.size + math.ceil(_MOST_CASES / 10 if self.unbounded else math.sqrt(self.population))
        if self.has_rules:
            return fallback, False
        process = self._guide
        if process.reproduction_number == 0:
            return self.start.size + 1, False
        most_cases = _MOST_CASES if self.unbounded else self.population / 10
        needed = process.safe_rise(self.start, LATE_EXTINCTION, most_cases)
        if process.reproduction_number > 1 and needed <= most_cases and not self.unbounded:
            try:
                most_cases = min(most_cases, self._peak(process.reproduction_number) / 2)
            except UnsolvedOde as cause:
                note(f"the takeoff is chosen without knowing whether the epidemic's peak reaches it: {cause}")
        if needed <= most_cases:
            return self.start.size + math.ceil(needed), False
        return fallback, True

    @property
    def takeoff(self) -> int | None:
        return self._takeoff[0]

    @property
    def near_critical(self) -> bool:
        """Whether no takeoff that fits in the population makes a later extinction rare."""
        return self._takeoff[1]

    def _peak(self, r0: float) -> float:
        """Return the most people who are infected at once in the ODE, or the network ODE, starting from one case."""
        dynamics = Dynamics(self.model.with_r0(r0))
        infected = dynamics.infected
        start = self.linear.state.counts + infected / infected.sum()
        end = min(3 * math.log(self.population + 2) * self._lifetime / min(r0 - 1, 1), self._growth_cap)
        if self.mixing == "network":
            with suppress(NoNetworkOde):
                seeded = self.model.with_initial(dict(zip(self.model.states, start.tolist(), strict=True)))
                times = self.model.t_start + np.linspace(0, end, 400)
                states = network_trajectory(seeded, self.contacts.structure, times)
                return float((states[:, : len(start)] @ infected).max())
        sizes: list[float] = []
        run_frozen(dynamics.equations(), start, end, lambda _, x: sizes.append(float(x @ infected)), tolerance=1e-6)
        return max(sizes)

    @cached_property
    def _lifetime(self) -> float:
        """The longest mean time that a case has left, in any stage, until it ends or is infected for life."""
        ending = ~self.linear.for_life()
        times = np.linalg.pinv(self.linear.transitions[np.ix_(ending, ending)]).sum(axis=0)
        rates = np.linalg.eigvals(self.linear.transitions).real
        return float(max(1 / rates[rates > 1e-12].min(initial=math.inf), times.max(initial=0))) or self.model.duration

    @property
    def _growth_cap(self) -> float:
        growth = self.linear.state.growth
        return math.log(_MOST_GROWTH) / growth if growth > 0 and not self.unbounded else math.inf

    @property
    def end(self) -> float:
        """When a run stops in any case."""
        if self.horizon is not None:
            growth = self.linear.state.growth * (self.horizon - self.model.t_start)
            if not self.unbounded and growth > math.log(self.contacts.most_people / self.population):
                raise InputError(f"by the horizon the population passes the limit of {self.contacts.most_people:,}")
            return self.horizon
        takeoff = self.takeoff or 1
        gap = _GAP_WITH_RULES if self.has_rules else abs(self._guide.reproduction_number - 1)
        generations = min(takeoff, (1 + math.log(takeoff)) / max(gap, 1e-9))
        span = max(self.model.duration, 40 * max(generations, 5) * self._lifetime)
        return self.model.t_start + min(span, self._growth_cap)

    def chances(self) -> dict[str, float]:
        """Return each process's chance of extinction, for a curve. It is NaN where the takeoff leaves it in doubt.

        Only a takeoff that was asked for counts, since one that we choose differs from row to row.
        """
        try:
            return {name: chance.shown for name, chance in self._chances(self.asked_takeoff, quick=True).items()}
        except UnsolvedOde:
            return {}

    def _chances(self, takeoff: int | None, *, quick: bool) -> dict[str, Chance]:
        """Solve each of the `processes`. While rates change, only the well-mixed one is solved, up to the end time."""
        if self._not_branching:
            return {"well_mixed": Chance(math.nan)}
        if self.varies:
            survival = survival_over_time(self.model, self.linear, self.end)
            return {"well_mixed": Chance(self.start.extinction(survival))}
        duration = None if self.horizon is None else self.horizon - self.model.t_start
        return {name: p.chance(self.start, takeoff, duration, quick=quick) for name, p in self.processes.items()}

    def theory(self) -> dict[str, object]:
        try:
            chances = self._chances(self.takeoff, quick=False)
        except UnsolvedOde as cause:
            note(f"the agents run without `theory`: {cause}")
            return {"theory": math.nan, "theory_method": UNSOLVED}
        if self.no_theory is not None:
            note(f"`theory` is left out: {self.no_theory}")
        if not self.varies:
            self._note_infection_for_life()
        if self.no_theory is not None or self.mixing not in chances:
            method = f"none, because {self.no_theory}" if self.no_theory else "none on a network while rates change"
            mixed = chances["well_mixed"].shown
            return {"theory": math.nan, "theory_method": method, "theory_well_mixed": mixed, **self._network_r0}
        simulated = chances.pop(self.mixing)
        if self.varies:
            caveat = ", approximate: it leaves out the takeoff" if self.takeoff else ""
            return {"theory": simulated.value, "theory_method": f"branching process over time{caveat}"}
        found: dict[str, object] = {"theory": simulated.shown, "theory_method": self._method(simulated)}
        found["theory_ultimate"] = self.processes[self.mixing].ultimately(self.start)
        found |= {f"theory_{name}": chance.shown for name, chance in chances.items()}
        found |= {f"r_{name}": self.processes[name].reproduction_number for name in chances if name != "well_mixed"}
        return found | self._network_r0

    def _note_infection_for_life(self) -> None:
        ruled = {state for rule in acting_rules(self.model).values() if not rule.separates for state in rule.moves}
        states = (name for name in compress(self.linear.infected, self.linear.for_life()) if name not in ruled)
        if lasting := list(dict.fromkeys(self.model.cells[name].compartment for name in states)):
            names = first_few(lasting, 8)
            note(
                f"people in {names} stay infected for ever, so an outbreak that has reached them never counts as "
                f"extinct. To ask whether transmission stops, leave {names} out of `infected`"
            )

    def _method(self, chance: Chance) -> str:
        if chance.error > TOLERANCE:
            return f"none, because the takeoff's effect is too costly to find within {TOLERANCE:g}; see theory_ultimate"
        method = "branching process with partners, approximate" if self.mixing == "network" else "branching process"
        return f"{method}, with the takeoff's effect sampled to within {TOLERANCE:g}" if chance.error else method

    @property
    def _network_r0(self) -> dict[str, object]:
        if not (self.has_rules or "network" in self.processes):
            return {}
        try:
            found = network_r0(self.model, self.contacts.structure)
        except NoGraphTheory as cause:
            note(f"`network_r0` is left out: {cause}")
            return {}
        if remark := threshold_remark(self.model):
            note(remark)
        return {"network_r0": found}

    def outbreaks(self, seed: int, replicates: int) -> Outbreaks:
        check_extinction_is_final(self.model)
        if self.model.rules:
            check_interventions(self.model, self.end)
        if self.unbounded:
            check_limit(self.model, self.contacts, self.linear, self.end)
        else:
            whole("the population", self.population, 1, self.contacts.most_people)
            note_rules_among_the_uninfected(self.model, self.linear.state.counts)
        model, seedings = seeded_at_infection_free(self.model, self.contacts, self.linear, self.start)
        if self.contacts.network is not None:
            check_edges(model, self.contacts)
        job = Outbreaks(
            model, self.contacts, seed, self.end, self.takeoff, seedings, unbounded=self.unbounded, sure=self._sure
        )
        # With no horizon, the runs go on until cases that can end have almost surely ended or taken off.
        if self.horizon is None and self._growth_cap == math.inf and self.linear.for_life().any():
            job = replace(job, for_life=True)
        job.check_workload(min(self._lifetime, self.end - model.t_start), replicates)
        return job

    @property
    def _sure(self) -> float:
        """The number of cases at which a run with no takeoff counts as having survived.

        An endless population needs this to end a growing run. It is far past the size from which 1 in 10,000 dies out.
        """
        if not self.unbounded or self.takeoff:
            return math.inf
        if self.varies or (self._guide.reproduction_number <= 1 and not self.has_rules):
            return 1e9
        chosen = replace(self, horizon=None)
        return 1e9 if chosen.near_critical else 4 * (chosen.takeoff or 0)

    def exact(self) -> MasterEquation:
        if self.unbounded:
            raise InputError("the master equation is for a finite population")
        if self.contacts.network is not None:
            raise InputError("the master equation is for the complete graph only")
        model, seedings = seeded_at_infection_free(self.model, self.contacts, self.linear, self.start)
        starts = possible_starts(model, seedings)
        return solve_from(model, list(starts), list(starts.values()), self.takeoff, self.horizon)
