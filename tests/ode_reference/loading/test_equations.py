"""Flows inferred from differential equations."""

import random
import tomllib
from collections import defaultdict

import pytest

import ode_reference as ode
from ode_reference import InputError
from ode_reference.algebra.expressions import evaluate, names
from ode_reference.algebra.parser import parse
from ode_reference.errors import held_notes
from ode_reference.loading.equations.table import flows_from_equations
from ode_reference.loading.model_file import from_table, model_path
from tests.support import written

PRINTED = {
    "james2017": {"S'": "Lambda − beta·H/N·S − mu·S", "dH/dt": "beta·H/N·S − (mu + d)·H"},
    "adewale2016": {
        "S": "pi − f·S − mu·S",
        "L": "eps·f·S − (kappa + mu)·L + phi·W",
        "U": "(1 − eps)·f·S + (1 − omega)·kappa·L − (gamma + mu + delta_U)·U",
        "D": "omega·kappa·L + gamma·U − (tau + mu + delta_D)·D",
        "W": "tau·D − (phi + mu + delta_W)·W",
    },
    "matete2018-strains": {
        "S": "pi − (f_w + f_r)·S − mu·S",
        **{f"I{x}": f"f_{x}·S − (alpha_{x} + mu)·I{x}" for x in "wr"},
        **{f"A{x}": f"alpha_{x}·I{x} − (delta_{x} + mu)·A{x}" for x in "wr"},
    },
    "matete2018-vector": {
        "S": "mu·(1 − p)·hosts − beta1·S·Im/Nm − mu·S + theta·T + nu·R",
        "T": "mu·p·hosts − (1 − phi)·beta2·T·Im/Nm − (mu + theta)·T",
        "I": "beta1·S·Im/Nm + (1 − phi)·beta2·T·Im/Nm − (gamma + mu)·I",
        "R": "gamma·I − (mu + nu)·R",
        "Sm": "delta·vectors − beta3·Sm·I/Nm − delta·Sm",
        "Im": "beta3·Sm·I/Nm − delta·Im",
    },
    "yau2010": {
        "S": "b·N − (B + mu + lambda)·S",
        "I": "B·S − (mu + sigma + alpha0)·I",
        "R": "sigma·I + rho·U − (mu + alpha1)·R",
        "U": "lambda·S − (mu + rho)·U",
    },
    "viral-load": {
        "S": "p·Lambda·N − beta·S·I/N − mu·S",
        "I": "(1 − p)·Lambda·N + beta·S·I/N − (mu + theta1)·I",
        "A": "theta1·I + theta2·D + theta3·U − (mu + alpha + omega)·A",
        "D": "psi·omega·A − (mu + alpha + theta2)·D",
        "U": "(1 − psi)·omega·A − (mu + alpha + theta3)·U",
    },
}
FORCES = {
    "adewale2016": {"f": "beta·(L + eta_U·U + eta_D·D + eta_W·W)/N"},
    "matete2018-strains": {f"f_{x}": f"beta·(I{x} + eta_{x}·A{x})/N" for x in "wr"},
    "yau2010": {"B": "(c0·beta0·I + c·beta·R)/N"},
}


def summed_rates(flows, quantities=None):
    """By from and to, with each name at a value of its own."""

    def value(text):
        expr = parse(str(text))
        own = {n: value(quantities[n]) if n in (quantities or {}) else random.Random(n).random() for n in names(expr)}
        return evaluate(expr, own)

    rates = defaultdict(float)
    for flow in flows:
        rates[flow.get("from"), flow.get("to")] += value(flow["rate"])
    return dict(rates)


def table_of(equations, quantities=None, counters=(), **parameters):
    used = {name for text in (*equations.values(), *(quantities or {}).values()) for name in names(parse(text))}
    free = sorted(used - {*equations, *(quantities or {}), "N", "t"})
    return {
        "t_end": 10,
        "initial": {name: 0 if name in counters else 100 for name in equations},
        "counters": list(counters),
        "parameters": dict.fromkeys(free, 0.25) | parameters,
        "quantities": quantities or {},
        "equations": equations,
    }


def infer(*arguments, **more):
    with held_notes() as notes:
        flows = flows_from_equations(table_of(*arguments, **more))
    return {f"{flow.get('from', '')}>{flow.get('to', '')} {flow['rate']}" for flow in flows}, " ".join(notes)


