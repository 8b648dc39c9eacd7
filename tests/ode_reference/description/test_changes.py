"""Changes with conditions and formulas, run by a plain loop over the triggers' rows."""

import json
import random
import tomllib

import numpy as np
import pytest
import tomli_w

import experiments
import ode_reference as ode
from ode_reference import InputError, Note
from ode_reference.algebra.expressions import evaluate
from ode_reference.description.changes import parameters_of_interventions
from ode_reference.description.checks import with_totals
from ode_reference.description.labels import unused_labels
from ode_reference.description.remarks import slips
from ode_reference.description.schedule import event_flows, periods, snapshot
from ode_reference.description.triggers import firings, triggers_of
from ode_reference.loading.change_tables import intervention_tables
from ode_reference.loading.records import ModelRecord, from_record, to_record
from ode_reference.loading.schema import validate

SIR = """
t_end = 30
infected = ["I"]
counters = ["D"]
initial = { S = 90, I = 10, R = 0, D = 5 }
quantities = { force = "beta * I / N", speed = "cures / N" }
flow = [
  { from = "S", to = "I", rate = "force * S" },
  { from = "I", to = "R", rate = "gamma * I", name = "cures" },
  { from = "I", to = "D", rate = "(1 - safe) * I" },
]
[parameters]
beta = 3
gamma = { times = [0, 10, 20], values = [1, 2, 0.5] }
both = "beta + gamma"
safe = 0.9
start = 4
"""
GROUPED = SIR + 'cover = { by = "sex", value = { f = 0.5, m = 0.25 } }\n[groups.sex]\nshares = { f = 0.5, m = 0.5 }\n'
MODEL = ode.load_model(SIR)


class Run:
    def __init__(self, model):
        self.model, self.triggers = model, triggers_of(model)
        self.registers, self.campaigns = dict(self.triggers.registers), []

    def at(self, time, **counts):
        """Fire what is due, and return the parameters."""
        period = next(period for period in self.triggers.periods if time < period.end)
        counts = with_totals(self.model.totals, dict.fromkeys((*self.model.tallies, *self.model.states), 0) | counts)
        for _ in range(100):
            known = counts | (values := period.values(time, self.registers)) | self.registers
            row = next((row for row in self.triggers.rows if evaluate(row.condition, known, zero_wins=True)), None)
            if row is None:
                return values
            self.registers |= {name: evaluate(formula, known) for name, formula in row.assignments.items()}
            self.campaigns += row.campaigns
        raise AssertionError("endless")


def holds(condition, model=MODEL, population=None, time=0.0, **counts):
    model = model.with_change(when=condition, set={"beta": 0})
    return Run(model.with_population(population) if population else model).at(time, **counts)["beta"] == 0


def replayed(name, time, done):
    """A parameter's value after the firings that are `done`, each a time and a change. It uses no product code."""
    for k in reversed(range(len(done))):
        if name in (change := done[k][1])["set"]:
            began = done[k][0]
            before = {other: replayed(other, began, done[:k]) for other in ("beta", "gamma", "both")}
            new = eval(change["set"][name], before)
            return before[name] + (new - before[name]) * (
                min(1, (time - began) / change["over"]) if change["over"] else 1
            )
    if name == "both":
        return replayed("beta", time, done) + replayed("gamma", time, done)
    return 3 if name == "beta" else np.interp(time, [0, 10, 20], [1, 2, 0.5])


