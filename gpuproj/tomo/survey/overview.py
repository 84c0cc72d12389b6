"""Small pictures of a whole cone-beam scan, and what they measure. No single row will do: off the
source's plane, the opposite view sees other rays."""

import math
from collections import Counter
from collections.abc import Callable
from functools import cached_property
from typing import NamedTuple

import numpy as np

from ...solver.settings import Settings
from ..center import rough_mirror
from ..cone.geometry import ConeBeam
from ..cone.job import Job
from ..cone.volume import Volume
from ..conversion import Conversion
from ..corrections import binned, finite
from ..coverage import view_widths
from ..frames import spread_over
from ..tilt import MOST_SLOPE

_SIDE, _VIEWS = 64, 64  # of the small scan, at most
_MOST_ROWS = 256  # that are read
_VALUES_AT_ONCE = 2**23
_SWEEPS = 3
_FINE, _BROAD = 1.2, 4.0  # rows that were read; detail between these scales is compared


class Pose(NamedTuple):
    """Of the axis, in the file's pixels."""

    center: float  # its column in the middle row
    slope: float  # columns that it moves with each row


class Overview:
    def __init__(self, conversion: Conversion, rays: ConeBeam) -> None:
        """``rays`` is the geometry of the frames as they are stored."""
        self.rays, (height, width) = rays, rays.detectors
        self.rows = spread_over(range(height), _MOST_ROWS)
        self.binning = self.rows.step * math.ceil(max(height, width) / _SIDE / self.rows.step)
        self.views = conversion.views[:: math.ceil(len(conversion.views) / _VIEWS)]
        widths = view_widths(rays.angles[conversion.views]) / (2 * np.pi)
        at_once = max(_VALUES_AT_ONCE // (len(rays.angles) * width), 1)
        means, lines = [], []
        for first in range(0, len(self.rows), at_once):
            for sinogram in conversion.read(self.rows[first : first + at_once], Counter()):
                means.append(widths @ finite(sinogram[conversion.views]))
                lines.append(binned(finite(sinogram[self.views]), min(self.binning, width)))
        self.mean_view = np.array(means)
        together = min(self.binning // self.rows.step, len(lines))
        self.small = binned(np.transpose(lines), together).T  # (row, view, column)

    def misfit(self, angles: np.ndarray, pose: Pose) -> float:
        """What a few sweeps leave of the small scan, with these angles for all the views."""
        rays, binning = self.rays, self.binning
        rows, _, columns = self.small.shape
        center, center_row = ((at + 0.5) / binning - 0.5 for at in (pose.center, rays.center_row))
        source = rays.source_distance / binning
        side = min(2 * max(center + 0.5, columns - 0.5 - center), 1.4 * source - 1)
        geometry = rays._like(
            angles=angles[self.views],
            detectors=(rows, columns),
            size=(2 * rows, *[max(round(side), 1)] * 2),
            center=center,
            center_row=center_row,
            source_distance=source,
            detector_distance=rays.detector_distance / binning,
        )
        values = self._upright(center, pose.slope)
        job = Job.of(geometry, values.shape, Settings(0.0), sweeps=_SWEEPS, nonnegative=False)
        *_, last = Volume(values, geometry._cone.slices_seen(), job)
        return float(last.residuals[0, -1])

    def _upright(self, center: float, slope: float) -> np.ndarray:
        """It is blurred first, so that turning it does not make it smoother, and easier to fit."""
        from scipy import ndimage

        blurred = ndimage.gaussian_filter(self.small, (0.7, 0, 0.7), mode="nearest")
        if not slope:
            return blurred
        turn = np.array([[1, -slope], [slope, 1]]) / math.hypot(1, slope)
        pivot = np.array([(len(blurred) - 1) / 2, center])
        frames = [
            ndimage.affine_transform(frame, turn, pivot - turn @ pivot, mode="nearest")
            for frame in blurred.swapaxes(0, 1)
        ]
        return np.stack(frames, axis=1)

    def rough_center(self) -> float:
        """Of a whole turn."""
        return rough_mirror(self.mean_view, self.mean_view)

    @cached_property
    def mirror(self) -> "Mirror":
        return Mirror(self.mean_view, self.rows, self.rays.detectors[0])

    def least(
        self, flaw: Callable[[Pose], float], start: Pose, scale: float, turns: bool = True
    ) -> Pose:
        """The search counts in steps of ``scale`` columns, at the middle and at the ends."""
        from scipy.optimize import minimize

        height, width = self.rays.detectors
        units = np.array([scale, 2 * scale / max(height, width)])[: 1 + turns]

        def pose_at(steps: np.ndarray) -> Pose:
            moved = np.array(start) + np.pad(steps * units, (0, 1 - turns))
            slope = np.clip(moved[1], -MOST_SLOPE, MOST_SLOPE)
            return Pose(float(np.clip(moved[0], 0, width - 1)), float(slope))

        corners = np.vstack([0 * units, 0.7 * np.eye(len(units))])
        options = {"initial_simplex": corners, "xatol": 0.03, "fatol": np.inf, "maxfev": 80}
        found = minimize(
            lambda steps: flaw(pose_at(steps)), corners[0], method="Nelder-Mead", options=options
        )
        return pose_at(found.x)


class Mirror:
    """The mean of a whole turn's views is the view of something round, so the axis mirrors it."""

    def __init__(self, mean_view: np.ndarray, rows: range, height: int) -> None:
        from scipy import ndimage

        self.rows, self.heights = rows, np.array(rows)[:, None] - (height - 1) / 2
        self.view = ndimage.gaussian_filter(mean_view, (_FINE, _FINE * rows.step), mode="nearest")
        self._spline = ndimage.spline_filter(self.view, mode="nearest")

    def overlaps_at(self, center: float) -> bool:
        """By enough to tell anything."""
        return min(center, self.view.shape[1] - 1 - center) > 3 * _FINE * self.rows.step

    def asymmetry(self, pose: Pose) -> float:
        """0 for a perfect mirror, and about 1 for none."""
        from scipy import ndimage

        step, (rows, width) = self.rows.step, self.view.shape
        columns = np.arange(0, width, step)
        across = (columns - pose.center - pose.slope * self.heights) / (1 + pose.slope**2)
        row = np.arange(rows)[:, None] + 2 * across * pose.slope / step
        column = columns - 2 * across
        # Near an edge, the blur has made up what lies beyond it.
        weights = np.ones(row.shape)
        for at in (columns, column):
            weights *= (np.minimum(at, width - 1 - at) / (2 * _FINE * step) - 1).clip(0, 1)
        weights *= (np.minimum(row, rows - 1 - row) - 1).clip(0, 1)
        own = self.view[:, ::step]
        other = ndimage.map_coordinates(
            self._spline, [row, column], mode="nearest", prefilter=False
        )
        odd, even = (_power_of_detail(own + sign * other, weights) for sign in (-1, 1))
        return 2 * odd / (odd + even) if odd + even > 0 else 1.0


def _power_of_detail(values: np.ndarray, weights: np.ndarray) -> float:
    """Broad features could be those of the beam."""
    from scipy.ndimage import gaussian_filter

    broad = gaussian_filter(weights * values, _BROAD) / (gaussian_filter(weights, _BROAD) + 1e-12)
    return float((weights * (values - broad) ** 2).sum())
