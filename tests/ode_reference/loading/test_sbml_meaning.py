"""An SBML file means what libroadrunner takes it to mean, or is refused by name. Edits beat our annotation."""

import math
import random

import numpy as np
import pytest

import experiments
import ode_reference as ode
from ode_reference import InputError
from ode_reference.algebra.expressions import evaluate
from ode_reference.errors import held_notes
from tests.ode_reference.loading.sbml_files import SIR, gap_to_roadrunner, libsbml, sbml, solved
from tests.support import written

MORE = {"S": 990, "I": 10, "R": 0, "V": 5, "W": 0}
INFECTION = "beta*S*I/1000"


@pytest.fixture
def agreeing(load):
    def checked(text):
        model = load(text)
        assert gap_to_roadrunner(model, text, {name: [name] for name in model.compartments}) < 2e-6
        return model

    return checked


def ends(model):
    return {f"{flow.origin or ''}>{flow.target or ''}" for flow in model.outline.flows}


def move(origin, target, share):
    return {origin: f"(1 - {share})*{origin}", target: f"{target} + {share}*{origin}"}


@pytest.mark.parametrize(
    "rule",
    [
        "piecewise(0.3, two, 0.6)",
        "piecewise(0.3, -0.5, 0.6)",
        "piecewise(0.3, two - 2, 0.6)",
        "piecewise(0.3, two && time > 5, 0.6)",
        "piecewise(0.3, !two || time > 5, 0.6)",
        "piecewise(0.3, xor(two, time > 5, time > 9), 0.6)",
        "piecewise(0.3, implies(two, time > 5), 0.6)",
        "0.2*(two && two) + 0.2*(time > 5)",
        "piecewise(0.2, time < 2, 4/time)",
        "piecewise(0.2, time <= 5, sqrt(time - 5)/9)",
        "piecewise(ln(since)/5, time > 4, 0.3)",
        "piecewise(0.4, time < 4, since^-0.3, time < 20, 0.1 + 1/(time - 10))",
        "piecewise(piecewise(0.1, time > 30, 3/time), time > 6, 0.5)",
        "piecewise(1/(two - 2), two > 2, 0.5)",
        "piecewise(2, time > 3 && time < 3.1, 0.25)",
    ],
)
def test_conditions_and_pieces(rule, agreeing):
    agreeing(sbml(parameters={"two": 2, "since": 0}, rules={"beta": rule, "since": "time - 3"}))


def test_a_piece_that_is_infinite_where_it_holds_is_not_hidden(load):
    with pytest.raises(InputError, match=r"parameter beta .* not finite"):
        load(sbml(rules={"beta": "piecewise(1/time, time < 2, 0.5)"}))


def test_the_agents_follow_a_piece_that_is_infinite_before_it_holds(load):
    model = load(sbml([("S", "", "piecewise(0.2, time < 2, 0.4/time)*S")], {"S": 100_000}))
    left = experiments.simulate(model, t_end=10, replicates=1, rng=1).tables["trajectories"]["S"].iloc[-1]
    chance = math.exp(-0.4) * 5**-0.4
    assert abs(left - 1e5 * chance) < 4 * math.sqrt(1e5 * chance * (1 - chance))