@pytest.mark.parametrize("seed", [*range(5), *(pytest.param(k, marks=pytest.mark.slow) for k in range(5, 60))])
def test_undoing_a_change_leaves_the_values_of_a_run_without_that_firing(seed):
    draw, changes, model = random.Random(seed), [], MODEL
    for at, watched in zip(
        draw.sample(range(12), 6), draw.sample(["S", "I", "R", "cures", None, None], 6), strict=True
    ):
        formulas = ["beta / 2", "gamma + 1", "0.3", "both * 0.4"]
        targets = draw.sample(["beta", "gamma", "both"], draw.randint(1, 2))
        change = {"set": {name: draw.choice(formulas) for name in targets}, "over": draw.choice([0, 0, 3.5])}
        waits = {"when": f"{watched} >= 1", "until": None if watched == "cures" else f"{watched} < 1"}
        model = model.with_change(**change, **(waits if watched else {"at": at}))
        changes.append(change | {"at": at, "watched": watched})
    run, done = Run(model), []
    for time in range(25):
        counts = {name: draw.random() < 0.5 for name in "SIR"} | {"cures": time > 6}
        done += [(time, c) for c in changes if not c["watched"] and c["at"] == time]
        for change in (c for c in changes if c["watched"]):
            if not counts[change["watched"]]:
                done = [firing for firing in done if firing[1] is not change]
            elif all(firing[1] is not change for firing in done):
                done.append((time, change))
        values = run.at(time, **counts)
        for name in ("beta", "gamma", "both"):
            assert values[name] == pytest.approx(replayed(name, time, done), rel=1e-12)


def test_firings_are_counted_and_timed():
    model = MODEL.with_change(at=1, move=[("S", "R", 0.1)])
    model = model.with_change(2, when="I >= 20", until="I <= 5", set={"beta": 1}, move=[("S", "R", 0.5)])
    model = model.with_change(when="I >= 20", repeat=True, set={"safe": "safe / 2"})
    run = Run(model.with_change(when="I > 99", set={"start": 0}))
    for time, infected in enumerate([30, 30, 30, 10, 5, 10, 20, 19]):
        values = run.at(time, I=infected)
    lifted, repeated, never = firings(run.model, run.registers, 10)
    assert lifted == {"change": 2, "when": "I >= 20", "firings": 2, "first": 2, "last": 6, "time_in_force": 2 + 4}
    assert (repeated["firings"], repeated["time_in_force"], values["safe"], len(run.campaigns)) == (2, 10, 0.225, 2)
    assert (never["firings"], never["time_in_force"], np.isnan(never["first"])) == (0, 0, True)


@pytest.mark.filterwarnings("ignore::ode_reference.Note")
@pytest.mark.parametrize("op", [">=", ">", "<=", "<", "==", "!="])
@pytest.mark.parametrize(
    ("left", "right", "population", "tie"),
    [
        ("I", "0.07 * N", 100, 7),
        ("I - 0.07 * N", "0", 100, 7),
        ("1 - S / N", "1e-9", 2 * 10**9, 2),
        ("prevalence", "0.1 + 0.2", 10**9, 3 * 10**8),
        ("I", "10", 4900, 490),
        ("I", "30", 110, 33),
        ("force", "0.21", 700, 49),
    ],
)
def test_a_comparison_is_exact_at_whole_counts(left, op, right, population, tie):
    for infected in (tie - 1, tie, tie + 1):
        got = holds(f"{left} {op} {right}", population=population, I=infected, S=population - infected)
        assert got == eval(f"{infected} {op} {tie}")


def test_what_a_condition_may_say():
    assert holds("I > 5 or S > 5 and R > 5", I=6)
    assert not holds("(I > 5 or S > 5) and R > 5", I=6)
    assert holds("(I + S) * 2 ≥ 12 and 1 < I < 7", I=6)
    assert not holds("1 < I < 6", I=6)
    assert holds("D == 7 and cures == 3 and infections == 0", D=2, cures=3)  # D starts at 5
    assert [holds("2 * t > 2 * start", time=time) for time in (3.9, 4)] == [False, True]
    assert holds("prevalence[f] == 0.5 and N[m] == 1", ode.load_model(GROUPED), **{"I[f]": 2, "S[f]": 2, "I[m]": 1})
    assert not holds("prevalence > 0")  # nobody is alive


def test_a_models_own_names_come_first():
    own = "\n".join(f"{name} = 2" for name in ("and", "or", "prevalence", "rule", "degree", "count", "deaths", "t"))
    model = ode.load_model(SIR + own)
    assert holds("and == or and or * prevalence == 4 and deaths == t or or < 0", model)
    model = model.with_change("rule", move={"from": "S", "to": "R", "count": "count * degree", "order": "degree"})
    assert (periods(model)[1].start, periods(model)[1].campaigns[0].count) == (2, 4)


