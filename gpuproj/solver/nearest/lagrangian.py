"""The augmented Lagrangian method for one member's nearest point, with Newton's steps.

Each round minimises the distance plus a penalty on the rows and the box, shifted by their
multipliers. That is piecewise quadratic, so a step is a least-squares problem on the rows that are
pressed, and its line search is exact. It works from the latest x as its origin, or else a
multiplier over a high penalty would be lost in the rounding of its row's value.
"""

from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np
from scipy import sparse

from ..._arrays import reciprocal
from ...engines.protocol import Limits
from ..phases.polish.least_squares import LeastSquares
from ..phases.polish.newton import best_length
from . import accuracy

_FIRST_PENALTY, _LAST_PENALTY, _GROWTH = 1e2, 1e14, 10  # a higher one drowns in the factor
_FIRM_PENALTY = 1e12  # under which no multiplier is still on its way to 0
_MOST_ROUNDS, _MOST_STEPS = 60, 1500
_STEPS_IN_A_ROUND = 100
_ENOUGH = 1e-3  # share of the miss at which a round's steps may end
_QUICK = 0.01  # share of the miss that a round leaves, if its penalty is high enough
_NOTHING = 1e-6  # share of the rounding error: such a miss need not fall further


class Found(NamedTuple):
    x: np.ndarray
    rounding: float
    is_compromise: bool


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

    def seen_from(self, origin: np.ndarray) -> "Polyhedron":
        values = self.values(origin)
        return replace(self, lower=self.lower - values, upper=self.upper - values)

    def excess(self, values: np.ndarray) -> np.ndarray:
        return values - values.clip(self.lower, self.upper)


def find_nearest(
    polyhedron: Polyhedron,
    point: np.ndarray,
    x: np.ndarray,
    y: np.ndarray,
    target: float,
    tol: float,
) -> Found | None:
    """From an estimate of x and of the rows' multipliers. None if no x passed."""
    transpose, m = polyhedron.least_squares.transpose, len(y)
    y = np.append(y, point - transpose @ y - x)
    penalty, steps_left = _FIRST_PENALTY, _MOST_STEPS
    polyhedron, offset = polyhedron.seen_from(x), point - x
    miss = float(abs(polyhedron.excess(np.zeros(len(y)))).max())
    for _ in range(_MOST_ROUNDS):
        shift, rounding = y / penalty, float(accuracy.rounding(point, x, transpose @ y[:m]))
        change, length, steps = _minimise(polyhedron, offset, shift, penalty, _ENOUGH * miss)
        x, offset, polyhedron = x + change, offset - change, polyhedron.seen_from(change)
        excess = polyhedron.excess(shift)
        y, earlier_miss, miss = penalty * excess, miss, float(abs(excess - shift).max())
        move = max(float(abs(change).max()), length)
        # Under too low a penalty x creeps, however far it has to go.
        is_quick = miss <= max(_QUICK * earlier_miss, _NOTHING * rounding)
        is_stuck = penalty >= _FIRM_PENALTY and accuracy.rows_disagree(penalty * miss, move)
        is_exact = miss <= max(target, rounding)
        if accuracy.has_settled(move, rounding, tol) and (is_stuck or (is_quick and is_exact)):
            return Found(x, rounding, is_compromise=not is_exact)
        steps_left -= steps
        if steps_left <= 0 or not np.isfinite(miss):
            break
        if steps < _STEPS_IN_A_ROUND and not is_quick:
            penalty = min(_GROWTH * penalty, _LAST_PENALTY)
    return None


def _minimise(
    polyhedron: Polyhedron, point: np.ndarray, shift: np.ndarray, penalty: float, enough: float
) -> tuple[np.ndarray, float, int]:
    """One round from x = 0, until a step is short ``enough`` or is only noise. Gives x, the length
    of the last whole step, and the number of steps."""
    m, n, least_squares = len(polyhedron.norms), len(point), polyhedron.least_squares
    x = np.zeros(n)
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
