"""Newton's direction from a dense factorisation, for small systems on which the sweeps crawl."""

import numpy as np

from ... import _blas, _stopping
from ..._arrays import place, to_host
from ...engines.conjugate import Objective, Paths
from ..state import Solve
from ..system import System
from .accuracy import lengths

_MOST_OPERATIONS = 2 * 10**11
_LONG_CALL = 10**9  # operations, which may take longer than a stop is allowed to
_OPERATIONS_AN_ENTRY = 16  # that take as long as an entry of a sweep
_WORK_OF_A_CELL = 8  # in entries: making the dense copy
_BYTES_A_CELL = 32
_RANK_CUT = 1e-13  # directions weaker than this, beside the strongest, count as none
_COLUMNS_AT_ONCE = 64
_TINY = 1e-6  # share of the misfit by which such a step changes A x


def _operations(shape: tuple[int, ...]) -> int:
    return 2 * max(shape) * min(shape) ** 2


def work_of_a_step(system: System) -> float:
    """Roughly, in entries; inf where it is out of reach."""
    operator = system.operator
    (m, n), operations = operator.shape, _operations(operator.shape)
    if operations > _MOST_OPERATIONS or not system.backend.allowance.allows(_BYTES_A_CELL * m * n):
        return np.inf
    products = n * operator.sweep_work if operator.matrix is None else 0
    return operations / _OPERATIONS_AN_ENTRY + _WORK_OF_A_CELL * m * n + products


def newton_direction(
    solve: Solve, member: np.ndarray, objective: Objective, path: Paths
) -> np.ndarray:
    """The shortest step, in the objective's scales, that fits the rows at or beyond their limits.

    It moves the columns inside the box, and those that the path is about to release. ``objective``
    and ``path`` are the member's own.
    """
    x, scales, r = (to_host(array)[0] for array in (path.x, objective.scales, path.residuals))
    rows, columns = np.ones(len(r), bool), scales > 0
    if path.above is not None:
        rows = to_host((path.below >= 0) | (path.above <= 0))[0]
    at_low = at_high = np.zeros(len(x), bool)
    if objective.low is not None:
        at_low, at_high = x <= to_host(objective.low)[0], x >= to_host(objective.high)[0]
        columns &= ~(at_low | at_high) | (to_host(path.direction)[0] != 0)

    roots = np.ones(len(r)) if objective.weights is None else to_host(objective.weights)[0] ** 0.5
    matrix = _dense(solve.system, member, rows, columns)
    matrix *= roots[rows, None]
    matrix *= scales[columns]
    direction = np.zeros(len(x))
    direction[columns] = scales[columns] * _least_squares(solve, matrix, (roots * r)[rows])
    direction[(at_low & (direction < 0)) | (at_high & (direction > 0))] = 0
    return direction


def take_whole_if_tiny(
    system: System, member: np.ndarray, objective: Objective, path: Paths
) -> None:
    """A step that only refines the last is mostly noise along A's weakest directions. That does no
    harm, but it would make a line search drop the step, and with it the correction."""
    change = system.operator.forward(system.backend, path.direction, "Plain", member)
    x = path.x + path.unit[:, None] * path.direction
    is_inside = objective.low is None or ((x >= objective.low) & (x <= objective.high)).all()
    if not (is_inside and lengths(change)[0] <= _TINY * lengths(path.residuals)[0]):
        return
    path.x, path.direction, path.below = x, 0 * path.direction, path.below - change
    if path.above is not None:
        path.above = path.above - change


def _dense(system: System, member: np.ndarray, rows: np.ndarray, columns: np.ndarray) -> np.ndarray:
    if (matrix := system.operator.select(member).matrix) is not None:
        part = matrix.placed(np).take(np.flatnonzero(rows)).to_scipy().toarray()
        return part[:, columns].astype(np.float64, order="F", copy=False)
    numbers = np.flatnonzero(columns)
    dense = np.empty((rows.sum(), len(numbers)), order="F")
    for first in range(0, len(numbers), _COLUMNS_AT_ONCE):
        some = slice(first, first + _COLUMNS_AT_ONCE)
        units = place(system.xp, 1.0 * (numbers[some, None] == np.arange(len(columns))))
        dense[:, some] = to_host(system.operator.forward(system.backend, units))[:, rows].T
    return dense


def _least_squares(solve: Solve, matrix: np.ndarray, right: np.ndarray) -> np.ndarray:
    """By a complete orthogonal factorisation, which does not square the condition."""
    from scipy import linalg  # slow to import

    if not (matrix.size and np.isfinite(matrix).all() and np.isfinite(right).all()):
        return np.zeros(matrix.shape[1])

    def work() -> np.ndarray:
        options = {"overwrite_a": True, "check_finite": False, "lapack_driver": "gelsy"}
        return linalg.lstsq(matrix, right, _RANK_CUT, **options)[0]

    _stopping.check()
    with _blas.limited(solve.settings.most_threads, min(matrix.shape)):
        return _stopping.in_background(work) if _operations(matrix.shape) > _LONG_CALL else work()
