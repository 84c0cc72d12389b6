"""Filtered back-projection."""

import math
from collections.abc import Callable
from typing import Any

import numpy as np

from .. import _stopping
from .._arrays import Array, place
from .._errors import InputError
from ..engines.compiled import CompiledBackend
from ..engines.protocol import Backend
from .beam import Beam
from .coverage import ray_weights
from .gaps import Known, by_known_views
from .geometry import Geometry
from .overhang import columns_beyond, continuation, reach_of
from .products import Products, placed_views

Window = Callable[[np.ndarray], np.ndarray]
"""From frequencies, in cycles a detector, to the factors on the ramp: one row, or one a slice."""

FILTERS: dict[str, Window] = {
    "ramp": np.ones_like,
    "shepp-logan": np.sinc,
    "cosine": lambda f: np.cos(np.pi * f),
    "hamming": lambda f: 0.54 + 0.46 * np.cos(2 * np.pi * f),
    "hann": lambda f: np.cos(np.pi * f) ** 2,
}

_ZEROS = 2  # detectors, that the kernels need at each end
_VIEWS_AT_ONCE = 256


def checked_geometry(geometry: Any, user: str) -> Geometry:
    if not isinstance(geometry, Geometry):
        raise InputError(
            f"{user} must know where the rays run, so it needs a ParallelBeam, a FanBeam or a "
            "ConeBeam, not a matrix"
        )
    return geometry


def with_filter(backend: Backend, beam: Beam, sinograms: np.ndarray, filter: str) -> Array:
    return with_windows(backend, beam, sinograms, lambda beam, known: FILTERS[filter])


def with_windows(
    backend: Backend, beam: Beam, sinograms: np.ndarray, window_for: Callable[[Beam, Known], Window]
) -> Array:
    """(slice, pixel), in the backend's memory. The filter runs on the host."""
    images = backend.xp.zeros((len(sinograms), math.prod(beam.size)), sinograms.dtype)
    for known in by_known_views(sinograms):
        own = beam.of_views(known.views)
        found = _filtered_back(backend, own, known.values, window_for(own, known))
        images[place(backend.xp, known.slices)] = found
    return images


def _filtered_back(backend: Backend, beam: Beam, sinograms: np.ndarray, window: Window) -> Array:
    wide, filtered = _filtered(beam, sinograms, window, backend.threads)
    if not isinstance(backend, CompiledBackend):
        return _smear_in_numpy(wide, filtered)
    xp, dtype = backend.xp, filtered.dtype
    products = Products(backend, wide.fields(xp, dtype), dtype)
    views = placed_views(xp, np.arange(len(beam.cos)))
    return products.smear(views, place(xp, filtered.reshape(len(filtered), -1)))


def _widened(beam: Beam) -> Beam:
    """A filtered view goes on beyond the detector, and the image's corners need that part."""
    reach = math.hypot(*beam.size) / 2
    reach /= math.sqrt(max(1 - (reach / beam.source_distance) ** 2, 0.1)) * beam.pitch
    before, after = (
        int(np.clip(reach - room + 1, 0, 2 * beam.detectors)) + _ZEROS
        for room in (beam.center, beam.detectors - 1 - beam.center)
    )
    return beam._replace(detectors=before + beam.detectors + after, center=before + beam.center)


class RampFilter:
    """Views are multiplied by its ``weights``, and it gives them on the detector of ``wide``."""

    def __init__(self, beam: Beam, reaches: list[float], dtype: np.dtype, threads: int) -> None:
        """``reaches`` are those of the objects that it will see."""
        from scipy import fft

        self.beam, self.wide, self.threads = beam, _widened(beam), threads
        self._before = round(self.wide.center - beam.center)
        self._beyond = max(columns_beyond(beam, reach) for reach in reaches)
        farthest = max(self.wide.detectors - self._before, self._before + beam.detectors)
        self._length = fft.next_fast_len(2 * (farthest + self._beyond), real=True)
        obliquity = np.hypot(1, beam.offsets(np.arange(beam.detectors)) / beam.source_distance)
        self.weights = (ray_weights(beam) / obliquity).astype(dtype)

    def responses(self, window: Window, slices: int) -> np.ndarray:
        frequencies = np.fft.rfftfreq(self._length)
        delay = np.exp(-2j * np.pi * frequencies * (self._before - self._beyond))
        responses = _ramp(self._length) / self.beam.pitch * window(frequencies) * delay
        return np.broadcast_to(responses, (slices, len(frequencies)))

    def apply(self, views: np.ndarray, reach: float, response: np.ndarray, out: np.ndarray) -> None:
        """The ends of ``out`` are left as they are."""
        from scipy import fft

        _stopping.check()
        inner = slice(_ZEROS, self.wide.detectors - _ZEROS)
        whole = _continued(self.beam, views, reach, self._beyond)
        spectra = fft.rfft(whole, self._length, workers=self.threads)
        spectra *= response.astype(spectra.dtype)
        out[:, inner] = fft.irfft(spectra, self._length, workers=self.threads)[:, inner]


def _filtered(
    beam: Beam, sinograms: np.ndarray, window: Window, threads: int
) -> tuple[Beam, np.ndarray]:
    """The widened beam, and its views."""
    reaches = [reach_of(beam, sinogram) for sinogram in sinograms]
    ramp = RampFilter(beam, reaches, sinograms.dtype, threads)
    responses = ramp.responses(window, len(sinograms))
    filtered = np.zeros((*sinograms.shape[:2], ramp.wide.detectors), sinograms.dtype)
    for sinogram, reach, response, out in zip(sinograms, reaches, responses, filtered, strict=True):
        for first in range(0, len(sinogram), _VIEWS_AT_ONCE):
            views = slice(first, first + _VIEWS_AT_ONCE)
            ramp.apply(sinogram[views] * ramp.weights[views], reach, response, out[views])
    return ramp.wide, filtered


def _continued(beam: Beam, views: np.ndarray, reach: float, columns: int) -> np.ndarray:
    """With so many more columns on each side."""
    if not columns:
        return views
    if reach == 1:
        return np.pad(views, ((0, 0), (columns, columns)))
    heights = continuation(beam, reach, np.arange(-columns, beam.detectors + columns))
    return np.pad(views, ((0, 0), (columns, columns)), "edge") * heights.astype(views.dtype)


def _ramp(length: int) -> np.ndarray:
    """The spectrum of Ramachandran and Lakshminarayanan's kernel. Unlike |f|, it keeps the mean."""
    distance = np.minimum(np.arange(length), length - np.arange(length))
    kernel = np.where(distance % 2, -1 / (np.pi * np.maximum(distance, 1)) ** 2, 0.0)
    kernel[0] = 0.25
    return np.fft.rfft(kernel).real


def _smear_in_numpy(beam: Beam, filtered: np.ndarray) -> np.ndarray:
    """The reference for the kernels, and the fallback."""
    images, detectors = np.zeros((len(filtered), math.prod(beam.size))), np.arange(beam.detectors)
    for view in range(len(beam.cos)):
        _stopping.check()
        seen, magnification = beam.sightings(view)
        for image, values in zip(images, filtered[:, view], strict=True):
            image += magnification**2 * np.interp(seen, detectors, values)
    return images.astype(filtered.dtype)
