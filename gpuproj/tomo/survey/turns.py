"""What the line integrals of a few slices tell of their angles. None means that they do not."""

from typing import NamedTuple

import numpy as np

from ..._errors import InputError
from ..center import Swing, as_parallel_views, find_center
from ..corrections import binned
from ..geometry import FanBeam, Geometry, ParallelBeam

_FEWEST = 12  # views, and detectors
_MOST_VIEWS, _MOST_COLUMNS = 180, 128
_DEVIATIONS = 4  # by which a power must stand above chance
# The halves of a whole turn differ by at most this share of what moves in them; and below the
# second, nothing else would explain it.
_MIRRORED, _EXACTLY_MIRRORED = 0.2, 0.015
_SAME_AXIS = 0.4  # columns
# On a scale where neighbouring views differ by 0, and unrelated ones by 1.
_CLOSED, _SAME, _ALIKE, _NEARLY_ALIKE = 0.02, 0.12, 0.2, 0.5


class _Power(NamedTuple):
    """The mean square of what changes from view to view, without the noise: that is not shared
    between one view and the next."""

    value: float
    chance: float

    @classmethod
    def of(cls, views: np.ndarray) -> "_Power":
        moving = _without_drift(views - views.mean(axis=0))
        shared = (moving[1:] * moving[:-1]).mean(axis=1)
        noise = (np.diff(moving, axis=0) ** 2).mean() / 2
        chance = _DEVIATIONS * min(
            noise / np.sqrt(moving.size / 8), shared.std() / len(shared) ** 0.5
        )
        return cls(max(float(shared.mean()), 0.0), float(chance) + 1e-9 * float(views.var()))

    @property
    def is_real(self) -> bool:
        return self.value > self.chance


def is_too_sparse(sinograms: np.ndarray) -> bool:
    """Whether the views change far more than noise would make them, but each unlike the last."""
    if min(sinograms.shape[1:]) < _FEWEST:
        return True
    views = _coarse(sinograms)
    if _Power.of(_blurred(views)).is_real:
        return False
    changes = _without_drift(np.diff(views, axis=0))
    return bool((changes[:, 1:] * changes[:, :-1]).mean() > 0.6 * (changes**2).mean() > 0)


def is_whole_turn(sinograms: np.ndarray, source_distance: float) -> bool | None:
    """The second half of a whole turn mirrors the first, and it ends as it began. Half a turn ends
    on the mirror image of its beginning. ``source_distance`` is in widths of the detector."""
    views = _coarse(sinograms)
    if not _Power.of(_blurred(views)).is_real:  # nothing moves, so nothing depends on it
        return False
    ends = _Ends.of(views)
    if ends.mirroring < _SAME and ends.closing > _NEARLY_ALIKE:
        return False
    halves = _Halves.of(views, source_distance)
    mirrored = halves.second[:, ::-1]
    motion, mismatch = _Power.of(halves.first + mirrored), _Power.of(halves.first - mirrored)
    if not motion.is_real or mismatch.value > _MIRRORED * motion.value + mismatch.chance:
        if ends.mirroring < _NEARLY_ALIKE and source_distance == np.inf:
            return False
        return True if ends.closing < _ALIKE else None
    if ends.mirroring > _NEARLY_ALIKE:
        return True
    unlike = _Power.of(halves.first - halves.second)
    if unlike.value < _MIRRORED * motion.value:
        return _of_a_symmetric_object(views, mismatch, unlike)
    # In half a turn, a round object beside the axis looks nearly as in a whole turn about another.
    has_one_axis = ends.mirroring > _ALIKE or abs(ends.center - halves.center) < _SAME_AXIS
    is_exact = max(mismatch.value, mismatch.chance) < _EXACTLY_MIRRORED * motion.value
    if is_exact or (has_one_axis and ends.closing < _ALIKE):
        return True
    is_unlike = mismatch.is_real and mismatch.value > _EXACTLY_MIRRORED * motion.value
    return False if is_unlike and ends.mirroring < _SAME else None


def may_lack_a_turn(sinograms: np.ndarray, source_distance: float) -> bool:
    """Unless they surely make a whole one in either sense, or nothing depends on it."""
    views = _coarse(sinograms)
    if not _Power.of(_blurred(views)).is_real:
        return False
    senses = (is_whole_turn(own, source_distance) for own in (sinograms, sinograms[:, ::-1]))
    return not (_Ends.of(views).closing < _CLOSED and any(senses))


def may_be_another_range(sinograms: np.ndarray) -> bool:
    """Of views that were taken for half a turn: whether they fit it only roughly."""
    views = _coarse(sinograms)
    if not _Power.of(_blurred(views)).is_real:
        return False
    swing = Swing.of(views, np.linspace(0, np.pi, len(views), endpoint=False))
    return _Ends.of(views).mirroring > _SAME or bool(swing and swing.misses > 0.01 * views.shape[1])


def _of_a_symmetric_object(views: np.ndarray, mismatch: _Power, unlike: _Power) -> bool | None:
    """Half a turn of a square repeats itself, as a whole turn of an oblong does. But only the
    oblong changes its second moment, and only a whole turn mirrors what breaks the symmetry."""
    masses = views.sum(axis=1)
    is_steady = masses.min() > 0 and masses.std() < 0.03 * masses.mean()
    if is_steady:
        columns = np.arange(views.shape[1])
        spreads = views @ columns**2 / masses - (views @ columns / masses) ** 2
        if abs(np.fft.rfft(spreads)[2]) > 0.03 * abs(spreads.sum()):
            return True
    if unlike.is_real and mismatch.value < 0.25 * unlike.value:
        return True
    return False if mismatch.is_real and unlike.is_real and is_steady else None


