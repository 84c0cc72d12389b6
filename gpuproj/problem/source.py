"""Matrices that give their rows on demand."""

from abc import ABC, abstractmethod
from typing import Any

import numpy as np

from .._errors import InputError
from .convert import as_matrix, from_arrays, without_flaws
from .matrix import Matrix, Prepared


class RowSource(ABC):
    """A matrix that need not fit in memory: pass one to `Problem` in place of A.

    A subclass sets ``shape``, and ``dtype`` unless it is float64, and defines the two methods.

    Examples
    --------
    >>> import gpuproj as gp
    >>> class Identity(gp.RowSource):
    ...     shape = (3, 3)
    ...     def row_sizes(self):
    ...         return np.ones(3, int)
    ...     def read(self, rows):
    ...         return np.eye(3)[rows]
    >>> gp.solve(gp.Problem.equalities(Identity(), [1, 2, 3]), "kaczmarz").x
    array([1., 2., 3.])
    """

    shape: tuple[int, int]
    dtype: np.dtype = np.dtype(np.float64)

    @abstractmethod
    def row_sizes(self) -> np.ndarray:
        """For each row, a bound on the number of entries that `read` gives for it."""

    @abstractmethod
    def read(self, rows: np.ndarray) -> Any:
        """The rows with these indices, in this order, as a sparse or dense matrix."""

    def _load(self, rows: np.ndarray, xp: Any, threads: int) -> Matrix:
        """The rows, checked. A source that can make them in the memory of ``xp`` does so."""
        matrix = as_matrix(self.read(rows))
        if matrix.shape != (len(rows), self.shape[1]) or matrix.members is not None:
            raise InputError(
                f"{type(self).__name__}.read gave shape {matrix.shape}; "
                f"it must give {(len(rows), self.shape[1])}"
            )
        return matrix

    def _identity(self) -> list[np.ndarray]:
        """Arrays that tell this matrix from others, for a checkpoint: by default some rows."""
        m = self.shape[0]
        sample = self._load(np.unique(np.linspace(0, m - 1, min(m, 1024), dtype=int)), np, 1)
        sample = sample.to_scipy()
        return [np.asarray(self.row_sizes()), sample.data, sample.indices]


class StoredRows(RowSource):
    """The rows of host CSR arrays, which may be mapped from a file and not yet checked."""

    def __init__(self, matrix: Matrix, checked: bool) -> None:
        self.matrix, self.checked = matrix, checked
        self.shape, self.dtype = matrix.shape, matrix.dtype

    def row_sizes(self) -> np.ndarray:
        return np.diff(self.matrix.offsets)

    def read(self, rows: np.ndarray) -> Any:
        return self._load(np.asarray(rows), np, 1).to_scipy().copy()

    def _load(self, rows: np.ndarray, xp: Any, threads: int) -> Matrix:
        part = self.matrix.take(rows)
        if self.checked:
            return part
        if part.columns is not None:
            part = from_arrays(part.values, part.columns, part.offsets, part.shape)
        return without_flaws(part)


class Source(Prepared):
    """A `RowSource`, with what has been worked out about it."""

    def __init__(self, rows: RowSource) -> None:
        self.rows = rows
        self.shape = (int(rows.shape[0]), int(rows.shape[1]))
        self.dtype = np.dtype(np.float32 if rows.dtype == np.float32 else np.float64)

    @property
    def before(self) -> np.ndarray:
        """The entries that come before each row, and last their total."""
        return self.cached("before", self._count)

    @property
    def entries(self) -> int:
        return int(self.before[-1])

    def identity(self) -> list[np.ndarray]:
        return self.rows._identity()

    def _count(self) -> np.ndarray:
        sizes = np.asarray(self.rows.row_sizes())
        if sizes.shape != self.shape[:1] or sizes.dtype.kind not in "iu" or (sizes < 0).any():
            raise InputError(f"row_sizes must give {self.shape[0]} whole numbers, none negative")
        return np.concatenate([[0], np.cumsum(sizes, dtype=np.int64)])
