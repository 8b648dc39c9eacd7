"""One replicate of the limit engine: pausing, copying, reseeding, growing and verifying it."""

import math
import warnings
from functools import cache

import numpy as np
import pytest
from scipy import stats

import ode_reference as ode
from abm.contacts.arrangement import arrange
from abm.engine.limit.outbreak import FREE, RESERVED, UNEXPLORED
from abm.options import DEFAULT_RULES
from abm.running.outbreaks import Outbreaks
from tests.abm.engine.test_limit import LIVING
from tests.support import FALSE_ALARM, ROOT, make_model, same_distribution, small_model

CLOSED = make_model({"S": 1000, "I": 0}, ("S", "I", "3*S*I/N"), ("I", None, "I"), infected="I")
SETTINGS = {
    "regular": (CLOSED, "regular:4", {"newcomers": "vacancy"}),
    "irregular": (LIVING, "barabasi-albert:2", {"transmission": "per-person"}),
    "rewiring": (LIVING, "regular:3", {}),
    "vacancy": (LIVING, "regular:4", {"newcomers": "vacancy"}),
    "turnover": (LIVING, "erdos-renyi:3", {"turnover": 1.0}),
    "two sides": (LIVING, "two-sex:3,6", {}),
    "partnerships": (LIVING, "partnerships:1.2,0.5,2", {}),
    "groups": (small_model("risk-groups"), ROOT / "tests/models/risk-partnerships.toml", {}),
}
END = 3.0
in_every_setting = pytest.mark.parametrize("setting", SETTINGS)


@cache
def runner_of(setting, cases=2, takeoff=60):
    model, graph, rules = SETTINGS[setting]
    with warnings.catch_warnings(action="ignore", category=ode.Note):
        model, contacts = arrange(model.with_initial({"S": 1000 - cases, "I": cases}), graph, DEFAULT_RULES | rules, 1)
        return Outbreaks(model, contacts, 1, END, takeoff, unbounded=True).new_runner()


def outcome(replicate):
    return replicate.time, replicate.infected, replicate.outbreak.counters["infections"]


def unbroken(runner, numbers):
    return runner.outcomes(numbers, lambda _: None)[["end", "infected", "infections"]].tolist()


def pause_at_random(replicate, rng):
    """Advance to a random time, or to a random change in the number infected."""
    step = rng.integers(1, 8)
    limits = [{}, {"floor": replicate.infected - step}, {"ceiling": replicate.infected + step}][rng.integers(3)]
    replicate.advance(replicate.time + rng.exponential(END / 6), **limits)


@in_every_setting
def test_pauses_and_copies_keep_the_invariants_and_the_path(setting):
    runner, rng = runner_of(setting), np.random.default_rng(1)
    for number, expected in enumerate(unbroken(runner, range(12))):
        replicate = runner.start(number)
        assert outcome(replicate) == (0, 2, 0)
        for _ in range(6):
            replicate.verify()
            pause_at_random(replicate, rng)
            replicate = replicate.copy()
        replicate.advance()
        replicate.verify()
        assert outcome(replicate) == expected


@pytest.mark.slow
@in_every_setting
def test_a_run_that_is_paused_copied_and_reseeded_has_the_distribution_of_an_unbroken_one(setting):
    runner, rng, broken = runner_of(setting), np.random.default_rng(2), []
    for number in range(2500):
        replicate = runner.start(number)
        for _ in range(4):
            pause_at_random(replicate, rng)
            replicate = replicate.copy()
            replicate.reseed(int(rng.integers(1 << 62)))
        replicate.advance()
        replicate.verify()
        broken.append(outcome(replicate))
    assert same_distribution(broken, unbroken(runner, range(2500, 15_000)))


def test_reseeded_copies_each_wait_a_fresh_exponential_time():
    original, waits = runner_of("regular").start(0), []
    original.advance(0.01)
    assert outcome(original) == (0.01, 2, 0)
    for seed in range(400):
        replicate = original.copy()
        replicate.reseed(seed)
        replicate.advance(floor=1, ceiling=3)
        waits.append(replicate.time - 0.01)
    # Each of the two cases infects at the rate 3, and dies at the rate 1.
    assert stats.kstest(waits, stats.expon(scale=1 / 8).cdf).pvalue > FALSE_ALARM


