"""What a solve returns."""

import dataclasses
from dataclasses import dataclass, field
from enum import StrEnum
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from .._arrays import Array


class Status(StrEnum):
    """How a solve, or one member of a batch, ended."""

    FEASIBLE = "feasible"
    """The violation is within the tolerance."""
    INFEASIBLE = "infeasible"
    """No solution exists, and the result has the proof."""
    STALLED = "stalled"
    """The method stopped making progress."""
    LIMIT = "limit"
    """The sweeps or the time ran out."""
    STOPPED = "stopped"
    """The callback or Ctrl-C ended it."""


class Log(NamedTuple):
    """One entry for each sweep of each member, in the order that they were made."""

    members: np.ndarray
    largest: np.ndarray
    squares: np.ndarray

    @classmethod
    def join(cls, parts: list["Log"]) -> "Log":
        if len(parts) == 1:
            return parts[0]
        empty = cls(np.empty(0, np.int32), np.empty(0), np.empty(0))
        return cls(*map(np.concatenate, zip(empty, *parts, strict=True)))


def objects(items: list[Any]) -> np.ndarray:
    """An array of objects, even where they are sequences themselves."""
    return np.fromiter(items, object, len(items))


@dataclass(frozen=True, eq=False, repr=False)
class Result:
    """The outcome of a solve. In a batch the per-member fields are arrays, and ``result[b]`` is
    member b's own result.

    Attributes
    ----------
    x
        The last iterate; for an infeasible system, the point of least weighted violation found.
    status, success, message
        A `Status`; whether it is ``feasible``; and what happened and what to try next.
    violation
        The most by which x misses any row or set, in the caller's units, summed in float64.
    sweeps, steps, rows_read
        The sweeps made, and the blocks and rows that they read.
    history, residuals
        For each sweep, the largest residual that it met, and the 2-norm of them all. Each row
        counts as its block found it, so both run a little behind ``violation``.
    certificate
        The y that proves infeasibility (see `check_certificate`), or None. In a batch, members
        without one have a row of zeros.
    conflicts
        Up to ten rows that weigh most in the certificate: their names, or else their indices.
    backend, method, seconds
        What ran, and for how long.
    """

    x: Array
    status: Any
    message: Any
    violation: Any
    sweeps: Any
    steps: Any
    rows_read: Any
    conflicts: Any
    certificate: Array | None
    backend: str
    method: str
    seconds: float
    _log: Log = field(compare=False)

    @property
    def success(self) -> Any:
        return self.status == Status.FEASIBLE

    @cached_property
    def history(self) -> np.ndarray:
        return self._by_member(self._log.largest)

    @cached_property
    def residuals(self) -> np.ndarray:
        return self._by_member(np.sqrt(self._log.squares))

    def _by_member(self, values: np.ndarray) -> np.ndarray:
        if self.x.ndim == 1:
            return values
        ends = np.cumsum(np.bincount(self._log.members, minlength=len(self.x)))
        return objects(np.split(values[np.argsort(self._log.members, kind="stable")], ends)[:-1])

    def __getitem__(self, member: int) -> "Result":
        if self.x.ndim == 1:
            raise TypeError("this result is not a batch")
        member = range(len(self.x))[member]
        own = {name: getattr(self, name)[member] for name in PER_MEMBER}
        own = {name: v.item() if isinstance(v, np.generic) else v for name, v in own.items()}
        proved = self.certificate is not None and own["status"] == Status.INFEASIBLE
        _, largest, squares = (a[self._log.members == member] for a in self._log)
        return dataclasses.replace(
            self,
            **own,
            certificate=self.certificate[member] if proved else None,  # type: ignore[index]
            _log=Log(np.zeros(len(largest), np.int32), largest, squares),
        )

    def __repr__(self) -> str:
        if self.x.ndim == 1:
            what = f"{self.status}, violation {self.violation:.3g} after {self.sweeps} sweeps"
        else:
            counts = ((status, int((self.status == status).sum())) for status in Status)
            what = ", ".join(f"{count} {status}" for status, count in counts if count) or "empty"
        return f"<Result: {what}; {self.method} on {self.backend}, {self.seconds:.3g} s>"


PER_MEMBER = ("x", "status", "message", "violation", "sweeps", "steps", "rows_read", "conflicts")
