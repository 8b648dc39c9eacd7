"""Many agents, and short partnerships."""

import math

import numpy as np
from scipy import stats

from tests.laws import answers, networks
from tests.laws.case import PEOPLE
from tests.laws.judging import NETWORK_ODE_ERROR, assert_close, law, twice_if_in_doubt
from tests.laws.networks import ON_GRAPHS
from tests.support import FALSE_ALARM


def _assert_mean_is_near(case, column, people):
    """The mean's bias is of order 1/N, and of order 1/√N at most, at a switch or a kink. One run's standard deviation
    is of order 1/√N, so that much is allowed beside the mean's own noise. The second try has a larger population.
    """

    def check(effort):
        runs, size = 16, people * effort
        result = answers.simulate(case, runs, model=answers.model_of(case).with_population(size), rng=effort)
        mean, sd, theory = (answers.summarised(case, result, own) for own in ("mean", "sd", column))
        noise = stats.t.isf(FALSE_ALARM / 2 / sum(map(len, sd.values())), runs - 1) / math.sqrt(runs)
        # A few runs may agree to the last person by luck.
        assert_close(mean, theory, {name: (1 + noise) * np.maximum(own, 1 / size) for name, own in sd.items()})

    twice_if_in_doubt(check)


@law((8, 24, 150), without=("rules",), most_states=20)
def many_agents_follow_the_ode(case, draw):
    _assert_mean_is_near(case, "ode", 8 * PEOPLE)


@law(
    (2, 5, 28),
    **ON_GRAPHS | {"networks": (networks.monogamy,), "without": ("not pairs", "no pair theory")},
    in_turn=(
        "named_routes",
        "tracing_by_contact",
        "sexes",
        "ageing",
        "risk_groups",
        "mass_move",
        "seasons",
        "notification",
        "separation",
        "targeted_campaign",
        "on_and_off",
    ),
)
def many_couples_follow_the_network_ode(case, draw):
    """With one partner at a time, the pair equations are exact."""
    _assert_mean_is_near(case, "network_ode", 2 * PEOPLE)


@law(
    (2, 3, 16),
    without=("not pairs", "unbalanced", "rules", "targeted"),
    in_turn=(
        "risk_groups+births_and_deaths+deaths_from_infection",
        "ageing+births_and_deaths",
        "named_routes",
        "risk_groups",
    ),
    most_states=8,
)
def short_partnerships_give_the_ode(case, draw):
    """The gap is of first order in the duration, so halving that removes as much as is left; we allow it twice."""
    activity = case.groupings.get("risk", {}).get("activity")
    partners = {"by": "risk", "value": {name: own / 2 for name, own in activity.items()}} if activity else 0.5
    expected = answers.summarised(case, answers.simulate(case, 1), "ode")
    found = []
    for duration in (0.004, 0.002):
        case.network = {"partnership": [{"partners": partners, "duration": duration, "most": 3}]}
        found.append(answers.summarised(case, answers.simulate(case, 1), "network_ode"))
    changes = {name: np.abs(found[0][name] - found[1][name]).max() for name in expected}
    assert_close(found[1], expected, {name: NETWORK_ODE_ERROR + 2 * change for name, change in changes.items()})