def test_a_counter_may_be_called_deaths():
    flows = [{"from": "I", "to": "deaths", "rate": "k * I"}, {"from": "S", "rate": "S"}]
    content = {"t_end": 5, "counters": ["deaths"], "initial": {"S": 100, "I": 100, "deaths": 0}, "flow": flows}
    model = ode.load_model(content | {"parameters": {"k": 1}}).with_change(when="deaths >= 50", set={"k": 0})
    last = experiments.ode(model, points=2).tables["ode"].iloc[-1]
    assert (last["I"], last["deaths"]) == pytest.approx((50, 50), rel=1e-6)


def test_formulas_follow_the_parameters():
    model = MODEL.with_change("start", over="start / 2", set={"beta": "beta * safe"}, move=[("S", "R", "gamma / 4")])
    model = model.with_parameters(start=10, safe=0.5, beta=4)
    assert [snapshot(model, time).parameters["beta"] for time in (10, 12.5, 15)] == [4, 3, 2]
    assert [campaign.share for period in periods(model) for campaign in period.campaigns] == [0.5]
    assert parameters_of_interventions(model) == {"start", "safe", "gamma"}
    with pytest.raises(InputError, match="the change at start: at = start must be at least 0, not -1"):
        model.with_parameters(start=-1)


def test_a_formula_by_group_takes_each_groups_own_value():
    model = ode.load_model(GROUPED).with_change(1, set={"cover": "2 * cover"}, move=[("S", "R", "cover")])
    assert [(c.moves, c.share) for c in periods(model)[1].campaigns] == [
        ({"S[f]": "R[f]"}, 0.5),
        ({"S[m]": "R[m]"}, 0.25),
    ]
    assert [snapshot(model, 1).parameters[name] for name in ("cover[f]", "cover[m]")] == [1, 0.5]
    assert unused_labels(model) == []
    assert unused_labels(ode.load_model(GROUPED).with_change(when="I > 9", set={"beta": 1})) == [0]
    assert unused_labels(ode.load_model(GROUPED).with_change(when="I[f] > 9", set={"beta": 1})) == []


@pytest.mark.filterwarnings("error")
def test_numbers_of_people_scale_with_a_later_population():
    move = {"from": "S", "to": "R", "count": 30}
    with pytest.warns(Note, match="the change at 1 are multiplied by 1.1"):
        model = MODEL.with_change(1, move=move).with_population(110)
    model = model.with_change(2, move=move).with_change(3, move=move, population=55)
    assert [c.count for period in periods(model) for c in period.campaigns] == [33, 30, 60]
    MODEL.with_change(when="prevalence > 0.1 or I <= 0 or I > 0.2 * S", set={"beta": 1}).with_population(500)


@pytest.mark.filterwarnings("ignore::ode_reference.Note")
def test_records_and_tables_keep_everything():
    model = MODEL.with_change(when="I >= 20", until="t > 9", at="start", over=1, set={"beta": "beta / 2"})
    model = model.with_change(3, move=[{"from": "*", "to": "R", "count": 5, "order": "partner", "name": "shots"}])
    model = model.with_change(1, move=[("S", "R", 0.5)]).with_population(400)
    model = model.with_rule(["shots", "traced"], origin="I", target="R", chance="safe", delay="start", name="traced")
    model = model.with_rule("cures", separate=True, kinds="steady")
    again = from_record(validate(ModelRecord, json.loads(json.dumps(to_record(model)))))
    assert (triggers_of(again), again.rules, again.tallies) == (triggers_of(model), model.rules, model.tallies)
    text = SIR.replace("S = 90, I = 10, R = 0, D = 5", "S = 360, I = 40, R = 0, D = 20")
    tables = tomli_w.dumps(intervention_tables(model))
    from_file = ode.load_model({**tomllib.loads(text), **tomllib.loads(tables)})
    assert (triggers_of(from_file), from_file.rules) == (triggers_of(model), model.rules)


def test_a_term_that_a_trigger_can_make_negative_is_no_channel():
    text = SIR.replace('"(1 - safe) * I"', '"I + (1 - safe) * I * S / N"')
    for safe, has_terms in ((0.5, True), (1.5, False)):
        model = ode.load_model(text).with_change(when="I > 50", set={"safe": safe})
        assert (event_flows(model, periods(model))[2].terms is not None) == has_terms