@pytest.mark.parametrize(
    "events",
    [
        [("time >= 7", move("S", "V", 0.5))],
        [("time >= 7", {"V": "0", "S": "S + V"})],
        [("time >= 7", {"S": "0.2*S", "V": "V + 0.5*S", "W": "W + 0.3*S"})],
        [("time >= 7", {"S": "0.5*S", "V": "0.9*V + 0.5*S", "W": "W + 0.1*V"})],
        [("time >= 7", move("S", "V", 0.5), 1, False), ("time >= 7", move("S", "W", 0.3), 2, False)],
        [("time >= 7", move("S", "V", 0.5), 2, False), ("time >= 7", move("V", "S", 0.3), 1, False)],
        [("time >= 7", move("S", "V", 0.5), 2), ("time >= 7", move("S", "W", 0.3) | {"V": "V"}, 1)],
        [("time >= 7", {"S": "0.5*S"}), ("time >= 7", {"V": "V + 0.5*S"})],
        [("time > 7", move("S", "V", 0.5)), ("time >= 7", move("R", "W", 0.3))],
        [("time >= 7", {"gamma": "0.4"}, 2), ("time >= 7", move("S", "V", "gamma"), 1, True)],
        [("time >= 7", {"gamma": "0.4"}, 2), ("time >= 7", move("S", "V", "double"), 1, False)],
        [("time >= 7", {"beta": "0.1"}, 1), ("time >= 7", {"beta": "0.9"}, "1 + time")],
        [("year >= 2007 && gamma0", {"beta": "beta/2"}), ("time >= 12", {"beta": "beta/2"})],
        [("time == 5 && time > 7", {"beta": "0"})],
        [("time >= 7", {"W": "0.1"}), ("time >= 9", {"gamma": "W"})],
    ],
)
def test_events(events, agreeing):
    rules = {"double": "2*gamma", "year": "2000 + time"}
    agreeing(sbml(SIR, MORE, {"double": 0, "year": 0, "gamma0": 3}, rules=rules, events=events, size=2))


@pytest.mark.parametrize(
    ("events", "said"),
    [
        (
            [("time >= 1", move("S", "V", 0.5), 2), ("time >= 1", move("S", "W", 0.3), 1)],
            "1.5 times .* people are made",
        ),
        ([("time >= 1", {"S": "0.5*S"})], "event 1: .* people vanish"),
        ([("time >= 1", {"S": "S - 0.1*I", "R": "R + 0.1*I"})], "negative share of I"),
        ([("time >= 1", {"S": "S - min(S, 9)", "R": "R + min(S, 9)"})], "other than shares"),
        ([("time >= 1", {"S": "R", "R": "S"})], "exchange members"),
        ([("time >= 1", {"beta": "1"}), ("time >= 1", {"beta": "2"})], "events 1, 2.* depends on their order"),
        ([("time >= 1", move("S", to, 0.5), 1, False) for to in "VW"], "depends on their order"),
        ([("time >= 1", {"beta": "1"}, "I"), ("time >= 1", {"beta": "2"}, 20)], "priority depends on I"),
        ([("time > 1", {"beta": "gamma"}), ("time >= 1", {"gamma": "1"})], "just after it"),
        ([("time >= 1", {"beta": "I/1000"})], "sets beta from I"),
        ([("time >= 1", {"W": "I"})], "sets W from I"),
    ],
)
def test_events_with_no_meaning_for_individuals(events, said, load):
    with pytest.raises(InputError, match=said):
        load(sbml(SIR, MORE, events=events))


@pytest.mark.slow
def test_random_events_agree_or_are_refused(agreeing):
    refusals = []
    for seed in range(60):
        draw, events = random.Random(seed), []
        for priority in draw.sample(range(9), draw.randint(2, 4)):
            moved = move(*draw.sample(list(MORE), 2), draw.choice([0.3, 1, "gamma"]))
            changed = {draw.choice(["beta", "gamma"]): draw.choice(["0.3", "beta/2", "gamma*1.2"])}
            trigger = draw.choice(["time >= 7", "time >= 7", "7 <= time", "time > 12"])
            events.append((trigger, draw.choice([moved, changed, moved | changed]), priority, draw.random() < 0.4))
        try:
            agreeing(sbml([*SIR, ("V", "W", "0.01*V")], MORE, events=events))
        except InputError as error:
            refusals.append(str(error))
    assert len(refusals) < 30
    assert all("happen together" in said for said in refusals)


def irreversible(model):
    model.getReaction(0).setReversible(False)


def reversible(model):
    model.getReaction(0).setReversible(True)


@pytest.mark.parametrize(
    ("law", "edit"),
    [
        ("S + -1*I", reversible),
        ("beta*(S - I)", reversible),
        ("net", reversible),
        ("S*(0.1 - 0.001*I)", reversible),
        ("beta*S + minus*I", reversible),
        ("(S - I/2)/(1 + S/300 + I/100)", reversible),
        ("piecewise(1, time < 5, 0.1)*(beta*S - gamma*I)", reversible),
        ("beta*S - gamma*I", irreversible),
    ],
)
def test_a_net_rate_is_a_flow_each_way(law, edit, agreeing):
    text = sbml([("S", "I", law)], parameters={"net": 0, "minus": -0.2}, rules={"net": "beta*S - gamma*I"}, edit=edit)
    assert ends(agreeing(text)) == {"S>I", "I>S"}


