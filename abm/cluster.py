"""Run batches on a Dask cluster."""

import copy
import threading
import time
import warnings
from collections import deque
from collections.abc import Iterable, Iterator
from dataclasses import replace
from typing import Any
from weakref import WeakKeyDictionary

from ode_reference import InputError
from ode_reference.errors import note

from .networks import Network
from .parallel import Advance, ignore
from .provenance import source_digest

_CONNECTION_SECONDS = 15
_PREPARING = threading.Lock()  # a worker's threads share a parcel


class _Parcel:
    """Work without its network. A worker puts the two together once, and keeps its arrays for the next batch."""

    def __init__(self, work: Any) -> None:
        self.work = _on_network(work, None)
        self.digest = source_digest()

    def run(self, network: Network | None, batch: range) -> Any:
        if self.digest != source_digest():
            raise InputError("a worker has another version of hivabm; install the same one everywhere")
        with _PREPARING:
            if "ready" not in vars(self):
                self.ready = _on_network(self.work, network)
            self.ready.prepare()
        return self.ready.run(batch, ignore)

    def __getstate__(self) -> dict[str, Any]:
        return {"work": self.work, "digest": self.digest}


def _on_network(work: Any, network: Network | None) -> Any:
    twin = copy.copy(work)  # unlike `replace`, this keeps the solved ODE
    vars(twin)["contacts"] = replace(work.contacts, network=network)
    return twin


def _same(value: Any) -> Any:
    return value


class DaskPool:
    def __init__(self, scheduler: Any) -> None:
        try:
            from distributed import Client
        except ImportError:
            raise InputError('--scheduler needs Dask. From a clone of hivabm: pip install ".[cluster]"') from None
        self._borrowed = isinstance(scheduler, Client)
        try:
            self._client: Any = (
                scheduler if self._borrowed else Client(scheduler, timeout=_CONNECTION_SECONDS, set_as_default=False)
            )
        except (OSError, ValueError, TypeError) as error:
            raise InputError(f"cannot reach a Dask scheduler at {scheduler}: {error}") from None
        self._sent: WeakKeyDictionary[Any, Any] = WeakKeyDictionary()
        self._under_way: deque[tuple[Any, int]] = deque()
        self.size = self._threads()

    def _threads(self) -> int:
        threads = sum(self._client.nthreads().values())
        if not threads:
            note("the scheduler has no workers yet; waiting for one")
        return max(int(threads), 1)

    def close(self) -> None:
        self._client.cancel([future for future, _ in self._under_way])
        self._sent.clear()
        if not self._borrowed:
            self._client.close()

    def _send(self, key: Any, value: Any) -> Any:
        """As a task, not scattered: the scheduler then keeps a copy, and the death of no worker loses it."""
        if key not in self._sent:
            with warnings.catch_warnings():
                warnings.filterwarnings("ignore", "Sending large graph")
                self._sent[key] = self._client.submit(_same, value(key), pure=False)
        return self._sent[key]

    def run(self, tasks: Iterable[tuple[Any, range]], advance: Advance = ignore) -> Iterator[Any]:
        counted = time.monotonic()
        for work, batch in tasks:
            network = work.contacts.network and self._send(work.contacts.network, _same)
            future = self._client.submit(_Parcel.run, self._send(work, _Parcel), network, batch, pure=False)
            self._under_way.append((future, len(batch)))
            if time.monotonic() - counted > 5:  # workers may join at any time
                self.size, counted = self._threads(), time.monotonic()
            while len(self._under_way) > 4 * self.size:
                yield self._oldest(advance)
        while self._under_way:
            yield self._oldest(advance)

    def _oldest(self, advance: Advance) -> Any:
        result = self._under_way[0][0].result()
        advance(self._under_way.popleft()[1])
        return result
