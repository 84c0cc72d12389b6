"""Ending a solve early: at its time limit, or on a signal from another thread or process.

Every loop that can take long calls `check`, the native ones included. Ctrl-C needs no help: it
raises KeyboardInterrupt by itself.
"""

import contextvars
import math
import threading
import time
from collections.abc import Callable, Iterator
from concurrent.futures import Future, wait
from contextlib import AbstractContextManager, contextmanager
from dataclasses import dataclass, replace
from typing import TypeAlias, TypeVar

T = TypeVar("T")

POLL_SECONDS = 0.05
_BACKGROUND = "gpuproj background"

# Together these stay well within the second that the docs promise.
_SECONDS_TO_END_A_SWEEP = 0.25
_SECONDS_TO_MEASURE = 0.4


class OutOfTime(BaseException):
    """The time limit, on its way to the solve that set it. ``except Exception`` lets it pass."""


STOPS = (OutOfTime, KeyboardInterrupt)
Stop: TypeAlias = type[OutOfTime] | type[KeyboardInterrupt]


@dataclass(frozen=True)
class _Conditions:
    deadline: float = math.inf
    overtime: float = 0.0  # seconds that work under way may go on after it
    signal: Callable[[], Stop | None] = lambda: None


_current = contextvars.ContextVar("stopping", default=_Conditions())  # noqa: B039 (frozen)


@contextmanager
def _under(conditions: _Conditions) -> Iterator[None]:
    token = _current.set(conditions)
    try:
        yield
    finally:
        _current.reset(token)


def time_limit(seconds: float | None) -> AbstractContextManager[None]:
    deadline = math.inf if seconds is None else time.perf_counter() + seconds
    return _under(replace(_current.get(), deadline=deadline, overtime=_SECONDS_TO_END_A_SWEEP))


def stopped_by(signal: Callable[[], Stop | None]) -> AbstractContextManager[None]:
    """Within this, solves stop as soon as ``signal`` names an exception."""
    return _under(replace(_current.get(), signal=signal))


def time_to_measure() -> AbstractContextManager[None]:
    """For measuring where a solve stands after it was stopped."""
    return _under(_Conditions(time.perf_counter() + _SECONDS_TO_MEASURE))


def seconds_left() -> float:
    return _current.get().deadline - time.perf_counter()


def check() -> None:
    """Raise if the work under way must be dropped."""
    conditions = _current.get()
    if stop := conditions.signal():
        raise stop
    if time.perf_counter() > conditions.deadline + conditions.overtime:
        raise OutOfTime


def check_before_starting() -> None:
    """Raise if nothing new may begin."""
    check()
    if seconds_left() <= 0:
        raise OutOfTime


def wait_for(future: Future[T]) -> T:
    while not wait([future], POLL_SECONDS).done:
        check()
    return future.result()


def is_work_left_behind() -> bool:
    """Whether a thread of `in_background` is still running, which Python waits for at its exit."""
    return any(thread.name == _BACKGROUND for thread in threading.enumerate())


def in_background(work: Callable[[], T]) -> T:
    """For long calls into libraries, which make no checks: run ``work`` on a thread, and wait.

    If the wait is stopped, the thread is left to end at its own next check.
    """
    outcome: Future[T] = Future()
    abandoned = threading.Event()

    def run() -> None:
        try:
            with _under(_Conditions(signal=lambda: OutOfTime if abandoned.is_set() else None)):
                outcome.set_result(work())
        except BaseException as error:
            outcome.set_exception(error)

    try:
        # In a copy of this context, which also has NumPy's error settings.
        context = contextvars.copy_context()
        threading.Thread(target=context.run, args=[run], name=_BACKGROUND).start()
        return wait_for(outcome)
    finally:
        abandoned.set()
