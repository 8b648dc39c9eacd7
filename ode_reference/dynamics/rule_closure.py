"""The closure for rules: how often a person is reached through their other partners, given one of their stubs.

The usual closure takes a person's partners to be independent. For a case they are not: exactly one is the infector, who
is far likelier to be infected than the rest. So a case with a susceptible partner has more infected ones among the
others than that closure says, and a case seen from their infector has fewer. Transmission does not feel this, but
contact tracing does, most of all along chains. The remedy is to give the stubs their roles (pair_types.py), and to take
a person's partners to be independent only given which of them, if any, is the infector.

Symbols, for one type of person, and the kinds of partnership k and l.

    n_k    the stubs or sites of kind k that each has                                  `slots`
    s_k    the chance that one of those still leads to the infector                    `sources`
    N_k    the mean number of the rest, n_k - s_k                                      `rest`
    A_k    the rate at which a person is reached by an infector of kind k
    B_k    the rate at which they are reached through the rest, which is B_k / N_k for each

Write δ for 1 if k is l, and else 0. A stub of kind l that leads to the infector has n_k - δ others of kind k, all among
the rest. So it moves by them at the rate Σ_k (n_k - δ) B_k / N_k.

For a stub of kind l among the rest, Bayes' rule gives the chance π_k = s_k (n_l - δ) / N_l that its owner has an
infector of kind k. So it moves at the rate Σ_k π_k A_k / s_k + (n_k - δ - π_k) B_k / N_k. With s = 0 that is the usual
closure.
"""

import numpy as np

from ode_reference.arrays import Floats

from .pair_types import PLAIN, ROLES, TO_INFECTOR, Types

# A trace keeps its role. Otherwise some pairs would gain and lose equal flows, and the solver stall on the rounding.
_CHANGED = 1 - 1e-4


def others_of(types: Types, slots: Floats, people: Floats, stubs: Floats) -> Floats:
    """W, by the layer of a stub, the layer of the stub from which its owner is reached, and some types of owner.

    The second is the other person's stub, so its role is the mirror image. `stubs` has those types' stubs in each
    layer.
    """
    layers, same = len(stubs), np.eye(len(slots))[:, :, None]
    to_infector = np.arange(layers) * len(ROLES) // layers == (TO_INFECTOR if types.has_roles else -1)
    sources = types.by_kind(stubs * to_infector[:, None]) / people
    sources /= np.maximum(sources.sum(axis=0), 1)
    rest, beside = np.maximum(slots - sources, 1e-6), np.maximum(slots - same, 0)  # the second is n_k - δ, by [l, k]
    by_infector = beside.transpose(1, 0, 2) / rest[:, None]  # π_k / s_k
    from_rest = np.maximum(beside - by_infector * sources, 0) / rest
    table = np.array([[from_rest, by_infector], [beside / rest, np.zeros(beside.shape)]]) / people
    role = to_infector.astype(int)
    return np.asarray(table[role[:, None], role[types.mirror], types.kind[:, None], types.kind])


def new_roles(stubs: Floats, direct: Floats) -> Floats:
    """What infection changes in the flow of a new case's `stubs`, whose part `direct` brought the infection.

    That part now leads to the infector, and any stub that led to an earlier one becomes plain. The first axis is l.
    """
    stubs, direct = (flow.reshape(len(ROLES), -1, *flow.shape[1:]) for flow in (stubs, direct))
    change, earlier = -direct, stubs[TO_INFECTOR] - direct[TO_INFECTOR]
    change[TO_INFECTOR] += direct.sum(axis=0) - earlier
    change[PLAIN] += earlier
    return _CHANGED * np.concatenate(change)
