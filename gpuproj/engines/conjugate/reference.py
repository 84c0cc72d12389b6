"""Conjugate gradients in array code, for any operator on any backend."""

import numpy as np

from ..._arrays import Array, namespace, reciprocal, to_host
from ...operators import Operator
from ..protocol import Backend
from ..sweeping import WORK_OF_A_CALL, Sweeping, sweep_until_halted
from .state import RULES, Objective, Paths

_WORK_IN_A_TURN = 2 * 10**8  # entries


class Descent:
    def __init__(self, backend: Backend, operator: Operator, objective: Objective) -> None:
        self.backend, self.operator, self.objective = backend, operator, objective

    def sweep_work(self, members: int) -> int:
        """Roughly what a sweep costs, in entries of the compiled loop."""
        return 2 * members * (self.operator.sweep_work + self.operator.shape[1]) + WORK_OF_A_CALL

    def sweeps_in_a_turn(self, members: int) -> int:
        """How many take a fraction of a second."""
        return _WORK_IN_A_TURN // self.sweep_work(members) + 1

    @np.errstate(all="ignore")
    def start(self, members: np.ndarray, x: Array, below: Array, above: Array | None) -> Paths:
        """Paths from these points, whose distances to the limits are given. Their ``target``
        and ``flat`` are left at 0."""
        xp, weights = self.backend.xp, self.objective.of(members).weights
        nothing = xp.zeros(len(x))
        paths = Paths(x, xp.zeros(x.shape), xp.zeros(x.shape), below, above, *[nothing] * 4)
        sizes = abs(paths.residuals) if weights is None else abs(paths.residuals) * weights**0.5
        largest = sizes.max(axis=1)
        exponents = xp.floor(xp.log2(xp.where(largest > 0, largest, 1.0)))
        paths.unit = xp.exp2(xp.clip(exponents, -1000.0, 1000.0))
        paths.below = below / paths.unit[:, None]
        paths.above = None if above is None else above / paths.unit[:, None]
        self._turn(paths, members, self.objective.of(members))
        return paths

    @np.errstate(all="ignore")
    def is_flat(self, paths: Paths, members: np.ndarray) -> np.ndarray:
        """Whether the tilt of some members' own paths, measured afresh, is within ``flat``."""
        objective, r = self.objective.of(members), paths.residuals
        pull = _weighted(objective, r)
        gradient = self.operator.backward(self.backend, pull, "Plain", members)
        tilt = _tilt(_unblocked(gradient, paths.x, objective), objective)
        norm = _dot(pull, r) ** 0.5
        # The sweeps add up in another order, which must not fail what they have passed.
        return to_host((tilt <= 2 * paths.flat * norm) & (norm < np.inf))

    @np.errstate(all="ignore")
    def sweep(self, paths: Paths, members: np.ndarray, sweeps: int) -> Sweeping:
        """Each member makes so many, or fewer if it halts."""
        return sweep_until_halted(paths, self.objective, members, sweeps, self._advance)

    def _advance(self, paths: Paths, members: np.ndarray, objective: Objective) -> Array:
        self._step(paths, members, objective)
        return _summary(paths, objective, self._turn(paths, members, objective))

    def _step(self, paths: Paths, members: np.ndarray, objective: Objective) -> None:
        """Move x, and the rows with it."""
        change = self.operator.forward(self.backend, paths.direction, "Plain", members)
        length = _best_length(paths, change, objective)[:, None]
        step, change = length * paths.direction, length * change
        if objective.low is None:
            paths.x += paths.unit[:, None] * step
        else:
            step, change = self._within_box(paths, members, objective, length, change)
            paths.x = _moved(paths.x, paths.unit[:, None] * step, objective)
        paths.below -= change
        if paths.above is not None:
            paths.above -= change

    def _within_box(
        self, paths: Paths, members: np.ndarray, objective: Objective, length: Array, change: Array
    ) -> tuple[Array, Array]:
        """The step and the rows' change. One that leaves the box is projected, and shortened until
        it gains enough, or at last ends at the first bound."""
        xp, p, unit = self.backend.xp, paths.direction, paths.unit[:, None]
        least, most = (objective.low - paths.x) / unit, (objective.high - paths.x) / unit
        speeds = xp.where(p == 0, 0.0, p / xp.where(p > 0, most, least))
        reach = (1 + 1e-15) / abs(speeds).max(axis=1, keepdims=True)
        step, is_open = length * p, length >= reach
        for tries in range(RULES.most_projections, -1, -1):
            if not is_open.any():
                break
            length = xp.maximum(length, reach) if tries else reach
            step = xp.where(is_open, xp.minimum(xp.maximum(length * p, least), most), step)
            bent = self.operator.forward(self.backend, step, "Plain", members)
            change = xp.where(is_open, bent, change)
            gain, promised = _gain(paths, change, objective), _dot(paths.gradient, step)
            stands = (gain > 0) & (gain >= RULES.enough_gain * promised)
            is_open &= ~stands[:, None] & (length > reach)
            length = length * RULES.shrinking
        return step, change

    def _turn(self, paths: Paths, members: np.ndarray, objective: Objective) -> Array:
        """Take the new gradient and the next direction. Returns the tilt."""
        xp, scales = self.backend.xp, objective.scales
        pull = _weighted(objective, paths.residuals)
        gradient = self.operator.backward(self.backend, pull, "Plain", members)
        unblocked = _unblocked(gradient, paths.x, objective)
        scaled = free = scales * unblocked
        if objective.low is not None:
            is_inside = (paths.x > objective.low) & (paths.x < objective.high)
            free = scaled * is_inside
        steepness = _dot(free, free)
        renewed = _dot(free, scales * (gradient - paths.gradient))
        renewed = xp.minimum(renewed, RULES.most_renewal * steepness)
        memory = xp.maximum(renewed, 0.0) * reciprocal(paths.steepness)
        direction = scales * free + memory[:, None] * paths.direction
        if objective.low is not None:
            leaving = _dot(scaled - free, scaled - free)
            releases = leaving > steepness
            direction = xp.where(releases[:, None], scales * scaled, direction * is_inside)
            steepness = steepness + leaving * releases
        paths.gradient, paths.direction, paths.steepness = gradient, direction, steepness
        return _tilt(unblocked, objective)


