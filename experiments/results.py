"""What every study returns, and its folder on disk."""

import json
import os
import platform
import shutil
from collections.abc import Callable, Iterable, Mapping
from dataclasses import dataclass, field
from functools import cached_property, partial
from importlib import import_module, metadata
from pathlib import Path
from typing import TYPE_CHECKING, Any

import pandas as pd

from ode_reference import InputError, Model
from ode_reference.errors import located, unknown
from ode_reference.files import check_format_version, read_bytes
from ode_reference.model_file import from_record, to_record

from . import csv_files, folders

if TYPE_CHECKING:
    from matplotlib.figure import Figure

FORMAT_VERSION = 1
COMMANDS = ("ode", "simulate", "converge", "analyze", "papers", "extinction", "run", "network")
_PACKAGES = ("hivabm", "numpy", "scipy", "numba", "networkx", "mesa", "pandas", "matplotlib")
_IMAGE_FORMATS = ("png", "svg", "pdf")


@dataclass(frozen=True, eq=False)
class Results:
    """A study's tables and the record of how they were made. Print it for a summary."""

    record: dict[str, Any] = field(repr=False)  # the content of run.json
    tables: Mapping[str, pd.DataFrame] = field(repr=False)  # by the name of their CSV file
    _attachments: Mapping[str, Callable[[Path], object]] = field(default_factory=dict, repr=False)

    @cached_property
    def model(self) -> Model:
        return from_record(self.record["model"])

    @property
    def findings(self) -> dict[str, Any]:
        """The study's single numbers, as `--json` prints them."""
        return dict(self.record.get("findings", {}))

    def figures(self) -> dict[str, "Figure"]:
        """Newly drawn matplotlib figures, by the name of their file."""
        from .plots.style import styled

        with styled():
            figures: dict[str, Figure] = study(self.record["command"]).draw(self)
        return figures

    def save(self, folder: str | os.PathLike[str], *, formats: Iterable[str] = (), force: bool = False) -> Path:
        """Write the CSV files, the plots (PNG, and "svg" or "pdf" if in `formats`) and run.json."""
        figures = self.figures()
        writers = dict(self._attachments) | figure_writers(figures, formats)
        if self.record["command"] == "run":
            from .report import page

            writers["report.html"] = lambda path: path.write_text(page(self, figures), "utf-8")
        for name, table in self.tables.items():
            writers[f"{name}.csv"] = partial(csv_files.write_csv, table)
        record = self.record | {
            "tables": {name: {"text_columns": csv_files.text_columns(t)} for name, t in self.tables.items()},
            "files": sorted(writers),
        }
        writers[folders.RECORD] = lambda path: path.write_text(json.dumps(record, indent=1) + "\n", "utf-8")
        folders.write_all(Path(folder), writers, force)
        return Path(folder)

    def __str__(self) -> str:
        return str(study(self.record["command"]).summarise(self))

    def _repr_html_(self) -> str:
        from html import escape

        from .plots.style import as_data_url

        images = (f'<img src="{as_data_url(f)}" alt="{name}" width="760">' for name, f in self.figures().items())
        return f"<pre>{escape(str(self))}</pre>{''.join(images)}"


def study(command: str) -> Any:
    """The module of a command, with its FILES, `summarise` and `draw`."""
    if command not in COMMANDS:
        raise unknown("command", command, COMMANDS)
    return import_module(f".studies.{command}", __package__)


def check_destination(folder: Path, command: str, formats: Iterable[str], force: bool) -> None:
    """Refuse before the work starts if any file that the command may write is in the way."""
    patterns = {name.replace(".png", f".{end}") for name in study(command).FILES for end in image_formats(formats)}
    folders.check_free(folder, [path.name for pattern in sorted(patterns) for path in folder.glob(pattern)], force)


def image_formats(formats: Iterable[str]) -> list[str]:
    listed = [formats] if isinstance(formats, str) else formats
    asked = [name.strip().lower() for item in listed for name in item.split(",")]
    for name in asked:
        if name not in _IMAGE_FORMATS:
            raise unknown("image format", name, _IMAGE_FORMATS)
    return list(dict.fromkeys(["png", *asked]))


def figure_writers(figures: Mapping[str, "Figure"], formats: Iterable[str]) -> dict[str, Callable[[Path], object]]:
    from .plots.style import save_figure

    endings = image_formats(formats)
    return {f"{name}.{end}": partial(save_figure, figure) for name, figure in figures.items() for end in endings}


def new_record(command: str, model: Model | None, options: Mapping[str, Any], **more: Any) -> dict[str, Any]:
    versions = {"python": platform.python_version()}
    for package in _PACKAGES:
        try:
            versions[package] = metadata.version(package)
        except metadata.PackageNotFoundError:
            versions[package] = "not installed"
    record = {"format_version": FORMAT_VERSION, "command": command, "seed": None, "options": dict(options)}
    record |= more | {"model": model and to_record(model), "versions": versions}
    # Through JSON now, so that it holds no numpy number and equals what is loaded later.
    plain: dict[str, Any] = json.loads(json.dumps(record, default=lambda value: value.tolist()))
    return plain


def read_record(path: Path) -> dict[str, Any]:
    with located(str(path)):
        try:
            record = json.loads(read_bytes(path, 200_000_000))
        except (UnicodeDecodeError, json.JSONDecodeError, RecursionError) as error:
            raise InputError(f"not valid JSON: {error}") from None
        if not isinstance(record, dict) or not {"format_version", "command", "options", "model"} <= set(record):
            raise InputError("this is not the run.json of a hivabm result")
        check_format_version(record, FORMAT_VERSION)
        if not isinstance(record["options"], dict):
            raise InputError("its options are damaged")
        study(record["command"])
    return _Complete(record, path)


class _Complete(dict[str, Any]):
    """A record that names its file when a key is missing."""

    def __init__(self, content: Mapping[str, Any], path: Path) -> None:
        super().__init__({key: _Complete(v, path) if key == "options" else v for key, v in content.items()})
        self.path = path

    def __missing__(self, key: str) -> Any:
        raise InputError(f"{self.path} is damaged: it has no '{key}'")


def load_results(folder: str | os.PathLike[str]) -> Results:
    """Open a saved result folder."""
    home = Path(folder).parent if Path(folder).name == folders.RECORD else Path(folder)
    record = read_record(home / folders.RECORD)
    tables = {}
    for name, about in record.pop("tables", {}).items():
        path = home / f"{folders.file_name(name)}.csv"
        try:
            tables[name] = csv_files.read_csv(path, about["text_columns"])
        except (OSError, ValueError, KeyError) as error:
            raise InputError(f"{path} is missing or damaged: {error}") from None
    files = record.pop("files", ())
    # A network file goes along if the results are saved again.
    kept = [path for path in home.glob("network*.npz") if path.name in files]
    return Results(record, tables, {path.name: partial(shutil.copyfile, path) for path in kept})