def orders_better(sinograms: np.ndarray, radians: np.ndarray, rival: np.ndarray) -> bool:
    """Whether the views change clearly less in the order of these angles than of the others."""
    if min(sinograms.shape[1:]) < _FEWEST:
        return False
    views = _without_drift(_blurred(_whole_views(sinograms)))

    def roughness(angles: np.ndarray) -> float:
        in_order = views[np.argsort(angles % (2 * np.pi), kind="stable")]
        return float((np.diff(in_order, axis=0) ** 2).sum())

    return roughness(radians) < 0.7 * roughness(rival)


def _whole_views(sinograms: np.ndarray) -> np.ndarray:
    """(view, column) of the slices' mean. A view with no values lies between its neighbours."""
    from scipy.ndimage import median_filter

    is_known = np.isfinite(sinograms)
    mean = sinograms.sum(axis=0, dtype=float, where=is_known) / is_known.sum(axis=0).clip(1)
    profile = mean.mean(axis=0)
    mean -= profile - median_filter(profile, 3, mode="mirror")  # stripes
    views = binned(mean, -(-mean.shape[1] // _MOST_COLUMNS))
    known = np.flatnonzero(is_known.any(axis=(0, 2)))
    if len(known) in (0, len(views)):
        return views
    return np.transpose([np.interp(np.arange(len(views)), known, c[known]) for c in views.T])


def _coarse(sinograms: np.ndarray) -> np.ndarray:
    """Each view is the mean of an equal arc, if there are very many."""
    from scipy.ndimage import uniform_filter1d

    views = _whole_views(sinograms)
    if len(views) < 2 * _MOST_VIEWS:
        return views
    arc = len(views) / _MOST_VIEWS
    means = uniform_filter1d(views, int(arc) | 1, axis=0, mode="nearest")
    middles = (np.arange(_MOST_VIEWS) + 0.5) * arc - 0.5
    return np.transpose([np.interp(middles, np.arange(len(views)), column) for column in means.T])


def _blurred(views: np.ndarray) -> np.ndarray:
    """Until neighbouring views are alike."""
    from scipy.ndimage import gaussian_filter1d

    return gaussian_filter1d(views, max(views.shape[1] / len(views), 2), mode="nearest")


def _without_drift(views: np.ndarray) -> np.ndarray:
    """A beam that drifts changes the level and the slope of a view."""
    across = np.linspace(-1, 1, views.shape[1])
    views = views - views.mean(axis=1, keepdims=True)
    return views - np.outer(views @ across / (across @ across), across)


class _Halves(NamedTuple):
    """Of a supposed whole turn, in the columns whose mirror images are on the detector."""

    first: np.ndarray
    second: np.ndarray
    center: float

    @classmethod
    def of(cls, views: np.ndarray, source_distance: float) -> "_Halves":
        from scipy.interpolate import CubicSpline

        angles, width = np.linspace(0, 2 * np.pi, len(views), endpoint=False), views.shape[1]
        geometry: Geometry = ParallelBeam(angles, width)
        if source_distance < np.inf:
            source = max(source_distance * width, 1)
            geometry = FanBeam(angles, width, 1, source_distance=source, detector_distance=0)
        try:
            center = float(np.clip(find_center(views, geometry), 2, width - 3))
        except InputError:
            center = (width - 1) / 2
        reach = int(min(center, width - 1 - center))
        parallel = as_parallel_views(views, angles, geometry, center)
        around = CubicSpline(np.arange(width), parallel, 1)(center + np.arange(-reach, reach + 1))
        first, second = np.split(_blurred(around), 2)
        return cls(first, second, center)


class _Ends(NamedTuple):
    """How far the last view is from the first, and from its mirror image about the best axis."""

    closing: float
    mirroring: float
    center: float

    @classmethod
    def of(cls, views: np.ndarray) -> "_Ends":
        slopes = np.gradient(_blurred(views), axis=1)
        slopes -= slopes.mean(axis=1, keepdims=True)
        near = np.quantile((np.diff(slopes, axis=0) ** 2).mean(axis=1), 0.75)
        scale = max(2 * slopes.var(axis=0).mean() - near, 2 * near)
        plain = ((slopes[0] - slopes[-1]) ** 2).mean()
        mirrored, center = _mirror_distance(slopes[0], slopes[-1])
        return cls((plain - near) / scale, (mirrored - near) / scale, center)


def _mirror_distance(slopes: np.ndarray, others: np.ndarray) -> tuple[float, float]:
    """And the best place for the mirror, in the detector's middle half. It turns a slope's sign."""
    from scipy.interpolate import CubicSpline

    width = len(slopes)
    columns, between = np.arange(width), CubicSpline(np.arange(width), others)
    places = np.arange(0.25 * width, 0.75 * width, 0.05)
    opposite = 2 * places[:, None] - columns
    is_seen = (opposite >= 0) & (opposite <= width - 1)
    own, mirrored = slopes * is_seen, -between(opposite) * is_seen
    misfits = ((own - mirrored) ** 2).sum(axis=1)
    # By their share of the contrast, since blank parts agree with anything.
    contrasts = (own**2 + mirrored**2).sum(axis=1)
    floor = 0.01 * contrasts.max() or 1
    best = ((misfits + floor) / (contrasts + floor)).argmin()
    return float(misfits[best] / width), float(places[best])
