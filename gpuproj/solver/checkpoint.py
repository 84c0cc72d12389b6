"""Saving a solve between turns, and taking it up again."""

import signal
import threading
import time
import warnings
from typing import Any

import numpy as np

from .. import _files
from .._arrays import Array, to_host
from .._errors import InputError
from ..methods.method import Method
from . import identity, version_1
from .outcomes import Outcome
from .phases.base import Strategy, Turn
from .records import Saved, copies_of
from .result import Log

VERSION = 2
INTERVAL = 10.0  # seconds
_MOST_OF_THE_RUN = 0.05  # that saving may take
_KINDS = {"solve": "a solve", "fit": "a fit", "nearest": "a search for the nearest point"}


class _Terminated(BaseException):
    """SIGTERM, on its way to the code that saves."""


def _terminate(number: int, frame: object) -> None:
    raise _Terminated


class Checkpoint:
    """After each turn it copies the state. However the solve then ends, that copy is saved, so a
    signal never has to wait for a sweep."""

    def __init__(self, strategy: Strategy, method: Method | None) -> None:
        self.strategy, self.solve = strategy, strategy.solve
        settings, system = self.solve.settings, self.solve.system
        self.path = _files.check_writable(settings.checkpoint)
        self.identity = {
            "problem": identity.problem_digest(system.problem, system.backend),
            "start": identity.digest([None if settings.resumes_as_saved else system.x0]),
            "method": identity.method_digest(method) if settings.goal == "solve" else settings.goal,
            "perturbation": identity.describe(settings.perturbation),
            "dtype": str(system.dtype),
            "tol": settings.tol,
            "seed": identity.digest([settings.seed]) if np.ndim(settings.seed) else settings.seed,
        }
        self.phases = [phase.name for phase in strategy.phases]
        self._copy: tuple[dict[str, Array], list[Log]] | None = None
        self._saved_at = self._noted_at = time.monotonic()
        self._cost = 0.0
        self._catches = False

    def restore(self) -> bool:
        """Take up the saved solve, if there is one."""
        if not self.path.exists():
            return False
        with _files.reading(self.path):
            header, arrays = _files.read_archive(self.path, "checkpoint", VERSION)
            self._compare(header)
            if header["version"] == 1:
                header["phases"], arrays = version_1.migrate(
                    arrays, in_auto="method" not in self.phases
                )
            numbers = np.array([self.phases.index(name) for name in header["phases"]], np.int64)
            arrays["members.phase"] = numbers[arrays["members.phase"]]
            self.solve.restore(Saved(arrays))
            self.strategy.restore(Saved(arrays))
        if not self.solve.settings.resumes_as_saved:
            outcome = self.solve.members.outcome
            outcome[outcome == Outcome.CALLBACK] = Outcome.RUNNING
        return True

    def _compare(self, header: dict[str, Any]) -> None:
        system = self.solve.system
        saved = _KINDS.get(header["method"], _KINDS["solve"])
        if saved != (wanted := _KINDS[self.solve.settings.goal]):
            raise InputError(f"this checkpoint is of {saved}, not {wanted}; give another path")
        for name, value in self.identity.items():
            accepted: Any = [value]
            if name == "problem" and header["version"] == 1:
                accepted = identity.problem_digests_in_version_1(system.problem, system.backend)
            if header[name] not in accepted:
                is_point = name == "start" and self.solve.settings.goal == "nearest"
                raise InputError(
                    f"this checkpoint is of a solve with another {'point' if is_point else name}; "
                    "give another path, or delete it to start again"
                )

    def note(self, turn: Turn | None = None) -> None:
        arrays = copies_of(self.solve.records() | self.strategy.records())
        self._copy = arrays, self.solve.history.parts
        now = time.monotonic()
        last_turn, self._noted_at = now - self._noted_at, now
        # Now, if after one more turn it might be too late.
        if now - self._saved_at >= max(INTERVAL - 2 * last_turn - 1, self._cost / _MOST_OF_THE_RUN):
            self._save()

    def _save(self) -> None:
        if self._copy is None:
            return
        started, (copies, logs) = time.monotonic(), self._copy
        arrays = {name: to_host(array) for name, array in copies.items()}
        arrays |= {f"history.{name}": array for name, array in Log.join(logs)._asdict().items()}
        header = self.identity | {"phases": self.phases}
        try:
            _files.write_archive(self.path, "checkpoint", VERSION, header, arrays, "next")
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
