import numpy as np
import pytest
import sympy
from hypothesis import given, settings
from hypothesis import strategies as st

import experiments
import ode_reference as ode
from ode_reference.algebra.expressions import evaluate
from ode_reference.algebra.parser import parse
from ode_reference.analysis.bifurcation import diagram, direction
from ode_reference.analysis.closed_form import closed_form
from ode_reference.analysis.critical import critical_value
from ode_reference.analysis.sensitivity import R0Function, slopes
from ode_reference.analysis.symbols import as_text, to_sympy
from ode_reference.dynamics.system import Dynamics
from tests.support import BUILT_IN, make_model, small_model, with_threshold


def written_out(model):
    form = closed_form(model)
    return form.r0.xreplace(form.where)


def vaccine_model(**changes):
    """SIS with an imperfect vaccine (Kribs-Zaleta and Velasco-Hernández)."""
    flows = [("S", "I", "beta*S*I/N"), ("V", "I", "sigma*beta*V*I/N"), ("I", "S", "c*I")]
    flows += [("S", "V", "phi*S"), ("V", "S", "theta*V")]
    values = {"beta": 4, "sigma": 0.1, "c": 1, "phi": 0.1, "theta": 0.01} | changes
    return make_model({"S": 990, "V": 0, "I": 10}, *flows, infected="I", t_end=100, **values)


@pytest.mark.slow
def test_adewales_equation_15_is_our_r0():
    model = ode.load_model("adewale2016")
    assert sympy.cancel(sympy.together(written_out(model) - to_sympy(model.printed.full_r0))) == 0


@pytest.mark.parametrize("model", [*map(with_threshold, BUILT_IN), vaccine_model().with_r0(2)], ids=lambda m: m.name)
def test_formulas_and_slopes_hold_at_other_values(model):
    rng = np.random.default_rng(1)
    other = model.with_parameters({k: v * rng.uniform(0.9, 1) for k, v in model.parameters.items() if v not in (0, 1)})
    assert evaluate(parse(as_text(written_out(model))), other.parameters) == pytest.approx(ode.r0(other))
    for in_shares in (False, True):
        function = R0Function(other, in_shares=in_shares)
        for name, slope in slopes(function).items():
            if (value := other.parameters[name]) not in (0, 1):
                low, high = (function({name: value * (1 + step)}) for step in (-1e-5, 1e-5))
                assert slope * value == pytest.approx((high - low) / 2e-5, abs=1e-7), name


def test_adewales_indices_and_critical_values():
    model = ode.load_model("adewale2016")
    expected = {"beta": 1, "kappa": -0.878493, "eps": 0.729862, "gamma": 0.171592, "mu": -0.166769, "tau": 0.152579}
    assert {name: ode.sensitivity(model)[name] for name in expected} == pytest.approx(expected, abs=6e-7)
    for name in ("beta", "kappa", "eps", "mu"):
        assert ode.r0(model.with_parameters({name: critical_value(R0Function(model), name)})) == pytest.approx(1)
    assert critical_value(R0Function(model), "tau") is None


def test_indices_where_births_happen_to_balance_deaths():
    model = with_threshold("yau2010").with_parameters(b=0.02)
    assert ode.sensitivity(model)["b"] == pytest.approx(1 / 3)  # R0 goes as b / (b + lambda)


def test_james_endemic_state_is_the_closed_form():
    for beta, d in ((0.3, 0.1), (0.1201, 0.1), (5, 0.01)):
        free, endemic = ode.equilibria(ode.load_model("james2017").with_parameters(beta=beta, d=d))
        force = beta - 0.02 - d
        susceptible = 200 / (force + 0.02)
        assert endemic.state == pytest.approx({"S": susceptible, "H": force * susceptible / (0.02 + d)})
        assert (free.state, free.stable, endemic.stable) == ({"S": 10_000, "H": 0}, False, True)


def test_equilibria_in_shares_and_in_closed_populations():
    (only,) = ode.equilibria(ode.load_model("viral-load"))
    assert only.in_shares
    assert 1 - only.state["S"] == pytest.approx(0.287, abs=5e-4)
    endemic = ode.equilibria(small_model("sis"))[1]
    assert (endemic.state["I"], *endemic.eigenvalues) == pytest.approx((5000, -1))


@st.composite
def random_models(draw):
    rate = st.floats(0.05, 3)
    stages = [f"I{k}" for k in range(draw(st.integers(1, 4)))]
    flows = [(None, "S", "10"), ("S", "V", f"{draw(rate)} * S")]
    flows += [(name, None, f"{draw(rate)} * {name}") for name in ("S", "V", *stages)]
    for _ in range(draw(st.integers(1, 4))):
        origin, target, source = draw(st.tuples(st.sampled_from("SV"), *[st.sampled_from(stages)] * 2))
        flows.append((origin, target, f"{draw(rate)} * {origin} * {source} / {draw(st.sampled_from(['N', '5']))}"))
    for origin, target in draw(
        st.lists(st.tuples(st.sampled_from(stages), st.sampled_from(["S", *stages])), max_size=5)
    ):
        flows += [(origin, target, f"{draw(rate)} * {origin}")] * (origin != target)
    return make_model({"S": 10, "V": 0} | dict.fromkeys(stages, 1), *flows, infected=stages)


