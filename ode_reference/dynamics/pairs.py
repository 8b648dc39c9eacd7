"""The pair approximation of a model on a graph. This module sets the equations up, and pair_kernel.py evaluates them.

The idea. On a graph, the rate of infection depends on the number [SI] of edges between the susceptible and the
infected, so the pairs need equations of their own. Those depend on triples such as [ISI], and so on without end. The
pair approximation is the moment closure that stops at pairs: it takes a person's partners to be independent of each
other, given that person's type. For SIR with k partners each it gives system (4.11) of Kiss, Miller and Simon's
"Mathematics of Epidemics on Networks", and with one class for each degree their (5.15). EoN implements both, as
`SIR_homogeneous_pairwise` and `SIR_heterogeneous_pairwise`. Here they are generalised to any model.

Symbols. A *type* is a state together with a *degree class*, which is a range of similar degrees within one node type.
Under the vacancy rule, the vacant nodes of each class are one more type. A *stub* is one end of an edge.

    a, b, c   types
    [a]       the number of people of type a                                            `people`
    [ab]      the stubs of type a whose partner is of type b; [aa] counts edges twice   `pairs`
    W_a       the stubs of type a that are waiting for a partner                        `waiting`
    n_a       all the stubs of type a: W_a + Σ_b [ab]                                   `stubs`
    k_a       the mean degree of a's class                                              `degree`
    q_a       its mean excess degree, which is k - 1 if all have the degree k           `excess_degree`
    φ         the clustering coefficient                                                `clustering`

The equations. A *spontaneous* transition from a to a', at a rate r that needs no partner, moves r [a] people to a',
and their stubs go with them: r [ab] from each [ab] to [a'b].

An *induced* transition happens at the rate τ_c along each edge to a partner of type c. A random stub of type a then
induces it at the mean rate λ_a = Σ_c τ_c [ac] / n_a, so k_a λ_a [a] people move. A stub in [ab] moves for two reasons.
Its own partner induces the transition at the rate τ_b. Or one of the person's other partners does, which needs the
triples. The closure is

    [bac] = q_a [ab] [ac] / n_a,

so Σ_c τ_c [bac] = q_a λ_a [ab]. In all, (τ_b + q_a λ_a) [ab] stubs move from [ab] to [a'b]. With one degree k, where
n_a = k [a], the closure is the familiar [bac] = (k - 1)/k × [ab] [ac] / [a].

These terms are only what happens at the first end of each pair. If H_ab is their sum, then d[ab]/dt = H_ab + H_ba.
Clustering and per-person transmission are derived in pair_kernel.py; births, deaths and turnover in
rewiring_kernel.py; and rules in rule_terms.py. On a weighted graph, edges of like weight form a *layer*, and each layer
has its own [ab].
"""

from collections.abc import Callable, Iterable, Mapping
from typing import TYPE_CHECKING

import numpy as np
from numpy.typing import NDArray

from ode_reference.arrays import Flags, Floats, Integers
from ode_reference.description.model import Model
from ode_reference.description.parts import Rule
from ode_reference.description.schedule import Period, event_flows
from ode_reference.description.structure import Classes, Structure

from .hazards import Hazards, hazards_of
from .pair_types import Tables, Types, mirror_of
from .rule_terms import Closure, RuleTerms, right_hand_side

if TYPE_CHECKING:
    from .network_kernel import Frame
    from .pair_arrays_kernel import PairTables, PairUnknowns, PairWorkspace

_LEAST_CLUSTERING = 0.01  # a random graph has a little by chance, which is not worth the work of following


