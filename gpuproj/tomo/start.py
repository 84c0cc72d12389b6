"""The image from which sweeps start: filtered back-projection, with a filter made for the data."""

import numpy as np

from .._arrays import Array
from ..engines.protocol import Backend
from .beam import Beam
from .filtering import Window, with_windows
from .gaps import Known
from .overhang import field_of_view

_NEIGHBOURS = 5  # frequencies, whose power is averaged
_VIEWS_TO_RESOLVE = 1.5  # for each cycle across the image; with fewer, that frequency streaks
# The blur that is undone, as a power of one detector's: 2 for the interpolation and 1 for the
# detector itself would be all of it, but that would also restore what sampling has aliased.
_BLUR_UNDONE = 1.25


def quiet_start(
    backend: Backend, beam: Beam, sinograms: np.ndarray, variances: np.ndarray
) -> Array:
    """(slice, pixel). ``variances`` are those of each slice's noise, on average over its rays."""

    def window_for(own: Beam, known: Known) -> Window:
        return quiet_windows(own, known.values, variances[known.slices])

    return with_windows(backend, beam, sinograms, window_for)


def quiet_windows(beam: Beam, sinograms: np.ndarray, variances: np.ndarray) -> Window:
    known = np.fft.rfftfreq(beam.detectors)
    shares = [_signal_shares(beam, *pair) for pair in zip(sinograms, variances, strict=True)]

    def window(frequencies: np.ndarray) -> np.ndarray:
        in_pixels = frequencies / beam.pitch
        views_needed = _VIEWS_TO_RESOLVE * min(*beam.size, 2 * field_of_view(beam)) * in_pixels
        resolved = 1 / np.maximum(views_needed / len(beam.cos), 1)
        # A pixel holds the average over its width.
        averaging = np.sinc(in_pixels.clip(0, 1)) / np.sinc(frequencies) ** _BLUR_UNDONE
        return resolved * averaging * np.array([np.interp(frequencies, known, s) for s in shares])

    return window


def _signal_shares(beam: Beam, sinogram: np.ndarray, variance: float) -> np.ndarray:
    """Wiener's filter: at each frequency along the detector, the share of the power that white
    noise of this variance does not explain.

    An object's detail can move only so fast from view to view. What changes faster cancels in the
    back-projection, so it is not counted.
    """
    from scipy import fft

    angles = beam.angles
    by_angle, scale = np.argsort(angles), float(abs(sinogram).max()) or 1.0
    spectrum = fft.rfft2(sinogram[by_angle] / scale)
    cycles_at_rim = max(beam.size) / 2 * fft.rfftfreq(beam.detectors) / beam.pitch  # in a radian
    fastest = _turn_a_view(angles[by_angle]) * cycles_at_rim
    is_counted = abs(fft.fftfreq(len(angles)))[:, None] <= fastest + 1 / len(angles)
    powers = (spectrum.real**2 + spectrum.imag**2) * is_counted
    power = powers.sum(axis=0, dtype=float) / is_counted.sum(axis=0) * (scale**2 / sinogram.size)
    padded = np.pad(power, _NEIGHBOURS // 2, "edge")
    power = np.convolve(padded, np.ones(_NEIGHBOURS) / _NEIGHBOURS, "valid")
    return np.divide((power - variance).clip(0), power, out=np.zeros(len(power)), where=power > 0)


def _turn_a_view(ascending: np.ndarray) -> float:
    widest_gap = np.diff(ascending, append=ascending[0] + 2 * np.pi).max()
    return (2 * np.pi - widest_gap) / max(len(ascending) - 1, 1)
