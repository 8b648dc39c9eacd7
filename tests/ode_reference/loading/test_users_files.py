"""Model files as people type and save them."""

import math

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import ode_reference as ode
from ode_reference.algebra.expressions import evaluate, names, to_text
from ode_reference.algebra.parser import parse
from tests.support import make_model

TYPED = """
t_end = 1e2
infected = ["I"]
[initial]
S = 990
I = 10
[parameters]
β = .3
µ = 1/70    # a micro sign
γ₁ = { value = 1/10, about = “recovery” }
[[flow]]
from = "S"
to = "I"
rate = "β·S×I/N"
[[flow]]
from = "I"
rate = (γ1 + μ) * I^1 * (2 − 1)²
"""


@pytest.fixture
def load(tmp_path):
    def load(text, encoding="utf-8"):
        (tmp_path / "m.toml").write_bytes(text.encode(encoding))
        return ode.load_model(tmp_path / "m.toml")

    return load


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16", "utf-16-le"])
@pytest.mark.parametrize("end", ["\n", "\r\n", "\r"])
def test_what_people_type(load, encoding, end):
    assert ode.r0(load(TYPED.replace("\n", end), encoding)) == pytest.approx(0.3 / (0.1 + 1 / 70))


def test_a_windows_code_page(load):
    text = TYPED.replace("β", "b").replace("μ", "µ").replace("γ₁", "g").replace("γ1", "g").replace("−", "–")
    assert ode.r0(load(text, "cp1252")) == pytest.approx(0.3 / (0.1 + 1 / 70))


@pytest.mark.parametrize(
    ("old", "new", "words"),
    [
        ("β = .3", "β = 0,3", "decimal point: '0.3'"),
        ("value = 1/10", "value = 0,1", "parameter γ1: .*use a decimal point: '0.1'"),
        ("S = 990", "S = 9,900", "write '9900'"),
        ("β·S×I/N", "β S I/N", r"'β \* S \* I/N'"),
        ("β·S×I/N", "β(S + 1)", r"write β \* \(...\)"),
        ("β·S×I/N", "2S", r"'2 \* S'"),
        ("β·S×I/N", "S^1000", "power may be at most 100"),
        ("β·S×I/N", "9^9^9^9", "power may be at most 100"),
        ("β·S×I/N", "(" * 99 + "S" + ")" * 99, "nested at most 60"),
        ("β·S×I/N", "S" + "*S" * 999, "nested at most 60"),
        ("β·S×I/N", "S+" * 60_000, "at most 100,000 characters"),
        ("I = 10", "I = 10\nI = 3", "line 7: .*already set"),
        ("I = 10", "I = nan", "initial I: .*finite"),
        ("I = 10", "I = 1" + "0" * 400, "initial I: .*finite"),
        ("I = 10", "I = 1\nN = 1", "already the live total"),
        ("I = 10", "I = 1\n" + "".join(f"C{k} = 0\n" for k in range(2000)), "at most 2,000"),
        ("t_end", "tend", "Did you mean 't_end'"),
        ("about =", "abuot =", "Did you mean 'about'"),
        ("t_end = 1e2", "t_end = " + "[" * 2000, "nested too deeply"),
        ("t_end = 1e2", "#" * 10**6, "larger than the limit"),
        ("β = .3", "p0 = 1\nβ = p40\n" + "".join(f"p{k + 1} = p{k} + p{k}\n" for k in range(40)), "too large"),
    ],
    ids=lambda text: text[:20],
)
def test_mistakes_show_the_right_form(load, old, new, words):
    with pytest.raises(ode.InputError, match=f"m.toml: .*{words}"):
        load(TYPED.replace(old, new))


PIECES = [*"SIN+-*/^()., 0129e²−·β_[]'", "k", "exp(", "log(", "sqrt(", "min(", "max(", "**", "1e308", "lambda"]
NOISE = st.lists(st.sampled_from(PIECES), max_size=14).map("".join) | st.text(max_size=8)
WELL_FORMED = st.recursive(
    st.sampled_from(["S", "I", "N", "k", "0", "2", "0.5", "1e200"]),
    lambda inner: (
        st.builds("({} {} {})".format, inner, st.sampled_from("+-*/^"), inner)
        | st.builds("{}({})".format, st.sampled_from(["exp", "log", "sqrt", "-"]), inner)
        | st.builds("{}({}, {})".format, st.sampled_from(["min", "max"]), inner, inner)
    ),
    max_leaves=6,
)


@pytest.mark.slow
@settings(max_examples=1500)
@given(NOISE | WELL_FORMED)
def test_any_text_gives_a_model_or_our_own_error(text):
    try:
        tree = parse(text)
        values = dict.fromkeys(names(tree), 1.5)
        value, again = evaluate(tree, values), evaluate(parse(to_text(tree)), values)
        assert again == pytest.approx(value) or not math.isfinite(value)
        ode.r0(make_model({"S": 9, "I": 1}, ("S", "I", f"S * ({text})"), ("I", "S", "I"), infected="I", k=2))
    except ode.InputError:
        pass
