"""Growth and extinction, on either side of a threshold."""

import math
import re
import warnings

import numpy as np

import experiments
from tests.laws import answers, networks
from tests.laws.answers import NoAnswer
from tests.laws.case import PEOPLE
from tests.laws.judging import law, twice_if_in_doubt
from tests.laws.networks import ON_GRAPHS
from tests.laws.reference import Reference
from tests.support import z_limit

# What the docs promise of theory for a takeoff, and of theory on a graph when no warning says otherwise.
TAKEOFF_ERROR = 0.01
NETWORK_THEORY_ERROR = 0.03


def _with_nobody_infected(case):
    """The model, started at the reference's infection-free state."""
    reference, model = Reference(case), answers.model_of(case)
    counts = reference.infection_free().reshape(len(reference.rows), -1)
    start = {
        f"{name}[{','.join(group)}]" if group else name: max(reference.members[name] @ counts[:, g], 0)
        for name in case.living
        for g, group in enumerate(reference.groups)
    }
    if case.network:  # it sets the population, which need not be the one at which the model settles
        factor = PEOPLE / sum(start.values())
        return model.with_population(factor * PEOPLE).with_initial({name: factor * n for name, n in start.items()})
    return model.with_initial(start)


def _assert_growth_fits(r0, infections):
    """Below 1, a case leaves R0/(1 - R0) infections in all, times a factor for how infectious the first is. Above 1,
    a trace grows until it is a share of the population, which is millions of times as much.
    """
    assert (infections > 300) == (r0 > 1), f"R0 is {r0:.3g}, and a case leads to {infections:.3g} infections"


_STEADY = ("no R0", "time", "grows", "hidden chain")


@law((5, 12, 80), without=_STEADY, most_states=20)
def growth_changes_sign_at_r0_of_one(case, draw):
    """A generation may take 50 units of time, and growth by 5% in each needs many to show."""
    model = _with_nobody_infected(case)
    for r0 in (0.95, 1.05):
        _assert_growth_fits(r0, answers.infections_per_first_case(case, model.with_r0(r0), case.start + 10_000))


@law(
    (2, 4, 24),
    **ON_GRAPHS | {"without": (*_STEADY, "not pairs", "no pair theory")},
    in_turn=("infection_for_life", "tracing_by_contact", "births_and_deaths", "stages", "risk_groups", "notification"),
)
def growth_changes_sign_at_the_networks_r0(case, draw):
    """The threshold and the network ODE are two approximations, so values near 1 are passed over."""
    model, judged = _with_nobody_infected(case), False
    for beta in (0.25, 1, 4):
        own = model.with_parameters(beta=beta * case.model["parameters"]["beta"])
        if math.isnan(r0 := answers.network_thresholds(case, own)["network R0"]):
            return  # it is refused, and rightly
        if not 2 / 3 < r0 < 3 / 2:
            _assert_growth_fits(r0, answers.infections_per_first_case(case, own, case.start + 100))
            judged = True
    if not judged:
        raise NoAnswer("the network's R0 stays near 1")


def _outbreaks(case, takeoff, effort):
    """Theory's gap to the runs in an endless population, what chance allows of it, and the warnings."""
    options = {"takeoff": takeoff, "populations": math.inf, "replicates": 4000 * effort, "rng": effort, "workers": 1}
    with warnings.catch_warnings(record=True, action="always") as notes:
        results = experiments.extinction(answers.model_of(case), answers.graph_of(case), **case.rules, **options)
    row = results.tables["extinction"].iloc[0]
    if math.isnan(row["theory"]):
        if case.network and case.tags & {"traced", "rules"}:
            return 0, 0, ""  # it is refused, and rightly
        raise NoAnswer(row["theory_method"])
    # An undecided run might yet go either way.
    least, most = row["extinct"] / row["replicates"], (row["extinct"] + row["undecided"]) / row["replicates"]
    gap, noise = row["theory"] - np.clip(row["theory"], least, most), z_limit() * 0.5 / math.sqrt(row["replicates"])
    return gap, noise, " ".join([str(results), *(str(own.message) for own in notes)])


@law(
    (4, 10, 60),
    without=("no R0", "time", "grows", "rules"),
    in_turn=("infection_for_life", "treatment", "stages", "sexes", "named_stay+several_targets"),
    most_states=12,
)
def takeoff_theory_is_the_runs(case, draw):
    takeoff = draw.one(4, 8, 16)

    def check(effort):
        gap, noise, _ = _outbreaks(case, takeoff, effort)
        assert abs(gap) <= TAKEOFF_ERROR + noise, f"with a takeoff of {takeoff}, theory is off by {gap:+.3f}"

    twice_if_in_doubt(check)


@law(
    (1, 3, 15),
    **ON_GRAPHS | {"without": ("no R0", "time", "grows", "not pairs"), "networks": networks.ENDLESS, "most_states": 4},
    in_turn=("tracing_by_contact", "deaths_from_infection", "infection_for_life"),
)
def network_extinction_is_the_runs_or_says_how_far_off(case, draw):
    def check(effort):
        gap, noise, words = _outbreaks(case, 16, effort)
        admitted = map(float, re.findall(r"off by (\d*\.\d+)", words))
        assert abs(gap) <= max([NETWORK_THEORY_ERROR, *admitted]) + noise, f"theory is off by {gap:+.3f}, unannounced"

    twice_if_in_doubt(check)
