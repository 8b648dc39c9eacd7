"""Changes with `when` and `until`, and limited campaigns, against closed forms and scipy's location of events."""

import math

import numpy as np
import pytest
from scipy.integrate import solve_ivp

import experiments
import ode_reference as ode
from ode_reference.description.triggers import firings
from ode_reference.dynamics.integration import UnsolvedOde
from ode_reference.dynamics.outputs import Outputs
from ode_reference.dynamics.solving import output_times, trajectory
from tests.support import written

SIR = """
t_end = 200
infected = ["I"]
initial = { S = 9990, I = 10, R = 0 }
parameters = { beta = 0.5, gamma = 0.2 }
quantities = { contact = "beta" }
flow = [{ from = "S", to = "I", rate = "beta * S * I / N" }, { from = "I", to = "R", rate = "gamma * I" }]
"""
DECAY = """
t_end = 10
initial = { X = 1000, Y = 0, Z = 0 }
parameters = { k = 1, unused = 0 }
flow = [{ from = "X", to = "Y", rate = "k * X", name = "decays" }]
"""
LOCKDOWN = 'when = "I >= 500"\nuntil = "I <= 100"\nset = { beta = "beta / 5" }'
PEAK = 10000 - 4000 + 4000 * math.log(4000 / 9990)  # of I, where S = N / R0


def changed(model, *changes):
    return written(model + "".join(f"[[change]]\n{change}\n" for change in changes))


def fired(model, points=2):
    """The first change's row of firings."""
    values = trajectory(model, output_times(model, points=points), details=True)
    return firings(model, Outputs(model).last_registers(values), model.t_end)[0]


def by_scipy(change, start, infected, on, off, times):
    """Solve `change(y, in_force)`, which comes into force when `infected(y)` reaches `on`, and ends at `off`."""
    rows, moments, time = [], [], 0
    while True:
        in_force = len(moments) % 2

        def event(_, y, level=off if in_force else on):
            return infected(y) - level

        event.terminal = True
        settings = {"events": event, "dense_output": True, "rtol": 1e-12, "atol": 1e-12}
        leg = solve_ivp(lambda _, y, f=in_force: change(y, f), (time, times[-1]), start, "DOP853", **settings)
        rows += [leg.sol(t) for t in times[len(rows) :] if t <= leg.t[-1]]
        if leg.status == 0:
            return np.array(rows), moments
        start, time = leg.y[:, -1], leg.t[-1]
        moments.append(time)


@pytest.mark.parametrize("points", [2, 81])
def test_repeated_lockdowns_are_those_of_scipy(points):
    def change(y, in_force):
        new = (0.1 if in_force else 0.5) * y[0] * y[1] / 10000
        return [-new, new - 0.2 * y[1]]

    model = changed(SIR, LOCKDOWN)
    table = ode.solve(model, points=points)
    expected, moments = by_scipy(change, [9990, 10], lambda y: y[1], 500, 100, table["time"].to_numpy())
    assert table[["S", "I"]].to_numpy() == pytest.approx(expected, rel=1e-7)
    assert table["contact"].tolist() == pytest.approx(np.where(np.searchsorted(moments, table["time"]) % 2, 0.1, 0.5))
    found = fired(model, points)
    assert found["firings"] == len(moments[::2]) > 2
    assert (found["first"], found["last"]) == pytest.approx((moments[0], moments[::2][-1]), rel=1e-8)


@pytest.mark.slow
def test_the_network_ode_fires_at_its_own_crossings():
    def change(y, in_force):  # the homogeneous pairwise equations, with four partners
        (s, i, si, ss), tau = y, (0.2 if in_force else 1) / 4
        others = tau * 3 / 4 * si / s
        return [-tau * si, tau * si - 0.2 * i, others * (ss - si) - (tau + 0.2) * si, -2 * others * ss]

    model = changed(SIR, LOCKDOWN).with_parameters(beta=1)
    table = experiments.ode(model, "regular:4", t_end=60, points=13, rng=1).tables["ode"]
    start = [9990, 10, 4 * 9990 * 0.001, 4 * 9990 * 0.999]
    expected, moments = by_scipy(change, start, lambda y: y[1], 500, 100, table["time"].to_numpy())
    assert len(moments) > 3
    assert table[["S", "I"]].to_numpy() == pytest.approx(expected[:, :2], rel=2e-4)


@pytest.mark.parametrize("measure", ["I", "10000 * prevalence"])
@pytest.mark.parametrize(("excess", "count"), [(1e-8, 1), (-1e-8, 0)])
def test_a_peak_that_only_just_passes_the_threshold_is_found(measure, excess, count):
    assert (
        fired(changed(SIR, f'when = "{measure} >= {PEAK * (1 - excess)!r}"\nset = {{ beta = 0 }}'))["firings"] == count
    )


@pytest.mark.parametrize(
    ("condition", "time"),
    [
        ("X <= 500", math.log(2)),
        ("X < 500", math.log(2)),
        ("X == 500", math.log(2)),
        ("(X - 500)^2 <= 1e-6", math.log(1000 / 500.001)),
        ("X <= 500 and X > 499.999", math.log(2)),
        ("decays >= 750 or t >= 3", math.log(4)),
        ("decays >= 999 or t >= 3", 3),
        ("t == 2.5", 2.5),
        ("t != 0 and t^2 >= 2", math.sqrt(2)),
        ("sin(50 * t) >= 0.999999 and t > 9", (math.asin(0.999999) + 144 * math.pi) / 50),
        ("X >= 1000", 0),
        ("Y > 0", 0),
    ],
)
def test_conditions_first_hold_when_the_closed_form_says(condition, time):
    found = fired(changed(DECAY, f'when = "{condition}"\nset = {{ unused = 1 }}'))
    assert (found["firings"], found["first"]) == (1, pytest.approx(time, abs=1e-8))


