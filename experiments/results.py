"""What every study returns, and its folder on disk."""

import json
import os
import pkgutil
import shutil
from collections.abc import Callable, Iterable, Mapping
from dataclasses import dataclass, field, replace
from functools import cached_property, partial, wraps
from importlib import import_module
from pathlib import Path
from types import ModuleType
from typing import TYPE_CHECKING, Generic, Literal, ParamSpec, TypeVar, cast

import pandas as pd
from typing_extensions import TypedDict

from abm.networks.network import Network
from ode_reference import Model
from ode_reference.errors import InputError, check_known, located, recorded_notes
from ode_reference.loading.schema import validate
from ode_reference.reading.files import inputs, record_input

from .saving import csv_files, folders
from .saving.folders import Writers
from .saving.networks import OnGraph, as_fitted_in
from .saving.records import Record, as_saved, model_of, read_record
from .saving.replacing import whole_set

if TYPE_CHECKING:
    from matplotlib.figure import Figure

#: What a study writes from `Summaries.extras`.
EXTRA_FILES = "overview.csv quantities.csv groups.csv group_prevalence.csv overview.png quantities.png groups.png"
_SHORT_TABLES = ("outcomes", "firings")  # their rows are among the findings
_IMAGE_FORMATS = ("png", "svg", "pdf")
_Record = TypeVar("_Record", bound=Record, covariant=True)
_Arguments = ParamSpec("_Arguments")


@dataclass(frozen=True, eq=False)
class Results(Generic[_Record]):
    """What a study returns. Print it for the command's summary; a notebook shows the plots too.

    Attributes:
        tables: Its tables, by the name of their CSV file.
        record: The content of run.json: how the results were made.
    """

    record: _Record = field(repr=False)
    tables: Mapping[str, pd.DataFrame] = field(repr=False)
    _attachments: Writers = field(default_factory=dict, repr=False)

    @cached_property
    def model(self) -> Model:
        """The model that was studied; for a fit, the fitted one, which remembers its network and contact rules."""
        model, record = model_of(self.record), cast(OnGraph, self.record)
        if self.record["command"] == "fit":
            return as_fitted_in(record, self._attachments, model)
        return replace(model, fitted_on=None)

    @property
    def findings(self) -> dict[str, object]:
        """The study's single numbers, as `--json` prints them."""
        found = dict(cast(Mapping[str, object], self.record.get("findings", {})))
        for name in (name for name in _SHORT_TABLES if name in self.tables):
            found[name] = self.tables[name].astype(object).where(self.tables[name].notna(), None).to_dict("records")
        return found

    @property
    def warnings(self) -> list[str]:
        """Every warning about these results, as run.json has them. Results of releases 1 and 2 kept only some."""
        return _without_repeats([*_summary_warnings(self), *cast(_Warned, self.record).get("warnings", ())])

    def figures(self) -> dict[str, "Figure"]:
        """Draw the plots anew.

        Returns:
            matplotlib figures, by the name of their file.
        """
        from .showing.style import styled

        with styled():
            return dict(part_of(self.record["command"], "figures").draw(self))

    def save(self, folder: str | os.PathLike[str], *, formats: Iterable[str] = (), force: bool = False) -> Path:
        """Write the tables, the plots and run.json.

        Args:
            folder: Where to. It is made if need be.
            formats: "svg" or "pdf", for plots in those formats beside PNG.
            force: Whether to replace earlier results there.

        Returns:
            The folder.
        """
        with recorded_notes() as notes:
            earlier = len(notes)
            figures = self.figures()
            writers = dict(self._attachments) | figure_writers(figures, formats)
            if pages := getattr(part_of(self.record["command"], "figures"), "pages", None):
                writers |= pages(self, figures)
        for name, table in self.tables.items():
            writers[f"{name}.csv"] = partial(csv_files.write_csv, table)
        record = dict(with_warnings(self, notes[earlier:]).record) | {
            "tables": {name: {"text_columns": csv_files.text_columns(t)} for name, t in self.tables.items()},
            "files": sorted(writers),
        }
        writers[folders.RECORD] = lambda path: path.write_text(json.dumps(record, indent=1) + "\n", "utf-8")
        folders.write_all(Path(folder), writers, force, self.record["command"])
        return Path(folder)

    def __str__(self) -> str:
        return str(part_of(self.record["command"], "words").summarise(self))

    def _repr_html_(self) -> str:
        from html import escape

        from .showing.style import as_data_url

        images = (f'<img src="{as_data_url(f)}" alt="{name}" width="760">' for name, f in self.figures().items())
        return f"<pre>{escape(str(self))}</pre>{''.join(images)}"


class _Warned(TypedDict, total=False):
    warnings: list[str]
    cautions: list[str]


def _summary_warnings(results: Results[Record]) -> list[str]:
    """List the warnings that a study's summary prints: its `cautions`, unless its words.py has `warnings`."""
    if listing := getattr(part_of(results.record["command"], "words"), "warnings", None):
        return list(listing(results))
    return [*cast(_Warned, results.record).get("cautions", ()), *cast(list[str], results.findings.get("notes", ()))]


