"""Rules in both engines, against a master equation, the theory of tracing on a tree, and closed forms."""

import math
from collections import defaultdict
from functools import cache
from itertools import product

import networkx as nx
import numpy as np
import pytest
from scipy import sparse
from scipy.integrate import quad, solve_ivp
from scipy.linalg import expm
from scipy.sparse.linalg import expm_multiply

import abm
from ode_reference.loading.model_file import from_table
from tests.abm.interventions.copies import ENGINES, MESA_IS_SLOW, assert_drawn_from, last_states, run_copies
from tests.support import assert_mean, assert_share, kinds_file, written

DIAMOND = [(0, 1), (0, 2), (1, 2), (1, 3), (2, 3)]
BETA, UNSEEN, DIAGNOSIS = 1.5, 0.5, 0.5


def rule(when, origin, target, chance=1, **keys):
    return {"when": when.split(), "from": list(origin), "to": target, "chance": chance, **keys}


def traced_sir(rules, t_end):
    flows = [
        {"from": "S", "to": "I", "rate": f"{BETA} * S * I / N"},
        {"from": "I", "to": "R", "per_person": UNSEEN},
        {"from": "I", "to": "D", "per_person": DIAGNOSIS, "name": "diagnoses"},
    ]
    start = {"S": 3, "I": 1, "R": 0, "D": 0, "T": 0, "P": 0}
    return from_table({"t_end": t_end, "infected": ["I"], "initial": start, "flow": flows, "rule": rules})


def master_equation(rules, starts, edges, time):
    """The chance of each pair (everybody's compartments, the edges left), for rules with no delay."""

    def partners(person, edges):
        return [a + b - person for a, b in edges if person in (a, b)]

    def picks(name, person, generation, edges, queue):
        """Each way that an event's picks can fall, with its chance. A pick is (generation, rule, first, partner)."""
        possible = [
            (generation, k, person, b)
            for k, r in enumerate(rules)
            if name in r["when"]
            for b in partners(person, edges)
        ]
        for taken in product((False, True), repeat=len(possible)):
            chances = [rules[pick[1]]["chance"] for pick in possible]
            if chance := math.prod(p if yes else 1 - p for p, yes in zip(chances, taken, strict=True)):
                yield chance, tuple(sorted([*queue, *(p for p, yes in zip(possible, taken, strict=True) if yes)]))

    def after_event(name, person, generation, edges_before, states, edges, queue):
        found = defaultdict(float)
        for chance, longer in picks(name, person, generation, edges_before, queue):
            for outcome, part in settled(states, edges, longer).items():
                found[outcome] += chance * part
        return found

    @cache
    def settled(states, edges, queue):
        if not queue:
            return {(states, edges): 1.0}
        (generation, k, first, partner), *rest = queue
        own, edge = rules[k], (min(first, partner), max(first, partner))
        if states[partner] not in own["from"] or ("separate" in own and edge not in edges):
            return settled(states, edges, tuple(rest))
        if "separate" in own:
            return after_event(own.get("name"), partner, generation + 1, edges, states, edges - {edge}, rest)
        rest = [p for p in rest if (p[0], *p[2:]) != (generation, first, partner) or "separate" in rules[p[1]]]
        return after_event(
            own.get("name"), partner, generation + 1, edges, moved(states, partner, own["to"]), edges, rest
        )

    def moved(states, person, target):
        return (*states[:person], target, *states[person + 1 :])

    known, rates = [(tuple(starts), frozenset(edges))], []
    number = {known[0]: 0}
    for origin, (states, edges) in enumerate(known):  # which grows meanwhile
        events = [(k, "R", None, UNSEEN) for k, state in enumerate(states) if state == "I"]
        events += [(k, "D", "diagnoses", DIAGNOSIS) for k, *_ in events]
        events += [
            (b, "I", None, BETA)
            for a, s in enumerate(states)
            if s == "I"
            for b in partners(a, edges)
            if states[b] == "S"
        ]
        for person, target, name, rate in events:
            for outcome, chance in after_event(
                name, person, 1, edges, moved(states, person, target), edges, ()
            ).items():
                if number.setdefault(outcome, len(known)) == len(known):
                    known.append(outcome)
                rates += [(number[outcome], origin, rate * chance), (origin, origin, -rate * chance)]
    rows, columns, values = zip(*rates, strict=True)
    generator = sparse.csc_array((values, (rows, columns)), shape=(len(known), len(known)))
    return dict(zip(known, expm_multiply(generator * time, np.eye(1, len(known))[0]), strict=True))


