"""Rules in the network ODE: exact among couples, the mass-action terms under fast turnover, and refused otherwise."""

import itertools

import numpy as np
import pytest
from scipy.integrate import solve_ivp
from scipy.linalg import expm

from abm.contacts.arrangement import arrange
from abm.options import DEFAULT_RULES
from ode_reference.dynamics.acting import acting_rules
from ode_reference.dynamics.network_solving import NoNetworkOde, equations_on, network_trajectory
from tests.support import kinds_file, written

TRACING = """
t_end = 6
infected = ["I"]
initial = { S = 1600, I = 400, T = 0, P = 0 }
parameters = { beta = 2, back = 0.3, mu = 0, cover = 0.5 }
flow = [
    { from = "S", to = "I", rate = "beta * S * I / N", name = "caught" },
    { from = "I", to = "T", rate = "I", name = "tested" },
    { from = "T", to = "S", rate = "back * T" },
    { from = "P", to = "S", rate = "0.5 * P" },
%s]
"""
DEATHS = '{ from = "I", rate = "0.7 * I", name = "died" }, { to = "S", rate = "mu" }'
MODEL, TIMES = written(TRACING % ""), np.linspace(0, 6, 7)


def solved(model, graph, **rules):
    """The network ODE's shares, by the name of each state and tally."""
    model, contacts = arrange(model, graph, DEFAULT_RULES | rules, 1)
    values = network_trajectory(model, contacts.structure, TIMES) / model.population
    return dict(zip((*model.states, *model.tallies), values.T, strict=True))


def traced(model, chance, *, chain=False, **more):
    when = ["tested", "traced"] if chain else "tested"
    return model.with_rule(when, origin="I", target="T", chance=chance, name="traced", **more)


def outcomes(rules, names, first, second, joined):
    """Yield each chance, the two people's states, whether they are still a couple, and the rules that were taken."""
    rules = [rule for rule in rules if set(rule["when"]) & set(names)] if joined else []
    for picks in itertools.product([True, False], repeat=len(rules)):
        chance = np.prod(
            [rule["chance"] if pick else 1 - rule["chance"] for rule, pick in zip(rules, picks, strict=True)]
        )
        state, together, taken, move = second, joined, [], None
        for rule in itertools.compress(rules, picks):
            if state in rule["origin"] and rule.get("separate") and together:
                together, taken = False, [*taken, rule["name"]]
            elif state in rule["origin"] and "target" in rule and move is None:
                state, move, taken = rule["target"], rule["name"], [*taken, rule["name"]]
        yield chance, first, state, together, taken, move


def couples(rules):
    """The master equation of one couple, with a running sum for each rule."""
    spontaneous = {"I": ("T", 1, "tested"), "T": ("S", 0.3, ""), "P": ("S", 0.5, "")}
    states = list(itertools.product("SITP", "SITP", [True, False]))
    index = {key: k for k, key in enumerate([*states, *(rule["name"] for rule in rules)])}
    rates = np.zeros((len(index), len(index)))
    for (a, b, joined), order in itertools.product(states, (1, -1)):
        own, other = (a, b)[::order]
        target, rate, name = spontaneous.get(own) or ("I", 2 * (other == "I" and joined), "caught")
        for chance, first, second, together, taken, move in outcomes(rules, [name], target, other, joined):
            for back, second_now, first_now, still, more, _ in outcomes(rules, [move], second, first, together):
                for key in ((*(first_now, second_now)[::order], still), *taken, *more):
                    rates[index[a, b, joined], index[key]] += rate * chance * back
        rates[index[a, b, joined], index[a, b, joined]] -= rate
    shares = {"S": 0.8, "I": 0.2, "T": 0, "P": 0}
    start = np.append([shares[a] * shares[b] * joined for a, b, joined in states], np.zeros(len(rules)))
    path = np.array([start @ expm(rates * time) for time in TIMES])
    found = {name: path[:, : len(states)] @ [a == name for a, _, _ in states] for name in "SITP"}
    return found | {rule["name"]: path[:, index[rule["name"]]] / 2 for rule in rules}


def test_couples_against_their_master_equation():
    rules = [
        {"name": "left", "when": ["tested"], "origin": ["S"], "separate": True, "chance": 0.2},
        {"name": "traced", "when": ["tested", "traced"], "origin": ["I"], "target": "T", "chance": 0.4},
        {"name": "offered", "when": ["tested"], "origin": ["S", "I"], "target": "P", "chance": 0.5},
        {"name": "parted", "when": ["tested", "offered"], "origin": ["T", "I"], "separate": True, "chance": 0.3},
        {"name": "blamed", "when": ["caught"], "origin": ["I"], "target": "P", "chance": 0.25},
    ]
    model = MODEL
    for rule in rules:
        model = model.with_rule(**rule)
    found = solved(model, "regular:1")
    for name, expected in couples(rules).items():
        assert expected.max() > 1e-3
        assert found[name] == pytest.approx(expected, abs=2e-6), name


