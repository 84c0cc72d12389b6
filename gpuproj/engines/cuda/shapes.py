"""How work is laid over the device: which kernels, how many lanes to a row, how many blocks."""

from typing import Any, NamedTuple

import cupy
import numpy as np

from ... import _stopping
from ...operators.convert import from_arrays
from ...operators.matrix import Matrix
from ...operators.prepared import prepared
from ..compiled import has_long_rows
from ..prepare.blocks import Blocks
from .launch import THREADS, WARP, limits

# A step of fewer entries than this, over the members that share it, cannot repay its launches.
WIDE_ENTRIES = 8192

# So many members with their own matrices, for each multiprocessor, keep it busy by themselves.
MEMBERS_THAT_FILL = 1


def _power_of_two(at_least: float) -> int:
    return 1 << max(int(np.ceil(at_least)) - 1, 0).bit_length()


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


def transposed_copy(matrix: Matrix, blocks: Blocks | None, dtype: np.dtype) -> Matrix:
    """Each member's transpose, sorted, on the device. Its columns are the blocks' slots."""
    is_reordered = blocks is not None and blocks.rows is not None
    return _transposed(
        matrix, cupy.cuda.runtime.getDevice(), blocks if is_reordered else None, dtype
    )


@prepared
def _transposed(matrix: Matrix, device: int, blocks: Blocks | None, dtype: np.dtype) -> Matrix:
    host = matrix.placed(np) if blocks is None else matrix.part(blocks.rows_in())
    return _stopping.in_background(lambda: _transposed_on_host(host, dtype)).placed(cupy)


def _transposed_on_host(matrix: Matrix, dtype: np.dtype) -> Matrix:
    (m, n), entries = matrix.shape, matrix.to_scipy().tocoo()
    member, slot = np.divmod(entries.row, max(m, 1))
    places = (member.astype(np.int64) * n + entries.col, slot)
    csr = type(entries)((entries.data, places), (matrix.count * n, m)).tocsr().astype(dtype)
    return from_arrays(csr.data, csr.indices, csr.indptr, (n, m), matrix.members)