RULES = {
    "one step": [rule("diagnoses", "I", "T", 0.6)],
    "a chain": [rule("diagnoses traced", "I", "T", 0.6, name="traced")],
    # The second rule would take on those whom the first has moved, if one event could move a partner twice.
    "two in order": [rule("diagnoses", "SI", "P", 0.5), rule("diagnoses", "IP", "T", 0.7)],
    # Round a triangle, the first rule's second generation would come before the second rule's first if depth led.
    "breadth first": [rule("diagnoses traced", "I", "T", 0.5, name="traced"), rule("diagnoses", "I", "P")],
    "separation": [
        rule("diagnoses traced", "I", "T", 0.5, name="traced"),
        {"when": ["diagnoses"], "from": ["S", "T"], "separate": True, "chance": 0.6, "name": "left"},
        rule("left", "S", "P"),
    ],
}


@cache
def on_the_diamond(name):
    return master_equation(RULES[name], "ISSS", DIAMOND, 1.5)


@pytest.mark.parametrize("engine", MESA_IS_SLOW)
@pytest.mark.parametrize(
    "name", [n if n == "breadth first" else pytest.param(n, marks=pytest.mark.slow) for n in RULES]
)
def test_a_small_graph_with_cycles_follows_its_master_equation(engine, name):
    copies = {"compiled": 20_000, "mesa": 800}[engine]
    result = run_copies(traced_sir(RULES[name], 1.5), DIAMOND, "ISSS", copies, engine)
    edges = [set(DIAMOND) for _ in range(copies)]
    for a, b in result.partnerships()[["a", "b"]].itertuples(index=False):
        edges[a // 4].remove((min(a, b) % 4, max(a, b) % 4))
    sample = list(zip(last_states(result, "ISSS"), map(frozenset, edges), strict=True))
    assert_drawn_from(sample, on_the_diamond(name))


def time_infectious_on_a_tree(depth, chance, *, chain):
    """The mean for the first case, on a tree in which all but the leaves have four partners.

    Take a case whose infector has not yet been removed, so that it can be traced only from below. It is still
    infectious at the age a with the chance k(a) = exp(-(UNSEEN + DIAGNOSIS) a) (1 - chance g(a))^children. Here g(a) is
    the chance that one child has been infected and has set off the rule, so g' = BETA (d - g), where d(a) is the chance
    that a child has set it off by their own age a. In one step d' = DIAGNOSIS k; along a chain d = 1 - k - UNSEEN ∫k.
    """
    children = np.array([4, *[3] * (depth - 1), 0])

    def change(age, unknowns):
        g, lived = unknowns.reshape(2, -1)  # by level, from the root down
        k = np.exp(-(UNSEEN + DIAGNOSIS) * age) * (1 - chance * g) ** children
        d = 1 - k - UNSEEN * lived if chain else DIAGNOSIS * lived
        return np.concatenate([BETA * (np.append(d[1:], 0) - g), k])

    return solve_ivp(change, (0, 30), np.zeros(2 * depth + 2), rtol=1e-9, atol=1e-11).y[depth + 1, -1]


@pytest.mark.slow
@pytest.mark.parametrize("engine", ENGINES)
@pytest.mark.parametrize(("name", "on_an_endless_tree"), [("one step", 0.741197), ("a chain", 0.631823)])
def test_the_first_cases_time_infectious_on_a_tree(engine, name, on_an_endless_tree):
    chain = name == "a chain"
    assert time_infectious_on_a_tree(30, 0.6, chain=chain) == pytest.approx(on_an_endless_tree, abs=1e-6)
    depth, copies = {"compiled": (3, 6_000), "mesa": (2, 400)}[engine]
    tree = nx.balanced_tree(3, depth)
    branch = nx.balanced_tree(3, depth - 1)
    edges = [*tree.edges, (0, len(tree)), *((a + len(tree), b + len(tree)) for a, b in branch.edges)]
    result = run_copies(traced_sir(RULES[name], 30), edges, "I" + "S" * len(edges), copies, engine)
    ended = result.events.query("`from` == 'I'")
    times = ended.loc[ended["person"].to_numpy(int) % (len(edges) + 1) == 0, "time"]
    assert len(times) == copies
    assert_mean(times, time_infectious_on_a_tree(depth, 0.6, chain=chain))


DELAYED = """
t_end = 2
initial = { A = 1, B = 1, C = 0, T = 0, U = 0, X = 0 }
flow = [
  { from = "A", per_person = 2, name = "losses" },
  { from = "B", to = "C", per_person = 0.7 },
  { to = "X", rate = "0.4 * step(t - 0.1)" },
]
rule = [
  { when = "losses", from = ["C", "T"], to = "U", delay = 0.9, chance = 0.5 },
  { when = "losses", from = "B", to = "T", delay = 0.4, chance = "exp(-t)" },
]
"""


@pytest.mark.parametrize("engine", MESA_IS_SLOW)
def test_delayed_picks_outlive_the_first_person_and_move_a_partner_once(engine):
    copies = {"compiled": 10_000, "mesa": 1_500}[engine]
    result = run_copies(written(DELAYED), [(0, 1)], "AB", copies, engine, newcomers="vacancy")

    def sooner(s):  # the chance that a death at the time s leads to T
        return np.exp(-s) * np.exp(-0.7 * (s + 0.4))

    def later(s):  # B has gone to C in time, and not by way of being picked while still in B
        return 0.5 * (1 - np.exp(-0.7 * (s + 0.9)) - np.exp(-s) * (np.exp(-0.7 * (s + 0.4)) - np.exp(-0.7 * (s + 0.9))))

    for column, chance, delay in ((3, sooner, 0.4), (4, later, 0.9)):
        expected = quad(lambda s, chance=chance: 2 * np.exp(-2 * s) * chance(s), 0, 2 - delay)[0]
        assert_share(result.counts[0, -1, column], copies, expected)
    reached = result.events.dropna(subset="rule")
    # Newcomers have taken the nodes of many of the dead by then.
    assert (reached["reached_through"] == reached["person"] - 1).all()


@pytest.mark.parametrize("engine", ENGINES)
def test_a_chain_of_any_length_runs_at_one_instant_or_link_by_link(engine):
    text = """
    t_end = 1
    initial = {{ A = 1, S = 1, T = 0 }}
    change = [{{ at = 0.25, move = {{ from = "A", to = "T", share = 1, name = "told" }} }}]
    rule = [{{ when = ["told", "traced"], from = "S", to = "T", name = "traced", delay = {} }}]
    flow = [{{ from = "T", to = "S", per_person = 0 }}]
    """
    path, starts = [(k, k + 1) for k in range(1_500)], "A" + "S" * 1_500
    at_once, slowly = (run_copies(written(text.format(d)), path, starts, 1, engine, points=5) for d in (0, 1 / 64))
    assert at_once.counts[0, :, 2].tolist() == [0, 1501, 1501, 1501, 1501]
    assert slowly.counts[0, :, 2].tolist() == [0, 1, 17, 33, 49]  # what is due at an output time is in that output
    assert at_once.events["reached_through"].tolist() == [None, *range(1_500)]


@pytest.mark.slow
@pytest.mark.parametrize("engine", ENGINES)
@pytest.mark.parametrize(("lookback", "known"), [(0.6, 0.6), (5, 1.5)])
def test_a_look_back_reaches_the_partners_of_that_time_and_of_the_listed_kind(engine, lookback, known, tmp_path):
    model = written(f"""
    t_end = 1.5
    initial = {{ S = 1, A = 0, T = 0 }}
    flow = [{{ from = "T", to = "S", per_person = 0 }}]
    change = [{{ at = 1.5, move = {{ from = "S", to = "A", share = 0.3, name = "tests" }} }}]
    rule = [{{ when = "tests", from = "S", to = "T", chance = 0.8, lookback = {lookback}, kinds = ["casual"] }}]
    """).with_population({"compiled": 20_000, "mesa": 1_000}[engine])
    steady, casual = (
        "name='steady'\npartners=0.5\nduration=9\nmost=1",
        "name='casual'\npartners=0.4\nduration=0.5\nmost=1",
    )
    runs = {"compiled": 30, "mesa": 8}[engine]
    options = {"points": 2, "replicates": runs, "engine": engine, "rng": 1, "workers": 1}
    left, _, traced = abm.simulate(model, kinds_file(tmp_path, steady, casual), **options).counts[:, -1].T
    # A site is free or occupied. Each partner that it has is tested, and picks its owner, with the chance 0.24.
    ending, forming, missed = 2, 2 * 0.4 / 0.6, 1 - 0.3 * 0.8
    unreached = [0.6, 0.4 * missed] @ expm(known * np.array([[-forming, forming * missed], [ending, -ending]]))
    assert_mean(traced / (traced + left), 1 - unreached.sum())


@pytest.mark.slow
@pytest.mark.parametrize("engine", ENGINES)
def test_the_separated_pair_again_at_half_the_turnover_and_else_never(engine):
    model = written("""
    t_end = 2
    initial = { S = 1, A = 1, T = 0 }
    flow = [{ from = "T", to = "S", per_person = 0 }]
    rule = [{ when = "parting", separate = true }, { when = "asking", from = ["S", "A"], to = "T" }]
    change = [
      { at = 0, move = { from = "A", to = "S", share = 1, name = "parting" } },
      { at = 2, move = { from = "S", to = "A", share = 1, name = "asking" } },
    ]
    """)
    copies = {"compiled": 20_000, "mesa": 1_000}[engine]
    assert run_copies(model, [(0, 1)], "SA", 50, engine).counts[0, -1].tolist() == [0, 100, 0]
    paired = run_copies(model, [(0, 1)], "SA", copies, engine, turnover=0.8, events=False).counts[0, -1, 2]
    assert_share(paired / 2, copies, 1 - np.exp(-0.4 * 2))  # of n waiting pairs, one forms at the rate 2 n turnover / 4
