"""Run batches of replicates on threads or processes: in order, with progress, and a prompt answer to Ctrl-C."""

import signal
import threading
from collections import deque
from collections.abc import Iterable, Iterator
from concurrent.futures import CancelledError, Future, ThreadPoolExecutor, wait
from contextlib import AbstractContextManager, closing
from typing import TypeVar

import loky

from abm.options import Scheduler
from ode_reference.errors import whole

from .progress import Advance, ignore
from .work import Pool, Work, heard

_Result = TypeVar("_Result")
#: Each worker has one core, but its BLAS would start a thread for every core of the machine.
_ONE_THREAD = dict.fromkeys(
    ("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS", "BLIS_NUM_THREADS", "VECLIB_MAXIMUM_THREADS"), "1"
)


def open_pool(workers: int | None = None, scheduler: Scheduler = None) -> AbstractContextManager[Pool]:
    """Leaving the `with` block stops whatever still runs."""
    if scheduler is None:
        return closing(_LocalPool(workers))
    from .cluster import open_cluster

    return open_cluster(scheduler)


def _leave_ctrl_c_to_the_parent() -> None:
    signal.signal(signal.SIGINT, signal.SIG_IGN)


class _LocalPool:
    def __init__(self, workers: int | None) -> None:
        # Unlike os.cpu_count, loky knows a container's CPU quota.
        self.size: int = loky.cpu_count() if workers is None else whole("workers", workers, 1, 4096)
        self._stopping = threading.Event()
        self._threads = ThreadPoolExecutor(self.size)
        self._processes: loky.ProcessPoolExecutor | None = None

    def close(self) -> None:
        self._stopping.set()
        self._threads.shutdown(wait=False, cancel_futures=True)
        if self._processes is not None:
            self._processes.shutdown(wait=True, kill_workers=True)

    def run(self, tasks: Iterable[tuple[Work[_Result], range]], advance: Advance = ignore) -> Iterator[_Result]:
        under_way: deque[Future[tuple[_Result, list[str]]]] = deque()
        for work, batch in tasks:
            if self.size == 1 and not work.frees_the_interpreter:
                yield work.run(batch, ignore)
                advance(len(batch))
                continue
            under_way.append(self._submit(work, batch, advance))
            if len(under_way) > 3 * self.size:
                yield self._finish(under_way.popleft())
        while under_way:
            yield self._finish(under_way.popleft())

    def _submit(self, work: Work[_Result], batch: range, advance: Advance) -> Future[tuple[_Result, list[str]]]:
        if work.frees_the_interpreter:
            work.prepare()
            return self._threads.submit(self._run_here, work, batch, advance)
        if self._processes is None:
            # Unlike the standard pool, it needs no __main__ guard and takes a notebook's classes.
            self._processes = loky.ProcessPoolExecutor(
                self.size, timeout=20, initializer=_leave_ctrl_c_to_the_parent, env=_ONE_THREAD
            )
        future: Future[tuple[_Result, list[str]]] = self._processes.submit(work.run_quietly, batch, ignore)
        future.add_done_callback(lambda _: advance(len(batch)))
        return future

    def _run_here(self, work: Work[_Result], batch: range, advance: Advance) -> tuple[_Result, list[str]]:
        reported = 0.0

        def heartbeat(done: float) -> None:
            nonlocal reported
            if self._stopping.is_set():
                raise CancelledError
            advance(done - reported)
            reported = done

        result = work.run_quietly(batch, heartbeat)
        heartbeat(len(batch))
        return result

    def _finish(self, future: Future[tuple[_Result, list[str]]]) -> _Result:
        while not wait([future], timeout=0.2).done:  # an endless wait would not hear Ctrl-C on Windows
            pass
        return heard(future.result())
