"""Timing, and the rows of the report."""

import statistics
import time
from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path

import numpy as np
from scipy import stats

import ode_reference as ode

MODELS = Path(__file__).parent.parent / "tests" / "models"
SIS, SIR = (ode.load_model(MODELS / f"{name}.toml") for name in ("sis", "sir"))

#: Given a seed, it runs some replicates and returns one answer for each.
Side = Callable[[int], np.ndarray]


@dataclass(frozen=True)
class Row:
    work: str
    measured: str
    figure: float
    unit: str
    target: float
    at_least: bool = True
    p_value: float | None = None  # that the two sides' answers have one mean

    @property
    def agrees(self) -> bool:
        return self.p_value is None or self.p_value > 1e-4

    def __str__(self) -> str:
        met = self.figure >= self.target if self.at_least else self.figure <= self.target
        target = f"{'≥' if self.at_least else '≤'} {self.target:g}{self.unit}"
        agreement = "" if self.p_value is None else f"p = {self.p_value:.2f}" + " DISAGREE" * (not self.agrees)
        cells = (
            self.work,
            self.measured,
            f"{self.figure:.3g}{self.unit}",
            target,
            "met" if met else "MISSED",
            agreement,
        )
        return f"| {' | '.join(cells)} |"


def duration(seconds: float) -> str:
    scale, unit = (1, "s") if seconds >= 1 else (1e3, "ms") if seconds >= 1e-3 else (1e6, "µs")
    scale, unit = (1e9, "ns") if seconds < 1e-6 else (scale, unit)
    return f"{seconds * scale:.3g} {unit}"


def in_turns(sides: list[Side], rounds: int) -> tuple[list[float], list[np.ndarray]]:
    """Each side's median time for one replicate, and its answers. Taking turns shares the machine's moods."""
    times: list[list[float]] = [[] for _ in sides]
    answers: list[list[np.ndarray]] = [[] for _ in sides]
    for seed in range(1, rounds + 1):
        for k, side in enumerate(sides):
            start = time.perf_counter()
            answers[k].append(np.atleast_1d(side(seed + 1000 * k)))
            times[k].append((time.perf_counter() - start) / len(answers[k][-1]))
    return list(map(statistics.median, times)), [
        np.concatenate(own) if own[0].strides[0] else own[0] for own in answers
    ]


def race(work: str, peer_name: str, ours: Side, peer: Side, target: float, rounds: int) -> Row:
    (own_time, peer_time), answers = in_turns([ours, peer], rounds)
    measured = f"{duration(own_time)}; {peer_name} {duration(peer_time)}"
    return Row(work, measured, peer_time / own_time, "×", target, p_value=float(stats.ttest_ind(*answers).pvalue))
