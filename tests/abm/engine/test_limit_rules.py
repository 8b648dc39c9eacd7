"""Rules in the limit of a large population, against values on a tree and against large finite runs."""

import math
import warnings

import numpy as np
import pytest
from scipy.integrate import quad, solve_ivp
from scipy.optimize import brentq

import ode_reference as ode
from abm.contacts.arrangement import arrange
from abm.options import DEFAULT_RULES
from abm.running.outbreaks import Outbreaks
from tests.support import assert_mean, assert_share, kinds_file, same_distribution, written

BIRTHS = [(None, "S", "0.3 * 1000")] + [(name, None, f"0.3 * {name}") for name in "SIDP"]
KINDS = (
    'name = "steady"\npartners = 0.7\nduration = 2\nmost = 1',
    'name = "casual"\npartners = 1\nduration = 0.3\nmost = 2',
)


def model_with(flows, *rules, infected="I", start="I", groups=""):
    """Each flow is (from, to, rate, name), and each rule has the keywords of `with_rule`. There is one first case."""
    names = dict.fromkeys(name for flow in flows for name in flow[:2] if name)
    counts = ", ".join(f"{name} = {999 * (name == 'S') + (name == start)}" for name in {"S": 0} | names)
    text = f"t_end = 10\ninfected = {list(infected)}\ninitial = {{ {counts} }}\n{groups}\n"
    for flow in flows:
        keys = zip(("from", "to", "rate", "name"), flow, strict=False)
        text += "[[flow]]\n" + "".join(f'{key} = "{value}"\n' for key, value in keys if value)
    model = written(text)
    for rule in rules:
        model = model.with_rule(**rule)
    return model


def runner_of(model, graph, takeoff=25, end=10.0, size=None, **contact_rules):
    """With a `size`, the runner is the finite engine's."""
    with warnings.catch_warnings(action="ignore", category=ode.Note):
        sized = model.with_population(size or 5000).with_initial(
            {name: n for name, n in model.initial.items() if n == 1}
        )
        sized, contacts = arrange(sized, graph, DEFAULT_RULES | contact_rules, 1)
        return Outbreaks(sized, contacts, 1, end, takeoff, unbounded=size is None).new_runner()


def outcomes(runner, replicates):
    return runner.outcomes(range(replicates), lambda _: None)


def first_cases_mean_time(along_the_chain, until, beta=1.5, unseen=0.5, diagnosis=0.5, chance=0.6):
    """The mean time infectious, up to an age, of the root of a tree of degree 4, whom only their cases can trace.

    While their infector is infectious, a case with n partners to infect is still infectious at the age a with the
    chance k(a) = exp(-(unseen + diagnosis) a) g(a)^n, where g(a) is the chance that one partner has not traced them.
    With f(a) the density at which a later case (n = 3) sets off tracing, -g' = chance × h, and h is the convolution
    of f with the density of the time to infection, so h' = beta (f - h).
    """

    def change(age, y):
        g, h, _ = y
        alone = math.exp(-(unseen + diagnosis) * age)
        f = alone * (diagnosis * g**3 + along_the_chain * 3 * g**2 * chance * h)
        return [-chance * h, beta * (f - h), alone * g**4]

    return solve_ivp(change, (0, until), [1, 0, 0], rtol=1e-10, atol=1e-12).y[2, -1]


@pytest.mark.parametrize(("along_the_chain", "published"), [(False, 0.741197), (True, 0.631823)])
def test_tracing_back_shortens_the_first_cases_time_as_on_a_tree(along_the_chain, published):
    assert first_cases_mean_time(along_the_chain, until=40) == pytest.approx(published, abs=1e-6)
    # Only the first case, in F, counts as infected, so a run ends when they stop being infectious.
    flows = [("S", "I", "6 * S * (F + I) / N")]
    flows += [flow for name in "FI" for flow in ((name, "R", f"0.5 * {name}"), (name, "R", f"0.5 * {name}", "found"))]
    when = ["found", "traced"] if along_the_chain else "found"
    rule = {"when": when, "origin": ["F", "I"], "target": "R", "chance": 0.6, "name": "traced"}
    runner = runner_of(model_with(flows, rule, infected="F", start="F"), "regular:4", end=2.0)
    assert_mean(outcomes(runner, 40_000)["end"], first_cases_mean_time(along_the_chain, until=2))


