"""A fit in words."""

import math

from experiments.results import Results
from experiments.showing import text
from experiments.showing.describe import at_the_start, graph_words, unit_suffix
from experiments.showing.theories import WITHOUT_RULES

from .doubts import in_words
from .noise import KINDS
from .record import FitRecord, PosteriorFindings
from .unknowns import on_log_scale


def title(results: Results[FitRecord]) -> str:
    record = results.record
    graph = f", by the network ODE {graph_words(record)}" if "network" in record else ""
    return f"{results.model.name} fitted to {record['options']['data']}{graph}"


def _span(ends: tuple[float, float]) -> str:
    return f"{text.number(ends[0], 4)} to {text.number(ends[1], 4)}"


def _estimates(record: FitRecord) -> str:
    found, drawn = record["findings"], record["findings"]["posterior"]
    pieces = found.get("separate_intervals", {})
    header = ["name", "estimate", "95% interval", *(["posterior median", "95% of draws"] if drawn else []), "bounds"]
    rows = []
    for (name, value), bounds in zip(found["estimates"].items(), record["options"]["vary"].values(), strict=True):
        interval = ", or ".join(map(_span, pieces.get(name, [found["intervals"][name]])))
        mark = " *" if name in found["unidentified"] else ""
        of_draws = [drawn["medians"][name], _span(drawn["intervals"][name])] if drawn else []
        scale = ", log scale" if on_log_scale(*bounds) else ""
        rows.append([name, value, interval + mark, *of_draws, _span(bounds) + scale])
    footnote = "\n* A bound ends this interval, not the data." if found["unidentified"] else ""
    return text.table(header, rows) + footnote


def _series(results: Results[FitRecord]) -> str:
    table, rows = results.tables["fit"], []
    for series in results.record["series"]:
        noise, spread = series["noise"], KINDS[series["noise"]].spread_name
        if (estimate := results.record["findings"]["noise"].get(series["column"])) is not None:
            noise += f", {spread} {text.number(estimate, 4)} (estimated)"
        elif series["given"]:
            noise += f", {spread} as given"
        lengths = " to ".join(dict.fromkeys(f"{end(series['periods'] or [0]):.4g}" for end in (min, max)))
        counted = f", over the {lengths}{unit_suffix(results.model)} before" if series["periods"] else ""
        squares = float((table.loc[table["series"] == series["column"], "residual"] ** 2).sum())
        times = f"{series['times'][0]:g} to {series['times'][-1]:g}"
        rows.append((series["column"], series["formula"] + counted, len(series["times"]), times, noise, squares))
    first_rows = (series["first_row"] for series in results.record["series"] if "first_row" in series)
    return "\n".join(
        [text.table(("column", "formula", "values", "times", "noise", "sum of squares"), rows), *first_rows]
    )


def _of_draws(drawn: PosteriorFindings, draws: int) -> list[str]:
    chain, modes = drawn["chain"], drawn.get("modes", [])
    source = f"{chain['chains']} chains of" if "chains" in chain else f"{chain['walkers']} walkers after"
    worth = f"; R-hat is {chain['r_hat']:.3f}, and they are worth {chain['effective_draws']:,.0f} independent draws"
    lines = [f"{draws:,} draws from {source} {chain['steps']:,} steps" + (worth if chain["mixed"] else "")]
    if len(modes) > 1:
        lines.append(f"The posterior has {len(modes)} separate modes, so a median may lie where few draws do:")
        lines += [f"  {mode['share']:.0%} of the chains' steps are near {in_words(mode['values'])}" for mode in modes]
    return lines


def warnings(results: Results[FitRecord]) -> list[str]:
    return [*results.record["findings"]["doubts"], *results.record.get("cautions", ())]


def summarise(results: Results[FitRecord]) -> str:
    record, found = results.record, results.record["findings"]
    lines = [f"Log-likelihood {found['log_likelihood']:.6g}, sum of squares {text.number(found['sum_of_squares'])}"]
    if found["r0"] is not None:
        source = "95% of draws" if found["posterior"] else "within the profiles' intervals"
        ends = found["r0_interval"]
        interval = f" ({source}: {_span(ends)})" if ends and not math.isclose(*ends) else ""
        whose = "The well-mixed ODE's " if "network" in record else ""
        unruled = f" {WITHOUT_RULES}" if results.model.rules else ""
        lines.append(f"{whose}R0 = {found['r0']:.4g}{unruled}{interval}{at_the_start(results.model)}")
    if "network_r0" in found:
        lines.append(f"The network's own R0 = {found['network_r0']:.4g}, at the best fit")
    if found["posterior"]:
        lines += _of_draws(found["posterior"], record["options"]["posterior"])
    doubts = [f"- {doubt}" for doubt in warnings(results)]
    return text.paragraphs(
        title(results).removesuffix(seed := f", seed {record['seed']}") + seed,
        _series(results),
        _estimates(record),
        "\n".join(lines),
        "\n".join(["Before you trust this fit:", *doubts]) if doubts else "",
    )
