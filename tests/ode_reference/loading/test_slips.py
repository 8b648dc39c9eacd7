"""Ordinary mistakes in a model file are refused, or get a note."""

import warnings

import pytest

import experiments
import ode_reference as ode
from tests.support import written

RISK = "[groups.risk]\nshares = { low = 0.9, high = 0.1 }\n"


def text(flow, more="", top="t_end = 10"):
    return f"""{top}
    infected = ["I"]
    initial = {{ S = 990, I = 10, T = 0 }}
    flow = [{{ from = "S", to = "I", rate = "0.3*S*I/N" }}, {{ to = "T", {flow} }}]
    {more}"""


def notes(model):
    with warnings.catch_warnings(record=True) as said:
        warnings.simplefilter("always")
        experiments.ode(model, t_end=model.t_start + 1)
    return " | ".join(str(each.message) for each in said)


@pytest.mark.parametrize("origin", ["I", "I[high]"])
def test_groups_do_not_hide_a_rate_that_lacks_its_compartment(origin):
    with pytest.raises(ode.InputError, match="goes on when I is empty"):
        written(text(f'from = "{origin}", rate = "0.1"', RISK + "[groups.sex]\nshares = { f = 0.5, m = 0.5 }"))


@pytest.mark.parametrize("rate", ["min(2, I)", "sqrt(I)", "I / (1 + I)", "0.1 * I[low] + 0.2 * I[high]"])
def test_a_general_rate_among_groups_is_no_slip(rate):
    assert notes(written(text(f'from = "I", rate = "{rate}"', RISK))) == ""


@pytest.mark.parametrize(
    ("content", "words"),
    [
        (text('from = "I", per_person = "0.1*I"'), "has I twice"),
        (text('from = "S", rate = "0.1*S[high]"', RISK), 'write from = "S[high]"'),
        (
            text(
                'from = "I", per_person = "k"',
                "parameters.k = { times = [1990], values = [1] }",
                "t_end = 2040",
            ),
            "Give it a `t_start`",
        ),
        (
            text(
                'from = "I", per_person = 1',
                f'parameters.b = 0.3\nquantities.force = "b*I/N"\n{RISK}activity = {{ low = 1, high = 5 }}',
            ).replace("0.3*S*I/N", "force*S"),
            "force is reported as written",
        ),
    ],
    ids=["per_person", "part", "t_start", "force"],
)
def test_notes(content, words):
    assert words in notes(written(content))


@pytest.mark.parametrize(
    ("more", "words"),
    [
        ('parameters.k = 1\n[[change]]\nat = 1\nset = { k = "2*I" }', "may use parameters, but not I"),
        (f'parameters.k = {{ by = "risk", value.low = {{ times = [1], values = [1] }} }}\n{RISK}', "of its own"),
        ('parameters = { j = 1, k = "j(t)" }', r"write j with no \(t\)"),
    ],
    ids=["change", "table by group", "function of time"],
)
def test_a_refusal_has_its_remedy(more, words):
    with pytest.raises(ode.InputError, match=words):
        written(text('from = "I", per_person = "k"', more))


@pytest.mark.parametrize(("heading", "cell"), [("tested (%)", "40"), ("tested (%)", "40%"), ("tested", "0.4")])
def test_a_table_of_percentages(tmp_path, heading, cell):
    (tmp_path / "k.csv").write_text(f"year,{heading}\n0,{cell}\n5,{cell}\n")
    table = f'parameters.k = {{ file = "k.csv", time = "year", column = "{heading}" }}'
    (path := tmp_path / "model.toml").write_text(text('from = "I", per_person = "k"', table))
    assert ode.load_model(path).parameters["k"] == 0.4
