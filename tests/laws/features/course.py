"""The course of infection, and births, deaths and counters."""

from tests.laws.case import PEOPLE

from .building import add_flow, add_infected, feature, multiply, parameter, recovery, transmissions, treated


@feature(0.2)
def acute_stage(case, draw):
    add_infected(case, "A")
    infectious = f"{parameter(case, 'acute', draw.number(2, 5))}*A"
    add_flow(case, "A", "I", parameter(case, "settling", draw.number(2, 4)))
    case.flows[0] |= {"to": "A", "per_person": f"beta*0.5*{{I + {infectious}}}"}


@feature(0.15)
def named_routes(case, draw):
    """Two named flows between the same two compartments."""
    add_infected(case, "C")
    add_flow(case, "I", "C", parameter(case, "onset", draw.number(0.8, 2)))
    add_flow(case, "C", None, parameter(case, "ending", draw.number(0.2, 0.4)))
    multiply(case.flows[0], "2")
    case.flows[0]["name"] = "by_early"
    add_flow(case, "S", case.flows[0]["to"], f"beta*{draw.number(0.2, 0.5)}*{{C}}", name="by_late")


@feature(0.1)
def reinfection(case, draw):
    recovery(case)["to"] = "R"
    case.model["initial"].setdefault("R", 0)
    add_flow(case, "R", case.flows[0]["to"], f"beta*{draw.number(0.1, 0.6)}*{{I}}")


@feature(0.2)
def latency(case, draw):
    add_infected(case, "E")
    add_flow(case, "E", case.flows[0]["to"], parameter(case, "sigma", draw.number(1, 3)))
    for flow in transmissions(case):
        flow["to"] = "E"


@feature(0.2)
def waning(case, draw):
    if "R" in case.living:
        add_flow(case, "R", "S", parameter(case, "waning", draw.number(0.1, 0.5)))


@feature(0.15)
def vaccination(case, draw):
    add_flow(case, "S", "V", parameter(case, "uptake", draw.number(0.05, 0.3)))
    add_flow(case, "V", "S", parameter(case, "lapse", draw.number(0.2, 0.6)))
    add_flow(case, "V", case.flows[0]["to"], f"beta*{draw.number(0.1, 0.5)}*{{I}}")


@feature(0.12, tags=["stay"], clashes=["stay"])
def infection_for_life(case, draw):
    """Treatment is the only way out of I, and it lasts for life, or nearly."""
    add_infected(case, "T")
    recovery(case)["to"] = "T"
    if draw.random() < 0.5:
        add_flow(case, "T", None, parameter(case, "omega", 0.02))


@feature(0.2)
def treatment(case, draw):
    add_flow(case, "I", treated(case), parameter(case, "tau", draw.number(0.1, 0.5)), name="diagnoses")
    add_flow(case, "T", "I", parameter(case, "dropout", draw.number(0.05, 0.3)))


@feature(0.12, tags=["traced"])
def tracing_by_contact(case, draw):
    """A flow between the infected that a partner causes."""
    add_flow(case, "I", treated(case), parameter(case, "testing", draw.number(0.1, 0.3)))
    add_flow(case, "I", "T", f"{parameter(case, 'trace', draw.one(2, 8, 20))}*{{T}}", name="traced")


@feature(0.12)
def saturating_treatment(case, draw):
    add_flow(case, "I", treated(case), rate=f"{draw.number(0.2, 0.6)}*I/(1 + I/{draw.one(100, 400)})")


@feature(0.12, tags=["kink"])
def capped_treatment(case, draw):
    rate, cap = draw.number(0.2, 0.6), draw.one(20, 60)
    if draw.random() < 0.5:
        add_flow(case, "I", treated(case), rate=f"min({rate}*I, {cap})")
    else:
        case.model["quantities"]["covered"] = f"min(1, {cap}/({rate}*I + 1))"
        add_flow(case, "I", treated(case), f"{rate}*covered")


@feature(0.1)
def crowded_clinics(case, draw):
    """Multiplied out, this has a negative term that looks like a contact."""
    add_flow(case, "I", treated(case), rate=f"{draw.number(0.1, 0.4)}*I*(1 - T/{8 * PEOPLE})")


@feature(0.25, tags=["stay"], clashes=["stay"])
def stages(case, draw):
    recovery(case)["duration"] = {"mean": f"1/{recovery(case).pop('per_person')}", "stages": draw.one(2, 3)}


@feature(0.1, tags=["stay", "hidden chain"], clashes=["stay"])
def spread_of_a_stay(case, draw):
    del recovery(case)["per_person"]
    recovery(case)["duration"] = {"mean": 2, "sd": draw.one(1.2, 3)}


@feature(0.08, tags=["stay"], clashes=["stay"])
def gamma_stay(case, draw):
    """Its shape is whole, so the docs give its stages."""
    mean = f"1/{recovery(case).pop('per_person')}"
    recovery(case)["duration"] = {"distribution": "gamma", "mean": mean, "sd": f"{mean}/{draw.one(2, 3)}**0.5"}


@feature(0.1, tags=["stay", "hidden chain"], clashes=["stay"])
def named_stay(case, draw):
    del recovery(case)["per_person"]
    name, sd = draw.one(("weibull", 1.4), ("weibull", 2.4), ("gamma", 1.3), ("gamma", 2.3), ("lognormal", 2.1))
    sd = draw.one(sd, parameter(case, "spread", sd))
    recovery(case)["duration"] = {"distribution": name, "mean": 2, "sd": sd}


# Births, deaths and counters


@feature(0.45, tags=["births"], clashes=["births"])
def births_and_deaths(case, draw):
    add_flow(case, None, "S", rate=f"{parameter(case, 'mu', draw.number(0.08, 0.25))}*{PEOPLE}")
    add_flow(case, "*", None, "mu")


@feature(0.1, tags=["births", "grows"], clashes=["births"])
def births_in_proportion(case, draw):
    add_flow(case, None, "S", rate=f"{draw.one(0.8, 1, 1.2)}*{parameter(case, 'mu', draw.number(0.08, 0.2))}*N")
    add_flow(case, "*", None, "mu")


@feature(0.1, tags=["births", "crowding", "kink"], clashes=["births"])
def logistic_births(case, draw):
    """They may start above their capacity, where the entry is negative."""
    capacity = parameter(case, "capacity", draw.one(0.5, 0.75, 1.25) * PEOPLE)
    add_flow(case, None, "S", rate=f"{draw.number(0.8, 1.2)}*S*(1 - N/{capacity})")
    add_flow(case, "*", None, parameter(case, "mu", draw.number(0.05, 0.1)))


@feature(0.06, tags=["unmixed"])
def infected_births(case, draw):
    add_flow(case, None, "I", rate=f"beta*{draw.number(0.01, 0.04)}*I")


@feature(0.3)
def deaths_from_infection(case, draw):
    counted = draw.random() < 0.5
    case.model["counters"] += ["D"] if counted else []
    add_flow(case, "I", "D" if counted else None, parameter(case, "delta", draw.number(0.05, 0.3)))


@feature(0.1)
def running_total(case, draw):
    case.model["counters"].append("K")
    add_flow(case, None, "K", rate=f"{draw.number(0.05, 0.3)}*I")
    case.model["initial"]["K"] = draw.one(0, 64)
