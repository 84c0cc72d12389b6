"""Mehrotra's interior-point steps on ``min |B z - s|^2 / 2``, with z and s within their limits."""

from collections.abc import Iterator

import numpy as np

from .scaled import Scaled


def interior_steps(
    system: Scaled, z: np.ndarray, tol: float
) -> Iterator[tuple[np.ndarray, np.ndarray]]:
    """Yields each z and the rows' multipliers y, until the duality gap is spent."""
    matrix, n = system.matrix, len(z)
    low, high = (
        np.concatenate([system.low, system.lower]),
        np.concatenate([system.high, system.upper]),
    )
    fixed = low == high
    z = z.clip(system.low, system.high)
    v = np.concatenate([z, matrix @ z])
    point = v.clip(low, high)
    scale = 10 * max(abs(point - v).max(), 0.01 * abs(point).max())
    pad = np.minimum(scale, (high - low) / 2)
    point = point.clip(low + pad, high - pad)

    # One row for the lower limits and one for the upper. Missing ones keep slack 1 and price 0.
    sign = np.array([[1.0], [-1.0]])
    present = np.isfinite([low, high]) & ~fixed
    slack = np.where(present, sign * (point - np.array([low, high])), 1.0)
    price = present * scale**2 / slack
    y = np.zeros(matrix.shape[0])
    while (gap := np.vdot(slack, price)) > 1e-32 * scale**2:
        curvature = np.where(fixed, np.inf, (price / slack).sum(axis=0) + 1e-12)
        solve = system.least_squares.factor(1 / (1 + 1 / curvature[n:]), curvature[:n])
        target = np.zeros_like(slack)
        for is_predictor in (True, False):
            pull = np.concatenate([system.transpose @ y, -y]) - (sign * target / slack).sum(axis=0)
            shift = pull / curvature
            dz, dy = solve(matrix @ point[:n] - point[n:] - y + shift[n:], shift[:n])
            move = np.concatenate([dz * ~fixed[:n], dy / curvature[n:] - shift[n:]])
            d_slack = present * sign * move
            d_price = (target - price * d_slack) / slack - price
            shrink = np.concatenate([-d_slack / slack, -d_price / np.where(present, price, 1)])
            length = 1 / max(1, shrink.max())
            if is_predictor:
                left = np.vdot(slack + length * d_slack, price + length * d_price) / gap
                target = present * (left**3 * gap / present.sum() - d_slack * d_price)
        length *= 0.995
        if not np.isfinite(move).all():
            return
        point, y = point + length * move, y + length * dy
        slack, price = slack + length * d_slack, price + length * d_price
        yield point[:n], y
