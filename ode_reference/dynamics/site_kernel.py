"""The right-hand side of the equations in site_equations.py, compiled once for all models.

A new term is added as in pair_kernel.py: write to `frame.change` for the people, and to `arrays.one_end` for what
happens at the first end of a pair. Call it from `_add_flows`. `_write_pair_changes` adds the mirror image.
"""

from typing import NamedTuple

from ode_reference.arrays import Floats, Integers
from ode_reference.compiling.jit import entry, inline, merged, subroutine
from ode_reference.compiling.references import by_reference

from .network_kernel import FLOWS, PAIRING, TINY, Frame, finish, prepare


class SiteArrays(NamedTuple):
    """The tables of one period, and then the values of one evaluation. The indices a and b are states.

    The pairs of each kind are in one layer or in three (pair_types.py). Layer l is of the kind l modulo their number.
    """

    spontaneous: Integers  # a row (origin, target) for each transition. The target after the last state is death.
    induced: Integers
    tracked: Integers  # a row (a, b) with a <= b for each pair that can exist
    mirror: Integers  # [layer]: the layer in which the other end of such a pair is
    sites: Floats  # [kind, a]: n_a
    sites_kept: Floats  # [layer, a, b]: κ_ab
    edge_factors: Floats  # [layer, a, b]: the factor on the rate that b induces in a
    period_start: float
    formation: Floats  # [0, kind, a, b] is ρ_ab at `period_start`, without its size factor; [1, ...] is its slope
    separation: Floats  # σ_ab, in the same way
    size_factors: Integers  # [kind, a, b]: the index in `frame.values` of the size factor on ρ_ab
    endings: Integers  # [kind, a]: the index in `frame.values` of a rate of ending that adds to σ_ab and to σ_ba
    pairs: Floats  # [layer, a, b]: [ab], as a full table
    one_end: Floats  # [layer, a, b]: H_ab
    free: Floats  # [kind, a]: F_a
    rate_by_kind: Floats  # [kind]: Λ_k for the induced transition in hand, and otherwise zero


@entry
def site_change(frame: Frame, arrays: SiteArrays, change: Floats, stages: int, unknowns: Floats, time: float) -> Floats:
    """Write the derivative of the unknowns to `frame.change`, and return it, as `pair_change` does."""
    if stages & FLOWS:
        prepare(by_reference(frame), unknowns, time)
        _add_flows(by_reference(frame), by_reference(arrays))
    if stages & PAIRING:
        _write_pair_changes(by_reference(frame), by_reference(arrays), time - arrays.period_start)
        finish(by_reference(frame), unknowns)
    return change


@merged
def _add_flows(frame: Frame, arrays: SiteArrays) -> None:
    size = arrays.sites.shape[1]
    _read_pairs(arrays, frame.state)
    for k in range(len(arrays.spontaneous)):
        origin, target = arrays.spontaneous[k, 0], arrays.spontaneous[k, 1]
        _move(frame, arrays, origin, target, frame.rates[origin, target])
    for k in range(len(arrays.induced)):
        _add_induced_transition(frame, arrays, arrays.induced[k, 0], arrays.induced[k, 1], size + 1 + k)
    for a in range(size):
        frame.change[a] += frame.rates[size, a]  # newcomers arrive single, so they change no pair


@subroutine
def _read_pairs(arrays: SiteArrays, unknowns: Floats) -> None:
    """Spread the tracked pairs into full tables, count the free sites, and clear H."""
    kinds, size = arrays.sites.shape
    for layer in range(len(arrays.mirror)):
        for k in range(len(arrays.tracked)):
            a, b, pairs = arrays.tracked[k, 0], arrays.tracked[k, 1], unknowns[size + layer * len(arrays.tracked) + k]
            arrays.pairs[layer, a, b] = arrays.pairs[arrays.mirror[layer], b, a] = pairs
    for kind in range(kinds):
        for a in range(size):
            free = arrays.sites[kind, a] * unknowns[a]
            for layer in range(kind, len(arrays.mirror), kinds):
                for b in range(size):
                    free -= arrays.pairs[layer, a, b]
                    arrays.one_end[layer, a, b] = 0.0
            arrays.free[kind, a] = max(free, 0.0)


