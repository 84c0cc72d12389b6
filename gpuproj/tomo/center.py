"""Finding the rotation axis from the data.

A ray measured from one side equals the ray measured from the other, which lies mirrored about
the axis. Both estimates score every position of the mirror at once, by one Fourier transform.
"""

import numpy as np

from .._errors import InputError
from .corrections import as_sinograms
from .geometry import FanBeam, Geometry

_FINENESS = 16  # positions tried within half a column


def coverage(angles: np.ndarray) -> float:
    """The arc that the views span, with a step's allowance for the last."""
    steps = np.diff(np.unique(angles))
    return float(np.ptp(angles) + 2.001 * np.median(steps)) if len(steps) else 0.0


def can_find_center(geometry: Geometry) -> bool:
    return coverage(geometry.angles) >= np.pi and min(len(geometry.angles), geometry.detectors) >= 8


def find_center(sinograms: object, geometry: Geometry) -> float:
    """The detector column under the rotation axis, for a scan of at least 180 degrees.

    Several slices are averaged. The geometry's own centre is ignored.
    """
    values = as_sinograms("sinograms", sinograms).astype(np.float64)
    views, width = len(geometry.angles), geometry.detectors
    if values.shape[-2:] != (views, width):
        raise InputError(f"sinograms has shape {values.shape}; the geometry has {(views, width)}")
    if not can_find_center(geometry):
        raise InputError("finding the centre needs 8 or more views over 180 degrees; give center")
    values = np.where(np.isfinite(values), values, 0).reshape(-1, views, width).mean(axis=0)
    measured = values.any(axis=1)
    if measured.sum() < 8 or not np.ptp(values, axis=1).any():
        raise InputError("the sinogram is blank, so it shows no centre; give center")
    angles, first = np.unique(geometry.angles[measured], return_index=True)
    values = values[measured][first]

    center, tilt = (width - 1) / 2, np.zeros(width)
    for _ in range(3 if isinstance(geometry, FanBeam) else 1):
        if isinstance(geometry, FanBeam):  # a ray at fan angle g is a parallel ray of view t - g
            depth = geometry.source_distance + geometry.detector_distance
            tilt = np.arctan((np.arange(width) - center) * geometry.spacing / depth)
        center = _mirror_position(values, angles, tilt)
    return center


def _mirror_position(values: np.ndarray, angles: np.ndarray, tilt: np.ndarray) -> float:
    width, step = values.shape[1], np.median(np.diff(angles))
    half = int(np.clip(round(np.pi / step), 4, 2 * len(angles)))
    whole_turn = coverage(angles) >= 2 * np.pi
    start = angles[0] if whole_turn else angles[0] + max(np.ptp(angles) - np.pi, 0) / 2
    wanted = start + np.arange(half * (1 + whole_turn)) * np.pi / half
    period = 2 * np.pi if whole_turn else None
    columns = zip(tilt, values.T, strict=True)
    even = np.transpose([np.interp(wanted + g, angles, v, period=period) for g, v in columns])

    # Slopes along the detector carry no offset, and have no jump where the object is cut off.
    spectra = np.fft.rfft(np.diff(even, axis=1), 2 * width)
    frequency = np.arange(width + 1) * np.pi / width
    if whole_turn:
        spectra -= spectra.mean(axis=0) * 0.9  # stripes, which do not turn with the object
        match = -(spectra[:half] * spectra[half:]).sum(axis=0)
    else:
        # Joined with its mirror image, the scan is a whole turn. An object of radius R then has no
        # harmonics above R times the frequency, so what lies there comes from a bad seam.
        harmonics = np.fft.fft(spectra, 2 * half, axis=0)
        number = np.fft.fftfreq(2 * half, 1 / (2 * half))[:, None]
        beyond = abs(number) > 0.55 * width * frequency + 2
        opposite = np.roll(harmonics[::-1], 1, axis=0)
        match = (beyond * (-1.0) ** number * harmonics * opposite).sum(axis=0)
    scores = np.fft.irfft(match * np.exp(-2 * frequency**2), 2 * width * _FINENESS)
    return float(scores[: (2 * width - 3) * _FINENESS].argmax() / (2 * _FINENESS) + 0.5)