def test_it_stops_at_the_first_of_its_limits_and_the_plans():
    runner = runner_of("rewiring", cases=40)
    replicate = runner.start(0)
    replicate.advance(ceiling=45)
    assert replicate.infected == 45
    before = outcome(replicate)
    replicate.advance(floor=45)
    replicate.advance(replicate.time / 2)
    assert outcome(replicate) == before
    replicate.advance(ceiling=1000)
    assert replicate.infected == 60
    replicate = runner_of("rewiring", cases=40, takeoff=10**6).start(0)
    replicate.advance(END + 1)
    assert replicate.time == END


def test_a_copy_is_independent_of_its_original():
    runner = runner_of("groups", cases=40)
    original = runner.start(0)
    original.advance(ceiling=45)
    before, other = outcome(original), original.copy()
    other.copy().advance()
    other.reseed(1)
    other.advance()
    assert outcome(original) == before
    original.advance()
    assert [outcome(original)] == unbroken(runner, range(1)) != [outcome(other)]


@in_every_setting
def test_the_path_does_not_depend_on_the_arrays_sizes(setting):
    runner = runner_of(setting, cases=40, takeoff=150)  # even the index cases overflow the first arrays
    growing, spacious = runner.start(0), runner.start(1)
    at_the_start = len(growing.outbreak.people)
    growing.advance()
    sizes = {"people": 2**12, "stubs": 2**16, "formers": 2**16, "agenda": 2**16, "waiting": 2**16}
    arrays = {name: np.resize(getattr(spacious.outbreak, name), size) for name, size in sizes.items()}
    large = spacious.outbreak = spacious.outbreak._replace(**arrays, propensities=np.zeros(2**13))
    spacious.run(runner.plan, 0, 1)
    assert spacious.outbreak is large
    assert len(growing.outbreak.people) > at_the_start
    assert outcome(growing) == outcome(spacious)


def test_an_outbreak_that_touches_too_many_people_is_refused(monkeypatch):
    monkeypatch.setattr("abm.engine.limit.runner._MOST_PEOPLE", 128)
    with pytest.raises(ode.InputError, match="has touched 128 people; give a lower --takeoff"):
        runner_of("rewiring", cases=40, takeoff=10**6).start(0).advance()


@pytest.mark.parametrize(
    ("part", "field", "change", "complaint"),
    [
        ("counters", "infected", lambda count: count + 1, "count of infected"),
        ("counters", "next_event", lambda _: -1, "next event"),
        ("counters", "stubs", lambda count: count - 1, "owners"),
        ("person", "degree_class", lambda group: 1 - group, "groups"),
        ("person", "first_stub", lambda index: index + 1, "degrees"),
        ("person", "explored_partners", lambda count: count + 1, "partner counts"),
        ("stub", "owner", lambda index: index + 1, "owners"),
        ("stub", "type", lambda own: 1 - own, "types of stubs"),
        ("stub", "since", lambda _: math.inf, "unexplored partners"),
        ("stub", "opposite", lambda _: RESERVED, "unexplored partners"),
        ("stub", "opposite", lambda _: FREE, "free stubs"),
        ("stub", "opposite", lambda _: UNEXPLORED, "the edges"),
        ("stub", "partner_type", lambda group: 1 - group, "node types"),
        ("propensities", 1, lambda total: 1.001 * total, "propensities"),
        ("propensities", -1, lambda _: 1e-9, "propensities"),
    ],
)
def test_verify_catches_a_corrupted_state(part, field, change, complaint):
    replicate = runner_of("groups", cases=40).start(0)
    replicate.advance(ceiling=50)
    replicate.verify()
    counters, people, stubs, propensities, *_ = replicate.outbreak
    stub = stubs[np.argmax(stubs["opposite"] >= 0)]
    record = {"counters": counters, "person": people[stub["owner"]], "stub": stub, "propensities": propensities}[part]
    record[field] = change(record[field])
    with pytest.raises(AssertionError, match=complaint):
        replicate.verify()
