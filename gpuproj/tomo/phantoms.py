"""Simulated objects and scans."""

from typing import Any

import numpy as np

from .. import _checks
from .._errors import InputError
from .geometry import Geometry, check_is_of_one_slice, image_shape

# Shepp and Logan's head, in its usual variant of higher contrast.
_SHEPP_LOGAN = (
    (1.0, 0.69, 0.92, 0.0, 0.0, 0),
    (-0.8, 0.6624, 0.874, 0.0, -0.0184, 0),
    (-0.2, 0.11, 0.31, 0.22, 0.0, -np.pi / 10),
    (-0.2, 0.16, 0.41, -0.22, 0.0, np.pi / 10),
    (0.1, 0.21, 0.25, 0.0, 0.35, 0),
    (0.1, 0.046, 0.046, 0.0, 0.1, 0),
    (0.1, 0.046, 0.046, 0.0, -0.1, 0),
    (0.1, 0.046, 0.023, -0.08, -0.605, 0),
    (0.1, 0.023, 0.023, 0.0, -0.606, 0),
    (0.1, 0.023, 0.046, 0.06, -0.605, 0),
)
_SAMPLES = 3  # along each side of a pixel


def _in_pixels(ellipses: Any, shape: tuple[int, int]) -> np.ndarray:
    table = _checks.finite_array("ellipses", _SHEPP_LOGAN if ellipses is None else ellipses)
    if table.ndim != 2 or table.shape[1] != 6 or (table[:, 1:3] <= 0).any():
        raise InputError("each ellipse is (value, a, b, x, y, angle), with a and b above 0")
    table[:, 1:5] *= min(shape) / 2
    return table


def _to_unit_circle(x: Any, y: Any, a: float, b: float, angle: float) -> tuple[Any, Any]:
    cos, sin = np.cos(angle), np.sin(angle)
    return (x * cos + y * sin) / a, (y * cos - x * sin) / b


def phantom(size: int | tuple[int, int], ellipses: Any = None) -> np.ndarray:
    """An image of overlapping ellipses, by default Shepp and Logan's head.

    Each ellipse is ``(value, a, b, x, y, angle)``: what it adds, its half-axes, its centre, and
    its turn in radians. The unit of length is half the image's shorter side.
    """
    shape = image_shape(size)
    y, x = ((np.arange(side * _SAMPLES) + 0.5) / _SAMPLES - side / 2 for side in shape)
    image = np.zeros(shape)
    for value, a, b, x0, y0, angle in _in_pixels(ellipses, shape):
        for i, j in np.ndindex(_SAMPLES, _SAMPLES):
            u, v = _to_unit_circle(x[j::_SAMPLES] - x0, -y[i::_SAMPLES, None] - y0, a, b, angle)
            image += value * (u * u + v * v <= 1)
    return (image / _SAMPLES**2).astype(np.float32)


def project_phantom(geometry: Geometry, ellipses: Any = None) -> np.ndarray:
    """The sinogram of `phantom`, from the exact chords of its ellipses and not from A."""
    check_is_of_one_slice(geometry, "project_phantom", "its project()")
    lines = geometry._lines(np.arange(geometry.shape[0]))
    norm, sinogram = np.hypot(lines.dx, lines.dy), np.zeros(geometry.shape[0])
    for value, a, b, x0, y0, angle in _in_pixels(ellipses, geometry.size):
        u, v = _to_unit_circle(lines.x - x0, lines.y - y0, a, b, angle)
        du, dv = _to_unit_circle(lines.dx / norm, lines.dy / norm, a, b, angle)
        speed = du * du + dv * dv
        sinogram += value * 2 * np.sqrt((speed - (u * dv - v * du) ** 2).clip(0)) / speed
    return sinogram.reshape(-1, geometry.detectors).astype(np.float32)


def add_noise(sinograms: Any, photons: float, seed: int = 0) -> np.ndarray:
    """Line integrals as a detector would measure them with so many photons in each open ray.

    Scale the phantom first, so that the largest line integral is of the order of 1.
    """
    mean = _checks.positive("photons", photons) * np.exp(
        -_checks.finite_array("sinograms", sinograms)
    )
    counts = np.random.default_rng(_checks.integer("seed", seed)).poisson(mean)
    return -np.log(np.maximum(counts, 0.5) / photons).astype(np.float32)