@pytest.mark.parametrize("name", PRINTED)
def test_a_built_in_model_comes_back_from_its_printed_equations(name):
    table = tomllib.loads(model_path(name).read_text(encoding="utf-8"))
    written = summed_rates(table.pop("flow"), table.get("quantities"))
    table |= {"equations": PRINTED[name], "quantities": FORCES.get(name, {})}
    with held_notes() as notes:
        flows = flows_from_equations(table)
    assert summed_rates(flows, table["quantities"]) == pytest.approx(written, rel=1e-12)
    assert not notes
    assert len(from_table(table).flows) == len(flows)


@pytest.mark.parametrize(
    ("equations", "more", "expected"),
    [
        ({"S": "m*N - m*S", "I": "-m*I"}, {}, {">S m*N", "S> m*S", "I> m*I"}),
        ({"S": "m*(S + I) - m*S", "I": "-m*I"}, {}, {">S m*(S + I)", "S> m*S", "I> m*I"}),
        ({"S": "(b - m - v)*S", "V": "v*S"}, {}, {">S b*S", "S> m*S", "S>V v*S"}),
        ({"S": "(0.03 - v)*S", "V": "v*S"}, {}, {">S 0.03*S", "S>V v*S"}),
        ({"S": "r*S*(1 - N/K)"}, {}, {">S r*S*(1 - N/K)"}),
        ({"S": "0.5*S*(1 - N/K)"}, {}, {">S 0.5*S*(1 - N/K)"}),
        ({"I": "-0.3*I", "R": "0.1*I"}, {}, {"I>R 0.1*I", "I> 0.2*I"}),
        ({"I": "-I/D", "A": "p*I/D", "B": "I/D - I*p/D"}, {}, {"I>A p*I/D", "I>B (1 - p)*I/D"}),
        ({"S": "-b*S*I/(S + I)", "I": "I/(I + S)*S*b"}, {}, {"S>I I/(I + S)*S*b"}),
        ({"S": "-(b - c*I)*S*I", "I": "(b - c*I)*S*I"}, {}, {"S>I (b - c*I)*S*I"}),
        ({"I": "-min(k*I, c)", "T": "min(k*I, c)"}, {}, {"I>T min(k*I, c)"}),
        ({"S": "b*N - q*b*I", "I": "q*b*I"}, {}, {">S b*N - q*b*I", ">I q*b*I"}),
        ({"S": "-f*S", "I": "g*S", "J": "h*S"}, {"quantities": {"f": "g + h", "g": "b*I", "h": "b*J"}},
         {"S>I g*S", "S>J h*S"}),
        ({"S": "-new", "I": "new"}, {"quantities": {"new": "b*S*I"}}, {"S>I new"}),
        ({"S": "-b*S*I", "I": "b*S*I - d*I", "C": "b*S*I", "D": "d*I"}, {"counters": ["C", "D"]},
         {"S>I b*S*I", ">C b*S*I", "I>D d*I"}),
    ],
)  # fmt: skip
def test_terms_are_matched_without_comment(equations, more, expected):
    assert infer(equations, **more) == (expected, "")


def test_an_abbreviation_is_written_out_only_where_it_hides_a_match():
    flows, notes = infer({"L": "-K1*L", "A": "k*L - K2*A"}, K1="k + m", K2="d + m", k=0.1, m=0.2, d=0.3)
    assert flows == {"L>A k*L", "L> m*L", "A> K2*A"}
    assert "formula of K1," in notes


@pytest.mark.parametrize(("n", "expected"), [(0.5, {"I>V n*d*I", "I> (1 - n)*d*I"}), (50, {">V n*d*I", "I> d*I"})])
def test_a_factor_is_a_share_or_a_number_of_offspring_by_its_value(n, expected):
    flows, notes = infer({"I": "-d*I", "V": "n*d*I"}, n=n)
    assert flows == expected
    assert "n*d*I" in notes


@pytest.mark.parametrize(
    ("equations", "said"),
    [
        ({"I": "-(gamma + m)*I", "R": "gama*I - m*R"}, "differ by gamma against gama"),
        ({"S": "-b*S*I/N", "I": "b*S*I"}, "differ by the factor 1/N"),
        ({"I": "-g*I", "R": "g"}, "differ by the factor I"),
        ({"S": "b*S*I", "I": "b*S*I"}, "enters both S and I"),
        ({"S": "-b*S*I", "I": "-b*S*I"}, "leaves both S and I"),
        ({"S": "a - w*R", "R": "-w*R"}, "R loses it too: is the sign wrong"),
    ],
)
def test_a_near_match_is_named(equations, said):
    assert said in infer(equations)[1]


