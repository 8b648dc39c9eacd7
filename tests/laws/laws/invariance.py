"""What stays when a model is written in another way, or asked for at other times or for another population."""

from contextlib import contextmanager

import numpy as np

import ode_reference as ode
from abm.options import DEFAULT_RULES
from abm.running.job import make_job
from abm.running.progress import ignore
from ode_reference.description.rules import without_rules
from tests.laws import answers, networks, rewritings
from tests.laws.answers import POINTS
from tests.laws.case import DURATION, PEOPLE
from tests.laws.judging import NETWORK_ODE_ERROR, ODE_ERROR, assert_close, law, twice_if_in_doubt
from tests.laws.networks import ON_GRAPHS
from tests.support import run_in_pieces, same_distribution

#: The pair approximation takes a person's partners to be independent given that person's state. A label that marks
#: newcomers, say, refines the state and so the approximation. docs/models.md admits this much.
FINER_CLOSURE = 0.003


@contextmanager
def _rewritten(case, draw, ways):
    """Successive seeds take the ways in turn. A failure shows what was made."""
    other, way = case.copy(), ways[case.seed % len(ways)]
    way(other, draw)
    try:
        yield other
    except Exception as error:
        error.add_note(f"That is for the model {way.__name__.replace('_', ' ')}:\n{other}")
        raise


def _same_theory(case, other):
    def theory(own):
        model = answers.model_of(own)
        return answers.ode_columns(own, model) | answers.thresholds(own, model) | answers.sensitivities(own, model)

    expected, found = theory(case), theory(other)
    if list(other.groupings) != list(case.groupings) and not other.old_names:  # it has other groups
        expected = {name: own for name, own in expected.items() if not name.startswith("group")}
    if other.model["change"] != [] == case.model["change"]:  # the product then asks for a horizon
        expected.pop("extinct in the end", None)
    assert_close(found, expected, ODE_ERROR)


def _same_analysis(case, other):
    assert_close(answers.analysis(other), answers.analysis(case), 10 * ODE_ERROR)


def _refines_the_closure(case, other):
    """With one place each the equations are exact. With more, a label may tell how long somebody has had to pair."""
    if len(other.groupings) == len(case.groupings):
        return False
    if "partnership" not in case.network:
        return True
    places = sum(kind["most"] for kind in case.network["partnership"])
    tells_age = any("from" not in flow for flow in case.flows) and {"entry", "moves"} & {*other.groupings["label"]}
    return places > 1 and bool(tells_age)


def same_network_theory(case, other):
    """With rules, the threshold takes seconds, so only every fifth such model is asked for it."""
    expected, found = (answers.network_ode(own) for own in (case, other))
    if "rules" not in case.tags or case.seed % 5 == 0:
        expected, found = expected | answers.network_thresholds(case), found | answers.network_thresholds(other)
    if other.model["change"] != [] == case.model["change"]:
        expected.pop("extinct on the network", None)
    assert_close(found, expected, FINER_CLOSURE if _refines_the_closure(case, other) else NETWORK_ODE_ERROR)


def same_runs(case, other):
    def check(effort):
        first, second = (
            answers.counts(own, answers.simulate(own, 20 * effort, rng=10 * effort + k))[:, 2::2]
            for k, own in enumerate((case, other))
        )
        gap = np.abs(first.mean(axis=0) - second.mean(axis=0)).max()
        assert same_distribution(first, second), f"the runs differ; their means by up to {gap:.1f} people"

    twice_if_in_doubt(check)


def rewriting_law(name, ways, same, models, **family):
    def check(case, draw):
        with _rewritten(case, draw, ways) as other:
            same(case, other)

    check.__name__ = name
    law(models, **family)(check)


_LABELS, _IDLE = (rewritings.labelled,), (rewritings.with_an_idle_change,)
_DRIFT = ("capped_treatment", "crowded_clinics", "births_and_deaths+risk_groups", "sexes", "logistic_births")
WITH_AGENTS = ON_GRAPHS | {"networks": (networks.complete, *networks.EVERY), "most_states": 12}

rewriting_law("a_label_keeps_the_theory", _LABELS, _same_theory, (8, 24, 150), most_states=20)
rewriting_law(
    "a_label_keeps_the_analysis",
    _LABELS,
    _same_analysis,
    (1, 3, 10),
    without=("no R0", "time", "switch"),
    in_turn=("capped_treatment", "logistic_births", "stages+births_and_deaths", "saturating_treatment", "sexes"),
    most_states=6,
)
rewriting_law("a_label_keeps_the_network_theory", _LABELS, same_network_theory, (1, 7, 30), **ON_GRAPHS, in_turn=_DRIFT)
rewriting_law("a_label_keeps_the_runs", _LABELS, same_runs, (4, 9, 45), **WITH_AGENTS, in_turn=_DRIFT)
rewriting_law("a_form_keeps_the_theory", rewritings.FORMS, _same_theory, (6, 28, 180), most_states=20)
rewriting_law("a_form_keeps_the_network_theory", rewritings.FORMS, same_network_theory, (3, 9, 42), **ON_GRAPHS)
rewriting_law("a_form_keeps_the_runs", rewritings.FORMS, same_runs, (2, 7, 54), **WITH_AGENTS)
_NAMES = rewritings.NAMES_AND_CLOCKS
rewriting_law("names_and_clocks_keep_the_theory", _NAMES, _same_theory, (8, 20, 140), most_states=20)
rewriting_law("names_and_clocks_keep_the_network_theory", _NAMES, same_network_theory, (2, 6, 32), **ON_GRAPHS)
rewriting_law("names_and_clocks_keep_the_runs", _NAMES, same_runs, (2, 7, 36), **WITH_AGENTS)
rewriting_law("an_idle_change_keeps_the_network_theory", _IDLE, same_network_theory, (1, 3, 16), **ON_GRAPHS)
rewriting_law("an_idle_change_keeps_the_runs", _IDLE, same_runs, (1, 4, 18), **WITH_AGENTS)


