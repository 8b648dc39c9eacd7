"""Activity and mixing in transmission of any shape, and a group's share of a general rate."""

import numpy as np
import pytest
from scipy.integrate import solve_ivp

import abm
import ode_reference as ode
from ode_reference.analysis.closed_form import closed_form
from ode_reference.description.remarks import slips
from ode_reference.loading.records import from_record, to_record
from tests.support import written

RISK = "[groups.risk]\nshares = { low = 0.9, high = 0.1 }\nactivity = { low = 0.5, high = 5.5 }\nassortative = 0.3\n"
LABEL = """[groups.label]
shares = { a = 0.8, b = 0.2 }
entry = { a = 0.1, b = 0.9 }
moves = [{ from = "a", to = "b", per_person = 0.3 }]
"""
RECOVERY = '{ from = "I", to = "R", per_person = 1 }'


def sir(*flows, groups=RISK, head='infected = ["I"]', start="S = 9990, I = 10, R = 0"):
    return written(f"t_end = 30\n{head}\ninitial = {{ {start} }}\nflow = [{', '.join(flows)}]\n{groups}")


def infection(rate, origin="S"):
    return f'{{ from = "{origin}", to = "I", rate = "{rate}" }}'


def cases_by_hand(force):
    """`force` is of a group's activity, the share infected among its contacts, and that among everybody."""
    sizes, activity = np.array([9000.0, 1000.0]), np.array([0.5, 5.5])
    mixing = 0.3 * np.eye(2) + 0.7 * activity * sizes / (activity @ sizes)

    def change(_, y):
        new = y[:2] * force(activity, mixing @ (np.maximum(y[2:], 0) / sizes), y[2:].sum() / 1e4)
        return [*-new, *(new - y[2:])]

    return 1e4 - solve_ivp(change, (0, 30), [*0.999 * sizes, *0.001 * sizes], rtol=1e-10, atol=1e-10).y[:2, -1].sum()


def cases(model):
    return 1e4 - ode.solve(model)["S"].iloc[-1]


@pytest.mark.parametrize(
    ("rate", "force"),
    [
        ("S*80*(1 - exp(-0.01*I/N))", lambda a, met, _: a * 80 * (1 - np.exp(-0.01 * met))),
        ("S*(1 - 0.4^(I/(S + I + R)))", lambda a, met, _: a * (1 - 0.4**met)),
        ("0.1*S*sqrt(I/N)", lambda a, met, _: a * 0.1 * np.sqrt(met)),
        ("0.001*S*sqrt(I)*100/sqrt(S + I + R)", lambda a, met, _: a * 0.1 * np.sqrt(met)),
        ("0.8*S*I/N*exp(-9*I/N) + 1e-3*S", lambda a, met, all_: a * 0.8 * met * np.exp(-9 * all_) + 1e-3),
        ("S*(1 - exp(-0.01 - I/N))", lambda a, met, _: 1 - np.exp(-0.01) * (1 - a * (1 - np.exp(-met)))),
        ("S*(0.5*I[low] + I[high])/N - 0.5*S*I[low]/N + S*I[low]/N", lambda a, met, _: a * met),
        ("S*(1 - exp(-I/N))*exp(-9*I/N)", lambda a, met, all_: a * (1 - np.exp(-met)) * np.exp(-9 * all_)),
        ("S*max(0, 0.8*I/N*(1 - I/500))", lambda a, met, all_: a * 0.8 * met * max(1 - 20 * all_, 0)),
        ("S*(1 - exp(-0.3*I/N)*exp(-0.5*I/N))", lambda a, met, _: a * (1 - np.exp(-0.8 * met))),
        (
            "S*(1.001 - exp(-I/N))/(1 + I/200)",
            lambda a, met, all_: (0.001 + a * (1 - np.exp(-met))) / (1 + 50 * all_),
        ),
        ("0.01*S*(1 - I/N)", lambda a, met, all_: 0.01 * (1 - all_)),  # which the infected do not cause
    ],
)
def test_activity_and_mixing_apply_to_any_shape(rate, force):
    assert cases(sir(infection(rate), RECOVERY)) == pytest.approx(cases_by_hand(force), rel=1e-6)


