"""Total variation: steps against its gradient, and its proximal map.

kernels/common/variation.h has the same for the compiled backends.
"""

import math
from typing import Any

import numpy as np

from .. import _checks
from .._arrays import Array, namespace, reciprocal
from .._structs import Struct, constant
from ..engines.compiled import CompiledBackend, limits_fields
from ..engines.protocol import Backend, Limits
from ..solver.phases.perturbation import CompiledDirection
from ..solver.settings import Perturbation
from .geometry import image_shape

_STEPS = 10
_SMOOTHING = 1e-4  # of the largest pixel


def _gradient(images: Array) -> tuple[Array, Array]:
    xp = namespace(images)
    down, right = xp.zeros_like(images), xp.zeros_like(images)
    down[:, :-1] = images[:, 1:] - images[:, :-1]
    right[:, :, :-1] = images[:, :, 1:] - images[:, :, :-1]
    return down, right


def _divergence(down: Array, right: Array) -> Array:
    divergence = down + right
    divergence[:, 1:] -= down[:, :-1]
    divergence[:, :, 1:] -= right[:, :, :-1]
    return divergence


def _stack(
    backend: CompiledBackend, name: str, x: Array, shape: tuple[int, int], limits: Limits
) -> Struct:
    arguments = backend.struct(name, x.dtype).set(x=x, box=limits_fields(limits))
    return arguments.set(count=len(x), rows=shape[0], columns=shape[1])


class _Descent(CompiledDirection):
    """Minus the gradient of the slightly smoothed total variation of each image."""

    def __init__(self, shape: tuple[int, int]) -> None:
        self.shape, self.size = shape, math.prod(shape)

    def __call__(self, x: Array) -> Array:
        xp, images = namespace(x), x.reshape(-1, *self.shape)
        down, right = _gradient(images)
        smoothing = _SMOOTHING * abs(images).max(axis=(1, 2), keepdims=True)
        slope = xp.sqrt(down * down + right * right + (smoothing * smoothing + 1e-36))
        return _divergence(down / slope, right / slope).reshape(x.shape)

    def take_steps(
        self, backend: CompiledBackend, x: Array, limits: Limits, lengths: Array, relative: bool
    ) -> None:
        xp, lines = backend.xp, (len(x), self.shape[0])
        squares, peaks = xp.empty((*lines, 2)), xp.empty(lines, x.dtype)
        arguments = _stack(backend, "Descent", x, self.shape, limits)
        arguments.set(directions=xp.empty_like(x), squares=squares, peaks=peaks)
        peaks[:] = abs(x).max(axis=1, keepdims=True)
        threads = math.prod(lines) * constant("kWarp")
        for length in lengths:
            arguments.set(smoothings=_SMOOTHING * peaks.max(axis=1))
            backend.run("find_descent", arguments, threads)
            of_x, of_direction = xp.sqrt(squares.sum(axis=1)).T
            multiple = length * reciprocal(of_direction) * (of_x if relative else 1)
            backend.run("descend", arguments.set(lengths=multiple.astype(x.dtype)), threads)


def total_variation(size: Any, strength: float = 1.0, sweeps: int = 50) -> Perturbation:
    """A `Perturbation` that steers images of this size towards low total variation.

    Ten steps come before each sweep. The first has ``strength`` times 2% of the image's norm,
    and they shrink to a tenth of that over the given number of sweeps.
    """
    decay = 0.1 ** (1 / (_STEPS * _checks.integer("sweeps", sweeps, 1)))
    length = 0.02 * _checks.number("strength", strength)
    return Perturbation(_Descent(image_shape(size)), length, decay, _STEPS, relative=True)


class Smoother:
    """Tracks the x in the box that minimises ``TV(x) + sum (x - target)^2 / (2 reach)``.

    Each call takes one step on the dual problem, whose unknown is a flow between neighbouring
    pixels. That is enough while the targets change slowly. Arrays are (slice, pixel).
    """

    def __init__(
        self, backend: Backend, shape: tuple[int, int], reaches: Array, limits: Limits
    ) -> None:
        self.backend, self.shape, self.reaches, self.limits = backend, shape, reaches, limits
        self.down, self.right = backend.xp.zeros((2, len(reaches), *shape), reaches.dtype)

    def near(self, targets: Array) -> Array:
        backend = self.backend
        if not isinstance(backend, CompiledBackend):
            self._turn_flow(self._follow_flow(targets))
            return self._follow_flow(targets)
        x = backend.xp.empty_like(targets)
        arguments = _stack(backend, "Smoothing", x, self.shape, self.limits)
        arguments.set(targets=targets, reaches=self.reaches, down=self.down, right=self.right)
        for kernel in ("follow_flow", "turn_flow", "follow_flow"):
            backend.run(kernel, arguments, x.size)
        return x

    def _follow_flow(self, targets: Array) -> np.ndarray:
        inflow = _divergence(self.down, self.right).reshape(targets.shape)
        return self.limits.confine(targets + self.reaches * inflow, np.arange(len(targets)))

    def _turn_flow(self, x: np.ndarray) -> None:
        reaches = self.reaches.reshape(self.down.shape)
        rise = np.maximum(*_gradient(reaches))  # to the neighbour with the longer reach
        room = 4 * (2 * reaches + rise) + 1e-36
        down, right = _gradient(x.reshape(reaches.shape))
        down, right = self.down * room + down, self.right * room + right
        size = np.maximum(room, np.sqrt(down * down + right * right))
        self.down, self.right = down / size, right / size
