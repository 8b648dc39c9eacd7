"""The built-in models against the papers' equations, typed again here, and against check values."""

from types import SimpleNamespace

import numpy as np
import pytest

import ode_reference as ode
from ode_reference.dynamics.system import Dynamics
from tests.support import BUILT_IN, with_threshold


def james(p, S, H):
    force = p.beta * H / (S + H)
    return [p.Lambda - force * S - p.mu * S, force * S - (p.mu + p.d) * H]


def adewale(p, S, L, U, D, W):
    force = p.beta * (L + p.eta_U * U + p.eta_D * D + p.eta_W * W) / (S + L + U + D + W)
    return [
        p.pi - force * S - p.mu * S,
        p.eps * force * S - (p.kappa + p.mu) * L + p.phi * W,
        (1 - p.eps) * force * S + (1 - p.omega) * p.kappa * L - (p.gamma + p.mu + p.delta_U) * U,
        p.omega * p.kappa * L + p.gamma * U - (p.tau + p.mu + p.delta_D) * D,
        p.tau * D - (p.phi + p.mu + p.delta_W) * W,
    ]


def strains(p, S, Iw, Ir, Aw, Ar):
    N = S + Iw + Ir + Aw + Ar
    wild, resistant = p.beta * (Iw + p.eta_w * Aw) / N, p.beta * (Ir + p.eta_r * Ar) / N
    return [
        p.pi - (wild + resistant) * S - p.mu * S,
        wild * S - (p.alpha_w + p.mu) * Iw,
        resistant * S - (p.alpha_r + p.mu) * Ir,
        p.alpha_w * Iw - (p.delta_w + p.mu) * Aw,
        p.alpha_r * Ir - (p.delta_r + p.mu) * Ar,
    ]


def vector(p, S, T, I, R, Sm, Im):
    Nm = Sm + Im
    return [
        p.mu * (1 - p.p) * p.hosts - p.beta1 * S * Im / Nm - p.mu * S + p.theta * T + p.nu * R,
        p.mu * p.p * p.hosts - (1 - p.phi) * p.beta2 * T * Im / Nm - (p.mu + p.theta) * T,
        p.beta1 * S * Im / Nm + (1 - p.phi) * p.beta2 * T * Im / Nm - (p.gamma + p.mu) * I,
        p.gamma * I - (p.mu + p.nu) * R,
        p.delta * p.vectors - p.beta3 * Sm * I / Nm - p.delta * Sm,
        p.beta3 * Sm * I / Nm - p.delta * Im,
    ]


def yau(p, S, I, R, U):
    N, uptake = S + I + R + U, getattr(p, "lambda")
    force = (p.c0 * p.beta0 * I + p.c * p.beta * R) / N
    return [
        p.b * N - (force + p.mu + uptake) * S,
        force * S - (p.mu + p.sigma + p.alpha0) * I,
        p.sigma * I + p.rho * U - (p.mu + p.alpha1) * R,
        uptake * S - (p.mu + p.rho) * U,
    ]


def viral_load(p, S, I, A, D, U):
    N = S + I + A + D + U
    return [
        p.p * p.Lambda * N - p.beta * S * I / N - p.mu * S,
        (1 - p.p) * p.Lambda * N + p.beta * S * I / N - (p.mu + p.theta1) * I,
        p.theta1 * I + p.theta2 * D + p.theta3 * U - (p.mu + p.alpha + p.omega) * A,
        p.psi * p.omega * A - (p.mu + p.alpha + p.theta2) * D,
        (1 - p.psi) * p.omega * A - (p.mu + p.alpha + p.theta3) * U,
    ]


EQUATIONS = dict(zip(BUILT_IN, (adewale, james, strains, vector, viral_load, yau), strict=True))


@pytest.mark.parametrize("name", BUILT_IN)
def test_right_hand_side_and_jacobian_are_the_papers(name):
    rng = np.random.default_rng(1)
    for _ in range(10):
        model = ode.load_model(name)
        values = {parameter: rng.uniform(0.05, 0.95) for parameter in model.parameters}
        dynamics = Dynamics(model.with_parameters(values))
        counts = rng.uniform(1, 1000, len(model.compartments))
        p = SimpleNamespace(**values)
        assert dynamics.rhs(counts) == pytest.approx(EQUATIONS[name](p, *counts), rel=1e-10)
        by_complex_step = [
            np.imag(EQUATIONS[name](p, *(counts + step))) * 1e20 for step in 1e-20j * np.eye(len(counts))
        ]
        assert dynamics.jacobian(counts).T == pytest.approx(np.array(by_complex_step), abs=1e-12)


@pytest.mark.parametrize(
    ("name", "time", "expected"),
    [
        ("james2017", 20, [6392.85, 2227.74]),
        ("adewale2016", 20, [13952.8, 3011.8, 1349.66, 937.11, 202.72]),
        ("matete2018-strains", 20, [5147.39, 1718.78, 873.41, 410.44, 272.51]),
        ("matete2018-vector", 73, [3405.7, 443.18, 551.56, 599.56, 13815.9, 1184.1]),
        ("yau2010", 20, [7719.34, 515.7, 412.72, 2858.15]),
    ],
)
def test_check_values(name, time, expected):
    solution = ode.solve(ode.load_model(name)).set_index("time")
    assert solution.loc[time].tolist() == pytest.approx(expected, abs=0.0051)


@pytest.mark.parametrize("mu", [0.768, 0.02])
def test_viral_load_shares_do_not_depend_on_mu(mu):
    end = ode.solve(ode.load_model("viral-load").with_parameters(mu=mu)).iloc[-1, 1:]
    assert (end / end.sum()).tolist() == pytest.approx([0.713311, 0.185298, 0.078412, 0.007257, 0.015721], abs=6e-7)


@pytest.mark.parametrize(
    ("name", "expected"), list(zip(BUILT_IN, (2.298400, 2.5, 2.864583, 1.678447, 0.073099, 1.590909), strict=True))
)
def test_r0(name, expected):
    model = with_threshold(name)
    assert ode.r0(model) == pytest.approx(expected, abs=6e-7)
    assert ode.r0(model.with_population(123)) == pytest.approx(expected, abs=6e-7)
    assert ode.r0(model.with_r0(3).with_r0(1.3)) == pytest.approx(1.3, rel=1e-12)


def test_adewale_at_the_printed_beta():
    assert ode.r0(ode.load_model("adewale2016").with_parameters(beta=0.1)) == pytest.approx(0.459680, abs=6e-7)


@pytest.mark.parametrize(("name", "words"), [("yau2010", r"U -> R.*--set rho=0"), ("viral-load", r"-> I.*--set p=1")])
def test_no_infection_free_state_names_the_flow_and_the_remedy(name, words):
    with pytest.raises(ode.NoThreshold, match=words):
        ode.r0(ode.load_model(name))
