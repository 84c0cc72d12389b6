"""Finding the rotation axis from the data.

A ray measured from one side equals the ray measured from the other, which lies mirrored about
the axis. A rough and then a fine estimate each score every position of the mirror at once, by
Fourier transforms.
"""

from typing import NamedTuple

import numpy as np

from .._errors import InputError
from .corrections import as_sinograms, finite
from .geometry import FanBeam, Geometry, check_is_of_one_slice

_FINENESS = 16  # positions tried within half a column
_LEAST_ARC = np.radians(85)  # over which a centre of mass shows the axis
_WIDEST_GAP = np.radians(6)  # short of half a turn, across which views are still compared
_AIR, _CUT_OFF = 0.03, 0.3  # of the largest integrals, at the detector's edges
_CLEARLY_BETTER = 1.5  # times less misfit


def arc_of(angles: np.ndarray) -> float:
    """The arc that the views span, with a step's allowance for the last."""
    angles = _in_one_piece(angles)
    steps = np.diff(angles[_distinct(angles)])
    return float(np.ptp(angles) + 2.001 * np.median(steps)) if len(steps) else 0.0


def covers_a_turn(angles: np.ndarray) -> bool:
    return arc_of(angles) >= 2 * np.pi - _WIDEST_GAP


def _in_one_piece(angles: np.ndarray) -> np.ndarray:
    """An encoder may wrap within the scan, or count up golden angles over many turns."""
    around = np.sort(angles % (2 * np.pi))
    gaps = np.diff(around, append=around[0] + 2 * np.pi)
    is_broken = np.diff(np.sort(angles)).max(initial=0) > max(np.sort(gaps)[-2:].min(), 0.5) * 1.01
    if not is_broken or np.ptp(angles) <= 2 * np.pi - gaps.max() + 1e-6:
        return angles
    cut = around[gaps.argmax()] + gaps.max() / 2
    return (angles - cut) % (2 * np.pi)


def _distinct(angles: np.ndarray) -> np.ndarray:
    """One view for each angle, in their order. An encoder reads a repeated angle with jitter."""
    ascending, first = np.unique(angles, return_index=True)
    steps = np.diff(ascending)
    if not len(steps) or np.quantile(steps, 0.4) >= 0.1 * steps.mean():
        return first
    return first[np.append(True, steps >= 0.5 * steps.mean())]


def can_find_center(geometry: Geometry) -> bool:
    """Under 174 degrees, the object must also lie within the detector."""
    least = np.pi - _WIDEST_GAP if isinstance(geometry, FanBeam) else _LEAST_ARC
    return arc_of(geometry.angles) >= least and min(len(geometry.angles), geometry.detectors) >= 8


def find_center(sinograms: object, geometry: Geometry) -> float:
    """The detector column under the rotation axis.

    The views must cover 174 degrees; or 85, if they are parallel and hold all of the object.
    Several slices are averaged. The geometry's own centre is ignored.
    """
    check_is_of_one_slice(
        geometry, "find_center", "Scan.geometry(), or the fan of its source's row"
    )
    values = as_sinograms("sinograms", sinograms)
    views, width = len(geometry.angles), geometry.detectors
    if values.shape[-2:] != (views, width):
        raise InputError(f"sinograms has shape {values.shape}; the geometry has {(views, width)}")
    too_short = InputError(
        "finding the centre needs 8 or more views over nearly 180 degrees, or over 85 with air "
        "around the object; give center"
    )
    if not can_find_center(geometry):
        raise too_short
    values = finite(values).reshape(-1, views, width).mean(axis=0)
    measured = np.flatnonzero(values.any(axis=1))
    if len(measured) < 8 or not np.ptp(values, axis=1).any():
        raise InputError("the sinogram is blank, so it shows no centre; give center")
    angles = _in_one_piece(geometry.angles)
    chosen = measured[_distinct(angles[measured])]
    values, angles = values[chosen], angles[chosen]

    gap = np.pi - arc_of(angles)
    if gap <= 0:
        return _by_mirroring(values, angles, geometry)
    swing = None if isinstance(geometry, FanBeam) else Swing.of(values, angles)
    if swing and swing.misses < 0.5 + 0.001 * width:
        return swing.center
    if gap > _WIDEST_GAP:
        raise too_short
    return _across_a_gap(values, angles, geometry)


class Swing(NamedTuple):
    """Of the centre of mass about the axis, in columns."""

    center: float
    misses: float  # the sinusoid by so much, as a root mean square

    @classmethod
    def of(cls, values: np.ndarray, angles: np.ndarray) -> "Swing | None":
        """None unless every view has all of the mass."""
        air = values[:, [0, -1]]
        if abs(air.mean(axis=0)).max() > _AIR * values.max():
            return None
        values = values - air.mean()
        totals = values.sum(axis=1)
        if totals.min() <= 0 or totals.std() > 0.03 * totals.mean():
            return None
        centers = values @ np.arange(values.shape[1]) / totals
        basis = np.transpose([np.ones_like(angles), np.cos(angles), np.sin(angles)])
        factors = np.linalg.lstsq(basis, centers, rcond=None)[0]
        return cls(float(factors[0]), float((centers - basis @ factors).std()))


