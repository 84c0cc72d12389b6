"""``tv="auto"``: weighted least squares plus total variation, with weights and a strength that come
from the data. docs/tomography.md has the formulas.

The constants were chosen on simulated scans of six kinds of object, from 1,000 to 1,000,000
photons. None of them depends on the data's units.
"""

from collections.abc import Iterator
from functools import partial
from typing import Any, NamedTuple

import numpy as np

from .._arrays import Array, namespace, place, to_host
from ..solver.system import System
from .gaps import Known
from .geometry import Geometry
from .noise import Noise
from .products import Products, RowProducts, placed_views
from .projector import Projector
from .scan_methods import subsets_of_views
from .start import quiet_start
from .variation import Smoother

# What square pixels cannot model, as deviations in units of a typical pixel's value: on every ray,
# and at most on a ray that grazes an edge. There it is a share of the view's second difference.
_MISFIT, _MOST_MISFIT_AT_EDGES, _SHARE_OF_CURVATURE = 0.45, 0.6, 0.05
# The strength, in deviations of the data term's gradient, at a signal-to-noise ratio of 10; and the
# power of that ratio by which it grows.
_STRENGTH, _GROWTH = 1.2, 0.15

_STEPS = 120
_MOST_SUBSETS, _FEWEST_VIEWS_IN_A_SUBSET = 10, 15
_MOST_INERTIA = 0.95  # more would let the subsets' errors pile up


def subsets(angles: np.ndarray) -> list[np.ndarray]:
    count = len(angles) // _FEWEST_VIEWS_IN_A_SUBSET
    return subsets_of_views(angles, min(max(count, 1), _MOST_SUBSETS))


