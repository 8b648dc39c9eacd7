"""Rules, as they are read and checked."""

import pytest

import ode_reference as ode
from ode_reference import InputError
from ode_reference.description.flows import tallies_of
from ode_reference.description.labels import unused_labels
from ode_reference.description.meetings import uses_graph
from ode_reference.description.rules import flow_of, rules_of, rules_set_off, without_rules
from ode_reference.description.schedule import periods, snapshot
from ode_reference.loading.records import from_record, to_record

TEXT = """
t_end = 10
infected = ["I", "T"]
counters = ["C"]
initial = { S = 90, I = 10, T = 0, P = 0, C = 0 }
groups.sex.shares = { f = 0.5, m = 0.5 }
flow = [
  { from = "I", to = "T", per_person = 1, name = "diagnoses" },
  { from = "T", duration = { mean = 2, sd = "spread" } },
  { to = "C", rate = "I", name = "visits" },
]
[parameters]
cover = { by = "sex", value = { f = 0.5, m = 0.25 } }
wait = 0.1
spread = 1.5
"""
MODEL = ode.load_model(TEXT)
TRACE = "when = 'diagnoses'\nfrom = 'I'\nto = 'T'\n"


def with_rules(*rules):
    return ode.load_model(TEXT + "".join(f"[[rule]]\n{rule}\n" for rule in rules))


def test_a_rule_is_resolved_into_states_and_follows_its_parameters():
    text = (
        TEXT + "[quantities]\nyield = 'traced / diagnoses'\n[[rule]]\nname = 'traced'\nwhen = ['diagnoses', 'traced']\n"
    )
    model = ode.load_model(text + "from = ['I', 'S[m]']\nto = 'T'\nchance = 'cover'\ndelay = '2 * wait'")
    changed = from_record(to_record(model.with_parameters(wait=1, spread=1)))  # which has other stages
    (rule,) = rules_of(changed)
    assert rule.moves == {"I[f]": "T[f,stage1]", "I[m]": "T[m,stage1]", "S[m]": "T[m,stage1]"}
    assert (rule.chance["S[m]"], rule.chance["T[f,stage4]"], rule.delay) == ("cover[m]", "cover[f]", 2)
    assert tallies_of(changed, flow_of(rule, "S[m]")) == ["infections", "traced"]
    assert [rules_set_off(model, names) for names in (["traced"], ["visits"])] == [[0], []]
    assert "traced" in model.tallies
    assert without_rules(model).tallies == snapshot(model, 1).tallies == model.tallies


def test_rules_and_changes_may_name_each_other_in_any_order():
    change = "[[change]]\nwhen = 'late > 3'\nmove = { from = 'S', to = 'P', count = 2, name = 'offers' }"
    model = with_rules(
        "when = 'late'\nseparate = true", "name = 'late'\nwhen = 'offers'\nfrom = 'S'\nto = 'P'\n" + change
    )
    assert model.named_events == ("diagnoses", "visits", "late", "offers")
    assert rules_of(model)[0].moves == {state: state for state in model.states}


def test_what_a_rule_uses_counts_as_used():
    trace = {"origin": "I", "target": "T"}
    by_degree = MODEL.with_change(1, move={"from": "S", "to": "P", "count": 1, "order": "degree"})
    assert [uses_graph(m) for m in (MODEL, MODEL.with_rule("diagnoses", **trace), by_degree)] == [False, True, True]
    keys = (trace, trace | {"chance": "cover"}, trace | {"origin": "I[f]"})
    assert [unused_labels(MODEL.with_rule("diagnoses", **each)) for each in keys] == [[0], [], []]
    assert [p.start for p in periods(MODEL.with_rule("diagnoses", **trace, chance="step(t - 4)"))] == [0, 4]


def test_a_chance_is_checked_again_when_parameters_are_set():
    with pytest.raises(InputError, match=r"rule 1 \(I -> T after diagnoses\): chance = cover\[m\] .* but is 1.5"):
        with_rules(TRACE + "chance = 'cover'").with_parameters({"cover[m]": 1.5})


def rule(name, when, origin, target):
    return f"name = '{name}'\nwhen = {when}\nfrom = '{origin}'\nto = '{target}'"