@pytest.mark.parametrize(
    ("equations", "said"),
    [
        ({"I": "-g*I", "A": "g*I", "B": "g*I"}, "two ways: the equation of A gains g.I and the equation of B"),
        ({"I": "-g*I", "A": "g*I", "B": "(1 - p)*g*I"}, "two ways.*I loses enough for only one"),
        ({"T": "-k*T*V", "V": "-k*T*V", "I": "k*T*V"}, "from T or from V.*would move two individuals"),
        ({"I": "-g*I", "R": "-g*I"}, "equation of R loses g.I even when R is empty. I loses it too"),
        ({"I": "-I/(g - g)"}, "equation of I: it divides by zero"),
        ({"I": "-I*" + "*".join(f"(a{k} + b{k})" for k in range(40))}, "too many terms"),
    ],
)
def test_equations_with_no_one_meaning_are_refused(equations, said):
    with pytest.raises(InputError, match=said):
        infer(equations)


@pytest.mark.parametrize(
    ("equations", "said"),
    [
        ({"S": "-g*S"}, "I has none"),
        ({"S": "-g*S", "S'": "0", "I": "0"}, "S has two equations"),
        ({"S": "-g*S", "dJ/dt": "0"}, "unknown compartment 'J'"),
        ({"S": "-g*S", "I": "h*S"}, "equation of I: unknown name 'h'"),
        ({"S": "-g S", "I": "0"}, "equation of S: cannot read"),
        ("S' = 1", "equations: this must be a table"),
    ],
)
def test_a_mistake_is_placed_in_the_users_equation(equations, said):
    with pytest.raises(InputError, match=said):
        from_table({"t_end": 1, "initial": {"S": 1, "I": 1}, "parameters": {"g": 1}, "equations": equations})


def random_flows(draw):
    """The flows, and their equations as a paper would print them: losses in one bracket, and splits as shares."""
    compartments = [f"X{k}" for k in range(draw.randint(2, 7))]
    flows, terms = [], {name: [] for name in compartments}

    def add(origin, target, *factors):
        rate = "*".join(draw.sample(factors, len(factors)))
        flows.append({"from": origin, "to": target, "rate": rate})
        terms.get(target, []).append(f"+ {rate}")

    for origin in compartments:
        others, losses = [name for name in compartments if name != origin], ["mu"]
        add(origin, None, "mu", origin)
        for k in range(draw.randint(0, 3)):
            partner = draw.choice(others)
            shape = draw.choice(["", f"*{partner}/N", f"*{partner}/(1 + a*{partner})", "*force", "*exp(-a*N)"])
            losses.append(f"k{origin}_{k}{shape}")
            shares = draw.choice([["1"], ["p", "(1 - p)"], ["p", "(1 - p)*q", "(1 - p)*(1 - q)"]])[: len(others)]
            shares = shares if len(shares) < 2 or len(others) > 2 else ["p", "(1 - p)"]
            shares = ["1"] if len(shares) == 1 else shares
            for share, target in zip(shares, draw.sample(others, len(shares)), strict=True):
                add(origin, target, share, losses[-1], origin)
        together = draw.random() < 0.5
        terms[origin] += [f"- ({' + '.join(losses)})*{origin}"] if together else [f"- {x}*{origin}" for x in losses]
        if draw.random() < 0.3:
            add(None, origin, *draw.choice([["Lambda"], ["mu", "N"], ["b", origin]]))
    return flows, {name: " ".join(draw.sample(own, len(own))) for name, own in terms.items()}


@pytest.mark.slow
def test_equations_printed_from_random_flows_give_them_back():
    for seed in range(300):
        flows, equations = random_flows(random.Random(seed))
        found = flows_from_equations(table_of(equations, {"force": "c*(X0 + X1)/N"}))
        assert summed_rates(found) == pytest.approx(summed_rates(flows), rel=1e-9), equations


@pytest.mark.parametrize(
    ("rest", "words"),
    [
        ('[equations]\nD = "w*D - g*D"\nT = "g*D - w*T"', "differ by T against D"),
        (
            'flow = [{ from = "D", to = "T", duration = { mean = 2, sd = 1 } }]\n[equations]\nD = "-g*D"\nT = "g*D"',
            "both count",
        ),
    ],
)
def test_a_wrong_compartment_or_a_flow_given_twice_gets_a_note(rest, words):
    with pytest.warns(ode.Note, match=words):
        written(f"t_end = 1\ninitial = {{ D = 5, T = 5 }}\nparameters = {{ w = 0.1, g = 1 }}\n{rest}")
