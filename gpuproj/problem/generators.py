"""Seeded random problems.

>>> problem, x = dense(100, 20, interior=0.1, seed=1)
>>> bool((problem.A @ x < problem.upper).all())
True
"""

import numpy as np

from .. import _checks
from .._errors import InputError
from ..operators.convert import as_matrix, from_arrays
from ..operators.matrix import Matrix
from .problem import Problem

__all__ = ["dense", "sparse"]

_KINDS = ("inequalities", "equalities", "slabs")


def dense(
    m: int,
    n: int,
    *,
    kind: str = "inequalities",
    consistent: bool = True,
    interior: float = 0.0,
    batch: int | None = None,
    dtype: object = np.float64,
    seed: int = 0,
) -> tuple[Problem, np.ndarray]:
    """A Gaussian system, and the Gaussian point x that it was built around.

    Parameters
    ----------
    kind
        ``"inequalities"`` or ``"slabs"``, whose slack at x is uniform on (0, 1), or
        ``"equalities"``.
    consistent
        If false, the last row repeats the first with its sign reversed and a limit that
        contradicts it, so that no solution exists.
    interior
        The ball of this radius around x is feasible.
    batch
        The number of members, each with its own matrix.
    """
    rng, count = _start(m, n, batch, seed)
    values = rng.standard_normal((count, m, n))
    columns = np.broadcast_to(np.arange(n), values.shape)
    values, lower, upper, x = _plant(rng, values, columns, n, kind, consistent, interior, dtype)
    return _pack(as_matrix(values[0] if batch is None else values), lower, upper, x, batch)


def sparse(
    m: int,
    n: int,
    per_row: int,
    *,
    kind: str = "inequalities",
    consistent: bool = True,
    interior: float = 0.0,
    batch: int | None = None,
    dtype: object = np.float64,
    seed: int = 0,
) -> tuple[Problem, np.ndarray]:
    """As `dense`, with ``per_row`` entries in distinct random columns of each row."""
    rng, count = _start(m, n, batch, seed)
    if _checks.integer("per_row", per_row, 1) > n:
        raise InputError(f"per_row is {per_row}, but there are only {n} columns")
    columns = np.sort(rng.integers(0, n - per_row + 1, (count, m, per_row)), axis=2)
    columns += np.arange(per_row)
    if not consistent:
        columns[:, -1] = columns[:, 0]
    values = rng.standard_normal(columns.shape)
    values, lower, upper, x = _plant(rng, values, columns, n, kind, consistent, interior, dtype)
    offsets = np.arange(count * m + 1) * per_row
    matrix = from_arrays(values.ravel(), columns.ravel(), offsets, (m, n), batch)
    return _pack(matrix, lower, upper, x, batch)


def _start(m: int, n: int, batch: int | None, seed: int) -> tuple[np.random.Generator, int]:
    _checks.integer("m", m, 1)
    _checks.integer("n", n, 1)
    count = 1 if batch is None else _checks.integer("batch", batch)
    return np.random.default_rng(_checks.integer("seed", seed)), count


def _plant(
    rng: np.random.Generator,
    values: np.ndarray,
    columns: np.ndarray,
    n: int,
    kind: str,
    consistent: bool,
    interior: float,
    dtype: object,
) -> tuple[np.ndarray, ...]:
    """The values as they will be stored, the limits, and the point between them."""
    _checks.choice("kind", kind, _KINDS)
    if _checks.number("interior", interior) and (kind == "equalities" or not consistent):
        raise InputError("only consistent inequalities and slabs can have an interior")
    if not consistent:
        if values.shape[1] < 2:
            raise InputError("an inconsistent system needs at least two rows")
        values[:, -1] = -values[:, 0]
    values = values.astype(_checks.float_type(dtype), copy=False)
    x = rng.standard_normal((len(values), n))
    v = (values * np.take_along_axis(x[:, None], columns, axis=2)).sum(axis=2)
    slack = rng.random(v.shape) + interior * np.linalg.norm(values, axis=2)
    slack *= kind != "equalities"
    if not consistent:
        v[:, -1] -= slack[:, 0] + slack[:, -1] + 1
    return values, np.full_like(v, -np.inf) if kind == "inequalities" else v - slack, v + slack, x


def _pack(
    matrix: Matrix, lower: np.ndarray, upper: np.ndarray, x: np.ndarray, batch: int | None
) -> tuple[Problem, np.ndarray]:
    if batch is None:
        lower, upper, x = lower[0], upper[0], x[0]
    return Problem(matrix, lower, upper), x