def default_sweeps(geometry: Geometry) -> int:
    return -(-_STEPS // len(subsets(geometry.angles)))


def strength_for(level: Any, information: Any) -> Any:
    """From a typical pixel's value, and its sum of weights times entries."""
    ratio = information**0.5  # of that value to its noise, if it were the only unknown
    return _STRENGTH * level * ratio * (ratio / 10) ** _GROWTH


def step_lengths(sums: Array, largest: Array) -> Array:
    """From each pixel's largest sum of its row of a subset's Hessian."""
    xp, least = namespace(sums), 1e-3 * largest  # for the pixels that hardly a ray meets
    return 1 / xp.maximum(sums, xp.where(least > 0, least, 1).astype(sums.dtype))


def inertias(sweep: int, subsets: int) -> np.ndarray:
    steps = sweep * subsets + np.arange(subsets)
    return np.minimum(steps / (steps + 3), _MOST_INERTIA)


def carry_on(x: Array, previous: Array, inertia: Array, ahead: Array) -> None:
    namespace(x).subtract(x, previous, out=ahead)
    ahead *= inertia
    ahead += x


class _Subset(NamedTuple):
    views: Array
    values: Array  # (slice, ray)
    weights: Array  # times the number of all views over that of its own


class Penalised:
    """Accelerated proximal gradient steps on ordered subsets, in the backend's memory."""

    def __init__(
        self, system: System, known: Known, sinograms: np.ndarray, deviation: float | None
    ) -> None:
        """``sinograms`` are those of ``known``, with their gaps. ``deviation`` is that of the
        noise, if it is known and the same for all rays."""
        backend, xp, geometry = system.backend, system.xp, system.problem.A
        self.products = _products(system, geometry.detectors)
        noises = [Noise.of(s) if deviation is None else Noise(deviation**2, 0) for s in sinograms]
        variances = np.array(list(map(Noise.mean_variance, noises, sinograms)))
        start = quiet_start(backend, geometry._beam.of_views(known.views), known.values, variances)
        self.x = system.limits.confine(start, system.everyone)

        levels = to_host(_mean_over_object(abs(self.x), self.x))
        levels[levels == 0] = 1
        weights = np.array(list(map(ray_weights, known.values, noises, levels)))
        weights *= np.isfinite(sinograms)
        self.subsets = [
            _subset(xp, known, weights, own) for own in subsets(geometry.angles[known.views])
        ]
        self.step_lengths = self._step_lengths()
        reaches = self._strengths(known, weights, levels)[:, None] * self.step_lengths
        flows = list(xp.zeros((2, len(reaches), *geometry.size), reaches.dtype))
        self.smoother = Smoother(backend, reaches, flows, system.limits)

    def _step_lengths(self) -> Array:
        xp = self.products.backend.xp
        sums, ones = xp.zeros_like(self.x), xp.ones_like(self.x[:1])
        for views, _, weights in self.subsets:
            own = self.products.backproject(views, weights * self.products.project(views, ones))
            sums = xp.maximum(sums, own)
        return step_lengths(sums, sums.max(axis=1, keepdims=True))

    def _strengths(self, known: Known, weights: np.ndarray, levels: np.ndarray) -> Array:
        xp = self.products.backend.xp
        every_ray = _subset(xp, known, weights, np.arange(len(known.views)))
        information = self.products.backproject(every_ray.views, every_ray.weights)
        strengths = strength_for(place(xp, levels), _mean_over_object(information, self.x))
        return strengths.astype(self.x.dtype)

    def sweeps(self, count: int) -> Iterator[np.ndarray]:
        """Moves ``x``, and gives the norm of the residuals that each sweep met."""
        backend = self.products.backend
        channel, replay = backend.channel(), backend.replay()
        ahead, squares = self.x.copy(), backend.xp.zeros(len(self.x))
        can_replay = isinstance(self.products, Products) and backend.has_room_to_replay(self.x)
        for sweep in range(count):
            own = channel.send(inertias(sweep, len(self.subsets)).astype(self.x.dtype))
            replay(can_replay or None, partial(self._sweep, own, ahead, squares))
            yield np.sqrt(to_host(squares))

    def _sweep(self, inertias: Array, ahead: Array, squares: Array) -> None:
        """It changes ``x``, ``ahead`` and ``squares`` in place."""
        x = self.x
        squares.fill(0)
        for (views, values, weights), inertia in zip(self.subsets, inertias, strict=True):
            misses = values - self.products.project(views, ahead)
            squares += ((weights > 0) * misses.astype(np.float64) ** 2).sum(axis=1)
            target = self.products.backproject(views, weights * misses)
            target *= self.step_lengths
            target += ahead
            previous, x = x, self.smoother.near(target)
            carry_on(x, previous, inertia, ahead)
        self.x[...] = x


def _subset(xp: Any, known: Known, weights: np.ndarray, own: np.ndarray) -> _Subset:
    """``own`` counts among the known views."""
    values, weights = (place(xp, a[:, own].reshape(len(a), -1)) for a in (known.values, weights))
    views = placed_views(xp, known.views[own])
    return _Subset(views, values, weights * (len(known.views) / len(own)))


def _products(system: System, detectors: int) -> Products | RowProducts:
    if isinstance(system.operator, Projector):
        return system.operator.products(system.backend, system.dtype)
    return RowProducts(system.backend, system.operator, detectors, system.dtype)


def _mean_over_object(values: Array, images: Array) -> Array:
    """For each slice, with its pixels weighted by their size."""
    sizes = abs(images).astype(np.float64)
    totals = sizes.sum(axis=1)
    return (values * sizes).sum(axis=1) / (totals + (totals == 0))


def ray_weights(sinogram: np.ndarray, noise: Noise, level: float) -> np.ndarray:
    """1 over the variance of noise and misfit together, in units of a typical pixel's value."""
    values = sinogram.astype(np.float64)
    variances = noise.variances(values) / level**2
    curvatures = np.diff(np.pad(values / level, ((0, 0), (2, 2)), "edge"), 2) ** 2
    nearby = (curvatures[:, :-2] + curvatures[:, 1:-1] + curvatures[:, 2:]) / 3
    beyond_noise = (nearby - 12 * variances).clip(0)  # twice what noise adds to it
    at_edges = np.minimum(_SHARE_OF_CURVATURE**2 * beyond_noise, _MOST_MISFIT_AT_EDGES**2)
    return (1 / (variances + _MISFIT**2 + at_edges)).astype(sinogram.dtype)
