"""An experiment as one page that needs no other file and no network."""

from collections.abc import Iterator, Mapping
from pathlib import Path

import jinja2
from matplotlib.figure import Figure

from experiments.results import Results
from experiments.showing import text
from experiments.showing.describe import ASSUMED, contact_words, equations, parameter_rows, span_words
from experiments.showing.interventions import sentences
from experiments.showing.style import as_data_url
from experiments.showing.uncertainty import EXPLANATION
from ode_reference.options import ModelOptions, pick

from .experiment_file import read_experiment
from .study import CellRecord, RunRecord
from .words import (
    cut_intervals,
    firing_tables,
    outcome_table,
    reach_tables,
    setting_words,
    title,
    uncertainty_tables,
    warnings,
)

_TOTALS = {
    "infections": "infections",
    "infections_averted": "infections averted",
    "deaths": "deaths",
    "deaths_averted": "deaths averted",
    "infected_deaths_averted": "deaths of the infected averted",
}
_COURSE = {
    "peak_prevalence": "peak prevalence",
    "final_prevalence": "final prevalence",
    "final_prevalence_surviving": "final, where it survives",
    "p_elimination": "eliminated",
    "elimination_time": "time of elimination",
}
_CAPTIONS = {
    "overview": "Prevalence and incidence.",
    "outcomes": "The effect of each scenario.",
    "reached": "The effect for each person reached.",
    "compare": "Each compartment.",
    "quantities": "The model's quantities.",
    "groups": "Prevalence by group.",
}


def page(results: Results[RunRecord], figures: Mapping[str, Figure]) -> str:
    record, experiment = results.record, read_experiment(results.record["options"])
    model = results.model.with_parameters(pick(ModelOptions, experiment.given).get("set"))
    about = {scenario.name: scenario.about for scenario in experiment.scenario}
    cells = []
    for cell in record["cells"]:
        setting = " ".join([about.get(cell["scenario"], ""), *_setting(cell, model.parameters)])
        cells.append((cell["scenario"], setting_words(cell["swept"], list(cell["swept"])), setting))
    eliminated = "p_elimination" in (outcomes := results.tables["outcomes"]) and outcomes["p_elimination"].any()
    course = {name: heading for name, heading in _COURSE.items() if eliminated or not name.endswith("surviving")}
    template = (Path(__file__).parent / "report.html").read_text("utf-8")
    environment = jinja2.Environment(autoescape=True, undefined=jinja2.StrictUndefined)
    return environment.from_string(template).render(
        title=title(results),
        about=experiment.about,
        replicates=f"{results.tables['outcomes']['replicates'].iloc[0]:,}",
        end=span_words(model, results.tables["summary"]["time"].max()),
        warnings=(doubts := list(warnings(results))),
        notes=[_as_sentence(line) for line in results.warnings if line not in doubts],
        tables=[outcome_table(results, columns) for columns in ([_TOTALS, course] if model.infected else [_TOTALS])],
        cut_intervals=cut_intervals(outcomes),
        sections={"People reached": reach_tables(results), "Triggered changes": firing_tables(results)},
        uncertainty=uncertainty_tables(results),
        uncertainty_words=EXPLANATION,
        figures=[(_CAPTIONS[name], as_data_url(figure)) for name, figure in figures.items()],
        cells=cells,
        model=model,
        equations=equations(model),
        parameters=parameter_rows(model),
        assumed=ASSUMED if any(parameter.assumed for parameter in model.definitions.values()) else "",
        record=record,
    )


def _as_sentence(note: str) -> str:
    """End a note with a full stop. It gets no capital, since it may begin with a parameter's name."""
    return note if note.endswith((".", "?")) else f"{note}."


def _setting(cell: CellRecord, usual: Mapping[str, float]) -> Iterator[str]:
    start = {name: count for name, count in cell["initial"].items() if count}
    yield f"Starts with {setting_words(start, list(start))}, {contact_words(cell)}."
    changed = [name for name, value in cell["parameters"].items() if value != usual[name] and name not in cell["swept"]]
    if changed:
        yield f"{setting_words(cell['parameters'], changed)}."
    if cell["transmission_factor"] != 1:
        yield f"Transmission × {text.number(cell['transmission_factor'], 4)}."
    yield from sentences(cell)
