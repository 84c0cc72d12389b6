"""Superiorization for total variation."""

from typing import Any

from .. import _checks
from .._arrays import Array, namespace
from ..solver.settings import Perturbation
from .geometry import image_shape

_STEPS = 10


class _Descent:
    """Minus the gradient of the slightly smoothed total variation of each image."""

    def __init__(self, shape: tuple[int, int]) -> None:
        self.shape = shape

    def __call__(self, x: Array) -> Array:
        xp, images = namespace(x), x.reshape(-1, *self.shape)
        down, right = xp.zeros_like(images), xp.zeros_like(images)
        down[:, :-1] = images[:, 1:] - images[:, :-1]
        right[:, :, :-1] = images[:, :, 1:] - images[:, :, :-1]
        smoothing = 1e-4 * abs(images).max(axis=(1, 2), keepdims=True)
        slope = xp.sqrt(down * down + right * right + (smoothing * smoothing + 1e-36))
        down /= slope
        right /= slope
        divergence = down + right
        divergence[:, 1:] -= down[:, :-1]
        divergence[:, :, 1:] -= right[:, :, :-1]
        return divergence.reshape(x.shape)


def total_variation(size: Any, strength: float = 1.0, sweeps: int = 50) -> Perturbation:
    """A `Perturbation` that steers images of this size towards low total variation.

    Ten steps come before each sweep. The first has ``strength`` times 2% of the image's norm,
    and they shrink to a tenth of that over the given number of sweeps.
    """
    decay = 0.1 ** (1 / (_STEPS * _checks.integer("sweeps", sweeps, 1)))
    length = 0.02 * _checks.number("strength", strength)
    return Perturbation(_Descent(image_shape(size)), length, decay, _STEPS, relative=True)
