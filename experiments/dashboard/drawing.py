"""A frame as SVG and HTML. Written directly, because matplotlib would take longer than the epidemic."""

import math
import re
from collections.abc import Iterable
from html import escape

import numpy as np
from matplotlib.ticker import MaxNLocator

from experiments.showing import text
from experiments.showing.describe import unit_suffix
from experiments.showing.style import colour
from experiments.showing.theories import theory_names

from .choices import Plan
from .live import Frame

_LEFT, _RIGHT, _TOP, _BOTTOM = 58, 585, 12, 398  # the curves' axes, in a picture of 600 by 440


def headline(plan: Plan, frame: Frame) -> str:
    model = plan.model
    value, _, why_not = plan.r0.partition(". ")
    number, premises = re.split(r"(?= without| at the start| before|$)", value, maxsplit=1)
    why_not = why_not.replace("--set ", "Setting ", 1).replace("--set ", "and ")  # the page has sliders instead
    now = f"{frame.time:.6g}" if model.t_start else text.number(frame.time, 4)
    time = f'<b id="time">{now}</b> of {model.t_end:g}{escape(unit_suffix(model))}'
    living = sum(map(len, frame.people.values()))
    return (
        f"<h2>{escape(model.title or model.name)}</h2>"
        f'<p class="figures"><span>Time {time}</span><span><b>{living:,}</b> people</span>'
        f'<span><b id="r0">{escape(number)}</b>{" in the ODE" if "=" in number else ""}{escape(premises)}</span></p>'
        f"{_interventions(frame)}"
    ) + "".join(f'<p class="aside">{escape(remark)}</p>' for remark in (why_not, *plan.notes) if remark)


def _interventions(frame: Frame) -> str:
    """Say what the rules, campaigns and triggers have done so far in this run."""
    parts = [f"<b>{count:,}</b> {escape(name)}" for name, count in frame.events.items()]
    for row in frame.firings:
        how_often = "once" if row["firings"] == 1 else f"{row['firings']:,} times"
        state = f"fired {how_often}" if row["firings"] else "not fired yet"
        first = f", {'first ' if row['firings'] > 1 else ''}at {round(row['first'], 2):g}" if row["firings"] else ""
        parts.append(f"When {escape(row['when'])}: <b>{state}</b>{first}")
    spans = "".join(f"<span>{part}</span>" for part in parts)
    return f'<p class="figures" id="interventions">{spans}</p>' if parts else ""


def legend(plan: Plan, frame: Frame) -> str:
    return "".join(
        f'<span><i style="background:{_colour(index)}"></i>{escape(name)} '
        f"<small>{escape(plan.model.labels.get(name, ''))}</small> <b>{count:,}</b></span>"
        for index, (name, count) in enumerate(zip(plan.model.compartments, frame.counts[-1], strict=True))
    )


def graph(plan: Plan, frame: Frame) -> str:
    """One path for all edges and one for each compartment, since a browser is slow to replace many elements."""

    def point(position: complex) -> str:
        return f"{position.real * 10:.0f} {position.imag * 10:.0f}"

    reach = 10 * math.sqrt(max(frame.seats, 30)) + 8
    lines = "".join(f"M{point(a)}L{point(b)}" for a, b in frame.edges)
    shapes = [f'<path class="edges" d="{lines}"/>']
    for index, people in enumerate(frame.people.values()):
        dots = "".join(f"M{point(position)}h0" for position in people)  # a round cap on no length is a dot
        shapes.append(f'<path class="people" stroke="{_colour(index)}" d="{dots}"/>')
    caption = f"{len(frame.edges):,} partnerships" if plan.network else "Everyone meets everyone, so no edges are drawn"
    return _figure(f"{-reach:.0f} {-reach:.0f} {2 * reach:.0f} {2 * reach:.0f}", shapes, caption)


def curves(plan: Plan, frame: Frame) -> str:
    counts, start, end = np.array(frame.counts), float(plan.times[0]), float(plan.times[-1])
    highest = max(1, *(table.max() for table in (counts, *plan.theories.values())))
    gridlines = MaxNLocator(6, integer=True, steps=[1, 2, 5, 10]).tick_values(0, highest)

    def x(time: float) -> float:
        return _LEFT + (_RIGHT - _LEFT) * (time - start) / (end - start)

    def y(count: float) -> float:
        return _BOTTOM - (_BOTTOM - _TOP) * count / float(gridlines[-1])

    shapes = []
    for gridline in gridlines:
        shapes.append(f'<path class="grid" d="M{_LEFT} {y(gridline):.1f}H{_RIGHT}"/>')
        shapes.append(f'<text x="{_LEFT - 7}" y="{y(gridline) + 4:.1f}" text-anchor="end">{gridline:,.0f}</text>')
    for time in MaxNLocator(6, steps=[1, 2, 5, 10]).tick_values(start, end):
        if start <= time <= end:
            shapes.append(f'<text x="{x(time):.1f}" y="{_BOTTOM + 18}" text-anchor="middle">{time:g}</text>')
    shapes += [
        f'<text x="{(_LEFT + _RIGHT) // 2}" y="436" text-anchor="middle">time{escape(unit_suffix(plan.model))}</text>',
        f'<text transform="translate(12 {(_TOP + _BOTTOM) // 2}) rotate(-90)" text-anchor="middle">people</text>',
        f'<path class="now" d="M{x(frame.time):.1f} {_TOP}V{_BOTTOM}"/>',
    ]
    fired = {time for row in frame.firings if row["firings"] for time in (row["first"], row["last"])}
    shapes += [f'<path class="fired" d="M{x(time):.1f} {_TOP}V{_BOTTOM}"/>' for time in sorted(fired)]
    times = plan.times.tolist()
    for kind, table in (*plan.theories.items(), ("agents", counts)):
        for index, column in enumerate(table.T.tolist()):
            points = " ".join(f"{x(time):.1f},{y(count):.1f}" for time, count in zip(times, column, strict=False))
            shapes.append(f'<polyline class="{kind}" stroke="{_colour(index)}" points="{points}"/>')
    lines, names = {"ode": "Dashed", "network_ode": "Dotted"}, theory_names(plan.model, on_graph=bool(plan.network))
    caption = ". ".join(["Solid: this run", *(f"{lines[kind]}: the {names[kind]}" for kind in plan.theories)])
    if fired:
        caption += ". Upright dashes: a trigger's first and latest firing"
    return _figure("0 0 600 440", shapes, caption)


def _figure(view: str, shapes: Iterable[str], caption: str) -> str:
    picture = f'<svg viewBox="{view}" role="img" aria-label="{caption}">{"".join(shapes)}</svg>'
    return f"{picture}<figcaption>{caption}</figcaption>"


def _colour(index: int) -> str:
    return colour(index).replace("#000000", "currentColor")  # black would vanish in the dark theme