@pytest.mark.slow
@pytest.mark.parametrize("on_sites", [False, True])
def test_short_partnerships_give_the_terms_of_mass_action(on_sites, tmp_path):
    """A chain is then a branching process: an event reaches k partners, and each that is moved reaches `others`."""
    model = written(TRACING % (DEATHS if on_sites else ""))
    model = traced(model, "0.4 - 0.05 * t", chain=True).with_rule("caught", origin="S", target="P", chance=0.1)
    if on_sites:
        graph, k, others = kinds_file(tmp_path, 'name = "a"\npartners = 3\nmost = 4\nduration = 1e-5'), 3, 2.25
        found = solved(model.with_rule("died", origin="I", target="P", chance=0.2), graph)
    else:
        found, k, others = solved(model, "regular:3", turnover=1e5), 3, 2

    def slope(time, counts):
        s, i, t, p, _ = counts
        n, chance, dying = counts[:4].sum(), 0.4 - 0.05 * time, 0.7 * i * on_sites
        caught, reached = 2 * s * i / n, i * k * chance * i / n / (1 - others * chance * i / n)
        offered, warned = caught * others * 0.1 * s / n, dying * k * 0.2 * i / n
        changes = -caught - offered + 0.3 * t + 0.5 * p, caught - i - reached - dying - warned
        return [*changes, i + reached - 0.3 * t, offered + warned - 0.5 * p, reached]

    expected = solve_ivp(slope, (0, 6), [0.8, 0.2, 0, 0, 0], t_eval=TIMES, rtol=1e-9, atol=1e-12).y
    assert np.array([found[name] for name in (*"SITP", "traced")]) == pytest.approx(expected, abs=1e-4)


@pytest.mark.parametrize("newcomers", ["rewire", "vacancy"])
def test_the_bereaved_take_all_their_stubs_with_them(newcomers):
    model = traced(written(TRACING % DEATHS).with_parameters(mu=100), 0.3, chain=True)
    model = model.with_rule("died", origin="S", target="P", chance=0.8, name="warned")
    model, contacts = arrange(model, "regular:4", DEFAULT_RULES | {"newcomers": newcomers}, 1)
    system, (period,), _ = equations_on(model, contacts.structure, acting_rules(model), 1)
    unknowns = np.append(system.start, np.zeros(len(model.tallies)))
    frame = system.hazards(0).frame(period, system.types.state, len(unknowns), person_time=False)[1]
    change = system.compiled(frame, 0)(unknowns, 0.0)
    people, pairs, _ = system.tables(change)
    assert change[-1] == pytest.approx(0.7 * 400 * 4 * 0.8 * 0.8)
    assert pairs.sum(axis=(0, 2)) == pytest.approx(4 * people)


def test_a_chain_that_percolates_stays_finite_and_counts_everybody():
    model = traced(MODEL.with_initial(I=1600).with_parameters(back=0, beta=8), 1, chain=True)
    found = solved(model, "regular:6")
    assert sum(found[name] for name in "SITP") == pytest.approx(np.ones(7), abs=1e-6)
    assert found["T"] == pytest.approx(found["tested"] + found["traced"], abs=1e-6)
    assert found["traced"][1] > 0.75


def test_rules_that_cannot_act_change_nothing():
    idle = traced(MODEL.with_parameters(cover=0), "cover", delay=1).with_rule("traced", separate=True, delay=2)
    found = solved(idle, "regular:3")
    assert not found.pop("traced").any()
    assert np.array(list(found.values())) == pytest.approx(
        np.array(list(solved(MODEL, "regular:3").values())), abs=1e-6
    )


@pytest.mark.slow
def test_a_chance_may_be_set_by_a_change_or_by_a_trigger():
    model = traced(MODEL.with_parameters(cover=0), "cover")
    timed = solved(model.with_change(2, set={"cover": 0.6}), "regular:3")
    count = 2000 * timed["tested"][2]
    waited = solved(model.with_change(when=f"tested >= {count}", set={"cover": 0.6}), "regular:3")
    assert timed["traced"][2] == 0 < timed["traced"][3]
    assert waited["traced"] == pytest.approx(timed["traced"], abs=1e-5)


@pytest.mark.parametrize(
    ("model", "cause"),
    [
        (traced(MODEL, 0.5, delay=0.1), "has a delay"),
        (traced(MODEL, 0.5, lookback=1), "looks back"),
        (written(TRACING % DEATHS).with_rule("tested", separate=True), "with births or deaths"),
        (MODEL.with_rule("tested", separate=True, name="a").with_rule("a", origin="S", target="P"), "separation that"),
        (MODEL.with_rule(["caught", "a"], origin="I", target="T", name="a"), "come back along a chain"),
    ],
)
def test_what_pairs_cannot_hold_is_refused(model, cause):
    with pytest.raises(NoNetworkOde, match=f"rule 1 .*{cause}"):
        solved(model, "regular:3")


@pytest.mark.parametrize("values", [{"k": 0.4}, {"k": 2, "d": 0.5}, {"k": 0}, {"mixed": 0.8}])
@pytest.mark.slow
def test_a_trigger_sets_partnerships_numbers_as_a_timed_change_does(values, tmp_path):
    text = (TRACING % "").replace("mu = 0", "k = 1.2, d = 2, mixed = 0.1")
    model = written(
        f'{text}[groups.risk]\nshares = {{ a = 0.7, b = 0.3 }}\nactivity = {{ a = 1, b = 2 }}\nassortative = "mixed"'
    )
    graph = kinds_file(tmp_path, 'name = "a"\npartners = "k"\nduration = "d"\nmost = 3')
    timed = solved(model.with_change(2, set=values), graph)
    waited = solved(model.with_change(when=f"tested >= {2000 * timed['tested'][2]}", set=values), graph)
    assert abs(timed["I[b]"] - solved(model, graph)["I[b]"]).max() > 1e-4
    assert waited["I[b]"] == pytest.approx(timed["I[b]"], abs=1e-5)
