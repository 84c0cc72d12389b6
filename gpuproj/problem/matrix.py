"""The one form of a resident matrix that the backends see."""

from collections.abc import Callable, Hashable
from dataclasses import dataclass, field
from typing import Any, TypeVar

import numpy as np
from scipy import sparse

from .._arrays import Array, on_device, place, ranges

T = TypeVar("T")


class Prepared:
    """Keeps the work that depends on A alone, for later solves. Pickles leave it behind."""

    def cached(self, key: Hashable, make: Callable[[], T]) -> T:
        cache = self.__dict__.setdefault("_cache", {})
        if key not in cache:
            cache[key] = make()
        return cache[key]

    def peek(self, key: Hashable) -> Any:
        """What is kept under a key, or None."""
        return self.__dict__.get("_cache", {}).get(key)

    def __getstate__(self) -> dict[str, Any]:
        return {name: value for name, value in self.__dict__.items() if name != "_cache"}


@dataclass(eq=False)
class Matrix(Prepared):
    """CSR without duplicates. Entries may be unsorted, and zeros may be stored.

    With ``members`` matrices, member b owns the rows ``b * m`` to ``(b + 1) * m``.
    """

    values: Array = field(repr=False)
    columns: Array | None = field(repr=False)  # int32; None if the rows are dense
    offsets: Array = field(repr=False)  # int32 or int64
    shape: tuple[int, int]
    members: int | None = None

    @property
    def dtype(self) -> np.dtype:
        return self.values.dtype

    @property
    def count(self) -> int:
        """The number of matrices."""
        return 1 if self.members is None else self.members

    @property
    def entries(self) -> int:
        """Stored entries of one matrix, on average."""
        return len(self.values) // max(self.count, 1)

    @property
    def arrays(self) -> tuple[Array, Array | None, Array]:
        return self.values, self.columns, self.offsets

    @property
    def nbytes(self) -> int:
        return sum(a.nbytes for a in self.arrays if a is not None)

    def identity(self) -> list[Array]:
        """Arrays that tell this system from others, for a checkpoint."""
        return [self.values, self.columns, self.offsets.astype(np.int64)]

    def is_placed(self, xp: Any) -> bool:
        """Whether `placed` would cost no memory of a device."""
        return xp is np or self._is_on(_device(xp)) or bool(self.peek(("placed", _device(xp))))

    def _is_on(self, device: int | None) -> bool:
        return device == (self.values.device.id if on_device(self.values) else None)

    def placed(self, xp: Any) -> "Matrix":
        """This matrix in the memory of ``xp``; a copy is made once for each device."""
        device = _device(xp)
        if self._is_on(device):
            return self

        def copy() -> Matrix:
            values, columns, offsets = (place(xp, array) for array in self.arrays)
            return Matrix(values, columns, offsets, self.shape, self.members)

        return self.cached(("placed", device), copy)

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
        host, (m, n) = self.placed(np), self.shape
        columns = host.columns
        if columns is None:
            columns = np.tile(np.arange(n, dtype=np.int32), m * self.count)
        # Assigned afterwards, because the constructor would widen the columns to the offsets' type.
        whole = sparse.csr_array((m * self.count, n), dtype=self.dtype)
        whole.data, whole.indices, whole.indptr = host.values, columns, host.offsets
        if columns.dtype != host.offsets.dtype:
            whole.indices = columns.astype(host.offsets.dtype)
        return whole

    def take(self, rows: np.ndarray) -> "Matrix":
        """Some rows of a host matrix, counted over all its members, as one matrix."""
        starts = self.offsets[rows].astype(np.int64)
        sizes = self.offsets[rows + 1] - starts
        consecutive = len(rows) > 0 and bool((np.diff(rows) == 1).all())
        entries = slice(starts[0], starts[-1] + sizes[-1]) if consecutive else ranges(starts, sizes)
        columns = None if self.columns is None else self.columns[entries]
        return Matrix(self.values[entries], columns, offsets_of(sizes), (len(rows), self.shape[1]))

    def part(self, rows: np.ndarray) -> "Matrix":
        """The same rows of every member's matrix."""
        return self._of(np.arange(self.count), rows)

    def select(self, members: np.ndarray) -> "Matrix":
        """The matrices of some members."""
        return self._of(members, np.arange(self.shape[0]))

    def _of(self, members: np.ndarray, rows: np.ndarray) -> "Matrix":
        m, n = self.shape
        taken = self.placed(np).take((members[:, None].astype(np.int64) * m + rows).ravel())
        taken.shape = (len(rows), n)
        taken.members = None if self.members is None else len(members)
        return taken


def _device(xp: Any) -> int | None:
    return None if xp is np else xp.cuda.runtime.getDevice()


def offsets_of(sizes: np.ndarray) -> np.ndarray:
    """Row offsets for rows of these sizes, in 32 bits where that is enough."""
    offsets = np.zeros(len(sizes) + 1, np.int64)
    np.cumsum(sizes, dtype=np.int64, out=offsets[1:])
    return offsets.astype(np.int32) if offsets[-1] < 2**31 else offsets
