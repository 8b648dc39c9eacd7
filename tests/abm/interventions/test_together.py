"""Rules, triggers and campaigns at once, with births, deaths, groups and stages, on every kind of network."""

import pickle
import re
from collections import defaultdict

import pandas as pd
import pytest

import abm
from abm.result import registers_of
from tests.abm.contacts.test_groups_on_graphs import by_risk
from tests.abm.interventions.copies import ENGINES
from tests.support import kinds_file, same_distribution, written

EVERYTHING = """
t_start = 2000
t_end = 2003
infected = ["I", "T"]
initial = { S = 30, I = 10, T = 0, P = 0 }
parameters = { beta = 3, reach = { by = "risk", value = { low = 0.4, high = 0.8 } }, effort = 0.5, few = 1 }
groups.risk = { shares = { low = 0.6, high = 0.4 }, activity = { high = 2 } }
flow = [
  { to = "S", rate = 14, name = "arrivals" },
  { from = "S", to = "I", rate = "beta * S * I / N" },
  { from = "I", to = "T", duration = { mean = 1.5, stages = 2 }, name = "diagnoses" },
  { from = "T", to = "S", per_person = 1 },
  { from = "P", to = "S", per_person = 1 },
  { from = "S", per_person = 0.3 },
  { from = "I", per_person = 0.6, name = "fatal" },
]
rule = [
  { when = ["diagnoses", "traced"], from = "I", to = "T", chance = "reach * effort", lookback = 0.7, name = "traced" },
  { when = ["fatal", "arrivals", "screened"], from = "S", to = "P", chance = "effort", delay = 0.3, name = "offered" },
  { when = ["diagnoses", "screened"], separate = true, chance = 0.6, delay = 0.1, name = "left" },
  { when = "left", from = "S[low]", to = "S[high]", chance = 0.3, lookback = 0.2, name = "swayed" },
]
[[change]]
at = 2001
move = { from = "S", to = "P", count = 5.5, order = "degree" }
[[change]]
when = "prevalence >= 0.33"
until = "prevalence <= 0.24"
over = 0.3
set = { beta = "beta / 2", effort = 0.9, few = 0.4 }
move = { from = "I", to = "T", share = 0.3, order = "partner", name = "screened" }
"""
KINDS = (
    "name='steady'\npartners=0.6\nduration=3\nmost=1",
    "name='casual'\npartners='few'\nduration=0.4\nmost=2\nweight=0.5",
)
NETWORKS = {
    "hubs": {"graph": "barabasi-albert:2"},
    "vacancy and turnover": {"graph": "regular:3", "newcomers": "vacancy", "turnover": 2},
    "two sides": {"graph": "two-sex:2,3", "turnover": 1, "transmission": "per-person"},
    "groups and weights": {"graph": by_risk(40), "weights": "acts"},
    "partnerships": {},
}


def options_for(network, folder):
    return NETWORKS[network] or {"graph": kinds_file(folder, *KINDS)}


@pytest.mark.slow
@pytest.mark.parametrize("network", NETWORKS)
def test_the_engines_agree(network, tmp_path):
    options = options_for(network, tmp_path) | {"points": 3, "rng": 1, "workers": 1}
    model = written(EVERYTHING)
    compiled, plain = (
        abm.simulate(model, engine=e, replicates=n, **options) for e, n in zip(ENGINES, (400, 20), strict=True)
    )
    assert same_distribution(compiled._values, plain._values)
    assert same_distribution(registers_of(compiled), registers_of(plain))


@pytest.mark.slow
@pytest.mark.parametrize("engine", ENGINES)
def test_neither_the_log_nor_the_output_times_change_a_path(engine, tmp_path):
    model, options = (
        written(EVERYTHING),
        options_for("partnerships", tmp_path) | {"engine": engine, "rng": 1, "workers": 1},
    )
    logged = abm.simulate(model, events=True, points=13, replicates=2, **options)
    assert (abm.simulate(model, points=2, replicates=2, **options)._values == logged._values[:, ::12]).all()
    totals = dict(zip(model.tallies, logged._values[:, -1, len(model.states) :].sum(axis=0), strict=True))
    listed = pd.concat([logged.events["rule"], logged.partnerships()["rule"]]).value_counts()
    assert listed[listed > 0].to_dict() == {
        name: totals[name] for name in ("traced", "offered", "left", "swayed") if totals[name]
    }


REPLAYED = """
t_end = 4
infected = ["I"]
initial = { S = 80, I = 20, T = 0, P = 0 }
parameters = { few = 1 }
flow = [
  { to = "S", rate = 40, name = "arrivals" },
  { from = "S", to = "I", rate = "4 * S * I / N" },
  { from = "I", to = "T", per_person = 0.4, name = "tests" },
  { from = "T", to = "S", per_person = 2 },
  { from = "P", to = "S", per_person = 2 },
  { from = "S", per_person = 0.3 },
  { from = "I", per_person = 0.6, name = "fatal" },
]
rule = [
  { when = ["tests", "traced"], from = "I", to = "T", lookback = 0.5, delay = 0.25, kinds = "casual", name = "traced" },
  { when = "fatal", from = "S", to = "P", delay = 0.5, name = "offered" },
  { when = "fatal", from = "P", to = "I", lookback = 1, name = "exposed" },
  { when = "tests", separate = true, from = "S", delay = 0.125, kinds = ["steady"], name = "left" },
]
"""


