"""The `hivabm` command. It only reads options and prints; the work is done by the functions of `experiments`."""

import atexit
import gc
import io
import os
import sys
import threading
import warnings

_INTERRUPTED = 130


def main() -> None:
    # The imports make very many lasting objects, which are not worth sweeping again and again, or at exit.
    gc.set_threshold(200_000)
    atexit.register(gc.freeze)
    from ode_reference.errors import InputError, recorded_notes

    from .app import app

    for stream in (sys.stdout, sys.stderr):
        if isinstance(stream, io.TextIOWrapper):
            stream.reconfigure(errors="backslashreplace")  # a Greek name must not crash a legacy console
    _show_notes_plainly()
    try:
        with recorded_notes():  # so that a study also saves the notes on loading its model and network
            app(prog_name="hivabm")
    except (KeyboardInterrupt, SystemExit) as ending:
        if getattr(ending, "code", _INTERRUPTED) != _INTERRUPTED:
            raise
        print("interrupted" + "; the same command goes on from here" * (sys.argv[1:2] == ["run"]), file=sys.stderr)
        sys.stdout.flush()
        if any(thread.name.startswith("ThreadPool") for thread in threading.enumerate()):
            os._exit(_INTERRUPTED)  # a thread that is compiling would hold up a normal exit
        sys.exit(_INTERRUPTED)
    except BrokenPipeError:
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
        sys.exit(1)
    except (OSError, MemoryError) as error:
        _fail(str(error) or "out of memory", 1)
    except InputError as error:
        _fail(str(error), 2)


def _fail(message: str, status: int) -> None:
    print(f"error: {message}", file=sys.stderr)
    sys.exit(status)


def _show_notes_plainly() -> None:
    shown: set[str] = set()

    def show(message: Warning | str, *_: object, **__: object) -> None:
        if str(message) not in shown:
            shown.add(str(message))
            print(f"note: {message}", file=sys.stderr)

    warnings.showwarning = show
