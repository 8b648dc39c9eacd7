"""Write result files so that nothing is lost: whole files only, one writer, no silent overwriting."""

import errno
import json
import os
import shutil
from collections.abc import Callable, Iterable, Iterator
from contextlib import ExitStack, contextmanager, suppress
from pathlib import Path
from typing import TypeAlias

from filelock import FileLock, Timeout

from ode_reference.errors import InputError, aside

#: By the name of a file, what writes it to a path.
Writers: TypeAlias = dict[str, Callable[[Path], object]]

RECORD = "run.json"
_LOCK = ".hivabm.lock"
_STAGING = ".hivabm-staging"
_NO_LOCKS = (errno.ENOLCK, errno.ENOSYS, errno.EOPNOTSUPP)


def check_free(folder: Path, names: Iterable[str], force: bool) -> None:
    """Refuse before the work starts if its files could not be saved."""
    existing = next(path for path in (folder, *folder.absolute().parents) if os.path.lexists(path))
    if not existing.is_dir():
        raise InputError(f"cannot write results to {folder}: {existing} is not a folder")
    if not os.access(existing, os.W_OK | os.X_OK):
        raise InputError(f"cannot write results to {folder}: no permission to write in {existing}")
    taken = [name for name in (RECORD, *names) if os.path.lexists(folder / name)]
    if taken and not force:
        raise InputError(f"{folder} already has results ({taken[0]}). Choose another folder, or use --force")


def fresh_folder(stem: str) -> Path:
    """results/STEM, numbered if that is taken."""
    base = Path("results") / file_name(stem)
    candidates = (base.with_name(f"{base.name}-{n}") if n > 1 else base for n in range(1, 10**6))
    return next(path for path in candidates if not os.path.lexists(path))


def file_name(text: str) -> str:
    """A user's name for something as a harmless part of a path."""
    return "".join(c if c.isalnum() or c in "-_" else "-" for c in text).strip("-")[:60] or "unnamed"


@contextmanager
def locked(folder: Path) -> Iterator[None]:
    """The system lifts the lock when its holder dies. The file stays, or two runs could lock two different files."""
    folder.mkdir(parents=True, exist_ok=True)
    with ExitStack() as held:
        try:
            held.enter_context(FileLock(folder / _LOCK, timeout=0, is_singleton=True))
        except Timeout:
            raise InputError(f"another run is writing to {folder}") from None
        except (OSError, NotImplementedError) as error:
            if isinstance(error, OSError) and error.errno not in _NO_LOCKS:
                raise
            aside(f"the disk of {folder} has no file locks, so take care that no other run writes there")
        yield


def write_whole(path: Path, write: Callable[[Path], object]) -> None:
    """Either the whole new file is at `path` afterwards, or whatever was there before."""
    partial = path.with_name(f".partial-{path.name}")
    try:
        write(partial)
        _flush(partial)
        partial.replace(path)
    finally:
        partial.unlink(missing_ok=True)


def write_all(folder: Path, writers: Writers, force: bool) -> None:
    """Write every file aside first, so that a failure leaves earlier results as they were."""
    check_free(folder, writers, force)
    with locked(folder):
        check_free(folder, writers, force)
        staging = folder / _STAGING
        staging.mkdir(exist_ok=True)
        try:
            for name, write in writers.items():
                write(staging / name)
                _flush(staging / name)
            # The record goes first and comes back last: a folder that has one is complete.
            earlier = _listed_files(folder)
            for name in (RECORD, *earlier):
                (folder / name).unlink(missing_ok=True)
            for name in sorted(writers, key=RECORD.__eq__):
                (staging / name).replace(folder / name)
        finally:
            shutil.rmtree(staging, ignore_errors=True)


def _listed_files(folder: Path) -> list[str]:
    """The files that an earlier run wrote here. Anything else in the folder is the user's."""
    with suppress(OSError, ValueError, KeyError, TypeError):
        listed = json.loads((folder / RECORD).read_bytes())["files"]
        return [path.name for path in folder.iterdir() if path.name in listed and path.is_file()]
    return []


def _flush(path: Path) -> None:
    with path.open("rb+") as file:
        os.fsync(file.fileno())