class PairEquations:
    """The equations of one model on one graph. The solver sees the `PairUnknowns` laid end to end, as one vector."""

    def __init__(
        self,
        model: Model,
        structure: Structure,
        schedule: list[Period],
        classes: Classes,
        rules: Mapping[int, Rule],
        *,
        with_roles: bool,
    ) -> None:
        from .pair_arrays_kernel import DEATH, TRANSITION, TYPE, PairTables  # numba is slow to import

        # A type exists for each state and class of one lifelong group. The dead count as a last state.
        self._hazards = hazards = hazards_of(model, schedule, structure.rule)
        self.classes, dead = classes, hazards.size
        blocks = structure.rule.blocks_of(model)
        has_deaths = hazards.spontaneous[:, dead].any() or dead in hazards.induced[:, 1]
        vacancies = np.full(len(classes.people), has_deaths and not structure.rewires)
        exists = np.vstack([structure.lifelong_groups[blocks][:, None] == classes.lifelong_group, vacancies])
        type_of = exists.cumsum().reshape(exists.shape) - 1
        state, degree_class = np.nonzero(exists)
        types = np.zeros(len(state), TYPE)
        types["state"], types["degree_class"] = state, degree_class
        types["lifelong_group"] = classes.lifelong_group[degree_class]
        types["node_type"] = node_type = classes.node_type[degree_class]
        types["degree"] = degree = classes.degree[degree_class]
        types["excess_degree"] = classes.others[degree_class]
        types["paired_together"] = structure.paired_together(classes)[degree_class]
        types["entry_share"] = np.vstack([structure.chances(blocks, classes, newcomer=True), 0 * vacancies])[exists]
        mirror = mirror_of(len(structure.layers), with_roles=with_roles)
        self.types = Types(
            states=model.states,
            state=np.ascontiguousarray(state, np.int64),
            degree_class=degree_class,
            slots=degree[None],
            excess=classes.others[None, degree_class],
            kept=np.ones((len(mirror), len(state), len(state))),
            mirror=mirror,
        )
        self.rules = None
        if rules:
            self.rules = RuleTerms(model, rules, event_flows(model, schedule), structure.rule, self.types)
            self._hazards = hazards_of(model, schedule, structure.rule, self.rules.formulas)

        def for_each_class(transitions: Iterable[tuple[int, int, int]]) -> NDArray[np.void]:
            by_class = ((a, b, row, k) for a, b, row in transitions for k in np.flatnonzero(exists[a]))
            rows = [(type_of[a, k], DEATH if b == dead else type_of[b, k], row, b) for a, b, row, k in by_class]
            return np.array(rows, TRANSITION)

        in_node_type = np.eye(classes.node_type.max() + 1)[classes.node_type]
        links = classes.links @ in_node_type
        can_pair = (in_node_type.T @ links > 0)[np.ix_(node_type, node_type)] * np.outer(degree, degree)
        mean_weight = structure.weights @ structure.layer_shares or 1
        self._tables = PairTables(
            types=types,
            living=int(exists[:dead].sum()),
            lifelong_groups=int(classes.lifelong_group.max()) + 1,
            newcomer_stubs=np.ascontiguousarray((links / classes.people[:, None])[degree_class]),
            spontaneous=for_each_class((a, b, a) for a, b in np.argwhere(hazards.spontaneous[:dead])),
            induced=for_each_class((a, b, dead + 1 + k) for k, (a, b) in enumerate(hazards.induced)),
            tracked=np.ascontiguousarray(np.argwhere(np.triu(can_pair))),
            weights=np.resize(structure.weights / (mean_weight if structure.per_person else 1), len(mirror)),
            layer_shares=np.pad(structure.layer_shares, (0, len(mirror) - len(structure.layers))),
            mirror=mirror,
            per_person=structure.per_person,
            turnover=float(structure.turnover),
        )
        # With one node type, any two loose stubs can pair at once. So stubs then wait only after a separation.
        self._separates = any(rule.separates for rule in rules.values())
        queues = self._tables.newcomer_stubs.size if classes.node_type.any() or self._separates else 0
        self._sections = np.cumsum([len(types), len(self._tables.tracked) * len(mirror), queues, 1])
        self.start = self._start(model, structure, classes, blocks)

    def _start(self, model: Model, structure: Structure, classes: Classes, blocks: Integers) -> Floats:
        """The graph's own pairs, with the states spread at random within each block, unless the user placed them."""
        if structure.start is None:
            counts = np.array(list(model.start.values()))
            shares = np.append(counts / np.maximum(np.bincount(blocks, counts)[blocks], 1e-300), 0)[self.types.state]
            in_state = shares * (structure.block[:, None] == np.append(blocks, -1)[self.types.state])
        else:
            in_state = structure.start[:, None] == self.types.state
        # The chance that a node of each of the structure's kinds (row) is of each type (column).
        of_type = classes.members.toarray()[:, self._tables.types["degree_class"]] * in_state
        start = self._parts(vector := np.zeros(self._sections[-1]))
        start.people[:] = structure.people @ of_type
        for k, layer in enumerate(structure.layers):
            start.pairs[:, k] = (of_type.T @ (layer @ of_type))[*self._tables.tracked.T]
        start.clustering[0] = structure.clustering if structure.clustering > _LEAST_CLUSTERING else 0
        return vector

    def _parts(self, vector: Floats) -> "PairUnknowns":
        """Views of the vector's parts. Where stubs cannot wait, `waiting` is a column of zeros outside it."""
        from .pair_arrays_kernel import PairUnknowns

        people, pairs, waiting, clustering, _ = np.split(vector, self._sections)
        waiting = waiting.reshape(len(people), -1) if waiting.size else np.zeros((len(people), 1))
        return PairUnknowns(people, pairs.reshape(-1, len(self._tables.weights)), waiting, clustering)

    def tables(self, vector: Floats) -> Tables:
        parts = self._parts(vector)
        return Tables(parts.people.copy(), self.types.spread(self._tables.tracked, parts.pairs.T), parts.waiting.copy())

    def write(self, vector: Floats, tables: Tables) -> None:
        """Put the tables into the vector, in place."""
        parts = self._parts(vector)
        parts.people[:], parts.waiting[:] = tables.people, tables.waiting
        parts.pairs[:] = self.types.gathered(self._tables.tracked, tables.pairs).T

    def hazards(self, period: int) -> Hazards:
        """The rates, which are the same formulas in each period of the schedule."""
        return self._hazards

    def compiled(self, frame: "Frame", period: int) -> Callable[[Floats, float], Floats]:
        """The right-hand side, for a period whose rates are in `frame`."""
        from .pair_arrays_kernel import new_workspace
        from .pair_kernel import pair_change

        work = new_workspace(self._tables, self._parts(frame.state), self._parts(frame.change))
        now = _Evaluation(self._tables, work, self._separates)
        return right_hand_side(pair_change, (frame, self._tables, work), frame, self.rules, now)


