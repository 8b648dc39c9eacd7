"""Triggers, limited and targeted campaigns, and rules."""

from .building import add_flow, feature, multiply, parameter, some_move, treated
from .groups import some_grouping

_TRIGGER = ("time", "trigger", "dependent")
_RULES = ("rules", "dependent")


def _condition(case, draw):
    """One that most epidemics meet. Its numbers are not whole, so that no count stays at one."""
    cases, groups = draw.one(290.5, 370.5), [name for own in case.groupings.values() for name in own["shares"]]
    events = draw.choice(["infections", *(flow["name"] for flow in case.flows if "name" in flow)])
    return draw.one(
        f"I >= {parameter(case, 'alarm', cases)}",
        f"prevalence > {draw.number(0.11, 0.2)}",
        f"{events} >= {cases}",
        f"I > {cases} and t >= {draw.time(case)}",
        f"S < 0.67*N or deaths >= {cases}",
        f"I[{draw.choice(groups)}] >= {cases / 2}" if groups else f"I + 0.1*S >= {cases + 200}",
    )


def _places(case, draw):
    """The ends of a move. A fixed number of the infected makes their lives depend on each other."""
    origin, target = draw.one(("S", "V"), ("S", "V"), ("I", "T"), (["S", "I"], "V"))
    case.model["initial"].setdefault(treated(case) if target == "T" else target, 0)
    if "I" in origin:
        case.tags.add("dependent")
    return {"from": origin, "to": target}


@feature(0.08, tags=_TRIGGER)
def trigger(case, draw):
    multiply(some_move(case, draw), parameter(case, "alert", 1))
    new = draw.one(draw.number(0.2, 1.8), "alert/2")
    change = {"when": _condition(case, draw), "over": draw.one(0, 0, 1.5), "set": {"alert": new}}
    case.model["change"].append(change | draw.one({}, {}, {"at": draw.time(case)}))


@feature(0.06, tags=_TRIGGER)
def on_and_off(case, draw):
    """Distancing between two levels. It may bring a campaign each time, or meet a timed change of its parameter."""
    multiply(case.flows[0], parameter(case, "distance", 1))
    when, until = draw.one(("I >= 330.5", "I <= 250.5"), ("prevalence >= 0.151", "prevalence < 0.111"))
    change = {"when": when, "until": until, "over": draw.one(0, 0, 0.5), "set": {"distance": "distance/8"}}
    if draw.random() < 0.4:
        change["move"] = [_places(case, draw) | draw.one({"share": 0.1}, {"count": 60})]
    case.model["change"].append(change)
    if draw.random() < 0.4:
        case.model["change"].append(
            {"at": draw.time(case), "over": draw.one(0, 2), "set": {"distance": "1.25*distance"}}
        )


@feature(0.04, tags=_TRIGGER)
def reactive_campaign(case, draw):
    move = _places(case, draw) | draw.one({"share": 0.4}, {"count": 500}) | {"name": "reached"}
    case.model["change"].append({"when": _condition(case, draw), "move": [move]})


@feature(0.06, tags=["time"])
def limited_campaign(case, draw):
    """There may be more places than people."""
    amount = draw.one({"count": draw.one(100, 900.5)}, {"count": parameter(case, "doses", 3000)}, {"share": 0.3})
    order = {"order": "random"} if "share" in amount else {}
    move = _places(case, draw) | amount | order | draw.one({}, {"name": "dosed"})
    case.model["change"].append({"at": draw.one(draw.time(case), case.start, case.start + 2), "move": [move]})


@feature(0.06, tags=["time", "targeted"])
def targeted_campaign(case, draw):
    amount = draw.one({"count": draw.one(100, 600)}, {"share": 0.3})
    move = _places(case, draw) | amount | {"order": draw.one("degree", "partner")} | draw.one({}, {"name": "chosen"})
    case.model["change"].append({"at": draw.one(draw.time(case), case.start), "move": [move]})


