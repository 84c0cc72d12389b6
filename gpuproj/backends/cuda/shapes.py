"""How work is laid over the device: which kernels, how many lanes to a row, how many blocks."""

from typing import Any, NamedTuple

import cupy
import numpy as np

from ...problem.convert import from_arrays
from ...problem.matrix import Matrix
from .launch import THREADS, WARP, limits

LONG_ROW = 4096  # kLongRow

# A step of fewer entries than this, over the members that share it, cannot repay its launches.
WIDE_ENTRIES = 8192

# So many members with their own matrices, for each multiprocessor, keep it busy by themselves.
MEMBERS_THAT_FILL = 1


def _power_of_two(at_least: float) -> int:
    return 1 << max(int(np.ceil(at_least)) - 1, 0).bit_length()


def has_long_rows(matrix: Matrix) -> bool:
    def look() -> bool:
        return bool(((matrix.offsets[1:] - matrix.offsets[:-1]) > LONG_ROW).any())

    return matrix.shape[1] > LONG_ROW and matrix.cached("has long rows", look)


def lanes_for(matrix: Matrix) -> int:
    """Enough for half an average row; eight lanes of four bytes fill a memory sector."""
    mean = matrix.entries / max(matrix.shape[0], 1)
    return 4 if mean <= 4 else min(max(_power_of_two(mean / 2), 8), WARP)


class Grid(NamedTuple):
    """The kernels' ``Grid``, and the number of thread blocks that it makes."""

    width: int
    across: int
    team: int
    splits: bool
    blocks: int

    @classmethod
    def of(
        cls,
        matrix: Matrix,
        members: int,
        rows: int,
        *,
        apart: bool = False,
        most: int | None = None,
    ) -> "Grid":
        """For so many rows of a matrix. ``apart`` gives each member thread blocks of its own."""
        shared = matrix.members is None and not apart
        across = min(_power_of_two(members), WARP) if shared else 1
        width = max(lanes_for(matrix), across)
        groups = -(-members // across)
        room = max(limits().threads // THREADS // max(groups, 1), 1)
        team = max(min(-(-rows * width // THREADS), room, most or room), 1)
        return cls(width, across, team, has_long_rows(matrix), groups * team)

    def fields(self) -> dict[str, Any]:
        return dict(zip(self._fields[:-1], self, strict=False))


def transposed(matrix: Matrix, rows: np.ndarray | None, dtype: np.dtype) -> Matrix:
    """Each member's transpose, of the given rows in their order, sorted, on the device.

    It is built on the host.
    """
    host = matrix.placed(np) if rows is None else matrix.part(rows)
    (m, n), entries = host.shape, host.to_scipy().tocoo()
    member, slot = np.divmod(entries.row, max(m, 1))
    shape = (host.count * n, m)
    flipped = type(entries)(
        (entries.data, (member.astype(np.int64) * n + entries.col, slot)), shape
    )
    csr = flipped.tocsr().astype(dtype)
    result = from_arrays(csr.data, csr.indices, csr.indptr, shape)
    result.shape, result.members = (n, m), host.members
    return result.placed(cupy)
