"""A cone's entries in plain NumPy: the reference for the kernels, and the fallback."""

import numpy as np
from scipy import sparse

from ... import _stopping
from ...operators import Entries
from ..tracing import paths_of, trace
from .layout import Cone

_SLIVER = 2.0**-33  # of a slice's share, which counts as none


def _in_the_plane(cone: Cone, rays: np.ndarray) -> sparse.csr_array:
    """Rows of the fan's matrix."""
    beam = cone.beam
    paths = paths_of(beam.lines(rays), beam.size)
    return trace(paths, beam.size[0] * beam.size[1], np.dtype(float), np, 1).to_scipy()


def _slices_a_row(cone: Cone, views: np.ndarray | int, pixels: np.ndarray) -> np.ndarray:
    """How far the rays of neighbouring rows are apart, at the depth of a pixel's centre."""
    beam, (rows, columns) = cone.beam, cone.beam.size
    x, y = pixels % columns - (columns - 1) / 2, (rows - 1) / 2 - pixels // columns
    return beam.pitch * (1 + (y * beam.cos[views] - x * beam.sin[views]) / beam.source_distance)


def _shared(cone: Cone, heights: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The two slices beside each height above the source, and their shares. A slice that the cone
    lacks has no share."""
    below, above = np.divmod(heights + cone.center_slice, 1)
    above = np.where(above <= _SLIVER, 0, np.where(above >= 1 - _SLIVER, 1, above))
    slices = np.array([below, below + 1]) - cone.slices.start
    inside = slices.clip(0, len(cone.slices) - 1)
    return inside.astype(np.int64), np.array([1 - above, above]) * (inside == slices)


def rows_of_a(cone: Cone, rows: np.ndarray) -> sparse.csr_array:
    """Rows count through (detector row, view, column), and columns through (slice, pixel)."""
    beam, pixels = cone.beam, cone.beam.size[0] * cone.beam.size[1]
    detector_rows, rays = np.divmod(rows, beam.rays)
    fan = _in_the_plane(cone, rays).tocoo()
    rises = detector_rows + cone.rows.start - cone.center_row
    heights = rises[fan.row] * _slices_a_row(cone, rays[fan.row] // beam.detectors, fan.col)
    slices, shares = _shared(cone, heights)
    lengths = fan.data * cone.secants()[detector_rows, rays % beam.detectors][fan.row]
    is_kept = (shares > 0).T
    offsets = np.r_[0, np.bincount(fan.row, is_kept.sum(axis=1), len(rows)).cumsum()]
    parts = (shares * lengths).T[is_kept], (slices * pixels + fan.col).T[is_kept]
    return sparse.csr_array(
        (*parts, offsets.astype(np.int64)), shape=(len(rows), pixels * len(cone.slices))
    )


def transformed(entries: Entries, factors: np.ndarray) -> np.ndarray:
    """An entry is a product of factors that are not negative, so each is transformed by itself."""
    if entries == "Nonzero":
        return 1.0 * (factors != 0)
    return factors**2 if entries == "Squared" else factors


class OneView:
    """Its products, with voxels as (pixel, slice) and values as (row, column)."""

    def __init__(self, cone: Cone, view: int, entries: Entries) -> None:
        _stopping.check()
        beam = cone.beam
        self.fan = _in_the_plane(cone, view * beam.detectors + np.arange(beam.detectors))
        self.fan.data = transformed(entries, self.fan.data)
        pixels = np.arange(self.fan.shape[1])
        rises = np.array(cone.rows) - cone.center_row
        slices, shares = _shared(cone, np.outer(_slices_a_row(cone, view, pixels), rises))
        self.voxels = slices + len(cone.slices) * pixels[:, None]  # (2, pixel, row)
        self.shares = transformed(entries, shares)
        self.secants = transformed(entries, cone.secants())
        self.size = len(pixels) * len(cone.slices)

    def project(self, voxels: np.ndarray) -> np.ndarray:
        met = (self.shares * voxels.ravel()[self.voxels]).sum(axis=0)
        return (self.fan @ met).T * self.secants

    def backproject(self, values: np.ndarray) -> np.ndarray:
        met = self.fan.T @ (values * self.secants).T
        return np.bincount(self.voxels.ravel(), (self.shares * met).ravel(), self.size)


def smeared(cone: Cone, view: int, values: np.ndarray, repeats_ends: bool) -> np.ndarray:
    """(pixel, slice): one view, read between its rows and columns where each voxel is seen."""
    from scipy.ndimage import map_coordinates

    _stopping.check()
    beam = cone.beam
    columns, magnifications = beam.sightings(view)
    heights = np.array(cone.slices) - cone.center_slice
    rows = cone.center_row - cone.rows.start + np.outer(magnifications / beam.pitch, heights)
    columns = np.broadcast_to(columns[:, None], rows.shape)
    beyond = "nearest" if repeats_ends else "grid-constant"
    read = map_coordinates(values, [rows, columns], float, order=1, mode=beyond)
    return magnifications[:, None] ** 2 * read