@pytest.mark.slow
@settings(max_examples=150)
@given(random_models())
def test_r0_is_above_1_exactly_when_the_infection_free_state_is_unstable(model):
    state, dynamics = np.array(list(ode.infection_free_state(model).values())), Dynamics(model)
    assert dynamics.rhs(state) == pytest.approx(0, abs=1e-9)
    differences = [(dynamics.rhs(state + h) - dynamics.rhs(state - h)) / 2e-6 for h in 1e-6 * np.eye(len(state))]
    leading = np.linalg.eigvals(differences).real.max()
    assert (ode.r0(model) > 1) == (leading > 0) or max(abs(leading), abs(ode.r0(model) - 1)) < 1e-6


@pytest.mark.parametrize("phi", [0.001, 0.003, 0.1, 20])
def test_the_vaccine_model_bifurcates_backward_exactly_when_theory_says(phi):
    sigma, c, theta = 0.1, 1, 0.01
    backward = sigma * (1 - sigma) * c * phi > (theta + sigma * phi) ** 2
    assert backward == (phi in (0.003, 0.1))
    assert direction(vaccine_model(phi=phi), "beta").name == ("backward" if backward else "forward")


@pytest.mark.parametrize("name", BUILT_IN)
def test_the_coefficients_predict_the_small_endemic_state(name):
    model = with_threshold(name)
    found = direction(model)
    step = -np.sign(found.a) * 1e-5 * found.value  # matete2018-vector folds within 1e-3
    points = ode.equilibria(model.with_r0(ode.r0(model) * (found.value + step)))
    sizes = [sum(p.state[c] for c in model.infected) / (1 if p.in_shares else model.population) for p in points[1:]]
    assert min(sizes) == pytest.approx(-2 * found.b * step / found.a, rel=0.02)


@pytest.mark.slow
def test_the_backward_diagram_has_the_fold_of_the_quadratic():
    table = diagram(vaccine_model(), "beta", 1, 8)
    endemic = table[table["kind"] == "endemic"]
    beta, i = endemic["value"], endemic["prevalence"]
    vaccinated = 0.1 * (1 - i) / (0.1 * beta * i + 0.11)
    assert (beta * (1 - i - 0.9 * vaccinated)).to_numpy() == pytest.approx(1)
    lower, upper = (endemic[endemic["stable"] == stable] for stable in (False, True))
    assert lower["value"].max() == pytest.approx(5.5, abs=0.01)  # R0 = 1
    assert lower["prevalence"].max() == pytest.approx(upper["prevalence"].min(), abs=0.01)
    assert table["branch"].nunique() == 3


@pytest.mark.parametrize("dense", [False, True])
@pytest.mark.slow
def test_thirty_compartments(dense):
    stages = [f"I{k}" for k in range(29)]
    flows = [(None, "S", "10"), ("S", None, "mu*S"), ("S", "I0", f"beta * S * ({' + '.join(stages)}) / N")]
    for k, name in enumerate(stages):
        flows.append((name, None, f"mu * {name}"))
        flows += [(name, stages[(k + j) % 29], f"g{k} * {name}") for j in ((1, 7, 12) if dense else (1,) * (k < 28))]
    model = make_model(
        {"S": 99} | dict.fromkeys(stages, 1),
        *flows,
        infected=stages,
        mu=0.1,
        beta=0.3,
        **{f"g{k}": 1 + k / 9 for k in range(29)},
    )
    found = experiments.analyze(model).findings
    assert found["r0"] == pytest.approx(3)
    assert [point["stable"] for point in found["equilibria"]] == [False, True]
    assert (found["r0_formula"] is None) == any("left out" in note for note in found["notes"]) == dense


def test_a_formula_with_a_count_in_it_reads_back():
    model = make_model({"S": 495, "I": 5}, ("S", "I", "b*S*I"), ("I", "S", "g*I"), infected="I", b=0.001, g=0.25)
    form = closed_form(model)
    assert evaluate(parse(as_text(form.r0)), model.parameters | form.given) == pytest.approx(2)


def test_importation_that_varies_over_time_is_named_as_the_reason_for_no_r0():
    flows = ("S", "I", "beta*S*I/N + m*S"), ("I", "S", "I")
    model = make_model({"S": 99, "I": 1}, *flows, infected="I", beta=2, m="0.01*(2 + sin(t))")
    with pytest.raises(ode.NoThreshold, match="--set m=0 removes it"):
        ode.r0(model)


def test_a_formula_with_a_step_is_shown_as_a_model_file_writes_it():
    assert as_text(to_sympy(parse("b/step(K)"))) == "b/step(K)"
