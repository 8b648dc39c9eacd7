"""The right-hand side of the pair approximation, compiled once for all models.

pairs.py derives the equations, and pair_arrays_kernel.py describes the arrays. `pair_change` is the outline.

To add a term, write a function that adds to `work.change.people` and to `work.one_end`, and call it from `_add_flows`.
Write only what happens at the first end of a pair, since `_write_pair_changes` adds the mirror image.
`move` does that for people whose stubs all go with them. An event that takes a pair from (a, b) to (a', b') in one step
at the rate r subtracts r [ab] from `one_end[a, layer × types + b]` and adds it at a' and b', in each layer.
"""

import numpy as np
from numpy.typing import NDArray

from ode_reference.arrays import Floats
from ode_reference.compiling.jit import entry, merged, subroutine
from ode_reference.compiling.references import by_reference

from .network_kernel import FLOWS, PAIRING, TINY, Frame, finish, prepare
from .pair_arrays_kernel import DEATH, PairTables, PairWorkspace, move
from .rewiring_kernel import rewire


@entry
def pair_change(
    frame: Frame, tables: PairTables, work: PairWorkspace, change: Floats, stages: int, unknowns: Floats, time: float
) -> Floats:
    """Write the derivative of the unknowns to `frame.change`, and return it.

    That array is passed again as `change`, because code that allocates nothing can return only an argument.
    """
    if stages & FLOWS:
        prepare(by_reference(frame), unknowns, time)
        _add_flows(by_reference(frame), by_reference(tables), by_reference(work))
    if stages & PAIRING:
        _add_pairing(by_reference(frame), by_reference(tables), by_reference(work))
        finish(by_reference(frame), unknowns)
    return change


@merged
def _add_flows(frame: Frame, tables: PairTables, work: PairWorkspace) -> None:
    _read_pairs(tables, work)
    for transition in tables.spontaneous:
        rate = frame.rates[transition.row, transition.column]
        if transition.target == DEATH:
            work.death_rate[transition.origin] += rate  # `rewire` removes the dead
        else:
            move(work, transition.origin, transition.target, rate, rate)
    if work.now.clustering[0] > 0:
        _find_correlations(tables.types, work)
    _add_induced_transitions(frame, tables, work)


@merged
def _add_pairing(frame: Frame, tables: PairTables, work: PairWorkspace) -> None:
    rewire(tables, work, frame.rates)
    _write_pair_changes(tables, work)


@subroutine
def _read_pairs(tables: PairTables, work: PairWorkspace) -> None:
    """Clear the workspace, spread the tracked pairs into full tables, and count each type's stubs."""
    count = len(tables.types)
    for k in range(len(work.sums)):
        work.sums[k] = 0.0
    for k in range(len(tables.tracked)):
        a, b, total = tables.tracked[k, 0], tables.tracked[k, 1], 0.0
        for layer in range(len(tables.weights)):
            work.pairs[a, layer * count + b] = work.pairs[b, tables.mirror[layer] * count + a] = work.now.pairs[
                k, layer
            ]
        for layer in range(len(tables.weights)):  # within one type, a later layer has just filled in its mirror
            total += work.pairs[a, layer * count + b]
        work.all_layers[a, b] = work.all_layers[b, a] = total
    for a in range(count):
        stubs, live = TINY, 0.0
        for g in range(len(work.queue)):
            stubs += work.now.waiting[a, g]
        for b in range(count):
            stubs += work.all_layers[a, b]
            if a < tables.living and b < tables.living:
                work.live[a, tables.types[b].node_type] += work.all_layers[a, b]
                live += work.all_layers[a, b]
        work.stubs[a] = stubs
        work.contact_share[a] = _contact_share(live / stubs, tables.types[a].degree) if tables.per_person else 1.0


@subroutine
def _contact_share(live_share: float, degree: float) -> float:
    """Under per-person transmission, the share of a person's contacts that go to one given living partner.

    Each of the other k - 1 stubs has a living partner with the chance p, so the share is the mean of 1 / (1 + X) for
    X binomial with k - 1 trials. The k p living partners together get all the contacts, unless there are none, which
    has the chance (1 - p)^k. So the share is (1 - (1 - p)^k) / (k p).
    """
    p, k = min(max(live_share, 1e-9), 1.0), max(degree, 1.0)
    return float((1 - (1 - p) ** k) / (k * p))


