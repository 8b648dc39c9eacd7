"""Features that come last, because they rewrite the flows of the others."""

from .building import add_flow, add_infected, feature, parameter, recovery
from .groups import some_grouping


@feature(0.2)
def several_targets(case, draw):
    """An infection, a recovery or the end of a stay, or a birth. Its share may go by group."""
    births = [flow for flow in case.flows if "from" not in flow and flow["to"] == "S" and "crowding" not in case.tags]
    flow = draw.one(case.flows[0], recovery(case), *births)
    other = draw.one("Q", "F", "W") if "from" in flow else "W"
    case.model["initial"][other] = 0
    if other == "Q":  # infected, but in isolation
        add_infected(case, "Q")
        add_flow(case, "Q", "S", "0.5")
    elif other == "F":
        case.model["counters"].append("F")
    else:  # immune for a while
        add_flow(case, "W", "S", "0.2")
    if flow is case.flows[0] and other != "Q":
        case.tags.add("traced")
    share = draw.one(0.75, draw.number(0.6, 0.9), "by group")
    if share == "by group":
        name, groups = some_grouping(case, draw)
        share = {"by": name, "value": {own: draw.number(0.6, 0.9) for own in groups}}
    usual, rest = (0.75, 0.25) if share == 0.75 else (parameter(case, "usual", share), "1 - usual")
    flow["to"] = {flow["to"]: usual, other: rest}


@feature(0.1, tags=["no R0"])
def imported_cases(case, draw):
    if draw.random() < 0.7:
        case.flows[0]["per_person"] += f" + {draw.number(0.001, 0.02)}"
    else:
        add_flow(case, None, "I", rate=str(draw.one(5, 20)))


@feature(0.3)
def force_as_a_quantity(case, draw):
    case.model["quantities"]["force"], case.flows[0]["per_person"] = case.flows[0]["per_person"], "force"


@feature(0.5)
def whole_terms(case, draw):
    """`rate` in the place of `per_person`, as papers write it."""
    for flow in case.flows:
        if "per_person" in flow and flow["from"] != "*" and draw.random() < 0.7:
            each = flow.pop("per_person")
            flow["rate"] = f"{flow['from']}*({each})" if " + " in each else f"{each}*{flow['from']}"


@feature(0.04, tags=["no R0"])
def infected_not_named(case, draw):
    case.model["infected"] = []
    for change in case.model["change"]:
        change |= {key: change[key].replace("prevalence", "I/N") for key in change.keys() & {"when", "until"}}
