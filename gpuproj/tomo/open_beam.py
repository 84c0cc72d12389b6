"""What stands in for a flat field, in counts of shape (slice, view, detector)."""

import numpy as np

_BINS, _ARCS = 48, 6  # along the detector, and along the views
_FEWEST_DETECTORS = 16
_BAD_COLUMN = 0.1  # of the brightest
_UNEVEN = 0.02  # by so much may the beam outshine its edges
_LEAST_RISE = 0.002  # from one band at the detector's edge to the next


def at_edges(counts: np.ndarray) -> np.ndarray:
    """For each slice, the level at the brighter edge of the detector."""
    edge = _edge_of(counts)
    edges = np.nan_to_num(np.array([counts[..., :edge], counts[..., -edge:]], float), posinf=0)
    return np.median(np.median(edges, axis=-1).max(axis=0), axis=-1)[..., None, None]


def at_mended_edges(counts: np.ndarray, level: np.ndarray | None = None) -> np.ndarray:
    """As `at_edges`, but unmoved by bad columns, and NaN in those that are hot. Each slice's
    ``level`` may be known already."""
    mended = without_bad_columns(counts)
    level = at_edges(mended) if level is None else level[:, None, None]
    excess = (_some_views(counts) - mended).mean(axis=1, keepdims=True)
    is_hot = (excess > 0) & (
        mended.mean(axis=1, keepdims=True) + excess > level + _BAD_COLUMN * abs(level)
    )
    return np.where(is_hot, np.nan, level)


def along_rows(counts: np.ndarray, rows: range, height: int) -> np.ndarray:
    """A level for every row, on the line that those at the edges of most of these rows follow."""
    from scipy.stats import siegelslopes

    levels = at_edges(without_bad_columns(counts)).ravel()
    slope, at_top = siegelslopes(levels, rows) if len(rows) > 2 else (0.0, levels.mean())
    return at_top + slope * np.arange(height)


def without_bad_columns(values: np.ndarray) -> np.ndarray:
    """Some of the views, with the columns that are dead or hot taken from their neighbours."""
    from scipy.ndimage import median_filter

    views = _some_views(values)
    profiles = views.mean(axis=1, keepdims=True, dtype=float)
    usual = median_filter(profiles, (1, 1, 5), mode="mirror")
    is_bad = abs(profiles - usual) > _BAD_COLUMN * abs(usual).max()
    return np.where(is_bad, median_filter(views, (1, 1, 5), mode="mirror"), views)


def _some_views(values: np.ndarray) -> np.ndarray:
    views = values[:, :: values.shape[1] // 128 + 1].astype(np.float32)
    return np.nan_to_num(views, posinf=0, neginf=0)


def _edge_of(counts: np.ndarray) -> int:
    return max(counts.shape[-1] // 50, 1)


def as_one(counts: np.ndarray) -> np.ndarray:
    """For counts that were divided by a flat already."""
    return np.ones(1)


def as_curve(counts: np.ndarray) -> np.ndarray:
    """For each slice, a parabola through the parts of the detector that see air."""
    powers = np.vander(np.linspace(-1, 1, counts.shape[-1]), 3)
    in_bins = _means(powers, _BINS, axis=0)
    brightest = _brightest(without_bad_columns(counts))
    return np.array([powers @ _arch(in_bins, levels) for levels in brightest])[:, None]


def _arch(powers: np.ndarray, levels: np.ndarray) -> np.ndarray:
    """The factors of the arch that no level outshines by more than its noise, and that lies lowest
    towards the edges. It is then lifted to the middle of the levels that it touches."""
    from scipy.optimize import linprog

    scale, scatter = abs(levels).max() or 1.0, _scatter(levels)
    # Noise near the sample would lift the middle many times over, so it has more room there.
    margin = 2 * scatter * np.sqrt(1 - powers[:, 0])
    height = powers[:, 0] ** 3 @ powers
    bounds = [(None, 0), (None, None), (None, None)]
    factors = scale * linprog(height, -powers, (margin - levels) / scale, bounds=bounds).x
    excess = levels - powers @ factors
    factors[2] += np.median(excess[excess >= min(-2 * scatter, excess.max())])
    return factors


def _scatter(levels: np.ndarray) -> np.ndarray:
    """1.65 deviations of their noise."""
    return np.median(abs(np.diff(levels, 2)), axis=-1)


def is_uneven(counts: np.ndarray) -> bool:
    """Whether the beam is clearly brighter somewhere than at its edges, or slopes between them."""
    if counts.shape[-1] < _FEWEST_DETECTORS:
        return False
    levels = _brightest(counts)
    edges = levels[:, [0, -1]].max(axis=1, keepdims=True)
    is_arched = (levels > (1 + _UNEVEN) * edges + 3 * _scatter(levels)[:, None]).sum(axis=1) >= 3
    return bool(2 * is_arched.sum() >= len(counts)) or _slopes(levels.mean(axis=0))


def _slopes(levels: np.ndarray) -> bool:
    """A sample over one edge would darken it too, but not lie on one line with the other."""
    band = len(levels) // 8
    rise = levels[-1] - levels[0]
    if abs(rise) <= _UNEVEN * levels.max():
        return False
    at_ends = np.array([levels[band] - levels[0], levels[-1] - levels[-1 - band]])
    shares = at_ends / band / (rise / (len(levels) - 1))
    return bool(((shares > 0.4) & (shares < 2.5)).all())


def is_hidden(counts: np.ndarray) -> bool:
    """Whether the sample covers both edges in most views: the light still rises towards them."""
    band = _edge_of(counts) + 1
    if counts.shape[-1] < _FEWEST_DETECTORS:
        return False
    profiles = np.median(counts, axis=1)
    sides = np.array([profiles[:, : 3 * band], profiles[:, ::-1][:, : 3 * band]])
    bands = sides.reshape(2, len(counts), 3, band).mean(axis=3)
    rises = -np.diff(bands) > _LEAST_RISE * bands[..., :2]
    return bool(2 * rises.all(axis=(0, 2)).sum() > len(counts))


def _brightest(counts: np.ndarray) -> np.ndarray:
    """(slice, bin): the level in the arc of views where the least of the sample is in the way."""
    values = np.nan_to_num(counts.astype(np.float32), posinf=0)
    arcs = np.array_split(_means(values, _BINS, axis=2), min(_ARCS, counts.shape[1]), axis=1)
    return np.max([np.median(arc, axis=1) for arc in arcs], axis=0).astype(float)


def _means(values: np.ndarray, bins: int, axis: int) -> np.ndarray:
    parts = np.array_split(values, min(bins, values.shape[axis]), axis)
    return np.stack([part.mean(axis) for part in parts], axis)
