"""Groups of rows that have no column in common."""

from itertools import pairwise

import numpy as np

from ... import _extension, _stopping
from ..._structs import Struct
from ...operators.matrix import Matrix
from ...operators.prepared import prepared


@prepared
def disjoint_groups(matrix: Matrix) -> tuple[np.ndarray, np.ndarray]:
    """An order of the rows, and where in it each group starts and the last one ends.

    Dense rows all meet, and members with their own matrices would each need their own order; both
    keep the order that they have.
    """
    m = matrix.shape[0]
    if matrix.columns is None or matrix.members is not None:
        return np.arange(m, dtype=np.int32), np.arange(m + 1)
    host, colours = matrix.placed(np), np.zeros(m, np.int32)
    if _extension.native:
        Struct("Colours", host.dtype).set(**host.fields(), colours=colours).run("colour_rows", 1)
    else:
        colours[:] = first_fit(host)
    starts = np.concatenate([[0], np.cumsum(np.bincount(colours))])
    return np.argsort(colours, kind="stable").astype(np.int32), starts


def first_fit(matrix: Matrix) -> list[int]:
    """For each row, the lowest colour that no earlier row with a common column has."""
    assert matrix.columns is not None
    used, colours = [0] * matrix.shape[1], []
    for first, end in pairwise(matrix.offsets):
        _stopping.check()
        taken, columns = 0, matrix.columns[first:end].tolist()
        for j in columns:
            taken |= used[j]
        lowest = ~taken & (taken + 1)
        for j in columns:
            used[j] |= lowest
        colours.append(lowest.bit_length() - 1)
    return colours
