"""SBML events that wait for the state, and triggers written as SBML. libroadrunner is the judge."""

import pytest

import ode_reference as ode
from ode_reference import InputError, Note

from .sbml_files import gap_to_roadrunner, libsbml, problems_in, sbml

pytestmark = pytest.mark.filterwarnings("ignore::ode_reference.Note")

SIRS = [("S + I", "I + I", "beta*S*I/1000"), ("I", "R", "gamma*I"), ("R", "S", "0.05*R")]
EACH = {name: [name] for name in "SIR"}
VACCINATE = {"S": "0.8*S", "R": "R + 0.2*S"}


def delayed(delay, persistent=True):
    def edit(model):
        model.getEvent(0).createDelay().setMath(libsbml.parseL3Formula(delay))
        model.getEvent(0).getTrigger().setPersistent(persistent)

    return edit


def false_before_the_start(model):
    model.getEvent(0).getTrigger().setInitialValue(False)


def not_persistent(model):
    for event in model.getListOfEvents():
        event.getTrigger().setPersistent(False)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("events", "edit", "forms"),
    [
        ([("I > 100", {"beta": "0.3"})], None, ["once"]),
        ([("I > 100", {"beta": "0.1"}), ("I < 40", {"beta": "0.5"})], None, ["until"]),
        ([("I > 100", {"beta": "0.1"}), ("I < 40", {"beta": "0.6"})], None, ["repeat", "once", "repeat"]),
        ([("I > 60", {"beta": "0.9*beta"})], None, ["repeat"]),
        ([("I/(S + I + R) >= 0.04 && !(time < 7)", VACCINATE)], None, ["repeat"]),
        ([("I < 150", {"beta": "1.2*beta"})], None, ["once", "repeat"]),  # it holds at the start, and must not fire
        ([("I < 150", {"beta": "1.2*beta"})], false_before_the_start, ["repeat"]),
        ([("I > 100", {"beta": "0.1"})], delayed("3"), ["once", "once"]),
        ([("time >= due", {"due": "due + 23", **VACCINATE})], None, ["repeat"]),
        ([("sin(time/4) > 0.5", VACCINATE)], None, ["repeat"]),
        ([("I > 100", {"due": "1"}), ("due < 2", {"beta": "0.3"})], None, ["once", "once"]),
        ([("I > 100", {"beta": "0.3"}), ("time >= 30", {"beta": "2*beta"})], None, ["repeat"] * 2),
        ([("I > 100", {"beta": "0.3"}, 1, False), ("I > 100", {"beta": "0.4"}, 2, False)], None, ["repeat"] * 2),
        ([("xor(I > 100, R > 500)", {"gamma": "gamma + 0.02"})], None, ["repeat"]),
    ],
)
def test_events_that_wait_act_as_in_roadrunner(events, edit, forms, load):
    text = sbml(SIRS, parameters={"due": 11}, events=events, edit=edit)
    model = load(text)
    assert ["until" if c.until else "repeat" if c.repeats else "once" for c in model.changes] == forms
    assert gap_to_roadrunner(model, text, EACH) < 1e-5
    assert gap_to_roadrunner(load(sbml(SIRS)), text, EACH) > 0.01


@pytest.mark.parametrize(
    ("events", "edit", "said"),
    [
        ([("I > 100", VACCINATE)], delayed("3"), "event 1: it has a delay"),
        ([("I > 100", {"beta": "0"})], delayed("3", persistent=False), "called off"),
        ([("I > 100", {"beta": "0"})], delayed("I"), "its delay depends on I"),
        ([("I > 100", {"I": "50"})], None, "other than shares"),
        ([("I > 100", {"beta": "1/I"})], None, "sets beta from I"),
        ([("I > 100", {"S": "S - S*time/500", "R": "R + S*time/500"})], None, "depend on t, which changes"),
        ([("I > 100", {"beta": "0"}), ("I > 100", {"beta": "1"})], None, "events 1, 2.* different priorities"),
        ([("I > 100", {"beta": "0"}, 2), ("I > 100", {"gamma": "beta"}, 1)], None, "useValuesFromTriggerTime"),
        ([("I > 100", {"beta": "0"}, 2), ("I > 100 && beta > 0", {"gamma": "1"}, 1)], None, "persistent"),
    ],
)
def test_what_cannot_be_kept_is_refused(events, edit, said, load):
    with pytest.raises(InputError, match=said):
        load(sbml(SIRS, events=events, edit=edit))


