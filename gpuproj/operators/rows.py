"""Matrices that give their rows on demand."""

from abc import ABC, abstractmethod
from collections.abc import Iterable
from typing import Any

import numpy as np

from .. import _stopping
from .._arrays import pack
from .._errors import InputError
from .base import ROW_WORK, BackendLike, Operator
from .convert import as_matrix, from_arrays, value_type, without_flaws
from .matrix import Matrix, offsets_of, row_hashes

ENTRIES_AT_ONCE = 2**22  # that a source is asked for, if memory does not call for fewer
_BYTES_TO_READ_AN_ENTRY = 48  # the source's own answer, and its checked copy


class RowSource(ABC):
    """A matrix that need not fit in memory: pass one to `Problem` in place of A.

    A subclass sets ``shape``, and ``dtype`` unless it is float64, and defines the two methods.
    Rows that fit in memory are read once and kept, so if they change, make a new `Problem`.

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

    def __repr__(self) -> str:
        shape = " x ".join(map(str, np.ravel(getattr(self, "shape", "?"))))
        return f"<{type(self).__name__}: a RowSource of shape {shape}>"

    @property
    def _rows_together(self) -> int:
        return 1

    @property
    def _rows_of_a_block(self) -> int:
        return self._rows_together

    def _without_rows(
        self, traced: Operator, rows: np.ndarray | None, backend: BackendLike, blocks: Any
    ) -> Operator | None:
        """As `Operator.without_rows`, for the operator that reads these rows, or all for None."""
        return None

    def _load(self, rows: np.ndarray, xp: Any, threads: int) -> Matrix:
        """The rows, checked. A source that can make them in the memory of ``xp`` does so."""
        matrix = as_matrix(self.read(rows))
        if matrix.shape != (len(rows), self.shape[1]) or matrix.members is not None:
            raise InputError(
                f"{type(self).__name__}.read gave shape {matrix.shape}; "
                f"it must give {(len(rows), self.shape[1])}"
            )
        return matrix

    def _load_many(self, rows: np.ndarray, sizes: np.ndarray, backend: BackendLike) -> Matrix:
        """As `_load`, for more rows than one `read` should give. ``sizes`` bounds their entries."""
        spans = pack(
            sizes + ROW_WORK, backend.allowance.at_once(_BYTES_TO_READ_AN_ENTRY, ENTRIES_AT_ONCE)
        )
        if len(spans) <= 1:
            return self._load(rows, backend.xp, backend.threads)
        values = np.empty(sizes.sum(), value_type(self.dtype))
        columns, found = np.empty(sizes.sum(), np.int32), np.empty(len(rows), np.int64)
        end = 0
        for span in spans:
            _stopping.check()
            part = self._load(rows[span], np, backend.threads).to_scipy()
            if part.nnz > sizes[span].sum():  # dense rows come with their zeros
                part = part.copy()
                part.eliminate_zeros()
            if end + part.nnz > len(values):  # row_sizes promised too few
                values, columns = (
                    np.resize(array, 2 * (end + part.nnz)) for array in (values, columns)
                )
            values[end : end + part.nnz], columns[end : end + part.nnz] = part.data, part.indices
            found[span] = np.diff(part.indptr)
            end += part.nnz
        return Matrix(values[:end], columns[:end], offsets_of(found), (len(rows), self.shape[1]))

    @property
    def _stored(self) -> Matrix | None:
        """The arrays that the rows come from, if there are any."""
        return None

    def _identity(self, backend: BackendLike) -> Iterable[np.ndarray]:
        """Arrays that tell this matrix from every other, for a checkpoint."""

        def load(rows: np.ndarray) -> Matrix:
            return self._load(rows, np, 1)

        return [row_hashes(load, np.asarray(self.row_sizes()), self.shape[1], backend)]

    def _identities_in_version_1(self) -> list[Iterable[np.ndarray]]:
        """The sizes and a sample of the rows, with their integers in whichever type they came."""
        m = self.shape[0]
        sample = self._load(np.unique(np.linspace(0, m - 1, min(m, 1024), dtype=int)), np, 1)
        rows, sizes = sample.to_scipy(), np.asarray(self.row_sizes())
        return [
            [sizes.astype(size_type), rows.data, rows.indices.astype(index_type)]
            for size_type in (sizes.dtype, np.int32, np.int64)
            for index_type in (np.int32, np.int64)
        ]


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

    @property
    def _stored(self) -> Matrix:
        return self.matrix