# Rules. `networks` fits their `kinds` to the case's network.


def _index_cases(case, draw):
    """The name of a flow of diagnoses."""
    if not any(flow.get("name") == "found" for flow in case.flows):
        add_flow(case, "I", treated(case), parameter(case, "finding", draw.number(0.2, 0.5)), name="found")
    return "found"


def _add_rule(case, draw, when, origin, target, **keys):
    """Its chance is 1, a number, a parameter by group or, if rates vary already, a formula of time."""
    chance = draw.one(1, draw.number(0.2, 0.8), draw.number(0.2, 0.8), "by group", "in time")
    if chance == "by group":
        name, groups = some_grouping(case, draw)
        values = {"by": name, "value": {own: draw.number(0.1, 0.9) for own in groups}}
        chance = parameter(case, f"reach{len(case.model['rule'])}", values)
    elif chance == "in time":
        chance = f"0.5 + 0.4*tanh(t - {draw.time(case)})" if "time" in case.tags else 0.5
    if target:
        case.model["initial"].setdefault(target, 0)
    rule = {"when": when, "from": origin, "to": target, "chance": chance, **keys}
    rule |= draw.one({}, {}, {"kinds": [draw.one("steady", "casual")]})
    case.model["rule"].append({key: value for key, value in rule.items() if value is not None})


@feature(0.08, tags=_RULES)
def notification(case, draw):
    """In one step or along a chain, and perhaps with prophylaxis for the partners who are not infected."""
    when = draw.one(found := _index_cases(case, draw), [found, "notified"])
    _add_rule(case, draw, when, "I", "T", name="notified")
    if draw.random() < 0.5:
        _add_rule(case, draw, when, "S", "V", name=draw.one(None, "offered"))


@feature(0.06, tags=[*_RULES, "no pair theory"])
def late_notification(case, draw):
    """A delay, a look back or both. A second try comes later, for the partners that the first did not move."""
    when = draw.one(found := _index_cases(case, draw), [found, "recalled"])
    delay = draw.one(0.25, parameter(case, "wait", draw.number(0.05, 1)))
    times = draw.one({"delay": delay}, {"lookback": 1.5}, {"delay": delay, "lookback": draw.one(0.5, "2*wait")})
    _add_rule(case, draw, when, "I", "T", name="recalled", **times)
    if draw.random() < 0.4:
        _add_rule(case, draw, found, ["I", "S"], "V", delay=1.25)


@feature(0.05, tags=_RULES)
def separation(case, draw):
    name = draw.one(None, "parted")
    _add_rule(case, draw, _index_cases(case, draw), draw.one(None, "S"), None, separate=True, name=name)
    if "no pair theory" in case.tags:
        case.model["rule"][-1]["delay"] = draw.one(0, 0.5)


@feature(0.04, tags=_RULES)
def rule_of_any_flow(case, draw):
    """An infection, a birth, a death or the end of a stay sets it off."""
    flow = draw.choice([own for own in case.flows if "from" in own or own["to"] not in case.model["counters"]])
    _add_rule(case, draw, flow.setdefault("name", "noticed"), "S", "V", name="warned")


@feature(0.03, tags=[*_RULES, "time", "no pair theory"])
def ring_campaign(case, draw):
    """A campaign sets a rule off, whose count may then set off a change."""
    move = {"from": "I", "to": treated(case), "name": "screened"} | draw.one({"share": 0.5}, {"count": 100})
    case.model["change"].append({"at": draw.time(case), "move": [move]})
    origin = draw.one("S", "I")
    _add_rule(case, draw, "screened", origin, "V" if origin == "S" else "T", name="ringed", delay=draw.one(0, 0.25))
    if "trigger" in case.tags:
        multiply(case.flows[0], parameter(case, "fatigue", 1))
        case.model["change"].append({"when": "ringed >= 20.5", "set": {"fatigue": 1.5}})