def test_an_event_that_is_not_persistent_is_called_off(load):
    events = [("I > 100", {"beta": "0.3"}, 2), ("I > 100 && beta > 0.4", {"gamma": "1"}, 1)]
    text = sbml(SIRS, events=events, edit=not_persistent)
    assert gap_to_roadrunner(load(text), text, EACH) < 1e-5


MODEL = """
t_start = 2000
t_end = 2100
infected = ["I"]
counters = ["D"]
initial = { S = 990, I = 10, R = 0, D = 5 }
parameters = { beta = 0.5, gamma = { times = [2000, 2050], values = [0.2, 0.15] }, start = 2013 }
flow = [
  { from = "S", to = "I", rate = "beta*S*I/N" },
  { from = "I", to = "R", rate = "gamma*I", name = "recoveries" },
  { from = "I", to = "D", rate = "0.002*I" },
  { from = "R", to = "S", rate = "0.05*R" },
]
"""
LOCKDOWN = {"when": "prevalence >= 0.1", "until": "I <= 40", "set": {"beta": "beta/4"}}


@pytest.mark.slow
@pytest.mark.parametrize(
    "changes",
    [
        [LOCKDOWN],
        [LOCKDOWN | {"over": 2}, {"at": "start", "over": 20, "set": {"beta": "1.3*beta"}}],
        [LOCKDOWN | {"set": {"gamma": 0.6}}, {"when": "D >= 12", "set": {"gamma": "gamma*0.9"}}],
        [{"when": "recoveries + infections >= 700", "set": {"beta": 0.25}}],
        [{"at": "start", "move": [{"from": ["S", "I"], "to": "R", "count": 300}, ("R", "S", 0.1)]}],
        [{"when": "I > 80", "repeat": True, "move": {"from": "S", "to": "R", "count": 900}}],
    ],
)
def test_triggers_and_counts_are_written_and_read_back(changes, load):
    model = ode.load_model(MODEL)
    for change in changes:
        model = model.with_change(**change)
    text = ode.to_sbml(model := model.with_population(3015))
    assert not problems_in(text)
    assert gap_to_roadrunner(model, text, EACH) < 1e-5
    assert gap_to_roadrunner(load(text), text, EACH) < 1e-5


def test_what_sbml_cannot_hold_is_noted():
    model = ode.load_model(MODEL).with_rule("recoveries", origin="I", target="R", name="traced")
    model = model.with_change("start", move={"from": "S", "to": "R", "count": 9, "order": "degree", "name": "shots"})
    with pytest.warns(Note) as notes:
        ode.to_sbml(model)
    said = " ".join(str(note.message) for note in notes)
    assert all(words in said for words in ("without its rules (traced)", "at random", "named shots", "values of start"))


@pytest.mark.slow
def test_a_count_over_groups_runs_elsewhere_but_is_not_read_back(load):
    model = ode.load_model(MODEL + "groups.sex.shares = { f = 0.7, m = 0.3 }")
    model = model.with_change(2005, move={"from": "S", "to": "R", "count": 300})
    with pytest.warns(Note, match="cannot read its campaigns back"):
        text = ode.to_sbml(model)
    assert gap_to_roadrunner(model, text, {name: [f"{name}_f", f"{name}_m"] for name in "SIR"}) < 1e-5
    with pytest.raises(InputError, match="not all to one compartment"):
        load(text)