class _Evaluation:
    """The compiled workspace as rule_terms.py sees it. Its `Evaluation` says what each member is for."""

    def __init__(self, tables: "PairTables", work: "PairWorkspace", separates: bool) -> None:
        self._tables, self._work, self._separates = tables, work, separates
        self.pairs, self.one_end, self._reached = (
            table.reshape(len(table), -1, len(table)).transpose(1, 0, 2)
            for table in (work.pairs, work.one_end, work.reached)
        )
        self.people_change = work.change.people

    def closure(self) -> Closure:
        types, work = self._tables.types, self._work
        factors = np.broadcast_to(self._tables.weights[:, None, None] * work.contact_share, self.pairs.shape)
        slots = types["excess_degree"] + 1  # the mean degree of a stub's owner
        return Closure(factors, slots[None], work.stubs / slots, types["degree"] * work.now.people / work.stubs)

    def induced(self, origins: Integers, dies: Flags, direct: Floats) -> Floats:
        """This has the same terms as `_add_induced_transitions` and `_add_triangles`, in pair_kernel.py."""
        types, work, by_partner = self._tables.types[origins], self._work, direct.sum(axis=0)
        mean_rate = by_one_other = by_partner.sum(axis=1, keepdims=True) / work.stubs[origins, None]
        if (clustering := work.now.clustering[0]) > 0:
            correlation = work.correlation[np.ix_(*[self._tables.types["state"]] * 2)]
            by_triangle = by_partner @ correlation / (work.all_layers[origins] @ correlation + 1e-100)
            by_one_other = (1 - clustering) * mean_rate + clustering * by_triangle
        pairs = self.pairs[:, origins]
        moving = direct + types["excess_degree"][:, None] * by_one_other * pairs
        return np.asarray(np.where(dies[:, None], types["degree"][:, None] * mean_rate * pairs, moving))

    def settle(self, parted: Floats, bereaved: Floats) -> None:
        """Both stubs of a cut edge wait. Turnover draws each at the rate ω/4, and then pairs it with another."""
        work = self._work
        self._reached[:] = bereaved / np.maximum(work.death_rate, 1e-300)[:, None]
        if self._separates:
            cut, paired_again = parted.sum(axis=0), self._tables.turnover / 2 * work.now.waiting
            of_node_type = np.eye(len(work.queue))[self._tables.types["node_type"]]
            work.change.waiting[:] += (cut + cut.T) @ of_node_type - paired_again
            work.loose[:] += paired_again
