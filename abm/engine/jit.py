"""How the engine is compiled and where the result is kept."""

import getpass
import hashlib
import os
import tempfile
from collections.abc import Callable
from functools import cache
from pathlib import Path
from typing import Any, TypeVar, cast

import numba
import platformdirs
from numba.core import event

from ode_reference.errors import note

from ..contacts import PAIRING_TRIES

_Function = TypeVar("_Function", bound=Callable[..., Any])

# No compiled function allocates, so reference counting (_nrt), which would cost more than an event, is off.
_OPTIONS = {"nogil": True, "error_model": "numpy", "_nrt": False, "no_cfunc_wrapper": True}


def inline(function: _Function) -> _Function:
    """For compiled callers only, with no cost for the call."""
    return _helper(function, forceinline=True)


def apart(function: _Function) -> _Function:
    """For compiled callers only; kept out of their loops."""
    return _helper(function)


def merged(function: _Function) -> _Function:
    """For a large function with one caller: it is compiled as part of that caller, and so only once."""
    return _helper(function, inline="always")


def _helper(function: _Function, **options: Any) -> _Function:
    dispatcher = numba.njit(no_cpython_wrapper=True, **_OPTIONS, **options)(function)
    find = dispatcher.get_call_template
    # numba would compile it again for each width of integer, and for each constant.
    dispatcher.get_call_template = lambda args, keywords: find(tuple(map(_widened, args)), keywords)
    return cast(_Function, dispatcher)


def _widened(kind: Any) -> Any:
    kind = numba.types.unliteral(kind)
    return numba.int64 if isinstance(kind, numba.types.Integer) and kind.bitwidth < 64 else kind


def entry(function: _Function) -> _Function:
    """Called from Python, and cached on disk."""
    folder = cache_folder()
    others, numba.config.CACHE_DIR = numba.config.CACHE_DIR, str(folder or "")
    try:
        return cast(_Function, numba.njit(cache=folder is not None, **_OPTIONS)(function))
    finally:
        numba.config.CACHE_DIR = others


class _Announcer(event.Listener):  # type: ignore[misc]
    def on_start(self, started: Any) -> None:
        function = started.data["dispatcher"].py_func
        if function.__module__ == f"{__package__}.loop" and function.__name__ == "run":
            note("compiling the engine, which takes about 20 seconds" + " and is done once" * bool(cache_folder()))

    def on_end(self, _: Any) -> None:
        pass


event.register("numba:compile", _Announcer())


@cache
def cache_folder() -> Path | None:
    """A writable folder named after the source, because numba does not notice when a callee's file changes."""
    sources = b"".join(path.read_bytes() for path in sorted(Path(__file__).parent.glob("*.py")))
    version = hashlib.sha256(sources + f"{numba.__version__} {PAIRING_TRIES}".encode()).hexdigest()[:16]
    for base in (_chosen_folder, _user_folder, _private_temporary_folder):
        try:
            folder = base() / f"engine-{version}"
            folder.mkdir(parents=True, exist_ok=True)
            tempfile.TemporaryFile(dir=folder).close()
        except (OSError, KeyError):
            continue
        return folder
    return None


def _chosen_folder() -> Path:
    return Path(os.environ["NUMBA_CACHE_DIR"] or _user_folder())


def _user_folder() -> Path:
    return platformdirs.user_cache_path("hivabm")


def _private_temporary_folder() -> Path:
    folder = Path(tempfile.gettempdir()) / f"hivabm-{getpass.getuser()}"
    folder.mkdir(mode=0o700, exist_ok=True)
    # The cache holds code, so it must not be somebody else's.
    if hasattr(os, "getuid") and (folder.lstat().st_uid != os.getuid() or folder.lstat().st_mode & 0o022):
        raise PermissionError(folder)
    return folder