@pytest.mark.slow
@pytest.mark.parametrize("condition", ["X <= 0", "N > 1000", "X + Y < 1000", "Y < 0", "Z > 0"])
def test_rounding_fires_nothing(condition):
    model = changed(DECAY, f'when = "{condition}"\nset = {{ unused = 1 }}').with_parameters(k=100)
    assert fired(model)["firings"] == 0


def test_a_threshold_far_below_one_person_is_located():
    model = changed(DECAY, 'when = "X <= 1e-20"\nset = { k = 0 }').with_parameters(k=10)
    assert fired(model)["first"] == pytest.approx(math.log(1e23) / 10, rel=1e-8)


def test_a_campaign_sets_off_a_trigger_before_the_output():
    campaign = 'at = 1\nmove = { from = "X", to = "Z", count = 300, order = "degree", name = "moved" }'
    model = changed(
        DECAY, 'when = "moved >= 300"\nset = { k = 0 }\nmove = { from = "Y", to = "Z", share = 1 }', campaign
    )
    left = 1000 / math.e - 300
    with pytest.warns(ode.Note, match="at random"):
        table = ode.solve(model, points=11)
    assert table.iloc[1:, 1:].to_numpy() == pytest.approx(np.tile([left, 0, 1000 - left], (10, 1)))


def test_a_ramp_begins_at_the_crossing_or_at_the_earliest_time():
    for at, began in ((0, math.log(2)), (2, 2)):
        model = changed(DECAY, f'at = {at}\nwhen = "X <= 500"\nover = 3\nset = {{ k = 0 }}')
        assert ode.solve(model, points=2)["X"].iloc[-1] == pytest.approx(1000 * math.exp(-began - 1.5), rel=1e-8)


@pytest.mark.slow
def test_moves_are_made_once_at_each_firing():
    """Each refill takes X from 500 back to 800, which rounding at the one threshold must not repeat."""
    model = changed(DECAY, 'when = "X <= 500"\nuntil = "X > 500"\nmove = { from = "Y", to = "X", count = 300 }')
    cycles, rest = divmod(10 - math.log(2), math.log(8 / 5))
    assert fired(model)["firings"] == cycles + 1
    assert ode.solve(model, points=2)["X"].iloc[-1] == pytest.approx(800 * math.exp(-rest), rel=1e-7)


@pytest.mark.parametrize(
    ("change", "count", "last"),
    [
        ('when = "sin(t) > 0.5"', 2, 2 * math.pi + math.pi / 6),
        ('when = "t > unused + 0.7"\nset = { unused = "unused + 0.7" }', 14, 9.8),
    ],
)
def test_a_condition_of_time_alone_may_repeat(change, count, last):
    found = fired(changed(DECAY, change + '\nrepeat = true\nmove = { from = "Y", to = "Z", share = 0.5 }'))
    assert (found["firings"], found["last"]) == (count, pytest.approx(last, abs=1e-10))


def test_one_threshold_is_no_trouble_if_the_epidemic_goes_through_it():
    assert fired(changed(SIR, 'when = "I >= 500"\nuntil = "I < 500"\nset = { beta = 0.45 }'))["firings"] == 1


@pytest.mark.parametrize("until", [pytest.param("I <= 500", marks=pytest.mark.slow), "I < 500"])
def test_endless_chatter_is_refused(until):
    with pytest.raises(UnsolvedOde, match=r"beyond time 13\.\d+.*Leave a gap"):
        ode.solve(changed(SIR, f'when = "I >= 500"\nuntil = "{until}"\nset = {{ beta = 0.1 }}'))


def test_a_trigger_is_found_while_a_switch_slides():
    """X is held at 500 from time ln 2, and Z then gains the 500 a year that would have left it."""
    capped = DECAY.replace('"decays" }', '"decays" }, { to = "X", rate = "900 * step(500 - X)" }')
    assert fired(changed(capped, 'when = "Y >= 1500"\nset = { k = 0.5 }'))["first"] == pytest.approx(math.log(2) + 2)


@pytest.mark.parametrize(("count", "moved"), [(300, 300), (5000, 1000)])
def test_a_count_is_shared_among_groups_and_scales_with_the_population(count, moved):
    groups = "[groups.age]\nshares = { young = 0.8, old = 0.2 }\n"
    model = changed(DECAY + groups, f'at = 0\nmove = {{ from = "X", to = "Z", count = {count}, name = "moved" }}')
    with pytest.warns(ode.Note, match="multiplied by 2"):
        model = model.with_population(2000)
    (values,) = trajectory(model, np.zeros(1), tallies=True)
    assert values[[model.states.index(f"Z[{age}]") for age in ("young", "old")]] == pytest.approx(
        [1.6 * moved, 0.4 * moved]
    )
    assert Outputs(model).tally(values, "moved") == pytest.approx(2 * moved)


@pytest.mark.slow
def test_the_effective_reproduction_number_follows_the_triggered_rates():
    general = SIR.replace("beta * S * I / N", "beta * S * tanh(I / 1e9) * 1e5")
    for text in (SIR, general):
        tables = experiments.ode(changed(text, LOCKDOWN), t_end=50, points=26).tables
        found = tables["overview"].query("measure == 'effective_r'")["ode"]
        assert set(tables["ode"]["contact"]) == {0.1, 0.5}
        assert found.tolist() == pytest.approx(tables["ode"].eval("contact / 0.2 * S / 10000").tolist())
