"""Saving a run between plans, and taking it up again."""

import dataclasses
import hashlib
import signal
import threading
import time
import warnings
from collections.abc import Iterable
from typing import Any

import numpy as np

from .. import _files
from .._arrays import Array, to_host
from .._errors import InputError
from ..methods.method import Method
from ..problem.problem import Problem
from .outcomes import Outcome
from .result import Log
from .run import Run

VERSION = 1
INTERVAL = 10.0  # seconds
_MOST_OF_THE_RUN = 0.05  # that saving may take


def digest(items: Iterable[Any]) -> str:
    """Of arrays and of plain values. Checkpoints store it, so the recipe must not change."""
    state = hashlib.sha256()
    for item in items:
        if hasattr(item, "dtype") and np.ndim(item):
            array = np.ascontiguousarray(to_host(item))
            state.update(f"{array.dtype.str}{array.shape}".encode())
            state.update(array.reshape(-1).view(np.uint8).data)
        else:
            state.update(describe(item).encode())
    return state.hexdigest()


def describe(value: Any) -> str:
    """The same text in every process. All that can be told of a function is that it is one."""
    if dataclasses.is_dataclass(value):
        parts = (describe(getattr(value, field.name)) for field in dataclasses.fields(value))
        return f"{type(value).__name__}({', '.join(parts)})"
    if isinstance(value, int | float | np.number):
        return repr(float(value))
    return "function" if callable(value) else str(value)


def method_digest(method: Method | None) -> str:
    """Parts at their defaults are left out, so that adding one breaks no checkpoint."""
    if method is None:
        return "auto"
    plain = Method()._key
    return digest(f"{k}={describe(v)}" for k, v in method._key.items() if v != plain[k])


def _set_items(convex: Any) -> list[Any]:
    items = [type(convex).__name__]
    for name, value in sorted(vars(convex).items()):
        items += _set_items(value) if name == "_inner" else [value]
    return items


def problem_digest(problem: Problem) -> str:
    entries = problem._system.identity()
    sets = [item for convex in problem.sets for item in _set_items(convex)]
    return digest([*problem.shape, *entries, *problem._vectors().values(), *sets])


class _Terminated(BaseException):
    """SIGTERM, on its way to the code that saves."""


def _terminate(number: int, frame: object) -> None:
    raise _Terminated


class Checkpoint:
    """After each plan it copies the run. However the solve then ends, that copy is saved, so a
    signal never has to wait for a sweep."""

    def __init__(self, run: Run, method: Method | None) -> None:
        settings = run.settings
        self.run, self.path = run, _files.check_writable(settings.checkpoint)
        self.identity = {
            "problem": problem_digest(run.problem),
            "start": digest([run.x0]),
            "method": method_digest(method),
            "perturbation": describe(settings.perturbation),
            "dtype": str(run.dtype),
            "tol": settings.tol,
            "seed": settings.seed,
        }
        self._copy: tuple[dict[str, Array], list[Log]] | None = None
        self._saved_at = self._noted_at = time.monotonic()
        self._cost = 0.0
        self._catches = False

    def restore(self) -> bool:
        """Take up the saved run, if there is one."""
        if not self.path.exists():
            return False
        run = self.run
        with _files.reading(self.path):
            header, arrays = _files.read_archive(self.path, "checkpoint", VERSION)
            for name, value in self.identity.items():
                if header[name] != value:
                    raise InputError(
                        f"this checkpoint is of a solve with another {name}; "
                        "give another path, or delete it to start again"
                    )
            run.logs = [Log(*(arrays.pop(f"log_{name}") for name in Log._fields))]
            for name in ("x", "previous", "ahead") if "ages" in arrays else ("x",):
                setattr(run.state, name, run.iterates(arrays.pop(name).reshape(run.state.x.shape)))
            if "ages" in arrays:
                run.state.ages = run.xp.array(arrays.pop("ages").reshape(run.size), np.float64)
            for name, book in run.books.items():
                book[:] = arrays.pop(name)
            run.books |= arrays
        run.outcome[run.outcome == Outcome.CALLBACK] = Outcome.RUNNING
        return True

    def note(self) -> None:
        run = self.run
        arrays = {name: value for name, value in vars(run.state).items() if value is not None}
        if len(run.logs) > 1024:
            run.logs[:-1] = [Log.join(run.logs[:-1])]
        self._copy = {name: a.copy() for name, a in (arrays | run.books).items()}, run.logs.copy()
        now = time.monotonic()
        plan, self._noted_at = now - self._noted_at, now
        # Now, if after one more plan it might be too late.
        if now - self._saved_at >= max(INTERVAL - 2 * plan - 1, self._cost / _MOST_OF_THE_RUN):
            self._save()

    def _save(self) -> None:
        if self._copy is None:
            return
        started, (copies, logs) = time.monotonic(), self._copy
        arrays = {name: to_host(array) for name, array in copies.items()}
        arrays |= {f"log_{name}": array for name, array in Log.join(logs)._asdict().items()}
        try:
            _files.write_archive(self.path, "checkpoint", VERSION, self.identity, arrays, "next")
            self._copy = None
        except OSError as error:
            message = f"{self.path} could not be saved ({error}); the last good one is unchanged"
            warnings.warn(message, UserWarning, stacklevel=2)
        self._saved_at = self._noted_at = time.monotonic()
        self._cost = self._saved_at - started

    def __enter__(self) -> "Checkpoint":
        in_main = threading.current_thread() is threading.main_thread()
        self._catches = in_main and signal.getsignal(signal.SIGTERM) == signal.SIG_DFL
        self.note()
        if self._catches:
            signal.signal(signal.SIGTERM, _terminate)
        return self

    def __exit__(self, kind: type[BaseException] | None, *_: object) -> None:
        try:
            self._save()
        finally:
            if self._catches:
                signal.signal(signal.SIGTERM, signal.SIG_DFL)
            if kind is _Terminated:
                signal.raise_signal(signal.SIGTERM)
