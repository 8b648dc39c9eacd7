"""Ourselves at other sizes, on more cores, and as a whole command."""

import os
import statistics
import subprocess
import sys
import tempfile
import time
from collections.abc import Iterator
from pathlib import Path

import numpy as np
import pandas as pd

import abm
import ode_reference as ode
from abm.contacts.arrangement import arrange
from abm.options import DEFAULT_RULES
from abm.running.job import Job
from abm.running.progress import ignore

from .measuring import Row, duration, in_turns
from .peers import extinct, final_count

# A child's peak memory starts from its parent's, so the command is started by a small go-between.
_WATCH = """
import resource, subprocess, sys, time
start = time.perf_counter()
subprocess.run(sys.argv[1:], check=True, capture_output=True)
print(time.perf_counter() - start, resource.getrusage(resource.RUSAGE_CHILDREN).ru_maxrss)
"""


def command(arguments: str, rounds: int, **environment: str) -> tuple[float, float]:
    """Median seconds and gigabytes."""
    found = []
    for _ in range(rounds):
        with tempfile.TemporaryDirectory() as folder:
            line = [sys.executable, "-c", _WATCH, str(Path(sys.executable).with_name("hivabm")), *arguments.split()]
            seconds, peak = subprocess.check_output(line, cwd=folder, env=os.environ | environment).split()
        found.append((float(seconds), int(peak) / (1e9 if sys.platform == "darwin" else 1e9 / 1024)))
    seconds, gigabytes = map(statistics.median, zip(*found, strict=True))
    return seconds, gigabytes


def cores(rounds: int) -> Iterator[Row]:
    model, network = ode.load_model("adewale2016"), abm.load_network("regular:10", 23_000, rng=1)
    (one, two), _ = in_turns([final_count(model, network, "L", 200, workers=n) for n in (1, 2)], rounds)
    yield Row("200 replicates on two cores", f"{duration(two)}; on one {duration(one)}", one / two, "×", 1.8)


def bystanders(rounds: int) -> Iterator[Row]:
    model = ode.load_model("james2017")
    sides = [extinct(model, None, 100_000, r0=1.1, takeoff=50, populations=size) for size in (1000, 10**6)]
    (small, large), _ = in_turns(sides, rounds)
    measured = f"{duration(large)}; with 1,000 {duration(small)}"
    yield Row("extinction: james2017, a million people", measured, large / small, "× as long", 3, at_least=False)


def _seconds_per_event(people: int) -> float:
    model = ode.load_model("adewale2016").with_population(people)
    job = Job(*arrange(model, "regular:4", DEFAULT_RULES, 1), 1, np.linspace(0, 100, 101))
    start = time.perf_counter()
    events = job.run(range(1), ignore).outcomes["events"].item()
    return (time.perf_counter() - start) / events


def large(rounds: int) -> Iterator[Row]:
    line = "simulate adewale2016 --network regular:4 --replicates 1 --seed 1 --population"
    seconds, gigabytes = command(f"{line} 1e6", rounds)
    yield Row("adewale2016, regular:4, a million people", "one run, whole command", seconds, " s", 15, at_least=False)
    yield Row("the same", "peak memory", gigabytes, " GB", 1, at_least=False)
    seconds, gigabytes = command(f"{line} 1e7", 1)
    yield Row("the same, ten million people", f"peak memory; {seconds:.0f} s", gigabytes, " GB", 4, at_least=False)
    small, big = map(_seconds_per_event, (10**6, 10**7))
    measured = f"{duration(big)} an event; with a million {duration(small)}"
    yield Row("the same", measured, big / small, "× as long", 3, at_least=False)


def starting(rounds: int) -> Iterator[Row]:
    for arguments, target in (("--help", 0.4), ("simulate james2017", 4)):
        yield Row(
            f"`hivabm {arguments}`", "cached", command(arguments, 2 * rounds + 1)[0], " s", target, at_least=False
        )
    with tempfile.TemporaryDirectory() as empty:
        seconds, _ = command("simulate james2017 --network regular:4 --replicates 1", 1, NUMBA_CACHE_DIR=empty)
    yield Row("the first run on a graph", "whole command, with compiling", seconds, " s", 40, at_least=False)


def memory(_: int) -> Iterator[Row]:
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder, "many.toml")
        path.write_text('model = "adewale2016"\npopulation = 100\nreplicates = 100000\n')
        yield Row("an experiment of 100,000 replicates", "peak memory", command(f"run {path}", 1)[1], " GB", 1, False)
    few, many = (command(f"extinction james2017 --r0 0.8 --takeoff 50 --replicates {n}", 1)[1] for n in ("1e5", "1e7"))
    measured = f"peak memory {many:.2f} GB; with 100,000 {few:.2f} GB"
    yield Row("extinction, ten million replicates", measured, many / few, "× as much", 1.1, at_least=False)


def files(rounds: int) -> Iterator[Row]:
    with tempfile.TemporaryDirectory() as folder:
        sides = []
        for edges in (10**6, 10**7):
            pairs = np.random.default_rng(1).integers(edges // 5, size=(edges, 2))
            pd.DataFrame(pairs, columns=["source", "target"]).to_csv(path := Path(folder, f"{edges}.csv"), index=False)
            sides.append(lambda _, path=path: abm.load_network(path).size)
        (small, big), _ = in_turns(sides, min(rounds, 2))
    yield Row("reading a million edges", "200,000 people", small, " s", 5, at_least=False)
    yield Row("reading ten million", duration(big), big / small, "× as long", 10, at_least=False)
