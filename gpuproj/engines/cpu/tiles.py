"""When the cpu backend makes tiled copies of A; kernels/cpu/tiles.h says what they are.

They change the order of the sums. So that a solve repeats exactly, the sweep at which they take
over depends on its arguments alone, and not on whether an earlier solve has left them.
"""

from typing import Any

import numpy as np

from ... import _extension
from ..._structs import Struct
from ...methods.select import Top
from ...operators.matrix import Matrix
from ...operators.prepared import prepared
from ..compiled import has_long_rows
from ..protocol import Backend, Task

_LEAST_ENTRIES = 200_000  # a smaller matrix and its vectors stay in cache as they are
_MOST_TIMES_A = 2  # in bytes, for both copies together
_MEMBERS_FOR_NARROW_TILES = 5  # with more lanes at each place, fewer places fit in cache
_LEAST_SHARE_SELECTED = 0.25  # the transpose's copy is read whole, however few rows were selected

# The sweeps that repay the making, for one member and for a full group.
_SWEEPS_TO_REPAY_ALONE = 16
_SWEEPS_TO_REPAY_TOGETHER = 2
_FULL_GROUP = 16


def sweeps_to_repay(members: int) -> int:
    return _SWEEPS_TO_REPAY_TOGETHER if members >= _FULL_GROUP else _SWEEPS_TO_REPAY_ALONE


def first_tiled_sweep(task: Task, x: np.ndarray) -> int | None:
    """None for never. A solve that may end at any time first spends on plain sweeps what the
    copies would cost, so it loses at most that much either way."""
    matrix = task.operator.matrix
    assert matrix is not None
    if not task.blocks.is_whole or matrix.members is not None or matrix.columns is None:
        return None
    if matrix.entries < _LEAST_ENTRIES or (x.dtype == np.float32 and has_long_rows(matrix)):
        return None
    top = task.method.select
    if isinstance(top, Top) and top.t < _LEAST_SHARE_SELECTED * matrix.shape[0]:
        return None
    repaid_after = sweeps_to_repay(len(x))
    if task.planned.most < repaid_after:
        return None
    return 0 if task.planned.is_certain else repaid_after


def tiles_for(matrix: Matrix, x: np.ndarray, backend: Backend, other_bytes: int) -> Any:
    """They have no bytes if the memory does not allow them, or the pattern does not suit them."""
    most_bytes = _MOST_TIMES_A * matrix.entries * (4 + min(x.itemsize, matrix.dtype.itemsize))
    if not backend.allowance.allows(most_bytes + other_bytes):
        return _extension.native.Tiles()
    return _tiles(
        matrix, x.dtype, len(x) >= _MEMBERS_FOR_NARROW_TILES, most_bytes, threads=backend.threads
    )


@prepared
def _tiles(
    matrix: Matrix, dtype: np.dtype, is_for_many: bool, most_bytes: int, *, threads: int
) -> Any:
    tiles, host = _extension.native.Tiles(), matrix.placed(np)
    request = Struct("Tiling", dtype).set(
        **host.fields() | {"values": host.values.astype(dtype, copy=False)}
    )
    request.set(is_for_many=is_for_many, most_bytes=most_bytes, tiles=tiles.address)
    request.run("make_tiles", threads)
    return tiles
