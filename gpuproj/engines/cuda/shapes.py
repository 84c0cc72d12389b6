"""How the launches on a matrix are laid over the device: lanes to a row, and thread blocks."""

from typing import NamedTuple

import cupy
import numpy as np

from ... import _stopping
from ..._structs import constant
from ...operators.convert import from_arrays
from ...operators.matrix import Matrix
from ...operators.prepared import prepared
from .. import costs
from ..compiled import has_long_rows
from ..prepare.blocks import Blocks
from . import device
from .launch import THREADS, WARP
from .sources import Tile


def long_row_of(matrix: Matrix) -> int:
    """As in the kernels' ``Grid``."""
    return constant("kLongRow") if has_long_rows(matrix) else 0


class Grid(NamedTuple):
    """The kernels' ``Grid``, and the rest of a launch's shape."""

    tile: Tile
    groups: int  # of members, each with a team of its own
    team: int
    long_row: int = 0
    threads: int = THREADS

    @classmethod
    def for_rows(
        cls,
        matrix: Matrix,
        members: int,
        rows: int,
        most: int | None = None,
        splits: bool = True,
        is_apart: bool = False,
    ) -> "Grid":
        """With at most so many thread blocks in a team. If it ``splits``, a whole one takes each
        very long row, or each row if they are too few to fill the device. ``is_apart`` gives each
        member thread blocks of its own."""
        across = 1 if is_apart else _across(matrix, members)
        row_size = matrix.entries / max(matrix.shape[0], 1)
        tile = Tile(costs.lanes_of_a_row(row_size) if across == 1 else WARP, across)
        threads = rows * tile.width * -(-members // across)
        if splits and costs.splits_rows(threads, row_size * across, device.current()):
            return cls._of(tile, members, rows * THREADS, most)._replace(long_row=WARP)
        grid = cls._of(tile, members, rows * tile.width, most)
        return grid._replace(long_row=long_row_of(matrix)) if splits else grid

    @classmethod
    def for_columns(
        cls,
        matrix: Matrix,
        members: int,
        columns: int,
        most: int | None = None,
        is_apart: bool = False,
    ) -> "Grid":
        """``is_apart`` gives each member thread blocks of its own."""
        across = 1 if is_apart else _across(matrix, members)
        return cls._of(Tile(WARP, across), members, columns * across, most)

    @classmethod
    def _of(cls, tile: Tile, members: int, threads_a_group: int, most: int | None) -> "Grid":
        limits, groups = device.current(), -(-members // tile.across)
        room = -(-limits.multiprocessors * limits.threads // (THREADS * max(groups, 1)))
        return cls(tile, groups, max(min(-(-threads_a_group // THREADS), room, most or room), 1))

    @property
    def blocks(self) -> int:
        return self.groups * self.team

    def fields(self) -> dict[str, int]:
        return {"team": self.team, "long_row": self.long_row}


def _across(matrix: Matrix, members: int) -> int:
    return costs.members_across(members) if matrix.members is None else 1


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
