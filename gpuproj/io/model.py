"""What a file says, and the `Problem` that stands for it."""

import warnings
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import numpy as np
from scipy import sparse

from .._errors import InputError
from ..operators.convert import as_matrix, check_shape, check_values
from ..operators.matrix import Matrix
from ..problem.problem import Problem

_INFINITE = 1e20
_MOST_NAMED = 3


@dataclass
class Model:
    """Unlike a problem's, its limits and bounds may cross. None is a limit that is not given.

    ``relaxations`` says, for each kind of condition that is left out, what became of it. They
    only widen the set of solutions, so a proof of infeasibility holds for the file too.
    ``doubts`` are the places where the file may have been meant otherwise than it was read.
    """

    A: Any
    lower: Any = None
    upper: Any = None
    low: Any = None
    high: Any = None
    row_names: Sequence[str] | None = None
    column_names: Sequence[str] | None = None
    has_objective: bool = False
    relaxations: dict[str, str] = field(default_factory=dict)
    doubts: list[str] = field(default_factory=list)

    @classmethod
    def of(cls, problem: Problem) -> "Model":
        low, high = problem.bounds or (None, None)
        return cls(problem._operator, problem.lower, problem.upper, low, high, problem.row_names)

    def is_bare(self) -> bool:
        """Whether it is only a matrix, to which limits must be added."""
        if self.lower is None and self.upper is None:
            return True
        has_bounds = self.low is not None or self.high is not None
        return not has_bounds and bool(np.isinf(self.lower).all() and np.isinf(self.upper).all())

    def relax_integers(self, columns: np.ndarray) -> None:
        if len(columns):
            listed = self.listing("integer column", columns)
            self.relaxations["integrality"] = f"fractions are allowed in {listed}"

    def relax_semicontinuous(self, columns: np.ndarray) -> None:
        """Each is 0 or within its bounds; it gets the least range that holds both."""
        if not len(columns):
            return
        low, high = self.low[columns], self.high[columns]
        is_crossed = low > high
        self.low[columns] = np.where(is_crossed, 0, np.minimum(low, 0))
        self.high[columns] = np.where(is_crossed, 0, np.maximum(high, 0))
        if is_crossed.any():
            listed = self.listing("semicontinuous column", columns[is_crossed])
            self.doubts.append(
                f"the bounds cross in {listed}, which leaves only 0; write 1e30 for no upper bound"
            )
        listed = self.listing("semicontinuous (SC) column", columns)
        self.relaxations["semicontinuity"] = f"the gap from 0 to the bounds is allowed in {listed}"

    def make_binary(self, columns: np.ndarray) -> None:
        self.low[columns] = np.maximum(self.low[columns], 0)
        self.high[columns] = np.minimum(self.high[columns], 1)

    def leave_out(self, kind: str, names: Sequence[str] = ()) -> None:
        """Record that the conditions of some kind are not in the model."""
        self.relaxations[kind] = f"left out: {listing('row', names)}" if names else "left out"

    def open_huge_limits(self) -> None:
        open_huge(self.lower, self.upper)
        open_huge(self.low, self.high)

    def listing(self, noun: str, columns: np.ndarray) -> str:
        return listing(noun, [self._column_name(j) for j in columns[:_MOST_NAMED]], len(columns))

    def to_problem(self) -> Problem:
        """Where two ends cross, the upper one becomes a row of its own, which a proof can name."""
        with suppress(InputError):  # most models need none of what follows
            return self._as_it_is()
        self._refuse_impossible_ends()
        rows, columns = _crossed(self.lower, self.upper), _crossed(self.low, self.high)
        return (self._uncrossed(rows, columns) if len(rows) or len(columns) else self)._as_it_is()

    def crossings(self) -> list[str]:
        """A sentence for the limits that cross, and one for the bounds."""
        rows, columns = _crossed(self.lower, self.upper), _crossed(self.low, self.high)
        found = []
        if len(rows):
            listed = listing("row", [self._row_name(i) for i in rows])
            found.append(f"the lower limit is above the upper one in {listed}")
        if len(columns):
            j, listed = columns[0], self.listing("column", columns)
            example = f"{self.low[j]:g} > {self.high[j]:g}"
            found.append(f"the lower bound is above the upper one, as {example}, in {listed}")
        return found

    def _as_it_is(self) -> Problem:
        bounds = None if self.low is None and self.high is None else (self.low, self.high)
        return Problem(self.A, self.lower, self.upper, bounds=bounds, row_names=self.row_names)

    def _row_name(self, i: int) -> str:
        return self.row_names[i] if self.row_names else f"row {i}"

    def _column_name(self, j: int) -> str:
        return self.column_names[j] if self.column_names else f"x[{j}]"

    def _refuse_impossible_ends(self) -> None:
        for what, ends, impossible, name_of in (
            ("lower limit", self.lower, np.inf, self._row_name),
            ("upper limit", self.upper, -np.inf, self._row_name),
            ("lower bound", self.low, np.inf, self._column_name),
            ("upper bound", self.high, -np.inf, self._column_name),
        ):
            if ends is not None and (bad := np.asarray(ends == impossible)).any():
                name = name_of(bad.nonzero()[-1][0])
                raise InputError(f"the {what} of {name!r} is {impossible}, which no number meets")

    def _uncrossed(self, rows: np.ndarray, columns: np.ndarray) -> "Model":
        a = as_matrix(self.A).to_scipy()
        m, n = a.shape
        lower = np.full(m, -np.inf) if self.lower is None else self.lower
        upper = np.full(m, np.inf) if self.upper is None else self.upper.copy()
        high = np.full(n, np.inf) if self.high is None else self.high.copy()
        moved = np.concatenate([upper[..., rows].ravel(), high[columns]])
        upper[..., rows], high[columns] = np.inf, np.inf
        names = [self._row_name(i) for i in range(m)]
        names += [f"upper limit of {names[i]}" for i in rows]
        names += [f"upper bound of {self._column_name(j)}" for j in columns]
        units = sparse.eye_array(n, dtype=a.dtype, format="csr")[columns]
        return Model(
            sparse.vstack([a, a[rows], units], format="csr"),
            _extended(lower, np.full(len(moved), -np.inf)),
            _extended(upper, moved),
            self.low,
            high,
            names,
        )


