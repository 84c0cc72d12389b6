"""A cone, or a part of it, as plain numbers. kernels/common/cone.h explains the ray model."""

import math
from typing import NamedTuple

import numpy as np

from ...engines.costs import Workload
from ..beam import Beam
from ..rays import RayTable


class Cone(NamedTuple):
    """Some slices, and a band of the detector's rows. They keep the numbers that they have in the
    whole, which start from 0."""

    table: RayTable  # of the source's plane
    slices: range
    rows: range
    center_slice: float  # these two are level with the source
    center_row: float

    @property
    def beam(self) -> Beam:
        return self.table.beam

    @property
    def shape(self) -> tuple[int, int, int]:
        """Of its voxels as the products hold them: (image row, image column, slice)."""
        return *self.beam.size, len(self.slices)

    def values_shape(self, views: int) -> tuple[int, int, int]:
        return len(self.rows), views, self.beam.detectors

    def workload(self, volumes: int, dtype: np.dtype, sweeps: float = 0.5) -> Workload:
        """One product is half a sweep."""
        work, slices = self.beam.workload(volumes, dtype, sweeps), len(self.slices)
        return work._replace(
            rows=work.rows * len(self.rows),
            columns=work.columns * slices,
            entries=work.entries * slices,
        )

    def secants(self) -> np.ndarray:
        """(row, column): a ray's length, over that of its shadow on the source's plane."""
        beam = self.beam
        run = np.hypot(beam.source_distance, beam.offsets(np.arange(beam.detectors)))
        rise = (np.array(self.rows) - self.center_row) * beam.pitch
        return np.hypot(1, rise[:, None] / run)

    def slab(self, slices: range) -> "Cone":
        """With only the rows that may pass through these slices, and at least one."""
        heights = np.array([slices.start - 1, slices.stop]) - self.center_slice
        rows = self.center_row + np.outer(heights, 1 / self._slices_a_row())
        ends = np.clip([rows.min() - 1, rows.max() + 1], self.rows[0], self.rows[-1]).astype(int)
        return self._replace(slices=slices, rows=range(ends[0], ends[1] + 1))

    def renumbered(self, slices: range) -> "Cone":
        """A new whole, of slices that may lie beyond its own."""
        center = self.center_slice - slices.start
        return self._replace(slices=range(len(slices)), center_slice=center)

    def with_beam(self, beam: Beam) -> "Cone":
        return self._replace(table=RayTable(beam))

    def slices_met(self, rows: range) -> range:
        """By these rows, anywhere within the image."""
        rises = np.array([rows[0], rows[-1]]) - self.center_row
        heights = self.center_slice + np.outer(rises, self._slices_a_row())
        return range(math.floor(heights.min()), math.ceil(heights.max()) + 1)

    def slices_seen(self) -> range:
        """Those of its own that its rows meet at the axis; or else the nearest."""
        rises = (np.array([self.rows[0], self.rows[-1]]) - self.center_row) * self.beam.pitch
        first, last = (self.center_slice + rises).clip(self.slices[0], self.slices[-1])
        return range(math.floor(first), math.ceil(last) + 1)

    def band_in(self, whole: "Cone") -> slice:
        """Where its rows lie among those of another."""
        return slice(self.rows.start - whole.rows.start, self.rows.stop - whole.rows.start)

    def _slices_a_row(self) -> np.ndarray:
        """At the nearest and at the farthest that a pixel's centre can be."""
        beam = self.beam
        reach = math.hypot(beam.size[0] - 1, beam.size[1] - 1) / 2 / beam.source_distance
        return beam.pitch * np.array([1 - reach, 1 + reach])
