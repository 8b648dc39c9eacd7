"""Groups. A model has two groupings at most, so that a law may add a third."""

from .building import add_flow, feature, multiply, parameter, recovery, some_move, treated


@feature(0.2, tags=["sex", "unbalanced"], clashes=["places"])
def sexes(case, draw):
    case.groupings["sex"] = {"shares": {"f": 0.5, "m": 0.5}, "mixing": "opposite"}


@feature(0.35)
def risk_groups(case, draw):
    risk = {"shares": {"low": 0.75, "high": 0.25}, "activity": {"low": 0.5, "high": draw.one(1.5, 2)}}
    case.groupings["risk"] = risk | draw.one({}, {"assortative": draw.number(0.1, 0.7)})
    if draw.random() < 0.4:
        case.groupings["risk"]["moves"] = [
            {"from": "high", "to": "low", "per_person": str(draw.number(0.1, 0.4))},
            {"from": "low", "to": "high", "per_person": str(draw.number(0.05, 0.1))},
        ]


@feature(0.12, tags=["places", "unbalanced"], clashes=["sex", "age"])
def mixing_matrix(case, draw):
    shares = draw.one({"north": 0.25, "south": 0.75}, {"north": 0.25, "south": 0.5, "west": 0.25})
    weights = [[draw.randint(1, 4) + 4 * (own == other) for other in shares] for own in shares]
    rows = [[weight / sum(row) for weight in row] for row in weights]
    case.groupings["town"] = {"shares": shares, "mixing": rows} | draw.one({}, {"assortative": 0.25})


@feature(0.1, tags=["places", "unbalanced"], clashes=["sex", "age", "places"])
def contact_matrix(case, draw):
    """The case holds each setting's numbers by name. `answers` writes them to files, in the ways that surveys do."""
    shares = draw.one({"child": 0.25, "adult": 0.75}, {"child": 0.25, "adult": 0.5, "elder": 0.25})
    settings = [
        {"values": {own: {other: draw.randint(1, 4 + 4 * (own == other)) / 12 for other in shares} for own in shares}}
        | draw.one({}, {"participants": "columns"})
        for _ in range(draw.randint(1, 2))
    ]
    if len(settings) > 1:
        settings[1]["weight"] = draw.one(0.5, parameter(case, "attendance", draw.number(0.2, 0.8)))
    case.groupings["cohort"] = {"shares": shares, "contacts": settings} | draw.one({}, {"balance": True})


@feature(0.15, tags=["age"], clashes=["places", "sex"])
def ageing(case, draw):
    """A label whose groups drift."""
    moves = [{"from": "young", "to": "old", "per_person": str(draw.number(0.1, 0.3))}]
    if "births" in case.tags:
        moves += draw.one([], [{"from": "old", "per_person": "0.05"}])
    else:
        moves.append({"from": "old", "to": "young", "per_person": "0.1"})
    case.groupings["age"] = {"shares": {"young": 0.75, "old": 0.25}, "moves": moves}
    if draw.random() < 0.5:
        case.groupings["age"]["entry"] = {"young": 1, "old": 0}
    else:
        for flow in case.flows:
            if "from" not in flow and flow["to"] == "S":
                flow["to"] = "S[young]"


def some_grouping(case, draw):
    if not case.groupings:
        risk_groups.add(case, draw)
    name = draw.choice(list(case.groupings))
    return name, list(case.groupings[name]["shares"])


@feature(0.12)
def other_entry_shares(case, draw):
    name, groups = some_grouping(case, draw)
    weights = [draw.randint(1, 3) for _ in groups]
    case.groupings[name]["entry"] = {own: weight / sum(weights) for own, weight in zip(groups, weights, strict=True)}


@feature(0.2)
def parameter_by_group(case, draw):
    name, groups = some_grouping(case, draw)
    values = {"by": name, "value": {own: draw.number(0.5, 1.5) for own in groups}}
    multiply(some_move(case, draw), parameter(case, "relative", values))


@feature(0.15)
def stay_by_group(case, draw):
    """With a hidden chain and a named distribution, each group has a shape of its own."""
    if duration := recovery(case).get("duration"):
        name, groups = some_grouping(case, draw)
        factor = parameter(case, "lingering", {"by": name, "value": {own: draw.number(0.9, 1.2) for own in groups}})
        own_shapes = "distribution" in duration and "hidden chain" in case.tags
        for key in duration.keys() & ({"mean"} if own_shapes else {"mean", "sd"}):
            duration[key] = f"({duration[key]})*{factor}"


@feature(0.1)
def cases_in_one_group(case, draw):
    name, groups = some_grouping(case, draw)
    case.model["initial"]["I"] = {"by": name, "value": {draw.choice(groups): case.model["initial"]["I"]}}


@feature(0.1)
def flow_of_one_group(case, draw):
    _, groups = some_grouping(case, draw)
    add_flow(case, f"I[{draw.choice(groups)}]", treated(case), parameter(case, "outreach", draw.number(0.1, 0.6)))


@feature(0.05, tags=["unbalanced"])
def contact_between_parts(case, draw):
    _, (own, other, *_) = some_grouping(case, draw)
    add_flow(case, f"S[{own}]", case.flows[0]["to"], f"beta*{draw.number(0.1, 0.4)}*I[{other}]/N[{other}]")
