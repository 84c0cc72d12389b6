"""One call's tasks on a cluster. They go on when a worker dies, and stop when the caller does."""

import threading
import time
import uuid
from collections import OrderedDict
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import CancelledError
from contextlib import contextmanager, suppress
from dataclasses import dataclass, replace
from functools import partial
from itertools import cycle
from typing import Any, NamedTuple

from .. import _stopping
from .._errors import InputError
from .._extras import require
from .._memory import bytes_in
from ..solver.settings import Settings

_ATTEMPTS = 5
_PATIENCE = 60  # seconds to wait for a cluster that has no worker
_SECONDS_TO_HAND_BACK = 0.7  # that stopped tasks get
_LONG_TO_SEND = 2**24  # bytes

# On a worker: the calls that have been told to stop, and how. Only the latest are remembered.
_stopped_calls: OrderedDict[str, _stopping.Stop] = OrderedDict()
_REMEMBERED_CALLS = 1024


def check_client(client: Any) -> None:
    if not isinstance(client, require("distributed").Client):
        raise InputError(f"client must be a dask.distributed.Client, not {type(client).__name__}")


def workers(client: Any) -> dict[str, int]:
    """The threads of each worker, by its address."""
    check_client(client)
    started = time.monotonic()
    while not (threads := client.nthreads()):
        _stopping.check()
        if time.monotonic() - started > _PATIENCE:
            raise TimeoutError(f"the cluster has had no worker for {_PATIENCE} seconds")
        time.sleep(_stopping.POLL_SECONDS)
    return dict(sorted(threads.items()))


def slots(client: Any) -> int:
    return sum(workers(client).values())


def for_a_task(settings: Settings) -> Settings:
    """A worker runs a task on each of its threads, so a task takes one, and shows no bar."""
    return replace(settings, threads=settings.threads or 1, progress=False)


class _Box:
    """Keeps Dask from looking inside a value, and tells it the value's size."""

    def __init__(self, value: Any) -> None:
        self.value, self.nbytes = value, bytes_in(value)

    def __sizeof__(self) -> int:
        return self.nbytes


class Answer(NamedTuple):
    value: Any
    is_whole: bool  # or else the task was stopped, and this is its `Interrupted.result`, or None


def _run(call: str, function: Callable[[Any, Any], Any], kept: _Box, item: _Box) -> _Box:
    try:
        with _stopping.stopped_by(partial(_stopped_calls.get, call)):
            _stopping.check()
            return _Box(Answer(function(kept.value, item.value), is_whole=True))
    except _stopping.STOPS as stop:  # which must not reach the worker
        return _Box(Answer(getattr(stop, "result", None), is_whole=False))


def _tell_to_stop(call: str, stop: _stopping.Stop) -> None:
    _stopped_calls.setdefault(call, stop)
    while len(_stopped_calls) > _REMEMBERED_CALLS:
        _stopped_calls.popitem(last=False)


@dataclass
class _Task:
    worker: int
    item: Any
    future: Any