@pytest.mark.slow
@pytest.mark.parametrize("action", [{"origin": "S", "target": "P"}, {"separate": True}], ids=["move", "separation"])
def test_a_delayed_rule_protects_the_partners_who_are_not_yet_infected(action):
    """Each new case's partners are protected with the chance 0.6, at 0.2 after infection, so lives stay independent."""

    def extinction(later, partners, chance):
        def given(duration):
            infected = 1 - (1 - chance) * math.exp(-4 * duration) - chance * math.exp(-4 * min(duration, 0.2))
            return math.exp(-duration) * (1 - infected + infected * later) ** partners

        return quad(given, 0, 0.2)[0] + quad(given, 0.2, math.inf)[0]

    later = brentq(lambda q: extinction(q, 2, 0.6) - q, 0, 0.99)
    flows = [("S", "I", "12 * S * I / N", "new"), ("I", "R", "I"), ("P", "R", "P")]
    model = model_with(flows, {"when": "new", "chance": 0.6, "delay": 0.2} | action)
    found = outcomes(runner_of(model, "regular:3", takeoff=40, end=math.inf), 8000)
    assert_share((found["infected"] == 0).sum(), 8000, extinction(later, 3, 0))


def sis(*more, beta=5):
    return [
        ("S", "I", f"{beta} * S * I / N", "new"),
        ("I", "D", "I", "found"),
        ("D", "S", "D"),
        ("P", "S", "2 * P"),
        *more,
    ]


TRACE = {"when": ["found", "traced"], "origin": "I", "target": "D", "chance": 0.7, "name": "traced"}
PROTECT = {"when": "found", "origin": "S", "target": "P", "chance": 0.8}
SEPARATE = {"when": "new", "separate": True, "chance": 0.5, "delay": 0.1}
DEATHS = ("I", None, "0.7 * I", "died")
TESTS = [("S", "T", "S", "tested"), ("T", "S", "1000 * T")]
BY_RISK = """[groups.risk]
shares = { low = 0.5, high = 0.5 }
moves = [{ from = "high", to = "low", per_person = 1 }, { from = "low", to = "high", per_person = 1 }]
[parameters]
p = { by = "risk", value = { low = 0.1, high = 0.9 } }"""
# The flows, the rules, the graph and its options. A graph of None is one with KINDS of partnership.
SETTINGS = {
    "a chain through the uninfected": (
        sis(),
        [TRACE | {"origin": ["S", "I"], "chance": 0.25, "delay": 0.1}],
        "regular:4",
        {},
    ),
    "one move for each event": (
        sis(("P", "S", "30 * P")),
        [PROTECT | {"when": "new", "delay": 0.2, "target": "D"}, PROTECT | {"when": "new", "chance": 0.6}],
        "regular:3",
        {},
    ),
    "a look back with turnover": (
        sis(DEATHS, beta=7),
        [TRACE | {"lookback": 1}, PROTECT],
        "regular:2",
        {"turnover": 2.0},
    ),
    "groups": (sis(), [TRACE | {"chance": "p", "lookback": 0.5}, PROTECT | {"chance": "p", "delay": 0.3}], None, {}),
    "a look back by kind": (
        sis(*BIRTHS),
        [
            TRACE | {"lookback": 1, "kinds": "casual", "delay": 0.1},
            PROTECT | {"lookback": 1},
            SEPARATE | {"kinds": "steady"},
        ],
        None,
        {},
    ),
    "separations for good": (sis(beta=9), [SEPARATE, TRACE | {"lookback": 2, "chance": 0.3}], "erdos-renyi:3", {}),
    "separations with turnover": (sis(), [SEPARATE | {"chance": 0.8}], "regular:3", {"turnover": 6.0}),
    "separations and deaths": (sis(DEATHS, beta=12), [SEPARATE], "two-sex:3,3", {}),
    "separations and births": (
        sis(*BIRTHS),
        [SEPARATE | {"chance": 1, "name": "left"}, TRACE | {"when": "left", "chance": 0.1}],
        "regular:3",
        {},
    ),
    "a death sets off a chain": (sis(DEATHS, *BIRTHS, beta=9), [TRACE | {"when": ["died", "traced"]}], "regular:3", {}),
    "vacancies": (
        sis(DEATHS, *BIRTHS, beta=9),
        [PROTECT | {"when": "died", "delay": 0.3}, TRACE | {"lookback": 1, "delay": 0.3}],
        "regular:4",
        {"newcomers": "vacancy", "turnover": 1.0},
    ),
    "the uninfected set it off": (
        sis(("S", "P", "0.001 * S"), *TESTS),
        [TRACE | {"when": "tested", "chance": 0.4}],
        "regular:3",
        {"turnover": 1.0},
    ),
    "infection at birth": (
        sis(*BIRTHS, (None, "I", "1.5 * I", "born"), beta=2),
        [TRACE | {"when": "born", "origin": "S", "target": "I", "chance": 0.2}],
        "regular:4",
        {},
    ),
}
in_every_setting = pytest.mark.parametrize("setting", SETTINGS)