@pytest.mark.parametrize(
    "rules",
    [
        [rule("a", ["diagnoses", "a"], "I", "T")],
        [rule("a", ["diagnoses", "b"], "S", "P"), rule("b", ["a"], "P", "I")],
        [rule("a", ["diagnoses", "a"], "S", "P"), rule("b", ["diagnoses"], "P", "S")],  # nothing renews the way back
        [rule("a", ["diagnoses", "a"], "I", "T"), "when = 'a'\nseparate = true"],
        [rule("a", ["diagnoses", "b"], "S[f]", "P"), rule("b", ["a"], "P[m]", "S")],
    ],
)
def test_chains_that_must_end_are_taken(rules):
    assert len(with_rules(*rules).rules) == len(rules)


@pytest.mark.parametrize(
    ("rules", "said"),
    [
        ([rule("a", ["diagnoses", "b"], "S", "P"), rule("b", ["a"], "P", "S")], "rule 1 .* and rule 2 .* for ever"),
        ([rule("a", ["diagnoses", "a"], "S", "P"), rule("b", ["a"], "P", "S") + "\ndelay = 1"], "for ever"),
        (["name = 'a'\nwhen = ['diagnoses', 'a']\nseparate = true"], "set itself off for ever"),
        ([rule("a", ["a"], "I", "T")], "can never act"),
        ([rule("a", ["visits"], "I", "T")], "nobody takes the flow visits"),
        ([rule("a", ["diagnosis"], "I", "T")], "rule 1: when: unknown flow 'diagnosis'. Did you mean 'diagnoses'"),
        ([rule("a", ["infections"], "I", "T")], "not a named flow"),
        ([rule("a", ["I > 5"], "I", "T")], "belongs in a"),
        ([rule("a", [], "I", "T")], "`when` must name"),
        ([rule("a", ["diagnoses"], "I", "C")], "C is a counter"),
        ([rule("a", ["diagnoses"], "I", "I")], "in I already"),
        ([rule("a", ["diagnoses"], "J", "T")], "unknown compartment 'J'"),
        ([rule("S", ["diagnoses"], "I", "T")], "already a compartment"),
        ([rule("deaths", ["diagnoses"], "I", "T")], "reported for every model"),
        (["when = 'diagnoses'\nto = 'T'"], "needs `from` and `to`"),
        ([TRACE + "separate = true"], "takes no `to`"),
        (["when = 'diagnoses'\nseparate = true\nlookback = 1"], "takes no `lookback`"),
        ([TRACE + "chanse = 1"], "rule 1: unknown key 'chanse'. Did you mean 'chance'"),
        ([TRACE + "chance = 60"], "chance must be at most 1"),
        ([TRACE + "chance = 'I / N'"], "may use parameters, but not I"),
        ([TRACE + "chance = 't / 8'"], "is 1.25 at time 10"),
        ([TRACE + "chance = '1.01 * exp(-100 * (t - 3)^2)'"], "rises above 1 between"),
        ([TRACE + "chance = 'wait'\n[[change]]\nat = 2\nset = { wait = -1 }"], "is -1 at time 2"),
        (
            [TRACE + "chance = 'wait'" + "\n[[change]]\nwhen = 'I > 1'\nset = { wait = '4 * wait' }" * 2],
            "after the change when I > 1 and the change .* is 1.6",
        ),
        ([TRACE + "chance = 'wait'\n[[change]]\nwhen = 'I > 1'\nrepeat = true\nset.wait = 'wait + 0.1'"], "100 times"),
        ([TRACE + "delay = -1"], "delay must be at least 0"),
        ([TRACE + "delay = 'cover'"], "cover goes by group"),
        ([TRACE + "lookback = 'wait'\n[[change]]\nat = 2\nset = { wait = 1 }"], "lookback: wait must stay fixed"),
        ([TRACE + "kinds = []"], "`kinds` lists nothing"),
        ([TRACE] * 33, "at most 32"),
    ],
)
def test_mistakes_in_rules(rules, said):
    with pytest.raises(InputError, match=said):
        with_rules(*rules)
