"""Tasks on data that the workers keep, which go on when a worker dies."""

import time
from collections import deque
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import CancelledError
from contextlib import contextmanager
from dataclasses import replace
from itertools import cycle
from typing import Any

from .._errors import InputError
from .._extras import require
from ..solver.settings import Settings

_ATTEMPTS = 5
_PATIENCE = 60  # seconds to wait for a cluster that has no worker


def workers(client: Any) -> dict[str, int]:
    """The threads of each worker, by its address."""
    if not isinstance(client, require("distributed").Client):
        raise InputError(f"client must be a dask.distributed.Client, not {type(client).__name__}")
    if not client.nthreads():
        client.wait_for_workers(1, _PATIENCE)
    return dict(sorted(client.nthreads().items()))


def slots(client: Any) -> int:
    return sum(workers(client).values())


def for_a_task(settings: Settings) -> Settings:
    """A worker runs a task on each of its threads, so a task takes one, and shows no bar."""
    return replace(settings, threads=settings.threads or 1, progress=False)


class _Box:
    """Keeps Dask from looking inside a value."""

    def __init__(self, value: Any) -> None:
        self.value = value

    def __sizeof__(self) -> int:
        return int(getattr(self.value, "nbytes", 0))


def _unpacked(function: Callable[..., Any], kept: _Box, item: _Box) -> _Box:
    return _Box(function(kept.value, item.value))


class Kept:
    """A value that is sent once to every worker, or to the one with a given number.

    A worker keeps the object itself between tasks, and so all that was prepared for a matrix.
    """

    def __init__(self, client: Any, value: Any, worker: int | None = None) -> None:
        self.client, self.value, self.worker = client, value, worker
        self._future: Any = None

    def submit(self, function: Callable[..., Any], item: Any, prefer: str | None = None) -> Any:
        """Start ``function(value, item)``. The value is sent again if it died with its holders."""
        for attempt in range(_ATTEMPTS):
            if self._future is not None and self._future.status == "finished":
                break
            addresses = list(workers(self.client))
            where = None if self.worker is None else addresses[self.worker % len(addresses)]
            try:
                self._future = self.client.scatter(
                    _Box(self.value), where and [where], broadcast=where is None, hash=False
                )
            except OSError:
                if attempt == _ATTEMPTS - 1:
                    raise
        hint = {"workers": [prefer], "allow_other_workers": True} if prefer else {}
        return self.client.submit(_unpacked, function, self._future, _Box(item), pure=False, **hint)

    def result(self, future: Any, function: Callable[..., Any], item: Any) -> Any:
        """Wait for what `submit` started, and start it again if it was lost."""
        for _ in range(_ATTEMPTS):
            try:
                return future.result().value
            except (CancelledError, require("distributed").KilledWorker):
                time.sleep(0.2)  # for word of what else was lost
                future = self.submit(function, item)
        return future.result().value


def map_in_order(
    client: Any, function: Callable[..., Any], shared: Any, items: Iterable[Any]
) -> Iterator[Any]:
    """``function(shared, item)`` for each item, with only a few items under way at a time."""
    # Dask cannot know how long a task will take, and would queue a few long ones unevenly.
    threads = workers(client)
    turns = [a for turn in range(max(threads.values())) for a in threads if turn < threads[a]]
    kept, window = Kept(client, shared), 3 * len(turns)
    pending: deque[tuple[Any, Any]] = deque()
    try:
        for item, address in zip(items, cycle(turns), strict=False):
            pending.append((kept.submit(function, item, address), item))
            if len(pending) >= window:
                future, oldest = pending.popleft()
                yield kept.result(future, function, oldest)
        while pending:
            future, oldest = pending.popleft()
            yield kept.result(future, function, oldest)
    finally:
        client.cancel([future for future, _ in pending])


@contextmanager
def connect(scheduler: str | None, local_workers: int | None) -> Iterator[Any]:
    """A client of a running scheduler, or of one-thread workers on loopback; or else None."""
    if scheduler is None and local_workers is None:
        yield None
        return
    distributed = require("distributed")
    if scheduler is not None:
        try:
            client = distributed.Client(scheduler, set_as_default=False)
        except (OSError, ValueError) as error:
            raise InputError(f"cannot reach the scheduler {scheduler}: {error}") from error
        with client:
            yield client
        return
    cluster = distributed.LocalCluster(
        n_workers=local_workers,
        threads_per_worker=1,
        host="127.0.0.1",
        dashboard_address="127.0.0.1:0",
        worker_dashboard_address="127.0.0.1:0",
        scheduler_kwargs={"dashboard": False},
    )
    with cluster, distributed.Client(cluster, set_as_default=False) as client:
        yield client