@subroutine
def _move(frame: Frame, arrays: SiteArrays, origin: int, target: int, rate: float) -> None:
    """Move people at this `rate` each, and their occupied sites at that rate less Λ_k / n_a. It clears Λ_k."""
    kinds, size = arrays.sites.shape
    frame.change[origin] -= rate * frame.state[origin]
    if target < size:
        frame.change[target] += rate * frame.state[origin]
    for kind in range(kinds):
        site_rate = rate - arrays.rate_by_kind[kind] / max(arrays.sites[kind, origin], 1.0)
        arrays.rate_by_kind[kind] = 0.0
        for layer in range(kind, len(arrays.mirror), kinds):
            for partner in range(size):
                _move_sites(arrays, layer, origin, target, partner, site_rate * arrays.pairs[layer, origin, partner])


@inline
def _move_sites(arrays: SiteArrays, layer: int, origin: int, target: int, partner: int, flow: float) -> None:
    """Take a flow of sites from [origin, partner], and give those that last to [target, partner]."""
    arrays.one_end[layer, origin, partner] -= flow
    if target < arrays.sites.shape[1]:
        arrays.one_end[layer, target, partner] += flow * arrays.sites_kept[layer, origin, target]


@subroutine
def _add_induced_transition(frame: Frame, arrays: SiteArrays, origin: int, target: int, row: int) -> None:
    """Move the sites whose own partner induces the transition, and then the people with their other sites."""
    kinds, size = arrays.sites.shape
    rate = 0.0  # Λ
    for kind in range(kinds):
        for layer in range(kind, len(arrays.mirror), kinds):
            for partner in range(size):
                exposed = arrays.edge_factors[layer, origin, partner] * arrays.pairs[layer, origin, partner]
                frame.exposed[row, partner] += exposed
                flow = frame.rates[row, partner] * exposed  # τ_b [ab]
                _move_sites(arrays, layer, origin, target, partner, flow)
                arrays.rate_by_kind[kind] += flow / (frame.state[origin] + TINY)
        rate += arrays.rate_by_kind[kind]
    _move(frame, arrays, origin, target, rate)


@subroutine
def _write_pair_changes(frame: Frame, arrays: SiteArrays, elapsed: float) -> None:
    """Set d[ab]/dt to H_ab + H_ba + ρ_ab F_a F_b / N - σ_ab [ab]. New pairs are in a kind's first layer."""
    kinds, size = arrays.sites.shape
    population = TINY
    for a in range(size):
        population += frame.state[a]
    for kind in range(kinds):
        for k in range(len(arrays.tracked)):
            a, b = arrays.tracked[k, 0], arrays.tracked[k, 1]
            formation = arrays.formation[0, kind, a, b] + elapsed * arrays.formation[1, kind, a, b]
            formation *= frame.values[arrays.size_factors[kind, a, b]]
            separation = arrays.separation[0, kind, a, b] + elapsed * arrays.separation[1, kind, a, b]
            separation += frame.values[arrays.endings[kind, a]] + frame.values[arrays.endings[kind, b]]
            for layer in range(kind, len(arrays.mirror), kinds):
                if a == b and layer < arrays.mirror[layer]:
                    continue  # these pairs are counted in the mirror layer
                frame.change[size + layer * len(arrays.tracked) + k] = (
                    arrays.one_end[layer, a, b]
                    + arrays.one_end[arrays.mirror[layer], b, a]
                    + (formation * arrays.free[kind, a] * arrays.free[kind, b] / population if layer == kind else 0.0)
                    - separation * arrays.pairs[layer, a, b]
                )
