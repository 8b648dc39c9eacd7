"""Write docs/models/*.md from the model files and the checked claims: `python docs/make_model_pages.py`."""

from pathlib import Path

import ode_reference as ode
from experiments.showing import text
from experiments.showing.describe import ASSUMED, equations, parameter_rows, r0_line, unit_suffix
from experiments.studies.papers.claims import check_claims, load_paper
from ode_reference.algebra.expressions import to_text


def table(header, rows):
    lines = [header, ["---"] * len(header), *([text.number(cell) for cell in row] for row in rows)]
    return "\n".join("| " + " | ".join(line).replace("*", r"\*") + " |" for line in lines)


def diagram(model):
    lines = [f'{name}["{name}: {label}"]' for name, label in model.labels.items()]
    for k, flow in enumerate(model.flows):
        outside = f"outside{k}(( ))"
        lines.append(f'{flow.origin or outside} -->|"{flow.about}"| {flow.target or outside}')
    return "```mermaid\nflowchart LR\n" + "".join(f"    {line}\n" for line in lines) + "```"


def page(name):
    model = ode.load_model(name)
    start = ", ".join(f"{c} = {count:,.0f}" for c, count in model.initial.items() if count)
    claims = check_claims(name).drop(columns="model")
    printed = model.printed
    return (
        text.paragraphs(
            f"# {name}",
            "<!-- Written by docs/make_model_pages.py. -->",
            f"{model.title}. From {model.citation}.",
            diagram(model),
            "## Equations",
            "```\n" + "\n".join(equations(model)) + "\n```",
            f"Infected: {', '.join(model.infected)}. Start: {start}. End time: {model.t_end:g}{unit_suffix(model)}.",
            r0_line(model).replace("*", r"\*"),
            "## Parameters",
            table(("parameter", "value", "about", "source"), parameter_rows(model)),
            ASSUMED,
            "## The paper and its equations",
            "We take the differential equations as the authority, and compute from them.",
            "\n".join(f"- {remark}" for remark in (*model.notes, model.caution, *load_paper(name).remarks) if remark),
            f"The paper prints R0 = `{to_text(printed.r0)}`. {printed.reason}" if printed.reason else "",
            table(list(claims), claims.values),
        )
        + "\n"
    )


if __name__ == "__main__":
    for name in ode.model_names():
        (Path(__file__).parent / "models" / f"{name}.md").write_text(page(name), "utf-8")
