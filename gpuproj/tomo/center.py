"""Finding the rotation axis from the data.

A ray measured from one side equals the ray measured from the other, which lies mirrored about
the axis. A rough and then a fine estimate each score every position of the mirror at once, by
Fourier transforms.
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

    whole_turn = coverage(angles) >= 2 * np.pi
    center, tilt = (width - 1) / 2, np.zeros(width)
    for _ in range(4 if isinstance(geometry, FanBeam) else 1):
        if isinstance(geometry, FanBeam):  # a ray at fan angle g is a parallel ray of view t - g
            depth = geometry.source_distance + geometry.detector_distance
            tilt = np.arctan((np.arange(width) - center) * geometry.spacing / depth)
        even = _evenly_spaced(values, angles, tilt, whole_turn)
        half = len(even) // 2
        center = _rough(even[:half], even[half:]) if whole_turn else _rough(even[:1], even[-1:])
        # The first and last view of a half turn are a step short of opposite.
        doubt = 2 + (0 if whole_turn else width * np.pi / len(even) / 4)
        for _ in range(2):
            # Columns whose mirror image is off the detector have nothing to agree with.
            reach = max(min(center, width - 1 - center), 3)
            start = max(round(center - reach), 0)
            window = even[:, start : round(center + reach) + 1]
            positions, scores = _scores(window, whole_turn)
            near = abs(positions + start - center) <= doubt
            center = float(positions[near][scores[near].argmax()] + start)
    return center


def _evenly_spaced(
    values: np.ndarray, angles: np.ndarray, tilt: np.ndarray, whole_turn: bool
) -> np.ndarray:
    """Parallel views over exactly half a turn, or a whole one."""
    half = int(np.clip(round(np.pi / np.median(np.diff(angles))), 4, 2 * len(angles)))
    start = angles[0] if whole_turn else angles[0] + max(np.ptp(angles) - np.pi, 0) / 2
    wanted = start + np.arange(half * (1 + whole_turn)) * np.pi / half
    period = 2 * np.pi if whole_turn else None
    columns = zip(tilt, values.T, strict=True)
    return np.transpose([np.interp(wanted + g, angles, v, period=period) for g, v in columns])


def _rough(views: np.ndarray, opposite: np.ndarray) -> float:
    """Where the mirrored views differ least from the others, for the contrast in their overlap."""
    width = views.shape[1]

    def overlap(a: np.ndarray, b: np.ndarray) -> np.ndarray:
        spectrum = (np.fft.rfft(a, 2 * width) * np.fft.rfft(b, 2 * width)).mean(axis=0)
        return np.fft.irfft(spectrum, 2 * width)[:-1]

    ones = np.ones((1, width))
    count = overlap(ones, ones)
    squares, total = overlap(views**2 + opposite**2, ones), overlap(views + opposite, ones)
    contrast = squares - total**2 / (2 * count)
    # The floor keeps a blank overlap, which agrees with anything, from winning.
    floor = 0.01 * contrast.max()
    misfit = (squares - 2 * overlap(views, opposite) + floor) / (contrast + floor)
    return float(np.where(count >= width / 8, misfit, np.inf).argmin() / 2)


def _scores(even: np.ndarray, whole_turn: bool) -> tuple[np.ndarray, np.ndarray]:
    """Fine positions of the mirror, and how well each fits."""
    width, half = even.shape[1], len(even) // (1 + whole_turn)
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
    return np.arange(len(scores)) / (2 * _FINENESS) + 0.5, scores
