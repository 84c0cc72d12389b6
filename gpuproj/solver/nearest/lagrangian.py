"""The augmented Lagrangian method for one member's nearest point, with Newton's steps.

Each round minimises the distance plus a penalty on the rows and the box, shifted by their
multipliers. That is piecewise quadratic, so a step is a least-squares problem on the rows that are
pressed, and its line search is exact.
"""

from dataclasses import dataclass

import numpy as np
from scipy import sparse

from ..._arrays import reciprocal
from ...engines.protocol import Limits
from ..phases.polish.least_squares import LeastSquares
from ..phases.polish.newton import best_length
from . import accuracy

_FIRST_PENALTY, _LAST_PENALTY, _GROWTH = 1e2, 1e12, 10
_MOST_ROUNDS, _MOST_STEPS = 60, 1500
_STEPS_IN_A_ROUND = 100
_ENOUGH = 1e-3  # share of the miss at which a round's steps may end
_QUICK = 0.01  # share of the miss that a round leaves, if its penalty is high enough
_LAST_MOVE = 1000  # targets, that x may have moved in the round that ends it


def with_unit_rows(matrix: sparse.csr_array) -> tuple[sparse.csr_array, np.ndarray]:
    """A copy, and the norms that its rows had."""
    matrix = matrix.astype(np.float64, copy=True)
    norms = np.sqrt(matrix.power(2).sum(axis=1))
    matrix.data *= reciprocal(norms).repeat(np.diff(matrix.indptr))
    return matrix, norms


@dataclass
class Polyhedron:
    """With rows of unit length, followed by those of the box."""

    least_squares: LeastSquares
    norms: np.ndarray  # that the rows had
    lower: np.ndarray
    upper: np.ndarray

    @classmethod
    def of(cls, least_squares: LeastSquares, norms: np.ndarray, limits: Limits) -> "Polyhedron":
        """An empty row has no limits here."""
        lower = np.where(norms > 0, limits.lower[0] / norms, -np.inf)
        upper = np.where(norms > 0, limits.upper[0] / norms, np.inf)
        assert limits.low is not None and limits.high is not None
        return cls(
            least_squares, norms, np.append(lower, limits.low), np.append(upper, limits.high)
        )

    def values(self, x: np.ndarray) -> np.ndarray:
        return np.append(self.least_squares.matrix @ x, x)

    def excess(self, values: np.ndarray) -> np.ndarray:
        return values - values.clip(self.lower, self.upper)

    def violation(self, x: np.ndarray) -> float:
        """Of x when it is put in its box, in the caller's units."""
        m = len(self.norms)
        excess = self.excess(self.values(x.clip(self.lower[m:], self.upper[m:])))
        return float(abs(excess[:m] * self.norms).max())


def find_nearest(
    polyhedron: Polyhedron, point: np.ndarray, x: np.ndarray, y: np.ndarray, tol: float
) -> np.ndarray | None:
    """From an estimate of x and of the rows' multipliers. None if no x passed the test."""
    y = np.append(y, point - polyhedron.least_squares.transpose @ y - x)
    penalty, steps_left, found = _FIRST_PENALTY, _MOST_STEPS, None
    miss = float(abs(polyhedron.excess(polyhedron.values(x))).max())
    for _ in range(_MOST_ROUNDS):
        start, shift, target = x, y / penalty, accuracy.target(tol, point, x)
        enough = max(target, _ENOUGH * miss)
        x, length, steps = _minimise(polyhedron, point, x, shift, penalty, enough)
        steps_left -= steps
        excess = polyhedron.excess(polyhedron.values(x) + shift)
        y, earlier_miss, miss = penalty * excess, miss, float(abs(excess - shift).max())
        move = max(float(abs(x - start).max()), length)
        # Rows that disagree by less than tol leave a miss that no penalty removes.
        is_last = penalty == _LAST_PENALTY and move <= target and miss <= tol
        if is_last or (miss <= target and move <= _LAST_MOVE * target):
            if polyhedron.violation(x) <= tol or found is not None:
                return x
            found = x  # one more round may bring long rows within tol
        if steps_left <= 0 or not np.isfinite(miss):
            break
        if steps < _STEPS_IN_A_ROUND and miss > _QUICK * earlier_miss:
            penalty = min(_GROWTH * penalty, _LAST_PENALTY)
    return found


def _minimise(
    polyhedron: Polyhedron,
    point: np.ndarray,
    x: np.ndarray,
    shift: np.ndarray,
    penalty: float,
    enough: float,
) -> tuple[np.ndarray, float, int]:
    """One round, until a step is short ``enough`` or is only noise. Gives x, the length of the
    last whole step, and the number of steps."""
    m, n, least_squares = len(polyhedron.norms), len(x), polyhedron.least_squares
    lower, upper = np.append(polyhedron.lower, point), np.append(polyhedron.upper, point)
    weights = np.append(np.full(m + n, penalty), np.ones(n))
    is_equality, factored, length = polyhedron.lower == polyhedron.upper, np.empty(0), np.inf
    for steps in range(1, _STEPS_IN_A_ROUND + 1):  # noqa: B007
        values = polyhedron.values(x) + shift
        excess = polyhedron.excess(values)
        pressure = penalty * ((excess != 0) | is_equality)
        stiffness = 1 + pressure[m:]
        if not (is_refining := np.array_equal(pressure, factored)):
            solve, factored = least_squares.factor(pressure[:m], stiffness), pressure
        # With the known multipliers moved across, both sides tend to 0, and so do their errors.
        known = least_squares.transpose @ (pressure[:m] * shift[:m]) + penalty * excess[m:]
        step, _ = solve(excess[:m] - shift[:m], (x - point + known) / stiffness)
        change = np.append(polyhedron.values(step), step)
        x = x + best_length(np.append(values, x), change, lower, upper, weights) * step
        earlier_length, length = length, float(abs(step).max())
        if length <= enough or (is_refining and length > earlier_length / 2):
            break
    return x, length, steps
