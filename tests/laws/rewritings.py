"""Other ways to write a case, which leave its meaning as it is. Each changes the copy that it is given."""

import re

import sympy

from .case import CONTACTS, as_written, by_target, formula_key, with_texts, with_words


def labelled(case, draw):
    """With a grouping that no rate uses, before or after the others."""
    label = {"shares": draw.one({"a": 0.75, "b": 0.25}, {"a": 0.25, "b": 0.75})}
    if draw.random() < 0.7:
        label["entry"] = draw.one({"a": 0.4, "b": 0.6}, {"a": 1, "b": 0})
    if draw.random() < 0.5:
        label["moves"] = [{"from": "a", "to": "b", "per_person": str(draw.number(0.1, 0.5))}]
    case.model["groups"] = draw.one(case.groupings | {"label": label}, {"label": label} | case.groupings)
    if "placed" in case.network:
        case.network["placed"].append("label")


# The form of a rate


def _with_formulas(case):
    return [(flow, formula_key(flow)) for flow in case.flows if formula_key(flow)]


def _whole_term(flow):
    return flow["rate"] if "rate" in flow else f"{flow['from']}*({flow['per_person']})"


def multiplied_out(case, draw):
    for flow, key in _with_formulas(case):
        if flow.get("from") != "*" and "[" not in (term := as_written(_whole_term(flow))):
            calls = set(re.findall(r"(\w+)\(", term))
            names = {
                own: (sympy.Function if own in calls else sympy.Symbol)(own) for own in re.findall(r"[a-zA-Z]\w*", term)
            }
            del flow[key]
            flow["rate"] = str(sympy.expand_mul(sympy.parse_expr(term, names), deep=False))


def shares_apart(case, draw):
    """(I + w*A)/N as I/N + w*A/N, and I/N as (1/N)*I."""

    def apart(share):
        terms = share[1].split(" + ")
        return f"({' + '.join(draw.one(f'{term}/N', f'(1/N)*{term}') for term in terms)})"

    case.model = with_texts(case.model, lambda text: CONTACTS.sub(apart, text))


def split_in_two(case, draw):
    one_flow_for_each_target(case, draw)
    for flow, key in _with_formulas(case):
        case.flows.append(flow | {key: f"0.75*({flow[key]})"})
        flow[key] = f"({flow[key]})/4"


def through_quantities(case, draw):
    for k, (flow, key) in enumerate(_with_formulas(case)):
        case.model["quantities"][f"q{k}"], flow[key] = flow[key], f"q{k}"


def times_one(case, draw):
    case.model["parameters"]["one"] = 1
    for flow, key in _with_formulas(case):
        flow[key] = draw.one("1*(X)", "(X)*one", "(X)/one", "(X)*exp(0)", "(X)*(2 - one)").replace("X", flow[key])


def one_flow_for_each_target(case, draw):
    """Not for a duration, of which a compartment has only one."""
    for flow, key in _with_formulas(case):
        if isinstance(flow.get("to"), dict):
            case.flows.remove(flow)
            case.flows.extend(flow | {"to": to, key: f"({share})*({flow[key]})"} for to, share in flow["to"].items())


def as_equations(case, draw):
    """Flows with a name, a duration, a part or a counter stay as they are, since equations cannot say those."""
    terms, kept = {name: [] for name in case.living}, []
    one_flow_for_each_target(case, draw)
    for flow in case.flows:
        ends = {flow.get("from"), *(own.get("to") for own in by_target(flow))} - {None, "*"}
        lacks_its_origin = "step(S" in flow.get("rate", "") or flow.get("rate", "").startswith("min(")
        if "name" in flow or "duration" in flow or not ends <= set(terms) or lacks_its_origin:
            kept.append(flow)
            continue
        for origin in case.living if flow.get("from") == "*" else [flow.get("from")]:
            term = _whole_term(flow | {"from": origin})
            for end, sign in ((origin, "-"), (flow.get("to"), "+")):
                if end:
                    terms[end].append(f"{sign} ({term})")
    case.model |= {"flow": kept, "equations": {name: " ".join(["0", *own]) for name, own in terms.items()}}


FORMS = (multiplied_out, shares_apart, split_in_two, through_quantities, times_one, as_equations)


# Names, order and the clock


def _shuffled(table, draw):
    return dict(draw.sample(list(table.items()), len(table)))


def reordered(case, draw):
    """Not the groupings, because a partner is chosen in their order; nor sexes that take a graph's sides in order."""
    draw.shuffle(case.flows)
    draw.shuffle(case.model["infected"])
    for key in ("initial", "parameters"):
        case.model[key] = _shuffled(case.model[key], draw)
    for name, own in case.groupings.items():
        if isinstance(own.get("mixing"), list):
            rows = zip(own["shares"], own["mixing"], strict=True)
            own["mixing"] = {group: dict(zip(own["shares"], row, strict=True)) for group, row in rows}
        if not (name == "sex" and "two-sex" in case.network.get("spec", "")):
            own["shares"] = dict(reversed(own["shares"].items()))


