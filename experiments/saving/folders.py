"""Choose a result folder and write to it, with no silent overwriting."""

import json
import os
from collections.abc import Iterable, Iterator
from contextlib import contextmanager, suppress
from itertools import count
from pathlib import Path

from ode_reference.errors import InputError

from .locks import locked
from .replacing import RECORD as RECORD
from .replacing import Writers as Writers
from .replacing import finish_replacing, replace_files


def check_free(folder: Path, names: Iterable[str], force: bool) -> None:
    """Refuse before the work starts if its files could not be saved."""
    existing = next(path for path in (folder, *folder.absolute().parents) if os.path.lexists(path))
    if not existing.is_dir():
        raise InputError(f"cannot write results to {folder}: {existing} is not a folder")
    if not os.access(existing, os.W_OK | os.X_OK):
        raise InputError(f"cannot write results to {folder}: no permission to write in {existing}")
    taken = [name for name in (RECORD, *names) if os.path.lexists(folder / name)]
    for path in (folder / name for name in taken if (folder / name).is_dir()):
        raise InputError(f"cannot write {path}: a folder has that name")
    if taken and not force:
        raise InputError(f"{folder} already has results ({taken[0]}). Choose another folder, or use --force")


def fresh_folder(stem: str) -> Path:
    """results/STEM, numbered if that is taken."""
    base = Path("results") / file_name(stem)
    candidates = (base.with_name(f"{base.name}-{n}") if n > 1 else base for n in count(1))
    return next(path for path in candidates if not os.path.lexists(path))


def earlier_folders(stem: str) -> list[Path]:
    """Those that `fresh_folder` gave and that are still there, the highest number first."""
    base = Path("results") / file_name(stem)
    numbers = {path: path.name.removeprefix(f"{base.name}-") for path in base.parent.glob(f"{base.name}-*")}
    numbered = [path for path, number in numbers.items() if number.isdecimal()]
    return [*sorted(numbered, key=lambda path: -int(numbers[path])), *[base] * base.exists()]


def file_name(text: str) -> str:
    """A user's name for something as a harmless part of a path."""
    return "".join(c if c.isalnum() or c in "-_" else "-" for c in text).strip("-")[:60] or "unnamed"


@contextmanager
def writing(folder: Path, *, new: bool = False) -> Iterator[None]:
    """Have the folder to oneself, with whatever a killed writer left half done put in order."""
    check_free(folder, (), force=True)
    with locked(folder, new=new):
        finish_replacing(folder)
        yield


def write_all(folder: Path, writers: Writers, force: bool) -> None:
    """A study's results, in the place of any earlier ones."""
    check_free(folder, writers, force)
    with writing(folder):
        check_free(folder, writers, force)
        replace_files(folder, writers, _listed_files(folder))


def _listed_files(folder: Path) -> list[str]:
    """The files that an earlier run wrote here. Anything else in the folder is the user's."""
    with suppress(OSError, ValueError, KeyError, TypeError):
        listed = json.loads((folder / RECORD).read_bytes())["files"]
        return [path.name for path in folder.iterdir() if path.name in listed and path.is_file()]
    return []
