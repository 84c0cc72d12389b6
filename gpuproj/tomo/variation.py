"""Total variation: steps against its gradient, and its proximal map.

kernels/common/variation.h has the same for the compiled backends.
"""

import math
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from .. import _checks
from .._arrays import Array, namespace, reciprocal
from .._structs import Struct, constant
from ..engines.compiled import CompiledBackend, limits_fields
from ..engines.protocol import Backend, Limits
from ..solver.phases.perturbation import CompiledDirection
from ..solver.settings import Perturbation
from .geometry import image_shape, sides_of

_STEPS = 10
_SMOOTHING = 1e-4  # of the largest pixel

NO_LIMITS = Limits(None, None, None, None)


def _gradient(images: Array) -> list[Array]:
    """Along each axis but the first, which counts the members."""
    xp, parts = namespace(images), []
    for axis in range(1, images.ndim):
        parts.append(xp.zeros_like(images))
        parts[-1].swapaxes(0, axis)[:-1] = xp.diff(images, axis=axis).swapaxes(0, axis)
    return parts


def _divergence(flows: Sequence[Array]) -> Array:
    divergence: Array = sum(flows[1:], flows[0])
    for axis, flow in enumerate(flows, 1):
        divergence.swapaxes(0, axis)[1:] -= flow.swapaxes(0, axis)[:-1]
    return divergence


def _squares(parts: Sequence[Array]) -> Array:
    return sum(part * part for part in parts)


def _stack(
    backend: CompiledBackend, name: str, x: Array, shape: tuple[int, ...], limits: Limits
) -> Struct:
    """The bounds of a volume may be those of one plane, for all."""
    planes, rows, columns = (1, *shape)[-3:]
    arguments = backend.struct(name, x.dtype).set(x=x, box=limits_fields(limits))
    if limits.low is not None and limits.low.shape[1] > rows * columns:
        arguments.set(box_plane_stride=rows * columns)
    return arguments.set(count=len(x), planes=planes, rows=rows, columns=columns)


class Descent(CompiledDirection):
    """Minus the gradient of the slightly smoothed total variation of each image or volume."""

    def __init__(self, shape: tuple[int, ...]) -> None:
        self.shape, self.size = shape, math.prod(shape)

    def __call__(self, x: Array) -> Array:
        vectors = x.reshape(-1, self.size)
        return self._in_array_code(vectors, abs(vectors).max(axis=1)).reshape(x.shape)

    def at(self, backend: Backend, x: Array, peaks: Array) -> Array:
        """For parts of volumes, whose largest sizes are ``peaks``."""
        if not isinstance(backend, CompiledBackend):
            return self._in_array_code(x, peaks)
        directions, squares = backend.xp.empty_like(x), backend.xp.empty((*self._lines(x), 2))
        arguments = _stack(backend, "Descent", x, self.shape, NO_LIMITS)
        arguments.set(directions=directions, squares=squares, smoothings=_SMOOTHING * peaks)
        backend.run("find_descent", arguments, math.prod(self._lines(x)) * constant("kWarp"))
        return directions

    def _in_array_code(self, x: Array, peaks: Array) -> Array:
        gradient = _gradient(x.reshape(-1, *self.shape))
        smoothing = _SMOOTHING * peaks.reshape(-1, *[1] * len(self.shape))
        slope = namespace(x).sqrt(_squares(gradient) + (smoothing * smoothing + 1e-36))
        return _divergence([part / slope for part in gradient]).reshape(x.shape)

    def _lines(self, x: Array) -> tuple[int, int]:
        return len(x), self.size // self.shape[-1]

    def take_steps(
        self, backend: CompiledBackend, x: Array, limits: Limits, lengths: Array, relative: bool
    ) -> None:
        xp, lines = backend.xp, self._lines(x)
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
    """A `Perturbation` that steers images of this size towards low total variation. With three
    sides, it steers volumes.

    Ten steps come before each sweep. The first has ``strength`` times 2% of the image's norm,
    and they shrink to a tenth of that over the given number of sweeps.
    """
    decay = 0.1 ** (1 / (_STEPS * _checks.integer("sweeps", sweeps, 1)))
    length = 0.02 * _checks.number("strength", strength)
    is_volume = np.ndim(size) == 1 and len(size) == 3
    shape = sides_of("size", size, "slices", "rows", "columns") if is_volume else image_shape(size)
    return Perturbation(Descent(shape), length, decay, _STEPS, relative=True)


class Smoother(NamedTuple):
    """Tracks the x in the box that minimises ``TV(x) + sum (x - target)^2 / (2 reach)``.

    Each call takes one step on the dual problem, whose unknown is a flow between neighbouring
    pixels. That is enough while the targets change slowly.
    """

    backend: Backend
    reaches: Array  # (member, pixel), as x and the targets are
    flows: Sequence[Array]  # one for each axis, (member, *the image's shape); 0 at first
    limits: Limits

    def near(self, targets: Array) -> Array:
        backend = self.backend
        if not isinstance(backend, CompiledBackend):
            self._turn_flow(self._follow_flow(targets))
            return self._follow_flow(targets)
        x = backend.xp.empty_like(targets)
        arguments = _stack(backend, "Smoothing", x, self.flows[0].shape[1:], self.limits)
        arguments.set(**dict(zip(("right", "down", "behind"), self.flows[::-1], strict=False)))
        arguments.set(targets=targets, reaches=self.reaches)
        for kernel in ("follow_flow", "turn_flow", "follow_flow"):
            backend.run(kernel, arguments, x.size)
        return x

    def _follow_flow(self, targets: Array) -> np.ndarray:
        x = targets + self.reaches * _divergence(self.flows).reshape(targets.shape)
        if self.limits.low is None:
            return x
        by_bounds = x.reshape(-1, self.limits.low.shape[1])
        return self.limits.confine(by_bounds, np.arange(len(targets))).reshape(x.shape)

    def _turn_flow(self, x: np.ndarray) -> None:
        reaches = self.reaches.reshape(self.flows[0].shape)
        rise = np.maximum.reduce(_gradient(reaches))  # to the neighbour with the longest reach
        room = 2 * len(self.flows) * (2 * reaches + rise) + 1e-36
        slopes = _gradient(x.reshape(reaches.shape))
        turned = [flow * room + slope for flow, slope in zip(self.flows, slopes, strict=True)]
        size = np.maximum(room, np.sqrt(_squares(turned)))
        for flow, part in zip(self.flows, turned, strict=True):
            flow[...] = part / size
