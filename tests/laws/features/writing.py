"""Features that come last, because they rewrite the flows of the others."""

from .building import add_flow, feature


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
