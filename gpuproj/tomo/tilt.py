"""A rotation axis that leans in the plane of the detector."""

import math
from typing import NamedTuple

import numpy as np

MOST_DEGREES = 15
MOST_SLOPE = math.tan(math.radians(MOST_DEGREES))

_LEAST_DRIFT = 0.8  # columns, from the top row to the bottom one
_FEWEST_ROWS = 4
_SCATTER = 0.3  # columns, by which a row's axis may miss the line


class Lean(NamedTuple):
    slope: float  # columns that the axis moves with each row
    center: float  # its column in the middle row


def matters(slope: float, side: int) -> bool:
    """In a frame with this side."""
    return abs(slope) * (side - 1) > _LEAST_DRIFT


def may_lean(centers: dict[int, float], slices: int) -> bool:
    """From the axis in a few rows."""
    if len(centers) < 2:
        return True
    share_of_height = (max(centers) - min(centers)) / (slices - 1)
    return np.ptp(list(centers.values())) > 0.7 * _LEAST_DRIFT * share_of_height


def lean_of(centers: dict[int, float], slices: int) -> Lean | None:
    """The line that most rows' axes lie on, if it surely leans."""
    from scipy.stats import linregress, siegelslopes

    if len(centers) < _FEWEST_ROWS:
        return None
    rows, columns = np.array(list(centers)) - (slices - 1) / 2, np.array(list(centers.values()))
    slope, center = siegelslopes(columns, rows)
    scatter = max(_SCATTER, 0.1 * abs(slope) * np.ptp(rows))
    is_on_it = abs(columns - center - slope * rows) <= scatter
    if is_on_it.sum() < max(_FEWEST_ROWS, 0.6 * len(rows)) or not slope:
        return None
    line = linregress(rows[is_on_it], columns[is_on_it])
    least_slope = _LEAST_DRIFT / min(slices - 1, 2 * np.ptp(rows))
    is_sure = abs(line.slope) > max(least_slope, 6 * line.stderr)
    return Lean(float(line.slope), float(line.intercept)) if is_sure else None


def rows_needed(rows: range, slope: float, shape: tuple[int, int, int]) -> range:
    """To straighten these."""
    slices, _, width = shape
    margin = math.ceil(abs(slope) * width)
    return range(max(rows[0] - margin, 0), min(rows[-1] + margin + 1, slices))


def straightened(
    sinograms: np.ndarray, held: range, rows: range, lean: Lean, slices: int
) -> np.ndarray:
    """Those of ``rows``, from those of the rows ``held``.

    Each frame is turned about the axis in its middle row by two shears: rows slide sideways, and
    then columns slide up and down. Beyond the frame its edge is repeated.
    """
    sinograms = aligned(sinograms, held, lean.slope, slices)
    columns = np.arange(sinograms.shape[2])
    upright = np.empty((len(rows), *sinograms.shape[1:]), sinograms.dtype)
    for sinogram, row in zip(upright, rows, strict=True):
        source = (row - held[0] - lean.slope * (columns - lean.center)).clip(0, len(held) - 1)
        above, below = np.floor(source).astype(int), np.ceil(source).astype(int)
        share = (source - above)[:, None]
        blend = (1 - share) * sinograms[above, :, columns] + share * sinograms[below, :, columns]
        sinogram[...] = blend.T
    return upright


def aligned(sinograms: np.ndarray, rows: range, slope: float, slices: int) -> np.ndarray:
    """Each with its axis where the middle row has it."""
    shifts = slope * (np.array(rows) - (slices - 1) / 2)
    return np.array([_shifted(*pair) for pair in zip(sinograms, shifts, strict=True)])


def _shifted(sinogram: np.ndarray, by: float) -> np.ndarray:
    """Column d takes the value at d + by, on Catmull and Rom's cubic, which hardly blurs."""
    whole, t = math.floor(by), float(by % 1)
    weights = [
        -t * (1 - t) ** 2,
        2 - 5 * t**2 + 3 * t**3,
        t + 4 * t**2 - 3 * t**3,
        -(t**2) * (1 - t),
    ]
    columns = np.arange(sinogram.shape[1]) + whole
    taps = (sinogram.take(columns + k, axis=1, mode="clip") for k in (-1, 0, 1, 2))
    return np.sum([weight / 2 * tap for weight, tap in zip(weights, taps, strict=True)], axis=0)