class Tasks:
    """Runs ``function(value, item)`` for numbered items, where the workers keep the values.

    Worker w is given ``values[w % len(values)]`` with its first task. It keeps that very object,
    and so all that is prepared for a matrix. Each has it under a key of its own, since Dask's
    memory manager drops the replicas of a broadcast. Leaving the ``with`` block frees everything.
    """

    def __init__(self, client: Any, function: Callable[[Any, Any], Any], values: list[Any]) -> None:
        self.client, self.function, self.values = client, function, values
        self._call = uuid.uuid4().hex
        self._kept: dict[int, tuple[str, Any]] = {}  # by worker: its address, and the future
        self._under_way: dict[int, _Task] = {}
        self._messenger: threading.Thread | None = None

    def start(self, number: int, item: Any, worker: int) -> None:
        address, kept = self._keep(worker)
        where = {"workers": [address], "allow_other_workers": True}
        future = self.client.submit(
            _run, self._call, self.function, kept, _Box(item), pure=False, **where
        )
        if number in self._under_way:
            self._under_way[number].future.release()
        self._under_way[number] = _Task(worker, item, future)

    def wait(self, number: int, check: Callable[[], None] = _stopping.check) -> Any:
        """For a task's value. It is started again if it was lost with its worker."""
        for attempts_left in reversed(range(_ATTEMPTS)):
            task = self._under_way[number]
            try:
                answer = _answer_of(task.future, check)
                break
            except (CancelledError, require("distributed").KilledWorker):
                if not attempts_left:
                    raise
                time.sleep(0.2)  # until the client has heard what else was lost
                self.start(number, task.item, task.worker)
        if not answer.is_whole:  # the user's own code raised it there
            raise KeyboardInterrupt
        self._under_way.pop(number).future.release()
        return answer.value

    def in_order(self, items: Iterable[Any]) -> Iterator[tuple[int, Any]]:
        """Each item's number and value, with only a few items under way at a time."""
        # Dask cannot know how long a task will take, and would queue a few long ones unevenly.
        threads = list(workers(self.client).values())
        turns = [
            w for turn in range(max(threads)) for w in range(len(threads)) if turn < threads[w]
        ]
        for (number, item), worker in zip(enumerate(items), cycle(turns), strict=False):
            self.start(number, item, worker)
            if len(self._under_way) >= 3 * len(turns):
                yield self._oldest()
        while self._under_way:
            yield self._oldest()

    def _oldest(self) -> tuple[int, Any]:
        number = min(self._under_way)
        return number, self.wait(number, _stopping.check_before_starting)

    def stop(self, cause: BaseException) -> dict[int, Answer]:
        """Stop the tasks under way, and take the answers that come back in time."""
        self._tell_workers(
            _stopping.OutOfTime if isinstance(cause, _stopping.OutOfTime) else KeyboardInterrupt
        )
        deadline, futures = time.monotonic() + _SECONDS_TO_HAND_BACK, self._futures()
        while time.monotonic() < deadline and not all(future.done() for future in futures.values()):
            time.sleep(_stopping.POLL_SECONDS / 5)
        return {
            n: future.result().value for n, future in futures.items() if future.status == "finished"
        }

    def _futures(self) -> dict[int, Any]:
        return {number: task.future for number, task in self._under_way.items()}

    def _keep(self, worker: int) -> tuple[str, Any]:
        """The worker's value, sent now if it has not been, or has died with its holder."""
        for attempts_left in reversed(range(_ATTEMPTS)):
            if worker in self._kept and self._kept[worker][1].status == "finished":
                break
            addresses = list(workers(self.client))
            address, box = (
                addresses[worker % len(addresses)],
                _Box(self.values[worker % len(self.values)]),
            )
            send = partial(self.client.scatter, box, [address], hash=False)
            try:
                future = _stopping.in_background(send) if box.nbytes > _LONG_TO_SEND else send()
                self._kept[worker] = address, future
            except OSError:
                if not attempts_left:
                    raise
        return self._kept[worker]

    def _tell_workers(self, stop: _stopping.Stop) -> None:
        """Dask's own cancel does not reach a task that is running. A worker that does not answer
        must not hold the caller up, so they are told from a thread."""

        def send() -> None:
            with suppress(Exception):  # the cluster may be closing
                self.client.run(_tell_to_stop, self._call, stop, on_error="ignore")

        if self._messenger is None:
            self._messenger = threading.Thread(target=send, daemon=True)
            self._messenger.start()

    def __enter__(self) -> "Tasks":
        return self

    def __exit__(self, *_: object) -> None:
        futures = list(self._futures().values())
        if not all(future.done() for future in futures):
            self._tell_workers(KeyboardInterrupt)
        if self._messenger is not None:
            self._messenger.join(2 * _stopping.POLL_SECONDS)
        for future in futures + [kept for _, kept in self._kept.values()]:
            future.release()
        self._kept, self._under_way = {}, {}


def _answer_of(future: Any, check: Callable[[], None]) -> Answer:
    """Not by ``result(timeout)``, which can fail if the time runs out just as the result comes."""
    is_done = threading.Event()
    future.add_done_callback(lambda _: is_done.set())
    while not (future.done() or is_done.wait(_stopping.POLL_SECONDS)):
        check()
    return future.result().value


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
