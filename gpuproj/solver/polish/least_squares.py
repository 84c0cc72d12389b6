"""Damped, weighted least squares with one matrix and changing weights."""

from collections.abc import Callable

import numpy as np
from scipy import linalg, sparse
from scipy.sparse.linalg import LinearOperator, cg, splu

LARGEST_FACTOR = 5000  # unknowns; the fill of a larger one could be ruinous
_SMALL = 200  # up to here a dense factor is the quicker
_CG_STEPS = 200

Solver = Callable[[np.ndarray], np.ndarray]


class LeastSquares:
    """min over d of ``sum w (B d + a)^2 + sum s (d + b)^2``, through the smaller normal matrix."""

    def __init__(self, matrix: sparse.csr_array) -> None:
        self.matrix, self.transpose = matrix, matrix.T.tocsr()
        m, n = matrix.shape
        self.by_rows = m <= n
        self.is_direct = min(m, n) <= LARGEST_FACTOR
        self._is_dense = min(m, n) <= _SMALL
        self._full = matrix.toarray() if matrix.nnz > 0.1 * m * n else None

    def factor(
        self, w: np.ndarray, s: np.ndarray
    ) -> Callable[[np.ndarray, np.ndarray], tuple[np.ndarray, np.ndarray]]:
        """A function from (a, b) to d and ``w (B d + a)``. An infinite s holds d at -b."""
        matrix, transpose = self.matrix, self.transpose
        used, free = w > 0, s < np.inf
        if self.by_rows:
            solve = self._normal(True, used, 1 / s, np.where(used, 1 / w, 1))

            def by_rows(a: np.ndarray, b: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
                q = solve(used * (a - matrix @ b))
                return -b - (transpose @ q) / s, q

            return by_rows
        solve = self._normal(False, free, w, np.where(free, s, 1))

        def by_columns(a: np.ndarray, b: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
            d = solve(-(free * (transpose @ (w * (a - matrix @ b))))) - b
            return d, w * (matrix @ d + a)

        return by_columns

    def _normal(
        self, by_rows: bool, kept: np.ndarray, inner: np.ndarray, diagonal: np.ndarray
    ) -> Solver:
        """Solves with ``K C diag(inner) C^T K + diag(diagonal)``; C is B or B^T, K keeps rows."""
        if self._full is not None and self.is_direct:
            half = (self._full if by_rows else self._full.T) * kept[:, None] * np.sqrt(inner)
            return _cholesky(half @ half.T, diagonal)
        left, right = (self.matrix, self.transpose)[:: 1 if by_rows else -1]
        rows = np.repeat(kept, np.diff(left.indptr))
        left = sparse.csr_array(
            (left.data * inner[left.indices] * rows, left.indices, left.indptr), left.shape
        )
        right = sparse.csr_array(
            (right.data * kept[right.indices], right.indices, right.indptr), right.shape
        )
        if not self.is_direct:
            return _conjugate_gradients(left, right, diagonal)
        normal = left @ right
        size = len(diagonal)
        if self._is_dense or normal.nnz > 0.2 * size**2:
            return _cholesky(normal.toarray(), diagonal)
        normal = normal + sparse.diags_array(diagonal + 1e-15 * normal.diagonal(), format="csr")
        try:
            factor = splu(normal.T, "MMD_AT_PLUS_A", 0.0, options={"SymmetricMode": True})
        except RuntimeError as error:
            raise np.linalg.LinAlgError(str(error)) from error
        self._is_dense = factor.nnz > 0.3 * size**2
        return factor.solve


def _cholesky(normal: np.ndarray, diagonal: np.ndarray) -> Solver:
    """Dependent rows can make a pivot fall below zero by rounding; then the diagonal is raised."""
    own = normal.diagonal().copy()
    for shift in (1e-15, 1e-13, 1e-10):
        np.fill_diagonal(normal, own * (1 + shift) + diagonal)
        factor, failed = linalg.lapack.dpotrf(normal.T, lower=True, clean=False)
        if not failed:
            return lambda right: linalg.lapack.dpotrs(factor, right, lower=True)[0]  # noqa: B023
    raise np.linalg.LinAlgError("the normal matrix is not positive definite")


def _conjugate_gradients(
    left: sparse.csr_array, right: sparse.csr_array, diagonal: np.ndarray
) -> Solver:
    shape = (len(diagonal),) * 2
    normal = LinearOperator(shape, lambda v: left @ (right @ v) + diagonal * v, dtype=float)
    jacobi = sparse.diags_array(1 / (np.ravel(left.multiply(right.T).sum(axis=1)) + diagonal))
    return lambda b: cg(normal, b, rtol=1e-8, maxiter=_CG_STEPS, M=jacobi)[0]