def runner_in(setting, folder, **options):
    flows, rules, graph, contact_rules = SETTINGS[setting]
    model = model_with(flows, *rules, groups=BY_RISK if setting == "groups" else "")
    return runner_of(model, graph or kinds_file(folder, *KINDS), **options, **contact_rules)


@pytest.mark.slow
@in_every_setting
def test_pauses_and_copies_keep_the_invariants_and_the_path(setting, tmp_path):
    runner, rng = runner_in(setting, tmp_path, takeoff=80), np.random.default_rng(1)
    for number, expected in enumerate(outcomes(runner, 8)[["end", "infected", "infections"]].tolist()):
        replicate = runner.start(number)
        for _ in range(8):
            replicate.advance(replicate.time + rng.exponential(0.5), ceiling=replicate.infected + rng.integers(1, 20))
            replicate.verify()
            replicate = replicate.copy()
        replicate.advance()
        replicate.verify()
        assert (replicate.time, replicate.infected, replicate.outbreak.counters["infections"]) == expected


def summary(runner, replicates):
    found = outcomes(runner, replicates)
    return np.column_stack([found["infected"] == 0, found["infections"], found["end"]])


@pytest.mark.slow
@in_every_setting
def test_a_large_graph_is_near_its_limit(setting, tmp_path):
    limit, finite = (runner_in(setting, tmp_path, takeoff=8, end=2.0, size=size) for size in (None, 2000))
    assert same_distribution(summary(limit, 15_000), summary(finite, 2000))


@pytest.mark.slow
def test_a_look_back_leads_from_one_new_partner_of_an_exchange_to_the_other():
    """Without that tie the chance of extinction is lower by 0.017, which is six standard errors here."""
    flows = [("S", "I", "15 * S * I / N"), ("I", "D", "0.5 * I", "found")]
    model = model_with(flows, TRACE | {"when": "found", "chance": 1, "lookback": 5})
    limit, finite = (runner_of(model, "regular:1", 10, 2.0, size, turnover=3.0) for size in (None, 2000))
    assert same_distribution(summary(limit, 150_000), summary(finite, 35_000))


@pytest.mark.slow
def test_in_a_closed_population_the_bereaved_wait_for_the_outbreaks_other_deaths():
    model = model_with([("S", "I", "4 * S * I / N"), ("I", None, "I")])
    limit, finite = (runner_of(model, "two-sex:3,3", 10, size=size) for size in (None, 20_000))
    assert same_distribution(summary(limit, 10_000), summary(finite, 10_000))


QUARANTINE = TRACE | {"origin": ["S", "I"], "chance": 0.2, "lookback": 1}


@pytest.mark.parametrize(
    ("flows", "rule", "graph", "contact_rules", "words"),
    [
        (sis(*TESTS), PROTECT | {"when": "tested"}, "regular:3", {}, "changes the whole population"),
        (sis(*TESTS), TRACE | {"when": "tested", "delay": 1}, "regular:3", {}, "only for present partners"),
        (sis(*BIRTHS), TRACE | {"lookback": 1}, "regular:3", {}, "newcomers step between"),
        (sis(), QUARANTINE | {"delay": 0.1}, "regular:3", {"turnover": 1.0}, "can come back to the outbreak"),
        (sis(), PROTECT | {"target": "I", "lookback": 1}, "regular:3", {"turnover": 1.0}, "can come back"),
        (sis(*BIRTHS), SEPARATE, "two-sex:3,3", {}, "two sides"),
        (sis(*BIRTHS), SEPARATE, "regular:3", {"newcomers": "vacancy"}, "few newcomers"),
        (sis(), TRACE | {"origin": ["S", "I"], "chance": 0.9}, "regular:4", {}, "spread among the uninfected"),
    ],
)
def test_what_needs_more_than_the_outbreaks_surroundings_is_refused(
    flows, rule, graph, contact_rules, words, monkeypatch
):
    monkeypatch.setattr("abm.engine.limit.runner._MOST_REACHED", 2000)
    with pytest.raises(ode.InputError, match=words):
        outcomes(runner_of(model_with(flows, rule), graph, **contact_rules), 50)


def test_a_look_back_that_cannot_come_back_is_followed():
    """With no delay, whoever passed the chain on is still in D when it returns."""
    assert len(outcomes(runner_of(model_with(sis(), QUARANTINE), "regular:3", turnover=1.0), 5)) == 5