def test_r0_of_transmission_per_act():
    model = sir(infection("S*80*(1 - exp(-0.01*I/N))"), RECOVERY, groups=RISK.replace("0.3", "0"))
    assert ode.r0(model) == pytest.approx(0.8 * (0.9 * 0.5**2 + 0.1 * 5.5**2))
    assert "is taken as transmission" in slips(model)[0]


@pytest.mark.parametrize(
    "flows",
    [
        [infection("0.8*S[low]*I/N", "S[low]"), infection("0.8*S*I/N", "S[high]")],
        ['{ from = "S", rate = "0.8*S*I/N" }', '{ to = "I", rate = "0.8*S*I/N" }'],
    ],
    ids=["by parts", "as an exit and an entry"],
)
def test_other_ways_to_write_one_infection(flows):
    assert cases(sir(*flows, RECOVERY)) == pytest.approx(cases_by_hand(lambda a, met, _: a * 0.8 * met), rel=1e-6)


def test_a_counter_of_cases_has_the_activity():
    flows = infection("0.8*S*I/N"), '{ to = "C", rate = "0.8*S*I/N" }', RECOVERY
    model = sir(*flows, head='infected = ["I"]\ncounters = ["C"]', start="S = 9990, I = 10, R = 0, C = 10")
    assert ode.solve(model)["C"].iloc[-1] == pytest.approx(cases(model))


@pytest.mark.parametrize("rate", ["0.8*S*I/N", "S*(1 - exp(-I/N))"])
def test_a_model_need_not_say_who_is_infected(rate):
    flows = f'{{ from = "S", to = "E", rate = "{rate}" }}', '{ from = "E", to = "I", per_person = 1 }', RECOVERY
    start = "S = 9990, E = 0, I = 10, R = 0"
    named = sir(*flows, head='infected = ["E", "I"]', start=start)
    assert cases(sir(*flows, head="", start=start)) == pytest.approx(cases(named))


def test_contacts_written_by_sex_keep_the_other_grouping_s_activity():
    groups = RISK + '[groups.sex]\nshares = { f = 0.4, m = 0.6 }\nmixing = "opposite"\n'
    by_hand = [infection("0.8*S[f]*I[m]/N[m]", "S[f]"), infection("0.8*S[m]*I[f]/N[f]", "S[m]")]
    assert cases(sir(*by_hand, RECOVERY, groups=groups)) == pytest.approx(
        cases_by_hand(lambda a, met, _: a * 0.8 * met)
    )


def test_transmission_that_does_not_name_the_infected_is_refused():
    with pytest.raises(ode.InputError, match=r"flow 1 .* does not name them"):
        sir(infection("S*(1 - (S + R)/N)"), RECOVERY)


@pytest.mark.parametrize("groups", [LABEL, RISK.replace("0.5", "1").replace("5.5", "1")], ids=["label", "activity"])
@pytest.mark.parametrize("rate", ["min(0.4*I, 100)", "400*(1 - exp(-I/1000))", "0.4*I*(1 - R/20000)"])
def test_a_general_rate_is_shared_among_groups_where_counts_are_zero(groups, rate):
    flows = (
        infection("0.3*S*I/N"),
        f'{{ from = "I", to = "R", rate = "{rate}" }}',
        '{ from = "I", to = "R", rate = "I/10" }',
    )
    model = sir(*flows, groups=groups)
    assert ode.r0(model) == pytest.approx(0.6)
    assert cases(model) == pytest.approx(cases(sir(*flows, groups="")))
    assert abm.simulate(model, replicates=2, rng=1).counts[:, -1].sum() == 20_000


def test_r0_with_a_capacity_that_two_compartments_share():
    flows = [f'{{ from = "{own}", to = "R", rate = "min(0.5*(E + I), 100)*{own}/(E + I)" }}' for own in "EI"]
    head, start = 'infected = ["E", "I"]', "S = 9990, E = 0, I = 10, R = 0"
    assert ode.r0(sir(infection("0.3*S*I/N"), *flows, head=head, start=start, groups="")) == pytest.approx(0.6)


@pytest.mark.parametrize("rate", ["2*S*I/N", "2*S*I/(S + I)"])
def test_a_label_before_the_sexes_changes_nothing(rate):
    sexes = '[groups.sex]\nshares = { f = 0.3, m = 0.7 }\nmixing = "opposite"\n'
    flows = infection(rate), RECOVERY, '{ to = "S[f]", rate = 500 }'
    assert cases(sir(*flows, groups=LABEL + sexes)) == pytest.approx(cases(sir(*flows, groups=sexes)))