@subroutine
def _write_pair_changes(tables: PairTables, work: PairWorkspace) -> None:
    """Set d[ab]/dt to H_ab + H_ba, plus the layer's share of the new edges."""
    count = len(tables.types)
    for k in range(len(tables.tracked)):
        a, b = tables.tracked[k, 0], tables.tracked[k, 1]
        for layer in range(len(tables.weights)):
            if a == b and layer < tables.mirror[layer]:
                continue  # these pairs are counted in the mirror layer
            new = tables.layer_shares[layer] * (work.new_edges[a, b] + work.new_edges[b, a])
            work.change.pairs[k, layer] = (
                work.one_end[a, layer * count + b] + work.one_end[b, tables.mirror[layer] * count + a] + new
            )


@subroutine
def _add_induced_transitions(frame: Frame, tables: PairTables, work: PairWorkspace) -> None:
    """Move k_a λ_a [a] people, and (τ_b + q_a λ_a) [ab] of each sort of stub.

    With clustering, only the share 1 - φ of the other partners act at the mean rate λ_a; `_add_triangles` adds the
    rest. An induced death is an exception: it joins the spontaneous deaths at the rate k_a λ_a, whatever the partners.
    """
    count, clustering = len(tables.types), work.now.clustering[0]
    for transition in tables.induced:
        a, person = transition.origin, tables.types[transition.origin]
        # This is about 1. It makes the tallies count exactly the k_a λ_a [a] people who move.
        tally_factor = person.degree * work.now.people[a] / work.stubs[a]
        mean_rate = 0.0  # λ_a
        for layer in range(len(tables.weights)):
            for b in range(count):
                column, state = layer * count + b, tables.types[b].state
                exposed = tables.weights[layer] * work.contact_share[b] * work.pairs[a, column]
                frame.exposed[transition.row, state] += tally_factor * exposed
                work.by_partner[column] = frame.rates[transition.row, state] * exposed  # τ_b [ab]
                mean_rate += work.by_partner[column]
        mean_rate /= work.stubs[a]
        if transition.target == DEATH:
            work.death_rate[a] += person.degree * mean_rate
            continue
        move(work, a, transition.target, person.degree * mean_rate, person.excess_degree * mean_rate * (1 - clustering))
        if clustering > 0:
            _add_triangles(tables.types, work, a, person.excess_degree * clustering)
        for column in range(len(work.by_partner)):
            work.one_end[a, column] -= work.by_partner[column]
            work.one_end[transition.target, column] += work.by_partner[column]


@subroutine
def _find_correlations(types: NDArray[np.void], work: PairWorkspace) -> None:
    """Set C_AB = [AB] / (m_A m_B) for each two states: up to a constant, their pairs over what chance would give.

    m_A = Σ_B [AB] counts the stubs of state A that have a partner, and so leaves out those that wait.
    """
    for a in range(len(types)):
        for b in range(len(types)):
            work.correlation[types[a].state, types[b].state] += work.all_layers[a, b]
            work.state_stubs[types[a].state] += work.all_layers[a, b]
    for first in range(len(work.correlation)):
        for second in range(len(work.correlation)):
            work.correlation[first, second] /= (work.state_stubs[first] + TINY) * (work.state_stubs[second] + TINY)


@subroutine
def _add_triangles(types: NDArray[np.void], work: PairWorkspace, a: int, common_partners: float) -> None:
    """Add to `by_partner` the transitions that are induced by a partner whom both members of the pair have.

    In a pair (a, b), a has q_a φ such `common_partners`. As a partner of a, one of them is in state C with a chance in
    proportion to [aC]. Being a partner of b too, who is in state B, multiplies that by the correlation C_BC. The
    chances are scaled to a sum of 1, so that a keeps its q_a other partners. One common partner therefore induces the
    transition at the rate Σ_C τ_C [aC] C_BC / Σ_C [aC] C_BC.
    """
    states = len(work.correlation)
    for state in range(states):
        work.partners[state] = work.inducing[state] = 0.0
    for column in range(len(work.by_partner)):
        state = types[column % len(types)].state
        work.partners[state] += work.pairs[a, column]
        work.inducing[state] += work.by_partner[column]
    for state in range(states):
        weighted = total = 0.0
        for common in range(states):
            weighted += work.inducing[common] * work.correlation[state, common]
            total += work.partners[common] * work.correlation[state, common]
        work.by_triangle[state] = weighted / (total + TINY)
    for column in range(len(work.by_partner)):
        state = types[column % len(types)].state
        work.by_partner[column] += common_partners * work.by_triangle[state] * work.pairs[a, column]