def sorted_matrix(
    rows: np.ndarray, columns: np.ndarray, values: np.ndarray, kept: np.ndarray, n: int
) -> Matrix:
    """From entries in the order of their rows, which are among ``kept``, with no place twice.

    Not through SciPy, whose checks take a fifth of the time that a small file needs.
    """
    check_shape((len(kept), n))
    if np.count_nonzero(is_zero := values == 0):
        rows, columns, values = (array[~is_zero] for array in (rows, columns, values))
    offsets = np.empty(len(kept) + 1, np.int32 if len(rows) < 2**31 else np.int64)
    offsets[:-1], offsets[-1] = rows.searchsorted(kept), len(rows)
    matrix = Matrix(values, columns.astype(np.int32), offsets, (len(kept), n))
    check_values(matrix)
    return matrix


def open_huge(below: np.ndarray, above: np.ndarray) -> None:
    """In place. In the files of LP solvers, a limit of 1e20 or more is no limit."""
    is_range = below != above
    below[is_range & (below <= -_INFINITE)] = -np.inf
    above[is_range & (above >= _INFINITE)] = np.inf


def _crossed(below: Any, above: Any) -> np.ndarray:
    """Only a file's own vectors may cross; `Problem` refuses any others."""
    if getattr(below, "ndim", 0) != 1 or getattr(above, "ndim", 0) != 1:
        return np.zeros(0, np.intp)
    return (below > above).nonzero()[0]


def _extended(limits: np.ndarray, more: np.ndarray) -> np.ndarray:
    """For each member, if they are a batch's."""
    return np.concatenate([limits, np.broadcast_to(more, (*limits.shape[:-1], len(more)))], -1)


def listing(noun: str, names: Sequence[str], count: int | None = None) -> str:
    """
    >>> listing("row", ["a"]), listing("row", list("abcd"))
    ("1 row ('a')", "4 rows ('a', 'b', 'c', ...)")
    """
    count = len(names) if count is None else count
    shown = [repr(name[:60]) for name in names[:_MOST_NAMED]] + ["..."] * (count > _MOST_NAMED)
    return f"{count} {noun}{'s' * (count != 1)} ({', '.join(shown)})"


def warn(path: Path, doubts: Sequence[str]) -> None:
    """On behalf of the caller of a public reader."""
    for doubt in doubts:
        warnings.warn(f"{path}: {doubt}", stacklevel=3)