@law((2, 8, 70), **WITH_AGENTS)
def pausing_keeps_the_runs(case, draw):
    """Each run goes on from reseeded copies at random moments, where its state's invariants are checked too."""
    rules, rng = DEFAULT_RULES | case.rules, np.random.default_rng(case.seed)
    runner = make_job(answers.model_of(case), answers.graph_of(case), rules, {"points": 4}, 1).runner

    def check(effort):
        numbers = range(100 * effort, 115 * effort)
        pieces = [run_in_pieces(runner.start(k), rng, 2).output.counts[0] for k in numbers]
        unbroken = runner.run(range(200 * effort, 230 * effort), ignore).counts
        assert same_distribution(np.array(pieces), unbroken), "paused runs differ from unbroken ones"

    twice_if_in_doubt(check)


@law((2, 5, 30), in_turn=("rollout", "changed_parameter", "table_over_time", "seasons", "lockdown"), most_states=20)
def an_idle_change_keeps_the_theory(case, draw):
    """Also for a far horizon, where a change cuts a long period short."""
    with _rewritten(case, draw, _IDLE) as other:
        _same_theory(case, other)
        if case.tags.isdisjoint({"no R0", "periodic", "grows"}):
            far = case.start + 100 * DURATION
            found, expected = (answers.extinction(own, answers.model_of(own), horizon=far) for own in (other, case))
            assert_close({"late extinction": found}, {"late extinction": expected}, ODE_ERROR)


@law((5, 12, 80), most_states=20)
def sbml_keeps_the_theory(case, draw):
    """Groups and stages come back as compartments such as I_f_high.

    SBML has no partners. So the rules are left out, and a share of people in some order is each with that chance.
    If the export says that a `count` cannot be read back, the rest of the model is judged with a share in its place.
    """
    try:
        back = answers.through_sbml(answers.model_of(case))
    except answers.NoAnswer:
        for move in (own for own in case.moves if own.pop("count", None)):
            move["share"] = 0.25
        back = answers.through_sbml(answers.model_of(case))
    for move in case.moves:
        move.pop("order", None)
    model = without_rules(answers.model_of(case))
    ours, theirs = (ode.solve(own, points=POINTS) for own in (model, back))
    expected = {name: ours[name].to_numpy() / PEOPLE for name in model.compartments}
    parts = {name: [own for own in back.compartments if own.split("_")[0] == name] for name in expected}
    found = {name: theirs[own].sum(axis=1).to_numpy() / PEOPLE for name, own in parts.items()}
    assert_close(found | answers.thresholds(case, back), expected | answers.thresholds(case, model), ODE_ERROR)


# Other output times, and another population


def _other_times(draw, most):
    """Another end, and how many output times there are to each that is in common."""
    length, between = draw.one(3, DURATION, 2 * DURATION), draw.one(1, 4, most)
    return length, between, min(length, DURATION) + 1


@law((4, 8, 40), in_turn=("seasons", "yearly_pulse", "short_window", "lockdown", "mass_move"), most_states=12)
def output_times_keep_the_ode(case, draw):
    """Every tenth model has thousands of times, which would tempt the product to interpolate a column."""
    length, between, common = _other_times(draw, 64) if case.seed % 10 else (3, 800, 4)
    columns = answers.ode_columns(case, t_end=case.start + length, points=length * between + 1)
    expected = {name: own[:common] for name, own in answers.ode_columns(case).items() if "interval" not in name}
    assert_close({name: own[::between][:common] for name, own in columns.items()}, expected, ODE_ERROR)


@law((1, 3, 16), **ON_GRAPHS)
def output_times_keep_the_network_ode_and_the_runs(case, draw):
    length, between, common = _other_times(draw, 16)
    other = {"t_end": case.start + length, "points": length * between + 1}
    found = {name: own[::between][:common] for name, own in answers.network_ode(case, **other).items()}
    assert_close(found, {name: own[:common] for name, own in answers.network_ode(case).items()}, NETWORK_ODE_ERROR)
    runs, others = answers.simulate(case, 2).counts, answers.simulate(case, 2, **other).counts
    assert np.array_equal(runs[:, :common], others[:, ::between][:, :common]), "the same seed gives other runs"


@law(
    (4, 10, 60),
    in_turn=(
        "mass_action+force_as_a_quantity",
        "capped_treatment",
        "treatment_slots",
        "daily_doses+infected_not_named",
        "sexes",
        "latency",
        "on_and_off+limited_campaign",
    ),
)
def population_keeps_the_shares(case, draw):
    """The rates of events are left to the law of large populations, since no rate may use them."""
    model = answers.model_of(case)
    scaled = model.with_population(draw.one(1, 100, 1e5, 1e9))
    found, expected = (answers.ode_columns(case, own) | answers.thresholds(case, own) for own in (scaled, model))
    assert_close(found, {name: own for name, own in expected.items() if not name.startswith("events")}, ODE_ERROR)
