"""The numpy backend: the reference engine on SciPy's products."""

from collections.abc import Iterable, Iterator
from typing import Any, NamedTuple
from weakref import WeakKeyDictionary

import numpy as np
from scipy import sparse

from .. import _stopping
from .._arrays import Array, pack
from ..operators import Entries
from ..operators.matrix import Matrix, as_csr
from .gathering import GatheringEngine
from .protocol import Backend, Engine, Iterates, Task

_TRANSFORMS: dict[Entries, Any] = {
    "Plain": np.asarray,
    "Absolute": abs,
    "Squared": np.square,
    "Nonzero": lambda values: 1.0 * (values != 0),
}
_PRODUCTS_AT_ONCE = 2**25  # of an entry and a member, between two checks of the clock
_BYTES_AN_ENTRY = 40  # of a piece, and of the temporaries that make it
_BYTES_OF_A_PIECE = 4096  # its Python objects


class _Piece(NamedTuple):
    """Some rows in float64. The members' own matrices go down the diagonal of one."""

    rows: slice
    columns: slice
    matrix: sparse.csr_array
    transpose: sparse.csc_array


class NumpyBackend(Backend):
    name = "numpy"
    is_compiled = False

    def __init__(self, threads: int = 1, deterministic: bool = False) -> None:
        super().__init__(threads, deterministic)
        # Only for this solve, so that a converted copy never outlives a change to the original.
        self._kept: WeakKeyDictionary[Matrix, list[_Piece]] = WeakKeyDictionary()

    def engine(self, task: Task, iterates: Iterates) -> Engine:
        return GatheringEngine(self, task, iterates)

    def multiply(
        self, matrix: Matrix, vectors: Array, entries: Entries, members: Array, transposed: bool
    ) -> Array:
        outputs, inputs = matrix.shape[::-1] if transposed else matrix.shape
        vectors = np.ones((matrix.count, inputs)) if vectors is None else vectors
        is_shared, count = matrix.members is None, len(vectors)
        if is_shared or members is None:
            members = np.arange(matrix.count)
        given = np.ascontiguousarray(vectors.T if is_shared else vectors.reshape(-1, 1), np.float64)
        result = np.zeros((outputs * len(members), given.shape[1]))
        for piece in self._pieces(matrix, entries, members, given.shape[1]):
            _stopping.check()
            if transposed:
                result[piece.columns] += piece.transpose @ given[piece.rows]
            else:
                result[piece.rows] = piece.matrix @ given[piece.columns]
        return result.T if is_shared else result.reshape(count, outputs)

    def _pieces(
        self, matrix: Matrix, entries: Entries, members: np.ndarray, width: int
    ) -> Iterable[_Piece]:
        is_usual = entries == "Plain" and len(members) == matrix.count
        if is_usual and matrix in self._kept:
            return self._kept[matrix]
        most = min(_PRODUCTS_AT_ONCE // max(width, 16), matrix.count * matrix.sweep_work)
        at_once = self.allowance.at_once(_BYTES_AN_ENTRY, most)
        pieces = _cut(matrix.placed(np), entries, members, at_once)
        if is_usual and self.allowance.keep(12 * len(matrix.values) + _BYTES_OF_A_PIECE):
            return self._kept.setdefault(matrix, list(pieces))
        return pieces


def _cut(matrix: Matrix, entries: Entries, members: np.ndarray, at_once: int) -> Iterator[_Piece]:
    m, n = matrix.shape
    rows = (members[:, None].astype(np.int64) * m + np.arange(m)).ravel()
    for span in pack(matrix.offsets[rows + 1] - matrix.offsets[rows] + 1, at_once):
        _stopping.check()
        part = matrix.take(rows[span]).to_scipy()
        first, last = span.start // m, (span.stop - 1) // m  # of the members
        columns = part.indices
        if last > first:
            shifts = (np.arange(span.start, span.stop) // m - first) * n
            columns = columns + np.repeat(shifts, np.diff(part.indptr))
        values = _TRANSFORMS[entries](part.data.astype(np.float64, copy=False))
        csr = as_csr(values, columns, part.indptr, (part.shape[0], (last - first + 1) * n))
        csc = sparse.csc_array(csr.shape[::-1])
        csc.data, csc.indices, csc.indptr = csr.data, csr.indices, csr.indptr
        yield _Piece(span, slice(first * n, (last + 1) * n), csr, csc)
