"""Laws on models that are sure to have rules, triggers or campaigns."""

from tests.laws import answers, rewritings
from tests.laws.judging import NETWORK_ODE_ERROR, ODE_ERROR, assert_close, law, twice_if_in_doubt
from tests.laws.networks import EVERY
from tests.support import same_distribution

from .invariance import WITH_AGENTS, pausing_keeps_the_runs, rewriting_law, same_runs

#: Their number shares no factor with that of the networks, so that each meets every network.
_IN_TURN = (
    "late_notification+births_and_deaths",
    "on_and_off",
    "separation",
    "targeted_campaign",
    "notification",
    "ring_campaign+trigger",
    "late_notification+separation",
    "reactive_campaign+named_stay",
    "rule_of_any_flow+several_targets",
    "limited_campaign+formulas_in_changes",
    "notification+on_and_off",
)
_FAMILY = WITH_AGENTS | {"in_turn": _IN_TURN}
_FEW = 80  # people, for Mesa


def _same_odes_and_runs(case, other):
    assert_close(answers.ode_columns(other), answers.ode_columns(case), ODE_ERROR)
    if case.network:
        assert_close(answers.network_ode(other), answers.network_ode(case), NETWORK_ODE_ERROR)
    same_runs(case, other)


rewriting_law(
    "a_rule_with_no_chance_changes_nothing",
    (rewritings.with_an_idle_rule,),
    _same_odes_and_runs,
    (1, 3, 12),
    **_FAMILY | {"networks": EVERY, "most_states": 8},
)
rewriting_law(
    "an_idle_trigger_changes_nothing",
    (rewritings.with_an_idle_trigger, rewritings.with_an_idle_trigger, rewritings.with_triggers_for_times),
    _same_odes_and_runs,
    (1, 3, 12),
    **_FAMILY | {"most_states": 8},
)


@law((1, 6, 22), **_FAMILY)
def pausing_keeps_the_interventions(case, draw):
    """Copies must carry the moves that are still due, the former partners, and what the triggers have done."""
    pausing_keeps_the_runs(case, draw)


@law((1, 4, 11), **_FAMILY)
def the_engines_agree(case, draw):
    """On the counts, on the number of each kind of event, and on what the triggers did."""
    model = answers.model_of(case).with_population(_FEW)

    def sample(runs, effort, engine):
        result = answers.simulate(case, runs * effort, model=model, size=_FEW, rng=effort, points=3, engine=engine)
        return answers.everything_counted(result)

    def check(effort):
        compiled, mesa = sample(60, effort, "compiled"), sample(30, effort, "mesa")
        gaps = (mesa.mean(axis=0) - compiled.mean(axis=0)).round(1)
        assert same_distribution(compiled, mesa), f"the engines differ; Mesa's means are higher by {gaps}"

    twice_if_in_doubt(check)