def renamed(case, draw):
    """The compartments exchange their names, so that S may well be infected."""
    old = list(case.model["initial"])
    new = dict(zip(old, draw.sample(old, len(old)), strict=True)) | {"beta": "λ", "gamma": "lambda"}
    others = [*case.events, *(rule["name"] for rule in case.model["rule"] if "name" in rule)]
    others += [name for grouping, own in case.groupings.items() for name in (grouping, *own["shares"])]
    new |= {name: f"{draw.choice('axz')}{k}" for k, name in enumerate(others)}
    case.model = with_texts(case.model, lambda text: with_words(text, new), keys=True)
    case.network = with_texts(case.network, lambda text: with_words(text, new), keys=True)
    for duration in (
        flow["duration"] for flow in case.flows if flow.get("duration", {}).get("distribution") == "lambda"
    ):
        duration["distribution"] = "gamma"  # it is not the parameter
    case.old_names = {name: before for before, name in new.items()}


def _on_another_clock(case, unit, shift):
    """The old time is unit × (the new time - shift)."""
    model = case.model = with_texts(case.model, lambda text: with_words(text, {"t": f"({unit}*(t - {shift}))"}))

    def length(time):
        return f"({time})/{unit}" if isinstance(time, str) else time / unit

    def moment(time):
        return f"{length(time)} + {shift}" if isinstance(time, str) else length(time) + shift

    model["t_start"], model["t_end"] = moment(case.start), moment(case.end)
    for own in model["parameters"].values():
        if isinstance(own, dict) and "times" in own:
            own["times"] = list(map(moment, own["times"]))
    for own in (*model["change"], *model["rule"]):
        own |= {key: length(own[key]) for key in ("over", "delay", "lookback") if key in own}
        own |= {"at": moment(own["at"])} if "at" in own else {}
    for flow in [*case.flows, *(move for own in case.groupings.values() for move in own.get("moves", []))]:
        if key := formula_key(flow):
            flow[key] = f"{unit}*({flow[key]})"
        else:
            flow["duration"] |= {key: length(own) for key, own in flow["duration"].items() if key in ("mean", "sd")}
    for kind in case.network.get("partnership", []):
        kind["duration"] /= unit
    if "turnover" in case.rules:
        case.rules["turnover"] *= unit


def in_another_unit(case, draw):
    """A power of two, so that a change at an output time stays exactly there."""
    _on_another_clock(case, draw.one(2.0**-9, 2.0**-4, 2.0**6), 0)


def shifted(case, draw):
    _on_another_clock(case, 1, draw.one(-case.start - 3, 25, 2000))


NAMES_AND_CLOCKS = (renamed, reordered, in_another_unit, shifted)


def with_an_idle_change(case, draw):
    """A step or a ramp to the value that a parameter has, or a move of nobody."""
    idle = {"set": {"beta": case.model["parameters"]["beta"]}, "over": draw.one(0, 2)}
    nobody = {"move": [{"from": "I", "to": "S", "share": 0}]}
    case.model["change"].append({"at": draw.time(case)} | draw.one(idle, idle, idle | nobody))


def with_an_idle_rule(case, draw):
    """Its chance is 0, as a number or as a parameter. It comes first, so it is the first to try each partner."""
    case.model["parameters"]["never"] = 0
    action = draw.one({"from": "S", "to": "I"}, {"from": "I", "to": "S", "lookback": 1}, {"separate": True})
    rule = {"when": draw.choice(case.flows[:2]).setdefault("name", "watched"), "chance": draw.one(0, "never")}
    case.model["rule"].insert(0, rule | action | {"delay": draw.one(0, 0.5)})


def with_an_idle_trigger(case, draw):
    """It never fires. It would set a parameter that other changes set, if there is one."""
    when = draw.one("I > N", "S < 0", "deaths < 0 or I/N > 1.5", f"I >= 0 and t > {case.end + 1}")
    name = draw.choice([name for change in case.model["change"] for name in change.get("set", ())] or ["beta"])
    change = {"when": when, "set": {name: 0}, "move": [{"from": "I", "to": "S", "share": 1}]}
    case.model["change"].insert(0, change | draw.one({}, {"until": "I < 0"}, {"over": 1}))


def with_triggers_for_times(case, draw):
    """A change at a time is one that waits for that time."""
    with_an_idle_change(case, draw)
    for change in (own for own in case.model["change"] if "when" not in own):
        change["when"] = f"t >= {change.pop('at')}"
