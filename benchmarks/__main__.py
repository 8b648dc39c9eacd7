"""Run the benchmarks and print a Markdown table. It fails only if a peer's answers disagree with ours."""

import argparse
import os
import platform
import sys
import warnings
from importlib.metadata import version

import abm
import ode_reference as ode

from . import interventions, large_work, peers, scaling, short_cuts
from .measuring import SIS

CASES = [peers.sis, peers.sir, peers.stages, peers.mixed, peers.mesa, scaling.cores, peers.outbreaks]
CASES += [large_work.countries, large_work.structure, large_work.partnerships, large_work.limit, large_work.solving]
CASES += [scaling.bystanders, scaling.large, scaling.starting, scaling.memory, scaling.files, short_cuts.short_cuts]
CASES += [interventions.interventions]


def main() -> int:
    cases = {case.__name__: case for case in CASES}
    parser = argparse.ArgumentParser(prog="python -m benchmarks", description=__doc__)
    parser.add_argument("names", nargs="*", help=f"any of {', '.join(cases)}; default: all")
    parser.add_argument("--rounds", type=int, default=3, help="times that each side runs")
    arguments = parser.parse_args()
    if unknown := set(arguments.names) - set(cases):
        parser.error(f"unknown benchmark: {', '.join(sorted(unknown))}")
    warnings.simplefilter("ignore", ode.Note)
    for graph in (None, "regular:2"):  # warm
        abm.simulate(SIS, graph, t_end=1, replicates=1)
    packages = ", ".join(f"{name} {version(name)}" for name in ("numba", "EoN", "rebop", "mesa"))
    print(f"{platform.machine()}, {os.cpu_count()} cores, Python {platform.python_version()}, {packages}\n")
    print("| work | measured | figure | target | | same answer |\n|---|---|---|---|---|---|")
    agreed = True
    for name in arguments.names or cases:
        for row in cases[name](arguments.rounds):
            print(row, flush=True)
            agreed &= row.agrees
    return 0 if agreed else 1


if __name__ == "__main__":
    sys.exit(main())
