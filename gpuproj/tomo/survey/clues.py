"""What the values of a scan tell of their kind and layout. None means that they do not."""

import numpy as np

from .. import open_beam
from ..corrections import finite, line_integrals
from ..noise import MEDIAN_SIZE

_AIR = 0.1  # of the largest integrals: edges below this are air
_DIMMEST_EDGE = 0.4  # of the brightest counts
_FAINTEST_ROW = 0.02  # of the variance in the row with the most
_MOST_WHOLE_INTEGRAL, _MOST_INTEGRAL = 20, 1000


def are_counts(sinograms: np.ndarray) -> bool | None:
    """An object casts a shadow in counts, but stands above the edges in line integrals. Where the
    beam's own shape hides that, counts are known by their size, or by being whole numbers."""
    values = open_beam.without_bad_columns(sinograms).astype(float)
    edge, top = open_beam.at_edges(values).mean(), np.quantile(values, 0.99)
    is_whole = bool((values == np.rint(values)).all())
    darker_edge = min(np.median(values[..., 0]), np.median(values[..., -1]))
    if abs(darker_edge) < _AIR / 2 * top < edge:  # an object over one edge, or a slit
        return None if is_whole or top > _MOST_INTEGRAL else False
    if has_shadow(values):
        return True
    if top <= (_MOST_WHOLE_INTEGRAL if is_whole else _MOST_INTEGRAL):
        return False
    if edge > _DIMMEST_EDGE * top:
        return True
    if edge > _AIR * top:
        return None if is_whole else False
    return None if is_whole and _has_shadow_between_slits(values, top) else False


def has_shadow(values: np.ndarray) -> bool:
    edge = open_beam.at_edges(values).mean()
    is_bright = edge > max(_DIMMEST_EDGE * np.quantile(values, 0.99), 0)
    return bool(is_bright and edge > values.clip(None, 10 * edge).mean())


def _has_shadow_between_slits(values: np.ndarray, top: float) -> bool:
    lit = np.flatnonzero(np.median(values, axis=(0, 1)) > 0.8 * top)
    if len(lit) < values.shape[2] / 8:
        return False
    inside = values[..., lit[0] : lit[-1] + 1]
    return (
        2 * inside.shape[2] > values.shape[2]
        and len(lit) < inside.shape[2]
        and (has_shadow(inside))
    )


def likeness_to_views(cuts: np.ndarray) -> float:
    """From one view to the next the picture changes, but its total does not."""
    values = finite(cuts)
    if are_counts(values):
        values = line_integrals(values)
    mass = np.nan_to_num(values).sum(axis=2)
    change = abs(np.diff(values, axis=1)).sum() / max(abs(values).sum(), 1e-300)
    return float(change / (mass.std(axis=1).sum() / max(abs(mass).mean(), 1e-300) + 1e-3))


def is_horizontal(frames: np.ndarray) -> bool | None:
    """Of some whole frames from across a scan. As a sample turns its mass moves across the axis,
    and never along it."""
    values = finite(frames)
    totals = values.mean(axis=(1, 2))
    values = values[abs(totals - np.median(totals)) <= 0.3 * abs(np.median(totals))]
    if len(values) < 4:
        return False
    if values.min() >= 0 and (are_counts(values) or are_counts(values.transpose(0, 2, 1))):
        values = -np.log(values.clip(0.01 * values.mean() or 1))
    values -= values.mean(axis=(1, 2), keepdims=True)
    of_rows, of_columns = values.mean(axis=2), values.mean(axis=1)
    up_and_down, sideways = _motion(of_rows), _motion(of_columns)
    if up_and_down <= 3 * sideways:
        return False
    has_air = _has_air(of_rows.mean(axis=0))
    # A beam that shakes moves up and down too, but in the air as well, and it is faint.
    if up_and_down > 0.01 * values.var():
        return True if has_air else None
    edge = max(of_rows.shape[1] // 10, 2)
    is_air_still = max(_motion(of_rows[:, :edge]), _motion(of_rows[:, -edge:])) < up_and_down / 3
    lies_along_the_rows = of_columns.mean(axis=0).std() < 0.3 * of_rows.mean(axis=0).std()
    return bool(has_air and is_air_still and lies_along_the_rows)


def _has_air(profile: np.ndarray) -> bool:
    """At both ends."""
    edge = len(profile) // 10
    return bool(max(profile[:edge].mean(), profile[-edge:].mean()) < -0.5 * profile.std())


def _motion(profiles: np.ndarray) -> float:
    """Their variance from frame to frame."""
    return float(abs(_without_noise(profiles - profiles.mean(axis=0)).mean()))


def _without_noise(values: np.ndarray) -> np.ndarray:
    """The variance along the last axis that neighbours share."""
    values = values - values.mean(axis=-1, keepdims=True)
    return (values[..., 1:] * values[..., :-1]).mean(axis=-1)


def rows_with_an_object(frames: np.ndarray) -> np.ndarray:
    """Of (row, frame, detector): those in which something moves, or else those with contrast."""
    values = finite(frames)
    if values.shape[2] < 2:
        return np.ones(len(values), bool)
    still = np.median(values, axis=1, keepdims=True)
    motions = np.median(_without_noise(values - still), axis=1)
    noise = np.median(np.diff(values - still).var(axis=2), axis=1).max() / 2
    scores = motions if motions.max() > noise else _without_noise(still[:, 0])
    return scores > _FAINTEST_ROW * scores.max()


def contrast(sinogram: np.ndarray) -> float:
    """Of its broad features, over what its noise and stripes alone would have."""
    from scipy.ndimage import uniform_filter1d

    values = finite(sinogram[:: len(sinogram) // 64 + 1])
    width = max(values.shape[1] // 32, 5)
    noise = np.median(abs(np.diff(values))) / (MEDIAN_SIZE * 2**0.5) if values.shape[1] > 1 else 0.0
    broad = uniform_filter1d(values, width).std(axis=1).mean()
    return float(broad * width**0.5 / max(noise, 1e-9 * broad, 1e-300))