def _across_a_gap(values: np.ndarray, angles: np.ndarray, geometry: Geometry) -> float:
    """The ends are short of opposite, which moves the mirror in proportion. So it is found with the
    gap as it is and with one twice as wide, and taken to none."""
    gap = np.pi - np.ptp(angles)
    inner = slice(max(int(np.searchsorted(angles, angles[0] + gap)), 1), None)
    wider_gap = np.pi - np.ptp(angles[inner])
    near, far = (_by_mirroring(values[own], angles[own], geometry) for own in (slice(None), inner))
    return float(near + (near - far) * gap / (wider_gap - gap))


def _by_mirroring(values: np.ndarray, angles: np.ndarray, geometry: Geometry) -> float:
    width = geometry.detectors
    whole_turn = covers_a_turn(angles)
    center = (width - 1) / 2
    for _ in range(4 if isinstance(geometry, FanBeam) else 1):
        even = as_parallel_views(values, angles, geometry, center)
        half = len(even) // 2
        center = (
            rough_mirror(even[:half], even[half:])
            if whole_turn
            else rough_mirror(even[:1], even[-1:])
        )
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
    return _by_ends(even, center) if not whole_turn and _is_cut_off(even) else center


def _is_cut_off(views: np.ndarray) -> bool:
    """At both edges. They are high; or, if they were taken for air, they rise at once."""
    profile, band = views.mean(axis=0), views.shape[1] // 50 + 1
    edges, inside = profile[[0, -1]], profile[[band, -1 - band]]
    rises = (inside - edges) * len(profile) / band
    return bool(max(edges.min() / _CUT_OFF, rises.min()) > views.max())


def _by_ends(even: np.ndarray, guess: float) -> float:
    """For an object that is wider than the detector, whose harmonics have no bound. The first and
    the last view are carried on by half a step, which makes them opposite. The guess stands unless
    they clearly agree better elsewhere."""
    from scipy.ndimage import gaussian_filter1d

    width = even.shape[1]
    ends = 1.5 * even[[0, -1]] - 0.5 * even[[1, -2]]
    first, last = gaussian_filter1d(ends, max(width / len(even), 1.5), order=1, mode="nearest")
    misfits = _mirror_misfits(first[None], -last[None], least_overlap=width / 2)
    best = int(misfits.argmin())
    at_guess = misfits[int(np.clip(round(2 * guess), 0, len(misfits) - 1))]
    if at_guess <= _CLEARLY_BETTER * misfits[best]:
        return guess
    left, least, right = misfits[best - 1 : best + 2]
    bend = left - 2 * least + right
    return float(best + ((left - right) / (2 * bend) if 0 < bend < np.inf else 0)) / 2


def as_parallel_views(
    values: np.ndarray, angles: np.ndarray, geometry: Geometry, center: float
) -> np.ndarray:
    """Evenly spaced over exactly half a turn, or a whole one."""
    whole_turn, fan_angles = covers_a_turn(angles), np.zeros(geometry.detectors)
    if isinstance(geometry, FanBeam):  # a ray at fan angle g is a parallel ray of view t - g
        depth = geometry.source_distance + geometry.detector_distance
        fan_angles = np.arctan((np.arange(geometry.detectors) - center) * geometry.spacing / depth)
    half = int(np.clip(round(np.pi / np.median(np.diff(angles))), 4, 2 * len(angles)))
    start = angles[0] if whole_turn else angles[0] + max(np.ptp(angles) - np.pi, 0) / 2
    wanted = start + np.arange(half * (1 + whole_turn)) * np.pi / half
    period = 2 * np.pi if whole_turn else None
    columns = zip(fan_angles, values.T, strict=True)
    return np.transpose([np.interp(wanted + g, angles, v, period=period) for g, v in columns])


def rough_mirror(views: np.ndarray, opposite: np.ndarray) -> float:
    return float(_mirror_misfits(views, opposite, narrowest_overlap(views.shape[1])).argmin() / 2)


def narrowest_overlap(width: int) -> float:
    """Of opposite views, in columns, at which an axis is still sought."""
    return min(width / 8, max(width / 24, 8))


def _mirror_misfits(views: np.ndarray, opposite: np.ndarray, least_overlap: float) -> np.ndarray:
    """For a mirror at every half column, over the contrast in the views' overlap."""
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
    return np.where(count >= least_overlap, misfit, np.inf)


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
        number = np.fft.fftfreq(2 * half, 1 / (2 * half))[:, None]
        beyond = abs(number) > 0.55 * width * frequency + 2
        low = slice(beyond.any(axis=0).sum())
        harmonics = np.fft.fft(spectra[:, low], 2 * half, axis=0)
        opposite = np.roll(harmonics[::-1], 1, axis=0)
        match = np.zeros(width + 1, complex)
        match[low] = (beyond[:, low] * (-1.0) ** number * harmonics * opposite).sum(axis=0)
    scores = np.fft.irfft(match * np.exp(-2 * frequency**2), 2 * width * _FINENESS)
    return np.arange(len(scores)) / (2 * _FINENESS) + 0.5, scores
