"""A refusal's advice leads to the model that was meant, and a note is given only where it is true."""

import re
import tomllib

import pytest
from scipy.integrate import solve_ivp

import experiments
from ode_reference import InputError
from ode_reference.algebra.parser import parse, parse_number
from ode_reference.description.remarks import remarks
from ode_reference.errors import held_notes
from ode_reference.loading.model_file import from_table
from ode_reference.reading import lenient_toml
from tests.support import written

SIS = """
t_end = 10
infected = ["I"]
initial = { S = 990, I = 10 }
[parameters]
beta = 0.3
g = 0.1
[equations]
S = "-beta*S*I/N + g*I"
I = "beta*S*I/N - g*I"
"""
PLACES = [("S = 990", "S = {}"), ("g = 0.1", "g = {}"), ("g = 0.1", 'g = "{}"')]


def refusal(text):
    with pytest.raises(InputError) as error:
        from_table(lenient_toml.loads(text))
    return str(error.value)


@pytest.mark.parametrize(("old", "new"), PLACES)
@pytest.mark.parametrize(
    ("typed", "meanings"),
    [
        ("19,900", [19900, 19.9]),
        ("1,000,000", [1e6]),
        ("12,34,567", [1234567]),
        ("19,900.5", [19900.5]),
        ("1.234,5", [1234.5]),
        ("19 900", [19900]),
        ("0,300", [0.3]),
        ("1234,567", [1234.567]),
        ("2,5", [2.5]),
        ("2.5 million", [2.5e6]),
        ("5%", [0.05]),
    ],
)
def test_every_meaning_of_a_number_is_offered_and_no_other(old, new, typed, meanings):
    advice = refusal(SIS.replace(old, new.format(typed))).partition(f"{typed}': ")[2].partition(" for '")[0]
    assert list(map(parse_number, re.findall("'(.*?)'", advice))) == meanings


@pytest.mark.parametrize(("old", "new"), PLACES)
@pytest.mark.parametrize("typed", ["4 per year", "10 years", "1/70 per day", "990 people"])
def test_a_unit_is_not_taken_for_a_factor(old, new, typed):
    said = refusal(SIS.replace(old, new.format(typed)))
    assert "takes no unit" in said
    assert "*" not in said


@pytest.mark.parametrize(
    ("typed", "words"),
    [
        ("min(a, b) * 1,500", r"write '1500' \(or '1.5', if the comma marks decimals\)$"),
        ("4 per 1000", "4/1000"),
        ("1.5 x 10^-3", "1.5e-3"),
        ("1.000.000", "write '1000000'$"),
        ("19'900", "write '19900'$"),
        ("2.4 × 10−8", "write '2.4e-8'"),
        ("k * 5×106", "write '5e6'"),
        ("10−3", "write '1e-3'"),
        ("0·35 * S", "write '0.35' for a decimal"),
        ("0.1–0.3", "looks like a range"),
        ("1,2,3", "not one number"),
        ("12 34", "no operator between 12 and 34"),
    ],
)
def test_other_numbers_in_prose(typed, words):
    with pytest.raises(InputError, match=words):
        parse(typed)


@pytest.mark.parametrize(
    ("typed", "value"), [("2·10⁻³", 0.002), ("2·10^2", 200), ("3 × 100", 300), ("2*10-8", 12), ("1–0.25", 0.75)]
)
def test_arithmetic_that_resembles_a_misprint(typed, value):
    assert parse_number(typed) == pytest.approx(value)


def test_equations_pasted_with_their_fence_and_left_sides():
    pasted = SIS.replace('S = "', 'dS/dt = "').replace('I = "beta*S*I/N - g*I"', "I' = beta*S*I/N - g*I")
    assert from_table(lenient_toml.loads(f"```toml{pasted}```")).flows == written(SIS).flows


def test_thousands_in_a_list():
    assert "no thousands separator" in refusal(SIS.replace("0.1", "{ times = [0, 1], values = [1,000, 2,000] }"))


@pytest.mark.parametrize(
    ("text", "words"),
    [
        (SIS.replace("[parameters]", "[params]"), "unknown table [params]. Did you mean 'parameters'?"),
        (SIS.replace("[equations]", "[equation]"), "unknown table [equation]. Did you mean 'equations'?"),
        (SIS.replace("initial =", "initials ="), "unknown table [initials]. Did you mean 'initial'?"),
        (SIS.replace("infected", "infectd"), "unknown key 'infectd'"),
        (SIS.replace("0.1", "{ valeu = 0.1 }"), "parameters g: unknown key 'valeu'"),
        (SIS + '[[flows]]\nto = "S"', "unknown table [[flows]]. Did you mean 'flow'?"),
        (SIS.replace("t_end = 10", "").replace("g = 0.1", "g = 0.1\nt_end = 10"), "written under [parameters]"),
    ],
    ids=lambda text: text[-20:],
)
def test_a_wrong_table_or_key_is_named_beside_equations(text, words):
    assert words in refusal(text)