def test_a_label_is_still_one_once_saved_by_this_release_or_the_last():
    record = to_record(sir(infection("S*I/N"), RECOVERY, groups=LABEL + RISK))
    assert from_record(record).outline.groups.labels == [0]
    record["definition"]["groups"]["label"] |= {"activity": {}, "mixing": "proportionate", "assortative": 0.0}
    assert from_record(record).outline.groups.labels == [0]
    assert sir(infection("S*I/N"), groups=LABEL + 'mixing = "proportionate"').outline.groups.labels == []


def test_contacts_that_do_not_balance_are_named():
    quiet = "[groups.g]\nshares = { a = 0.5, b = 0.5 }\nactivity = { a = 0, b = 1 }\n"
    (remark,) = slips(sir(infection("S*I/N"), RECOVERY, groups=quiet + "mixing = [[0.5, 0.5], [0.5, 0.5]]"))
    assert "(b) has 2,500 contacts with (a) for every 0" in remark
    assert not slips(sir(infection("S*I/N"), RECOVERY, groups=quiet))


def test_births_into_every_age_are_named():
    ages = (
        '[groups.age]\nshares = { young = 0.5, old = 0.5 }\nmoves = [{ from = "young", to = "old", per_person = 1 }]\n'
    )
    (remark,) = slips(sir(infection("S*I/N"), '{ to = "S", rate = 9 }', groups=ages))
    assert "no `entry`" in remark
    assert "some join old" in remark
    assert not slips(sir(infection("S*I/N"), '{ to = "S", rate = 9 }', groups=ages + "entry = { young = 1 }"))
    assert not slips(sir(infection("S*I/N"), '{ to = "S[young]", rate = 9 }', groups=ages))


@pytest.mark.parametrize("groups", [RISK, RISK + LABEL, "[groups.risk]\nshares = { low = 0.9, high = 0.1 }\n"])
def test_a_flow_from_a_part_takes_its_compartment_for_that_part(groups):
    model = sir('{ from = "S[high]", to = "R", rate = "0.1*S" }', groups=groups, start="S = 10000, I = 0, R = 0")
    assert cases(model) == pytest.approx(1000 * (1 - np.exp(-3)), rel=1e-6)


def test_the_formula_for_r0_keeps_a_parameter_that_happens_to_be_one():
    recovery = '{ from = "I", to = "R", per_person = "gamma" }'
    parameters = 'parameters = { beta = 1, gamma = { by = "label", value = { a = 0.5, b = 0.25 } } }\n'
    model = sir(infection("beta*S*I/N"), recovery, groups=parameters + "groups.label.shares = { a = 0.8, b = 0.2 }")
    assert "beta" in {symbol.name for symbol in closed_form(model).r0.free_symbols}


@pytest.mark.parametrize("response", ["(1 - 0.5*step(I - 100))", "exp(-30*I/N)", "1/(1 + I/200)"])
def test_imported_cases_leave_a_response_to_the_whole_population(response):
    as_product, *others = (
        cases(sir(*map(infection, rates), RECOVERY))
        for rates in (
            [f"S*(0.8*I/N + 1e-4)*{response}"],
            [f"{response}*(1e-4 + 0.8*I/N)*S"],
            [f"S*0.8*I/N*{response} + 1e-4*S*{response}"],
            [f"S*0.8*I/N*{response}", f"1e-4*S*{response}"],
        )
    )
    assert others == pytest.approx([as_product] * 3, rel=1e-5)


@pytest.mark.parametrize("response", ["", "*exp(-9*I/N)"])
def test_a_total_may_be_a_sum_a_difference_or_a_population(response):
    head = 'infected = ["I"]\npopulations = { Active = ["S", "I"] }'
    named, *others = (
        cases(sir(infection(f"0.8*S*I/{total}{response}"), RECOVERY, head=head))
        for total in ("Active", "(S + I)", "(N - R)")
    )
    assert others == pytest.approx([named] * 2, rel=1e-6)


def test_a_contact_that_infects_nobody_is_said_to_have_the_activity():
    uptake = '{ from = "S", to = "R", rate = "0.5*S*I/N" }'
    (said,) = slips(sir(infection("0.8*S*I/N"), RECOVERY, uptake))
    assert said.startswith("flow 3")
    assert "taken as a contact" in said
