"""What a solve returns."""

import dataclasses
import operator
from collections import Counter
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field
from enum import StrEnum
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from .._arrays import Array, namespace, place, ranges
from .._display import counted, html, numbers, span

_MEMBERS_SHOWN = 5


class Status(StrEnum):
    """How a solve, or one member of a batch, ended."""

    FEASIBLE = "feasible"
    """The violation is within the tolerance."""
    INFEASIBLE = "infeasible"
    """No solution exists, and the result has the proof."""
    STALLED = "stalled"
    """The method stopped making progress."""
    LIMIT = "limit"
    """The sweeps or the time ran out, or no number of sweeps would do."""
    STOPPED = "stopped"
    """The callback or Ctrl-C ended it."""
    OPTIMAL = "optimal"
    """Only `fit` gives this: x is the least-squares point, and its violation is above the
    tolerance."""


class Log(NamedTuple):
    """One entry for each sweep of each member. A member's are in the order of its sweeps."""

    members: np.ndarray
    largest: np.ndarray  # residual that the sweep met
    squares: np.ndarray  # the sum of the squared residuals that it met

    @classmethod
    def join(cls, parts: Sequence["Log"]) -> "Log":
        return cls(*map(np.concatenate, zip(EMPTY_LOG, *parts, strict=True)))


EMPTY_LOG = Log(np.empty(0, np.int32), np.empty(0), np.empty(0))


def objects(items: list[Any]) -> np.ndarray:
    """An array of objects, even where they are sequences themselves."""
    return np.fromiter(items, object, len(items))