@pytest.mark.parametrize("engine", ENGINES)
def test_the_log_holds_just_the_moves_that_the_rules_call_for(engine, tmp_path):
    options = {"events": True, "replicates": 1, "engine": engine, "rng": 1, "workers": 1}
    result = abm.simulate(written(REPLAYED), kinds_file(tmp_path, *KINDS), **options)
    events, partnerships = result.events, result.partnerships().fillna({"end": 99})
    moves, ties = defaultdict(list), defaultdict(list)
    for time, person, origin, target in events[["time", "person", "from", "to"]].itertuples(index=False):
        moves[person].append((time, origin, target))
    for tie in partnerships.itertuples():
        ties[tie.a].append((tie.b, tie))
        ties[tie.b].append((tie.a, tie))
    starts = dict.fromkeys(result.cases().query("infected_at == 0")["person"], "I")

    def state_before(person, time):
        return next((to for at, _, to in reversed(moves[person]) if at < time - 1e-12), starts.get(person, "S"))

    called_for = defaultdict(set)  # for each rule, time and partner, those whose events reach them
    moved_by_a_death = set()
    rules = {"exposed": ("P", 0, 1, None), "offered": ("S", 0.5, 0, None)}
    rules |= {"traced": ("I", 0.25, 0.5, "casual"), "left": ("S", 0.125, 0, "steady")}
    for time, first, origin, target, by in events[["time", "person", "from", "to", "rule"]].itertuples(index=False):
        names = ["exposed", "offered"] if pd.isna(target) else ["traced"] if by == "traced" else ["traced", "left"]
        for name in names if origin == "I" else ():
            wanted, delay, lookback, kind = rules[name]
            for partner, tie in ties[first]:
                reached = tie.start < time <= tie.end + lookback and kind in (None, tie.kind) and time + delay <= 4
                reached &= state_before(partner, time + delay) == wanted
                reached &= name != "left" or tie.end >= time + delay - 1e-12
                if reached and (name != "offered" or (first, partner) not in moved_by_a_death):
                    called_for[name, round(time + delay, 9), partner].add(first)
                    moved_by_a_death |= {(first, partner)} if name == "exposed" else set()
    by_rule, parted = events.dropna(subset="rule"), partnerships.dropna(subset="rule")
    made = [*by_rule[["rule", "time", "person", "reached_through"]].itertuples(index=False)]
    made += (
        parted[["rule", "end", "a", "b"]]
        .assign(a=parted["a"] + parted["b"] - parted["reached_through"], b=parted["reached_through"])
        .itertuples(index=False)
    )
    assert sorted((name, round(time, 9), person) for name, time, person, _ in made) == sorted(called_for)
    assert all(first in called_for[name, round(time, 9), person] for name, time, person, first in made)
    assert {name for name, *_ in made} == set(rules)
    # The rule "exposed" makes cases, but nobody has infected them.
    assert by_rule["infector"].isna().all()
    transmissions = len(events.query("`from` == 'S' and to == 'I'"))
    assert result.transmission_tree().number_of_edges() == result.cases()["secondary_cases"].sum() == transmissions


class Counting(abm.EpidemicModel):
    traced = 0

    def on_transition(self, person, origin, target, infector):
        self._verify()
        self.traced += target == "P"
        if target == "T" and person.partners and self.random.random() < 0.2:
            self.move(person.partners[0], None)


def test_hooks_hear_of_every_move_and_a_copy_keeps_what_is_pending():
    model = Counting(written(EVERYTHING), "regular:3", newcomers="vacancy", turnover=2, events=True, rng=1)
    model.run_until(2001.2)
    twin = pickle.loads(pickle.dumps(model))
    for each in (model, twin):
        each.run_until(2002)
    assert twin.events.equals(model.events)
    assert model.traced == (model.events["to"] == "P").sum() > model.events["rule"].eq("offered").sum() > 0


def test_a_users_own_moves_fire_triggers_and_their_partings_are_looked_back_on():
    model = abm.EpidemicModel(
        written("""
        t_end = 9
        initial = { S = 10, A = 0, B = 0, T = 0 }
        flow = [{ from = "T", to = "S", per_person = 0 }]
        change = [{ when = "A >= 1", move = { from = "A", to = "B", share = 1, name = "told" } }]
        rule = [{ when = "told", from = "S", to = "T", lookback = 2 }]
        """),
        "watts-strogatz:2,0",
        rng=1,
    )
    first, early, late = (model.people[k] for k in (1, 0, 2))
    model.schedule_event(lambda: model.disconnect(first, early), at=1)
    model.schedule_event(lambda: model.disconnect(first, late), at=2)
    model.schedule_event(lambda: model.move(first, "A"), at=4)
    model.run_until(4)
    assert [person.compartment for person in (first, early, late)] == ["B", "S", "T"]


def test_the_memory_of_former_partners_follows_the_look_back():
    model = written(re.sub(r"kinds = \S+ ", "", REPLAYED))
    epidemic = abm.EpidemicModel(model.with_population(50), "partnerships:1,0.5,2", events=True, rng=1)
    epidemic.run_until(4)
    ends = epidemic.partnerships()["end"].dropna()
    assert len(epidemic._tracing.former) == (ends >= ends.max() - 1).sum() < len(ends) / 2
