"""A file's layout and units change nothing, and a fit observes what the model reports."""

import tempfile
from dataclasses import replace
from pathlib import Path

import numpy as np

from abm.contacts.arrangement import arrange_for_theory
from abm.options import DEFAULT_RULES
from experiments.studies.fit.data_file import read_data
from experiments.studies.fit.likelihood import Likelihood
from ode_reference.reading.layout import Layout
from tests.laws import answers, networks
from tests.laws.answers import POINTS
from tests.laws.case import PEOPLE
from tests.laws.judging import ODE_ERROR, assert_close, law
from tests.laws.networks import ON_GRAPHS


def _write(path, draw, weeks, values, *, percent):
    """In some unit, order and layout. Returns the name of the column of times, and that of the values."""
    unit, per_week = draw.one(("week", 1), ("days", 7), ("Hours", 168))
    sign, heading = draw.one(("%", "x"), ("", "x (%)")) if percent else ("", "x")
    cells = [
        (f"{week * per_week:.15g}", f"{own * (100 if percent else 1):.15g}{sign}")
        for week, own in zip(weeks, values, strict=True)
    ]
    cells = draw.sample(cells, len(cells))
    if draw.random() < 0.4 and len(cells) > 1 and min(weeks) >= 0:
        rows = [["name", *(f"{time} {unit}" for time, _ in cells)], [heading, *(value for _, value in cells)]]
        unit = None
    else:
        rows = [[unit, heading], *cells, ["Total", "1"]]
    text = "\n".join(["Made up", *map(";".join, rows)])
    path.write_text(text.replace(".", draw.one(".", ",")) if unit else text)
    return unit, heading


@law((2, 12, 60), in_turn=("table_over_time",), most_states=20)
def a_table_from_a_file_is_the_table(case, draw):
    case.model["time_unit"], other = "week", case.copy()
    with tempfile.TemporaryDirectory() as folder:
        own = case.model["parameters"]["trend"]
        time, column = _write(path := Path(folder, "t.csv"), draw, own["times"], own["values"], percent=draw.one(0, 1))
        other.model["time_unit"] = "week"
        other.model["parameters"]["trend"] = {"file": str(path), "column": column} | ({"time": time} if time else {})
        assert_close(answers.ode_columns(other), answers.ode_columns(case), ODE_ERROR)


@law((3, 16, 80), without=("no R0",), most_states=20)
def a_fit_observes_the_odes_own_columns(case, draw):
    case.model["time_unit"], mark = "week", draw.one("start", "middle", "end")
    model, columns = answers.model_of(case), answers.ode_columns(case)
    weeks = case.start + np.arange(1, POINTS)
    marked = weeks - {"start": 1, "middle": 0.5, "end": 0}[mark]
    observed = {
        "prevalence": (weeks, columns["prevalence"][1:], True),
        "100*prevalence": (weeks, columns["prevalence"][1:], True),
        "infections": (marked, np.diff(columns["events infections"]) * PEOPLE, False),
    }
    with tempfile.TemporaryDirectory() as folder:
        records = []
        for formula, (times, values, percent) in observed.items():
            time, column = _write(path := Path(folder, "d.csv"), draw, times, values, percent=percent)
            layout = Layout(time=time, rows_mark=mark)
            records += read_data(path, layout, {column: formula}, {}, model, case.end, {})
    likelihood = Likelihood(*arrange_for_theory(model, None, DEFAULT_RULES, case.seed), [], records)
    for record, mean, whole in zip(records, likelihood.means(np.zeros(0)), (1, 100, PEOPLE), strict=True):
        name = record["formula"]
        assert_close({name: mean / whole}, {name: np.divide(record["values"], whole)}, ODE_ERROR)


@law(
    (2, 12, 45),
    **ON_GRAPHS | {"networks": (networks.complete, *networks.EVERY), "most_states": 16},
    in_turn=("risk_groups", "sexes", "births_and_deaths+risk_groups", "stages+sexes"),
)
def the_groups_events_add_up(case, draw):
    """In the ODE, the network ODE and each run of the agents."""
    model, groups = answers.model_of(case), draw.choice(list(case.groupings.values()))["shares"]
    events = [name for name in model.tallies if name not in model.cells]
    model = replace(model, group_tallies=tuple(f"{name}[{group}]" for name in events for group in groups))
    result = answers.simulate(case, 2, model=model)
    for column in ("mean", "ode", *["network_ode"] * bool(case.network)):
        table = result.incidence().pivot(index="time", columns="measure", values=column) / PEOPLE
        sums = {name: sum(table[f"{name}[{group}]"] for group in groups).to_numpy() for name in events}
        assert_close(sums, {name: table[name].to_numpy() for name in events}, ODE_ERROR)
