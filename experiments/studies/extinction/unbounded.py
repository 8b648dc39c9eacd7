"""`--population inf`: what stands for an endless population, and when there is such a limit."""

from dataclasses import replace

import numpy as np

from abm import Network
from abm.contacts.arrangement import Contacts
from abm.networks.loading import GraphLike, is_file_of_kinds
from ode_reference import Model
from ode_reference.algebra.expressions import names
from ode_reference.analysis.threshold import Linearisation, linearise_at
from ode_reference.arrays import as_shares
from ode_reference.dynamics.acting import campaigns_of
from ode_reference.dynamics.integration import UnsolvedOde
from ode_reference.dynamics.solving import trajectory
from ode_reference.dynamics.system import Dynamics
from ode_reference.errors import InputError, first_few, note

_DEGREES_SAMPLED = 200_000


def stand_in(graph: GraphLike) -> int:
    """Choose the finite population that stands for an endless one.

    On a network it is a large sample of the degrees. Well mixed, it is so large that rounding hides the difference.
    """
    is_dynamic = getattr(graph, "kinds", ()) or is_file_of_kinds(graph)
    kind = "partnerships" if is_dynamic else str(graph or "complete").partition(":")[0]
    if kind not in ("complete", "regular", "erdos-renyi", "barabasi-albert", "two-sex", "partnerships"):
        raise InputError("--population inf has no meaning for a graph from a file, or for a clustered one")
    if kind == "barabasi-albert":
        note("in the limit, barabasi-albert keeps its degrees but not which degrees go together, as after any turnover")
    if isinstance(graph, Network) and graph.sized:
        return graph.size
    return 10**15 if kind == "complete" else _DEGREES_SAMPLED


def check_limit(model: Model, contacts: Contacts, linear: Linearisation, end: float) -> None:
    """Refuse a model whose uninfected do not keep their shares and rates, since the limit holds those fixed."""
    state, steady = linear.state, True
    if contacts.varies(model):
        if contacts.network is not None:
            formulas = model.formulas.written_out({}).items()
            changing = [name for name, expr in formulas if names(expr) or any(name in c.set for c in model.changes)]
            remedy = (f"give {first_few(changing, 6)} one value, or " if changing else "") + "give a number of people"
            steady_model = "rates that do not change over time" + (", and no campaigns" if campaigns_of(model) else "")
            raise InputError(f"on a network, --population inf needs {steady_model}; {remedy}")
        try:
            path = trajectory(model, np.linspace(model.t_start, end, 50), counts=state.counts)
            steady = np.allclose(as_shares(path), as_shares(state.counts), atol=1e-7)
        except UnsolvedOde as cause:
            note(f"--population inf assumes that the uninfected keep their shares, which is not checked, as {cause}")
    if steady and not state.steady:
        larger = linearise_at(Dynamics(model), replace(state, counts=2 * state.counts))
        steady = np.allclose(larger.new_infections, linear.new_infections)
    if not steady:
        raise InputError("--population inf needs a population that keeps its shares and rates while nobody is infected")


def check_no_triggers(model: Model) -> None:
    for change in model.changes:
        if change.when is not None:
            raise InputError(
                f"--population inf cannot follow {change.label}. The numbers of people in a condition grow with the "
                "population, so no outbreak would reach them. Give a number of people"
            )
