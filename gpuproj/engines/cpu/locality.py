"""An order of the rows that keeps x in cache, for a step in which their order is free.

In a scan's matrix, a ray shares most of its pixels with the same detector's ray in the next
views, a fixed number of rows later. That period is found from the pattern alone, so a matrix
from any source gains. Walking a few views side by side then uses each pixel several times
before it leaves the cache.
"""

import numpy as np

from ...operators import Site
from ...operators.matrix import Matrix
from ...operators.prepared import prepared

_CACHE_BYTES = 2**20  # a core's L2
_LONGEST_PERIOD = 4200
_NEAR = 8  # rows this close together are taken to belong to one view
_VIEWS = 12


def cache_friendly_order(matrix: Matrix, x: np.ndarray, site: Site) -> np.ndarray | None:
    """A permutation of the rows, or None where they are as well read as they lie."""
    m, n = matrix.shape
    fits = 2 * n * min(len(x) * x.itemsize, 64) <= _CACHE_BYTES
    if fits or matrix.members is not None or matrix.columns is None or m < 64 * _NEAR:
        return None
    if matrix.entries < 48 * m:
        return None
    return _order(matrix, site=site)


@prepared
def _order(matrix: Matrix, *, site: Site) -> np.ndarray | None:
    return _interleaved(matrix.shape[0], _period(matrix.placed(np), site))


def _period(matrix: Matrix, site: Site) -> int | None:
    assert matrix.columns is not None
    m, n = matrix.shape
    reach = min(_LONGEST_PERIOD, m // 8)
    sizes, found = np.diff(matrix.offsets), []
    for start in np.linspace(0, m - 2 * reach, 7, dtype=int):
        row = start + int(sizes[start : start + reach].argmax())
        marks = np.zeros((1, n))
        marks[0, matrix.columns[matrix.offsets[row] : matrix.offsets[row + 1]]] = 1
        shared = matrix.take(np.arange(row, row + reach)).forward(site, marks, "Nonzero")[0]
        shared[:_NEAR] = 0
        if shared.max() > 0.1 * sizes[row]:
            peak = int(np.argmax(shared > 0.7 * shared.max()))
            around = np.arange(peak - _NEAR, min(peak + _NEAR + 1, reach))
            found.append(np.average(around, weights=shared[around]))
    if len(found) < 4:
        return None
    period = round(np.median(found))
    near = (period + shift for shift in (0, -1, 1, -2, 2, -3, 3))
    return next((p for p in near if m % p == 0), period)


def _interleaved(m: int, period: int | None) -> np.ndarray | None:
    if period is None:
        return None
    groups = -(-m // (period * _VIEWS))
    rows = (
        np.arange(groups * _VIEWS * period).reshape(groups, _VIEWS, period).swapaxes(1, 2).ravel()
    )
    return rows[rows < m].astype(np.int32)