@pytest.mark.parametrize("share", [1, 0.5])
def test_the_advice_for_a_virion_that_is_used_up_keeps_the_ode(share):
    table = tomllib.loads(f"""
        t_end = 20
        infected = ["I", "V"]
        initial = {{ T = 1e6, I = 0, V = 10 }}
        parameters = {{ k = 2.4e-7, p = {share} }}
        [equations]
        T = "1e4 - 0.01*T - k*T*V"
        I = "{"p*" if share < 1 else ""}k*T*V - I"
        V = "300*I - 23*V - k*T*V"
    """)
    with pytest.raises(InputError, match="One event would move two individuals") as error:
        from_table(table)
    advice = r'take (\S+) out of the equation of (\w+) and add a ..flow.. with from = "(\w+)" and rate = "(\S+)"'
    term, equation, origin, rate = re.search(advice, str(error.value)).groups()
    table["equations"][equation] = table["equations"][equation].replace(f" - {term}", "")
    with held_notes() as notes:
        model = from_table(table | {"flow": [{"from": origin, "rate": rate}]})

    def slopes(_, counts):
        cells, infected, virions = counts
        uptake = 2.4e-7 * cells * virions
        return 1e4 - 0.01 * cells - uptake, share * uptake - infected, 300 * infected - 23 * virions - uptake

    right = solve_ivp(slopes, (0, 20), [1e6, 0, 10], method="LSODA", rtol=1e-10, atol=1e-10).y[:, -1]
    assert list(experiments.ode(model, points=2).tables["ode"].iloc[-1][["T", "I", "V"]]) == pytest.approx(right, 1e-4)
    assert "meant to go" not in " ".join(notes)


def said_of(*flows, top="", age=""):
    model = written(f"""{top}
        t_end = 10
        infected = ["I"]
        initial = {{ S = 100, I = 10, X = 0 }}
        quantities = {{ force = "b*I/N" }}
        flow = [{", ".join(flows)}]
        [parameters]
        b = 0.2
        [groups.age]
        shares = {{ young = 0.5, old = 0.5 }}
        {age}
    """)
    return " | ".join(remarks(model))


INFECTION = '{ from = "S", to = "I", per_person = "force" }'
DEATHS = '{ from = ["S", "I"], per_person = 0.02 }'
INTO_X = '{ from = "I", to = "X[old]", per_person = 1 }'


@pytest.mark.parametrize(
    ("flows", "more"),
    [
        ([INFECTION, DEATHS, '{ to = "S[young]", rate = 2 }'], {}),
        ([DEATHS, INTO_X, '{ from = "X[old]", per_person = 1 }'], {}),
        ([DEATHS, INTO_X], {"age": 'moves = { from = "old", per_person = 0.1 }'}),
        ([DEATHS, INTO_X], {"top": 'change = { at = 1, move = { from = "X", to = "S", share = 1 } }'}),
        ([f'{{ from = "S[{age}]", to = "I", rate = "b*S*I/N" }}' for age in ("young", "old")], {}),
        (['{ from = "I", rate = "min(b*I, 5000)" }', '{ to = "S", rate = "b*I" }'], {}),
    ],
)
def test_no_false_note_about_parts_and_groups(flows, more):
    assert said_of(*flows, **more) == ""


def test_true_notes_about_parts_and_groups():
    assert 'counters = ["X"]' in said_of(DEATHS, INTO_X, age='moves = { from = "young", to = "old", per_person = 1 }')
    assert "same rate" in said_of(INFECTION, '{ from = "I", rate = "b*S*I/N" }')


@pytest.mark.parametrize(
    ("counting", "is_amount"),
    [
        ('{ to = "X", rate = "0.0003*I" }', True),
        ('{ to = "X[old]", rate = "12*force*S" }', True),
        ('{ to = "X", rate = "b*S*I/N" }', False),
        ('{ to = "X[old]", rate = "force*S" }', False),
        ('{ to = "X", rate = "0.02*(S + I)" }', False),
        (INTO_X, False),
    ],
)
def test_only_a_counter_of_an_amount_gets_the_note_on_its_unit(counting, is_amount):
    said = said_of(INFECTION, DEATHS, counting, top='counters = ["X"]')
    assert "depends on its unit" in said if is_amount else said == ""


def test_a_start_that_slipped_under_a_heading():
    with held_notes():
        model = written(SIS.replace("g = 0.1", "g = 0.1\nt_start = 5"))
    assert "starts at time 0" in " ".join(remarks(model))
