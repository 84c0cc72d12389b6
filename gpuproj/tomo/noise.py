"""How noisy each ray of a sinogram is, as far as the sinogram itself tells."""

from typing import NamedTuple

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

MEDIAN_SIZE = 0.6745  # of Gaussian noise of deviation 1,
DETAIL_OF_NOISE = 6 * MEDIAN_SIZE  # and of its second differences along both axes

_MOST_SAMPLES = 2**15
_FINE_AND_COARSE = (slice(1, 4), slice(0, 5, 2))  # three of five neighbouring detectors
_BINS, _FEWEST_IN_A_BIN = 8, 50
_MOST_ATTENUATION = 12.0  # beyond this no photon is left to count


class Noise(NamedTuple):
    """A line integral b has the variance ``in_air * exp(growth * b)``. Counted photons give a
    growth of 1, and noise that was added to the integrals 0."""

    in_air: float
    growth: float

    @classmethod
    def of(cls, sinogram: np.ndarray) -> "Noise":
        levels, details = _samples(sinogram)
        if not len(levels):
            return cls(0.0, 0.0)
        count = np.clip(len(levels) // _FEWEST_IN_A_BIN, 1, _BINS)
        bins = np.array_split(np.argsort(levels), count)
        level = np.array([levels[members].mean() for members in bins])
        variance = np.array([_variance_of(details[:, members]) for members in bins])
        level, variance = level[variance > 0], variance[variance > 0]
        if 2 * len(level) <= len(bins):
            return cls(0.0, 0.0)
        centred = level - level.mean()
        slope = centred @ np.log(variance) / (centred @ centred or 1)
        growth = float(np.clip(slope, 0, min(1, _MOST_ATTENUATION / (abs(level).max() or 1))))
        return cls(float(np.median(variance * np.exp(-growth * level))), growth)

    def variances(self, sinogram: np.ndarray) -> np.ndarray:
        return self.in_air * np.exp((self.growth * sinogram).clip(0, _MOST_ATTENUATION))

    def mean_variance(self, sinogram: np.ndarray) -> float:
        known = sinogram[np.isfinite(sinogram)].astype(np.float64)
        return float(self.variances(known).mean()) if known.size else 0.0


def _variance_of(details: np.ndarray) -> float:
    """Noise is as large in coarse detail as in fine. An object's edges have about three times the
    variance at twice the scale, which tells how much of the fine detail is theirs."""
    fine, coarse = (np.median(details, axis=1) / DETAIL_OF_NOISE) ** 2
    return float(np.clip(fine - (coarse - fine) / 2, fine / 10, fine))


def _samples(sinogram: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The mean of some patches of 3 x 5 rays, and the size of their fine and coarse detail."""
    views, detectors = sinogram.shape
    if views < 3 or detectors < 5:
        return np.zeros(0), np.zeros((2, 0))
    middles = np.arange(1, views - 1, views * detectors // _MOST_SAMPLES + 1)
    before, own, after = (sinogram[middles + shift].astype(np.float64) for shift in (-1, 0, 1))
    with np.errstate(invalid="ignore"):
        levels = sliding_window_view(before + own + after, 5, axis=1).mean(axis=2) / 3
        bends = sliding_window_view(before - 2 * own + after, 5, axis=1)
        details = abs(np.array([np.diff(bends[..., at], 2)[..., 0] for at in _FINE_AND_COARSE]))
    is_known = np.isfinite(levels)
    return levels[is_known], details[:, is_known]