@dataclass(frozen=True, eq=False, repr=False)
class Result:
    """The point that a solve found, and how the solve ended.

    Look at ``success`` first. If it is false, ``message`` says why and what to try next.

    A batch is several problems, its members, solved in one call. Its ``x`` has a row for each
    member, and all the fields down to ``conflicts`` have an entry for each. ``result[b]`` is
    member b's own result, and a slice, a mask or a list of members gives a smaller batch.

    Attributes
    ----------
    x
        The point, which is always within the bounds. A method gives its last iterate, and
        ``"auto"`` the best that it met. For an infeasible system it is the point of least weighted
        violation, if the proof came from there.
    status
        A `Status`, which equals its text, such as ``"feasible"``.
    success
        Whether the status is ``feasible`` or ``optimal``.
    message
        What happened, and what to try next.
    violation
        The most by which x misses any row or set, in the units of the problem's limits, summed in
        float64. Where Ctrl-C or the time limit left no time to measure it, it is only a bound:
        ``tol`` for a feasible member, and inf for the others.
    sweeps, steps, rows_read
        The work done. A step reads one block of rows and moves x, and a sweep is one round of
        steps through the blocks. A block that rests under `Flagging` is not counted.
    history, residuals
        For each sweep, the largest residual that it met, and the 2-norm of them all. A row's
        residual is how far it was outside its limits when it was read, so both run a little behind
        ``violation``.
    certificate
        For an infeasible system, a multiplier for each row. Together they prove that there is no
        solution, as `check_certificate` confirms. It is None if there is no proof. In a batch that
        has some, the other members have a row of zeros.
    conflicts
        Up to ten rows that weigh most in the certificate: their names, or else their indices.
    backend, method, seconds
        What ran, and for how long. ``method`` also says if a part of your own ran as array code.

    Examples
    --------
    >>> import gpuproj as gp
    >>> result = gp.solve(gp.Problem.equalities([[1], [1]], [[2, 2], [2, 3]]))
    >>> result.success
    array([ True, False])
    >>> print(result[1].status, sorted(result[1].conflicts))
    infeasible [0, 1]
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
        return (self.status == Status.FEASIBLE) | (self.status == Status.OPTIMAL)

    @cached_property
    def history(self) -> np.ndarray:
        return self._by_member(self._log.largest)

    @cached_property
    def residuals(self) -> np.ndarray:
        return self._by_member(np.sqrt(self._log.squares))

    @cached_property
    def _entries(self) -> tuple[np.ndarray, np.ndarray]:
        """The log's entries sorted by member, and where each member's begin and the last's end."""
        counts = np.bincount(self._log.members, minlength=len(self.x))
        return np.argsort(self._log.members, kind="stable"), np.append(0, np.cumsum(counts))

    def _by_member(self, values: np.ndarray) -> np.ndarray:
        if self.x.ndim == 1:
            return values
        order, starts = self._entries
        return objects(np.split(values[order], starts[1:])[:-1])

    def __bool__(self) -> bool:
        return True  # whatever its length; ``success`` says how it ended

    def __len__(self) -> int:
        if self.x.ndim == 1:
            raise TypeError("this result is not a batch")
        return len(self.x)

    def __iter__(self) -> Iterator["Result"]:
        return map(self._member, range(len(self)))

    def __getitem__(self, members: Any) -> "Result":
        everyone = range(len(self))
        if isinstance(members, slice):
            return self._batch(np.array(everyone[members], np.intp))
        if np.ndim(members) == 1:
            return self._batch(np.arange(len(self))[members])
        return self._member(everyone[operator.index(members)])

    def _member(self, member: int) -> "Result":
        own = {name: getattr(self, name)[member] for name in PER_MEMBER}
        own = {name: v.item() if isinstance(v, np.generic) else v for name, v in own.items()}
        certificate = None
        if self.certificate is not None and own["status"] == Status.INFEASIBLE:
            certificate = self.certificate[member]
        log = self._log_of(np.array([member]))
        return dataclasses.replace(self, **own, certificate=certificate, _log=log)

    def _batch(self, members: np.ndarray) -> "Result":
        own = {name: getattr(self, name)[members] for name in PER_MEMBER if name != "x"}
        placed, certificate = place(namespace(self.x), members), None
        if self.certificate is not None and (own["status"] == Status.INFEASIBLE).any():
            certificate = self.certificate[placed]
        log = self._log_of(members)
        return dataclasses.replace(self, x=self.x[placed], **own, certificate=certificate, _log=log)

    def _log_of(self, members: np.ndarray) -> Log:
        """With those members numbered from 0."""
        order, starts = self._entries
        counts = starts[members + 1] - starts[members]
        entries = order[ranges(starts[members], counts)]
        numbers = np.arange(len(members), dtype=np.int32).repeat(counts)
        return Log(numbers, self._log.largest[entries], self._log.squares[entries])

    def __repr__(self) -> str:
        what = self._statuses()
        if self.x.ndim == 1 or len(self.x):
            violation, sweeps = np.asarray(self.violation), np.asarray(self.sweeps)
            unit = "sweep" if (sweeps == 1).all() else "sweeps"
            what += f", violation {span(violation, '.3g')} after {span(sweeps, ',')} {unit}"
        return f"<Result: {what}; {self._what_ran()}>"

    def _repr_html_(self) -> str:
        title, ran = f"Result: {self._statuses()}", {"method": self._what_ran()}
        if self.x.ndim == 1:
            facts = {"message": self.message, "x": numbers(self.x), **self._figures()}
            if self.conflicts:
                facts["conflicts"] = ", ".join(map(str, self.conflicts))
            return html(title, facts | ran)
        if not len(self.x):
            return html(title, ran)
        grid = [("member", "status", "violation", "sweeps", "x")]
        for b, x in enumerate(self.x[:_MEMBERS_SHOWN]):
            figures = f"{self.violation[b]:.3g}", f"{self.sweeps[b]:,}"
            grid.append((str(b), str(self.status[b]), *figures, numbers(x)))
        if len(self.x) > _MEMBERS_SHOWN:
            grid.append(("...", "", "", "", counted(len(self.x) - _MEMBERS_SHOWN, "more member")))
        return html(title, self._figures() | ran, *grid)

    def _statuses(self) -> str:
        if self.x.ndim == 1:
            return str(self.status)
        counts = Counter(self.status)
        return ", ".join(f"{counts[s]:,} {s}" for s in Status if counts[s]) or "empty"

    def _figures(self) -> dict[str, str]:
        forms = {"violation": ".3g", "sweeps": ",", "steps": ",", "rows_read": ","}
        return {name: span(np.asarray(getattr(self, name)), form) for name, form in forms.items()}

    def _what_ran(self) -> str:
        return f"{self.method} on {self.backend}, {self.seconds:.3g} s"


PER_MEMBER = ("x", "status", "message", "violation", "sweeps", "steps", "rows_read", "conflicts")


def join_batches(results: list[Result], m: int) -> Result:
    """One batch of several, of systems with m rows, on the host."""
    fields = {name: np.concatenate([getattr(r, name) for r in results]) for name in PER_MEMBER}
    firsts = np.cumsum([0] + [len(result) for result in results[:-1]]).tolist()
    logs = [
        r._log._replace(members=r._log.members + at) for r, at in zip(results, firsts, strict=True)
    ]
    certificate = None
    if any(result.certificate is not None for result in results):
        certificate = np.concatenate(
            [np.zeros((len(r), m)) if r.certificate is None else r.certificate for r in results]
        )
    return Result(
        **fields,
        certificate=certificate,
        backend="+".join(sorted({result.backend for result in results} - {"none"})) or "none",
        method=max((result.method for result in results), key=len),
        seconds=max(result.seconds for result in results),
        _log=Log.join(logs),
    )
