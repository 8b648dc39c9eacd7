"""Run batches on threads, in order, with a progress bar and a prompt answer to Ctrl-C."""

import os
import threading
from collections import deque
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import CancelledError, Future, ThreadPoolExecutor, wait
from contextlib import contextmanager
from typing import TypeAlias, TypeVar

from ode_reference.errors import whole

_Result = TypeVar("_Result")

#: Told how many replicates' worth of a batch is done. It raises when the work should stop.
Heartbeat: TypeAlias = Callable[[float], None]
#: Told how many more replicates' worth of all the work is done.
Advance: TypeAlias = Callable[[float], None]


def worker_count(workers: int | None) -> int:
    if workers is not None:
        return whole("workers", workers, 1, 4096)
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1


def split(replicates: range, size: int) -> Iterator[range]:
    return (replicates[start : start + size] for start in range(0, len(replicates), size))


@contextmanager
def progress_bar(title: str, total: float | None, shown: bool) -> Iterator[Advance]:
    if not shown:
        yield lambda _: None
        return
    from rich.console import Console
    from rich.markup import escape
    from rich.progress import Progress

    console = Console(stderr=True)
    live = console.is_terminal or console.is_jupyter
    with Progress(console=console, transient=True, disable=not live, redirect_stdout=False) as bar:
        task = bar.add_task(escape(title), total=total)
        yield lambda amount: bar.advance(task, amount)


def run_batches(
    work: Callable[[range, Heartbeat], _Result], batches: Iterable[range], workers: int, advance: Advance
) -> Iterator[_Result]:
    """Each batch's result, in order. Only a few batches are under way at once, so memory stays flat."""
    stopping = threading.Event()

    def run(batch: range) -> _Result:
        reported = 0.0

        def heartbeat(done: float) -> None:
            nonlocal reported
            if stopping.is_set():
                raise CancelledError
            advance(done - reported)
            reported = done

        result = work(batch, heartbeat)
        heartbeat(len(batch))
        return result

    def finish(future: Future[_Result]) -> _Result:
        while not wait([future], timeout=0.2).done:  # an endless wait would not hear Ctrl-C on Windows
            pass
        return future.result()

    pool = ThreadPoolExecutor(workers)
    under_way: deque[Future[_Result]] = deque()
    try:
        for batch in batches:
            under_way.append(pool.submit(run, batch))
            if len(under_way) > 3 * workers:
                yield finish(under_way.popleft())
        while under_way:
            yield finish(under_way.popleft())
    finally:
        stopping.set()
        pool.shutdown(wait=False, cancel_futures=True)
