"""Repeat a saved study, other than an experiment, from its run.json."""

import inspect
from pathlib import Path
from typing import Any

import abm
from ode_reference import InputError
from ode_reference.model_file import from_record

from .results import Results, study
from .saved_network import recall


def repeat(record: dict[str, Any], folder: Path, *, workers: int | None, scheduler: Any, progress: bool) -> Results:
    command, options = record["command"], dict(record["options"])
    arguments: list[Any] = [] if record["model"] is None else [from_record(record["model"])]
    if command not in ("ode", "network"):
        options |= {"rng": record["seed"], "progress": progress}
    if command not in ("ode", "analyze", "network"):
        options["workers"] = workers
    if command in ("simulate", "converge", "extinction"):
        options["scheduler"] = scheduler
    if command == "simulate":
        del options["network"]
        arguments.append(recall(record["network"], folder))
        if options["engine"] not in ("compiled", "mesa"):
            raise InputError(f"this run used the class {options['engine']}; repeat it from the script that defines it")
    elif command == "network":
        arguments.append(recall(record["network"], folder))
    elif command == "converge":
        arguments.append(options.pop("network"))
    elif command == "extinction":
        arguments.append([about.get("description") or recall(about, folder) for about in record["networks"]])
    function = getattr(study(command), command)
    try:
        inspect.signature(abm.simulate if command == "simulate" else function).bind(*arguments, **options)
    except TypeError as error:
        raise InputError(f"its options are not those of `{command}`: {error}") from None
    results: Results = function(*arguments, **options)
    return results
