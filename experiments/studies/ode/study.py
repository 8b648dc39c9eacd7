"""Solve the equations."""

from pathlib import Path

from abm.contacts.arrangement import arrange_for_theory
from abm.contacts.as_fitted import as_fitted
from abm.networks.loading import GraphLike
from abm.options import UNSTATED, ContactRules, Newcomers, PoolOptions, Transmission
from abm.replicates.summaries import Summaries
from abm.seeds import RngLike, as_seed
from experiments.checking.balance import note_lost_balance
from experiments.checking.trials import check_network_ode
from experiments.checking.verdicts import announced
from experiments.results import EXTRA_FILES, Results, keeps_warnings
from experiments.saving.networks import OnGraph, recall_graph, remember_graph
from experiments.saving.records import Record, as_saved, model_of, new_record
from experiments.showing.theories import ODE_NOTE, WITHOUT_RULES
from experiments.statistics.firings import firing_tables
from ode_reference.dynamics.network_solving import network_trajectory
from ode_reference.dynamics.solving import as_table, note_rules_left_out, output_times, trajectory
from ode_reference.errors import located
from ode_reference.loading.model_file import ModelLike, as_model
from ode_reference.options import DEFAULT_POINTS, TimeOptions


class OdeRecord(Record, OnGraph):
    options: TimeOptions


RECORD, FILES = OdeRecord, f"ode.csv firings.csv ode.png network.npz {EXTRA_FILES}"


@keeps_warnings
def ode(
    model: ModelLike,
    graph: GraphLike = None,
    *,
    transmission: Transmission = UNSTATED["transmission"],
    newcomers: Newcomers = UNSTATED["newcomers"],
    turnover: float = UNSTATED["turnover"],
    t_end: float | None = None,
    points: int = DEFAULT_POINTS,
    rng: RngLike = None,
) -> Results[OdeRecord]:
    """Solve the model's differential equations, ready to print, plot and save.

    `transmission`, `newcomers`, `turnover`, `t_end` and `points` are as in `abm.simulate`.

    Args:
        model: A `Model`, or anything that `load_model` takes.
        graph: A network, as in `abm.simulate`, whose pair approximation (the network ODE) to solve instead.
        rng: A seed, which draws a generated graph as it does in `simulate`.

    Returns:
        Results with the table `ode`, and `firings` if a change has `when`.

    Examples:
        >>> results = hivabm.ode("james2017", t_end=20, points=3)
        >>> results.tables["ode"]["time"].tolist()
        [0.0, 10.0, 20.0]
    """
    model = as_model(model)
    rules = ContactRules(transmission=transmission, newcomers=newcomers, turnover=turnover)
    model, graph, rules = as_fitted(model, graph, rules, rng)
    model, contacts = arrange_for_theory(model, graph, rules, as_seed(rng))
    times = output_times(model, t_end, points)
    if contacts.network is None:
        note_rules_left_out(model)
        counts = trajectory(model, times, details=True)
    else:
        with located("the network ODE"):
            counts = network_trajectory(model, contacts.structure, times, details=True)
    note_lost_balance(model, times, counts)
    summaries = Summaries(model, times, {"network_ode" if contacts.network else "ode": counts}, None)
    (shown,) = summaries.theories.values()
    tables = {"ode": as_table(model, times, shown), **summaries.extras()}
    tables |= firing_tables(model, times[-1], summaries.theories)
    if model.rules and contacts.network is None:
        tables = {name: table.assign(**{ODE_NOTE: WITHOUT_RULES}) for name, table in tables.items()}
    about, files = remember_graph(contacts, announced([check_network_ode(model, contacts, times, counts)]))
    common = new_record("ode", model, about.get("network", {}).get("seed"))
    record = OdeRecord(**common, options=TimeOptions(t_end=times[-1], points=len(times)), **about)
    return Results(as_saved(record), tables, files)


def repeat(record: OdeRecord, folder: Path, where: PoolOptions, progress: bool) -> Results[OdeRecord]:
    graph, rules = recall_graph(record, folder)
    return ode(model_of(record), graph, **rules, **record["options"])
