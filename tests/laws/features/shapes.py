"""Shapes of transmission, and rates that switch with the state."""

from tests.laws.case import CONTACTS, PEOPLE

from .building import add_flow, feature, multiply, transmissions, treated


@feature(0.15, tags=["not pairs"], clashes=["not pairs", "factor"])
def per_act(case, draw):
    acts = draw.one(2, 20)
    shape = draw.one(f"{acts}*(1 - exp(-X/{acts}))", f"(1 - (1 - 0.2*X/{acts})**{acts})*5", f"tanh({acts}*X)/{acts}")
    for flow in transmissions(case):
        flow["per_person"] = CONTACTS.sub(lambda share: shape.replace("X", share[0]), flow["per_person"])


@feature(0.08, tags=["factor"], clashes=["not pairs"])
def saturating_force(case, draw):
    """The divisor is a factor of a sum over pairs, so its share is that of the whole population."""
    flow, strength = case.flows[0], draw.one(1, 5)
    flow["per_person"] = CONTACTS.sub(rf"\g<0>/(1 + {strength}*(\1)/N)", flow["per_person"])


@feature(0.1, tags=["factor"], clashes=["not pairs", "grows"])
def mass_action(case, draw):
    for flow in transmissions(case):
        flow["per_person"] = CONTACTS.sub(rf"\g<0>*N/{PEOPLE}", flow["per_person"])


@feature(0.15, tags=["factor"], clashes=["not pairs"])
def caution_with_prevalence(case, draw):
    case.model["quantities"]["P"] = "I/N"
    multiply(case.flows[0], f"exp(-{draw.one(1, 3)}*{draw.one('P', 'I/N')})")


# Switches on the state. Two at once have no one answer where both slide, so a model has one at most.


@feature(0.06, tags=["switch", "factor"], clashes=["switch", "not pairs"])
def lockdown(case, draw):
    multiply(case.flows[0], f"(1 - {draw.number(0.6, 0.9)}*step(I - {draw.one(300, 400)}))")


@feature(0.05, tags=["switch"], clashes=["switch"])
def treatment_slots(case, draw):
    add_flow(case, "I", treated(case), rate=f"{draw.number(0.5, 1)}*I*step({draw.one(50, 150)} - T)")


@feature(0.03, tags=["switch", "no R0"], clashes=["switch"])
def daily_doses(case, draw):
    add_flow(case, "S", "V", rate=f"{draw.one(300, 600)}*step(S - 20)")