def test_ending_a_parameters_course_over_time_is_noted():
    assert "holds gamma at one value" in slips(MODEL.with_change(5, set={"gamma": "gamma / 2"}))[0]
    assert not slips(MODEL.with_change(5, set={"beta": "beta / 2", "gamma": 1}))


MOVE = "at = 1\nmove = { from = 'S', to = 'R', %s }"
WHEN = "set = { beta = 1 }\nwhen = %s"


@pytest.mark.parametrize(
    ("change", "said"),
    [
        ("set = { beta = 1 }", "change 1: a change needs a time, `at`, or a condition"),
        ("at = 1\nuntil = 'I < 1'\nset = { beta = 1 }", "`until` needs `when`"),
        (WHEN % "'I > 1'\nuntil = 'I < 1'\nrepeat = true", "not both"),
        (WHEN % "5", "change 1 when: this is a condition in quotes"),
        (WHEN % "'I'", "I is not a comparison"),
        (WHEN % "'I > 1 and S'", "S is not a comparison"),
        (WHEN % "'I = 5'", "for =, write =="),
        (WHEN % "'I > 5 && S > 5'", "write and"),
        (WHEN % "'not I > 5'", "there is no `not`"),
        (WHEN % "'(I > 5) + 1 > 0'", "a comparison is not a number"),
        (WHEN % "'prevalence > 5%'", "write '5/100'"),
        (WHEN % "'I == 10 * gamma'", "equal only in passing"),
        (WHEN % "'sin(t) == 0.5'", "equal only in passing"),
        (WHEN % "'2 > 1'", "compares only numbers"),
        (WHEN % "'prevalance > 0.1'", "when: unknown name 'prevalance'. Did you mean 'prevalence'"),
        (WHEN % "'speed > 1'", "uses the rate of cures"),
        (WHEN % "'I[x] > 1'", "unknown group 'x'"),
        (WHEN % "'cures[f] > 1'", "all groups together"),
        (WHEN % "'cover > 1'", "cover goes by group"),
        ("at = 1\nset = { beta = 'cover' }", "beta: cover goes by group"),
        ("at = 1\nset = { beta = 'I / 2' }", "may use parameters, but not I"),
        ("at = 1\nset = { beta = 'betta / 2' }", "Did you mean 'beta'"),
        ("at = 'gamma'\nset = { beta = 1 }", "must stay fixed during a run, but gamma changes over time"),
        ("at = 'start'\nset = { start = 1 }", "but a change sets start"),
        ("at = 1\nover = '-start'\nset = { beta = 1 }", "over = -start must be at least 0"),
        ("when = 'I > 1'\nset = { beta = 'beta - 4' }", "after the change when I > 1: .* negative rate"),
        ("when = 'I > 1'\nset = { beta = '1 / (start - 4)' }", "must be a finite number"),
        ("when = 'I > 1'\nset = { beta = 'beta - 2' }\n[[change]]\n" * 2 + "at = 0\nset = { start = 1 }", "negative"),
        ("when = 'I > 1'\nmove = { from = 'S', to = 'R', share = 'gamma / 9' }", "must stay fixed"),
        (MOVE % "share = 'beta / 9'" + "\n[[change]]\n" + WHEN % "'I > 1'", "a trigger changes beta"),
        (MOVE % "share = 'beta'", "share = beta must be at most 1, not 3"),
        (MOVE % "count = -1", "count must be at least 0"),
        (MOVE % "share = 0.1, count = 1", "either `share` or `count`"),
        (MOVE % "count = 1, order = 'degre'", "Did you mean 'degree'"),
        (MOVE % "count = 1, name = 'beta'", "already a parameter"),
        ("when = 'I > 9'\nuntil = 'I < 1'\nset = { beta = 1 }\n[[change]]\n" * 13, "a factor of its own"),
    ],
)
def test_mistakes_in_a_change(change, said):
    with pytest.raises(InputError, match=said):
        ode.load_model(f"{GROUPED}[[change]]\n{change}".removesuffix("[[change]]\n"))
