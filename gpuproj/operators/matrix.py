"""Rows in memory: sparse or dense, shared by a batch or one matrix for each member."""

import copy
import zlib
from collections.abc import Callable, Iterable
from dataclasses import dataclass, field
from typing import Any

import numpy as np
from scipy import sparse

from .. import _stopping
from .._arrays import Array, on_device, pack, place, ranges, to_host
from .base import ROW_WORK, BackendLike, Entries, Operator
from .prepared import prepared

_BYTES_TO_HASH_AN_ENTRY = 96
_EMPTY = sparse.csr_array((0, 0))
_SAMPLES = 256  # entries that show a change to the whole matrix
_ENTRIES_BETWEEN_CHECKS = 2**23
_LEAST_TO_SAMPLE, _DRAWS, _REPEATS_BY_CHANCE = 10**6, 2048, 4  # for a dense column


@dataclass(eq=False)
class Matrix(Operator):
    """CSR without duplicates. Entries may be unsorted, and zeros may be stored.

    With ``members`` matrices, member b owns the rows ``b * m`` to ``(b + 1) * m``.
    """

    values: Array = field(repr=False)
    columns: Array | None = field(repr=False)  # int32; None if the rows are dense
    offsets: Array = field(repr=False)  # int32 or int64
    shape: tuple[int, int]
    members: int | None = None

    has_entries = True
    has_rows = True
    takes_none = True

    def __post_init__(self) -> None:
        self.dtype = self.values.dtype
        self._checksums: dict[bool, int] = {}

    def forward(
        self, backend: BackendLike, x: Array, entries: Entries = "Plain", members: Array = None
    ) -> Array:
        return backend.multiply(self, x, entries, members, transposed=False)

    def backward(
        self, backend: BackendLike, t: Array, entries: Entries = "Plain", members: Array = None
    ) -> Array:
        return backend.multiply(self, t, entries, members, transposed=True)

    @property
    def entries(self) -> int:
        return len(self.values) // max(self.count, 1)

    @property
    def arrays(self) -> tuple[Array, Array | None, Array]:
        return self.values, self.columns, self.offsets

    @property
    def nbytes(self) -> int:
        return sum(array.nbytes for array in self.arrays if array is not None)

    @property
    def on_device(self) -> bool:
        return on_device(self.values)

    @property
    def matrix(self) -> "Matrix":
        return self

    def row_work(self) -> np.ndarray:
        """Over all the members' matrices."""
        sizes = np.diff(to_host(self.offsets)).reshape(self.count, self.shape[0])
        return sizes.sum(axis=0, dtype=np.int64) + ROW_WORK * self.count

    def densest_column(self) -> int:
        """About how many entries it has, from a sample. That is skipped on a device."""
        m, n = self.shape
        if self.columns is None:
            return m
        if self.on_device or self.entries < _LEAST_TO_SAMPLE:
            return self.entries // max(n, 1)
        sample = self.columns[np.random.default_rng(0).integers(0, len(self.columns), _DRAWS)]
        repeats = int(np.unique(sample, return_counts=True)[1].max())
        return max((repeats - _REPEATS_BY_CHANCE) * self.entries // _DRAWS, self.entries // n)

    def part(self, rows: np.ndarray) -> "Matrix":
        return self._of(np.arange(self.count), rows)

    def select(self, members: np.ndarray) -> "Matrix":
        return self if self.members is None else self._of(members, np.arange(self.shape[0]))

    def _of(self, members: np.ndarray, rows: np.ndarray) -> "Matrix":
        m, n = self.shape
        taken = self.placed(np).take((members[:, None].astype(np.int64) * m + rows).ravel())
        return Matrix(*taken.arrays, (len(rows), n), None if self.members is None else len(members))

    def take(self, rows: np.ndarray) -> "Matrix":
        """Some rows of a host matrix, counted over all its members, as one matrix."""
        starts = self.offsets[rows].astype(np.int64)
        sizes = self.offsets[rows + 1] - starts
        consecutive = len(rows) > 0 and bool((np.diff(rows) == 1).all())
        entries = slice(starts[0], starts[-1] + sizes[-1]) if consecutive else ranges(starts, sizes)
        columns = None if self.columns is None else self.columns[entries]
        return Matrix(self.values[entries], columns, offsets_of(sizes), (len(rows), self.shape[1]))

    def resident_bytes(self, backend: BackendLike) -> int:
        return 0 if _device_of(backend.xp) == self._device else self.nbytes

    def is_resident(self, backend: BackendLike) -> bool:
        device = _device_of(backend.xp)
        return device == self._device or _copy_on.peek(self, backend.xp, device) is not None

    def placed(self, xp: Any) -> "Matrix":
        """This matrix in the memory of ``xp``. A copy is kept for each device."""
        device = _device_of(xp)
        return self if device == self._device else _copy_on(self, xp, device)

    @property
    def _device(self) -> int | None:
        return self.values.device.id if self.on_device else None

    @property
    def given(self) -> Any:
        m = self.shape[0]
        if self.columns is None:
            batch = () if self.members is None else (self.members,)
            return self.values.reshape(batch + self.shape)
        if self.members is not None:
            whole = self.to_scipy()
            return [whole[b * m : (b + 1) * m] for b in range(self.members)]
        # Whoever gets it may sort it in place, so it shares all of these arrays or none.
        is_shared = self.offsets.dtype == self.columns.dtype
        if self.on_device:
            from cupyx.scipy.sparse import csr_matrix

            return csr_matrix(self.arrays, shape=self.shape, copy=not is_shared)
        return self.to_scipy() if is_shared else self.to_scipy().copy()

    def identity(self, backend: BackendLike) -> Iterable[Array]:
        host = self.placed(np)
        return [row_hashes(host.take, np.diff(host.offsets), self.shape[1], backend)]

    def identities_in_version_1(self, backend: BackendLike) -> list[Iterable[Array]]:
        return [[self.values, self.columns, self.offsets.astype(np.int64)]]

    def refresh(self, backend: BackendLike) -> None:
        """A backend that reads these very arrays stays right whatever was prepared, so for it a
        sample is enough. One that reads a copy must notice a change to any entry."""
        is_copied = self.resident_bytes(backend) > 0
        checksum = self._checksum() if is_copied else self._checksum_of_sample()
        if self._checksums.setdefault(is_copied, checksum) != checksum:
            self.store.trim(0)
            self._checksums = {is_copied: checksum}

    def _checksum_of_sample(self) -> int:
        if self.on_device:
            return 0  # looking would mean waiting for the device
        stride = len(self.values) // _SAMPLES + 1
        return zlib.crc32(b"".join(a[::stride].tobytes() for a in self.arrays if a is not None))

    def _checksum(self) -> int:
        checksum = 0
        for array in (array for array in self.arrays if array is not None):
            for first in range(0, len(array), _ENTRIES_BETWEEN_CHECKS):
                _stopping.check()
                piece = to_host(array[first : first + _ENTRIES_BETWEEN_CHECKS])
                checksum = zlib.crc32(np.ascontiguousarray(piece).data, checksum)
        return checksum

    def fields(self) -> dict[str, Any]:
        """The kernels' ``Csr`` struct."""
        narrow = self.offsets.itemsize == 4
        return {
            "values": self.values,
            "columns": self.columns,
            "offsets32": self.offsets if narrow else None,
            "offsets64": None if narrow else self.offsets,
            "m": self.shape[0],
            "n": self.shape[1],
            "stacked": self.members is not None,
        }

    def to_scipy(self) -> sparse.csr_array:
        """All the members' rows, on the host. It shares memory with this matrix: do not sort it."""
        (values, columns, offsets), (m, n) = self.placed(np).arrays, self.shape
        if columns is None:
            columns = np.tile(np.arange(n, dtype=np.int32), m * self.count)
        entries = offsets[-1]  # fewer than there are values, if the caller has dropped stored zeros
        return as_csr(values[:entries], columns[:entries], offsets, (m * self.count, n))


def row_hashes(
    load: Callable[[np.ndarray], Matrix], sizes: np.ndarray, n: int, backend: BackendLike
) -> np.ndarray:
    """For each row, a sum of its entries' bits, each times a random number of its column.

    So neither the order of the entries nor stored zeros change it. Checkpoints rely on the recipe.
    """
    low, high = np.random.PCG64(0).random_raw((2, n)) | np.uint64(1)
    work, hashes = sizes.astype(np.int64) + ROW_WORK, np.zeros(len(sizes), np.uint64)
    for span in pack(work, backend.allowance.at_once(_BYTES_TO_HASH_AN_ENTRY, 2**17)):
        _stopping.check()
        part = load(np.arange(span.start, span.stop)).to_scipy()
        bits = (part.data.astype(np.float64) + 0.0).view(np.uint64)  # -0 becomes 0
        terms = bits * low[part.indices] + (bits >> np.uint64(32)) * high[part.indices]
        before = np.concatenate([np.zeros(1, np.uint64), np.cumsum(terms)])
        hashes[span] = np.diff(before[part.indptr])
    return hashes


def as_csr(
    values: np.ndarray, columns: np.ndarray, offsets: np.ndarray, shape: tuple[int, int]
) -> sparse.csr_array:
    """Without the constructor's checks, and its copies of arrays that are parts of larger ones."""
    index_type = np.promote_types(columns.dtype, offsets.dtype)
    csr = copy.copy(_EMPTY)
    csr._shape = (int(shape[0]), int(shape[1]))  # the public ways cost as much as the constructor
    csr.data = values
    csr.indices = columns.astype(index_type, copy=False)
    csr.indptr = offsets.astype(index_type, copy=False)
    return csr


@prepared
def _copy_on(matrix: Matrix, xp: Any, device: int | None) -> Matrix:
    values, columns, offsets = (place(xp, array) for array in matrix.arrays)
    return Matrix(values, columns, offsets, matrix.shape, matrix.members)


def _device_of(xp: Any) -> int | None:
    return None if xp is np else xp.cuda.runtime.getDevice()


def offsets_of(sizes: np.ndarray) -> np.ndarray:
    """Row offsets for rows of these sizes, in 32 bits where that is enough."""
    offsets = np.zeros(len(sizes) + 1, np.int64)
    np.cumsum(sizes, dtype=np.int64, out=offsets[1:])
    return offsets.astype(np.int32) if offsets[-1] < 2**31 else offsets
