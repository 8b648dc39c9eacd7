"""Rates that change over time, and changes."""

import math

from tests.laws.case import DURATION

from .building import (
    add_flow,
    campaign,
    feature,
    multiply,
    parameter,
    some_move,
    treated,
)


@feature(0.15, tags=["time", "periodic"])
def seasons(case, draw):
    multiply(some_move(case, draw), f"(1 + {draw.number(0.2, 0.9)}*sin(2*pi*t + {draw.number(0, 6)}))")


@feature(0.12, tags=["time"])
def table_over_time(case, draw):
    times = sorted({draw.time(case) for _ in range(3)} | {case.end - 1})
    table = {"times": times, "values": [draw.number(0.3, 1.6) for _ in times]}
    multiply(some_move(case, draw), parameter(case, "trend", table))


@feature(0.08, tags=["time"])
def step_in_time(case, draw):
    case.cuts.append(at := draw.time(case))
    multiply(some_move(case, draw), f"(1 - {draw.number(0.2, 0.8)}*step(t - {at}))")


@feature(0.08, tags=["time", "periodic"])
def yearly_pulse(case, draw):
    width, middle = draw.one(0.01, 0.08, 0.5), draw.number(0.3, 0.7)
    campaign(case, draw, f"{0.15 / width}*step(cos(2*pi*(t - {middle})) - {math.cos(math.pi * width)})")
    case.cuts += [case.start + year + middle + side * width / 2 for year in range(DURATION) for side in (-1, 1)]


@feature(0.06, tags=["time"])
def short_window(case, draw):
    first, width = draw.time(case), draw.one(0.002, 0.02)
    campaign(case, draw, f"{0.6 / width}*step((t - {first})*({first + width} - t))")
    case.cuts += [first, first + width]


@feature(0.06, tags=["time"])
def narrow_peak(case, draw):
    middle, width = draw.time(case), draw.one(0.0005, 0.005)
    campaign(case, draw, f"{0.3 / width}*exp(-((t - {middle})/{width})**2)")
    case.cuts += [middle + k * width for k in range(-5, 6)]


@feature(0.15, tags=["time"])
def changed_parameter(case, draw):
    """A step or a ramp, and perhaps a second that takes over from it."""
    multiply(some_move(case, draw), parameter(case, "effort", 1))
    for at in sorted({draw.time(case), case.start + draw.randrange(1, 6)})[: draw.one(1, 2)]:
        case.model["change"].append({"at": at, "over": draw.one(0, 1.5, 3), "set": {"effort": draw.number(0.2, 1.8)}})


@feature(0.06, tags=["time"])
def formulas_in_changes(case, draw):
    """The second change compounds the first, perhaps in the middle of its ramp."""
    multiply(some_move(case, draw), parameter(case, "drive", 1))
    at = f"{case.start} + {parameter(case, 'lead', draw.time(case) - case.start)}"
    new = {"drive": f"drive*{parameter(case, 'boost', draw.number(0.4, 1.4))}"}
    case.model["change"].append({"at": at, "over": parameter(case, "span", draw.one(0, 1.5)), "set": new})
    case.model["change"].append({"at": f"{at} + 1", "over": draw.one(0, "2*span"), "set": dict(new)})


@feature(0.06, tags=["time"])
def rollout(case, draw):
    """A change that sets the uninfected moving."""
    add_flow(case, "S", "V", parameter(case, "offer", 0))
    add_flow(case, "V", "S", f"{draw.number(0.5, 2)}*offer")
    case.model["change"].append({"at": case.start + draw.one(0, 0.25), "set": {"offer": draw.number(0.5, 2)}})


@feature(0.12, tags=["time"])
def mass_move(case, draw):
    origin, target = ("S", "V") if draw.random() < 0.5 else ("I", treated(case))
    case.model["initial"].setdefault(target, 0)
    move = {"from": origin, "to": target, "share": draw.one(0.3, 0.6, 1)}
    case.model["change"].append({"at": draw.one(draw.time(case), case.start + 2), "move": [move]})
