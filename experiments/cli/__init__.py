"""The `hivabm` command. It only reads options and prints; the work is done by the functions of `experiments`."""

import atexit
import gc
import io
import os
import signal
import sys
import threading
import time
import warnings
from collections.abc import Iterator
from contextlib import contextmanager

from . import json_output

_INTERRUPTED = 130
_TERMINATED = 128 + signal.SIGTERM


class _Terminated(BaseException):
    """By `kill`, or by a queue whose time is up."""


def main() -> None:
    # The imports make very many lasting objects, which are not worth sweeping again and again, or at exit.
    gc.set_threshold(200_000)
    atexit.register(gc.freeze)
    for stream in (sys.stdout, sys.stderr):
        if isinstance(stream, io.TextIOWrapper):
            stream.reconfigure(errors="backslashreplace")  # a Greek name must not crash a legacy console
    _show_notes_plainly()
    words = {*sys.argv[1:]}
    try:
        with _ending_on_a_kill(), json_output.alone("--json" in words and not words & {"-h", "--help"}):
            status = _run()
        sys.stdout.flush()
    except OSError as error:
        if not isinstance(error, BrokenPipeError):
            print(f"error: cannot write to standard output: {error.strerror}", file=sys.stderr)
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())  # or Python would try again as it exits
        status = 1
    if status in (_INTERRUPTED, _TERMINATED) and _is_compiling():
        os._exit(status)  # that thread would hold up a normal exit
    sys.exit(status)


def _run() -> int:
    """The exit status, after one line on whatever went wrong."""
    try:
        from ode_reference.errors import InputError, recorded_notes

        from .app import app

        try:
            with recorded_notes():  # so that a study also saves the notes on loading its model and network
                app(prog_name="hivabm")
        except InputError as error:
            return _failed(f"error: {error}", error, 2)
    except (KeyboardInterrupt, _Terminated) as stop:
        return _failed("interrupted", stop, _TERMINATED if isinstance(stop, _Terminated) else _INTERRUPTED)
    except SystemExit as ending:
        if ending.code == _INTERRUPTED:
            return _failed("interrupted", ending, _INTERRUPTED)
        if ending.code:  # typer has printed its own message
            json_output.fail(getattr(ending.__context__, "format_message", lambda: "the command failed")())
        return ending.code if isinstance(ending.code, int) else int(bool(ending.code))
    except BrokenPipeError:
        raise
    except OSError as error:
        return _failed(f"error: {_in_words(error)}", error, 1)
    except MemoryError as error:
        return _failed(f"error: {str(error) or 'out of memory'}", error, 1)
    except Exception:
        json_output.fail("hivabm has a fault; standard error has the details")
        raise
    return 0


def _in_words(error: OSError) -> str:
    if error.filename:
        return f"{error.filename}: {error.strerror}"
    return error.strerror or str(error)


def _failed(message: str, error: BaseException | None, status: int) -> int:
    while error is not None:  # typer turns Ctrl-C into an exit of its own
        message, error = ". ".join([message, *getattr(error, "__notes__", ())]), error.__context__
    print(message, file=sys.stderr)
    json_output.fail(message.removeprefix("error: "))
    return status


@contextmanager
def _ending_on_a_kill() -> Iterator[None]:
    """As after Ctrl-C, so that the workers stop too, and the user hears what is kept."""

    def stop(*_: object) -> None:
        raise _Terminated

    if threading.current_thread() is not threading.main_thread() or signal.getsignal(signal.SIGTERM) != signal.SIG_DFL:
        yield
        return
    signal.signal(signal.SIGTERM, stop)
    try:
        yield
    finally:
        signal.signal(signal.SIGTERM, signal.SIG_DFL)


def _is_compiling() -> bool:
    """Whether a pool's thread is still busy. Any other task stops within moments."""
    deadline = time.monotonic() + 0.5
    threads = [thread for thread in threading.enumerate() if thread.name.startswith("ThreadPool")]
    for thread in threads:
        thread.join(max(deadline - time.monotonic(), 0))
    return any(thread.is_alive() for thread in threads)


def _show_notes_plainly() -> None:
    shown: set[str] = set()

    def show(message: Warning | str, *_: object, **__: object) -> None:
        if str(message) not in shown:
            shown.add(str(message))
            print(f"note: {message}", file=sys.stderr)

    warnings.showwarning = show