@pytest.mark.parametrize(
    "law", ["(1 - gamma)*beta*S*I/1000", "beta*S - gamma*S", "beta*max(S - 5, 0)", "S*I*(1 - I/2000)/1000"]
)
def test_a_one_way_law_that_is_marked_reversible_is_one_flow(law, agreeing):
    assert ends(agreeing(sbml([("S", "I", law)], edit=reversible))) == {"S>I"}


def test_each_way_has_its_own_rate(load):
    model = load(sbml([("S", "I", "beta*(S - 3*I)")]))
    values = {"beta": 0.5, "S": 10, "I": 4}
    assert {flow.origin: evaluate(flow.rate, values) for flow in model.flows} == {"S": 5, "I": 6}


@pytest.mark.parametrize(
    ("reaction", "said"),
    [(("S", "I", "tanh(S - I)"), "no forward and backward part"), (("S", "I + R", "S - I"), "runs both ways")],
)
def test_a_net_rate_that_cannot_be_two_flows(reaction, said, load):
    with pytest.raises(InputError, match=f"reaction r1: .*{said}"):
        load(sbml([reaction]))


SIR_RULES = {"S'": f"-{INFECTION}", "I'": f"{INFECTION} - gamma*I", "R'": "gamma*I"}


@pytest.mark.parametrize(
    ("reactions", "rules", "counters"),
    [
        ([("S + I", "W + I + I", INFECTION), SIR[1]], {}, ("W",)),
        ([SIR[0], ("I", "R + W + W + V", "gamma*I")], {}, ("V", "W")),
        ([SIR[0], ("I", "Total + R", "gamma*I")], {}, ("Total",)),
        ([SIR[0], ("I", "W + R", "gamma*I"), ("S", "R", "0.01*S")], {}, ("W",)),
        ([("S", "I + W", INFECTION), ("I", "W", "gamma*I"), ("", "S + W", "3")], {}, ("W",)),
        (SIR, {"W'": INFECTION}, ("W",)),
        ([], SIR_RULES | {"W'": INFECTION}, ("W",)),
        ([], SIR_RULES | {"W'": f"0.3*{INFECTION}", "Total'": "gamma*I"}, ("W", "Total")),
        ([], SIR_RULES, ()),
    ],
)
def test_a_running_total_is_a_counter(reactions, rules, counters, agreeing):
    model = agreeing(sbml(reactions, MORE | {"Total": 0}, rules=rules, size=2))
    assert model.counters == counters
    assert "S>I" in ends(model)


def test_the_named_flow_of_a_running_total_is_exact_among_the_agents(load):
    model = load(sbml([("S", "I + R", "gamma*S")]), infected=["I"])
    tables = experiments.simulate(model, t_end=1, points=2, replicates=5, rng=1).tables
    moved = 990 - tables["trajectories"].query("time == 1")["S"].mean()
    assert tables["incidence"].query("measure == 'r1'")["mean"].iloc[-1] == pytest.approx(moved)


def test_no_reaction_changes_a_boundary_species_with_a_rate_rule(agreeing):
    agreeing(sbml(rules={"S'": "-0.05*S"}, edit=lambda model: model.getSpecies("S").setBoundaryCondition(True)))


def test_a_reactions_rate_follows_its_local_parameter(load):
    def local(model):
        own = model.getReaction("r1").getKineticLaw().createLocalParameter()
        own.setId("k")
        own.setValue(0.01)

    model = load(sbml([("S", "", "k*S"), ("", "I", "r1")], edit=local)).with_parameters(r1_k=0.02)
    assert solved(model)["I"].iloc[-1] == pytest.approx(10 + 990 * (1 - math.exp(-2)))


