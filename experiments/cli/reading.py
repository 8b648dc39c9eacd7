"""From the text of options to the arguments of a study, and from its results to the screen and the disk."""

import json
import re
import sys
from collections.abc import Callable
from pathlib import Path
from typing import Any

import numpy as np

from ode_reference import InputError, Model, load_model
from ode_reference.errors import located, whole
from ode_reference.files import read_text
from ode_reference.parser import parse_number

from .. import folders
from ..cells import sized
from ..results import Results, check_destination, image_formats

Given = dict[str, Any]  # a command's arguments, by name


def number(flag: str, text: str) -> float:
    with located(flag):
        return parse_number(text)


def numbers(flag: str, text: str) -> list[float]:
    """A,B,C or LOW:HIGH:COUNT."""
    if re.search(r"[0-9],0[0-9]{2}\b", text):
        raise InputError(
            f"{flag}: a comma separates values, so write a thousand as 1000 or 1e3, and a fraction with a point"
        )
    if ":" not in text:
        return [number(flag, part) for part in text.split(",")]
    if text.count(":") != 2:
        raise InputError(f"{flag}: write a range as LOW:HIGH:COUNT, not '{text}'")
    low, high, count = (number(flag, part) for part in text.split(":"))
    values = np.linspace(low, high, whole(f"{flag}: COUNT", count, 2, 10_000))
    return [float(f"{value:.12g}") for value in values]


def span(flag: str, text: str) -> tuple[float, float]:
    if text.count(":") != 1:
        raise InputError(f"{flag}: write a range as LOW:HIGH, not '{text}'")
    low, high = text.split(":")
    return number(flag, low), number(flag, high)


def pairs(flag: str, items: list[str] | None) -> dict[str, str]:
    found = {}
    for item in items or ():
        name, _, value = (part.strip() for part in item.partition("="))
        if not name or not value:
            raise InputError(f"{flag}: write NAME=VALUE, not '{item}'")
        if name in found:
            raise InputError(f"{flag}: {name} is given twice")
        found[name] = value
    return found


def graph_from(source: str, given: Given) -> Any:
    """A description as it is; a file, read."""
    from abm import load_network
    from abm.networks.generated import is_description

    reading = {name: given[name] for name in ("nodes", "columns", "nonzero", "two_sex") if given.get(name)}
    return source if is_description(source) and not reading else load_network(source, **reading)


def model_from(given: Given, graph: Any = None) -> Model:
    model = load_model(given["model"])
    settings = pairs("--set", given.get("settings"))
    with located("--set"):
        model = model.with_parameters(settings)
    model = sized(model, options_from(given, "population").get("population"), None if isinstance(graph, str) else graph)
    if given.get("r0") is not None:
        model = model.with_r0(number("--r0", given["r0"]))
    counts = {name: number("--initial", text) for name, text in pairs("--initial", given.get("initial")).items()}
    with located("--initial"):
        return model.with_initial(counts)


def options_from(given: Given, *names: str) -> Given:
    """Those of the named numeric options that have a value."""
    return {n: number(f"--{n.replace('_', '-')}", given[n]) for n in names if given.get(n) is not None}


def run_options(given: Given) -> Given:
    rules = {name: given[name] for name in ("transmission", "newcomers", "workers", "scheduler") if name in given}
    numeric = options_from(given, "turnover", "replicates", "t_end", "points")
    return rules | numeric | {"rng": given["seed"], "progress": True}


def deliver(command: str, name: str | None, given: Given, work: Callable[[], Results]) -> None:
    """Check the destination, do the work, print the summary and save. With no `name`, only --out saves."""
    formats, out = image_formats(given["formats"] or ()), given["out"]
    if out is not None:
        check_destination(out, command, formats, given["force"])
    elif name is not None:
        folders.check_free(folders.fresh_folder(command), (), force=False)
    results = work()
    try:
        if out is not None or name is not None:
            out = results.save(out or folders.fresh_folder(f"{command}-{name}"), formats=formats, force=given["force"])
    finally:
        print(json.dumps(results.findings, indent=1) if given.get("as_json") else results)
    if out is not None:
        print(f"saved in {out}", file=sys.stderr)


def print_file(path: Path) -> None:
    with located(str(path)):
        content = read_text(path)
    sys.stdout.buffer.write(content.encode())  # TOML is UTF-8, whatever the console's encoding
