"""What rules, triggers and campaigns cost: a run with them against one without, in the engine alone."""

from collections.abc import Iterator
from functools import partial

import numpy as np

import ode_reference as ode
from abm.engine.runner import Runner
from abm.options import DEFAULT_RULES
from abm.running.job import make_job
from abm.running.progress import ignore

from .measuring import Row, duration, in_turns

#: Diagnosed people (T) recover, and PrEP (P) lapses. The infection stays endemic with or without an intervention, so
#: that neither side is quick only because its epidemic is over.
_TESTING = {
    "t_end": 20,
    "infected": ["I", "T"],
    "initial": {"S": 90_000, "I": 10_000, "T": 0, "P": 0},
    "parameters": {"beta": 8},
    "flow": [
        {"from": "S", "to": "I", "rate": "beta * S * I / N"},
        {"from": "I", "to": "T", "per_person": 0.3, "name": "diagnoses"},
        {"from": ["I", "T", "P"], "to": "S", "per_person": 1},
    ],
}
_TRACED = {"name": "traced", "when": "diagnoses", "from": "I", "to": "T", "chance": 0.5}
_OFFERED = {"when": "diagnoses", "from": "S", "to": "P", "chance": 0.5}
_CHAINED = _TRACED | {"when": ["diagnoses", "traced"], "chance": 0.3}
_LATE = _CHAINED | {"delay": 0.1, "lookback": 1}
#: The hardest case: every case is diagnosed, and most of their many partners are picked, too late to be of use.
_EVERYBODY = {"flow": [_TESTING["flow"][0], {"from": "I", "to": "T", "per_person": 1, "name": "diagnoses"}]}
_TOO_LATE = _EVERYBODY | {"rule": [_CHAINED | {"chance": 0.6, "delay": 0.5}]}
_SWITCHING = {"when": "prevalence >= 0.6", "until": "prevalence <= 0.4", "set": {"beta": 1}}
_TARGETED = {"at": 5, "move": {"from": "S", "to": "P", "count": 5000, "order": "degree"}}


def _runner(keys: dict[str, object], graph: str | None, people: int) -> Runner:
    model = ode.load_model(_TESTING | keys).with_population(people)
    runner = make_job(model, graph, DEFAULT_RULES, {}, 1).runner
    runner.run(range(1), ignore)
    return runner


def _events(runner: Runner, replicates: int, seed: int) -> np.ndarray:
    return runner.outcomes(range(seed * replicates, (seed + 1) * replicates), ignore)["events"]


def interventions(rounds: int) -> Iterator[Row]:
    for work, keys, graph, people in (
        ("tracing and PrEP for partners", {"rule": [_TRACED, _OFFERED]}, "regular:4", 100_000),
        ("tracing along chains", {"rule": [_CHAINED]}, "regular:10", 100_000),
        ("tracing and PrEP for partners", {"rule": [_TRACED, _OFFERED]}, "barabasi-albert:3", 100_000),
        ("chains with a delay and a look back", {"rule": [_LATE]}, "partnerships:2,0.5,4", 100_000),
        ("every case traced, with a delay", _TOO_LATE, "regular:10", 100_000),
        ("a campaign by degree", {"change": [_TARGETED]}, "barabasi-albert:3", 100_000),
        ("a trigger that keeps switching", {"change": [_SWITCHING]}, None, 1000),
        ("a trigger that keeps switching", {"change": [_SWITCHING]}, None, 1_000_000),
    ):
        replicates = max(100_000 // people, 1)
        without = {key: value for key, value in keys.items() if key not in ("rule", "change")}
        sides = [partial(_events, _runner(given, graph, people), replicates) for given in (keys, without)]
        (ours, plain), events = in_turns(sides, 2 * rounds + 1)
        share = events[0].mean() / events[1].mean()
        measured = f"{duration(ours)}, for {share:.2f} times the events; without {duration(plain)}"
        yield Row(f"{work}: {graph or 'well mixed'}, {people:,} people", measured, ours / plain, "× as long", 2, False)
