"""Active-set Newton steps on the squared violation, with the box as a penalty."""

from collections.abc import Iterator

import numpy as np

from .scaled import Scaled


def newton_steps(
    system: Scaled, z: np.ndarray, tol: float, box_weight: float = 0.01
) -> Iterator[tuple[np.ndarray, np.ndarray]]:
    """Yields each point and the excess of its rows, until a step gains nothing.

    A light box lets many variables cross their bounds in one step, and changes neither the
    solutions nor whether there are any.
    """
    matrix, m = system.matrix, len(system.lower)
    weights = np.concatenate([np.ones(m), np.full(len(z), box_weight)])
    damping, idle = 1e-4, 0
    while idle < 3:
        # Aim inside rows whose rounding error alone would break the tolerance.
        noise = 2e-15 * (system.absolute @ abs(z)) - 0.25 * tol * system.row_scale
        margin = np.minimum(noise.clip(0), (system.upper - system.lower) / 2)
        lower = np.concatenate([system.lower + margin, system.low])
        upper = np.concatenate([system.upper - margin, system.high])
        v = np.concatenate([matrix @ z, z])
        excess = v - v.clip(lower, upper)
        active = weights * ((excess != 0) | (lower >= upper))
        s = active[m:] + damping
        d, _ = system.least_squares.factor(active[:m], s)(excess[:m], active[m:] * excess[m:] / s)
        change = np.concatenate([matrix @ d, d])
        length = best_length(v, change, lower, upper, weights)
        if not np.isfinite(length):
            return
        z, v = z + length * d, v + length * change
        after = v - v.clip(lower, upper)
        gained = weights @ after**2 < (1 - 1e-12) * (weights @ excess**2)
        idle = 0 if gained else idle + 1
        damping = max(damping / 10, 1e-13)
        yield z, after[:m]


def best_length(
    v: np.ndarray, change: np.ndarray, lower: np.ndarray, upper: np.ndarray, weights: np.ndarray
) -> float:
    """The t >= 0 that minimises the weighted squared distance of ``v + t change`` to its limits.

    The slope is piecewise linear in t and rises, so its root lies between two of the crossings.

    >>> one = np.ones(2)
    >>> best_length(0 * one, one, np.array([1, 3]), np.array([1, np.inf]), one)
    2.0
    """
    pull = weights * change

    def slope(t: float) -> float:
        moved = v + t * change
        return float(pull @ (moved - moved.clip(lower, upper)))

    crossings = np.concatenate([(lower - v) / change, (upper - v) / change])
    knots = np.concatenate([[0.0], np.sort(crossings[(crossings > 0) & (crossings < np.inf)])])
    knots = np.append(knots, 2 * knots[-1] + 1)
    below, above = 0, len(knots) - 1
    while above - below > 1:
        middle = (below + above) // 2
        below, above = (middle, above) if slope(knots[middle]) < 0 else (below, middle)
    start, end = slope(knots[below]), slope(knots[above])
    if not start < min(end, 0):
        return float(knots[below])
    return float(knots[below] + (knots[above] - knots[below]) * start / (start - end))
