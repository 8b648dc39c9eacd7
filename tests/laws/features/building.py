"""The plain model that features are added to, and the steps that they share."""

from collections.abc import Callable
from dataclasses import dataclass
from random import Random

from tests.laws.case import DURATION, PEOPLE, Case, formula_key


class Draw(Random):
    def number(self, low, high):
        return float(f"{self.uniform(low, high):.3g}")

    def one(self, *choices):
        return self.choice(choices)

    def time(self, case):
        """Early in the run, and never an output time."""
        return case.start + self.randrange(DURATION // 2) + self.one(0.3125, 0.5625, 0.8125)


@dataclass(frozen=True)
class Feature:
    add: Callable[[Case, Draw], None]
    chance: float
    tags: frozenset[str]
    clashes: frozenset[str]


def feature(chance, tags=(), clashes=()):
    """`chance` is that of a model having it."""
    return lambda add: Feature(add, chance, frozenset(tags), frozenset(clashes))


def plain_case(seed, draw):
    """SIS or SIR. Every term of transmission, here and in the features, has the factor `beta`."""
    start, cases = draw.one(0, 0, 1990), draw.one(64, 128, 256)
    model = {"t_start": start, "t_end": start + DURATION, "infected": ["I"], "counters": []}
    model |= {"initial": {"S": PEOPLE - cases, "I": cases}, "parameters": {}, "quantities": {}, "groups": {}}
    case = Case(seed, model | {"flow": [], "change": [], "rule": []})
    add_flow(case, "S", "I", f"{parameter(case, 'beta', draw.number(0.9, 2.2))}*{{I}}")
    add_flow(case, "I", draw.one("S", "R"), parameter(case, "gamma", draw.number(0.3, 0.7)))
    return case


def parameter(case, name, value):
    case.model["parameters"][name] = value
    return name


def add_flow(case, origin, target, per_person=None, **keys):
    if target and "[" not in target:
        case.model["initial"].setdefault(target, 0)
    flow = {"from": origin, "to": target, "per_person": per_person, **keys}
    case.flows.append({key: value for key, value in flow.items() if value is not None})


def add_infected(case, name):
    case.model["initial"].setdefault(name, 0)
    if name not in case.model["infected"]:
        case.model["infected"].append(name)


def transmissions(case):
    return [flow for flow in case.flows if "beta" in flow.get("per_person", "") and "{" in flow["per_person"]]


def recovery(case):
    return case.flows[1]


def multiply(flow, factor):
    flow[formula_key(flow)] += f"*{factor}"


def some_move(case, draw):
    """A flow between two compartments; as often as not, the transmission."""
    moves = [flow for flow in case.flows if "from" in flow and "to" in flow and formula_key(flow)]
    return draw.one(case.flows[0], draw.choice(moves))


def treated(case):
    """The compartment T, whose members are infected and, unless a feature says otherwise, die slowly."""
    if "T" not in case.model["initial"]:
        add_infected(case, "T")
        add_flow(case, "T", None, parameter(case, "omega", 0.15))
    return "T"


def campaign(case, draw, per_person):
    origin = draw.one("S", "I")
    add_flow(case, origin, "V" if origin == "S" else treated(case), per_person)