OURS = """
t_start = 2000
t_end = 2020
time_unit = "year"
infected = ["I"]
counters = ["D"]
initial = { S = 990, I = 10, X = 7, D = 0 }
parameters = { "β" = 0.5, k = { times = [2003, 2010, 2015], values = [0.1, 0.3, 0] } }
flow = [
    { from = "S", to = "I", rate = "β*S*I/N + 0.001*X*S", name = "cases" },
    { from = "I", to = "D", per_person = "k" },
]
change = { at = 2012, set = { "β" = 0.2 } }
"""


def edited(edit):
    document = libsbml.readSBMLFromString(ode.to_sbml(written(OURS)))
    edit(document.getModel())
    return libsbml.writeSBMLToString(document)


def rule(name, formula):
    def edit(model):
        own = model.getRule(name) or model.createAssignmentRule()
        own.setVariable(name)
        own.setMath(libsbml.parseL3Formula(formula))

    return edit


def law(formula):
    return lambda model: model.getReaction(1).getKineticLaw().setMath(libsbml.parseL3Formula(formula))


def new_parameter(name):
    def edit(model):
        own = model.createParameter()
        own.initDefaults()
        own.setId(name)
        own.setValue(3)

    return edit


def renamed(old, new):
    def edit(model):
        model.getElementBySId(old).setId(new)
        for element in model.getListOfAllElements():
            element.renameSIdRefs(old, new)

    return edit


EDITS = {
    "a step for the table": rule("k", "piecewise(0.1, t < 2002, 0.5)"),
    "a corner is moved": rule("k", "0.1 + 0.02*(min(max(t, 2001), 2007) - 2001)"),
    "a line with no end": rule("k", "0.01*(t - 2000)"),
    "a later clock": rule("t", "2004 + time"),
    "a faster clock": lambda model: (rule("t", "2000 + 2*time")(model), law("0.1*k*I")(model)),
    "a stopped clock": lambda model: (model.removeRule("t"), model.getParameter("t").setValue(2005)),
    "a compartment gets a rule": rule("X", "time"),
    "a boundary species": lambda model: model.getSpecies("S").setBoundaryCondition(True),
    "a rate uses the counter": law("k*I*(1 + D/100)"),
    "a smaller total": rule("N", "S + I"),
    "the counter joins the total": rule("N", "S + I + X + D"),
    "an id takes a flow's name": new_parameter("cases"),
    "the infected are renamed": renamed("I", "H"),
}


@pytest.mark.parametrize("edit", EDITS)
def test_an_edit_beats_our_annotation(edit, agreeing):
    agreeing(edited(EDITS[edit]))


def test_the_annotation_of_an_older_file_does_not_straighten_an_edited_rule(agreeing):
    text = edited(EDITS["a step for the table"])
    older = text.replace("&quot;clock", "&quot;corners&quot;:{&quot;k&quot;:[2003,2010,2015]},&quot;clock")
    assert older != text
    agreeing(older)


def test_what_an_edit_leaves_and_what_it_moves(load):
    with held_notes() as notes:
        model = load(edited(EDITS["a later clock"]))
    assert (model.t_start, model.t_end, model.changes[0].at) == (2004, 2024, 2012)
    assert model.definitions["k"].formula.args[1:] == pytest.approx([2003, 0.1, 2010, 0.3, 2015, 0])
    assert "starts the clock at 2004" in notes[0]
    in_days = edited(lambda model: model.getUnitDefinition(0).getUnit(0).setMultiplier(86_400))
    assert load(in_days).time_unit == "day"


def test_zero_over_zero_is_written_so_that_other_tools_can_run_it(load):
    model = written("""
        t_end = 10
        initial = { S = 100, I = 0, T = 0 }
        quantities = { treated = "T/(I + T)" }
        flow = [{ from = "S", to = "I", per_person = 0.1 }, { from = "I", to = "T", rate = "2*I*I/(I + T)" }]
    """)
    text = ode.to_sbml(model)
    assert gap_to_roadrunner(model, text, {name: [name] for name in "SIT"}) < 1e-6
    assert [flow.rate for flow in load(text).flows] == [flow.rate for flow in model.flows]
    assert np.allclose(solved(load(text))["treated"], solved(model)["treated"])
