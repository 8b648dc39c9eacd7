"""From the options to a study's model and graph, and from its results to the screen and the disk."""

import sys
from collections.abc import Callable
from functools import partial
from pathlib import Path
from typing import TypeVar

from abm import Network
from abm.contacts.start import configured
from abm.networks.generated import is_description
from abm.networks.loading import GraphLike, load_network
from abm.options import FileOptions
from experiments.results import Results, check_destination, image_formats
from experiments.resuming import run_and_save
from experiments.saving import folders
from experiments.saving.files import naming
from experiments.saving.records import Record
from ode_reference import Model, load_model
from ode_reference.errors import located
from ode_reference.options import ModelOptions
from ode_reference.reading.files import inputs, read_text

from . import json_output
from .options import Destination

_Record = TypeVar("_Record", bound=Record)


def graph_from(source: str | None, reading: FileOptions) -> str | Network | None:
    """Read a network file. A description is passed on as it is, since the study draws it at the model's size."""
    return source if (source is None or is_description(source)) and not reading else load_network(source, **reading)


def model_from(name: str, changes: ModelOptions, graph: GraphLike = None) -> Model:
    model = load_model(name, infected=changes.pop("infected", None))
    with located("--set"):
        model = model.with_parameters(changes.pop("set", None))
    start = changes.pop("initial", None)
    model = configured(model, changes, graph if isinstance(graph, Network) else None)
    with located("--initial"):
        return model.with_initial(start)


def deliver(
    command: str, name: str | None, saving: Destination, work: Callable[[], Results[Record]], as_json: bool = False
) -> None:
    """Check the destination, do the work, print the summary and save. With no `name`, only --out saves."""
    formats, out, force = image_formats(saving.get("formats", ())), saving.get("out"), saving.get("force", False)
    if out is not None:
        check_destination(out, command, formats, force)
    elif name is not None:
        folders.check_free(folders.fresh_folder(command), (), force=False)
    folders.check_whole(inputs())
    results = work()
    try:
        if out is not None or name is not None:
            out = results.save(out or folders.fresh_folder(f"{command}-{name}"), formats=formats, force=force)
    finally:
        show(results, as_json)
    if out is not None:
        print(f"saved in {out}", file=sys.stderr)


def deliver_resumably(name: str, saving: Destination, call: partial[Results[_Record]], as_json: bool = False) -> None:
    """Do what `deliver` does for a `call` of a long study, whose finished work is kept in the folder to go on from."""
    formats, force = image_formats(saving.get("formats", ())), saving.get("force", False)
    where = saving.get("out") or f"{call.func.__name__}-{name}"
    made: list[Results[_Record]] = []
    try:
        _, out = run_and_save(call, where, formats, force, made.append)
    finally:
        for results in made:
            show(results, as_json)
    print(f"saved in {out}", file=sys.stderr)


def show(results: Results[Record], as_json: bool) -> None:
    if as_json:
        json_output.give(results.findings)
    else:
        print(results)


def print_file(path: Path) -> None:
    with located(str(path)):
        content = read_text(path)
    export(content)


def export(content: str) -> None:
    """Print a TOML or SBML file, which must be UTF-8 whatever the console's encoding."""
    with naming("to standard output"):
        sys.stdout.buffer.write(content.encode())
        sys.stdout.flush()