def _without_repeats(lines: Iterable[str]) -> list[str]:
    """Drop repeated lines, which may differ by the full stop that a summary adds to a note."""
    firsts: dict[str, str] = {}
    for line in lines:
        firsts.setdefault(line.removesuffix("."), line)
    return list(firsts.values())


def with_warnings(results: Results[_Record], notes: Iterable[str]) -> Results[_Record]:
    """Return a copy of the results whose record lists all their warnings and these notes."""
    record = {**results.record, "warnings": _without_repeats([*results.warnings, *notes])}
    return replace(results, record=as_saved(cast(_Record, record)))


def keeps_warnings(study: Callable[_Arguments, Results[_Record]]) -> Callable[_Arguments, Results[_Record]]:
    """Decorate a study's public function, so that every note given while it runs goes into its record.

    So do the notes that were given earlier, on loading a model or a network that is passed to it.
    """

    @wraps(study)
    def run(*arguments: _Arguments.args, **keywords: _Arguments.kwargs) -> Results[_Record]:
        given = [*arguments, *keywords.values()]
        given += [item for group in given if isinstance(group, list | tuple) for item in group]
        earlier = [line for value in given if isinstance(value, Model | Network) for line in value.loading_notes]
        with recorded_notes() as notes:
            return with_warnings(study(*arguments, **keywords), [*earlier, *notes])

    return run


def part_of(command: str, part: Literal["study", "words", "figures"]) -> ModuleType:
    """Import a module of a study by name, so that a new study needs no change here. See studies/__init__.py."""
    known = [found.name for found in pkgutil.iter_modules([str(Path(__file__).with_name("studies"))])]
    check_known("command", [command], known)
    return import_module(f".studies.{command}.{part}", __package__)


def check_destination(folder: Path, command: str, formats: Iterable[str], force: bool) -> None:
    """Refuse before the work starts if any file that the command may write is in the way, or is one that it reads."""
    files = part_of(command, "study").FILES.split()
    patterns = {name.replace(".png", f".{end}") for name in files for end in image_formats(formats)}
    names = [path.name for pattern in sorted(patterns) for path in folder.glob(pattern)]
    folders.check_whole(inputs())
    folders.check_inputs_survive(folder, names, command)
    folders.check_free(folder, names, force)


def image_formats(formats: Iterable[str]) -> list[str]:
    listed = [formats] if isinstance(formats, str) else formats
    asked = [name.strip().lower() for item in listed for name in item.split(",")]
    check_known("image format", asked, _IMAGE_FORMATS)
    return list(dict.fromkeys(["png", *asked]))


def figure_writers(figures: Mapping[str, "Figure"], formats: Iterable[str]) -> Writers:
    from .showing.style import save_figure

    endings = image_formats(formats)
    return {f"{name}.{end}": partial(save_figure, figure) for name, figure in figures.items() for end in endings}


class _TableRecord(TypedDict):
    text_columns: list[str]


class _Contents(TypedDict, total=False):
    tables: dict[str, _TableRecord]
    files: list[str]


def load_record(path: Path) -> tuple[Record, _Contents]:
    """Read run.json and check it against its study's type of record. Also return its list of tables and files."""
    with located(str(path)):
        record = read_record(path)
        kind = part_of(str(record["command"]), "study").RECORD
    with located(f"{path} is damaged"):
        known = validate(kind, record)["options"]
        check_known("option", cast(Iterable[str], record["options"]), known)
        validate(_Warned, record)
        contents = validate(_Contents, record)
    return cast(Record, {key: value for key, value in record.items() if key not in contents}), contents


def load_table(folder: Path, name: str, about: _TableRecord) -> pd.DataFrame:
    path = folder / f"{folders.file_name(name)}.csv"
    try:
        return csv_files.read_csv(path, about["text_columns"])
    except (OSError, ValueError, KeyError) as error:
        raise InputError(f"{path} is missing or damaged: {error}") from None


def load_results(folder: str | os.PathLike[str]) -> Results[Record]:
    """Open saved results, of this release or an earlier one.

    Args:
        folder: A result folder, or its run.json.

    Returns:
        The results, as the study returned them.

    Examples:
        >>> folder = hivabm.ode("james2017").save("results/first")
        >>> hivabm.load_results(folder).model.name
        'james2017'
    """
    named = Path(folder).parent if Path(folder).name == folders.RECORD else Path(folder)
    record_input(named / folders.RECORD)  # it stands for the whole set, wherever that is now
    source = whole_set(named)
    record, contents = load_record(source / folders.RECORD)
    tables = {name: load_table(source, name, about) for name, about in contents.get("tables", {}).items()}
    # A network file goes along if the results are saved again.
    kept = [path for path in source.glob("network*.npz") if path.name in contents.get("files", ())]
    return Results(record, tables, {path.name: partial(shutil.copyfile, path) for path in kept})