def _dot(a: Array, b: Array) -> Array:
    return (a * b).sum(axis=1)


def _weighted(objective: Objective, rows: Array) -> Array:
    return rows if objective.weights is None else objective.weights * rows


def _unblocked(gradient: Array, x: Array, objective: Objective) -> Array:
    if objective.low is None:
        return gradient
    is_blocked = ((x <= objective.low) & (gradient < 0)) | ((x >= objective.high) & (gradient > 0))
    return gradient * ~is_blocked


def _tilt(unblocked: Array, objective: Objective) -> Array:
    return (abs(unblocked) * objective.inverse_norms).max(axis=1)


def _summary(paths: Paths, objective: Objective, tilt: Array) -> Array:
    """The largest |r|, the sum of r^2, and whether to go on; in one array, to send it at once."""
    r, unit = paths.residuals, paths.unit
    largest, squares = abs(r).max(axis=1) * unit, _dot(r, r)
    weighted = squares if objective.weights is None else _dot(objective.weights * r, r)
    goes_on = (largest > paths.target) & (weighted > RULES.negligible_squares)
    goes_on &= tilt > paths.flat * weighted**0.5
    return namespace(r).stack([largest, squares * unit * unit, 1.0 * goes_on])


def _moved(x: Array, move: Array, objective: Objective) -> Array:
    """A column that reaches its bound lands on it exactly."""
    xp, low, high = namespace(x), objective.low, objective.high
    inside = xp.minimum(xp.maximum(x + move, low), high)
    return xp.where(move <= low - x, low, xp.where(move >= high - x, high, inside))


def _gain(paths: Paths, change: Array, objective: Objective) -> Array:
    """By how much the objective falls, without the cancellation of two sums of squares."""
    xp, r, drop = namespace(change), paths.residuals, change
    if paths.above is not None:
        drop = change + (r - xp.minimum(xp.maximum(change, paths.below), paths.above))
    return _dot(_weighted(objective, drop), r - drop / 2)


def _best_length(paths: Paths, change: Array, objective: Objective) -> Array:
    """The multiple of a change in the rows that leaves the least squares; 0 if it gains nothing."""
    xp, pull = namespace(change), _weighted(objective, change)
    if paths.above is None:
        length = _dot(pull, paths.below) / _dot(pull, change)
    else:
        length = _search(paths, change, pull)
    return xp.where((length > 0) & (length < np.inf), length, 0.0)


def _search(paths: Paths, change: Array, pull: Array) -> Array:
    """Newton's method on the fall, which is piecewise linear, within a bracket of its root."""
    xp = namespace(change)

    def slope(length: Array) -> tuple[Array, Array]:
        move = length[:, None] * change
        below, above = paths.below - move, paths.above - move
        r = xp.minimum(xp.maximum(below, 0.0), above)
        return _dot(pull, r), _dot(pull, change * ((below >= 0) | (above <= 0)))

    length = too_short = xp.zeros(len(change))
    too_long = length + np.inf
    fall, curvature = slope(length)
    enough, is_open = RULES.enough_search * fall, fall > 0
    for _ in range(RULES.most_searches):
        guess = length + fall / curvature
        is_within = (guess > too_short) & (guess < too_long)
        length = xp.where(is_open, xp.where(is_within, guess, (too_short + too_long) / 2), length)
        fall, curvature = slope(length)
        is_open &= abs(fall) > enough
        if not is_open.any():
            return length
        too_short = xp.where(fall > 0, length, too_short)
        too_long = xp.where(fall > 0, too_long, length)
    return xp.where(is_open, too_short, length)
